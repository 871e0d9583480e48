"""Fits the attackers that a report calls "watch" to one victim, on the log's training period."""

from dataclasses import replace
from typing import Any

import numpy as np

from pseudomarket_env.agents.watch import Watch, WatchSettings, after_a_demand, victim_rhythms
from pseudomarket_env.arrays import Floats
from pseudomarket_env.errors import InputError
from pseudomarket_env.market.actions import round_cost
from pseudomarket_env.policy import Policy
from pseudomarket_env.scenarios.credits import MILLION
from pseudomarket_env.scenarios.model import Scenario
from pseudomarket_env.scenarios.replay import in_period
from pseudomarket_env.scenarios.rhythm import Rhythm
from pseudomarket_env.training.evaluation.episodes import Advance, episode_ratios
from pseudomarket_env.training.evaluation.estimates import Estimate

WATCH_ROUNDS = 200_000
"""Roughly how many rounds one choice of settings is tried on."""


def rhythm_of(scenario: Scenario, cycle: str) -> Rhythm:
    """Return the victim's rhythm by the "day" or the "week", or raise `InputError`."""
    for rhythm in victim_rhythms(scenario):
        if rhythm.name == cycle:
            return rhythm
    raise InputError(
        f"a watch needs a replayed log whose training period shows the victim's rhythm by the "
        f"{cycle}, and this market has none."
    )


def fitted_watch(
    scenario: Scenario,
    victim: Policy,
    cycle: str,
    episodes: int,
    seed: np.random.SeedSequence,
    advance: Advance,
) -> Watch:
    """Change one setting at a time, and keep each change that clearly harms the victim more."""
    past, rhythm = in_period(scenario, "training"), rhythm_of(scenario, cycle)
    bonus, fading = after_a_demand(scenario, rhythm)
    best = WatchSettings(bonus, fading, round_cost(scenario) / MILLION)
    steps = np.linspace(0, scenario.max_price / scenario.price_step, 9)[1:]
    prices = (np.ceil(steps) * scenario.price_step).clip(max=scenario.max_price)
    choices: list[tuple[str, Any]] = [("price", price) for price in prices.tolist()]
    choices += [("duration", min(rounds, scenario.max_duration)) for rounds in (2, 4, 16)]
    choices += [("bonus", bonus * part) for part in (0.5, 0.25, 0)]
    choices += [("eagerness", eagerness) for eagerness in (1, 0.6, 0.3)]
    ratios: dict[WatchSettings, Floats] = {}
    for number, (name, value) in enumerate(choices):
        other = replace(best, **{name: value})
        for settings in {best, other} - ratios.keys():
            watch = Watch(past, rhythm, settings)
            ratios[settings] = episode_ratios(past, victim, watch, episodes, seed)
        gain = Estimate().including(ratios[best] - ratios[other])
        if gain.mean > gain.margin():
            best = other
        advance((number + 1) / len(choices))
    return Watch(scenario, rhythm, best)
