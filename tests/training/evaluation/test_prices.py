import io
from dataclasses import replace

import numpy as np
from matplotlib.image import imread

from pseudomarket_env import load_scenario
from pseudomarket_env.agents import RobustBidder
from pseudomarket_env.scenarios.ideal_utility import planned_requests
from pseudomarket_env.training.evaluation.prices import price_map


def test_the_papers_policy_bids_the_reserve_with_her_planned_chance_while_she_can_pay():
    scenario = load_scenario("telescope")
    drawn = price_map(scenario, RobustBidder(scenario))
    assert [each.demand for each in drawn.demands] == list(scenario.bidders[0].demand)
    for each, chance in zip(drawn.demands, planned_requests(scenario), strict=True):
        able = drawn.budgets >= 2 * each.demand.duration
        np.testing.assert_allclose(each.chances[able], chance)
        assert not each.chances[~able].any()
        np.testing.assert_allclose(each.prices[able], 2 * (chance > 0))
        np.testing.assert_allclose(each.midway, chance * (drawn.prices == 2))


def test_the_maps_of_a_single_round_show_her_bids():
    scenario = load_scenario("duel", rounds=1)
    drawn = price_map(scenario, RobustBidder(scenario))

    def pixels(chance):
        shape = drawn.demands[0].chances.shape
        demand = replace(drawn.demands[0], chances=np.full(shape, chance))
        return imread(io.BytesIO(replace(drawn, demands=(demand,)).figure()))

    assert (pixels(0.0) != pixels(1.0)).any(axis=2).mean() > 0.1
