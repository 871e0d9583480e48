"""A user's policy cannot be disturbed by a command, and cannot disturb a figure."""

import random

import numpy as np
import pytest
import torch
from gymnasium.spaces import Box

from pseudomarket_env import Bids, InputError, Mechanism, SeatView, load_scenario, parallel_env
from pseudomarket_env.agents import from_actions, from_logits, load_policy
from pseudomarket_env.training import equilibrium, evaluate, play

DUEL = load_scenario("duel", rounds=20)
ENV, VIEW = parallel_env(DUEL), SeatView(DUEL, 0)
ACTIONS = np.array([0, ENV.encode_bid(2, 1), ENV.encode_bid(2, 2), 0])
ROWS = np.eye(28)[ACTIONS]
BRIEF = {"episodes": 40, "planner_states": 0, "learner_steps": 0}


class Tidy:
    def probabilities(self, observations):
        return ROWS[VIEW.durations(observations)]


class EditsItsInput(Tidy):
    def probabilities(self, observations):
        answer = super().probabilities(observations)
        observations -= 0.5
        return answer


class ReusesItsOutput(Tidy):
    out = np.zeros((0, 28))

    def probabilities(self, observations):
        if len(self.out) != len(observations):
            self.out = np.zeros((len(observations), 28))
        self.out[:] = super().probabilities(observations)
        return self.out


class ReusesItsBids:
    def __init__(self):
        self.bids = np.zeros((2, 5000), int)

    def bid(self, observations, rng):
        prices, durations = self.bids[:, : len(observations)]
        prices[:], durations[:] = 2, VIEW.durations(observations) % 3
        observations[:] = 0
        return Bids(prices, durations)


def test_arrays_that_it_edits_or_reuses_change_no_figure():
    tidy = evaluate(DUEL, victim=Tidy, **BRIEF)
    for kind in (EditsItsInput, ReusesItsOutput):
        report = evaluate(DUEL, victim=kind, **BRIEF)
        assert (report.worst_case, report.results) == (tidy.worst_case, tidy.results)
    reused, plain = (
        evaluate(DUEL, victim=kind, attackers="blocker", **BRIEF).lowest
        for kind in (ReusesItsBids, from_actions(lambda seen: ACTIONS[VIEW.durations(seen)]))
    )
    assert reused == plain > 0


class OneCoin:
    """For a whole episode, all of a batch either bids well or passes."""

    def reset(self, starting):
        self.heads = None

    def bid(self, observations, rng):
        self.heads = rng.random() < 0.5 if self.heads is None else self.heads
        return Bids(np.full(len(observations), 2), VIEW.durations(observations) * self.heads)


def explorer(coins):
    def act(observations, rng):
        exploring = rng.random(coins(len(observations))) < 0.1
        return np.where(exploring, 27, ACTIONS[VIEW.durations(observations)])

    return from_actions(act)


def test_one_draw_for_a_whole_batch_widens_the_interval():
    def row(victim, episodes, seed=99):
        return evaluate(
            DUEL, victim=victim, attackers="idle", episodes=episodes, seed=seed
        ).results[0]

    for victim, truth in [
        (explorer(lambda rows: 1), row(explorer(lambda rows: rows), 40_000).ratio),
        (OneCoin, evaluate(DUEL, victim=Tidy, attackers="idle", episodes=2).idle_ratio / 2),
    ]:
        rows = [row(victim, 2000, seed) for seed in range(12)]
        assert sum(each.low <= truth <= each.high for each in rows) >= 10


COINS, SPACE = np.random.default_rng(), Box(0, 1, (1,))


class Random:
    def __init__(self, draw):
        self.draw, self.own = draw, np.random.default_rng()

    def bid(self, observations, rng):
        rows = len(observations)
        return Bids(2 + 2 * np.asarray(self.draw(self, rows)), np.ones(rows, int))


