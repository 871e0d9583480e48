"""A fork keeps the present, and its future is independent of the true one and distributed alike."""

import copy
from collections import Counter

import numpy as np
import pytest

from pseudomarket_env import InputError, MaskInObservation, load_scenario, parallel_env
from pseudomarket_env.agents import FixedSeats
from tests.scenarios import Z, demands

AGENTS, SAMPLES, PRESENT = ("bidder_0", "bidder_1"), 2000, 2
PASSES = dict.fromkeys(AGENTS, 0)


def market(persistence=0.0, leak=0.0, rounds=4):
    bidder = {"demand": demands((1, 1, 0.4)), "persistence": persistence}
    return load_scenario({"rounds": rounds, "leak": leak, "bidders": [bidder, bidder]})


def facts(observations):
    """Whether the victim has a demand, whether her rival has, and whether the victim's leaks."""
    victim, rival = (observations[agent] for agent in AGENTS)
    return int(victim[0]), int(rival[0]), int(rival[9])


def rest(env):
    """The facts of this round and of each later one."""
    rounds = [facts(env.current()[0])]
    while env.agents:
        rounds.append(facts(env.step(PASSES)[0]))
    return rounds[:-1]


def known(history, seen_by):
    """What a fork may depend on, which is all that bears on the future."""
    victim, rival, _ = history[-1]
    if seen_by is None:
        return history[-1]
    if seen_by == "bidder_0":
        return victim
    return rival, *[(age, past[0]) for age, past in enumerate(history[::-1]) if past[2]][:1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("persistence", "leak", "seen_by"),
    [(0, 0, None), (0.7, 0, "bidder_1"), *((0.7, 0.4, agent) for agent in (None, *AGENTS))],
)
def test_given_what_is_known_a_fork_is_an_independent_draw_of_the_truth(persistence, leak, seen_by):
    env, samples = parallel_env(market(persistence, leak)), {}
    for seed in range(SAMPLES):
        history = [facts(env.reset(seed=seed)[0])]
        history += [facts(env.step(PASSES)[0]) for _ in range(PRESENT)]
        fork = env.fork(seed, seen_by)  # The seed of the episode, as users will give it.
        samples.setdefault(known(history, seen_by), []).append([rest(env), rest(fork)])
    covariances, variances = np.zeros((2, 6))
    for group in samples.values():
        true, forked = np.array(group, float).reshape(len(group), 2, -1).transpose(1, 0, 2)
        chance = (true + forked).mean(axis=0) / 2
        spread = chance * (1 - chance)
        assert (abs((true - forked).mean(axis=0)) <= Z * np.sqrt(2 * spread / len(group))).all()
        covariances += ((true - true.mean(axis=0)) * (forked - forked.mean(axis=0))).sum(axis=0)
        variances += len(group) * spread**2
    assert (abs(covariances) <= Z * np.sqrt(variances)).all()
    assert variances[3:5].all()


def test_a_plain_copy_sees_the_future_and_a_fork_knows_nothing_of_the_key():
    env = parallel_env(market(0.5, 0.5, rounds=60))
    env.reset(seed=0)
    twin, other, fork = copy.deepcopy(env), copy.deepcopy(env), env.fork(0)
    other._market.keys[:] += 1
    again, deeper, forked = other.fork(0), fork.fork(0), rest(fork)
    assert rest(twin) == (true := rest(env)) != forked
    assert rest(again) == forked != rest(deeper)
    assert true[0] == forked[0]
    for each in (env, twin, fork):
        each.reset()
    assert rest(env) == rest(twin) != rest(fork)


def test_forks_without_a_seed_differ():
    env = parallel_env(market(rounds=60))
    env.reset(seed=0)
    assert rest(env.fork()) != rest(env.fork())


@pytest.mark.parametrize("seen_by", ["bidder_0", "bidder_2"])
def test_a_fork_keeps_what_is_public_and_what_she_sees_and_breaks_ties_anew(seen_by):
    env, winners = parallel_env("two-items-leak", seat=2), Counter()
    env.reset(seed=3)
    seen, *_, infos = env.step({"bidder_0": 0, "bidder_1": env.encode_bid(2, 3), "bidder_2": 0})
    budgets = env.budgets
    for seed in range(40):
        fork = env.fork(seed, seen_by)
        observations, told = fork.current()
        np.testing.assert_array_equal(observations[seen_by], seen[seen_by])
        np.testing.assert_array_equal(fork.budgets, budgets)
        assert told["bidder_1"]["paid"] == infos["bidder_1"]["paid"] == 6
        *_, after = fork.step(dict.fromkeys(fork.agents, env.encode_bid(1, 1)))
        winners.update(agent for agent in after if after[agent]["won"])
    assert winners.keys() == {"bidder_0", "bidder_2"}
    np.testing.assert_array_equal(env.budgets, budgets)


def test_wrappers_fork_too_and_a_fixed_seat_bids_for_her_new_demand():
    fixed = FixedSeats(parallel_env(market(rounds=40), reserve=1), {"bidder_1": "robust"})
    env, untouched = MaskInObservation(fixed), MaskInObservation(copy.deepcopy(fixed))
    env.reset(seed=0)
    untouched.reset(seed=0)
    outcomes = set()
    for seed in range(30):
        fork = env.fork(seed, "bidder_0")
        assert fork.current()[0]["bidder_0"].keys() == {"observations", "action_mask"}
        wants = facts(fork.env.env.current()[0])[1]
        fork.step({"bidder_0": 0})
        outcomes.add((wants, fork.env.env.budgets[1] < 20))
    assert outcomes == {(0, False), (1, True)}
    for each in (env, untouched):
        while each.agents:
            each.step({"bidder_0": 0})
    np.testing.assert_array_equal(env.env.env.budgets, untouched.env.env.budgets)


@pytest.mark.parametrize("options", [{"seen_by": "bidder_7"}, {"seen_by": 0}, {"seed": -1}])
def test_bad_arguments(options):
    with pytest.raises(InputError, match=next(iter(options))):
        parallel_env("duel").fork(**options)
