"""Adds a trained attacker to a report where the computed attacks may be too weak.

There are three such cases. A victim with memory may be open to attacks that the planner, which
models her without memory, cannot find. A mechanism other than the paper's has no planner. And where
the strongest attack is far above the proven bound, as under bursts, either of the two may be loose.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from pseudomarket_env.agents.loading.run_folders import AttackerRole
from pseudomarket_env.agents.watch import victim_rhythms
from pseudomarket_env.envs.attack_game import Attacker, attack_actions
from pseudomarket_env.errors import InputError, UnavailableError, whole_number
from pseudomarket_env.notes import Note, NoteCode
from pseudomarket_env.policy import Policy
from pseudomarket_env.policy_profile import profile
from pseudomarket_env.scenarios.model import Scenario
from pseudomarket_env.training.evaluation.planning.asking_time import AskingTime, affordable
from pseudomarket_env.training.evaluation.victim_evaluation import Attackers, Evaluation, Opposition
from pseudomarket_env.training.learning.settings import MAX_STEPS, AttackerSettings
from pseudomarket_env.training.results.report import Training

if TYPE_CHECKING:
    from pseudomarket_env.training.learning.checkpoints import Trained

STEPS = 4_000_000

_SECONDS, _OWN_SECONDS_PER_STEP = 128.0, 24e-6
"""The time allowed for a training, and that of one step on two cores without the victim's bid."""
_FEWEST_STEPS = 60_000
_FAR = 0.005
"""An attack that is clearly more than this above the bound is worth trying to beat."""
_SCORED_PART = 5 / 8
"""How many rounds are played to score checkpoints, per round of training."""
_MAY_FLATTER = "so her worst case may be well below these figures."


class Attacked(NamedTuple):
    """The bounds and attackers for a victim's report, and the trained attacker if there is one."""

    opposition: Opposition
    trained: "Trained[Attacker] | None" = None

    @property
    def training(self) -> Training | None:
        return self.trained.record if self.trained else None


def role_against(
    victim: Policy | None, scenario: Scenario, begun: Mapping[str, Any] | None = None
) -> AttackerRole:
    """Return the kind of attacker to train: the one with the fewest inputs that knows enough.

    `begun` is the run.json of a run that is resumed. Its `role_keys` say which inputs it has.
    """
    if victim_rhythms(scenario) and (not begun or begun.get("watch")):
        return "attacker-with-watch"
    remembers = victim is not None and profile(victim).has_memory
    return (
        "attacker-with-history" if remembers and (not begun or begun.get("history")) else "attacker"
    )


def role_keys(role: AttackerRole) -> dict[str, bool]:
    """Return what run.json records of an attacker's extra inputs."""
    return {key: True for key in ("history", "watch") if role.endswith(key)}


def checked_learner_steps(steps: int | None) -> int | None:
    """Return the user's `learner_steps`, or raise `InputError`."""
    return None if steps is None else whole_number("learner_steps", steps, 0, MAX_STEPS)


def learner_limit(steps: int | None, evaluation: Evaluation, usual: bool) -> int | None:
    """Return how many steps an extra attacker may train for: 0 for none, or None for the default.

    `steps` is the user's `learner_steps`. Without it, nothing is trained if the user has chosen the
    attackers (so that `usual` is false) or has left the planner out.
    """
    if steps is not None:
        return checked_learner_steps(steps)
    return None if usual and evaluation.planner_states != 0 else 0


