import itertools

import numpy as np
import pytest
from scipy.optimize import linprog

from pseudomarket_env import ideal_plan, load_scenario, parallel_env
from pseudomarket_env.agents import best_response, load_policy, worst_ratio
from pseudomarket_env.agents.solvers.defence.maxmin import solve_maxmin
from pseudomarket_env.agents.solvers.defence.simplex import maximise
from pseudomarket_env.training import defend
from tests.agents.solvers.test_best_response import Erratic, tiny
from tests.brute_force import least_utility
from tests.scenarios import demands


@pytest.mark.parametrize("seed", range(20))
def test_the_simplex_method_agrees_with_highs_on_degenerate_programs(seed):
    rng = np.random.default_rng(seed)
    limits = np.vstack([rng.integers(-2, 3, (12, 6)), np.ones(6)])
    bounds, gains = np.append(rng.integers(0, 3, 12), 5), rng.integers(-1, 4, 6)
    tableau = np.block([[limits, bounds[:, None]], [-gains, 0]])
    solution, duals = np.empty(6), np.empty(13)
    maximise(tableau, np.empty(19, dtype=np.int64), solution, duals)
    best = -linprog(-gains, limits, bounds).fun
    assert [gains @ solution, bounds @ duals] == pytest.approx([best, best], abs=1e-8)
    assert (limits @ solution <= bounds + 1e-8).all()
    assert (duals @ limits >= gains - 1e-8).all()


@pytest.mark.parametrize("keys", [{}, {"leak": 0.4}, {"reserve": 0}, {"max_duration": 3}], ids=str)
def test_its_lower_bound_is_its_worst_case_and_no_other_policy_passes_the_upper(keys):
    scenario = tiny(**keys)
    solved = solve_maxmin(scenario)
    ideal = ideal_plan(scenario).utility * scenario.rounds
    assert least_utility(scenario, solved.policy) / ideal == pytest.approx(solved.lower, abs=1e-9)
    assert 0 <= solved.upper - solved.lower < 1e-4
    others = [load_policy(Erratic(scenario, seed), scenario) for seed in range(5)]
    assert max(best_response(scenario, other).ratio for other in others) < solved.upper
    assert worst_ratio(scenario) <= solved.upper


@pytest.mark.parametrize("leak", [0, 0.5])
def test_two_rounds_against_a_matrix_game_of_all_pure_plans(leak):
    # Each side can pay for one round. She needs the item with chance 0.6, and loses ties.
    victim = {"share": 0.5, "demand": demands((1, 1, 0.6))}
    keys = {"rounds": 2, "reserve": 1, "max_price": 1, "price_step": 1, "leak": leak}
    scenario = load_scenario({**keys, "bidders": [victim, {}]})

    def utility(victims_side, rivals_side, need):
        """Prices in the first round, -1 for a pass. In the last, she wins only if he is broke."""
        return need * (victims_side > rivals_side) + 0.6 * (rivals_side == 1)

    plans = list(itertools.product([-1, 0, 1], repeat=2))
    replies = list(itertools.product([-1, 0, 1], repeat=3))
    payoffs = [
        [
            sum(
                chance * weight * utility(plan[need], price, need)
                for need, chance in enumerate([0.4, 0.6])
                for price, weight in [(reply[2], 1 - leak), (reply[need], leak)]
            )
            for plan in plans
        ]
        for reply in replies
    ]
    value = 1 / linprog(np.ones(9), -np.array(payoffs), -np.ones(27)).fun
    assert solve_maxmin(scenario).lower * 0.5 * 2 == pytest.approx(value, abs=1e-4)


def test_the_scale_of_values_does_not_matter():
    small, large = (
        solve_maxmin(tiny(bidders=[{"demand": demands((3 * k, 2, 0.3), (k, 1, 0.5))}, {}])).lower
        for k in (1e-12, 1e12)
    )
    assert small == pytest.approx(large, abs=1e-4)


@pytest.mark.parametrize("rounds", [11, 12])
def test_no_bids_off_the_grid_take_her_below_her_bound(rounds):
    """The rival's 8.8 or 9.6 credits are no multiple of 0.5, and here he may bid any tenth."""
    scenario = load_scenario("duel", rounds=rounds)
    solved, fine = solve_maxmin(scenario), load_scenario(scenario, price_step=0.1)
    coarse_env, fine_env = parallel_env(scenario), parallel_env(fine)
    columns = [fine_env.encode_bid(*coarse_env.decode_action(action)) for action in range(28)]

    class OnTheFineGrid:
        def probabilities(self, observations):
            chances = np.zeros((len(observations), fine_env.action_space("bidder_0").n))
            chances[:, columns] = solved.policy.probabilities(observations)
            return chances

    attacked = best_response(fine, load_policy(OnTheFineGrid(), fine), 10**8).ratio
    assert attacked == pytest.approx(solved.lower, abs=1e-5)


@pytest.mark.slow
def test_a_finer_grid_allows_more_and_the_report_names_its_own():
    coarse, fine = (
        defend("duel", overrides={"rounds": 20, "price_step": step}, episodes=2)
        for step in (0.5, 0.25)
    )
    assert fine.value_low > coarse.value_high
    assert "price_step 0.5" in [*coarse.text()][-2]
