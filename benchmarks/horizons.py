"""Draws docs/images/horizons.png: the worst case on telescope against the horizon."""

from pathlib import Path

from pseudomarket_env.rendering.figure_style import BLUE, GREY, ORANGE, RATIO_AXIS, canvas, png
from pseudomarket_env.training import defend

ROUNDS = (50, 100, 200, 500, 1000, 3000, 10_000)
RUNS, PICTURE = Path("build/horizons"), Path("docs/images/horizons.png")


def main():
    """Plan a defender for each horizon, unless build/horizons has it, and print its figures."""
    certified, attacked, paper = {}, {}, {}
    for rounds in ROUNDS:
        run = RUNS / str(rounds)
        report = defend(overrides={"rounds": rounds}, method="plan", out=run, resume=True)
        print(f"{rounds:,} rounds: {report.comparison}", flush=True)
        paper[rounds] = report.robust_worst_case
        if report.certified:
            certified[rounds] = report.worst_case
        else:
            attacked[rounds] = report.lowest
    ours = dict(sorted((certified | attacked).items()))
    with canvas(8.5, 4.8) as figure:
        panel = figure.subplots()
        panel.axhline(0.5, color=GREY, linestyle=":", label="1/2")
        panel.plot([*ours], [*ours.values()], color=BLUE)
        panel.plot([*certified], [*certified.values()], "o", color=BLUE, label="ours, certified")
        label = "ours, against the planner: not certified"
        panel.plot([*attacked], [*attacked.values()], "o", color=BLUE, mfc="white", label=label)
        label = "the paper's policy, certified (exact)"
        panel.plot([*paper], [*paper.values()], "s-", color=ORANGE, label=label)
        for point in (*ours.items(), *paper.items()):
            place = {"xytext": (5, -13), "textcoords": "offset points"}
            panel.annotate(f"{point[1]:.3f}", point, fontsize=9, **place)
        panel.set(xscale="log", xlabel="rounds", ylabel=f"the victim's {RATIO_AXIS}")
        panel.set_title("Worst case on telescope: the paper's policy and the planned defender")
        panel.set_xticks(ROUNDS, [f"{rounds:,}" for rounds in ROUNDS])
        panel.minorticks_off()
        panel.margins(x=0.08, y=0.1)
        panel.legend(loc="lower right")
        PICTURE.write_bytes(png(figure))


if __name__ == "__main__":
    main()
