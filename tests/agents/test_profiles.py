"""A policy is what it does: no shortcut of a built-in class outlives a change to its bids."""

import functools
from functools import partial

import gymnasium
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO

from pseudomarket_env import Bids, InputError, load_scenario, parallel_env
from pseudomarket_env.agents import (
    FixedSeats,
    Player,
    RobustBidder,
    UnavailableError,
    best_response,
    load_policy,
    worst_ratio,
)
from pseudomarket_env.agents.scripted import ConstantBidder
from pseudomarket_env.training import AttackVecEnv, BidderVecEnv, evaluate, play
from tests.scenarios import market

# She requests her demand only some of the time, so that a pass is never a surprise.
HALF = market([(1, 1, 0.8)], [], rounds=30)


def giving_up(bid, when):
    def changed(observations, rng):
        prices, durations = bid(observations, rng)
        return Bids(prices, durations * ~when(observations))

    return changed


def subclass(when):
    class Changed(RobustBidder):
        def bid(self, observations, rng):
            return giving_up(super().bid, when)(observations, rng)

    return Changed(HALF)


def replaced(when):
    policy = RobustBidder(HALF)
    policy.bid = giving_up(policy.bid, when)
    return policy


def wrapper(when):
    class Forwarding:
        inner = RobustBidder(HALF)
        bid = staticmethod(giving_up(inner.bid, when))

        def __getattr__(self, name):
            return getattr(self.inner, name)

    return Forwarding()


CORNERS = {
    "once a rival has paid": lambda seen: seen[:, 8] < 1,
    "at one budget of the rivals": lambda seen: np.rint(seen[:, 8] * 30) == 29,
    "while only a rival has paid": lambda seen: (seen[:, 2] == 1) & (abs(seen[:, 8] - 0.9) < 0.09),
    "in the last round": lambda seen: np.rint(seen[:, 7] * 30) == 1,
}


@pytest.mark.parametrize("corner", CORNERS)
@pytest.mark.parametrize("make", [subclass, replaced, wrapper])
def test_inherited_probabilities_that_the_bids_belie_certify_nothing(make, corner):
    victim = make(CORNERS[corner])
    report = evaluate(HALF, victim=victim, attackers="idle", episodes=2)
    assert (report.certified, report.guarantee, report.failed) == (False, None, False)
    assert "do not follow its stated probabilities" in report.notes[-1]
    with pytest.raises(UnavailableError, match="do not follow"):
        best_response(HALF, victim)


def test_one_bid_that_was_given_no_chance_is_enough():
    duel = load_scenario("duel", rounds=20)  # Here she requests every long demand.
    victim = RobustBidder(duel)
    victim.bid = giving_up(
        victim.bid, lambda seen: (seen[:, [2, 7, 8]] == (1, 0.5, 0.5)).all(axis=1)
    )
    with pytest.raises(UnavailableError, match="do not follow"):
        best_response(duel, victim)


def test_the_planner_then_goes_by_her_real_bids():
    # The blocker goes on paying, which takes the rivals past these budgets.
    victim = subclass(lambda seen: np.isin(np.rint(seen[:, 8] * 30), range(24, 28)))
    report = evaluate(HALF, victim=victim, episodes=500, planner_states=100_000)
    assert report.result("planner").high < worst_ratio(HALF) / 2 < report.result("blocker").low


@pytest.mark.parametrize("make", [subclass, replaced, wrapper])
def test_one_that_still_bids_as_it_states_is_solved_like_any_other(make):
    victim = make(lambda seen: seen[:, 8] > 1)
    report = evaluate(HALF, victim=victim, attackers="idle", episodes=2)
    assert (report.worst_case, report.guarantee) == (pytest.approx(worst_ratio(HALF)), None)


@pytest.mark.parametrize("wrap", [lambda method: method, functools.partialmethod])
def test_a_method_that_is_replaced_in_the_class_is_noticed(monkeypatch, wrap):
    @functools.wraps(RobustBidder.bid)
    def passing(self, observations, rng):
        return ConstantBidder(0, 0).bid(observations, rng)

    monkeypatch.setattr(RobustBidder, "bid", wrap(passing))
    report = evaluate(HALF, attackers="idle", episodes=2)
    assert (report.lowest, report.certified) == (0, False)


