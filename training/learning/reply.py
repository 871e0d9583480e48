"""Trains one bidder for her own utility, while the others keep their policies."""

from collections.abc import Callable

import numpy as np

from pseudomarket_env.agents.networks.defender import Defender
from pseudomarket_env.market.game import Lineup
from pseudomarket_env.policy import Policy
from pseudomarket_env.scenarios.loading import load_scenario
from pseudomarket_env.scenarios.model import Scenario
from pseudomarket_env.scenarios.replay import in_period
from pseudomarket_env.training.learning.sb3.defence_task import DefenceTask
from pseudomarket_env.training.learning.sb3.learner import Learner
from pseudomarket_env.training.learning.settings import ReplySettings


def train_reply(
    scenario: Scenario,
    lineup: Lineup,
    seats: range,
    steps: int,
    seed: np.random.SeedSequence,
    advance: Callable[[float], None],
) -> Policy:
    """For the first of `seats`, which is a run of the lineup. It takes its likeliest action."""
    market, rivals = _moved_first(in_period(scenario, "training"), lineup, seats)
    settings = ReplySettings()
    learner = Learner(DefenceTask(market, settings.n_envs, rivals), settings, steps, seed)
    learner.train_until(steps, lambda: advance(learner.steps / steps))
    advance(1)
    return Defender(learner.actor(greedy=True), scenario, seats.start)


def _moved_first(scenario: Scenario, lineup: Lineup, seats: range) -> tuple[Scenario, Lineup]:
    """The market with her in the first seat, for which the learner is made, and her rivals there.

    A leak and the tie rule single out the first seat, so any other bidder trains without them.
    Under a rota she has as many turns as in her own seat, in other rounds.
    """
    data = scenario.resolved()
    entries = [
        entry for entry, group in zip(data["bidders"], scenario.groups, strict=True) for _ in group
    ]
    bidders, rivals, start = [entries[seats.start] | {"count": 1}], {}, 1
    for run, policy in lineup.items():
        if count := len(run) - (run == seats):
            bidders.append(entries[run.start] | {"count": count})
            rivals[range(start, start + count)] = policy
            start += count
    alike = {"leak": 0, "ties": "random"} if seats.start else {}
    return load_scenario(
        data | alike | {"bidders": bidders, "first_agent": 0}, mechanism=scenario.mechanism
    ), rivals
