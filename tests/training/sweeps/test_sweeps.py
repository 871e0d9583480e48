import csv
import dataclasses
import importlib
import json
import multiprocessing
import os
import re
import socket
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from matplotlib.image import imread

from pseudomarket_env import load_scenario
from pseudomarket_env.training import attack, evaluate, load_result, sweep
from pseudomarket_env.training.evaluation.estimates import Estimate, Gains
from pseudomarket_env.training.sweeps import cells, dispatch

SHORT = load_scenario("duel", rounds=10)
POLICIES = """
import os
from pathlib import Path
from pseudomarket_env.agents import RobustBidder

DRIVER = {driver}

class Moody(RobustBidder):
    # On a worker, it raises at reserve 3, and kills its process at reserve 1 and once at reserve 2.
    def bid(self, observations, rng):
        if os.getpid() != DRIVER:
            reserve, mark = self._scenario.reserve, Path({mark!r})
            if reserve == 3:
                raise KeyError("=oops")
            if reserve == 1 or not mark.exists():
                mark.touch()
                os._exit(1)
        return super().bid(observations, rng)
"""


def read(path):
    with Path(path).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_cells_equal_the_command_and_resume_redoes_no_finished_one(cli, monkeypatch):
    grid = ("--grid", "reserve=1.5,2", "--grid", "bidders.0.share=1/5,0.5", "--workers", 1)
    options = ("--set", "rounds=10", "--attacker", "random", "--episodes", 40, "--seed", 5)
    write, written = dispatch.RunFolder.write, []

    def interrupted(folder, name, content):
        if name.startswith("cells/00007") and name not in written:
            written.append(name)
            raise KeyboardInterrupt
        written.append(name)
        write(folder, name, content)

    monkeypatch.setattr(dispatch.RunFolder, "write", interrupted)
    assert cli("sweep", "duel", *grid, *options, "--out", "run").code == 130
    code, out, _ = cli("sweep", "--resume", "--out", "run", "--json", "--workers", 1)
    assert code == 0
    cells = [name[6:11] for name in written if name.startswith("cells/")]
    assert cells == [f"{n:05}" for n in (*range(8), *range(7, 12))]
    assert load_result("run").to_dict() == json.loads(out)

    keys = {"reserve": 1.5, "bidders.0.share": 0.5}
    reports = [
        evaluate(SHORT, overrides=keys, attackers="random", episodes=40, seed=s) for s in (5, 6, 7)
    ]
    ratios, row = [report.results[0].ratio for report in reports], read("run/results.csv")[1]
    assert (row["reserve"], row["bidders.0.share"], row["seeds"]) == ("1.5", "0.5", "3")
    student = 4.302653 * np.std(ratios, ddof=1) / np.sqrt(3)
    gains = dataclasses.replace(Gains.in_ratio(reports[0].scenario), episodes=40)
    margin = gains.widened(student, Estimate().including(np.array(ratios)), 0.05)
    expected = [np.mean(ratios), np.mean(ratios) + margin, reports[0].worst_case]
    assert [float(row[key]) for key in ("ratio", "high", "worst_case")] == pytest.approx(expected)
    assert [float(row["ratio"]) for row in read("run/cells.csv")[3:6]] == ratios
    assert imread("run/figure.png").std() > 0


@pytest.mark.slow
def test_a_failed_cell_or_a_dead_worker_does_not_end_the_sweep(cli, tmp_path):
    Path("moody.py").write_text(POLICIES.format(driver=os.getpid(), mark=str(tmp_path / "died")))
    arguments = (
        "--grid",
        "reserve=2,3,1",
        "--victim",
        "moody:Moody",
        "--seeds",
        1,
        "--episodes",
        9,
    )
    code, out, _ = cli("sweep", "duel", *arguments, "--attacker", "idle", "--out", "run")
    del sys.modules["moody"]
    assert code == 1
    assert "Cells finished: 1 of 3" in out
    errors = [row["error"] for row in read("run/cells.csv")]
    assert errors[::2] == ["", "Its worker died 3 times. It may need more memory."]
    assert re.search(r"raised KeyError in round 1 .*'=oops'", errors[1])
    assert imread("run/figure.png").std() > 0


