"""Executing Jupytext notebooks with papermill."""

import ast
import json
import logging
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from pathlib import Path
from typing import TextIO, TypeVar

import jupytext
import nbformat
import papermill
from nbclient.exceptions import DeadKernelError
from nbformat import NotebookNode

from daw import DawError
from daw._util.parallel import available_cores
from daw.study import provenance
from daw_replication import UNSUPPORTED
from daw_replication.build.kernels import kernel_manager, kill_kernels
from daw_replication.build.outputs import tagged, unsupported

Item = TypeVar("Item")
Result = TypeVar("Result")
_MOST_KERNELS = 3  # each takes up to a gigabyte
_KERNEL = {"name": "python3", "display_name": "Python 3", "language": "python"}


class BookError(DawError):
    """A notebook or the rendering failed. The message says which."""


class StoreFailure(BookError):
    """A notebook could not read its runs. The message says how to train them."""


def defaults(source: Path) -> dict[str, object]:
    """The parameters of a notebook, and their default values."""
    cells = tagged(jupytext.read(source), "parameters")
    if len(cells) != 1:
        raise BookError(f"{source} must have one cell tagged `parameters`, found {len(cells)}")
    return {
        ast.unparse(line.targets[0]): ast.literal_eval(line.value)
        for line in ast.parse(cells[0].source).body
        if isinstance(line, ast.Assign)
    }


def _value(text: str, default: object) -> object:
    if isinstance(default, str | float):
        return type(default)(text)
    with suppress(ValueError):
        return json.loads(text)
    return json.loads(json.dumps(ast.literal_eval(text)))  # tuples become lists


def parse_parameters(source: Path, settings: Sequence[str]) -> dict[str, object]:
    """Values from `name=value` texts: Python or JSON, unless the parameter's default is text."""
    known, values = defaults(source), {}
    for setting in settings:
        name, equals, text = setting.partition("=")
        if not equals:
            raise ValueError(f"a parameter must be given as name=value, got {setting!r}")
        if name not in known:
            raise ValueError(f"{source.name} has no parameter {name}; it has {', '.join(known)}")
        try:
            values[name] = _value(text, known[name])
        except (SyntaxError, TypeError, ValueError):
            raise ValueError(
                f"cannot read the value of {name}: {text!r}. Write it as in Python, with any text "
                f"in quotes; its default is {known[name]!r}"
            ) from None
    return values


def execute(
    source: Path,
    parameters: Mapping[str, object],
    *,
    alone: bool = True,
    relay: TextIO | None = None,
) -> NotebookNode:
    """The executed notebook. A failing cell is an error, and so is a false claim by default.

    What a cell writes to stderr goes to `relay` at once. A cell tagged `progress` keeps none of it.
    """
    known = defaults(source)
    changed = {name: value for name, value in parameters.items() if value != known[name]}
    notebook = jupytext.read(source)
    notebook.metadata.kernelspec = _KERNEL
    shows_bar = relay is not None and relay.isatty() and not tagged(notebook, "progress")
    logging.getLogger("papermill").setLevel(logging.CRITICAL)
    started = time.monotonic()
    try:
        with tempfile.TemporaryDirectory() as sockets:
            notebook = papermill.execute_notebook(
                notebook,
                None,
                changed,
                progress_bar=shows_bar,
                stderr_file=relay,
                start_timeout=300,
                coalesce_streams=True,
                iopub_timeout=600,  # the usual 4 s fails a build that is suspended for longer
                kernel_manager_class=kernel_manager(sockets, alone),
            )
    except papermill.PapermillExecutionError as error:
        kind = StoreFailure if error.ename == "StoreError" else BookError
        raise kind(
            f"{source.name} failed in code cell {error.exec_count}: {error.ename}: {error.evalue}"
        ) from None
    except DeadKernelError:
        raise BookError(f"{source.name} failed: its kernel died, perhaps out of memory") from None
    # Other runs may tell another story. The project's own must bear out what it says.
    if not changed and (lines := unsupported(notebook)):
        claims = "; ".join(line.partition(UNSUPPORTED)[2].strip("* ") for line in lines)
        raise BookError(f"the runs do not bear out what {source.name} says: {claims}")
    return _tidied(notebook, source.stem, time.monotonic() - started)


def _tidied(notebook: NotebookNode, name: str, seconds: float) -> NotebookNode:
    """Without papermill's records, and with what computed it."""
    for cell in tagged(notebook, "progress"):
        cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
    for index, cell in enumerate(notebook.cells):
        cell.id = f"cell-{index}"
        cell.metadata.pop("papermill", None)
        cell.metadata.pop("execution", None)
    facts = {
        "name": name,
        "seconds": round(seconds, 1),
        "commit": provenance.commit(),
        "stamp": provenance.stamp(),
    }
    language = notebook.metadata.language_info
    notebook.metadata = nbformat.from_dict(
        {"kernelspec": _KERNEL, "language_info": language, "daw": facts}
    )
    return notebook


def side_by_side(work: Callable[[Item], Result], items: Sequence[Item]) -> list[Future[Result]]:
    """Finished calls of `work`, which executes a notebook. Ctrl-C stops their kernels too.

    Even one notebook goes through here: in the main thread, papermill would swallow Ctrl-C.
    """
    with ThreadPoolExecutor(min(available_cores(), _MOST_KERNELS)) as pool:
        futures = [pool.submit(work, item) for item in items]
        try:
            wait(futures)
        finally:
            running = [future for future in futures if not future.cancel()]
            while wait(running, timeout=0.1).not_done:  # one may be just starting
                kill_kernels()
    return futures
