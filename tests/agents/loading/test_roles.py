"""A loaded policy keeps its role, and a plain torch module is a policy."""

import copy
import pickle

import gymnasium
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env

from pseudomarket_env import InputError, load_scenario, parallel_env
from pseudomarket_env.agents import FixedSeats, Player, RobustBidder, best_response, load_policy
from pseudomarket_env.training import AttackVecEnv, BidderVecEnv, evaluate
from tests.agents.networks.test_sb3 import Doubled
from tests.scenarios import Z

SHORT = load_scenario("duel", rounds=20)


class Mine:
    def __init__(self):
        self.robust = RobustBidder(SHORT, 1)

    def bid(self, observations, rng):
        return self.robust.bid(observations, rng)


def row(**sides):
    return evaluate(SHORT, episodes=300, **sides).results[0].ratio


@pytest.fixture
def custom(tmp_path):
    model = PPO(
        "MlpPolicy",
        BidderVecEnv(SHORT, 2),
        seed=0,
        policy_kwargs={"features_extractor_class": Doubled},
    )
    model.save(tmp_path / "custom.zip")
    return tmp_path / "custom.zip"


@pytest.mark.parametrize("seat", [0, 1])
def test_a_seats_policy_plays_the_rivals_as_its_source_does(custom, seat):
    options = {"trust": True, "deterministic": True}
    for source in (custom, "robust", "pacing"):
        loaded = load_policy(source, SHORT, seat, **options)
        assert row(attackers=[loaded]) == row(attackers=[source], **options)
    assert row(attackers=[load_policy(Mine(), SHORT, seat)]) == row(attackers="robust")
    assert isinstance(pickle.loads(pickle.dumps(load_policy("robust", SHORT, seat))), RobustBidder)


def test_an_attacker_stays_one(short_run):
    loaded = load_policy(short_run[1], SHORT, None)
    assert row(attackers=[loaded]) == row(attackers=[short_run[1]])
    for attacker in (loaded, best_response(SHORT, RobustBidder(SHORT)).attacker):
        with pytest.raises(InputError, match="cannot take one seat"):
            row(victim=attacker)


def test_every_environment_takes_trust_and_deterministic(custom):
    def spending(make, **options):
        env = make(**options)
        env.reset(seed=0)
        for _ in range(5):
            env.step(0)
        return env.unwrapped.budgets.sum()

    makers = [
        lambda **more: gymnasium.make(
            "pseudomarket/Attack-v0", scenario=SHORT, victim=custom, **more
        ),
        lambda **more: gymnasium.make(
            "pseudomarket/Bidder-v0", scenario=SHORT, rivals=custom, **more
        ),
    ]
    for make in makers:
        assert spending(make, trust=True) != spending(make, trust=True, deterministic=True)
    makers += [
        lambda **more: gymnasium.make_vec(
            "pseudomarket/Attack-v0", 2, scenario=SHORT, victim=custom, **more
        ),
        lambda **more: AttackVecEnv(SHORT, 2, custom, **more),
        lambda **more: BidderVecEnv(SHORT, 2, custom, **more),
        lambda **more: FixedSeats(parallel_env(SHORT), {"bidder_0": custom}, **more),
        lambda **more: Player(parallel_env(SHORT), "bidder_0", custom, **more),
    ]
    for make in makers:
        with pytest.raises(InputError, match="trust=True"):
            make()
        make(trust=True, deterministic=True)


