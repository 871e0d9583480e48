"""Policies saved by plain stable-baselines3, trained on the Gymnasium ids."""

import base64
import json
import pickle
import zipfile
from pathlib import Path

import gymnasium
import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C, DQN, PPO, SAC
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor

from pseudomarket_env import InputError, load_scenario
from pseudomarket_env.agents import load_policy
from pseudomarket_env.training import attack, evaluate
from tests.scenarios import Z, agrees

SHORT = load_scenario("duel", rounds=20)
QUICK = {
    PPO: {"n_steps": 64},
    MaskablePPO: {"n_steps": 64},
    A2C: {},
    DQN: {"learning_starts": 32, "buffer_size": 200},
    SAC: {"learning_starts": 60, "buffer_size": 200},
}


def trained(learner, folder, role="Bidder", actions="discrete", **options):
    env = gymnasium.make(f"pseudomarket/{role}-v0", scenario=SHORT, actions=actions)
    model = learner("MlpPolicy", env, seed=0, device="cpu", **QUICK[learner], **options).learn(64)
    # New policies are all but uniform, which a wrong activation would match too.
    with torch.no_grad():
        for parameter in model.policy.parameters():
            parameter += torch.randn_like(parameter) * 0.1
    model.save(folder / "model")
    return model, folder / "model.zip"


def visited():
    env = gymnasium.make_vec("pseudomarket/Bidder-v0", 20, scenario=SHORT)
    env.reset(seed=0)
    env.action_space.seed(0)
    steps = [(env.step(env.action_space.sample())[0], env.action_masks()) for _ in range(15)]
    return map(np.concatenate, zip(*steps, strict=True))


class Doubled(BaseFeaturesExtractor):
    def __init__(self, space):
        super().__init__(space, 12)

    def forward(self, observations):
        return 2 * observations


@pytest.mark.parametrize(
    ("learner", "network"),
    [
        (PPO, None),
        (PPO, {"net_arch": []}),
        (A2C, {"net_arch": {"pi": [8] * 7, "vf": [4]}, "activation_fn": torch.nn.ELU}),
        (MaskablePPO, None),
        (PPO, {"features_extractor_class": Doubled}),
        (MaskablePPO, {"activation_fn": torch.nn.PReLU}),
    ],
)
def test_our_probabilities_equal_stable_baselines(tmp_path, learner, network):
    model, path = trained(learner, tmp_path, policy_kwargs=network)
    seen, masks = visited()
    masking = {"action_masks": masks} if learner is MaskablePPO else {}
    with torch.no_grad():
        theirs = model.policy.get_distribution(torch.tensor(seen), **masking).distribution.probs
    custom = network and (Doubled in network.values() or torch.nn.PReLU in network.values())
    if custom:
        with pytest.raises(InputError, match="--trust"):
            load_policy(path, SHORT)
    for source in (path, model):
        ours = load_policy(source, SHORT, trust=custom).probabilities(seen)
        np.testing.assert_allclose(ours, theirs, atol=1e-5)
    greedy = load_policy(path, SHORT, trust=custom, deterministic=True).probabilities(seen)
    actions, _ = model.predict(seen, deterministic=True, **masking)
    assert (greedy[np.arange(len(seen)), actions] == 1).all()


def test_dqn_explores_as_it_last_did_unless_deterministic(tmp_path):
    model, path = trained(DQN, tmp_path)
    seen, _ = visited()
    best = np.eye(28)[model.predict(seen, deterministic=True)[0]]
    np.testing.assert_allclose(
        load_policy(path, SHORT).probabilities(seen), 0.95 * best + 0.05 / 28
    )
    assert (load_policy(path, SHORT, deterministic=True).probabilities(seen) == best).all()


