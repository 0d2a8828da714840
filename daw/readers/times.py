"""The time axis of a table: from dates, clocks, calendar columns or a counter."""

from collections.abc import Iterator

import numpy as np

from daw.readers import dates
from daw.readers.columns import Column, are_even, are_whole
from daw.readers.dates import DAY
from daw.readers.series import Options, TimeAxis, quoted

_SECONDS = {"hour": 3600, "minute": 60, "second": 1}
_PACKED_LIMITS = (1000, 2999), (1, 12), (1, 31), (0, 24), (0, 59), (0, 60)


def _packed_dates(column: Column) -> np.ndarray | None:
    """Seconds since 1970, if the numbers are dates written as 20240131, 202401 or 2024013112."""
    digits = len(f"{column.known.max():.0f}") if are_whole(column.known) else 0
    if digits not in (6, 8, 10, 12, 14):
        return None
    full = column.values * 10.0 ** (14 - digits) + 1e6 * (digits == 6)
    parts = [full // 1e10, *(full // 10**power % 100 for power in (8, 6, 4, 2, 0))]
    for part, (low, high) in zip(parts, _PACKED_LIMITS, strict=True):
        if np.nanmin(part) < low or np.nanmax(part) > high:
            return None
    year, month, day, hour, minute, second = parts
    return dates.calendar_seconds(year, month, day) + 3600 * hour + 60 * minute + second


def _has_dates(column: Column) -> bool:
    return any(stamp and stamp.days for stamp in column.stamps)


def _clock(column: Column) -> np.ndarray:
    return np.array([stamp.seconds if stamp else None for stamp in column.check().stamps], float)


def axis_of(column: Column, options: Options, notes: list[str]) -> TimeAxis:
    """One column as the time."""
    name = column.check().title
    if column.is_text:
        notes.append(f"Cannot read {quoted([name])} as times, so gaps in it go unseen.")
        return TimeAxis(name, np.arange(float(len(column.texts))), np.array(column.texts, object))
    if column.values is not None:
        if (packed := _packed_dates(column)) is not None:
            return TimeAxis(name, packed, dates.as_dates(packed))
        if are_whole(column.known) and np.abs(column.known).max() < 2**63:
            whole = np.nan_to_num(column.values, posinf=0, neginf=0).astype(np.int64)
            return TimeAxis(name, column.values, whole)
        return TimeAxis(name, column.values, column.values)
    if _has_dates(column):
        seconds = dates.read_dates(column.stamps, name, options.date_order, notes)
        zoned = any(stamp and stamp.zoned for stamp in column.stamps)
        return TimeAxis(name, seconds, dates.as_dates(seconds, zoned))
    seconds = _clock(column)
    known = np.isfinite(seconds)
    if seconds[known].max() <= DAY:
        seconds[known] = np.unwrap(seconds[known], period=DAY)  # past midnight
    return TimeAxis(name, seconds, np.array(column.texts, object))


def _dated_axes(
    columns: list[Column], parts: dict[str, Column], options: Options, notes: list[str]
) -> Iterator[TimeAxis]:
    """Dates, with the time of day from other columns where they lack it; then bare clocks."""
    stamped = [column for column in columns if column.stamps is not None]
    clocks = [column for column in stamped if not _has_dates(column)]

    def with_time_of_day(name: str, seconds: np.ndarray) -> TimeAxis:
        if clocks:
            seconds = seconds + _clock(clocks[0])
        else:
            seconds = seconds + sum(_SECONDS[p] * parts[p].values for p in _SECONDS if p in parts)
        return TimeAxis(name, seconds, dates.as_dates(seconds))

    for column in stamped:
        if column not in clocks:
            axis = axis_of(column, options, notes)
            bare = not (np.nan_to_num(axis.values) % DAY).any()
            has_more = bool(clocks) or "hour" in parts
            yield with_time_of_day(axis.name, axis.values) if bare and has_more else axis
    if "year" in parts and parts.keys() & {"month", "day", "doy"}:
        month, day = parts.get("month"), parts.get("day")
        day = day or (None if month else parts["doy"])
        month_and_day = (part.values if part else np.array(1) for part in (month, day))
        seconds = dates.calendar_seconds(parts["year"].values, *month_and_day)
        yield with_time_of_day(", ".join(column.title for column in parts.values()), seconds)
    for column in clocks:
        yield axis_of(column, options, notes)


def _counts_rows(column: Column) -> bool:
    return are_whole(column.known) and column.known.min() in (0, 1)


def find_time(
    columns: list[Column],
    counters: list[Column],
    parts: dict[str, Column],
    options: Options,
    notes: list[str],
) -> TimeAxis | None:
    """The first candidate that tells the rows apart, or else the first that varies at all."""
    repeating = None

    def candidates() -> Iterator[TimeAxis]:
        yield from _dated_axes(columns, parts, options, notes)
        yield from (axis_of(c, options, notes) for c in counters if c.is_named_time)
        # A count of rows is the poorest label, and says nothing about rows that share a time.
        for column in sorted(counters, key=_counts_rows):
            if are_even(column.known, 0.25) and not (repeating and _counts_rows(column)):
                yield axis_of(column, options, notes)
        yield from (axis_of(c, options, notes) for c in columns if c.is_text and c.is_named_time)

    for axis in candidates():
        known = axis.values[np.isfinite(axis.values)]
        distinct = len(np.unique(known))
        if distinct > 0.9 * len(known):
            return axis
        if distinct > 1:
            repeating = repeating or axis
    return repeating
