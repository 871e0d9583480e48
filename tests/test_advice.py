"""Each error that says what to do is provoked, its advice is followed, and then all goes well.

agents/loading/test_advice.py has those about policies, and test_import_log.py those about logs.
"""

import shlex
import shutil
from pathlib import Path

import gymnasium
import numpy as np
import pytest

from pseudomarket_env import MaskInObservation, load_scenario, parallel_env
from pseudomarket_env.agents import FixedSeats, UnavailableError, best_response, load_policy
from pseudomarket_env.training import AttackVecEnv, MarketVecEnv, load_result, sweep
from tests.advice import follow

STORED = Path(__file__).with_name("format1")
FEW = "duel --set rounds=5 --episodes 2"
BRIEF = f"{FEW} --steps 1 --hp n_envs=8 --hp batch_size=64"
SWEEP = f"sweep {FEW} --seeds 1 --workers 1"
ONE = "--set bidders.0.demand=[{value=1,duration=1,probability=0.5}]"
NAMES = "ideal duel --set bidders.1.name=lab"
LOG = "import-log log.csv"
REPLAY = "evaluate logged.toml --episodes 2 --replay --set rounds=2"
SHARES = "ideal duel --set bidders=[{share=%s},{share=%s},%s]"

# The advice, the command that gets it, and the commands that follow it.
COMMANDS = [
    ("Did you mean 'duel'", "ideal dule", "ideal duel"),
    ("Did you mean 'reserve'", "ideal --set reserv=1", "ideal --set reserve=1"),
    (
        "as in bidders.0.persistence",
        "ideal --set persistence=0.5",
        "ideal --set bidders.0.persistence=0.5",
    ),
    ("as in reserve=1.5", "ideal --set reserve", "ideal --set reserve=1.5"),
    ("as in 2=pacing", "play --seat pacing", "play --set rounds=5 --seat 2=pacing"),
    ("without a comma", "ideal --set reserve=1,000", "ideal --set reserve=1000"),
    (
        "Lower them to at most 1",
        "ideal --set bidders.0.demand.0.probability=1",
        "ideal --set bidders.0.demand.0.probability=0.5",
    ),
    ("Raise it, or leave it out", "ideal --set max_price=1", "ideal --set max_price=2"),
    ("Raise it, or leave it out", "ideal --set max_duration=1", "ideal --set max_duration=4"),
    ("leave one share out", SHARES % (0.3, 0.3, "{share=0.3}"), SHARES % (0.3, 0.3, "{}")),
    ("Lower them to less than 1", SHARES % (0.5, 0.5, "{}"), SHARES % (0.4, 0.5, "{}")),
    ("Add an entry", "ideal --set bidders=[]", "ideal --set bidders=[{}]"),
    ("Add it", "ideal --set bidders.0.demand=[{value=1,duration=1}]", f"ideal {ONE}"),
    (
        "Give a position",
        f"{NAMES} --set bidders.lab.persistence=0",
        f"{NAMES} --set bidders.1.persistence=0",
    ),
    ("Give her one", f"evaluate {FEW} --set bidders.0.demand=[]", f"evaluate {FEW} {ONE}"),
    (
        "Add a second bidder",
        f"evaluate {FEW} --set bidders=[{{}}] {ONE}",
        f"evaluate {FEW} --set bidders=[{{}},{{}}] {ONE}",
    ),
    (
        "Use robust, or make every duration 1",
        f"evaluate {FEW} --victim randomized",
        f"evaluate {FEW} --victim randomized {ONE}",
    ),
    (
        "Raise max_price",
        f"evaluate {FEW} --victim randomized {ONE} --set max_price=2",
        f"evaluate {FEW} --victim randomized {ONE} --set max_price=2.5",
    ),
    (
        "Raise price_step",
        f"attack {BRIEF} --set price_step=0.001",
        f"attack {BRIEF} --set price_step=0.1",
    ),
    (
        "or lower n_envs",
        f"attack {BRIEF} --set price_step=0.01 --hp n_envs=60000",
        f"attack {BRIEF} --set price_step=0.01",
    ),
    ("Leave them out", f"defend {FEW} --method solve --steps 1", f"defend {FEW} --method solve"),
    (
        "The method ppo takes any",
        f"defend {FEW} --set items=2 --method solve",
        f"defend {BRIEF} --set items=2 --hp turn_steps=1 --method ppo",
    ),
    (
        "--max-states 135 would solve it",
        f"defend {FEW} --method solve --max-states 9",
        f"defend {FEW} --method solve --max-states 135",
    ),
    ("Set fewer rounds", "play --set rounds=1000000", "play --set rounds=5"),
    (
        "Add --run attack",
        f"{SWEEP} --steps 1",
        f"{SWEEP} --steps 1 --hp n_envs=8 --hp batch_size=64 --run attack",
    ),
    (
        "Leave out the attackers",
        f"{SWEEP} --run attack --attacker idle",
    ),  # followed in the row above
    (
        "List all its values once",
        f"{SWEEP} --grid leak=0 --grid leak=1",
        f"{SWEEP} --grid leak=0,1",
    ),
    ("give each value once", f"{SWEEP} --grid leak=0,0", f"{SWEEP} --grid leak=0"),
    ("leave it out", f"{SWEEP} --ray cluster", SWEEP),
    ("Give a new or empty folder", "ideal --out .", "ideal --out new"),
    ("Give a new or empty folder", "ideal --out log.csv", "ideal --out new"),
    ("Give a new or empty folder", "ideal --out log.csv/run", "ideal --out new"),
    ("add --resume", "attack --out unfinished", "attack --out unfinished --resume"),
    (
        "Ask for the same",
        "attack --out unfinished --resume --steps 7",
        "attack --out unfinished --resume",
    ),
    ("Make a scenario with import-log", "evaluate --replay", REPLAY),
    ("Set fewer rounds", f"{REPLAY} --set rounds=400", REPLAY),
    ("Keep the imported names", f"{REPLAY} --set bidders.0.name=new", REPLAY),
    (
        "Add it there",
        f"{REPLAY} --set log.demands.a=0:2",
        f"{REPLAY} --set log.demands.a='0:2 20:2' --set bidders.0.demand.0.duration=2",
    ),
    (
        "set log.training_share",
        f"{REPLAY} --set log.demands.a='0:1 9:1'",
        f"{REPLAY} --set log.demands.a='0:1 9:1' --set log.training_share=0.3",
    ),
    ("Write it as 15m", f"{LOG} --round soon", f"{LOG} --round 15m"),
    ("Name a new file", f"{LOG} --out logged.toml", f"{LOG} --out new.toml"),
]


