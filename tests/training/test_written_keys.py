"""A key that the user wrote is applied or refused, and is never overwritten."""

import json
from pathlib import Path

import numpy as np
import pytest

from pseudomarket_env import InputError, Mechanism, load_scenario, parallel_env
from pseudomarket_env.agents import best_response
from pseudomarket_env.training import (
    attack,
    compare,
    defend,
    equilibrium,
    evaluate,
    load_result,
    play,
    selfplay,
    sweep,
    tournament,
)
from tests.advice import follow

DEMAND = [{"value": 1, "duration": 1, "probability": 0.5}]
REPLAY = {
    "rounds": 3,
    "replay": True,
    "bidders": [{"name": "a", "demand": DEMAND}, {}],
    "log": {"rounds": 20, "demands": {"a": "0:1 1:1 2:1 9:1 15:1 18:1"}},
}
FEW = {"attackers": "blocker", "episodes": 20}


@pytest.mark.parametrize("command", [evaluate, attack, defend, tournament, compare, sweep])
def test_random_ties_are_refused_where_a_victim_is_judged(command, tmp_path):
    (path := tmp_path / "mine.json").write_text(json.dumps(REPLAY | {"ties": "random"}))
    for scenario, overrides in (("duel", {"ties": "random"}), (path, None)):
        with pytest.raises(InputError, match="set ties=against_first"):
            command(scenario, overrides=overrides, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_so_they_are_for_a_best_response_and_selfplay_gives_no_worst_case():
    market = load_scenario("duel", rounds=5, ties="random")
    follow("ties=against_first", lambda: best_response(market, "robust"))
    report = selfplay(market, steps=1, hyperparameters={"n_envs": 64}, episodes=20)
    assert (report.scenario.ties, report.worst_case) == ("random", None)
    assert "No worst case: ties" in report.notes[0]


@pytest.mark.parametrize(
    ("keys", "sides", "rule"),
    [
        ({}, {}, "random"),
        ({}, {"attacker": "pacing"}, "random"),
        ({}, {"attacker": "blocker"}, "against_first"),
        ({}, {"attacker": "pretrained"}, "against_first"),
        ({}, {"seats": {1: "blocker"}}, "against_first"),
        ({"ties": "random"}, {"attacker": "blocker"}, "random"),
        ({"ties": "random", "rounds": 5}, {"attacker": "best-response"}, "random"),
        ({"ties": "against_first"}, {}, "against_first"),
    ],
)
def test_the_tie_rule_of_play(keys, sides, rule):
    assert play("duel", overrides=keys, **sides).scenario.ties == rule


@pytest.mark.parametrize("command", [evaluate, play, equilibrium, selfplay, sweep])
@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("period", "training"),
        ("period", "all"),
        ("bidders.0.belief", DEMAND),
        ("bidders.0.demand", DEMAND),
        ("bidders.a.demand.0.probability", 0.1),
    ],
)
def test_what_a_replay_fits_again_cannot_be_set(command, key, value):
    with pytest.raises(InputError, match=key.rpartition(".")[2]):
        command(REPLAY, overrides={key: value})


def test_a_replay_applies_a_written_persistence_and_takes_its_own_scenario_back():
    fitted = evaluate(REPLAY, **FEW)
    assert evaluate(fitted.scenario, **FEW).results == fitted.results
    assert fitted.scenario.bidders[0].persistence > 0
    for written in (0, 0.9):
        report = evaluate(REPLAY, overrides={"bidders.0.persistence": written}, **FEW)
        assert report.scenario.bidders[0].persistence == written
    split = {"log.training_share": 0.5}
    follow(
        "belief=null",
        lambda: evaluate(fitted.scenario, overrides=split, **FEW),
        lambda: evaluate(
            fitted.scenario,
            overrides=split | {"bidders.0.belief": None, "bidders.1.belief": None},
            **FEW,
        ),
    )


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("sweep duel --set leak=0.5 --grid leak=0,1", "both set and swept"),
        ("compare duel --set mechanism=quota --mechanism first-price", "not among those"),
        ("evaluate duel --replay --set replay=false", "contradicts"),
    ],
)
def test_options_that_contradict_each_other(cli, words, cause):
    code, _, err = cli(*words.split())
    assert (code, cause in err, Path("runs").exists()) == (2, True, False)


def test_a_stored_scenario_remembers_whether_its_tie_rule_was_written(tmp_path):
    for name, keys in (("plain", {}), ("written", {"ties": "random"})):
        play("duel", overrides={"rounds": 5, **keys}, out=tmp_path / name)
    for stored in (lambda run: run / "scenario.json", lambda run: load_result(run).scenario):
        assert evaluate(stored(tmp_path / "plain"), **FEW).certified
        with pytest.raises(InputError, match="ties"):
            evaluate(stored(tmp_path / "written"), **FEW)


@pytest.mark.parametrize("line", ["mechanism quota", "Ties against first", "max-price high"])
def test_a_setting_without_its_sign_is_no_title(line, tmp_path):
    (path := tmp_path / "mine.toml").write_text(f"{line}\nrounds = 5\n[[bidders]]\n")
    with pytest.raises(InputError, match=f"The line is '{line}'"):
        load_scenario(path)


def test_a_float32_is_the_number_that_it_prints_as():
    env = parallel_env("duel", price_step=np.float32(0.1))
    assert (env.scenario.price_step, env.action_space("bidder_0").n) == (0.1, 124)


def test_a_rule_may_round_to_the_markets_millionths():
    half_price = Mechanism(
        valid=lambda bid, bidder, market: bid.cost <= bidder.account,
        priority=lambda bid, bidder, market: bid.price,
        charge=lambda bid, bidder, market, outcome: round(bid.cost / 2, 6) if outcome.won else 0,
        name="half price",
    )
    assert load_scenario("duel", mechanism=half_price).mechanism == "half price"


def test_a_key_that_is_set_by_place_and_swept_by_name_is_refused():
    with pytest.raises(InputError, match="both set and swept"):
        sweep("duel", overrides={"bidders.0.share": 0.4}, grid={"bidders.lab.share": [0.2, 0.3]})
