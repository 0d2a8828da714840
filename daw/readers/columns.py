"""Which columns of a table are the state, and which one tells the time."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from daw.readers import dates
from daw.readers.dates import DAY
from daw.readers.series import NO_TIME, Options, Series, TimeAxis, assemble, breaks, counted, quoted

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
_SECONDS = {"doy": DAY, "hour": 3600, "minute": 60, "second": 1}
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

    def check(self) -> "Column":
        if self.fault:
            raise ValueError(self.fault)
        return self


def _find(columns: list[Column], wanted: str, option: str) -> Column:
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


def _counts(values: np.ndarray) -> bool:
    """Whether values never turn back, or count up in whole steps and start again."""
    steps = np.diff(values)
    if len(values) < _FEW_ROWS or not steps.any():
        return False
    if (steps >= 0).all() or (steps <= 0).all():
        return bool(np.count_nonzero(steps) > 1 and (steps.all() or _whole(values)))
    usual = np.median(steps)
    regular = np.isclose(steps, usual, rtol=1e-6, atol=0)
    return bool(usual and regular.mean() > 0.8 and (_whole(values) or regular.mean() > 0.98))


def _whole(values: np.ndarray) -> bool:
    return bool(len(values) and (values % 1 == 0).all())


def _even(values: np.ndarray, share: float = 0.1) -> bool:
    """Whether the values are nearly all different and, once sorted, evenly spaced."""
    times = np.unique(values)
    return len(times) > max(0.9 * len(values), 2) and breaks(times).mean() <= share


def _calendar(numeric: list[Column]) -> dict[str, Column]:
    """Columns that hold parts of a date, by their names or, without names, by their order."""
    parts: dict[str, Column] = {}

    def fits(column: Column, part: str) -> bool:
        _, low, high = _CALENDAR[part]
        return _whole(column.known) and low <= column.known.min() and column.known.max() <= high

    for column in numeric:
        for part, (pattern, _, _) in _CALENDAR.items():
            if re.fullmatch(pattern, column.key) and fits(column, part):
                parts.setdefault(part if part != "other" else column.key, column)
                break
    if not parts and len(numeric) > 2 and fits(year := numeric[0], "year"):
        steps = np.diff(year.known)
        if year.known.min() > 1000 and np.isin(steps, (0, 1)).all() and not steps.all():
            for part, column in zip(
                ("year", "month", "day", "hour", "minute"), numeric, strict=False
            ):
                rows = np.column_stack([c.values for c in parts.values()] or [year.values])
                if len(np.unique(rows, axis=0)) == len(rows) or not fits(column, part):
                    break
                parts[part] = column
    return parts


def _packed_dates(values: np.ndarray) -> np.ndarray | None:
    """Seconds since 1970, if the numbers are dates written as 20240131, 202401 or 2024013112."""
    known = values[np.isfinite(values)]
    digits = len(f"{known.max():.0f}") if _whole(known) else 0
    if digits not in (6, 8, 10, 12, 14) or known.min() < 10 ** (digits - 1):
        return None
    full = values * 10 ** (14 - digits) + 1e6 * (digits == 6)
    year, month, day, hour, minute, second = (
        full // 10**p % (100 if p < 10 else 1e4) for p in range(10, -1, -2)
    )
    limits = (
        (year, 1000, 2999),
        (month, 1, 12),
        (day, 1, 31),
        (hour, 0, 24),
        (minute, 0, 59),
        (second, 0, 60),
    )
    if any(np.nanmin(part) < low or np.nanmax(part) > high for part, low, high in limits):
        return None
    return dates.calendar_seconds(year, month, day) + 3600 * hour + 60 * minute + second


def axis_of(column: Column, options: Options, notes: list[str]) -> TimeAxis:
    if column.check().stamps is not None:
        if any(stamp and stamp.days for stamp in column.stamps):
            seconds = dates.read_dates(column.stamps, column.title, options.date_order, notes)
            zoned = any(stamp and stamp.zoned for stamp in column.stamps)
            return TimeAxis(column.title, seconds, dates.as_dates(seconds, zoned))
        seconds = _clock(column)
        known = np.isfinite(seconds)
        if seconds[known].max() <= DAY:
            seconds[known] = np.unwrap(seconds[known], period=DAY)  # past midnight
        return TimeAxis(column.title, seconds, np.array(column.texts, object))
    if column.values is None:
        notes.append(f"Cannot read {quoted([column.title])} as times, so gaps in it go unseen.")
        return TimeAxis(
            column.title, np.arange(float(len(column.texts))), np.array(column.texts, object)
        )
    if (packed := _packed_dates(column.values)) is not None:
        return TimeAxis(column.title, packed, dates.as_dates(packed))
    whole = _whole(column.known) and np.abs(column.known).max() < 2**63
    labels = (
        np.where(np.isfinite(column.values), column.values, 0).astype("i8")
        if whole
        else column.values
    )
    return TimeAxis(column.title, column.values, labels)


def _clock(column: Column) -> np.ndarray:
    return np.array([stamp.seconds if stamp else None for stamp in column.stamps], float)


def _dated_axes(
    columns: list[Column], parts: dict[str, Column], options: Options, notes: list[str]
) -> Iterator[TimeAxis]:
    """Dates, with the time of day from other columns where they need it."""
    stamped = [column for column in columns if column.stamps is not None]
    clocks = [c for c in stamped if not any(stamp and stamp.days for stamp in c.stamps)]
    axes = (axis_of(column, options, notes) for column in stamped if column not in clocks)

    def with_time_of_day(name: str, seconds: np.ndarray) -> TimeAxis:
        for part in ("hour", "minute", "second"):
            seconds = seconds + (
                _SECONDS[part] * parts[part].values if part in parts and not clocks else 0
            )
        seconds = seconds + (_clock(clocks[0].check()) if clocks else 0)
        return TimeAxis(name, seconds, dates.as_dates(seconds))

    for axis in axes:
        yield (
            with_time_of_day(axis.name, axis.values)
            if (np.nan_to_num(axis.values) % DAY == 0).all() and (clocks or "hour" in parts)
            else axis
        )
    if "year" in parts and parts.keys() & {"month", "doy", "day"}:
        month = parts["month"].values if "month" in parts else np.array(1)
        day = parts.get("day") or (None if "month" in parts else parts["doy"])
        seconds = dates.calendar_seconds(
            parts["year"].values, month, day.values if day else np.array(1)
        )
        yield with_time_of_day(", ".join(column.title for column in parts.values()), seconds)
    for column in clocks:
        yield axis_of(column, options, notes)


def _time_axis(
    columns: list[Column],
    counters: list[Column],
    parts: dict[str, Column],
    options: Options,
    notes: list[str],
) -> TimeAxis | None:
    if options.time == NO_TIME:
        return None
    if options.time is not None:
        return axis_of(_find(columns, options.time, "--time"), options, notes)

    def candidates() -> Iterator[TimeAxis]:
        yield from _dated_axes(columns, parts, options, notes)
        numeric = [c for c in counters if c.values is not None and len(np.unique(c.known)) > 1]
        yield from (axis_of(c, options, notes) for c in numeric if _TIME_NAME.fullmatch(c.key))
        # A time is a better label than a plain count of rows.
        for column in sorted(numeric, key=lambda c: _whole(c.known) and c.known.min() in (0, 1)):
            if _even(column.known, 0.25):
                yield axis_of(column, options, notes)
        for column in columns:
            if column.values is None and column.stamps is None and _TIME_NAME.fullmatch(column.key):
                yield axis_of(column, options, notes)

    repeating = None
    for axis in candidates():
        known = axis.values[np.isfinite(axis.values)]
        distinct = len(np.unique(known))
        if distinct > 0.9 * len(known):
            # A count of rows says nothing about rows that share a time.
            if (
                repeating
                and _whole(known)
                and known.min() in (0, 1)
                and not _TIME_NAME.fullmatch(axis.name.casefold())
            ):
                break
            return axis
        repeating = repeating or (axis if distinct > 1 else None)
    return repeating


def is_counter(column: Column) -> bool:
    named = _COUNTER_NAME.fullmatch(column.key) and _whole(column.known) and _even(column.known, 0)
    return bool(_TIME_NAME.fullmatch(column.key) or named or _counts(column.known))


def series_of(
    columns: list[Column],
    options: Options,
    notes: list[str],
    empty: Sequence[tuple[int, bool]] = (),
) -> Series:
    """`empty` has the place of each empty row, and whether it was written with its separators."""
    titles = [column.title for column in columns]
    chosen = [_find(columns, name, "--columns") for name in split_names(options.columns, titles)]
    columns = [c for c in columns if c.name or c.texts is None or any(c.texts) or c in chosen]
    numeric = [c for c in columns if c.values is not None and c not in chosen]
    parts = _calendar(numeric)
    counters = [c for c in numeric if c in parts.values() or is_counter(c)]
    time = _time_axis([c for c in columns if c not in chosen], counters, parts, options, notes)
    if options.time not in (None, NO_TIME):
        counters.append(_find(columns, options.time or "", "--time"))

    for column in chosen:
        if column.values is None or column in counters:
            kind = "text" if column.values is None and column.stamps is None else "the time"
            raise ValueError(f"{quoted([column.title])} in --columns holds {kind}, not a variable")
    state = chosen or [column for column in numeric if column not in counters]
    reasons: dict[str, list[str]] = {}
    for column in columns:
        if column not in state and not (
            time and column.title in [time.name, *time.name.split(", ")]
        ):
            timed = column in counters or column.stamps is not None
            reason = (
                "a time or counter"
                if timed
                else "text"
                if column.values is None
                else "not in --columns"
            )
            reasons.setdefault(reason, []).append(column.title)
    notes += [f"Left out {quoted(names)}: {reason}." for reason, names in reasons.items()]
    if not state:
        raise ValueError(
            " ".join(["it has no column of numbers that is not a time or counter.", *notes])
            + " Name the variables with --columns"
        )

    values = np.column_stack([column.check().values for column in state]).astype(np.float64)
    gaps = [
        p
        for p, written in empty
        if options.empty_rows == "gap" or (written and not options.empty_rows)
    ]
    if time is None and gaps:
        values = np.insert(values, gaps, np.nan, axis=0)
        notes.append(
            f"Took {counted(len(gaps), 'empty row')} as a gap; --empty-rows skip would not."
        )
    if skipped := len(empty) - (len(gaps) if time is None else 0):
        hint = "; --empty-rows gap makes them gaps" if time is None else ""
        notes.append(f"Skipped {counted(skipped, 'empty row')}{hint}.")
    return assemble(values, [column.title for column in state], time, options, notes)
