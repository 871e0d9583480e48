"""Masks, views and the solvers' observations agree with the market in random states."""

import copy

import numpy as np
from hypothesis import given, settings

from pseudomarket_env import SeatView
from pseudomarket_env.agents.networks.defender import PriceChoice
from pseudomarket_env.agents.solvers.first_price import least_budgets
from pseudomarket_env.market.actions import DiscreteActions
from pseudomarket_env.market.batch import Market
from pseudomarket_env.market.observations import NO_LEAK, OpenRounds, observe
from pseudomarket_env.market.random_streams import episode_keys
from tests.scenarios import scenarios


def in_random_states(scenario, size):
    """A batch of markets in each round of sparing random play."""
    market, actions, rng = (
        Market(scenario, size),
        DiscreteActions(scenario),
        np.random.default_rng(0),
    )
    market.reset(episode_keys(rng, size))
    for _ in range(min(scenario.rounds, 6)):
        yield market
        shape = market.budgets.shape
        market.step(
            *actions.for_kernel(rng.integers(len(actions), size=shape) * (rng.random(shape) < 0.3))
        )


@settings(max_examples=40)
@given(scenarios())
def test_every_mask_is_what_the_auction_accepts(scenario):
    actions, choice = DiscreteActions(scenario), PriceChoice(scenario, 0)
    for market in in_random_states(scenario, len(actions)):
        # Market number n tries action number n.
        trial, seen = copy.deepcopy(market), observe(market, range(1))[:, 0]
        prices, durations = np.zeros((2, *market.budgets.shape), np.int64)
        prices[:, 0], durations[:, 0] = actions.prices, actions.durations
        trial.step(prices, durations)
        view = SeatView(scenario, 0)
        valid = view.valid(seen, actions.credits, actions.durations)
        assert (valid.diagonal() == ~trial.invalid[:, 0]).all()
        assert (valid == actions.masks(market, 1)[:, 0]).all()
        assert (market.budgets - trial.budgets == trial.paid).all()

        least = least_budgets(
            actions.grid, np.arange(scenario.max_duration) + 1, market.setup.terms.reserve
        )
        affordable = (least.ravel() <= market.budgets[:, :1]) & (market.held[:, :1] == 0)
        assert (valid[:, 1:] == affordable).all()
        for option, allowed in enumerate(choice.masks(seen).T[1:], 1):
            chosen = choice.seat_actions(seen, np.full(len(seen), option))
            assert (allowed == valid[np.arange(len(seen)), chosen] & view.can_win(seen)).all()


@settings(max_examples=40)
@given(scenarios())
def test_a_solver_is_shown_just_what_a_seat_sees(scenario):
    for market in in_random_states(scenario, 16):
        places = np.maximum(market.demands - market.setup.spans[:, 0] + 1, 0)
        free = scenario.items - (market.held > 0).sum(axis=1)
        for seat, budgets in enumerate(market.budgets.T):
            leaks = np.where(market.leaked & (seat > 0), places[:, 0], NO_LEAK)
            position = (market.rounds_played, budgets, market.budgets.sum(axis=1) - budgets, free)
            made = OpenRounds(scenario, seat).observe(*position, places[:, [seat]], leaks[:, None])
            can_win = (free > 0) & (market.held[:, seat] == 0)
            assert (made == observe(market, range(seat, seat + 1))[:, 0])[can_win].all()