def test_a_changed_script_is_shown_its_observations_and_has_no_exact_figure():
    class Late(ConstantBidder):
        def bid(self, observations, rng):
            return giving_up(super().bid, lambda seen: seen[:, 0] > 0)(observations, rng)

    assert play(HALF, attacker=Late(2, 1)).bidders[1].bookings
    assert not evaluate(HALF, victim=Late(2, 1), attackers="idle", episodes=2).certified


def test_a_wrapper_of_a_best_response_makes_its_own_bids():
    class Silenced:
        inner = best_response(HALF, "robust").attacker
        bid = staticmethod(ConstantBidder(0, 0).bid)

        def __getattr__(self, name):
            return getattr(self.inner, name)

    silenced, idle = evaluate(HALF, attackers=[Silenced(), "idle"], episodes=50).results
    assert silenced.ratio == idle.ratio


def test_a_models_replaced_distribution_is_the_one_that_plays():
    model = PPO("MlpPolicy", BidderVecEnv(HALF, 2))
    passing = torch.eye(model.action_space.n)[:1] * 50
    distribution = model.policy.action_dist.proba_distribution
    model.policy.get_distribution = lambda seen: distribution(passing.expand(len(seen), -1))
    assert evaluate(HALF, victim=model, attackers="idle", episodes=20).lowest == 0


def environments(policy, **options):
    """A maker for each way to put a policy in an environment."""
    return [
        lambda: gymnasium.make("pseudomarket/Attack-v0", scenario=HALF, victim=policy, **options),
        lambda: gymnasium.make_vec(
            "pseudomarket/Bidder-v0", 2, scenario=HALF, rivals=policy, **options
        ),
        lambda: AttackVecEnv(HALF, 2, policy, **options),
        lambda: FixedSeats(parallel_env(HALF), {"bidder_0": policy}, **options),
        lambda: Player(parallel_env(HALF), "bidder_0", policy, **options),
    ]


def test_a_reset_whose_flags_have_a_default_is_called():
    calls = []

    class Counting(ConstantBidder):
        def reset(self, dones=None):
            calls.append(dones.tolist())

    for make in environments(Counting(0, 0))[:4]:
        make().reset()
    assert calls == [[True], [True, True], [True, True], [True]]


def test_an_option_that_is_not_applied_is_a_warning_in_environments_and_a_note_in_commands():
    policy, words = ConstantBidder(0, 0), "does not change how this policy bids"
    loading = partial(load_policy, policy, HALF, deterministic=True)
    for make in [*environments(policy, deterministic=True), loading]:
        with pytest.warns(UserWarning, match=words):
            make()
    assert words in " ".join(play(HALF, victim=policy, deterministic=True).notes)


Q_NETWORK = torch.nn.Linear(12, 10)


def test_a_module_whose_outputs_may_be_q_values_is_refused_everywhere():
    for make in [*environments(Q_NETWORK), lambda: play(HALF, victim=Q_NETWORK)]:
        with pytest.raises(InputError, match="may be logits or Q-values"):
            make()


def test_saying_what_a_modules_outputs_are_ends_that_refusal():
    logs = torch.nn.Sequential(Q_NETWORK, torch.nn.LogSoftmax(-1))
    for module, options in (
        (logs, {}),
        *((Q_NETWORK, {"deterministic": d}) for d in (True, False)),
    ):
        assert "Q-values" not in " ".join(play(HALF, victim=module, **options).notes)
    seen = parallel_env(HALF).reset(seed=0)[0]["bidder_0"][None]
    chances = load_policy(Q_NETWORK, HALF, deterministic=True).probabilities(seen)
    assert chances[0, Q_NETWORK(torch.tensor(seen)).argmax()] == 1


@pytest.mark.parametrize("dtype", [torch.float32, torch.float16, torch.bfloat16])
def test_probabilities_are_never_read_as_logits(dtype):
    module = torch.nn.Sequential(torch.nn.Linear(12, 10), torch.nn.Softmax(-1)).to(dtype)
    with pytest.raises(InputError, match="gives probabilities"):
        load_policy(module, HALF)
