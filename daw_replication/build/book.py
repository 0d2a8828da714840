"""Building the book: execute its chapters, then render the site."""

import re
import shutil
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import nbformat
import yaml
from filelock import Timeout
from nbformat import NotebookNode

from daw._util import checks
from daw._util.files import explain_write_errors, key_of, own_folder, write_atomically
from daw._util.locations import SOURCES
from daw._util.locks import locked
from daw_replication import QUICK_STAMP
from daw_replication.build import notebooks
from daw_replication.build.notebooks import BookError, StoreFailure
from daw_replication.build.render import CHAPTERS, render

Log = Callable[[str], None]
# These go last, when all that they need is in the cache. So no long chapter is left to run alone.
_SUMMARIES = "index", "report"


def chapter_names(sources: Path = SOURCES) -> list[str]:
    """The notebooks that the table of contents lists, in its order."""
    contents = (sources / "_toc.yml").read_text(encoding="utf-8")
    return re.findall(rf"^[^#\n]*(?:file|root): {CHAPTERS}/(\S+)", contents, re.MULTILINE)


def notebook_source(name: str, sources: Path = SOURCES) -> Path:
    """The source of a notebook, from its name or its path."""
    known = {path.stem: path for path in sorted((sources / "notebooks").glob("*.py"))}
    return known[checks.choice("the notebook", Path(name).stem, known)]


def _stage(sources: Path, root: Path, announcement: str) -> None:
    """Copy the sources to `root`, keeping the chapters that were executed there."""
    skip = shutil.ignore_patterns(Path(CHAPTERS).name, "__pycache__", "*.ipynb", ".*")
    for path in [*root.glob("book/*.md"), *root.glob("notebooks/*.py")]:
        path.unlink()
    for folder in ("book", "notebooks"):
        shutil.copytree(
            sources / folder,
            root / folder,
            ignore=skip,
            copy_function=shutil.copyfile,
            dirs_exist_ok=True,
        )
    shutil.copyfile(sources / "_toc.yml", root / "_toc.yml")
    config = yaml.safe_load((sources / "_config.yml").read_text(encoding="utf-8"))
    config["html"]["announcement"] = announcement
    (root / "_config.yml").write_text(yaml.safe_dump(config), encoding="utf-8")


def _path(root: Path, name: str) -> Path:
    return root / CHAPTERS / f"{name}.ipynb"


def _executed(root: Path, name: str) -> NotebookNode:
    return nbformat.read(_path(root, name), as_version=4)


def _origin(root: Path, name: str, offered: Mapping[str, object]) -> str:
    """A digest of what a page is made from: its notebook, and the store that it reads."""
    source = notebook_source(name, root).read_text(encoding="utf-8")
    return key_of({"source": source, "profile": offered["profile"], "results": offered["results"]})


def _is_current(root: Path, name: str, offered: Mapping[str, object]) -> bool:
    with suppress(OSError, ValueError, AttributeError):  # absent or damaged
        return _executed(root, name).metadata.daw.origin == _origin(root, name, offered)
    return False


def _execute_all(root: Path, names: Sequence[str], offered: Mapping[str, object], log: Log) -> None:
    """Execute chapters side by side. Each takes those of the `offered` parameters that it has."""
    lacking: list[StoreFailure] = []

    def run(name: str) -> None:
        if lacking:
            return
        source, origin = notebook_source(name, root), _origin(root, name, offered)
        known = notebooks.defaults(source)
        parameters = {key: value for key, value in offered.items() if key in known}
        # The page goes first and comes last, so a later build finds it whole or executes it again.
        _path(root, name).unlink(missing_ok=True)
        try:
            executed = notebooks.execute(source, parameters, alone=False)
        except StoreFailure as failure:
            lacking.append(failure)
            return
        executed.metadata.daw.origin = origin
        write_atomically(_path(root, name), nbformat.writes(executed).encode())
        log(f"executed {name} in {executed.metadata.daw.seconds:.0f} s")

    errors = [future.exception() for future in notebooks.side_by_side(run, names)]
    if failures := [str(error) for error in errors + lacking[:1] if error]:
        raise BookError("\n".join(failures))


def _execute_book(root: Path, only: Sequence[str], offered: dict[str, object], log: Log) -> None:
    names = chapter_names(root)
    kept = [name for name in names if only and name not in only]
    kept = [name for name in kept if _is_current(root, name, offered)]
    if kept:
        log(f"kept {len(kept)} pages as they were, each with the commit that computed it")
    wanted = [name for name in names if name not in kept]
    _execute_all(root, sorted(wanted, key=lambda name: name in _SUMMARIES), offered, log)


def build_book(
    output: Path,
    *,
    profile: str = "paper",
    results: Path | None = None,
    only: Sequence[str] = (),
    sources: Path = SOURCES,
    in_place: bool = False,
    stamp: str = "",
    log: Log = print,
) -> Path:
    """Build the site in `output`/html, and return its front page.

    With `only`, just those chapters run again, and any whose page is missing or of an older
    notebook. Executed chapters go to book/chapters of the sources if `in_place`, and otherwise of
    a copy in `output`, whose pages carry the `stamp`.
    """
    names = chapter_names(sources)
    only = [checks.choice("the chapter", Path(name).stem, names) for name in only]
    root = sources if in_place else output / "source"
    own_folder(root / CHAPTERS if in_place else root)
    site, scratch = own_folder(output / "html"), own_folder(output / ".daw-work")
    try:
        with locked(scratch / "lock", timeout=0):
            if not in_place:
                with explain_write_errors(root):
                    _stage(sources, root, stamp if profile == "paper" else f"{QUICK_STAMP} {stamp}")
            _execute_book(root, only, {"profile": profile, "results": str(results or "")}, log)
            log("rendering")
            with explain_write_errors(site):
                render(root, names, site, scratch / "render")
    except Timeout:
        raise BookError(f"another `daw book` is building in {output}; wait for it") from None
    return site / "index.html"
