"""With `seat`, every figure is that of the scenario written with that bidder first."""

import json
import pickle

import gymnasium
import numpy as np
import pytest

from pseudomarket_env import InputError, load_scenario, parallel_env
from pseudomarket_env.training import (
    BidderVecEnv,
    attack,
    defend,
    equilibrium,
    evaluate,
    load_result,
    play,
    selfplay,
    sweep,
    tournament,
)
from pseudomarket_env.training.runs.resuming import with_remembered
from tests.scenarios import demands

LAB = {"name": "lab", "share": 0.2, "demand": demands((3, 2, 0.2), (1, 1, 0.4))}
CLINIC = {"name": "clinic", "count": 3, "demand": demands((2, 2, 0.2), (1, 1, 0.3))}
KEYS = {"rounds": 12, "leak": 0.25, "price_step": 1}
GIVEN = KEYS | {"bidders": [LAB, CLINIC]}
WRITTEN = KEYS | {"bidders": [CLINIC | {"count": 1}, LAB, CLINIC | {"count": 2}]}
BRIEF = {"steps": 1, "episodes": 20, "hyperparameters": {"n_envs": 8, "batch_size": 64}}


def figures(data):
    """Everything but who is who."""
    if isinstance(data, dict):
        names = ("first_agent", "seat", "name")
        return {key: figures(value) for key, value in data.items() if key not in names}
    return list(map(figures, data)) if isinstance(data, list) else data


@pytest.mark.parametrize(
    ("command", "options"),
    [
        (evaluate, {"episodes": 50}),
        (evaluate, {"victim": "pacing", "attackers": ["robust", "sniper"], "episodes": 50}),
        (tournament, {"victims": ["robust"], "episodes": 20}),
        (attack, BRIEF),
        (attack, BRIEF | {"team": True}),
        (defend, {"episodes": 20}),
        (selfplay, BRIEF | {"max_states": 0, "planner_states": 0}),
        (play, {}),
    ],
)
def test_every_figure_is_that_of_the_scenario_written_so(command, options):
    moved = command(GIVEN, seat=2, **options)
    assert figures(moved.to_dict()) == figures(command(WRITTEN, **options).to_dict())
    assert "bidder_2 as the victim" in " ".join(str(moved).split())


class Passing:
    def probabilities(self, observations):
        return np.eye(28)[np.zeros(len(observations), int)]


def test_the_exact_equilibrium_too():
    short = load_scenario("duel", rounds=6, ties="against_first")
    written = load_scenario(short, bidders=short.resolved()["bidders"][::-1])
    moved = equilibrium(short, seat=1, seats={0: Passing}, episodes=10)
    same = equilibrium(written, seats={1: Passing}, episodes=10)
    assert moved.exact
    assert figures(moved.to_dict()) == figures(same.to_dict())
    assert [(row.seat, row.policy) for row in moved.bidders] == [(1, "robust"), (0, "Passing")]


@pytest.mark.parametrize("seat", [2, np.int64(2), "2", "bidder_2", "clinic 2"])
def test_each_way_to_name_her(seat):
    moved = load_scenario(GIVEN, seat=seat)
    assert moved.agents == ("bidder_2", "bidder_0", "bidder_1", "bidder_3")
    assert moved.without_ties() == load_scenario(WRITTEN).without_ties()
    assert load_scenario(moved, seat=seat) is moved
    assert load_scenario(moved.resolved()).agents == moved.agents


def test_a_moved_scenario_can_be_moved_again():
    moved = load_scenario(GIVEN, seat="clinic")
    assert moved.first_agent == 1
    assert load_scenario(moved, seat=3).agents == ("bidder_3", "bidder_0", "bidder_1", "bidder_2")
    assert [seat.bidder.name for seat in load_scenario(moved, seat=0).seats][:2] == [
        "lab",
        "clinic",
    ]


@pytest.mark.parametrize(
    ("seat", "cause"),
    [
        (4, "from 0 to 3"),
        (-1, "from 0 to 3"),
        (True, "from 0 to 3"),
        ("clinik 1", "Did you mean 'clinic 1'"),
        ("3", "may mean seat 0 or seat 3"),
    ],
)
def test_a_bad_seat(seat, cause):
    with pytest.raises(InputError, match=cause):
        evaluate(GIVEN, seat=seat, overrides={"bidders.0.name": "3"})


