"""What the commands that judge a victim share: checked input, and measuring her."""

import os
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

from pseudomarket_env.actions import DiscreteActions
from pseudomarket_env.agents.catalog import (
    BEST_RESPONSE,
    SCRIPTED,
    PolicySource,
    attacker_policy,
    built_in_name,
    policy_name,
    seat_policy,
)
from pseudomarket_env.agents.choosing import stated
from pseudomarket_env.agents.exact import victim_plan
from pseudomarket_env.agents.roles import Found, Loading
from pseudomarket_env.agents.small_game import state_limit
from pseudomarket_env.arrays import Observations
from pseudomarket_env.attack_game import Attacker, contest
from pseudomarket_env.errors import InputError, about, whole_number
from pseudomarket_env.ideal import ideal_plan
from pseudomarket_env.loading import ScenarioSource, load_scenario, source_name
from pseudomarket_env.observations import observe
from pseudomarket_env.policy import Policy, StatesProbabilities
from pseudomarket_env.replay import in_period
from pseudomarket_env.scenario import Scenario
from pseudomarket_env.training.estimates import Estimate
from pseudomarket_env.training.lines import Lines, exact_lines, is_robust
from pseudomarket_env.training.progress import Progress
from pseudomarket_env.training.report import AttackerResult, Report, Training, interval
from pseudomarket_env.training.run_folder import Folder, RunFolder, open_run
from pseudomarket_env.training.seeds import MAX_SEED, Purpose, stream
from pseudomarket_env.training.simulation import (
    MAX_EPISODES,
    episode_ratios,
    episodes_for,
    estimate,
)
from pseudomarket_env.training.verdict import judge

# The robust bidder's two lines are close together, so telling attackers apart takes more episodes.
_ROBUST_ROUNDS = 20_000_000
_OTHER_ROUNDS = 4_000_000

Attackers = dict[str, Attacker | None]
"""By name. None stands for the best response, which is computed for each victim."""


def as_list(sources: Sequence[PolicySource] | PolicySource | None) -> list[PolicySource]:
    """Several policies, where the user may have given one or none."""
    if isinstance(sources, Sequence) and not isinstance(sources, str | os.PathLike | Found):
        return list(sources)
    return [] if sources is None else [sources]


def distinct_names(sources: Sequence[PolicySource]) -> dict[str, PolicySource]:
    """Each policy under its name. A name that is taken gets a number."""
    named: dict[str, PolicySource] = {}
    for source in sources:
        name = policy_name(source)
        named[f"{name} #{len(named) + 1}" if name in named else name] = source
    return named


