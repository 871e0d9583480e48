import codecs
import contextlib
import json
import re

import numpy as np
import pytest

from pseudomarket_env import InputError, load_scenario
from pseudomarket_env.scenarios.documents import MAX_BYTES
from pseudomarket_env.scenarios.overrides import parse_assignments
from pseudomarket_env.scenarios.suite import PRESETS
from tests.reference import CASES
from tests.scenarios import demands

TOML = """rounds = 30
[[bidders]]
name = "café"
share = "1/3"
demand = [{ value = 2, duration = 3, probability = 0.5 }]
[[bidders]]
count = 2
"""
DATA = {
    "rounds": 30,
    "bidders": [{"name": "café", "share": "1/3", "demand": demands((2, 3, 0.5))}, {"count": 2}],
}


def test_defaults_and_shares():
    scenario = load_scenario(DATA)
    assert (scenario.items, scenario.reserve, scenario.leak, scenario.ties) == (1, 2, 0, "random")
    assert (scenario.max_duration, scenario.max_price, scenario.price_step) == (3, 4, 0.5)
    assert [seat.budget for seat in scenario.seats] == [10_000_000] * 3


@pytest.mark.parametrize("preset", PRESETS)
def test_presets_are_the_reference_markets(preset):
    scenario, expected = (
        load_scenario(preset),
        next(c for c in CASES if c.name == preset).scenario(),
    )
    assert [seat[1:] for seat in scenario.seats] == [seat[1:] for seat in expected.seats]
    assert scenario.bidders[0].demand == expected.bidders[0].demand
    assert all(bidder.demand for bidder in scenario.bidders)


@pytest.mark.parametrize("source", [*PRESETS, DATA])
def test_a_resolved_scenario_loads_back(source):
    scenario = load_scenario(source)
    again = load_scenario(json.loads(json.dumps(scenario.resolved())))
    assert again.resolved() == scenario.resolved()
    assert [seat.budget for seat in again.seats] == [seat.budget for seat in scenario.seats]


@pytest.mark.parametrize(("name", "text"), [("s.toml", TOML), ("s.JSON", json.dumps(DATA))])
@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.encode(),
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("utf-16-le"),
        lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
        lambda text: text.encode("utf-32"),
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: text.replace("\n", "\r").encode(),
        lambda text: text.replace(" ", "\xa0").encode(),
    ],
)
def test_files_as_editors_save_them(tmp_path, name, text, save):
    for path in (tmp_path / name, tmp_path / f"{name}.txt"):
        path.write_bytes(save(text))
        assert load_scenario(path) == load_scenario(DATA)


def test_a_guessed_code_page_is_announced(tmp_path):
    (path := tmp_path / "s.toml").write_bytes(TOML.encode("cp1252"))
    with pytest.warns(UserWarning, match="Windows-1252"):
        assert load_scenario(path) == load_scenario(DATA)


def test_derived_defaults_follow_an_override_and_given_values_stay():
    scenario = load_scenario(load_scenario("duel"), reserve=3, rounds=np.int64(7))
    assert (scenario.max_price, scenario.price_step, scenario.max_duration) == (6, 0.75, 3)


