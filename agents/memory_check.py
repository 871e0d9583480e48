"""Finds out whether a policy has memory that it does not declare.

A policy declares memory by having `reset(starting)`. One that remembers without saying so would get
an exact figure that is wrong, and would carry its state from one batch of markets to another. The
test is to show it the same observations after different histories, with its randomness fixed, and
to see whether its answers change.
"""

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pseudomarket_env.agents.sampling import stated
from pseudomarket_env.agents.scripted import RandomBidder
from pseudomarket_env.agents.sides import TEAM, Place
from pseudomarket_env.arrays import Floats, Observations
from pseudomarket_env.envs.attack_game import Attacker, BidsForEach
from pseudomarket_env.envs.attack_observations import AttackObserver
from pseudomarket_env.envs.team_observations import TeamView
from pseudomarket_env.errors import InputError
from pseudomarket_env.global_generators import borrowed_globals, generators_of
from pseudomarket_env.market.actions import DiscreteActions, kernel_bids
from pseudomarket_env.market.game import Game
from pseudomarket_env.market.observations import observe
from pseudomarket_env.policy import Policy
from pseudomarket_env.policy_profile import Memory, Profile, profile
from pseudomarket_env.scenarios.model import Scenario

WHY_NO_EXACT_FIGURE = {
    Memory.DECLARED: "the policy has memory, so its bids depend on the whole history",
    Memory.UNDECLARED: "the policy answers one observation in two ways",
}

_NEVER_TOLD = (
    "It answers one observation in two ways, but has no reset(starting), so it is never told when "
    "episodes begin. If it has memory, add that method. If its probabilities are random, return "
    "their mean."
)
_MARKETS, _ROUNDS, _BIDS = 16, 512, 2**20
_ROUNDING = 1e-4


def visited_observations(
    scenario: Scenario, rounds: int = _ROUNDS, seat: Place = 0
) -> Observations:
    """Return the observations of one place in a short game of random bids, to try a policy on.

    The result is by (round, market, field), for at most `rounds` rounds, and is the same in every
    call.
    """
    if seat == TEAM:
        view, seen_by_one = TeamView(scenario), visited_observations(scenario, rounds, 1)
        return np.stack([view.extended(batch, range(1, 2)) for batch in seen_by_one])
    game, rng = Game(scenario, _MARKETS, {}), np.random.default_rng(0)
    game.seed(0)
    game.reset()
    seen, bidder, shape = [], RandomBidder(scenario), game.prices.shape
    observe_side = (
        AttackObserver(game.market).observe
        if seat is None
        else lambda: observe(game.market, range(seat, seat + 1))[:, 0]
    )
    for _ in range(min(rounds, scenario.rounds, max(8, _BIDS // game.prices.size))):
        seen.append(observe_side())
        prices, durations = kernel_bids(
            scenario, *bidder.bid(np.zeros((game.prices.size, 0), np.float32), rng)
        )
        # Each seat bids only now and then, by its share, so that its credits do not run out at
        # once.
        bidding = rng.random(shape) < game.market.setup.seats["share"] * scenario.items / 2
        game.market.step(prices.reshape(shape), durations.reshape(shape) * bidding)
    return np.stack(seen)


def guarded(policy: Policy, scenario: Scenario, seat: int | None) -> Profile:
    """Return the policy's profile for a command, in which one seed has to give one result.

    It is marked as having memory if a test finds any undeclared. The random generators that it can
    reach are seeded for each call, and restored afterwards.

    `seat` is the policy's seat, or None if it runs all the rivals.

    Raises:
        InputError: If it has memory, and a `reset` that cannot be called with `starting`.
    """
    found = profile(policy)
    if found.generators is not None or isinstance(found.built_in, BidsForEach):
        return found
    if not found.has_memory and _answers_in_two_ways(found, scenario, seat):
        if found.stray_reset:
            raise InputError(
                "it has memory, but its reset does not take `starting`, so it cannot be told when "
                "episodes begin. Give it reset(starting), which gets a boolean for each row."
            )
        notes, memory = (*found.notes, _NEVER_TOLD), Memory.UNDECLARED
        found = replace(found, memory=memory, thread_safe=False, users_code=True, notes=notes)
    return replace(found, generators=generators_of(found.policy) if found.users_code else ())


def guarded_attacker(attacker: Attacker, scenario: Scenario) -> Attacker:
    """Apply `guarded` to the policy that runs all the rivals, or to each of those in seats."""
    if not isinstance(attacker, Mapping):
        return guarded(attacker, scenario, None)
    return {seats: guarded(each, scenario, seats[0]) for seats, each in attacker.items()}


def _answers_in_two_ways(found: Profile, scenario: Scenario, seat: int | None) -> bool:
    """Return whether the answer to an observation depends on earlier calls or on other rows."""
    if seat == 0 and found.states_probabilities:
        if probabilities_vary(found, scenario, 0):
            return True
        if found.built_in is not None:  # Its bids are drawn from those probabilities.
            return False
    first, second = _Twin.of(found), _Twin.of(found)
    return bool(
        first and second and _bids_vary(first, second, visited_observations(scenario, 32, seat))
    )


class _Twin(NamedTuple):
    """A deep copy of a policy, and the random generators inside it.

    Tests run on a copy so that they do not change the memory of the user's own object.
    """

    policy: Any
    generators: tuple[Any, ...]

    @classmethod
    def of(cls, policy: Policy) -> "_Twin | None":
        """Return a twin of `policy`, or None if it cannot be copied."""
        try:
            twin = copy.deepcopy(policy)
        except Exception:
            return None
        return cls(twin, generators_of(twin))

    def bids(self, observations: Observations, coins: int) -> Floats:
        """Return the prices and the durations, with every generator seeded by `coins`."""
        with borrowed_globals(coins, self.generators):
            return np.array(self.policy.call(observations, np.random.default_rng(coins)), float)


@borrowed_globals(0)
def probabilities_vary(policy: Any, scenario: Scenario, seat: int) -> bool:
    """Return whether the policy states different probabilities for the same observation.

    It is asked in the order of play, then with the rounds and the rows reversed, and then in a
    batch of another size.
    """
    policy = twin.policy if (twin := _Twin.of(policy)) else policy
    seen = visited_observations(scenario, seat=seat)
    actions = len(DiscreteActions(scenario))
    seen = seen[: max(2, 2**22 // (_MARKETS * actions))]
    in_order = np.stack([stated(policy, batch, actions) for batch in seen])
    try:
        # A policy that keeps a state for each row may fail on a batch of another size, so an error
        # here counts as memory too.
        backwards = np.stack([stated(policy, batch, actions) for batch in seen[::-1, ::-1].copy()])
        one_market = stated(policy, seen[:, 0].copy(), actions)
    except InputError:
        raise
    except Exception:
        return True
    gaps = (backwards[::-1, ::-1] - in_order, one_market - in_order[:, 0])
    return any(np.abs(gap).max() > _ROUNDING for gap in gaps)


def _bids_vary(first: _Twin, second: _Twin, seen: Observations) -> bool:
    """Return whether two copies of a policy bid differently after different histories.

    `seen` is by (round, market, field). The first copy is shown every round, and the second only
    every other one.
    """
    try:
        for round_, batch in enumerate(seen):
            in_play = first.bids(batch, round_)
            if round_ % 2 and not np.allclose(in_play, second.bids(batch, round_), atol=_ROUNDING):
                return True
        # A policy that keeps a state for each row is likely to fail on a smaller batch.
        first.bids(seen[-1, :3], 0)
    except Exception:
        return True
    return False
