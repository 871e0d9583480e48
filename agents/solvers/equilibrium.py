"""Each of two bidders' exact best reply for her own utility, in a market with one item.

While the item is booked no bid matters, so a state is the round and what each has spent. Demands
are drawn anew in each round and the other's policy has no memory, so the history tells a bidder
nothing more than her *view* does: her kind of demand and, in the second seat, what has leaked. One
backward induction gives her utility under her own policy and under the best on the price grid.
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
    """A bidder's expected utility in an episode: with her own policy, and with `policy`."""

    utility: float
    best_utility: float
    policy: Policy


class _Seat(NamedTuple):
    """One bidder, as the kernel takes her. Money is in price units."""

    budget: int
    stride: int
    """How far a unit of her spending moves a state's number."""
    tie: float
    """Her chance of winning one."""
    chances: Floats
    """This and the next two are by view."""
    durations: Ints
    worths: Floats


class _Views:
    """Numbers a seat's views. The kinds of her own demand run fastest."""

    def __init__(self, game: StateSpace, seat: int) -> None:
        scenario, self._game, self._seat = game.scenario, game, seat
        self.kinds, self._open_rounds = DemandKinds(scenario, seat), OpenRounds(scenario, seat)
        self.leaks = np.ones(1)
        """The chance that nothing has leaked, and then that each of the first's kinds has."""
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
        """What she sees while the item is free, by (state, view)."""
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
    """Looks up her action."""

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
    """By seat, under the scenario's tie rule. Raises `UnavailableError` at once, with the cause."""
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
    """For each seat, the chances of the other's actions, by (state, what is known, action).

    The first does not see whether her demand has leaked, but knows what it would tell.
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
    """`values` is her utility to come, by (round modulo the layers, state, own policy or best).

    An invalid bid is a pass. Actions rise in price, and each price has a run of durations.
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
            # From the top price down: her chance of winning at each, and what losing leaves her.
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
