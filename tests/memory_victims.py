"""Small victims whose memory matters, and their exact worst cases.

Each remembers one whole number, which follows from the prices that her rival has paid. The rival
knows those too. So an induction with that number in its state gives the exact worst case over the
price grid, in a market of two bidders and one item. It shares no code with the product's solvers.
"""

import numpy as np

from pseudomarket_env import Bids, SeatView, ideal_plan, observation_names

RIVALS_BUDGET, UNTIL_FREE = map(observation_names.index, ("rivals_budget", "rounds_until_free"))


class Remembering:
    """Bids `price(memory, played)` for each demand. Prices here count steps of the grid."""

    first = 0

    def __init__(self, scenario, seat=0):
        self.scenario, self.view = scenario, SeatView(scenario, seat)
        self.step = scenario.price_step
        self.reserve, self.top = (
            round(each / self.step) for each in (scenario.reserve, scenario.max_price)
        )
        self.rivals_steps = round(scenario.rivals_budget(seat) / 10**6 / self.step)
        self.memory, self.was_open, self.rivals_had = self.first, False, 0

    def reset(self, starting):
        self.memory = np.where(starting, self.first, self.memory)
        self.was_open = self.was_open & ~starting

    def bid(self, observations, rng):
        rivals_have = np.rint(observations[:, RIVALS_BUDGET] * self.rivals_steps)
        booked = 1 + np.rint(observations[:, UNTIL_FREE] * self.scenario.max_duration)
        paid = np.rint((self.rivals_had - rivals_have) / booked).clip(0, self.top).astype(int)
        self.memory = np.where(self.was_open, self.after(self.memory, paid), self.memory)
        self.was_open, self.rivals_had = self.view.can_win(observations), rivals_have
        played = self.scenario.rounds - self.view.rounds_left(observations)
        prices, durations = self.offer(self.memory, played, self.view.durations(observations))
        return Bids(prices * self.step, durations)

    def offer(self, memory, played, duration):
        """A negative price is a pass. A bid that she cannot pay for is invalid, and so is one."""
        price = self.price(memory, played, duration)
        allowed = np.clip(price, self.reserve * (duration > 1), self.top)
        return allowed, np.where(price < 0, 0, duration)


class Follower(Remembering):
    """Bids one step over the last price that her rival paid, less a step for each round since."""

    first = 2

    def memories(self):
        return self.top + 1

    def after(self, memory, paid):
        return np.where(paid > 0, paid, np.maximum(memory - 1, 0))

    def price(self, memory, played, duration):
        return memory + 1


class Sulker(Remembering):
    """Bids about the reserve, and sits out two rounds after a loss at such a price."""

    def memories(self):
        return 3

    def after(self, memory, paid):
        return np.where(memory > 0, memory - 1, 2 * (paid >= self.reserve - 1))

    def price(self, memory, played, duration):
        return np.where(memory > 0, -1, self.reserve - 1 + 2 * (duration > 1))


class Estimator(Remembering):
    """Learns how often her rival takes the item, and bids the more the more often that is."""

    def memories(self):
        return self.scenario.rounds + 1

    def after(self, memory, paid):
        return np.minimum(memory + (paid > 0), self.scenario.rounds)

    def price(self, memory, played, duration):
        return 1 + (self.top * (memory + 1)) // (played + 2)


class Forgetful(Remembering):
    """Has `reset`, and bids the reserve whatever has happened."""

    def memories(self):
        return 1

    def after(self, memory, paid):
        return memory

    def price(self, memory, played, duration):
        return memory + self.reserve


def exact_worst_ratio(scenario, victim):
    """Backward induction. Values are by (her memory, her credits, the rival's credits)."""
    own = round(scenario.seats[0].budget / 10**6 / victim.step)
    memories, budgets = np.arange(victim.memories()), np.arange(own + 1)
    shape = (len(memories), own + 1, victim.rivals_steps + 1)
    later = [np.zeros(shape)] * scenario.max_duration  # From the next round on.
    moves = [
        (price, duration)
        for price in range(victim.top + 1)
        for duration in range(1, scenario.max_duration + 1)
        if duration == 1 or price >= victim.reserve
    ]
    for played in reversed(range(scenario.rounds)):
        unsold = [values[victim.after(memories, 0)] for values in later]
        bids = []
        for demand in scenario.seats[0].bidder.demand:
            prices, durations = victim.offer(memories, played, demand.duration)
            left = budgets - (prices * demand.duration)[:, None]
            chance = demand.probability * ((left >= 0) & (durations > 0)[:, None])
            after = unsold[demand.duration - 1][memories[:, None], left.clip(0)]
            bids.append((prices, chance, demand.value * demand.duration + after))
        least = unsold[0] + sum(chance[..., None] * (won - unsold[0]) for _, chance, won in bids)
        for price, duration in moves:
            if (cost := price * duration) < shape[2]:
                lost = later[duration - 1][victim.after(memories, price), :, : shape[2] - cost]
                value = lost + sum(
                    (chance * (prices > price)[:, None])[..., None] * (won[..., cost:] - lost)
                    for prices, chance, won in bids
                )
                least[..., cost:] = np.minimum(least[..., cost:], value)
        later = [least, *later[:-1]]
    return later[0][victim.first, -1, -1] / (ideal_plan(scenario).utility * scenario.rounds)
