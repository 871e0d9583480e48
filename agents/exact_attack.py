"""The exact best response to a policy of the user's, loaded as the commands load it."""

from collections.abc import Callable

from pseudomarket_env.agents.loading.catalog import PolicySource, seat_policy
from pseudomarket_env.agents.loading.roles import warn_about
from pseudomarket_env.agents.solvers.best_response import BestResponse, solve_response
from pseudomarket_env.defaults import DEFAULT_MAX_STATES
from pseudomarket_env.scenarios.model import Scenario


def best_response(
    scenario: Scenario,
    victim: PolicySource,
    max_states: int = DEFAULT_MAX_STATES,
    advance: Callable[[float], None] = lambda fraction: None,
) -> BestResponse:
    """Compute the attack that leaves the victim least, among all bids on the price grid.

    This only computes. `evaluate` also checks the figure against real play.

    Args:
        scenario: The market. Its first bidder is the victim, and is taken to lose all ties.
        victim: Her policy. It must state its probabilities, and have no memory.
        max_states: The largest game to solve. Each rival has her own budget where that fits, and
            otherwise the rivals pool their credits, which gives a lower bound.
        advance: Called now and then with the fraction of the work that is done.

    Returns:
        The victim's ratio against that attack, and the attacker.

    Raises:
        UnavailableError: If the game is too large, or the victim cannot be judged exactly.

    Example:
        >>> from pseudomarket_env import load_scenario
        >>> round(best_response(load_scenario("duel"), "robust").ratio, 3)
        0.448
    """
    policy = seat_policy(victim, scenario, 0)
    warn_about("the victim", policy)
    return solve_response(scenario, policy, max_states, advance)
