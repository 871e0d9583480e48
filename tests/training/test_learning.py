"""Full-length training with the default settings."""

import pytest

from pseudomarket_env.training import attack

pytestmark = pytest.mark.slow

MARKETS = {
    "telescope": ("telescope", {}),
    "reserve 1.5": ("telescope", {"reserve": 1.5}),
    "cluster": ("cluster", {}),
}


@pytest.mark.parametrize("seed", [0, 1, 2])
@pytest.mark.parametrize("name", MARKETS)
def test_the_learned_attacker_closes_nine_tenths_of_the_gap(name, seed):
    scenario, overrides = MARKETS[name]
    report = attack(scenario, overrides=overrides, seed=seed)
    learned = report.result("learned")
    print(f"{name}, seed {seed}: {learned}")
    assert report.finding != "bug"
    assert learned.gap_closed - learned.gap_margin >= 0.9
