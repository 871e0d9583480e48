"""The compiled kernels that solve one round of the recurrence in `induction.py`.

That module defines the situation, node, payer, move and memory. Values are the victim's future
utility, by (memory, situation, node, budget). Budget index 0 is her opening budget, and a higher
index means fewer credits. Every inner loop runs over that last axis, so that it is vectorised.

A *view* is one kind of the victim's demand. With neither a leak nor bursts the rivals never learn a
demand, and there is a single view that averages over the kinds.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pseudomarket_env.agents.solvers.rival_moves import Moves
from pseudomarket_env.arrays import Flags, Floats, Ints
from pseudomarket_env.market.compiling import compiled


class Grid(NamedTuple):
    """The solved budgets of both sides, and where each payment leads among them."""

    sizes: Ints
    """By payer, its number of budgets. A node's index is a mixed-radix number with these bases."""
    landings: Ints
    """By (payer, budget, cost), the budget at or below what is left, or -1 if it cannot pay."""
    weights: Floats
    """By (payer, budget, cost), the interpolation weight of the next budget above the landing."""
    asks: Ints
    """By node, the index of the total of the rivals' credits at which the victim is queried."""
    shifts: Floats
    """By (price level, duration), how many budget indices a win costs the victim."""
    durations: Ints


class Beliefs(NamedTuple):
    """What the rivals may believe about the victim's demand when they choose a move.

    A belief says that the demand is `kinds[belief]` with probability `certainties[belief]`, and is
    otherwise a fresh draw. Belief 0 knows nothing. Under bursts, belief `1 + kind` was told that
    kind in the last round, and each lower level of certainty adds another run of kinds. With a
    leak, a last run is certain of each kind.
    """

    kinds: Ints
    certainties: Floats
    chances: Floats
    """By view, its probability in a fresh draw."""
    memories: int
    """How many of the first beliefs can be carried into a round, and so are part of the state."""
    leak: float
    stays: Floats
    """By memory, the probability that a round which tells nothing keeps its level of certainty.

    Empty if the demand is told after every round.
    """


class Odds(NamedTuple):
    """The probabilities of the victim's valid bids.

    The first axis, *observed*, numbers the pairs (total of the rivals' credits, free items).
    """

    bids: Floats
    """By (observed, view, bid, budget), the probability of that bid."""
    made: Flags
    """By (observed, view, bid), whether that probability is above 0 at any budget."""
    wins: Floats
    """By (observed, view, price level, budget), the probability of bidding that level or more."""
    gains: Floats
    """By the same axes, the expected gain in this round from those bids, if they all win."""


@compiled
def arrange(
    chances: Floats, weights: Floats, gains: Floats, least_budgets: Ints, budgets: Ints, odds: Odds
) -> None:
    """Fill `odds` from the victim's action probabilities, leaving out the invalid bids.

    `chances` is by (observed, budget, kind, action), and `weights` gives each kind's weight in its
    view. `gains` is by (kind, duration), `least_budgets` by (price level, duration), and `budgets`
    gives the credits at each budget index.
    """
    bids, made, wins, gained = odds.bids, odds.made, odds.wins, odds.gains
    levels, lengths = least_budgets.shape
    for observed in range(len(chances)):
        for budget in range(len(budgets)):
            for kind in range(len(weights)):
                view, won, worth = kind % bids.shape[1], 0.0, 0.0
                for level in range(levels - 1, -1, -1):
                    for length in range(lengths):
                        bid = level * lengths + length
                        chance = chances[observed, budget, kind, 1 + bid]
                        if chance > 0 and least_budgets[level, length] <= budgets[budget]:
                            chance *= weights[kind]
                            bids[observed, view, bid, budget] += chance
                            made[observed, view, bid] = True
                            won += chance
                            worth += chance * gains[kind, length]
                    wins[observed, view, level, budget] += won
                    gained[observed, view, level, budget] += worth


