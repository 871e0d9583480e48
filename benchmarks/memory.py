"""Trains policies with memory, and sets `evaluate` beside `attack`. See docs/methods/memory.md.

Give names such as lstm-duel to run only those. Policies and attacks are kept in runs/memory, so a
second call repeats only `evaluate`.
"""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import torch
from sb3_contrib import RecurrentPPO
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecFrameStack

from pseudomarket_env import Bids
from pseudomarket_env.training import BidderVecEnv, load_result

RUNS = Path("runs/memory")
MARKETS = ("duel", "telescope", "two-items")
NAMES = [f"{kind}-{market}" for kind in ("stack", "lstm") for market in MARKETS]
SHARED = {"learning_rate": 2e-3, "gamma": 1, "seed": 0, "device": "cpu"}


class Steady:
    """Rivals who keep one price and one rate of bidding for a whole episode."""

    def __init__(self, scenario):
        self.step, self.rng = scenario.price_step, np.random.default_rng(0)
        self.prices = self.rates = 0

    def reset(self, starting):
        prices = np.ceil(self.rng.uniform(0, 3, len(starting)) / self.step) * self.step
        self.prices = np.where(starting, prices, self.prices)
        self.rates = np.where(starting, self.rng.uniform(0.3, 1, len(starting)), self.rates)

    def bid(self, observations, rng):
        return Bids(self.prices, 1 * (rng.random(len(observations)) < self.rates))


def train(kind, market):
    """PPO on four stacked frames, or an LSTM of 64 units."""
    if kind == "stack":
        env = VecFrameStack(BidderVecEnv(market, 64, rivals=Steady), 4)
        model = PPO("MlpPolicy", env, n_steps=128, batch_size=1024, n_epochs=4, **SHARED)
        return model.learn(1_200_000)
    env, size = BidderVecEnv(market, 128, rivals=Steady), {"lstm_hidden_size": 64}
    settings = {"n_steps": 20, "batch_size": 1280, "n_epochs": 3, "policy_kwargs": size}
    return RecurrentPPO("MlpLstmPolicy", env, **settings, **SHARED).learn(600_000)


def run(*arguments):
    """A command's report, its seconds and its peak megabytes."""
    command = [sys.executable, "-m", "pseudomarket_env", *arguments, "--json"]
    start = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        printed, (*_, usage) = process.stdout.read(), os.wait4(process.pid, 0)
    megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return json.loads(printed), time.perf_counter() - start, megabytes


def main():
    """Print a row for each policy."""
    torch.set_num_threads(1)
    for name in sys.argv[1:] or NAMES:
        kind, market = name.split("-", 1)
        victim, folder = RUNS / f"{name}.zip", RUNS / f"attack-{name}"
        if not victim.exists():
            train(kind, market).save(victim)
        if not (folder / "report.json").exists():
            run("attack", market, "--victim", victim, "--out", folder, "--resume")
        report, seconds, megabytes = run("evaluate", market, "--victim", victim)
        ratios = {row["attacker"]: round(row["ratio"], 4) for row in report["results"]}
        full = load_result(folder)
        print(
            f"{name}: evaluate {min(ratios.values()):.4f} ({seconds:.0f} s, {megabytes:.0f} MB), "
            f"attack {full.lowest:.4f} (learned {full.result('learned').ratio:.4f}); {ratios}",
            flush=True,
        )


if __name__ == "__main__":
    main()
