"""Default values and lists of names that `--help` shows.

They are kept apart from the code that uses them so that `--help` need not import that code, which
would load Numba and torch. This module must therefore import nothing.
"""

DEFAULT_DEFENCE_STEPS = 6_000_000
DEFAULT_SELFPLAY_STEPS = 3_000_000
DEFAULT_REPLY_STEPS = 2_000_000
DEFAULT_MAX_STATES = 5_000_000
DEFAULT_ROUND = "15m"
DEFAULT_TOP = 8
DEFAULT_LONGEST = 16

SUITE_NAMES = (
    "duel, duel-leak, duel-bursts, two-items, two-items-leak, telescope, telescope-leak, "
    "telescope-long, rare-events, cluster"
)
BIDDER_NAMES = "robust, pacing, proportional, randomized"
SCRIPT_NAMES = "idle, random, blocker, long-booker, greedy"
MECHANISM_NAMES = "first-price, second-price, max-min-fair, quota, round-robin"
ALGORITHM_NAMES = "ppo, maskable-ppo, a2c, dqn"
EXPERIMENT_NAMES = (
    "round-robin, requests, welfare, utility-per-credit, cheap-bookings, reserves, horizons, "
    "long-bookings, hard-instance"
)
