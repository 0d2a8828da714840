"""A user's series, and the last steps of reading one: time order, gaps and useless variables."""

import codecs
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from daw import checks

MAX_BYTES = 8e9
MAX_ROWS = 2_000_000
NO_TIME = "none"
# Codes for "missing" that count as such where they lie far outside a variable's other values.
_FILL_VALUES = (-99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -99999, 999.9, 9999, 99999)


@dataclass(frozen=True)
class Options:
    """What settles an ambiguous file. `daw weights` has a flag of the same name for each.

    Attributes:
        columns: The state variables: names, numbers from 1, or netCDF variables.
        time: The time column, netCDF dimension or .npy axis. "none" takes rows as they come.
        sheet: The sheet of a workbook.
        separator: One character, "tab" or "space".
        decimal: "." or ",".
        encoding: Of a text file.
        date_order: "dmy", "mdy" or "ymd".
        skip_rows: Lines above the table.
        missing: More texts or numbers that stand for a missing value.
        empty_rows: "skip" or "gap", for a table without times.
    """

    columns: Sequence[str] = ()
    time: str | None = None
    sheet: str | None = None
    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    date_order: str | None = None
    skip_rows: int = 0
    missing: Sequence[str] = ()
    empty_rows: str | None = None

    def __post_init__(self) -> None:
        for name in ("columns", "missing"):
            given = getattr(self, name)
            listed = given if np.ndim(given) else [] if given is None else [given]
            object.__setattr__(self, name, tuple(map(str, listed)))
        if self.time is not None:
            object.__setattr__(self, "time", str(self.time))
        checks.integer("skip_rows", self.skip_rows)
        allowed = {
            "decimal": ".,",
            "date_order": ("dmy", "mdy", "ymd"),
            "empty_rows": ("skip", "gap"),
        }
        for name, values in allowed.items():
            if getattr(self, name) is not None:
                checks.choice(name, getattr(self, name), tuple(values))
        if self.separator not in (None, "tab", "\\t", "space") and len(self.separator or "") != 1:
            raise ValueError(
                f"separator must be one character, tab or space; got {self.separator!r}"
            )
        try:
            codecs.lookup(self.encoding or "utf-8")
        except LookupError:
            raise ValueError(f"encoding {self.encoding!r} is not known") from None


@dataclass(frozen=True)
class Series:
    """The complete rows of a file, in time order.

    Attributes:
        states: One row a time, one column a variable, in the file's units.
        names: Of the variables.
        labels: The time of each row, or its number from 0 among the file's data rows.
        stretch: Rows with the same number here follow each other without a gap.
        rows_read: The count of rows, with those that were incomplete.
        notes: What was read, and what was left out.
    """

    states: np.ndarray
    names: list[str]
    labels: pd.Index
    stretch: np.ndarray
    rows_read: int
    notes: list[str]

    def unbroken(self, length: int, rows: slice = slice(None)) -> np.ndarray:
        """Where, within `rows`, a window of `length` rows can start without spanning a gap."""
        stretch = self.stretch[rows]
        count = max(len(stretch) - length + 1, 0)
        return np.flatnonzero(stretch[:count] == stretch[length - 1 :])


@dataclass(frozen=True)
class TimeAxis:
    """`values` are numbers that give order and spacing, NaN where missing; `labels` are shown."""

    name: str
    values: np.ndarray
    labels: Any


def quoted(names: Sequence[Any], most: int = 8) -> str:
    """Texts from a file, safe to print: `repr` escapes a terminal's control codes."""
    shown = [
        repr(str(name) if len(str(name)) <= 60 else f"{str(name)[:57]}...") for name in names[:most]
    ]
    return ", ".join(shown) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def check_size(rows: int, variables: int) -> None:
    if rows > MAX_ROWS:
        raise ValueError(f"it has over {MAX_ROWS:,} rows, the limit; use a part, or every n-th row")
    checks.fits_in_memory(f"reading {rows:,} rows of {variables:,} values", 32 * rows * variables)


def _mark_missing(values: np.ndarray, names: list[str], options: Options, notes: list[str]) -> None:
    if (infinite := np.isinf(values)).any():
        notes.append(f"Took {counted(infinite.sum(), 'infinite value')} as missing.")
        values[infinite] = np.nan
    for code in pd.to_numeric(pd.Series(options.missing, dtype=object), errors="coerce").dropna():
        values[np.isclose(values, code, rtol=1e-7, atol=0)] = np.nan
    for code in (*_FILL_VALUES, 9.969209968386869e36):
        hits = np.abs(values - code) <= 1e-7 * abs(code)
        marked = []
        for index in np.flatnonzero(hits.any(axis=0)):
            others = values[~hits[:, index] & np.isfinite(values[:, index]), index]
            if len(others) and np.abs(others - code).min() > np.ptp(others):
                values[hits[:, index], index] = np.nan
                marked.append(names[index])
        if marked:
            notes.append(f"Took {code:g} as missing in {quoted(marked)}: no value lies near it.")


