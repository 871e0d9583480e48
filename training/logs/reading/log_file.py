"""Detects a log's format, and calls the reader for it."""

from collections.abc import Mapping
from dataclasses import dataclass

from pseudomarket_env.errors import InputError, shown
from pseudomarket_env.scenarios.labels import counted
from pseudomarket_env.training.logs.jobs import Jobs
from pseudomarket_env.training.logs.plausibility import Answers, Evidence, review
from pseudomarket_env.training.logs.reading.columns import SACCT, find_header
from pseudomarket_env.training.logs.reading.other_formats import refuse_json, refuse_other_formats
from pseudomarket_env.training.logs.reading.streaming import LogFile
from pseudomarket_env.training.logs.reading.swf import looks_like_swf, read_swf, start_time
from pseudomarket_env.training.logs.reading.table import Table
from pseudomarket_env.training.logs.reading.timing import Conventions
from pseudomarket_env.training.logs.reading.window import Window
from pseudomarket_env.training.logs.times import WARNING, length_text, moment_text


@dataclass(frozen=True)
class Reading:
    """The user's options for reading the file."""

    headings: Mapping[str, str]
    """The headings that the user has named, by role."""
    conventions: Conventions
    wanted: Mapping[str, set[str]]
    window: Window
    skip_bad_rows: bool
    answers: Answers


def read_log(file: LogFile, reading: Reading) -> tuple[Jobs, str, list[str]]:
    """Return the log's jobs, the name of its format, and notes on how it was read.

    A note that is a warning begins with `WARNING`.
    """
    refuse_json(file)
    header, zero = find_header(file.lines(), reading.headings), 0.0
    headed = header and not header.missing() and header.headings[0][:1] not in ("", ";")
    if not reading.headings and not headed and looks_like_swf(file.lines()):
        zero = start_time(file.lines())
        jobs = Jobs(reading.skip_bad_rows, reading.window.span(zero))
        notes = read_swf(file.lines("Reading"), jobs, zero, reading.wanted)
        kind, evidence = "swf", Evidence()
    else:
        if header is None or header.missing():
            refuse_other_formats(file)
        if header is None:
            raise InputError(
                "neither the Standard Workload Format nor a table with a header, separated by "
                f"commas, semicolons, tabs or bars. For Slurm, run sacct with --parsable2: {SACCT}"
            )
        jobs = Jobs(reading.skip_bad_rows, reading.window.span())
        table = Table(file, header, reading.headings, reading.conventions, reading.wanted)
        notes, evidence = table.read(jobs), table.evidence()
        kind = "sacct" if header.is_slurm else "csv"
    jobs.check_rows()
    reading.window.check(jobs, zero)
    warnings = review(jobs, evidence, reading.answers) if jobs.names else []
    notes += [WARNING + warning for warning in warnings]
    dropped = [
        f"Dropped {counted(count, 'row')} that {reason} (first at {jobs.first_dropped[reason]})."
        for reason, count in jobs.dropped.items()
    ]
    if not jobs.names:
        raise InputError(" ".join(["it holds no job.", *dropped]))
    notes.append(
        f"The first job, on line {jobs.lines[0]:,}, is by {shown(jobs.names[jobs.users[0]])} at "
        f"{moment_text(jobs.times[0])}, for {length_text(jobs.lengths[0])}, with the value "
        f"{jobs.values[0]:.12g} a round."
    )
    if jobs.respelled:
        notes.append(f"Merged {counted(jobs.respelled, 'name')} with another spelling of it.")
    if file.guessed:
        notes.append("Read as Windows-1252. If a name looks wrong, give the file's --encoding.")
    return jobs, kind, dropped + notes