def attacked(
    evaluation: Evaluation, victim: Policy, attackers: Attackers, steps: int | None
) -> Attacked:
    """Return the victim's bounds and attackers, adding a trained attacker where one is needed.

    That attacker is named "learned". It trains for `steps` rounds, or with None for about two
    minutes.
    """
    opposition = evaluation.opposition(victim, attackers)
    memory, trained = profile(victim).has_memory, None
    planned = any(note.code is NoteCode.PLANNER for note in opposition.notes)
    if memory and (opposition.memory_matters or not planned):
        why = "against her memory"
    elif not (evaluation.scenario.mechanism.is_default or opposition.bounds.tight):
        why = "in place of the planner"
    elif evaluation.scenario.replay and profile(victim).reads_clock:
        why = "against her use of the clock"
    elif _is_far_from_the_bound(evaluation, victim, opposition, measuring=steps != 0):
        why = "beside the planner"
    elif memory:
        why = None
    else:
        return Attacked(opposition)
    if why is None:
        text = "Her memory did not show, so no attacker was trained. `attack` would train one."
    elif steps == 0:
        text = f"This run trained no attacker {why} (--learner-steps), {_MAY_FLATTER}"
    else:
        try:
            trained, text = _train(evaluation, victim, steps, why, opposition.notes)
        except UnavailableError as reason:
            text = f"No attacker was trained {why}, {_MAY_FLATTER} {reason}"
        else:
            name = "learned" if "learned" not in opposition.attackers else "learned here"
            opposition.attackers[name] = trained.policy
    opposition.notes.append(Note(NoteCode.LEARNER, text))
    return Attacked(opposition, trained)


def _is_far_from_the_bound(
    evaluation: Evaluation, victim: Policy, opposition: Opposition, measuring: bool
) -> bool:
    """Return whether the attacks so far leave much room for a stronger one.

    Without a bound, that is so only under bursts. With independent demands the planner is close to
    the best response, and a replay has the watch.
    """
    scenario, bounds = evaluation.scenario, opposition.bounds
    bursty = scenario.seats[0].bidder.persistence > 0 and not scenario.replay
    if bounds.worst is None:
        return bursty
    if bounds.tight or not measuring:
        return False
    lowest = evaluation.lowest_so_far(victim, opposition)
    return lowest.mean - lowest.standard_error > bounds.worst.ratio + _FAR


def _train(
    evaluation: Evaluation, victim: Policy, steps: int | None, why: str, notes: list[Note]
) -> "tuple[Trained[Attacker], str]":
    """Train the attacker, and return it with a sentence that describes its training.

    If a slow victim shortens the training, a note is added to `notes`.
    """
    scenario, settings = evaluation.scenario, AttackerSettings()
    try:
        settings.check_size(scenario, len(attack_actions(scenario)))
    except InputError as error:
        raise UnavailableError(f"The market is past the learner's limits: {error}") from None
    steps = steps or _affordable_steps(evaluation, victim, settings.n_envs, notes)

    # This imports torch.
    from pseudomarket_env.training.learning.attacker import Briefly, Recipe, train_attacker

    def train(settings: AttackerSettings) -> "Trained[Attacker]":
        recipe = Recipe(settings, evaluation.seed, role_against(victim, scenario))
        return train_attacker(scenario, victim, length, recipe, None, evaluation.progress)

    length, unmoved = Briefly(steps), ""
    try:
        trained = train(settings)
    except InputError:
        # Training moves markets to random rounds and budgets, which no real episode does, and a
        # victim with memory may fail on that. So try again without it. If the victim failed for
        # another reason, the error comes again.
        trained = train(AttackerSettings(scatter=0, nudge=0))
        unmoved = (
            " She failed when training moved a market to another round or budget, so it trained "
            "without that, and may be weaker."
        )
    seeing = " that sees the episode's history" * profile(victim).has_memory
    return trained, (
        f"An attacker{seeing} was trained {why} for "
        f"{trained.record.steps:,} rounds (--learner-steps).{unmoved}"
    )


def _affordable_steps(
    evaluation: Evaluation, victim: Policy, markets: int, notes: list[Note]
) -> int:
    """Return how many steps fit in the time allowed, given how fast the victim bids."""
    scenario = evaluation.scenario
    asking = AskingTime.of(scenario, profile(victim))
    per_step = _OWN_SECONDS_PER_STEP + asking.call(markets) / markets
    per_step += _SCORED_PART * asking.per_row * (not profile(victim).thread_safe)
    steps = affordable(STEPS, min(STEPS, _FEWEST_STEPS), lambda count: count * per_step, _SECONDS)
    if steps * per_step > 2 * _SECONDS:
        raise UnavailableError(
            f"She takes {asking}, which is too slow. With --learner-steps it trains anyway."
        )
    if steps < STEPS:
        text = (
            f"The victim takes {asking}, so the training was cut to {steps:,} rounds from "
            f"{STEPS:,}."
        )
        notes.append(Note(NoteCode.SLOW_VICTIM, text))
    return steps
