"""Labels that say whose spaces these are, and which prices the actions stand for.

A label is a plain-text attribute of a space, and plays no part in its equality. Stable-baselines3
writes it into a .zip with the space's other attributes. A wrapper that makes a new space drops it,
which shows that the wrapper was there. Users' files hold labels, so their form must stay readable.
"""

import json
from typing import Any, NamedTuple, TypeVar

from gymnasium import spaces

from pseudomarket_env.errors import InputError
from pseudomarket_env.scenarios.model import Scenario

LABEL = "pseudomarket"
"""The name of the attribute."""

AnySpace = TypeVar("AnySpace", bound=spaces.Space[Any])


class Label(NamedTuple):
    """A side, which is "seat", "attacker" or "team", and some keys of the scenario.

    The first four keys fix the price grid. The last shows which observations could be seen.
    """

    side: str
    price_step: float
    max_price: float
    reserve: float
    max_duration: int
    items: int


def labelled(space: AnySpace, side: str, scenario: Scenario) -> AnySpace:
    """Give `space` the label of that side in that market, and return it."""
    keys = {key: getattr(scenario, key) for key in Label._fields[1:]}
    setattr(space, LABEL, json.dumps({"side": side, **keys}))
    return space


def label_of(space: spaces.Space[Any]) -> Label | None:
    """Return the space's label, or None if it has none."""
    if not hasattr(space, LABEL):
        return None
    try:
        keys = json.loads(getattr(space, LABEL))
        return Label(keys["side"], *(abs(keys[key]) for key in Label._fields[1:]))
    except (KeyError, TypeError, ValueError):
        raise InputError("the label of its spaces is damaged. Copy or save it again.") from None