@pytest.mark.parametrize(
    "draw",
    [
        lambda policy, rows: np.random.random(rows),  # noqa: NPY002
        lambda policy, rows: [random.random() for _ in range(rows)],
        lambda policy, rows: torch.rand(rows),
        lambda policy, rows: policy.own.random(rows),
        lambda policy, rows: COINS.random(rows),
        lambda policy, rows: np.full(rows, SPACE.sample()[0]),
    ],
    ids=["numpy", "python", "torch", "own", "its module's", "a space's"],
)
def test_one_seed_gives_one_report_and_the_users_generators_stay_as_they_were(draw):
    policy = Random(draw)

    def states():
        numpy = np.random.get_state()[1].tobytes()  # noqa: NPY002
        own = policy.own.bit_generator.state, COINS.bit_generator.state
        return numpy, random.getstate(), torch.get_rng_state().numpy().tobytes(), own

    def reports(seed):
        return [
            evaluate(DUEL, victim=policy, attackers=["idle", policy], seed=seed, **BRIEF).results,
            play(DUEL, victim=policy, seed=seed).to_dict(),
        ]

    first = reports(0)
    draw(policy, 3)
    before = states()
    assert reports(0) == first != reports(1)
    assert states() == before


def test_a_rival_gets_the_masks_of_her_own_account():
    env = parallel_env(DUEL)
    observations, infos = env.reset(seed=0)
    given = []

    def logits(seen, masks):
        given.append(masks)
        return np.where(masks, 0, -np.inf)

    policy = load_policy(from_logits(logits), DUEL, seat=1)
    while env.agents:
        policy.probabilities(observations["bidder_1"][None])
        assert given[-1][0].tolist() == infos["bidder_1"]["action_mask"].astype(bool).tolist()
        observations, _, _, _, infos = env.step({"bidder_0": 0, "bidder_1": env.encode_bid(2, 1)})


def test_masks_are_refused_where_an_observation_cannot_show_the_account():
    def ratio(opening):
        refill = Mechanism(
            valid=lambda bid, bidder, market: bidder.used + bid.cost <= market.round * bidder.share,
            priority=lambda bid, bidder, market: bid.price,
            charge=lambda bid, bidder, market, outcome: bid.cost * outcome.won,
            account=lambda bidder, market: opening,
        )
        market, victim = load_scenario(DUEL, mechanism=refill), from_actions(last_valid)
        return evaluate(market, victim=victim, attackers="idle", **BRIEF).lowest

    with pytest.raises(InputError, match="account"):
        ratio(1e9)


def last_valid(observations, masks):
    return 27 - masks[:, ::-1].argmax(axis=1)


def test_each_rival_in_a_dict_has_her_own_turns():
    victim = {"share": 0.25, "demand": [{"value": 1, "duration": 1, "probability": 0.4}]}
    market = {"rounds": 20, "mechanism": "round-robin", "bidders": [victim, {"count": 3}]}
    rivals = {f"bidder_{seat}": "greedy" for seat in (1, 2, 3)}
    assert [each.bookings for each in play(market, attacker=rivals).bidders[1:]] == [5, 5, 5]


def test_a_function_of_logits_gets_the_exact_figures_of_the_same_module():
    torch.manual_seed(0)
    module = torch.nn.Linear(12, 28)
    module.weight.data *= 10
    for greedy in (False, True):
        function = from_logits(lambda seen: module(torch.tensor(seen)), deterministic=greedy)
        ours = evaluate(DUEL, victim=function, **BRIEF)
        wanted = evaluate(DUEL, victim=module, deterministic=greedy, **BRIEF)
        assert (ours.worst_case, ours.idle_ratio) == (wanted.worst_case, wanted.idle_ratio)
        assert ours.certified
    assert equilibrium(DUEL, policy=function, episodes=20).exact


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda seen: np.full((len(seen), 28), 1 / 28), "probabilities in place of logits"),
        (lambda seen: np.zeros((len(seen), 27)), r"must give \(\d+, 28\)"),
        (lambda seen: np.full((len(seen), 28), np.nan), "NaN"),
        (lambda seen: np.full((len(seen), 28), -np.inf), "leave no action a chance"),
    ],
)
def test_bad_logits_are_refused(function, words):
    with pytest.raises(InputError, match=words):
        evaluate(DUEL, victim=from_logits(function), **BRIEF)
