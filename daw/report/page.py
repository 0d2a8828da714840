"""What a notebook puts on its page: computed prose, tables and figures, each with a caption."""

import base64
import io
import json
import linecache
import re
import sys
from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from IPython.display import display
from matplotlib.figure import Figure

from daw import checks
from daw.report.html_table import html_table
from daw.report.style import LOSS_NAMES, use_style
from daw.study.workspace import Workspace
from daw.tables import to_csv

QUICK_STAMP = (
    "Quick profile: small data and short training. These are not results at the paper's size."
)
UNSUPPORTED = "These runs do not bear out:"
_NAN = r"(?<![\w/+])[-+]?nan(?![\w/+=])%?"  # as a number, and not inside a link's base64
_NO_EVIDENCE = re.compile(rf"{_NAN}|\binf\b|\bundefined\b|no interval")


def say(markdown: str, **metadata: Any) -> None:
    """Show our own prose. A user's text belongs in `print` or `table`, which escape it."""
    markdown = re.sub(_NAN, f"[{UNSUPPORTED} any number here]", markdown)
    display({"text/markdown": markdown}, raw=True, metadata={"daw": metadata})


def open_chapter(profile: str, results: str | None, train_missing: bool = False) -> Workspace:
    """Set the book's style, stamp the page if it is not at the paper's size, and open the runs."""
    work = Workspace(profile, results, train_missing)
    use_style()
    if profile != "paper":
        say(f"**{QUICK_STAMP}**")
    return work


def stored_losses(work: Workspace, losses: Sequence[str]) -> list[str]:
    """Those of the losses that a chapter can show. The page says so if it has to leave one out."""
    losses = [
        checks.choice("each loss", loss, LOSS_NAMES) for loss in checks.distinct("losses", losses)
    ]
    if len(losses) == 1 or work.has("released"):
        return losses
    say(
        "*This page shows the loss as written alone: not all runs of the study `released` are "
        "stored. `daw train released` trains them.*"
    )
    return ["per-sample"]


def supported(text: str, holds: Any) -> str:
    """A conclusion in words, marked unless it `holds`. The book then refuses to build.

    A NaN does not hold, and nor does a sentence that quotes one, or a missing interval.
    """
    if holds and np.all(holds == holds) and not _NO_EVIDENCE.search(text):
        return text
    return f"[{UNSUPPORTED} {re.sub(_NAN, 'undefined', text)}]"


def note_few_runs(seeds: Sequence[int] | None) -> None:
    """Tell a reader who has left one seed what the page then cannot show."""
    if seeds is not None and len(seeds) < 2:
        say(
            "*One run of each setting gives no interval, so these runs cannot show whether two "
            "methods differ, or that they do not. That takes at least two `seeds`.*"
        )


def conclude(text: str, holds: Any) -> None:
    """Open an answer with its conclusion, which must be `supported`."""
    say(f"**{supported(text, holds)}**")


def exercise(question: str, answer: str) -> None:
    """The folded answer opens with the code that computed it: what its cell ran before the call."""
    caller = sys._getframe(1)
    before = "".join(linecache.getlines(caller.f_code.co_filename)[: caller.f_lineno - 1])
    if code := re.split(r"(?m)^# %%.*", before)[-1].strip():  # a script holds the other cells too
        answer = f"```python\n{code}\n```\n\n{answer}"
    say(f"**Exercise.** {question}\n\n<details><summary>Answer</summary>\n\n{answer}\n\n</details>")


def _image(kind: str, content: bytes, caption: str, alt: str, **marks: Any) -> None:
    data = {kind: base64.b64encode(content).decode(), "text/plain": alt}
    display(data, raw=True, metadata={"daw": {"alt": alt}})
    say(caption, caption=True, **marks)


def show(
    figure: Figure, caption: str, *, alt: str, label: str = "", play: dict[str, Any] | None = None
) -> None:
    """Show a figure; one a cell, since the book keeps alternative text by cell.

    Prose links to it as {numref}`label`. In a browser, the book puts `play` in its place.
    """
    content = io.BytesIO()
    figure.savefig(content, format="png", metadata={"Software": None})
    plt.close(figure)
    _image("image/png", content.getvalue(), caption, alt, label=label, play=play)


def animate(
    frames: list[Any], caption: str, *, alt: str, frame_ms: int = 120, label: str = ""
) -> None:
    """Show Pillow images as an animation."""
    content = io.BytesIO()
    frames[0].save(
        content, "GIF", save_all=True, append_images=frames[1:], duration=frame_ms, loop=0
    )
    _image("image/gif", content.getvalue(), caption, alt, label=label)


def csv_link(data: pd.DataFrame, name: str) -> str:
    """HTML for a link that carries its file, so that it also works in a downloaded notebook."""
    encoded = base64.b64encode(to_csv(data.reset_index(drop=not any(data.index.names)))).decode()
    return f'<a download="{name}.csv" href="data:text/csv;base64,{encoded}">Download as CSV</a>'


def table(
    frame: pd.DataFrame, caption: str, *, data: pd.DataFrame | None = None, label: str = ""
) -> None:
    """Show a table, with a link that downloads it, or the unrounded `data` behind it, as CSV."""
    name = "-".join(re.findall("[a-z0-9]+", caption.lower())[:6])
    link = csv_link(frame if data is None else data, name)
    html = f'<div class="daw-table tex2jax_ignore mathjax_ignore">{html_table(frame)}</div>{link}'
    say(caption, title=True, label=label)
    display({"text/html": html, "text/plain": frame.to_string()}, raw=True)


def attach(name: str, value: Any, lead: str = "These rows are also in") -> None:
    """Have the book write `value` to the file `name` at the site's top: as CSV or JSON."""
    is_table = isinstance(value, pd.DataFrame)
    content = to_csv(value).decode() if is_table else json.dumps(value, indent=1, allow_nan=False)
    say(f'{lead} <a href="../../{name}">{name}</a>.', file=name, content=content)
