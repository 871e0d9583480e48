"""What a market is made of: its horizon, items, reserve and bidders."""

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

# These limits keep every budget, and every price x duration, inside 64 bits of millionths.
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
"""A seat's in a stored report, whose mechanism has not been run. That scenario cannot be played."""


def _plain_number(value: object) -> object:
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, bool):
        raise ValueError(f"must be a number, not {str(value).lower()}")
    return value


def _number_or_fraction(value: object) -> object:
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
"""The context in which a stored report is validated. Its scenario's mechanism is then not run."""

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
        """A pickle from an earlier release lacks the later keys, which take their defaults."""
        super().__setstate__(state)
        for name, field in type(self).model_fields.items():
            vars(self).setdefault(name, field.default)


class Demand(Checked):
    """A need for an item: `value` per round, if it is held for all `duration` rounds."""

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
    """One bidder, or `count` alike. The probability that `demand` leaves over is "no demand"."""

    name: str = Field(default="bidder", min_length=1, max_length=200)
    count: Whole = Field(default=1, ge=1, le=MAX_BIDDERS)
    share: Annotated[Number, Field(gt=0, le=1)] | None = None
    demand: Distribution = ()
    persistence: Chance = 0.0
    """The chance that a round repeats her last round's demand instead of drawing anew."""
    belief: Distribution | None = None
    """The distribution that she plans with, if it is not `demand`."""

    @cached_property
    def top_value(self) -> float:
        """The highest value that she can have, or 1 if there is none."""
        return max((demand.value for demand in self.demand), default=0.0) or 1.0


class Log(Checked):
    """What the bidders really asked for, round by round."""

    rounds: Whole = Field(ge=1, le=MAX_ROUNDS)
    training_share: Number = Field(default=0.7, gt=0, lt=1)
    """The first part, which is for training. The rest is for evaluation."""
    demands: dict[str, str] = Field(repr=False)
    """By bidder's name: `round:duration` or `round:duration:value`, for each round with one."""

    def span(self, period: Period) -> range:
        """The rounds of a period, counted from 0."""
        split = round(self.rounds * self.training_share)
        spans = {"training": range(split), "evaluation": range(split, self.rounds)}
        return spans.get(period, range(self.rounds))


class Imported(Checked):
    """How `import-log` made a scenario, and what it warned of. It changes no figure."""

    round_length: str = Field(max_length=100)
    """Such as "15m"."""
    cap: Whole = Field(ge=1, le=MAX_DURATION)
    """The rounds at which demands were capped."""
    warnings: tuple[str, ...] = Field(default=(), max_length=MAX_WARNINGS)


class Seat(NamedTuple):
    """One place in the market, with its share resolved and its opening account in millionths."""

    bidder: Bidder
    share: float
    budget: int


def _longest_demand(bidders: tuple[Bidder, ...]) -> int:
    return max((demand.duration for bidder in bidders for demand in bidder.demand), default=1)


def _default_price_step(fields: dict[str, Any]) -> float:
    reserve = fields["reserve"]
    return max(reserve / 4, 1 / MILLION) if millionths(reserve) else 0.25


class Scenario(Checked):
    """A validated market. Make one with `load_scenario`; docs/scenarios.md explains each key."""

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
    """The seat that the first bidder had before `seat=` moved her. Her agent is named after it."""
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
                self.logged(bidder)
        return self

    @model_validator(mode="after")
    def _check_mechanism(self) -> Self:
        if self.mechanism.is_loaded and not self.mechanism.is_built_in:
            with about(f"mechanism: {self.mechanism}"):
                accounts = {seat.share: seat.budget / MILLION for seat in self.seats}
                # Two of each share, so that there are ties and equals even among few bidders.
                bidders = tuple(self._opening(*each) for each in [*accounts.items()] * 2)
                check_mechanism(self.mechanism.snapshot, bidders, self._market(), self.price_step)
        return self

    def _opening(self, share: float, account: float) -> interface.Bidder:
        return interface.Bidder(account, 0.0, share, self.fair_rounds(share), False)

    def _market(self) -> interface.Market:
        reserve, top = (millionths(each) / MILLION for each in (self.reserve, self.max_price))
        count = sum(bidder.count for bidder in self.bidders)
        return interface.Market(0, self.rounds, self.items, count, reserve, top, self.max_duration)

    def fair_rounds(self, share: float) -> float:
        """Return share x items x rounds, to the nearest millionth."""
        return millionths(share * self.items * self.rounds) / MILLION

    def logged(self, bidder: Bidder) -> tuple[Ints, Ints]:
        """The logged rounds in which she has a demand, and each one's place in her list."""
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
        """Every bidder in seat order, with `count` expanded."""
        unshared = sum(bidder.count for bidder in self.bidders if bidder.share is None)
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
        """The seats of each entry of `bidders`."""
        ends = np.cumsum([bidder.count for bidder in self.bidders]).tolist()
        return tuple(map(range, [0, *ends], ends))

    @property
    def alike(self) -> tuple[range, ...]:
        """The runs of seats that one policy can serve. Under a rota, each has her own turns."""
        singles = (range(seat, seat + 1) for seat in range(len(self.seats)))
        return tuple(singles) if self.mechanism.reads_turns else self.groups

    @cached_property
    def numbers(self) -> tuple[int, ...]:
        """For each seat, the number that its bidder had before `seat=` moved one to the front."""
        first = self.first_agent
        return (first, *(number for number in range(len(self.seats)) if number != first))

    @cached_property
    def agents(self) -> tuple[str, ...]:
        """The name of each seat's agent."""
        return tuple(f"bidder_{number}" for number in self.numbers)

    def rivals_budget(self, seat: int = 0) -> int:
        """What all the other seats begin with, in millionths."""
        return sum(each.budget for each in self.seats) - self.seats[seat].budget

    def without_ties(self) -> dict[str, Any]:
        """What `resolved` gives, but for the tie rule. Two scenarios are one market if this is."""
        return self.resolved() | {"ties": None, "first_agent": None, "imported": None}

    def is_same_market(self, other: "Scenario") -> bool:
        """Return whether the two differ at most in the tie rule. An edited mechanism differs."""
        same_keys = self.without_ties() == other.without_ties()
        return same_keys and self.mechanism.snapshot == other.mechanism.snapshot

    def resolved(self) -> dict[str, Any]:
        """Plain data with every default filled in. `load_scenario` reads it back."""
        data = self.model_dump(mode="json")
        data["bidders"] = [
            bidder | {"share": self.seats[group.start].share}
            for bidder, group in zip(data.pop("bidders"), self.groups, strict=True)
        ]
        return data
