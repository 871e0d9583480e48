"""A sweep and a benchmark on a two-node Ray cluster, in a network namespace of loopback alone.

The cluster also has a mount namespace of its own, in which the driver's folder is empty.
"""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

# Without the first, Ray on Linux listens on every interface.
QUIET = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0", "RAY_USAGE_STATS_ENABLED": "0"}
CLUSTER = """
import sys
from ray.cluster_utils import Cluster

options = {"num_cpus": 1, "object_store_memory": 10**8}
cluster = Cluster(True, head_node_args=options | {"include_dashboard": False})
cluster.add_node(**options)
print("ADDRESS", cluster.address, flush=True)
sys.stdin.read()
cluster.shutdown()
"""
OWN = """
from pseudomarket_env.agents import RobustBidder

class Mine(RobustBidder):
    pass
"""
SMALL = ["duel", "--set", "rounds=20", "--episodes", "500"]
SWEEP = [
    *("sweep", *SMALL, "--run", "attack", "--steps", "60000", "--hp", "n_envs=64", "--seeds", "2"),
    *("--grid", "leak=0,0.5", "--victim", "solved", "--victim", "own:Mine", "--json"),
]
BENCHMARK = [
    *("benchmark", "--victim", "own:Mine", "--attacker", "pretrained", "--episodes", "500"),
    *("--market", "duel-leak", "--market", "two-items"),
]


def busy_workers():
    """The processes of this namespace that are running a cell, each with its node's raylet."""
    found, network = {}, Path("/proc/self/ns/net").readlink()
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            ours = (process / "ns/net").readlink() == network
            if ours and (process / "cmdline").read_bytes().startswith(b"ray::_run_alone"):
                found[int(process.name)] = (
                    (process / "stat").read_text().rsplit(")", 1)[1].split()[1]
                )
    return found


def inside():
    """Runs in the namespace, from the driver's folder."""
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    command = [sys.executable, "-m", "pseudomarket_env"]
    Path("own.py").write_text(OWN)
    subprocess.run([*command, "defend", *SMALL, "--out", "solved"], check=True)
    subprocess.run([*command, *SWEEP, "--out", "local"], check=True, stdout=subprocess.DEVNULL)
    subprocess.run([*command, *BENCHMARK, "--out", "local-suite"], check=True)

    hide = [
        "unshare",
        "--mount",
        "sh",
        "-c",
        'mount -t tmpfs none "$0" && cd / && exec "$@"',
        Path.cwd(),
    ]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([*hide, sys.executable, "-c", CLUSTER], **pipes) as cluster:
        address = next(line for line in cluster.stdout if line.startswith("ADDRESS")).split()[1]
        arguments = [*command, *SWEEP, "--out", "ray", "--ray", address]
        driver = subprocess.Popen(arguments, stdout=subprocess.DEVNULL)
        nodes, killed, listening = set(), None, ""
        while driver.poll() is None:
            workers = busy_workers()
            nodes.update(workers.values())
            if not killed and workers and any(Path("ray/cells").glob("*/report.json")):
                listening = subprocess.check_output(["ss", "-ltnH"], text=True)
                os.kill(killed := min(workers), signal.SIGKILL)
            time.sleep(0.2)
        subprocess.run([*command, *BENCHMARK, "--out", "ray-suite", "--ray", address], check=True)
    hosts = sorted({line.split()[3].rpartition(":")[0] for line in listening.splitlines()})
    facts = {"code": driver.returncode, "nodes": len(nodes), "killed": bool(killed), "hosts": hosts}
    Path("facts.json").write_text(json.dumps(facts))


def test_the_same_numbers_locally_and_on_two_nodes_with_a_worker_killed(tmp_path):
    pytest.importorskip("ray")
    isolate = ["unshare", "--map-root-user", "--net"]
    if sys.platform != "linux" or subprocess.run([*isolate, "true"], check=False).returncode:
        pytest.skip("Ray is started only in a network namespace, and none can be made here")
    options = {"cwd": tmp_path, "env": os.environ | QUIET, "timeout": 900}
    subprocess.run([*isolate, sys.executable, __file__], check=True, **options)
    facts = json.loads((tmp_path / "facts.json").read_text())
    print(facts)
    assert (facts["code"], facts["nodes"], facts["killed"]) == (0, 2, True)
    assert facts["hosts"]
    assert all("127.0.0.1" in host for host in facts["hosts"])
    for name in ("{}/results.csv", "{}/cells.csv", "{}-suite/results.csv"):
        ray, local = ((tmp_path / name.format(where)).read_text() for where in ("ray", "local"))
        assert ray == local


if __name__ == "__main__":
    inside()
