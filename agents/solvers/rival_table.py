"""Plays the moves that `induction.py` has solved, as an attacker in the real market.

This is the policy behind both `best-response` and `planner`. After an exact induction, every state
that play on the price grid reaches is in the table. Otherwise the nearest solved state is used, and
a bid that was planned for pooled credits is shared out among the real rivals.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pseudomarket_env.agents.solvers.first_price import longest_valid
from pseudomarket_env.agents.solvers.induction import Problem, Resolution
from pseudomarket_env.agents.solvers.rival_moves import Moves
from pseudomarket_env.arrays import Ints, Observations
from pseudomarket_env.envs.attack_fields import AttackField
from pseudomarket_env.envs.attack_game import RivalsView
from pseudomarket_env.errors import InputError
from pseudomarket_env.market.compiling import compiled
from pseudomarket_env.policy import Bids
from pseudomarket_env.scenarios.credits import MILLION
from pseudomarket_env.scenarios.model import Scenario


class RivalTable:
    """An attacker that looks up the move of the nearest solved state."""

    def __init__(self, problem: Problem, resolution: Resolution, choices: NDArray[Any]) -> None:
        self._scenario, self._kinds, self._moves = problem.scenario, problem.kinds, problem.moves
        self._prices, self._resolution, self._choices = (
            problem.victim.menu.prices,
            resolution,
            choices,
        )
        self._certainties = np.append(0.0, problem.beliefs.certainties[1 :: len(self._kinds)])
        # A hash finds the index of the rivals' holds. Each (payer, rounds held) has a random tag,
        # and the hash is their sum, so it does not matter which pooled rival holds which item.
        shape = (len(resolution.rival_budgets), self._scenario.max_duration)
        self._tags = np.random.default_rng(0).integers(2**48, size=shape) * (
            np.arange(shape[1]) > 0
        )
        sums = [
            sum(self._tags[payer, rounds] * count for payer, rounds, count in holds)
            for holds in problem.holds
        ]
        self._order = np.argsort(sums)
        self._sums = np.array(sums, dtype=np.int64)[self._order]
        self.pooled: RivalTable | None = None
        """The same attack with the rivals' credits pooled, for `bid`."""

    def __deepcopy__(self, memo: object) -> "RivalTable":
        """The table is large, and never changes."""
        return self

    @property
    def states(self) -> int:
        """The number of solved states in which the rivals have a choice."""
        return int(self._choices[:, :, :, 0].size)

    def fits(self, scenario: Scenario) -> bool:
        """Whether it was solved for these rounds, items, budgets and demands."""
        return _shape(scenario) == _shape(self._scenario)

    def bid_for_each(self, view: RivalsView, prices: Ints, durations: Ints) -> None:
        """Write each rival's own bid into `prices` and `durations`, which are by (market, seat)."""
        moves, apart = self._moves, len(self._resolution.rival_budgets) > 1
        held, budgets = view.held[:, 1:], view.budgets[:, 1:]
        sums = self._tags[np.arange(held.shape[1]) * apart, held].sum(axis=1)
        place = self._sums.searchsorted(sums).clip(max=len(self._sums) - 1)
        hold = view.held[:, 0].clip(max=moves.situations.shape[1] - 1)
        situations = np.where(
            self._sums[place] == sums, moves.situations[self._order[place], hold], -1
        )
        amounts = budgets.T if apart else [budgets.sum(axis=1)]
        kinds = self._kinds.of_rows[view.demands]
        chosen = self._look_up(
            view.rounds_played,
            situations.clip(min=0),
            view.budgets[:, 0],
            amounts,
            kinds,
            view.certainties,
        )
        _place(
            moves,
            self._prices,
            self._scenario.items,
            apart,
            chosen,
            situations < 0,
            view,
            prices,
            durations,
        )

    def bid(self, observations: Observations, rng: np.random.Generator) -> Bids:
        """Return one bid for all the rivals, from the attacker's observation.

        That observation does not show who holds which item, so the market must have only one.
        """
        scenario = self._scenario
        if self.pooled:
            return self.pooled.bid(observations, rng)
        if scenario.items > 1:
            raise InputError(
                "This attacker gives each rival her own bid, in the scenario that it was computed "
                "for. Give it as the attacker or the rivals there."
            )
        fields = [AttackField.ROUNDS_LEFT, AttackField.VICTIM_BUDGET, AttackField.BUDGET]
        time, budget, credits = (observations[:, fields].T.astype(np.float64) + 1) / 2
        chosen = self._look_up(
            np.rint((1 - time) * scenario.rounds).astype(np.int64),
            np.zeros(len(time), np.int64),
            budget * scenario.seats[0].budget,
            [credits * self._resolution.rival_budgets[0][-1]],
            self._kinds.of(observations, AttackField.SEEN_VALUE),
            observations[:, AttackField.CERTAINTY] == 1,
        )
        starts, bookings = self._moves.booking_starts, np.vstack([self._moves.bookings, [0] * 4])
        _, _, levels, durations = bookings[starts[chosen]].T
        return Bids(
            self._prices[levels] / MILLION, durations * (starts[chosen + 1] > starts[chosen])
        )

    def _look_up(
        self,
        rounds_played: Ints,
        situations: Ints,
        budgets: Any,
        amounts: Any,
        kinds: Ints,
        certainties: Any,
    ) -> Ints:
        """Return, by market, the index of the move in the nearest solved state."""
        resolution, (steps, *_, count) = self._resolution, self._choices.shape
        nodes = np.zeros(len(situations), np.int64)
        for levels, amount in zip(resolution.rival_budgets, amounts, strict=True):
            nodes = nodes * len(levels) + ((levels[1:] + levels[:-1]) / 2).searchsorted(amount)
        spent = np.rint((self._scenario.seats[0].budget - budgets) / resolution.spacing)
        level = np.abs(certainties[:, None] - self._certainties).argmin(axis=1)
        decisions = self._moves.decisions[situations]
        choices = self._choices[
            (rounds_played // resolution.pace).clip(0, steps - 1),
            decisions,
            nodes,
            np.where(level > 0, 1 + (level - 1) * len(self._kinds) + kinds, 0),
            spent.astype(np.int64).clip(0, count - 1),
        ]
        chosen: Ints = self._moves.move_starts[situations] + choices * (decisions >= 0)
        return chosen


def _shape(scenario: Scenario) -> tuple[object, ...]:
    """Return the parts of a scenario that must be the same for a table to be played in it."""
    demands = [(demand.value, demand.duration) for demand in scenario.seats[0].bidder.demand]
    limits = (scenario.rounds, scenario.items, scenario.max_duration, scenario.max_price)
    return limits, [seat.budget for seat in scenario.seats], demands


@compiled
def _place(
    moves: Moves,
    levels: Ints,
    items: int,
    apart: bool,
    chosen: Ints,
    off_plan: NDArray[np.bool_],
    view: RivalsView,
    prices: Ints,
    durations: Ints,
) -> None:
    """Share out each market's `chosen` move among the rivals.

    `prices` and `durations` are the outputs, by (market, seat). `levels` gives the price of each
    price level. A rival who cannot pay for her bid makes the nearest that she can pay for.

    That can lead to a situation which was not solved, and `off_plan` flags those by market. There
    `chosen` is the move for a market with no item held. The rivals bid the price of its last
    booking for every free item, for one round, unless the victim holds an item.
    """
    starts, bookings, budgets, held = moves.booking_starts, moves.bookings, view.budgets, view.held
    seats = budgets.shape[1]
    for market in range(len(chosen)):
        free = items
        for seat in range(seats):
            durations[market, seat] *= seat == 0
            free -= held[market, seat] > 0
        first, last = starts[chosen[market]], starts[chosen[market] + 1]
        if first == last or (off_plan[market] and held[market, 0] > 0):
            continue
        order, taken = np.argsort(-budgets[market, 1:], kind="mergesort") + 1, 0
        for row in range(last - 1 if off_plan[market] else first, last):
            payer, count, price, duration = (
                bookings[row, 0],
                bookings[row, 1],
                levels[bookings[row, 2]],
                bookings[row, 3],
            )
            if off_plan[market]:
                count, duration = free, 1
            if items == 1 and not apart:
                # The poorest rival who can pay does so, which leaves fewer credits in remainders
                # too small to bid with.
                while taken + 2 < seats and budgets[market, order[taken + 1]] >= price * duration:
                    taken += 1
            for _ in range(count):
                while taken < seats - 1 and held[market, order[taken]] > 0:
                    taken += 1
                if taken == seats - 1 and not apart:
                    break
                seat = 1 + payer if apart else order[taken]
                taken += not apart
                budget = budgets[market, seat]
                offer = min(price, levels[np.searchsorted(levels, budget, side="right") - 1])
                prices[market, seat] = offer
                durations[market, seat] = longest_valid(
                    offer, duration if offer == price else 1, budget, 0
                )