@compiled
def solve_nodes(
    moves: Moves,
    grid: Grid,
    beliefs: Beliefs,
    odds: Odds,
    nodes: Ints,
    first_ask: int,
    later: Floats,
    now: Floats,
    choices: NDArray[Any],
) -> None:
    """Solve one round at `nodes`, writing `now` and `choices` from the next round's values `later`.

    `later` and `now` are by (memory, situation, node, budget), and `choices` is by (decision, node,
    belief, budget). `odds` covers the entries of `Grid.asks` from `first_ask` on.
    """
    situations, openings, decisions = moves.situations, moves.openings, moves.decisions
    move_starts, needs, losses = moves.move_starts, moves.needs, moves.losses
    win_starts, wins, win_chances = moves.win_starts, moves.wins, moves.win_chances
    outcomes, victim_holds, wins_from = moves.outcomes, moves.victim_holds, odds.wins
    kinds, certainties, chances = beliefs.kinds, beliefs.certainties, beliefs.chances
    budgets, bursty, leak = later.shape[3], beliefs.memories > 1, beliefs.leak
    targets, weights = np.empty(len(outcomes), np.int64), np.empty(len(outcomes))
    most_slots = np.diff(moves.slot_starts).max()
    if_won = np.empty((most_slots, len(chances), wins_from.shape[2], budgets))
    scratch = np.empty((len(grid.durations) + 1, 2 * budgets + 1))
    # `given` is Q(k, a) of the move at hand by (view, budget), and `mean` averages it over views.
    # `least` and `best` are the lowest value so far and its move, by (belief, budget).
    given, mean = np.empty((len(chances), budgets)), np.empty(budgets)
    least, best = np.empty((len(kinds), budgets)), np.empty((len(kinds), budgets), np.int64)
    lost, untold = np.empty((len(later), budgets)), np.zeros((len(kinds), budgets))

    for node in nodes:
        _land(outcomes, grid, node, targets, weights)
        for situation in range(len(openings)):
            can_win, hold = openings[situation] >= 0, max(victim_holds[situation] - 1, 0)
            observed = (grid.asks[node] - first_ask) * len(moves.frees) + openings[situation]
            if can_win:
                _winning(
                    moves, grid, odds, situation, observed, targets, weights, later, scratch, if_won
                )
            # If the victim cannot win, her demand matters only as a sign of her later ones.
            informed = len(kinds) > 1 and (can_win or bursty)
            views, held = (len(chances), len(kinds)) if informed else (1, 1)
            first = move_starts[situation]
            for move in range(first, move_starts[situation + 1]):
                target, weight = targets[losses[move]], weights[losses[move]]
                # The rivals cannot pay for this move.
                if target < 0:
                    continue
                after, above = situations[outcomes[losses[move], 0], hold], target + (weight > 0)
                for view in range(views):
                    memory = (1 + view) * bursty
                    for b in range(budgets):
                        low = later[memory, after, target, b]
                        given[view, b] = low + weight * (later[memory, after, above, b] - low)
                    if can_win:
                        need = needs[move]
                        for b in range(budgets):
                            given[view, b] *= 1 - wins_from[observed, view, need, b]
                        for win in range(win_starts[move], win_starts[move + 1]):
                            slot, chance = wins[win], win_chances[win]
                            for b in range(budgets):
                                given[view, b] += chance * if_won[slot, view, need, b]
                    share = chances[view] if informed else 1.0
                    for b in range(budgets):
                        mean[b] = (mean[b] if view else 0.0) + share * given[view, b]
                if len(beliefs.stays):
                    for memory in range(len(later)):
                        for b in range(budgets):
                            low = later[memory, after, target, b]
                            lost[memory, b] = low + weight * (later[memory, after, above, b] - low)
                    beating = wins_from[observed * can_win, :, needs[move]]
                    _if_untold(beliefs, lost, beating, can_win, untold)
                for belief in range(held):
                    kind, certainty = kinds[belief], certainties[belief]
                    for b in range(budgets):
                        value = mean[b] + certainty * (given[kind, b] - mean[b]) + untold[belief, b]
                        better = move == first or value < least[belief, b]
                        least[belief, b] = value if better else least[belief, b]
                        best[belief, b] = move - first if better else best[belief, b]

            for belief in range(len(kinds) * (decisions[situation] >= 0)):
                for b in range(budgets):
                    choices[decisions[situation], node, belief, b] = best[belief * informed, b]
            # The beliefs from `certain` on are those after a leak. Mix them in with that
            # probability.
            certain, leaking = len(kinds) - len(chances), informed and leak > 0
            if leaking:
                mean[:] = 0.0
                for view in range(views):
                    for b in range(budgets):
                        mean[b] += chances[view] * least[certain + view, b]
            for memory in range(len(now)):
                kind, certainty = kinds[memory], certainties[memory]
                for b in range(budgets):
                    value = least[memory, b]
                    if leaking:
                        seen = mean[b] + certainty * (least[certain + kind, b] - mean[b])
                        value += leak * (seen - value)
                    now[memory, situation, node, b] = value


