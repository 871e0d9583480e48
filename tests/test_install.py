"""The built package, used from a folder that has an agents/ and a training/ of its own."""

import json
import os
import site
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

CHECKOUT = Path(__file__).parents[1]
SCENARIO = """rounds = 50
[[bidders]]
share = "1/4"
demand = [{ value = 2, duration = 2, probability = 0.3 }]
[[bidders]]
count = 2
"""


def run(*command, **options):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, **options).stdout


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_attack_runs_on_a_users_file(tmp_path, source):
    venv, project = tmp_path / "venv", tmp_path / "project"
    run(sys.executable, "-m", "venv", venv)
    # Borrow the dependencies. A plain path does not start this checkout's editable install.
    packages = Path(sysconfig.get_path("purelib", vars={"base": venv}))
    (packages / "dependencies.pth").write_text(site.getsitepackages()[0])

    requirement = f"git+{CHECKOUT.as_uri()}"
    if source == "wheel":
        run(venv / "bin/pip", "wheel", "--no-deps", "--wheel-dir", tmp_path, requirement)
        [requirement] = tmp_path.glob("*.whl")
    run(venv / "bin/pip", "install", "--no-deps", "--ignore-installed", requirement)

    for name in ("agents", "training"):
        assert (packages / "pseudomarket_env" / name).is_dir()
        assert not (packages / name).exists()
        (project / name).mkdir(parents=True)
        (project / name / "__init__.py").write_text("raise ImportError('the wrong package')")
    (project / "my-scenario.toml").write_text(SCENARIO)
    options = {"cwd": project, "env": os.environ | {"PYTHONPATH": str(project)}}
    command = ("attack", "my-scenario.toml", "--steps", "10000", "--episodes", "200", "--json")
    report = json.loads(run(venv / "bin/pseudomarket", *command, **options))
    assert report["results"][-1]["attacker"] == "learned"
    assert (project / "runs/attack-my-scenario-seed0/figure.png").exists()
    assert "observatory" in run(venv / "bin/python", "-m", "pseudomarket_env", "ideal", **options)
    command = ("benchmark", "--victim", "pretrained", "--market", "duel", "--json")
    [row] = json.loads(run(venv / "bin/pseudomarket", *command, **options))["markets"]
    assert row["ratio"] == pytest.approx(row["pretrained_ratio"], abs=1e-5)
