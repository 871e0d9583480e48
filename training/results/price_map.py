"""The figure of what a defender bids, by her demand, her budget and the round."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from pseudomarket_env.arrays import Floats, Ints
from pseudomarket_env.rendering.figure_style import BLUE, GREY, RED, canvas, png
from pseudomarket_env.scenarios.labels import counted, market_label
from pseudomarket_env.scenarios.model import Demand, Scenario

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_RARELY = 0.02


@dataclass(frozen=True)
class DemandPrices:
    """The defender's bids for one kind of demand."""

    demand: Demand
    chances: Floats
    """The probability that she bids, shaped (budgets, rounds)."""
    prices: Floats
    """Her mean price when she bids, shaped (budgets, rounds)."""
    midway: Floats
    """The chance of each price, with half the rounds and half of everyone's credits left."""


@dataclass(frozen=True)
class PriceMap:
    """The defender's bids while all items are free and her rivals have spent at an even pace.

    `rounds` and `budgets` are the axes of each demand's arrays, and `prices` is the price grid.
    """

    scenario: Scenario
    rounds: Ints
    budgets: Floats
    prices: Floats
    demands: tuple[DemandPrices, ...]

    def figure(self) -> bytes:
        """Draw the map as a PNG, with a column of panels for each demand."""
        with canvas(max(7.5, 1.5 + 3 * len(self.demands)), 8) as figure:
            panels = figure.subplots(3, len(self.demands), sharey="row", squeeze=False)
            figure.suptitle(
                f"What the defender bids, while her rivals spend evenly\n"
                f"{market_label(self.scenario)}. The dashed line is her own even pace."
            )
            for column, each in zip(panels.T, self.demands, strict=True):
                duration = counted(each.demand.duration, "round")
                column[0].set_title(f"value {each.demand.value:.3g} for {duration}")
                prices = np.where(each.chances < _RARELY, np.nan, each.prices)
                self._draw_map(column[0], prices, self.prices[-1], "viridis")
                self._draw_map(column[1], each.chances, 1, "Blues")
                self._draw_mix(column[2], each.midway)
            for row, label in enumerate(
                ("mean price (white: no bid)", "chance that she bids for it")
            ):
                figure.colorbar(panels[row, 0].collections[0], ax=panels[row], label=label)
                panels[row, 0].set_ylabel("her credits")
            panels[2, 0].set_ylabel("chance, halfway along that line")
            return png(figure)

    def _draw_map(self, panel: "Axes", cells: Floats, top: float, colors: str) -> None:
        rounds, budgets = _edges(self.rounds), _edges(self.budgets)
        panel.pcolormesh(rounds, budgets, cells, vmin=0, vmax=top, cmap=colors)
        panel.plot([1, self.scenario.rounds], [self.budgets[-1], 0], "--", color=RED, linewidth=1)
        panel.set_xlabel("round")

    def _draw_mix(self, panel: "Axes", chances: Floats) -> None:
        panel.vlines(self.prices, 0, chances, color=BLUE, linewidth=6)
        panel.axvline(self.scenario.reserve, color=GREY, linestyle=":", linewidth=1)
        panel.set_ylim(0, 1.05)
        panel.set_xlabel("price (dotted: the reserve)")


def _edges(centres: Floats | Ints) -> Floats:
    """Return the edges of cells with these centres. Matplotlib would give a lone cell no width."""
    if len(centres) == 1:
        return np.array([centres[0] - 0.5, centres[0] + 0.5])
    halves = np.diff(centres) / 2
    return np.array([centres[0] - halves[0], *(centres[1:] - halves), centres[-1] + halves[-1]])
