"""A try at changing the market of a live environment is refused, or gets a warning."""

import gymnasium
import pytest

from pseudomarket_env import InputError, MaskInObservation, env, load_scenario, parallel_env
from pseudomarket_env.agents import FixedSeats
from pseudomarket_env.training import MarketVecEnv

NAME = "pseudomarket/Bidder-v0"
MAKERS = {
    "parallel": lambda: parallel_env("duel"),
    "aec": lambda: env("duel"),
    "masked": lambda: MaskInObservation(parallel_env("duel")),
    "masked aec": lambda: MaskInObservation(env("duel")),
    "fixed seats": lambda: FixedSeats(parallel_env("duel"), {"bidder_0": "robust"}),
    "gymnasium": lambda: gymnasium.make(NAME, scenario="duel").unwrapped,
    "vector": lambda: gymnasium.make_vec(NAME, 2, scenario="duel"),
    "sb3": lambda: MarketVecEnv("duel", 2),
}


@pytest.mark.parametrize("name", MAKERS)
def test_the_scenario_cannot_be_replaced_and_setting_one_of_its_keys_warns(name):
    market = MAKERS[name]()
    with pytest.raises(InputError, match="Make a new environment"):
        market.scenario = load_scenario("duel", rounds=10)
    assert not hasattr(market, "rounds")
    with pytest.warns(UserWarning, match="Setting rounds has no effect"):
        market.rounds = 10
    assert market.scenario == load_scenario("duel")


@pytest.mark.parametrize("name", MAKERS)
def test_options_of_reset_that_are_not_applied_are_named(name):
    market = MAKERS[name]()

    def reset(options):
        if name != "sb3":
            return market.reset(options=options)
        market.set_options(options)
        return market.reset()

    with pytest.warns(UserWarning, match="does not apply the options 'rounds'"):
        reset({"rounds": 10})
    # Warnings are errors here, as they may be where a user runs PettingZoo's own tests.
    reset({"options": 1})
    reset({})
