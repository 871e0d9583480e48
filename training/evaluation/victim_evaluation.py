"""The steps that every command which evaluates a victim goes through.

A command calls `Evaluation.prepare` to check its input, and `victim` and `attackers` to load the
policies. `opposition` then computes the exact bounds and the computed attacks, and `report`
measures the victim against every attacker.
"""

import os
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

from pseudomarket_env.agents.loading.catalog import (
    BEST_RESPONSE,
    BUILT_IN,
    COMPUTED,
    OFF_GRID,
    PLANNER,
    WATCHES,
    PolicySource,
    attacker_policy,
    built_in_name,
    distinct_names,
    off_the_grid,
    policy_name,
    seat_policy,
    usual_scripts,
)
from pseudomarket_env.agents.loading.specification import LoadOptions, policy_notes
from pseudomarket_env.agents.memory_check import guarded, guarded_attacker
from pseudomarket_env.agents.robust import is_robust
from pseudomarket_env.agents.scripted import blocker
from pseudomarket_env.agents.solvers.planner import MOST_PLANNED, planner_refusal
from pseudomarket_env.agents.solvers.robust.bounds import victim_plan
from pseudomarket_env.agents.solvers.work import state_limit
from pseudomarket_env.agents.watch import victim_rhythms
from pseudomarket_env.envs.attack_game import Attacker, victim_game
from pseudomarket_env.errors import InputError, about, whole_number
from pseudomarket_env.notes import Note, NoteCode
from pseudomarket_env.policy import Policy
from pseudomarket_env.policy_profile import profile
from pseudomarket_env.scenarios.ideal_utility import ideal_plan
from pseudomarket_env.scenarios.labels import import_notes
from pseudomarket_env.scenarios.loading import ScenarioSource, losing_ties, source_name
from pseudomarket_env.scenarios.model import Scenario
from pseudomarket_env.scenarios.replay import in_period
from pseudomarket_env.training.evaluation.bounds import Bounds, exact_bounds
from pseudomarket_env.training.evaluation.certificates import check_episodes, checked, checked_again
from pseudomarket_env.training.evaluation.episodes import (
    FEWEST_EPISODES,
    MAX_EPISODES,
    episodes_for,
)
from pseudomarket_env.training.evaluation.estimates import Estimate
from pseudomarket_env.training.evaluation.fitted_demand import on_fitted_demand
from pseudomarket_env.training.evaluation.measuring import plain_means, precise_means
from pseudomarket_env.training.evaluation.period_error import period_margin
from pseudomarket_env.training.evaluation.planning.asking_time import AskingTime, affordable
from pseudomarket_env.training.evaluation.planning.fitted_watch import (
    WATCH_ROUNDS,
    fitted_watch,
    rhythm_of,
)
from pseudomarket_env.training.evaluation.planning.planned_attack import Planned, planned_attack
from pseudomarket_env.training.evaluation.verdict import judge, only_scripts
from pseudomarket_env.training.keywords import (
    MeasuringKeywords,
    PlanningKeywords,
    load_options,
    scenario_of,
)
from pseudomarket_env.training.progress import Progress
from pseudomarket_env.training.results.report import AttackerResult, Report, Training
from pseudomarket_env.training.results.worst_case import stored_fields
from pseudomarket_env.training.runs.records import Folder
from pseudomarket_env.training.runs.run_folder import RunFolder, open_run
from pseudomarket_env.training.seeds import MAX_SEED, Purpose, stream

# The robust bidder's two bounds are close together, so telling attackers apart takes more episodes.
_ROBUST_MARGIN, _ROBUST_ROUNDS = 0.0005, 20_000_000
_OTHER_MARGIN, _OTHER_ROUNDS = 0.001, 4_000_000
_ASKING_SECONDS = 50.0
"""Roughly the most time that a victim with memory may spend bidding in a report's episodes."""


class Computed(NamedTuple):
    """A placeholder for an attacker that has to be computed for each victim."""

    kind: str
    """Its name in `COMPUTED`."""
    asked_for: bool = True


Attackers = dict[str, Attacker | Computed]
"""The attackers of a report, by name."""


class Opposition(NamedTuple):
    """A victim's checked bounds, the attackers to measure her against, and notes on those."""

    bounds: Bounds
    attackers: dict[str, Attacker]
    notes: list[Note]
    memory_matters: bool = False
    """Whether the planner found that a model of the victim without memory mispredicts her ratio."""


