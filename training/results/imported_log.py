"""The result of `import-log`."""

from dataclasses import dataclass

from pseudomarket_env.scenarios.labels import counted, market_label
from pseudomarket_env.scenarios.model import Scenario
from pseudomarket_env.training.results.display import Table, Text
from pseudomarket_env.training.results.result import Result


@dataclass(frozen=True)
class LoggedBidder:
    """A user who became a bidder. `ImportedLog.bidders` describes the fields."""

    name: str
    jobs: int
    demands: int
    capped: int
    usage: int
    persistence: float


@dataclass(frozen=True)
class ImportedLog(Result):
    """The scenario that was fitted to a usage log, and an account of how the log was read.

    `import_log` returns it. It is a frozen dataclass. `str()` gives the text that the command
    prints, and `to_dict()` what it prints with `--json`.

    Attributes:
        scenario: The fitted market, which any command or environment takes.
        log_format: The format that was recognised: "csv", "sacct" or "swf".
        round_seconds: The length of a round, in seconds.
        jobs: How many jobs were read and kept, including those of users who became no bidder.
        users: How many users those jobs belong to.
        bidders: A row for each user who became a bidder, the victim first, with these fields:

            - `name`: the user's name.
            - `jobs`: how many jobs the user has.
            - `demands`: the number of rounds in which the user submitted a job.
            - `capped`: how many of those demands were cut to `max_duration`.
            - `usage`: the total duration of the demands after that cut, in rounds.
            - `persistence`: how bursty the demands are, as an estimate of the chance that a round
              repeats the demand of the round before.

        notes: What was dropped, merged, capped and assumed, and which options the log suggests. A
            note that begins with "Warning" says that figures from this scenario may mean little,
            and how to mend that.

    Example:
        >>> from pathlib import Path
        >>> from pseudomarket_env.training import import_log
        >>> rows = [f"user{day % 2},2024-03-{day:02} 09:00,2h" for day in range(1, 29)]
        >>> _ = Path("bookings.csv").write_text("\\n".join(["user,start,duration", *rows]))
        >>> imported = import_log("bookings.csv", round="1h")
        >>> imported.log_format, imported.jobs, imported.users
        ('csv', 28, 2)
    """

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
