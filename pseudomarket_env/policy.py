"""The protocol that scripted, solved and learned policies share."""

from typing import NamedTuple, Protocol

import numpy as np

from pseudomarket_env.arrays import Floats, Ints, Observations


class Bids(NamedTuple):
    """A batch of bids, one for each observation, as a policy's `bid` returns them.

    Before a bid is played, its price is clipped to [0, `max_price`] and rounded to a millionth of a
    credit, and its duration is clipped to [0, `max_duration`] and rounded to whole rounds.

    Attributes:
        prices: The price offered for each round of the booking, in credits, shaped (batch,).
        durations: The number of rounds to book, shaped (batch,). A duration of 0 is a pass.

    Example:
        Bid 2 credits a round for 3 rounds in the first market, and pass in the second.

        >>> import numpy as np
        >>> from pseudomarket_env import Bids
        >>> bids = Bids(prices=np.array([2.0, 0.0]), durations=np.array([3, 0]))
        >>> (bids.prices * bids.durations).tolist()
        [6.0, 0.0]
    """

    prices: Floats
    durations: Ints


class Policy(Protocol):
    """The protocol for a policy: any object whose `bid` turns a batch of observations into bids.

    A policy need not inherit from this class. Two more methods are optional:

    - `reset(starting)` declares that the policy has memory. It is called before the first `bid` and
      whenever episodes begin, with a boolean for each row that says whether that row's episode is
      starting. `bid` is then called once a round, with the rows in the same order. Each batch of
      markets plays its own deep copy of such a policy.
    - `probabilities(observations)` returns the probability of each of a seat's discrete actions,
      shaped (batch, actions). The exact solvers need it to compute a worst case.

    If `bid` has a parameter `clock`, it is given each row's time as whole numbers: the coming
    round's number in the log if that is replayed, and otherwise in the episode.

    docs/guides/policies.md shows how to write a policy and have it evaluated.

    Example:
        >>> import numpy as np
        >>> from pseudomarket_env import Bids, SeatView, parallel_env
        >>> class BidTheReserve:
        ...     def __init__(self, scenario, seat):
        ...         self.view, self.price = SeatView(scenario, seat), scenario.reserve
        ...
        ...     def bid(self, observations, rng):
        ...         durations = self.view.durations(observations)  # 0, a pass, without a demand
        ...         return Bids(np.full(len(durations), self.price), durations)
        >>> env = parallel_env("duel")
        >>> observations, _ = env.reset(seed=0)
        >>> policy = BidTheReserve(env.scenario, seat=0)
        >>> policy.bid(observations["bidder_0"][None], np.random.default_rng(0))
        Bids(prices=array([2.]), durations=array([1]))
    """

    def bid(self, observations: Observations, rng: np.random.Generator) -> Bids:
        """Choose a bid for each observation.

        Args:
            observations: A float32 array shaped (batch, fields). A policy in a seat gets that
                seat's fields, and a policy that runs all the rivals gets the attacker's.
            rng: The generator to draw any randomness from, so that a seed fixes the result.

        Returns:
            One price and one duration for each row of `observations`.
        """
        ...


class StatesProbabilities(Protocol):
    """A seat's policy that gives its action probabilities, which the exact solvers need."""

    def probabilities(self, observations: Observations) -> Floats:
        """Return the probability of each of the seat's discrete actions, as (batch, actions)."""
        ...
