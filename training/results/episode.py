"""The result of `play`."""

from dataclasses import dataclass

from pseudomarket_env.scenarios.labels import market_label
from pseudomarket_env.scenarios.model import Scenario
from pseudomarket_env.training.results.display import Table, Text
from pseudomarket_env.training.results.result import Result


@dataclass(frozen=True)
class SeatResult:
    """How one bidder fared in the episode."""

    seat: int
    name: str
    policy: str
    bookings: int
    utility: float
    credits_left: float


@dataclass(frozen=True)
class Episode(Result):
    """One episode, by seat. Its picture and CSV need every bid, so `play` writes those itself."""

    scenario: Scenario
    seed: int
    bidders: tuple[SeatResult, ...]
    notes: tuple[str, ...] = ()

    def text(self) -> Text:
        yield f"Market: {market_label(self.scenario)}."
        rows = [
            [b.name, b.policy, f"{b.bookings:,}", f"{b.utility:g}", f"{b.credits_left:g}"]
            for b in self.bidders
        ]
        yield Table(["bidder", "policy", "bookings", "utility", "credits left"], rows, 2, "bidders")
        yield from self.notes

    def _pictures(self) -> list[bytes]:
        return [picture] if (picture := self._attachment("picture")) else []
