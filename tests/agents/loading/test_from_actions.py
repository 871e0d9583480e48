"""A function of the environment's actions plays as it does in its own loop, or is refused."""

import copy
from functools import partial

import gymnasium
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

from pseudomarket_env import InputError, load_scenario, parallel_env
from pseudomarket_env.agents import Player, from_actions, load_policy
from pseudomarket_env.agents.loading.catalog import attacker_policy, seat_policy
from pseudomarket_env.agents.loading.foreign.refusals import ACTION_LINES, MODULE_LINES
from pseudomarket_env.envs.attack_game import victim_game
from pseudomarket_env.training import AttackVecEnv, BidderVecEnv, RivalsVecEnv, evaluate
from tests.advice import follow

MARKET = load_scenario("two-items-leak", rounds=20, ties="against_first")
SIDES = {False: BidderVecEnv, True: AttackVecEnv, "team": RivalsVecEnv}


def judged(**options):
    return evaluate(MARKET, **{"attackers": "idle", "episodes": 8} | options)


def scrambled(observations):
    """A number in [0, 1) for each row, which depends on every field."""
    weights = np.sqrt(np.arange(2, 2 + observations.shape[1]))
    return (observations * weights).sum(axis=1) * 7 % 1


def some_valid_action(observations, masks):
    place = (scrambled(observations) ** 3 * masks.sum(axis=1)).astype(int)
    return (masks.cumsum(axis=1) > place[:, None]).argmax(axis=1)


def some_pair(observations):
    draws = scrambled(observations)
    return np.stack([4 * draws**2, 30 * draws % 3], axis=1).astype(np.float32)


class Counting:
    """Bids in every third round of each row's episode."""

    def reset(self, starting):
        self.count = np.where(starting, 0, 0 if starting.all() else self.count)

    def __call__(self, observations):
        self.count = self.count + 1
        return 4 * (self.count % 3 == 0)

    def act(self, observations, factor=1):
        return factor * self(observations)


def in_its_own_loop(side, mode, act):
    env = SIDES[side](MARKET, 32, actions=mode)
    env.seed(5)
    seen, budgets = env.reset(), []
    getattr(act, "reset", len)(np.ones(len(seen), bool))
    for _ in range(MARKET.rounds - 1):
        seen, *_ = env.step(
            act(seen, env.action_masks()) if act is some_valid_action else act(seen)
        )
        budgets.append(env.game.market.budgets.copy())
    return np.stack(budgets)


def as_a_policy(side, policy):
    victim, attacker = ("robust", policy) if side else (policy, "robust")
    game = victim_game(
        MARKET, 32, seat_policy(victim, MARKET, 0), attacker_policy(attacker, MARKET)
    )
    game.seed(5)
    game.reset()
    budgets = []
    for _ in range(MARKET.rounds - 1):
        game.step()
        budgets.append(game.market.budgets.copy())
    return np.stack(budgets)


@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize(
    ("mode", "act"),
    [("discrete", some_valid_action), ("continuous", some_pair), ("discrete", Counting())],
)
def test_it_plays_the_very_episodes_of_its_own_loop(side, mode, act, monkeypatch):
    # The robust side tosses no coins then, so both games depend on the episodes' keys alone.
    monkeypatch.setattr(
        "pseudomarket_env.agents.robust.planned_requests",
        lambda scenario, seat: [1.0] * len(scenario.seats[seat].bidder.demand),
    )
    own = in_its_own_loop(side, mode, copy.deepcopy(act))
    assert (own[-1] < own[0]).any(axis=0).all()
    played = as_a_policy(side, from_actions(act, attacker=side, actions=mode))
    np.testing.assert_array_equal(played, own)


