from functools import cache

import pytest
from hypothesis import assume, given

from pseudomarket_env import InputError, ideal_plan, load_scenario
from pseudomarket_env.agents import UnavailableError, guarantee, idle_ratio, worst_ratio
from pseudomarket_env.agents.exact import blockable_rounds, long_run_worst_ratio
from pseudomarket_env.training import evaluate
from tests import reference
from tests.scenarios import Z, market, scenarios


@pytest.mark.parametrize("case", reference.SEALED, ids=reference.name)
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
    with pytest.raises(UnavailableError, match="too long"):
        idle_ratio(load_scenario(rounds=10_000_000))
    with pytest.raises(InputError, match="no demand"):
        worst_ratio(market([], []))
