"""The rivals' best reply in a tiny one-item game, by trying every bid of both sides in every round.

Each round is played by the literal referee, booked rounds included, and her observation is written
out here from the manual. So it shares nothing with the induction but the list of actions.
"""

import copy
from functools import cache

import numpy as np

from pseudomarket_env import parallel_env
from tests.referee import Referee, credits


def least_utility(scenario, policy):
    env = parallel_env(scenario)
    bids = [env.decode_action(action) for action in range(env.action_space("bidder_0").n)]
    bids = [(credits(price), duration) for price, duration in bids]
    victim, start = scenario.seats[0], Referee(scenario)
    kinds = [(d.value, d.duration, d.probability) for d in victim.bidder.demand]
    kinds.append((0, 0, 1 - sum(kind[2] for kind in kinds)))
    chances = np.array([kind[2] for kind in kinds])

    def sees(referee, value, duration):
        ahead = [
            holder for round_, holder in referee.calendars[0].items() if round_ >= referee.round
        ]
        fields = [
            value / victim.bidder.top_value,
            duration / scenario.max_duration,
            referee.budgets[0] / start.budgets[0],
            victim.share,
            ahead.count(0) / scenario.max_duration,
            not ahead,
            len(ahead) / scenario.max_duration,
            (scenario.rounds - referee.round + 1) / scenario.rounds,
            referee.budgets[1] / start.budgets[1],
        ]
        return np.array([[*map(float, fields), 0, 0, 0]], dtype=np.float32)

    @cache
    def value(round_, budgets, calendar):
        if round_ > scenario.rounds:
            return 0.0
        now = copy.copy(start)
        now.round, now.budgets, now.calendars = round_, list(budgets), [dict(calendar)]
        table = np.zeros((len(kinds), len(bids)))
        for kind, (worth, duration, _) in enumerate(kinds):
            mix = policy.probabilities(sees(now, worth, duration))[0]
            for victim_action in np.flatnonzero(mix):
                for rival_action, bid in enumerate(bids):
                    after = copy.copy(now)
                    after.budgets, after.calendars = list(budgets), [dict(calendar)]
                    *_, gains = after.play(
                        [bids[victim_action], bid], [(worth, duration), (0, 0)], [0, 1]
                    )
                    ahead = tuple(day for day in after.calendars[0].items() if day[0] > round_)
                    rest = value(after.round, tuple(after.budgets), ahead)
                    table[kind, rival_action] += mix[victim_action] * (gains[0] + rest)
        informed, blind = chances @ table.min(axis=1), (chances @ table).min()
        return scenario.leak * informed + (1 - scenario.leak) * blind

    return value(1, tuple(start.budgets), ())
