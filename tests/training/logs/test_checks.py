"""What an import says about its own result, and the defaults that shape it."""

import gzip
import re
import shlex
from pathlib import Path

import pytest

from pseudomarket_env import InputError, load_scenario
from pseudomarket_env.training.logs.reading import streaming
from tests.training.logs.bookings import note, table

DAILY = table("user,start,hours", "{user},{day} 9:00,2.5")


def warnings(result):
    return [each for each in result.notes if each.startswith("Warning")]


def test_a_sound_log_gets_no_warning(imported):
    assert warnings(imported(DAILY)) == []


def test_a_job_array_counts_once(imported):
    result = imported(DAILY + "dan,2024-03-14 9:00,1\n" * 100)
    assert [bidder.name for bidder in result.bidders] == ["ada", "ben", "cy", "dan"]


def test_it_says_what_the_bidders_cover_and_the_cap_removes(imported):
    result = imported(DAILY, top=2, max_duration=4, items=3)
    assert result.scenario.items == 3
    assert re.findall(r"\d+%", note(result, "Job sizes")) == ["67%", "60%"]


@pytest.mark.parametrize(
    ("row", "suggested"),
    [
        ("{user},{day} 9:00,2.5", "--items 1 --round 30m: on average 0.11 "),
        ("{user},{day} 9:00,48.01", "--items 2 --round 4h: on average 1.91 "),
        ("{user},{day},24", "--items 1 --round 1d: on average 1.00 "),
    ],
)
def test_it_suggests_items_and_a_round(imported, row, suggested):
    assert suggested in note(imported(table("user,start,hours", row)), "suggests")


@pytest.mark.parametrize(
    ("content", "flags", "warning", "mend"),
    [
        (DAILY + "cy,2023-12-29 9:00,1\n", "", "first 87% of the log's time has only 1 job", None),
        (DAILY + "cy,2024-07-01 9:00,1\n", "", "last 90% of the log's time has only 1 job", None),
        (DAILY, "--top 1", "no rival. Raise --top", "--top 2"),
        (DAILY, "--round 1d", "an episode has 4", None),
        (DAILY, "--max-duration 5", "the cap removed 50%", "--max-duration 5 --round 30m"),
        (DAILY, "--set rounds=50", "cannot pay for a booking of 10 rounds, so 100%", None),
        (DAILY + "dan,2024-03-14 9:00,1\n", "--target dan", "'dan' has no.*evaluation", None),
        (DAILY + "dan,2024-03-23 9:00,1\n", "--target dan", "'dan' has no.*training", None),
    ],
    ids=range(8),
)
def test_a_warnings_mend_removes_it(cli, content, flags, warning, mend):
    Path("log.csv").write_text(content)
    code, out, _ = cli("import-log", "log.csv", *flags.split())
    text = " ".join(out.split())
    assert code == 0
    found = re.search(warning, text)
    assert found, text
    mend = mend or re.search(r"--(since|until|set|target|round) [\w:=-]+", text[found.start() :])[0]
    code, out, _ = cli("import-log", "log.csv", "--out", "mended.toml", *shlex.split(mend))
    assert (code, "Warning" in out) == (0, False)


def test_a_name_that_was_typed_with_a_full_stop(imported):
    [warning] = warnings(imported(DAILY.replace("ben", "ben.", 1)))
    assert "'ben' with a last punctuation mark is another user" in warning


def test_one_user_and_one_day_of_sacct(imported):
    text = table("JobID|User|Submit|Elapsed", "{n}|ada|2024-03-13T{n:02}:00:00|01:00:00")
    rival, short = warnings(imported(text))
    assert "no rival. Run sacct with -a" in rival
    assert "Without -S, sacct exports only today" in short


def test_a_name_with_dots_can_be_reached(cli):
    Path("log.csv").write_text(DAILY.replace("ada", "ben.a.reyes"))
    changes = ("--set", "bidders.ben.a.reyes.persistence=0.1", "--set", "bidders.ben.persistence=1")
    assert cli("import-log", "log.csv", *changes).code == 0
    found = {each.name: each.persistence for each in load_scenario("log.toml").bidders}
    assert found == {"ben": 1, "ben.a.reyes": 0.1, "cy": 0}


@pytest.mark.parametrize("line", ["\n", "\r", " ,,\r\n", "; a comment\n", "," * 200 + "\n"])
def test_a_flood_of_empty_lines_is_refused(imported, monkeypatch, line):
    monkeypatch.setattr(streaming, "MAX_EMPTY", 33_000)
    with pytest.raises(InputError, match="empty lines or comments up to here are past"):
        imported(gzip.compress((DAILY + line * 1001).encode()), skip_bad_rows=True)
    monkeypatch.setattr(streaming, "MAX_LINES", 2000)
    with pytest.raises(InputError, match="more lines than the limit of 2,000"):
        imported(gzip.compress((line * 2001).encode()))


def test_only_a_long_import_shows_progress(imported, monkeypatch):
    shown = []
    imported(DAILY, progress=lambda *step: shown.append(step))
    assert not shown
    monkeypatch.setattr(streaming, "_LONG_READ", 300)
    imported(DAILY, progress=lambda *step: shown.append(step))
    assert [done for task, done in shown if task == "Reading"] == pytest.approx(
        [0.45, 0.85, 1], abs=0.08
    )
