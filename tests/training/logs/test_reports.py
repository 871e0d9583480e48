"""What reports on an imported scenario repeat, and what a replay's verdict blames."""

from pathlib import Path

import pytest

from pseudomarket_env import load_scenario
from pseudomarket_env.training import (
    compare,
    equilibrium,
    evaluate,
    ideal,
    import_log,
    load_result,
    play,
    sweep,
    tournament,
)
from tests.training.logs.bookings import table

FEW = {"episodes": 4, "max_states": 0, "planner_states": 0}
SCRIPTS = {"attackers": ["blocker", "sniper"], "episodes": 2000}


@pytest.mark.parametrize(
    "command",
    [
        lambda file: evaluate(file, **FEW),
        lambda file: tournament(file, victims="robust", **FEW),
        lambda file: sweep(file, seeds=1, **FEW),
        lambda file: compare(file, mechanisms="first-price", **FEW),
        lambda file: equilibrium(file, steps=1, episodes=4),
        play,
        ideal,
    ],
    ids=range(7),
)
def test_every_report_repeats_the_round_the_cap_and_the_warnings(
    command, cells_in_this_process, tmp_path
):
    (tmp_path / "log").write_text(table("user,start,hours", "{user},{day} 9:00,30"))
    import_log(tmp_path / "log", round="2h", max_duration=3, top=2, out=tmp_path / "made.toml")
    text = " ".join(str(command(tmp_path / "made.toml")).split())
    assert "in rounds of 2h, with a cap of 3 rounds" in text
    assert "Warning from the import: the cap removed 80%" in text


def test_the_verdict_counts_the_warnings_and_a_stored_run_keeps_them(imported, tmp_path):
    scenario = imported(table("user,start,hours", "{user},{day} 9:00,30"), round="2h").scenario
    report = evaluate(scenario, out=tmp_path / "run", **FEW)
    count = report.note_codes.count("import_warning")
    assert f"gave {count} warning" in report.verdict
    assert len(load_result(tmp_path / "run").scenario.imported.warnings) == count > 0


def test_a_scenario_that_an_earlier_release_imported_gains_no_key():
    scenario = load_scenario(Path(__file__).parents[2] / "format1/imported.toml")
    assert "imported" not in scenario.resolved()


def logged(rounds_with_demand):
    text = " ".join(f"{each}:1" for each in rounds_with_demand)
    demand = [{"value": 1, "duration": 1, "probability": len(text.split()) / 1000}]
    bidders = [{"name": "a", "share": 0.2, "demand": demand}, {"name": "b"}]
    return {"rounds": 20, "bidders": bidders, "log": {"rounds": 1000, "demands": {"a": text}}}


@pytest.mark.parametrize(
    ("rounds", "finding", "words"),
    [
        (range(0, 1000, 5), "finite_horizon", "costs her nothing more"),
        (
            [each for each in range(1000) if each % 100 < 20],
            "assumption",
            "The replay costs her 0.",
        ),
    ],
    ids=["evenly spread", "in bursts"],
)
def test_a_replay_is_blamed_only_for_what_the_horizon_does_not_explain(rounds, finding, words):
    market = logged(rounds) | {"rounds": 22}
    fitted = evaluate(market, attackers="blocker", episodes=2)
    replayed = evaluate(market, overrides={"replay": True}, **SCRIPTS)
    assert replayed.fitted_worst_case == pytest.approx(fitted.worst_case, abs=1e-12)
    assert (fitted.finding, replayed.finding) == ("finite_horizon", finding)
    assert f"The horizon alone costs her {0.5 - fitted.worst_case:.3f}" in replayed.verdict
    assert words in replayed.verdict
