"""An attacker sees nothing of the victim's demands but what her bids and the leaks show."""

import gymnasium
import numpy as np
import pytest

from pseudomarket_env import Bids, SeatView, load_scenario
from pseudomarket_env.envs.attack_fields import AttackField
from pseudomarket_env.envs.attack_game import AttackGame
from pseudomarket_env.envs.attack_history import History
from pseudomarket_env.market.observations import observe
from tests.scenarios import demands

MARKETS, ROUNDS = 32, 25


def random_market(rng, replay):
    kinds = demands(*((value, int(rng.integers(1, 3)), 0.15) for value in (1, 2, 5, 40)))
    victim = {"name": "a", "share": 0.4, "persistence": 0.8, "demand": kinds}
    keys = {"rounds": ROUNDS, "items": int(rng.integers(1, 3)), "leak": float(rng.choice([0, 0.3]))}
    keys["mechanism"] = str(rng.choice(["first-price", "second-price"]))
    if replay:
        drawn = zip(range(0, 200, 2), rng.choice(kinds, 100), strict=True)
        jobs = " ".join(f"{round_}:{d['duration']}:{d['value']}" for round_, d in drawn)
        keys |= {"replay": True, "log": {"rounds": 200, "demands": {"a": jobs, "b": ""}}}
    return load_scenario({"bidders": [victim, {"name": "b", "count": 2}], **keys})


class Scripted:
    """She states chances that depend on her demand, and bids as she is told to."""

    def __init__(self, scenario, bids):
        self.bids, self.actions = iter(bids), 1 + 9 * scenario.max_duration

    def probabilities(self, observations):
        weights = 1 + observations[:, :1] * np.arange(self.actions)
        return weights / weights.sum(axis=1, keepdims=True)

    def bid(self, observations, rng):
        return Bids(*next(self.bids))


@pytest.mark.parametrize("replay", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_other_demands_with_the_same_bids_change_no_attackers_observation(seed, replay):
    rng = np.random.default_rng(seed)
    scenario = random_market(rng, replay)
    prices = rng.integers(9, size=(2, ROUNDS, MARKETS)) / 2
    durations = rng.integers(scenario.max_duration + 1, size=prices.shape)

    def seen(changing):
        victim = Scripted(scenario, zip(prices[0], durations[0], strict=True))
        game, history, parts = AttackGame(scenario, MARKETS, victim), History(scenario), []
        game.seed(seed), game.reset(), history.reset(np.ones(MARKETS, bool))
        market = game.market
        for round_ in range(ROUNDS):
            if changing:
                hidden = ~market.leaked
                market.demands[hidden, 0] = rng.integers(5, size=hidden.sum())
            known, certainties = game._attack_observer.known_demands()
            rivals = observe(market, range(1, 3)).reshape(MARKETS, -1)
            parts.append(np.c_[history.follow(game.observe()), rivals, market.clock(), known])
            game.attack((prices[1, round_] * 1e6).astype(int), durations[1, round_])
            if changing:  # What leaks in the next round must be the same in both games.
                market.demands[:] = later[round_]
            else:
                later.append(market.demands.copy())
        assert certainties.any()
        return np.array(parts)

    later = []
    np.testing.assert_array_equal(seen(False), seen(True))


def remembered_values(victim):
    kinds = demands((1, 1, 0.18), (91, 1, 0.02))
    bidders = [{"share": 0.4, "persistence": 0.5, "demand": kinds}, {}]
    env = gymnasium.make_vec(
        "pseudomarket/Attack-v0", 500, scenario={"rounds": 20, "bidders": bidders}, victim=victim
    )
    env.reset(seed=0)
    values = env.step(np.zeros(500, int))[0][:, AttackField.SEEN_VALUE] / 0.5 * 91
    return np.unique(values.round(2)).tolist()


def test_it_remembers_the_average_over_the_demands_that_would_have_made_the_bid():
    class Telling:
        def __init__(self, scenario, seat):
            self.view = SeatView(scenario, seat)

        def probabilities(self, observations):
            return np.eye(10)[np.searchsorted([0.5, 50], self.view.values(observations)) * 4]

    assert remembered_values("robust") == [0, 10]
    assert remembered_values(Telling) == [0, 1, 91]