@pytest.mark.slow
def test_an_attack_cell_is_a_run_folder(tmp_path):
    options = {"steps": 1, "episodes": 20, "hyperparameters": {"n_envs": 64}}
    result = sweep(SHORT, command="attack", seeds=1, **options, out=tmp_path)
    assert result.cells[0].results == attack(SHORT, **options).results
    again = evaluate(SHORT, attackers=tmp_path / "cells/00000", episodes=20)
    assert again.results[0].ratio == result.rows[-1].ratio


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--grid", "reserve=1,-1"], "reserve: must be at least 0"),
        (["--grid", "reserv=1"], "Did you mean 'reserve'?"),
        (["--grid", "leak=1,1.0"], "each value once"),
        (["--grid", "leak=0", "--grid", "leak=1"], "given twice"),
        (["--grid", "ties=random,against_first"], "cannot be swept"),
        (["--grid", "leak=nan"], "finite values"),
        (["--grid", "leak=0,1", "--seeds", 99_999], "199,998 cells"),
        (["--victim", "robustt"], "Did you mean 'robust'?"),
        (["--attacker", "snipr"], "Did you mean 'sniper'?"),
        (["--steps", 5], "Add --run attack"),
        (["--run", "attack", "--attacker", "idle"], "trains its own"),
        (["--run", "defend"], "no command 'defend'"),
        (["--workers", 0], "workers must be"),
        (["--ray", "local"], "is not HOST:PORT"),
    ],
)
def test_bad_input(cli, arguments, message):
    code, _, err = cli("sweep", *arguments)
    assert code == 2
    assert message in err
    assert not list(Path().iterdir())


def test_a_ray_address_at_which_nothing_listens(cli):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        code, _, err = cli("sweep", "--ray", f"127.0.0.1:{closed.getsockname()[1]}")
    assert (code, "nothing answers" in err) == (2, True)


@pytest.mark.slow
def test_a_policys_neighbours_travel_and_one_that_cannot_fails_only_its_cells(cli):
    Path("lib").mkdir()
    Path("lib/neighbour.py").write_text(
        "from pseudomarket_env.agents import RobustBidder\nclass Base(RobustBidder): ..."
    )
    Path("lib/mine.py").write_text(
        "import threading, neighbour\n"
        "from pseudomarket_env.agents import load_policy\n"
        "class Mine(neighbour.Base): ...\n"
        "locked = load_policy('random', 'duel')\n"
        "locked.lock = threading.Lock()\n"
    )
    victims = (
        "--victim",
        "lib/mine.py:locked",
        "--victim",
        "lib/mine.py:Mine",
        "--attacker",
        "idle",
    )
    code, out, _ = cli("sweep", "duel", *victims, "--seeds", 1, "--episodes", 2)
    del sys.modules["neighbour"]
    assert code == 1
    assert "Cells finished: 1 of 2" in out
    assert "locked, seed 0: TypeError: cannot pickle" in out


def test_a_library_under_the_users_site_packages_is_not_packed(tmp_path, monkeypatch):
    packages = tmp_path / ".local/lib/python3.11/site-packages"
    packages.mkdir(parents=True)
    (packages / "installed_library.py").write_text("class Policy: ...")
    (tmp_path / "in_home.py").write_text("import installed_library")
    for folder in (tmp_path, packages):
        monkeypatch.syspath_prepend(folder)
    importlib.import_module("in_home")
    packed = [module.__name__ for module in cells._users_modules("in_home:policy")]
    del sys.modules["in_home"], sys.modules["installed_library"]
    assert packed == ["in_home"]


def test_a_maker_is_seeded_and_called_once_for_a_cell_and_a_row_has_their_mean(tmp_path):
    def maker(scenario, seat):
        with (tmp_path / "calls").open("a") as calls:
            calls.write("x")
        layer = torch.nn.Linear(12, 28)
        layer.weight.data *= 20
        return torch.nn.Sequential(layer, torch.nn.LogSoftmax(-1))

    def swept(out):
        asked = {"attackers": "best-response", "seeds": 3, "episodes": 20, "workers": 1}
        [row] = sweep("duel", grid={"rounds": [10]}, victims=[maker], out=out, **asked).rows
        return row.worst_case

    mean = swept(tmp_path / "first")
    assert (tmp_path / "calls").read_text() == "xxx"
    reports = (tmp_path / "first").glob("cells/*/report.json")
    cells = {json.loads(path.read_text())["worst_case"] for path in reports}
    assert len(cells) == 3
    assert swept(tmp_path / "second") == mean == pytest.approx(sum(cells) / 3)


def test_a_process_that_may_have_no_children_runs_the_cells_itself(monkeypatch):
    monkeypatch.setattr(multiprocessing.current_process(), "daemon", True)  # As in a pool's worker.
    result = sweep("duel", grid={"rounds": [10]}, seeds=2, episodes=20, workers=2)
    assert [cell.error for cell in result.cells] == [None, None]
