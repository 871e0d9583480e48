"""What is mended after reading, what stops an import, and that each flag named settles it."""

import re
import shlex
from pathlib import Path

import pytest

from pseudomarket_env import InputError, load_scenario
from tests.training.logs.bookings import USERS, demands, note, table

DATED = table("user,start,end", "{user},{day} 9:00,{day} 11:30")
EPOCHS = table("user,start,end", lambda user, epoch, **_: f"{user},{epoch},{epoch + 9000}")
SUBMITTED = table(
    "user,submit,start,end", lambda user, epoch, **_: f"{user},{epoch},{epoch},{epoch + 9000}"
)


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        (EPOCHS + "ada,0,1710320400\n" * 5, "placeholder"),
        (SUBMITTED + "ada,1710320400,0,1710320400\n" * 5, "placeholder"),
        (DATED + "ada,1899-12-30 0:00,2024-03-14 9:00\n" * 5, "placeholder"),
        (DATED + "ada,2024-03-14 9:00,9999-12-31 0:00\n" * 5, "placeholder"),
        *(
            (DATED + f"{null},2024-03-14 9:00,2024-03-14 10:00\n" * 5, "no user")
            for null in ("\\N", "None", "<NA>")
        ),
    ],
    ids=range(7),
)
def test_what_is_certain_is_dropped_and_counted(imported, content, reason):
    result = imported(content)
    assert result.scenario.log.demands == demands(10)
    assert re.match(r"Dropped 5 rows .*first at line 14", note(result, "Dropped 5 rows"))
    assert reason in note(result, "Dropped 5 rows")


def test_a_zero_in_the_first_row_does_not_decide_the_unit(imported):
    rows = table("", lambda user, epoch, **_: f"{user},{epoch}000,{epoch + 9000}000")
    assert imported(f"user,start,end\nada,0,0\n{rows}").scenario.log.demands == demands(10)


def test_a_log_that_counts_seconds_for_years_keeps_its_first_job(imported):
    rows = table("user,start,seconds", lambda user, n, **_: f"{user},{n * 10**7},9000")
    assert imported(rows, round="1d").jobs == 12


def test_a_number_is_one_user_however_it_is_written_and_nan_is_a_name(imported):
    content = table(
        "user,start,hours", lambda n, day, odd, **_: f"{n % 3}{'.0' * (1 - odd)},{day},1"
    )
    result = imported(content + "Nan,2024-03-14,1\n1.5,2024-03-14,1\n", target="2.0")
    assert [bidder.name for bidder in result.bidders] == ["2", "0", "1", "1.5", "Nan"]


def six_digits(spelling):
    return table("user,start,hours", lambda user, n, **_: f"{user},{spelling.format(13 + n)},2.5")


HOURS = table("user,start,end,duration", "{user},{day} 9:00,{day} 11:30,2.5")
DOUBTS = {
    "YYMMDD": (six_digits("2403{}"), "", "look like dates", "--date-order"),
    "DDMMYY": (six_digits("{}0324"), "", "look like dates", "--date-order"),
    "DDMMYYYY": (six_digits("{}032024"), "", "look like dates", "--date-order"),
    "hours as seconds": (HOURS, "--duration-column duration", "disagree", "--duration-unit"),
    "a wrong duration": (HOURS.replace("2.5", "2m30s"), "", "disagree", "--end-column"),
    "decimal hours": (
        table("user,date,start,end", "{user},{day},8.5,11"),
        "",
        "decimal hours",
        "--time-unit",
    ),
    "a far start": (DATED + "cy,2014-03-14 9:00,2014-03-14 10:00\n", "", "far from", "--since"),
    "several far starts": (
        DATED + "cy,2000-01-01 0:00,2000-01-01 1:00\n" * 4,
        "",
        "has 4 jobs",
        "--since",
    ),
    "mostly the year 24": (
        DATED + "cy,0024-03-14 9:00,0024-03-14 10:00\n" * 20,
        "",
        "has 20 jobs",
        "--since",
    ),
    "a far end": (DATED + "cy,2042-03-14 9:00,2042-03-14 10:00\n", "", "far from", "--until"),
    "a long job": (DATED + "cy,2024-03-14 9:00,2025-03-14 10:00\n", "", "line 14", "--longest-job"),
    "NA": (DATED + "NA,2024-03-14 9:00,2024-03-14 10:00\n", "", "missing name", "--no-user"),
}


