"""The build: a tiny book, through the real pipeline with the real configuration."""

import json
import re
import shutil
import signal
import subprocess
import sys
import tomllib
import weakref

import nbformat
import psutil
import pytest
import tiny_book
import yaml
from test_interruptions import process, wait_for
from tiny_book import HEAD

import daw
from daw._util.files import own_folder
from daw._util.locations import PACKAGE, SOURCES
from daw.study import provenance
from daw_replication import citation
from daw_replication.build import book, notebooks
from daw_replication.build.book import BookError, build_book
from daw_replication.build.outputs import answer_of

FALSE_CLAIM = "from daw_replication.page import claim\nclaim(True, 'Up'); claim(slope < 0, 'Down')"
ADDRESS = "https://github.com/some/one"


@pytest.fixture
def sources(tmp_path):
    return tiny_book.write_frame(tmp_path / "a project {x}")


@pytest.fixture
def unrendered(monkeypatch):
    monkeypatch.setattr(book, "render", lambda *_: None)


def build(sources, code, **options):
    (sources / "notebooks" / "tiny.py").write_text(HEAD + code)
    return build_book(sources / "_build", sources=sources, **options)


def test_from_a_notebook_to_its_page_and_its_download(tmp_path, monkeypatch):
    monkeypatch.setattr(citation, "address", lambda: ADDRESS)
    sources = tiny_book.write_book(tmp_path / "a project {x}")
    _dead = weakref.proxy(set())  # as other libraries leave them; Sphinx must not trip over it
    site = build_book(sources / "_build", sources=sources, profile="quick").parent
    page = (site / "book" / "chapters" / "tiny.html").read_text(encoding="utf-8")
    assert page.index("The slope is 2.00.") < page.index("It ends at 6.0")
    assert "not results at the paper" in page
    assert "&lt;script&gt;alert(1)&lt;/script&gt; *x* [a](b)" in page
    assert re.search(r'(?s)<figure[^>]*id="fig-line".*?alt="It rises".*?Figure 1 .*?A line.', page)
    assert re.search(r'(?s)<figure[^>]*id="tab-wide".*?<table.*?Table 1 .*?Nine columns.', page)
    assert re.search(r'href="#fig-line"><span[^>]*>Figure 1<', page)
    assert f"{ADDRESS}/blob/" in page and "mybinder.org/v2/gh/some/one/" in page
    assert json.loads((site / "rows.json").read_text()) == [1, 2]
    script = (site / "book" / "chapters" / "script.html").read_text(encoding="utf-8")
    assert re.search(r'(?s)id="fig-script".*?alt="A line of a script".*?A slope of 2\.', script)
    assert re.search(
        r'(?s)id="tab-script">.*?a result ReliabilityWarning.*?What it printed', script
    )
    manual = (site / "book" / "manual.html").read_text(encoding="utf-8")
    assert f"git+{ADDRESS}" in manual and "Usage: daw notebook" in manual

    download = shutil.copy(site / "_sources" / "book" / "chapters" / "tiny.ipynb", tmp_path)
    again = [sys.executable, "-m", "papermill", download, "again.ipynb", "-p", "slope", "-3.0"]
    subprocess.run(again, cwd=tmp_path, check=True, capture_output=True)
    assert answer_of(nbformat.read(download, 4)) == "The slope is 2.00."
    answer = answer_of(nbformat.read(tmp_path / "again.ipynb", 4))
    assert re.fullmatch(r"> .*do not bear out.* The line rises\n\nThe slope is -3.00.", answer)


def test_a_chapter_for_users_is_a_script_that_needs_the_library_alone(tmp_path):
    check = "\nimport sys\nassert 'daw_replication' not in sys.modules"
    code = "import matplotlib; matplotlib.use('agg')\n" + HEAD + tiny_book.SCRIPT + check
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout == "a result ReliabilityWarning\n"


def test_a_warning_fails_the_build_and_keeps_the_last_site(sources):
    old = own_folder(sources / "_build" / "html")
    (old / "index.html").write_text("old")
    with pytest.raises(BookError, match=r"tiny.*nowhere"):
        build(sources, "\n# %% [markdown]\n# [a link](nowhere.md)")
    assert [file.read_text() for file in old.glob("[!.]*")] == ["old"]


def test_a_store_that_lacks_runs_gives_one_error_and_no_page(sources, tmp_path):
    code = "from daw_replication.page import open_chapter\n"
    code += "open_chapter(profile, results).records('lorenz', method='daw', seed=0)"
    (sources / "notebooks" / "other.py").write_text(HEAD + code)
    with (sources / "_toc.yml").open("a") as contents:
        contents.write("chapters:\n  - file: book/chapters/other\n")
    with pytest.raises(BookError, match=r"py failed.*lorenz-daw-seed0.*daw train lorenz") as error:
        build(sources, code, results=tmp_path / "nothing")
    assert str(error.value).count("daw train") == 1
    assert not list(sources.rglob("*.ipynb"))


