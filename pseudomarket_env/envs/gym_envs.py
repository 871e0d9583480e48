"""Wraps a `Task` as a Gymnasium environment, either single or natively vectorised.

The ids `Bidder-v0` and `Attack-v0` are both served by these two classes, with different tasks.
"""

import sys
from types import FrameType
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from pseudomarket_env.arrays import Flags, Floats, Observations
from pseudomarket_env.envs.fixed_market import FIXED, check_options
from pseudomarket_env.envs.tasks import Task, TaskAdapter
from pseudomarket_env.errors import InputError, shown
from pseudomarket_env.rendering.renderer import RENDER_FPS, RENDER_MODES, Renderer

Info = dict[str, Any]

_NOT_IN_PLAY = "No episode is in play. Call reset() first."
_AUTORESET_MODES = {"nextstep": AutoresetMode.NEXT_STEP, "samestep": AutoresetMode.SAME_STEP}


class SingleEnv(TaskAdapter, gymnasium.Env[Observations, Any]):
    """A task with one market, as the `gymnasium.Env` that `gymnasium.make` returns."""

    metadata = {"render_modes": list(RENDER_MODES), "render_fps": RENDER_FPS}  # noqa: RUF012

    def __init__(self, task: Task, render_mode: str | None = None) -> None:
        self.render_mode = render_mode
        self._renderer = None if render_mode is None else Renderer(task.scenario, render_mode)
        self.task, self._playing, self._seeded = task, False, False
        self.observation_space, self.action_space = task.observation_space, task.action_space

    @property
    def budgets(self) -> Floats:
        """The credits left, by seat."""
        return self.task.game.market.credits().ravel()

    @property
    def clock(self) -> Any:
        """The coming round's number in a replayed log, and otherwise in the episode."""
        return int(super().clock[0])

    def action_masks(self) -> Flags:
        """Return a flag for each discrete action that is worth trying. MaskablePPO calls this."""
        return self.task.masks().ravel()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, Info]:
        check_options(options)
        self._take_assignments(sys._getframe().f_back)
        _renew_unless_seeded(self, seed)
        super().reset(seed=seed)
        self.task.game.seed(int(self.np_random.integers(2**63)))
        self.task.game.reset()
        self._playing = True
        if self._renderer:
            self._renderer.restart()
        return self.task.observe()[0], self._info()

    def step(self, action: Any) -> tuple[Observations, float, bool, bool, Info]:
        if not self._playing:
            raise InputError(_NOT_IN_PLAY)
        discrete = isinstance(self.action_space, spaces.Discrete)
        [reward] = self.task.play(np.ravel(action) if discrete else [action])
        if self._renderer:
            game = self.task.game
            self._renderer.record(game.market, game.durations)
        self._playing = not self.task.finished()[0]
        return self.task.observe()[0], float(reward), not self._playing, False, self._info()

    def render(self) -> Any:
        return self._renderer.render() if self._renderer else None

    def close(self) -> None:
        if self._renderer:
            self._renderer.close()

    def _take_assignments(self, caller: FrameType | None) -> None:
        """Apply what was assigned on the wrappers through which `reset` has been called.

        A wrapper such as `Monitor` keeps an assigned `rivals` to itself, and an environment has no
        other link to its wrappers than the calls. A user's own wrapper may have its own use for
        these names, so it is left alone.
        """
        while caller and isinstance(wrapper := caller.f_locals.get("self"), gymnasium.Wrapper):
            if type(wrapper).__module__.startswith(("gymnasium.", "stable_baselines3.", "sb3_")):
                for name in sorted(vars(wrapper).keys() & set(FIXED)):
                    setattr(self, name, vars(wrapper).pop(name))
            caller = caller.f_back

    def _info(self) -> Info:
        if isinstance(self.action_space, spaces.Discrete):
            return {"action_mask": self.action_masks().astype(np.int8)}
        return {}


