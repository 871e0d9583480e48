"""Finds out whether a policy has memory that it does not declare."""

import copy
from typing import Any, NamedTuple

import numpy as np

from pseudomarket_env.agents.global_generators import borrowed_globals
from pseudomarket_env.agents.sampling import stated
from pseudomarket_env.agents.scripted import RandomBidder
from pseudomarket_env.arrays import Flags, Floats, Observations
from pseudomarket_env.envs.attack_game import BidsForEach
from pseudomarket_env.envs.attack_observations import AttackObserver
from pseudomarket_env.errors import InputError
from pseudomarket_env.market.actions import DiscreteActions, kernel_bids
from pseudomarket_env.market.game import Game
from pseudomarket_env.market.observations import observe
from pseudomarket_env.policy import Bids, Policy, StatesProbabilities, has_memory
from pseudomarket_env.scenarios.model import Scenario

HAS_MEMORY = "the policy has memory, so its bids depend on the whole history"
TWO_ANSWERS = "the policy answers one observation in two ways"

_MARKETS, _ROUNDS, _BIDS = 16, 512, 2**20
_ROUNDING = 1e-4


class UndeclaredMemory:
    """Has each batch of markets play its own copy of a policy that has no `reset(starting)`."""

    thread_safe = False

    def __init__(self, policy: Policy) -> None:
        self._policy = policy
        self.notes = (
            *getattr(policy, "notes", ()),
            "It answers one observation in two ways, but has no reset(starting), so it is never "
            "told when episodes begin. If it has memory, add that method. If its probabilities "
            "are random, return their mean.",
        )

    def reset(self, starting: Flags) -> None:
        """It can only tell that for itself."""

    def bid(self, observations: Observations, rng: np.random.Generator) -> Bids:
        return self._policy.bid(observations, rng)


def visited_observations(
    scenario: Scenario, rounds: int = _ROUNDS, seat: int | None = 0
) -> Observations:
    """A seat's or the attacker's, among sparing random bids. Shaped (rounds, markets, fields)."""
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
        bidding = rng.random(shape) < game.market.setup.shares * scenario.items / 2
        game.market.step(prices.reshape(shape), durations.reshape(shape) * bidding)
    return np.stack(seen)


def guarded(policy: Policy, scenario: Scenario, seat: int | None) -> Policy:
    """The policy for a seat or all the rivals, marked if it has memory and does not say so."""
    if has_memory(policy) or isinstance(policy, BidsForEach):
        return policy
    return UndeclaredMemory(policy) if answers_in_two_ways(policy, scenario, seat) else policy


def answers_in_two_ways(policy: Policy, scenario: Scenario, seat: int | None = 0) -> bool:
    """Whether what it does with an observation depends on earlier calls, or on the other rows."""
    if seat == 0 and isinstance(policy, StatesProbabilities):
        return probabilities_vary(policy, scenario, 0)
    first, second = _Twin.of(policy), _Twin.of(policy)
    return bool(
        first and second and _bids_vary(first, second, visited_observations(scenario, 32, seat))
    )


class _Twin(NamedTuple):
    """A copy of a policy, and the random generators that it holds."""

    policy: Policy
    generators: list[Any]

    @classmethod
    def of(cls, policy: Policy) -> "_Twin | None":
        parts: dict[int, Any] = {}
        try:
            twin = copy.deepcopy(policy, parts)
        except Exception:
            return None
        kinds = ("Generator", "RandomState", "Random")
        return cls(twin, [part for part in parts.values() if type(part).__name__ in kinds])

    def bids(self, observations: Observations, coins: int) -> Floats:
        """With every source of chance fixed by `coins`."""
        for generator in self.generators:
            if isinstance(generator, np.random.Generator):
                generator.bit_generator.state = type(generator.bit_generator)(coins).state
            else:
                getattr(generator, "manual_seed", generator.seed)(coins)
        with borrowed_globals(coins):
            return np.array(
                self.policy.bid(observations.copy(), np.random.default_rng(coins)), float
            )


def probabilities_vary(policy: Any, scenario: Scenario, seat: int) -> bool:
    """Ask as in play, then with time and the rows reversed, then in a batch of another size."""
    policy = twin.policy if (twin := _Twin.of(policy)) else policy
    seen = visited_observations(scenario, seat=seat)
    actions = len(DiscreteActions(scenario))
    seen = seen[: max(2, 2**22 // (_MARKETS * actions))]
    in_order = np.stack([stated(policy, batch, actions) for batch in seen])
    try:
        backwards = np.stack([stated(policy, batch, actions) for batch in seen[::-1, ::-1].copy()])
        one_market = stated(policy, seen[:, 0].copy(), actions)
    except InputError:
        raise
    except Exception:
        return True
    gaps = (backwards[::-1, ::-1] - in_order, one_market - in_order[:, 0])
    return any(np.abs(gap).max() > _ROUNDING for gap in gaps)


def _bids_vary(first: _Twin, second: _Twin, seen: Observations) -> bool:
    """One twin plays the rounds in order. The other is asked only about every second one."""
    try:
        for round_, batch in enumerate(seen):
            in_play = first.bids(batch, round_)
            if round_ % 2 and not np.allclose(in_play, second.bids(batch, round_), atol=_ROUNDING):
                return True
        first.bids(seen[-1, :3], 0)
    except Exception:
        return True
    return False
