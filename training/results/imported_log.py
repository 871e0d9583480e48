"""The result of `import-log`."""

from dataclasses import dataclass

from pseudomarket_env.scenarios.labels import counted, market_label
from pseudomarket_env.scenarios.model import Scenario
from pseudomarket_env.training.results.display import Table, Text
from pseudomarket_env.training.results.result import Result


@dataclass(frozen=True)
class LoggedBidder:
    """A user who became a bidder."""

    name: str
    jobs: int
    demands: int
    """The rounds in which the user submitted a job."""
    capped: int
    usage: int
    """The rounds that these demands add up to."""
    persistence: float
    """How bursty they are, as the scenario key of that name would have it."""


@dataclass(frozen=True)
class ImportedLog(Result):
    """The scenario that a log gave. `notes` say what was dropped, merged, capped and assumed."""

    scenario: Scenario
    log_format: str
    round_seconds: float
    jobs: int
    users: int
    bidders: tuple[LoggedBidder, ...]
    notes: tuple[str, ...]

    def text(self) -> Text:
        log = self.scenario.log
        span = f", over {counted(log.rounds, 'round')}" if log else ""
        yield f"Log:    {counted(self.jobs, 'job')} of {counted(self.users, 'user')}{span}."
        yield f"Market: {market_label(self.scenario)}."
        headers = ["bidder", "jobs", "demands", "capped", "rounds asked", "persistence"]
        rows = [
            [
                b.name,
                *(f"{n:,}" for n in (b.jobs, b.demands, b.capped, b.usage)),
                f"{b.persistence:.2f}",
            ]
            for b in self.bidders
        ]
        yield Table(headers, rows, counts="bidders")
        yield from self.notes