@pytest.mark.parametrize("doubt", DOUBTS)
def test_a_doubt_stops_the_import_and_each_answer_settles_it(cli, doubt):
    content, flags, words, flag = DOUBTS[doubt]
    Path("log").write_text(content)
    code, _, err = cli("import-log", "log", *flags.split())
    assert (code, words in err, "--skip-bad-rows" in err) == (2, True, False), err
    right, *others = re.findall(rf"{flag} (?:''|[\w:-]+)", err)
    assert cli("import-log", "log", *flags.split(), *right.split()).code == 0
    written = load_scenario("log.toml").log.demands
    assert {user: text.strip() for user, text in written.items()} == demands(10)
    for keeping in others:
        outcome = cli(
            "import-log", "log", *shlex.split(keeping), "--round", "1d", "--out", "kept.toml"
        )
        assert f"Log:    {content.count(chr(10)) - 1} jobs" in outcome.out


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (six_digits("2403{}0930"), {}, "look like dates. If they are, write them as"),
        (table("user,start,hours", "{user},{epoch}000000,1"), {}, "past the year 2200"),
        (table("user,date,start,end", "{user},{day},11.5,1.5"), {"time_unit": "h"}, "afternoon"),
        (DATED.replace("ada", "NA").replace("ben", "nan"), {"no_users": "NA"}, "'nan' may stand"),
    ],
    ids=range(4),
)
def test_other_misreadings_stop_too(imported, content, options, message):
    with pytest.raises(InputError, match=message):
        imported(content, **options)


def test_resources_are_sought_all_over_a_long_log(imported):
    rows = (f"u{n % 7},{n // 7000},{1_700_000_000 + n % 7000 * 3600},1\n" for n in range(14_000))
    assert note(imported("user,x,start,hours\n" + "".join(rows), round="1h"), "--where x=")


def test_a_log_that_fits_in_a_round_is_doubted(imported):
    days = table("user,start,hours", "{user},{n},2.5")
    with pytest.raises(InputError, match=r"a round or two.*--time-unit.*--round 3s"):
        imported(days)
    assert imported(days, time_unit="days").scenario.log.demands == demands(10)
    assert imported(days, round="3s").jobs == 12


def test_a_duration_that_was_chosen_against_the_ends_is_read_with_a_warning(imported):
    result = imported(HOURS, duration_unit="minutes")
    assert "disagree" in result.scenario.imported.warnings[0]


def test_a_date_that_is_written_once_a_day_is_carried_down(imported):
    rows = table("date,start,end,user", "{day},7:00,8:00,dan\n,9:00,11:30,{user}")
    result = imported(rows, where={"user": list(USERS)})
    assert result.scenario.log.demands == demands(10)
    assert note(result, "the date of the row above")


def test_skipping_is_never_advised_where_it_would_lose_most_rows(imported):
    content = DATED + "ada,soon,later\n" * 13
    with pytest.raises(InputError, match=r"line 14: .*13 of the rows cannot be read") as refusal:
        imported(content)
    assert "--skip-bad-rows" not in str(refusal.value)
    assert note(imported(content, skip_bad_rows=True), "Warning: half the rows or more")


def test_the_column_within_which_jobs_do_not_overlap_is_offered(imported):
    def row(day, n, at):
        user, plug = f"u{(n + at) % 5}", "AB"[n * at // 3 % 2]
        return f"{user},{user}@lab,{plug},{day},K{at},{day} {9 + at}:00,4"

    header = "user,contact,plug,written,x,start,hours"
    content = table(header, lambda day, n, **_: "\n".join(row(day, n, at) for at in range(3)))
    assert "--where x=K0 picks one" in note(imported(content), "hardly overlap")
    assert imported(content, where="x=K0").jobs == 12


@pytest.mark.parametrize("hours", [0.1, 2.5, 9, 60, 900])
@pytest.mark.parametrize("length", ["1m", "1h", "1d"])
def test_all_advice_on_the_round_is_one(imported, hours, length):
    notes = imported(
        table("user,start,hours", f"{{user}},{{day}} 9:00,{hours}"), round=length
    ).notes
    advice = re.findall(r"--round\b ?(\w*)", " ".join(notes))
    assert len(set(advice)) == 1
