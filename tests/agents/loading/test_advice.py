"""A policy is refused with advice that works."""

import copy
import shutil
import threading
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import torch
from gymnasium import wrappers
from sb3_contrib import MaskablePPO
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3 import DQN, PPO, TD3
from stable_baselines3.common.callbacks import CheckpointCallback
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.torch_layers import FlattenExtractor
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecFrameStack, VecNormalize

from pseudomarket_env import load_scenario
from pseudomarket_env.agents import RobustBidder, best_response, from_actions, load_policy
from pseudomarket_env.agents.loading.catalog import specify
from pseudomarket_env.market.actions import DiscreteActions
from pseudomarket_env.training import evaluate
from tests.advice import follow, names_from
from tests.agents.networks.kinds import OFF, ON, SHORT, batch, bidder, single, trained

DUEL = load_scenario("duel", rounds=20)
STORED = Path(__file__).parents[2] / "format1"


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def judged(victim, scenario=SHORT, **options):
    return evaluate(scenario, victim=victim, **{"attackers": "idle", "episodes": 20} | options)


def notes(victim, scenario=SHORT, **options):
    return " ".join(judged(victim, scenario, **options).notes)


def by_hand(model, prepare=lambda seen: seen):
    """What the advice asks for: a function that prepares a batch and calls the model."""
    return from_actions(lambda observations: model.predict(prepare(observations))[0] % 28)


@pytest.mark.parametrize("kind", ["VecNormalize", "VecNormalize, clipped, DQN", "Dict, normalised"])
def test_missing_statistics(kind):
    (model := trained(kind)).save("mine.zip")
    follow("save its statistics as mine_vecnormalize.pkl", lambda: judged("mine.zip", trust=True))
    model.env.save("mine_vecnormalize.pkl")
    follow("must be unpickled.*--trust", lambda: judged("mine.zip"))
    assert judged("mine.zip", trust=True).idle_ratio == judged(model).idle_ratio

    loaded = type(model).load("mine.zip")
    follow("model.set_env", lambda: judged(loaded))
    loaded.set_env(model.env.venv)
    follow("model.set_env", lambda: judged(loaded))
    loaded.set_env(VecNormalize.load("mine_vecnormalize.pkl", model.env.venv))
    assert judged(loaded).idle_ratio == judged(model).idle_ratio


def test_damaged_or_foreign_statistics():
    (model := trained("VecNormalize")).save("mine.zip")
    Path("vecnormalize.pkl").write_bytes(b"no pickle")
    follow("damaged.*save its statistics", lambda: judged("mine.zip", trust=True))
    before = specify("mine.zip").digest
    for other in (VecNormalize(batch()), VecNormalize(batch(), norm_obs=False)):
        other.save("vecnormalize.pkl")
        follow("(?i)save its .*_vecnormalize.pkl", lambda: judged("mine.zip", trust=True))
    assert specify("mine.zip").digest != before
    model.env.save("mine_vecnormalize.pkl")
    assert judged("mine.zip", trust=True).idle_ratio == judged(model).idle_ratio


def test_a_neighbours_statistics_are_not_applied_to_a_plain_model():
    trained("VecNormalize").env.save("vecnormalize.pkl")
    (model := trained("PPO")).save("plain.zip")
    assert judged("plain.zip", trust=True).idle_ratio == judged(model).idle_ratio


def test_the_layouts_of_rl_zoo_and_of_the_checkpoint_callback():
    model, run = trained("VecNormalize"), Path("ppo/pseudomarket-Bidder-v0_1")
    (settings := run / "pseudomarket-Bidder-v0").mkdir(parents=True)
    (settings / "args.yml").touch()
    (settings / "config.yml").write_text("normalize: true")
    for name in (settings.name, "best_model"):
        model.save(run / f"{name}.zip")
    model.env.save(settings / "vecnormalize.pkl")
    callback = CheckpointCallback(1, "saved", save_vecnormalize=True)
    callback.init_callback(model)
    callback.on_step()
    for source in (run, run / "best_model.zip", "saved/rl_model_128_steps.zip"):
        assert judged(source, trust=True).idle_ratio == judged(model).idle_ratio
    (settings / "config.yml").write_text("env_wrapper: mine.Wrapper")
    follow("config.yml lists wrappers", lambda: judged(run, trust=True))


def test_gymnasiums_normalisation():
    (model := trained("NormalizeObservation")).save("mine.zip")
    follow("give the model itself", lambda: judged("mine.zip", trust=True), lambda: judged(model))
    untrained = PPO("MlpPolicy", single(wrappers.NormalizeObservation))
    untrained.save("new.zip")
    follow("give the model itself", lambda: judged("new.zip"), lambda: judged(untrained))


def test_a_bare_policy_cannot_show_its_scaling():
    model = trained("VecNormalize")
    follow("bare `policy`.*Give the model itself", lambda: judged(model.policy))


