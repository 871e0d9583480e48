"""Our time over that of earlier releases, on the same jobs in one run."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

RELEASES = Path(__file__).parents[1] / "build/releases"
COMMITS = {"0.1": "0f60bc6", "0.2": "e065865"}

PREPARE = """
from pseudomarket_env.training import defend
defend("telescope", steps=100_000, episodes=2, out="defender")
"""
# Each job compiles on a small case, and then prints its seconds and its result.
EXACT = """
import time
from pseudomarket_env import load_scenario
from pseudomarket_env.agents import best_response, load_policy
for rounds in (20, 500):
    scenario, start = load_scenario("telescope", rounds=rounds), time.perf_counter()
    ratio = best_response(scenario, load_policy("defender", scenario), 50_000_000).ratio
print(time.perf_counter() - start, ratio)
"""
ATTACK = """
import time
from pseudomarket_env.training import attack
attack(steps=1, episodes=2)
start = time.perf_counter()
rows = attack().results
print(time.perf_counter() - start, max(row.high - row.ratio for row in rows))
"""
TRAINING = """
import time
from pseudomarket_env.training import attack
attack(steps=1, episodes=2)
start = time.perf_counter()
row = attack(steps=6_000_000).result("learned")
print(time.perf_counter() - start, row.gap_closed)
"""
JOBS = {
    "attack": (ATTACK, "0.1", "the default attack on telescope", 0.25, "widest interval +/-"),
    "exact": (EXACT, "0.1", "the exact worst case of a network on telescope", 0.4, "ratio"),
    "training": (TRAINING, "0.2", "6 million steps of attack on telescope", 1 / 1.4, "gap closed"),
}


def run(code, folder, release=None):
    """The numbers that `code` prints, with a release's package or with ours."""
    variables = os.environ | ({"PYTHONPATH": str(RELEASES / COMMITS[release])} if release else {})
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=folder, env=variables)
    return [float(word) for word in printed.split()]


def main():
    """Print each ratio beside its target."""
    if not all((RELEASES / commit).is_dir() for commit in COMMITS.values()):
        sys.exit("Run `make bench`, which installs the releases.")
    with tempfile.TemporaryDirectory() as folder:
        for name in sys.argv[1:] or JOBS:
            code, release, title, target, result = JOBS[name]
            if code is EXACT:
                run(PREPARE, folder, release)
            (theirs, before), (ours, now) = (run(code, folder, each) for each in (release, None))
            print(
                f"{title}: {ours / theirs:.2f} of release {release}'s time (target {target:.2f}; "
                f"{ours:.0f} and {theirs:.0f} s; {result} {now:.7f} and {before:.7f})"
            )


if __name__ == "__main__":
    main()
