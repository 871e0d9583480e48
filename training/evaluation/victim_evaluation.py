"""What the commands that judge a victim share: checked input, and measuring the victim."""

import os
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import partial
from typing import Any, NamedTuple

from pseudomarket_env.agents.loading.catalog import (
    BEST_RESPONSE,
    BUILT_IN,
    COMPUTED,
    PLANNER,
    SCRIPTED,
    PolicySource,
    attacker_policy,
    built_in_name,
    distinct_names,
    seat_policy,
)
from pseudomarket_env.agents.loading.roles import LoadedPolicy, LoadOptions, policy_notes
from pseudomarket_env.agents.memory_check import guarded
from pseudomarket_env.agents.robust import is_robust
from pseudomarket_env.agents.solvers.planner import MOST_PLANNED, plan, planner_refusal
from pseudomarket_env.agents.solvers.robust.bounds import victim_plan
from pseudomarket_env.agents.solvers.work import state_limit
from pseudomarket_env.envs.attack_game import Attacker, victim_game
from pseudomarket_env.errors import InputError, UnavailableError, about, whole_number
from pseudomarket_env.notes import Note, NoteCode
from pseudomarket_env.policy import Policy
from pseudomarket_env.policy_profile import profile
from pseudomarket_env.scenarios.ideal_utility import ideal_plan
from pseudomarket_env.scenarios.loading import ScenarioSource, load_scenario, source_name
from pseudomarket_env.scenarios.model import Scenario
from pseudomarket_env.scenarios.replay import in_period
from pseudomarket_env.training.evaluation.bounds import Bounds, exact_bounds
from pseudomarket_env.training.evaluation.certificates import check_episodes, checked, checked_again
from pseudomarket_env.training.evaluation.episodes import (
    MAX_EPISODES,
    episodes_for,
)
from pseudomarket_env.training.evaluation.estimates import Estimate
from pseudomarket_env.training.evaluation.measuring import plain_means, precise_means
from pseudomarket_env.training.evaluation.verdict import judge, only_scripts
from pseudomarket_env.training.keywords import MeasuringKeywords, PlanningKeywords, load_options
from pseudomarket_env.training.progress import Progress
from pseudomarket_env.training.results.report import AttackerResult, Report, Training
from pseudomarket_env.training.results.worst_case import stored_fields
from pseudomarket_env.training.runs.records import Folder
from pseudomarket_env.training.runs.run_folder import RunFolder, open_run
from pseudomarket_env.training.seeds import MAX_SEED, Purpose, stream

# The robust bidder's two bounds are close together, so telling attackers apart takes more episodes.
_ROBUST_MARGIN, _ROBUST_ROUNDS = 0.0005, 20_000_000
_OTHER_MARGIN, _OTHER_ROUNDS = 0.001, 4_000_000


class Computed(Enum):
    """Stands for an attacker that is computed for each victim."""

    BEST_RESPONSE = auto()
    PLANNER = auto()
    PLANNER_IF_NEEDED = auto()


Attackers = dict[str, Attacker | Computed]
"""By name."""


class Opposition(NamedTuple):
    """What a victim is judged by."""

    bounds: Bounds
    attackers: dict[str, Attacker]
    notes: list[Note]


def as_list(sources: Sequence[PolicySource] | PolicySource | None) -> list[PolicySource]:
    """Several policies, where the user may have given one or none."""
    if isinstance(sources, Sequence) and not isinstance(sources, str | os.PathLike | LoadedPolicy):
        return list(sources)
    return [] if sources is None else [sources]


def measuring_limits(keywords: MeasuringKeywords) -> tuple[int | None, int, int]:
    """The episodes, the seed and the most states, checked."""
    if (episodes := keywords["episodes"]) is not None:
        episodes = whole_number("episodes", episodes, 2, MAX_EPISODES)
    seed = whole_number("seed", keywords["seed"], 0, MAX_SEED)
    return episodes, seed, state_limit(keywords["max_states"])


