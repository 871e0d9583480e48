"""One round of a batch of markets: who wins the free items, who pays, and who gains.

The scenario's mechanism says which bids are valid, ranks them and sets the charges. With the
default one this is Algorithm 1 of the paper, with the several items of its section 7. Arrays are
shaped (markets, bidders), and money is in millionths of a credit.
"""

import numpy as np

from pseudomarket_env.arrays import Ints
from pseudomarket_env.market.compiling import per_mechanism
from pseudomarket_env.market.random_streams import TIE, random_bits
from pseudomarket_env.market.ranking import move_best_first
from pseudomarket_env.market.rules import allows, charge_of, priority_of, standing
from pseudomarket_env.market.state import Setup, State
from pseudomarket_env.mechanisms.interface import Outcome


@per_mechanism
def settle_round(
    setup: Setup, state: State, prices: Ints, durations: Ints, first: int, last: int
) -> None:
    """Play the auction of one round in the markets from `first` up to `last`, updating `state`.

    `prices` and `durations` hold the bids, by (market, seat). The next round's demands are not
    drawn here.
    """
    keys, rounds_played, demands = state.keys, state.rounds_played, state.demands
    budgets, held, terms, seats = state.budgets, state.held, setup.terms, setup.seats
    won, paid, invalid, utility = state.won, state.paid, state.invalid, state.utility
    bidders, values, needed = budgets.shape[1], setup.values, setup.durations
    # A row for each valid bid: (priority, tie-break, seat).
    bids = np.empty((bidders, 3), dtype=np.int64)
    for market in range(first, last):
        free, count, round_ = terms.items, 0, rounds_played[market]
        # Collect the valid bids, count the free items, and let each booking run down by a round.
        for seat in range(bidders):
            price, duration = prices[market, seat], durations[market, seat]
            bidder = standing(terms, seats[seat], round_, budgets[market, seat])
            valid = (
                duration > 0 and held[market, seat] == 0 and allows(terms, bidder, price, duration)
            )
            won[market, seat], paid[market, seat] = False, 0
            invalid[market, seat] = duration > 0 and not valid
            utility[market, seat] = 0.0
            if valid:
                tie_break = random_bits(keys[market], TIE, round_, seat)
                bids[count, 0] = priority_of(terms, bidder, price, duration)
                # Random bits are never negative, so -1 loses every tie.
                bids[count, 1] = -1 if setup.first_loses_ties and seat == 0 else tie_break
                bids[count, 2] = seat
                count += 1
            if held[market, seat] > 0:
                free -= 1
                held[market, seat] -= 1

        # While every item is held there is no auction, and nobody is charged.
        count *= free > 0
        if free < count:
            move_best_first(bids, count, free)
        # The first `free` rows of `bids` now are the winners.
        highest_losing, lowest_winning = 0, terms.max_price
        for rank in range(count):
            price = prices[market, bids[rank, 2]]
            if rank < free:
                lowest_winning = min(lowest_winning, price)
            else:
                highest_losing = max(highest_losing, price)

        for rank in range(count):
            seat, outcome = bids[rank, 2], Outcome(rank < free, highest_losing, lowest_winning)
            price, duration = prices[market, seat], durations[market, seat]
            bidder = standing(terms, seats[seat], round_, budgets[market, seat])
            charge = charge_of(terms, bidder, price, duration, outcome)
            # A charge can exceed the account only if the terms are lenient. See `Terms.lenient`.
            paid[market, seat] = min(charge, bidder.account)
            budgets[market, seat] -= paid[market, seat]
            if outcome.won:
                demand = demands[market, seat]
                won[market, seat], held[market, seat] = True, duration - 1
                # A booking that covers the demand gains its whole utility at once.
                if duration >= needed[demand]:
                    utility[market, seat] = values[demand] * needed[demand]
        rounds_played[market] += 1
