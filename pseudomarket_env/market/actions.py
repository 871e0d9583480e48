"""Discrete and continuous actions, their masks, and their conversion to bids for the kernels."""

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
    """Return the prices of the discrete actions, in millionths and in rising order.

    They are the multiples of `price_step` from 0 to `max_price`, and the reserve. If there are more
    than `limit` multiples, this raises `InputError`.
    """
    count = int(scenario.max_price / scenario.price_step + 1e-9) + 1
    if count > limit:
        raise InputError(
            f"price_step: {scenario.price_step:g} makes {count:,} prices up to max_price "
            f"{scenario.max_price:g}, and the limit here is {limit:,}. Raise price_step."
        )
    steps = all_millionths(np.minimum(np.arange(count) * scenario.price_step, scenario.max_price))
    return np.union1d(steps, [millionths(scenario.reserve)])


def price_unit(grid: Ints) -> int:
    """Return the greatest common divisor of the grid's prices, which divides every bid's cost."""
    return int(np.gcd.reduce(grid)) or 1


def distinct_prices(scenario: Scenario, prices: Ints) -> Flags:
    """Return a mask of the prices worth trying: all, or only the reserve if prices are ignored."""
    distinct: Flags = (prices == millionths(scenario.reserve)) | scenario.mechanism.reads_prices
    return distinct


def round_cost(scenario: Scenario) -> int:
    """Return roughly what it costs to hold an item for one round, in millionths.

    That is the reserve, or one credit if the mechanism ignores prices. It is used only to scale
    observations and to choose starting states in training, so it need not be exact.
    """
    return millionths(scenario.reserve) if scenario.mechanism.reads_prices else MILLION


def kernel_bids(scenario: Scenario, prices: ArrayLike, durations: ArrayLike) -> tuple[Ints, Ints]:
    """Convert bids in credits and rounds to the integer prices and durations that kernels take.

    Both are clipped to the scenario's bounds. A NaN or an infinity raises `InputError`.
    """
    prices = np.asarray(prices)
    exact = np.ascontiguousarray(prices, dtype=np.float64)
    if prices.dtype == np.float32:
        # Above 16 credits, float32 is coarser than a millionth. A bid of the reserve could then
        # round to just below it and be invalid, so it is restored to the exact reserve.
        exact[prices == np.float32(scenario.reserve)] = scenario.reserve
    out = np.empty((2, len(exact)), dtype=np.int64)
    rounds = np.ascontiguousarray(durations, dtype=np.float64)
    if not _round_bids(exact, rounds, scenario.max_price, scenario.max_duration, out):
        raise InputError("A bid's price and duration must be finite, not NaN or infinite.")
    return out[0], out[1]


@compiled
def _round_bids(prices: Floats, durations: Floats, top: float, longest: int, out: Ints) -> bool:
    """Fill `out`, by (price or duration, bid), and return whether all the inputs were finite."""
    finite = True
    for row in range(len(prices)):
        finite &= np.isfinite(prices[row]) & np.isfinite(durations[row])
        out[0, row] = np.rint(min(max(prices[row], 0.0), top) * MILLION)
        out[1, row] = np.rint(min(max(durations[row], 0.0), longest))
    return finite


def checked_bids(scenario: Scenario, bids: Bids, count: int) -> tuple[Ints, Ints]:
    """Check that a policy returned one bid for each of `count` rows, and apply `kernel_bids`."""
    pair = isinstance(bids, tuple) and len(bids) == 2
    if not (pair and np.shape(bids[0]) == np.shape(bids[1]) == (count,)):
        raise InputError(
            "A policy's bid() must return Bids(prices, durations), each an array with one number "
            f"for each observation ({count} here)."
        )
    return kernel_bids(scenario, *bids)


def is_discrete(mode: str) -> bool:
    """Return whether the action mode is "discrete". An unknown mode raises `InputError`."""
    modes = ("discrete", "continuous")
    if mode not in modes:
        raise InputError(f"actions: no mode {shown(mode)}. {suggestion(str(mode), modes)}")
    return mode == "discrete"


class BidMenu:
    """A discrete action space in which an action is an index into a list of bids.

    Attributes:
        prices: Each action's price, in millionths.
        durations: Each action's duration, which is 0 for a pass.
        credits: Each action's price, in credits.
    """

    def __init__(self, prices: Ints, durations: Ints) -> None:
        self.prices, self.durations = prices, durations
        self.credits = prices / MILLION

    def __len__(self) -> int:
        return len(self.prices)

    def space(self) -> spaces.Space[Any]:
        return spaces.Discrete(len(self))

    def checked(self, actions: ArrayLike, count: int) -> NDArray[Any]:
        """Return a batch of `count` actions as an array, or raise `InputError` if it is invalid."""
        return checked_indices(actions, count, len(self))

    def bids(self, actions: NDArray[Any]) -> Bids:
        """Return the bids of a batch of actions, with prices in credits."""
        return Bids(self.credits[actions], self.durations[actions])

    def for_kernel(self, actions: NDArray[Any]) -> tuple[Ints, Ints]:
        """Return the prices in millionths, and the durations, of a batch of actions."""
        return self.prices[actions], self.durations[actions]

    def decode(self, action: Any) -> tuple[int, int]:
        """Return one action's price in millionths and its duration, or raise `InputError`."""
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
    """Return `actions` as `count` integers from 0 to `choices - 1`, or raise `InputError`."""
    indices = np.asarray(actions)
    well_formed = indices.shape == (count,) and indices.dtype.kind in "iu"
    if not (well_formed and indices.min() >= 0 and indices.max() < choices):
        raise InputError(f"Actions must be {count} integers from 0 to {choices - 1}.")
    return indices


