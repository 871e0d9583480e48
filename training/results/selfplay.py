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
    """What comes of everyone playing `policy`."""

    policy: str
    welfare: Measured
    """All bidders' utility per round."""
    utilization: Measured
    """The fraction of item-rounds that are booked."""
    price: float | None
    """Credits paid per round booked. None if nothing was."""
    ratios: tuple[Measured | None, ...]
    """By seat. None for a bidder with no demand."""


@dataclass(frozen=True)
class SelfPlayReport(WithPolicy, Certifiable):
    """The market under the learned policy, under the robust one, and under random bids."""

    scenario: Scenario
    seed: int
    episodes: int
    outcomes: tuple[Outcome, ...]
    worst_case: float | None
    """The learned policy's, in the first seat and losing ties."""
    worst_case_is_lower_bound: bool
    robust_worst_case: float | None
    notes: tuple[str, ...]
    training: Training
    nash_conv: float | None = None
    """Exactly, with the learned policy in every seat. None where it cannot be computed."""
    robust_nash_conv: float | None = None
    strongest_attack: AttackerResult | None = None
    """On the learned policy in the first seat, losing ties. Its worst case is at most this."""

    def outcome(self, policy: str) -> Outcome:
        """That of "learned", "robust" or "random"."""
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
        if (attack := self.strongest_attack) and not (self.proven and self.proven.is_exact):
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
        return {"figure.png": _figure(self)}


def measured_cell(figure: Measured | None) -> str:
    """As tables show it."""
    return "none" if figure is None else f"{figure.mean:.4f} +/- {figure.high - figure.mean:.4f}"


def _figure(report: SelfPlayReport) -> bytes:
    """Welfare while training, and the first bidders' ratios, as a PNG."""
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
