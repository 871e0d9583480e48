"""The exact best response to a policy that states its probabilities, and loses ties.

Backward induction over the states of `StateSpace`. In each, the rivals make the bid that leaves the
victim least: knowing her demand with chance `leak`, and otherwise on average over it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pseudomarket_env.agents.memory_check import HAS_MEMORY, TWO_ANSWERS, answers_in_two_ways
from pseudomarket_env.agents.sampling import stated
from pseudomarket_env.agents.scripted import ConstantBidder
from pseudomarket_env.agents.solvers.robust_bounds import UnavailableError
from pseudomarket_env.agents.solvers.state_space import Rules, StateSpace, rivals_options
from pseudomarket_env.arrays import Floats, Observations
from pseudomarket_env.defaults import DEFAULT_MAX_STATES
from pseudomarket_env.envs.attack_observations import AttackField
from pseudomarket_env.market.actions import checked_bids
from pseudomarket_env.market.auction import is_valid
from pseudomarket_env.market.batch import Market
from pseudomarket_env.market.compiling import compiled
from pseudomarket_env.market.observations import observe
from pseudomarket_env.policy import Bids, Policy, StatesProbabilities, has_memory
from pseudomarket_env.scenarios.credits import millionths
from pseudomarket_env.scenarios.loading import load_scenario
from pseudomarket_env.scenarios.model import Scenario

_CHUNK_PROBABILITIES = 2**17
_MAX_CHOICES = 2**30


class BestResponder:
    """The attacker that plays a computed best response."""

    def __init__(self, game: StateSpace, choices: NDArray[Any]) -> None:
        self._game, self._choices = game, choices

    def bid(self, observations: Observations, rng: np.random.Generator) -> Bids:
        fields = [AttackField.ROUNDS_LEFT, AttackField.VICTIM_BUDGET, AttackField.BUDGET]
        round_, state = self._game.locate(*(observations[:, fields].T.astype(np.float64) + 1) / 2)
        known = (observations[:, AttackField.CERTAINTY] == 1) & (self._choices.shape[2] > 1)
        seen = known * (1 + self._game.kinds.of(observations, AttackField.SEEN_VALUE))
        return self._game.actions.bids(self._choices[round_, state, seen])


@dataclass(frozen=True)
class BestResponse:
    """The least ratio to which rivals on the price grid can hold the victim, and how they do it."""

    ratio: float
    lower_bound: bool
    """True where several rivals' credits were pooled. The real rivals may then do less harm."""
    attacker: Policy


def best_response(
    scenario: Scenario,
    victim: Policy,
    max_states: int = DEFAULT_MAX_STATES,
    advance: Callable[[float], None] = lambda fraction: None,
) -> BestResponse:
    """Solve the rivals' problem. Raises `UnavailableError` at once where that cannot be done."""
    game = StateSpace(scenario)
    ratio, choices = _induce(game, victim, max_states, advance)
    return BestResponse(ratio, len(scenario.seats) > 2, BestResponder(game, choices))


def ratio_unattacked(
    scenario: Scenario, victim: Policy, max_states: int = DEFAULT_MAX_STATES
) -> float:
    """The victim's exact ratio when no rival ever bids."""
    return _induce(StateSpace(scenario, idle=True), victim, max_states, lambda fraction: None)[0]


