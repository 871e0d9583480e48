import os
import re
import signal
import sys
import warnings
from concurrent.futures import Future
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings

from pseudomarket_env.rendering import figure_style
from pseudomarket_env.training.cli import main

# Test processes run side by side, and idle BLAS threads would spin against each other.
os.environ.setdefault("OMP_NUM_THREADS", "1")

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=200,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def short_run(tmp_path_factory):
    """A brief attack on duel: its report, and its run folder."""
    from pseudomarket_env.training import attack

    folder = tmp_path_factory.mktemp("runs") / "duel"
    return attack("duel", steps=20_000, episodes=500, seed=3, out=folder), folder


@pytest.fixture(autouse=True)
def usual_signals():
    """A script's background job inherits SIGINT as ignored, and the product respects that."""
    usual = {signal.SIGINT: signal.default_int_handler, signal.SIGTERM: signal.SIG_DFL}
    before = {number: signal.signal(number, handler) for number, handler in usual.items()}
    yield
    for number, handler in before.items():
        signal.signal(number, handler)


@pytest.fixture(autouse=True)
def brief_planner(request, monkeypatch):
    """Only the slow tests give the planner its minute, and a learner its two."""
    if not request.node.get_closest_marker("slow"):
        monkeypatch.setattr("pseudomarket_env.agents.solvers.planner.SECONDS", 0.1)
        training = "pseudomarket_env.training"
        monkeypatch.setattr(f"{training}.evaluation.planning.refitting.ROUNDS", 20_000)
        monkeypatch.setattr(f"{training}.evaluation.planning.refitting.UPDATES", 30)
        monkeypatch.setattr(f"{training}.evaluation.planning.refitting.FITS", 1)
        monkeypatch.setattr(f"{training}.learning.last_resort.STEPS", 1)
        # Every report checks its exact figures by play. The tests of that check keep it whole.
        if request.path.name != "test_certificates.py":
            monkeypatch.setattr(f"{training}.evaluation.certificates._CHECK_ROUNDS", 20_000)


_DRAWN = {}


@pytest.fixture(autouse=True)
def each_kind_of_figure_drawn_once(monkeypatch):
    """Most tests store a run without looking at its figure, and rendering one takes 0.3 s.

    Every report's figure is still built. It is rendered unless one with the same words has been.
    """

    def png(figure):
        texts = (each.get_text() for each in figure.findobj(lambda part: hasattr(part, "get_text")))
        kind = (*figure.get_size_inches(), *sorted({re.sub(r"[\d.,]", "", each) for each in texts}))
        if kind not in _DRAWN:
            _DRAWN[kind] = figure_style.png(figure)
        return _DRAWN[kind]

    monkeypatch.setattr("pseudomarket_env.training.results.report.png", png)


@pytest.fixture
def cells_in_this_process(monkeypatch):
    """A new worker takes seconds to import everything, and the sweeps' own tests start some."""
    from pseudomarket_env.training.sweeps.cells import run_cell

    def submit(self, packed):
        (done := Future()).set_result(run_cell(packed))
        return done

    monkeypatch.setattr("pseudomarket_env.training.sweeps.workers._Local.submit", submit)


class Outcome(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def cli(monkeypatch, capsys, tmp_path):
    """Runs the command line in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(warnings, "formatwarning", warnings.formatwarning)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["pseudomarket", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return Outcome(stop.value.code, *capsys.readouterr())

    return run
