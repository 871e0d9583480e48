"""Measures the victim's mean ratios, on a set number of episodes or to a set precision."""

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np

from pseudomarket_env.arrays import Floats
from pseudomarket_env.envs.attack_game import Attacker
from pseudomarket_env.policy import Policy
from pseudomarket_env.scenarios.model import Scenario
from pseudomarket_env.training.evaluation.episodes import Advance, Batch, play_batches
from pseudomarket_env.training.evaluation.estimates import Estimate, Gains
from pseudomarket_env.training.evaluation.variance_reduction import finest_cuts, fit_multiples

_MOST_PILOT, _FEWEST_PILOT = 2048, 50
_SPARE = 1.15
"""A safety factor on the number of episodes, since the pilot's variance is only an estimate."""


def plain_means(
    scenario: Scenario,
    victim: Policy,
    attackers: Sequence[Attacker],
    episodes: int,
    seed: np.random.SeedSequence,
    advance: Advance = lambda fraction: None,
) -> list[Estimate]:
    """Return the victim's mean ratio against each attacker, with no variance reduction."""
    nothing = [np.zeros(0)] * len(attackers)
    return _means(scenario, victim, attackers, episodes, seed, advance, 0, nothing)


def precise_means(
    scenario: Scenario,
    victim: Policy,
    attackers: Sequence[Attacker],
    margin: float,
    most: int,
    seed: np.random.SeedSequence,
    advance: Advance = lambda fraction: None,
) -> list[Estimate]:
    """Return the victim's mean ratio against each attacker, using a control variate.

    Enough episodes are played for a 95% interval of +/- `margin`, but no more than `most`. A pilot
    sample fits the control variate's coefficients and sets the number of episodes, and is then
    discarded. Neither choice depends on the episodes that count, so the means are unbiased.
    """
    if (pilot := min(_MOST_PILOT, most // 5)) < _FEWEST_PILOT:
        return plain_means(scenario, victim, attackers, most, seed, advance)
    cuts, pilot_seed = finest_cuts(scenario, pilot), np.random.SeedSequence(seed.generate_state(4))
    played = play_batches(
        scenario,
        victim,
        attackers,
        pilot,
        pilot_seed,
        lambda _, batch: batch,
        lambda fraction: advance(fraction / 5),
        cuts,
    )
    multiples, variances = zip(*(fitted(batches) for batches in played), strict=True)
    episodes = min(most, max(pilot, math.ceil(_SPARE * max(variances) * (1.96 / margin) ** 2)))
    foreseen = Estimate(episodes, 1.0, max(variances) * episodes)
    if Gains.in_ratio(scenario).widened(0, foreseen, 0.05) > margin:
        episodes = most  # The pilot has likely missed a rare event, and its variance is too low.
    return _means(
        scenario,
        victim,
        attackers,
        episodes,
        seed,
        lambda fraction: advance((1 + 4 * fraction) / 5),
        cuts,
        multiples,
    )


def fitted(batches: Sequence[Batch]) -> tuple[Floats, float]:
    """Return the control variate's coefficients, and the variance they leave in new episodes.

    The variance is estimated by four-fold cross-validation. If the control variate does not lower
    it, the coefficients are 0.
    """
    ratios = np.concatenate([batch.ratios for batch in batches])
    surprises = np.concatenate([batch.surprises for batch in batches])
    if not surprises.shape[1]:
        return np.zeros(0), float(ratios.var(ddof=1))
    folds = np.arange(len(ratios)) % 4
    left = ratios.copy()
    for fold in range(4):
        own = folds == fold
        left[own] -= surprises[own] @ fit_multiples(ratios[~own], surprises[~own])
    if left.var() >= ratios.var():
        return np.zeros(surprises.shape[1]), float(ratios.var(ddof=1))
    return fit_multiples(ratios, surprises), float(left.var(ddof=1))


def _means(
    scenario: Scenario,
    victim: Policy,
    attackers: Sequence[Attacker],
    episodes: int,
    seed: np.random.SeedSequence,
    advance: Advance,
    cuts: int,
    multiples: Sequence[Floats],
) -> list[Estimate]:
    def summary(place: int, batch: Batch) -> Estimate:
        return Estimate().including(
            batch.ratios - np.einsum("ij,j", batch.surprises, multiples[place]), batch.cuts
        )

    played = play_batches(scenario, victim, attackers, episodes, seed, summary, advance, cuts)
    empty = Estimate(gains=Gains.in_ratio(scenario))
    return [reduce(Estimate.merged, batches, empty) for batches in played]
