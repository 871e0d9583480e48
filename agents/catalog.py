"""Finds the policy that a name, a run folder or an object stands for."""

import os
from collections.abc import Callable
from pathlib import Path

from pseudomarket_env.agents.baselines import PacingBidder, ProportionalBidder, RandomizedBidder
from pseudomarket_env.agents.robust import RobustBidder
from pseudomarket_env.agents.scripted import RandomBidder, blocker, idle, long_booker
from pseudomarket_env.agents.sniper import Sniper
from pseudomarket_env.errors import InputError, shown, suggestion
from pseudomarket_env.game import Lineup
from pseudomarket_env.policy import Policy
from pseudomarket_env.scenario import Scenario

PolicySource = str | os.PathLike[str] | Policy

Attacker = Policy | Lineup
"""One policy that runs all the rivals, or a policy for each of their seats."""

BIDDERS: dict[str, Callable[[Scenario, int], Policy]] = {
    "robust": RobustBidder,
    "pacing": PacingBidder,
    "proportional": ProportionalBidder,
    "randomized": RandomizedBidder,
}
"""Policies that bid for their own demand."""

BLIND: dict[str, Callable[[Scenario], Policy]] = {
    "idle": idle,
    "random": RandomBidder,
    "blocker": blocker,
    "long-booker": long_booker,
}
"""Policies that ignore what they see, and so serve in a seat or as the attacker."""

SCRIPTED: dict[str, Callable[[Scenario], Policy]] = {**BLIND, "sniper": Sniper}
"""The scripted attackers."""


def policy_name(source: PolicySource) -> str:
    """What reports call this policy."""
    return os.fspath(source) if isinstance(source, str | os.PathLike) else type(source).__name__


def seat_policy(source: PolicySource, scenario: Scenario, seat: int) -> Policy:
    """The policy for one seat."""
    if not isinstance(source, str | os.PathLike):
        return _checked(source)
    name = _spelled(source)
    if name in BIDDERS:
        return BIDDERS[name](scenario, seat)
    if name in BLIND:
        return BLIND[name](scenario)
    if name in SCRIPTED:
        raise InputError(f"{name} runs all the rivals at once, and cannot take one seat.")
    raise _unknown(source)


def attacker_policy(source: PolicySource, scenario: Scenario) -> Attacker:
    """The policy for the victim's rivals. One of `BIDDERS` is played by each rival for herself."""
    if not isinstance(source, str | os.PathLike):
        return _checked(source)
    name = _spelled(source)
    if name in BIDDERS:
        rivals = (range(max(group.start, 1), group.stop) for group in scenario.groups)
        return {seats: BIDDERS[name](scenario, seats.start) for seats in rivals if seats}
    if name in SCRIPTED:
        return SCRIPTED[name](scenario)
    if os.path.isdir(source):  # noqa: PTH112 (Path's raises on a name that is too long)
        from pseudomarket_env.agents.stored import load_attacker  # imports torch

        return load_attacker(Path(source), scenario)
    raise _unknown(source)


def _spelled(source: str | os.PathLike[str]) -> str:
    return source.replace("_", "-") if isinstance(source, str) else ""


def _checked(policy: Policy) -> Policy:
    if isinstance(policy, type) or not callable(getattr(policy, "bid", None)):
        raise InputError(
            f"{shown(policy)} is no policy. Give a name, or an object with bid(observations, rng)."
        )
    return policy


def _unknown(source: str | os.PathLike[str]) -> InputError:
    name = os.fspath(source)
    return InputError(f"no policy {shown(name)}. {suggestion(name, [*BIDDERS, *SCRIPTED])}")
