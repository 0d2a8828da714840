"""A tiny book, built by the real pipeline with the real configuration."""

import json
import shutil
import signal
import tomllib

import psutil
import pytest
import yaml
from test_interruptions import process, wait_for

import daw
from daw.locations import SOURCES
from daw.report import notebooks
from daw.report.book import BookError, build_book, chapter_names
from daw.study.claims import CHAPTERS
from daw.study.store import read_record

HEAD = """# %% [markdown]
# # Tiny

# %% tags=["parameters"]
profile = "paper"
results = ""

# %%
"""
CHAPTER = """
import pandas as pd
from daw.evaluation.metrics import curves
from daw.report import plots
from daw.report.page import attach, open_chapter, say, show, table

work = open_chapter(profile, results)
scores = curves(work.errors("lorenz", method=["daw"], seed=[0]))
show(plots.rollout_curves(scores, 110), "Curves.", alt="Two panels")
table(pd.DataFrame({"<script>": ["=1+1"]}), "Hostile text.")
attach("rows.json", [1, 2])

# %% tags=["answer"]
say(f"The error is {scores.mae.values.flat[0]:.6f}.")
"""


@pytest.fixture
def sources(tmp_path):
    root = tmp_path / "a project {x}"
    shutil.copytree(SOURCES / "book" / "_static", root / "book" / "_static")
    shutil.copy(SOURCES / "book" / "references.bib", root / "book")
    shutil.copy(SOURCES / "_config.yml", root)
    (root / "_toc.yml").write_text("format: jb-book\nroot: book/chapters/tiny\n")
    (root / "notebooks").mkdir()
    return root


def build(sources, code, **options):
    (sources / "notebooks" / "tiny.py").write_text(HEAD + code)
    return build_book(sources / "_build", sources=sources, **options)


def test_from_simulation_to_html(sources, tmp_path):
    site = build(sources, CHAPTER, profile="quick", results=tmp_path / "runs").parent
    page = (site / "book" / "chapters" / "tiny.html").read_text(encoding="utf-8")
    (record,) = (tmp_path / "runs").glob("lorenz-daw-*.nc")
    answer = f"The error is {read_record(record).mae[0, 0]:.6f}."
    assert 0 < page.index(answer) < page.index('alt="Two panels"')
    assert "not results at the paper" in page
    assert "&lt;script&gt;" in page
    assert json.loads((site / "rows.json").read_text()) == [1, 2]


def test_a_warning_fails_the_build_and_keeps_the_last_site(sources):
    (old := sources / "_build" / "html").mkdir(parents=True)
    (old / "index.html").write_text("old")
    with pytest.raises(BookError, match=r"tiny.*nowhere"):
        build(sources, "\n# %% [markdown]\n# [a link](nowhere.md)")
    assert [file.read_text() for file in old.iterdir()] == ["old"]


def test_a_missing_run_fails_the_build_and_says_which(sources, tmp_path):
    with pytest.raises(BookError, match=r"tiny.py failed.*lorenz-daw-seed0.*daw train lorenz"):
        build(sources, CHAPTER, results=tmp_path / "nothing")
    assert not list(sources.rglob("*.ipynb"))


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_build_leaves_nothing_behind_and_can_be_repeated(sources, stop, monkeypatch):
    started = sources / "started"
    (sources / "notebooks" / "tiny.py").write_text(
        f"{HEAD}import pathlib, time\nmark = pathlib.Path({str(started)!r})\n"
        "if not mark.exists():\n    mark.touch()\n    time.sleep(600)"
    )
    code = (
        "import pathlib, signal, sys; from daw.report.book import build_book\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "build_book((root := pathlib.Path(sys.argv[1])) / '_build', sources=root)"
    )
    with process("-c", code, sources) as child:
        wait_for(started.exists)
        (kernel,) = psutil.Process(child.pid).children()
        child.send_signal(stop)
        assert child.wait(60) != 0
    wait_for(lambda: not kernel.is_running() or kernel.status() == psutil.STATUS_ZOMBIE)
    assert not [*sources.rglob("*.ipynb"), *sources.rglob("*.html")]
    monkeypatch.setattr("daw.report.book._render", lambda *_: None)
    build_book(sources / "_build", sources=sources)
    assert len(list(sources.rglob("tiny.ipynb"))) == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["notebook", "rollouts", "-p", "sedes=[0]", "-o", "x.ipynb"], "no parameter sedes"),
        (["notebook", "rollouts", "-p", "seeds", "-o", "x.ipynb"], "name=value"),
        (["notebook", "rolouts", "-o", "x.ipynb"], "must be one of"),
        (["book", "rolouts"], "must be one of"),
    ],
)
def test_mistakes_are_errors(daw_command, arguments, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code, text = daw_command(*arguments)
    assert code == 1
    assert message in text


def test_parameters_are_typed_by_their_defaults():
    source = SOURCES / "notebooks" / "own_data.py"
    given = notebooks.parse_parameters(source, ["file=1e3", "alpha=1e-3", "seeds=[0,4]"])
    assert given == {"file": "1e3", "alpha": 0.001, "seeds": [0, 4]}


def test_every_notebook_has_parameters_and_the_scorecard_covers_the_book():
    for source in (SOURCES / "notebooks").glob("*.py"):
        assert notebooks.defaults(source)
    scored = notebooks.defaults(SOURCES / "notebooks" / "scorecard.py")["chapters"]
    assert set(scored) == set(chapter_names()) & CHAPTERS.keys()


def test_the_citation_and_the_lock_file_match_the_package():
    from packaging.requirements import Requirement
    from packaging.utils import canonicalize_name

    citation = yaml.safe_load((SOURCES / "CITATION.cff").read_text(encoding="utf-8"))
    assert citation["version"] == daw.__version__
    pins = (line.split("==") for line in (SOURCES / "requirements.lock").read_text().splitlines())
    locked = {canonicalize_name(name): version for name, version in pins}
    project = tomllib.loads((SOURCES / "pyproject.toml").read_text())["project"]
    for group in (project["dependencies"], *project["optional-dependencies"].values()):
        for wanted in map(Requirement, group):
            assert locked[canonicalize_name(wanted.name)] in wanted.specifier
