"""The two action modes, and the checks between a bid and the kernel."""

import operator
from typing import Any, Literal

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike, NDArray

from pseudomarket_env.arrays import Flags, Floats, Ints
from pseudomarket_env.errors import InputError, shown, suggestion
from pseudomarket_env.market.batch import Market
from pseudomarket_env.market.compiling import compiled, per_mechanism
from pseudomarket_env.market.rules import Seats, Terms, allows, standing
from pseudomarket_env.market.state import State
from pseudomarket_env.market.threads import run_on_cores
from pseudomarket_env.policy import Bids
from pseudomarket_env.scenarios.credits import MILLION, all_millionths, millionths
from pseudomarket_env.scenarios.model import Scenario

MAX_ACTIONS = 1_000_000
MAX_MASK_ENTRIES = 2**28
NO_MASKS = 'Continuous actions have no mask. Use actions="discrete".'

ActionMode = Literal["discrete", "continuous"]


def price_grid(scenario: Scenario, limit: int = MAX_ACTIONS) -> Ints:
    """Multiples of `price_step` up to `max_price`, and the reserve, in millionths."""
    count = int(scenario.max_price / scenario.price_step + 1e-9) + 1
    if count > limit:
        raise InputError(
            f"price_step: {scenario.price_step:g} makes {count:,} prices up to max_price "
            f"{scenario.max_price:g}, and the limit here is {limit:,}. Raise price_step."
        )
    steps = all_millionths(np.minimum(np.arange(count) * scenario.price_step, scenario.max_price))
    return np.union1d(steps, [millionths(scenario.reserve)])


def action_layout(scenario: Scenario) -> tuple[int, ...]:
    """Return what decides the meaning of a seat's actions: the prices and the longest booking."""
    step, reserve = millionths(scenario.price_step), millionths(scenario.reserve)
    off_the_steps = reserve if reserve % step else 0
    return step, millionths(scenario.max_price), off_the_steps, scenario.max_duration


def price_unit(grid: Ints) -> int:
    """The greatest amount that divides every price of `grid`, and so all spending on it."""
    return int(np.gcd.reduce(grid)) or 1


def distinct_prices(scenario: Scenario, prices: Ints) -> Flags:
    """Return which prices are worth trying: all, or only the reserve where prices are ignored."""
    distinct: Flags = (prices == millionths(scenario.reserve)) | scenario.mechanism.reads_prices
    return distinct


def round_cost(scenario: Scenario) -> int:
    """Return about what it costs to hold an item for a round, in millionths.

    It only scales features and training states. Where prices are ignored, it is one credit.
    """
    return millionths(scenario.reserve) if scenario.mechanism.reads_prices else MILLION


def kernel_bids(scenario: Scenario, prices: ArrayLike, durations: ArrayLike) -> tuple[Ints, Ints]:
    """Bids in credits and rounds, clipped to the scenario's bounds and rounded for the kernel."""
    prices = np.asarray(prices)
    exact = np.ascontiguousarray(prices, dtype=np.float64)
    if prices.dtype == np.float32:
        # Above 16 credits float32 is coarser than a millionth, and could miss the reserve.
        exact[prices == np.float32(scenario.reserve)] = scenario.reserve
    out = np.empty((2, len(exact)), dtype=np.int64)
    rounds = np.ascontiguousarray(durations, dtype=np.float64)
    if not _round_bids(exact, rounds, scenario.max_price, scenario.max_duration, out):
        raise InputError("A bid's price and duration must be finite, not NaN or infinite.")
    return out[0], out[1]


@compiled
def _round_bids(prices: Floats, durations: Floats, top: float, longest: int, out: Ints) -> bool:
    finite = True
    for row in range(len(prices)):
        finite &= np.isfinite(prices[row]) & np.isfinite(durations[row])
        out[0, row] = np.rint(min(max(prices[row], 0.0), top) * MILLION)
        out[1, row] = np.rint(min(max(durations[row], 0.0), longest))
    return finite


def checked_bids(scenario: Scenario, bids: Bids, count: int) -> tuple[Ints, Ints]:
    """`kernel_bids` for what a policy returned, which must be one bid for each of `count` rows."""
    pair = isinstance(bids, tuple) and len(bids) == 2
    if not (pair and np.shape(bids[0]) == np.shape(bids[1]) == (count,)):
        raise InputError(
            "A policy's bid() must return Bids(prices, durations), each an array with one number "
            f"for each observation ({count} here)."
        )
    return kernel_bids(scenario, *bids)


def is_discrete(mode: str) -> bool:
    """Whether the action mode is "discrete". The other one is "continuous"."""
    modes = ("discrete", "continuous")
    if mode not in modes:
        raise InputError(f"actions: no mode {shown(mode)}. {suggestion(str(mode), modes)}")
    return mode == "discrete"


class BidMenu:
    """An action is a place in a list of bids. `prices` are in millionths."""

    def __init__(self, prices: Ints, durations: Ints) -> None:
        self.prices, self.durations = prices, durations
        self.credits = prices / MILLION

    def __len__(self) -> int:
        return len(self.prices)

    def space(self) -> spaces.Space[Any]:
        return spaces.Discrete(len(self))

    def checked(self, actions: ArrayLike, count: int) -> NDArray[Any]:
        """A batch of `count` actions, or an InputError."""
        return checked_indices(actions, count, len(self))

    def bids(self, actions: NDArray[Any]) -> Bids:
        """What a batch of actions bids."""
        return Bids(self.credits[actions], self.durations[actions])

    def for_kernel(self, actions: NDArray[Any]) -> tuple[Ints, Ints]:
        """The same, with prices in millionths."""
        return self.prices[actions], self.durations[actions]

    def decode(self, action: Any) -> tuple[int, int]:
        """The action's price in millionths, and its duration."""
        try:
            index = operator.index(action.item() if isinstance(action, np.ndarray) else action)
        except (TypeError, ValueError):
            index = -1
        if not 0 <= index < len(self):
            raise InputError(
                f"An action is an integer from 0 to {len(self) - 1}, not {shown(action)}."
            )
        return int(self.prices[index]), int(self.durations[index])


