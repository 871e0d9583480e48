import copy
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pseudomarket_env import parallel_env
from pseudomarket_env.market.batch import Market
from pseudomarket_env.market.observations import observe
from pseudomarket_env.market.random_streams import TIE, episode_keys, random_bits
from pseudomarket_env.market.ranking import move_best_first
from tests.referee import Referee
from tests.scenarios import Z, market, scenarios

seeds = st.integers(0, 2**32)


def started(scenario, size, rng):
    batch = Market(scenario, size)
    batch.reset(episode_keys(rng, size))
    return batch


def awkward_bids(batch, rng):
    """Many ties, prices a millionth from the reserve, and bids at the edge of a budget."""
    shape, reserve = batch.budgets.shape, batch.setup.terms.reserve
    durations = rng.choice([0, 1, 1, 2, 3, 4], shape)
    edge = batch.budgets // np.maximum(durations, 1)
    options = [0, max(reserve - 1, 0), reserve, reserve, reserve + 1, 3_000_000, edge, edge + 1]
    return np.choose(rng.integers(len(options), size=shape), options), durations


def play_beside_referees(scenario, seed, *rules):
    rng = np.random.default_rng(seed)
    batch, seats = started(scenario, 3, rng), range(len(scenario.seats))
    referees = [Referee(scenario, *rules) for _ in range(3)]
    for round_ in range(scenario.rounds):
        prices, durations = awkward_bids(batch, rng)
        values, needs = batch.setup.values[batch.demands], batch.setup.durations[batch.demands]
        batch.step(prices, durations)
        for m, referee in enumerate(referees):
            tie_break = [random_bits(batch.keys[m], TIE, round_, seat) for seat in seats]
            if scenario.ties == "against_first":
                tie_break[0] = -1
            bids = [(Fraction(int(prices[m, i]), 10**6), int(durations[m, i])) for i in seats]
            wanted = list(zip(values[m], needs[m], strict=True))
            winners, invalid, utilities = referee.play(bids, wanted, tie_break)
            assert np.flatnonzero(batch.won[m]).tolist() == winners
            assert np.flatnonzero(batch.invalid[m]).tolist() == invalid
            assert batch.utility[m].tolist() == utilities
            spent = batch.endowments - batch.budgets[m]
            assert spent.tolist() == [amount * 10**6 for amount in referee.used]
            assert np.flatnonzero(batch.held[m]).tolist() == sorted(referee.holders())


@given(scenarios(), seeds)
def test_the_kernel_agrees_with_the_literal_referee(scenario, seed):
    play_beside_referees(scenario, seed)


@given(scenarios(), seeds)
def test_credits_are_conserved_and_no_item_is_held_twice(scenario, seed):
    rng = np.random.default_rng(seed)
    batch = started(scenario, 16, rng)
    spent = np.zeros_like(batch.budgets)
    for _ in range(scenario.rounds):
        prices, durations = awkward_bids(batch, rng)
        holding = batch.held > 0
        batch.step(prices, durations)
        spent += prices * durations * batch.won
        assert (batch.budgets + spent == batch.endowments).all()
        assert (batch.budgets >= 0).all()
        assert not (holding & batch.won).any()
        assert ((holding | batch.won).sum(axis=1) <= scenario.items).all()


@given(scenarios(), seeds, st.data())
def test_a_bidder_sees_nothing_of_the_others_demands_but_a_leak(scenario, seed, data):
    rng = np.random.default_rng(seed)
    batch, seat = started(scenario, 16, rng), data.draw(st.integers(0, len(scenario.seats) - 1))
    for _ in range(scenario.rounds):
        other = copy.deepcopy(batch)
        other.demands = started(scenario, 16, rng).demands
        other.demands[:, seat] = batch.demands[:, seat]
        other.demands[batch.leaked, 0] = batch.demands[batch.leaked, 0]
        if seat == 0:
            other.leaked = ~batch.leaked
        seen, seen_otherwise = (observe(m, range(seat, seat + 1)) for m in (batch, other))
        np.testing.assert_array_equal(seen, seen_otherwise)
        assert ((seen >= 0) & (seen <= 1)).all()
        batch.step(*awkward_bids(batch, rng))


