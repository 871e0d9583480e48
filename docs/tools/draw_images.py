"""Redraws the manual's images with today's code. `make images` runs this.

Without arguments it draws all of them. Otherwise it draws those that are named, such as `leak`.
Each comes from a real run with seed 0, whose report is printed, so that the figures in the text
can be checked against it.
"""

import contextlib
import runpy
import sys
import tempfile
from pathlib import Path

from pseudomarket_env import Mechanism, training
from pseudomarket_env.rendering.figure_style import BLUE, GREY, ORANGE, RATIO_AXIS, canvas, png

ROOT = Path(__file__).resolve().parents[2]
ROUNDS = (50, 100, 200, 500, 1000, 3000, 10_000)


def stored(file, command, *arguments, **keywords):
    """Run a command, print its report, and return one file of its run folder."""
    print(command(*arguments, out="run", **keywords), flush=True)
    return Path("run", file).read_bytes()


def episode():
    """The paper's policy against the rival who attains its worst case."""
    return stored(
        "episode.png",
        training.play,
        "duel",
        attacker="blocker",
        overrides={"ties": "against_first"},
    )


def leak():
    """The default attacker's training, where a quarter of the victim's demands leak."""
    return stored("figure.png", training.attack, "telescope", overrides={"leak": 0.25})


def reserves():
    """The theorem's guarantee against the reserve, beside measurements."""
    return stored("reserves.png", training.reproduce, only=["reserves"])


def robustness_map():
    """The exact worst case of the paper's policy over reserve and leak."""
    return stored("figure.png", training.sweep, "robustness-map")


def mechanisms():
    """The built-in mechanisms and the all-pay example, side by side."""
    example = runpy.run_path(ROOT / "examples/all_pay.py")
    rules = {name: example[name] for name in ("account", "valid", "priority", "charge")}
    all_pay = Mechanism(**rules, name="all-pay")
    names = ["first-price", "second-price", all_pay, "max-min-fair", "quota", "round-robin"]
    return stored("figure.png", training.compare, "duel", mechanisms=names)


def prices():
    """What the planned defender bids."""
    return stored("prices.png", training.defend, "telescope", method="plan")


def tournament():
    """The paper's policy and two defenders against every attacker."""
    training.defend("duel", method="solve", out="runs/solved")
    victims = ["robust", "runs/solved", "pretrained"]
    return stored("figure.png", training.tournament, "duel", victims=victims)


def horizons():
    """The worst case against the horizon, for the paper's policy and the planned defender."""
    certified, attacked, paper = {}, {}, {}
    for rounds in ROUNDS:
        report = training.defend("telescope", overrides={"rounds": rounds}, method="plan")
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
        panel.plot(
            [*certified],
            [*certified.values()],
            "o",
            color=BLUE,
            label="the planned defender, certified",
        )
        label = "the planned defender, strongest attack found"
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
        return png(figure)


IMAGES = {
    draw.__name__.replace("_", "-"): draw
    for draw in (episode, leak, reserves, robustness_map, mechanisms, prices, tournament, horizons)
}


def main(names):
    """Draw each image in an empty folder, so that no earlier run is reused."""
    if unknown := set(names) - set(IMAGES):
        sys.exit(f"There is no image {min(unknown)}. The images are {', '.join(IMAGES)}.")
    for name in names or IMAGES:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            picture = IMAGES[name]()
        (ROOT / f"docs/images/{name}.png").write_bytes(picture)


if __name__ == "__main__":
    main(sys.argv[1:])
