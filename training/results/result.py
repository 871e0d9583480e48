"""What every command returns. Its JSON, its text and its figures are views of one dataclass."""

import dataclasses
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from pseudomarket_env.policy import Policy
from pseudomarket_env.scenarios.model import Scenario
from pseudomarket_env.training.results.display import Text, as_html, as_text

FORMAT = 1


@dataclass(frozen=True)
class Result:
    """What every command's result has."""

    # What is attached to a result is no part of its data, so it is kept out of `vars`.
    __slots__ = ("__dict__", "__weakref__", "_attached")

    def __setstate__(self, state: Any) -> None:
        """A frozen class cannot have its slots restored in the usual way."""
        for part in state if isinstance(state, tuple) else [state]:
            for name, value in part.items():
                object.__setattr__(self, name, value)

    def _attachment(self, name: str) -> Any:
        """Make what was attached under this name, once. None if nothing was."""
        attached = getattr(self, "_attached", {})
        if isinstance(attached.get(name), partial):
            attached[name] = attached[name]()
        return attached.get(name)

    @property
    def failed(self) -> bool:
        """Whether the result shows that something is wrong, so that the command should exit 1."""
        return False

    def to_dict(self) -> dict[str, Any]:
        """Plain data, as `--json` prints it and report.json stores it."""
        return {"format": FORMAT, **_plain(self)}

    def text(self) -> Text:
        """The paragraphs and tables that the command prints."""
        raise NotImplementedError

    def files(self) -> dict[str, bytes]:
        """The figures and spreadsheets that go beside report.json, by name."""
        return {}

    def __str__(self) -> str:
        return as_text(self.text())

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        """What IPython shows in a terminal, and keeps in a notebook beside the HTML."""
        printer.text(str(self))

    def _repr_html_(self) -> str:
        """What a notebook shows."""
        return as_html(self.text(), self._pictures())

    def _pictures(self) -> list[bytes]:
        return [content for name, content in self.files().items() if name.endswith(".png")]


@dataclass(frozen=True)
class WithPolicy(Result):
    """A result of a command that may have made a policy."""

    @property
    def policy(self) -> Policy | None:
        """The policy that was made, as `load_policy` would give it. None if none was made."""
        policy: Policy | None = self._attachment("policy")
        return policy


AnyResult = TypeVar("AnyResult", bound=Result)


def attach(result: AnyResult, **makers: partial[Any]) -> AnyResult:
    """Give `result` things that are made on first use, and are neither stored nor compared."""
    object.__setattr__(result, "_attached", makers)
    return result


def _plain(value: Any) -> Any:
    if isinstance(value, Scenario):
        return value.resolved()
    if dataclasses.is_dataclass(value):
        return {f.name: _plain(getattr(value, f.name)) for f in dataclasses.fields(value)}
    return [_plain(entry) for entry in value] if isinstance(value, tuple) else value


def ratio_cell(ratio: float | None) -> str:
    """A ratio as tables show it."""
    return "none" if ratio is None else f"{ratio:.4f}"
