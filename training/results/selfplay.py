"""The result of `selfplay`: how a whole market fares under each of three policies."""

from dataclasses import dataclass

from pseudomarket_env.rendering.figure_style import (
    BLUE,
    GREEN,
    GREY,
    RATIO_AXIS,
    canvas,
    fitted,
    png,
)
from pseudomarket_env.scenarios.ideal_utility import ideal_plan
from pseudomarket_env.scenarios.labels import counted, market_label, seat_names
from pseudomarket_env.scenarios.model import Scenario
from pseudomarket_env.training.results.display import Table, Text
from pseudomarket_env.training.results.report import AttackerResult, Training
from pseudomarket_env.training.results.result import WithPolicy, ratio_cell
from pseudomarket_env.training.results.worst_case import Certifiable

_MOST_SEATS = 8


@dataclass(frozen=True)
class Measured:
    """A mean over episodes, with its 95% interval."""

    mean: float
    low: float
    high: float


@dataclass(frozen=True)
class Outcome:
    """The market when all play one policy. `SelfPlayReport.outcomes` describes the fields."""

    policy: str
    welfare: Measured
    utilization: Measured
    price: float | None
    ratios: tuple[Measured | None, ...]


@dataclass(frozen=True)
class SelfPlayReport(WithPolicy, Certifiable):
    """How a market fares when every bidder plays one learned policy, beside two baselines.

    `selfplay` returns it, with the trained network as `policy`. It is a frozen dataclass. `str()`
    gives the text that the command prints, and `to_dict()` what it prints with `--json`.

    Attributes:
        scenario: The market that was played.
        seed: The seed of the run.
        episodes: How many episodes each outcome was measured on.
        outcomes: A row each for "learned", "robust" and "random", with every bidder playing that
            policy. A measured figure has a `mean`, and the `low` and `high` ends of its 95%
            interval. The fields are:

            - `policy`: the policy's name.
            - `welfare`: all the bidders' utility per round, measured.
            - `utilization`: the fraction of the time for which an item is booked, measured.
            - `price`: the credits paid per round booked, or None if nothing was booked.
            - `ratios`: each seat's ratio, measured, or None for a bidder with no demand.

        worst_case: The lowest ratio to which rivals who bid on the price grid can hold the learned
            policy in the first seat, while it loses all ties, or a proven lower bound on that. None
            if neither is known.
        worst_case_is_lower_bound: Whether `worst_case` is only a lower bound.
        certified: Whether there is a `worst_case`. Without one, only `strongest_attack` is known.
        robust_worst_case: The exact worst case of the Robust Bidding Policy in the first seat, or
            None if there is no such figure.
        strongest_attack: The attacker that did most harm to the learned policy in the first seat,
            as a row with the fields of `Report.results`. None if the first bidder has no demand or
            no rival.
        nash_conv: The exact NashConv with the learned policy in every seat, which is the sum of
            what the bidders could gain by their best replies. None if it cannot be computed.
        robust_nash_conv: The same with "robust" in every seat.
        notes: Why a figure is None, and what the worst case covers.
        training: How the policy was trained, with the fields of `Report.training`. A step is one
            bid, and the curve shows welfare divided by the sum of the ideal utilities.

    Example:
        >>> from pseudomarket_env.training import selfplay
        >>> brief = {"steps": 1, "hyperparameters": {"n_envs": 64}, "episodes": 20}
        >>> report = selfplay("duel", overrides={"rounds": 5}, **brief)
        >>> len(report.outcome("learned").ratios), report.certified
        (2, True)
        >>> round(report.robust_nash_conv, 3)
        0.579
    """

    scenario: Scenario
    seed: int
    episodes: int
    outcomes: tuple[Outcome, ...]
    worst_case: float | None
    worst_case_is_lower_bound: bool
    robust_worst_case: float | None
    notes: tuple[str, ...]
    training: Training
    nash_conv: float | None = None
    robust_nash_conv: float | None = None
    strongest_attack: AttackerResult | None = None

    def outcome(self, policy: str) -> Outcome:
        """Look up how the market fares when every bidder plays one policy.

        Args:
            policy: "learned", "robust" or "random".

        Returns:
            That row of `outcomes`.

        Raises:
            KeyError: For any other name.
        """
        return {each.policy: each for each in self.outcomes}[policy]

    def text(self) -> Text:
        yield f"Market: {market_label(self.scenario)}."
        yield f"Means of {counted(self.episodes, 'episode')}, with 95% intervals."
        outcomes, names = self.outcomes, seat_names(self.scenario)
        worst = self.proven.cell() if self.proven else "none"
        rows = [
            ["welfare per round", *(measured_cell(each.welfare) for each in outcomes)],
            ["utilization", *(measured_cell(each.utilization) for each in outcomes)],
            ["mean price", *(ratio_cell(each.price) for each in outcomes)],
            [f"worst case of {names[0]}", worst, ratio_cell(self.robust_worst_case)],
        ]
        settled = self.proven and self.proven.is_exact and not self.proven.on_grid
        if (attack := self.strongest_attack) and not settled:
            cell = measured_cell(Measured(attack.ratio, attack.low, attack.high))
            rows.append([f"strongest attack found ({attack.attacker})", cell])
        if self.nash_conv is not None:
            rows.append(
                ["exact NashConv", *map(ratio_cell, (self.nash_conv, self.robust_nash_conv))]
            )
        for seat, name in enumerate(names):
            rows.append(
                [f"ratio of {name}", *(measured_cell(each.ratios[seat]) for each in outcomes)]
            )
        yield Table(["all play", *(each.policy for each in outcomes)], rows, counts="rows")
        yield from self.notes

    def files(self) -> dict[str, bytes]:
        """Draw the figure that a run folder keeps beside report.json.

        Returns:
            The content of "figure.png", by that name. It shows welfare during training, and the
            ratios of the first eight bidders under each policy.
        """
        return {"figure.png": _figure(self)}


