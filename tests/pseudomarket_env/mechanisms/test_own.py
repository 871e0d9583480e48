"""A user's own mechanism: refusing a faulty one, noticing an edit, and asking for trust."""

import json
import pickle
import re
import subprocess
import sys

import gymnasium
import numpy as np
import pytest

from pseudomarket_env import InputError, Mechanism, load_scenario, parallel_env
from pseudomarket_env.market.rules import Standing, charge_of, terms_of
from pseudomarket_env.mechanisms import first_price
from pseudomarket_env.mechanisms.interface import Outcome
from pseudomarket_env.training import ideal, load_result
from tests.mechanisms import ALL_PAY_FILE, edited_all_pay, under

CHARGE, PRIORITY = "    return bid.cost\n", "    return bid.price\n"
VALID = "return bid.cost <= bidder.account and"
IMPORT = "from pseudomarket_env import Mechanism\n"
CHARGE_LINE = ALL_PAY_FILE.read_text().splitlines(keepends=True).index(CHARGE) + 1


def charged(scenario, round_=0):
    """What compiled code charges the first bidder for a winning bid of 2 for one round."""
    bidder = Standing(round_, 20 * 10**6, 20 * 10**6, 0.2, 20.0, False)
    case = (terms_of(scenario)[0], bidder, 2 * 10**6, 1, Outcome(True, 0, 2 * 10**6))
    return charge_of.under(scenario.mechanism)(*case) / 10**6


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            CHARGE,
            "    return bid.cost / (bid.price > 0)\n",
            f"ZeroDivisionError.*line {CHARGE_LINE}",
        ),
        (CHARGE, "    return bid.cost * float('nan')\n", "charge returns NaN"),
        (CHARGE, "    return 2 * bid.cost\n", "overdraws an account"),
        (CHARGE, "    return bid.cost or 0.001\n", r"to a bidder who passed.*duration=0"),
        (CHARGE, "    return -bid.cost\n", "must return at least 0"),
        (CHARGE, "    if outcome.won:\n        return bid.cost\n", "charge returns None"),
        (CHARGE, "    return bid.kost\n", "has no attribute 'kost'"),
        (PRIORITY, "    return bid[0]\n", "priority raises TypeError"),
        (PRIORITY, "    return bid.price * 1e300\n", "priority returns .* at most"),
        (CHARGE, "    return bid.cost * 2 ** (1 - bid.duration)\n", "and 0 once it is compiled"),
        (VALID, "return bid.cost and", "must return True or False"),
        ("(bid, bidder, market, outcome)", "(bid, bidder, market)", "takes 3 positional"),
    ],
)
def test_a_faulty_rule_is_refused_with_the_bid_that_shows_it(old, new, message, tmp_path):
    with pytest.raises(InputError, match=message) as refusal:
        load_scenario("duel", mechanism=edited_all_pay(tmp_path, (old, new)))
    assert re.search(r"Bid\(price=[\d.]+, duration=\d.*Bidder\(account=", str(refusal.value))


@pytest.mark.parametrize(
    ("imports", "body"),
    [
        ("from fractions import Fraction", "float(Fraction(bid.cost))"),
        ("FEES = {1: 1.0}", "bid.cost * FEES[1]"),
        ("import random", "bid.cost * random.random()"),
        ("from numpy.random import rand", "bid.cost * rand()"),
    ],
)
def test_what_cannot_be_compiled_is_refused_with_its_line(imports, body, tmp_path):
    changes = (IMPORT, f"{IMPORT}{imports}\n"), (CHARGE, f"    return {body}\n")
    with pytest.raises(InputError, match="A mechanism may use numbers") as refusal:
        load_scenario("duel", mechanism=edited_all_pay(tmp_path, *changes))
    assert f"mine.py line {CHARGE_LINE + 1} (`return {body}`)" in str(refusal.value)


@pytest.mark.parametrize(
    ("definition", "use"),
    [
        ("class Config:\n    scale = 1", "Config.scale"),
        ("SETTINGS = {'scale': 1}", "SETTINGS['scale']"),
        ("import numba\nscale = numba.vectorize(lambda x: x)", "scale(1.0)"),
    ],
)
def test_nor_may_the_account_use_what_could_change_unnoticed(definition, use, tmp_path):
    changes = (IMPORT, f"{IMPORT}{definition}\n"), ("return bidder.fair_rounds", f"return {use}")
    with pytest.raises(InputError, match=f"cannot be compiled, at .*`return {re.escape(use)}`"):
        load_scenario("duel", mechanism=edited_all_pay(tmp_path, *changes))


def test_the_line_may_be_in_a_helper(tmp_path):
    helper = "\n\ndef fee(cost):\n    assert cost >= 0\n    return float(Fraction(cost))\n"
    imports = f"{IMPORT}from fractions import Fraction{helper}"
    changes = (CHARGE, "    return fee(bid.cost)\n"), (IMPORT, imports)
    with pytest.raises(InputError, match=r"`return float\(Fraction\(cost\)\)`"):
        load_scenario("duel", mechanism=edited_all_pay(tmp_path, *changes))


