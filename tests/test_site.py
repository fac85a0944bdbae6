"""The built manual, opened from the disk with no network. It needs `make docs`, the extra `dev`, and Chromium."""

import re
import shutil
from pathlib import Path

import pytest

pytestmark = pytest.mark.release

ROOT = Path(__file__).parents[1]
SITE = ROOT / "build" / "manual"
PAGES = sorted(path.relative_to(SITE).as_posix() for path in SITE.rglob("*.html") if path.name != "404.html")
PROSE = """() => {
  const article = document.querySelector("article").cloneNode(true);
  article.querySelectorAll("pre, code, .arithmatex, .doc").forEach((element) => element.remove());
  return article.textContent;
}"""
# An unpaired dollar, a TeX command, or a formula in plain text.
NOT_TYPESET = re.compile(r"\S*(?:\$|\\[a-z]+|\w\^[\w({-]|\b(?:[^\W\d_]|sum)_[^\W_]\b|[<>]=|\bsqrt\()\S*")


@pytest.fixture(scope="module")
def window():
    assert PAGES, "Run `make docs` first."
    playwright = pytest.importorskip("playwright.sync_api")
    chromium = shutil.which("chromium") or shutil.which("google-chrome") or pytest.skip("Chromium is not on the PATH")
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium, args=["--disable-gpu", "--disable-quic"])
        window = browser.new_context(base_url=f"{SITE.as_uri()}/", permissions=["clipboard-read", "clipboard-write"])
        window.route(re.compile("^https?:"), lambda route: route.abort())
        yield window


@pytest.fixture
def tab(window):
    """A tab in which a script's error, a missing file or a request to another host fails the test."""
    faults = []
    with window.new_page() as tab:
        tab.on("pageerror", lambda error: faults.append(error))
        tab.on("requestfailed", lambda request: faults.append(request.url))
        yield tab
    assert faults == []


@pytest.mark.parametrize("page", PAGES)
def test_every_formula_is_typeset(tab, page):
    tab.goto(page)
    # KaTeX gives an unknown command its colour for errors, and a formula that it cannot parse no `.katex` at all.
    faulty = ".arithmatex:is(:not(:has(.katex)), :has([mathcolor='#cc0000']))"
    assert tab.locator(faulty).all_text_contents() == []
    assert NOT_TYPESET.findall(tab.evaluate(PROSE)) == []


@pytest.mark.parametrize(("shown", "copied"), [("$ kmono", r"kmono [^\n]*"), (">>> import", r"import .*\nbool\(.*\)")])
def test_the_copy_button_leaves_out_prompts_and_output(tab, shown, copied):
    tab.goto("index.html")
    tab.locator(".highlight", has_text=shown).first.locator("button").click()
    assert re.fullmatch(copied, tab.evaluate("navigator.clipboard.readText()"))


@pytest.mark.parametrize(
    ("words", "page"),
    [("csv", "guides/analyst"), ("install", "guides/installing"), ("power_study", "reference/python/studies")],
)
def test_search_puts_the_right_page_near_the_top(tab, words, page):
    tab.goto(f"index.html?q={words}")
    links = tab.locator(".md-search-result__item > a")
    links.first.wait_for()
    assert any(page in link.get_attribute("href") for link in links.all()[:3])


def test_a_scrolled_table_keeps_its_heading_and_first_column(tab):
    tab.set_viewport_size({"width": 400, "height": 400})
    tab.goto("measurements/speed.html")
    box = tab.locator(".md-typeset__scrollwrap").first
    assert min(box.evaluate("box => (box.scrollTo(9999, 9999), [box.scrollLeft, box.scrollTop])")) > 20
    assert box.locator("th").last.bounding_box()["y"] == pytest.approx(box.bounding_box()["y"], abs=2)
    assert box.locator("tr:last-child td").first.bounding_box()["x"] == pytest.approx(box.bounding_box()["x"], abs=2)


@pytest.mark.parametrize("notebook", sorted(path.stem for path in (ROOT / "notebooks").glob("*.ipynb")))
def test_a_notebook_is_reached_from_the_first_page_and_has_output(tab, notebook):
    tab.goto("index.html")
    tab.locator(f"article a[href='notebooks/{notebook}.html']").first.click()
    tab.locator("article .output").first.wait_for()