def test_a_model_that_trained_with_action_noise():
    noise = NormalActionNoise(np.zeros(2), np.ones(2))
    (model := TD3("MlpPolicy", batch("continuous"), action_noise=noise, **OFF)).save("mine.zip")
    for source in (model, "mine.zip"):
        follow(
            "action noise.*--deterministic",
            partial(judged, source),
            partial(judged, source, deterministic=True),
        )


@pytest.mark.parametrize(
    "keys", [{"reserve": 4}, {"reserve": 1.5}, {"max_price": 8, "price_step": 1}]
)
def test_another_price_grid(keys):
    (model := trained("PPO")).save("mine.zip")
    other = load_scenario(SHORT, **keys)
    for source in (model, "mine.zip"):
        refusal = follow("another price grid", partial(judged, source, other))
        mended = names_from(refusal, scenario=other, load_scenario=load_scenario)["scenario"]
        assert DiscreteActions(mended).prices.tolist() == DiscreteActions(SHORT).prices.tolist()
        assert judged(source, mended).idle_ratio == judged(model, mended).idle_ratio > 0


def test_a_file_of_an_earlier_release_cannot_show_its_prices():
    assert "before our spaces named their prices" in notes(STORED / "0.3.0/models/ppo.zip", DUEL)


class MyFlattenExtractor(FlattenExtractor):
    def forward(self, observations):
        return -observations


def test_class_names_are_matched_whole():
    model = PPO(
        "MlpPolicy", batch(), policy_kwargs={"features_extractor_class": MyFlattenExtractor}
    )
    model.save("mine.zip")
    follow("MyFlatten.*--trust|features_extractor_class.*--trust", lambda: judged("mine.zip"))
    assert judged("mine.zip", trust=True).idle_ratio == judged(model).idle_ratio


def test_classes_that_cannot_be_imported(monkeypatch):
    model = PPO(
        "MlpPolicy", batch(), policy_kwargs={"features_extractor_class": MyFlattenExtractor}
    )
    model.save("mine.zip")
    with monkeypatch.context() as patch, warnings.catch_warnings(action="ignore"):
        patch.delitem(globals(), "MyFlattenExtractor")
        follow("give the model itself", lambda: judged("mine.zip", trust=True))
    judged(PPO.load("mine.zip"))


def test_a_model_or_a_policy_with_a_predict_of_its_own_is_asked():
    class Passing(DQN):
        def predict(self, observation, *arguments, **options):
            return 0 * super().predict(observation, *arguments, **options)[0], None

    class Policy(PPO.policy_aliases["MlpPolicy"]):
        def _predict(self, observation, deterministic=False):
            return 0 * super()._predict(observation, deterministic)

    for model in (Passing("MlpPolicy", batch(), **OFF), PPO(Policy, batch())):
        report = judged(model, episodes=200)
        assert (report.result("idle").ratio, report.worst_case) == (0, None)


def test_other_libraries():
    class Foreign:
        policy = "its own kind"

        def predict(self, observations):
            return np.ones(len(observations), int), None

    follow("from_actions", lambda: judged(Foreign()), lambda: judged(by_hand(Foreign())))


@pytest.mark.parametrize("name", ["net.pt", "net.pt2"])
def test_a_file_of_torch_is_named_and_its_lines_play_it(name):
    torch.manual_seed(0)
    module, rows = torch.nn.Linear(12, 28), {0: torch.export.Dim.AUTO}
    if name == "net.pt":
        torch.save(module.state_dict(), name)
    else:
        program = torch.export.export(module, (torch.zeros(2, 12),), dynamic_shapes=(rows,))
        torch.export.save(program, name)
    refusal = follow(r"this is a (file|program) of torch\.(save|export)", lambda: judged(name))
    policy = names_from(refusal, YourNetwork=lambda: torch.nn.Linear(12, 28))["policy"]
    assert judged(policy).worst_case == judged(module, deterministic=False).worst_case


def test_an_onnx_file_is_named():
    Path("net.onnx").write_bytes(b"")
    assert "onnxruntime.InferenceSession('net.onnx')" in follow("ONNX", lambda: judged("net.onnx"))
    Path("mine.py").touch()
    follow("name the policy in it too", lambda: judged("mine.py"))


class Rounded(torch.nn.Module):
    def forward(self, chances):
        return chances.bfloat16().float()


def test_torch_modules():
    def ending(*layers):
        return lambda: judged(torch.nn.Sequential(torch.nn.Linear(12, 28), *layers))

    follow("return their logarithms", ending(torch.nn.Softmax(1)), ending(torch.nn.LogSoftmax(1)))
    follow("return their logarithms", ending(torch.nn.Softmax(1), Rounded()))
    follow(r"\(batch, 28\).*gave \(5,\)", ending(torch.nn.Linear(28, 5)))
    follow("raised RuntimeError", ending(torch.nn.Linear(3, 28)))
    follow("is a tuple", ending(torch.nn.GRU(28, 28)))


