"""The result of `ideal`."""

from dataclasses import dataclass

from pseudomarket_env.scenarios.labels import import_notes
from pseudomarket_env.scenarios.model import Scenario
from pseudomarket_env.training.results.display import Table, Text
from pseudomarket_env.training.results.result import Result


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
