"""The result of `ideal`."""

from dataclasses import dataclass

from pseudomarket_env.scenarios.model import Scenario
from pseudomarket_env.training.results.result import Result, Table, Text


@dataclass(frozen=True)
class BidderIdeal:
    """One seat's benchmark. `note` says why, where there is no guarantee."""

    seat: int
    name: str
    share: float
    budget: float
    ideal_utility: float
    utilization: float
    request_probabilities: tuple[float, ...]
    planned_requests: tuple[float, ...]
    """What the robust bidder really requests. It differs only if she plans with a `belief`."""
    guarantee: float | None
    note: str | None


@dataclass(frozen=True)
class IdealReport(Result):
    """Every bidder's benchmark, by seat."""

    scenario: Scenario
    bidders: tuple[BidderIdeal, ...]

    def text(self) -> Text:
        for entry, seats in zip(self.scenario.bidders, self.scenario.groups, strict=True):
            bidder, first, last = self.bidders[seats.start], seats[0], seats[-1]
            place = f"seats {first} to {last}, each" if last > first else f"seat {first}"
            means = f"share {bidder.share:.4g}, {bidder.budget:,.10g} credits"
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
