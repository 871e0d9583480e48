"""A tournament as a heat map."""

import numpy as np
from matplotlib.colors import CenteredNorm

from pseudomarket_env.drawing import canvas, fitted, png
from pseudomarket_env.training.tournaments import Tournament
from pseudomarket_env.wording import market_label


def tournament_figure(result: Tournament) -> bytes:
    """Each victim's ratios and her worst case, red below 1/2 and blue above, as a PNG."""
    pairs = zip(result.ratios(), result.reports, strict=True)
    cells = np.array([[*row, report.worst_case] for row, report in pairs], dtype=float)
    rows, columns = cells.shape
    with canvas(min(max(8, 3.2 + columns), 40), min(2.4 + 0.6 * rows, 40)) as figure:
        panel = figure.subplots()
        scale = CenteredNorm(0.5, 0.5, clip=True)
        image = panel.imshow(cells, cmap="RdBu", norm=scale, aspect="auto")
        for (row, column), ratio in np.ndenumerate(cells):
            bound = column == columns - 1 and result.reports[row].worst_case_is_lower_bound
            text = "none" if np.isnan(ratio) else f"{'≥ ' * bound}{ratio:.3f}"
            color = "white" if abs(ratio - 0.5) > 0.3 else "black"
            panel.text(column, row, text, ha="center", va="center", color=color)
        panel.axvline(columns - 1.5, color="black")
        names = [*result.attackers, "exact worst case"]
        panel.set_xticks(range(columns), [fitted(name, 12, 4) for name in names])
        panel.set_yticks(range(rows), [fitted(report.victim, 22, 3) for report in result.reports])
        panel.set(xlabel="attacker", ylabel="victim")
        panel.spines[:].set_visible(False)
        figure.suptitle(
            f"{market_label(result.scenario)}\nmeasured on the same demands, each within "
            f"±{result.margin():.3f} (95%)"
        )
        figure.colorbar(image, label="her utility / her ideal", ticks=[0, 0.5, 1], extend="max")
        return png(figure)
