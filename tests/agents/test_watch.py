"""In a replay everyone knows the time, and attackers use what the training period shows of it."""

import gymnasium
import numpy as np
import pytest

from pseudomarket_env import Bids, InputError, SeatView, load_scenario, parallel_env
from pseudomarket_env.agents import FixedSeats, Player, from_actions, from_logits
from pseudomarket_env.agents.watch import victim_rhythms
from pseudomarket_env.scenarios.rhythm import find_rhythms
from pseudomarket_env.training import AttackVecEnv, attack, evaluate, play

DEMAND = [{"value": 1, "duration": 1, "probability": 0.1}]
QUICK = {"episodes": 100, "planner_states": 0}


def replayed(rounds, size=1440, hourly=False, **keys):
    jobs = " ".join(f"{round_}:1" for round_ in rounds)
    bidders = [{"name": "a", "share": 0.25, "demand": DEMAND}, {"name": "b"}]
    log = {"rounds": size, "demands": {"a": jobs, "b": ""}}
    keys |= {"imported": {"round_length": "1h", "cap": 1}} if hourly else {}
    return load_scenario({"rounds": 48, "replay": True, "bidders": bidders, "log": log} | keys)


TWICE_A_DAY = [round_ for round_ in range(1440) if round_ % 24 in (9, 14)]
DAILY = replayed(TWICE_A_DAY)


def found(scenario):
    return [(rhythm.name, rhythm.period) for rhythm in victim_rhythms(scenario)]


