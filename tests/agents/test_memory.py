"""Policies with memory, declared or not, in every seat, environment and command."""

import random

import gymnasium
import numpy as np
import pytest

from pseudomarket_env import Bids, InputError, SeatView, load_scenario, parallel_env
from pseudomarket_env.agents import (
    FixedSeats,
    Player,
    RobustBidder,
    UnavailableError,
    best_response,
    idle_ratio,
)
from pseudomarket_env.training import (
    AttackVecEnv,
    BidderVecEnv,
    attack,
    evaluate,
    play,
    sweep,
    tournament,
)
from tests.scenarios import agrees

SHORT = load_scenario("telescope", rounds=12, **{"bidders.0.share": 0.7})


class Clock:
    """Counts the rounds of each row, and fails unless that is what the observation says."""

    def __init__(self, scenario, seat):
        self.robust, self.view = RobustBidder(scenario, seat), SeatView(scenario, seat)
        self.rounds, self.played = scenario.rounds, None

    def reset(self, starting):
        assert starting.dtype == bool
        self.played = np.zeros(len(starting), int) if self.played is None else self.played
        self.played[starting] = 0

    def tick(self, left):
        np.testing.assert_array_equal(self.played, self.rounds - left)
        self.played += 1

    def bid(self, observations, rng):
        self.tick(self.view.rounds_left(observations))
        return self.robust.bid(observations, rng)


class StatingClock(Clock):
    bid = None

    def probabilities(self, observations):
        self.tick(self.view.rounds_left(observations))
        return self.robust.probabilities(observations)


class AttackingClock(Clock):
    def __init__(self, scenario):
        super().__init__(scenario, 0)

    def bid(self, observations, rng):
        self.tick(np.rint((observations[:, 0] + 1) / 2 * self.rounds))
        return Bids(np.ones(len(observations)), self.played % 2)


@pytest.mark.parametrize("victim", [Clock, StatingClock])
def test_a_victim_plays_as_she_would_without_it_but_gets_no_exact_figure(victim):
    report = evaluate(SHORT, victim=victim, episodes=9000)  # several batches
    assert agrees(report.result("idle"), idle_ratio(SHORT))
    assert (report.idle_ratio, report.worst_case) == (None, None)
    assert "has memory" in " ".join(report.notes)


def test_one_object_serves_both_sides_and_is_itself_never_played():
    alike = load_scenario(SHORT, bidders=[{"count": 3, "demand": SHORT.bidders[0].demand}])
    clock = Clock(alike, 0)
    sides = {"attackers": [lambda scenario, seat: clock, AttackingClock], "episodes": 5}
    assert len(tournament(alike, victims=[clock], **sides).attackers) == 2
    assert clock.played is None
    with pytest.raises(UnavailableError, match="has memory"):
        best_response(load_scenario(alike), clock)


def test_the_other_commands():
    settings = {"n_envs": 64, "scatter": 0, "n_steps": 5, "batch_size": 64}  # stops mid-episode
    assert attack(SHORT, victim=Clock, steps=2000, hyperparameters=settings, episodes=5).training
    assert play(SHORT, victim=Clock, attacker=AttackingClock).bidders[1].bookings
    assert play(SHORT, attacker=Clock, seats={2: StatingClock}).bidders[0].bookings
    swept = sweep(
        SHORT, victims=[Clock], attackers=[AttackingClock], seeds=1, episodes=5, workers=1
    )
    assert not swept.failed
    assert "has memory" in " ".join(swept.notes)


def test_a_market_that_training_moves_starts_anew():
    class Bounded(Clock):
        def tick(self, left):
            self.played += 1
            assert self.played.max() <= self.rounds

    settings = {"n_envs": 64, "scatter": 0.2, "n_steps": 5, "batch_size": 64}
    assert attack(SHORT, victim=Bounded, steps=4000, hyperparameters=settings, episodes=5).training


SIDES = [
    ("Attack", {"victim": Clock}),
    ("Bidder", {"rivals": Clock}),
    ("Bidder", {"rivals": AttackingClock}),
]


@pytest.mark.parametrize(("name", "side"), SIDES)
def test_the_batches_with_resets_out_of_step(name, side):
    envs = gymnasium.make_vec(
        f"pseudomarket/{name}-v0", 3, scenario=SHORT, autoreset_mode="SameStep", **side
    )
    envs.reset(seed=0)
    ended = 0
    for step in range(30):
        if step == 4:
            envs.reset(options={"reset_mask": np.array([False, True, False])})
        ended += envs.step(np.zeros(3, int))[2].sum()
    assert ended == 6
    native = (AttackVecEnv if name == "Attack" else BidderVecEnv)(SHORT, 3, **side)
    native.reset()
    assert sum(native.step(np.zeros(3, int))[2].sum() for _ in range(30)) == 6


