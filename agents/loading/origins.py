"""Records what `load_policy` loaded a policy for, and decides what to do with it elsewhere.

A user may load a policy for one market, and then pass it to a command that plays another, as a
sweep does. Playing it unchanged could give the figures of a policy that the user did not mean. So
the policy carries an `Origin`, by which it is made anew, tried as it is with a warning, or refused.
"""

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
        found: The roles of the source that it was loaded from.
        scenario: The market that it was loaded for.
        seat: Its seat, or None if it runs all the rivals.
        loading: The options that it was loaded with.
        ours: Whether loading made it, from one of this package's classes, and so can make it again.
        replaced: The names of the methods that had been replaced on the object when it was loaded.
            A difference later shows that the user has edited it.
    """

    found: Roles
    scenario: Scenario
    seat: int | None
    loading: LoadOptions
    ours: bool
    replaced: frozenset[str]

    def __deepcopy__(self, memo: object) -> "Origin":
        """Share this object between copies, since it never changes and may hold a network."""
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        """Keep the policy picklable even if its maker is not, as is the case for a lambda."""
        try:
            found, ours = cloudpickle.dumps(self.found), self.ours
        except Exception:  # It is then a policy that can only be played as it is.
            found, ours = cloudpickle.dumps(Roles()), False
        return _unpickled, (found, self.scenario, self.seat, self.loading, ours, self.replaced)

    def marked(self, policy: Policy) -> Policy:
        """Return a copy of `policy` that carries this origin. The user's object is left alone."""
        marked = copy.copy(policy)
        if hasattr(marked, "__dict__"):
            # A policy that is loaded a second time keeps its first origin, except for the seat.
            vars(marked)[_ATTRIBUTE] = replace(origin_of(policy) or self, seat=self.seat)
        elif self.found.remake:
            warnings.warn(_UNMARKED, stacklevel=3)
        return marked

    def roles(self, policy: Policy, scenario: Scenario, loading: LoadOptions) -> Roles:
        """Return what `policy` can play in `scenario`. It stays on the side it was loaded for.

        In the same market, with the same options, it plays as it is. Elsewhere it is made anew if
        its source allows that, and is otherwise tried as it is if the spaces match.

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
        # Commands play each period of a log as a market of its own. The user did not ask for that
        # change of market, so it gets no warning.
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
        """Return roles that play this very object.

        With `remade`, another seat gets a new policy instead, because this package's policies
        depend on the bidder's budget and demands.
        """
        same = partial(itself, policy)
        in_seat = partial(self._in_seat, policy) if remade else same
        whole_team = self.seat is None and self.found.each_seat and not remade
        return replace(self.found, in_seat=None if whole_team else in_seat, as_attacker=same)

    def _in_seat(self, policy: Policy, scenario: Scenario, seat: int) -> Policy:
        in_place = seat == self.seat and _same_market(self.scenario, scenario)
        return policy if in_place else self.found.make(scenario, seat)

    @property
    def blind(self) -> bool:
        """Whether the policy is a built-in script that ignores its observations."""
        make = self.found.as_attacker if self.found.any_market else None
        return make is not None and profile(make(self.scenario)).ignores_observations

    def _on_its_side(self, roles: Roles, *more: str) -> Roles:
        """Restrict `roles` to the side that the policy was loaded for, and add `more` warnings."""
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
    """Return the origin that the object itself carries, or None.

    A wrapper that forwards attributes to a loaded policy is another policy, and has none.
    """
    origin = getattr(policy, "__dict__", {}).get(_ATTRIBUTE)
    return origin if isinstance(origin, Origin) else None


def _same_market(first: Scenario, second: Scenario) -> bool:
    """Compare two markets apart from the tie rule, which commands set and no policy reads."""
    return first is second or first.is_same_market(second)
