"""The built book, opened from disk in a real browser. One pass inspects every page."""

import base64
import io
import json
import os
import re
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote, urldefrag, urlparse

import nbformat
import numpy as np
import pandas as pd
import pytest
import yaml
from scipy import stats

import daw
from daw._util.locations import SOURCES
from daw_replication.atlas.plan import CONDITIONS
from daw_replication.build.book import chapter_names

pytestmark = pytest.mark.site
SITE = SOURCES / "_build" / "html"
CHAPTERS = SITE / "book" / "chapters"
FOR_USERS = "tutorial", "own_idea", "how_to", "own_data", "refit"
PHONE = {"viewport": {"width": 390, "height": 800}, "is_mobile": True, "has_touch": True}
FITTED = "'fitted' in document.documentElement.dataset"
AS_BUILT = dict(os.environ)  # with the cache that the book filled, before the tests get their own

# Text outside code and typeset mathematics, in which no TeX or Markdown should be left.
PROSE = """() => {
    const copy = document.querySelector('article').cloneNode(true);
    copy.querySelectorAll('pre, code, .sig, mjx-container, script').forEach(node => node.remove());
    return copy.textContent;
}"""

# Figures and tables that lack a number, or that no prose links to; and numbers that wrap.
UNTIDY = """() => [...document.querySelectorAll('.cell :is(img, .daw-table)')].flatMap(node => {
    const figure = node.closest('figure');
    if (!figure?.querySelector('.caption-number')) return ['no number'];
    const linked = document.querySelector(`article a.reference[href="#${figure.id}"]`);
    const wraps = [...node.querySelectorAll('table:not(.daw-tight) span')]
        .filter(span => span.getClientRects().length > 1);
    return [...(linked ? [] : [`no link to ${figure.id}`]), ...wraps.map(s => s.textContent)];
})"""

# What a phone hides: formulas and code past their edge, small letters, columns without a sign.
CRAMPED = """() => {
    const faults = (selector, name, isFaulty) => [...document.querySelectorAll(selector)]
        .filter(node => node.checkVisibility() && isFaulty(node))
        .map(node => `${name}: ${node.textContent.slice(0, 40)}`);
    const right = node => node.getBoundingClientRect().right;
    const scrolls = node => node.scrollWidth > node.clientWidth + 1;
    return [
        ...faults('article mjx-container > mjx-math', 'cut off',
            formula => right(formula) > right(formula.closest('p, li, div')) + 1),
        ...faults('.cell_input pre', 'code cut off', scrolls),
        ...faults('article pre', 'hidden text', text => scrolls(text)
            && !text.parentElement.previousElementSibling?.matches('.daw-more')),
        ...faults('article table', 'small letters',
            table => parseFloat(getComputedStyle(table).fontSize) < 12),
        ...faults('article table', 'hidden columns', table => right(table) > innerWidth
            && !table.parentElement.previousElementSibling?.matches('.daw-more')),
    ];
}"""


class Inspection(NamedTuple):
    problems: list[str]
    links: set[str]
    anchors: set[str]
    code: str  # that a reader sees without asking


def copied(page):
    return "\n".join(page.locator(".cell_input pre:visible").all_inner_texts())


def undefined_names(code):
    check = ["ruff", "check", "--isolated", "--select=F821", "--output-format=json", "-"]
    done = subprocess.run([sys.executable, "-m", *check], input=code.encode(), capture_output=True)
    return [fault["message"] for fault in json.loads(done.stdout)]


def inspect(browser, path):
    page, problems = browser.new_page(viewport={"width": 360, "height": 800}), []

    def refuse(route):
        problems.append(f"remote request {route.request.url}")
        route.abort()

    page.route(lambda url: url.startswith("http"), refuse)
    page.on("console", lambda message: message.type == "error" and problems.append(message.text))
    page.on("pageerror", lambda error: problems.append(str(error)))
    page.on("requestfailed", lambda request: problems.append(f"failed to load {request.url}"))
    page.goto(path.as_uri())
    page.wait_for_function(FITTED)
    prose = page.evaluate(PROSE)
    problems += [f"unrendered {mark}" for mark in ("\\", "$", "**", ":::") if mark in prose]
    for selector in ("mjx-merror", "article img:not([alt])", "article img[alt*='.png']"):
        problems += [f"found {selector}"] * page.locator(selector).count()
    problems += page.evaluate(UNTIDY)
    if page.evaluate("document.documentElement.scrollWidth > innerWidth"):
        problems.append("wider than a phone")
    problems += page.evaluate(CRAMPED)
    if f"daw {daw.__version__}, commit " not in page.inner_text("body"):
        problems.append("no version")
    code = copied(page)
    problems += undefined_names(code)
    links = page.eval_on_selector_all("a[href]", "links => links.map(link => link.href)")
    anchors = page.eval_on_selector_all("[id]", "nodes => nodes.map(node => node.id)")
    page.close()
    local = {link for link in links if link.startswith("file:")}
    return Inspection(problems, local, set(anchors), code)