@pytest.mark.parametrize(
    ("learner", "options"),
    [(SAC, {}), (PPO, {}), (PPO, {"use_sde": True}), (SAC, {"use_sde": True})],
)
def test_continuous_policies_bid_as_stable_baselines_does(tmp_path, learner, options):
    model, path = trained(learner, tmp_path, actions="continuous", **options)
    (seen, _), rng = visited(), np.random.default_rng(0)
    bids = load_policy(path, SHORT, deterministic=True).bid(seen, rng)
    actions, _ = model.predict(seen, deterministic=True)
    np.testing.assert_allclose(bids.prices, actions[:, 0], atol=1e-4)
    assert (np.abs(bids.durations - actions[:, 1]) <= 0.5001).all()
    if not options:
        same = seen[:1].repeat(20_000, axis=0)
        ours, theirs = load_policy(path, SHORT).bid(same, rng).prices, model.predict(same)[0][:, 0]
        for power in (1, 2):
            error = (theirs**power).std() * np.sqrt(2 / len(same))
            assert (ours**power).mean() == pytest.approx((theirs**power).mean(), abs=Z * error)
    report = evaluate(SHORT, victim=path, episodes=20)
    assert "states no probabilities" in " ".join(report.notes)


def test_a_saved_bidder_goes_through_evaluate_and_attack_and_can_play_the_rivals(tmp_path):
    _, path = trained(PPO, tmp_path)
    report = evaluate(SHORT, victim=tmp_path / "model", episodes=10_000)
    assert agrees(report.result("best-response"), report.worst_case)
    assert agrees(report.result("idle"), report.idle_ratio)
    assert attack(SHORT, victim=path, steps=1, episodes=20).worst_case == report.worst_case
    idle, seated = evaluate(SHORT, attackers=["idle", path], episodes=5000).results
    assert seated.high < idle.low


@pytest.mark.parametrize(
    ("learner", "actions"), [(MaskablePPO, "discrete"), (DQN, "discrete"), (SAC, "continuous")]
)
def test_a_saved_attacker_attacks_and_takes_no_seat(tmp_path, learner, actions):
    _, path = trained(learner, tmp_path, "Attack", actions)
    report = evaluate(SHORT, attackers=[path], episodes=2000)
    assert report.finding == "finite_horizon"
    with pytest.raises(InputError, match="made for the attacker's spaces"):
        evaluate(SHORT, victim=path)


def test_other_spaces_are_named(tmp_path):
    _, path = trained(PPO, tmp_path)
    with pytest.raises(InputError, match="another price grid"):
        load_policy(path, "telescope")
    PPO("MlpPolicy", "CartPole-v1", device="cpu").save(path)
    with pytest.raises(InputError, match=r"other spaces.*shape \(4,\)"):
        load_policy(path, SHORT)


def rewritten(path, **changes):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, changes.get(name.split(".")[-1], lambda same: same)(content))


def test_loading_unpickles_nothing_and_reseeds_nothing(tmp_path):
    class Touch:
        def __reduce__(self):
            return Path.touch, (tmp_path / "touched",)

    def booby_trap(content):
        data = json.loads(content)
        data["lr_schedule"][":serialized:"] = base64.b64encode(pickle.dumps(Touch())).decode()
        return json.dumps(data)

    _, path = trained(PPO, tmp_path)
    rewritten(path, data=booby_trap)
    before = torch.get_rng_state()
    assert evaluate(SHORT, victim=path, episodes=2).worst_case is not None
    assert torch.equal(torch.get_rng_state(), before)
    assert not (tmp_path / "touched").exists()


@pytest.mark.parametrize(
    "damage",
    [
        lambda path: path.write_bytes(b""),
        lambda path: path.write_bytes(path.read_bytes()[:-100]),
        lambda path: rewritten(path, data=lambda content: b"[]"),
        lambda path: rewritten(path, data=lambda content: content.replace(b'"28"', b'"27"')),
        lambda path: rewritten(path, pth=lambda content: content[:300]),
    ],
)
def test_a_damaged_file_says_so(tmp_path, damage):
    _, path = trained(A2C, tmp_path)
    damage(path)
    with pytest.raises(InputError, match=r"model\.zip: missing, damaged"):
        load_policy(path, SHORT)
