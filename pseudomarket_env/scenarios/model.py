"""The pydantic models of a scenario, which validate its horizon, items, prices and bidders."""

import math
import re
from fractions import Fraction
from functools import cached_property
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    ValidationInfo,
    model_validator,
)

from pseudomarket_env.arrays import Ints
from pseudomarket_env.errors import about
from pseudomarket_env.mechanisms import interface
from pseudomarket_env.mechanisms.catalog import DEFAULT, NamedMechanism, find_mechanism
from pseudomarket_env.mechanisms.trials import check_mechanism, opening_account
from pseudomarket_env.scenarios.credits import MILLION, millionths
from pseudomarket_env.scenarios.logged_demands import parse_sequence

# Money is counted in millionths of a credit. These limits keep every budget, and every price x
# duration, within a 64-bit integer.
MAX_ROUNDS = 10_000_000
MAX_ITEMS = 10_000
MAX_BIDDERS = 10_000
MAX_DURATION = 100_000
MAX_PRICE = 1_000_000
MAX_DEMANDS = 20_000
MAX_WARNINGS = 100
MAX_LOGGED = 2**27
SHARE_TOLERANCE = 1e-6
PROBABILITY_TOLERANCE = 1e-9
UNKNOWN_ACCOUNT = -1
"""Stands for a seat's opening account when the scenario was read from a stored report.

A user's mechanism decides that account, and reading a report runs no user code. Such a scenario can
be inspected but not played.
"""


def _plain_number(value: object) -> object:
    """Unwrap a NumPy scalar, and refuse a boolean, which pydantic would read as 0 or 1."""
    if isinstance(value, np.floating):
        return float(str(value))  # A float32 of 0.1 means 0.1, and not 0.10000000149.
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, bool):
        raise ValueError(f"must be a number, not {str(value).lower()}")
    return value


def _number_or_fraction(value: object) -> object:
    """Also accept a fraction such as "1/3", and a decimal comma as in "0,5"."""
    if isinstance(value, str) and re.fullmatch(r"\s*\d+,\d+\s*", value):
        if re.fullmatch(r"\s*[1-9]\d{0,2},\d{3}\s*", value):
            raise ValueError(f"{value!r} may hold thousands or decimals. Write it without a comma")
        return value.replace(",", ".")
    if isinstance(value, str) and "/" in value:
        try:
            return float(Fraction(*map(int, value.split("/", 1))))
        except (ValueError, ArithmeticError):
            raise ValueError('must be a number or a fraction such as "1/3"') from None
    return _plain_number(value)


def _keyword(value: object) -> object:
    return value.strip().lower().replace("-", "_") if isinstance(value, str) else value


def _mechanism(value: object, info: ValidationInfo) -> NamedMechanism:
    return find_mechanism(value, run_code=info.context != STORED)


STORED = {"stored": True}
"""The pydantic context for validating a stored report. In it, a user's mechanism is not run."""

MechanismKey = Annotated[
    NamedMechanism,
    PlainValidator(_mechanism, json_schema_input_type=str),
    PlainSerializer(str, when_used="json"),
]
Period = Literal["all", "training", "evaluation"]
Whole = Annotated[int, BeforeValidator(_plain_number)]
Number = Annotated[float, BeforeValidator(_number_or_fraction)]
Chance = Annotated[Number, Field(ge=0, le=1)]


class Checked(BaseModel):
    """An immutable record that refuses unknown keys, NaN and infinity."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """Unpickle, giving their defaults to any keys that an older release's pickle lacks."""
        super().__setstate__(state)
        for name, field in type(self).model_fields.items():
            vars(self).setdefault(name, field.default)


class Demand(Checked):
    """One kind of demand, which a bidder draws with `probability` in each round.

    If she then books an item for at least `duration` rounds, she gains `value` x `duration`.
    Otherwise she gains nothing. The paper calls a demand a type.
    """

    value: Number = Field(ge=0, le=10**15)
    duration: Whole = Field(ge=1, le=MAX_DURATION)
    probability: Chance