class DiscreteActions(BidMenu):
    """A seat's discrete actions: a pass, and every price of the grid for every duration.

    Action 0 passes. Action `1 + p * max_duration + (d - 1)` bids the price `grid[p]` for `d`
    rounds.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._longest = scenario.max_duration
        self.grid = price_grid(scenario, MAX_ACTIONS // self._longest)
        super().__init__(
            np.append(0, self.grid.repeat(self._longest)),
            np.append(0, np.tile(np.arange(self._longest) + 1, len(self.grid))),
        )

    def indices(self, levels: ArrayLike, durations: Ints) -> Ints:
        """Return the actions that bid the prices `grid[levels]` for `durations`."""
        return np.where(durations > 0, np.multiply(levels, self._longest) + durations, 0)

    def encode(self, price: int, duration: int) -> int:
        """Return the action for a bid. Its price, in millionths, moves to the nearest of `grid`."""
        if duration == 0:
            return 0
        return int(np.abs(self.grid - price).argmin()) * self._longest + duration

    def check_mask_size(self, rows: int) -> None:
        """Raise `InputError` if masks for this many rows would take too much memory."""
        if rows * len(self) > MAX_MASK_ENTRIES:
            raise InputError(
                f"{len(self):,} actions for each of {rows:,} seats are more mask entries than the "
                f"limit of {MAX_MASK_ENTRIES:,}. Raise price_step, or use continuous actions."
            )

    def masks(self, market: Market, seats: int) -> NDArray[np.int8]:
        """Return the action masks of the first `seats` seats, shaped (markets, seats, actions)."""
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
    """Fill `out`, by (market, seat, action), with 1 for a pass or a valid bid, and else 0."""
    rounds_played, budgets, held = state.rounds_played, state.budgets, state.held
    for market in range(first, last):
        for seat in range(out.shape[1]):
            bidder = standing(terms, seats[seat], rounds_played[market], budgets[market, seat])
            free = held[market, seat] == 0
            for action in range(len(prices)):
                # A mechanism is never asked about a duration of 0. The next line allows the pass.
                valid = allows(terms, bidder, prices[action], max(durations[action], 1))
                out[market, seat, action] = (durations[action] == 0) | (free & valid)


class ContinuousActions:
    """A seat's continuous actions. Each is `[price, duration]`, in credits and rounds."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario

    def space(self) -> spaces.Space[Any]:
        high = np.array([self._scenario.max_price, self._scenario.max_duration], dtype=np.float32)
        return spaces.Box(np.zeros_like(high), high)

    def checked(self, actions: ArrayLike, count: int) -> NDArray[Any]:
        """Return a batch of `count` actions as an array, or raise `InputError` if malformed."""
        pairs = np.asarray(actions)
        if pairs.shape != (count, 2) or pairs.dtype.kind not in "iuf":
            raise InputError(f"Actions must be {count} pairs of numbers, [price, duration].")
        return pairs

    def for_kernel(self, actions: NDArray[Any]) -> tuple[Ints, Ints]:
        """Return the prices in millionths, and the durations, of a batch of actions."""
        return kernel_bids(self._scenario, actions[:, 0], actions[:, 1])

    def decode(self, action: Any) -> tuple[int, int]:
        """Return one action's price in millionths and its duration, or raise `InputError`."""
        try:
            pair = np.asarray(action)
        except ValueError:
            pair = np.empty(0)
        if pair.shape != (2,) or pair.dtype.kind not in "iuf":
            raise InputError(f"An action is two numbers, [price, duration], not {shown(action)}.")
        prices, durations = self.for_kernel(pair[None])
        return int(prices[0]), int(durations[0])

    def encode(self, price: int, duration: int) -> NDArray[np.float32]:
        """Return the action for a bid whose price is in millionths."""
        return np.array([price / MILLION, duration], dtype=np.float32)


def seat_actions(scenario: Scenario, mode: ActionMode) -> DiscreteActions | ContinuousActions:
    """Return the object that defines and converts a seat's actions in this mode."""
    return DiscreteActions(scenario) if is_discrete(mode) else ContinuousActions(scenario)
