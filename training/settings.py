"""How an attacker is trained. docs/training.md gives the reason for each default."""

from pydantic import Field

from pseudomarket_env.scenario import Chance, Checked, Number, Whole

DEFAULT_STEPS = 6_000_000
MAX_STEPS = 10**12


class Hyperparameters(Checked):
    """Names follow stable-baselines3 where it has one."""

    n_envs: Whole = Field(default=512, ge=2, le=65_536)
    n_steps: Whole = Field(default=16, ge=1, le=4096)
    batch_size: Whole = Field(default=2048, ge=2)
    n_epochs: Whole = Field(default=2, ge=1, le=100)
    learning_rate: Number = Field(default=3e-3, gt=0, le=1)
    """At the start. It falls linearly to 0."""
    ent_coef: Number = Field(default=0.01, ge=0, le=10)
    """At the start. It falls linearly to 0."""
    gae_lambda: Chance = 0.5
    value_lambda: Chance = 0.9
    """The lambda of the critic's targets. stable-baselines3 uses `gae_lambda` for both."""
    width: Whole = Field(default=64, ge=1, le=2048)
    """Of each of the two hidden layers."""
    random_starts: Chance = 0.9
    """The share of training episodes that start at a random round, with random budgets."""
