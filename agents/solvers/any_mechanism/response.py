"""The rival's exact best response under any mechanism, to a victim who states her probabilities.

**State.** The round t and the levels x and y of the two accounts, as in `game.py`, which also
defines payoff[k, i, j] from the values of later rounds.

**Recurrence.** The victim has a demand of kind k with probability q(k), and then bids i with
probability pi(i | k). An invalid bid counts as a pass. The rival picks his bid j, and has seen k
with probability `leak`::

    Q(k, j)    = sum_i pi(i | k) payoff[k, i, j]
    V(t, x, y) = (1 - leak) * min_j sum_k q(k) Q(k, j)  +  leak * sum_k q(k) min_j Q(k, j)

**Why it is exact.** Against a fixed policy without memory, the rival faces a Markov decision
process, in which he gains nothing by randomising or by remembering. So V at the opening state is
the victim's worst case over all attacks on the price grid.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from pseudomarket_env.agents.solvers.any_mechanism.accounts import level_of
from pseudomarket_env.agents.solvers.any_mechanism.game import (
    Stage,
    TwoBidderGame,
    fill_payoffs,
    new_payoffs,
)
from pseudomarket_env.agents.solvers.victim_bids import StatedBids
from pseudomarket_env.agents.solvers.work import Work
from pseudomarket_env.arrays import Floats, Ints, Observations
from pseudomarket_env.envs.attack_fields import AttackField
from pseudomarket_env.market.compiling import compiled
from pseudomarket_env.market.observations import OpenRounds
from pseudomarket_env.market.threads import map_on_cores
from pseudomarket_env.policy import Bids
from pseudomarket_env.scenarios.model import Scenario

_BLOCK_CHANCES = 2**18
_EQUAL = 1e-12
"""Among bids that differ by less, the rival takes the first, which is the pass or the cheapest."""


class ResponseTable:
    """The best response as an attacker, which looks up the rival's bid in a table."""

    def __init__(self, game: TwoBidderGame) -> None:
        self._game = game
        shape = (game.scenario.rounds, game.per_round, _views(game))
        self.choices = np.zeros(shape, np.min_scalar_type(len(game.bids)))
        """By (round, state, view). View 0 sees nothing, and view 1 + kind a leaked demand."""

    def __deepcopy__(self, memo: object) -> Self:
        """The table is large, and never changes."""
        return self

    def fits(self, scenario: Scenario) -> bool:
        """Return whether it was solved for that market."""
        return scenario.is_same_market(self._game.scenario)

    def bid(self, observations: Observations, rng: np.random.Generator) -> Bids:
        game, rounds = self._game, self._game.scenario.rounds
        fields = [AttackField.ROUNDS_LEFT, AttackField.VICTIM_BUDGET, AttackField.BUDGET]
        time, hers, own = (observations[:, fields].T.astype(np.float64) + 1) / 2
        played = np.rint((1 - time) * rounds).astype(np.int64).clip(0, rounds - 1)
        states = level_of(game.levels[0], hers) * game.shape[1] + level_of(game.levels[1], own)
        leaked = (observations[:, AttackField.CERTAINTY] == 1) & (game.scenario.leak > 0)
        views = leaked * (1 + game.kinds.of(observations, AttackField.SEEN_VALUE))
        free = observations[:, AttackField.FREE_ITEMS] > 0
        return game.bids.bids(self.choices[played, states, views] * free)


