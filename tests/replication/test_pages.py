"""The parts of a page: tables, buttons, the figures to play with and the PDF."""

import base64
import io
import re
from pathlib import Path
from urllib.parse import unquote
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import nbformat
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from daw._util.style import STYLE
from daw.evaluation.intervals import Estimate
from daw_replication import page, paper, play
from daw_replication.build import pdf, site
from daw_replication.build.notebooks import BookError
from daw_replication.html_table import Best, Link, Spread, html_table
from daw_replication.page import exhibits, prose


@given(st.text(st.characters(categories=["L", "N", "P", "S", "Zs"]), min_size=1))
def test_a_cell_keeps_its_text(text):
    table = ElementTree.fromstring(html_table(pd.DataFrame({text: [text]})))
    assert ["".join(row[0].itertext()) for row in table.iter("tr")] == [text, text]


def rows_of(html):
    table = ElementTree.fromstring(re.search("<table.*</table>", html)[0])
    return [["".join(cell.itertext()) for cell in row] for row in table.iter("tr")]


def test_numbers_stay_whole_and_groups_take_no_column():
    index = pd.MultiIndex.from_product([[1, 20], ["DAW"]], names=["Step", "Method"])
    cells = [Best(Spread(0.00391, 0.00012)), Estimate(-0.04, -0.09, 0.01)]
    html = html_table(pd.DataFrame({"MAE": cells}, index), ".4f")
    assert [row[0] for row in rows_of(html)] == ["Method", "Step 1", "DAW", "Step 20", "DAW"]
    assert "<b><span>0.0039</span> <span>± 0.0001</span></b>" in html
    assert "<span>-0.0400</span> <span>[-0.0900, 0.0100]</span>" in html


def test_a_format_belongs_to_a_column_or_to_a_row():
    numbers = {"runs": [10, 3], "MAE": [0.12345, np.nan], "gain": [0.5, 2.0]}
    frame = pd.DataFrame(numbers, pd.Index(["a", "b"], name="Row"))
    formats = {"gain": lambda gain: f"{gain:g} times", "b": "02"}
    assert rows_of(html_table(frame, formats, "not given"))[1:] == [
        ["a", "10", "0.123", "0.5 times"],
        ["b", "03", "not given", "2 times"],
    ]
    with pytest.raises(ValueError, match="gian"):
        html_table(frame, {"gian": ".0%"})


@pytest.fixture
def shown(monkeypatch):
    outputs = []
    monkeypatch.setattr(exhibits, "display", lambda data, **more: outputs.append(data | more))
    monkeypatch.setattr(exhibits, "show_markdown", lambda *_, **__: None)
    return outputs


def downloads(shown):
    files = re.findall(r'download="(.*?)" href="data:text/csv;base64,(.*?)"', str(shown))
    return {name: base64.b64decode(content).decode().splitlines() for name, content in files}


def test_a_tables_csv_has_its_numbers_unrounded_and_other_data_come_second(shown):
    labels = [("KS", Link("=DAW", "a.ipynb")), ("KS", Link("Standard", "b.ipynb"))]
    cells = {"Gain": [Estimate(0.3712, 0.31, 0.42), None], "MAE": [Best(Spread(0.125, 0.5)), 2.0]}
    frame = pd.DataFrame(cells, pd.MultiIndex.from_tuples(labels, names=["System", "Method"]))
    page.table(frame, "A summary.", formats=".0%", data=pd.DataFrame({"run": [1]}), label="tab-a")
    assert rows_of(shown[0]["text/html"])[2] == ["=DAW", "37% [31%, 42%]", "12% ± 50%"]
    assert downloads(shown) == {
        "tab-a.csv": [
            'System,Method,Gain,"Gain, low","Gain, high",MAE,"MAE, std"',
            "KS,'=DAW,0.3712,0.31,0.42,0.125,0.5",
            "KS,Standard,,,,2.0,",
        ],
        "tab-a-data.csv": ["run", "1"],
    }


def test_a_figures_curves_can_be_downloaded(shown):
    curve = xr.DataArray([0.25, 0.5], {"step": [1, 40]}, name="mae")
    page.show(plt.figure(), "A curve.", alt="It rises", label="fig-a", data=curve)
    assert downloads(shown) == {"fig-a.csv": ["step,mae", "1,0.25", "40,0.5"]}


def test_a_figure_has_a_light_vector_form_and_says_if_it_has_a_colour_scale(shown):
    noise = np.random.default_rng(0).random((2, 5000))
    for draw in (plt.plot, plt.fill_between, lambda *rows: plt.imshow(rows)):
        draw(*noise)
        page.show(plt.gcf(), "Noise.", alt="Noise")
    for picture, shaded in zip(shown, (False, False, True), strict=True):
        assert ElementTree.fromstring(picture["image/svg+xml"]).tag.endswith("svg")
        assert len(picture["image/svg+xml"]) < 150_000
        assert picture["metadata"]["daw"]["shaded"] == shaded


