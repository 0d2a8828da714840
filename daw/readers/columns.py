"""The columns of a table, and which of them count time in place of measuring something."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from daw.readers.series import breaks, quoted

_TIME_NAME = re.compile(
    r"(date_?time|time_?stamp|time_?step|time|date|datum|zeit|fecha|tiempo|temps)"
    r"([ _](s|ms|us|ns|sec|seconds|min|h|hours|days|utc|local))?"
)
# These name a time or a counter only if the values agree: T is as often a temperature.
_COUNTER_NAME = re.compile(r"|t|n|i|k|id|idx|index|step|sample|frame|row|no|nr|epoch|unnamed: 0")
_CALENDAR = {
    "year": (r"years?|yr|yyyy|jahr", 1, 9999),
    "month": (r"month|mon?|monat", 1, 12),
    "day": (r"day|dy|dd|tag", 1, 31),
    "doy": (r"doy|day_?of_?year|day", 1, 366),
    "hour": (r"hour|hr|hh|stunde", 0, 24),
    "minute": (r"minute|mn", 0, 59),
    "second": (r"second", 0, 60),
    "other": (r"week|weekday|dow|day_?of_?week|quarter", 0, 53),
}
_FEW_ROWS = 10  # in fewer, a variable can rise throughout by chance


@dataclass(eq=False)
class Column:
    """One of `values` and `stamps` is set, unless the column is text."""

    name: str
    number: int
    values: Any = None
    stamps: Any = None
    texts: Any = None
    fault: str = ""  # an error only if the column is used

    @property
    def title(self) -> str:
        return self.name or f"column {self.number}"

    @property
    def key(self) -> str:
        """The name in lower case, without a unit in brackets."""
        return re.sub(r"\s*[\[(].*", "", self.name).strip().casefold()

    @property
    def known(self) -> np.ndarray:
        return self.values[np.isfinite(self.values)]

    @property
    def is_text(self) -> bool:
        return self.values is None and self.stamps is None

    @property
    def is_named_time(self) -> bool:
        return _TIME_NAME.fullmatch(self.key) is not None

    def check(self) -> "Column":
        if self.fault:
            raise ValueError(self.fault)
        return self


def find(columns: list[Column], wanted: str, option: str) -> Column:
    folded = wanted.strip().casefold()
    for matches in (
        [c for c in columns if c.title == wanted],
        [c for c in columns if folded in (c.title.casefold(), c.key) and folded],
        [c for c in columns if str(c.number) == folded],
    ):
        if len(matches) > 1:
            raise ValueError(f"several columns are named {wanted!r}; give {option} their numbers")
        if matches:
            return matches[0]
    titles = quoted([column.title for column in columns], 30)
    raise ValueError(f"{option} names {wanted!r}, but the columns are {titles}")


def split_names(given: Sequence[str], known: Sequence[str]) -> list[str]:
    """`x,y` is two names, unless the file has one of just that name."""
    parts = [[text] if text in known else text.split(",") for text in given]
    return list(dict.fromkeys(name.strip() for names in parts for name in names))


def are_whole(values: np.ndarray) -> bool:
    return bool(len(values) and (values % 1 == 0).all())


def are_even(values: np.ndarray, gaps: float) -> bool:
    """Whether nearly all values differ and, but for this share of `gaps`, sort into even steps."""
    times = np.unique(values)
    return len(times) > max(0.9 * len(values), 2) and breaks(times).mean() <= gaps


def _counts(values: np.ndarray) -> bool:
    """Whether values never turn back, or count in even steps and start again."""
    steps = np.diff(values)
    if len(values) < _FEW_ROWS or not steps.any():
        return False
    if (steps >= 0).all() or (steps <= 0).all():
        return bool(np.count_nonzero(steps) > 1 and (steps.all() or are_whole(values)))
    usual = np.median(steps)
    regular = np.isclose(steps, usual, rtol=1e-6, atol=0).mean()
    return bool(usual and regular > (0.8 if are_whole(values) else 0.98))


def is_counter(column: Column) -> bool:
    known = column.known
    shuffled = _COUNTER_NAME.fullmatch(column.key) and are_whole(known) and are_even(known, 0)
    # Whole numbers that fill a range once each, as an index does after its rows were sorted.
    shuffled = shuffled and np.ptp(known) < 2 * len(known)
    return bool(column.is_named_time or shuffled or _counts(known))


def _fits(column: Column, part: str) -> bool:
    _, low, high = _CALENDAR[part]
    return are_whole(column.known) and low <= column.known.min() and column.known.max() <= high


def _unnamed_calendar(numeric: list[Column]) -> dict[str, Column]:
    """A year that repeats in the first column, and as many more parts as tell the rows apart."""
    if len(numeric) < 3 or not _fits(year := numeric[0], "year") or year.known.min() < 1000:
        return {}
    steps = np.diff(year.known)
    if steps.all() or not np.isin(steps, (0, 1)).all():
        return {}
    parts = {"year": year}
    for part, column in zip(("month", "day", "hour", "minute"), numeric[1:], strict=False):
        rows = np.column_stack([known.values for known in parts.values()])
        if len(np.unique(rows, axis=0)) == len(rows) or not _fits(column, part):
            break
        parts[part] = column
    return parts


def calendar_parts(numeric: list[Column]) -> dict[str, Column]:
    """The columns that hold parts of a date, by their names or else by their order."""
    parts: dict[str, Column] = {}
    for column in numeric:
        for part, (pattern, _, _) in _CALENDAR.items():
            if re.fullmatch(pattern, column.key) and _fits(column, part):
                parts.setdefault(column.key if part == "other" else part, column)
                break
    return parts or _unnamed_calendar(numeric)
