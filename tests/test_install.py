"""The built package, used from a folder that has an agents/ and a training/ of its own."""

import json
import os

import pytest

from tests.installing import install, run

pytestmark = pytest.mark.slow

SCENARIO = """rounds = 50
[[bidders]]
share = "1/4"
demand = [{ value = 2, duration = 2, probability = 0.3 }]
[[bidders]]
count = 2
"""


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_attack_runs_on_a_users_file(tmp_path, source):
    venv, packages = install(tmp_path, source)
    project = tmp_path / "project"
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
