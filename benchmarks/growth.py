"""How evaluation's time and memory grow with the job. See docs/methods/performance.md."""

import json
import resource
import subprocess
import sys
import time

BASE = {"rounds": 1000, "bidders": 100, "items": 5, "episodes": 1000}
LARGE = {
    "1,000 bidders and 100 items": {"bidders": 1000, "items": 100, "episodes": 100},
    "a million rounds": {"rounds": 10**6, "bidders": 4, "items": 1, "episodes": 4},
}


def measure(rounds, bidders, items, episodes):
    """The seconds and the peak megabytes of one `evaluate`, with its exact bounds."""
    from pseudomarket_env import load_scenario
    from pseudomarket_env.training import evaluate

    demand = load_scenario("telescope").bidders[0].demand
    scenario = {"rounds": rounds, "items": items, "bidders": [{"count": bidders, "demand": demand}]}
    evaluate("telescope", attackers=["blocker"], episodes=2)  # loads the compiled code
    start = time.perf_counter()
    evaluate(scenario, attackers=["blocker"], episodes=episodes)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return time.perf_counter() - start, peak / (2**20 if sys.platform == "darwin" else 2**10)


def alone(job):
    """`measure` in a process of its own, so that the peak is this job's."""
    return json.loads(subprocess.check_output([sys.executable, __file__, json.dumps(job)]))


def median_of(job):
    """The middle of three runs."""
    return sorted(alone(job) for _ in range(3))[1]


def main():
    """Print each figure over the base job's."""
    alone(BASE)  # fills the cache of compiled code
    seconds, megabytes = median_of(BASE)
    print(f"base {BASE}: {seconds:.1f} s, {megabytes:.0f} MB")
    for key, size in BASE.items():
        longer, larger = median_of(BASE | {key: 10 * size})
        print(
            f"10 x {key}: {longer / seconds:.1f} x the time, {larger / megabytes:.2f} x the memory"
        )
    for name, job in LARGE.items():
        longer, larger = alone(BASE | job)
        print(f"{name}: {longer:.0f} s, {larger / megabytes:.2f} x the memory")


if __name__ == "__main__":
    print(json.dumps(measure(**json.loads(sys.argv[1])))) if sys.argv[1:] else main()
