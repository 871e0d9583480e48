"""The result of `ideal`."""

from dataclasses import dataclass

from pseudomarket_env.scenarios.labels import import_notes
from pseudomarket_env.scenarios.model import Scenario
from pseudomarket_env.training.results.display import Table, Text
from pseudomarket_env.training.results.result import Result


@dataclass(frozen=True)
class BidderIdeal:
    """One bidder's ideal plan and guarantee. `IdealReport.bidders` describes the fields."""

    seat: int
    name: str
    share: float
    budget: float
    ideal_utility: float
    utilization: float
    request_probabilities: tuple[float, ...]
    planned_requests: tuple[float, ...]
    guarantee: float | None
    note: str | None


@dataclass(frozen=True)
class IdealReport(Result):
    """Each bidder's ideal utility, the requests that attain it, and her guarantee.

    `ideal` returns it. It is a frozen dataclass. `str()` gives the text that the command prints,
    and `to_dict()` what it prints with `--json`.

    Attributes:
        scenario: The market.
        bidders: A row for each bidder, in the order of the seats, with these fields:

            - `seat`: the bidder's number, as in the scenario's file.
            - `name`: the name of her entry in the scenario.
            - `share`: her fair share of the resource.
            - `budget`: the credits that she starts with.
            - `ideal_utility`: the most that she could gain per round with no competition, while
              holding an item for no more than her share of the time.
            - `utilization`: the fraction of the rounds in which she then holds an item.
            - `request_probabilities`: for each of her demands, the probability with which she then
              requests it.
            - `planned_requests`: the probabilities that the Robust Bidding Policy really uses. They
              differ only if she plans with a `belief`.
            - `guarantee`: the ratio that the paper's theorem promises her in the long run, or None
              where its assumptions fail.
            - `note`: why there is no guarantee, or None.

    Example:
        >>> from pseudomarket_env.training import ideal
        >>> [(bidder.share, bidder.budget) for bidder in ideal("duel").bidders]
        [(0.2, 20.0), (0.8, 80.0)]
    """

    scenario: Scenario
    bidders: tuple[BidderIdeal, ...]

    def text(self) -> Text:
        for entry, seats in zip(self.scenario.bidders, self.scenario.groups, strict=True):
            bidder, last = self.bidders[seats.start], self.bidders[seats[-1]].seat
            moved = self.scenario.first_agent
            but = f" but {moved}" if bidder.seat < moved < last else ""
            place = f"seats {bidder.seat} to {last}{but}, each" if seats[1:] else f"seat {last}"
            means = f"share {bidder.share:.4g}, {bidder.budget:,.10g} credits"
            if not (mechanism := self.scenario.mechanism).is_default:
                means = (
                    f"share {bidder.share:.4g}, an account of {bidder.budget:,.10g} in {mechanism}"
                )
            yield f"{bidder.name} ({place}): {means}"
            yield (
                f"Ideal utility {bidder.ideal_utility:.6g} a round, utilization "
                f"{bidder.utilization:.4g}. "
                + (bidder.note or f"Guarantee {bidder.guarantee:.4g}.")
            )
            headers = ["value", "duration", "probability", "request probability"]
            if entry.belief is not None:
                headers.append("with the belief")
            columns = (entry.demand, bidder.request_probabilities, bidder.planned_requests)
            rows = [
                [f"{d.value:g}", str(d.duration), f"{d.probability:g}", f"{best:.4g}", f"{own:.4g}"]
                for d, best, own in zip(*columns, strict=True)
            ]
            yield Table(headers, rows, counts="demands") if rows else ""
        yield from (note.text for note in import_notes(self.scenario))