def _time_order(time: TimeAxis, values: np.ndarray, notes: list[str]) -> np.ndarray:
    """The rows that have a time, in its order and without repeats."""
    rows = np.flatnonzero(np.isfinite(time.values))
    if len(rows) < len(values):
        notes.append(f"Left out {counted(len(values) - len(rows), 'row')} without a time.")
    if (np.diff(time.values[rows]) < 0).any():
        rows = rows[np.argsort(time.values[rows], kind="stable")]
        notes.append("Put the rows in time order.")
    repeats = np.flatnonzero(np.diff(time.values[rows]) == 0) + 1
    for place in repeats:
        if not np.array_equal(values[rows[place]], values[rows[place - 1]], equal_nan=True):
            raise ValueError(
                f"the time {quoted([time.labels[rows[place]]])} in {quoted([time.name])} has "
                "several different rows. Give one row a time, name another column with --time, "
                f"or take the rows as they come with --time {NO_TIME}"
            )
    if len(repeats):
        notes.append(f"Left out {counted(len(repeats), 'duplicate row')}.")
    return np.delete(rows, repeats)


def breaks(times: np.ndarray) -> np.ndarray:
    """Whether each step between sorted times is unlike the usual one.

    The allowance of a half lets months, leap years and rounded times pass as even steps.
    """
    steps = np.diff(times)
    if not len(steps):
        return np.zeros(0, bool)
    ratio = steps / np.quantile(steps, 0.5, method="lower")
    return (ratio > 1.501) | (ratio < 0.499)


def assemble(
    values: np.ndarray, names: list[str], time: TimeAxis | None, options: Options, notes: list[str]
) -> Series:
    """A series from the float64 `values` of (row, variable), which are NaN where missing."""
    _mark_missing(values, names, options, notes)
    labels, broken = pd.RangeIndex(len(values), name="row"), np.zeros(len(values), bool)
    if time is not None:
        rows = _time_order(time, values, notes)
        values, labels = values[rows], pd.Index(time.labels, name="time")[rows]
        broken = np.r_[False, breaks(time.values[rows])][: len(rows)]
        if len(rows) > 10 and broken.mean() > 1 / 3:
            raise ValueError(
                f"the times in {quoted([time.name])} are unevenly spaced. Resample the series, or "
                f"take the rows as they come with --time {NO_TIME}"
            )
        if broken.any():
            notes.append(
                f"Found {counted(broken.sum(), 'gap')} in time, the first before "
                f"{quoted([labels[np.argmax(broken)]])}; --time {NO_TIME} would ignore gaps."
            )

    def leave_out(unwanted: np.ndarray, reason: str) -> None:
        nonlocal values, names
        if unwanted.any():
            left = [name for name, out in zip(names, unwanted, strict=True) if out]
            notes.append(f"Left out {quoted(left)}: {reason}.")
            values = values[:, ~unwanted]
            names = [name for name, out in zip(names, unwanted, strict=True) if not out]

    leave_out(np.isnan(values).all(axis=0), "always missing")
    if values.size:
        leave_out(np.nanmax(values, axis=0) == np.nanmin(values, axis=0), "constant")
    holes = np.isnan(values)
    complete = ~holes.any(axis=1)
    if not complete.all():
        counts = holes.sum(axis=0)
        worst = [names[index] for index in np.argsort(-counts, kind="stable") if counts[index]]
        notes.append(
            f"Left out {counted((~complete).sum(), 'row')} with missing values: {quoted(worst)}."
        )
    stretch = np.cumsum(broken | ~complete)[complete]
    values = values[complete]
    if values.size:
        leave_out(np.ptp(values, axis=0) == 0, "constant in the complete rows")
    if not values.size:
        raise ValueError(
            " ".join(["no complete row of varying numbers is left.", *notes])
            + " Choose the variables with --columns"
        )
    source = "labelled by row from 0" if time is None else f"with times from {quoted([time.name])}"
    summary = f"{counted(len(values), 'row')} of {counted(len(names), 'variable')}"
    notes.insert(0, f"Read {summary} ({quoted(names)}), {source}.")
    return Series(values, names, labels[complete], stretch, len(complete), notes)
