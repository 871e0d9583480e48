"""Bidding policies, ways to put them into a market, and exact figures about them.

A *policy* is any object with `bid(observations, rng)`, which returns a price and a duration for
each row of a batch. The *victim* is the bidder in the first seat, and the *rivals* are all the
others. An *attacker* is a policy that runs the rivals so as to leave the victim as little as
possible. Her *ratio* is her expected utility as a fraction of her ideal utility.

**Getting a policy**

- `RobustBidder` is the paper's Robust Bidding Policy.
- `load_policy` loads a policy from a built-in name, a run folder, a file or a Python object.
- `from_actions` makes a policy of a function that returns an environment's actions, so that a model
  from any library can play. `from_logits` does so for a function that returns logits or Q-values,
  which then gets exact figures.

**Playing a policy**

- `Player` chooses one agent's actions in your own PettingZoo or Gymnasium loop.
- `FixedSeats` lets policies play some seats, and leaves a parallel environment of the others.

**Computing exact figures**

- `guarantee` is the ratio that the paper's theorem promises the Robust Bidding Policy in the long
  run.
- `idle_ratio` and `worst_ratio` are that policy's exact ratios at a finite horizon, with no rival
  bidding and under the worst attack.
- `best_response` computes the worst attack on any policy that states its action probabilities, and
  returns a `BestResponse`.

Each of these four raises `UnavailableError`, with the reason, if its figure does not exist or is
out of reach.

Several signatures have `deterministic=AS_LOADED`. That default stands for leaving the argument out:
a network then samples its actions, unless `load_policy` has already loaded it with
`deterministic=True`. You need never pass it yourself.

The names above are public, and keep working in later releases. Everything in the submodules may
change, and pickles of these objects do not carry over to later releases. See
docs/reference/policies.md for all the forms in which a policy can be given.
"""

from pseudomarket_env.agents.exact_attack import best_response
from pseudomarket_env.agents.fixed_seats import FixedSeats
from pseudomarket_env.agents.loading.catalog import load_policy
from pseudomarket_env.agents.loading.foreign.functions import from_actions, from_logits
from pseudomarket_env.agents.player import Player
from pseudomarket_env.agents.robust import RobustBidder
from pseudomarket_env.agents.solvers.best_response import BestResponse
from pseudomarket_env.agents.solvers.robust.bounds import guarantee, idle_ratio, worst_ratio
from pseudomarket_env.errors import UnavailableError

__all__ = [
    "BestResponse",
    "FixedSeats",
    "Player",
    "RobustBidder",
    "UnavailableError",
    "best_response",
    "from_actions",
    "from_logits",
    "guarantee",
    "idle_ratio",
    "load_policy",
    "worst_ratio",
]
