"""Finds out whether a seat's policy has memory that it does not declare."""

import copy

import numpy as np

from pseudomarket_env.agents.global_generators import borrowed_globals
from pseudomarket_env.agents.sampling import stated
from pseudomarket_env.agents.scripted import RandomBidder
from pseudomarket_env.arrays import Flags, Floats, Observations
from pseudomarket_env.errors import InputError
from pseudomarket_env.market.actions import DiscreteActions, kernel_bids
from pseudomarket_env.market.game import Game
from pseudomarket_env.market.observations import observe
from pseudomarket_env.policy import Bids, Policy, StatesProbabilities
from pseudomarket_env.scenarios.model import Scenario

HAS_MEMORY = "the victim's policy has memory, so its bids depend on the whole history"
TWO_ANSWERS = "the victim's policy answers one observation in two ways"

_MARKETS, _ROUNDS, _BIDS = 16, 512, 2**20
_ROUNDING = 1e-4


class UndeclaredMemory:
    """Has each batch of markets play its own copy of a policy that has no `reset(starting)`."""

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


def visited_observations(scenario: Scenario, rounds: int = _ROUNDS) -> Observations:
    """The first seat's, among sparing random bids. Shaped (rounds, markets, fields)."""
    game, rng = Game(scenario, _MARKETS, {}), np.random.default_rng(0)
    game.seed(0)
    game.reset()
    seen, bidder, shape = [], RandomBidder(scenario), game.prices.shape
    for _ in range(min(rounds, scenario.rounds, max(8, _BIDS // game.prices.size))):
        seen.append(observe(game.market, range(1))[:, 0])
        prices, durations = kernel_bids(
            scenario, *bidder.bid(np.zeros((game.prices.size, 0), np.float32), rng)
        )
        bidding = rng.random(shape) < game.market.setup.shares * scenario.items / 2
        game.market.step(prices.reshape(shape), durations.reshape(shape) * bidding)
    return np.stack(seen)


def answers_in_two_ways(policy: Policy, scenario: Scenario) -> bool:
    """Whether what it does with an observation depends on earlier calls, or on the other rows."""
    if isinstance(policy, StatesProbabilities):
        return _probabilities_vary(policy, visited_observations(scenario), scenario)
    try:
        twins = copy.deepcopy(policy), copy.deepcopy(policy)
    except Exception:
        return False  # Without probabilities it gets no exact figure in any case.
    return _bids_vary(*twins, visited_observations(scenario, 32))


def _probabilities_vary(
    policy: StatesProbabilities, seen: Observations, scenario: Scenario
) -> bool:
    """Ask as in play, then with time and the rows reversed, then in a batch of another size."""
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


def _bids_vary(first: Policy, second: Policy, seen: Observations) -> bool:
    """Give twins the same coins, and different pasts before each observation that they share."""

    def bids(policy: Policy, batch: Observations, coins: int) -> Floats:
        with borrowed_globals(coins):
            return np.array(policy.bid(batch.copy(), np.random.default_rng(coins)), dtype=float)

    try:
        for round_, batch in enumerate(seen):
            other = batch if round_ % 2 else seen[-1 - round_, ::-1]
            ours, twins = bids(first, batch, round_), bids(second, other, round_)
            if round_ % 2 and not np.allclose(ours, twins, atol=_ROUNDING):
                return True
        bids(first, seen[-1, :3], 0)
    except Exception:
        return True
    return False