@pytest.mark.parametrize("row", COMMANDS, ids=lambda row: row[0])
@pytest.mark.usefixtures("cells_in_this_process")
def test_on_the_command_line(cli, row):
    advice, failing, *mended = row
    jobs = (f"{'ab'[hour % 2]},2024-03-13 {hour:02}:00,1h\n" for hour in range(24))
    Path("log.csv").write_text("user,start,duration\n" + "".join(jobs))
    if "logged" in failing or "replay" in failing:
        assert cli(*LOG.split(), "--round", "1h", "--out", "logged.toml").code == 0
    shutil.copytree(STORED / "unfinished", "unfinished")
    code, _, err = cli(*shlex.split(failing))
    assert (code, advice in err) == (2, True), err
    for command in mended:
        code, _, err = cli(*shlex.split(command))
        assert code == 0, err


def test_environments():
    market, name = parallel_env("duel"), "pseudomarket/Bidder-v0"
    step = {"bidder_0": 0, "bidder_1": 0}
    follow(r"Call reset\(\)", lambda: market.step(step), market.reset, lambda: market.step(step))
    single = gymnasium.make(name).unwrapped
    follow(r"Call reset\(\)", lambda: single.step(0), single.reset, lambda: single.step(0))
    follow(
        "Use gymnasium.make",
        lambda: gymnasium.make_vec(name, 2, render_mode="ansi"),
        lambda: gymnasium.make(name, render_mode="ansi"),
    )
    follow(
        'Use actions="discrete"',
        lambda: MaskInObservation(parallel_env(actions="continuous")),
        lambda: MaskInObservation(parallel_env(actions="discrete")),
    )
    crowd = {"bidders": [{"count": 5000}], "price_step": 0.00005}
    follow(
        "or use continuous actions",
        lambda: parallel_env(**crowd),
        lambda: parallel_env(actions="continuous", **crowd),
    )
    fixed = {"bidder_0": "idle"}
    follow(
        "Add other wrappers last",
        lambda: FixedSeats(MaskInObservation(market), fixed),
        lambda: MaskInObservation(FixedSeats(market, fixed)),
    )
    follow(
        "Leave at least one",
        lambda: FixedSeats(market, dict.fromkeys(step, "idle")),
        lambda: FixedSeats(market, fixed),
    )


def test_vec_envs():
    env = AttackVecEnv("duel", 2)
    follow(
        "Set victim", lambda: env.set_attr("rivals", "idle"), lambda: env.set_attr("victim", "idle")
    )
    follow(
        "Leave out `indices`",
        lambda: env.set_attr("victim", "idle", 0),
        lambda: env.set_attr("victim", "idle"),
    )
    follow(
        "Make a new environment",
        lambda: env.set_attr("reserve", 1),
        lambda: AttackVecEnv("duel", 2, reserve=1),
    )
    follow(
        "Make a new environment",
        lambda: setattr(env, "scenario", "cluster"),
        lambda: AttackVecEnv("cluster", 2),
    )
    follow("has every seat", lambda: MarketVecEnv("duel", 2).set_attr("rivals", "idle"))


def test_files(cli):
    text = "rounds = 5\n[[bidders]]\n"
    Path("mine.toml").write_bytes(b"\0\0\0" + text.encode())
    follow("Save it as UTF-8", lambda: load_scenario("mine.toml"))
    Path("mine.toml").write_text(text + "reserve = 1\n")
    follow("above the first", lambda: load_scenario("mine.toml"))
    Path("mine.toml").write_text("reserve = 1,000\n" + text)
    follow("Write numbers without commas", lambda: load_scenario("mine.toml"))
    Path("mine.toml").write_text("reserve = 1000\n" + text)
    load_scenario("mine.toml")

    shutil.copytree(STORED / "unfinished", "run")
    follow("Finish it with --resume", lambda: load_result("run"))
    Path("run/checkpoint.pt").write_bytes(b"PK")
    assert "Delete it to train from the start" in cli("attack", "run", "--resume").err
    Path("run/checkpoint.pt").unlink()
    assert cli("attack", "run", "--resume").code == 0
    assert load_result("run").training


def test_limits_in_python():
    few = {"overrides": {"rounds": 5}, "episodes": 2, "seeds": 1, "workers": 1}
    follow(
        "give a list",
        lambda: sweep("duel", grid={"leak": 0.5}, **few),
        lambda: sweep("duel", grid={"leak": np.array([0.5])}, **few),
    )
    fine = load_scenario("duel", rounds=10, price_step=0.001)
    with pytest.raises(UnavailableError, match="raise price_step"):
        best_response(fine, load_policy("blocker", fine))
    coarse = load_scenario(fine, price_step=0.5)
    assert best_response(coarse, load_policy("blocker", coarse)).ratio >= 0
