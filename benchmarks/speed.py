"""Our speed over that of peers, measured in one run. See docs/methods/performance.md."""

import os
import statistics
import subprocess
import sys
import time
import warnings
from pathlib import Path

# Every comparison is on one core, and the libraries size their thread pools on import.
CORES = sorted(os.sched_getaffinity(0))
os.sched_setaffinity(0, CORES[:1])
os.environ["OMP_NUM_THREADS"] = "1"

import gymnasium  # noqa: E402
import numpy as np  # noqa: E402
import pettingzoo  # noqa: E402

import pseudomarket_env  # noqa: E402

BATCH = 4096
REPEATS = 7


def rates(*jobs):
    """Each job's median steps per second. A job returns its steps. They take turns, warmed up."""
    samples = [[] for _ in jobs]
    for _ in range(1 + REPEATS):
        for job, found in zip(jobs, samples, strict=True):
            start = time.perf_counter()
            steps = job()
            found.append(steps / (time.perf_counter() - start))
    return [statistics.median(found[1:]) for found in samples]


def show(name, ours, theirs, target):
    """Print a ratio beside its target."""
    verdict = "met" if ours / theirs >= target else "MISSED"
    figures = f"{ours:,.0f} and {theirs:,.0f} steps a second"
    print(
        f"{name}: {ours / theirs:.2f} times (target {target:g}, {verdict}; {figures})", flush=True
    )


def parallel_job(env, steps):
    """Random actions, drawn beforehand, with resets."""
    rng = np.random.default_rng(0)
    plans = [
        {agent: int(rng.integers(env.action_space(agent).n)) for agent in env.possible_agents}
        for _ in range(steps)
    ]
    env.reset(seed=0)

    def job():
        for actions in plans:
            env.step(actions)
            if not env.agents:
                env.reset()
        return steps

    return job


def parallel():
    """Both games have two agents and 100 rounds."""
    rps = pettingzoo.make("parallel", "classic/rps-v2", max_cycles=100)
    jobs = parallel_job(pseudomarket_env.parallel_env("duel"), 20_000), parallel_job(rps, 5000)
    show("parallel_env / rock-paper-scissors", *rates(*jobs), target=10)


def attack_job(batch, steps, scenario="duel", **keys):
    """Random actions, drawn beforehand, with the victim, observations and resets."""
    env = gymnasium.make_vec(
        "pseudomarket/Attack-v0", batch, scenario=scenario, autoreset_mode="SameStep", **keys
    )
    plans = np.random.default_rng(0).integers(env.single_action_space.n, size=(steps, batch))
    env.reset(seed=0)
    return lambda: sum(len(env.step(actions)[1]) for actions in plans)


def kuhn_job(steps):
    """One jitted call for each step, which also picks a legal action and resets."""
    import jax
    import pgx
    from pgx.experimental import auto_reset

    game = pgx.make("kuhn_poker")
    advance = jax.vmap(auto_reset(game.step, game.init))
    keys = list(jax.random.split(jax.random.key(0), (steps, BATCH)))
    coins = list(jax.random.bernoulli(jax.random.key(1), shape=(steps, BATCH)))

    @jax.jit
    def step(state, coin, key):
        legal = state.legal_action_mask
        first, last = legal.argmax(axis=1), legal.shape[1] - 1 - legal[:, ::-1].argmax(axis=1)
        return advance(state, jax.numpy.where(coin, first, last), key)

    start = jax.vmap(game.init)(keys[0])

    def job():
        state = start
        for coin, key in zip(coins, keys, strict=True):
            state = step(state, coin, key)
        state.observation.block_until_ready()
        return steps * BATCH

    return job


def batched():
    """Neither side pays for drawing random actions."""
    show("Attack-v0 / Pgx's Kuhn poker", *rates(attack_job(BATCH, 300), kuhn_job(300)), target=1.6)


def mechanisms():
    """The same batch under each other mechanism, the example's too, and under the default."""
    example = f"{Path(__file__).parents[1]}/examples/all_pay.py:mechanism"
    others = ("second-price", "max-min-fair", "quota", "round-robin", example)
    for scenario, steps in (("duel", 300), ("cluster", 100)):
        jobs = (attack_job(BATCH, steps, scenario, mechanism=each) for each in others)
        usual, *found = rates(attack_job(BATCH, steps, scenario), *jobs)
        for name, ours in zip(others, found, strict=True):
            show(f"{scenario}: {Path(name).name} / first-price", ours, usual, target=0.7)


def training():
    """PPO as in `attack`, with 512 environments. simple_spread has three agents a copy."""
    import supersuit
    import torch
    from mpe2 import simple_spread_v4

    from pseudomarket_env.training import AttackVecEnv
    from pseudomarket_env.training.learning.sb3.algorithms import build_model
    from pseudomarket_env.training.learning.settings import PPOSettings

    class Idle(AttackVecEnv):
        """The same spaces, and no work but the fresh infos that SB3 requires."""

        def reset(self):
            self.seen = super().reset()
            self.nothing = np.zeros(self.num_envs, np.float32), np.zeros(self.num_envs, bool)
            return self.seen

        def step_wait(self):
            return self.seen, *self.nothing, [{} for _ in range(self.num_envs)]

    def job(env, rollouts):
        model, steps = build_model(env, settings), rollouts * settings.n_steps * env.num_envs
        return lambda: model.learn(steps, reset_num_timesteps=False) and steps

    torch.set_num_threads(1)
    settings = PPOSettings()
    spread = supersuit.pettingzoo_env_to_vec_env_v1(simple_spread_v4.parallel_env())
    spread = supersuit.concat_vec_envs_v1(spread, 171, base_class="stable_baselines3")
    with warnings.catch_warnings(action="ignore"):  # 513 rows leave a short last minibatch
        ours, idle, mpe = rates(
            job(AttackVecEnv("duel", settings.n_envs), 6),
            job(Idle("duel", settings.n_envs), 6),
            job(spread, 1),
        )
    show("PPO on AttackVecEnv / on a VecEnv that does nothing", ours, idle, target=0.85)
    show("PPO on AttackVecEnv / on simple_spread through SuperSuit", ours, mpe, target=8)


def threads():
    """A batch of 131,072 markets, on all cores and on one."""
    attack = attack_job(32 * BATCH, 20)

    def on(cores):
        def job():
            for thread in map(int, os.listdir("/proc/self/task")):  # noqa: PTH208
                os.sched_setaffinity(thread, cores)
            os.environ["PSEUDOMARKET_THREADS"] = str(len(cores))
            return attack()

        return job

    show(f"{len(CORES)} cores / one core", *rates(on(CORES), on(CORES[:1])), target=1.7)


def startup():
    """The whole process."""
    command = [Path(sys.executable).with_name("pseudomarket"), "--help"]
    [rate] = rates(lambda: subprocess.run(command, check=True, capture_output=True) and 1)
    print(f"pseudomarket --help: {1 / rate:.2f} s (target 0.5)")


BENCHMARKS = {
    job.__name__: job for job in (parallel, batched, mechanisms, training, threads, startup)
}

if __name__ == "__main__":
    for name in sys.argv[1:] or BENCHMARKS:
        BENCHMARKS[name]()
