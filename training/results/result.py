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
    """The base class of every command's result."""

    # What is attached to a result is no part of its data, so it is kept out of `vars`.
    __slots__ = ("__dict__", "__weakref__", "_attached")

    def __setstate__(self, state: Any) -> None:
        """Restore a pickled or copied result. The default way would assign to a frozen slot."""
        for part in state if isinstance(state, tuple) else [state]:
            for name, value in part.items():
                object.__setattr__(self, name, value)

    def _attachment(self, name: str) -> Any:
        """Return what `attach` gave under this name, or None. It is made on first use."""
        attached = getattr(self, "_attached", {})
        if isinstance(attached.get(name), partial):
            attached[name] = attached[name]()
        return attached.get(name)

    @property
    def failed(self) -> bool:
        """Whether the result shows that something went wrong, so that the command exits 1."""
        return False

    def to_dict(self) -> dict[str, Any]:
        """Convert the result to plain data, as `--json` prints it and report.json stores it.

        Returns:
            A dict with every field, and with the version of this layout under "format". Rows become
            dicts, tuples become lists, and the scenario has all its defaults filled in.
        """
        return {"format": FORMAT, **_plain(self)}

    def text(self) -> Text:
        """Give the parts of the text that the command prints. `str()` lays them out.

        Returns:
            An iterator over paragraphs, which are strings, and tables, which have `headers` and
            `rows`.
        """
        raise NotImplementedError

    def files(self) -> dict[str, bytes]:
        """Make the figures and spreadsheets that a run folder keeps beside report.json.

        Returns:
            The content of each file, by its name. A result that has none gives an empty dict.
        """
        return {}

    def __str__(self) -> str:
        return as_text(self.text())

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        """Give the text that IPython shows in a terminal, and stores in a notebook."""
        printer.text(str(self))

    def _repr_html_(self) -> str:
        """Return the HTML that a notebook shows."""
        return as_html(self.text(), self._pictures())

    def _pictures(self) -> list[bytes]:
        return [content for name, content in self.files().items() if name.endswith(".png")]


@dataclass(frozen=True)
class WithPolicy(Result):
    """A result of a command that may have made a policy."""

    @property
    def policy(self) -> Policy | None:
        """The policy that the command made, ready to play, or None if it made none.

        It is what `load_policy` would give for the run folder, but it needs no folder. It can be
        passed to any command or environment as a victim or an attacker.
        """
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
    """Format a ratio for a table."""
    return "none" if ratio is None else f"{ratio:.4f}"
