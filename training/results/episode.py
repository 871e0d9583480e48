"""The result of `play`."""

from dataclasses import dataclass

from pseudomarket_env.scenarios.labels import market_label
from pseudomarket_env.scenarios.model import Scenario
from pseudomarket_env.training.results.display import Table, Text
from pseudomarket_env.training.results.result import Result


@dataclass(frozen=True)
class SeatResult:
    """How one bidder fared in the episode. `Episode.bidders` describes the fields."""

    seat: int
    name: str
    policy: str
    bookings: int
    utility: float
    credits_left: float


@dataclass(frozen=True)
class Episode(Result):
    """What each bidder won and spent in one episode.

    `play` returns it. It is a frozen dataclass. `str()` gives the text that the command prints, and
    `to_dict()` what it prints with `--json`. It does not keep the single bids, which `play` writes
    to bids.csv if it is given `out`.

    Attributes:
        scenario: The market that was played, with the victim in the first seat.
        seed: The seed of the episode.
        bidders: A row for each bidder, the victim first, with these fields:

            - `seat`: the bidder's number, as in the scenario's file.
            - `name`: the bidder's name.
            - `policy`: the name of the policy that she played.
            - `bookings`: how many times she won an item.
            - `utility`: her total utility over the episode.
            - `credits_left`: her budget after the last round.

        notes: Remarks on a policy, and on an imported scenario.

    Example:
        >>> from pseudomarket_env.training import play
        >>> victim, rival = play("duel", attacker="idle").bidders
        >>> rival.policy, rival.bookings, rival.credits_left
        ('idle', 0, 80.0)
    """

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
