"""import-log: one set of bookings, saved in every ordinary way."""

import bz2
import gzip
import json
import lzma
import os
import re
import subprocess
import sys
import tomllib
from datetime import datetime, timedelta
from pathlib import Path

import pytest

from pseudomarket_env import InputError, load_scenario
from pseudomarket_env.training import evaluate, import_log
from pseudomarket_env.training.logs.reading import streaming

NASA = Path(__file__).parents[4] / "shared/data/NASA-iPSC-1993-3.1-cln.swf.gz"
DAY = datetime(2024, 3, 12, 9)
# (user, minutes after DAY, minutes long, value). The first date is ambiguous, and the last is not.
BOOKINGS = [
    ("Zoë", 0, 30, 1.5),
    ("bob", 5, 15, 2),
    ("Zoë", 10, 50, 1.5),
    ("Zoë", 240, 16, 1234.5),
    ("bob", 890, 600, 2),
    ("cy", 1500, 10, 1),
    ("Zoë", 2880, 90, 1.5),
]


def csv_text(
    header="user,start,end,value", time="%Y-%m-%d %H:%M:%S", length=None, mark=",", **keys
):
    spell = time if callable(time) else lambda moment: moment.strftime(time)
    lines = [header.replace(",", mark)]
    for user, after, minutes, value in BOOKINGS:
        start = DAY + timedelta(minutes=after)
        third = length(minutes) if length else spell(start + timedelta(minutes=minutes))
        cells = [user, spell(start), third, keys.get("number", str)(value)]
        lines.append(mark.join(f'"{c}"' if mark in str(c) else str(c) for c in cells))
    return "\n".join(lines) + "\n"


CLEAN = csv_text()


def test_a_log_worked_out_by_hand(imported):
    result = imported(CLEAN, top=2, shares="usage", max_duration="2h")
    zoe, bob = result.scenario.bidders
    assert result.scenario.log.rounds == 193
    assert result.scenario.log.demands == {
        "Zoë": "0:4:1.5 16:2:1234.5 192:6:1.5",
        "bob": "0:1:2.0 59:8:2.0",
    }
    assert [(d.duration, d.value, d.probability) for d in bob.demand] == [
        (1, 2, 1 / 193),
        (8, 2, 1 / 193),
    ]
    assert (zoe.name, zoe.share, bob.share) == ("Zoë", 12 / 21, 9 / 21)
    assert result.notes[:3] == (
        "Dropped 1 job of 1 other user.",
        "Merged 1 job into the longest of the same user and round.",
        "Capped 1 demand at 8 rounds.",
    )
    assert [b.name for b in imported(CLEAN, top=2, target="CY").bidders] == ["cy", "Zoë"]


def serial(moment):
    return f"{(moment - datetime(1899, 12, 30)) / timedelta(days=1):.6f}"


def epoch(moment):
    return int((moment - datetime(1970, 1, 1)).total_seconds())


def german(value):
    return f"{value:,}".translate(str.maketrans(",.", ".,"))


def apart(header, day, time):
    clock = time if callable(time) else lambda moment: moment.strftime(time)
    rows = [f"user,{header},value"]
    for user, after, minutes, value in BOOKINGS:
        start, end = (DAY + timedelta(minutes=m) for m in (after, after + minutes))
        rows.append(f"{user},{start.strftime(day)},{clock(start)},{clock(end)},{value}")
    return "\n".join(rows)


