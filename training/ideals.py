"""The `ideal` command, as a function."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pseudomarket_env.agents.exact import UnavailableError, guarantee
from pseudomarket_env.credits import MILLION
from pseudomarket_env.ideal import ideal_plan, planned_requests
from pseudomarket_env.loading import ScenarioSource, load_scenario
from pseudomarket_env.scenario import Scenario
from pseudomarket_env.training.report import Result
from pseudomarket_env.training.run_folder import Folder, open_run


@dataclass(frozen=True)
class BidderIdeal:
    """One seat's benchmark. `note` says why, where there is no guarantee."""

    seat: int
    name: str
    share: float
    budget: float
    ideal_utility: float
    utilization: float
    request_probabilities: tuple[float, ...]
    planned_requests: tuple[float, ...]
    """What the robust bidder really requests. It differs only if she plans with a `belief`."""
    guarantee: float | None
    note: str | None


@dataclass(frozen=True)
class IdealReport(Result):
    """Every bidder's benchmark, by seat."""

    scenario: Scenario
    bidders: tuple[BidderIdeal, ...]


def ideal(
    scenario: ScenarioSource = "telescope",
    *,
    overrides: Mapping[str, Any] | None = None,
    out: Folder | None = None,
) -> IdealReport:
    """Each bidder's ideal utility, request probabilities and guarantee."""
    market = load_scenario(scenario, **(overrides or {}))
    with open_run(out, "ideal", market) as folder:
        report = IdealReport(
            market, tuple(_bidder(market, seat) for seat in range(len(market.seats)))
        )
        if folder:
            folder.write_report(report)
    return report


def _bidder(scenario: Scenario, seat: int) -> BidderIdeal:
    place, plan = scenario.seats[seat], ideal_plan(scenario, seat)
    try:
        promised, note = guarantee(scenario, seat), None
    except UnavailableError as reason:
        promised, note = None, f"No guarantee: {reason}."
    return BidderIdeal(
        seat=seat,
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
