"""A policy is refused with advice that works, and what has to be assumed is in the notes."""

import copy
import shutil
import threading
import warnings
from pathlib import Path

import gymnasium
import numpy as np
import pytest
import torch
from gymnasium import spaces, wrappers
from sb3_contrib import MaskablePPO
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.callbacks import CheckpointCallback
from stable_baselines3.common.torch_layers import FlattenExtractor
from stable_baselines3.common.vec_env import VecNormalize

from pseudomarket_env import load_scenario
from pseudomarket_env.agents import RobustBidder, best_response, from_actions, load_policy
from pseudomarket_env.agents.loading.fingerprints import file_fingerprint
from pseudomarket_env.training import BidderVecEnv, evaluate, play, tournament
from tests.advice import follow
from tests.agents.networks.kinds import OFF, ON, SHORT, batch, single, trained

STORED = Path(__file__).parents[2] / "format1"


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def judged(victim, scenario=SHORT, **options):
    return evaluate(scenario, victim=victim, **{"attackers": "idle", "episodes": 20} | options)


def notes(victim, **options):
    return " ".join(judged(victim, **options).notes)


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
    loaded.set_env(VecNormalize.load("mine_vecnormalize.pkl", model.env.venv))
    assert judged(loaded).idle_ratio == judged(model).idle_ratio


def test_damaged_or_foreign_statistics():
    (model := trained("VecNormalize")).save("mine.zip")
    Path("vecnormalize.pkl").write_bytes(b"no pickle")
    follow("damaged.*Save it again", lambda: judged("mine.zip", trust=True))
    before = file_fingerprint("mine.zip")
    for other in (VecNormalize(batch()), VecNormalize(batch(), norm_obs=False)):
        other.save("vecnormalize.pkl")
        follow("Save its own as mine_vecnormalize.pkl", lambda: judged("mine.zip", trust=True))
    assert file_fingerprint("mine.zip") != before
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
    (settings / "config.yml").write_text("normalize: true\nenv_wrapper: mine.Wrapper")
    for name in (settings.name, "best_model"):
        model.save(run / f"{name}.zip")
    model.env.save(settings / "vecnormalize.pkl")
    callback = CheckpointCallback(1, "saved", save_vecnormalize=True)
    callback.init_callback(model)
    callback.on_step()
    for source in (run, run / "best_model.zip", "saved/rl_model_128_steps.zip"):
        assert judged(source, trust=True).idle_ratio == judged(model).idle_ratio
    assert "config.yml lists are not looked into" in notes(run, trust=True)


def test_gymnasiums_normalisation():
    (model := trained("NormalizeObservation")).save("mine.zip")
    follow("give the model itself", lambda: judged("mine.zip", trust=True), lambda: judged(model))
    untrained = PPO("MlpPolicy", single(wrappers.NormalizeObservation))
    untrained.save("new.zip")
    follow("Give the model itself", lambda: judged("new.zip"), lambda: judged(untrained))


def transformed(change, low, size):
    space = spaces.Box(low, 1, (size,))
    return lambda env: wrappers.TransformObservation(env, lambda seen: change(seen[None])[0], space)


@pytest.mark.parametrize(
    ("change", "low", "size"),
    [
        (lambda seen: 2 * seen - 1, -1, 12),
        (lambda seen: 1 - seen, 0, 12),
        (lambda seen: seen[:, :9], 0, 9),
    ],
)
def test_observations_that_a_wrapper_changed(change, low, size):
    model = PPO("MlpPolicy", single(transformed(change, low, size)), **ON).learn(20)
    model.save("mine.zip")
    for source in (model, "mine.zip"):
        follow("from_actions", lambda source=source: judged(source))
    judged(by_hand(model, change))


def test_actions_that_a_wrapper_changed():
    def wrap(env):
        return wrappers.TransformAction(env, lambda action: action % 28, spaces.Discrete(56))

    (model := PPO("MlpPolicy", single(wrap))).save("mine.zip")
    follow("through TransformAction.*from_actions", lambda: judged(model))
    follow(
        "other spaces.*from_actions",
        lambda: judged("mine.zip"),
        lambda: judged(by_hand(model)),
    )