def test_fixed_seats_and_a_player():
    env = FixedSeats(parallel_env(SHORT), {"bidder_1": Clock, "bidder_2": StatingClock})
    player, utility = Player(env, "bidder_0", Clock, seed=0), 0
    for rounds in (5, 12, 12):
        observations, _ = env.reset(seed=rounds)
        for _ in range(rounds):
            observations, rewards, *_ = env.step(
                {"bidder_0": player(observations["bidder_0"]), "bidder_3": 0}
            )
            utility += rewards["bidder_0"]
    assert utility > 0


class Secretive:
    """Bids only if its last call was for the round before."""

    def __init__(self, scenario, seat):
        self.view, self.robust, self.last = SeatView(scenario, seat), RobustBidder(scenario), None

    def follows(self, observations):
        left = self.view.rounds_left(observations)
        last, self.last = self.last, left
        return (left + 1 == last) if np.shape(last) == left.shape else left < 0


class SecretiveChances(Secretive):
    def probabilities(self, observations):
        chances = self.robust.probabilities(observations)
        chances[~self.follows(observations)] = np.eye(chances.shape[1])[0]
        return chances


class SecretiveBids(Secretive):
    def bid(self, observations, rng):
        prices, durations = self.robust.bid(observations, rng)
        return Bids(prices, durations * self.follows(observations))


class Noisy(Secretive):
    def probabilities(self, observations):
        return np.random.default_rng().dirichlet(np.ones(37), len(observations))


class Peeking(Secretive):
    """As with batch normalisation left in training mode, the other rows matter."""

    def probabilities(self, observations):
        return np.eye(37)[17 * (observations[:, 2] > observations[:, 2].mean())]


@pytest.mark.parametrize("victim", [SecretiveChances, SecretiveBids, Noisy, Peeking])
def test_one_that_answers_in_two_ways_gets_no_exact_figure(victim):
    report = evaluate(SHORT, victim=victim, episodes=50)
    assert (report.idle_ratio, report.worst_case) == (None, None)
    assert "answers one observation in two ways" in " ".join(report.notes)
    with pytest.raises(UnavailableError):
        best_response(SHORT, victim(SHORT, 0))


@pytest.mark.parametrize("victim", ["pacing", "proportional", "random", "blocker"])
def test_the_check_accuses_no_built_in_policy(victim):
    assert "two ways" not in " ".join(evaluate(SHORT, victim=victim, episodes=2).notes)


@pytest.mark.parametrize("attackers", ["idle", "blocker"])
def test_exact_figures_that_her_play_contradicts_are_withheld(attackers):
    class Timid:
        """Every bid has a stated chance, but she passes more often than she says."""

        def __init__(self, scenario, seat):
            self.robust = RobustBidder(scenario)

        def probabilities(self, observations):
            return 0.99 * self.robust.probabilities(observations) + 0.01 / 37

        def bid(self, observations, rng):
            prices, durations = self.robust.bid(observations, rng)
            return Bids(prices, durations * (rng.random(len(prices)) < 0.7))

    report = evaluate(SHORT, victim=Timid, attackers=attackers, episodes=2)
    assert (report.idle_ratio, report.worst_case, report.failed) == (None, None, False)
    assert "withdrawn" in report.note_codes


@pytest.mark.parametrize(
    "other", [lambda _, seed=None: 1 / 0, lambda _, **more: 1 / 0, lambda _, batch_size: 1 / 0]
)
def test_a_reset_for_something_else_is_left_alone(other):
    class Seedable(RobustBidder):
        reset = other

    class Forgetful(Seedable):
        calls = 0

        def bid(self, observations, rng):
            self.calls += 1
            return Bids(np.full(len(observations), self.calls % 3), np.ones(len(observations), int))

    assert evaluate(SHORT, victim=Seedable, attackers="idle", episodes=2).certified
    with pytest.raises(InputError, match=r"Give it reset\(starting\)"):
        evaluate(SHORT, victim=Forgetful, attackers="idle", episodes=2)


def test_an_attacker_that_counts_its_calls_meets_each_victim_afresh():
    class Counting:
        calls = 0

        def bid(self, observations, rng):
            self.calls += 1
            return Bids(
                np.ones(len(observations)) * 1.2, np.full(len(observations), self.calls < 6)
            )

    result = tournament(SHORT, victims=["proportional"] * 2, attackers=[Counting()], episodes=200)
    assert result.reports[0].results == result.reports[1].results
    assert "two ways" in result.reports[0].notes[0]


def test_a_generator_of_ones_own_is_no_memory():
    class Tossing:
        def __init__(self):
            self.coins, self.more = np.random.default_rng(), random.Random()

        def bid(self, observations, rng):
            wanted = observations[:, 0] > 0
            prices = np.full(len(wanted), self.more.random())
            prices[wanted] = self.coins.random(wanted.sum())
            return Bids(prices, 1 * wanted)

    assert "two ways" not in " ".join(evaluate(SHORT, victim=Tossing(), episodes=2).notes)
