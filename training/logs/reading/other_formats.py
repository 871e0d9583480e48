"""Recognises formats that cannot be imported, and suggests a shell command that converts each."""

import csv
import re
import shlex
import sys
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import NoReturn

from pseudomarket_env.errors import InputError
from pseudomarket_env.training.logs.reading.clocks import is_whole_date, time_of_day, written_date
from pseudomarket_env.training.logs.reading.columns import SACCT
from pseudomarket_env.training.logs.reading.numbers import spelled_length
from pseudomarket_env.training.logs.reading.streaming import LogFile

_HEADER = 'BEGIN { print "user,submit,start,end" }'
_BY_AWK = {
    # An array's parent, whose id ends in [], has a record of its own that spans all its subjobs.
    "a PBS or Torque accounting log": (
        r"\d\d/\d\d/\d{4} \d\d:\d\d:\d\d;[A-Za-z];",
        "-F'[; ]'",
        _HEADER + ' $3 == "E" && !index($4, "[]") { split("", v); for (i = 5; i <= NF; i++) '
        '{ split($i, p, "="); v[p[1]] = p[2] } if (v["start"] > 0) print v["user"] "," v["qtime"] '
        '"," v["start"] "," v["end"] }',
    ),
    # The tasks of a parallel job have records of their own, with a submission time of 0.
    "a Grid Engine (SGE) accounting file": (
        r"([^:]*:){5}\d+:[^:]*:-?\d+(:\d+){3}(:[^:]*){25}",
        "-F:",
        _HEADER + ' NF > 30 && $9 + 0 > 0 && $10 + 0 > 0 { print $4 "," $9 "," $10 "," $11 }',
    ),
    "an LSF lsb.acct file": (
        r'"JOB_FINISH" "',
        "",
        _HEADER + ' $1 ~ /JOB_FINISH/ && $11 > 0 { print $12 "," $8 "," $11 "," $3 }',
    ),
    "an iCalendar file, whose repeating events will count once, and those without DTEND not": (
        r"BEGIN:VCALENDAR",
        "-F'\\r?\\n' -v RS='BEGIN:VEVENT'",
        'BEGIN { print "user,start,end,status" } NR > 1 { gsub(/\\r?\\n[ \\t]/, ""); '
        'split("", v); for (i = 1; i <= NF && $i !~ /^(END:VEVENT|BEGIN)/; i++) '
        '{ n = split($i, p, /[;:]/); v[p[1]] = p[n] } print v["ORGANIZER"] "," v["DTSTART"] "," '
        'v["DTEND"] "," v["STATUS"] }',
    ),
}
"""For each format: a pattern that matches an early line, and awk's options and program."""

_OUT = 'out = csv.writer(open(1, "w", encoding="utf-8", newline=""))'
# A nested object gives a column for each of its keys, such as "user id".
_OBJECTS = (
    'flat = lambda r, p="": {a: b for k, v in r.items() for a, b in '
    '(flat(v, p + k + " ") if type(v) is dict else {p + k: v}).items()}; '
    f"rows = list(map(flat, rows)); keys = list({{k: 0 for r in rows for k in r}}); {_OUT}; "
    "out.writerow(keys); out.writerows([r.get(k) for k in keys] for r in rows)"
)
_JSON_LINES = "import csv, json, sys; rows = [json.loads(r) for r in sys.stdin.buffer if r.strip()]"
# The list of objects may be wrapped in others. Without one, it is taken to be an object of columns.
_JSON = (
    "import csv, json, sys; d = json.load(sys.stdin.buffer); "
    "find = lambda x: max(map(find, x.values()), key=len, default=[]) if type(x) is dict "
    "else [r for r in x if type(r) is dict] if type(x) is list else []; "
    "rows = find(d) or [dict(zip(d, r)) for r in "
    "zip(*(c.values() if type(c) is dict else c for c in d.values()))]"
)
_PARQUET = (
    "a Parquet file",
    "pyarrow",
    "import csv, sys, pyarrow.parquet as p; rows = p.read_table(sys.argv[1]).to_pylist(); "
    + _OBJECTS,
)
_SPREADSHEET = (
    "a spreadsheet, or a zip archive that has to be unpacked. Save its sheet as CSV",
    "python-calamine",
    'import csv, sys, python_calamine as p; book = p.load_workbook(open(sys.argv[1], "rb")); '
    f"{_OUT}; out.writerows(book.get_sheet_by_index(0).to_python())",
)
_BINARY = {b"PAR1": _PARQUET, b"PK\x03\x04": _SPREADSHEET, b"\xd0\xcf\x11\xe0": _SPREADSHEET}
"""For each signature: the format's name, the package that reads it, and a converting program."""

