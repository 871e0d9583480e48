import io
import json
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO

from pseudomarket_env import InputError, load_scenario
from pseudomarket_env.agents import load_policy


def load_attacker(folder, scenario):
    return load_policy(folder, scenario, seat=None)


@pytest.fixture
def folder(short_run, tmp_path):
    return shutil.copytree(short_run[1], tmp_path / "copy")


def test_the_stored_attacker_acts_as_stable_baselines_does(folder):
    attacker = load_attacker(folder, load_scenario("duel"))
    seen = np.random.default_rng(0).uniform(-1, 1, (500, 17)).astype(np.float32)
    model = MaskablePPO.load(folder / "policy.zip")
    logits = model.policy.get_distribution(torch.from_numpy(seen)).distribution.logits
    scores = torch.from_numpy(attacker.network.actor.scores(seen))
    torch.testing.assert_close(scores.log_softmax(1), logits)
    actions, _ = model.predict(seen, deterministic=True, action_masks=attacker._inputs(seen)[1])
    np.testing.assert_array_equal(
        attacker.bid(seen, None).prices, attacker._spaces.menu.credits[actions]
    )


def test_other_spaces_are_refused(folder):
    with pytest.raises(InputError, match="other spaces"):
        load_attacker(folder, load_scenario("duel", reserve=1.5))


def test_a_later_format_is_refused(folder):
    (folder / "policy.json").write_text(json.dumps({"format": 99}))
    with pytest.raises(InputError, match="format 99"):
        load_attacker(folder, load_scenario("duel"))


def test_a_cut_archive_is_refused(folder):
    (folder / "policy.zip").write_bytes((folder / "policy.zip").read_bytes()[:5000])
    with pytest.raises(InputError, match="damaged"):
        load_attacker(folder, load_scenario("duel"))


def test_loading_runs_no_pickled_code(folder):
    class Touch:
        def __reduce__(self):
            return Path.touch, (folder / "touched",)

    torch.save({"action_net.weight": Touch()}, weights := io.BytesIO())
    with zipfile.ZipFile(folder / "policy.zip") as archive:
        data = archive.read("data")
    with zipfile.ZipFile(folder / "policy.zip", "w") as archive:
        archive.writestr("data", data)
        archive.writestr("policy.pth", weights.getvalue())
    with pytest.raises(InputError, match="damaged"):
        load_attacker(folder, load_scenario("duel"))
    assert not (folder / "touched").exists()
