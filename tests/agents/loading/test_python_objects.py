import sys
from pathlib import Path

import pytest

from pseudomarket_env import InputError
from pseudomarket_env.training import evaluate

MODULE = """
import numpy as np
from pseudomarket_env import Bids, load_scenario
from pseudomarket_env.agents import RobustBidder

class Blocker:
    def bid(self, observations, rng):
        return Bids(np.full(len(observations), 2.0), np.ones(len(observations), dtype=int))

class Scalar:
    def bid(self, observations, rng):
        return Bids(2.0, 1)

def from_scenario(scenario, price=2.0):
    assert price == 2
    return Blocker()

def for_seat(scenario, seat):
    return RobustBidder(scenario, seat)

ready, number, seated = Blocker(), 3, RobustBidder(load_scenario("duel"))
"""


@pytest.fixture(autouse=True)
def users_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("my_policies.py").write_text(MODULE)
    Path("broken.py").write_text("import no_such_package")
    yield
    sys.modules.pop("my_policies", None)


def ratio(**sides):
    return evaluate("duel", overrides={"rounds": 20}, episodes=100, **sides).results[0].ratio


@pytest.mark.parametrize(
    ("source", "same"),
    [
        ("my_policies:ready", "blocker"),
        ("my_policies:Blocker", "blocker"),
        ("./my_policies.py:from_scenario", "blocker"),
        ("my_policies:for_seat", "robust"),
    ],
)
def test_it_plays_either_side(source, same):
    path = list(sys.path)
    assert ratio(victim=source, attackers="idle") == ratio(victim=same, attackers="idle")
    assert ratio(attackers=source) == ratio(attackers=same)
    assert sys.path == path


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("my_policies:redy", "Did you mean 'ready'?"),
        ("my_policies:ready.nothing", "no attribute 'nothing'"),
        ("my_policies:number", "3 is no policy"),
        ("my_policies:Scalar", "one number for each observation"),
        ("my_policies:seated", "gets the attacker's observations instead"),
        ("nowhere:thing", "No module named 'nowhere'"),
        ("broken:thing", "No module named 'no_such_package'"),
        ("my_policies.py", "name the policy in it too"),
        ("runs/gone", "no such file or folder"),
    ],
)
def test_bad_sources(source, message):
    with pytest.raises(InputError, match=message):
        ratio(attackers=source)
