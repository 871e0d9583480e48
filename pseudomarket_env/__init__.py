"""A credit market for a reusable resource, as a reinforcement-learning environment.

Several bidders share a few identical items, such as telescopes or machines, over a fixed number of
rounds. Each bidder starts with artificial credits in proportion to her share. In each round she may
have a demand, which is a value per round and a duration, and she can bid credits to book an item
for it. The first bidder is called the victim and the others her rivals, because the usual question
is how much of her utility they can take away. docs/concepts.md introduces these ideas, and
docs/reference/rules.md gives the exact rules.

This package has the market itself:

- `parallel_env` and `env` make the PettingZoo environment, `MarketEnv`. `MaskInObservation` wraps
  it for trainers that want the action mask in the observation.
- `load_scenario` makes a `Scenario`, which describes a market, and `Mechanism` replaces the auction
  with rules of your own.
- `ideal_plan` computes a bidder's ideal utility, against which results are measured.
- `Policy`, `Bids` and `SeatView` are for writing a policy.
- `InputError` is raised for bad input.

`pseudomarket_env.agents` has the policies and the exact solvers, and `pseudomarket_env.training`
has a function for each command. Importing this package registers the Gymnasium ids
`pseudomarket/Bidder-v0` and `pseudomarket/Attack-v0`, and the PettingZoo id
`pseudomarket/market-v0`.

Two constants are public too:

`SUITE`
    A tuple with the names of the benchmark's markets, which docs/guides/benchmark.md describes.
    Each name can be given wherever a scenario is asked for.

`observation_names`
    A tuple with the names of the 12 fields of a seat's observation, in order.
    docs/reference/environment.md says what each field means and how it is scaled.

The names in the `__all__` of these three packages are the public interface. Each keeps working in
later releases, and anything else may change. Of their pickles, only that of a `Scenario` carries
over to later releases. If the scenario has a mechanism of your own, its pickle also needs the same
version of Python.

Example:
    >>> import pseudomarket_env
    >>> pseudomarket_env.SUITE[:3]
    ('duel', 'duel-leak', 'duel-bursts')
    >>> pseudomarket_env.observation_names[:4]
    ('value', 'duration', 'budget', 'share')
"""

from lazy_loader import attach_stub as _attach_stub

from pseudomarket_env.envs.registration import register_ids as _register_ids

# The public names are listed in __init__.pyi, and each is imported on first use.
__getattr__, __dir__, __all__ = _attach_stub(__name__, __file__)

_register_ids()
