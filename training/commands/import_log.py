"""The `import-log` command, as a function."""

import os
from collections.abc import Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import Any

from pseudomarket_env.defaults import DEFAULT_LONGEST, DEFAULT_ROUND, DEFAULT_TOP
from pseudomarket_env.errors import InputError, about, shown, suggestion, whole_number
from pseudomarket_env.scenarios import documents
from pseudomarket_env.scenarios.labels import counted
from pseudomarket_env.scenarios.loading import load_scenario
from pseudomarket_env.scenarios.model import MAX_BIDDERS, MAX_DURATION, MAX_ITEMS, MAX_WARNINGS
from pseudomarket_env.scenarios.overrides import with_overrides
from pseudomarket_env.scenarios.replay import in_period
from pseudomarket_env.training.logs.checks import warnings_about
from pseudomarket_env.training.logs.fitting import Shaping, fit
from pseudomarket_env.training.logs.plausibility import Answers
from pseudomarket_env.training.logs.reading.dates import DATE_ORDERS
from pseudomarket_env.training.logs.reading.log_file import Reading, read_log
from pseudomarket_env.training.logs.reading.numbers import spelled_length, unit_seconds
from pseudomarket_env.training.logs.reading.other_formats import refuse_binary_formats
from pseudomarket_env.training.logs.reading.row_filter import Where, wanted_values
from pseudomarket_env.training.logs.reading.streaming import open_log
from pseudomarket_env.training.logs.reading.timing import Conventions
from pseudomarket_env.training.logs.reading.window import Window
from pseudomarket_env.training.logs.times import WARNING, length_text
from pseudomarket_env.training.logs.writing import scenario_toml
from pseudomarket_env.training.progress import Progress, no_progress
from pseudomarket_env.training.results.files import as_json, write_whole
from pseudomarket_env.training.results.imported_log import ImportedLog


