"""What the experiments share: building markets, playing them, and checking a prediction."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pseudomarket_env.arrays import Floats
from pseudomarket_env.market.batch import Market
from pseudomarket_env.market.game import Game, Lineup
from pseudomarket_env.policy import Policy
from pseudomarket_env.scenarios.loading import load_scenario
from pseudomarket_env.scenarios.model import Scenario
from pseudomarket_env.training.evaluation.episodes import episode_ratios
from pseudomarket_env.training.evaluation.estimates import Estimate
from pseudomarket_env.training.results.reproduction import Claim, Point

CONFIDENCE = 0.99999
"""The level of each interval. Under 100 true claims then all hold on over 999 seeds in 1,000."""

Demands = Sequence[tuple[float, int, float]]
"""A bidder's demands, each as (value, duration, probability)."""


def check(
    source: str,
    claim: str,
    measured: Estimate | float,
    predicted: float | tuple[float | None, float | None],
    point: Point | None = None,
) -> Claim:
    """Compare a measurement with a predicted value, or with a (least, most) range.

    The claim holds if the measurement's interval meets the prediction. None leaves an end open.
    """
    least, most = predicted if isinstance(predicted, tuple) else (predicted, predicted)
    if isinstance(measured, Estimate):
        mean, margin = measured.mean, measured.margin(1 - CONFIDENCE)
    else:
        mean, margin = measured, 0.0
    low, high = mean - margin, mean + margin
    holds = (least is None or high >= least) and (most is None or low <= most)
    return Claim(source, claim, least, most, mean, low, high, bool(holds), point)


def against_rivals(share: float, demands: Demands, rivals: int = 1, **keys: Any) -> Scenario:
    """Return a market with a victim who loses ties, and rivals who split the remaining share."""
    bidders = [{"share": share, "demand": _tables(demands)}, {"count": rivals}]
    return load_scenario({"ties": "against_first", "bidders": bidders, **keys})


def symmetric(count: int, demands: Demands, **keys: Any) -> Scenario:
    """Return a market of `count` bidders with equal shares and the same demands."""
    return load_scenario({"bidders": [{"count": count, "demand": _tables(demands)}], **keys})


def _tables(demands: Demands) -> list[dict[str, float]]:
    return [{"value": v, "duration": k, "probability": p} for v, k, p in demands]


class Simulator:
    """Plays markets, each with a new random stream from one seed."""

    def __init__(self, seed: np.random.SeedSequence) -> None:
        self._seed = seed

    def ratio(
        self, scenario: Scenario, victim: Policy, attacker: Policy, episodes: int
    ) -> Estimate:
        """Measure the victim's ratio against one attacker, as a plain mean."""
        [seed] = self._seed.spawn(1)
        return Estimate().including(episode_ratios(scenario, victim, attacker, episodes, seed))

    def totals(
        self,
        scenario: Scenario,
        lineup: Lineup,
        episodes: int,
        probe: Callable[[Market, Market], list[Any]],
    ) -> Floats:
        """Sum `probe(before, after)` over each episode's rounds, shaped (quantities, episodes).

        `after` is the market after a round. In `before`, only the budgets and demands are those
        from before the round.
        """
        game = Game(scenario, episodes, lineup)
        game.seed(*self._seed.spawn(1))
        game.reset()
        before, sums = Market(scenario, episodes), np.zeros(())
        for _ in range(scenario.rounds):
            before.budgets[:], before.demands[:] = game.market.budgets, game.market.demands
            game.step()
            sums = sums + np.array(probe(before, game.market))
        return sums

    def welfare(self, scenario: Scenario, lineup: Lineup, episodes: int) -> Estimate:
        """Measure the sum of all the bidders' utilities per round."""
        [sums] = self.totals(scenario, lineup, episodes, lambda _, now: [now.utility.sum(axis=1)])
        return Estimate().including(sums / scenario.rounds)


def quotient(above: Floats, below: Floats) -> Estimate:
    """Estimate mean(above) / mean(below), with the delta method's standard error."""
    value = above.mean() / below.mean()
    return Estimate().including(value + (above - value * below) / below.mean())
