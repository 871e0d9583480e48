import errno
import json
import os
import random
import shutil
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from pseudomarket_env import InputError, load_scenario
from pseudomarket_env.training import attack, defend, evaluate, load_result, selfplay
from pseudomarket_env.training.learning.sb3.learner import Learner

SHORT = load_scenario("duel", rounds=10)
SMALL = {"n_envs": 32, "batch_size": 512}
JOBS = {
    "attack": (attack, {"hyperparameters": SMALL | {"n_steps": 32}}),
    "dqn": (
        attack,
        {"algo": "dqn", "hyperparameters": SMALL | {"n_envs": 256, "learning_starts": 500}},
    ),
    "defend": (defend, {"hyperparameters": SMALL | {"turn_steps": 1024}}),
    "selfplay": (selfplay, {"hyperparameters": SMALL}),
}
COMMAND = ("duel", "--set", "rounds=10", "--steps", 30_000, "--episodes", 50, "--hp", "n_envs=64")


def stop_after(fraction, number=signal.SIGINT):
    def progress(task, done):
        if done >= fraction and task in ("Training", "Defending"):
            signal.raise_signal(number)

    return progress


@pytest.mark.slow
@pytest.mark.parametrize("job", JOBS)
def test_ctrl_c_saves_and_resume_goes_on_with_the_optimiser_and_the_count(
    job, tmp_path, monkeypatch
):
    command, options = JOBS[job]
    options = options | {"steps": 20_480, "episodes": 50, "out": tmp_path}
    with pytest.raises(KeyboardInterrupt):
        command(SHORT, **options, progress=stop_after(0.43))
    saved = torch.load(tmp_path / "checkpoint.pt", weights_only=True)["state"]
    saved = saved.get("defender", saved)
    assert 0.43 <= saved["steps"] / 20_480 < 0.5
    assert saved["optimizer"]["state"]
    with pytest.raises(InputError, match="add --resume"):
        command(SHORT, **options)
    with pytest.raises(InputError, match="has seed 0, not 1"):
        command(SHORT, **options, seed=1, resume=True)

    starts, train = [], Learner.train_until

    def spy(learner, *arguments):
        if len(starts) == (job == "defend"):
            torch.testing.assert_close(learner.state()["policy"], saved["policy"])
            torch.testing.assert_close(
                learner.state()["optimizer"]["state"], saved["optimizer"]["state"]
            )
        starts.append(learner.steps)
        train(learner, *arguments)

    monkeypatch.setattr(Learner, "train_until", spy)
    report = command(SHORT, **options, resume=True)
    assert min(starts) == saved["steps"]
    assert report.training.steps == 20_480
    logged = EventAccumulator(str(tmp_path / "tensorboard")).Reload()
    [metric] = (tag for tag in logged.Tags()["scalars"] if tag.startswith("validation"))
    assert [e.step for e in logged.Scalars(metric)] == [p.steps for p in report.training.curve]
    assert not list(tmp_path.glob("checkpoint*"))
    starts.clear()
    assert command(SHORT, **options, resume=True).to_dict() == report.to_dict()
    assert starts == []


def test_sigterm_saves_and_the_printed_command_goes_on(cli, monkeypatch):
    train = Learner.train_until

    def terminated(learner, *arguments):
        if learner.steps > 10_000:
            os.kill(os.getpid(), signal.SIGTERM)
        train(learner, *arguments)

    with monkeypatch.context() as patch:
        patch.setattr(Learner, "train_until", terminated)
        code, _, err = cli("attack", *COMMAND, "--seed", 4, "--victim", "pacing")
    assert code == 143
    assert Path("runs/attack-duel-seed4/checkpoint.pt").exists()
    assert (
        "has rounds 10, not 11"
        in cli("attack", "duel", "--seed", 4, "--set", "rounds=11", "--resume").err
    )
    assert "not of defend" in cli("defend", "--resume", "runs/attack-duel-seed4").err
    code, out, _ = cli(*err.partition("To go on: pseudomarket ")[2].split(), "--json")
    assert (code, json.loads(out)["victim"], json.loads(out)["seed"]) == (0, "pacing", 4)


def test_resuming_imports_no_code_that_the_user_has_not_named(cli):
    Path("mine.py").write_text("open('imported', 'w').close()")
    assert cli("attack", *COMMAND, "--steps", 1, "--out", "run").code == 0
    run = Path("run/run.json")
    run.write_text(run.read_text().replace('"robust"', '"mine:policy"'))
    assert "has victim 'mine:policy'" in cli("attack", "--resume", "run").err
    assert not Path("imported").exists()


def test_two_commands_cannot_write_to_one_folder(tmp_path):
    refusals = []

    def intrude(task, done):
        with pytest.raises(InputError, match="another command is writing") as refusal:
            attack(SHORT, out=tmp_path, resume=True)
        refusals.append(refusal)

    report = evaluate(SHORT, attackers="idle", episodes=2, out=tmp_path, progress=intrude)
    assert refusals
    assert load_result(tmp_path).results == report.results


