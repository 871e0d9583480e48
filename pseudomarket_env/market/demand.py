"""Draws every bidder's demand for a round, and whether the victim's demand leaks to her rivals."""

import numpy as np

from pseudomarket_env.arrays import Ints, Keys
from pseudomarket_env.market.compiling import compiled
from pseudomarket_env.market.random_streams import (
    DEMAND,
    LEAK,
    REPEAT,
    WINDOW,
    random_bits,
    uniform,
)
from pseudomarket_env.market.state import NO_DEMAND, Setup, State


@compiled
def _place(key: np.uint64, round_: int, period: int) -> int:
    """Return which of a period's rounds an episode replays in that round.

    An episode is a window of the period that starts at a random round. It wraps around the end, so
    that every logged round is equally likely.
    """
    return (random_bits(key, WINDOW, 0, 0) + round_) % period


@compiled
def replayed_places(keys: Keys, rounds_played: Ints, period: int) -> Ints:
    """Return, by market, which of the period's rounds is replayed in the coming round."""
    places = np.empty(len(keys), np.int64)
    for market in range(len(keys)):
        places[market] = _place(keys[market], rounds_played[market], period)
    return places


@compiled
def draw_demands(setup: Setup, state: State, first: int, last: int) -> None:
    """Fill `state.demands` and `state.leaked` for the coming round. A finished market gets none."""
    keys, rounds_played = state.keys, state.rounds_played
    leaked, demands = state.leaked, state.demands
    rounds, leak, spans = setup.terms.rounds, setup.leak, setup.spans
    cumulative, persistence, logged = setup.cumulative, setup.persistence, setup.logged
    for market in range(first, last):
        key, round_ = keys[market], rounds_played[market]
        playing = round_ < rounds
        leaked[market] = playing and leak > 0 and uniform(key, LEAK, round_, 0) < leak
        if playing and len(logged):
            moment = _place(key, round_, len(logged))
            for seat in range(len(spans)):
                demands[market, seat] = logged[moment, seat]
            continue
        for seat in range(len(spans)):
            row, end = spans[seat, 0], spans[seat, 1]
            if row == end or not playing:
                demands[market, seat] = NO_DEMAND
                continue
            # With bursty demand, the last round's demand stays in place with this probability.
            repeat = persistence[seat]
            if repeat > 0 and round_ > 0 and uniform(key, REPEAT, round_, seat) < repeat:
                continue
            # Find the first row whose cumulative probability exceeds the draw, by a binary search
            # that has no unpredictable branch. A draw beyond the last row gives row 0, "no demand".
            draw = uniform(key, DEMAND, round_, seat)
            size = end - row
            while size > 1:
                half = size // 2
                row += half * (cumulative[row + half - 1] <= draw)
                size -= half
            demands[market, seat] = row * (draw < cumulative[row])
