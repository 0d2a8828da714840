"""From the executed chapters to the site, with Jupyter Book."""

import gc
import io
import re
import shutil
from collections.abc import Sequence
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import nbformat

from daw._util.files import own_folder
from daw._util.locations import SOURCES
from daw_replication.build.layout import as_download
from daw_replication.build.notebooks import BookError
from daw_replication.build.outputs import notes_of
from daw_replication.build.pdf import ARTICLE, as_pdf

CHAPTERS = "book/chapters"


def _run_sphinx(root: Path, site: Path) -> None:
    """Any warning is an error."""
    from jupyter_book.sphinx import build_sphinx  # slow, and `daw notebook` needs none of it

    settings = {
        "external_toc_path": (root / "_toc.yml").as_posix(),
        "latex_individualpages": False,
        "nitpicky": True,
    }
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()) as messages:
        status = build_sphinx(
            root,
            site,
            noconfig=True,
            path_config=root / "_config.yml",
            confoverrides=settings,
            quiet=True,
            warningiserror=True,
            keep_going=True,
        )
    if isinstance(status, KeyboardInterrupt):
        raise status
    if status:
        lines = re.sub(r"\x1b\[[\d;]*m", "", messages.getvalue()).splitlines()
        raise BookError("\n".join(["the book did not render:", *lines]))


def _add_downloads(root: Path, names: Sequence[str], site: Path) -> None:
    shutil.copyfile(SOURCES / "CITATION.cff", site / "CITATION.cff")
    for name in names:
        executed = nbformat.read(root / CHAPTERS / f"{name}.ipynb", as_version=4)
        nbformat.write(as_download(executed), site / "_sources" / CHAPTERS / f"{name}.ipynb")
        for _, _, note in notes_of(executed):
            if "file" in note:
                (site / note["file"]).write_bytes(note["content"].encode())
        if name == ARTICLE:
            (site / f"{name}.pdf").write_bytes(as_pdf(executed))


def render(root: Path, names: Sequence[str], site: Path, scratch: Path) -> None:
    """Render in `scratch`, so that `site` is replaced whole or not at all."""
    shutil.rmtree(scratch, ignore_errors=True)  # what a killed build left
    # sphinx-external-toc looks at every object that is not frozen, and fails on a dead weak proxy.
    gc.freeze()
    try:
        new = own_folder(scratch / "html")
        _run_sphinx(root, new)
        _add_downloads(root, names, new)
        site.rename(scratch / "old")
        new.rename(site)
    finally:
        gc.unfreeze()
        shutil.rmtree(scratch, ignore_errors=True)
