import numpy as np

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
