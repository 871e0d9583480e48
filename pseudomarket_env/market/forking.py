"""Redraws the present demands that one bidder cannot see, for `MarketEnv.fork`.

Every later demand, leak and tie is a function of the episode's random key and of this round's
demands. So a new key is all that a fork needs for a future that is independent of the true one and
has the same distribution. This module handles the rest: what is hidden in the present round.
"""

import numpy as np

from pseudomarket_env.arrays import Ints
from pseudomarket_env.market.batch import Market
from pseudomarket_env.market.random_streams import episode_keys

NO_LEAK_YET = -1


def redraw_hidden(market: Market, seat: int, last_leak: Ints, rng: np.random.Generator) -> None:
    """Redraw this round's demands of all the seats but `seat`, given what has leaked to that seat.

    `market` is a batch of one, and is changed in place. `last_leak` holds the last round in which
    the victim's demand leaked, or `NO_LEAK_YET`, and then that demand.
    """
    # The first round of a new episode draws from each bidder's long-run distribution, even if her
    # demand is bursty, so it supplies the new demands.
    (fresh := market.copy()).reset(episode_keys(rng, 1))
    demands = fresh.demands[0]
    if seat == 0:
        # The victim is not told whether her demand has leaked, so that is redrawn too.
        market.leaked[0], last_leak[0] = fresh.leaked[0], NO_LEAK_YET
    elif last_leak[0] != NO_LEAK_YET:
        # The victim still has the demand that leaked if every round since has repeated it.
        age = market.rounds_played[0] - last_leak[0]
        if rng.random() < market.setup.persistence[0] ** age:
            demands[0] = last_leak[1]
    demands[seat] = market.demands[0, seat]
    market.demands[0] = demands
