"""The names, parameters and flags of each release keep working.

The folder released/ has a list for each release, made by that release. Never change one.
"""

import dataclasses
import importlib
import inspect
import json
from pathlib import Path

import gymnasium
import pettingzoo
import pytest
import typer

from pseudomarket_env.training.cli.commands import app

RELEASES = {
    path.stem: json.loads(path.read_text())
    for path in sorted(Path(__file__).with_name("released").glob("*.json"))
}
NEW_DEFAULTS = {("pseudomarket_env.training:attack", "steps"): None}


def released(part):
    """Parametrize a test with each key of this part of each release's list, and its entry."""
    cases = [
        pytest.param(key, None if part == "names" else parts[part][key], id=f"{version}-{key}")
        for version, parts in RELEASES.items()
        for key in parts[part]
    ]
    return pytest.mark.parametrize(("key", "entry"), cases)


def find(path):
    package, _, name = path.partition(":")
    thing = importlib.import_module(package)
    assert name.split(".")[0] in thing.__all__
    for part in name.split("."):
        thing = getattr(thing, part)
    return thing


def parameters(function):
    """Each as [name, kind, default]. A default that is no plain value is only marked as there."""

    def default(value):
        plain = value is None or isinstance(value, int | str)
        return "(required)" if value is inspect.Parameter.empty else value if plain else "(object)"

    found = inspect.signature(function).parameters.values()
    return [[each.name, each.kind.name, default(each.default)] for each in found]


def flags(command):
    """Each flag or argument, and whether it is a switch, is repeatable or takes one value."""
    return {
        flag: "switch" if getattr(each, "is_flag", False) else "many" if each.multiple else "one"
        for each in typer.main.get_command(app).commands[command].params
        for flag in each.opts
    }


@released("parameters")
def test_a_call_means_what_it_meant(key, entry):
    now = parameters(find(key))
    then = [[*each[:2], NEW_DEFAULTS.get((key, each[0]), each[2])] for each in entry]
    positional = [each for each in then if each[1].startswith("POSITIONAL")]
    assert now[: len(positional)] == positional
    assert [each for each in then if each not in now] == []
    added = (each for each in now if each not in then and not each[1].startswith("VAR"))
    assert [each for each in added if each[2] == "(required)"] == []


@released("fields")
def test_a_result_keeps_its_fields(key, entry):
    assert set(entry) <= {each.name for each in dataclasses.fields(find(key))}


@released("names")
def test_a_name_is_still_there(key, entry):
    assert find(key) is not None


@released("flags")
def test_a_command_keeps_its_flags(key, entry):
    assert entry.items() <= flags(key).items()


@pytest.mark.parametrize("name", ["Bidder", "Attack"])
def test_a_saved_gymnasium_spec_opens(name):
    """A spec names its factories by their private path."""
    factory = f"pseudomarket_env.agents.envs:{name.lower()}"
    spec = gymnasium.envs.registration.EnvSpec(
        f"pseudomarket/{name}-v0",
        f"{factory}_env",
        vector_entry_point=f"{factory}_vector_env",
        kwargs={"scenario": "duel"},
    )
    seen, _ = gymnasium.make(spec).reset(seed=0)
    assert (seen == gymnasium.make(spec.id, scenario="duel").reset(seed=0)[0]).all()
    assert gymnasium.make_vec(spec, 3).reset(seed=0)[0].shape == (3, len(seen))


@pytest.mark.parametrize("form", ["parallel", "aec"])
def test_the_pettingzoo_id_opens(form):
    assert pettingzoo.make(form, "pseudomarket/market-v0").possible_agents[0] == "bidder_0"
