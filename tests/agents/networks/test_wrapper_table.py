"""A model that trained through a wrapper earns what its own loop earns, or is refused.

Its own loop is recorded at the market. A policy that makes the same bid in every round of those
episodes earns the same, which is far sharper than a comparison of means.
"""

import re

import gymnasium
import numpy as np
import pytest
import sb3_contrib.common.wrappers
import supersuit
from stable_baselines3 import PPO
from stable_baselines3.common import atari_wrappers, vec_env

from pseudomarket_env import InputError
from pseudomarket_env.agents import from_actions, load_policy
from pseudomarket_env.global_generators import borrowed_globals
from pseudomarket_env.market.actions import kernel_bids
from pseudomarket_env.market.observations import SeatField
from pseudomarket_env.policy_profile import profile
from tests.advice import names_from
from tests.agents.networks.kinds import ON, SHORT, recording, sharpen
from tests.agents.networks.wrapper_table import HIDDEN, NOT_FOR_OUR_SPACES, PLAYS, REFUSED, TABLE

pytestmark = pytest.mark.filterwarnings(
    "ignore::UserWarning:(gymnasium|stable_baselines3|supersuit)"
)


def test_the_table_has_every_wrapper():
    kinds = (gymnasium.Wrapper, vec_env.VecEnvWrapper)
    offered = {
        name
        for module in (vec_env, atari_wrappers, sb3_contrib.common.wrappers)
        for name, kind in vars(module).items()
        if isinstance(kind, type) and issubclass(kind, kinds) and kind not in kinds
    }
    offered |= set(gymnasium.wrappers.__all__) - {"vector"}
    offered |= {name for name in vars(supersuit) if re.search(r"_v\d$", name)}
    assert offered - NOT_FOR_OUR_SPACES - TABLE.keys() == set()


def trained_through(row):
    env = row.make()
    kind = "MultiInputPolicy" if env.observation_space.shape is None else "MlpPolicy"
    with borrowed_globals(0):
        model = PPO(kind, env, n_epochs=1, policy_kwargs={"net_arch": [16]}, **ON).learn(16)
        sharpen(model)
        first, inputs = (
            model.policy.mlp_extractor.policy_net[0],
            model.policy.obs_to_tensor(model._last_obs)[0],
        )
        first.weight.data *= 6
        first.bias.data -= first(model.policy.extract_features(inputs))[0].data
        # With a lower mean, most continuous actions would be clipped to a pass.
        model.policy.action_net.bias.data.mul_(0.1).add_(1)
    return model


def frozen_scaling(model):
    """Stop the statistics from moving, and return the function that applies Gymnasium's."""
    if normalizer := model.get_vec_normalize_env():
        normalizer.training = False
        normalizer.save("mine_vecnormalize.pkl")
    env = vars(model.env).get("envs", [None])[0]
    if isinstance(env, gymnasium.wrappers.NormalizeObservation):
        env.update_running_mean = False
        return env.observation
    return None


class ByHand:
    """What a refusal asks for where a wrapper changes the actions or remembers rounds."""

    def __init__(self, model, row):
        self.predict, self.row = lambda seen: model.predict(seen, deterministic=True)[0], row

    def reset(self, starting):
        self.seen, self.actions = [], []

    def __call__(self, observations):
        self.seen.append(observations)
        inputs = self.row.inputs(self.seen) if self.row.inputs else observations
        self.actions.append(self.predict(inputs))
        return self.row.action(self.actions) if self.row.action else self.actions[-1]


def following(refusal, model, row):
    if row.inputs or row.action or row.actions == "continuous":
        assert "reset(starting), and give it to from_actions" in refusal
        return from_actions(ByHand(model, row), actions=row.actions)
    names = names_from(refusal, model=model, YourAlgorithm=PPO)
    names["prepare"] = row.prepare
    return names["policy"]


def bids_of(source, episodes):
    policy = profile(load_policy(source, SHORT, deterministic=True, trust=True))
    for seen in episodes:
        if seen[SeatField.ROUNDS_LEFT] == 1:
            policy.reset(np.ones(1, bool))
        yield np.ravel(kernel_bids(SHORT, *policy.bid(seen[None], np.random.default_rng(0))))


@pytest.mark.filterwarnings("ignore:.*`deterministic` applies", "ignore:overflow encountered")
@pytest.mark.parametrize("name", TABLE)
def test_live_and_as_a_file(name, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    row = TABLE[name]
    (model := trained_through(row)).save("mine.zip")
    if scale := frozen_scaling(model):
        row = row._replace(prepare=scale)

    with monkeypatch.context() as patch:
        rounds, seen = recording(patch), model.env.reset()
        while len(rounds) < 8 * SHORT.rounds:
            seen = model.env.step(model.predict(seen, deterministic=True)[0])[0]
    episodes, *own = (np.concatenate(part) for part in zip(*rounds, strict=True))
    own = np.transpose(own)
    assert len(np.unique(own, axis=0)) > 1

    for source, wanted in ((model, row.live), ("mine.zip", row.file)):
        try:
            bids, found = [*bids_of(source, episodes)], PLAYS
        except InputError as refusal:
            bids, found = [*bids_of(following(str(refusal), model, row), episodes)], REFUSED
        assert found == (PLAYS if wanted == HIDDEN else wanted)
        assert np.allclose(bids, own, rtol=1e-4) == (wanted != HIDDEN)
