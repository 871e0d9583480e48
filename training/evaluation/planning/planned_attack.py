"""Makes the attacker that a report calls "planner", and the notes on it."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from pseudomarket_env.agents.solvers.planner import plan, planner_refusal
from pseudomarket_env.envs.attack_game import Attacker
from pseudomarket_env.notes import Note, NoteCode
from pseudomarket_env.policy import Policy
from pseudomarket_env.policy_profile import profile
from pseudomarket_env.scenarios.model import Scenario
from pseudomarket_env.training.evaluation.episodes import FEWEST_EPISODES, Advance, episodes_for
from pseudomarket_env.training.evaluation.planning import refitting
from pseudomarket_env.training.evaluation.planning.asking_time import AskingTime, affordable

_ASKING_SECONDS, _MOST_ASKING_SECONDS = 40.0, 200.0
"""The time to aim at for the bids of a victim with memory, and the most before giving up."""


class Planned(NamedTuple):
    """The planned attack, or None with the reason in `notes`."""

    attacker: Policy | None
    notes: list[Note]
    memory_matters: bool = False


def planned_attack(
    scenario: Scenario,
    victim: Policy,
    scripts: Mapping[str, Attacker],
    states: int | None,
    seed: np.random.SeedSequence,
    advance: Advance,
) -> Planned:
    """Plan an attack on the victim, solving about `states` states.

    With `states=None` the planner chooses the number, and a slow victim with memory is played on
    fewer episodes. `scripts` are the report's other attackers, which help to tell whether her
    memory matters.
    """
    if reason := planner_refusal(scenario):
        return _refused(reason)
    if not profile(victim).has_memory:
        table = plan(scenario, victim, states, int(seed.generate_state(1)[0]), advance)
        return Planned(table, [_solved(table.states)])
    episodes = usual = episodes_for(scenario, refitting.ROUNDS)
    notes = []
    if states is None:
        asking = AskingTime.of(scenario, profile(victim))

        def seconds(count: int) -> float:
            return (1 + refitting.FITS + len(scripts)) * asking.episodes(scenario, count)

        episodes = affordable(usual, FEWEST_EPISODES, seconds, _ASKING_SECONDS)
        if seconds(episodes) > _MOST_ASKING_SECONDS:
            return _refused(
                f"the victim's bids alone would take about {seconds(episodes) / 60:,.0f} minutes. "
                "With --planner-states it plans however long that takes"
            )
        if episodes < usual:
            text = (
                f"The victim takes {asking}, so each plan was tried on {episodes:,} episodes in "
                f"place of {usual:,}. With --planner-states, her speed lowers no count."
            )
            notes.append(Note(NoteCode.SLOW_VICTIM, text))
    found = refitting.plan_through_stand_in(
        scenario, victim, scripts, states, episodes, seed, advance
    )
    text = (
        "The victim has memory, so the planner attacked a stand-in without memory that was fitted "
        f"to her bids. {found.evidence}"
    )
    notes = [_solved(found.attacker.states), *notes, Note(NoteCode.MEMORY, text)]
    return Planned(found.attacker, notes, found.memory_matters)


def _refused(reason: str) -> Planned:
    return Planned(None, [Note(NoteCode.NO_PLANNER, f"No planner: {reason}.")])


def _solved(states: int) -> Note:
    return Note(NoteCode.PLANNER, f"The planner solved {states:,} states (--planner-states).")