def test_a_full_disk_is_named_and_leaves_the_last_checkpoint_whole(cli, monkeypatch):
    calls = iter(range(12))

    def fsync(descriptor):
        if next(calls, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        code, _, err = cli("attack", *COMMAND, "--out", "run")
    assert code == 1
    assert err.endswith(
        "Error: cannot write run/checkpoint.pt: the disk is full. Earlier files are whole.\n"
    )
    assert torch.load("run/checkpoint.pt", weights_only=True)["state"]["steps"] > 0
    assert not list(Path("run").rglob("*.partial"))
    assert cli("attack", "--resume", "run").code == 0


def test_a_damaged_checkpoint_says_so(tmp_path):
    options = {"steps": 5000, "hyperparameters": SMALL, "out": tmp_path, "resume": True}
    with pytest.raises(KeyboardInterrupt):
        attack(SHORT, **options, progress=stop_after(0))
    (tmp_path / "checkpoint.pt").write_bytes(b"PK")
    with pytest.raises(InputError, match="Delete it to train from the start"):
        attack(SHORT, **options)


@pytest.mark.slow
def test_twenty_kills_at_random_moments(tmp_path):
    arguments = [
        "attack",
        "duel",
        "--set",
        "reserve=1.5",
        "--steps",
        "3000000",
        "--episodes",
        "50000",
    ]
    command = [sys.executable, "-m", "pseudomarket_env", *arguments, "--out", tmp_path, "--resume"]
    rng, checkpoint, saved = random.Random(0), tmp_path / "checkpoint.pt", []
    for kill in range(20):
        before = checkpoint.stat().st_mtime_ns if checkpoint.exists() else None
        child = subprocess.Popen(command, stdout=subprocess.DEVNULL)
        # Two kills in three wait for a new checkpoint, so that they spread over the whole training.
        while kill % 3 and child.poll() is None:
            if checkpoint.exists() and checkpoint.stat().st_mtime_ns != before:
                break
            time.sleep(0.001)
        time.sleep(rng.uniform(0, 1) ** 2 * (1.5 if kill % 3 else 5))
        child.kill()
        assert child.wait() == -signal.SIGKILL
        if checkpoint.exists():
            saved.append(torch.load(checkpoint, weights_only=True)["state"]["steps"])
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    report = load_result(tmp_path)
    print("steps saved at each kill:", saved, report.result("learned"))
    assert saved == sorted(saved)
    assert len(set(saved)) >= 10
    assert 3_000_000 <= report.training.steps < 3_020_000
    assert report.result("learned").gap_closed > 0.9


def test_a_replaced_victim_is_not_resumed_against(tmp_path):
    kept, victim = Path(__file__).parents[2] / "format1", tmp_path / "victim"
    options = {"victim": victim, "steps": 1, "hyperparameters": SMALL, "out": tmp_path / "run"}
    shutil.copytree(kept / "defender", victim)
    with pytest.raises(KeyboardInterrupt):
        attack(kept / "scenario.toml", **options, progress=stop_after(0))
    shutil.copytree(kept / "selfplay", victim, dirs_exist_ok=True)
    with pytest.raises(InputError, match="has changed since"):
        attack(kept / "scenario.toml", **options, resume=True)


@pytest.mark.parametrize("job", JOBS)
def test_training_leaves_the_callers_generators_as_they_were(job):
    def states():
        return random.getstate(), str(np.random.get_state()), torch.get_rng_state().tolist()  # noqa: NPY002

    (command, options), before = JOBS[job], states()
    command(SHORT, **options, steps=1500, episodes=2)
    assert states() == before


@pytest.mark.filterwarnings("ignore:flock not supported")
@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK])
def test_without_flock_a_stale_lock_is_named_and_deleting_it_works(tmp_path, monkeypatch, number):
    def flock(*arguments):
        raise OSError(number, os.strerror(number))

    def keep_locks(task, done):
        locks.update({path: path.read_text() for path in tmp_path.glob(".lock*")})
        stop_after(0)(task, done)

    monkeypatch.setattr("fcntl.flock", flock)
    options = {"steps": 1, "episodes": 2, "hyperparameters": SMALL, "out": tmp_path, "resume": True}
    locks = {}
    with pytest.raises(KeyboardInterrupt):
        attack(SHORT, **options, progress=keep_locks)
    for path, content in locks.items():  # as a job killed on another node leaves them
        path.write_text(content.replace(socket.gethostname(), "another-node"))
    with pytest.raises(InputError, match="delete ") as refusal:
        attack(SHORT, **options)
    Path(str(refusal.value).partition("delete ")[2]).unlink()
    assert attack(SHORT, **options).training
