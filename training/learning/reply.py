"""Learns one bidder's best reply, while the other bidders keep their policies."""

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
    """Train a reply for the first of `seats`, which must be a key of `lineup`.

    The trained policy always takes its likeliest action.
    """
    market, rivals = _moved_first(in_period(scenario, "training"), lineup, seats)
    settings = ReplySettings()
    learner = Learner(DefenceTask(market, settings.n_envs, rivals), settings, steps, seed)
    learner.train_until(steps, lambda: advance(learner.steps / steps))
    advance(1)
    return Defender(learner.actor(greedy=True), scenario, seats.start)


def _moved_first(scenario: Scenario, lineup: Lineup, seats: range) -> tuple[Scenario, Lineup]:
    """Return the market with the replying bidder in the first seat, and the lineup of her rivals.

    The training task always has its learner in the first seat. Leaks and the tie rule apply only to
    that seat, so they are switched off for a bidder who was moved there. Under a mechanism that
    gives turns by seat, she has as many turns as in her own seat, but in other rounds.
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