@compiled
def _if_untold(
    beliefs: Beliefs, after_loss: Floats, beating: Floats, can_win: bool, out: Floats
) -> None:
    """Write the recurrence's correction for the victim's losses that tell the rivals nothing.

    `after_loss` is the victim's future utility after a loss, by (memory, budget). `beating` is her
    probability of beating the move, by (view, budget). `out` is by (belief, budget).
    """
    views, budgets = len(beliefs.chances), out.shape[1]
    silent, mean = np.ones(budgets), np.zeros(budgets)
    for view in range(views):
        for b in range(budgets):
            silent[b] = min(silent[b], 1 - beating[view, b] * can_win)
            mean[b] += beliefs.chances[view] * after_loss[1 + view, b]
    for memory in range(beliefs.memories):
        kind, certainty = beliefs.kinds[memory], beliefs.certainties[memory]
        stay, below = beliefs.stays[memory], (memory + views) * (memory + views < beliefs.memories)
        for b in range(budgets):
            faded = stay * after_loss[memory, b] + (1 - stay) * after_loss[below, b]
            told = mean[b] + certainty * (after_loss[1 + kind, b] - mean[b])
            out[memory, b] = silent[b] * (faded - told)


@compiled
def _land(outcomes: Ints, grid: Grid, node: int, targets: Ints, weights: Floats) -> None:
    """Write where the payments of each outcome lead from `node`.

    `targets` gets the node that is reached, or a negative number if some payer cannot pay.
    `weights` gets the interpolation weight of the next node above it. Both are by outcome.
    """
    landings, fractions, stride = grid.landings, grid.weights, 1
    targets[:], weights[:] = 0, 0.0
    for payer in range(len(grid.sizes) - 1, -1, -1):
        amount = node // stride % grid.sizes[payer]
        for outcome in range(len(outcomes)):
            landing = landings[payer, amount, outcomes[outcome, 1 + payer]]
            targets[outcome] += landing * stride if landing >= 0 else -len(grid.asks)
            weights[outcome] += fractions[payer, amount, outcomes[outcome, 1 + payer]]
        stride *= grid.sizes[payer]


@compiled
def _winning(
    moves: Moves,
    grid: Grid,
    odds: Odds,
    situation: int,
    observed: int,
    targets: Ints,
    weights: Floats,
    later: Floats,
    scratch: Floats,
    out: Floats,
) -> None:
    """Write the sum over winning bids in Q(k, a), by (slot, view, price level, budget).

    Each entry sums probability x (gain + future utility) over the victim's bids at that level or
    above. Many moves share a slot (see `Moves.slots`), so the sums are computed once for all of
    them. `scratch` has a row of future utilities for each duration, and a last row for the running
    sum.
    """
    slots, outcomes, situations = moves.slots, moves.outcomes, moves.situations
    bids, made, gains, shifts, durations = (
        odds.bids,
        odds.made,
        odds.gains,
        grid.shifts,
        grid.durations,
    )
    budgets, first, (levels, lengths) = later.shape[3], moves.slot_starts[situation], shifts.shape
    for slot in range(moves.slot_starts[situation + 1] - first):
        outcome, lowest = slots[first + slot, 0], slots[first + slot, 1]
        target, weight = targets[outcome], weights[outcome]
        for view in range(out.shape[1] * (target >= 0)):
            memory, above = (1 + view) * (len(later) > 1), target + (weight > 0)
            for length in range(lengths):
                after = situations[outcomes[outcome, 0], durations[length] - 1]
                for b in range(budgets):
                    low = later[memory, after, target, b]
                    scratch[length, b] = low + weight * (later[memory, after, above, b] - low)
                # On a coarse grid a valid bid may land past the last budget, so repeat its value.
                for b in range(budgets, 2 * budgets + 1):
                    scratch[length, b] = scratch[length, budgets - 1]
            for b in range(budgets):
                scratch[lengths, b], out[slot, view, levels, b] = 0.0, 0.0
            for level in range(levels - 1, lowest - 1, -1):
                for length in range(lengths):
                    bid = level * lengths + length
                    if made[observed, view, bid]:
                        exact = min(shifts[level, length], budgets)
                        # An unsigned index spares Numba its check for negative ones.
                        shift, part = np.uint64(exact), exact % 1
                        for b in range(budgets):
                            low = scratch[length, shift + np.uint64(b)]
                            high = scratch[length, shift + np.uint64(b + 1)]
                            scratch[lengths, b] += bids[observed, view, bid, b] * (
                                low + part * (high - low)
                            )
                for b in range(budgets):
                    out[slot, view, level, b] = (
                        scratch[lengths, b] + gains[observed, view, level, b]
                    )
