import json
import math
import shutil
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from stable_baselines3 import PPO

from pseudomarket_env import SUITE, InputError, ideal_plan, load_scenario
from pseudomarket_env.agents import RobustBidder, worst_ratio
from pseudomarket_env.agents.loading.pretrained import baselines
from pseudomarket_env.training import benchmark, load_result
from pseudomarket_env.training.benchmarking import scoring
from pseudomarket_env.training.benchmarking.entries import entry_for
from pseudomarket_env.training.commands.benchmark import _notes
from pseudomarket_env.training.results.benchmark import Benchmark, MarketScore
from tests.scenarios import Z
from tests.training.sweeps.test_sweeps import read

MAKER = """
import multiprocessing
from pathlib import Path
from pseudomarket_env.agents import RobustBidder

def make(scenario):
    child = multiprocessing.get_context("spawn").Process(target=int)
    child.start()
    child.join()
    assert child.exitcode == 0
    print("training")
    with open("calls", "a") as calls:
        calls.write(f"{scenario.leak} ")
    if scenario.leak and not Path("mended").exists():
        raise RuntimeError("=no leaks")
    return RobustBidder(scenario)
"""
DUELS = ("--market", "duel-leak", "--market", "duel", "--episodes", 50, "--workers", 1)


@pytest.mark.slow
def test_a_maker_that_fails_in_one_market_is_reported_there_and_resumes(cli):
    Path("mine.py").write_text(MAKER)
    command = ("benchmark", "--victim", "mine.py:make", "--out", "run", "--json")
    code, out, _ = cli(*command, *DUELS)
    duel, leaky = json.loads(out)["markets"]
    assert (code, duel["error"], leaky["error"]) == (1, None, "RuntimeError: =no leaks")
    assert (
        duel["ratio"] == duel["robust_ratio"] == pytest.approx(worst_ratio(load_scenario("duel")))
    )
    assert (duel["margin"], leaky["ratio"]) == (None, None)
    assert "Failed in duel-leak: RuntimeError: =no leaks" in load_result("run").text()

    assert "Name it again with --victim" in cli("benchmark", "--resume", "--out", "run").err
    Path("mended").touch()
    code, out, _ = cli(*command, "--resume")
    assert (code, Path("calls").read_text()) == (0, "0.25 0.0 0.0 0.25 ")
    result, rows = load_result("run"), read("run/results.csv")
    assert result.to_dict() == json.loads(out)
    assert [float(row["ratio"]) for row in rows] == [row.ratio for row in result.markets]
    assert result.market("duel").game_value == pytest.approx(0.54392, abs=1e-5)


def test_an_attacker_is_scored_beside_the_shipped_one_on_the_same_episodes():
    scenario = load_scenario("duel-leak")
    report = scoring.measure(scenario, victim="robust", attackers=["blocker"], episodes=4000)
    row = scoring.attacker_score("duel-leak", report, "blocker")
    assert row.worst_case == worst_ratio(scenario)
    assert row.pretrained_ratio + row.pretrained_margin < row.ratio - row.margin
    assert row.gap_closed < 0.9
    with pytest.raises(InputError, match="No best response: with bursty demand"):
        scoring.measure(load_scenario("duel-bursts"), victim="robust", attackers=["best-response"])


def test_the_ordinary_ratio_is_the_mean_over_rivals_who_bid_for_themselves_with_random_ties():
    duel, episodes, played = load_scenario("duel"), 3000, []
    for rivals in ("robust", "pacing", "proportional"):
        markets = gymnasium.make_vec(
            "pseudomarket/Bidder-v0", episodes, scenario=duel, rivals=rivals
        )
        (seen, _), utility = markets.reset(seed=len(played)), 0
        victim, rng = RobustBidder(duel), np.random.default_rng(0)
        for _ in range(duel.rounds):
            _, durations = victim.bid(seen, rng)
            seen, rewards, *_ = markets.step(np.where(durations > 0, 4 * 3 + durations, 0))
            utility += rewards
        played.append(utility / ideal_plan(duel).utility / duel.rounds)
    report = scoring.measure(duel, victim="robust", attackers=["idle"], episodes=episodes)
    row = scoring.beside_baselines(scoring.attacker_score("duel", report, "idle"), False, "robust")
    error = math.hypot(np.std(played) / math.sqrt(3 * episodes), row.ordinary_margin / 1.96)
    for ratio in (row.ordinary_ratio, row.robust_ordinary_ratio):
        assert abs(ratio - np.mean(played)) <= Z * error
    assert row.best_known_ratio == row.robust_ratio


