"""The public `best_response`, which loads the victim's policy and hands it to the solver."""

from collections.abc import Callable
from dataclasses import replace

from pseudomarket_env.agents.loading.catalog import PolicySource, seat_policy
from pseudomarket_env.agents.loading.specification import warn_about
from pseudomarket_env.agents.solvers.best_response import BestResponse, solve_response
from pseudomarket_env.defaults import DEFAULT_MAX_STATES
from pseudomarket_env.scenarios.loading import ScenarioSource, as_scenario, losing_ties


def best_response(
    scenario: ScenarioSource,
    victim: PolicySource,
    max_states: int = DEFAULT_MAX_STATES,
    advance: Callable[[float], None] = lambda fraction: None,
) -> BestResponse:
    """Compute the attack that leaves the victim least, among all bids on the price grid.

    The attack is found by backward induction over the round, the bookings and the budgets, so the
    game must be small. It covers a leak and, in the first-price auction, any number of rivals and
    items. Under another mechanism it needs two bidders and one item.

    This function checks that the policy bids as its probabilities say, but it does not simulate the
    attack. `evaluate` also checks the figure against real play. See docs/methods/worst-case.md.

    Args:
        scenario: The market, in any form that `load_scenario` takes. Its first bidder is the
            victim. She loses all ties, and another written tie rule is refused.
        victim: The victim's policy, in any form that `load_policy` takes. It must have no memory,
            and must state its probabilities over the discrete actions, as the Robust Bidding
            Policy, networks with discrete actions and objects with `probabilities` do.
        max_states: The size of the largest game to solve, from 0 to 200,000,000. It counts the
            states in which the victim's policy is queried, or as much other work. Each rival has
            her own budget where that fits. Otherwise the rivals pool their credits, which gives a
            lower bound.
        advance: Called now and then with the fraction of the work that is done, for example to move
            a progress bar.

    Returns:
        A `BestResponse` with the victim's ratio, whether that is exact or a lower bound, and the
        attacker.

    Raises:
        UnavailableError: If the game is too large or not covered, or demand is replayed from a log.
            Also if the policy has memory, states no probabilities, or does not bid as it states.
        InputError: If the policy cannot be loaded, `max_states` is out of range, or the victim has
            no demand.

    Example:
        >>> from pseudomarket_env import load_scenario
        >>> from pseudomarket_env.agents import best_response, worst_ratio
        >>> scenario = load_scenario("duel", rounds=30)
        >>> round(best_response(scenario, "robust").ratio, 3)
        0.344
        >>> round(worst_ratio(scenario), 3)  # This policy's own solver agrees.
        0.344
    """
    scenario = losing_ties(as_scenario(scenario))
    policy = seat_policy(victim, scenario, 0)
    warn_about("the victim", policy)
    return solve_response(scenario, replace(policy, generators=()), max_states, advance)
