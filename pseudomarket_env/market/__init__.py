"""The market's rules, compiled with Numba to play a batch of independent markets at once.

`batch.Market` holds the state and plays rounds, and `game.Game` adds policies to its seats. The
modules here share these conventions:

- A *kernel* is a compiled function over the arrays of a batch. One that takes `first` and `last`
  works on the markets from `first` up to but not including `last`, so that threads can divide a
  batch between them.
- Money is in whole millionths of a credit, and an *endowment* is a bidder's opening budget.
- Seat 0 is the victim's.
"""
