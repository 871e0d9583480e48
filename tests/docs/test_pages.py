"""The manual's code runs, and its links lead somewhere."""

import re
import runpy
import shlex
import subprocess
import sys
import tomllib
from itertools import count
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from stable_baselines3 import PPO

from pseudomarket_env import SUITE, ideal_plan, load_scenario, parallel_env
from pseudomarket_env.agents.loading.pretrained import baselines

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
NOTEBOOKS = sorted((ROOT / "docs/tutorials").glob("*.ipynb"))
BENCHMARK = (ROOT / "docs/guides/benchmark.md").read_text()

LONG = re.compile(r"takes a minute|pseudomarket (benchmark|compare|defend|sweep|tournament) ")
"""What marks a block that takes seconds even at a small size."""


def label(page):
    return str(page.relative_to(ROOT))


def blocks(language):
    return [
        pytest.param(
            code, id=f"{label(page)}-{number}", marks=[pytest.mark.slow] * bool(LONG.search(code))
        )
        for page in PAGES
        for number, code in enumerate(
            re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.S)
        )
    ]


def save_the_manuals_files():
    """Write each block that opens with a file's name in a comment, as a reader would."""
    for block in blocks("(?:python|toml)"):
        if named := re.match(r"# (\S+\.\w+)\n", block.values[0]):
            Path(named[1]).write_text(block.values[0])


