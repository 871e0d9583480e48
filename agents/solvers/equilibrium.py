"""Each of two bidders' exact best reply for her own utility, in a market with one item.

**State.** The round t, and what the bidder and her opponent have spent, x and y. While the item is
booked no bid matters, so only rounds with a free item are states. In each, the bidder also has a
*view* v: her kind of demand and, in the second seat, the first bidder's demand if it has leaked.

**Recurrence.** For a value function W, which is 0 after the last round, a bid a at price p for d
rounds is worth::

    Q_W(v, a) = P(a wins | v) * (gain(v, d) + W(t + d, x + p d, y))
                + sum over the opponent's bids (p', d') of
                      P(that bid is made and beats a | v) * W(t + d', x, y + p' d')

The gain is the worth of the bidder's demand if d covers it, and otherwise 0. Equal prices follow
the scenario's tie rule. A pass loses to every valid bid, and leads to W(t + 1, x, y) if the
opponent passes too. One backward pass computes her utility under her own policy pi and under a best
reply::

    Own(t, x, y)  = sum_v P(v) sum_a pi(a | v) Q_Own(v, a)
    Best(t, x, y) = sum_v P(v) max_a Q_Best(v, a)

**Why it is exact.** Demands are drawn anew in each round and the opponent's policy has no memory,
so the history adds nothing to the state and the view. The bidder therefore faces a Markov decision
process, and `Best` is its optimal value over all bids on the price grid.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pseudomarket_env.agents.demand_kinds import DemandKinds
from pseudomarket_env.agents.solvers.first_price import check_first_price, is_valid
from pseudomarket_env.agents.solvers.robust.bounds import check_drawn
from pseudomarket_env.agents.solvers.state_space import StateSpace
from pseudomarket_env.agents.solvers.victim_bids import StatedBids
from pseudomarket_env.agents.solvers.work import Work
from pseudomarket_env.arrays import Floats, Ints, Observations
from pseudomarket_env.errors import UnavailableError
from pseudomarket_env.market.compiling import compiled
from pseudomarket_env.market.observations import NO_LEAK, OpenRounds, SeatField
from pseudomarket_env.market.threads import map_on_cores
from pseudomarket_env.policy import Bids, Policy
from pseudomarket_env.scenarios.model import Scenario

_BLOCK_CHANCES = 2**19
_OWN, _BEST = range(2)


class Reply(NamedTuple):
    """One bidder's best reply to the other's policy.

    Attributes:
        utility: The bidder's expected utility in an episode with her own policy.
        best_utility: The same with the best reply.
        policy: The best reply.
    """

    utility: float
    best_utility: float
    policy: Policy


class _Seat(NamedTuple):
    """One bidder's data, in the form that the kernel takes. Money is in price units."""

    budget: int
    stride: int
    """How much the index of a state grows when this bidder spends one unit."""
    tie: float
    """The probability that this bidder wins a tie."""
    chances: Floats
    """By view, its probability. `durations` and `worths` are those of the view's demand."""
    durations: Ints
    worths: Floats


class _Views:
    """Numbers a seat's views, as (what has leaked) * (number of own kinds) + (own kind)."""

    def __init__(self, game: StateSpace, seat: int) -> None:
        scenario, self._game, self._seat = game.scenario, game, seat
        self.kinds, self._open_rounds = DemandKinds(scenario, seat), OpenRounds(scenario, seat)
        self.leaks = np.ones(1)
        """The probability that nothing leaks, then that each of the first bidder's kinds does."""
        if seat and scenario.leak:
            self.leaks = np.append(1 - scenario.leak, scenario.leak * game.kinds.probabilities)

    def __len__(self) -> int:
        return len(self.leaks) * len(self.kinds)

    def for_kernel(self) -> _Seat:
        game, seat, kinds = self._game, self._seat, self.kinds
        return _Seat(
            budget=game.shape[seat] - 1,
            stride=1 if seat else game.shape[1],
            tie=0.5 if game.scenario.ties == "random" else float(seat),
            chances=np.outer(self.leaks, kinds.probabilities).ravel(),
            durations=np.tile(kinds.durations, len(self.leaks)),
            worths=np.tile(kinds.worths, len(self.leaks)),
        )

    def observations(self, round_: int, states: Ints) -> Observations:
        """Return the bidder's observations with the item free, a row for each (state, view)."""
        game, seat = self._game, self._seat
        spent = np.divmod(states, game.shape[1])
        own, others = (game.endowments[side] - spent[side] * game.unit for side in (seat, 1 - seat))
        leaks = np.append(NO_LEAK, game.kinds.rows)[: len(self.leaks)].repeat(len(self.kinds))
        demands = np.tile(self.kinds.rows, len(self.leaks))
        return self._open_rounds.observe(round_, own, others, 1, demands, leaks)

    def locate(self, observations: Observations) -> tuple[Ints, Ints, Ints]:
        """The round, the state and the view of each row."""
        budgets = [SeatField.BUDGET, SeatField.RIVALS_BUDGET]
        fields = [SeatField.ROUNDS_LEFT, budgets[self._seat], budgets[1 - self._seat]]
        kinds = self._game.kinds.of(observations, SeatField.LEAKED_VALUE)
        leak = (1 + kinds) * (observations[:, SeatField.LEAKED] > 0)
        view = leak * len(self.kinds) + self.kinds.of(observations)
        return *self._game.locate(*observations[:, fields].T.astype(np.float64)), view