@pytest.mark.parametrize(
    ("mode", "act", "cause"),
    [
        ("discrete", lambda seen: np.full(len(seen), 16), "the action 16.*from 0 to 15"),
        ("discrete", lambda seen: np.full(len(seen), -1), "the action -1"),
        ("discrete", lambda seen: np.zeros((len(seen), 1), int), r"the shape \(16, 1\)"),
        ("discrete", lambda seen: 0, r"the shape \(\)"),
        ("discrete", lambda seen: np.full(len(seen), 1.5), "float64"),
        ("discrete", lambda seen: np.full(len(seen), np.nan), "NaN"),
        ("discrete", lambda seen: (np.zeros(len(seen), int), None), "only the actions"),
        ("discrete", lambda seen: None, "no array of numbers"),
        ("discrete", lambda seen: seen[:, 16], "raised IndexError.*attacker="),
        ("continuous", lambda seen: np.zeros(len(seen)), r"must give \(16, 2\)"),
        ("continuous", lambda seen: -seen[:, 2:4], "Rescale or clip"),
        ("continuous", lambda seen: 5 * seen[:, 2:4], "Rescale or clip"),
        ("continuous", lambda seen: seen[:, 2:4] * np.nan, "NaN"),
    ],
)
def test_bad_actions_are_refused_on_a_trial_round_by_name(mode, act, cause):
    act.__name__ = "mine"
    policy = from_actions(act, actions=mode)
    for use in (partial(judged, victim=policy), partial(BidderVecEnv, MARKET, 2, policy)):
        with pytest.raises(InputError, match=f"mine.*{cause}"):
            use()


def test_an_action_that_goes_wrong_only_late_is_refused_then():
    def late(observations):
        return np.where(observations[:, 7] < 0.2, 99, 0)

    with pytest.raises(InputError, match="late: it gave the action 99"):
        judged(victim=from_actions(late))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"act": 3}, "takes a function"),
        ({"act": Counting}, "takes a function"),
        ({"attacker": "yes"}, "True, False or"),
        ({"actions": "continous"}, "Did you mean 'continuous'"),
        ({"actions": "continuous"}, "have no mask"),
    ],
)
def test_bad_arguments(options, cause):
    with pytest.raises(InputError, match=cause):
        from_actions(**{"act": some_valid_action} | options)


@pytest.mark.parametrize("side", [True, "team"])
def test_an_attacker_cannot_be_the_victim(side):
    with pytest.raises(InputError, match="cannot take"):
        judged(victim=from_actions(some_valid_action, attacker=side))


@pytest.mark.parametrize(
    "act",
    [
        lambda seen, rng: rng.integers(9, size=len(seen)),
        lambda seen: torch.randint(9, (len(seen),)),
        lambda seen: np.random.randint(9, size=len(seen)),  # noqa: NPY002
    ],
)
def test_one_that_samples_gives_a_repeatable_report_and_is_not_taken_to_have_memory(act):
    before = torch.get_rng_state()
    first, again, other = (judged(victim=from_actions(act), seed=seed) for seed in (0, 0, 1))
    assert first == again
    assert first.results != other.results
    assert not any("two ways" in note for note in first.notes)
    assert torch.equal(before, torch.get_rng_state())


@pytest.mark.parametrize("method", [lambda it: it.act, lambda it: partial(it.act, factor=1)])
def test_a_method_has_the_memory_of_its_object_which_is_left_alone(method):
    played = as_a_policy(False, from_actions(method(mine := Counting())))
    np.testing.assert_array_equal(played, as_a_policy(False, from_actions(Counting())))
    assert not vars(mine)


def test_masks_under_another_name_are_not_left_out_in_silence():
    with pytest.raises(InputError, match="`action_masks` is given nothing"):
        from_actions(lambda seen, action_masks=None: np.zeros(len(seen), int))


def test_twelve_frames_of_a_team_are_not_taken_for_thirteen_of_a_seat(tmp_path):
    env = VecFrameStack(RivalsVecEnv(MARKET, 2), 12)
    (model := PPO("MlpPolicy", env, n_steps=16, n_epochs=1).learn(1)).save(tmp_path / "team.zip")
    assert judged(attackers=tmp_path / "team.zip").lowest == judged(attackers=[model]).lowest
    follow("team", lambda: judged(victim=tmp_path / "team.zip"))


def test_a_plain_function_with_memory_plays_only_one_batch_at_a_time():
    memory = Counting()

    def act(observations):
        return memory(observations)

    act.reset = memory.reset
    policy = from_actions(act)
    assert judged(victim=policy).results == judged(victim=from_actions(Counting())).results
    follow(
        "two batches.*Make it a class",
        lambda: judged(victim=policy, attackers=[policy]),
        lambda: judged(victim=from_actions(memory), attackers=[from_actions(memory)]),
    )


