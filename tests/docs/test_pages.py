"""The manual's code runs, and its links lead somewhere."""

import importlib
import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import gymnasium
import pytest
from stable_baselines3 import PPO

from pseudomarket_env import SUITE, load_scenario
from pseudomarket_env.agents.loading.pretrained import baselines

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


LONG = ("benchmark.md", "commands.md", "defenders.md", "mechanisms.md", "sweeps.md")
"""The pages whose commands take seconds even at a small size."""


def blocks(language):
    return [
        pytest.param(
            code,
            id=f"{page.name}-{number}",
            marks=[pytest.mark.slow] * (language == "sh" and page.name in LONG),
        )
        for page in PAGES
        for number, code in enumerate(
            re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.S)
        )
    ]


@pytest.mark.parametrize("code", blocks("python"))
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
    Path("my-scenario.toml").write_text(blocks("toml")[0].values[0])
    rows = (f"u{n % 3},2024-03-{1 + n // 9:02} {n % 9:02}:00,{n % 4 + 1}0m\n" for n in range(60))
    Path("bookings.csv").write_text("user,start,duration\n" + "".join(rows))
    [own] = (block.values[0] for block in blocks("python") if "= Mechanism(" in block.values[0])
    Path("most_left.py").write_text(own)
    if "mine.zip" in code:
        env = gymnasium.make("pseudomarket/Bidder-v0", scenario="duel")
        PPO("MlpPolicy", env, device="cpu").save("mine.zip")
    for program, *words in (shlex.split(line, comments=True) for line in code.splitlines()):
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
    [row] = re.findall(
        rf"^\| `--victim {victim}` (.*)", (ROOT / "docs/benchmark.md").read_text(), re.M
    )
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
    [row] = re.findall(rf"^\| {label} (.*)", (ROOT / "docs/benchmark.md").read_text(), re.M)
    assert re.findall(r"0\.\d+", row) == [f"{baselines(market)[figure]:.3f}" for market in SUITE]


@pytest.mark.parametrize("package", ["", ".agents", ".training"])
def test_the_reference_has_every_public_name(package):
    module = importlib.import_module(f"pseudomarket_env{package}")
    section = (
        (ROOT / "docs/api.md").read_text().split(f"## {module.__name__}\n")[1].split("\n## ")[0]
    )
    for name in module.__all__:
        assert getattr(module, name) is not None
        assert re.search(rf"`{name}[`(]", section)


@pytest.mark.parametrize("code", blocks("toml"))
def test_toml_blocks_are_scenarios(code):
    assert load_scenario(tomllib.loads(code)).bidders[0].demand


def test_the_pages_that_the_source_names_exist():
    folders = ("pseudomarket_env", "agents", "training")
    source = "".join(path.read_text() for name in folders for path in (ROOT / name).rglob("*.py"))
    named = {ROOT / page for page in re.findall(r"docs/\w+\.md", source)}
    assert named
    assert named <= set(PAGES)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
