"""The `import-log` command, as a function."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pseudomarket_env.defaults import DEFAULT_LONGEST, DEFAULT_ROUND, DEFAULT_TOP
from pseudomarket_env.errors import InputError, about, shown, suggestion, whole_number
from pseudomarket_env.scenarios import documents
from pseudomarket_env.scenarios.labels import counted
from pseudomarket_env.scenarios.loading import load_scenario
from pseudomarket_env.scenarios.model import MAX_BIDDERS, MAX_DURATION
from pseudomarket_env.scenarios.overrides import with_override, with_plain_keys
from pseudomarket_env.scenarios.replay import in_period
from pseudomarket_env.training.logs.columns import check_header, find_header
from pseudomarket_env.training.logs.dates import DATE_ORDERS
from pseudomarket_env.training.logs.fitting import fit
from pseudomarket_env.training.logs.jobs import Jobs
from pseudomarket_env.training.logs.numbers import spelled_length, unit_seconds
from pseudomarket_env.training.logs.streaming import open_log
from pseudomarket_env.training.logs.swf import looks_like_swf, read_swf
from pseudomarket_env.training.logs.table import Conventions, Table
from pseudomarket_env.training.logs.writing import scenario_toml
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
    overrides: Mapping[str, Any] | None = None,
    user_column: str | None = None,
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
    out: str | os.PathLike[str] | None = None,
) -> ImportedLog:
    """Fit a scenario to a usage log, and write it to the new file `out`, if there is one."""
    seconds = spelled_length(str(round).strip(), 3600)
    if not seconds:
        raise InputError(f"round: {shown(round)} is no length of time. Write it as 15m, 2h or 1d.")
    top, longest = whole_number("top", top, 1, MAX_BIDDERS), _longest(max_duration, seconds)
    by_usage = _choice("shares", shares, {"equal": False, "usage": True})
    conventions = Conventions(
        _choice("date-order", date_order, {order: order for order in DATE_ORDERS}),
        _choice("decimal", decimal, {"point": ".", "comma": ",", ".": ".", ",": ","}),
        unit_seconds("time-unit", time_unit),
        unit_seconds("duration-unit", duration_unit),
    )
    roles = ("user", "start", "end", "duration", "value")
    headings = (user_column, start_column, end_column, duration_column, value_column)
    given = {role: heading for role, heading in zip(roles, headings, strict=True) if heading}
    if out is not None and os.path.lexists(out):
        raise InputError(f"out: {out} exists. Name a new file; nothing was changed.")

    path, jobs = Path(log), Jobs(skip_bad_rows)
    with about(os.fspath(log)):
        kind, notes = _read(path, encoding, given, conventions, jobs)
        fitted = fit(jobs, seconds, top, None if target is None else str(target), by_usage, longest)
    data = fitted.data
    for key, value in (overrides or {}).items():
        with about(key):
            data = with_override(data, key, with_plain_keys(value))
    scenario = load_scenario(data)
    in_period(scenario, "evaluation")
    counts, notes = (len(jobs.users), len(jobs.names)), [*fitted.notes, *notes]
    if out is not None:
        origin = (
            f"Fitted to {path.name}: {counted(counts[0], 'job')} of {counted(counts[1], 'user')}, "
            f"in rounds of {round}. The first bidder is the victim."
        )
        is_json = Path(out).suffix.lower() == ".json"
        _write(Path(out), as_json(data) if is_json else scenario_toml(data, [origin, *notes]))
    return ImportedLog(scenario, kind, seconds, *counts, fitted.bidders, tuple(notes))


def _choice(name: str, given: str | None, choices: dict[str, Any]) -> Any:
    if given is not None and (key := str(given).lower().replace("_", "-")) not in choices:
        raise InputError(f"{name}: no choice {shown(given)}. {suggestion(key, choices)}")
    return None if given is None else choices[key]


def _longest(limit: int | str, round_seconds: float) -> int:
    """A count of rounds, or a length of time that is rounded up to them."""
    rounds: Any = limit
    if isinstance(limit, str) and limit.isdecimal() and len(limit) < 20:
        rounds = int(limit)
    elif isinstance(limit, str) and (seconds := spelled_length(limit, 3600)):
        rounds = -int(-seconds // round_seconds)
    return whole_number("max_duration, in rounds,", rounds, 1, MAX_DURATION)


def _read(
    path: Path, encoding: str | None, given: dict[str, str], conventions: Conventions, jobs: Jobs
) -> tuple[str, list[str]]:
    """Fill `jobs`. Returns the log's format, and notes on how it was read."""
    file, notes = open_log(path, encoding), []
    header = find_header(file.lines(), given)
    headed = header and not header.missing() and header.headings[0][:1] not in ("", ";")
    if not given and not headed and looks_like_swf(file.lines()):
        kind = "swf"
        read_swf(file.lines(), jobs)
    elif header is None:
        raise InputError(
            "neither the Standard Workload Format nor a table with a header, separated by commas, "
            "semicolons, tabs or bars. For Slurm, run sacct with --parsable2."
        )
    else:
        check_header(header, given)
        table = Table(file, header, conventions)
        table.read(jobs)
        kind, notes = "sacct" if table.is_slurm else "csv", table.notes
        used = (f"{role} from {shown(header.headings[at])}" for role, at in table.used.items())
        notes.append(f"Read {', '.join(used)}.")
    dropped = [
        f"Dropped {counted(count, 'row')} that {reason} (first at {jobs.first_dropped[reason]})."
        for reason, count in jobs.dropped.items()
    ]
    if not jobs.names:
        raise InputError(" ".join(["it holds no job.", *dropped]))
    if jobs.respelled:
        notes.append(f"Merged {counted(jobs.respelled, 'name')} with one in other case or spacing.")
    if file.guessed:
        notes.append("Read as Windows-1252. If a name looks wrong, give the file's --encoding.")
    return kind, dropped + notes


def _write(path: Path, text: str) -> None:
    if len(content := text.encode()) > documents.MAX_BYTES:
        raise InputError(
            f"the scenario would be over the limit of {documents.MAX_BYTES >> 20} MiB. Use a "
            "longer --round or a lower --top, or give up replay with --set log=null."
        )
    write_whole(path, content)
