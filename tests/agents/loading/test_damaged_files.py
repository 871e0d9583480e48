"""A damaged policy file gets a plain message, whichever of its bytes are wrong."""

import io
import json
import shutil
import subprocess
import sys
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pytest
import torch

from pseudomarket_env import InputError, load_scenario, parallel_env
from pseudomarket_env.agents import load_policy

STORED = Path(__file__).parents[2] / "format1"
FILES = [
    "solved/policy.npz",
    "0.2.0/planned/policy.npz",
    "attack/policy.zip",
    "selfplay/policy.zip",
]


def members_of(content):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def zipped(members):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def with_changed_bytes(content, rng):
    """Headers and tables stand at the two ends, so most changes go there."""
    changed = bytearray(content)
    for _ in range(rng.integers(1, 4)):
        reach = min(len(content), rng.choice([130, 2000, len(content)]))
        changed[rng.integers(-reach, reach)] = rng.choice([rng.integers(256), *b"09(,"])
    return bytes(changed[: rng.integers(len(changed))] if rng.random() < 0.05 else changed)


def damaged(content, rng):
    """Half the time inside a member, with a checksum that hides it."""
    if rng.random() < 0.5:
        return with_changed_bytes(content, rng)
    members = members_of(content)
    name = rng.choice([name for name in members if name.endswith(("npy", "data", "policy.pth"))])
    return zipped(members | {name: with_changed_bytes(members[name], rng)})


@pytest.mark.parametrize("tries", [200, pytest.param(5000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", FILES)
def test_seeded_changes_of_bytes(name, tries, tmp_path):
    folder = shutil.copytree((STORED / name).parent, tmp_path / "run")
    scenario, whole = load_scenario(folder / "scenario.json"), (STORED / name).read_bytes()
    path, seat = folder / Path(name).name, None if name.startswith("attack") else 0
    seen = parallel_env(scenario).reset(seed=0)[0]["bidder_0"][None]
    seen = seen if seat == 0 else np.zeros((1, 17), np.float32)
    if name.startswith("selfplay"):  # A .zip on its own is read with more guessing.
        (folder / "policy.json").unlink()
    rng, refused = np.random.default_rng(0), 0
    for _ in range(tries):
        path.write_bytes(damaged(whole, rng))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                load_policy(path, scenario, seat).bid(seen, rng)
            except InputError:
                refused += 1
    assert refused > tries / 4


MEASURE = """
import resource, sys
from pseudomarket_env import InputError
from pseudomarket_env.agents import load_policy

def peak_after(path):
    try:
        load_policy(path, sys.argv[1])
    except InputError as error:
        print("damaged" in str(error), end=" ")
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss

first, *others = map(peak_after, sys.argv[2:])
print(max(others) / first)
"""


@pytest.mark.slow
def test_sizes_that_a_file_only_claims_are_refused_before_they_are_allocated(tmp_path):
    members = members_of((STORED / "selfplay/policy.zip").read_bytes())
    data, weights = json.loads(members["data"]), torch.load(io.BytesIO(members["policy.pth"]))
    torch.save(weights | {"more": torch.zeros(1).expand(2**28)}, repeated := io.BytesIO())
    torch.save(weights | {"more": torch.zeros(20_000)}, long := io.BytesIO())

    def claiming(key, **fields):
        return {"data": json.dumps(data | {key: data[key] | fields})}

    changes = [
        {},
        claiming("action_space", n="20000000"),
        claiming("policy_kwargs", net_arch=[20_000, 20_000]) | {"policy.pth": long.getvalue()},
        claiming("observation_space", _shape=[16_000_000]),
        {"policy.pth": repeated.getvalue()},
    ]
    paths = [tmp_path / f"{number}.zip" for number in range(len(changes))]
    for path, change in zip(paths, changes, strict=True):
        path.write_bytes(zipped(members | change))
    command = [sys.executable, "-c", MEASURE, STORED / "selfplay/scenario.json", *paths]
    *plain, growth = subprocess.check_output(command, text=True).split()
    assert plain == ["True"] * 4
    assert float(growth) < 1.2
