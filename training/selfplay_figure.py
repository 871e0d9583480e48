"""A self-play report as one figure."""

from pseudomarket_env.drawing import BLUE, GREEN, GREY, canvas, fitted, png
from pseudomarket_env.ideal import ideal_plan
from pseudomarket_env.training.selfplays import SelfPlayReport
from pseudomarket_env.wording import counted, market_label, seat_names

_MOST_SEATS = 8


def selfplay_figure(report: SelfPlayReport) -> bytes:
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
        ratios.set_ylabel("her utility / her ideal utility")
        figure.suptitle(f"Self-play: {market_label(scenario)}")
        figure.legend(loc="outside lower center", ncols=4)
        return png(figure)
