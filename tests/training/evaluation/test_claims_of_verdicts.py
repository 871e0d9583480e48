"""A report's attacks are those that real rivals have, and its verdict claims no more."""

from dataclasses import replace

import numpy as np
import pytest

from pseudomarket_env import Mechanism, load_scenario
from pseudomarket_env.agents.scripted import ConstantBidder
from pseudomarket_env.envs.attack_game import victim_game
from pseudomarket_env.policy_profile import profile
from pseudomarket_env.training import compare, defend, evaluate, sweep
from pseudomarket_env.training.evaluation import certificates
from tests.scenarios import demands

SECOND = load_scenario("duel", rounds=20, mechanism="second-price")


def test_holds_is_only_for_a_proof():
    market = {"rounds": 60, "bidders": [{"share": 0.4, "demand": demands((1, 1, 0.2))}, {}]}
    assert evaluate(market, attackers="blocker", episodes=200).finding == "holds"
    report = evaluate(market, victim="pacing", attackers="blocker", episodes=200)
    assert report.lowest > 0.5
    assert report.finding == "undecided"


def test_prices_off_the_grid_go_below_the_exact_figure_which_says_where_it_holds():
    report = defend(SECOND, method="solve", episodes=2000)
    assert report.result("best-response").ratio == pytest.approx(report.worst_case, abs=0.03)
    assert report.result("off-grid-high").high < report.worst_case - 0.03
    assert report.worst.attacker == "off-grid-high"
    assert "exact: worst case on the grid" in str(report)
    assert "take more" in report.verdict

    result = compare(SECOND, mechanisms=["first-price", "second-price"], episodes=2000)
    first, second = result.mechanisms
    assert (first.on_grid, first.best_attacker) == (False, None)
    assert (second.best_attacker, second.best_ratio) == ("off-grid-high", report.lowest)
    assert f"keeps {report.worst_case:.4f} against rivals who keep" in " ".join(result.notes)


@pytest.mark.usefixtures("cells_in_this_process")
def test_a_sweep_says_so_too():
    options = {"attackers": "idle", "seeds": 1, "episodes": 20}
    result = sweep(SECOND, grid={"mechanism": ["first-price", "second-price"]}, **options)
    assert [row.proven.cell().endswith("on the grid") for row in result.rows] == [False, True]


@pytest.mark.slow
def test_a_price_moves_to_either_end_of_its_rank():
    rounded = Mechanism(
        valid=lambda bid, bidder, market: (
            bid.cost <= bidder.account and (bid.duration == 1 or bid.price >= market.reserve)
        ),
        priority=lambda bid, bidder, market: np.ceil(bid.price),
        charge=lambda bid, bidder, market, outcome: bid.cost * outcome.won,
    )
    market = load_scenario(SECOND, mechanism=rounded)
    for end, price in (("low", 1_000_001), ("high", 2_000_000)):
        attacker = replace(profile(ConstantBidder(1.5, 1)), off_grid=end)
        game = victim_game(market, 1, None, attacker)
        game.reset()
        game.step()
        assert game.market.paid[0, 1] == price


def independent_log(seed):
    rng = np.random.default_rng(seed)
    drawn = rng.choice([0, 1, 4], 600, p=[0.8, 0.14, 0.06])
    jobs = " ".join(f"{round_}:{length}" for round_, length in enumerate(drawn) if length)
    victim = {"name": "a", "share": 0.25, "demand": demands((1, 1, 0.14), (1, 4, 0.06))}
    log = {"rounds": 600, "demands": {"a": jobs, "b": ""}}
    return {"rounds": 120, "replay": True, "bidders": [victim, {"name": "b"}], "log": log}


def test_a_replay_is_not_blamed_for_what_chance_explains():
    reports = [evaluate(independent_log(n), attackers="blocker", episodes=800) for n in range(12)]
    assert sum(each.results[0].high < each.fitted_worst_case for each in reports) >= 4
    assert sum("The replay costs her 0." in each.verdict for each in reports) <= 1
    assert sum(each.finding == "assumption" for each in reports) <= 1


def test_an_attacker_is_trained_where_the_strongest_attack_is_far_from_the_bound(monkeypatch):
    monkeypatch.setattr(certificates, "_CHECK_ROUNDS", 400_000)

    def trains(*kinds):
        victim = {"share": 0.4, "persistence": 0.9, "demand": demands(*kinds)}
        return evaluate({"rounds": 40, "bidders": [victim, {}]}, episodes=20).training is not None

    # The bound's rivals are told which value she has, and real ones cannot tell.
    assert trains((1, 1, 0.18), (91, 1, 0.02))
    assert not trains((10, 1, 0.2))
