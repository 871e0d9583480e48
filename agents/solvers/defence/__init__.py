"""The policy with the best worst case, which `defend` solves exactly or plans on a coarse grid.

- `maxmin.py` solves the first-price auction, and `table_policy.py` plays the result.
- `matrix_games.py` solves any other mechanism, and `mixed_policy.py` plays the result.
- `maxmin_planner.py` approximates a large first-price game, and `planned_policy.py` plays that.
- `stage_game.py` and `simplex.py` solve the zero-sum game of a single state.

A *mix* is a mixed strategy, that is, a probability for each bid.
"""
