"""The `VecEnv` that the built-in learners train in. No reported ratio is measured in it."""

from typing import Any

import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from pseudomarket_env.arrays import Floats, Ints
from pseudomarket_env.envs.tasks import Task
from pseudomarket_env.market.actions import price_grid, price_unit, round_cost
from pseudomarket_env.market.random_streams import episode_keys
from pseudomarket_env.scenarios.credits import MILLION, millionths
from pseudomarket_env.scenarios.ideal_utility import ideal_plan
from pseudomarket_env.training.vec_envs import TaskVecEnv

RETURN_SCALE = 10


class TrainingVecEnv(TaskVecEnv):
    """Rescales the rewards, and can move markets to states that play would seldom reach.

    A bidder's rewards over an episode sum to `RETURN_SCALE * (ratio - 1/2)`, and an attacker's to
    minus the victim's. Returns therefore have one scale, whatever the horizon and the values.
    """

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        scenario, markets = task.scenario, task.game.market.size
        seats = [0] * task.width if task.attacks else range(task.width)
        ideals = {seat: ideal_plan(scenario, seat).utility or 1.0 for seat in set(seats)}
        self._ideals = np.tile([ideals[seat] for seat in seats], markets)
        self._half = -0.5 if task.attacks else 0.5
        # The multiple of their even pace at which the rivals could block every remaining round.
        covering = round_cost(scenario) / MILLION / max(1 - scenario.seats[0].share, 1e-9)
        self._top_paces = (2, 2 * max(1, covering))
        priced, market = scenario.mechanism.reads_prices, task.game.market
        self._unit = price_unit(price_grid(scenario)) if priced else round_cost(scenario)
        # Under a mechanism that ignores prices, an account may start far above what its bidder
        # would ever use. That surplus is left alone when budgets are rescaled.
        fair = [millionths(scenario.fair_rounds(seat.share)) for seat in scenario.seats]
        self._spare = (market.endowments - fair).clip(min=0) * (not priced)
        # A moved market may be in a state that real play never reaches and that the mechanism was
        # not written for, so the checks on the mechanism are relaxed.
        market.setup = market.setup._replace(terms=market.setup.terms._replace(lenient=True))
        self._moved = np.zeros(markets, dtype=np.bool_)

    def scatter(self, chance: float) -> None:
        """Move each market, with probability `chance`, to a random round with random budgets.

        In ordinary play both sides' budgets are nearly a function of the round. The critic then
        cannot learn the value of a credit, and an attacker that spends early never sees what saving
        would bring.

        Each side gets between none and twice the credits that an even pace would have left it, and
        never more than it started with. The rivals may get up to twice what would block all the
        remaining rounds, so that the critic also learns that a surplus is worth nothing. A policy
        with memory is reset in a moved market.
        """
        market, rng, rounds = self.game.market, self.game.spare_rng, self.scenario.rounds
        markets = np.flatnonzero(rng.random(market.size) < chance)
        played = rng.integers(rounds, size=len(markets))
        paces = rng.uniform(0, self._top_paces, (len(markets), 2))
        kept = np.minimum(1, (1 - played[:, None] / rounds) * paces)
        # Demands follow from the episode's key and the round. Without a new key, a market that is
        # moved back in time would meet the same demands again.
        market.keys[markets] = episode_keys(rng, len(markets))
        market.rounds_played[markets] = played
        self._set_budgets(
            markets, self._spare + (market.endowments - self._spare) * self._by_seat(kept)
        )
        self.game.forget(markets)

    def nudge(self, spread: float) -> None:
        """In about half the markets, scale each side's credits by a log-normal factor.

        `spread` is the standard deviation of the factor's logarithm. Most states from `scatter` are
        far from any that the policy visits. These are close to them, which is where the value of a
        credit decides its bids.
        """
        market, rng = self.game.market, self.game.spare_rng
        markets = np.flatnonzero(rng.random(market.size) < 0.5)
        factors = self._by_seat(rng.lognormal(0, spread, (len(markets), 2)))
        wanted = self._spare + (market.budgets[markets] - self._spare) * factors
        self._set_budgets(markets, np.minimum(market.endowments, wanted))

    def _by_seat(self, by_side: Floats) -> Floats:
        return by_side.repeat([1, len(self.scenario.seats) - 1], axis=1)

    def _set_budgets(self, markets: Ints, wanted: Floats) -> None:
        """Set the budgets to the nearest amounts that bids on the price grid could have left."""
        endowments = self.game.market.endowments
        paid = np.minimum(np.rint((endowments - wanted) / self._unit), endowments // self._unit)
        self.game.market.budgets[markets] = endowments - paid.astype(np.int64) * self._unit
        self._moved[markets] = True

    def env_method(self, method_name: str, *args: Any, **kwargs: Any) -> list[Any]:
        """Return the action masks as one array, which MaskablePPO stacks faster than rows."""
        if method_name == "action_masks" and not kwargs:
            return [self.action_masks()]
        return super().env_method(method_name, *args, **kwargs)

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = super().step_wait()
        # The return of an episode that was moved means nothing, so it is kept out of the logs.
        for row in np.flatnonzero(dones & self._moved.repeat(self.task.width)):
            del infos[row]["episode"]
        self._moved &= ~dones[:: self.task.width]
        scaled = (rewards / self._ideals - self._half) * (RETURN_SCALE / self.scenario.rounds)
        return observations, scaled, dones, infos