@pytest.mark.parametrize("source", [DATA, load_scenario(DATA)])
def test_dotted_overrides(source):
    assignments = [
        "bidders.café.share = 1/2",
        "bidders.0.demand.0.duration=5",
        "ties=Against-First",
    ]
    scenario = load_scenario(source, **parse_assignments(assignments))
    assert [seat.share for seat in scenario.seats] == [0.5, 0.25, 0.25]
    assert (scenario.max_duration, scenario.ties) == (5, "against_first")
    assert load_scenario(source).max_duration == 3


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ("rounds=0", "rounds: must be at least 1, not 0"),
        ("rounds=2.5", "rounds: must be a whole number, not 2.5"),
        ("rounds=true", "rounds: must be a number, not true"),
        ("rounds=10_000_001", "rounds: must be at most 10,000,000"),
        ("rounds=inf", "rounds: must be a finite number"),
        ("items=-1", "items: must be at least 1"),
        ("reserve=nan", "reserve: must be a finite number"),
        ("reserve=-1", "reserve: must be at least 0"),
        ("reserve=1,5x", "reserve: must be a number"),
        ("reserv=1", "reserv: unknown key. Did you mean 'reserve'?"),
        ("share=0.5", "It belongs inside an entry of bidders"),
        ("leak=1.5", "leak: must be at most 1"),
        ("ties=first", "ties: must be 'random' or 'against_first'"),
        ("max_price=1", "max_price: 1 is below the reserve"),
        ("max_duration=3", "shorter than a demand of 4 rounds"),
        ("price_step=0", "price_step: must be at least"),
        ("bidders=[]", "bidders: the list is empty"),
        ("bidders=3", "bidders: must be a list"),
        ("bidders.1.share=0.2", "the shares sum to 0.7, not 1"),
        ("bidders.0.share=1", "leaves nothing"),
        ("bidders.0.share=0", "bidders.0.share: must be above 0"),
        ("bidders.0.share=1/0", "a fraction such as"),
        ("bidders.0.shar=1", "Did you mean 'share'?"),
        ("bidders.0.reserve=1", "It belongs at the top level"),
        ("bidders.1.count=10000", "10,001 in all"),
        ("bidders.7.count=1", "the list has no entry '7'"),
        ("bidders.rivals.count=1", "Did you mean 'rival'?"),
        ("rounds.x=1", "has no key 'x'"),
        ("bidders.0.demand.0.probability=1.1", "demand.0.probability: must be at most 1"),
        ("bidders.0.demand.0.probability=0.9", "bidders.0.demand: the probabilities sum to 1.13"),
        ("bidders.0.demand.0.duration=1.5", "duration: must be a whole number"),
        ("bidders.0.demand.0.value=-1", "value: must be at least 0"),
        ("bidders.0.demand.0.valeu=1", "Did you mean 'value'?"),
        ("bidders.0.demand=[{value=1}]", "demand.0.duration: this key is required"),
    ],
)
def test_a_bad_value_names_its_source_and_key(assignment, message):
    with pytest.raises(InputError, match=f"^telescope.*{re.escape(message)}"):
        load_scenario("telescope", **parse_assignments([assignment]))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("s.toml", b"", "is empty"),
        ("s.toml", b"rounds = 5\nreserve = = 1\n", "The line is 'reserve = = 1'"),
        ("s.toml", b"round = 5", "Did you mean 'rounds'"),
        ("s.toml", b"PK\x03\x04\x00\x00\xff", "not a text file"),
        ("s.json", b'{"rounds": 1, "rounds": 2}', "'rounds' is given twice"),
        ("s.json", b"[1]", "top level"),
        pytest.param("s.json", b"[" * 100_000, "not valid JSON", id="deep"),
        pytest.param("s.json", b" " * (MAX_BYTES + 1), "larger than the limit", id="large"),
    ],
)
def test_a_bad_file_is_named(tmp_path, name, content, message):
    (path := tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=f"{name}: .*{re.escape(message)}"):
        load_scenario(path)


def test_a_mistyped_name_gets_a_suggestion(tmp_path):
    with pytest.raises(InputError, match="Did you mean 'telescope'"):
        load_scenario("telescop")
    (tmp_path / "mine.toml").touch()
    with pytest.raises(InputError, match=r"Did you mean '.*mine\.toml'"):
        load_scenario(tmp_path / "mnie.toml")
    with pytest.raises(InputError, match="cannot be read"):
        load_scenario(tmp_path)


TYPED = """rounds = 50
reserve = 1.5
replay = false

[[bidders]]
name = "1,5; True"  # 2,5; True
demand = [{ value = 2.25, duration = 2, probability = 0.125 }]
"""


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (
            TYPED.replace("rounds", "ROUNDS")
            .replace("[bidders]", "[Bidders]")
            .replace("value", "Value"),
            None,
        ),
        (TYPED.replace("1.5", '"1,5"').replace("\n", "\n\n"), None),
        (TYPED.replace(".", ","), "decimal commas"),
        (TYPED.replace(", ", "; ").replace(".", ",").replace("50", "50;"), "semicolons"),
        (TYPED.replace('"1,5; True"', "\u201c1,5; True\u201d"), "curly quotes"),
        (TYPED.replace("false", "False"), "in any case"),
        ("```toml\n// mine\n" + TYPED.replace(" }", ", }") + "```", "comments and code fences"),
        ("My small market\n" + TYPED, "the title 'My small market' skipped"),
    ],
)
def test_a_scenario_as_people_type_it(tmp_path, text, warning):
    (tmp_path / "clean.toml").write_text(TYPED)
    (tmp_path / "typed.toml").write_text(text, encoding="utf-8")
    with pytest.warns(UserWarning, match=warning) if warning else contextlib.nullcontext():
        assert load_scenario(tmp_path / "typed.toml", rounds=50) == load_scenario(
            tmp_path / "clean.toml"
        )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TYPED.replace("50", "1,000"), "line 1.*without commas"),
        (TYPED.replace("1.5", '"1,500"'), "thousands or decimals"),
        ("leak 1\n" + TYPED, "line 1"),
        ("Rounds = 9\n" + TYPED, "'rounds' is given twice"),
    ],
)
def test_what_could_mean_two_things_is_refused(tmp_path, text, message):
    (tmp_path / "typed.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        load_scenario(tmp_path / "typed.toml")
