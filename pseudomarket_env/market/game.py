"""A batch of markets with policies in some of the seats."""

from collections.abc import Callable, Mapping

import numpy as np

from pseudomarket_env.arrays import Flags, Ints, Observations
from pseudomarket_env.market.actions import checked_bids
from pseudomarket_env.market.batch import Market
from pseudomarket_env.market.blocking import blocking_bids
from pseudomarket_env.market.observations import observe
from pseudomarket_env.market.random_streams import episode_keys
from pseudomarket_env.market.request_table import RequestTable
from pseudomarket_env.market.threads import Kernel
from pseudomarket_env.policy import Policy
from pseudomarket_env.policy_profile import Profile, profile
from pseudomarket_env.scenarios.model import Scenario

Lineup = Mapping[range, Policy]
"""Maps each range of consecutive seats to the policy that plays them."""


class Game:
    """A batch of markets in which the policies of `lineup` bid for their seats.

    For any other seat, such as a learner's, the caller writes the bids into `prices` (in
    millionths) and `durations` before each `step`. Both arrays are by (market, seat).
    """

    groups = 1
    """Into how many groups the markets are cut for a user's policy without memory.

    It is called once for each group, so that no random draw of its own serves two of them.
    """

    def __init__(self, scenario: Scenario, size: int, lineup: Lineup) -> None:
        self.market = Market(scenario, size)
        self.prices = np.zeros_like(self.market.budgets)
        self.durations = np.zeros_like(self.market.budgets)
        self._lineup = {seats: profile(each).for_one_batch() for seats, each in lineup.items()}
        self._remembering = [
            (each, len(seats)) for seats, each in self._lineup.items() if each.has_memory
        ]
        self._histories: list[Callable[[Flags], None]] = []
        self._tables = {
            seats: _table(each, scenario, seats) for seats, each in self._lineup.items()
        }
        # Observations are built in one call, for the span of the seats that have no request table.
        observing = [seats for seats, table in self._tables.items() if table is None]
        starts, stops = [seats.start for seats in observing], [seats.stop for seats in observing]
        self._span = range(min(starts, default=0), max(stops, default=0))
        self.seed(None)

    def seed(self, seed: int | np.random.SeedSequence | None) -> None:
        """Seed the episodes to come, and give each policy a random stream of its own.

        The first policy's stream does not depend on how many policies follow, so a victim makes the
        same random draws against any rivals. `spare_rng` is for whoever plays the other seats.
        """
        keys = np.random.default_rng(seed).integers(2**63, size=2 + len(self._lineup))
        self._episodes, self.spare_rng, *self._policy_rngs = map(np.random.default_rng, keys)

    def reset(self, markets: Ints | None = None) -> None:
        """Start the next episodes in `markets`, by default in all."""
        count = self.market.size if markets is None else len(markets)
        self.market.reset(episode_keys(self._episodes, count), markets)
        self.forget(markets)

    def tell_of_starts(self, reset: Callable[[Flags], None]) -> None:
        """Register `reset` to be called whenever episodes begin, with a flag for each market."""
        self._histories.append(reset)

    def forget(self, markets: Ints | None) -> None:
        """Tell the policies with memory that episodes begin in `markets`, or in all."""
        if self._remembering or self._histories:
            starting = np.zeros(self.market.size, dtype=np.bool_)
            starting[slice(None) if markets is None else markets] = True
            for policy, seats in self._remembering:
                policy.reset(starting.repeat(seats), self.spare_rng)
            for reset in self._histories:
                reset(starting)

    def take_over(self, other: "Game") -> None:
        """Continue the episodes of `other`, a game of the same scenario with other policies.

        This game's policies did not see the earlier rounds, so their memory starts empty.
        """
        self.seed(int(other.spare_rng.integers(2**63)))
        self._episodes = other._episodes
        self.market.take_over(other.market)
        self.forget(None)

    def blocking_bids(self) -> Ints:
        """Count the rivals' blocking bids in the last round, by market."""
        market = self.market
        least = market.setup.terms.reserve * market.mechanism.reads_prices
        return blocking_bids(least, self.prices, self.durations, market.invalid)

    def step(self) -> None:
        """Collect the lineup's bids and play a round."""
        self._step_with()

    def _step_with(self, *bidding: Kernel) -> None:
        """Do as `step` does, with the kernels in `bidding` writing the bids of further seats."""
        market, first, bids = self.market, self._span.start, (self.prices, self.durations)
        observations = (
            observe(market, self._span) if self._span else np.empty((0, 0, 0), np.float32)
        )
        for (seats, policy), rng in zip(self._lineup.items(), self._policy_rngs, strict=True):
            if table := self._tables[seats]:
                bidding += (table.bidding(market, seats, rng, *bids),)
                continue
            seen = observations[:, seats.start - first : seats.stop - first]
            prices, durations = self.ask(policy, seen.reshape(-1, seen.shape[2]), rng, seats)
            self.prices[:, seats.start : seats.stop] = prices.reshape(seen.shape[:2])
            self.durations[:, seats.start : seats.stop] = durations.reshape(seen.shape[:2])
        market.step(*bids, *bidding)

    def ask(
        self,
        policy: Profile,
        observations: Observations,
        rng: np.random.Generator,
        seats: range = range(0),
    ) -> tuple[Ints, Ints]:
        """Return the policy's validated bids, with prices in millionths.

        If the policy fails, the error is raised again with the round, and with the agent if `seats`
        is a single rival.
        """
        market = self.market
        try:
            width = len(observations) // market.size
            clock = market.clock().repeat(width) if policy.reads_clock else None
            with policy.seeded(rng):
                if self.groups == 1 or policy.has_memory or not policy.users_code:
                    bids = policy.call(observations, rng, clock)
                    return checked_bids(market.scenario, bids, len(observations))
                parts = []
                for group in np.array_split(np.arange(market.size), self.groups):
                    rows = slice(group[0] * width, (group[-1] + 1) * width)
                    bids = policy.call(
                        observations[rows], rng, clock if clock is None else clock[rows]
                    )
                    parts.append(checked_bids(market.scenario, bids, len(group) * width))
            prices, durations = np.concatenate(parts, axis=1)
            return prices, durations
        except Exception as error:
            first, last = market.rounds_played.min() + 1, market.rounds_played.max() + 1
            when = f"round {first}" if first == last else f"one of the rounds {first} to {last}"
            rival = (
                f" as {market.scenario.agents[seats[0]]}" if len(seats) == 1 and seats[0] else ""
            )
            policy.fail(error, f"in {when} of {market.scenario.rounds}{rival}")


def _table(policy: Profile, scenario: Scenario, seats: range) -> RequestTable | None:
    """Return the policy's `RequestTable`, if it is a built-in policy that offers one."""
    offer = getattr(policy.built_in, "table", None)
    return offer(scenario, seats.start) if offer else None