def _at_most_certain(demands: tuple[Demand, ...]) -> tuple[Demand, ...]:
    total = math.fsum(demand.probability for demand in demands)
    if total > 1 + PROBABILITY_TOLERANCE:
        raise ValueError(f"the probabilities sum to {total:.10g}. Lower them to at most 1 in all")
    return demands


Distribution = Annotated[
    tuple[Demand, ...], Field(max_length=MAX_DEMANDS), AfterValidator(_at_most_certain)
]


class Bidder(Checked):
    """An entry of a scenario's `bidders`: one bidder, or `count` identical ones.

    The probabilities in `demand` may sum to less than 1. The rest is the probability of having no
    demand in a round.
    """

    name: str = Field(default="bidder", min_length=1, max_length=200)
    count: Whole = Field(default=1, ge=1, le=MAX_BIDDERS)
    share: Annotated[Number, Field(gt=0, le=1)] | None = None
    demand: Distribution = ()
    persistence: Chance = 0.0
    """The probability that a round repeats the bidder's last demand instead of drawing anew."""
    belief: Distribution | None = None
    """The distribution that the bidder plans with, if it is not her true `demand`."""

    @cached_property
    def top_value(self) -> float:
        """The bidder's highest value, by which observations are scaled, or 1 if that is 0."""
        return max((demand.value for demand in self.demand), default=0.0) or 1.0


class Log(Checked):
    """The demands that the bidders really had, round by round, as imported from a job log."""

    rounds: Whole = Field(ge=1, le=MAX_ROUNDS)
    training_share: Number = Field(default=0.7, gt=0, lt=1)
    """The fraction of the log, from its start, that is for training. The rest is for evaluation."""
    demands: dict[str, str] = Field(repr=False)
    """Each bidder's demands by her name, in the text form that `logged_demands.py` describes."""

    def span(self, period: Period) -> range:
        """Return the rounds of the log that belong to a period, counted from 0."""
        split = round(self.rounds * self.training_share)
        spans = {"training": range(split), "evaluation": range(split, self.rounds)}
        return spans.get(period, range(self.rounds))


class Imported(Checked):
    """How `import-log` made a scenario, and what it warned of. It has no effect on the game."""

    round_length: str = Field(max_length=100)
    """The real time that one round stands for, such as "15m"."""
    cap: Whole = Field(ge=1, le=MAX_DURATION)
    """The longest duration, in rounds, that the import allowed a demand to have."""
    warnings: tuple[str, ...] = Field(default=(), max_length=MAX_WARNINGS)


class Seat(NamedTuple):
    """One bidder's place in the market, with her share and her opening budget in millionths."""

    bidder: Bidder
    share: float
    budget: int


def _longest_demand(bidders: tuple[Bidder, ...]) -> int:
    return max((demand.duration for bidder in bidders for demand in bidder.demand), default=1)


def _default_price_step(fields: dict[str, Any]) -> float:
    reserve = fields["reserve"]
    return max(reserve / 4, 1 / MILLION) if millionths(reserve) else 0.25


