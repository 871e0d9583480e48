"""A control variate that removes the noise of the victim's demands from a learner's rewards.

One bid changes the victim's expected utility far less than one rare demand does, so the policy
gradient is mostly noise. Define a demand's *surprise* as its feature vector minus that vector's
mean given the previous demand. The surprise has mean 0 whatever was bid before the demand was
revealed. So subtracting a multiple of it from the reward changes no policy's expected return.

The multiple comes from a regression of the critic's TD errors on the surprises. It is fitted only
on earlier data, so that it is independent of the surprises that it is applied to.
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
"""A regression forgets its data over about this many rounds, as the critic and policy change."""
_RIDGE = 30
_CHUNK = 16_384


class Surprises:
    """Tracks the surprises of the victim's demands. Make it when the episodes have just begun."""

    def __init__(self, market: Market) -> None:
        self._market, self._features = market, demand_features(market.scenario)
        self._persistence = market.scenario.seats[0].bidder.persistence
        self._last = self._features[market.demands[:, 0]]
        self._hidden = self._last * ~market.leaked[:, None]
        self.leaked = self._last - self._hidden
        """The surprise of the coming round's demand, if that has leaked."""

    def after_round(self, restarted: Flags) -> tuple[Floats, Floats]:
        """Return the surprises that the last round revealed, each shaped (markets, features).

        The first is that of the round's own demand, unless that had leaked. The second is that of
        the next demand, if it has leaked. `restarted` marks the markets whose episode ended.
        """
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
        """Predict `errors` from the data of earlier calls, and then add this data to the fit."""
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
    """A callback that corrects the rewards of each rollout of an actor-critic learner.

    The victim's demands must be drawn from the scenario's distribution. In a replayed log, the mean
    of the next demand is unknown.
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
        """Return whether any rival made a blocking bid in the last round, shaped (markets, 1)."""
        return self._game.blocking_bids()[:, None] > 0

    @abstractmethod
    def _after_round(self) -> tuple[Any, ...]:
        """Return the arrays that `_cases` needs of this step, with a row for each environment."""

    @abstractmethod
    def _cases(self, seen: Observations, *recorded: Any) -> tuple[Observations, list[Floats]]:
        """Return the features that the multiples depend on, and the surprises of three cases.

        Each case has a regression of its own: a hidden demand that met a blocking bid, a hidden
        demand that met none, and a leaked demand. A surprise is 0 outside its case.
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
        # stable-baselines3 has already computed the advantages, from the uncorrected rewards.
        buffer.compute_returns_and_advantage(last, dones)

    def _explained(self, errors: Floats, *columns: Any) -> Floats:
        context, cases = self._cases(*columns)
        fits = zip(self._fits, cases, strict=True)
        noise: Floats = np.sum([fit.explain(context, case, errors) for fit, case in fits], axis=0)
        return noise


class AttackerControlVariate(_ControlVariate):
    """The attacker's control variate.

    A surprise is subtracted in the step that reveals it. That is the demand's own round, or the
    round before if the demand leaks into the attacker's next observation.
    """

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
    """The defender's control variate, for a critic that does not see her present demand.

    Every surprise is then subtracted in the demand's own round. Rivals block a demand more often if
    it has leaked to them, so leaked demands have a regression of their own.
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
        # A multiple that depended on the demand itself would bias the rewards.
        context[:, DEMAND_FEATURES] = 0
        cases = (hidden * opposed, hidden * ~opposed, leaked)
        return context, [case * can_win for case in cases]
