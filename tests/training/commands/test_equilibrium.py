import json
from pathlib import Path

import numpy as np
import pytest

from pseudomarket_env import load_scenario
from pseudomarket_env.agents import RobustBidder, load_policy
from pseudomarket_env.training import equilibrium, load_result, selfplay
from pseudomarket_env.training.learning.reply import _moved_first
from tests.scenarios import Z

SHORT = load_scenario("duel", rounds=20)
BRIEF = {"steps": 1, "episodes": 50}


def within_error(measured, exact):
    return abs(measured.mean - exact) <= Z * (measured.high - measured.mean) / 1.96


def test_the_reference_values_on_duel(cli):
    code, out, _ = cli("equilibrium", "duel", "--episodes", 4000, "--json", "--out", "run")
    result = load_result("run")
    assert (code, json.loads(out)) == (0, result.to_dict())
    expected = [(0.467576, 0.859072), (0.493615, 0.919237)]
    for bidder, (ratio, best) in zip(result.bidders, expected, strict=True):
        assert (bidder.ratio, bidder.best_ratio) == pytest.approx((ratio, best), abs=1e-6)
        assert within_error(bidder.played, best)
    assert result.nash_conv == pytest.approx(0.391496 + 0.425622, abs=2e-6)
    assert (result.exact, result.margin, result.steps) == (True, 0, None)
    assert "is exactly 0.8171" in [*result.text()][2]


def test_it_keeps_the_scenarios_tie_rule():
    fair, unfair = (
        equilibrium(SHORT, overrides={"ties": ties}, **BRIEF)
        for ties in ("random", "against_first")
    )
    assert unfair.bidders[0].ratio < fair.bidders[0].ratio
    assert unfair.bidders[1].ratio > fair.bidders[1].ratio


@pytest.mark.slow
def test_learned_replies_give_a_lower_bound_and_say_so():
    exact = equilibrium(SHORT, **BRIEF)
    learned = equilibrium(SHORT, max_states=0, steps=100_000, episodes=4000)
    for found, best in zip(learned.bidders, exact.bidders, strict=True):
        assert 0.7 * best.gain < found.gain <= best.gain + Z * found.margin / 1.96
    assert not learned.exact
    assert "This is a lower bound" in [*learned.text()][2]
    assert "--max-states" in learned.notes[0]


def test_bidders_who_are_alike_share_a_reply_and_each_counts():
    result = equilibrium("cluster", overrides={"rounds": 20}, seats={19: "idle"}, **BRIEF)
    assert [each.seat for each in result.bidders] == list(range(20))
    assert len({each.played for each in result.bidders}) == 3
    assert (result.bidders[19].policy, result.bidders[19].ratio) == ("idle", 0)
    assert result.nash_conv == pytest.approx(sum(each.gain for each in result.bidders))


def test_two_bidders_of_one_entry_each_play_what_is_made_for_her_seat():
    twins = load_scenario(SHORT, bidders=[{"count": 2, "demand": SHORT.bidders[0].demand}])
    made = equilibrium(
        twins, policy=lambda market, seat: load_policy(("robust", "idle")[seat], market), **BRIEF
    )
    assert made.nash_conv == equilibrium(twins, seats={1: "idle"}, **BRIEF).nash_conv
    assert made.bidders[1].ratio == 0


def test_a_later_bidder_trains_with_her_own_budget_against_the_same_rivals():
    scenario = load_scenario("telescope", leak=0.5, **{"bidders.1.count": 4})
    lineup = {range(1): "first", range(1, 2): "second", range(2, 5): "rest"}
    market, rivals = _moved_first(scenario, lineup, range(2, 5))
    assert rivals == {range(1, 2): "first", range(2, 3): "second", range(3, 5): "rest"}
    assert [seat[1:] for seat in market.seats] == [scenario.seats[n][1:] for n in (2, 0, 1, 3, 4)]
    assert market.seats[0].bidder.demand == scenario.seats[2].bidder.demand
    assert _moved_first(scenario, lineup, range(1))[0].leak == 0.5


def test_a_bidder_without_a_demand_gains_nothing():
    result = equilibrium(SHORT, overrides={"bidders.1.demand": []}, seats={1: "blocker"}, **BRIEF)
    assert result.exact
    assert (result.bidders[1].ratio, result.bidders[1].gain) == (None, 0)
    assert result.nash_conv == result.bidders[0].gain > 0


class Shy(RobustBidder):
    """Makes only bids that she states, but less often."""

    def bid(self, observations, rng):
        prices, durations = super().bid(observations, rng)
        return prices, durations * (rng.random(len(prices)) < 0.3)

    def probabilities(self, observations):
        chances = 0.99 * super().probabilities(observations)
        chances[:, 0] += 0.01
        return chances


class Tiring(RobustBidder):
    calls = 0

    def probabilities(self, observations):
        self.calls += 1
        chances = super().probabilities(observations) / self.calls
        return chances + np.eye(chances.shape[1])[0] * (1 - 1 / self.calls)


@pytest.mark.parametrize(
    ("policy", "reason"),
    [
        ("pacing", "in seat 1, the policy states no probabilities"),
        (Shy, "do not follow its stated probabilities"),
        (Tiring, "in seat 1, the policy answers one observation in two ways"),
    ],
)
def test_a_policy_that_cannot_be_relied_on_gets_no_exact_figure(policy, reason):
    result = equilibrium(SHORT, seats={1: policy}, **BRIEF)
    assert not result.exact
    assert reason in result.notes[-1]


def test_one_loaded_policy_is_made_anew_for_the_other_seat():
    named, loaded = (
        equilibrium(SHORT, policy=p, **BRIEF) for p in ("robust", load_policy("robust", SHORT))
    )
    assert loaded.nash_conv == named.nash_conv


def test_selfplay_reports_it_where_it_is_exact(tmp_path):
    small = {"hyperparameters": {"n_envs": 16, "batch_size": 64}, **BRIEF}
    report = selfplay(SHORT, out=tmp_path, **small)
    assert report.nash_conv == equilibrium(SHORT, policy=tmp_path, **BRIEF).nash_conv
    assert report.robust_nash_conv == equilibrium(SHORT, **BRIEF).nash_conv
    crowded = selfplay(SHORT, overrides={"bidders.1.count": 2}, max_states=0, **small)
    assert crowded.nash_conv is None
    assert crowded.notes[-1].startswith("No exact NashConv")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--policy", "sniper"], "cannot take one seat"),
        (["--policy", "robsut"], "Did you mean 'robust'?"),
        (["duel", "--seat", "2=idle"], "seat must be a whole number from 0 to 1"),
        (["--steps", 0], "steps must be"),
        (["--set", "bidders=[{}]"], "there is only one"),
        (["--set", "bidders=[{},{}]"], "nobody has a demand"),
        (
            ["--set", "bidders.1.count=60", *(f"--seat={seat}=idle" for seat in range(51))],
            "the limit is 50",
        ),
    ],
)
def test_bad_input(cli, arguments, message):
    code, _, err = cli("equilibrium", *arguments, "--out", "run")
    assert code == 2
    assert message in err
    assert not list(Path().iterdir())
