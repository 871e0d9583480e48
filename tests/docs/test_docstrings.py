"""Every public name has a whole docstring, and the examples in the source run."""

import dataclasses
import doctest
import importlib
import inspect
import re
from pathlib import Path

import pydantic
import pytest

ROOT = Path(__file__).parents[2]
PACKAGES = [f"pseudomarket_env{name}" for name in ("", ".agents", ".training")]
NAMES = {
    f"{package}.{name}": thing
    for package in PACKAGES
    for name in importlib.import_module(package).__all__
    if callable(thing := getattr(importlib.import_module(package), name))
}


def entries(docstring, section):
    """The names that a section such as Args lists, without the stars of `**overrides`."""
    found = re.search(rf"^{section}:\n((?:(?: {{4}}.*)?\n)*)", docstring + "\n", re.M)
    return re.findall(r"^ {4}\**(\w+):", found[1], re.M) if found else []


def arguments(function):
    return [name for name in inspect.signature(function).parameters if name not in ("self", "cls")]


def fields(kind):
    if dataclasses.is_dataclass(kind):
        names = [each.name for each in dataclasses.fields(kind)]
    else:
        is_model = issubclass(kind, pydantic.BaseModel)
        names = kind.model_fields if is_model else getattr(kind, "_fields", ())
    return [name for name in names if not name.startswith("_")]


def check_function(function):
    docstring = inspect.getdoc(function)
    assert docstring
    assert sorted(entries(docstring, "Args")) == sorted(arguments(function))
    if inspect.signature(function).return_annotation not in (None, "None"):
        assert "\nReturns:\n" in docstring


def our_methods(kind):
    return {
        name: method
        for name, method in inspect.getmembers(kind, inspect.isfunction)
        if method.__module__.startswith("pseudomarket_env")
        and (name == "__call__" or not name.startswith("_"))
        and name not in fields(kind)
    }


@pytest.mark.parametrize("name", NAMES)
def test_a_public_name_documents_what_it_takes_and_has_an_example(name):
    thing = NAMES[name]
    docstring = inspect.getdoc(thing)
    assert "\nExample:\n" in docstring
    assert ">>> " in docstring
    if inspect.isfunction(thing):
        check_function(thing)
    elif fields(thing):
        assert set(fields(thing)) <= {
            *entries(docstring, "Attributes"),
            *entries(docstring, "Args"),
        }
    elif getattr(thing.__init__, "__module__", "").startswith("pseudomarket_env"):
        assert sorted(entries(docstring, "Args")) == sorted(arguments(thing.__init__))


@pytest.mark.parametrize("name", [name for name in NAMES if inspect.isclass(NAMES[name])])
def test_so_do_the_methods_of_a_public_class(name):
    undocumented = [
        method
        for method, function in our_methods(NAMES[name]).items()
        if not (docstring := inspect.getdoc(function))
        or sorted(entries(docstring, "Args")) != sorted(arguments(function))
    ]
    assert undocumented == []


def modules_with_examples():
    for folder in ("pseudomarket_env", "agents", "training"):
        for path in sorted((ROOT / folder).rglob("*.py")):
            if ">>> " in path.read_text():
                parts = path.relative_to(ROOT).with_suffix("").parts
                name = ".".join(("pseudomarket_env",) * (folder != "pseudomarket_env") + parts)
                yield name.removesuffix(".__init__")


@pytest.mark.parametrize("module", list(modules_with_examples()))
@pytest.mark.usefixtures("cells_in_this_process")
def test_the_examples_run_with_only_what_they_import(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE)
    # Empty globals: a reader who copies an example has none of the module's names.
    for example in doctest.DocTestFinder().find(importlib.import_module(module), globs={}):
        runner.run(example)
    assert runner.tries > 0
    assert runner.failures == 0
