"""Each kind of stable-baselines3 model that users bring, trained briefly against idle rivals."""

import gymnasium
import numpy as np
import torch
from gymnasium import wrappers
from sb3_contrib import ARS, QRDQN, TQC, TRPO, CrossQ, MaskablePPO, RecurrentPPO
from stable_baselines3 import A2C, DQN, PPO, SAC, TD3
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecMonitor, VecNormalize

from pseudomarket_env import MarketEnv, MaskInObservation, load_scenario, parallel_env
from pseudomarket_env.agents import FixedSeats
from pseudomarket_env.market.game import Game
from pseudomarket_env.market.observations import observe
from pseudomarket_env.training import BidderVecEnv

SHORT = load_scenario(
    "duel", rounds=10, ties="against_first", **{"bidders.0.share": 0.5, "bidders.1.share": 0.5}
)
ON = {"n_steps": 16, "batch_size": 16}
OFF = {"learning_starts": 96, "buffer_size": 400, "batch_size": 16, "train_freq": 8}
NARROW = {"policy_kwargs": {"net_arch": [16]}}
LSTM = {"policy_kwargs": {"lstm_hidden_size": 8, "net_arch": []}}


def batch(actions="discrete"):
    return VecMonitor(BidderVecEnv(SHORT, 8, "idle", actions))


def bidder(actions="discrete", **keys):
    return gymnasium.make(
        "pseudomarket/Bidder-v0", scenario=SHORT, rivals="idle", actions=actions, **keys
    )


def single(wrap, actions="discrete"):
    return VecMonitor(DummyVecEnv([lambda: wrap(bidder(actions))]))


class FirstSeat(gymnasium.Env):
    """`MaskInObservation` for one learner, as SuperSuit would present it."""

    def __init__(self):
        self.env = MaskInObservation(FixedSeats(parallel_env(SHORT), {"bidder_1": "idle"}))
        self.observation_space = self.env.observation_space("bidder_0")
        self.action_space = self.env.action_space("bidder_0")

    def reset(self, *, seed=None, options=None):
        return [part["bidder_0"] for part in self.env.reset(seed)]

    def step(self, action):
        return [part["bidder_0"] for part in self.env.step({"bidder_0": action})]


def masked():
    return VecMonitor(DummyVecEnv([FirstSeat] * 4))


def rescaled(env):
    return wrappers.RescaleAction(env, np.float32(-1), np.float32(1))


def stacked(padding="reset"):
    return lambda env: wrappers.FrameStackObservation(env, 3, padding_type=padding)


KINDS = {
    "PPO": (PPO, batch, ON),
    "MaskablePPO": (MaskablePPO, batch, ON),
    "TRPO": (TRPO, batch, ON),
    "QRDQN": (QRDQN, batch, OFF | {"policy_kwargs": {"n_quantiles": 5}}),
    "TD3": (TD3, lambda: batch("continuous"), OFF | NARROW),
    "TQC": (TQC, lambda: batch("continuous"), OFF | NARROW),
    "CrossQ": (CrossQ, lambda: batch("continuous"), OFF | NARROW),
    "ARS": (ARS, lambda: single(lambda env: env), {"n_delta": 2, "zero_policy": False}),
    "RecurrentPPO": (RecurrentPPO, batch, ON | LSTM),
    "RecurrentPPO, continuous": (RecurrentPPO, lambda: batch("continuous"), ON | LSTM),
    "VecNormalize": (PPO, lambda: VecNormalize(batch()), ON),
    "VecNormalize, clipped, DQN": (DQN, lambda: VecNormalize(batch(), clip_obs=1), OFF),
    "VecNormalize, SAC": (SAC, lambda: VecNormalize(batch("continuous")), OFF | NARROW),
    "VecNormalize of rewards": (A2C, lambda: VecNormalize(batch(), norm_obs=False), {}),
    "VecNormalize of rewards, DQN": (DQN, lambda: VecNormalize(batch(), norm_obs=False), OFF),
    "VecFrameStack": (PPO, lambda: VecFrameStack(batch(), 3), ON),
    "normalised, then stacked": (PPO, lambda: VecFrameStack(VecNormalize(batch()), 3), ON),
    "stacked, then normalised": (PPO, lambda: VecNormalize(VecFrameStack(batch(), 3)), ON),
    "FrameStackObservation": (PPO, lambda: single(stacked()), ON),
    "stacked and flattened": (
        PPO,
        lambda: single(lambda env: wrappers.FlattenObservation(stacked("zero")(env))),
        ON,
    ),
    "NormalizeObservation": (PPO, lambda: single(wrappers.NormalizeObservation), ON),
    "RescaleAction": (SAC, lambda: single(rescaled, "continuous"), OFF | NARROW),
    "RescaleAction, PPO": (PPO, lambda: single(rescaled, "continuous"), ON),
    "Dict": (PPO, masked, ON),
    "Dict, normalised": (DQN, lambda: VecNormalize(masked()), OFF),
    "Dict, stacked": (PPO, lambda: VecFrameStack(masked(), 2), ON),
}


def trained(name):
    """A model whose environment has stopped updating its statistics."""
    learner, make, options = KINDS[name]
    env = make()
    policy = (
        "MultiInputPolicy"
        if name.startswith("Dict")
        else "MlpLstmPolicy"
        if learner is RecurrentPPO
        else "MlpPolicy"
    )
    model = learner(policy, env, seed=0, device="cpu", **options).learn(128)
    sharpen(model)
    if normalizer := model.get_vec_normalize_env():
        normalizer.training = False
    if name == "NormalizeObservation":
        env.unwrapped.envs[0].update_running_mean = False
    return model


def sharpen(model):
    """A new policy all but ignores its inputs, so a wrong wrapper would not show."""
    with torch.no_grad():
        for parameter in model.policy.parameters():
            parameter += torch.randn_like(parameter) * 0.4


def recording(monkeypatch):
    """A list that gains the first seat's observations, prices and durations in each round."""
    rounds, step, dict_step = [], Game._step_with, MarketEnv.step

    def recorded(game, *bidding):
        seen = observe(game.market, range(1))[:, 0]
        step(game, *bidding)
        rounds.append((seen, game.prices[:, 0].copy(), game.durations[:, 0].copy()))

    def recorded_dict(market, actions):
        seen = observe(market._market, range(1))[:, 0]
        rounds.append((seen, *np.array(market._actions.decode(actions["bidder_0"]))[:, None]))
        return dict_step(market, actions)

    monkeypatch.setattr(Game, "_step_with", recorded)
    monkeypatch.setattr(MarketEnv, "step", recorded_dict)
    return rounds
