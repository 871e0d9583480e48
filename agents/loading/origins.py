"""Lets a policy from `load_policy` be bound again, in another market or another seat.

A user may load a policy for one market, and then pass it to a command that plays another, as a
sweep does. So the policy carries an `Origin` with its specification.
"""

import copy
from dataclasses import dataclass, replace
from typing import Any, Self

import cloudpickle

from pseudomarket_env.agents.loading.fingerprints import digest_of_play
from pseudomarket_env.agents.loading.specification import (
    AS_LOADED,
    LoadOptions,
    Roles,
    Specification,
)
from pseudomarket_env.agents.memory_check import guarded
from pseudomarket_env.envs.attack_game import Attacker
from pseudomarket_env.errors import InputError
from pseudomarket_env.policy import Policy
from pseudomarket_env.policy_profile import Profile, replaced_on
from pseudomarket_env.scenarios.model import Scenario

_ATTRIBUTE = "loaded_for"


@dataclass(frozen=True)
class Origin:
    """What a policy was loaded from and for.

    Attributes:
        specification: What it was loaded from.
        scenario: The market that it was loaded for.
        seat: Its seat, or None if it runs all the rivals.
        loading: The options that it was loaded with.
        roles: The specification's roles in that market.
        made: The policy that they gave. The user has a copy, which she may edit.
        pristine: A deep copy of that, if it is her own code and can be copied.
    """

    specification: Specification
    scenario: Scenario
    seat: int | None
    loading: LoadOptions
    roles: Roles
    made: Profile
    pristine: Policy | None

    def __deepcopy__(self, memo: object) -> Self:
        """Share this object between copies, since it never changes and may hold a network."""
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        """Keep the policy fit for plain pickle, which takes no local function."""
        return _unpickled, (cloudpickle.dumps(vars(self)),)

    def marked(self) -> Policy:
        """Return a copy of the policy that carries this origin. The user's object is left alone."""
        marked: Policy = copy.copy(self.made.policy)
        getattr(marked, "__dict__", {})[_ATTRIBUTE] = self
        return marked

    def in_market(self, policy: Policy, scenario: Scenario, loading: LoadOptions) -> Roles:
        """Return the roles of the user's copy, `policy`. It keeps the side it was loaded for."""
        if loading.deterministic is AS_LOADED:
            loading = loading._replace(deterministic=self.loading.deterministic)
        same = bool(loading.deterministic) == bool(self.loading.deterministic) and (
            scenario is self.scenario or scenario.is_same_market(self.scenario)
        )
        roles = self.roles if same else self.specification.in_market(scenario, loading)
        if roles.meaning != self.roles.meaning:
            raise InputError(
                "this policy was loaded for a market with other spaces, so its actions would mean "
                "other bids here. Use it in that market, or load one that was made for this."
            )

        def bind(seat: int | None = None) -> Policy:
            if same and seat == self.seat:
                return policy
            anew = roles.make(seat)
            if anew.policy is self.made.policy:  # An object of the user's plays as it is.
                return policy
            if self._is_edited(policy):
                raise InputError(
                    "this policy was edited after it was loaded, and has to be made anew for "
                    "another market, seat or `deterministic`. Load it for this use, and edit that."
                )
            return anew

        # A blind script serves either side, and each member of a team can also sit alone.
        either = self.made.ignores_observations
        seated = roles.in_seat and (either or self.seat is not None or roles.each_seat)
        attacks = roles.as_attacker and (either or self.seat is None)
        return replace(
            roles, in_seat=bind if seated else None, as_attacker=bind if attacks else None
        )

    def _is_edited(self, policy: Policy) -> bool:
        if self.pristine is None:
            return _settings(policy) != _settings(self.made.policy)
        return self._play_of(policy) != self._play_of(self.pristine)

    def _play_of(self, policy: Policy) -> str:
        """Return a digest of how a policy plays in the place that this one was loaded for."""
        own = guarded(policy, self.scenario, self.seat)
        seated: Attacker = {range(self.seat, self.seat + 1): own} if self.seat else own
        return digest_of_play(seated, self.scenario, attacks=self.seat != 0)


def pristine_copy(made: Profile) -> Policy | None:
    """Return `Origin.pristine`. Her edits may reach into arrays that a shallow copy would share."""
    try:
        return None if made.built_in else copy.deepcopy(made.policy)
    except Exception:
        return None


def _unpickled(fields: bytes) -> Origin:
    return Origin(**cloudpickle.loads(fields))


def _settings(policy: Any) -> tuple[object, ...]:
    """Return what shows an edit: the replaced methods, and the public numbers and texts."""
    plain = {
        name: value
        for name, value in vars(policy).items()
        if isinstance(value, int | float | str) and not name.startswith("_")
    }
    return replaced_on(policy), plain


def origin_of(policy: Any) -> Origin | None:
    """Return the origin that the object itself carries, or None.

    A wrapper that forwards attributes to a loaded policy is another policy, and has none.
    """
    origin = getattr(policy, "__dict__", {}).get(_ATTRIBUTE)
    return origin if isinstance(origin, Origin) else None
