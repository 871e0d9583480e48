"""A format without a reader is named, with a shell command that gives one with a reader."""

import csv
import gzip
import io
import json
import subprocess
import tarfile
from datetime import datetime
from pathlib import Path

import openpyxl
import pyarrow.parquet
import pytest

from pseudomarket_env.training import import_log
from tests.training.logs.bookings import demands, table


def calendar(user, day, **_):
    day = day.replace("-", "")
    lines = [
        "BEGIN:VEVENT",
        f"DTSTART;TZID=Europe/Rome:{day}T090000",
        f"DTEND;TZID=Europe/Rome:{day}T113000",
        f'ORGANIZER;CN="Lab, the":mail\r\n to:{user}',
        "END:VEVENT",
        *("BEGIN:VEVENT", f"DTSTART:{day}T090000Z", f"DTEND:{day}T100000Z", "STATUS:CANCELLED"),
        *("ORGANIZER:mailto:dan", "END:VEVENT"),
    ]
    return "\r\n".join(lines) + "\r"


ROWS = list(csv.DictReader(table("user,start,end", "{user},{day} 09:00,{day} 11:30").splitlines()))
FORMATS = {
    # Each job is an array, whose parent lasts far longer than its one subjob.
    "PBS": table(
        "03/12/2024 09:00:00;Q;0.srv;queue=work",
        lambda user, epoch, n, **_: "\n".join(
            f"03/13/2024 11:00:00;E;{n}[{part}].srv;user={user} group=lab qtime={epoch} "
            f"start={epoch + 5} end={epoch + 5 + seconds} resources_used.walltime=02:30:00"
            for part, seconds in (("1", 9000), ("", 50_000))
        ),
    ),
    # Each job has a parallel task, whose submission time is 0.
    "SGE": table(
        "# Version: 8.1.9",
        lambda user, epoch, n, **_: "\n".join(
            f"all.q:node:lab:{user}:job:{n}:sge:0:{submit}:{epoch + 5}:{epoch + 9005}{':0' * 34}"
            for submit in (epoch, 0)
        ),
    ),
    "LSF": table(
        "",
        lambda user, epoch, n, **_: (
            f'"JOB_FINISH" "10.1" {epoch + 9005} {n} 501 33 1 {epoch} 0 0 {epoch + 5} "{user}" "q"'
        ),
    ),
    "iCalendar": table("BEGIN:VCALENDAR\r", calendar) + "END:VCALENDAR\r\n",
    "sacct without its header": table(
        "", "{n}|{user}|{day}T09:00:00|{day}T09:00:00|{day}T11:30:00|02:30:00"
    ),
    "a JSON file": json.dumps(ROWS, indent=1),
    "a JSON file, wrapped": json.dumps(
        {
            "total": 12,
            "links": [],
            "data": {
                "items": [
                    row | {"user": {"id": row["user"], "visit": n}} for n, row in enumerate(ROWS)
                ]
            },
        }
    ),
    "a JSON file, by column": json.dumps(
        {key: dict(enumerate(row[key] for row in ROWS)) for key in ROWS[0]}
    ),
    "JSON Lines": "\n".join(map(json.dumps, ROWS)),
    "no header": table("", "{user},{day} 9:00,{day} 11:30"),
    "no header, with tabs": table("", "{n}\t{day}\t9:00\t11:30\t{user}"),
    "no header, with a duration": table("", "{epoch};{user};2h30m"),
}


def convert(cli, name):
    """Follow the advice on the log, which must be called `name`."""
    code, _, err = cli("import-log", "it's a log")
    assert (code, name in err, "--skip-bad-rows" in err) == (2, True, False), err
    subprocess.run(err.partition("import converted.csv: ")[2], shell=True, check=True)
    result = import_log("converted.csv")
    assert result.scenario.log.demands == demands(10)
    assert not [note for note in result.notes if "placeholder" in note]


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("name", FORMATS)
def test_the_command_that_is_given_converts_it(cli, name, pack):
    Path("it's a log").write_bytes(pack(FORMATS[name].encode()))
    convert(cli, name.partition(",")[0])


def test_so_it_does_for_parquet_and_for_a_spreadsheet(cli):
    rows = [
        row | {key: datetime.fromisoformat(row[key]) for key in ("start", "end")} for row in ROWS
    ]
    pyarrow.parquet.write_table(pyarrow.Table.from_pylist(rows), "it's a log")
    convert(cli, "a Parquet file")
    book = openpyxl.Workbook()
    for cells in (rows[0].keys(), *(row.values() for row in rows)):
        book.active.append(list(cells))
    book.save("it's a log")
    convert(cli, "a spreadsheet")


@pytest.mark.parametrize("mode", ["w", "w:gz"])
def test_a_tar_archive(cli, mode):
    content = table("user,start,hours", "{user},{day},2.5").encode()
    with tarfile.open("logs.tar", mode) as archive:
        (entry := tarfile.TarInfo("log.csv")).size = len(content)
        archive.addfile(entry, io.BytesIO(content))
    assert "a tar archive. Unpack it with tar -xf" in cli("import-log", "logs.tar").err
    subprocess.run(["tar", "-xf", "logs.tar"], check=True)
    assert import_log("log.csv").scenario.log.demands == demands(10)


def test_sacct_in_columns_is_sent_back_for_more_than_today(cli):
    Path("log").write_text("   JobID     User\n-------- --------\n1             ada\n")
    assert "sacct -a -X -S now-90days --parsable2" in cli("import-log", "log").err
