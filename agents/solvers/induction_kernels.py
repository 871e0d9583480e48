"""One round of the rivals' induction, compiled. Inner loops run over the victim's budgets.

Values are her utility to come, by (memory, situation, node, budget). Budget 0 is her endowment. A
*view* is one kind of her demand, or all of them on average where the rivals never learn any.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pseudomarket_env.agents.solvers.rival_moves import Moves
from pseudomarket_env.arrays import Flags, Floats, Ints
from pseudomarket_env.market.compiling import compiled


class Grid(NamedTuple):
    """Where a payment leads."""

    sizes: Ints
    """How many amounts each payer has. These are the digits of a node."""
    landings: Ints
    """By (payer, amount, cost): the amount at or below what is left, or -1 if it cannot be paid."""
    weights: Floats
    """The same, giving how far it is from there to the next amount."""
    asks: Ints
    """By node: the number of what the rivals have together."""
    shifts: Floats
    """By (level, duration): how many budgets down the victim's win takes her."""
    durations: Ints


class Beliefs(NamedTuple):
    """Each is that her demand is of one kind with some certainty, and otherwise a fresh draw.

    Belief 0 knows nothing. Under bursts, belief and memory `1 + kind` were told her last demand,
    and a run of less certain ones follows for each further level. With a leak, the last beliefs are
    certain of each kind.
    """

    kinds: Ints
    certainties: Floats
    chances: Floats
    """By view."""
    memories: int
    leak: float
    stays: Floats
    """By memory: the chance that a round which tells nothing keeps it. Empty if all rounds tell."""


class Odds(NamedTuple):
    """The victim's valid bids, by (what she sees of the rivals and the free items, view, ...)."""

    bids: Floats
    """... bid, budget: its chance."""
    made: Flags
    """... bid: whether that is ever above 0."""
    wins: Floats
    """... level, budget: the chance that she bids that level or more."""
    gains: Floats
    """The same, times the utility of winning."""


@compiled
def arrange(
    chances: Floats, weights: Floats, gains: Floats, least_budgets: Ints, budgets: Ints, odds: Odds
) -> None:
    """Fill `odds` from her chances by (observed, budget, kind, action)."""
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
    """Fill in `now` and this round's `choices` at `nodes`, from the next round's values."""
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
            informed = len(kinds) > 1 and (can_win or bursty)
            views, held = (len(chances), len(kinds)) if informed else (1, 1)
            first = move_starts[situation]
            for move in range(first, move_starts[situation + 1]):
                target, weight = targets[losses[move]], weights[losses[move]]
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
    """By (belief, budget): what she gains because some of her losses tell the rivals nothing.

    `after_loss` is by (memory, budget). `beating` is by (view, budget), and is her chance to win.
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
    """The node that each outcome leads to, or a negative number, and the next node's weight."""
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
    """By (slot, view, level, budget): what her bids from that level up bring her, now and later."""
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
                # Between levels or at a pace, a valid bid may cost more than the last budget.
                for b in range(budgets, 2 * budgets + 1):
                    scratch[length, b] = scratch[length, budgets - 1]
            for b in range(budgets):
                scratch[lengths, b], out[slot, view, levels, b] = 0.0, 0.0
            for level in range(levels - 1, lowest - 1, -1):
                for length in range(lengths):
                    bid = level * lengths + length
                    if made[observed, view, bid]:
                        exact = min(shifts[level, length], budgets)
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
