"""The built site, read from its files in headless Chromium. `make test-site` builds it first."""

import importlib
import shutil
from pathlib import Path

import pytest

pytestmark = pytest.mark.site
SITE = Path(__file__).parents[2] / "build/site"
FLAGS = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
WIDTHS = {"desktop": 1280, "phone": 375}


@pytest.fixture(scope="module")
def browser():
    # Playwright is in an extra, and the other tests must be collected without it.
    from playwright.sync_api import sync_playwright

    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    assert chromium, "These tests need chromium on the PATH."
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=FLAGS)


@pytest.fixture
def page(browser):
    with browser.new_context(offline=True) as context:
        yield context.new_page()


def visit(page, name):
    page.goto((SITE / name).as_uri())


@pytest.mark.parametrize(
    ("words", "title"),
    [("GRU", "Judge your own policy"), ("worst_ratio", "worst_ratio"), ("quota", "Write a mech")],
)
def test_a_search_leads_to_a_guide_a_name_and_a_tutorial(page, words, title):
    visit(page, "index.html")
    page.fill("input[name=q]", words)
    page.press("input[name=q]", "Enter")
    page.locator("#search-results li > a", has_text=title).first.click()
    page.wait_for_url(lambda url: "search.html" not in url)
    assert words in page.inner_text("article")


@pytest.mark.parametrize("device", WIDTHS)
def test_every_page_fits_the_screen_and_needs_only_its_own_files(page, device):
    page.set_viewport_size({"width": WIDTHS[device], "height": 800})
    faults = []
    page.on("requestfailed", lambda request: faults.append(request.url))
    page.on("pageerror", lambda error: faults.append(error.message))
    pages = sorted(SITE.rglob("*.html"))
    assert len(pages) > 30
    for path in pages:
        visit(page, path)
        if page.evaluate("document.documentElement.scrollWidth") > WIDTHS[device]:
            faults.append(f"{path} is too wide")
    assert faults == []


def test_a_formula_is_typeset(page):
    visit(page, "docs/concepts.html")
    above, below = (part.bounding_box() for part in page.locator("mfrac > *").all()[:2])
    assert above["y"] + above["height"] <= below["y"]


@pytest.mark.parametrize("name", ["train-an-adversary", "test-your-policy", "write-a-mechanism"])
def test_a_tutorial_shows_its_pictures_and_offers_its_notebook(page, name):
    visit(page, f"docs/tutorials/{name}.html")
    assert page.locator(".cell_output img").count() >= 2
    notebook = page.get_attribute("article a[download]", "href")
    assert (SITE / "docs/tutorials" / notebook).is_file()


@pytest.mark.parametrize("package", ["", ".agents", ".training"])
def test_the_reference_has_every_public_name(page, package):
    module = importlib.import_module(f"pseudomarket_env{package}")
    visit(page, f"docs/reference/api/{module.__name__.split('.')[-1]}.html")
    text = page.inner_text("article")
    for name in module.__all__:
        if callable(getattr(module, name)):
            assert page.locator(f'[id="{module.__name__}.{name}"]').count() == 1, name
        else:
            assert name in text
