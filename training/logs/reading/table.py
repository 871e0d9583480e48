"""Reads a log with a header: a CSV of bookings, or the output of Slurm's `sacct --parsable2`."""

import csv
import math
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from itertools import islice, pairwise
from operator import itemgetter

from pseudomarket_env.errors import InputError, shown
from pseudomarket_env.training.logs.jobs import BadRowError, Jobs
from pseudomarket_env.training.logs.plausibility import Evidence, TwoLengths
from pseudomarket_env.training.logs.reading.columns import Header, check_header, columns_of
from pseudomarket_env.training.logs.reading.doubts import UNKNOWN, settled
from pseudomarket_env.training.logs.reading.numbers import AmbiguousError, Numbers
from pseudomarket_env.training.logs.reading.pooling import Booked, Sample, pooling_notes
from pseudomarket_env.training.logs.reading.row_filter import RowFilter
from pseudomarket_env.training.logs.reading.streaming import LogFile
from pseudomarket_env.training.logs.reading.timing import REMEMBERED, Cells, Conventions, Timing
from pseudomarket_env.training.logs.times import DAY, flag_text, length_text

_NOBODY = UNKNOWN - {"none", "na", "nan", "nat", "invalid"}
_NO_VALUE = UNKNOWN - {"-1"}
_SAMPLE = 200
_STEP = re.compile(r"\d+|batch|extern|interactive")