class _ReplyTable:
    """The best reply as a policy. `choices` holds its action by (round, state, view)."""

    def __init__(self, game: StateSpace, views: _Views) -> None:
        self._actions, self._views = game.actions, views
        shape = (game.scenario.rounds, game.per_round, len(views))
        self.choices = np.zeros(shape, np.min_scalar_type(len(game.actions)))

    def bid(self, observations: Observations, rng: np.random.Generator) -> Bids:
        free = observations[:, SeatField.FREE_ITEMS] > 0
        return self._actions.bids(self.choices[self._views.locate(observations)] * free)


def best_replies(
    scenario: Scenario,
    policies: Sequence[Policy],
    max_states: int,
    advance: Callable[[float], None] = lambda fraction: None,
) -> list[Reply]:
    """Return each seat's best reply to the other's policy, under the scenario's tie rule.

    Raises:
        UnavailableError: If the market or a policy allows no exact reply, or the game is too large.
    """
    game = _solvable_game(scenario)
    views, actions = [_Views(game, seat) for seat in range(2)], game.actions
    per_state = sum(map(len, views))
    memory = game.per_round * (2 * scenario.rounds * per_state + 32 * scenario.max_duration)
    Work(game.states, per_state * len(actions), memory=memory).require(max_states)
    stated = [_stated(scenario, policy, seat) for seat, policy in enumerate(policies)]
    seats, tables = [each.for_kernel() for each in views], [_ReplyTable(game, v) for v in views]
    values = np.zeros((2, scenario.max_duration + 1, game.per_round, 2))
    kernel = partial(
        _solve_states, actions.prices // game.unit, actions.durations, game.rules.reserve
    )

    def solve(round_: int, states: Ints) -> None:
        rng = np.random.default_rng(0)
        own = [
            bids.chances(each.observations(round_, states), rng).reshape(len(states), len(each), -1)
            for bids, each in zip(stated, views, strict=True)
        ]
        for seat, others in enumerate(_faced(scenario, views, *own)):
            sides = (seats[seat], seats[1 - seat], own[seat], others)
            kernel(*sides, round_, states, values[seat], tables[seat].choices[round_])

    count = -(-game.per_round * per_state * len(actions) // _BLOCK_CHANCES)
    blocks = np.array_split(np.arange(game.per_round), min(count, game.per_round))
    for round_ in reversed(range(scenario.rounds)):
        map_on_cores(partial(solve, round_), blocks, all(bids.thread_safe for bids in stated))
        advance(1 - round_ / scenario.rounds)
    for seat, bids in enumerate(stated):
        with _in_seat(scenario, seat):
            bids.check_audit()
    starts = values[:, 0, 0].tolist()
    return [Reply(own, best, table) for (own, best), table in zip(starts, tables, strict=True)]


def _solvable_game(scenario: Scenario) -> StateSpace:
    check_first_price(scenario)
    if len(scenario.seats) != 2 or scenario.items != 1:
        raise UnavailableError("it is computed for two bidders and one item")
    check_drawn(scenario)
    if any(seat.bidder.persistence for seat in scenario.seats):
        raise UnavailableError("with bursty demand, a best reply depends on the whole history")
    return StateSpace(scenario)


@contextmanager
def _in_seat(scenario: Scenario, seat: int) -> Iterator[None]:
    """Prefix the reason of any `UnavailableError` from the block with the seat that it concerns."""
    try:
        yield
    except UnavailableError as reason:
        raise UnavailableError(f"in seat {scenario.numbers[seat]}, {reason}") from None


def _stated(scenario: Scenario, policy: Policy, seat: int) -> StatedBids:
    with _in_seat(scenario, seat):
        (bids := StatedBids(scenario, policy, seat)).check_honest()
    return bids


def _faced(
    scenario: Scenario, views: list[_Views], first: Floats, second: Floats
) -> tuple[Floats, Floats]:
    """Return, for each seat, the opponent's action probabilities by (state, what is known, action).

    `first` and `second` are the seats' own probabilities by (state, view, action). With a leak, the
    first bidder knows her own kind, which the second has seen with probability `leak`. The second
    knows either nothing (index 0) or the first's kind. Without a leak, that axis has length 1.
    """
    by_leak = second.reshape(len(second), len(views[1].leaks), len(views[1].kinds), -1)
    by_leak = np.einsum("slka,k->sla", by_leak, views[1].kinds.probabilities)
    unknown = np.einsum("ska,k->sa", first, views[0].kinds.probabilities)[:, None]
    if not scenario.leak:
        return np.ascontiguousarray(by_leak), np.ascontiguousarray(unknown)
    mixed = (1 - scenario.leak) * by_leak[:, :1] + scenario.leak * by_leak[:, 1:]
    return np.ascontiguousarray(mixed), np.concatenate([unknown, first], axis=1)


@compiled
def _solve_states(
    prices: Ints,
    durations: Ints,
    reserve: int,
    seat: _Seat,
    other: _Seat,
    own: Floats,
    others: Floats,
    round_: int,
    states: Ints,
    values: Floats,
    choices: NDArray[np.unsignedinteger],
) -> None:
    """Solve one bidder's values and best actions in `states`, for one round.

    Args:
        prices: By action. Action 0 is the pass, and then each price has a run of durations.
        durations: By action.
        reserve: The reserve, in price units like all money here.
        seat: The bidder who replies.
        other: Her opponent.
        own: Her action probabilities, by (place in `states`, view, action).
        others: The opponent's, by (place in `states`, what is known, action), from `_faced`.
        `round_`: The round to solve.
        states: The indices of the states to solve.
        values: Her future utility, by (layer, state, `_OWN` or `_BEST`). This round's is written.
        choices: Output. Her best action, by (state, view).
    """
    layers, count = len(values), len(prices)
    longest, views_each = layers - 1, own.shape[1] // others.shape[1]
    wins, loses, after = np.empty(count), np.empty((count, 2)), np.empty((count, 2))
    valid, level_loss, higher_loss = np.zeros(count, np.bool_), np.empty(2), np.empty(2)
    for row, state in enumerate(states):
        left = seat.budget - state // seat.stride % (seat.budget + 1)
        others_left = other.budget - state // other.stride % (other.budget + 1)
        for action in range(1, count):
            price, duration = prices[action], durations[action]
            valid[action] = is_valid(price, duration, left, reserve)
            if valid[action]:
                layer, reached = (
                    (round_ + duration) % layers,
                    state + price * duration * seat.stride,
                )
                for way in range(2):
                    after[action, way] = values[layer, reached, way]
        own_total = best_total = 0.0
        for known in range(others.shape[1]):
            # Sweep from the top price down. `higher` is the probability of a higher opposing bid,
            # and `level` that of an equal one. The two `_loss` arrays hold the bidder's future
            # utility after losing to such bids, weighted by their probabilities.
            higher, higher_loss[_OWN], higher_loss[_BEST] = 0.0, 0.0, 0.0
            for start in range(count - longest, 0, -longest):
                level, level_loss[_OWN], level_loss[_BEST] = 0.0, 0.0, 0.0
                for action in range(start, start + longest):
                    price, duration = prices[action], durations[action]
                    chance = others[row, known, action]
                    if chance > 0 and is_valid(price, duration, others_left, reserve):
                        layer = (round_ + duration) % layers
                        reached = state + price * duration * other.stride
                        level += chance
                        for way in range(2):
                            level_loss[way] += chance * values[layer, reached, way]
                for action in range(start, start + longest):
                    wins[action] = 1 - higher - (1 - seat.tie) * level
                    for way in range(2):
                        loses[action, way] = higher_loss[way] + (1 - seat.tie) * level_loss[way]
                higher += level
                for way in range(2):
                    higher_loss[way] += level_loss[way]
            unsold = values[(round_ + 1) % layers, state]
            own_pass = higher_loss[_OWN] + (1 - higher) * unsold[_OWN]
            best_pass = higher_loss[_BEST] + (1 - higher) * unsold[_BEST]
            for view in range(known * views_each, (known + 1) * views_each):
                # Both start from the pass, so that the probability of an invalid bid goes to it.
                mean, best = own_pass, best_pass
                for action in range(1, count):
                    if valid[action]:
                        gain = seat.worths[view] * (durations[action] >= seat.durations[view])
                        usual = wins[action] * (gain + after[action, _OWN]) + loses[action, _OWN]
                        ideal = wins[action] * (gain + after[action, _BEST]) + loses[action, _BEST]
                        mean += own[row, view, action] * (usual - own_pass)
                        if ideal > best:
                            best, choices[state, view] = ideal, action
                own_total += seat.chances[view] * mean
                best_total += seat.chances[view] * best
        values[round_ % layers, state, _OWN] = own_total
        values[round_ % layers, state, _BEST] = best_total
