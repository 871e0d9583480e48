import gymnasium
import numpy as np
from matplotlib.colors import to_rgb

from pseudomarket_env import load_scenario, parallel_env
from pseudomarket_env.rendering.figure_style import BLUE, RED
from tests.scenarios import market

SCENARIO = load_scenario(
    market([(3, 2, 1)], [], [], rounds=15, items=2, max_duration=3),
    **{"bidders.0.name": "$\\x$ \x1b[2J"},
)


def played(mode, rounds):
    env = parallel_env(SCENARIO, "continuous", mode)
    env.reset(seed=0)
    for bids in [[(2, 2), (3, 3), (1, 1)], [(0, 0)] * 3, [(0, 0), (0, 0), (0.5, 1)]][:rounds]:
        env.step(dict(zip(env.agents, bids, strict=True)))
    return env


def test_text():
    env = played("ansi", 3)
    assert env.render().splitlines() == [
        "After round 3 of 15",
        "item 1  AAc",
        "item 2  bbb",
        "(a capital: a booking that met a demand; a small letter: one that did not)",
        "last prices x rounds: A 2 x 2, B 3 x 3, C 0.5 x 1",
        "A $\\x$ \\x1b[2J [============        ] 6 credits, utility 6",
        "B bidder 1     [==                  ] 1 credits, utility 0",
        "C bidder 2     [=================== ] 9.5 credits, utility 0",
    ]
    env.reset()
    assert env.render() == played("ansi", 0).render()


def test_the_picture_fills_a_useful_booking_and_leaves_a_wasted_one_pale():
    def area(frame, color):
        return (np.abs(frame / 255 - to_rgb(color)).max(axis=2) < 0.01).sum()

    before, after = (played("rgb_array", rounds).render() for rounds in (0, 3))
    assert before.shape == after.shape
    assert area(after, BLUE) - area(before, BLUE) > 3000 > area(after, RED) - area(before, RED)


def test_a_gymnasium_env_shows_the_fixed_side_too():
    env = gymnasium.make("pseudomarket/Bidder-v0", rivals="blocker", render_mode="ansi")
    env.reset(seed=0)
    for _ in range(4):
        env.step(0)
    assert "item 1  bcdb" in env.render()
