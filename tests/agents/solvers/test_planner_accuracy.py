"""The planner beside the exact worst case, on trained victims. See docs/methods/worst-case.md."""

from pathlib import Path

import pytest
from stable_baselines3 import PPO

from pseudomarket_env import load_scenario
from pseudomarket_env.agents import best_response, load_policy
from pseudomarket_env.agents.solvers.planner import plan
from pseudomarket_env.training import BidderVecEnv, defend, evaluate, selfplay
from tests.scenarios import demands

pytestmark = pytest.mark.slow

NEEDS = demands((3, 2, 0.15), (1, 1, 0.4))
MARKETS = {
    "duel": load_scenario("duel"),
    "duel, leak 0.3": load_scenario("duel", leak=0.3),
    "two items": load_scenario(
        {
            "rounds": 40,
            "items": 2,
            "price_step": 1,
            "max_duration": 3,
            "bidders": [{"share": 0.2, "demand": NEEDS}, {"count": 2, "demand": NEEDS}],
        }
    ),
    "three items": load_scenario(
        {
            "rounds": 24,
            "items": 3,
            "price_step": 1,
            "max_price": 3,
            "bidders": [{"share": 0.16, "demand": NEEDS}, {"count": 3, "demand": NEEDS}],
        }
    ),
}
MARKETS["two items, leak 0.3"] = load_scenario(MARKETS["two items"], leak=0.3)
MARKETS["two items, unequal rivals"] = load_scenario(
    MARKETS["two items"],
    bidders=[{"share": share, "demand": NEEDS} for share in (0.2, 0.5, 0.3)],
)
PAIRS = [
    *(
        (market, victim)
        for market in ("duel", "two items")
        for victim in ("PPO", "defender", "self-play")
    ),
    ("duel, leak 0.3", "defender"),
    ("two items, leak 0.3", "self-play"),
    ("two items, unequal rivals", "PPO"),
    ("three items", "defender"),
    ("three items", "self-play"),
]
QUICK = {"episodes": 2, "max_states": 0, "steps": 1_500_000}


def train(scenario, kind, folder):
    if kind == "PPO":
        options = {"n_steps": 64, "batch_size": 1024, "learning_rate": 1e-3, "seed": 0}
        PPO("MlpPolicy", BidderVecEnv(scenario, 64), **options).learn(300_000).save(folder)
    elif kind == "defender":
        defend(scenario, method="ppo", planner_states=0, out=folder, **QUICK)
    else:
        selfplay(scenario, out=folder, **QUICK)


@pytest.mark.parametrize(("market", "kind"), PAIRS)
def test_at_a_tenth_of_the_states_it_comes_within_a_hundredth(market, kind, tmp_path):
    train(scenario := MARKETS[market], kind, tmp_path / "victim")
    victim = load_policy(tmp_path / "victim", scenario)
    exact = best_response(scenario, victim, 200_000_000)
    planner = plan(scenario, victim, exact.attacker.states // 10)
    [row] = evaluate(
        scenario, victim=victim, attackers=[planner], episodes=100_000, max_states=0
    ).results
    print(f"{market}, {kind}: exactly {exact.ratio:.4f} on {exact.attacker.states:,} states,")
    print(f"planned {row.ratio:.4f} +/- {row.high - row.ratio:.4f} on {planner.states:,}")
    assert not exact.lower_bound
    assert planner.states <= exact.attacker.states / 10
    assert row.high <= exact.ratio + 0.01


@pytest.mark.parametrize(
    ("name", "rounds", "most"),
    [("telescope", 500, None), ("cluster", 500, 0.56), ("telescope", 3000, 0.45)],
)
def test_by_default_it_exposes_defenders_that_the_scripts_do_not(name, rounds, most):
    """The defenders are stored, since their worst cases vary by 0.05 from one training to the next.

    Each came from `defend --method ppo` with release 0.1's settings, 6 million steps and seed 0.
    """
    scenario = load_scenario(name, rounds=rounds, ties="against_first")
    victim = load_policy(Path(__file__).parents[2] / f"defenders/{name}-{rounds}", scenario)
    report = evaluate(scenario, victim=victim)
    most = most or best_response(scenario, victim, 50_000_000).ratio + 0.008
    print(f"{name}, {rounds} rounds, at most {most:.4f}", *report.results, sep="\n")
    assert report.result("planner").ratio <= most < report.result("blocker").low
