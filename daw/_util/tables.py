"""CSV files that a spreadsheet opens as data, never as formulas."""

import re
from typing import Any

import pandas as pd

_FORMULA = re.compile(r"[\t\r]|\s*[=+\-@＝＋－＠]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)


def _as_text(value: Any) -> Any:
    if isinstance(value, str) and _FORMULA.match(value) and not _NUMBER.fullmatch(value):
        return f"'{value}"
    return value


def to_csv(frame: pd.DataFrame) -> bytes:
    """UTF-8 CSV without the index. Text that starts like a formula gets a leading apostrophe."""
    names = [" ".join(map(str, name)) if isinstance(name, tuple) else name for name in frame]
    columns = [frame.iloc[:, index] for index in range(len(names))]
    safe = pd.concat(
        [column if column.dtype.kind in "biufMm" else column.map(_as_text) for column in columns],
        axis=1,
    )
    text = safe.to_csv(index=False, header=list(map(_as_text, names)), lineterminator="\r\n")
    # Without the byte-order mark Excel would read other scripts in the local code page.
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")
