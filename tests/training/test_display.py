"""A result prints as on the command line, and in a notebook shows its table and its figure."""

import base64
import re
from html.parser import HTMLParser
from pathlib import Path

import pytest

from pseudomarket_env.training import evaluate, ideal, load_result, play

NAME = "<img src=x onerror=1>[red]$a$\x1b"
STORED = sorted(path.parent for path in (Path(__file__).parents[1] / "format1").rglob("run.json"))


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)

    def handle_data(self, data):
        self.texts.append(data)


def test_a_result_prints_as_the_command_line_does(cli):
    printed = cli("evaluate", "duel", "--episodes", 20).out
    assert f"{evaluate('duel', episodes=20)}\n" == printed


@pytest.mark.parametrize("command", [evaluate, play])
def test_a_notebook_gets_the_table_and_the_figure_and_names_stay_text(command):
    options = {"episodes": 5} if command is evaluate else {}
    result = command("duel", overrides={"bidders.0.name": NAME, "rounds": 10}, **options)
    page = Page(html := result._repr_html_())
    assert (page.tags.count("table"), page.tags.count("img")) == (1, 1)
    assert base64.b64decode(re.search(r'base64,([^"]*)', html)[1]).startswith(b"\x89PNG")
    spelled = NAME.replace("\x1b", r"\x1b")
    assert any(spelled in text for text in page.texts)
    assert spelled in str(result)


def test_a_long_table_says_where_the_rest_is():
    demand = [{"value": value, "duration": 1, "probability": 0.01} for value in range(30)]
    result = ideal("duel", overrides={"bidders.0.demand": demand})
    for shown in (str(result), result._repr_html_()):
        assert "to_dict() has all 30 demands" in shown


def test_each_kind_of_stored_result_prints():
    results = [load_result(folder) for folder in STORED if (folder / "report.json").exists()]
    assert len({type(result) for result in results}) >= 4
    for result in results:
        assert max(map(len, str(result).splitlines())) <= 100
