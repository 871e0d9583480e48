"""The user's callback and network reach stable-baselines3, and the policy is on the result."""

import copy
import pickle

import numpy as np
import pytest
import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor

from pseudomarket_env import InputError, load_scenario
from pseudomarket_env.training import attack, defend, evaluate, load_result, selfplay
from tests.advice import follow

MARKET = load_scenario("duel", rounds=8)
SMALL = {"n_envs": 8, "n_steps": 8, "batch_size": 64}
COMMANDS = [attack, defend, selfplay]


def brief(command, **options):
    settings = SMALL | ({"turn_steps": 64} if command is defend else {})
    return command(MARKET, **{"steps": 256, "episodes": 50, "hyperparameters": settings} | options)


def ratio_of(command, policy):
    sides = (
        {"attackers": [policy]} if command is attack else {"victim": policy, "attackers": "idle"}
    )
    return evaluate(MARKET, episodes=50, **sides).results[0].ratio


class Recorder(BaseCallback):
    def __init__(self, last=np.inf):
        super().__init__()
        self.last, self.events, self.values = last, [], []

    def _on_training_start(self):
        self.events.append("start")

    def _on_step(self):
        self.values.append(self.locals["values"])
        return self.num_timesteps < self.last

    def _on_training_end(self):
        self.events.append("end")


class Doubled(BaseFeaturesExtractor):
    def __init__(self, space):
        super().__init__(space, 5)
        self.layer = torch.nn.Linear(space.shape[0], 5)

    def forward(self, observations):
        return 2 * torch.nn.functional.dropout(self.layer(observations), 0.2, self.training)


@pytest.mark.parametrize("command", COMMANDS)
def test_a_callback_sees_one_whole_training_and_changes_no_figure(command):
    report = brief(command, callback=(recorder := Recorder()))
    assert recorder.events == ["start", "end"]
    assert recorder.n_calls * 8 == report.training.steps
    assert torch.cat(recorder.values).isfinite().all()
    assert report == brief(command)


@pytest.mark.parametrize(
    ("command", "steps"), [*((each, 10**6) for each in COMMANDS), (attack, None)]
)
def test_a_callback_can_stop_the_training(command, steps):
    calls, recorder = [], Recorder(last=160)
    report = brief(command, steps=steps, callback=[recorder, lambda *_: calls.append(1) or True])
    assert report.training.steps == 160 == 8 * len(calls)
    assert report.training.stopped_because == "the callback asked it to"
    assert recorder.events == ["start", "end"]


@pytest.mark.parametrize("command", COMMANDS)
def test_the_policy_on_the_result_is_the_stored_one_with_the_users_network(command, tmp_path):
    network = {"net_arch": [7], "activation_fn": torch.nn.Tanh}
    recorder = Recorder()
    report = brief(command, policy_kwargs=network, callback=recorder, out=tmp_path)
    first, activation = recorder.model.policy.mlp_extractor.policy_net
    assert (first.out_features, type(activation)) == (7, torch.nn.Tanh)
    copies = (pickle.loads(pickle.dumps(report)), copy.deepcopy(report), load_result(tmp_path))
    policies = [report.policy, tmp_path, *(each.policy for each in copies)]
    assert len({ratio_of(command, policy) for policy in policies}) == 1
    assert type(report)(**vars(report)) == report
    assert all(each.to_dict() == report.to_dict() for each in copies)
    follow(
        "has policy_kwargs",
        lambda: brief(command, out=tmp_path, resume=True),
        lambda: brief(command, out=tmp_path, resume=True, policy_kwargs=network).policy.bid,
    )


@pytest.mark.parametrize(
    "network",
    [{"features_extractor_class": Doubled}, {"net_arch": []}, {"optimizer_class": torch.optim.SGD}],
)
def test_the_attacker_that_is_measured_is_the_network_that_was_trained(network):
    report = brief(attack, policy_kwargs=network, callback=(recorder := Recorder()))
    assert report.training.hyperparameters["tailored"] == ("optimizer_class" in network)
    assert ratio_of(attack, report.policy) == report.result("learned").ratio
    seen = np.random.default_rng(0).uniform(-1, 1, (50, 17)).astype(np.float32)
    scores = torch.from_numpy(report.policy.network.actor.scores(seen))
    policy = recorder.model.policy.eval()  # It is left with the weights that were kept.
    own = policy.action_net(
        policy.mlp_extractor.forward_actor(policy.features_extractor(torch.tensor(seen)))
    )
    torch.testing.assert_close(scores.log_softmax(1), own.detach().log_softmax(1))


@pytest.mark.parametrize("command", COMMANDS)
@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"policy_kwargs": {"features_extractor_class": Doubled}}, "Leave out `out`"),
        ({"policy_kwargs": {"activation_fn": lambda: torch.nn.Tanh()}}, "Leave out `out`"),
        ({"policy_kwargs": {"net_ark": [8]}}, "net_ark"),
        ({"policy_kwargs": [8]}, "must be a dict"),
        ({"callback": Recorder}, "is no callback"),
    ],
)
def test_what_cannot_be_used_or_stored_is_refused_first(command, options, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        brief(command, out=tmp_path / "run", **options)
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("method", ["solve", "plan"])
def test_a_table_is_on_the_result_too_and_takes_no_callback(method):
    report = defend(MARKET, method=method, episodes=20)
    assert evaluate(MARKET, victim=report.policy, episodes=20).worst_case == report.worst_case
    with pytest.raises(InputError, match="for the method ppo"):
        defend(MARKET, method=method, callback=Recorder())


def test_a_network_with_dropout_trains_repeatably():
    network, before = {"features_extractor_class": Doubled}, torch.get_rng_state()
    first, again = (brief(attack, policy_kwargs=network).policy.network.actor for _ in range(2))
    seen = np.ones((1, 17), np.float32)
    np.testing.assert_array_equal(first.scores(seen), again.scores(seen))
    assert torch.equal(before, torch.get_rng_state())


def test_a_report_without_training_has_no_policy():
    assert evaluate(MARKET, episodes=2).policy is None