def checked_indices(actions: ArrayLike, count: int, choices: int) -> NDArray[Any]:
    """`count` integers below `choices`, or an InputError."""
    indices = np.asarray(actions)
    well_formed = indices.shape == (count,) and indices.dtype.kind in "iu"
    if not (well_formed and indices.min() >= 0 and indices.max() < choices):
        raise InputError(f"Actions must be {count} integers from 0 to {choices - 1}.")
    return indices


class DiscreteActions(BidMenu):
    """Action 0 passes. Action `1 + p * max_duration + (d - 1)` bids price `p` for `d` rounds."""

    def __init__(self, scenario: Scenario) -> None:
        self._longest = scenario.max_duration
        self.grid = price_grid(scenario, MAX_ACTIONS // self._longest)
        super().__init__(
            np.append(0, self.grid.repeat(self._longest)),
            np.append(0, np.tile(np.arange(self._longest) + 1, len(self.grid))),
        )

    def indices(self, levels: ArrayLike, durations: Ints) -> Ints:
        """The actions that bid the grid's prices number `levels`, for `durations`."""
        return np.where(durations > 0, np.multiply(levels, self._longest) + durations, 0)

    def encode(self, price: int, duration: int) -> int:
        """The action nearest to a bid. A price between two of the grid goes to the nearer."""
        if duration == 0:
            return 0
        return int(np.abs(self.grid - price).argmin()) * self._longest + duration

    def check_mask_size(self, rows: int) -> None:
        """Refuse masks for so many rows that they would not fit in memory."""
        if rows * len(self) > MAX_MASK_ENTRIES:
            raise InputError(
                f"{len(self):,} actions for each of {rows:,} seats are more mask entries than the "
                f"limit of {MAX_MASK_ENTRIES:,}. Raise price_step, or use continuous actions."
            )

    def masks(self, market: Market, seats: int) -> NDArray[np.int8]:
        """1 for the valid actions of the first `seats`, shaped (markets, seats, actions)."""
        self.check_mask_size(market.size * seats)
        out = np.empty((market.size, seats, len(self)), dtype=np.int8)
        kernel, setup = mask_actions.under(market.mechanism), market.setup
        fixed = (setup.terms, setup.seats, market.state, self.prices, self.durations)
        run_on_cores(kernel, market.size, seats, *fixed, out)
        return out


@per_mechanism
def mask_actions(
    terms: Terms,
    seats: Seats,
    state: State,
    prices: Ints,
    durations: Ints,
    out: NDArray[np.int8],
    first: int,
    last: int,
) -> None:
    """Fill `out` with 1 for each action that is a pass or a valid bid, and else 0."""
    rounds_played, budgets, held = state.rounds_played, state.budgets, state.held
    for market in range(first, last):
        for seat in range(out.shape[1]):
            bidder = standing(terms, seats[seat], rounds_played[market], budgets[market, seat])
            free = held[market, seat] == 0
            for action in range(len(prices)):
                valid = allows(terms, bidder, prices[action], max(durations[action], 1))
                out[market, seat, action] = (durations[action] == 0) | (free & valid)


class ContinuousActions:
    """An action is `[price, duration]`, in credits and rounds."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario

    def space(self) -> spaces.Space[Any]:
        high = np.array([self._scenario.max_price, self._scenario.max_duration], dtype=np.float32)
        return spaces.Box(np.zeros_like(high), high)

    def checked(self, actions: ArrayLike, count: int) -> NDArray[Any]:
        """A batch of `count` actions, or an InputError."""
        pairs = np.asarray(actions)
        if pairs.shape != (count, 2) or pairs.dtype.kind not in "iuf":
            raise InputError(f"Actions must be {count} pairs of numbers, [price, duration].")
        return pairs

    def for_kernel(self, actions: NDArray[Any]) -> tuple[Ints, Ints]:
        """The prices in millionths, and the durations, of a batch of actions."""
        return kernel_bids(self._scenario, actions[:, 0], actions[:, 1])

    def decode(self, action: Any) -> tuple[int, int]:
        """The action's price in millionths, and its duration."""
        try:
            pair = np.asarray(action)
        except ValueError:
            pair = np.empty(0)
        if pair.shape != (2,) or pair.dtype.kind not in "iuf":
            raise InputError(f"An action is two numbers, [price, duration], not {shown(action)}.")
        prices, durations = self.for_kernel(pair[None])
        return int(prices[0]), int(durations[0])

    def encode(self, price: int, duration: int) -> NDArray[np.float32]:
        """The action for a bid."""
        return np.array([price / MILLION, duration], dtype=np.float32)


def seat_actions(scenario: Scenario, mode: ActionMode) -> DiscreteActions | ContinuousActions:
    """A seat's actions in this mode."""
    return DiscreteActions(scenario) if is_discrete(mode) else ContinuousActions(scenario)