def test_agents_keep_their_names():
    rivals = {"bidder_0": "blocker", "bidder_1": "idle", "bidder_3": "idle"}
    episode = play(GIVEN, seat=2, victim="idle", attacker=rivals)
    assert [(row.seat, row.name, row.bookings) for row in episode.bidders] == [
        (2, "clinic 2", 0),
        (0, "lab", 1),
        (1, "clinic 1", 0),
        (3, "clinic 3", 0),
    ]
    assert "Victim: clinic 2 " in str(evaluate(GIVEN, seat=2, attackers=[rivals], episodes=2))
    with pytest.raises(InputError, match="names bidder_2, who is no rival"):
        evaluate(GIVEN, seat=2, attackers=[rivals | {"bidder_2": "idle"}])
    seen, _ = parallel_env(GIVEN, seat=2, leak=1).reset()
    assert [agent for agent in seen if not seen[agent][9]] == ["bidder_2"]


def test_a_maker_that_is_given_the_new_seats_gets_a_note():
    report = evaluate(GIVEN, seat=2, attackers=[lambda scenario, seat: "idle"], episodes=2)
    assert any("scenario.agents[seat]" in note for note in report.notes)


def test_the_learner_of_an_environment():
    def episode(scenario, **seat):
        env = gymnasium.make("pseudomarket/Bidder-v0", scenario=scenario, **seat)
        (markets := BidderVecEnv(scenario, 3, **seat)).seed(0)
        single = [env.reset(seed=0)[0], *(env.step(5)[0] for _ in range(8))]
        return np.vstack([*single, markets.reset(), markets.step(np.full(3, 5))[0]])

    np.testing.assert_array_equal(episode(GIVEN, seat="clinic 2"), episode(WRITTEN))


def test_a_run_remembers_its_seat_and_says_so_if_it_is_used_without(cli, tmp_path):
    (tmp_path / "market.json").write_text(json.dumps(GIVEN))
    brief = ["--steps", 1, "--episodes", 4, "--hp", "n_envs=8"]
    first = cli("attack", "market.json", "--seat", "clinic 2", *brief, "--out", "run")
    assert load_result("run").scenario.agents[0] == "bidder_2"
    assert cli("attack", "market.json", "--resume", "--out", "run")[:2] == (0, first.out)
    assert cli("attack", "market.json", "--seat", 1, "--resume", "--out", "run").code == 2
    for seat, noted in ((None, True), (2, False)):
        notes = evaluate(GIVEN, seat=seat, attackers=["run"], episodes=2).notes
        assert any("made with bidder_2 as the victim" in note for note in notes) == noted
    episode = json.loads(cli("play", "market.json", "--seat", 2, "--seat", "0=idle", "--json").out)
    assert [(row["seat"], row["policy"]) for row in episode["bidders"][:2]] == [
        (2, "robust"),
        (0, "idle"),
    ]


@pytest.mark.usefixtures("cells_in_this_process")
def test_a_sweep_has_one_victim_however_its_grid_moves_her(tmp_path):
    def swept(**options):
        grid = {"bidders.0.count": [1, 2]}
        return sweep(scenario, grid=grid, attackers="blocker", episodes=20, seeds=1, **options)

    scenario = KEYS | {"bidders": [CLINIC, LAB]}
    first = swept(seat="lab", out=tmp_path)
    assert (first.bidder, swept(overrides={"seat": "lab"})) == ("lab", first)
    written = KEYS | {"bidders": [LAB, CLINIC | {"count": 2}]}
    assert first.rows[1].ratio == evaluate(written, attackers="blocker", episodes=20).lowest
    assert with_remembered(tmp_path, "sweep", ["seat"], {}) == {"seat": "lab"}
    with pytest.raises(InputError, match="1 is 'lab' at one point of the grid, and 'clinic 2'"):
        swept(seat=1)


def test_a_scenario_that_was_pickled_before_there_were_seats_still_plays():
    old = load_scenario(GIVEN)
    del vars(old)["first_agent"]
    assert parallel_env(pickle.loads(pickle.dumps(old))).possible_agents[0] == "bidder_0"