class BatchEnv(TaskAdapter, VectorEnv[Observations, Any, Any]):
    """A task with many markets, as the `VectorEnv` that `gymnasium.make_vec` returns.

    All the markets are stepped in one call. The infos have no masks, so use `action_masks()`.
    """

    def __init__(
        self,
        task: Task,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
    ) -> None:
        if render_mode is not None:
            raise InputError("render_mode: a batch is not drawn. Use gymnasium.make for that.")
        name = str(getattr(autoreset_mode, "value", autoreset_mode))
        mode = _AUTORESET_MODES.get(name.lower().replace("_", "").replace("-", ""))
        if mode is None:
            raise InputError(
                f'autoreset_mode: must be "NextStep" or "SameStep", not {shown(name)}.'
            )
        self.autoreset_mode = mode
        self.metadata = {"autoreset_mode": mode, "render_modes": []}
        self.task, self._started, self._seeded = task, False, False
        self._finished = np.zeros(task.rows, dtype=np.bool_)
        self.num_envs = task.rows
        self.single_observation_space = task.observation_space
        self.single_action_space = task.action_space
        self.observation_space = batch_space(task.observation_space, task.rows)
        self.action_space = batch_space(task.action_space, task.rows)

    @property
    def budgets(self) -> Floats:
        """The credits left, shaped (markets, seats)."""
        return self.task.game.market.credits()

    def action_masks(self) -> Flags:
        """Return flags for the discrete actions worth trying, shaped (markets, actions)."""
        return self.task.masks()

    def reset(
        self, *, seed: int | list[int] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, Info]:
        """Start new episodes in the markets that `options["reset_mask"]` flags, or else in all.

        The markets draw their episodes from one shared stream. So a list of seeds is combined into
        one seed for the batch, and does not seed each market separately.
        """
        check_options(options)
        chosen = np.asarray((options or {}).get("reset_mask", np.ones_like(self._finished)))
        if chosen.shape != self._finished.shape or chosen.dtype != np.bool_:
            raise InputError(f"reset_mask: must be {self.num_envs} booleans.")
        if isinstance(seed, list | tuple):
            given = [each for each in seed if each is not None]
            seed = int(np.random.SeedSequence(given).generate_state(1)[0]) if given else None
        renewed = _renew_unless_seeded(self, seed)
        super().reset(seed=seed)
        if seed is not None or renewed or not self._started:
            self.task.game.seed(int(self.np_random.integers(2**63)))
        self.task.game.reset(np.flatnonzero(chosen) if self._started else None)
        self._started, self._finished = True, self.task.finished()
        return self.task.observe(), {}

    def step(self, actions: Any) -> tuple[Observations, Floats, Flags, Flags, Info]:
        if not self._started:
            raise InputError(_NOT_IN_PLAY)
        task, info = self.task, {}
        # In next-step mode, a market that finished in the last step is reset in this one. The batch
        # is stepped as a whole, so while any market goes on, a finished one plays too and its
        # result is discarded.
        rewards = np.zeros(self.num_envs) if self._finished.all() else task.play(actions)
        if self._finished.any():
            task.game.reset(np.flatnonzero(self._finished))
            rewards[self._finished] = 0
        ended = task.finished()
        if self.autoreset_mode == AutoresetMode.NEXT_STEP:
            self._finished = ended.copy()
        elif ended.any():
            info = self._final_info(ended)
            task.game.reset(np.flatnonzero(ended))
        return task.observe(), rewards, ended, np.zeros_like(ended), info

    def _final_info(self, ended: Flags) -> Info:
        """Return the info in which same-step mode gives the ended episodes' last observations."""
        last = np.fromiter(self.task.observe(), dtype=object, count=self.num_envs)
        last[~ended] = None
        return {
            "final_obs": last,
            "_final_obs": ended.copy(),
            "final_info": {},
            "_final_info": ended.copy(),
        }


def _renew_unless_seeded(env: SingleEnv | BatchEnv, seed: int | None) -> bool:
    """Discard the environment's generator if it was never seeded, and return whether that is so.

    Each reset then draws new entropy, so that copies of an unseeded environment play different
    episodes.
    """
    # Gymnasium marks a generator that the user has assigned with the seed -1.
    env._seeded |= seed is not None or env._np_random_seed == -1
    if not env._seeded:
        env._np_random = None
    return not env._seeded
