import os
import subprocess
import sys
import tracemalloc
from pathlib import Path

import gymnasium
import numpy as np
import pytest

from pseudomarket_env import InputError, defaults, load_scenario, parallel_env
from pseudomarket_env.agents.loading.catalog import BIDDERS, BLIND
from pseudomarket_env.market import threads
from pseudomarket_env.scenarios.suite import SUITE
from pseudomarket_env.training import attack, evaluate, selfplay
from pseudomarket_env.training.commands.reproduce import EXPERIMENTS
from pseudomarket_env.training.learning.settings import ALGORITHMS
from tests.scenarios import agrees, demands


def crowd(bidders, items, **keys):
    entry = {"count": bidders, "demand": demands((2, 3, 0.1), (1, 1, 0.3))}
    return load_scenario({"rounds": 50, "items": items, "bidders": [entry], **keys})


@pytest.mark.parametrize("name", ["pseudomarket/Attack-v0", "pseudomarket/Bidder-v0"])
def test_results_do_not_depend_on_the_thread_count(name, monkeypatch):
    def play(count):
        monkeypatch.setenv(threads.THREADS_VARIABLE, str(count))
        env = gymnasium.make_vec(name, 5003, scenario="cluster", rounds=6, leak=0.5)
        env.reset(seed=0)
        env.action_space.seed(0)
        return [(*env.step(env.action_space.sample())[:3], env.action_masks()) for _ in range(9)]

    runs = []
    monkeypatch.setenv(threads.THREADS_VARIABLE, "5")
    threads.run_on_cores(lambda first, last: runs.append((first, last)), 5003, 20)
    assert len(runs) >= 5
    assert [market for run in sorted(runs) for market in range(*run)] == list(range(5003))
    np.testing.assert_equal(play(1), play(5))
    with pytest.raises(InputError, match="PSEUDOMARKET_THREADS must be"):
        play("many")


def test_coins_tossed_on_several_cores_are_the_generators_own(monkeypatch):
    monkeypatch.setenv(threads.THREADS_VARIABLE, "3")
    shared, alone = np.random.default_rng(0), np.random.default_rng(0)
    for rows in (20_001, 5, 30_000):
        coins, toss = threads.uniform_rows(shared, rows, 3)
        threads.run_on_cores(threads.in_turn, rows, 3, toss)
        np.testing.assert_array_equal(coins, alone.random((rows, 3)))


def test_a_thousand_bidders_with_a_hundred_items():
    report = evaluate(crowd(1000, 100), attackers="blocker", episodes=400)
    assert agrees(report.results[0], report.worst_case)


@pytest.mark.parametrize(
    ("job", "message"),
    [
        (lambda: parallel_env(crowd(10_000, 1, max_duration=50_000)), "mask entries"),
        (
            lambda: gymnasium.make_vec("pseudomarket/Attack-v0", 10**5, scenario=crowd(10_000, 1)),
            "num_envs",
        ),
        (lambda: attack(crowd(10_000, 1), hyperparameters={"n_envs": 60_000}), "n_envs must be"),
        (lambda: selfplay(crowd(2, 1, max_duration=50_000)), "a rollout would hold"),
        (lambda: evaluate(overrides={"rounds": 10**8}), "at most 10,000,000"),
    ],
)
def test_what_is_past_a_limit_is_refused_before_allocating(job, message):
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=message):
            job()
        assert tracemalloc.get_traced_memory()[1] < 200 * 2**20
    finally:
        tracemalloc.stop()


def test_help_imports_nothing_slow_and_lists_the_real_names():
    code = "import sys, pseudomarket_env.training.cli; print({'numba', 'scipy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
    listed = [
        getattr(defaults, f"{kind}_NAMES")
        for kind in ("SUITE", "BIDDER", "SCRIPT", "ALGORITHM", "EXPERIMENT")
    ]
    assert listed == [
        ", ".join(names) for names in (SUITE, BIDDERS, [*BLIND, "greedy"], ALGORITHMS, EXPERIMENTS)
    ]


@pytest.mark.slow
@pytest.mark.parametrize("writable_home", [True, False])
def test_a_read_only_install_runs_and_caches_where_it_can(tmp_path, writable_home):
    isolate = ["unshare", "--map-root-user", "--mount"]
    if sys.platform != "linux" or subprocess.run([*isolate, "true"], check=False).returncode:
        pytest.skip("no mount namespace can be made here")
    locked = [Path(__file__).parents[1], *[tmp_path] * (not writable_home)]
    mounts = "".join(f"mount --bind -o ro '{path}' '{path}' && " for path in locked)
    command = [sys.executable, "-m", "pseudomarket_env", "evaluate", "duel", "--episodes", "50"]
    variables = os.environ | {"HOME": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path)}
    output = subprocess.check_output(
        [*isolate, "sh", "-c", mounts + 'cd / && exec "$@"', "sh", *command],
        env=variables,
        text=True,
    )
    assert "0.4484" in output
    assert any(tmp_path.rglob("*.nbi")) == writable_home


@pytest.mark.slow
def test_a_containers_cpu_quota_limits_the_threads():
    isolate = ["unshare", "--map-root-user", "--mount"]
    if threads.cores() < 2 or subprocess.run([*isolate, "true"], check=False).returncode:
        pytest.skip("this takes two cores and a mount namespace")
    quota = "mount -t tmpfs none /sys/fs/cgroup && echo 100000 100000 > /sys/fs/cgroup/cpu.max"
    code = "from pseudomarket_env.market.threads import cores; print(cores())"
    command = [*isolate, "sh", "-c", f'{quota} && exec "$@"', "sh", sys.executable, "-c", code]
    assert subprocess.check_output(command) == b"1\n"
