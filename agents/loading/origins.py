"""What `load_policy` loaded a policy for, and what becomes of it when it is given elsewhere."""

import copy
import warnings
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import cloudpickle

from pseudomarket_env.agents.loading.roles import AS_LOADED, LoadOptions, Roles, itself
from pseudomarket_env.errors import InputError
from pseudomarket_env.policy import Policy
from pseudomarket_env.policy_profile import profile, replaced_on
from pseudomarket_env.scenarios.model import Scenario
from pseudomarket_env.scenarios.replay import in_period

_ATTRIBUTE = "loaded_for"
_MADE_ANEW = (
    "It was loaded for another market or another `deterministic`, so it was made anew for this "
    "one. Any change made to it after loading is not in the new one."
)
_UNMARKED = (
    "This policy has __slots__, so it cannot keep the market that it was loaded for. In another "
    "market it is not made anew: load it again there."
)
_TRIED = "It was loaded for another market, and is tried in this one as it is."


@dataclass(frozen=True)
class Origin:
    """The market, the side and the options that a policy was loaded for.

    Attributes:
        found: What its source can play.
        scenario: The market.
        seat: Its seat, or None if it runs all the rivals.
        loading: The options.
        ours: Whether it is of a built-in class and loading made it, and so can make it again.
        replaced: The methods that had been replaced on it by then.
    """

    found: Roles
    scenario: Scenario
    seat: int | None
    loading: LoadOptions
    ours: bool
    replaced: frozenset[str]

    def __deepcopy__(self, memo: object) -> "Origin":
        """It never changes, and may hold a whole network."""
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        """A policy stays picklable even if its maker is not, as a lambda is not."""
        try:
            found, ours = cloudpickle.dumps(self.found), self.ours
        except Exception:  # It is then a policy that can only be played as it is.
            found, ours = cloudpickle.dumps(Roles()), False
        return _unpickled, (found, self.scenario, self.seat, self.loading, ours, self.replaced)

    def marked(self, policy: Policy) -> Policy:
        """Return a copy of `policy` that carries this origin. The user's object is left alone."""
        marked = copy.copy(policy)
        if hasattr(marked, "__dict__"):
            # One that is loaded a second time is still what it was made as.
            vars(marked)[_ATTRIBUTE] = replace(origin_of(policy) or self, seat=self.seat)
        elif self.found.remake:
            warnings.warn(_UNMARKED, stacklevel=3)
        return marked

    def roles(self, policy: Policy, scenario: Scenario, loading: LoadOptions) -> Roles:
        """Return what `policy` can play in `scenario`. It keeps its side.

        Raises:
            InputError: If it can neither be made anew there, nor be tried as it is.
        """
        found, edited = self.found, replaced_on(policy) != self.replaced
        stated = loading.deterministic is not AS_LOADED
        other_option = stated and found.deterministic not in (None, bool(loading.deterministic))
        loading = loading if stated else self.loading
        if _same_market(self.scenario, scenario) and not other_option:
            return self._on_its_side(self._as_it_is(policy, remade=self.ours and not edited))
        if edited and (self.ours or found.remake):
            raise InputError(
                "a method of this policy was replaced after it was loaded for another market or "
                "another `deterministic`. Load it for this one, and replace the method there."
            )
        if found.any_market:
            return self._on_its_side(found)
        # Commands play a log's periods as markets of their own, which the user need not know.
        past = (in_period(each, "training") for each in (self.scenario, scenario))
        noticed = other_option or not _same_market(*past)
        if found.remake:
            anew = found.remake(scenario, loading._replace(trust=self.loading.trust))
            return self._on_its_side(anew, *[_MADE_ANEW] * noticed)
        if other_option:
            raise InputError(
                f"this network was loaded with deterministic={found.deterministic}. Load it again "
                f"with deterministic={not found.deterministic}, or leave that option out here."
            )
        if found.spaces and found.spaces(self.scenario) != found.spaces(scenario):
            raise InputError(
                "this policy was loaded for a market with other spaces, so its actions would mean "
                "other bids here. Use it in that market, or load one that was made for this."
            )
        moved = found if self.ours else self._as_it_is(policy, remade=False)
        return self._on_its_side(moved, *[_TRIED] * noticed)

    def _as_it_is(self, policy: Policy, remade: bool) -> Roles:
        """Ours depend on the bidder's budget and demands, so another seat has them `remade`."""
        same = partial(itself, policy)
        in_seat = partial(self._in_seat, policy) if remade else same
        whole_team = self.seat is None and self.found.each_seat and not remade
        return replace(self.found, in_seat=None if whole_team else in_seat, as_attacker=same)

    def _in_seat(self, policy: Policy, scenario: Scenario, seat: int) -> Policy:
        in_place = seat == self.seat and _same_market(self.scenario, scenario)
        return policy if in_place else self.found.make(scenario, seat)

    @property
    def blind(self) -> bool:
        """Whether it is a built-in script that ignores what it sees."""
        make = self.found.as_attacker if self.found.any_market else None
        return make is not None and profile(make(self.scenario)).ignores_observations

    def _on_its_side(self, roles: Roles, *more: str) -> Roles:
        roles = replace(roles, warnings=(*roles.warnings, *more))
        if self.blind:
            return roles  # A script that ignores what it sees serves either side.
        if self.seat is None:
            # A team runs all the rivals, but each of its members can also sit alone.
            return roles if self.found.each_seat else replace(roles, in_seat=None)
        return replace(roles, as_attacker=None)


def _unpickled(found: bytes, *fields: Any) -> Origin:
    return Origin(cloudpickle.loads(found), *fields)


def origin_of(policy: Any) -> Origin | None:
    """Return the object's own origin. A wrapper that forwards attributes has none."""
    origin = getattr(policy, "__dict__", {}).get(_ATTRIBUTE)
    return origin if isinstance(origin, Origin) else None


def _same_market(first: Scenario, second: Scenario) -> bool:
    """Commands set the tie rule themselves, and no policy depends on it."""
    return first is second or first.is_same_market(second)
