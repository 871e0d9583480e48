"""Imports a million jobs in each format, beside only splitting the same file into rows."""

import csv
import gzip
import os
import subprocess
import sys
import tempfile
import time
from datetime import datetime, timedelta
from pathlib import Path

JOBS = 1_000_000
START = datetime(2024, 1, 13)


def jobs():
    """A year of 200 users, some far busier than others: (number, user, submit, seconds)."""
    for number in range(JOBS):
        yield (
            number,
            (number * 7919) % 1000 % (1 + number % 200),
            31 * number,
            1 + number * 37 % 20_000,
        )


def moment(seconds, spelling="%Y-%m-%dT%H:%M:%S"):
    """A time in the log's year."""
    return (START + timedelta(seconds=seconds)).strftime(spelling)


FORMATS = {
    "jobs.swf.gz": ("; a comment", lambda n, u, t, s: f"{n} {t} -1 {s}{' -1' * 7} {u}{' -1' * 6}"),
    "sacct.txt": (
        "JobID|User|Submit|Start|End|ElapsedRaw",
        lambda n, u, t, s: f"{n}|u{u}|{moment(t)}|{moment(t)}|{moment(t + s)}|{s}",
    ),
    "bookings.csv": (
        "User;Start;End;Value",
        lambda n, u, t, s: (
            f"u{u};{moment(t, '%m/%d/%Y %I:%M:%S %p')};{moment(t + s, '%d %b %Y %H:%M')};{n % 5},5"
        ),
    ),
}


def measure(path):
    """Print the command's seconds and peak memory."""
    opener = gzip.open if path.suffix == ".gz" else open
    with opener(path, "wt") as file:
        header, row = FORMATS[path.name]
        file.write(header + "\n")
        file.writelines(row(n, u, t, s + 60) + "\n" for n, u, t, s in jobs())
    start = time.perf_counter()
    with opener(path, "rt") as file:
        assert sum(1 for _ in csv.reader(file)) == JOBS + 1
    split = time.perf_counter()
    command = [sys.executable, "-m", "pseudomarket_env", "import-log", path.name]
    child = subprocess.Popen(command, cwd=path.parent, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    seconds = time.perf_counter() - split
    assert status == 0
    print(
        f"{path.name}: {seconds:.1f} s, {seconds / (split - start):.0f} x splitting it, "
        f"{usage.ru_maxrss / 2**10:.0f} MB"
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for name in FORMATS:
            measure(Path(folder, name))