def test_memory():
    class Locked(RobustBidder):
        def __init__(self, scenario):
            super().__init__(scenario)
            self.lock = threading.Lock()

        def reset(self, starting):
            pass

    class Shared(Locked):
        def __deepcopy__(self, memo):
            return copy.copy(self)

    follow("Give it a __deepcopy__", lambda: judged(Locked), lambda: judged(Shared))
    policy, seen = load_policy(trained("VecFrameStack"), SHORT), np.zeros((2, 12), np.float32)
    follow(
        r"Call reset\(starting\)",
        lambda: policy.bid(seen, np.random.default_rng()),
        lambda: policy.reset(np.ones(2, bool)),
        lambda: policy.bid(seen, np.random.default_rng()),
    )


def test_roles_and_names():
    robust = RobustBidder(SHORT, 1)
    follow(
        r"a function of \(scenario, seat\)",
        lambda: judged("robust", attackers=[robust]),
        lambda: judged("robust", attackers=[lambda scenario, seat: robust]),
    )
    follow(
        "Give the seat's number",
        lambda: load_policy("robust", SHORT, None),
        lambda: load_policy("robust", SHORT, 1),
    )
    follow(
        "Give it to --attacker",
        lambda: load_policy("best-response", SHORT, None),
        lambda: judged("robust", attackers="best-response"),
        lambda: judged("robust", attackers=[best_response(SHORT, RobustBidder(SHORT)).attacker]),
    )
    follow("is no policy. Give a name", lambda: judged(3), lambda: judged("pacing"))


def test_run_folders():
    scenario = STORED / "defender/scenario.json"
    follow("Give the folder of a run that made", lambda: judged(STORED / "ideal", scenario))
    follow(
        "Its own is in its scenario.json",
        lambda: judged(STORED / "solved"),
        lambda: judged(STORED / "solved", STORED / "solved/scenario.json"),
    )
    for name, file in (("defender", "policy.zip"), ("solved", "policy.npz")):
        (shutil.copytree(STORED / name, Path(name)) / file).write_bytes(b"")
        follow("Copy (it|or save it) again", lambda name=name: judged(name, scenario))
        shutil.copy(STORED / name / file, name)
        judged(name, STORED / name / "scenario.json")


def test_masks_of_ones_own():
    def masked(allowed):
        return MaskablePPO("MlpPolicy", single(lambda env: ActionMasker(env, allowed)), **ON)

    own = masked(lambda env: np.arange(28) % 2 == 0).learn(16)
    follow("masks of its own", lambda: judged(own), lambda: judged(by_hand(own)))
    usual = masked(lambda env: env.unwrapped.action_masks())
    assert judged(usual.learn(16)).certified
    follow("masks of its own, or none", lambda: judged(usual.learn(16, use_masking=False)))


def test_the_markets_masks_are_known_beneath_a_stack_and_others_are_not():
    def masked(allowed):
        env = VecFrameStack(single(lambda env: ActionMasker(env, allowed)), 2)
        return MaskablePPO("MlpPolicy", env, **ON).learn(16)

    judged(masked(lambda env: env.unwrapped.action_masks()))
    own = masked(lambda env: env.unwrapped.action_masks() & (np.arange(28) != 4))
    follow("masks of its own", lambda: judged(own))


@pytest.mark.slow
def test_subprocesses_are_read_only_while_they_are_open():
    model = PPO("MlpPolicy", SubprocVecEnv([bidder]), **ON).learn(16)
    before = judged(model).idle_ratio
    model.env.close()
    follow("closed.*DummyVecEnv", lambda: judged(model))
    model.set_env(DummyVecEnv([bidder]))
    assert judged(model).idle_ratio == before


def test_a_live_models_environment_is_only_read():
    def wrap(env):
        return ActionMasker(Monitor(env, "log"), lambda env: env.unwrapped.action_masks())

    model = MaskablePPO("MlpPolicy", DummyVecEnv([lambda: wrap(bidder())]), **ON).learn(25)
    written, steps = Path("log.monitor.csv").read_text(), model.env.envs[0].env.total_steps
    assert judged(model).certified
    assert Path("log.monitor.csv").read_text() == written
    assert model.env.envs[0].env.total_steps == steps
    model.env.close()


def test_a_dqn_that_still_explores_is_noted():
    model = DQN("MlpPolicy", batch(), buffer_size=100)
    model.exploration_rate = 0.05
    model.save("mine.zip")
    for victim in (model, "mine.zip"):
        assert "random action with chance 0.05" in notes(victim)
        assert "random action" not in notes(victim, deterministic=True)