class Remembering(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.cell, self.hidden = torch.nn.GRUCell(12, 28), None

    def reset(self, starting):
        self.hidden = torch.zeros(len(starting), 28) if self.hidden is None else self.hidden
        self.hidden[torch.tensor(starting)] = 0

    def forward(self, observations):
        self.hidden = self.cell(observations, self.hidden)
        return 8 * self.hidden


def with_dropout():
    return torch.nn.Sequential(
        torch.nn.Linear(12, 16), torch.nn.Dropout(0.5), torch.nn.Linear(16, 28)
    )


@pytest.mark.parametrize("make", [with_dropout, lambda: with_dropout().double(), Remembering])
def test_a_torch_module_has_the_idle_ratio_of_its_own_loop(make):
    torch.manual_seed(0)
    module, envs = make(), BidderVecEnv(SHORT, 2000, "idle", ties="against_first")
    optimizer, dtype = torch.optim.Adam(module.parameters(), 0.02), next(module.parameters()).dtype
    envs.seed(0)

    def episodes():
        seen, returns, logs = envs.reset(), 0, 0
        getattr(module, "reset", lambda starting: None)(np.ones(len(seen), bool))
        for _ in range(SHORT.rounds):
            choice = torch.distributions.Categorical(logits=module(torch.tensor(seen, dtype=dtype)))
            actions = choice.sample()
            seen, rewards, _, _ = envs.step(actions.numpy())
            returns, logs = returns + rewards, logs + choice.log_prob(actions)
        module.hidden = None
        return returns, logs

    for _ in range(4):  # REINFORCE
        returns, logs = episodes()
        optimizer.zero_grad()
        (logs * torch.tensor(returns.mean() - returns)).mean().backward()
        optimizer.step()
    report = evaluate(SHORT, victim=module, attackers="idle", episodes=4000, deterministic=False)
    assert module.training
    module.eval()
    own = episodes()[0] / (report.ideal_utility * SHORT.rounds)
    ours = report.result("idle").ratio if make is Remembering else report.idle_ratio
    assert ours == pytest.approx(own.mean(), abs=Z * own.std() * np.sqrt(1 / 2000 + 1 / 4000))
    assert (report.worst_case is None) == (make is Remembering)


def test_what_is_made_from_a_loaded_policy_plays_as_itself():
    class Silenced:
        def __init__(self, inner):
            self.inner = inner

        def __getattr__(self, name):
            return getattr(self.__dict__.get("inner"), name)

        def bid(self, observations, rng):
            return load_policy("idle", SHORT).bid(observations, rng)

    assert row(victim=Silenced(load_policy("pacing", SHORT))) == 0
    edited = copy.copy(load_policy(Mine(), SHORT))
    edited.robust = load_policy("idle", SHORT)
    assert row(victim=edited) == 0
    assert row(attackers=[edited]) == row(attackers="idle")


def test_a_module_that_has_just_trained_and_has_the_names_of_a_model():
    class Actor(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.policy = torch.nn.Linear(12, 28)

        def forward(self, observations):
            self.last = (self.policy(observations), None)
            return self.last[0]

        predict = forward

    (actor := Actor())(torch.zeros(1, 12))
    assert row(victim=actor, deterministic=False) == row(victim=actor.policy, deterministic=False)


def test_the_opponent_that_an_environment_names_can_be_put_back():
    env = BidderVecEnv(SHORT, 2, PPO("MlpPolicy", BidderVecEnv(SHORT, 2)))
    [before] = env.get_attr("rivals", 0)
    env.set_attr("rivals", "idle")
    env.set_attr("rivals", before)
    assert env.rivals == before
    theirs = make_vec_env(lambda: gymnasium.make("pseudomarket/Bidder-v0"))
    theirs.env_method("set_wrapper_attr", "rivals", "blocker")
    assert theirs.envs[0].unwrapped.rivals == "blocker"


def test_a_built_in_policy_with_a_replaced_bid_is_made_anew_for_another_seat():
    seats = []

    def wrapped(scenario, seat):
        policy = RobustBidder(scenario, seat)
        bid = policy.bid
        policy.bid = lambda *arguments: seats.append(seat) or bid(*arguments)
        return policy

    loaded = load_policy(wrapped, SHORT, seat=1)
    seats.clear()
    evaluate(SHORT, victim=loaded, attackers=["idle"], episodes=2)
    assert set(seats[seats.index(0) :]) == {0}  # Before that, the loaded one is tried for edits.