class Scenario(Checked):
    """A validated, immutable description of a market: its horizon, items, prices and bidders.

    Make one with `load_scenario`, which also makes changed copies. Each key of a scenario file is
    an attribute, and docs/reference/scenarios.md gives the range of each.

    A *seat* is a bidder's position, counted from 0 after each entry of `bidders` has been repeated
    `count` times. The victim has seat 0. `agents` gives the name of each seat's agent, and
    `resolved()` gives the whole scenario as plain data.

    Attributes:
        rounds: The number of rounds in an episode.
        items: The number of identical items. The default is 1.
        reserve: The lowest price per round for a booking longer than one round. The default is 2.
        leak: The probability, in each round, that the rivals see the victim's demand. The default
            is 0.
        ties: Who wins among equal bids. "random", the default, draws lots. With "against_first",
            the victim loses every tie.
        bidders: The bidders in seat order. Each entry has a `name`, a `count` of identical bidders,
            the `share` of each, and a `demand` list of `value`, `duration` and `probability`. Its
            `persistence` is the probability that a round repeats the last demand, and its `belief`
            is the distribution to plan with, if that is not `demand`.
        max_duration: The longest booking, in rounds. By default it is the longest demand.
        max_price: The highest price per round. By default it is twice the reserve, and at least 4.
        price_step: The spacing of the prices of discrete actions. By default it is a quarter of the
            reserve, or 0.25 if the reserve is 0.
        replay: Whether demands are replayed from `log` instead of being drawn.
        period: The part of the log to replay: "training" (the default), "evaluation" or "all".
        log: The demands of an imported log, round by round, or None.
        imported: The round length, the cap on durations and the warnings of the import that made
            this scenario, or None. Reports repeat them.
        first_agent: The seat that the victim had before `seat=` moved her to the front. Her agent
            keeps that number in its name.
        mechanism: The name of the rules that decide who wins and who pays, as a string that also
            carries those rules. The default is "first-price".

    Example:
        >>> from pseudomarket_env import load_scenario
        >>> scenario = load_scenario("duel")
        >>> scenario.rounds, scenario.reserve, scenario.agents
        (100, 2.0, ('bidder_0', 'bidder_1'))
        >>> [bidder["share"] for bidder in scenario.resolved()["bidders"]]
        [0.2, 0.8]
    """

    rounds: Whole = Field(ge=1, le=MAX_ROUNDS)
    items: Whole = Field(default=1, ge=1, le=MAX_ITEMS)
    reserve: Number = Field(default=2.0, ge=0, le=MAX_PRICE // 2)
    leak: Chance = 0.0
    ties: Annotated[Literal["random", "against_first"], BeforeValidator(_keyword)] = "random"
    bidders: tuple[Bidder, ...] = Field(min_length=1, max_length=MAX_BIDDERS)
    max_duration: Whole = Field(
        default_factory=lambda fields: _longest_demand(fields.get("bidders", ())),
        ge=1,
        le=MAX_DURATION,
    )
    max_price: Number = Field(
        default_factory=lambda fields: max(4.0, 2 * fields["reserve"]), ge=1 / MILLION, le=MAX_PRICE
    )
    price_step: Number = Field(default_factory=_default_price_step, ge=1 / MILLION, le=MAX_PRICE)
    replay: bool = False
    period: Annotated[Period, BeforeValidator(_keyword)] = "training"
    log: Log | None = None
    imported: Imported | None = Field(default=None, exclude_if=lambda each: each is None)
    first_agent: Whole = Field(default=0, ge=0, exclude_if=lambda number: number == 0)
    mechanism: MechanismKey = Field(default=DEFAULT, exclude_if=lambda each: each is DEFAULT)

    @model_validator(mode="after")
    def _check_bids_can_be_made(self) -> Self:
        if self.max_price < self.reserve:
            raise ValueError(
                f"max_price: {self.max_price:g} is below the reserve of {self.reserve:g}. "
                "Raise it, or leave it out"
            )
        if self.max_duration < (longest := _longest_demand(self.bidders)):
            raise ValueError(
                f"max_duration: {self.max_duration} is shorter than a demand of {longest} rounds. "
                "Raise it, or leave it out"
            )
        return self

    @model_validator(mode="after")
    def _check_seats(self) -> Self:
        if (count := sum(bidder.count for bidder in self.bidders)) > MAX_BIDDERS:
            raise ValueError(f"bidders: {count:,} in all, and the limit is {MAX_BIDDERS:,}")
        if self.first_agent >= count:
            raise ValueError(f"first_agent: must be below {count:,}, the number of bidders")
        given = self._given_shares()
        if all(bidder.share is not None for bidder in self.bidders):
            if abs(given - 1) > SHARE_TOLERANCE:
                raise ValueError(
                    f"bidders: the shares sum to {given:.10g}, not 1 (a share counts `count` "
                    'times). Write exact fractions such as "1/3", or leave one share out to give '
                    "it the rest"
                )
        elif given > 1 - PROBABILITY_TOLERANCE:
            raise ValueError(
                f"bidders: the given shares sum to {given:.10g}, which leaves nothing for the "
                "bidders without one. Lower them to less than 1 in all"
            )
        return self

    @model_validator(mode="after")
    def _check_replay(self) -> Self:
        if self.replay:
            if self.log is None:
                raise ValueError("replay: there is no log. Make a scenario with import-log")
            if (length := len(self.log.span(self.period))) < self.rounds:
                raise ValueError(
                    f"rounds: {self.rounds:,} is longer than the log's period {self.period!r}, "
                    f"which has {length:,}. Set fewer rounds"
                )
            if length * len(self.seats) > MAX_LOGGED:
                raise ValueError(f"replay: logged rounds x bidders may be at most {MAX_LOGGED:,}")
            for bidder in self.bidders:
                # Parsing raises an error if the log does not match the bidder's demands.
                self.logged(bidder)
        return self

    @model_validator(mode="after")
    def _check_mechanism(self) -> Self:
        """Play trial rounds of a user's mechanism, so that a faulty one is refused on loading."""
        if self.mechanism.is_loaded and not self.mechanism.is_built_in:
            with about(f"mechanism: {self.mechanism}"):
                accounts = {seat.share: seat.budget / MILLION for seat in self.seats}
                # Use two bidders of each share, so that the trials include ties between equals.
                bidders = tuple(self._opening(*each) for each in [*accounts.items()] * 2)
                check_mechanism(self.mechanism.snapshot, bidders, self._market(), self.price_step)
        return self

    def _opening(self, share: float, account: float) -> interface.Bidder:
        """Return the record that a mechanism is given of a bidder who has used nothing yet."""
        return interface.Bidder(account, 0.0, share, self.fair_rounds(share), False)

    def _market(self) -> interface.Market:
        """Return the record that a mechanism is given of the market in the first round."""
        reserve, top = (millionths(each) / MILLION for each in (self.reserve, self.max_price))
        count = sum(bidder.count for bidder in self.bidders)
        return interface.Market(0, self.rounds, self.items, count, reserve, top, self.max_duration)

    def fair_rounds(self, share: float) -> float:
        """Return the number of rounds of an item that a share entitles its bidder to.

        Under the first-price auction, this is also the number of credits that she starts with.

        Args:
            share: The bidder's share, from 0 to 1.

        Returns:
            The product of `share`, `items` and `rounds`, to the nearest millionth.
        """
        return millionths(share * self.items * self.rounds) / MILLION

    def logged(self, bidder: Bidder) -> tuple[Ints, Ints]:
        """Return a bidder's demands as the log recorded them. The scenario must have a `log`.

        Args:
            bidder: An entry of `bidders`.

        Returns:
            Two arrays of equal length. The first has the rounds of the log in which the bidder has
            a demand, and the second has each demand's index in `bidder.demand`.

        Raises:
            ValueError: If the log lacks the bidder, is malformed, or has a demand that is not in
                her list.
        """
        assert self.log is not None
        if bidder.demand and bidder.name not in self.log.demands:
            raise ValueError(f"log.demands: has no {bidder.name!r}. Keep the imported names")
        kinds = tuple((demand.duration, demand.value) for demand in bidder.demand)
        text = self.log.demands[bidder.name] if kinds else ""
        try:
            return parse_sequence(text, kinds, self.log.rounds)
        except ValueError as error:
            raise ValueError(f"log.demands: {bidder.name!r}: {error}") from None

    def _given_shares(self) -> float:
        return math.fsum((bidder.share or 0) * bidder.count for bidder in self.bidders)

    @cached_property
    def seats(self) -> tuple[Seat, ...]:
        """The `bidder`, `share` and opening `budget` of each seat, with `count` expanded.

        The budget is in millionths of a credit.
        """
        unshared = sum(bidder.count for bidder in self.bidders if bidder.share is None)
        # Rounding to 15 digits removes floating-point noise, as in 1 - 0.9 = 0.09999999999999998.
        rest = float(f"{(1 - self._given_shares()) / max(unshared, 1):.15g}")
        seats, market = list[Seat](), self._market()
        for bidder in self.bidders:
            share = bidder.share or rest
            budget = millionths(share * self.items * self.rounds)
            if not self.mechanism.is_loaded:
                budget = UNKNOWN_ACCOUNT
            elif not self.mechanism.is_default:
                opening = self._opening(share, 0.0)
                budget = millionths(opening_account(self.mechanism.snapshot, opening, market))
            seats += [Seat(bidder, share, budget)] * bidder.count
        return tuple(seats)

    @cached_property
    def groups(self) -> tuple[range, ...]:
        """For each entry of `bidders`, the range of seats that it fills."""
        ends = np.cumsum([bidder.count for bidder in self.bidders]).tolist()
        return tuple(map(range, [0, *ends], ends))

    @property
    def alike(self) -> tuple[range, ...]:
        """The ranges of seats whose bidders are interchangeable, so that one policy serves them.

        These are the `groups`, unless the mechanism goes by turns. Each seat then has its own
        turns, and so a range of its own.
        """
        singles = (range(seat, seat + 1) for seat in range(len(self.seats)))
        return tuple(singles) if self.mechanism.reads_turns else self.groups

    @cached_property
    def numbers(self) -> tuple[int, ...]:
        """For each seat, the number that its bidder had before `seat=` moved one to the front."""
        first = self.first_agent
        return (first, *(number for number in range(len(self.seats)) if number != first))

    @cached_property
    def agents(self) -> tuple[str, ...]:
        """The name of each seat's agent, such as "bidder_0", in seat order."""
        return tuple(f"bidder_{number}" for number in self.numbers)

    def rivals_budget(self, seat: int = 0) -> int:
        """Return the total opening budget of all the seats but one.

        Args:
            seat: The seat to leave out. By default it is the victim's.

        Returns:
            The total, in millionths of a credit.
        """
        return sum(each.budget for each in self.seats) - self.seats[seat].budget

    def without_ties(self) -> dict[str, Any]:
        """Return the data by which `is_same_market` compares two scenarios.

        Returns:
            What `resolved` returns, with None for `ties`, `first_agent` and `imported`.
        """
        return self.resolved() | {"ties": None, "first_agent": None, "imported": None}

    def is_same_market(self, other: "Scenario") -> bool:
        """Return whether another scenario describes the same market, apart from the tie rule.

        `first_agent` and `imported` are ignored too, since they do not affect the game. A mechanism
        whose code has been edited counts as different, even under the same name.

        Args:
            other: The scenario to compare with.

        Returns:
            True if all the other keys are equal, and so are the rules of the two mechanisms.
        """
        same_keys = self.without_ties() == other.without_ties()
        return same_keys and self.mechanism.snapshot == other.mechanism.snapshot

    def resolved(self) -> dict[str, Any]:
        """Return the scenario as plain data, with the defaults and every share filled in.

        `imported`, `first_agent` and `mechanism` are left out while they have their defaults.

        Returns:
            A dict that can be written as JSON, and that `load_scenario` reads back.
        """
        data = self.model_dump(mode="json")
        data["bidders"] = [
            bidder | {"share": self.seats[group.start].share}
            for bidder, group in zip(data.pop("bidders"), self.groups, strict=True)
        ]
        return data