def test_the_three_lines_of_a_refusal_work_and_stay_three_on_a_terminal(cli, tmp_path):
    (tmp_path / "other.py").write_text("policy = object()")
    assert ACTION_LINES in cli("evaluate", "duel", "--victim", "other.py:policy").err
    lines = [line.strip() for line in ACTION_LINES.strip().splitlines()]
    assert len(lines) == 3
    own = "def your_actions(observations): return (observations[:, 0] > 0) * 1"
    (tmp_path / "mine.py").write_text("\n".join([own, *lines]))
    options = ["--attacker", "idle", "--episodes", 4]
    assert cli("evaluate", "duel", "--victim", "mine.py:policy", *options).code == 0


@pytest.mark.parametrize(
    "foreign",
    [
        torch.nn.Module(),
        torch.nn.Linear(12, 2),
        torch.nn.LSTM(12, 16),
        torch.nn.Linear(12, 16).state_dict(),
        lambda observations: observations.argmax(axis=1),
        lambda observations, masks: observations.argmax(axis=1),
        lambda observations: 0,
        object(),
    ],
)
def test_every_foreign_policy_is_shown_the_lines_that_would_work(foreign):
    lines = MODULE_LINES if isinstance(foreign, torch.nn.Module) else ACTION_LINES
    assert follow("from_", lambda: judged(victim=foreign)).endswith(lines)


@pytest.mark.parametrize("side", [True, "team"])
def test_a_module_attacks_on_the_side_whose_spaces_it_has(side):
    env = SIDES[side](MARKET, 1)
    torch.manual_seed(3)
    module = torch.nn.Linear(env.observation_space.shape[0], env.action_space.n)
    seat = None if side is True else 1
    greedy = from_actions(lambda seen: module(torch.tensor(seen)).argmax(1), attacker=side)
    loaded = load_policy(module, MARKET, seat, deterministic=True)
    played = as_a_policy(side, loaded)
    assert (played[-1, :, 1:] < played[0, :, 1:]).any()
    np.testing.assert_array_equal(played, as_a_policy(side, greedy))


def test_a_model_of_a_team_attacks_unless_its_scaling_is_lost(tmp_path):
    options = {"n_steps": 8, "batch_size": 32, "n_epochs": 1, "seed": 0}
    model = PPO("MlpPolicy", RivalsVecEnv(MARKET, 4), **options)
    model.save(tmp_path / "team.zip")
    own = from_actions(lambda seen: model.predict(seen, deterministic=True)[0], attacker="team")
    for source in (model, tmp_path / "team.zip"):
        loaded = load_policy(source, MARKET, None, deterministic=True)
        np.testing.assert_array_equal(as_a_policy("team", loaded), as_a_policy("team", own))
    scaled = PPO("MlpPolicy", VecNormalize(RivalsVecEnv(MARKET, 4)), **options).learn(1)
    scaled.save(tmp_path / "scaled.zip")
    follow(
        "not the market's observations",
        lambda: judged(attackers=[tmp_path / "scaled.zip"]),
        lambda: judged(attackers=[scaled]),
    )


@pytest.mark.parametrize("mode", ["discrete", "continuous"])
@pytest.mark.filterwarnings("ignore:The policy of bidder_1 bid")
def test_player_gives_a_gymnasium_learner_the_actions_of_the_parallel_market(mode):
    env = gymnasium.make("pseudomarket/Bidder-v0", scenario=MARKET, actions=mode, seat=1)
    market = parallel_env(MARKET, mode, seat=1)
    players = [Player(each, "bidder_1", "pacing", seed=0) for each in (env, market)]
    seen, total = env.reset(seed=1)[0], 0
    for _ in range(MARKET.rounds):
        action, other = (player(seen) for player in players)
        np.testing.assert_array_equal(action, other)
        seen, reward, *_ = env.step(action)
        total += reward
    assert total > 0
    follow("learner here is bidder_1", lambda: Player(env), lambda: Player(env, "bidder_1"))


def test_player_says_what_to_use_elsewhere():
    follow("use evaluate", lambda: Player(gymnasium.make("pseudomarket/Attack-v0")))
    follow("use load_policy", lambda: Player(gymnasium.make_vec("pseudomarket/Bidder-v0", 2)))
    follow("use load_policy", lambda: Player(BidderVecEnv(MARKET, 2)))