def test_a_false_claim_fails_the_build_and_removes_the_page_that_it_had(sources, unrendered):
    chapters = own_folder(sources / "book" / "chapters")
    (chapters / "tiny.ipynb").write_text("of other runs")
    with pytest.raises(BookError, match=r"tiny.py says: Down$"):
        build(sources, FALSE_CLAIM, in_place=True)
    assert not list(sources.rglob("*.ipynb"))


def test_a_false_claim_fails_daw_notebook_but_only_marks_a_readers_page(
    tmp_path, daw_command, monkeypatch
):
    source, page = tmp_path / "report.py", tmp_path / "report.html"
    source.write_text(HEAD + FALSE_CLAIM)
    monkeypatch.setattr(book, "notebook_source", lambda _: source)
    code, text = daw_command("notebook", "report", "-p", "slope=2", "-o", tmp_path / "report.pdf")
    assert (code, list(tmp_path.iterdir())) == (1, [source])
    assert "report.py says: Down" in text
    assert daw_command("notebook", "report", "-p", "slope=3", "-o", page)[0] == 0
    assert "do not bear out:</strong> Down" in page.read_text(encoding="utf-8")


def test_daw_notebook_writes_one_page_that_needs_nothing_else(tmp_path, daw_command, monkeypatch):
    source, page = tmp_path / "tiny.py", tmp_path / "tiny.html"
    progress = '\n# %% tags=["progress"]\nimport sys\nprint("step", 1 + 1, file=sys.stderr)'
    source.write_text(HEAD + tiny_book.PARTS + progress, encoding="utf-8")
    monkeypatch.setattr(book, "notebook_source", lambda _: source)
    code, text = daw_command("notebook", "tiny", "-p", "slope=3", "-o", page)
    assert code == 0 and "The slope is 3.00." in text and "step 2" in text
    html = page.read_text(encoding="utf-8")
    assert html.index("The slope is 3.00.") < html.index("<img") < html.index("The sum is 18.")
    assert not re.search(r"<script|<link|(src|href)=.(?!data:|#)|step 2|Table \d|numref", html)


def test_a_partial_build_keeps_the_current_pages_with_their_own_commit(sources, monkeypatch):
    def execute(source, parameters, alone):
        executed.add(source.stem)
        cells = [nbformat.v4.new_markdown_cell(f"# {source.stem}")]
        notebook = nbformat.v4.new_notebook(cells=cells, metadata={"language_info": language})
        return notebooks._tidied(notebook, source.stem, 1.0)

    def build_only(*only, **options):
        executed.clear()
        build_book(sources / "_build", sources=sources, only=only, **options)
        return executed

    language, executed, render = {"name": "python"}, set(), book.render
    monkeypatch.setattr(notebooks, "execute", execute)
    monkeypatch.setattr(book, "render", lambda *_: None)
    monkeypatch.setattr(provenance, "commit", lambda: "a" * 40)
    with (sources / "_toc.yml").open("a") as contents:
        contents.write("chapters:\n  - file: book/chapters/report\n")
    for name in ("tiny", "report"):
        (sources / "notebooks" / f"{name}.py").write_text(HEAD)
    assert build_only("tiny") == {"tiny", "report"}
    assert build_only() == {"tiny", "report"}
    (sources / "notebooks" / "report.py").write_text(f"{HEAD}'edited'")
    assert build_only("tiny") == {"tiny", "report"}
    assert build_only("tiny", results=sources / "runs") == {"tiny", "report"}

    monkeypatch.setattr(provenance, "commit", lambda: "b" * 40)
    monkeypatch.setattr(book, "render", render)
    assert build_only("tiny", results=sources / "runs") == {"tiny"}
    site = sources / "_build" / "html"
    assert (site / "report.pdf").read_bytes().startswith(b"%PDF")
    for name, letter in (("tiny", "b"), ("report", "a")):
        for path in (f"book/chapters/{name}.html", f"_sources/book/chapters/{name}.ipynb"):
            text = (site / path).read_text(encoding="utf-8")
            assert set(re.findall(r"commit (\w{10})", text)) == {letter * 10}


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_build_leaves_nothing_behind_and_can_be_repeated(sources, stop, unrendered):
    started = sources / "started"
    (sources / "notebooks" / "tiny.py").write_text(
        f"{HEAD}import pathlib, time\nmark = pathlib.Path({str(started)!r})\n"
        "if not mark.exists():\n    mark.touch()\n    time.sleep(600)"
    )
    code = (
        "import pathlib, signal, sys; from daw_replication.build.book import build_book\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "build_book((root := pathlib.Path(sys.argv[1])) / '_build', sources=root)"
    )
    with process("-c", code, sources) as child:
        wait_for(started.exists)
        (kernel,) = psutil.Process(child.pid).children()
        with pytest.raises(BookError, match="another `daw book` is building"):
            build_book(sources / "_build", sources=sources)
        child.send_signal(stop)
        assert child.wait(60) != 0
    wait_for(lambda: not kernel.is_running() or kernel.status() == psutil.STATUS_ZOMBIE)
    assert not [*sources.rglob("*.ipynb"), *sources.rglob("*.html")]
    build_book(sources / "_build", sources=sources)
    assert len(list(sources.rglob("tiny.ipynb"))) == 1


