"""Refuses an attempt to change an environment's market.

The market is fixed when the environment is made. Without these checks, a curriculum that sets
`env.rounds` or passes options to `reset` would silently go on training in the old market.
"""

from collections.abc import Mapping
from typing import Any

from pseudomarket_env.errors import InputError
from pseudomarket_env.scenarios.model import Scenario
from pseudomarket_env.scenarios.overrides import plain_key

_ANOTHER = "The market is fixed when the environment is made. Make a new environment to change it."
FIXED = (*Scenario.model_fields, "scenario", "seat", "victim", "rivals")


def check_options(options: Mapping[str, Any] | None) -> None:
    """Refuse options of `reset` that ask for another market. Others belong to wrappers."""
    for key in options or ():
        if plain_key(str(key).partition(".")[0]) in FIXED:
            raise InputError(f"reset() cannot apply the option {key}. {_ANOTHER}")


class _ScenarioKey:
    """A descriptor for an attribute named like a scenario key, which cannot be set from outside."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, env: object, owner: type) -> Any:
        if env is None:
            return self
        if self._name not in vars(env):
            raise AttributeError(self._name)
        return vars(env)[self._name]

    def __set__(self, env: object, value: object) -> None:
        # A user's subclass may well have a use of its own for a name such as `period`.
        if type(env).__module__.startswith("pseudomarket_env."):
            raise InputError(f"{self._name} cannot be set. {_ANOTHER}")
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
