"""The mechanisms that tests run under, and their figures from an independent solution."""

from functools import cache
from pathlib import Path

from pseudomarket_env import load_scenario

ALL_PAY_FILE = Path(__file__).parents[1] / "examples/all_pay.py"
OTHERS = ("second-price", "all-pay", "max-min-fair", "quota", "round-robin")

DUEL = {
    20: {
        "first-price": (0.33954, 0.406216),
        "second-price": (0.000274, 0.319276),
        "all-pay": (0.116708, 0.271633),
        "max-min-fair": (0.307302, 0.428369),
        "quota": (0.203262, 0.292807),
    },
    100: {
        "first-price": (0.44841, 0.543913),
        "second-price": (0.0, 0.485315),
        "all-pay": (0.100459, 0.377632),
        "max-min-fair": (0.431566, 0.518769),
        "quota": (0.200741, 0.292123),
    },
}
"""By rounds: the worst case of `robust`, and that of the best policy."""


@cache
def mechanism(name):
    """The value for the key `mechanism`. All-pay comes from the example."""
    source = f"{ALL_PAY_FILE}:mechanism" if name == "all-pay" else name
    return load_scenario("duel", mechanism=source).mechanism


def under(name, scenario="duel", **keys):
    return load_scenario(scenario, mechanism=mechanism(name), **keys)


def edited_all_pay(folder, *changes, name="mine"):
    """Write the example with each (old, new) replaced, and return the reference to it."""
    source = ALL_PAY_FILE.read_text()
    for old, new in changes:
        assert source.count(old) == 1
        source = source.replace(old, new)
    (folder / f"{name}.py").write_text(source)
    return f"{folder / name}.py:mechanism"
