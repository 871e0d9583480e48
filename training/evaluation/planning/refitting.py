"""Plans an attack on a victim with memory, through a stand-in: a model of her that has none.

The victim is played, a stand-in is fitted to her bids, and the planner attacks the stand-in. That
attack leads the victim into other states, so it is played against her, and the stand-in is fitted
again to all her bids so far. The attack that did best against the real victim is kept.

Nothing here proves a bound, and no episode played here is reported.
"""

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from pseudomarket_env.agents.solvers.planner import plan_against, planning_market
from pseudomarket_env.agents.solvers.rival_table import RivalTable
from pseudomarket_env.agents.solvers.robust.bounds import as_ratio
from pseudomarket_env.agents.solvers.victim_bids import RecordedBids
from pseudomarket_env.arrays import Floats, Observations
from pseudomarket_env.envs.attack_game import Attacker, victim_game
from pseudomarket_env.market.observations import SeatView, observe
from pseudomarket_env.policy import Bids, Policy
from pseudomarket_env.scenarios.model import Scenario
from pseudomarket_env.scenarios.replay import in_period
from pseudomarket_env.training.evaluation.episodes import Advance
from pseudomarket_env.training.evaluation.estimates import Estimate

ROUNDS = 250_000
"""Roughly how many rounds one batch of episodes has."""
FITS, UPDATES = 4, 1500
"""The most stand-ins that are fitted, and the gradient steps of each."""

_MOST_RECORDED = 500_000
"""Roughly the most bids that are recorded from one batch of episodes."""
_NOTABLE = 0.005
"""A smaller difference between two ratios is not worth more work."""


class StandInPlan(NamedTuple):
    """An attack on a victim with memory, and whether her memory was found to matter."""

    attacker: RivalTable
    memory_matters: bool
    evidence: str
    """A sentence that gives the evidence for `memory_matters`."""


def plan_through_stand_in(
    scenario: Scenario,
    victim: Policy,
    scripts: Mapping[str, Attacker],
    states: int | None,
    episodes: int,
    seed: np.random.SeedSequence,
    advance: Advance,
) -> StandInPlan:
    """Plan on about `states` states in all, trying each plan on `episodes` episodes.

    The victim's memory is taken to matter if a plan does clearly more or less harm to her than to
    the stand-in that it was made for, or if one of the `scripts` does clearly more than any plan.
    """
    from pseudomarket_env.agents.networks.stand_in import StandIn  # imports torch

    past, market = in_period(scenario, "training"), planning_market(scenario)
    # The attacks all meet the same demands, so that small differences between them show.
    exploring, comparing, *seeds = map(int, seed.generate_state(2 + FITS))
    play = partial(_play, past, episodes=episodes, seed=comparing)
    recordings = [_play(past, victim, _Explorer(past, episodes), episodes, exploring)[1]]
    best, least, evidence = None, np.full(episodes, np.inf), None
    for fit, own_seed in enumerate(seeds):
        recorded = RecordedBids(*map(np.concatenate, zip(*recordings, strict=True)))
        stand_in, step = StandIn(market, recorded, UPDATES, own_seed), partial(_part, advance, fit)
        table = plan_against(market, stand_in, states, own_seed, step, part=1 / FITS)
        (real, bids), (predicted, _) = play(victim, table), play(stand_in, table)
        recordings.append(bids)
        if _is_below(real, predicted) or _is_below(predicted, real):
            evidence = (
                f"A plan left the stand-in {predicted.mean():.3f} and the real victim "
                f"{real.mean():.3f}, so her memory matters."
            )
        gain = least.mean() - real.mean()
        if gain > 0:
            best, least = table, real
        if evidence is None and gain < _NOTABLE / 2:
            break
    advance(1.0)
    assert best is not None
    for name, script in scripts.items():
        if evidence is None and _is_below(play(victim, script)[0], least):
            evidence = f"'{name}' did more harm than the plan, so her memory matters."
    agreed = "The plans did as much harm to her as to the stand-in"
    agreed += ", and no other attacker did clearly more." if scripts else "."
    return StandInPlan(best, evidence is not None, evidence or agreed)


def _part(advance: Advance, fit: int, fraction: float) -> None:
    advance((fit + fraction) / FITS)


def _is_below(first: Floats, second: Floats) -> bool:
    """Return whether `first` is lower in paired episodes, both notably and beyond chance."""
    difference = Estimate().including(second - first)
    return difference.mean > max(_NOTABLE, difference.margin())


def _play(
    scenario: Scenario, victim: Policy, attacker: Attacker, episodes: int, seed: int
) -> tuple[Floats, RecordedBids]:
    """Return the victim's ratio in each episode, and a sample of her bids when she could win."""
    game = victim_game(scenario, episodes, victim, attacker)
    game.seed(seed)
    game.reset()
    view, rng = SeatView(scenario, 0), np.random.default_rng(seed)
    kept_part = _MOST_RECORDED / (episodes * scenario.rounds)
    utility, rounds = np.zeros(episodes), []
    for round_ in range(scenario.rounds):
        recording = round_ == 0 or rng.random() < kept_part
        seen = observe(game.market, range(1))[:, 0] if recording else None
        game.step()
        utility += game.market.utility[:, 0]
        if seen is not None:
            rows = view.can_win(seen)
            rounds.append((seen[rows], game.prices[rows, 0], game.durations[rows, 0]))
    recorded = RecordedBids(*map(np.concatenate, zip(*rounds, strict=True)))
    return utility * as_ratio(scenario, 1), recorded


class _Explorer:
    """A random attacker with other habits in each market, so the first fit sees varied budgets."""

    def __init__(self, scenario: Scenario, markets: int) -> None:
        rng, self._scenario = np.random.default_rng(0), scenario
        self._often, self._long = rng.random(markets), rng.random(markets) ** 4
        self._top_prices = rng.uniform(0, scenario.max_price, markets)

    def bid(self, observations: Observations, rng: np.random.Generator) -> Bids:
        scenario, (bidding, booking, height) = self._scenario, rng.random((3, len(observations)))
        steps = np.ceil(self._top_prices * np.sqrt(height) / scenario.price_step)
        prices = steps * scenario.price_step
        long = (booking < self._long) & (prices >= scenario.reserve)
        return Bids(prices, np.where(long, scenario.max_duration, 1) * (bidding < self._often))