def measured_cell(figure: Measured | None) -> str:
    """Format a mean and its margin for a table."""
    return "none" if figure is None else f"{figure.mean:.4f} +/- {figure.high - figure.mean:.4f}"


def _figure(report: SelfPlayReport) -> bytes:
    """Draw welfare during training and the first bidders' ratios, as a PNG."""
    scenario, curve = report.scenario, report.training.curve
    ideal = sum(ideal_plan(scenario, seat).utility for seat in range(len(scenario.seats)))
    names = [fitted(name, 11, 3) for name in seat_names(scenario)[:_MOST_SEATS]]
    with canvas(11, 4.6) as figure:
        welfare, ratios = figure.subplots(1, 2)
        millions = [point.steps / 1e6 for point in curve]
        welfare.plot(millions, [point.ratio * ideal for point in curve], color=BLUE, marker=".")
        for place, (each, color) in enumerate(
            zip(report.outcomes, (BLUE, GREEN, GREY), strict=True)
        ):
            if each.policy != "learned":
                welfare.axhline(each.welfare.mean, color=color, linestyle="--")
            heights = [ratio.mean if ratio else 0 for ratio in each.ratios[: len(names)]]
            centres = [seat + (place - 1) * 0.27 for seat in range(len(names))]
            ratios.bar(centres, heights, 0.25, color=color, label=f"all play {each.policy}")
        welfare.set(title="Welfare while training", xlabel="millions of bids")
        welfare.set_ylabel("all bidders' utility per round")
        welfare.set_ylim(bottom=0)
        ratios.axhline(0.5, color="black", linestyle=":", label="1/2")
        ratios.set_xticks(range(len(names)), names)
        ratios.set_title(f"On {counted(report.episodes, 'fresh episode')}")
        ratios.set_ylabel(RATIO_AXIS)
        figure.suptitle(f"Self-play: {market_label(scenario)}")
        figure.legend(loc="outside lower center", ncols=4)
        return png(figure)
