"""The result of `equilibrium`: how far some policies are from a Nash equilibrium."""

from dataclasses import dataclass

from pseudomarket_env.scenarios.labels import counted, market_label
from pseudomarket_env.scenarios.model import Scenario
from pseudomarket_env.training.results.display import Table, Text
from pseudomarket_env.training.results.result import Result, ratio_cell
from pseudomarket_env.training.results.selfplay import Measured, measured_cell


@dataclass(frozen=True)
class BidderGain:
    """What one bidder gains by her best reply. `Equilibrium.bidders` describes the fields."""

    seat: int
    name: str
    policy: str
    ratio: float | None = None
    best_ratio: float | None = None
    gain: float = 0.0
    margin: float = 0.0
    played: Measured | None = None


@dataclass(frozen=True)
class Equilibrium(Result):
    """How much each bidder could gain by changing her policy while the others keep theirs.

    `equilibrium` returns it. It is a frozen dataclass. `str()` gives the text that the command
    prints, and `to_dict()` what it prints with `--json`.

    Attributes:
        scenario: The market that was played.
        seed: The seed of the run.
        episodes: How many episodes each reply was measured on.
        exact: Whether the replies are the best of all bids on the price grid. Otherwise they were
            learned, and every gain is a measured lower bound.
        nash_conv: The sum of the bidders' gains, which is 0 at a Nash equilibrium.
        margin: The sum of the bidders' margins, which is 0 if the result is exact.
        bidders: A row for each bidder, with these fields. A bidder with no demand gains 0, and has
            None for `ratio`, `best_ratio` and `played`.

            - `seat`: the bidder's number, as in the scenario's file.
            - `name`, `policy`: her name, and that of her policy.
            - `ratio`: her utility with that policy, as a fraction of her ideal utility.
            - `best_ratio`: her ratio with the reply, or with her own policy if a learned reply did
              worse.
            - `gain`: `best_ratio - ratio`.
            - `margin`: half the width of the gain's 95% interval, or 0 if the gain is exact.
            - `played`: her ratio with the reply as measured in the real market, with its `mean` and
              the `low` and `high` ends of a 95% interval.

        steps: How many rounds each reply trained for, or None if the replies are exact.
        notes: Why the replies are not exact, and remarks on a policy.

    Example:
        >>> from pseudomarket_env.training import equilibrium
        >>> result = equilibrium("duel", overrides={"rounds": 10}, episodes=20)
        >>> [round(bidder.gain, 3) for bidder in result.bidders]
        [0.336, 0.384]
    """

    scenario: Scenario
    seed: int
    episodes: int
    exact: bool
    nash_conv: float
    margin: float
    bidders: tuple[BidderGain, ...]
    steps: int | None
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
