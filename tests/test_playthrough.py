"""A recorded game pins the v0 dynamics. If this fails, the change needs new environment ids."""

from pathlib import Path

import gymnasium
import numpy as np

from pseudomarket_env import load_scenario, parallel_env

RECORD = Path(__file__).with_name("playthrough_v0.txt")
SCENARIO = load_scenario(
    "telescope",
    rounds=24,
    items=2,
    leak=0.3,
    **{"bidders.0.share": 0.4, "bidders.0.persistence": 0.5, "bidders.0.demand.0.probability": 0.3},
)


def numbers(values):
    return " ".join(f"{value:.5g}" for value in np.ravel(values))


def playthrough():
    env = parallel_env(SCENARIO)
    env.reset(seed=7)
    for round_ in range(SCENARIO.rounds):
        choices = [0, 5, 18, 5, 20, 0, 9, 17, 0, 6, 5]
        actions = [choices[(3 * round_ + seat * seat) % 11] for seat in range(4)]
        observations, rewards, _, _, infos = env.step(dict(zip(env.agents, actions, strict=True)))
        yield f"round {round_ + 1}: state {numbers(env.state())}"
        for action, (agent, info) in zip(actions, infos.items(), strict=True):
            mask = "".join(map(str, info.pop("action_mask")))
            yield f"  {agent} bid {env.decode_action(action)}, got {rewards[agent]:g}, {info}"
            yield f"    sees {numbers(observations[agent])}, may {mask}"
    for name in ("pseudomarket/Bidder-v0", "pseudomarket/Attack-v0"):
        env = gymnasium.make(name, scenario=SCENARIO)
        yield f"{name} starts at {numbers(env.reset(seed=7)[0])}"
        for round_ in range(SCENARIO.rounds):
            seen, reward, *_ = env.step(action := [0, 5, 0, 0, 10, 2, 0][round_ % 7])
            yield f"  action {action}, reward {reward:g}, sees {numbers(seen)}"


def test_the_recorded_game_plays_out_the_same():
    assert list(playthrough()) == RECORD.read_text().splitlines()
