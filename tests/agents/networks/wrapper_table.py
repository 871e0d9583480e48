"""Every wrapper that four libraries offer for our spaces, and three of a user's own.

A row says how to train through the wrapper, what becomes of the live model and of its file, and
how to do the wrapper's work by hand.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import gymnasium
import numpy as np
import supersuit
from gymnasium import spaces, wrappers
from sb3_contrib.common.wrappers import ActionMasker, TimeFeatureWrapper
from stable_baselines3.common import atari_wrappers, vec_env
from stable_baselines3.common.monitor import Monitor

from pseudomarket_env import MaskInObservation, parallel_env
from pseudomarket_env.agents import FixedSeats
from pseudomarket_env.training import BidderVecEnv
from tests.agents.networks.kinds import SHORT, bidder

PLAYS, REFUSED, HIDDEN = "plays", "refused", "a file cannot show it"
TOP = np.float32([SHORT.max_price, SHORT.max_duration])
ALWAYS = 1 - 1e-12

NOT_FOR_OUR_SPACES = {
    # Images, or games of Atari.
    *("AtariPreprocessing", "GrayscaleObservation", "ResizeObservation", "AddRenderObservation"),
    *("VecTransposeImage", "FireResetEnv", "EpisodicLifeEnv", "NoopResetEnv", "WarpFrame"),
    *("AtariWrapper", "color_reduction_v0", "resize_v1"),
    # They only change or record what is drawn, and need a screen or a video library.
    *("AddWhiteNoise", "ObstructView", "HumanRendering", "RecordVideo", "VecVideoRecorder"),
    # Stable-baselines3 cannot train on what they give, or they fail on the market.
    *("ArrayConversion", "JaxToNumpy", "JaxToTorch", "NumpyToTorch", "gym_vec_env_v0"),
    *("ClipAction", "StickyActionEnv", "black_death_v3"),
    *("stable_baselines_vec_env_v0", "vectorize_aec_env_v0"),
}


class Row(NamedTuple):
    """`prepare` is for a batch. `inputs` and `action` take the lists of an episode so far."""

    make: Callable
    live: str = PLAYS
    file: str = PLAYS
    prepare: Callable = lambda seen: seen
    inputs: Callable | None = None
    action: Callable | None = None
    actions: str = "discrete"


def seeded(env):
    env.seed(0) if isinstance(env, vec_env.VecEnv) else env.reset(seed=0)
    return env


def gym(wrap, *arguments, actions="discrete", **by_hand):
    make = partial(vec_env.DummyVecEnv, [lambda: wrap(seeded(bidder(actions)))])
    return Row(make, *arguments, actions=actions, **by_hand)


def vec(wrap, *arguments, **by_hand):
    return Row(lambda: wrap(seeded(BidderVecEnv(SHORT, 1, "idle"))), *arguments, **by_hand)


def suit(wrap, live=REFUSED, *arguments, actions="discrete", **by_hand):
    def make():
        env = wrap(seeded(FixedSeats(parallel_env(SHORT, actions), {"bidder_1": "idle"})))
        env = supersuit.pettingzoo_env_to_vec_env_v1(env)
        return supersuit.concat_vec_envs_v1(env, 1, base_class="stable_baselines3")

    return Row(make, live, *arguments, actions=actions, **by_hand)


def with_(wrapper, *arguments, **options):
    return lambda env: wrapper(env, *arguments, **options)


def delayed(seen):
    return seen[-2] if len(seen) > 1 else 0 * seen[0]


def held(steps):
    """The action of a wrapper that plays each of the model's for that many rounds."""
    return lambda actions: actions[(len(actions) - 1) // steps * steps]


def larger_of_two(seen):
    return np.max(seen[-2:], axis=0)


def stack(pad):
    return lambda seen: np.concatenate(([pad(seen[0])] * 2 + seen)[-3:], axis=1)


def gone(seen):
    return np.c_[seen, 1 - (1 - seen[:, [7]]) * SHORT.rounds / 1000]


def in_bins(seen):
    return np.minimum(np.floor(seen * 2), 1).astype(int)


def two_parts(env):
    parts = spaces.Dict(market=env.observation_space, clock=spaces.Box(0, 1, (1,)))
    return wrappers.TransformObservation(
        env, lambda seen: {"market": seen, "clock": seen[7:8]}, parts
    )


class Halved(gymnasium.Wrapper):
    """It keeps both spaces, and changes the observations."""

    def reset(self, **options):
        seen, info = self.env.reset(**options)
        return seen / 2, info

    def step(self, action):
        seen, *rest = self.env.step(action)
        return seen / 2, *rest


class Shaped(gymnasium.RewardWrapper):
    def reward(self, reward):
        return reward - 0.1


class Shifted(vec_env.VecEnvWrapper):
    """It keeps both spaces, and changes the actions."""

    def reset(self):
        return self.venv.reset()

    def step_async(self, actions):
        self.venv.step_async((actions + 1) % 28)

    def step_wait(self):
        return self.venv.step_wait()


NO = (REFUSED, REFUSED)
UNSEEN = (REFUSED, HIDDEN)
CONTINUOUS = {"actions": "continuous"}
TABLE = {
    "Autoreset": gym(wrappers.Autoreset),
    "ClipReward": gym(with_(wrappers.ClipReward, 0, 1)),
    "DelayObservation": gym(with_(wrappers.DelayObservation, 1), *UNSEEN, inputs=delayed),
    "DiscretizeAction": gym(
        with_(wrappers.DiscretizeAction, 4), *NO, **CONTINUOUS,
        action=lambda actions: (np.c_[np.divmod(actions[-1], 4)] + 0.5) / 4 * TOP,
    ),
    "DiscretizeObservation": gym(
        with_(wrappers.DiscretizeObservation, 2, multidiscrete=True), *NO, prepare=in_bins
    ),
    "DtypeObservation": gym(with_(wrappers.DtypeObservation, np.float64), *NO),
    "FilterObservation": gym(
        lambda env: wrappers.FilterObservation(two_parts(env), ["market"]), *NO,
        prepare=lambda seen: {"market": seen},
    ),
    "FlattenObservation": gym(wrappers.FlattenObservation, PLAYS, REFUSED),
    "FrameStackObservation": gym(with_(wrappers.FrameStackObservation, 3)),
    "FrameStackObservation, zeros": gym(
        with_(wrappers.FrameStackObservation, 3, padding_type="zero"), PLAYS, HIDDEN
    ),
    "MaxAndSkipObservation": gym(
        with_(wrappers.MaxAndSkipObservation, 2), *UNSEEN, inputs=larger_of_two, action=held(2)
    ),
    "NormalizeObservation": gym(wrappers.NormalizeObservation, PLAYS, REFUSED),
    "NormalizeReward": gym(wrappers.NormalizeReward),
    "OrderEnforcing": gym(wrappers.OrderEnforcing),
    "PassiveEnvChecker": gym(wrappers.PassiveEnvChecker),
    "RecordEpisodeStatistics": gym(wrappers.RecordEpisodeStatistics),
    "RenderCollection": gym(
        lambda _: wrappers.RenderCollection(seeded(bidder(render_mode="ansi")))
    ),
    "RepeatAction": gym(lambda env: wrappers.RepeatAction(env, 2), *UNSEEN, action=held(2)),
    "RescaleAction": gym(
        with_(wrappers.RescaleAction, np.float32(-1), np.float32(1)), PLAYS, REFUSED, **CONTINUOUS,
        action=lambda actions: (actions[-1] + 1) / 2 * TOP,
    ),
    "RescaleObservation": gym(
        with_(wrappers.RescaleObservation, np.float32(-1), np.float32(1)), *NO,
        prepare=lambda seen: 2 * seen - 1,
    ),
    "ReshapeObservation": gym(
        with_(wrappers.ReshapeObservation, (3, 4)), *NO, prepare=lambda seen: seen.reshape(-1, 3, 4)
    ),
    "StickyAction": gym(with_(wrappers.StickyAction, ALWAYS), *UNSEEN, action=held(10)),
    "TimeAwareObservation": gym(
        lambda env: wrappers.TimeAwareObservation(wrappers.TimeLimit(env, 10), normalize_time=True),
        *NO, prepare=lambda seen: np.c_[seen, 1 - seen[:, [7]]],
    ),
    "TimeLimit": gym(with_(wrappers.TimeLimit, 10)),
    "TransformAction": gym(
        with_(wrappers.TransformAction, lambda action: 27 - action, spaces.Discrete(28)), *NO,
        action=lambda actions: 27 - actions[-1],
    ),
    "TransformObservation": gym(
        with_(wrappers.TransformObservation, lambda seen: 1 - seen, None), *NO,
        prepare=lambda seen: 1 - seen,
    ),
    "TransformReward": gym(with_(wrappers.TransformReward, abs)),

    "Monitor": gym(Monitor),
    "ClipRewardEnv": gym(atari_wrappers.ClipRewardEnv),
    "MaxAndSkipEnv": gym(
        with_(atari_wrappers.MaxAndSkipEnv, 2), *UNSEEN, inputs=larger_of_two, action=held(2)
    ),
    "VecCheckNan": vec(vec_env.VecCheckNan),
    "VecExtractDictObs": Row(
        lambda: vec_env.VecExtractDictObs(gym(two_parts).make(), "market"), REFUSED
    ),
    "VecFrameStack": vec(with_(vec_env.VecFrameStack, 3)),
    "VecMonitor": vec(vec_env.VecMonitor),
    "VecNormalize": vec(vec_env.VecNormalize),

    "ActionMasker": gym(with_(ActionMasker, lambda env: env.unwrapped.action_masks())),
    "TimeFeatureWrapper": gym(TimeFeatureWrapper, *NO, prepare=gone),

    "concat_vec_envs_v1": suit(lambda env: env, PLAYS),
    "pettingzoo_env_to_vec_env_v1": suit(MaskInObservation, PLAYS),
    "stable_baselines3_vec_env_v0": Row(
        lambda: supersuit.stable_baselines3_vec_env_v0(seeded(bidder()), 1)
    ),
    "action_lambda_v1": suit(
        with_(supersuit.action_lambda_v1, lambda action, space: 27 - action, lambda space: space),
        *UNSEEN, action=lambda actions: 27 - actions[-1],
    ),
    "agent_indicator_v0": suit(
        supersuit.agent_indicator_v0, *NO, prepare=lambda seen: np.c_[seen, np.ones(len(seen))]
    ),
    "clip_actions_v0": suit(supersuit.clip_actions_v0, **CONTINUOUS),
    "clip_reward_v0": suit(supersuit.clip_reward_v0),
    "delay_observations_v0": suit(
        with_(supersuit.delay_observations_v0, 1), *UNSEEN, inputs=delayed
    ),
    "dtype_v0": suit(with_(supersuit.dtype_v0, np.float64), *NO),
    "flatten_v0": suit(supersuit.flatten_v0, *NO),
    "frame_skip_v0": suit(with_(supersuit.frame_skip_v0, 2), *UNSEEN, action=held(2)),
    "frame_stack_v1": suit(with_(supersuit.frame_stack_v1, 3), inputs=stack(np.zeros_like)),
    "frame_stack_v2": suit(with_(supersuit.frame_stack_v2, 3), *UNSEEN, inputs=stack(np.copy)),
    "max_observation_v0": suit(
        with_(supersuit.max_observation_v0, 2), *UNSEEN, inputs=larger_of_two
    ),
    "nan_noop_v0": suit(with_(supersuit.nan_noop_v0, 0)),
    "nan_random_v0": suit(supersuit.nan_random_v0),
    "nan_zeros_v0": suit(supersuit.nan_zeros_v0),
    "normalize_obs_v0": suit(
        with_(supersuit.normalize_obs_v0, -1, 1), *NO, prepare=lambda seen: 2 * seen - 1
    ),
    "observation_lambda_v0": suit(
        with_(supersuit.observation_lambda_v0, lambda seen, space: seen**2), *NO,
        prepare=np.square,
    ),
    "pad_action_space_v0": suit(supersuit.pad_action_space_v0, *NO),
    "pad_observations_v0": suit(supersuit.pad_observations_v0, *NO),
    "reshape_v0": suit(
        with_(supersuit.reshape_v0, (3, 4)), *NO, prepare=lambda seen: seen.reshape(-1, 3, 4)
    ),
    "reward_lambda_v0": suit(with_(supersuit.reward_lambda_v0, abs)),
    "scale_actions_v0": suit(
        with_(supersuit.scale_actions_v0, 0.5), *NO, **CONTINUOUS,
        action=lambda actions: actions[-1] * 0.5,
    ),
    "sticky_actions_v0": suit(with_(supersuit.sticky_actions_v0, ALWAYS), *UNSEEN, action=held(10)),

    "Halved": gym(Halved, *NO, prepare=lambda seen: seen / 2),
    "Shaped": gym(Shaped),
    "Shifted": vec(Shifted, *UNSEEN, action=lambda actions: (actions[-1] + 1) % 28),
}  # fmt: skip

if "RepeatAction" not in wrappers.__all__:  # The oldest Gymnasium that we support lacks it.
    del TABLE["RepeatAction"]
