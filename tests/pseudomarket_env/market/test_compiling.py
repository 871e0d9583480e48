"""The cache of machine code never outlives a source that went into it."""

import errno
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest
from numba.core.caching import IndexDataCacheFile

from pseudomarket_env.market.compiling import compiled

ROOT = Path(__file__).parents[3]
PLAY = """
import numpy as np
from pseudomarket_env import load_scenario
from pseudomarket_env.market.batch import Market, play_round

market = Market(load_scenario("duel"))
market.step(np.array([[1, 0]]), np.array([[2, 0]]))  # two rounds, far below the reserve
kernel = play_round.under(market.mechanism)
print(kernel.py_func.__code__.co_filename, market.won[0, 0], len(kernel.stats.cache_hits))
"""


@pytest.mark.slow
def test_a_changed_rule_runs_in_an_installed_copy_whose_cache_is_warm(tmp_path):
    package, skipped = tmp_path / "pseudomarket_env", shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "pseudomarket_env", package, ignore=skipped)
    variables = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}

    def play():
        command = [sys.executable, "-B", "-c", PLAY]
        file, won, hits = subprocess.check_output(command, cwd=tmp_path, env=variables).split()
        assert Path(file.decode()).is_relative_to(package)
        return won == b"True", int(hits)

    assert [play(), play()] == [(False, 0), (False, 1)]
    rules = package / "mechanisms/first_price.py"
    rules.write_text(rules.read_text().replace("price >= market.reserve", "price >= 0"))
    assert play() == (True, 0)


def test_kernels_import_in_the_one_form_that_the_digest_follows():
    folders = ("pseudomarket_env", "agents", "training")
    sources = [path.read_text() for name in folders for path in (ROOT / name).rglob("*.py")]
    kernels = "".join(source for source in sources if re.search("@compiled|@per_mech", source))
    imported = re.findall(r"^(from|import) (pseudomarket_env[\w.]*)", kernels, re.M)
    assert imported
    for form, module in imported:
        path = module.replace(".", "/") + ".py"
        assert form == "from"
        assert (ROOT / path).exists() or (ROOT / path.partition("/")[2]).exists()


@pytest.fixture
def doubling(tmp_path, monkeypatch):
    """Compiles a kernel anew, with a cache in `tmp_path`, and says whether the cache served it."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    def served(number=2):
        kernel = compiled(twice)
        assert kernel(number) == 2 * number
        return bool(kernel.stats.cache_hits)

    return served


def twice(number):
    return 2 * number


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", [lambda old: b"", lambda old: old[:-40], lambda old: old[::-1]])
def test_a_damaged_cache_costs_one_compilation(doubling, tmp_path, suffix, damage):
    assert [doubling(), doubling()] == [False, True]
    [file] = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(damage(file.read_bytes()))
    assert [doubling(), doubling()] == [False, True]


def test_a_full_disk_costs_a_compilation_and_leaves_no_entry_for_other_code(
    doubling, tmp_path, monkeypatch
):
    def full(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    doubling(2)
    next(tmp_path.rglob("*.nbi")).unlink()  # The next entry gets the name of the integers' file.
    with monkeypatch.context() as patch:
        patch.setattr(IndexDataCacheFile, "_save_data", full)
        assert not doubling(0.25)
    assert [doubling(0.25), doubling(0.25)] == [False, True]
