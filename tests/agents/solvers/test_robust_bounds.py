from functools import cache
from itertools import combinations
from math import inf

import pytest
from hypothesis import assume, given, settings

from pseudomarket_env import InputError, ideal_plan, load_scenario
from pseudomarket_env.agents import UnavailableError, guarantee, idle_ratio, worst_ratio
from pseudomarket_env.agents.solvers.robust.bounds import blockable_rounds, long_run_worst_ratio
from pseudomarket_env.training import evaluate
from tests import reference
from tests.scenarios import Z, market, scenarios


@pytest.mark.parametrize("case", reference.CASES, ids=reference.name)
def test_reference_values(case):
    assert idle_ratio(case.scenario()) == pytest.approx(case.idle, abs=1e-8)
    assert worst_ratio(case.scenario()) == pytest.approx(case.worst, abs=1e-8)


@pytest.mark.parametrize("case", reference.SEALED, ids=reference.name)
def test_the_real_market_agrees_within_sampling_error(case):
    episodes = 4_000_000 // case.keys["rounds"]
    report = evaluate(case.scenario(), attackers=["idle", "blocker"], episodes=episodes)
    for row, exact in zip(report.results, (case.idle, case.worst), strict=True):
        assert row.ratio == pytest.approx(exact, abs=Z * (row.high - row.ratio) / 1.96)


@given(scenarios(leaks=[0]))
def test_the_idle_ratio_equals_plain_backward_induction(scenario):
    plan, seat = ideal_plan(scenario), scenario.seats[0]
    assume(plan.utility > 0)
    reserve = round(scenario.reserve * 10**6)

    @cache
    def utility(left, budget):
        if left <= 0:
            return 0.0
        total = passing = utility(left - 1, budget)
        for demand, request in zip(seat.bidder.demand, plan.request_probabilities, strict=True):
            if (rest := budget - reserve * demand.duration) >= 0:
                booking = demand.value * demand.duration + utility(left - demand.duration, rest)
                total += demand.probability * request * (booking - passing)
        return total

    expected = utility(scenario.rounds, seat.budget) / (plan.utility * scenario.rounds)
    assert idle_ratio(scenario) == pytest.approx(expected, abs=1e-12)


@given(scenarios(leaks=[0]))
def test_blockable_rounds_follow_their_definition(scenario):
    reserve = round(scenario.reserve * 10**6)
    units = [seat.budget // reserve if reserve else 10**9 for seat in scenario.seats[1:]]
    assert blockable_rounds(scenario) == max(
        rounds
        for rounds in range(scenario.rounds + 1)
        if sum(min(paid, rounds) for paid in units) >= scenario.items * rounds
    )


@pytest.mark.parametrize(
    "scenario",
    [
        load_scenario(rounds=50_000, reserve=1.5),
        load_scenario(rounds=50_000, reserve=3),
        load_scenario(rounds=50_000, reserve=0),
        market([(1, 1, 0.05)], [], rounds=50_000, reserve=3),
        market([(1, 2, 0.5)], [], rounds=50_000, reserve=0, items=2),
    ],
)
def test_the_worst_case_tends_to_its_long_run_limit(scenario):
    assert worst_ratio(scenario) == pytest.approx(long_run_worst_ratio(scenario), abs=1e-3)


def test_the_guarantee_peaks_at_two_minus_the_share():
    promised = [guarantee(load_scenario(reserve=reserve)) for reserve in (1, 1.5, 1.9, 2, 4)]
    assert promised == pytest.approx([0.1, 0.4, 1 / 1.9, 0.5, 0.25])


def test_missing_figures_say_why():
    with pytest.raises(UnavailableError, match="reserve of at least 1"):
        guarantee(load_scenario(reserve=0.5))
    with pytest.raises(UnavailableError, match="leaks"):
        guarantee(load_scenario(leak=0.1))
    assert guarantee(load_scenario(leak=0.1), seat=1) == 0.5
    with pytest.raises(UnavailableError, match="too large"):
        idle_ratio(load_scenario(rounds=10_000_000))
    with pytest.raises(InputError, match="no demand"):
        worst_ratio(market([], []))


@settings(max_examples=60)
@given(scenarios(leaks=[0, 0.4, 1]))
def test_the_worst_case_equals_a_search_over_which_rivals_block(scenario):
    scenario = load_scenario(
        scenario, rounds=min(scenario.rounds, 7), reserve=max(scenario.reserve, 1)
    )
    plan, seat, reserve = ideal_plan(scenario), scenario.seats[0], round(scenario.reserve * 10**6)
    assume(plan.utility > 0)
    kinds = list(zip(seat.bidder.demand, plan.request_probabilities, strict=True))
    nothing = 1 - sum(demand.probability for demand, _ in kinds)

    @cache
    def utility(left, victims_side, rivals_side):
        if left <= 0:
            return 0.0
        able = [rival for rival, units in enumerate(rivals_side) if units]
        blocked = min(
            (
                utility(
                    left - 1,
                    victims_side,
                    tuple(sorted(u - (j in chosen) for j, u in enumerate(rivals_side))),
                )
                for chosen in combinations(able, scenario.items)
            ),
            default=inf,
        )
        passing = utility(left - 1, victims_side, rivals_side)
        outcomes = [(nothing, passing)]
        for demand, request in kinds:
            k = demand.duration
            won = (
                demand.value * k + utility(left - k, victims_side - k, rivals_side)
                if k <= victims_side
                else passing
            )
            outcomes.append((demand.probability, request * won + (1 - request) * passing))
        seen = sum(chance * min(value, blocked) for chance, value in outcomes)
        unseen = min(sum(chance * value for chance, value in outcomes), blocked)
        return scenario.leak * seen + (1 - scenario.leak) * unseen

    victims_side, *rivals_side = (place.budget // reserve for place in scenario.seats)
    expected = utility(scenario.rounds, victims_side, tuple(rivals_side)) / (
        plan.utility * scenario.rounds
    )
    assert worst_ratio(scenario) == pytest.approx(expected, abs=1e-12)