def as_list(sources: Sequence[PolicySource] | PolicySource | None) -> list[PolicySource]:
    """Return a list of policies, where the user may have given several, one or None."""
    if isinstance(sources, Sequence) and not isinstance(sources, str | os.PathLike):
        return list(sources)
    return [] if sources is None else [sources]


def measuring_limits(keywords: MeasuringKeywords) -> tuple[int | None, int, int]:
    """Check and return the keywords `episodes`, `seed` and `max_states`."""
    if (episodes := keywords["episodes"]) is not None:
        episodes = whole_number("episodes", episodes, 2, MAX_EPISODES)
    seed = whole_number("seed", keywords["seed"], 0, MAX_SEED)
    return episodes, seed, state_limit(keywords["max_states"])


def planner_limit(keywords: PlanningKeywords) -> int | None:
    """Check and return the keyword `planner_states`."""
    states = keywords["planner_states"]
    return None if states is None else whole_number("planner_states", states, 0, MOST_PLANNED)


@dataclass(frozen=True)
class Evaluation:
    """A market in which the first bidder loses ties, with the options for evaluating victims."""

    scenario: Scenario
    episodes: int | None
    seed: int
    max_states: int
    planner_states: int | None
    loading: LoadOptions
    out: Folder | None
    progress: Progress
    fewer_episodes: tuple[int, Note] | None = None
    """For a slow victim: the most episodes in place of the default, and the note that says so."""

    @classmethod
    def prepare(cls, source: ScenarioSource, keywords: PlanningKeywords) -> "Evaluation":
        """Load the scenario and check the keywords, raising `InputError` before any work."""
        given = scenario_of(source, keywords)
        with about(source_name(source)):
            scenario = losing_ties(given)
            victim_plan(scenario)
            for period in ("training", "evaluation") if scenario.replay else ():
                if ideal_plan(scenario := in_period(scenario, period)).utility == 0:
                    raise InputError(
                        f"replay: the victim has no demand in the log's {period} period. Choose "
                        "another victim, or set log.training_share."
                    )
            if len(scenario.seats) < 2:
                raise InputError("bidders: the victim has no rival. Add a second bidder.")
        limits = (*measuring_limits(keywords), planner_limit(keywords))
        return cls(scenario, *limits, load_options(keywords), keywords["out"], keywords["progress"])

    def victim(self, source: PolicySource, name: str | None = None) -> Policy:
        """Load the victim's policy, and try it for a round so that a faulty one fails at once."""
        with about("victim"):
            policy = seat_policy(source, self.scenario, 0, self.loading)
            if not is_robust(policy, self.scenario):
                policy = guarded(policy, self.scenario, 0)
            if policy.has_memory:
                # A victim with memory is called by the planner, the learner and the report, so an
                # error must name her for the user to see what failed.
                policy = replace(policy, name=f"the victim '{name or policy_name(source)}'")
            self._try_a_round(policy, {})
        return policy

    def paced(self, victims: Sequence[Policy], attackers: int) -> "Evaluation":
        """Return this evaluation, with fewer episodes if a victim with memory is too slow."""
        if self.episodes or self.planner_states is not None:
            return self
        paced = self
        for victim in (each for each in map(profile, victims) if each.has_memory):
            asking, usual = AskingTime.of(self.scenario, victim), self.episodes_of(victim)
            # A pilot adds up to a fifth. Copies of a built-in network play side by side.
            plays = 1.2 * attackers / (2 if victim.thread_safe else 1)
            seconds = partial(asking.episodes, self.scenario, policies=[victim])
            most = affordable(usual, FEWEST_EPISODES, seconds, _ASKING_SECONDS / plays)
            if most < paced.episodes_of(victim):
                text = (
                    f"Since {victim.name} takes {asking}, at most {most:,} episodes were measured "
                    f"in place of {usual:,} (--episodes)."
                )
                paced = replace(self, fewer_episodes=(most, Note(NoteCode.SLOW_VICTIM, text)))
        return paced

    def attackers(self, sources: Sequence[PolicySource]) -> Attackers:
        """Load the attackers, and try each for a round so that a faulty one fails at once."""
        found: Attackers = {}
        for name, source in distinct_names(sources).items():
            if (kind := built_in_name(source)) in COMPUTED:
                if kind in WATCHES:
                    rhythm_of(self.scenario, WATCHES[kind])
                found[name] = Computed(kind)
            else:
                with about("attacker"):
                    attacker = attacker_policy(source, self.scenario, self.loading)
                    if kind not in BUILT_IN:
                        attacker = guarded_attacker(attacker, self.scenario)
                    found[name] = attacker
                    self._try_a_round(None, attacker)
        return found

    def usual_attackers(self, victim: Policy | None = None) -> Attackers:
        """Return the default attackers: the scripts, and those to compute in this market.

        The Robust Bidding Policy's worst case has a closed form, so it gets no best response.
        """
        kinds = [PLANNER]
        if victim is None or not is_robust(victim, self.scenario):
            kinds.insert(0, BEST_RESPONSE)
        rhythms = [rhythm.name for rhythm in victim_rhythms(self.scenario)]
        kinds += [kind for kind, cycle in WATCHES.items() if cycle in rhythms]
        if self.scenario.mechanism.has_prices_between:
            kinds += OFF_GRID
        computed = {kind: Computed(kind, asked_for=False) for kind in kinds}
        return self.attackers(usual_scripts(self.scenario)) | computed

    def _try_a_round(self, victim: Policy | None, attacker: Attacker) -> None:
        game = victim_game(self.scenario, 2, victim, attacker)
        game.seed(0)
        game.reset()
        game.step()

    def episodes_of(self, victim: Policy | None) -> int:
        """Return the most episodes to measure `victim` on. None stands for any of several."""
        if self.fewer_episodes:
            return self.fewer_episodes[0]
        robust = victim is not None and is_robust(victim, self.scenario)
        rounds = _ROBUST_ROUNDS if robust else _OTHER_ROUNDS
        return self.episodes or episodes_for(self.scenario, rounds)

    def open_run(
        self, command: str, resume: bool = False, **arguments: Any
    ) -> AbstractContextManager[RunFolder | None]:
        """Lock the run folder, if there is one, and record the run's options in it."""
        return open_run(self.out, command, self.scenario, resume, **self.asked(), **arguments)

    def asked(self) -> dict[str, Any]:
        """Return the options that run.json records for every command that evaluates a victim."""
        return {
            "seed": self.seed,
            "episodes": self.episodes,
            "max_states": self.max_states,
            "deterministic": bool(self.loading.deterministic),
            "planner_states": self.planner_states,
        }

    def opposition(self, victim: Policy, attackers: Attackers) -> Opposition:
        """Compute and check the victim's exact bounds, and make the attackers ready to play.

        An attacker that cannot be computed is left out. If none remains, the scripts are used.
        """
        kinds = {each.kind for each in attackers.values() if isinstance(each, Computed)}
        respond = bool(kinds & {BEST_RESPONSE, *OFF_GRID})
        bounds = exact_bounds(self.scenario, victim, self.max_states, respond, self.progress)
        # An attacker that the report measures on enough episodes need not also play in the check.
        reported = list(_ready(attackers).values())
        reported += [bounds.responder] if BEST_RESPONSE in kinds and bounds.responder else []
        enough = self.episodes_of(victim) >= check_episodes(self.scenario)
        bounds = checked(bounds, self.scenario, victim, self.seed, self.progress, reported * enough)
        if bounds.belied:  # The planner must then sample the victim's real bids.
            victim = replace(profile(victim), states_probabilities=False)
        planned = self._planned(victim, attackers, bounds)
        computed: dict[str, Policy | None] = {
            BEST_RESPONSE: bounds.responder,
            PLANNER: planned.attacker,
        }
        for kind in sorted(kinds & WATCHES.keys()):
            computed[kind] = self.watch(victim, kind)
        for kind in kinds & OFF_GRID.keys():
            computed[kind] = off_the_grid(bounds.responder or blocker(self.scenario), kind)
        found = {
            name: computed[each.kind] if isinstance(each, Computed) else each
            for name, each in attackers.items()
        }
        rivals = {name: each for name, each in found.items() if each is not None}
        rivals = rivals or _ready(self.attackers(usual_scripts(self.scenario)))
        return Opposition(bounds, rivals, planned.notes, planned.memory_matters)

    def report(
        self, name: str, victim: Policy, opposition: Opposition, training: Training | None = None
    ) -> Report:
        """Measure the victim against each attacker on the same fresh episodes."""
        bounds, rivals, planning, _ = opposition
        learned = rivals.get("learned")
        if not (bounds.responder or learned is None or isinstance(learned, Mapping)):
            # Without a best response, the prices to move are those of the learned attacker.
            for kind in rivals.keys() & OFF_GRID.keys():
                rivals[kind] = off_the_grid(learned, kind)
        ratios = self._measure(victim, rivals)
        bounds = checked_again(bounds, self.scenario, rivals, ratios)
        rows = tuple(_row(name, ratio, bounds) for name, ratio in ratios.items())
        # Once an attacker has been trained, the verdict has its own advice on a weak one.
        untrained = training is None and only_scripts(rows)
        harder = self._harder(planning) if untrained else None
        fitted = on_fitted_demand(self.scenario, victim, self.max_states, self.seed, self.progress)
        strongest, period = min(rows, key=lambda row: row.ratio), 0.0
        blamable = self.scenario.replay and not self.scenario.mechanism.has_prices_between
        if blamable and strongest.high < max(0.5, fitted.worst if fitted else 0):
            sides = (self.scenario, victim, rivals[strongest.attacker])
            period = period_margin(*sides, strongest.episodes, stream(self.seed, Purpose.PERIODS))
        finding, verdict = judge(self.scenario, bounds, ratios, harder, fitted, period)
        notes = (*policy_notes({name: victim}), *policy_notes(rivals), *bounds.notes, *planning)
        notes += self.fewer_episodes[1:] if self.fewer_episodes else ()
        notes += tuple(import_notes(self.scenario))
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
            fitted_worst_case=fitted.worst if fitted else None,
        )

    def _planned(self, victim: Policy, attackers: Attackers, bounds: Bounds) -> Planned:
        """Run the planner, if it was asked for or no known attack reaches the worst case."""
        wanted = [each for each in attackers.values() if isinstance(each, Computed)]
        needed = not bounds.tight and self.planner_states != 0
        if not any(each.kind == PLANNER and (each.asked_for or needed) for each in wanted):
            return Planned(None, [])
        limits = (self.planner_states or None, stream(self.seed, Purpose.PLANNING))
        advance = partial(self.progress, "Planning")
        return planned_attack(self.scenario, victim, _ready(attackers), *limits, advance)

    def watch(self, victim: Policy, kind: str) -> Policy:
        """Fit one of the `WATCHES` to the victim."""
        episodes = min(episodes_for(self.scenario, WATCH_ROUNDS), self.episodes_of(victim))
        episodes = max(episodes // 8 if self.fewer_episodes else episodes, FEWEST_EPISODES)
        seed, advance = (
            stream(self.seed, Purpose.PLANNING),
            partial(self.progress, "Fitting the watch"),
        )
        return fitted_watch(self.scenario, victim, WATCHES[kind], episodes, seed, advance)

    def lowest_so_far(self, victim: Policy, opposition: Opposition) -> Estimate:
        """Measure the strongest attack roughly, on episodes that no report uses."""
        episodes = min(
            check_episodes(self.scenario),
            self.episodes_of(victim) if self.fewer_episodes else MAX_EPISODES,
        )
        seed, advance = stream(self.seed, Purpose.CHECK), partial(self.progress, "Checking")
        attackers = list(opposition.attackers.values())
        means = plain_means(self.scenario, victim, attackers, episodes, seed, advance)
        return min(means, key=lambda each: each.mean)

    def _harder(self, planning: list[Note]) -> str:
        """Return the command to suggest for a stronger attack than the scripts."""
        tried = any(note.code in (NoteCode.PLANNER, NoteCode.NO_PLANNER) for note in planning)
        if tried or planner_refusal(self.scenario):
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


def _ready(attackers: Attackers) -> dict[str, Attacker]:
    """Return the attackers that are policies already, and need not be computed."""
    return {name: each for name, each in attackers.items() if not isinstance(each, Computed)}


def _row(name: str, ratio: Estimate, bounds: Bounds) -> AttackerResult:
    closed = margin = None
    if bounds.idle is not None and bounds.gap is not None:
        closed, margin = (bounds.idle - ratio.mean) / bounds.gap, ratio.margin() / bounds.gap
    return AttackerResult(name, *ratio.interval(), ratio.count, closed, margin)