def import_log(
    log: str | os.PathLike[str],
    *,
    round: str = DEFAULT_ROUND,
    top: int = DEFAULT_TOP,
    target: str | None = None,
    shares: str = "equal",
    max_duration: int | str = DEFAULT_LONGEST,
    items: int = 1,
    where: Where | None = None,
    since: str | date | None = None,
    until: str | date | None = None,
    overrides: Mapping[str, Any] | None = None,
    user_column: str | None = None,
    date_column: str | None = None,
    start_column: str | None = None,
    end_column: str | None = None,
    duration_column: str | None = None,
    value_column: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    time_unit: str | None = None,
    duration_unit: str | None = None,
    encoding: str | None = None,
    skip_bad_rows: bool = False,
    longest_job: str | None = None,
    no_users: Sequence[str] | str | None = None,
    out: str | os.PathLike[str] | None = None,
    progress: Progress = no_progress,
) -> ImportedLog:
    """Fit a scenario to the usage log of a real shared resource.

    The most active users become bidders. A bidder's demand in a round is the longest job that she
    submitted in it, rounded up to whole rounds. The scenario keeps both the frequencies of those
    demands and their logged sequence, which the key `replay` plays back. Read the result's `notes`,
    which say what was dropped and assumed. docs/reference/log-formats.md describes the formats.

    The arguments from `user_column` to `no_users` settle doubts about how to read the file. Most
    logs need none of them, and an error names the one that is needed.

    Args:
        log: The file: a CSV with a header, the output of `sacct --parsable2`, or a log in the
            Standard Workload Format. It may be packed with gzip, bzip2 or xz.
        round: The length of one round, such as "15m", "2h" or "1d".
        top: How many users become bidders. They are those with a demand in the most rounds.
        target: The user who becomes the first bidder, and so the victim. None takes the user with a
            demand in the most rounds.
        shares: "equal" for equal shares, or "usage" for shares in proportion to the rounds that
            each bidder asked for.
        max_duration: The cap on a demand's duration, as a number of rounds or a length of time such
            as "4h". Longer demands are cut to it.
        items: How many bidders the resource can serve at once.
        where: Keeps only the rows with certain values, as in `{"Room": ["A12", "A13"]}` or
            `["Room=A12"]`. A row needs one of the values in every column named. None keeps all.
        since: Keeps only the jobs from this date or moment on, in UTC. For a log without dates,
            give the time from its zero, such as "30d". None keeps them from the start.
        until: Keeps only the jobs up to this moment. A bare date includes its whole day. None keeps
            them to the end.
        overrides: Changes to the keys of the fitted scenario, such as `{"reserve": 1.5}`. None
            changes nothing.
        user_column: The heading of the users. For this column and the next five, None looks for the
            usual headings.
        date_column: The heading of the dates, where the times have none of their own.
        start_column: The heading of the start times.
        end_column: The heading of the end times.
        duration_column: The heading of the durations.
        value_column: The heading of the values per round. Without such a column, every value is 1.
        date_order: "day-first", "month-first" or "year-first". None infers it from the dates.
        decimal: The decimal mark, "point" or "comma". None infers it from the numbers.
        time_unit: The unit of times that are bare numbers, such as "seconds", "ms" or "days". None
            infers it from the heading, or from the size of the numbers.
        duration_unit: The unit of durations that are bare numbers, such as "minutes". None takes
            the unit that the heading names, or else seconds.
        encoding: The file's text encoding, such as "cp1250". None detects Unicode, and otherwise
            assumes Windows-1252.
        skip_bad_rows: Whether to count and skip the rows that cannot be read. By default such a row
            stops the import.
        longest_job: Drops the jobs that last longer than this, such as "30d". With None, jobs that
            are implausibly long stop the import.
        no_users: Names that stand for a missing user, such as "NA", whose rows are dropped. The
            empty string says that every such name is a real user. With None, a doubtful name stops
            the import.
        out: A new file to write the scenario to, as JSON if it ends in .json and otherwise as TOML.
            None writes nothing.
        progress: A function that is called during a long import with the name of the present task
            and the fraction of it that is done. By default, progress is not shown.

    Returns:
        An `ImportedLog`, whose `scenario` any command or environment takes.

    Raises:
        InputError: If an argument is invalid, `out` exists, or the log cannot be read or leaves a
            doubt. The message says what to change.

    Example:
        >>> from pathlib import Path
        >>> from pseudomarket_env.training import import_log
        >>> rows = ["user,start,duration"]
        >>> rows += [f"ada,2024-03-{day:02} 09:00,2h" for day in range(1, 29)]
        >>> rows += [f"bob,2024-03-{day:02} 10:00,1h" for day in range(1, 29, 2)]
        >>> _ = Path("bookings.csv").write_text("\\n".join(rows))
        >>> imported = import_log("bookings.csv", round="1h")
        >>> [(bidder.name, bidder.demands) for bidder in imported.bidders]
        [('ada', 28), ('bob', 14)]
    """
    seconds = _length("round", round)
    shaping = Shaping(
        round_seconds=seconds,
        top=whole_number("top", top, 1, MAX_BIDDERS),
        target=None if target is None else str(target),
        by_usage=_choice("shares", shares, {"equal": False, "usage": True}),
        longest=_longest(max_duration, seconds),
        items=whole_number("items", items, 1, MAX_ITEMS),
    )
    conventions = Conventions(
        _choice("date-order", date_order, {order: order for order in DATE_ORDERS}),
        _choice("decimal", decimal, {"point": ".", "comma": ",", ".": ".", ",": ","}),
        unit_seconds("time-unit", time_unit),
        unit_seconds("duration-unit", duration_unit),
    )
    roles = ("user", "date", "start", "end", "duration", "value")
    headings = (user_column, date_column, start_column, end_column, duration_column, value_column)
    given = {role: heading for role, heading in zip(roles, headings, strict=True) if heading}
    window, nobody = Window(since, until), [no_users] if isinstance(no_users, str) else no_users
    limit = None if longest_job is None else _length("longest-job", longest_job)
    answers = Answers(seconds, [*window.given, *given], limit, nobody)
    reading = Reading(given, conventions, wanted_values(where), window, skip_bad_rows, answers)
    if out is not None and os.path.lexists(out):
        raise InputError(f"out: {out} exists. Name a new file; nothing was changed.")

    path = Path(log)
    with about(os.fspath(log)):
        refuse_binary_formats(path)
        jobs, kind, notes = read_log(open_log(path, encoding, progress), reading)
        fitted = fit(jobs, shaping)
    data = with_overrides(fitted.data, overrides or {})
    scenario = load_scenario(data)
    # Every command splits a replayed log in this way, so one that cannot be split is refused now.
    in_period(scenario, "evaluation")
    notes = [
        *fitted.notes,
        *notes,
        *warnings_about(scenario, jobs, fitted, seconds, kind == "sacct"),
    ]
    warnings = [note.removeprefix(WARNING) for note in notes if note.startswith(WARNING)]
    origin = {
        "round_length": length_text(seconds),
        "cap": shaping.longest,
        "warnings": warnings[:MAX_WARNINGS],
    }
    data, scenario = data | {"imported": origin}, load_scenario(scenario, imported=origin)
    counts = len(jobs.users), len(jobs.names)
    if out is not None:
        title = (
            f"Fitted to {path.name}: {counted(counts[0], 'job')} of {counted(counts[1], 'user')}, "
            f"in rounds of {round}. The first bidder is the victim."
        )
        is_json = Path(out).suffix.lower() == ".json"
        _write(Path(out), as_json(data) if is_json else scenario_toml(data, [title, *notes]))
    return ImportedLog(scenario, kind, seconds, *counts, fitted.bidders, tuple(notes))


def _length(name: str, given: str) -> float:
    if not (seconds := spelled_length(str(given).strip(), 3600)):
        raise InputError(f"{name}: {shown(given)} is no length of time. Write it as 15m, 2h or 1d.")
    return seconds


def _choice(name: str, given: str | None, choices: dict[str, Any]) -> Any:
    if given is not None and (key := str(given).lower().replace("_", "-")) not in choices:
        raise InputError(f"{name}: no choice {shown(given)}. {suggestion(key, choices)}")
    return None if given is None else choices[key]


def _longest(limit: int | str, round_seconds: float) -> int:
    """Return the cap in rounds, from a count of rounds or a length of time, which is rounded up."""
    rounds: Any = limit
    if isinstance(limit, str) and limit.isdecimal() and len(limit) < 20:
        rounds = int(limit)
    elif isinstance(limit, str) and (seconds := spelled_length(limit, 3600)):
        rounds = -int(-seconds // round_seconds)
    return whole_number("max_duration, in rounds,", rounds, 1, MAX_DURATION)


def _write(path: Path, text: str) -> None:
    if len(content := text.encode()) > documents.MAX_BYTES:
        raise InputError(
            f"the scenario would be over the limit of {documents.MAX_BYTES >> 20} MiB. Use a "
            "longer --round or a lower --top, or give up replay with --set log=null."
        )
    write_whole(path, content)