WAYS = {
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    **{
        pack.__module__: pack(CLEAN.encode("utf-16"))
        for pack in (gzip.compress, bz2.compress, lzma.compress)
    },
    "a stray Windows byte": CLEAN.encode().replace("ë".encode(), b"\xeb", 1),
    "fenced": f"```csv\n{CLEAN}```\n",
    "full-width digits": CLEAN.replace("1234.5", "\uff11234\uff0e5"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "tabs": csv_text(mark="\t"),
    "bars": csv_text(mark="|"),
    "semicolons and decimal commas": "sep=;\n" + csv_text(mark=";", number=german),
    "quoted decimal commas": csv_text(number=lambda value: str(value).replace(".", ",")),
    "thousands and currency": csv_text(number=lambda value: f"${value:,.2f}"),
    "spaces in thousands": csv_text(number=lambda value: f"{value:,}".replace(",", "\u202f")),
    "padding": CLEAN.replace(",", " , "),
    "all quoted": "".join(f'"{line}"\n'.replace(",", '","') for line in CLEAN.splitlines()),
    "empty last columns": CLEAN.replace("\n", ",,\n"),
    "other columns": "".join(
        f'{n},{line},"two\nlines"\n' for n, line in enumerate(CLEAN.splitlines())
    ),
    "header case": csv_text("USER,Start Time,END_TIME,Value"),
    "other headings": csv_text("Booked by,From,To,value"),
    "name case": CLEAN.replace("bob,2024-03-12 23", "BOB ,2024-03-12 23"),
    "decomposed accents": CLEAN.replace("ë", "e\u0308", 2),
    "blank rows": CLEAN.replace("\n", "\n\n,,,\n  \n"),
    "title": "Bookings of March, by user\nExported 14 March\n\n" + CLEAN,
    "header again": CLEAN.replace("cy,", "user,start,end,value\ncy,"),
    "newest first": "\n".join([CLEAN.splitlines()[0], *CLEAN.splitlines()[:0:-1]]),
    **{
        spelling: csv_text(time=spelling)
        for spelling in (
            "%Y-%m-%dT%H:%M:%SZ",
            "%Y-%m-%dT%H:%M:%S.000+01:00",
            "%Y-%m-%d %H:%M UTC",
            "%Y/%m/%d %H:%M",
            "%Y.%m.%d %H.%M.%S",
            "%Y%m%d%H%M%S",
            "%Y%m%dT%H%M%S",
            "%Y%m%d %H%M",
            "%Y-%m-%d %H:%M AEST",
            "%d/%m/%Y %H:%M",
            "%d.%m.%Y %H:%M",
            "%d.%m.%y, %H:%M:%S",
            "%d-%m-%Y %H.%M",
            "%m/%d/%Y %I:%M %p",
            "%m/%d/%y %H:%M",
            "%d %B %Y %H:%M",
            "%d-%b-%y %H:%M",
            "%b %d, %Y, %I:%M%p",
            "%A, %B %d, %Y at %I:%M %p",
            "%a %b %d %H:%M:%S CET %Y",
            "%a, %d %b %Y %H:%M:%S +0000",
        )
    },
    "zones that differ": CLEAN.replace("2024-03-12 13:00:00", "2024-03-12 08:00:00-05:00"),
    "epoch": csv_text(time=epoch),
    "epoch in ms": csv_text(time=lambda moment: 1000 * epoch(moment)),
    "spreadsheet days": csv_text(time=serial),
    "spreadsheet days with commas": csv_text(
        time=lambda m: serial(m).replace(".", ","), mark=";", number=german
    ),
    **{
        f"{header} {day} {time if isinstance(time, str) else 'fraction'}": apart(header, day, time)
        for header, day, time in [
            ("date,start time,end time", "%Y-%m-%d", "%H:%M"),
            ("Date,Time,End", "%d/%m/%Y", "%H.%M"),
            ("Start Day,Start Time,Finish", "%Y-%m-%d 00:00:00", "%H%M"),
            ("Booking Date,From,To", "%d %b %Y", "%I:%M %p"),
            ("Day,Start,End", "%Y%m%d", "%Hh%M"),
            ("Date,Start,End", "%m/%d/%y", lambda m: f"{m.hour / 24 + m.minute / 1440:.7f}"),
        ]
    },
    "an end without a date": re.sub(
        r"\+01:00,\S+ (\S+)\+01:00", r"+01:00,\1", csv_text(time="%Y-%m-%d %H:%M+01:00")
    ),
    "a row of nobody": CLEAN + "NULL,2024-03-12 10:00,2024-03-12 11:00,1\n",
    **{
        f"{heading} {length(90)}": csv_text(f"user,start,{heading},value", length=length)
        for heading, length in [
            ("duration", lambda m: m * 60),
            ("Duration (min)", str),
            ("durationInHours", lambda m: m / 60),
            ("hours", lambda m: f"{m / 60:.8f}"),
            ("duration", lambda m: f"{m // 60}:{m % 60:02}"),
            ("duration", lambda m: f"{m // 60:02}:{m % 60:02}:00"),
            ("duration", lambda m: f"0 days {m // 60:02}:{m % 60:02}:00"),
            ("duration", lambda m: f"{m // 60}h {m % 60}m"),
            ("duration", lambda m: f"{m} Minutes"),
            ("duration", lambda m: f"PT{m}M"),
            ("duration", lambda m: f"{m // 60}h{m % 60:02}"),
            ("Duration (hh:mm)", lambda m: f"{m // 60}:{m % 60:02}"),
            ("Duration (mm:ss)", lambda m: f"{m}:00"),
        ]
    },
}


@pytest.mark.parametrize("way", WAYS)
def test_the_same_result_however_it_was_saved(imported, way):
    assert imported(WAYS[way]).scenario == imported(CLEAN).scenario


def test_columns_and_conventions_given_by_flag(imported):
    text = csv_text("kto,kiedy,ile,cena", length=str, mark=";").replace("Zoë", "Łucja")
    columns = {"user_column": "KTO", "start_column": "kiedy", "duration_column": "ile"}
    result = imported(
        text.encode("cp1250"),
        **columns,
        value_column="cena",
        duration_unit="minutes",
        encoding="cp1250",
    )
    assert result.scenario == imported(CLEAN.replace("Zoë", "Łucja")).scenario


SWF = "; Computer: x\n" + "".join(
    f"{n:4} {time} -1 {length} 8{' -1' * 6} {user} 1{' -1' * 5}\n"
    for n, (time, length, user) in enumerate(
        [(0, 901, 4), (60, -1, 4), (1800, 5, 7), (2700, 900, 4)]
    )
)
SACCT = """JobID|JobName|User|Submit|Start|End|Elapsed|State
1|"odd|user 4|2024-03-12T09:00:00|2024-03-12T11:00:00|2024-03-12T11:15:01|00:15:01|COMPLETED
1.batch|batch||2024-03-12T11:00:00|2024-03-12T11:00:00|2024-03-12T11:15:01|00:15:01|COMPLETED
2_1|a,b;c|user 7|2024-03-12T09:30:00|2024-03-12T09:30:00|2024-03-12T09:30:05|00:05|FAILED
3|c|user 4|2024-03-12T09:45:00|2024-03-13T09:00:00|2024-03-13T09:15:00|0-00:15:00|TIMEOUT
4|d|user 7|2024-03-12T09:50:00|None|2024-03-12T09:51:00|00:00:00|CANCELLED by 7
5|e|user 7|2024-03-12T09:55:00|2024-03-13T09:15:00|Unknown|01:00:00|RUNNING
"""


@pytest.mark.parametrize(
    "content",
    [
        SWF,
        gzip.compress(SWF.encode()),
        ("The 1993 log\n\n" + SWF).replace("\n", "\r\n").encode("utf-16"),
        "\n".join(",".join(line.split()) for line in SWF.splitlines()),
        "\n".join(";".join(line.split()) for line in SWF.splitlines()).replace("901", "900,5"),
        "; Job,Submit Time,Wait,Run Time,a,b,c,d,e,f,g,User ID,h,i,j,k,l,m\n" + SWF,
        SACCT,
        "".join(line.split("|", 2)[2] + "\n" for line in SACCT.splitlines()),
        SACCT.replace("\n3|", "\n3.0|").replace("1.batch", "1.0"),
        SACCT.replace('"odd', "odd").replace("a,b;c", "b").replace("|", ","),
        SACCT.replace("\n", "|\n"),
        SACCT.replace("JobID|JobName|User|Submit", "JOBID|JOBNAME|USER|SUBMIT").encode("utf-16"),
    ],
    ids=range(12),
)
def test_workload_formats_count_from_submission(imported, content):
    result = imported(content)
    assert result.scenario.log.demands == {"user 4": "0:2 3:1", "user 7": "2:1"}
    assert any("have no user" in note for note in result.notes)
    assert imported(content, target=7).bidders[0].name == "user 7"


@pytest.mark.parametrize(
    ("rows", "message", "option", "expected"),
    [
        (
            "a;1/2/2024;60;1\na;2/2/2024;60;1",
            "line 2: '1/2/2024'.*--date-order",
            {"date_order": "day-first"},
            "0:1 96:1",
        ),
        (
            "a;24-03-13;60;1\na;24-03-14;60;1",
            "year first or last",
            {"date_order": "year-first"},
            "0:1 96:1",
        ),
        ("a;2024-02-01;60;1,234", "line 2: '1,234'.*--decimal", {"decimal": "comma"}, "0:1:1.234"),
        ("a;2024-02-01;60;1.234", "line 2: '1.234'.*--decimal", {"decimal": "comma"}, "0:1:1234.0"),
    ],
)
def test_what_is_ambiguous_names_the_flag_that_settles_it(
    imported, rows, message, option, expected
):
    text = "user;start;duration;value\n" + rows
    with pytest.raises(InputError, match=message):
        imported(text, skip_bad_rows=True)
    assert imported(text, **option).scenario.log.demands == {"a": expected}


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("x,2024-02-30 10:00,2024-03-01 10:00,1", "not a date"),
        ("x,March 2024,2024-03-01 10:00,1", "not a date"),
        ("x,2024-03-01 10:00 XYZ,2024-03-02 10:00,1", "not a date"),
        ("x,2024-03-02 10:00,2024-03-01 10:00,1", "ends before it starts"),
        ("x,2024-03-01,2024-03-02,high", "'high' is not a number"),
        ("x,2024-03-01,2024-03-02,-1", "negative"),
        ("x,2024-03-01,2024-03-02,1e999", "not a number"),
        ("x,2024-03-01,2024-03-02,1,5", "5 cells"),
        ("x,2024-03-01", "only 2"),
    ],
)
def test_a_bad_row_is_named_by_its_line(imported, row, message):
    text = "Title\n" + CLEAN.replace("cy,", f"\n{row}\ncy,")
    with pytest.raises(InputError, match=f"line 9: .*{message}.*--skip-bad-rows"):
        imported(text)
    result = imported(text, skip_bad_rows=True)
    assert result.scenario == imported(CLEAN).scenario
    assert any("1 row that could not be read (first at line 9" in note for note in result.notes)


