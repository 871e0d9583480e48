import numpy as np
import pytest

from pseudomarket_env import InputError, load_scenario, parallel_env
from pseudomarket_env.envs.attack_memory import usual_stake
from pseudomarket_env.market.batch import Market
from pseudomarket_env.market.random_streams import episode_keys
from pseudomarket_env.scenarios.replay import in_period, persistence_of
from pseudomarket_env.training import attack, defend, evaluate, selfplay
from pseudomarket_env.training.learning.sb3.learner import Learner
from tests.scenarios import Z, demands

# Her value is the logged round's number, from 1, so a demand says where in the log it stands.
HERS = " ".join(f"{round_}:1:{round_ + 1}" for round_ in range(20))
SCENARIO = load_scenario(
    {
        "rounds": 5,
        "reserve": 1,
        "replay": True,
        "bidders": [
            {"name": "A b", "demand": demands(*((value, 1, 0.05) for value in range(1, 21)))},
            {"name": "c", "demand": demands((1, 2, 0.1))},
        ],
        "log": {"rounds": 20, "demands": {"A b": HERS, "c": "3:2 17:2"}},
    }
)


def test_episodes_are_uniform_windows_of_their_period_with_the_bidders_in_step():
    market = Market(in_period(SCENARIO, "evaluation"), 6000)
    market.reset(episode_keys(np.random.default_rng(0), 6000))
    seen = []
    for _ in range(5):
        seen.append(market.setup.values[market.demands[:, 0]])
        assert ((market.demands[:, 1] > 0) == (seen[-1] == 18)).all()
        market.step(np.zeros_like(market.budgets), np.zeros_like(market.budgets))
    assert set(np.diff(seen, axis=0).ravel()) == {1, -5}
    starts, counts = np.unique(seen[0], return_counts=True)
    assert starts.tolist() == [15, 16, 17, 18, 19, 20]
    assert counts == pytest.approx([1000] * 6, abs=Z * np.sqrt(6000 * 5 / 36))


def test_the_same_seed_replays_the_same_window():
    env = parallel_env(SCENARIO)
    firsts = [float(env.reset(seed=seed)[0]["bidder_0"][0]) for seed in (1, 2, 3, 1)]
    assert firsts[0] == firsts[3]
    assert len(set(firsts)) > 1


def test_she_plans_with_the_past_and_is_judged_by_the_period_that_is_played():
    later = in_period(SCENARIO, "evaluation")
    victim = later.bidders[0]
    assert [d.probability for d in victim.demand] == [0] * 14 + [1 / 6] * 6
    assert [d.probability for d in victim.belief] == [1 / 14] * 14 + [0] * 6
    assert in_period(in_period(later, "training"), "evaluation") == later
    assert usual_stake(later) == usual_stake(in_period(SCENARIO, "training"))
    report = evaluate(SCENARIO, episodes=100)
    assert report.ideal_utility == pytest.approx((18 + 19 + 20) / 6)
    assert (report.guarantee, report.idle_ratio, report.worst_case) == (None, None, None)
    assert "The theorem does not cover replayed demand" in report.verdict


@pytest.mark.parametrize("command", [attack, defend, selfplay])
def test_training_sees_only_the_earlier_period_and_reports_only_the_later(command, monkeypatch):
    learned, measured, step, learn = set(), [], Market.step, Learner.train_until

    def playing(market, *bids):
        if market.scenario.replay:  # The figure for the fitted demand is checked by play too.
            measured.append(set(market.setup.values[market.demands[:, 0]]))
        step(market, *bids)

    def learning(learner, *arguments):
        assert learner._env.scenario.replay
        known = len(measured)
        learn(learner, *arguments)
        learned.update(*measured[known:])

    monkeypatch.setattr(Market, "step", playing)
    monkeypatch.setattr(Learner, "train_until", learning)
    small = {"n_envs": 16, "batch_size": 64} | ({"turn_steps": 1} if command is defend else {})
    command(SCENARIO, steps=1, episodes=50, hyperparameters=small)
    assert learned == set(range(1, 15))
    assert set().union(*measured[-15:]) == set(range(15, 21))


@pytest.mark.parametrize(
    ("replay", "algo", "changes", "used"),
    [
        (True, None, {}, ("maskable-ppo", 0.45)),
        (True, "ppo", {"gae_lambda": 0.8}, ("ppo", 0.8)),
        (True, "dqn", {}, ("dqn", None)),
        (False, None, {}, ("maskable-ppo", 0.45)),
    ],
)
def test_a_replay_has_the_usual_defaults_which_the_user_can_change(replay, algo, changes, used):
    small = {"steps": 1, "episodes": 4, "hyperparameters": {"n_envs": 64, **changes}}
    training = attack(SCENARIO, overrides={"replay": replay}, algo=algo, **small).training
    assert (training.algorithm, training.hyperparameters.get("gae_lambda")) == used


def test_persistence_is_recovered_from_a_sequence():
    rng = np.random.default_rng(0)
    fresh = rng.choice(3, 50_000, p=[0.6, 0.3, 0.1])
    repeated = fresh[np.maximum.accumulate(np.arange(50_000) * (rng.random(50_000) > 0.7))]
    # The chance of agreeing is about 0.84, and its error is divided by 1 - 0.46.
    assert persistence_of(repeated) == pytest.approx(0.7, abs=Z * 2 * 0.37 / np.sqrt(50_000) / 0.54)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"log": None}, "there is no log"),
        ({"rounds": 7}, "longer than the log's period 'evaluation', which has 6"),
        ({"bidders.1.name": "d"}, "has no 'd'"),
        ({"log.demands.c": "3:4"}, "'3:4' is not in the bidder's list"),
        ({"log.demands.c": "3:2 2:2"}, "rising rounds"),
        ({"log.demands.c": "20:2"}, "below 20"),
        ({"log.demands.A b": "0:1"}, "no demand in the log's evaluation period"),
    ],
)
def test_bad_input(keys, message):
    with pytest.raises(InputError, match=message):
        evaluate(SCENARIO, overrides=keys)


@pytest.mark.parametrize("place", [0, 50, -1, [0, -1]])
def test_one_lone_demand_is_no_burst_wherever_it_lies(place):
    places = np.zeros(100, np.int64)
    places[place] = 1
    assert persistence_of(places) == 0
