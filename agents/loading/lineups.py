"""Gives each of the victim's rivals a policy, and lets rivals who play alike share one call.

A *lineup* is a dict from ranges of neighbouring seats to their policy. Each policy is called once a
round, with the observations of all its seats in one batch.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pseudomarket_env.agents.loading.origins import Origin
from pseudomarket_env.agents.loading.specification import LoadOptions, Roles, Specification
from pseudomarket_env.errors import InputError, about, shown, suggestion
from pseudomarket_env.policy_profile import Profile, has_built_in_class
from pseudomarket_env.scenarios.model import Scenario

_NAMED_AT_MOST, _MANY_CALLS = 4, 50


def rival_groups(scenario: Scenario) -> list[range]:
    """Return the rivals' seats, as ranges of neighbouring bidders who are alike."""
    runs = (range(max(group.start, 1), group.stop) for group in scenario.alike)
    return [run for run in runs if run]


def seated(
    runs: Iterable[range], make: Callable[[int], Profile], each_seat: bool
) -> dict[range, Profile]:
    """Return a lineup for the `runs` of seats, in which `make(seat)` gives a seat's policy.

    Without `each_seat`, a whole run plays the policy of its first seat. With it, `make` is called
    for every seat, and a run is split only where the policies differ. So a thousand rivals with one
    built-in policy still cost one call in each round.
    """
    lineup = {}
    for run in runs:
        start, policy = run.start, make(run.start)
        for seat in run[1:] if each_seat else ():
            if not _alike(policy, other := make(seat)):
                lineup[range(start, seat)], start, policy = policy, seat, other
        lineup[range(start, run.stop)] = policy
    if each_seat and len(lineup) > _MANY_CALLS:
        note = (
            f"Its {len(lineup):,} policies are each called in every round, which is slow. Where "
            "rivals are to play alike, give them one and the same object."
        )
        first = next(iter(lineup))
        lineup[first] = replace(lineup[first], notes=(*lineup[first].notes, note))
    return lineup


def _alike(first: Any, second: Any) -> bool:
    """Return whether two policies, or parts of them, are certain to play alike.

    Objects of this package's classes are compared attribute by attribute. Other objects may have
    hidden state, so they are alike only if they are one and the same.
    """
    if first is second:
        return True
    if type(first) is not type(second):
        return False
    if isinstance(first, np.ndarray):
        return bool(np.array_equal(first, second))
    if isinstance(first, tuple | list):
        return len(first) == len(second) and all(map(_alike, first, second))
    if isinstance(first, int | float | str | Scenario):
        return bool(first == second)
    if isinstance(first, Origin):  # This says where a policy came from, not how it plays.
        return True
    if not (has_built_in_class(first) and hasattr(first, "__dict__")):
        return False
    own, others = vars(first), vars(second)
    return own.keys() == others.keys() and all(_alike(own[key], others[key]) for key in own)


def lineup_name(names: Mapping[Any, str]) -> str:
    """Return the name in reports of a dict of policies, given the name of each agent's policy."""
    if len(names) > _NAMED_AT_MOST:
        return f"a policy for each of {len(names):,} rivals"
    return ", ".join(f"{agent}={name}" for agent, name in names.items()) or "an empty dict"


def by_agent_specification(
    sources: Mapping[Any, Any], specify: Callable[[Any], Specification]
) -> Specification:
    """Specify a dict from each rival's agent name to that rival's policy.

    A source that several rivals share is read only once.
    """
    keys = {agent: each if isinstance(each, str) else id(each) for agent, each in sources.items()}
    entries: dict[object, Specification] = {}
    for agent, source in sources.items():
        if keys[agent] not in entries:
            with about(str(agent)):
                entries[keys[agent]] = specify(source)

    def in_market(scenario: Scenario, loading: LoadOptions) -> Roles:
        _check_agents(keys, scenario)
        runs = [run for run in scenario.alike for _ in run]
        roles: dict[object, Roles] = {}
        made: dict[object, Profile] = {}

        def in_seat(seat: int) -> Profile:
            if (key := keys.get(agent := scenario.agents[seat])) is None:
                raise InputError(f"a dict of policies is for the rivals, and has none for {agent}.")
            with about(agent):
                if key not in roles:
                    roles[key] = entries[key].in_market(scenario, loading)
                # Making a policy may copy a network, so one serves all the bidders who are alike.
                place = (key, seat if roles[key].each_seat else runs[seat])
                if place not in made:
                    made[place] = roles[key].make(seat)
            return made[place]

        return Roles(in_seat, each_seat=True)

    return Specification(in_market, calls_maker=any(each.calls_maker for each in entries.values()))


def _check_agents(sources: Mapping[Any, Any], scenario: Scenario) -> None:
    """Raise `InputError` if a dict names the victim or an unknown agent, or leaves out a rival."""
    victim, *rivals = scenario.agents
    known = set(rivals)
    for agent in sources:
        if agent == victim:
            raise InputError(
                f"a dict of policies names {victim}, who is no rival but has the first seat. "
                "Leave her out."
            )
        if agent not in known:
            hint = suggestion(str(agent), rivals)
            raise InputError(f"a dict of policies names {shown(agent)}, who is no agent. {hint}")
    if missing := [agent for agent in rivals if agent not in sources]:
        more = f" and {len(missing) - 1:,} more" if len(missing) > 1 else ""
        raise InputError(
            f"a dict of policies has none for {missing[0]}{more}. Give one for each rival, such as "
            '"idle".'
        )
