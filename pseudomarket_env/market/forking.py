"""Draws anew what is still unknown in one market: its future, and what a bidder cannot see.

Every later demand, leak and tie is a function of the episode's key and of this round's demands. So
a new key gives a future that is independent of the true one, and has its distribution.
"""

import numpy as np

from pseudomarket_env.arrays import Ints
from pseudomarket_env.market.batch import Market
from pseudomarket_env.market.random_streams import episode_keys

NO_LEAK_YET = -1


def redraw_hidden(market: Market, seat: int, last_leak: Ints, rng: np.random.Generator) -> None:
    """Draw this round's demands of all but `seat`, given only those that she has been shown.

    `last_leak` holds the last round in which the victim's demand leaked, and that demand.
    """
    # A first round has each bidder's long-run distribution, also where her demand is bursty.
    (fresh := market.copy()).reset(episode_keys(rng, 1))
    demands = fresh.demands[0]
    if seat == 0:
        # The victim is not told whether her demand has leaked.
        market.leaked[0], last_leak[0] = fresh.leaked[0], NO_LEAK_YET
    elif last_leak[0] != NO_LEAK_YET:
        # The demand that leaked is still hers if every round since has repeated it.
        age = market.rounds_played[0] - last_leak[0]
        if rng.random() < market.setup.persistence[0] ** age:
            demands[0] = last_leak[1]
    demands[seat] = market.demands[0, seat]
    market.demands[0] = demands
