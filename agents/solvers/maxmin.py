"""The policy with the best worst case, by backward induction with a zero-sum game in each state.

Whoever wins a round does so with the duration that suits her best, whatever the other bid. So each
side's options are a pass and the prices, and the victim, playing i against the rivals' j, gets

    payoff[kind, i, j] = victim_values[kind, i] if i > j, else rival_values[j].

She knows the kind. The rivals know it with chance `leak`, so they have a mix y for rounds in which
they see nothing and a mix y_kind for each kind. The rivals solve

    minimise  sum_kind chance x u_kind,   u_kind >= payoff[kind, i] . ((1 - leak) y + leak y_kind),

and her mixes are its duals. The values kept are what her stored, rounded mixes guarantee. The
game's value exceeds them by at most the sum over rounds of the widest gap to what theirs concede.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pseudomarket_env.agents.solvers.robust_bounds import UnavailableError
from pseudomarket_env.agents.solvers.simplex import maximise
from pseudomarket_env.agents.solvers.state_space import Rules, StateSpace, rivals_options
from pseudomarket_env.agents.solvers.table_policy import (
    MAX_ENTRIES,
    SolvedBidder,
    Table,
    table_shape,
)
from pseudomarket_env.arrays import Floats
from pseudomarket_env.defaults import DEFAULT_MAX_STATES
from pseudomarket_env.market.auction import is_valid
from pseudomarket_env.market.compiling import compiled
from pseudomarket_env.scenarios.model import Scenario

_FULL_WEIGHT = 2**16 - 1
# A state whose tableau has more cells than this counts as several.
_CELLS_PER_STATE = 1000


@dataclass(frozen=True)
class MaxMin:
    """A policy whose worst case is `lower`. No policy on the price grid has one above `upper`."""

    policy: SolvedBidder
    lower: float
    upper: float


def solvable_game(scenario: Scenario, max_states: int) -> StateSpace:
    """The scenario's states, or an `UnavailableError` that says why they cannot be solved."""
    game = StateSpace(scenario)
    game.check_solvable(max_states)
    rounds, states, kinds, options = table_shape(game)
    cells = kinds * options * (kinds + options * (1 + kinds * (scenario.leak > 0)))
    if (size := game.states * cells // _CELLS_PER_STATE) > max_states:
        raise UnavailableError(
            f"with this many prices and demands the game counts {size:,} states, and the limit is "
            f"{max_states:,} (raise max_states or price_step)"
        )
    if rounds * states * kinds * options > MAX_ENTRIES or scenario.max_duration > _FULL_WEIGHT:
        raise UnavailableError(f"the policy's table would have over {MAX_ENTRIES:,} entries")
    return game


def solve_maxmin(
    scenario: Scenario,
    max_states: int = DEFAULT_MAX_STATES,
    advance: Callable[[float], None] = lambda fraction: None,
) -> MaxMin:
    """The most robust policy for the first seat, when she loses ties."""
    game = solvable_game(scenario, max_states)
    weights, durations = np.zeros((2, *table_shape(game)), dtype=np.uint16)
    # The simplex method's tolerances are absolute, so utility is counted in her largest gains.
    scale = float(game.rules.worths.max()) or 1.0
    rules = game.rules._replace(worths=game.rules.worths / scale)
    values, slack = game.new_values(), 0.0
    for round_ in reversed(range(scenario.rounds)):
        slack += _solve_round(rules, round_, values, weights[round_], durations[round_])
        advance(1 - round_ / scenario.rounds)
    lower = values[0, 0, 0]
    return MaxMin(
        SolvedBidder(game, weights, durations),
        game.as_ratio(scale * lower),
        game.as_ratio(scale * (lower + slack)),
    )


@compiled
def _solve_round(
    rules: Rules, round_: int, values: Floats, weights: Table, durations: Table
) -> float:
    """Solve each state of a round, and return the widest gap between the two sides' bounds."""
    kinds, options = weights.shape[1:]
    views = 1 + kinds * (rules.leak > 0)
    victim_values, rival_values = np.empty((kinds, options)), np.empty(options)
    lengths = np.zeros(options, dtype=np.int64)
    most_rows, most_columns = kinds * options + views, kinds + views * options
    cells = np.empty((most_rows + 1) * (most_columns + 1))
    labels = np.empty(most_rows + most_columns, dtype=np.int64)
    solution, duals = np.empty(most_columns), np.empty(most_rows)
    widest = 0.0
    for state in range(len(weights)):
        spent, paid = divmod(state, values.shape[2])
        rival_count = rivals_options(rules, values, round_, spent, paid, rival_values, lengths)
        count = _victim_options(rules, values, round_, spent, paid, victim_values, durations[state])
        rows, columns = kinds * count + views, kinds + views * (rival_count - 1)
        tableau = cells[: (rows + 1) * (columns + 1)].reshape(rows + 1, columns + 1)
        _write_program(rules, victim_values[:, :count], rival_values[:rival_count], tableau)
        maximise(tableau, labels, solution, duals)

        for kind in range(kinds):
            total = duals[kind * count : (kind + 1) * count].sum()
            weights[state, kind, 0] = _FULL_WEIGHT
            for option in range(count if total > 0 else 0):
                share = duals[kind * count + option] / total
                weights[state, kind, option] = round(share * _FULL_WEIGHT)
        lower = _guaranteed(
            rules, victim_values[:, :count], rival_values[:rival_count], weights[state]
        )
        upper = _conceded(
            rules, victim_values[:, :count], rival_values[:rival_count], solution[kinds:columns]
        )
        values[round_ % len(values), spent, paid] = lower
        widest = max(widest, upper - lower)
    return widest


@compiled
def _victim_options(
    rules: Rules,
    values: Floats,
    round_: int,
    spent: int,
    paid: int,
    outcomes: Floats,
    lengths: Table,
) -> int:
    """As `rivals_options`, for her and by kind of demand."""
    layers, left = len(values), rules.budget - spent
    outcomes[:, 0] = values[(round_ + 1) % layers, spent, paid]
    for level, price in enumerate(rules.prices):
        if price > left:
            return level + 1
        outcomes[:, level + 1] = -np.inf
        for duration in range(1, rules.longest + 1):
            if not is_valid(price, duration, left, 0, rules.reserve):
                break
            after = values[(round_ + duration) % layers, spent + price * duration, paid]
            for kind in range(len(outcomes)):
                utility = after + (duration >= rules.durations[kind]) * rules.worths[kind]
                if utility > outcomes[kind, level + 1]:
                    outcomes[kind, level + 1], lengths[kind, level + 1] = utility, duration
    return len(rules.prices) + 1


@compiled
def _write_program(
    rules: Rules, victim_values: Floats, rival_values: Floats, tableau: Floats
) -> None:
    """The variables are (a ceiling - u) by kind, then each of their mixes without its pass."""
    kinds, count = victim_values.shape
    bids, ceiling = len(rival_values) - 1, max(victim_values.max(), rival_values.max()) + 1
    tableau[:] = 0.0
    for kind in range(kinds):
        tableau[-1, kind] = -rules.chances[kind]
        for option in range(count):
            row, unopposed = kind * count + option, victim_values[kind, option]
            tableau[row, kind], tableau[row, -1] = 1.0, ceiling - unopposed
            for bid in range(max(option - 1, 0), bids):
                change = rival_values[bid + 1] - unopposed
                tableau[row, kinds + bid] = (1 - rules.leak) * change
                if rules.leak > 0:
                    tableau[row, kinds + (1 + kind) * bids + bid] = rules.leak * change
    for view in range(len(tableau) - 1 - kinds * count):
        tableau[kinds * count + view, kinds + view * bids : kinds + (view + 1) * bids] = 1.0
        tableau[kinds * count + view, -1] = 1.0


@compiled
def _guaranteed(rules: Rules, victim_values: Floats, rival_values: Floats, weights: Table) -> float:
    """What her mixes get against the rivals' best reply."""
    unseen, seen = np.zeros(len(rival_values)), 0.0
    for kind in range(len(victim_values)):
        total, least = float(weights[kind].sum()), np.inf
        wins = gains = 0.0
        for option in range(max(victim_values.shape[1], len(rival_values)) - 1, -1, -1):
            if option < len(rival_values):
                given = gains + (1 - wins) * rival_values[option]
                unseen[option] += rules.chances[kind] * given
                least = min(least, given)
            if option < victim_values.shape[1]:
                wins += weights[kind, option] / total
                gains += weights[kind, option] / total * victim_values[kind, option]
        seen += rules.chances[kind] * least
    return float(rules.leak * seen + (1 - rules.leak) * unseen.min())


@compiled
def _conceded(rules: Rules, victim_values: Floats, rival_values: Floats, mixes: Floats) -> float:
    """What her best reply gets against the rivals' mixes."""
    bids, conceded = len(rival_values) - 1, 0.0
    for kind in range(len(victim_values)):
        unseen = mixes[:bids]
        seen = mixes[(1 + kind) * bids : (2 + kind) * bids] if rules.leak > 0 else unseen
        unseen_weight = (1 - rules.leak) / max(unseen.sum(), 1.0)
        seen_weight = rules.leak / max(seen.sum(), 1.0)
        losses = rest = 0.0
        most = -np.inf
        for option in range(max(victim_values.shape[1], len(rival_values)) - 1, -1, -1):
            if 0 < option <= bids:
                chance = unseen_weight * unseen[option - 1] + seen_weight * seen[option - 1]
                losses += chance
                rest += chance * rival_values[option]
            if option < victim_values.shape[1]:
                most = max(most, rest + (1 - losses) * victim_values[kind, option])
        conceded += rules.chances[kind] * most
    return conceded
