"""Full-length training of attackers, with the default settings."""

import gymnasium
import pytest
from stable_baselines3 import PPO

from pseudomarket_env.training import attack
from tests.scenarios import demands

pytestmark = pytest.mark.slow

MARKETS = {
    "telescope": ("telescope", {}),
    "reserve 1.5": ("telescope", {"reserve": 1.5}),
    "cluster": ("cluster", {}),
    "leak 0.25": ("telescope", {"leak": 0.25}),
    "duel": ("duel", {}),
    "duel, leak 0.25": ("duel", {"leak": 0.25}),
    "cluster, leak 0.25": ("cluster", {"leak": 0.25}),
    "leak 1": ("telescope", {"leak": 1}),
}

# Unlike the presets in horizon, reserve, items, shares and the scale of values.
OTHERS = {
    "large share": {
        "rounds": 200,
        "reserve": 1.25,
        "leak": 0.5,
        "bidders": [
            {"share": 0.3, "demand": demands((500, 1, 0.1), (80, 3, 0.15), (20, 1, 0.4))},
            {"count": 2},
        ],
    },
    "three items": {
        "rounds": 300,
        "items": 3,
        "reserve": 2.5,
        "leak": 0.3,
        "bidders": [
            {"share": 0.08, "demand": demands((0.05, 6, 0.02), (0.02, 2, 0.1), (0.01, 1, 0.3))},
            {"share": 0.4},
            {"count": 5},
        ],
    },
    "rare long events": {
        "rounds": 2000,
        "reserve": 3,
        "leak": 0.4,
        "bidders": [
            {"share": 0.05, "demand": demands((9, 10, 0.002), (3, 1, 0.04), (1, 2, 0.1))},
            {"count": 4},
        ],
    },
    "wrong belief": {
        "rounds": 1000,
        "reserve": 1.6,
        "leak": 0.1,
        "bidders": [
            {
                "share": 0.15,
                "demand": demands((2, 3, 0.05), (1, 1, 0.3)),
                "belief": demands((2, 3, 0.02), (1, 1, 0.3)),
            },
            {},
        ],
    },
}

BURSTY = {
    "telescope": ("telescope", {"bidders.0.persistence": 0.9}),
    "duel": ("duel", {"bidders.0.persistence": 0.8}),
    "cluster": ("cluster", {"bidders.0.persistence": 0.7, "leak": 0.1}),
}
SEEDS = pytest.mark.parametrize("seed", [0, 1, 2])


def check_gap(name, report):
    learned = report.results[-1]
    print(f"{name}, seed {report.seed}, {report.training.steps:,} steps:", learned)
    print(f"{report.idle_ratio:.4f} to {report.worst_case:.4f}")
    assert report.finding != "bug"
    assert learned.gap_closed - learned.gap_margin >= 0.9
    assert learned.gap_closed >= 0.97


@SEEDS
@pytest.mark.parametrize("name", MARKETS)
def test_the_learned_attacker_closes_the_gap(name, seed):
    scenario, overrides = MARKETS[name]
    check_gap(name, attack(scenario, overrides=overrides, seed=seed))


@pytest.mark.parametrize(
    ("name", "seed"), [*((name, 0) for name in OTHERS), *(("rare long events", s) for s in (1, 2))]
)
def test_the_defaults_beat_every_script_in_other_markets(name, seed):
    report = attack(OTHERS[name], seed=seed)
    *scripted, learned = report.results
    print(f"{name}: {report.idle_ratio:.4f} to {report.worst_case:.4f}", *report.results, sep="\n")
    print(f"seed {seed}, {report.training.steps:,} steps")
    assert report.finding != "bug"
    assert learned.high < min(row.low for row in scripted)
    assert learned.gap_closed >= 0.9


@pytest.mark.parametrize(
    ("name", "seed"),
    [
        *(("telescope", seed) for seed in range(3)),
        ("cluster", 0),
        *(("duel", seed) for seed in range(3)),
    ],
)
def test_on_bursty_demand_it_does_as_well_as_the_best_script(name, seed):
    scenario, overrides = BURSTY[name]
    report = attack(scenario, overrides=overrides, seed=seed)
    *scripted, learned = report.results
    print(f"bursty {name}, seed {seed}, {report.training.steps:,} steps", *report.results, sep="\n")
    assert learned.ratio <= min(row.high for row in scripted if row.attacker != "planner")


def test_the_attacker_closes_the_gap_against_plain_ppo(tmp_path):
    env = gymnasium.make("pseudomarket/Bidder-v0", scenario="duel")
    PPO("MlpPolicy", env, seed=0, device="cpu").learn(100_000).save(tmp_path / "plain.zip")
    check_gap("plain PPO", attack("duel", victim=tmp_path / "plain.zip"))