def test_an_end_near_zero_shows_its_side():
    assert f"{Estimate(0.06, -0.003, 0.13):+.0%}" == "+6% [-0.3%, +13%]"
    assert f"{Estimate(-0.004, -0.18, 0.22):+.0%}" == "-0.4% [-18%, +22%]"
    assert f"{Estimate(-0.0003, -0.18, 2e-6):+.0%}" == "-0.03% [-18%, +0.0002%]"
    assert f"{Estimate(0.06, 0, 0.13):+.0%}" == "+6% [0%, +13%]"
    assert f"{Estimate(0.0, -1e-9, 3e-9):+.0%}" == "0% [0%, 0%]"


def test_only_a_notebook_gets_a_binder_button():
    assert not site.buttons("book/advice", "https://example.org/some/one", "unknown")
    assert not site.buttons("book/advice", "", "unknown")
    (source,) = site.buttons("book/advice", "https://github.com/some/one", "unknown")
    assert source["url"] == "https://github.com/some/one/blob/HEAD/book/advice.md"
    _, binder = site.buttons(
        "book/chapters/alpha", "https://github.com/some/one", "a" * 40 + "+modified"
    )
    assert f"/gh/some/one/{'a' * 40}?urlpath=lab/tree/notebooks/alpha.py" in binder["url"]
    assert unquote(binder["url"]).endswith(".py?open-with=Jupytext+Notebook")


def test_each_choice_of_table_1_has_its_curve_and_its_row():
    theirs = paper.TABLE_1.mae.sel(statistic="mean", weighting="daw")
    figure = play.table_1({("daw", "same"): theirs, ("daw", "double"): 2 * theirs})
    assert figure["menus"] == {"DAW": ["same", "double"]}
    assert [row["cells"][-1] for row in figure["rows"]] == ["0.778 (+0%)", "1.56 (+100%)"]
    (curve,) = (trace for trace in figure["traces"] if trace.get("when") == {"DAW": "double"})
    np.testing.assert_allclose(curve["y"], 2 * theirs, rtol=1e-3)


def article(text):
    return nbformat.v4.new_notebook(cells=[nbformat.v4.new_markdown_cell(text)])


def test_the_pdf_takes_text_as_text_and_refuses_what_it_cannot_set():
    content = pdf.as_pdf(article('# T\n\n#panic("x") @a <1 "q" \\\\ // $\\frac{a}{b}$ *b*(c)'))
    assert len(re.findall(rb"/Type\s*/Page\b", content)) == 1
    assert pdf.as_pdf(article(":::{citation}\n:::"))
    assert pdf.as_pdf(article('```bibtex\n@misc{a,\n  title = "#panic()"}\n```'))
    for text in ("> a quotation", "$\\nosuchsymbol$", "{numref}`nowhere`"):
        with pytest.raises(BookError):
            pdf.as_pdf(article(text))


def test_the_pdf_sets_each_exhibit_with_its_caption_and_a_failed_claim(monkeypatch):
    def display(content, metadata=None, **_):
        data = content if isinstance(content, dict) else {"text/markdown": content.data}
        outputs.append(nbformat.v4.new_output("display_data", data, metadata=metadata or {}))

    outputs = []
    monkeypatch.setattr(exhibits, "display", display)
    monkeypatch.setattr(prose, "display", display)
    page.show(plt.figure(), "Empty.", alt="Nothing", label="fig-a", data=pd.DataFrame({"a": [1]}))
    page.table(pd.DataFrame({"Gain": [0.37]}), "Gains.", label="tab-a", formats=".0%")
    page.claim(False, "It fell")
    notebook = article("{numref}`fig-a` and {numref}`tab-a`")
    notebook.cells.append(nbformat.v4.new_code_cell(outputs=outputs))
    assert re.search(rb"/Subtype\s*/Image", pdf.as_pdf(notebook))
    monkeypatch.setattr("typst.compile", lambda path, **_: Path(path).read_text(encoding="utf-8"))
    source = pdf.as_pdf(notebook)
    assert re.search(r'(?s)fig-a.png.*Empty.*<fig-a>.*"37%".*Gains.*<tab-a>.*It fell', source)


def test_a_long_label_keeps_its_first_letter(shown):
    with plt.rc_context(STYLE):
        figure, axis = plt.subplots()
        axis.set_yticks([0], ["Top rung with DAW by sampling"])
        page.show(figure, "A caption.", alt="One row.")
    picture = plt.imread(io.BytesIO(base64.b64decode(shown[0]["image/png"])))
    assert (picture[:, 0] == 1).all()