class Table:
    """Reads the rows under a header. `given` are the headings that the user has named."""

    def __init__(
        self,
        file: LogFile,
        header: Header,
        given: Mapping[str, str],
        conventions: Conventions,
        wanted: Mapping[str, set[str]],
    ) -> None:
        self._file, self._header, self._slurm = file, header, header.is_slurm
        self._carried: int | None = None
        """The index of a date column in which a blank cell means the date above, if any."""
        self._sample = [row for _, row in islice(self._rows(), _SAMPLE)]
        self._header = header = settled(header, self._sample, given, bool(conventions.time_unit))
        check_header(header, given)
        self._columns = columns = header.columns
        if self._has_each_date_once():
            self._carried = columns["start day"]
            self._sample = [row for _, row in islice(self._rows(), _SAMPLE)]
        self._given, self._conventions, self._booked = given, conventions, Sample()
        self._filter = RowFilter(header.headings, wanted, columns.values())
        self._numbers = numbers = Numbers(
            conventions.decimal_mark,
            header.delimiter,
            lambda: self._cells("duration", "value", "start"),
        )
        self._number = lru_cache(REMEMBERED)(numbers.read)
        self._timing = timing = Timing(header, conventions, numbers, self._kept, self._cells)
        self._needed = [timing.when, *(["start", "end"] if timing.from_ends else ["duration"])]
        self._needed_cells = itemgetter(*self._needed)
        self._last_job, self._lacks_values = "", False
        # Outside Slurm, a submission time may only be when a booking was typed in. The range of the
        # start times is then tracked, for `_check_submissions`.
        doubted = timing.when == "submit" and not (self._slurm or "start" in given)
        self._starts = (math.inf, -math.inf) if doubted and "start" in columns else None

    def read(self, jobs: Jobs) -> list[str]:
        """Add the jobs, and return notes on what was read and assumed."""
        self._read_rows(jobs)
        jobs.check_rows()
        self._filter.check()
        self._check_submissions(jobs)
        read = {*self._needed, "user", "value", "start day"}
        read |= {f"{role} day" for role in self._needed}
        used = {role: self._heading(role) for role in self._columns if role in read}
        notes = [*self._timing.notes, *self._filter.notes(self._sample)]
        notes += pooling_notes(self._header.headings, self._filter.others, self._booked.jobs)
        if self._carried is not None:
            notes.append("A row without a date was given the date of the row above.")
        notes.append(f"Read {', '.join(f'{r} from {shown(name)}' for r, name in used.items())}.")
        if "wall" in used.get("duration", "").lower():
            notes.append("If that wall time is a job's limit, name its real --duration-column.")
        if self._lacks_values:
            notes.append("A job without a value was given the value 1.")
        return notes

    def evidence(self) -> Evidence:
        """Return what the check of plausibility needs besides the jobs, once they are read."""
        return Evidence(self._timing.assumed_time_unit, self._two_lengths())

    def _two_lengths(self) -> TwoLengths | None:
        """Read the first rows both ways, if the table has a duration beside a start and an end."""
        unnamed = {role: heading for role, heading in self._given.items() if role != "duration"}
        columns = columns_of(self._header.headings, unnamed) | self._columns
        if "end" in self._given or not columns.keys() >= {"start", "end", "duration"}:
            return None
        duration, end = (self._header.headings[columns[role]] for role in ("duration", "end"))
        if "wall" in duration.lower() and self._timing.from_ends:
            return None  # It is often the limit that was asked for.
        if "start day" not in self._columns:
            columns.pop("start day", None)
        whole = (row for row in self._sample if len(row) > max(columns.values()))
        rows = [{role: row[place] for role, place in columns.items()} for row in whole]
        header = replace(self._header, columns=columns)
        timing = Timing(header, self._conventions, self._numbers, lambda: iter(rows), self._cells)
        by_ends, by_duration = timing.both_lengths(rows)
        # Whole dates say little about a duration whose unit is known.
        if not by_ends or not (timing.length_unit_is_assumed or any(n % DAY for n in by_ends)):
            return None
        assumed, is_read = timing.length_unit_is_assumed, not self._timing.from_ends
        return TwoLengths(by_ends, by_duration, duration, end, assumed, is_read)

    def _has_each_date_once(self) -> bool:
        """Return whether a date is written only on its day's first row, as with merged cells."""
        if (place := self._columns.get("start day")) is None:
            return False
        dates = [row[place] for row in self._sample if len(row) > max(self._columns.values())]
        written = list(filter(None, dates))
        blanks, repeats = len(dates) - len(written), sum(a == b for a, b in pairwise(written))
        return blanks > max(1, len(dates) / 10) and bool(dates[0]) and repeats <= len(written) / 10

    def _heading(self, role: str) -> str:
        return self._header.headings[self._columns[role]]

    def _check_submissions(self, jobs: Jobs) -> None:
        """Stop if the submission times span far less than the start times do.

        Bookings that were all entered at one sitting would otherwise fall into a few rounds.
        """
        if not (self._starts and jobs.names):
            return
        submitted, started = max(jobs.times) - min(jobs.times), self._starts[1] - self._starts[0]
        if started > DAY and submitted < started / 4:
            submit, start = self._heading("submit"), self._heading("start")
            raise InputError(
                f"a job counts at its {shown(submit)}, and those lie within "
                f"{length_text(submitted)}, though the jobs start over {length_text(started)}. "
                f"Pass {flag_text('start-column', start)}, or {flag_text('start-column', submit)} "
                "if that is meant."
            )

    def _read_rows(self, jobs: Jobs) -> None:
        width, headings = len(self._header.headings), self._header.headings
        roles, places = list(self._columns), self._columns.values()
        last, pick = max(places), itemgetter(*places)
        for line, row in self._rows("Reading"):
            if row[:width] == headings or (len(row) == 1 and row[0].startswith(("#", "```"))):
                continue
            try:
                if "\n" in "".join(row) and any(map(self._hides_rows, row)):
                    raise BadRowError("a quote is left open, and takes in the rows after it")
                if any(row[width:]):
                    raise BadRowError(f"it has {len(row)} cells, and the header has {width}")
                if len(row) <= last:
                    raise BadRowError(f"it has only {len(row)} of the header's {width} cells")
                if reason := self._filter.leaves_out(row):
                    jobs.drop(line, reason)
                else:
                    self._read_row(line, row, dict(zip(roles, pick(row), strict=True)), jobs)
            except BadRowError as problem:
                jobs.bad_row(line, problem)
            except AmbiguousError as doubt:
                raise InputError(f"line {line:,}: {doubt}.") from None

    def _hides_rows(self, cell: str) -> bool:
        """Return whether a quoted cell seems to have swallowed whole rows of the table."""
        least = max(self._columns.values())
        return any(line.count(self._header.delimiter) >= least for line in cell.split("\n")[1:])

    def _read_row(self, line: int, row: list[str], cells: Cells, jobs: Jobs) -> None:
        job, _, step = cells.get("job", "").partition(".")
        # sacct lists a job's steps, such as "17.0" and "17.batch", after the job itself. A "17.0"
        # that follows no job 17 is that job, which a spreadsheet has turned into a float.
        same_job, self._last_job = job == self._last_job, job
        if step and self._slurm and _STEP.fullmatch(step) and (same_job or step != "0"):
            jobs.drop(line, "are steps of a job")
            return
        running = self._slurm and cells.get("end", "").lower() == "unknown"
        unknown = not UNKNOWN.isdisjoint(map(str.lower, self._needed_cells(cells)))
        if unknown or running or cells["user"].lower() in _NOBODY:
            jobs.drop(line, "have no user, start or end")
            return
        (time, length), value = self._timing.read(cells), 1.0
        if "value" in cells and cells["value"].lower() in _NO_VALUE:
            self._lacks_values = True
        elif "value" in cells and not 0 <= (value := self._number(cells["value"])) <= 1e15:
            raise BadRowError(f"the value {shown(cells['value'])} is negative or too large")
        sampled = self._booked.wants(number := len(jobs.users))
        if jobs.add(line, cells["user"], time, length, value) and (self._starts or sampled):
            start = time
            with suppress(BadRowError, AmbiguousError):
                start = (self._timing.start(cells) if "start" in cells else 0) or time
            if sampled:
                self._booked.add(Booked(number, row, cells["user"], start, length))
            if self._starts:
                self._starts = min(self._starts[0], start), max(self._starts[1], start)

    def _rows(self, task: str = "Looking ahead") -> Iterator[tuple[int, list[str]]]:
        """Yield each row that is not blank, with the number of the line on which it starts."""
        skipped, unquoted = self._header.line, self._slurm and self._header.delimiter == "|"
        reader = csv.reader(
            islice(self._file.lines(task), skipped, None),
            delimiter=self._header.delimiter,
            quoting=csv.QUOTE_NONE if unquoted else csv.QUOTE_MINIMAL,
            skipinitialspace=True,
        )
        line, carried, above = skipped + 1, self._carried, ""
        try:
            for cells in reader:
                if unquoted and cells and cells[0].startswith('"'):
                    cells = [cell.strip('"') for cell in cells]
                if any(cells) and any(row := list(map(str.strip, cells))):
                    if carried is not None and carried < len(row):
                        above = row[carried] = row[carried] or above
                    yield line, row
                line = skipped + reader.line_num + 1
        except csv.Error:
            raise InputError(f"line {line:,}: a cell is too long. Is a quote left open?") from None

    def _kept(self) -> Iterator[Cells]:
        last = max(self._columns.values())
        for _, row in self._rows():
            with suppress(AmbiguousError):
                if len(row) > last and not self._filter.leaves_out(row):
                    yield {role: row[place] for role, place in self._columns.items()}

    def _cells(self, *roles: str) -> Iterator[str]:
        places = [self._columns[role] for role in roles if role in self._columns]
        return (row[place] for _, row in self._rows() for place in places if place < len(row))
