"""An environment's market is fixed when it is made, and no try at changing it goes unanswered."""

import warnings
from collections.abc import Collection, Mapping
from typing import Any

from pseudomarket_env.errors import InputError, shown
from pseudomarket_env.scenarios.model import Scenario

_ANOTHER = "The market is fixed when the environment is made. Make a new environment to change it."
_CONFORMANCE_PROBE = {"options": 1}
"""What PettingZoo's tests give to `reset`, only to see that it takes options."""


def warn_of_options(options: Mapping[str, Any] | None, known: Collection[str] = ()) -> None:
    """Warn of any option of `reset` that is not one of the `known`."""
    unknown = [key for key in options or () if key not in known]
    if unknown and options != _CONFORMANCE_PROBE:
        names = ", ".join(map(shown, unknown))
        warnings.warn(f"reset() does not apply the options {names}. {_ANOTHER}", stacklevel=3)


class _ScenarioKey:
    """An attribute that warns when it is set, since the market does not follow it."""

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
    """Gives an environment, or a wrapper of one, a `scenario` that cannot be replaced."""

    rounds, items, reserve, leak, ties = (_ScenarioKey() for _ in range(5))
    bidders, max_duration, max_price, price_step = (_ScenarioKey() for _ in range(4))
    replay, period, seat, mechanism = (_ScenarioKey() for _ in range(4))

    @property
    def scenario(self) -> Scenario:
        """The market that is played."""
        return self._played_scenario()

    @scenario.setter
    def scenario(self, scenario: Scenario) -> None:
        if getattr(self, "scenario", scenario) != scenario:
            raise InputError("scenario is fixed. Make a new environment with the other one.")

    def _played_scenario(self) -> Scenario:
        scenario: Scenario = vars(self).get("env").unwrapped.scenario  # type: ignore[union-attr]
        return scenario
