import hashlib
import json
from pathlib import Path

from pseudomarket_env import SUITE, load_scenario
from pseudomarket_env.scenarios.suite import SUITE_VERSION


def digest(name):
    """Of the keys that are set, so that a later release may add others with defaults."""
    keys = load_scenario(name).model_dump(mode="json", exclude_unset=True)
    return hashlib.sha256(json.dumps(keys, sort_keys=True).encode()).hexdigest()[:8]


def test_the_markets_of_version_1_never_change():
    assert SUITE_VERSION == 1
    assert {name: digest(name) for name in SUITE} == {
        "duel": "4be0f0a3",
        "duel-leak": "9563902f",
        "duel-bursts": "4d6879bc",
        "two-items": "f7961f7c",
        "two-items-leak": "b7329d5e",
        "telescope": "13001843",
        "telescope-leak": "94faae49",
        "telescope-long": "c9f88b56",
        "rare-events": "4a52edd9",
        "cluster": "544bad4e",
    }


def test_a_users_file_with_the_name_of_a_new_market_is_still_read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("duel", "two-items"):
        Path(name).write_text("rounds = 7\n[[bidders]]\n")
    assert (load_scenario("duel").rounds, load_scenario("two-items").rounds) == (100, 7)