def _induce(
    game: StateSpace, victim: Policy, max_states: int, advance: Callable[[float], None]
) -> tuple[float, NDArray[Any]]:
    policy = _with_probabilities(victim, game)
    game.check_solvable(max_states)
    if answers_in_two_ways(victim, game.scenario):
        raise UnavailableError(TWO_ANSWERS)
    kinds, actions, rounds = len(game.kinds), len(game.actions), game.scenario.rounds
    views = 1 + kinds * (game.rules.leak > 0)
    if game.states * views > _MAX_CHOICES:
        raise UnavailableError("the table of responses to each leaked demand is too large")
    values = game.new_values()
    choices = np.zeros((rounds, game.per_round, views), dtype=np.min_scalar_type(actions))
    chunk = min(game.per_round, max(1, _CHUNK_PROBABILITIES // (kinds * actions)))
    observer = _StateObserver(game, chunk)
    _check_honest(victim, policy, game, observer.observe(0, 0))
    for round_ in reversed(range(rounds)):
        for first in range(0, game.per_round, chunk):
            count = min(chunk, game.per_round - first)
            chances = stated(policy, observer.observe(round_, first)[: count * kinds], actions)
            _respond(
                game.rules,
                round_,
                first,
                chances.reshape(count, kinds, actions),
                values,
                choices[round_],
            )
        advance(1 - round_ / rounds)
    return game.as_ratio(values[0, 0, 0]), choices


def _with_probabilities(victim: Policy, game: StateSpace) -> StatesProbabilities:
    if has_memory(victim):
        raise UnavailableError(HAS_MEMORY)
    if isinstance(victim, StatesProbabilities):
        return victim
    if isinstance(victim, ConstantBidder) and millionths(victim.price) in game.actions.grid:
        action = game.actions.encode(millionths(victim.price), victim.duration)
        return _Always(np.arange(len(game.actions)) == action)
    raise UnavailableError("the victim's policy states no probabilities for the discrete actions")


def _check_honest(
    victim: Policy, policy: StatesProbabilities, game: StateSpace, seen: Observations
) -> None:
    """A spot check that the bids she draws are among those that she states."""
    actions, bids = game.actions, victim.bid(seen, np.random.default_rng(0))
    prices, durations = checked_bids(game.scenario, bids, len(seen))
    drawn = actions.indices(
        actions.grid.searchsorted(prices).clip(max=len(actions.grid) - 1), durations
    )
    on_grid = (actions.prices[drawn] == prices) | (durations == 0)
    if not (on_grid & (stated(policy, seen, len(actions))[np.arange(len(seen)), drawn] > 0)).all():
        raise UnavailableError("the victim makes bids to which her probabilities give no chance")


@dataclass(frozen=True)
class _Always:
    row: NDArray[Any]

    def probabilities(self, observations: Observations) -> Floats:
        return np.tile(self.row.astype(np.float64), (len(observations), 1))


class _StateObserver:
    """Puts a real market in each state and kind, so that she sees what she would see in play."""

    def __init__(self, game: StateSpace, chunk: int) -> None:
        first = game.scenario.bidders[0]
        seat = {"demand": first.demand, "share": game.scenario.seats[0].share}
        pooled = load_scenario(
            game.scenario.resolved(), bidders=[seat, {}] if seat["share"] != 1 else [seat]
        )
        self._game, self._states = game, np.arange(chunk).repeat(len(game.kinds))
        self._market = Market(pooled, len(self._states))
        self._market.endowments[:] = game.endowments[: len(pooled.seats)]
        self._market.demands[:, 0] = np.tile(game.kinds.rows, chunk)

    def observe(self, round_: int, first: int) -> Observations:
        market = self._market
        market.rounds_played[:] = round_
        spent = np.divmod(first + self._states, self._game.shape[1])
        for seat, endowment in enumerate(market.endowments):
            market.budgets[:, seat] = endowment - spent[seat] * self._game.unit
        return observe(market, range(1))[:, 0]


@compiled
def _respond(
    rules: Rules, round_: int, first: int, chances: Floats, values: Floats, choices: NDArray[Any]
) -> None:
    """Fill in this round's values and choices, for a run of states from `first`."""
    layers, options = len(values), len(rules.prices) + 1
    outcomes, given, unseen = np.empty((3, options))
    lengths = np.zeros(options, dtype=np.int64)
    for row in range(len(chances)):
        state = first + row
        spent, paid = divmod(state, values.shape[2])
        affordable = rivals_options(rules, values, round_, spent, paid, outcomes, lengths)
        unseen[:], seen = 0.0, 0.0
        for kind in range(len(rules.chances)):
            # Going down the prices, `wins` is the chance that she outbids the option.
            wins = gains = 0.0
            for option in range(options - 1, -1, -1):
                if option < affordable:
                    given[option] = gains + (1 - wins) * outcomes[option]
                    unseen[option] += rules.chances[kind] * given[option]
                price = rules.prices[option - 1]
                for duration in range(1, rules.longest + 1):
                    if option == 0 or not is_valid(
                        price, duration, rules.budget - spent, 0, rules.reserve
                    ):
                        break
                    chance = chances[row, kind, (option - 1) * rules.longest + duration]
                    after = values[(round_ + duration) % layers, spent + price * duration, paid]
                    served = duration >= rules.durations[kind]
                    wins += chance
                    gains += chance * (served * rules.worths[kind] + after)
            if rules.leak > 0:
                best = int(given[:affordable].argmin())
                seen += rules.chances[kind] * given[best]
                choices[state, 1 + kind] = max(0, best - 1) * rules.longest + lengths[best]
        best = int(unseen[:affordable].argmin())
        choices[state, 0] = max(0, best - 1) * rules.longest + lengths[best]
        values[round_ % layers, spent, paid] = rules.leak * seen + (1 - rules.leak) * unseen[best]
