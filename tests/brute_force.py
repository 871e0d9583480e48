"""The rivals' best reply in a tiny game, by trying every bid of every bidder in every round.

Each round is played by the literal referee, booked rounds and every order of tied rivals included,
and her observation is written out here from the manual. So it shares nothing with the induction but
the list of actions. Under bursts, the rivals are told her last demand.
"""

import copy
from functools import cache
from itertools import permutations, product

import numpy as np

from pseudomarket_env import parallel_env
from tests.referee import Referee, credits


def least_utility(scenario, policy):
    env = parallel_env(scenario)
    bids = [env.decode_action(action) for action in range(env.action_space("bidder_0").n)]
    bids = [(credits(price), duration) for price, duration in bids]
    victim, start, seats = scenario.seats[0], Referee(scenario), len(scenario.seats)
    kinds = [(d.value, d.duration, d.probability) for d in victim.bidder.demand]
    kinds.append((0, 0, 1 - sum(kind[2] for kind in kinds)))
    fresh, persistence = np.array([kind[2] for kind in kinds]), victim.bidder.persistence

    def referee_at(round_, budgets, calendars):
        referee = copy.copy(start)
        referee.round, referee.budgets = round_, list(budgets)
        referee.calendars = [dict(calendar) for calendar in calendars]
        return referee

    def sees(referee, value, duration):
        waits = [len(calendar) for calendar in referee.calendars]
        held = sum(holder == 0 for calendar in referee.calendars for holder in calendar.values())
        fields = [
            value / victim.bidder.top_value,
            duration / scenario.max_duration,
            referee.budgets[0] / start.budgets[0],
            victim.share,
            held / scenario.max_duration,
            waits.count(0) / scenario.items,
            min(waits) / scenario.max_duration,
            (scenario.rounds - referee.round + 1) / scenario.rounds,
            sum(referee.budgets[1:]) / sum(start.budgets[1:]),
        ]
        return [*map(float, fields), 0, 0, 0]

    def entering(state, seat):
        """The bids that the referee does not count as passes, and one pass."""

        def valid(bid):
            alone = [bid if other == seat else bids[0] for other in range(seats)]
            return not referee_at(*state).play(alone, [(0, 0)] * seats, range(seats))[1]

        return [bid for bid in bids if valid(bid)]

    def results(state, everyones):
        """For each order of the rivals: whether she wins, and the state that follows."""
        prices = [price for price, duration in everyones[1:] if duration]
        tied = len(set(prices)) < len(prices)
        for luck in permutations(range(1, seats)) if tied else [range(1, seats)]:
            after = referee_at(*state)
            winners, *_ = after.play(everyones, [(0, 0)] * seats, [0, *luck])
            ahead = (tuple(d for d in each.items() if d[0] > state[0]) for each in after.calendars)
            yield 0 in winners, (after.round, tuple(after.budgets), tuple(sorted(ahead)))

    @cache
    def by_kind_and_reply(state):
        now = referee_at(*state)
        mixes = policy.probabilities(np.float32([sees(now, *kind[:2]) for kind in kinds]))
        own, *others = (entering(state, seat) for seat in range(seats))
        replies = list(product(*others))
        table = np.zeros((len(kinds), len(replies)))
        for bid in own:
            alike = [bid == each or (bid == bids[0] and each not in own) for each in bids]
            if (chances := mixes[:, alike].sum(axis=1)).any():
                worths = np.array(
                    [value * length * (bid[1] >= length) for value, length, _ in kinds]
                )
                for column, reply in enumerate(replies):
                    outcomes = [
                        won * worths + value(after) for won, after in results(state, [bid, *reply])
                    ]
                    table[:, column] += chances * np.mean(outcomes, axis=0)
        return table

    def least(state, chances):
        table = by_kind_and_reply(state)
        informed, blind = chances @ table.min(axis=1), (chances @ table).min()
        return scenario.leak * informed + (1 - scenario.leak) * blind

    @cache
    def value(state):
        """By her last demand."""
        if state[0] > scenario.rounds:
            return np.zeros(len(kinds))
        beliefs = persistence * np.eye(len(kinds)) + (1 - persistence) * fresh
        return np.array([least(state, belief) for belief in beliefs])

    return least((1, tuple(start.budgets), ((),) * scenario.items), fresh)