def test_a_kernel_that_dies_is_named(sources):
    with pytest.raises(BookError, match=r"tiny.py failed: its kernel died"):
        build(sources, "import os\nos._exit(1)")


def test_a_kernel_has_this_python_and_this_daw_and_a_page_starts_light(tmp_path, monkeypatch):
    for package in ("daw", "daw_replication"):
        (tmp_path / package).mkdir()
        (tmp_path / package / "__init__.py").touch()
    monkeypatch.setenv("languagePATH", str(tmp_path))
    code = "import sys, daw, daw_replication.page\n"
    code += "print(sys.executable, daw.__path__[0], {'torch', 'scipy.stats'} & set(sys.modules))"
    (tmp_path / "where.py").write_text(HEAD + code)
    (said,) = notebooks.execute(tmp_path / "where.py", {}).cells[-1].outputs
    assert said.text == f"{sys.executable} {PACKAGE} set()\n"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["notebook", "loss", "-p", "sedes=[0]", "-o", "x.ipynb"], "no parameter sedes"),
        (["notebook", "loss", "-p", "seeds", "-o", "x.ipynb"], "name=value"),
        (["notebook", "loss", "-p", "seeds=[NO, 007]", "-o", "x.ipynb"], "any text in quotes"),
        (["notebook", "los", "-o", "x.ipynb"], "must be one of"),
        (["book", "los"], "must be one of"),
    ],
)
def test_mistakes_are_errors(daw_command, arguments, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code, text = daw_command(*arguments)
    assert code == 1
    assert message in text


@pytest.mark.parametrize(
    ("setting", "value"),
    [
        ("file=1e3", "1e3"),
        ("alpha=1e-3", 0.001),
        ("train=true", True),
        ("train=False", False),
        ("hidden=(64, 64)", [64, 64]),
        ("hidden=64,32", [64, 32]),
        ("reading={'time': None, 'decimal': ','}", {"time": None, "decimal": ","}),
        ('reading={"time": null, "sheet": "2024.10"}', {"time": None, "sheet": "2024.10"}),
    ],
)
def test_parameters_are_read_as_they_were_meant(setting, value, tmp_path):
    known = "file = ''\nalpha = 1.0\ntrain = False\nhidden = [8]\nreading = {}"
    (tmp_path / "form.py").write_text(f'# %% tags=["parameters"]\n{known}')
    assert list(notebooks.parse_parameters(tmp_path / "form.py", [setting]).values()) == [value]


def test_every_notebook_is_a_chapter_with_parameters():
    sources = list((SOURCES / "notebooks").glob("*.py"))
    assert sorted(source.stem for source in sources) == sorted(book.chapter_names())
    for source in sources:
        assert notebooks.defaults(source)
        text = source.read_text(encoding="utf-8")
        assert 'language="say"' not in text or "custom_cell_magics: say" in text, source.name


def test_the_citation_and_the_lock_file_match_the_package():
    from packaging.requirements import Requirement
    from packaging.utils import canonicalize_name

    record = yaml.safe_load((SOURCES / "CITATION.cff").read_text(encoding="utf-8"))
    assert record["version"] == daw.__version__
    lines = [line for lock in SOURCES.glob("*.lock") for line in lock.read_text().splitlines()]
    locked = {
        canonicalize_name(pin.name): next(iter(pin.specifier)).version
        for pin in (Requirement(line) for line in lines if not line.startswith("#"))
        if not pin.marker or pin.marker.evaluate()
    }
    project = tomllib.loads((SOURCES / "pyproject.toml").read_text())["project"]
    for group in (project["dependencies"], *project["optional-dependencies"].values()):
        for wanted in map(Requirement, group):
            if not wanted.marker or wanted.marker.evaluate():
                assert locked[canonicalize_name(wanted.name)] in wanted.specifier
