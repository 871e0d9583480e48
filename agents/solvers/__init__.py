"""Solvers that compute attacks, defences and worst cases by dynamic programming.

The *victim* is the bidder in the first seat, and the *rivals* are all the others. A policy's *worst
case* is the lowest expected ratio to which the rivals can hold the victim when she loses every tie.
Each solver's module gives its state, its recurrence, and what its result proves.

- `robust/` has the exact ratios of the Robust Bidding Policy, and a lower bound under bursts.
- `best_response.py` finds the worst case of any policy that states its action probabilities,
  exactly or as a lower bound. Its recurrence is in `induction.py`.
- `planner.py` runs that recurrence on a coarse grid. It gives an attack, and proves nothing.
- `any_mechanism/` finds the exact worst case under mechanisms other than the first-price auction.
- `defence/` finds the policy with the best worst case, or an approximation of it.
- `equilibrium.py` finds each bidder's exact best reply for her own utility.

These terms recur throughout:

- A *kind* of demand is a (value, duration) pair, or no demand (see `DemandKinds`). Its *worth* is
  value x duration, which the bidder gains if she wins a booking that is long enough.
- The *leak* is the probability that the rivals see the victim's demand before they bid.
- Under *bursts*, a round repeats the last demand with a probability called the *persistence*.
- A *price level* is an index into the sorted list of prices.
- A *kernel* is a function compiled by Numba. An array "by (a, b)" has the axes a and b.
- Values are often kept in a ring buffer of *layers*, where round t is at index t modulo the number
  of layers, because a recurrence looks no further ahead than the longest booking.
"""
