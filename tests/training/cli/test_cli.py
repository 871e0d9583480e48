import json
from pathlib import Path

import pytest

from pseudomarket_env.training.evaluation import bounds

QUICK = ("duel", "--episodes", 200)


def test_json_output_is_the_stored_report(cli):
    code, out, err = cli("attack", *QUICK, "--steps", 100, "--json", "--set", "reserve=1.5")
    report = json.loads(out)
    assert code == 0
    assert out == Path("runs/attack-duel-seed0/report.json").read_text()
    assert "Training" in err
    assert (report["format"], report["scenario"]["reserve"]) == (1, 1.5)
    assert {"ideal_utility", "utilization", "guarantee", "worst_case", "verdict"} < report.keys()
    assert report["results"][-1]["attacker"] == "learned"
    assert {"ratio", "low", "high", "episodes"} < report["results"][-1].keys()


def test_a_second_attack_gets_a_folder_of_its_own(cli):
    Path("runs/attack-duel-seed0").mkdir(parents=True)
    assert "Saved in runs/attack-duel-seed0-2" in cli("attack", *QUICK, "--steps", 1).err


def test_evaluate_prints_a_table_and_stores_nothing(cli):
    code, out, _ = cli("evaluate", *QUICK, "--attacker", "blocker", "--attacker", "robust")
    assert code == 0
    assert all(text in out for text in ("blocker", "0.4795", "0.4484", "horizon is finite"))
    assert not list(Path().iterdir())


def test_ideal(cli):
    assert "0.269811" in cli("ideal").out
    bidders = json.loads(cli("ideal", "--json", "--set", "leak=1", "--out", "run").out)["bidders"]
    assert [bidder["guarantee"] for bidder in bidders] == [None, 0.5, 0.5, 0.5]
    assert bidders[0]["request_probabilities"] == pytest.approx([1, 1, 0.03])
    assert json.loads(Path("run/report.json").read_text())["bidders"] == bidders


def test_names_stay_text(cli):
    name = ("--set", 'bidders.0.name="[/red] $\\\\x$ :smile: \\u001b[2J 望"')
    for arguments in (("ideal", *name), ("evaluate", *QUICK, *name, "--out", "run")):
        code, out, _ = cli(*arguments)
        assert code == 0
        assert "[/red] $\\x$ :smile: \\x1b[2J 望" in out


@pytest.mark.parametrize("command", ["attack", "evaluate"])
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["telscope"], "Did you mean 'telescope'?"),
        (["--set", "reserve"], "--set: 'reserve' is not KEY=VALUE"),
        (["--set", "rounds=nan"], "rounds: must be a finite number"),
        (["--set", "scenario=1"], "unknown key"),
        (["--set", "bidders.0.demand=[]"], "telescope: bidders.0.demand: the victim"),
        (["--set", "bidders=[{demand=[{value=1,duration=1,probability=1}]}]"], "no rival"),
        (["--victim", "robuts"], "victim: no policy 'robuts'. Did you mean 'robust'?"),
        (["--episodes", 1], "episodes must be a whole number from 2"),
        (["--seed", -1], "seed must be a whole number from 0"),
    ],
)
def test_bad_input_exits_2_with_one_line_and_no_folder(cli, command, arguments, message):
    code, out, err = cli(command, *arguments, "--out", "run")
    assert (code, out, len(err.splitlines())) == (2, "", 1)
    assert message in err
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["attack", "--steps", 0], "steps must be"),
        (["attack", "--steps", "many"], "--steps"),
        (["attack", "--set", "price_step=0.001"], "Raise price_step"),
        (["attack", "--algo", "pop"], "no algorithm 'pop'"),
        (["attack", "--hp", "ent_cof=1"], "Did you mean 'ent_coef'?"),
        (["attack", "--algo", "dqn", "--hp", "clip_range=1"], "of dqn: clip_range: unknown key"),
        (["attack", "--hp", "gamma=2"], "gamma: must be at most 1"),
        (["attack", "--hp", "n_steps=1000000"], "n_envs x n_steps must be at most"),
        (["attack", "--victim", "sniper"], "cannot take one seat"),
        (["attack", "--victim", "randomized"], "single-round demands"),
        (["attack", "--set", "persistence=0.9"], "as in bidders.0.persistence"),
        (["reproduce", "--only", "reserve"], "Did you mean 'reserves'?"),
        (["evaluate", "--attacker", "bloker"], "Did you mean 'blocker'?"),
        (["evaluate", "--attacker", "."], "holds no policy.json"),
    ],
)
def test_bad_input_of_one_command(cli, arguments, message):
    code, _, err = cli(*arguments)
    assert code == 2
    assert message in err
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("file", "out", "message"),
    [
        ("old/run.json", "old", "holds another run"),
        ("old/scenario.json", "old", "is not empty"),
        ("old/notes", "old/notes", "is a file"),
        ("old/notes", "old/notes/run", "cannot write"),
    ],
)
def test_nothing_is_overwritten(cli, file, out, message):
    Path("old").mkdir()
    Path(file).write_text("mine")
    code, _, err = cli("attack", "--out", out)
    assert (code, len(err.splitlines())) == (2, 1)
    assert message in err
    assert [path.read_text() for path in Path("old").iterdir()] == ["mine"]


def test_a_ratio_below_the_exact_worst_case_exits_1(cli, monkeypatch):
    monkeypatch.setattr(bounds, "worst_ratio", lambda scenario: 0.47)
    code, out, _ = cli("evaluate", "duel", "--attacker", "blocker", "--episodes", 5000, "--json")
    assert (code, json.loads(out)["finding"]) == (1, "bug")
