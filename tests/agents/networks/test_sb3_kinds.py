"""A model is played as it plays itself: from memory, and from its file."""

import numpy as np
import pytest
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.evaluation import evaluate_policy as evaluate_masked
from stable_baselines3.common.evaluation import evaluate_policy

from pseudomarket_env import ideal_plan
from pseudomarket_env.agents import load_policy
from pseudomarket_env.market.actions import kernel_bids
from pseudomarket_env.policy_profile import declares_memory
from pseudomarket_env.training import evaluate
from tests.agents.networks.kinds import KINDS, SHORT, recording, trained
from tests.scenarios import Z

pytestmark = pytest.mark.filterwarnings("ignore:You are trying to run|You have specified a mini")
REMEMBERS = ("Recurrent", "tack")
UNPICKLED = ("Normalize,", "normalised", "CrossQ", "ARS")


@pytest.fixture(scope="module", params=KINDS)
def kind(request, tmp_path_factory):
    """Its name, the model, and the sources that should play as the model does."""
    name, path = request.param, tmp_path_factory.mktemp("model") / "mine.zip"
    (model := trained(name)).save(path)
    if normalizer := model.get_vec_normalize_env():
        normalizer.save(path.with_name("mine_vecnormalize.pkl"))
    trust = name == "VecNormalize" or any(word in name for word in UNPICKLED)
    live_only = name.startswith(("NormalizeObservation", "RescaleAction"))
    return name, model, [(model, False)] + ([] if live_only else [(path, trust)])


@pytest.mark.slow
def test_the_idle_ratio_is_that_of_a_loop_over_its_own_predict(kind):
    name, model, sources = kind
    loop = evaluate_masked if isinstance(model, MaskablePPO) else evaluate_policy
    episodes = 50 * max(model.n_envs, 3)
    returns, _ = loop(model, model.env, episodes, deterministic=False, return_episode_rewards=True)
    own = np.array(returns) / (ideal_plan(SHORT).utility * SHORT.rounds)
    remembers = any(word in name for word in REMEMBERS)
    exact = not remembers and model.action_space.shape == ()
    for source, trust in sources:
        report = evaluate(SHORT, victim=source, attackers="idle", episodes=1000, trust=trust)
        error = max(own.std(), 0.05) * np.sqrt(1 / len(own) + 1 / 1000)
        assert report.result("idle").ratio == pytest.approx(own.mean(), abs=Z * error)
        assert (report.worst_case is not None) == exact
        assert ("has memory" in " ".join(report.notes)) == remembers
        if exact:
            assert report.idle_ratio == pytest.approx(own.mean(), abs=Z * error)


def test_bid_for_bid_over_several_episodes(kind, monkeypatch):
    """Far sharper than a mean: what reaches the market from its own wrappers, and from us."""
    name, model, sources = kind
    rounds = recording(monkeypatch)
    loop = evaluate_masked if isinstance(model, MaskablePPO) else evaluate_policy
    loop(model, model.env, 3 * model.n_envs, deterministic=True)
    seen, prices, durations = (
        np.concatenate(part).reshape(3 * SHORT.rounds, model.n_envs, -1)
        for part in zip(*rounds, strict=True)
    )
    assert len(np.unique(np.c_[prices, durations].reshape(-1, 2), axis=0)) > 1, name
    for source, trust in sources:
        policy = load_policy(source, SHORT, deterministic=True, trust=trust)
        for round_, batch in enumerate(seen):
            if declares_memory(policy) and round_ % SHORT.rounds == 0:
                policy.reset(np.ones(len(batch), dtype=bool))
            ours = kernel_bids(SHORT, *policy.bid(batch, np.random.default_rng(0)))
            np.testing.assert_allclose(ours[0], prices[round_, :, 0], atol=20)
            np.testing.assert_array_equal(ours[1], durations[round_, :, 0])