def respond(
    scenario: Scenario,
    bids: StatedBids,
    max_states: int,
    advance: Callable[[float], None],
    alone: bool = False,
) -> tuple[float, ResponseTable]:
    """Return the victim's ratio against the best response, and that attack.

    With `alone`, the rivals can only pass, so the ratio is the victim's with idle rivals.
    """
    game = TwoBidderGame(scenario, _work, max_states, alone)
    bids.check_honest()
    table, open_rounds, actions = ResponseTable(game), OpenRounds(scenario, 0), game.actions
    # Where prices are ignored, an action counts as the one bid of its duration.
    every_price = len(game.bids) == len(actions)
    bids_of_actions = np.arange(len(actions)) if every_price else actions.durations
    parts = -(-game.per_round * len(game.kinds) * len(actions) // _BLOCK_CHANCES)
    blocks = np.array_split(np.arange(game.per_round), min(parts, game.per_round))

    def solve_block(stage: Stage, states: Ints) -> None:
        own, others = (
            game.levels[0][states // game.shape[1]],
            game.levels[1][states % game.shape[1]],
        )
        seen = open_rounds.observe(stage.round, own, others, scenario.items, game.kinds.rows)
        chances = bids.chances(seen, np.random.default_rng([stage.round, states[0]]))
        by_state = chances.reshape(len(states), len(game.kinds), -1)
        _respond(stage, states, by_state, bids_of_actions, table.choices[stage.round])

    def solve(stage: Stage) -> None:
        map_on_cores(partial(solve_block, stage), blocks, bids.thread_safe)

    ratio = game.induce(solve, advance)
    bids.check_audit()
    return ratio, table


def _views(game: TwoBidderGame) -> int:
    return 1 + len(game.kinds) * (game.scenario.leak > 0)


def _work(game: TwoBidderGame, per_round: int) -> Work:
    scenario, pairs = game.scenario, len(game.bids) * game.rivals_bids
    states = scenario.rounds * per_round
    return Work(
        states=states,
        chances=len(game.kinds) * len(game.actions),
        operations=states * pairs * (4 + len(game.kinds)),
        memory=2 * states * _views(game) + 9 * (scenario.max_duration + 1) * per_round,
    )


@compiled
def _respond(
    stage: Stage, states: Ints, chances: Floats, bids_of_actions: Ints, choices: NDArray[Any]
) -> None:
    """Solve `states` for one round, writing `stage.values` and the rival's `choices`.

    The victim's `chances` are by (place in `states`, kind, action), and `bids_of_actions` gives the
    bid that each action counts as. `choices` is by (state, view), as in `ResponseTable`.
    """
    payoffs, values, valid, gains = (
        new_payoffs(stage),
        stage.values,
        stage.victim.valid,
        stage.gains,
    )
    later, wins, rows, columns = payoffs
    # For one kind, `mix` is pi by bid and `given` is Q by column. `unseen` averages Q over kinds.
    mix, given, unseen = np.empty(len(rows)), np.empty(len(rows)), np.empty(len(rows))
    for place, state in enumerate(states):
        own, other = divmod(state, values.shape[2])
        height, width = fill_payoffs(stage, own, other, payoffs)
        unseen[:], seen = 0.0, 0.0
        for kind, chance in enumerate(stage.chances):
            mix[:], given[:] = 0.0, 0.0
            for action, bid in enumerate(bids_of_actions):
                # An invalid bid counts as a pass.
                mix[bid if valid[own, bid] else 0] += chances[place, kind, action]
            total = mix.sum()
            for row in range(height):
                weight, gain = mix[rows[row]] / total, gains[kind, rows[row]]
                if weight > 0:
                    for column in range(width):
                        given[column] += weight * (later[row, column] + wins[row, column] * gain)
            for column in range(width):
                unseen[column] += chance * given[column]
            if stage.leak > 0:
                best = _least(given, width)
                choices[state, 1 + kind] = columns[best]
                seen += chance * given[best]
        best = _least(unseen, width)
        choices[state, 0] = columns[best]
        value = stage.leak * seen + (1 - stage.leak) * unseen[best]
        values[stage.round % len(values), own, other] = value


@compiled
def _least(values: Floats, count: int) -> int:
    """Return the index of the lowest of the first `count` values, the earliest among near ties."""
    best = 0
    for place in range(1, count):
        if values[place] < values[best] - _EQUAL:
            best = place
    return best