@given(scenarios(), seeds)
def test_demands_and_leaks_do_not_depend_on_bids(scenario, seed):
    rng = np.random.default_rng(seed)
    first = started(scenario, 4, rng)
    second = copy.deepcopy(first)
    for _ in range(scenario.rounds):
        for batch in (first, second):
            batch.step(*awkward_bids(batch, rng))
        np.testing.assert_array_equal(first.demands, second.demands)
        np.testing.assert_array_equal(first.leaked, second.leaked)


@given(
    st.lists(st.tuples(st.integers(0, 3), st.integers(0, 3)), min_size=1, max_size=40), st.data()
)
def test_quickselect_agrees_with_sorting(scores, data):
    best = data.draw(st.integers(1, len(scores)))
    entries = np.array([(*score, seat) for seat, score in enumerate(scores)])
    move_best_first(entries, len(scores), best)
    assert sorted(scores[seat] for seat in entries[:best, 2]) == sorted(scores)[-best:]
    assert sorted(entries[:, 2]) == list(range(len(scores)))


def test_a_game_worked_by_hand():
    env = parallel_env(market([(3, 2, 1)], [(1, 1, 1)], rounds=8, max_duration=3), "continuous")
    env.reset(seed=0)
    rounds = [
        # Her long booking is under the reserve, so his price of 0 wins.
        ([1.9, 2], [0, 1], [0, 1], [4, 4], [1, 0]),
        # She wins, but one round does not cover her demand of two.
        ([0.5, 1], [0.25, 1], [0, 0], [3.5, 4], [0, 0]),
        # She cannot pay 4. He books two rounds for a demand of one.
        ([2, 2], [2, 2], [0, 1], [3.5, 0], [1, 0]),
        # He holds the item: her bid is valid but loses, and his is invalid.
        ([3, 1], [0, 1], [0, 0], [3.5, 0], [0, 1]),
        # With no credits left he can still bid 0.
        ([0, 0], [0, 1], [0, 1], [3.5, 0], [0, 0]),
    ]
    for hers, his, rewards, budgets, invalid in rounds:
        _, reward, _, _, infos = env.step({"bidder_0": hers, "bidder_1": his})
        assert list(reward.values()) == rewards
        assert env.unwrapped.budgets.tolist() == budgets
        assert [info["invalid"] for info in infos.values()] == invalid


def test_a_booking_past_the_last_round_counts_in_full():
    env = parallel_env(market([(3, 4, 1)], rounds=1, items=8), "continuous")
    env.reset(seed=0)
    _, rewards, terminated, truncated, infos = env.step({"bidder_0": [2, 4]})
    assert (rewards["bidder_0"], infos["bidder_0"]["paid"]) == (12, 8)
    assert (terminated["bidder_0"], truncated["bidder_0"]) == (True, False)


@pytest.mark.parametrize(
    ("ties", "chances"), [("random", [1 / 3, 1 / 3, 1 / 3]), ("against_first", [0, 0.5, 0.5])]
)
def test_ties_ignore_duration_and_demand(ties, chances):
    size, demand = 40_000, [(1, 3, 0.5)]
    batch = started(
        market(demand, demand, demand, rounds=30, ties=ties), size, np.random.default_rng(0)
    )
    wanting = batch.demands[:, 1] > 0
    batch.step(np.full((size, 3), batch.setup.terms.reserve), np.tile([3, 1, 2], (size, 1)))
    for chosen in (wanting, ~wanting):
        error = np.sqrt(0.25 / chosen.sum())
        assert batch.won[chosen].mean(axis=0) == pytest.approx(chances, abs=Z * error)


def test_demands_follow_their_distribution_independently():
    size, chances = 100_000, [0.2, 0.05, 0, 0.3, 0.25, 0.2]
    demand = [(value, 1, chance) for value, chance in enumerate(chances)][1:]
    batch = started(market(demand, demand, leak=0.3), size, np.random.default_rng(1))
    first = batch.setup.values[batch.demands]
    batch.step(np.zeros_like(batch.budgets), np.zeros_like(batch.budgets))
    second = batch.setup.values[batch.demands]
    error = 0.5 / np.sqrt(size)
    assert np.bincount(second[:, 1].astype(int)) / size == pytest.approx(chances, abs=Z * error)
    assert batch.leaked.mean() == pytest.approx(0.3, abs=Z * error)
    correlations = np.corrcoef([*first.T, *second.T, batch.leaked]) - np.eye(5)
    assert np.abs(correlations).max() < Z / np.sqrt(size)
