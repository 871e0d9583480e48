"""Our time over that of release 0.1, on the same jobs in one run. See docs/performance.md."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

RELEASE = Path(__file__).parents[1] / "build/release"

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
JOBS = {
    "attack": (ATTACK, "the default attack on telescope", 0.25, "widest interval +/-"),
    "exact": (EXACT, "the exact worst case of a network on telescope", 0.4, "ratio"),
}


def run(code, folder, release):
    """The numbers that `code` prints, with the release's package or with ours."""
    variables = os.environ | ({"PYTHONPATH": str(RELEASE)} if release else {})
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=folder, env=variables)
    return [float(word) for word in printed.split()]


def main():
    """Print each ratio beside its target."""
    if not RELEASE.is_dir():
        sys.exit("Run `make bench`, which installs the release.")
    with tempfile.TemporaryDirectory() as folder:
        run(PREPARE, folder, release=True)
        for name in sys.argv[1:] or JOBS:
            code, title, target, result = JOBS[name]
            (theirs, before), (ours, now) = (run(code, folder, each) for each in (True, False))
            print(
                f"{title}: {ours / theirs:.2f} of the release's time (target {target:g}; "
                f"{ours:.0f} and {theirs:.0f} s; {result} {now:.7f} and {before:.7f})"
            )


if __name__ == "__main__":
    main()