def test_another_price_grid():
    PPO("MlpPolicy", batch()).save("mine.zip")
    other = load_scenario(SHORT, reserve=1.5)
    follow("Use the reserve", lambda: judged("mine.zip", other), lambda: judged("mine.zip"))


def test_what_is_assumed_is_in_the_notes_of_every_command():
    class Shaping(gymnasium.Wrapper):
        pass

    assert "through Shaping" in notes(PPO("MlpPolicy", single(Shaping)))
    assert "Nothing shows whether" in notes(trained("PPO").policy)
    assert "About" not in notes(trained("PPO"))
    for kind, words in [
        ("VecFrameStack", "are zeros"),
        ("VecNormalize of rewards", "only the rewards"),
        ("RescaleAction, PPO", "taken to be rescaled"),
    ]:
        trained(kind).save("mine.zip")
        assert words in notes("mine.zip")
    assert words in notes("robust", attackers="mine.zip")
    assert words in " ".join(play(SHORT, attacker="mine.zip").notes)
    assert words in str([*tournament(SHORT, victims=["mine.zip"], episodes=2).text()])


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
    torch.save(torch.nn.Linear(12, 28).state_dict(), "net.pt")
    follow("Load it yourself.*your_file.py:policy", lambda: judged("net.pt"))
    Path("mine.py").write_text(
        "import torch\ndef load():\n    net = torch.nn.Linear(12, 28)\n"
        "    net.load_state_dict(torch.load('net.pt'))\n    return net"
    )
    follow("name the policy in it too", lambda: judged("mine.py"), lambda: judged("mine.py:load"))


def test_torch_modules():
    def ending(*layers):
        return lambda: judged(torch.nn.Sequential(torch.nn.Linear(12, 28), *layers))

    follow("return their logarithms", ending(torch.nn.Softmax(1)), ending(torch.nn.LogSoftmax(1)))
    follow(r"\(batch, 28\).*gave \(5,\)", ending(torch.nn.Linear(28, 5)), ending())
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

    model = masked(lambda env: np.arange(28) % 2 == 0)
    follow(
        "masks of ActionMasker.*from_actions", lambda: judged(model), lambda: judged(by_hand(model))
    )
    usual = masked(lambda env: env.unwrapped.action_masks())
    assert "masks" not in notes(usual.learn(16))
    assert "given the market's action masks" in notes(usual.learn(16, use_masking=False))


def test_other_prices_with_as_many_actions_are_noted():
    doubled = load_scenario(SHORT, reserve=4)
    assert "other prices" in notes(PPO("MlpPolicy", batch()), scenario=doubled)


def test_a_file_does_not_show_its_prices_so_the_note_gives_those_that_are_played():
    model, doubled = PPO("MlpPolicy", batch()), load_scenario(SHORT, reserve=4)
    model.save("mine.zip")
    assert "from 0 to 8 in steps of 1." in notes("mine.zip", scenario=doubled)
    assert "prices" not in notes(model)


def test_a_reserve_between_two_steps_is_among_the_noted_prices():
    trained, judged = (
        load_scenario(SHORT, reserve=reserve, price_step=0.5, max_price=4) for reserve in (1.8, 2.8)
    )
    PPO("MlpPolicy", BidderVecEnv(trained, 2)).save("mine.zip")
    assert "in steps of 0.5, and the reserve of 2.8." in notes("mine.zip", scenario=judged)


def test_a_dqn_that_still_explores_is_noted():
    model = DQN("MlpPolicy", batch(), buffer_size=100)
    model.exploration_rate = 0.05
    model.save("mine.zip")
    for victim in (model, "mine.zip"):
        assert "random action with chance 0.05" in notes(victim)
        assert "random action" not in notes(victim, deterministic=True)