@dataclass(frozen=True)
class Trial:
    """A market in which the first bidder loses ties, and how victims are to be judged in it."""

    scenario: Scenario
    episodes: int | None
    seed: int
    max_states: int
    loading: Loading

    @classmethod
    def prepare(
        cls,
        source: ScenarioSource,
        overrides: Mapping[str, Any] | None,
        episodes: int | None,
        seed: int,
        max_states: int,
        loading: Loading,
    ) -> "Trial":
        """Check what the user gave, before any work is done."""
        scenario = load_scenario(load_scenario(source, **(overrides or {})), ties="against_first")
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
        if episodes is not None:
            episodes = whole_number("episodes", episodes, 2, MAX_EPISODES)
        seed = whole_number("seed", seed, 0, MAX_SEED)
        return cls(scenario, episodes, seed, state_limit(max_states), loading)

    def victim(self, source: PolicySource) -> Policy:
        """The policy for the first seat, tried on a round so that a faulty one fails at once."""
        with about("victim"):
            policy = seat_policy(source, self.scenario, 0, self.loading)
            seen = self._rehearse(policy, {})
            if isinstance(policy, StatesProbabilities) and not is_robust(policy, self.scenario):
                stated(policy, seen, len(DiscreteActions(self.scenario)))
        return policy

    def attackers(self, sources: Sequence[PolicySource]) -> Attackers:
        """The attackers, each tried on a round."""
        found: Attackers = {}
        for name, source in distinct_names(sources).items():
            found[name] = None
            if built_in_name(source) != BEST_RESPONSE:
                with about("attacker"):
                    found[name] = attacker = attacker_policy(source, self.scenario, self.loading)
                    self._rehearse(None, attacker)
        return found

    def usual_attackers(self, victim: Policy) -> Attackers:
        """The scripted ones, and the best response unless her worst case has a closed form."""
        return self.attackers(
            [*SCRIPTED, *[BEST_RESPONSE] * (not is_robust(victim, self.scenario))]
        )

    def _rehearse(self, victim: Policy | None, attacker: Attacker) -> Observations:
        game = contest(self.scenario, 2, victim, attacker)
        game.seed(0)
        game.reset()
        seen = observe(game.market, range(1))[:, 0]
        game.step()
        return seen

    def episodes_of(self, victim: Policy | None) -> int:
        """How many episodes measure this victim, or without one each of several."""
        robust = victim is not None and is_robust(victim, self.scenario)
        rounds = _ROBUST_ROUNDS if robust else _OTHER_ROUNDS
        return self.episodes or episodes_for(self.scenario, rounds)

    def open_run(
        self, out: Folder | None, command: str, resume: bool = False, **arguments: Any
    ) -> AbstractContextManager[RunFolder | None]:
        """Claim `out`, if there is one, and record what was asked."""
        asked = {"seed": self.seed, "episodes": self.episodes, "max_states": self.max_states}
        asked["deterministic"] = self.loading.deterministic
        return open_run(out, command, self.scenario, resume, **asked, **arguments)

    def lines(self, victim: Policy, attackers: Attackers, progress: Progress) -> Lines:
        """Her exact lines, with the best response if `attackers` asks for it."""
        respond = any(attacker is None for attacker in attackers.values())
        return exact_lines(self.scenario, victim, self.max_states, respond, progress)

    def report(
        self,
        name: str,
        victim: Policy,
        attackers: Attackers,
        progress: Progress,
        training: Training | None = None,
        lines: Lines | None = None,
    ) -> Report:
        """Measure her against each attacker on the same fresh episodes.

        A best response that cannot be computed is left out. If that leaves nobody, the scripted
        attackers stand in.
        """
        lines = lines or self.lines(victim, attackers, progress)
        rivals = _playable(attackers, lines) or _playable(self.attackers(list(SCRIPTED)), lines)
        ratios = self._measure(victim, rivals, progress)
        plan, (finding, verdict) = victim_plan(self.scenario), judge(self.scenario, lines, ratios)
        return Report(
            scenario=self.scenario,
            victim=name,
            seed=self.seed,
            ideal_utility=plan.utility,
            utilization=plan.utilization,
            guarantee=lines.guarantee,
            idle_ratio=lines.idle,
            worst_case=lines.worst,
            worst_case_is_lower_bound=lines.lower_bound,
            robust_worst_case=lines.robust_worst,
            finding=finding,
            verdict=verdict,
            notes=lines.notes,
            results=tuple(_row(name, ratio, lines) for name, ratio in ratios.items()),
            training=training,
        )

    def _measure(
        self, victim: Policy, attackers: Mapping[str, Attacker], progress: Progress
    ) -> dict[str, Estimate]:
        ratios: dict[str, Estimate] = {}

        def advance(fraction: float) -> None:
            progress("Evaluating", (len(ratios) + fraction) / len(attackers))

        seed, episodes = stream(self.seed, Purpose.REPORT), self.episodes_of(victim)
        for name, attacker in attackers.items():
            ratios[name] = estimate(
                episode_ratios(self.scenario, victim, attacker, episodes, seed, advance)
            )
        return ratios


def store_report(report: Report, folder: RunFolder | None) -> None:
    """Write report.json and figure.png, if there is a folder."""
    if folder:
        from pseudomarket_env.training.figure import report_figure  # imports matplotlib

        folder.write("figure.png", report_figure(report))
        folder.write_report(report)


def _playable(attackers: Attackers, lines: Lines) -> dict[str, Attacker]:
    filled = {name: lines.responder if each is None else each for name, each in attackers.items()}
    return {name: attacker for name, attacker in filled.items() if attacker is not None}


def _row(name: str, ratio: Estimate, lines: Lines) -> AttackerResult:
    closed = margin = None
    if lines.idle is not None and lines.gap is not None:
        closed, margin = (lines.idle - ratio.mean) / lines.gap, ratio.margin() / lines.gap
    return AttackerResult(name, *interval(ratio), ratio.count, closed, margin)
