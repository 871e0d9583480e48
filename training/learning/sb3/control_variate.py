"""Takes the noise of the victim's demands out of what either side learns from.

One bid changes her expected utility by far less than one rare demand does, so the noise of her
demands drowns it. Each demand has a surprise: its features, minus their mean given the demand
before. That has mean 0 whatever was bid before the demand showed, so any multiple of it can be
taken from the reward and every policy keeps its expected return. The multiple is the one that best
explained the critic's errors in earlier rollouts.
"""

from abc import abstractmethod
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm

from pseudomarket_env.agents.networks.defender import FEATURE_NAMES
from pseudomarket_env.arrays import Flags, Floats, Observations
from pseudomarket_env.envs.attack_fields import AttackField
from pseudomarket_env.market.batch import Market
from pseudomarket_env.market.game import Game
from pseudomarket_env.training.evaluation.variance_reduction import demand_features
from pseudomarket_env.training.learning.sb3.buffers import TwoLambdaBuffer
from pseudomarket_env.training.learning.sb3.defence_task import DEMAND_FEATURES

_MEMORY = 160_000
"""A fit forgets over about this many rounds, since the critic and the policy move."""
_RIDGE = 30
_CHUNK = 16_384


class Surprises:
    """Follows the victim's demands in markets whose episodes have just begun."""

    def __init__(self, market: Market) -> None:
        self._market, self._features = market, demand_features(market.scenario)
        self._persistence = market.scenario.seats[0].bidder.persistence
        self._last = self._features[market.demands[:, 0]]
        self._hidden = self._last * ~market.leaked[:, None]
        self.leaked = self._last - self._hidden
        """The surprise of the coming round's demand, if that has leaked."""

    def after_round(self, restarted: Flags) -> tuple[Floats, Floats]:
        """The surprise of the round's demand if it was hidden, and of the next if that leaks."""
        market, going_on = self._market, ~restarted[:, None]
        now, leaked = self._features[market.demands[:, 0]], market.leaked[:, None]
        surprise = now - self._persistence * self._last * going_on
        hidden, self._hidden, self._last = self._hidden, surprise * ~leaked, now
        self.leaked = surprise * leaked
        return hidden, self.leaked * going_on


class RunningFit:
    """A ridge regression of errors on surprises, with slopes that are linear in the observation."""

    def __init__(self, fields: int, features: int) -> None:
        size = (1 + fields) * features
        self._squares = torch.zeros((size, size), dtype=torch.float64)
        self._products = torch.zeros(size, dtype=torch.float64)

    def explain(self, observations: Observations, surprises: Floats, errors: Floats) -> Floats:
        """What earlier calls predict for `errors`. Only then are these learned from."""
        rows = np.flatnonzero(surprises.any(axis=1))
        ridge = _RIDGE * torch.eye(len(self._products), dtype=torch.float64)
        slopes = torch.linalg.solve(self._squares + ridge, self._products)
        context = torch.from_numpy(np.c_[np.ones(len(rows)), observations[rows]])
        terms = (context[:, :, None] * torch.from_numpy(surprises[rows])[:, None, :]).flatten(1)
        kept = float(np.exp(-len(errors) / _MEMORY))
        self._squares = kept * self._squares + terms.T @ terms
        self._products = kept * self._products + terms.T @ torch.from_numpy(errors[rows])
        explained = np.zeros(len(errors))
        explained[rows] = (terms @ slopes).numpy()
        return explained


class _ControlVariate(BaseCallback):
    """Corrects the rewards of each rollout of an actor-critic learner in `game`.

    Her demands must be drawn: in a replayed log, the mean of the next one is unknown.
    """

    model: OnPolicyAlgorithm
    _surprises: Surprises

    def __init__(self, game: Game, fields: int) -> None:
        super().__init__()
        self._game, features = game, demand_features(game.market.scenario).shape[1]
        self._fits = [RunningFit(fields, features) for _ in range(3)]
        self._rollout: list[tuple[Any, ...]] = []

    def _on_rollout_start(self) -> None:
        if not self._rollout:
            self._surprises = Surprises(self._game.market)
        self._rollout = []

    def _on_step(self) -> bool:
        self._rollout.append(self._after_round())
        return True

    def _opposed(self) -> Flags:
        """Whether any rival made a blocking bid in the last round, shaped (markets, 1)."""
        return self._game.blocking_bids()[:, None] > 0

    @abstractmethod
    def _after_round(self) -> tuple[Any, ...]:
        """Arrays with the rows of the rollout's step, for `_cases`."""

    @abstractmethod
    def _cases(self, seen: Observations, *recorded: Any) -> tuple[Observations, list[Floats]]:
        """What the multiples may depend on, and the surprises for each of the three fits.

        What a hidden demand is worth depends most on whether it was opposed, so each has a fit.
        """

    def _on_rollout_end(self) -> None:
        model, buffer, dones = self.model, self.model.rollout_buffer, self.locals["dones"]
        with torch.no_grad():
            last = model.policy.predict_values(torch.as_tensor(self.locals["new_obs"]))
        assert isinstance(buffer, TwoLambdaBuffer)
        errors = buffer.errors(last, dones).ravel()
        columns = (
            errors,
            buffer.observations.reshape(len(errors), -1),
            *map(np.concatenate, zip(*self._rollout, strict=True)),
        )
        noise = [
            self._explained(*(column[start : start + _CHUNK] for column in columns))
            for start in range(0, len(errors), _CHUNK)
        ]
        buffer.rewards -= np.concatenate(noise).reshape(buffer.rewards.shape)
        buffer.compute_returns_and_advantage(last, dones)

    def _explained(self, errors: Floats, *columns: Any) -> Floats:
        context, cases = self._cases(*columns)
        fits = zip(self._fits, cases, strict=True)
        noise: Floats = np.sum([fit.explain(context, case, errors) for fit, case in fits], axis=0)
        return noise


class AttackerControlVariate(_ControlVariate):
    """A demand's surprise counts in its own round, or if it leaks in the round before."""

    def __init__(self, game: Game, rows_per_market: int = 1) -> None:
        super().__init__(game, len(AttackField))
        self._width = rows_per_market

    def _after_round(self) -> tuple[Any, ...]:
        surprises = self._surprises.after_round(self.locals["dones"][:: self._width])
        return tuple(each.repeat(self._width, axis=0) for each in (*surprises, self._opposed()))

    def _cases(self, seen: Observations, *recorded: Any) -> tuple[Observations, list[Floats]]:
        hidden, leaking, opposed = recorded
        hidden = hidden * (seen[:, AttackField.VICTIM_CAN_WIN, None] > 0)
        return seen[:, : len(AttackField)], [hidden * opposed, hidden * ~opposed, leaking]


class DefenderControlVariate(_ControlVariate):
    """For a critic that does not see her demand, so that its surprise counts in its own round.

    Rivals who saw a demand block it more often, so a leaked one has a fit to itself.
    """

    def __init__(self, game: Game) -> None:
        super().__init__(game, len(FEATURE_NAMES))

    def _after_round(self) -> tuple[Any, ...]:
        leaked = self._surprises.leaked
        hidden, _ = self._surprises.after_round(self.locals["dones"])
        return hidden, leaked, self._opposed()

    def _cases(self, seen: Observations, *recorded: Any) -> tuple[Observations, list[Floats]]:
        hidden, leaked, opposed = recorded
        context, can_win = seen.copy(), seen[:, FEATURE_NAMES.index("can_win"), None] > 0
        context[:, DEMAND_FEATURES] = 0
        cases = (hidden * opposed, hidden * ~opposed, leaked)
        return context, [case * can_win for case in cases]
