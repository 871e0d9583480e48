"""The tutorials run: quickly at a small size, and whole from an installed wheel."""

import json
import os
import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
import torch

from tests.installing import install, run

NOTEBOOKS = sorted((Path(__file__).parents[2] / "docs/tutorials").glob("*.ipynb"))
SMALL = {"ROUNDS": 10, "STEPS": 1, "STAGES": 2, "EPISODES": 20}
CLAIMS = {
    "train-an-adversary": [
        "report.result('learned').gap_closed > 0.9",
        "credits_left['blocker'] == 0 and credits_left['costly credits'] > 60",
    ],
    "test-your-policy": [
        "report.result('robust').ratio > report.worst_case + 0.2",
        "report.worst_case < max(worst_cases) < solved.worst_case",
    ],
    "write-a-mechanism": [
        "comparison.row('most-left').best_ratio > comparison.row('first-price').best_ratio - 0.01",
        "report.result('learned').gap_closed > 0.9",
    ],
}
"""What each tutorial's prose says about its results, in the tutorial's own names."""
each_notebook = pytest.mark.parametrize("notebook", NOTEBOOKS, ids=lambda path: path.stem)


def code_cells(notebook):
    cells = json.loads(notebook.read_text())["cells"]
    return [cell for cell in cells if cell["cell_type"] == "code"]


@each_notebook
def test_no_output_is_committed(notebook):
    assert not any(cell["outputs"] or cell["execution_count"] for cell in code_cells(notebook))


@each_notebook
def test_a_tutorial_runs_at_a_small_size(notebook, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(torch, "set_num_threads", lambda threads: None)
    parameters, *cells = code_cells(notebook)
    assert parameters["metadata"]["tags"] == ["parameters"]
    names = {"__name__": "tutorial"}
    exec("".join(parameters["source"]), names)
    assert {name for name in names if name.isupper()} <= set(SMALL)
    names |= SMALL
    for cell in cells:
        exec("".join(cell["source"]), names)
    plt.close("all")
    assert names["market"].rounds == SMALL["ROUNDS"]
    assert names["report"].certified


@pytest.mark.slow
@each_notebook
def test_a_tutorial_runs_whole_from_a_wheel_outside_the_checkout(notebook, tmp_path):
    venv, packages = install(tmp_path, "wheel")
    copy = Path(shutil.copy(notebook, tmp_path))
    options = {"cwd": tmp_path, "env": os.environ | {"PATH": f"{venv}/bin:{os.environ['PATH']}"}}
    whole = json.loads(copy.read_text())
    checks = [f"assert {claim}" for claim in CLAIMS[notebook.stem]]
    checks.append("import pseudomarket_env; print(pseudomarket_env.__file__)")
    whole["cells"].append(code_cells(copy)[0] | {"id": "checks", "source": "\n".join(checks)})
    copy.write_text(json.dumps(whole))

    execute = "from nbclient.cli import main; main()"
    run(venv / "bin/python", "-c", execute, "--inplace", copy, **options)

    *outputs, imported = (output for cell in code_cells(copy) for output in cell["outputs"])
    assert "".join(imported["text"]).startswith(str(packages))
    assert sum("image/png" in json.dumps(output) for output in outputs) >= 2
    assert [output for output in outputs if output.get("name") == "stderr"] == []
