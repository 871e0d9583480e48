"""Remakes the shipped policies from their seeds, and the figures that a benchmark stands beside.

Give the names of markets to remake only those. The runs stay in build/pretrained, and an
interrupted one goes on. Delete that folder to start anew.
"""

import io
import json
import sys
import zipfile
from contextlib import suppress
from pathlib import Path

import numpy as np
import torch

from pseudomarket_env import SUITE, load_scenario
from pseudomarket_env.agents import UnavailableError
from pseudomarket_env.agents.loading.pretrained import FOLDER
from pseudomarket_env.agents.solvers.defence.maxmin import solve_maxmin
from pseudomarket_env.training import attack, defend
from pseudomarket_env.training.benchmarking import scoring

SEED = 0
RUNS = Path("build/pretrained")
LEARNED = f"{Path(__file__).absolute().parents[1]}/examples/baseline_makers.py:learned"


def actor_arrays(run, role):
    """The layers that lead to the action. The critic and the optimiser are left behind."""
    with zipfile.ZipFile(run / "policy.zip") as archive:
        weights = torch.load(io.BytesIO(archive.read("policy.pth")), weights_only=True)
    return {
        f"{role}.{name}": tensor.numpy()
        for name, tensor in weights.items()
        if name.startswith(("mlp_extractor.policy_net.", "action_net."))
    }


def train(market):
    """Store both policies, and return how they were trained."""
    arrays, record = {}, {}
    for role, command, options in (
        ("defender", defend, {"method": "ppo"}),
        ("attacker", attack, {}),
    ):
        run = RUNS / market / role
        training = command(market, seed=SEED, out=run, resume=True, **options).training
        arrays |= actor_arrays(run, role)
        record[role] = {"seed": SEED, "steps": training.steps, "kept_steps": training.kept_steps}
    FOLDER.mkdir(exist_ok=True)
    np.savez_compressed(FOLDER / f"{market}.npz", **arrays)
    return record


def figures(market):
    """Both victims as `benchmark` measures them, and the game's value where it can be solved."""
    found, scenario = {"game_value": None}, load_scenario(market)
    limits = scoring.LIMITS
    for victim in ("robust", "pretrained"):
        row = scoring.victim_score(market, scoring.measure(scenario, victim=victim, **limits))
        found |= {f"{victim}_ratio": row.ratio, f"{victim}_margin": row.margin}
        found[f"{victim}_ordinary_ratio"] = row.ordinary_ratio
    best = (found["pretrained_ratio"], found["pretrained_margin"])
    if best[1] is not None:  # It is not exact, so a trained attacker may do better.
        report = scoring.measure(scenario, victim="pretrained", attackers=[LEARNED], **limits)
        row = scoring.attacker_score(market, report, "learned")
        best = min(best, (row.ratio, row.margin))
    found["best_known_ratio"], found["best_known_margin"] = best
    with suppress(UnavailableError):
        if len(scenario.seats) == 2:
            found["game_value"] = solve_maxmin(scenario, limits["max_states"], lambda _: None).upper
    return found


def main():
    """Print each market's record as it is written."""
    for market in sys.argv[1:] or SUITE:
        record = train(market) | figures(market)
        (FOLDER / f"{market}.json").write_text(json.dumps(record, indent=2) + "\n")
        print(market, record, flush=True)


if __name__ == "__main__":
    main()
