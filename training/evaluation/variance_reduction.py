"""A control variate for the victim's demands, which cause most of the noise in her utility.

A demand's *surprise* is its feature vector minus that vector's mean given the previous demand. The
surprise has mean 0 whatever was known or bid before the demand was revealed. So subtracting a
multiple of it from the victim's utility leaves the expectation unchanged, provided that the
multiple was fixed beforehand.
"""

import math

import numpy as np

from pseudomarket_env.arrays import Floats, Ints
from pseudomarket_env.envs.attack_memory import demand_fields
from pseudomarket_env.market.blocking import open_items
from pseudomarket_env.market.compiling import compiled
from pseudomarket_env.market.game import Game
from pseudomarket_env.market.state import Setup, State
from pseudomarket_env.scenarios.model import Scenario

_EPISODES_PER_COLUMN, _MOST_CUTS = 10, 8


def demand_features(scenario: Scenario, most_leverage: float = math.inf) -> Floats:
    """Return a row of features for "no demand", and one for each of the victim's demands.

    The columns are whitened: under the demand's distribution they are uncorrelated, with mean 0 and
    variance 1. A rare demand that is unlike the others then has a squared norm, or leverage, of
    about 1 over its probability. If that exceeds `most_leverage`, the demand gets the features of
    the likeliest row, because a regression that never met it would extrapolate wildly.
    """
    chances = np.array([0, *(d.probability for d in scenario.seats[0].bidder.demand)])
    chances[0] = 1 - chances.sum()
    value, duration, request, stake = demand_fields(scenario).T
    wanted = [value * duration, duration, duration > 0]
    features = np.stack([*wanted, stake, request * duration, request], axis=1)
    while True:
        whitened = _whitened(features, chances)
        outlying = (whitened**2).sum(axis=1) > most_leverage
        if not (outlying & (features != features[chances.argmax()]).any(axis=1)).any():
            return whitened
        features[outlying] = features[chances.argmax()]


def _whitened(features: Floats, chances: Floats) -> Floats:
    features = features - chances @ features
    variances, axes = np.linalg.eigh(features.T @ (features * chances[:, None]))
    varying = variances > 1e-9
    whitened: Floats = features @ axes[:, varying] / np.sqrt(variances[varying])
    return whitened


class ControlVariate:
    """Sums the surprises over each market's episode, separately for each kind of situation.

    What a demand is worth to the victim depends on whether it is blocked or has leaked, and on the
    time and the credits that she has left. Time and credits are each divided into `cuts` bins. The
    code calls such a situation a moment. Moment 0 holds the rounds in which no item was left for
    her.
    """

    def __init__(self, game: Game, cuts: int) -> None:
        self._game, self._cuts, market = game, cuts, game.market
        persistence = market.scenario.seats[0].bidder.persistence
        draws = 1 + (market.scenario.rounds - 1) * (1 - persistence)
        self._features = demand_features(market.scenario, cuts**2 * draws)
        moments = 1 + cuts**2 * (2 if market.scenario.leak else 1)
        self._sums = np.zeros((market.size, moments, self._features.shape[1]))
        # For each market: the previous demand (-1 at the start), the present one, and its moment.
        self._noted = np.full((market.size, 3), -1)

    def before_round(self) -> None:
        market = self._game.market
        self._open_items = open_items(market.setup.terms.items, market.held)
        _note(market.setup, market.state, self._cuts, self._noted)

    def after_round(self) -> None:
        blocking, persistence = self._game.blocking_bids(), self._game.market.setup.persistence[0]
        seen = (self._noted, self._open_items, blocking)
        _add(persistence, self._features, self._cuts, *seen, self._sums)

    def sums(self) -> Floats:
        """Return the sums, shaped (markets, moments x features). Each column has mean 0."""
        return self._sums.reshape(len(self._sums), -1)


@compiled
def _note(setup: Setup, state: State, cuts: int, noted: Ints) -> None:
    """Before a round, update each market's (previous demand, demand, moment) in `noted`."""
    budgets, played = state.budgets, state.rounds_played
    per_round, per_credit = 1 / setup.terms.rounds, 1 / max(setup.endowments[0], 1)
    for market in range(len(noted)):
        time, money = 1 - played[market] * per_round, budgets[market, 0] * per_credit
        moment = min(int(time * cuts), cuts - 1) * cuts + min(int(money * cuts), cuts - 1)
        noted[market, 0], noted[market, 1] = noted[market, 1], state.demands[market, 0]
        noted[market, 2] = 1 + moment + cuts * cuts * state.leaked[market]


@compiled
def _add(
    persistence: float,
    features: Floats,
    cuts: int,
    noted: Ints,
    open_items: Ints,
    blocking_bids: Ints,
    sums: Floats,
) -> None:
    """Add each market's surprise to `sums`, which is by (market, moment, feature)."""
    for market in range(len(noted)):
        last, demand, moment = noted[market, 0], noted[market, 1], noted[market, 2]
        # The rivals' bids may depend on a leaked demand, so binning by them would bias the sums.
        leaked = moment > cuts * cuts
        moment *= open_items[market] > (0 if leaked else blocking_bids[market])
        repeat = persistence * (last >= 0)
        for column in range(features.shape[1]):
            sums[market, moment, column] += (
                features[demand, column] - repeat * features[last, column]
            )


def finest_cuts(scenario: Scenario, episodes: int) -> int:
    """Return the most bins per axis whose coefficients can be fitted on `episodes` episodes.

    0 means no control variate, as in a replay, where the mean of the next demand is unknown.
    """
    columns = demand_features(scenario).shape[1] * (2 if scenario.leak else 1)
    if scenario.replay or not columns:
        return 0
    return min(math.isqrt(episodes // (_EPISODES_PER_COLUMN * columns)), _MOST_CUTS)


def fit_multiples(ratios: Floats, sums: Floats) -> Floats:
    """Fit the coefficients by ridge regression. To avoid bias, use them only on other episodes."""
    squares = sums.T @ sums
    ridge = 1e-3 * np.trace(squares) / len(squares) + 1e-9
    multiples = np.linalg.solve(
        squares + ridge * np.eye(len(squares)), sums.T @ (ratios - ratios.mean())
    )
    return multiples.astype(np.float64)