def test_an_attacker_of_the_shipped_defender_stands_beside_the_best_known_figure():
    row = MarketScore("duel-bursts", ratio=0.6, margin=0.001)
    known, unknown = (scoring.beside_baselines(row, False, name) for name in ("pretrained", ""))
    assert known.best_known_ratio == baselines("duel-bursts")["best_known_ratio"] <= 0.325
    assert "best known" in str(Benchmark(1, "pretrained", "mine", 0, (known,), ()))
    assert "best known" not in str(Benchmark(1, "another", "mine", 0, (unknown,), ()))


def test_a_victim_against_whom_the_planner_trails_is_flagged():
    bursts, robust = load_scenario("duel-bursts"), type("Own", (RobustBidder,), {})
    report = scoring.measure(bursts, victim=robust, episodes=1000, planner_states=100, max_states=0)
    assert report.result("pretrained").high < report.result("planner").low
    row = scoring.victim_score("duel-bursts", report)
    assert row.weakly_attacked
    assert _notes([row], {row.market: report})[-1].startswith("In duel-bursts: No attack could be")


def test_a_folder_of_runs_is_matched_by_name_or_by_market_and_side(cli):
    runs, duel = Path("runs"), load_scenario("duel")

    def entry(market, side="victim"):
        return entry_for(side, runs, market)

    for role in ("defender", "attack"):
        shutil.copytree(Path(__file__).parents[2] / "format1" / role, runs / role)
        (runs / role / "scenario.json").write_text(json.dumps(duel.resolved()))
    assert (entry("duel"), entry("duel", "attacker")) == (runs / "defender", runs / "attack")
    with pytest.raises(InputError, match=r"no cluster\.zip, and no run"):
        entry("cluster")
    shutil.copytree(runs / "defender", runs / "duel-leak")
    with pytest.raises(InputError, match="has 2 runs in duel"):
        entry("duel")
    with pytest.raises(InputError, match="holds a run in duel, not in duel-leak"):
        entry("duel-leak")


@pytest.mark.slow
@pytest.mark.usefixtures("cells_in_this_process")
def test_a_market_that_a_folder_lacks_fails_alone_and_a_changed_file_is_not_resumed(cli):
    def save():
        env = gymnasium.make("pseudomarket/Bidder-v0", scenario="duel")
        PPO("MlpPolicy", env, device="cpu").save("runs/duel.zip")

    Path("runs").mkdir()
    save()
    assert cli("benchmark", "--victim", "runs", *DUELS, "--out", "run").code == 1
    assert [row.victim for row in load_result("run").markets] == ["runs/duel.zip", None]
    save()
    code, _, err = cli("benchmark", "--resume", "--out", "run")
    assert (code, "'the victim in duel' has changed" in err) == (2, True)


def test_it_says_so_when_the_shipped_policy_hides_a_users_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("pretrained").mkdir()
    with pytest.warns(UserWarning, match=r"Yours is \./pretrained"):
        entry_for("victim", "pretrained", "duel")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--victim", "pretraind"], "Did you mean 'pretrained'?"),
        (["--victim", "sniper"], "cannot take one seat"),
        (["--attacker", "nowhere:make"], "importing nowhere raised"),
        (["--victim", "."], "no run whose policy"),
        (["--market", "dual"], "Did you mean 'duel'?"),
        (["--workers", 0], "workers must be"),
        (["--episodes", 1], "episodes must be"),
    ],
)
def test_bad_input(cli, arguments, message):
    code, _, err = cli("benchmark", *arguments)
    assert code == 2
    assert message in err
    assert not list(Path().iterdir())


@pytest.mark.slow
@pytest.mark.parametrize("market", SUITE)
def test_on_other_episodes_the_shipped_defender_scores_as_stored(market):
    [row] = benchmark(victim="pretrained", markets=[market], seed=1).markets
    print(row)
    margins = (row.margin or 0, row.pretrained_margin or 0)
    training = 0.005 if row.attacker == "learned" else 1e-5  # Another seed trains another attacker.
    assert abs(row.ratio - row.pretrained_ratio) <= Z * math.hypot(*margins) / 1.96 + training
    error = math.sqrt(2) * row.ordinary_margin / 1.96
    assert abs(row.ordinary_ratio - row.pretrained_ordinary_ratio) <= Z * error
