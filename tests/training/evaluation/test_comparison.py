import pytest

from pseudomarket_env.training.evaluation.comparison import Standing, comparison
from pseudomarket_env.training.evaluation.verdict import only_scripts
from pseudomarket_env.training.results.report import AttackerResult
from pseudomarket_env.training.results.worst_case import Kind, WorstCase

EXACT = Standing.exactly(0.45)


def attack(ratio, margin):
    return WorstCase(Kind.ATTACK, ratio, margin)


@pytest.mark.parametrize(
    ("defence", "paper", "words"),
    [
        (Standing.exactly(0.5), EXACT, "is better"),
        (Standing(attack(0.5, 0.001), 0.49), EXACT, "is better"),
        (Standing(attack(0.5, 0.001), 0.44), EXACT, "did better"),
        (Standing(attack(0.5, 0.001)), EXACT, "did better"),
        (Standing(attack(0.5, 0.06)), EXACT, "cannot be told"),
        (Standing(attack(0.44, 0.2), 0.47), EXACT, "is better"),
        (EXACT, EXACT, "cannot be told"),
        (Standing(attack(0.4, 0.001)), EXACT, "is worse"),
        (Standing.exactly(0.4), Standing(attack(0.45, 0.001), 0.3), "did worse"),
    ],
)
def test_only_a_proof_shows_the_better_one(defence, paper, words):
    sentence = comparison(defence, paper)
    assert sentence.startswith(f"This defence {words}")
    assert sentence.endswith("could change that.") == words.startswith("did")


def test_withstanding_scripts_is_no_lead_but_losing_to_them_is_a_loss():
    assert comparison(Standing(attack(0.5, 0.001), only_scripts=True), EXACT).startswith(
        "Scripts alone"
    )
    assert "is worse" in comparison(Standing(attack(0.4, 0.001), only_scripts=True), EXACT)


@pytest.mark.parametrize(("planner", "expected"), [(0.5, False), (0.51, True)])
@pytest.mark.parametrize("ready_made", ["idle", "pacing", "blocker #2", "pretrained"])
def test_a_planner_that_trails_a_script_adds_nothing(planner, expected, ready_made):
    rows = [
        AttackerResult(name, ratio, ratio - 0.002, ratio + 0.002, 100, None, None)
        for name, ratio in ((ready_made, 0.499), ("planner", planner))
    ]
    assert only_scripts(rows) == expected