def broken(link, anchors):
    address, fragment = urldefrag(link)
    path = Path(unquote(urlparse(address).path))
    return not path.is_file() or (fragment and path in anchors and fragment not in anchors[path])


@pytest.fixture(scope="module")
def pages(browser):
    assert (SITE / "index.html").exists(), "run `make book` first"
    return {path: inspect(browser, path) for path in sorted((SITE / "book").rglob("*.html"))}


def test_every_page_works_offline(pages):
    anchors = {path: found.anchors for path, found in pages.items()}
    problems = [f"{path.name}: {fault}" for path in pages for fault in pages[path].problems]
    for path, found in pages.items():
        problems += [f"{path.name}: broken {link}" for link in found.links if broken(link, anchors)]
    assert not problems, "\n".join(problems)
    for name in chapter_names():
        assert any(
            link.endswith(f"{name}.ipynb") for link in pages[CHAPTERS / f"{name}.html"].links
        )


def test_the_inspection_can_fail(browser, tmp_path):
    (path := tmp_path / "bad.html").write_text(
        r"<html data-fitted><article>\(x\) <a href='gone.html'>a</a><p style='overflow: hidden'>"
        "<mjx-container><mjx-math style='display: block; width: 500px'>x</mjx-math></mjx-container>"
        "</p><div style='overflow: auto'><table style='font-size: 10px; width: 500px'><tr><td>y"
        "</table></div><div class='cell_input'><pre>z</pre></div></article>"
        "<script>console.error('oops')</script>"
    )
    found = inspect(browser, path)
    assert found.problems == [
        "oops",
        "unrendered \\",
        "cut off: x",
        "small letters: y",
        "hidden columns: y",
        "no version",
        "Undefined name `z`",
    ]
    assert found.links and all(broken(link, {}) for link in found.links)


@pytest.mark.parametrize("name", FOR_USERS)
def test_the_code_of_a_chapter_for_users_needs_the_library_alone(pages, name):
    code = pages[CHAPTERS / f"{name}.html"].code
    assert "import daw" in code and not re.search(r"(?m)daw_replication|^%", code)


def test_the_code_of_how_to_runs_as_it_is_copied(pages, tmp_path):
    (tmp_path / "copied.py").write_text(pages[CHAPTERS / "how_to.html"].code, encoding="utf-8")
    variables = AS_BUILT | {"MPLBACKEND": "agg"}
    subprocess.run([sys.executable, "copied.py"], cwd=tmp_path, env=variables, check=True)


def test_no_docstring_loses_the_words_before_a_colon_to_a_return_type():
    assert "Return type" not in (SITE / "book" / "api.html").read_text(encoding="utf-8")


def test_the_search_points_to_each_figure_and_table_of_the_paper(browser, pages):
    page = browser.new_page()
    for part in [*(f"Figure {n}" for n in range(1, 10)), "Table 1", "Table 2", "Table 3"]:
        page.goto(f"{(SITE / 'search.html').as_uri()}?q={part}")
        links = page.eval_on_selector_all(".daw-pointer a", "links => links.map(a => a.href)")
        assert links and f"#{part[:3].lower()}-" in links[0], part
        assert links[0] in pages[SITE / "book" / "map.html"].links
    for word, chapter in (("exceedances", "dimension"), ("bibtex", "index")):
        page.goto(f"{(SITE / 'search.html').as_uri()}?q={word}")
        page.wait_for_selector(f"ul.search a[href*='{chapter}.html']")


def test_each_claim_has_its_evidence(pages):
    claims = json.loads((SITE / "claims.json").read_text())
    assert len(claims) >= 15
    for claim in claims:
        assert claim["version"] == daw.__version__ and claim["commit"]
        assert claim["anchor"] in pages[SITE / claim["evidence"]].anchors, claim["id"]


def test_the_report_has_numbers_of_its_own_and_a_short_pdf(pages):
    html = (CHAPTERS / "report.html").read_text(encoding="utf-8")
    numbers = re.findall(r'caption-number">\w+ (\S+)', html)
    assert "R1" in numbers and all(re.fullmatch(r"R\d", number) for number in numbers)
    assert (SITE / "report.pdf").as_uri() in pages[CHAPTERS / "report.html"].links
    assert 4 <= len(re.findall(rb"/Type\s*/Page\b", (SITE / "report.pdf").read_bytes())) <= 8


@pytest.fixture
def visit(browser):
    def opened(name, **device):
        page = browser.new_page(**device)
        page.goto((CHAPTERS / f"{name}.html").as_uri())
        page.wait_for_function(FITTED)
        page.add_style_tag(content="* { scroll-behavior: auto !important }")
        return page

    return opened


