"""A try at changing the market of a live environment is refused."""

import gymnasium
import pytest
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv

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
    "gymnasium": lambda: gymnasium.make(NAME, scenario="duel"),
    "vector": lambda: gymnasium.make_vec(NAME, 2, scenario="duel"),
    "sb3": lambda: MarketVecEnv("duel", 2),
}


@pytest.mark.parametrize("name", MAKERS)
def test_the_scenario_and_its_keys_cannot_be_replaced(name):
    market = MAKERS[name]()
    with pytest.raises(InputError, match="Make a new environment"):
        market.scenario = load_scenario("duel", rounds=10)
    assert not hasattr(market, "rounds")
    with pytest.raises(InputError, match="rounds cannot be set"):
        market.rounds = 10
    assert market.scenario == load_scenario("duel")


@pytest.mark.parametrize("name", MAKERS)
def test_options_of_reset_that_ask_for_another_market_are_refused(name):
    market = MAKERS[name]()

    def reset(options):
        if name != "sb3":
            return market.reset(options=options)
        market.set_options(options)
        return market.reset()

    for key in ("rounds", "bidders.0.share", "rivals"):
        with pytest.raises(InputError, match=f"cannot apply the option {key}"):
            reset({key: 10})
    reset({"options": 1})  # as in PettingZoo's own tests
    reset({})


def test_a_subclass_may_use_such_a_name_for_itself():
    class Mine(MaskInObservation):
        pass

    (mine := Mine(parallel_env("duel"))).period = 7
    assert mine.period == 7


def test_rivals_that_are_assigned_to_what_gymnasium_makes_play():
    made = gymnasium.make(NAME, scenario="duel", rivals="idle")
    made.reset(seed=0)
    made.rivals = "blocker"
    made.step(0)
    assert made.unwrapped.budgets.tolist() == [20, 78]


def test_so_they_do_from_the_next_episode_through_a_librarys_wrappers():
    class League(gymnasium.Wrapper):
        def __init__(self, env):
            super().__init__(env)
            self.rivals = ["mine", "yours"]

    keys = {"scenario": "duel", "rivals": "idle", "max_episode_steps": 50}
    envs = DummyVecEnv([lambda: Monitor(League(gymnasium.make(NAME, **keys)))])
    envs.set_attr("rivals", "blocker")
    envs.reset()
    envs.step([0])
    assert envs.get_attr("budgets")[0].tolist() == [20, 78]
    envs.set_attr("scenario", "telescope")
    with pytest.raises(InputError, match="scenario"):
        envs.reset()
