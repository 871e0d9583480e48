"""Each mechanism against its definition, in every environment."""

import warnings
from fractions import Fraction

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given, settings
from pettingzoo.test import api_test, parallel_api_test, parallel_seed_test

from pseudomarket_env import SeatView, env, load_scenario, parallel_env
from pseudomarket_env.defaults import MECHANISM_NAMES
from pseudomarket_env.market.actions import DiscreteActions
from pseudomarket_env.market.observations import observe
from pseudomarket_env.mechanisms.catalog import BUILT_IN, NamedMechanism
from pseudomarket_env.scenarios.rota import rota_of
from pseudomarket_env.training import evaluate
from tests.mechanisms import OTHERS, under
from tests.pseudomarket_env.market.test_auction import play_beside_referees, seeds, started
from tests.scenarios import Z, agrees, demands, market, scenarios


def turns_of(scenario):
    """For each round, the seats whose run of ticks the hand is on."""
    period, stride, firsts, counts = rota_of(scenario)
    runs = [
        {tick % period for tick in range(a, a + n)} for a, n in zip(firsts, counts, strict=True)
    ]
    ticks = (round_ * stride % period for round_ in range(scenario.rounds))
    return [[seat for seat, run in enumerate(runs) if tick in run] for tick in ticks]


@pytest.mark.parametrize("name", OTHERS)
@settings(max_examples=40)
@given(scenario=scenarios(), seed=seeds)
def test_it_agrees_with_the_literal_referee(name, scenario, seed):
    play_beside_referees(under(name, scenario), seed, name, turns_of(scenario))


@pytest.mark.parametrize("name", OTHERS)
@settings(max_examples=12)
@given(scenario=scenarios(), seed=seeds)
def test_masks_and_views_allow_just_what_the_round_accepts(name, scenario, seed):
    scenario, rng = under(name, scenario), np.random.default_rng(seed)
    actions, batch = DiscreteActions(scenario), started(scenario, 32, rng)
    for _ in range(scenario.rounds):
        masks, seen = actions.masks(batch, batch.seats), observe(batch, range(batch.seats))
        assert ((seen >= 0) & (seen <= 1)).all()
        for seat in range(batch.seats):
            valid = SeatView(scenario, seat).valid(
                seen[:, seat], actions.credits, actions.durations
            )
            assert (valid == masks[:, seat]).all()
        chosen, before = rng.integers(len(actions), size=batch.budgets.shape), batch.budgets.copy()
        batch.step(*actions.for_kernel(chosen))
        assert (np.take_along_axis(masks, chosen[..., None], 2)[..., 0] == ~batch.invalid).all()
        assert (before - batch.budgets == batch.paid).all()


@pytest.mark.parametrize("mode", ["discrete", "continuous"])
@pytest.mark.parametrize("name", OTHERS)
def test_conformance(name, mode):
    scenario = under(name, "two-items", rounds=20, leak=0.3, **{"bidders.0.persistence": 0.5})
    parallel_api_test(parallel_env(scenario, mode), num_cycles=30)
    parallel_seed_test(lambda: parallel_env(scenario, mode))
    api_test(env(scenario, mode), num_cycles=30)
    for kind in ("Bidder", "Attack"):
        made = gymnasium.make(f"pseudomarket/{kind}-v0", scenario=scenario, actions=mode)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*symmetric and normalized")
            check_env(made.unwrapped, skip_render_check=True)


@pytest.mark.parametrize(
    ("name", "paid"),
    [("second-price", [0, 5]), ("all-pay", [2.5, 6]), ("quota", [0, 2]), ("max-min-fair", [0, 2])],
)
def test_infos_and_the_picture_show_what_each_bidder_paid(name, paid):
    scenario = under(name, ties="against_first")
    made = parallel_env(scenario, render_mode="ansi")
    made.reset(seed=0)
    bids = {"bidder_0": made.encode_bid(2.5, 1), "bidder_1": made.encode_bid(3, 2)}
    infos = made.step(bids)[-1]
    assert [infos[agent]["paid"] for agent in bids] == paid
    for seat, amount in zip(scenario.seats, paid, strict=True):
        assert f"] {seat.budget / 10**6 - amount:g} credits" in made.render()


@given(scenarios())
def test_turns_follow_the_shares_and_never_outnumber_the_items(scenario):
    turns = turns_of(scenario)
    assert max(map(len, turns)) <= scenario.items
    period = rota_of(scenario).period
    for seat, place in enumerate(scenario.seats):
        due = min(1, Fraction(place.share) * scenario.items) * period
        assert abs(sum(seat in each for each in turns[:period]) - due) <= 1


def test_equal_bidders_take_turns_in_order_and_unequal_ones_evenly():
    assert turns_of(market([], [], [], rounds=7)) == [[0], [1], [2], [0], [1], [2], [0]]
    own = [0 in each for each in turns_of(load_scenario("telescope"))]
    assert set(np.diff(np.flatnonzero(own))) == {10}
    uneven = load_scenario("duel", rounds=2508, **{"bidders.0.share": 0.547})
    behind = np.cumsum([0.547 - (0 in each) for each in turns_of(uneven)])
    assert (abs(behind[-1]) <= 1, abs(behind).max() < 4) == (True, True)


@pytest.mark.parametrize("count", [2, 5, 20])
def test_round_robin_gives_each_of_n_bidders_one_nth_of_her_ideal(count):
    bidders = [{"count": count, "demand": demands((1, 1, f"1/{count}"))}]
    scenario = under("round-robin", {"rounds": 100, "bidders": bidders})
    report = evaluate(scenario, attackers=["robust", "greedy"], episodes=500)
    assert report.idle_ratio == pytest.approx(1 / count, abs=1e-9)
    assert all(agrees(row, 1 / count) for row in report.results)


def test_alike_rivals_each_bid_in_their_own_turns():
    bidders = [{"count": 4, "demand": demands((1, 1, 0.25))}]
    made = gymnasium.make_vec(
        "pseudomarket/Bidder-v0",
        400,
        scenario=under("round-robin", {"rounds": 8, "bidders": bidders}),
    )
    made.reset(seed=0)
    for round_ in range(4):
        made.step(np.zeros(400, np.int64))
        won = made.unwrapped.task.game.market.won.mean(axis=0)
        wanted = (np.arange(4) == round_) * 0.25 * (round_ > 0)
        assert won == pytest.approx(wanted, abs=Z * np.sqrt(0.25 * 0.75 / 400))


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_built_in_mechanism_passes_the_trials_of_a_users(name):
    as_users = NamedMechanism("copy", BUILT_IN[name].snapshot.mechanism)
    scenario = load_scenario("two-items", mechanism=as_users)
    assert not scenario.mechanism.is_built_in
    assert scenario.mechanism.reads_prices == name.endswith("price")
    assert ", ".join(BUILT_IN) == MECHANISM_NAMES


def test_the_default_is_left_out_of_stored_scenarios_and_others_are_kept():
    assert "mechanism" not in load_scenario("duel", mechanism="First Price").resolved()
    stored = load_scenario("duel", mechanism="max_min_fair").resolved()
    assert (stored["mechanism"], type(stored["mechanism"])) == ("max-min-fair", str)
    assert load_scenario(stored).mechanism is BUILT_IN["max-min-fair"]
