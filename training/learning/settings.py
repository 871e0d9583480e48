"""The hyperparameters of each learner, with their defaults and limits.

Names follow stable-baselines3 where it has one. docs/methods/training.md gives the reasons for the
defaults.
"""

from collections.abc import Mapping
from typing import Any, ClassVar, Self, TypeVar

from pydantic import Field, ValidationError, model_validator

from pseudomarket_env.envs.tasks import batch_size
from pseudomarket_env.errors import InputError, shown, suggestion, whole_number
from pseudomarket_env.scenarios.model import Chance, Checked, Number, Scenario, Whole
from pseudomarket_env.scenarios.validation_messages import validation_message

MAX_STEPS = 10**12
MAX_BUFFER = 2**24
MAX_SCORES = 2**28


class Hyperparameters(Checked):
    """The settings that every algorithm has."""

    algorithm: ClassVar[str]
    masked: ClassVar[bool] = False

    n_envs: Whole = Field(default=512, ge=2, le=65_536)
    width: Whole = Field(default=64, ge=1, le=2048)
    """The number of units in each of the two hidden layers."""
    scatter: Chance = 0.005
    """The chance per round that a training market moves to a random round, with random budgets."""
    nudge: Chance = 0.0
    """The standard deviation per round of noise on each side's log budget, in half the markets."""
    learning_rate: Number = Field(default=4e-3, gt=0, le=1)
    """The initial learning rate. It falls linearly to 0."""
    gamma: Chance = 1.0
    """There is no discount by default, since one would understate the later cost of overpaying."""
    max_grad_norm: Number = Field(default=0.5, gt=0)

    def check_size(self, scenario: Scenario, actions: int, width: int = 1) -> None:
        """Raise `InputError` if the training would not fit in memory.

        `actions` is the size of the action space, and `width` is the number of environments that
        one market takes up.
        """
        markets = batch_size(scenario, -(-self.n_envs // width), "n_envs")
        rows = markets * width * getattr(self, "n_steps", 1)
        if max(rows, getattr(self, "batch_size", 1), self.width) * actions > MAX_SCORES:
            raise InputError(
                f"with {actions:,} actions, a rollout would hold over {MAX_SCORES:,} numbers. "
                "Raise price_step, or lower n_envs, n_steps or batch_size."
            )

    def in_whole_markets(self, width: int) -> Self:
        """Return the settings with `n_envs` rounded up to a multiple of `width`.

        The minibatch grows in proportion. Otherwise a rollout would end in a tiny minibatch, whose
        gradient would be mostly noise.
        """
        changes = {"n_envs": -(-self.n_envs // width) * width}
        if size := getattr(self, "batch_size", None):
            changes["batch_size"] = -(-size * changes["n_envs"] // self.n_envs)
        return self.model_copy(update=changes)

    def after(self, steps: int) -> Self:
        """Return the settings that apply after `steps` rounds of training."""
        return self

    def asked(self) -> dict[str, Any]:
        """Return the algorithm and its settings, as run.json records them."""
        return {"algo": self.algorithm, "hyperparameters": self.model_dump()}


class OnPolicy(Hyperparameters):
    """The settings that the actor-critic algorithms share."""

    n_steps: Whole = Field(default=32, ge=1)
    ent_coef: Number = Field(default=0.003, ge=0, le=10)
    """The weight of the exploration bonus at the start. It falls linearly to 0."""
    barrier: bool = True
    """Whether the bonus is the actions' mean log-probability, in place of their entropy."""
    vf_coef: Number = Field(default=0.5, ge=0, le=100)
    gae_lambda: Chance = 0.8
    value_lambda: Chance = 0.97
    """The lambda of the critic's targets. stable-baselines3 uses `gae_lambda` for both."""
    normalize_advantage: bool = True
    control_variate: bool = True
    """Whether the noise that the victim's random demands cause is taken out of the rewards."""

    @model_validator(mode="after")
    def _check_buffer(self) -> Self:
        if self.n_envs * self.n_steps > MAX_BUFFER:
            raise ValueError(f"n_envs x n_steps must be at most {MAX_BUFFER:,}")
        return self


class A2CSettings(OnPolicy):
    """The settings of A2C. It takes one gradient step per rollout, so its rollouts are short."""

    algorithm = "a2c"

    n_steps: Whole = Field(default=8, ge=1)


class PPOSettings(OnPolicy):
    """The settings of PPO without action masks."""

    algorithm = "ppo"

    batch_size: Whole = Field(default=2048, ge=2, le=MAX_BUFFER)
    n_epochs: Whole = Field(default=2, ge=1, le=100)
    clip_range: Number = Field(default=0.2, gt=0, le=10)
    target_kl: Number | None = Field(default=None, gt=0)
    tailored: bool = False
    """Whether to use the market-specific initialisation and critic of `sb3/tailoring.py`."""


class MaskablePPOSettings(PPOSettings):
    """The settings of PPO with action masks, which never tries a bid that cannot be placed."""

    algorithm = "maskable-ppo"
    masked = True


class AttackerSettings(MaskablePPOSettings):
    """The default settings of an attacker."""

    n_envs: Whole = Field(default=128, ge=2, le=65_536)
    n_steps: Whole = Field(default=64, ge=1)
    width: Whole = Field(default=128, ge=1, le=2048)
    learning_rate: Number = Field(default=3e-3, gt=0, le=1)
    scatter: Chance = 0.0002
    nudge: Chance = 0.015
    ent_coef: Number = Field(default=0.015, ge=0, le=10)
    gae_lambda: Chance = 0.45
    value_lambda: Chance = 0.98
    tailored: bool = True
    rough_steps: Whole = Field(default=500_000, ge=0, le=MAX_STEPS)
    """Until this step, `scatter` is ten times as high and `gae_lambda` is two thirds as high."""
    fine_steps: Whole = Field(default=6_000_000, ge=0, le=MAX_STEPS)
    """From this step, `learning_rate`, `ent_coef`, `nudge` and `1 - gae_lambda` are halved."""

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.fine_steps < self.rough_steps:
            raise ValueError(f"fine_steps must be at least rough_steps, {self.rough_steps:,}")
        return self

    def for_a_team(self) -> Self:
        """Return these settings, with a team's defaults in place of those that were not given.

        Its critic knows more than its rivals do, so it is trusted more and keeps its random states
        for longer. Exploration is lower, since a block fails if one rival strays.
        """
        defaults = {"gae_lambda": 0.3, "ent_coef": 0.005, "rough_steps": self.fine_steps}
        unset = {name: defaults[name] for name in defaults.keys() - self.model_fields_set}
        return self.model_copy(update=unset)

    def after(self, steps: int) -> Self:
        """Return the settings for the phase of training that `steps` falls in.

        Early on, frequent random states teach the critic the whole state space, which finds a rough
        attack soonest. Later they would cost it accuracy in the states that the policy really
        visits. Late in training the remaining gains are smaller than the critic's errors, so a
        large learning rate would undo them.
        """
        if steps < self.rough_steps:
            rough = {"scatter": min(1, 10 * self.scatter), "gae_lambda": self.gae_lambda * 2 / 3}
            return self.model_copy(update=rough)
        if steps < self.fine_steps:
            return self
        halved = {name: getattr(self, name) / 2 for name in ("learning_rate", "ent_coef", "nudge")}
        return self.model_copy(update=halved | {"gae_lambda": (1 + self.gae_lambda) / 2})


class ReplySettings(MaskablePPOSettings):
    """The settings of the learner that finds one bidder's reply in `equilibrium`."""

    n_envs: Whole = Field(default=256, ge=2, le=65_536)
    learning_rate: Number = Field(default=3e-3, gt=0, le=1)
    nudge: Chance = 0.015
    ent_coef: Number = Field(default=0.02, ge=0, le=10)
    gae_lambda: Chance = 0.3
    value_lambda: Chance = 0.95
    tailored: bool = True


class DefenderSettings(ReplySettings):
    """The settings of both learners in `defend`, and of how they take turns."""

    turn_steps: Whole = Field(default=8192, ge=1)
    """How many rounds each side trains for in one turn."""
    latest_share: Chance = 1.0
    """The fraction of the defender's markets in which she faces the newest attacker.

    One earlier attacker and one scripted attacker share the rest equally.
    """


class SelfPlaySettings(MaskablePPOSettings):
    """The settings of self-play. `n_envs` counts seats, and is rounded up to whole markets."""

    ent_coef: Number = Field(default=0.01, ge=0, le=10)
    control_variate: bool = False

    @model_validator(mode="after")
    def _check_no_attacker(self) -> Self:
        for name in ("control_variate", "tailored"):
            if getattr(self, name):
                raise ValueError(f"{name} is for an attacker or a defender, not for self-play")
        return self


class DQNSettings(Hyperparameters):
    """The settings of DQN.

    `train_freq` counts steps of the whole batch of markets. `buffer_size`, `learning_starts` and
    `target_update_interval` count rounds of single markets.
    """

    algorithm = "dqn"

    learning_rate: Number = Field(default=1e-3, gt=0, le=1)
    buffer_size: Whole = Field(default=1_000_000, ge=1, le=MAX_BUFFER)
    batch_size: Whole = Field(default=1024, ge=1, le=2**20)
    learning_starts: Whole = Field(default=10_000, ge=0)
    train_freq: Whole = Field(default=1, ge=1, le=4096)
    gradient_steps: Whole = Field(default=1, ge=1, le=4096)
    target_update_interval: Whole = Field(default=4096, ge=1)
    tau: Chance = 1.0
    exploration_fraction: Number = Field(default=0.5, gt=0, le=1)
    exploration_initial_eps: Chance = 1.0
    exploration_final_eps: Chance = 0.1


Settings = TypeVar("Settings", bound=Hyperparameters)

ALGORITHMS: dict[str, type[Hyperparameters]] = {
    kind.algorithm: kind for kind in (PPOSettings, AttackerSettings, A2CSettings, DQNSettings)
}


def attacker_training(
    steps: int | None, algo: str | None, hyperparameters: Mapping[str, Any] | None
) -> tuple[int | None, Hyperparameters]:
    """Check the user's steps and settings for an attacker, and return them."""
    settings = attacker_settings(algo, hyperparameters)
    return None if steps is None else whole_number("steps", steps, 1, MAX_STEPS), settings


def attacker_settings(
    algo: str | None, hyperparameters: Mapping[str, Any] | None
) -> Hyperparameters:
    """Return the algorithm's defaults with the user's changes.

    Case, hyphens and underscores in `algo` are ignored.
    """
    plain = {name.replace("-", ""): kind for name, kind in ALGORITHMS.items()}
    kind = plain.get(
        str(algo or AttackerSettings.algorithm).lower().replace("-", "").replace("_", "")
    )
    if kind is None:
        raise InputError(f"algo: no algorithm {shown(algo)}. {suggestion(str(algo), ALGORITHMS)}")
    return checked_settings(kind, hyperparameters)


def checked_settings(kind: type[Settings], hyperparameters: Mapping[str, Any] | None) -> Settings:
    """Return the defaults of `kind` with the user's changes, or raise `InputError`."""
    try:
        return kind.model_validate(hyperparameters or {})
    except ValidationError as error:
        raise InputError(
            f"hyperparameters of {kind.algorithm}: {validation_message(error, kind)}"
        ) from None
