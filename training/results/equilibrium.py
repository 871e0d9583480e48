"""The result of `equilibrium`: how far some policies are from a Nash equilibrium."""

from dataclasses import dataclass

from pseudomarket_env.scenarios.labels import counted, market_label
from pseudomarket_env.scenarios.model import Scenario
from pseudomarket_env.training.results.display import Table, Text
from pseudomarket_env.training.results.result import Result, ratio_cell
from pseudomarket_env.training.results.selfplay import Measured, measured_cell


@dataclass(frozen=True)
class BidderGain:
    """What one bidder could gain alone. Without a demand she has no ratios, and gains 0."""

    seat: int
    name: str
    policy: str
    ratio: float | None = None
    best_ratio: float | None = None
    """With her best reply if the result is exact, and else with the better of two policies."""
    gain: float = 0.0
    margin: float = 0.0
    """Half the width of the gain's 95% interval. 0 where it is exact."""
    played: Measured | None = None
    """Her ratio with the reply, measured in the real market."""


@dataclass(frozen=True)
class Equilibrium(Result):
    """`nash_conv` is the sum of the gains. Unless `exact`, each is a measured lower bound."""

    scenario: Scenario
    seed: int
    episodes: int
    exact: bool
    nash_conv: float
    margin: float
    """The sum of the bidders' margins."""
    bidders: tuple[BidderGain, ...]
    steps: int | None
    """For which each reply was trained. None where they are exact."""
    notes: tuple[str, ...]

    def text(self) -> Text:
        ties = "at random" if self.scenario.ties == "random" else "against the first bidder"
        yield f"Market: {market_label(self.scenario)}. Ties are broken {ties}."
        last = ["best ratio", "gain"] if self.exact else ["best found", "gain, at least"]
        rows = [
            [
                *(each.name, each.policy, ratio_cell(each.ratio), ratio_cell(each.best_ratio)),
                f"{each.gain:.4f}" + f" +/- {each.margin:.4f}" * (not self.exact),
                measured_cell(each.played),
            ]
            for each in self.bidders
        ]
        yield Table(["bidder", "plays", "ratio", *last, "the reply in play"], rows, 2, "bidders")
        episodes = counted(self.episodes, "fresh episode")
        if self.exact:
            yield (
                f"NashConv, the sum of the gains, is exactly {self.nash_conv:.6f}, over every bid "
                f"on the price grid and none off it. The last column checks that on {episodes}."
            )
        else:
            yield (
                f"NashConv, the sum of the gains, is at least {self.nash_conv:.4f} +/- "
                f"{self.margin:.4f}. This is a lower bound: each reply was learned in "
                f"{self.steps:,} steps and measured on {episodes}, and a better one may exist. "
                "A small figure does not show an equilibrium."
            )
        yield from self.notes
