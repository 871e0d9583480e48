"""Every public function that takes a scenario also takes its name."""

import numpy as np
import pytest

from pseudomarket_env import InputError, MarketEnv, SeatView, ideal_plan, load_scenario
from pseudomarket_env.agents import RobustBidder, best_response, guarantee, idle_ratio, worst_ratio

OBSERVATIONS = np.ones((1, 12), np.float32)


@pytest.mark.parametrize(
    "figure",
    [
        guarantee,
        idle_ratio,
        worst_ratio,
        lambda market: MarketEnv(market).scenario,
        lambda market: ideal_plan(market).utility,
        lambda market: best_response(market, "idle").ratio,
        lambda market: SeatView(market, 0).budgets(OBSERVATIONS)[0],
        lambda market: RobustBidder(market).fits(load_scenario("duel"), 0),
    ],
)
def test_a_name_gives_what_its_scenario_does(figure):
    assert figure("duel") == figure(load_scenario("duel"))


@pytest.mark.parametrize("kind", [RobustBidder, SeatView])
def test_a_seat_that_does_not_exist_is_named(kind):
    with pytest.raises(InputError, match="seat"):
        kind("duel", 5)
