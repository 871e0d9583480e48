"""Best replies in a tiny game, by trying every bid of every bidder in every round.

Each round is played by the literal referee, booked rounds and every order of tied bidders included,
and an observation is written out here from the manual. So this shares nothing with the inductions
but the list of actions.
"""

import copy
from collections import defaultdict
from functools import cache, partial
from itertools import permutations, product

import numpy as np

from pseudomarket_env import parallel_env
from tests.referee import Referee, credits


def listed_bids(scenario):
    env = parallel_env(scenario)
    bids = [env.decode_action(action) for action in range(env.action_space("bidder_0").n)]
    return [(credits(price), duration) for price, duration in bids]


def kinds_of(bidder):
    """(value, duration, probability), with no demand last."""
    kinds = [(d.value, d.duration, d.probability) for d in bidder.demand]
    return [*kinds, (0, 0, 1 - sum(kind[2] for kind in kinds))]


def moved(start, round_, budgets, calendars):
    referee = copy.copy(start)
    referee.round, referee.budgets = round_, list(budgets)
    referee.calendars = [dict(calendar) for calendar in calendars]
    return referee


def state_of(referee):
    ahead = (tuple(d for d in each.items() if d[0] >= referee.round) for each in referee.calendars)
    return referee.round, tuple(referee.budgets), tuple(sorted(ahead))


def observation(scenario, start, referee, seat, demand, leaked=None):
    def scaled(seat, demand):
        return demand[0] / scenario.seats[seat].bidder.top_value, demand[1] / scenario.max_duration

    waits = [len(calendar) for calendar in referee.calendars]
    held = sum(holder == seat for calendar in referee.calendars for holder in calendar.values())
    now, first = (sum(each.budgets) - each.budgets[seat] for each in (referee, start))
    fields = [
        *scaled(seat, demand),
        referee.budgets[seat] / start.budgets[seat],
        scenario.seats[seat].share,
        held / scenario.max_duration,
        waits.count(0) / scenario.items,
        min(waits) / scenario.max_duration,
        (scenario.rounds - referee.round + 1) / scenario.rounds,
        now / first,
        *((1, *scaled(0, leaked)) if leaked else (0, 0, 0)),
    ]
    return [*map(float, fields)]


def own_and_best_utility(scenario, policies, seat):
    """Of one of two bidders: with her own policy, and with her best reply to the other's."""
    bids, start = listed_bids(scenario), Referee(scenario)
    orders = [(0, 1), (1, 0)] if scenario.ties == "random" else [(0, 1)]

    @cache
    def outcomes(state, own_bid, others_bid):
        """Her chance of winning, and both of her values afterwards."""
        both = [own_bid, others_bid][:: 1 - 2 * seat]
        found = []
        for tie_break in orders:
            winners, *_ = (after := moved(start, *state)).play(both, [(0, 0)] * 2, tie_break)
            found.append([seat in winners, *values(state_of(after))])
        return np.mean(found, axis=0)

    @cache
    def values(state):
        if state[0] > scenario.rounds:
            return 0.0, 0.0
        now, own, by_observation = moved(start, *state), 0.0, defaultdict(float)
        table = np.array([[outcomes(state, bid, other) for other in bids] for bid in bids])
        for *kinds, leaks in product(*(kinds_of(s.bidder) for s in scenario.seats), (False, True)):
            chance = kinds[0][2] * kinds[1][2] * (scenario.leak if leaks else 1 - scenario.leak)
            seen = [
                observation(scenario, start, now, 0, kinds[0]),
                observation(scenario, start, now, 1, kinds[1], leaks and kinds[0]),
            ]
            mixes = [
                p.probabilities(np.float32([s]))[0] for p, s in zip(policies, seen, strict=True)
            ]
            wins, usual, best = (mixes[1 - seat] @ table).T
            value, length, _ = kinds[seat]
            gains = wins * [value * length * (duration >= length) for _, duration in bids]
            own += chance * mixes[seat] @ (gains + usual)
            by_observation[tuple(seen[seat])] += chance * (gains + best)
        return own, sum(by_bid.max() for by_bid in by_observation.values())

    return values(state_of(start))


def least_utility(scenario, policy, ties="lost"):
    """Against all her rivals together. Under bursts, they are told her last demand.

    Her `ties` are "lost", "won", or "tossed" between the two.
    """
    bids, start, seats = listed_bids(scenario), Referee(scenario), len(scenario.seats)
    kinds, referee_at = kinds_of(scenario.seats[0].bidder), partial(moved, start)
    fresh = np.array([kind[2] for kind in kinds])
    persistence = scenario.seats[0].bidder.persistence
    own_places = {"lost": [0], "won": [seats], "tossed": [0, seats]}[ties]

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
        orders = permutations(range(1, seats)) if tied else [range(1, seats)]
        for own, others in product(own_places, orders):
            after = referee_at(*state)
            winners, *_ = after.play(everyones, [(0, 0)] * seats, [own, *others])
            yield 0 in winners, state_of(after)

    @cache
    def by_kind_and_reply(state):
        now = referee_at(*state)
        seen = [observation(scenario, start, now, 0, kind) for kind in kinds]
        mixes = policy.probabilities(np.float32(seen))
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

    return least(state_of(start), fresh)


def least_utility_untold(scenario, policy):
    """Against one rival who is told nothing: he sees each round's outcome, and what leaks."""
    bids, start = listed_bids(scenario), Referee(scenario)
    kinds, persistence = kinds_of(scenario.bidders[0]), scenario.bidders[0].persistence
    fresh, sure = np.array([kind[2] for kind in kinds]), np.eye(len(kinds))

    @cache
    def outcomes(state, reply):
        """Her gain by kind of demand, and for each outcome its chance by kind."""
        seen = [observation(scenario, start, moved(start, *state), 0, kind) for kind in kinds]
        gains, found = np.zeros(len(kinds)), defaultdict(float)
        for bid, chances in zip(bids, policy.probabilities(np.float32(seen)).T, strict=True):
            winners, *_ = (after := moved(start, *state)).play([bid, reply], [(0, 0)] * 2, (0, 1))
            worths = [value * length * (bid[1] >= length) for value, length, _ in kinds]
            gains += chances * worths * (0 in winners)
            found[state_of(after), 0 in winners] += chances
        return gains, found

    def against(state, belief, reply):
        gains, found = outcomes(state, reply)
        total = belief @ gains
        for (after, _), chances in found.items():
            if chance := belief @ chances:
                following = persistence * belief * chances / chance + (1 - persistence) * fresh
                total += chance * value(after, tuple(following.round(14)))
        return total

    @cache
    def value(state, belief):
        if state[0] > scenario.rounds:
            return 0.0
        leaks = [(scenario.leak * chance, sure[kind]) for kind, chance in enumerate(belief)]
        return sum(
            chance * min(against(state, view, reply) for reply in bids)
            for chance, view in [(1 - scenario.leak, np.array(belief)), *leaks]
            if chance
        )

    return value(state_of(start), tuple(fresh))