@pytest.mark.parametrize(
    ("factor", "problem"),
    [("(50 if market.round == 1 else 1)", "returns 100"), ("(1 // (market.round != 1))", "raises")],
)
def test_a_fault_that_the_trials_miss_stops_real_play(factor, problem, tmp_path):
    source = edited_all_pay(tmp_path, (CHARGE, f"    return bid.cost * {factor}\n"))
    scenario = load_scenario("duel", rounds=10**5, mechanism=source)
    assert charged(scenario) == 2
    with pytest.raises(InputError, match=f"charge {problem}.*bid.price 2, .*market.round 1"):
        charged(scenario, 1)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("second-prize", "Did you mean 'second-price'"),
        ("all-pay", "examples/all_pay.py:mechanism"),
        (str(ALL_PAY_FILE), "name the mechanism in the file too"),
        (f"{ALL_PAY_FILE}:mechanisn", "Did you mean 'mechanism'"),
        (f"{ALL_PAY_FILE}:charge", "is no mechanism"),
        ("nowhere:mechanism", "No module named 'nowhere'"),
        (3, "must be a name"),
        (Mechanism(valid=print, priority=print, charge=print), "must be a function"),
        (Mechanism(valid=print, priority=print, charge=print, name="Quota"), "another name"),
    ],
)
def test_a_wrong_name_is_refused_with_a_way_forward(source, message):
    with pytest.raises(InputError, match=message):
        load_scenario("duel", mechanism=source)


@pytest.mark.parametrize("form", ["{folder}/mine.py:mechanism", "mine:mechanism"])
def test_an_edit_is_never_served_from_a_cache(form, tmp_path, monkeypatch):
    """The edits keep each file's size, and fall within one second."""
    monkeypatch.chdir(tmp_path)
    uses_fees = (IMPORT, f"{IMPORT}import fees\n"), (CHARGE, "    return fees.part(bid.cost) / 1\n")
    name, loaded = form.format(folder=tmp_path), []
    for part, divisor in [(0.5, 1), (0.5, 2), (0.1, 2)]:
        (tmp_path / "fees.py").write_text(f"PART = {part}\ndef part(cost): return PART * cost\n")
        edited_all_pay(tmp_path, *uses_fees, (") / 1\n", f") / {divisor}\n"))
        loaded.append(load_scenario("duel", mechanism=name))
    assert list(map(charged, loaded)) == [1, 0.5, 0.1]
    assert not {"mine", "fees"} & sys.modules.keys()
    # A scenario that is derived from one keeps the rules that it was loaded with.
    assert charged(load_scenario(loaded[0], leak=0.5, seat=1)) == 1
    assert not loaded[0].is_same_market(loaded[1])


def test_an_object_is_taken_as_it_is_when_it_is_given():
    part = np.array([0.5])

    def charge(bid, bidder, market, outcome):
        return part[0] * bid.cost

    own = Mechanism(valid=first_price.valid, priority=first_price.priority, charge=charge)
    before = load_scenario("duel", mechanism=own)
    part[0] = 0.1
    assert [charged(before), charged(load_scenario("duel", mechanism=own))] == [1, 0.2]


@pytest.mark.slow
def test_a_pickled_scenario_needs_no_file_and_has_the_same_digest_elsewhere(tmp_path):
    scenario = load_scenario("duel", mechanism=edited_all_pay(tmp_path))
    (tmp_path / "mine.py").unlink()
    code = (
        "import pickle, sys; from pseudomarket_env import load_scenario\n"
        "sent = pickle.load(sys.stdin.buffer).mechanism.snapshot\n"
        f"own = load_scenario('duel', mechanism='{ALL_PAY_FILE}:mechanism').mechanism.snapshot\n"
        "print(sent == own, sent.mechanism.priority(type('', (), {'price': 3}), 0, 0))"
    )
    printed = subprocess.check_output([sys.executable, "-c", code], input=pickle.dumps(scenario))
    assert printed.split() == [b"True", b"3"]


@pytest.fixture
def naming_file(tmp_path):
    """A scenario file that names the mechanism beside it, and the file that running that leaves."""
    (folder := tmp_path / "theirs").mkdir()
    mark = tmp_path / "ran"
    edited_all_pay(folder, (IMPORT, f"{IMPORT}open({str(mark)!r}, 'w').close()\n"))
    data = load_scenario("duel", rounds=10).resolved() | {"Mechanism": "mine.py:mechanism"}
    (folder / "market.json").write_text(json.dumps(data))
    return folder / "market.json", mark


@pytest.mark.parametrize(
    "load",
    [
        load_scenario,
        lambda file, **trust: parallel_env(file, **trust).scenario,
        lambda file, **trust: ideal(file, **trust).scenario,
        lambda file, **trust: (
            gymnasium.make("pseudomarket/Attack-v0", scenario=file, **trust).unwrapped.scenario
        ),
    ],
)
def test_a_file_runs_the_code_that_it_names_only_with_trust(load, naming_file):
    file, mark = naming_file
    with pytest.raises(InputError, match="--trust"):
        load(file)
    assert not mark.exists()
    assert load(file, trust=True).mechanism.snapshot == under("all-pay").mechanism.snapshot


def test_a_file_whose_mechanism_is_replaced_needs_no_trust(naming_file):
    file, mark = naming_file
    assert load_scenario(file, mechanism="quota").mechanism == "quota"
    assert not mark.exists()


@pytest.mark.parametrize(
    "command",
    [
        "attack",
        "compare",
        "defend",
        "equilibrium",
        "evaluate",
        "play",
        "selfplay",
        "sweep",
        "tournament",
    ],
)
def test_no_command_runs_it_unasked(command, naming_file, cli):
    file, mark = naming_file
    outcome = cli(command, file)
    assert (outcome.code, "--trust" in outcome.err, mark.exists()) == (2, True, False)


def test_a_stored_report_opens_without_running_its_mechanism(naming_file, cli):
    file, mark = naming_file
    assert cli("ideal", file, "--trust", "--out", "run").code == 0
    mark.unlink()
    stored = load_result("run")
    assert "mine.py:mechanism" in str(stored).replace("\n", "")
    for source in (stored.scenario, "run/scenario.json"):
        with pytest.raises(InputError, match="--trust"):
            parallel_env(source)
    assert not mark.exists()
    assert load_scenario(stored.scenario, trust=True).mechanism.is_loaded