@pytest.mark.parametrize(
    ("content", "arguments", "message"),
    [
        (b"", [], "neither the Standard Workload Format nor"),
        (b"PK\x03\x04", [], "Save its sheet as CSV"),
        (b"\x89PNG\0\0", [], "not text"),
        (gzip.compress(CLEAN.encode())[:-9], [], "cut short"),
        (b"user,start,end\n", [], "holds no job"),
        (b"who,start,end\n", [], "Name it with --user-column"),
        (b"JobID|JobName|Partition\n", [], "For Slurm: sacct"),
        (b"user,start,duration\na,1024-01-01,9\na,2024-01-01,9\n", [], "a wrong date"),
        (SWF.encode() + b"5 6 7\n", [], "line 6: it has 3 fields"),
        (CLEAN.encode(), ["--value-column", "price"], "no column 'price'"),
        (CLEAN.encode(), ["--target", "bobb"], "Did you mean 'bob'?"),
        (CLEAN.encode(), ["--round", "15"], "Write it as 15m"),
        (CLEAN.encode(), ["--round", "0m"], "Write it as 15m"),
        (CLEAN.encode(), ["--top", "0"], "top must be"),
        (CLEAN.encode(), ["--max-duration", "long"], "max_duration, in rounds, must be"),
        (CLEAN.encode(), ["--shares", "fair"], "no choice 'fair'"),
        (CLEAN.encode(), ["--encoding", "zip"], "encoding: 'zip' is unknown"),
        (CLEAN.encode(), ["--encoding", "ascii"], "not ascii text"),
        (CLEAN.encode(), ["--set", "reserv=1"], "Did you mean 'reserve'?"),
        (CLEAN.encode(), ["--out", "log"], "log exists"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(cli, content, arguments, message):
    Path("log").write_bytes(content)
    code, out, err = cli("import-log", "log", *arguments)
    assert (code, out, len(err.splitlines())) == (2, "", 1)
    assert message in err
    assert [path.read_bytes() for path in Path().iterdir()] == [content]


def test_the_size_limit_holds_after_unpacking_and_so_does_the_lines(imported, monkeypatch):
    with pytest.raises(InputError, match="line 2: not text, or over the limit"):
        imported("user,start,end\n" + "x" * streaming.MAX_LINE + "\n")
    monkeypatch.setattr(streaming, "MAX_BYTES", 10_000)
    with pytest.raises(InputError, match="limit of 10,000 bytes, unpacked"):
        imported(gzip.compress(CLEAN.encode() + b"\n" * 10_000))


@pytest.mark.parametrize("out", ["made.toml", "made.json"])
def test_the_written_scenario_is_the_returned_one_and_names_stay_text(cli, out):
    name = '=SUM(A1) [/b] $x$ \\ """ \x1b\x7f \U0001f52d'
    quoted = '"' + name.replace('"', '""') + '"'
    Path("log.csv").write_text(CLEAN.replace("Zoë", quoted), encoding="utf-8")
    code, text, _ = cli("import-log", "log.csv", "--replay", "--out", out)
    assert code == 0
    assert '=SUM(A1) [/b] $x$ \\ """ \\x1b' in text
    scenario, returned = load_scenario(out), import_log("log.csv").scenario
    assert (scenario.bidders, scenario.replay) == (returned.bidders, True)
    assert scenario.log.demands[name].split() == returned.log.demands[name].split()
    assert (json.loads if "json" in out else tomllib.loads)(Path(out).read_text("utf-8"))[
        "rounds"
    ] == 58
    assert cli("play", out, "--victim", "blocker", "--out", "run").code == 0
    assert "'=SUM(A1) [/b] $x$" in Path("run/bids.csv").read_text("utf-8-sig")


@pytest.mark.skipif(not NASA.exists(), reason="the NASA Ames log is not beside the checkout")
def test_the_nasa_ames_log():
    result = import_log(NASA)
    assert (result.jobs + 173, result.users, result.log_format) == (18_239, 69, "swf")
    assert result.bidders[0].name == "user 4"


def test_a_terminal_that_lacks_a_names_letters(tmp_path):
    (tmp_path / "log.csv").write_text(CLEAN, encoding="utf-8")
    command = [sys.executable, "-m", "pseudomarket_env", "import-log", "log.csv"]
    variables = os.environ | {"PYTHONIOENCODING": "ascii"}
    assert b"Zo\\xeb" in subprocess.check_output(command, cwd=tmp_path, env=variables)


def test_an_open_quote_swallows_no_rows_unnoticed(imported):
    text = CLEAN.replace("value", "value,notes").replace(",2\n", ',2,"urgent\n', 1)
    with pytest.raises(InputError, match="line 3: a quote is left open"):
        imported(text)


@pytest.mark.parametrize(
    "text",
    [
        "User,Start Date,End Date,Hours\na,2024-03-12,2024-03-13,1.5\na,2024-03-13,2024-03-13,0.5",
        "User,Submit Date,Submit Time,Minutes\na,2024-03-12,9 AM,90\na,2024-03-13,9,30",
        "Job ID,User,Start,Elapsed\n1.pbs01,a,2024-03-12,1:30:00\n2.pbs01,a,2024-03-13,0:30:00",
        "Job,Submit Time,Run Time,User ID\n1,0,5400,a\n2,9,-1,a\n3,9,9,-1\n4,86400,1800,a",
    ],
    ids=range(4),
)
def test_other_layouts(imported, text):
    assert imported(text).scenario.log.demands == {"a": "0:6 96:2"}


ROWS = "a,2024-03-13 10:00,1h\nb,2024-03-13 12:00,1h\n"
PLAIN = f"user,start,duration\n{ROWS}"
SACCT = "JobID|User|Submit|Start|End|Elapsed\n1|a" + "|2024-03-13T10:00:00" * 3 + "|01:00:00\n"


@pytest.mark.parametrize(
    ("advice", "content", "flags", "mended", "mending_flags"),
    [
        (
            "Name it with --user-column",
            f"who,start,duration\n{ROWS}",
            "",
            None,
            "--user-column who",
        ),
        ("pass --skip-bad-rows", f"{PLAIN}c,soon,1h\n", "", None, "--skip-bad-rows"),
        ("Use a longer --round", f"{PLAIN}c,1024-03-13 10:00,1h\n", "", None, "--round 1d"),
        (
            "Give its --encoding",
            f"{PLAIN}é,2024-03-13 10:00,1h\n",
            "--encoding ascii",
            None,
            "--encoding utf-8",
        ),
        ("Try utf-8", PLAIN, "--encoding zip", None, "--encoding utf-8"),
        ("Save its sheet as CSV", "PK\x03\x04", "", PLAIN, ""),
        ("For Slurm: sacct", "JobID|JobName|Partition\n", "", SACCT, ""),
        ("run sacct with --parsable2", "JobID   User\n", "", SACCT, ""),
    ],
)
def test_advice_that_is_followed_works(cli, advice, content, flags, mended, mending_flags):
    Path("log").write_text(content, "utf-8")
    assert advice in cli("import-log", "log", *flags.split()).err
    Path("log").write_text(mended or content, "utf-8")
    assert cli("import-log", "log", *mending_flags.split()).code == 0


@pytest.mark.slow
@pytest.mark.skipif(not NASA.exists(), reason="the NASA Ames log is not beside the checkout")
@pytest.mark.parametrize(("seat", "most"), [(0, 0.15), (1, 0.08)])
def test_a_watch_harms_the_users_of_the_nasa_ames_log(seat, most):
    report = evaluate(import_log(NASA).scenario, overrides={"replay": True}, seat=seat)
    assert report.lowest <= most