@pytest.mark.parametrize(("width", "height"), [(390, 800), (1366, 768)])
def test_the_front_pages_figure_is_whole_within_two_screens(visit, width, height):
    page = visit("index", viewport={"width": width, "height": height})
    box = page.locator("article figure img").first.bounding_box()
    assert box["y"] + box["height"] <= 2 * height


def test_table_1_fits_a_phone(visit):
    table = visit("rollouts", **PHONE).locator("#tab-1-mae table").bounding_box()
    assert 0 <= table["x"] < table["x"] + table["width"] <= 390


def test_the_atlas_names_a_system_on_hover(visit):
    figure = visit("atlas").locator("#fig-systems")
    figure.locator("select[name=Condition]").select_option("The strong recipe")
    figure.locator("select[name=Scheme]").select_option("DAW by sampling")
    runs = pd.read_csv(SITE / "atlas.csv").query("condition == 'strong'")
    assert figure.locator(".point").count() == runs.system.nunique()
    figure.locator(".point").first.hover(force=True)
    figure.locator(".hovertext").wait_for()
    name, _, change = figure.locator(".hovertext .line").all_text_contents()
    errors = runs[runs.system == name].groupby("scheme").lyapunov_time.agg(stats.gmean)
    assert change.endswith(f"{errors['daw-sampled'] / errors['standard'] - 1:+.0%}")


def test_a_tap_names_its_system_and_the_plot_stays_still(visit):
    page = visit("atlas", **PHONE)
    plot = page.locator(".daw-play .js-plotly-plot")
    plot.evaluate("plot => plot.scrollIntoView({block: 'center'})")
    # From the axes, and not from the dots that the page itself looks up.
    places = """plot => {
        const {x, y, ids} = plot.data.at(-1), {xaxis, yaxis} = plot._fullLayout;
        const {left, top} = plot.getBoundingClientRect();
        return ids.map((id, n) =>
            [id, left + xaxis._offset + xaxis.d2p(x[n]), top + yaxis._offset + yaxis.d2p(y[n])]);
    }"""
    dots = plot.evaluate(places)
    apart = [a for a in dots if sum(np.hypot(a[1] - b[1], a[2] - b[2]) < 3 for b in dots) == 1]
    assert len(apart) >= 12
    for name, x, y in apart[:12]:
        page.touchscreen.tap(x, y)
        assert plot.locator(".annotation .line").first.text_content() == name
        assert page.input_value("select[name=System]") == name
    assert plot.evaluate(places) == dots


def test_a_system_is_found_by_name_and_no_choice_gives_an_empty_plot(visit):
    figure, runs = visit("atlas").locator(".daw-play"), pd.read_csv(SITE / "atlas.csv")
    condition, scheme, system = figure.locator("select").all()
    system.select_option(name := runs.system.iloc[-1])
    offered = 0
    for title in condition.locator("option").all_inner_texts():
        condition.select_option(title)  # while the scheme is the last of the condition before
        assert figure.locator(".point").count() > 1
        assert figure.locator(".annotation .line").first.text_content() == name
        schemes = scheme.locator("option:enabled").all_inner_texts()
        scheme.select_option(schemes[-1])
        offered += len(schemes)
    assert offered == sum(len(each.schemes) - 1 for each in CONDITIONS.values())


def test_each_csv_has_its_own_name_and_numbers_as_numbers():
    link = r'<a download="([^"]*)" href="data:text/csv;base64,([^"]*)"'
    texts = [page.read_text("utf-8") for page in CHAPTERS.glob("*.html")]
    files = [file for text in texts for file in re.findall(link, text)]
    assert len({name for name, _ in files}) == len(files) > 40
    for name, content in files:
        table = pd.read_csv(io.BytesIO(base64.b64decode(content)), dtype=str)
        for column, cells in table.dropna(axis=1, how="all").items():
            in_words = cells.dropna().str.match(r"'?[-+]?[\d.]+(%? (\[|±)|%$)")
            assert in_words.mean() < 0.5, (name, column)


@pytest.mark.parametrize("name", chapter_names())
def test_a_download_has_no_markup_of_the_book(name):
    cells = nbformat.read(SITE / "_sources" / "book" / "chapters" / f"{name}.ipynb", 4).cells
    texts = [cell.source for cell in cells if cell.cell_type == "markdown"]
    assert "pip install" in texts[-1] and daw.__version__ in texts[-1]
    outputs = [output for cell in cells for output in cell.get("outputs", [])]
    texts += [output.get("data", {}).get("text/markdown", "") for output in outputs]
    assert not re.findall(r"\{[\w:]+\}`|:::|<input|<div hidden", "\n".join(texts))


def test_the_citation_is_served():
    citation = yaml.safe_load((SITE / "CITATION.cff").read_text(encoding="utf-8"))
    assert citation["version"] == daw.__version__