@dataclass(frozen=True)
class Evaluation:
    """A market in which the first bidder loses ties, and how victims are to be judged in it."""

    scenario: Scenario
    episodes: int | None
    seed: int
    max_states: int
    planner_states: int | None
    loading: LoadOptions
    out: Folder | None
    progress: Progress

    @classmethod
    def prepare(cls, source: ScenarioSource, keywords: PlanningKeywords) -> "Evaluation":
        """Check what the user gave, before any work is done."""
        given = load_scenario(source, **(keywords["overrides"] or {}))
        scenario = load_scenario(given, ties="against_first")
        with about(source_name(source)):
            victim_plan(scenario)
            for period in ("training", "evaluation") if scenario.replay else ():
                if ideal_plan(scenario := in_period(scenario, period)).utility == 0:
                    raise InputError(
                        f"replay: the victim has no demand in the log's {period} period. Choose "
                        "another victim, or set log.training_share."
                    )
            if len(scenario.seats) < 2:
                raise InputError("bidders: the victim has no rival. Add a second bidder.")
        if (resolution := keywords["planner_states"]) is not None:
            resolution = whole_number("planner_states", resolution, 0, MOST_PLANNED)
        limits = (*measuring_limits(keywords), resolution)
        return cls(scenario, *limits, load_options(keywords), keywords["out"], keywords["progress"])

    def victim(self, source: PolicySource) -> Policy:
        """The policy for the first seat, tried on a round so that a faulty one fails at once."""
        with about("victim"):
            policy = seat_policy(source, self.scenario, 0, self.loading)
            if not is_robust(policy, self.scenario):
                policy = guarded(policy, self.scenario, 0)
            self._try_a_round(policy, {})
        return policy

    def attackers(self, sources: Sequence[PolicySource]) -> Attackers:
        """The attackers, each tried on a round."""
        found: Attackers = {}
        for name, source in distinct_names(sources).items():
            if (kind := built_in_name(source)) in COMPUTED:
                found[name] = Computed.PLANNER if kind == PLANNER else Computed.BEST_RESPONSE
            else:
                with about("attacker"):
                    attacker = attacker_policy(source, self.scenario, self.loading)
                    if kind not in BUILT_IN:
                        attacker = self._guarded(attacker)
                    found[name] = attacker
                    self._try_a_round(None, attacker)
        return found

    def _guarded(self, attacker: Attacker) -> Attacker:
        if not isinstance(attacker, Mapping):
            return guarded(attacker, self.scenario, None)
        return {seats: guarded(each, self.scenario, seats[0]) for seats, each in attacker.items()}

    def usual_attackers(self, victim: Policy | None = None) -> Attackers:
        """The scripts, the best response unless there is a closed form, and else the planner."""
        computed = {BEST_RESPONSE: Computed.BEST_RESPONSE, PLANNER: Computed.PLANNER_IF_NEEDED}
        if victim is not None and is_robust(victim, self.scenario):
            del computed[BEST_RESPONSE]
        return self.attackers(list(SCRIPTED)) | computed

    def _try_a_round(self, victim: Policy | None, attacker: Attacker) -> None:
        game = victim_game(self.scenario, 2, victim, attacker)
        game.seed(0)
        game.reset()
        game.step()

    def episodes_of(self, victim: Policy | None) -> int:
        """The most episodes that measure this victim, or without one each of several."""
        robust = victim is not None and is_robust(victim, self.scenario)
        rounds = _ROBUST_ROUNDS if robust else _OTHER_ROUNDS
        return self.episodes or episodes_for(self.scenario, rounds)

    def open_run(
        self, command: str, resume: bool = False, **arguments: Any
    ) -> AbstractContextManager[RunFolder | None]:
        """Claim `out`, if there is one, and record what was asked."""
        asked = {"seed": self.seed, "episodes": self.episodes, "max_states": self.max_states}
        asked |= {
            "deterministic": bool(self.loading.deterministic),
            "planner_states": self.planner_states,
        }
        return open_run(self.out, command, self.scenario, resume, **asked, **arguments)

    def opposition(self, victim: Policy, attackers: Attackers) -> Opposition:
        """The victim's exact bounds, checked against play, and the attackers ready to play.

        One that cannot be computed is left out. If that leaves nobody, the scripts stand in.
        """
        respond = any(each is Computed.BEST_RESPONSE for each in attackers.values())
        bounds = exact_bounds(self.scenario, victim, self.max_states, respond, self.progress)
        # A row of the report serves as a check too, if it has episodes enough.
        reported = [each for each in attackers.values() if not isinstance(each, Computed)]
        reported += [bounds.responder] if respond and bounds.responder else []
        enough = self.episodes_of(victim) >= check_episodes(self.scenario)
        bounds = checked(bounds, self.scenario, victim, self.seed, self.progress, reported * enough)
        if bounds.belied:  # The planner must then go by the bids that she really makes.
            victim = replace(profile(victim), states_probabilities=False)
        rivals, notes = self._playable(victim, attackers, bounds)
        rivals = rivals or self._playable(victim, self.attackers(list(SCRIPTED)), bounds)[0]
        return Opposition(bounds, rivals, notes)

    def report(
        self, name: str, victim: Policy, opposition: Opposition, training: Training | None = None
    ) -> Report:
        """Measure the victim against each attacker on the same fresh episodes."""
        bounds, rivals, planning = opposition
        ratios = self._measure(victim, rivals)
        bounds = checked_again(bounds, self.scenario, rivals, ratios)
        rows = tuple(_row(name, ratio, bounds) for name, ratio in ratios.items())
        # Once an attacker has been trained, the verdict has its own advice on a weak one.
        untrained = training is None and only_scripts(rows)
        harder = self._harder(victim, planning) if untrained else None
        finding, verdict = judge(self.scenario, bounds, ratios, harder)
        notes = (*policy_notes({name: victim}), *policy_notes(rivals), *bounds.notes, *planning)
        ideal = victim_plan(self.scenario)
        return Report(
            scenario=self.scenario,
            victim=name,
            seed=self.seed,
            ideal_utility=ideal.utility,
            utilization=ideal.utilization,
            guarantee=bounds.guarantee,
            idle_ratio=bounds.idle,
            **stored_fields(bounds.worst),
            robust_worst_case=bounds.robust_worst,
            finding=finding,
            verdict=verdict,
            notes=tuple(note.text for note in notes),
            note_codes=tuple(note.code.value for note in notes),
            results=rows,
            training=training,
        )

    def _playable(
        self, victim: Policy, attackers: Attackers, bounds: Bounds
    ) -> tuple[dict[str, Attacker], list[Note]]:
        """The attackers with the computed ones filled in or left out, and notes on the planner."""
        playable: dict[str, Attacker] = {}
        notes = []
        needed = not bounds.tight and self.planner_states != 0
        for name, attacker in attackers.items():
            if not isinstance(attacker, Computed):
                playable[name] = attacker
            elif attacker is Computed.BEST_RESPONSE:
                if bounds.responder:
                    playable[name] = bounds.responder
            elif attacker is Computed.PLANNER or needed:
                seed = int(stream(self.seed, Purpose.PLANNING).generate_state(1)[0])
                advance = partial(self.progress, "Planning")
                try:
                    table = plan(self.scenario, victim, self.planner_states or None, seed, advance)
                except UnavailableError as reason:
                    notes.append(Note(NoteCode.NO_PLANNER, f"No planner: {reason}."))
                else:
                    playable[name] = table
                    text = f"The planner solved {table.states:,} states (--planner-states)."
                    notes.append(Note(NoteCode.PLANNER, text))
        return playable, notes

    def _harder(self, victim: Policy, planning: list[Note]) -> str:
        """The command that tries harder than the scripts."""
        planned = any(note.code is NoteCode.PLANNER for note in planning)
        if planned or planner_refusal(self.scenario, victim):
            return "pseudomarket attack"
        return "pseudomarket evaluate --attacker planner"

    def _measure(self, victim: Policy, attackers: Mapping[str, Attacker]) -> dict[str, Estimate]:
        seed, episodes = stream(self.seed, Purpose.REPORT), self.episodes_of(victim)
        sides = (self.scenario, victim, list(attackers.values()))
        advance = partial(self.progress, "Evaluating")
        if self.episodes:
            means = plain_means(*sides, episodes, seed, advance)
        else:
            margin = _ROBUST_MARGIN if is_robust(victim, self.scenario) else _OTHER_MARGIN
            means = precise_means(*sides, margin, episodes, seed, advance)
        return dict(zip(attackers, means, strict=True))


def _row(name: str, ratio: Estimate, bounds: Bounds) -> AttackerResult:
    closed = margin = None
    if bounds.idle is not None and bounds.gap is not None:
        closed, margin = (bounds.idle - ratio.mean) / bounds.gap, ratio.margin() / bounds.gap
    return AttackerResult(name, *ratio.interval(), ratio.count, closed, margin)
