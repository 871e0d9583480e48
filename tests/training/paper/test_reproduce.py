import json
from pathlib import Path
from types import SimpleNamespace

import pytest
from matplotlib.image import imread

from pseudomarket_env.market import batch
from pseudomarket_env.mechanisms.catalog import DEFAULT
from pseudomarket_env.training import reproduce
from pseudomarket_env.training.evaluation.estimates import Estimate
from pseudomarket_env.training.paper.claims import check


@pytest.mark.slow
def test_some_claims_through_the_command_line(cli):
    names = ["round-robin", "requests", "utility-per-credit", "cheap-bookings", "hard-instance"]
    code, out, _ = cli("reproduce", *(f"--only={name}" for name in names), "--out", "run")
    claims = json.loads(Path("run/report.json").read_text())["claims"]
    assert code == 0
    assert f"Claims that hold: {len(claims)} of {len(claims)}" in out
    assert imread("run/hard-instance.png").std() > 0


@pytest.mark.parametrize(
    "broken",
    [lambda reserve: 0, lambda reserve: reserve + 1],
    ids=["the reserve is ignored", "a bid must exceed the reserve"],
)
def test_a_broken_reserve_rule_fails(cli, monkeypatch, broken):
    play = batch.play_round.under(DEFAULT)

    def faulty(setup, *rest):
        terms = setup.terms._replace(reserve=broken(setup.terms.reserve))
        play(setup._replace(terms=terms), *rest)

    monkeypatch.setattr(batch, "play_round", SimpleNamespace(under=lambda mechanism: faulty))
    code, out, _ = cli("reproduce", "--only", "cheap-bookings")
    assert code == 1
    assert " NO " in out


@pytest.mark.parametrize(
    ("predicted", "holds"),
    [
        (1.0, True),
        (1.5, False),
        (0.5, False),
        ((None, 0.5), False),
        ((0.5, None), True),
        ((1.5, 2), False),
    ],
)
def test_a_claim_holds_only_if_its_interval_meets_the_prediction(predicted, holds):
    assert check("", "", Estimate(10_000, 1.01, 10_000), predicted).holds is holds


@pytest.mark.slow
def test_the_whole_paper(tmp_path):
    result = reproduce(seed=1, out=tmp_path)
    assert [claim for claim in result.claims if not claim.holds] == []
    assert len(list(tmp_path.glob("*.png"))) == 4
