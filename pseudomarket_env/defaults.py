"""Defaults and names that `--help` shows. This module imports nothing, so that help is quick."""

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