@pytest.mark.parametrize("code", blocks("python"))
@pytest.mark.usefixtures("cells_in_this_process")
def test_python_blocks_run(code, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(code, {"__name__": "example"})
    assert bool(capsys.readouterr().out) == ("print(" in code)


FEW = ["--episodes", "4"]
BRIEF = ["--steps", "1", "--hp", "n_envs=16", "--hp", "batch_size=64", *FEW]
SHRUNK = {
    "attack": BRIEF,
    "benchmark": ["--market", "duel", "--workers", "1", *FEW],
    "compare": FEW,
    "equilibrium": ["--steps", "1", *FEW],
    "evaluate": FEW,
    "reproduce": ["--only", "round-robin"],
    "selfplay": BRIEF,
    "sweep": ["--seeds", "1", "--workers", "1", *FEW],
    "tournament": FEW,
    "ppo": [*BRIEF, "--hp", "turn_steps=1"],
    "solve": FEW,
    "plan": FEW,
    "robustness-map": ["--grid", "reserve=1.8,2", "--grid", "leak=0,1"],
}


@pytest.mark.parametrize("code", blocks("sh"))
@pytest.mark.usefixtures("cells_in_this_process")
def test_shell_blocks_run_at_a_small_size(code, cli):
    save_the_manuals_files()
    rows = (f"u{n % 3},2024-03-{1 + n // 9:02} {n % 9:02}:00,{n % 4 + 1}0m\n" for n in range(60))
    Path("bookings.csv").write_text("user,start,duration\n" + "".join(rows))
    if "mine.zip" in code:
        env = gymnasium.make("pseudomarket/Bidder-v0", scenario="duel")
        PPO("MlpPolicy", env, device="cpu").save("mine.zip")
    for program, *words in (shlex.split(line, comments=True) for line in code.splitlines()):
        if program == "pip":
            continue
        if program == "make":
            assert re.search(rf"^{words[0]}:", (ROOT / "Makefile").read_text(), re.M)
            continue
        extra = [option for word in words for option in SHRUNK.get(word, [])]
        if not {"reproduce", "import-log", "benchmark", "pretrained"} & set(words):
            extra += ["--set", "rounds=10"]
        outcome = cli(*words, *extra)
        assert (program, outcome.code) == ("pseudomarket", 0), outcome.err


@pytest.mark.slow
def test_the_example_of_ones_own_policy_runs():
    command = [sys.executable, ROOT / "examples/own_policy.py", "--quick"]
    assert len(re.findall(r"0\.\d+ at worst", subprocess.check_output(command, text=True))) == 4


@pytest.mark.slow
def test_the_single_file_ppo_beats_the_sniper_and_is_scored_as_it_played():
    printed = subprocess.check_output(
        [sys.executable, ROOT / "examples/single_file_ppo.py"], text=True
    )
    own, sniper = (
        float(re.search(rf"^ {name} +(\S+)", printed, re.M)[1]) for name in ("act", "sniper")
    )
    assert own < sniper


@pytest.mark.slow
def test_the_example_of_a_benchmark_row_runs():
    command = [sys.executable, ROOT / "examples/own_benchmark.py", "--quick"]
    assert re.match(r"duel: exactly 0\.\d+", subprocess.check_output(command, text=True))


@pytest.mark.parametrize("victim", ["robust", "pretrained"])
def test_the_baseline_table_has_the_stored_figures(victim):
    [row] = re.findall(rf"^\| `--victim {victim}` (.*)", BENCHMARK, re.M)
    for market, cell in zip(SUITE, row.split("|")[3:-1], strict=True):
        stored = baselines(market)
        bold = "**" * (stored[f"{victim}_margin"] is None)
        assert cell.strip() == f"{bold}{stored[f'{victim}_ratio']:.3f}{bold}"


@pytest.mark.parametrize(
    ("label", "figure"),
    [
        ("`robust`", "robust_ordinary_ratio"),
        ("`pretrained`", "pretrained_ordinary_ratio"),
        ("the best known", "best_known_ratio"),
    ],
)
def test_so_have_the_other_rows(label, figure):
    [row] = re.findall(rf"^\| {label} (.*)", BENCHMARK, re.M)
    assert re.findall(r"0\.\d+", row) == [f"{baselines(market)[figure]:.3f}" for market in SUITE]


def test_the_worked_round_of_the_concepts_page_is_what_the_market_does():
    env = parallel_env("duel")
    wanted = {"bidder_0": [1, 2 / 3], "bidder_1": [1 / 2, 1 / 3]}  # scaled value and duration
    for seed in count():
        observations, _ = env.reset(seed=seed)
        if all(np.allclose(observations[agent][:2], wanted[agent]) for agent in wanted):
            break
    bids = {"bidder_0": env.encode_bid(2, 2), "bidder_1": env.encode_bid(0.5, 1)}
    _, rewards, _, _, infos = env.step(bids)
    page, (lab, rival) = (ROOT / "docs/concepts.md").read_text(), env.budgets
    assert f"= {infos['bidder_0']['paid']:g} credits at once. She has {lab:g} left" in page
    assert f"keeps {rival:g}." in page
    assert f"3 \N{MULTIPLICATION SIGN} 2 = {rewards['bidder_0']:g}." in page
    assert f"ideal utility is {ideal_plan('duel').utility:.3f} per round" in page


@pytest.mark.parametrize("code", blocks("toml"))
def test_toml_blocks_are_scenarios(code):
    assert load_scenario(tomllib.loads(code)).bidders[0].demand


def test_the_pages_that_the_code_names_exist():
    folders = ("pseudomarket_env", "agents", "training", "examples", "benchmarks")
    source = "".join(path.read_text() for name in folders for path in (ROOT / name).rglob("*.py"))
    named = {ROOT / page for page in re.findall(r"docs/[\w/-]+\.md", source)}
    assert named
    assert named <= set(PAGES)


def links(page):
    """Each link's file and anchor. A link in a notebook looks the same inside its JSON."""
    found = re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text())
    return [((page.parent / name).resolve() if name else page, anchor) for name, anchor in found]


@pytest.mark.parametrize("page", PAGES + NOTEBOOKS, ids=label)
def test_links(page):
    for target, anchor in links(page):
        assert target.is_file()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_readme_leads_to_every_page():
    assert set(PAGES[1:] + NOTEBOOKS) <= {target for target, _ in links(PAGES[0])}


def test_every_image_is_shown_and_can_be_redrawn():
    images = set((ROOT / "docs/images").iterdir())
    assert images <= {target for page in PAGES for target, _ in links(page)}
    drawn = runpy.run_path(ROOT / "docs/tools/draw_images.py")["IMAGES"]
    assert {image.stem for image in images} == set(drawn)


def test_every_part_of_the_slow_tests_is_listed():
    parts = re.findall(r"^SLOW_([a-z]+) :=", (ROOT / "Makefile").read_text(), re.M)
    listed = re.findall(r"^\| `make test-slow-(\w+)`", (ROOT / "CONTRIBUTING.md").read_text(), re.M)
    assert sorted(listed) == sorted(parts)