_SACCT_ROW = re.compile(r"(.*\|)?\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\|")
_RULER = re.compile(r"-{4,}( -{4,})+ ?$")


def refuse_binary_formats(path: Path) -> None:
    """Raise `InputError` if the file is of a known binary format."""
    head = b""
    with suppress(OSError):  # Opening it as a log says why it cannot be read.
        if path.is_file():
            with path.open("rb") as file:
                head = file.read(4)
    if head in _BINARY:
        name, package, program = _BINARY[head]
        _refuse(
            f"{name}. The command needs `pip install {package}`",
            f"{_python(program)} {_quoted(path)}",
        )


def refuse_json(file: LogFile) -> None:
    """Raise an InputError if the file is JSON, whose keys could otherwise pass for a header."""
    first = [line.strip() for line in islice(filter(str.strip, file.lines()), 2)]
    if re.match(r'\[\s*\{|\{\s*"', "".join(line[:100] for line in first)):
        lines = len(first) == 2 and all(line[0] == "{" and line[-1] == "}" for line in first)
        name, program = ("JSON Lines", _JSON_LINES) if lines else ("JSON", _JSON)
        _refuse(f"a {name} file", f"{_text_of(file)} | {_python(f'{program}; {_OBJECTS}')}")


def refuse_other_formats(file: LogFile) -> None:
    """Raise an InputError if a file that lacks a header is of a known format."""
    first = [line[:2000] for line in islice(filter(str.strip, file.lines()), 40)]
    for name, (pattern, options, program) in _BY_AWK.items():
        if any(re.match(pattern, line) for line in first):
            _refuse(name, f"{_text_of(file)} | awk {options} '{program}'")
    if first and _SACCT_ROW.match(first[0]) and first[0].count("|") == SACCT.count(","):
        fields = SACCT.rpartition(" ")[2].replace(",", "|")
        _refuse(
            "the output of sacct without its header. Run it without -n or --noheader, or check "
            "that this command has the fields that you asked for, in their order",
            f"(echo '{fields}'; {_text_of(file)})",
        )
    if any(map(_RULER.match, first[:3])):
        raise InputError(f"the output of sacct in columns, which cuts names short. Run {SACCT}")
    # A title may have a date too, but the headings under it have none.
    if first and (header := _likely_header(first[0])) and all(map(_likely_header, first[1:2])):
        _refuse(
            "a table with no header. The command guesses the columns' names, so check them against "
            f"the first row, {first[0].strip()[:200]!r}",
            f"(printf '{header}\\n'; {_text_of(file)})",
        )


def _likely_header(line: str) -> str | None:
    """Guess a header for a table whose first line is already a job, or return None."""
    delimiter = max(",;\t|", key=line.count)
    cells = [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter))]
    dated = [
        at for at, cell in enumerate(cells) if written_date(cell) or re.fullmatch(r"\d{9,13}", cell)
    ]
    if len(cells) < 3 or not dated:
        return None
    clocks = [at for at, cell in enumerate(cells) if ":" in cell and time_of_day(cell) is not None]
    roles = dict(zip(dated[:3], ["submit", "start", "end"][-len(dated) :], strict=True))
    if len(dated) == 1:
        by_clock = is_whole_date(cells[dated[0]]) and clocks
        roles = dict(
            zip(
                [*dated, *clocks], ["date", "start", "end"] if by_clock else ["start"], strict=False
            )
        )
    rest = [at for at in range(len(cells)) if at not in roles]
    lengths = [
        at for at in rest if spelled_length(cells[at], 3600) or re.fullmatch(r"[\d.,]+", cells[at])
    ]
    if "end" not in roles.values() and lengths:
        roles[lengths.pop()] = "duration"
    for at in [*(at for at in rest if at not in lengths and at not in roles), *lengths][:1]:
        roles[at] = "user"
    # A tab cannot be copied from a message, so `printf` gets it spelled out.
    return delimiter.replace("\t", "\\t").join(
        roles.get(at, f"column{at + 1}") for at in range(len(cells))
    )


def _refuse(name: str, command: str) -> NoReturn:
    raise InputError(f"{name}. Convert it, and import converted.csv: {command} > converted.csv")


def _python(program: str) -> str:
    return f"{shlex.quote(sys.executable)} -c '{program}'"


def _quoted(path: Path) -> str:
    return shlex.quote(str(path.absolute() if str(path)[0] == "-" else path))


def _text_of(file: LogFile) -> str:
    return f"{file.unpacker} {_quoted(file.path)}"