def test_the_period_is_found_with_or_without_the_length_of_a_round():
    assert found(DAILY) == found(replayed(TWICE_A_DAY, hourly=True)) == [("day", 24)]
    [day] = victim_rhythms(DAILY)
    assert np.flatnonzero(day.profile).tolist() == [9, 14]
    weekdays = [round_ for round_ in TWICE_A_DAY if round_ // 24 % 7 < 5]
    assert found(replayed(weekdays, hourly=True)) == [("day", 24), ("week", 168)]


def test_a_day_need_not_be_a_whole_number_of_rounds():
    day = 86_400 / 420
    [rhythm] = find_rhythms(1.0 * (np.arange(8000) % day < 20), day)[:1]
    assert rhythm.profile[rhythm.parts(np.array([20_576, 20_676]))].round().tolist() == [1, 0]


@pytest.mark.parametrize("day", [None, 24])
def test_no_period_is_invented(day):
    rng = np.random.default_rng(0)
    for length in (1, 10) * 10:
        bursts = np.repeat(rng.random(2000) < 0.1, rng.geometric(1 / length, 2000))[:2000]
        assert find_rhythms(bursts, day) == ()
    for series in (np.zeros(500), np.ones(500), np.ones(1), np.arange(47) % 24 == 9):
        assert find_rhythms(series, day) == ()


def test_a_log_without_a_rhythm_gets_the_usual_attackers():
    shuffled = replayed(np.sort(np.random.default_rng(0).permutation(1440)[:120]), hourly=True)
    assert not any("watch" in row.attacker for row in evaluate(shuffled, **QUICK).results)
    with pytest.raises(InputError, match="rhythm by the day"):
        evaluate(shuffled, attackers="watch")


@pytest.mark.parametrize(
    ("victim", "keys"),
    [("robust", {}), ("proportional", {}), ("robust", {"items": 2, "bidders.1.count": 3})],
)
def test_the_watch_blocks_her_hours(victim, keys):
    report = evaluate(load_scenario(DAILY, **keys), victim=victim, **QUICK)
    assert report.result("watch").ratio < 0.05 < 0.3 < report.result("blocker").ratio


def test_it_is_fitted_on_the_training_period_alone():
    moved = replayed([round_ + 3 * (round_ >= 1008) for round_ in TWICE_A_DAY])
    np.testing.assert_array_equal(
        victim_rhythms(moved)[0].profile, victim_rhythms(DAILY)[0].profile
    )
    assert evaluate(moved, attackers="watch", **QUICK).lowest > 0.3


class AtHerHours:
    def bid(self, observations, rng, clock):
        return Bids(np.full(len(clock), 2.0), 1 * np.isin(clock % 24, (9, 14)))


def test_a_users_own_attackers_read_the_clock():
    blocking = parallel_env(DAILY).encode_bid(2, 1)

    def act(observations, clock):
        return blocking * np.isin(clock % 24, (9, 14))

    def logits(observations, clock):
        return 100 * np.eye(10)[act(observations, clock)]

    attackers = [AtHerHours, {"bidder_1": AtHerHours}, from_actions(act, attacker=True)]
    attackers += [from_logits(logits), from_actions(act, attacker="team")]
    assert {row.ratio for row in evaluate(DAILY, attackers=attackers, **QUICK).results} == {0}
    assert play(DAILY, attacker="watch").bidders[0].utility == 0


def test_so_do_bidders_and_every_environment():
    class Checking:
        def bid(self, observations, rng, clock):
            durations = SeatView(DAILY, 0).durations(observations)
            assert durations.tolist() == np.isin(clock % 24, (9, 14)).tolist()
            return Bids(np.full(len(clock), 2.0), durations)

    market = FixedSeats(parallel_env(DAILY), {"bidder_0": Checking()})
    single = gymnasium.make("pseudomarket/Bidder-v0", scenario=DAILY)
    player, batch = Player(single, policy=Checking()), AttackVecEnv(DAILY, 3, Checking())
    seen = single.reset(seed=0)[0]
    market.reset(seed=0), batch.reset()
    for _ in range(24):
        now = market.clock, *batch.clock
        seen = single.step(player(seen))[0]
        market.step({"bidder_1": 0}), batch.step(np.zeros(3, int))
        assert [market.clock, *batch.clock] == [(each + 1) % 1008 for each in now]


def test_a_learned_attacker_uses_the_clock_and_plays_again_from_its_folder(tmp_path):
    small = {"n_envs": 64, "n_steps": 24, "batch_size": 512}
    report = attack(DAILY, steps=40_000, hyperparameters=small, out=tmp_path, **QUICK)
    learned = report.result("learned").ratio
    assert learned < 0.1
    again = evaluate(DAILY, attackers=[tmp_path, report.policy], **QUICK)
    assert [row.ratio for row in again.results] == [learned] * 2


def test_the_figure_shows_the_rhythm(monkeypatch):
    from pseudomarket_env.training.results import report

    monkeypatch.setattr(report, "png", lambda figure: [each.get_title() for each in figure.axes])
    titles = evaluate(DAILY, attackers="idle", **QUICK).files()["figure.png"]
    assert "Her rhythm of 24 rounds, in the training period" in titles


def test_a_fork_goes_on_from_a_moment_like_the_present_one():
    runs = replayed([round_ for round_ in range(1440) if round_ % 80 < 20])
    env, passes = parallel_env(runs), {"bidder_0": 0, "bidder_1": 0}
    for seed in range(40):
        has_demand = env.reset(seed=seed)[0]["bidder_0"][0] > 0
        for fork in (env.fork(seed), env.fork(seed, seen_by="bidder_0")):
            assert 48 < (fork.clock - env.clock) % 1008 < 1008 - 48
            assert min((fork.clock - env.clock) % 80, (env.clock - fork.clock) % 80) <= 1
            assert (fork.clock % 80 < 20) == has_demand
            following = (fork.clock + 1) % 1008 % 80 < 20
            assert (fork.step(passes)[0]["bidder_0"][0] > 0) == following


def test_the_planner_tells_a_victim_the_round():
    duel = load_scenario("duel", rounds=20)

    class Late:
        def bid(self, observations, rng, clock):
            durations = SeatView(duel, 0).durations(observations)
            return Bids(np.full(len(clock), 2.0), durations * (clock > 0))

    report = evaluate(duel, victim=Late(), attackers=["blocker", "planner"], episodes=2000)
    assert report.result("planner").ratio < report.result("blocker").high
