"""The `ideal` command, as a function."""

from collections.abc import Mapping
from typing import Any

from pseudomarket_env.agents.solvers.robust.bounds import guarantee
from pseudomarket_env.errors import UnavailableError
from pseudomarket_env.scenarios.credits import MILLION
from pseudomarket_env.scenarios.ideal_utility import ideal_plan, planned_requests
from pseudomarket_env.scenarios.loading import ScenarioSource, load_scenario
from pseudomarket_env.scenarios.model import Scenario
from pseudomarket_env.training.results.ideal import BidderIdeal, IdealReport
from pseudomarket_env.training.runs.records import Folder
from pseudomarket_env.training.runs.run_folder import open_run, store


def ideal(
    scenario: ScenarioSource = "telescope",
    *,
    overrides: Mapping[str, Any] | None = None,
    out: Folder | None = None,
    trust: bool = False,
) -> IdealReport:
    """Compute each bidder's ideal utility, request probabilities and guarantee.

    A bidder's ideal utility is the most that she could gain per round with no competition, if she
    may hold an item only for her share of the time. It comes from the linear program of Lemma 4.1,
    and every ratio in this package is a fraction of it. No episode is played.

    Args:
        scenario: The market, as a preset's name, the path of a TOML or JSON file, a dict of keys,
            or a `Scenario`.
        overrides: Changes to the scenario's keys, such as `{"reserve": 1.5}`. None changes nothing.
        out: A new or empty folder in which to store the run. None writes nothing.
        trust: Whether to import a mechanism that the scenario's file names, which can run any code.

    Returns:
        An `IdealReport` with a row for each bidder.

    Raises:
        InputError: If the scenario is invalid, or `out` cannot be used.

    Example:
        >>> from pseudomarket_env.training import ideal
        >>> victim = ideal("duel").bidders[0]
        >>> round(victim.ideal_utility, 3), victim.guarantee
        (0.496, 0.5)
    """
    market = load_scenario(scenario, **{"trust": trust, **(overrides or {})})
    with open_run(out, "ideal", market) as folder:
        bidders = tuple(_bidder(market, seat) for seat in range(len(market.seats)))
        return store(IdealReport(market, bidders), folder)


def _bidder(scenario: Scenario, seat: int) -> BidderIdeal:
    place, plan = scenario.seats[seat], ideal_plan(scenario, seat)
    try:
        promised, note = guarantee(scenario, seat), None
    except UnavailableError as reason:
        promised, note = None, f"No guarantee: {reason}."
    return BidderIdeal(
        seat=scenario.numbers[seat],
        name=place.bidder.name,
        share=place.share,
        budget=place.budget / MILLION,
        ideal_utility=plan.utility,
        utilization=plan.utilization,
        request_probabilities=plan.request_probabilities,
        planned_requests=planned_requests(scenario, seat),
        guarantee=promised,
        note=note,
    )
