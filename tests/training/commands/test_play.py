import csv
from pathlib import Path

import pytest
from PIL import Image

from pseudomarket_env import ideal_plan, load_scenario
from pseudomarket_env.training import evaluate, play, selfplay
from tests.scenarios import Z, market


def read(path):
    with Path(path).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_the_bids_add_up_to_the_episode(tmp_path):
    keys = {"rounds": 60, "bidders.0.name": '=HYPERLINK("x"), é'}
    episode = play("cluster", overrides=keys, seats={3: "random"}, seed=2, out=tmp_path)
    rows = read(tmp_path / "bids.csv")
    assert rows[0].keys() >= {"round", "bidder", "price", "duration", "won"}
    assert {row["bidder"] for row in rows if row["seat"] == "0"} == {'\'=HYPERLINK("x"), é'}
    assert {row["seat"] for row in rows if row["valid"] == "0"} == {"3"}
    for bidder in episode.bidders:
        own = [row for row in rows if row["seat"] == str(bidder.seat)]
        sums = [sum(float(row[key]) for row in own) for key in ("won", "utility", "paid")]
        assert sums == pytest.approx([bidder.bookings, bidder.utility, 12 - bidder.credits_left])
    slots = [
        (row["item"], int(row["round"]) + later)
        for row in rows
        for later in range(int(row["duration"]) * int(row["won"]))
    ]
    assert len(slots) == len(set(slots)) > 60
    with Image.open(tmp_path / "episode.png") as picture:
        assert picture.size == (1000, 640)
    assert play("cluster", overrides=keys, seats={3: "random"}, seed=2) == episode


@pytest.mark.slow
def test_a_gif_of_the_best_response(cli):
    arguments = ("duel", "--set", "rounds=10", "--attacker", "best-response", "--gif")
    code, out, _ = cli("play", *arguments, "--out", "run")
    assert (code, "credits left" in out) == (0, True)
    with Image.open("run/episode.gif") as gif:
        assert gif.n_frames == 10


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["play", "--seat", "pacing"], "is not N=P"),
        (["play", "--seat", "4=pacing"], "seat must be a whole number from 0 to 3"),
        (["play", "--attacker", "best-response"], "no best response: the game counts"),
        (["play", "--set", "rounds=1000000"], "Set fewer rounds"),
        (["selfplay", "--set", "bidders=[{count=2}]"], "nobody has a demand"),
        (["selfplay", "--hp", "tau=1"], "unknown key"),
    ],
)
def test_bad_input(cli, arguments, message):
    code, _, err = cli(*arguments)
    assert code == 2
    assert message in err
    assert not list(Path().iterdir())


@pytest.mark.slow
def test_a_short_selfplay_beats_random_bids_and_its_folder_is_a_victim(tmp_path):
    scenario = load_scenario("duel", rounds=20)
    small = {"n_envs": 128, "batch_size": 1024}
    report = selfplay(scenario, steps=100_000, hyperparameters=small, episodes=2000, out=tmp_path)
    learned = report.outcome("learned")
    assert learned.welfare.low > 2 * report.outcome("random").welfare.high
    ideals = [ideal_plan(scenario, seat).utility for seat in range(2)]
    parts = [ratio.mean * ideal for ratio, ideal in zip(learned.ratios, ideals, strict=True)]
    assert learned.welfare.mean == pytest.approx(sum(parts))
    assert evaluate(scenario, victim=tmp_path, episodes=2).worst_case == report.worst_case


def test_selfplay_measures_a_market_that_can_be_worked_out():
    # Alone with a bidder who wants nothing, she asks in half the rounds and can pay for all.
    scenario = market([(3, 1, 0.5)], [], rounds=10, reserve=0.5)
    robust = selfplay(scenario, steps=1, episodes=4000).outcome("robust")
    assert robust.utilization.mean == pytest.approx(0.5, abs=Z * 0.5 / 200)
    assert robust.welfare.mean == pytest.approx(3 * robust.utilization.mean)
    assert (robust.price, robust.ratios[1]) == (0.5, None)
