"""Draws a new future for `MarketEnv.fork`, and the present demands that one bidder cannot see.

Every later demand, leak and tie is a function of the episode's random key and of this round's
demands. So where demands are drawn, a new key is all that a fork needs for a future that is
independent of the true one and has the same distribution. In a replay the key picks the moment of
the log, so it is chosen to give another moment that looks like the present one.
"""

import numpy as np

from pseudomarket_env.arrays import Floats, Ints
from pseudomarket_env.market.batch import Market
from pseudomarket_env.market.demand import replayed_places
from pseudomarket_env.market.random_streams import episode_keys
from pseudomarket_env.market.state import NO_DEMAND
from pseudomarket_env.scenarios.rhythm import find_rhythms, rounds_per_day

NO_LEAK_YET = -1
_FEWEST = 5
"""So many moments are kept, even if fewer agree fully, so that forks differ from each other."""
_SAME_TIME = 1 / 48
"""Moments within this part of a day count as the same time of day."""


def new_future(market: Market, seat: int | None, rng: np.random.Generator) -> None:
    """Give a batch of one a new key. With a `seat`, a replay rests only on what that seat sees."""
    logged, moments = market.setup.logged, market.setup.moments
    if len(logged) < 2:
        market.keys[:] = episode_keys(rng, 1)
        return
    known = np.arange(market.seats) if seat is None else np.array([seat])
    if seat and market.leaked[0]:
        known = np.array([0, seat])
    now = market.clock()[0]
    mismatches = (logged[:, known] != market.demands[0, known]).sum(axis=1)
    # From a moment nearby, the fork would play much of the true future.
    ahead, near = (moments - now) % len(moments), min(market.scenario.rounds, len(moments) // 4)
    mismatches[np.minimum(ahead, len(moments) - ahead) <= near] = len(known) + 1
    alike = mismatches <= min(_nth_least(mismatches, 2 * _FEWEST), len(known))
    day = rounds_per_day(market.scenario) or _found_day(market)
    if day:
        apart = np.abs((moments - now + day / 2) % day - day / 2)
        alike &= apart <= max(_nth_least(apart[alike], _FEWEST), day * _SAME_TIME)
    while True:
        keys = episode_keys(rng, 2 * len(logged) // alike.sum())
        places = replayed_places(keys, market.rounds_played.repeat(len(keys)), len(logged))
        if alike[places].any():
            market.keys[:] = keys[alike[places]][0]
            return


def _nth_least(numbers: Ints | Floats, count: int) -> float:
    return float(np.sort(numbers)[:count][-1])


def _found_day(market: Market) -> float | None:
    """Return the period with which the bidders' demands repeat, or None if they do not."""
    rhythms = find_rhythms((market.setup.logged != NO_DEMAND).mean(axis=1), None)
    return rhythms[0].period if rhythms else None


def redraw_hidden(market: Market, seat: int, last_leak: Ints, rng: np.random.Generator) -> None:
    """Redraw this round's demands of all the seats but `seat`, given what has leaked to that seat.

    `market` is a batch of one, and is changed in place. `last_leak` holds the last round in which
    the victim's demand leaked, or `NO_LEAK_YET`, and then that demand.
    """
    # The first round of a new episode draws from each bidder's long-run distribution, even if her
    # demand is bursty, so it supplies the new demands.
    (fresh := market.copy()).reset(episode_keys(rng, 1))
    demands = fresh.demands[0]
    logged = market.setup.logged
    if len(logged):  # The others have the demands of the fork's moment.
        [place] = replayed_places(market.keys, market.rounds_played, len(logged))
        demands[:] = logged[place]
    if seat == 0:
        # The victim is not told whether her demand has leaked, so that is redrawn too.
        market.leaked[0], last_leak[0] = fresh.leaked[0], NO_LEAK_YET
    elif last_leak[0] != NO_LEAK_YET:
        # The victim still has the demand that leaked if every round since has repeated it.
        age = market.rounds_played[0] - last_leak[0]
        # In a replay, only a leak of this very round can overrule that moment.
        persistence = 0 if len(logged) else market.setup.persistence[0]
        if rng.random() < persistence**age:
            demands[0] = last_leak[1]
    demands[seat] = market.demands[0, seat]
    market.demands[0] = demands
