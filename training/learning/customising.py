"""The callback and the network options that a user passes on to stable-baselines3."""

import json
from collections.abc import Mapping
from typing import Any, NamedTuple

from pseudomarket_env.errors import InputError, shown


class Customised(NamedTuple):
    """The user's `callback` and `policy_kwargs`, as stable-baselines3 takes them."""

    callback: Any = None
    policy_kwargs: Mapping[str, Any] | None = None

    @property
    def is_given(self) -> bool:
        return bool(self.callback or self.policy_kwargs)

    def asked(self) -> dict[str, Any]:
        """Return what run.json records, so that a run resumes only with the same network."""
        try:
            text = json.dumps(dict(self.policy_kwargs or {}), default=_named, allow_nan=False)
        except (TypeError, ValueError) as error:
            raise InputError(
                "policy_kwargs: a run folder stores only finite numbers, text, lists, dicts and "
                f"classes ({error}). Leave out `out`, and use the result's `policy`."
            ) from None
        return {"policy_kwargs": json.loads(text) or None}


def _named(value: object) -> str:
    if not isinstance(value, type):
        raise TypeError(f"not {shown(value)}")
    return f"{value.__module__}.{value.__qualname__}"


NOTHING = Customised()
