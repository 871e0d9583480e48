"""Makes an attempt to change an environment's market give a warning or an error.

The market is fixed when the environment is made. Without these checks, a curriculum that sets
`env.rounds` or passes options to `reset` would silently go on training in the old market.
"""

import warnings
from collections.abc import Collection, Mapping
from typing import Any

from pseudomarket_env.errors import InputError, shown
from pseudomarket_env.scenarios.model import Scenario

_ANOTHER = "The market is fixed when the environment is made. Make a new environment to change it."
_CONFORMANCE_PROBE = {"options": 1}
"""The options that PettingZoo's API tests pass to `reset`. They cause no warning."""


def warn_of_options(options: Mapping[str, Any] | None, known: Collection[str] = ()) -> None:
    """Warn that the options of `reset` are not applied, except those that are `known`."""
    unknown = [key for key in options or () if key not in known]
    if unknown and options != _CONFORMANCE_PROBE:
        names = ", ".join(map(shown, unknown))
        warnings.warn(f"reset() does not apply the options {names}. {_ANOTHER}", stacklevel=3)


class _ScenarioKey:
    """A descriptor for an attribute named like a scenario key. Setting it warns of no effect."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, env: object, owner: type) -> Any:
        if env is None:
            return self
        if self._name not in vars(env):
            raise AttributeError(self._name)
        return vars(env)[self._name]

    def __set__(self, env: object, value: object) -> None:
        warnings.warn(f"Setting {self._name} has no effect. {_ANOTHER}", stacklevel=2)
        vars(env)[self._name] = value


class FixedMarket:
    """A mixin that gives an environment, or a wrapper of one, a read-only `scenario`."""

    rounds, items, reserve, leak, ties = (_ScenarioKey() for _ in range(5))
    bidders, max_duration, max_price, price_step = (_ScenarioKey() for _ in range(4))
    replay, period, seat, mechanism = (_ScenarioKey() for _ in range(4))

    @property
    def scenario(self) -> Scenario:
        """The `Scenario` that is played. Assigning a different one raises `InputError`."""
        return self._played_scenario()

    @scenario.setter
    def scenario(self, scenario: Scenario) -> None:
        if getattr(self, "scenario", scenario) != scenario:
            raise InputError("scenario is fixed. Make a new environment with the other one.")

    def _played_scenario(self) -> Scenario:
        """Return the wrapped environment's scenario. A class that wraps none overrides this."""
        scenario: Scenario = vars(self).get("env").unwrapped.scenario  # type: ignore[union-attr]
        return scenario
