"""The time of a table: from dates, clocks, the parts of a date, or a counter."""

import re
from collections.abc import Iterator
from itertools import chain, product
from typing import Any

import numpy as np
import pandas as pd

from daw.readers.cells import DAY, calendar_seconds, dated, month_of, with_centuries
from daw.readers.series import CLOCK_NAME, TIME_NAME, Column, are_even, are_whole, quoted
from daw.readers.trajectories import may_order, ticks

_PARTS = {
    "year": (r"years?|yr|yy|yyyy|jahr", 0, 9999),
    "month": (r"month|mon?|monat", 1, 12),
    "day": (r"day|dy|dd|tag", 1, 31),
    "doy": (r"doy|day_?of_?year|day", 1, 366),
    "hour": (r"hour|hr|hh|stunde|hora|heure", 0, 24),
    "minute": (r"minute|mn", 0, 59),
    "second": (r"second", 0, 60),
    "hhmm": (r"hh_?mm", 0, 2400),
    "other": (r"week|weekday|dow|day_?of_?week|quarter", 0, 53),
}
_DAYS, _CLOCKS = (("month", "day"), ("doy",)), (("hour", "minute", "second"), ("hhmm",))
_INITIALS = "jfmamjjasond" * 2
_SECONDS = {"hour": 3600, "minute": 60, "second": 1}
_LIMITS = (1000, 2999), (1, 12), (1, 31), (0, 24), (0, 59), (0, 60)  # of a packed date


def _fits(column: Column, part: str) -> bool:
    known, (_, low, high) = column.known, _PARTS[part]
    fits = are_whole(known) and low <= known.min() and known.max() <= high
    return bool(fits and (part != "hhmm" or (known % 100).max() < 60 < known.max()))


def _chain(year: Column, options: dict[str, list[Column]], way: int, greedy: int) -> tuple:
    """The rows told apart, and the parts: each runs one `way` while those before it stand still."""
    turns = way * np.nan_to_num(np.diff(with_centuries(year.values)))
    parts, still = {"year": year}, turns == 0
    for part, columns in options.items():
        moves = {c: way * np.nan_to_num(np.diff(c.values)) for c in columns}
        fit = [c for c in columns if c not in parts.values() and (moves[c][still] >= 0).all()]
        if part in ("month", "doy"):  # a new year starts it again
            least = _PARTS[part][2] - 1 if year.known.max() < 100 else 54 * (part == "doy")
            fit = [c for c in fit if (moves[c][turns > 0] < 0).all() and c.known.max() >= least]
        elif part != "day":  # a few numbers from 0 or 1 count stations, and not hours
            fit = [c for c in fit if c.known.max() >= 12]
        if still.mean() < 0.1 or not fit:
            break
        # The first that fits, or if `greedy` the one that tells most rows apart.
        parts[part] = max(fit, key=lambda column: greedy * np.count_nonzero(moves[column][still]))
        still &= moves[parts[part]] == 0
    refined = (turns == 0).sum() > 2 * still.sum() or len(parts) > 2
    return (np.sum(~still), parts) if refined and not still.all() else (0, {})


def calendar_parts(numeric: list[Column]) -> dict[str, Column]:
    """The columns that hold the year, the month and so on."""
    named: dict[str, Column] = {}
    for before, column in zip([None, *numeric], numeric, strict=False):
        found = [part for part in _PARTS if re.fullmatch(_PARTS[part][0], column.key)]
        if column.key == "mm":  # or else millimetres of rain
            beside = any(other.key == "dd" for other in numeric) and "month" not in named
            found = ["minute"] if before and before is named.get("hour") else ["month"] * beside
        for part in [part for part in found if _fits(column, part)][:1]:
            named.setdefault(column.key if part == "other" else part, column)
    free = [c for c in numeric if c not in named.values() and _fits(c, "year")]
    options = {p: [named[p]] if p in named else [c for c in free if _fits(c, p)] for p in _PARTS}
    slow = [c for c in options["year"] if 2 * np.sum(np.diff(c.known) == 0) > len(c.known)]
    years = [c for c in slow if c.known.min() >= 1000] + [c for c in slow if c.known.max() < 100]
    ways = product(years[:4], _DAYS, _CLOCKS, (1, -1), (0, 1))
    chains = [_chain(y, {p: options[p][:30] for p in day + at}, *how) for y, day, at, *how in ways]
    return max(chains, key=lambda found: found[0], default=(0, {}))[1] | named


def _month(name: str) -> int:
    """Of a name such as Jan, 1, M01, or DJF for the season around it."""
    if len(name) == 3 and name in _INITIALS and not month_of(name):
        return (_INITIALS.index(name) + 1) % 12 + 1
    number = re.fullmatch(r"(?:m|mon|month)?[ _]?(\d\d?)月?", name)
    return int(number[1]) if number else month_of(name)


def by_month(columns: list[Column], notes: list[str]) -> list[Column] | None:
    """A table with a row a year and a column a month, as columns of year, month and value."""
    numeric = [column for column in columns if column.kind in ("number", "index")]
    years = [c for c in numeric if _fits(c, "year") and (c.known.min() > 999 or c.key[:1] == "y")]
    if not years or len(years[0].known) < 2 or np.median(np.abs(np.diff(years[0].known))) != 1:
        return None
    after = numeric[numeric.index(year := years[0]) + 1 :]
    months = [c for c in numeric if _month(c.key) and (c in after or c.key.isalpha())][:12]
    order = [_month(column.key) for column in months]
    initials = "".join(column.key for column in after[:12])
    if initials == _INITIALS[:12] or (not initials and len(after) in (12, 13) and not months):
        months, order = after[:12], list(range(1, 13))
    least = 9 if all(c.key.isalpha() for c in months) else 12  # names are clear without a few
    more = any(column.key.isdigit() for column in after[12:])
    if more or not least <= len({*order} & {*range(1, 13)}) == len(order):
        return None
    titles = quoted([column.title for column in months], 2)
    notes.append(f"Took {titles} as the months of one series; --columns would make them variables.")
    # A year that starts in October is named after its January.
    earlier = (np.arange(len(order)) < np.argmin(order)) * (np.sum(np.diff(order) < 0) == 1)
    values = np.column_stack([column.check().values for column in months])
    parts = {"year": year.values[:, None] - earlier, "month": np.r_[order] * 1.0, "value": values}
    return [Column(name, 0, np.broadcast_to(parts[name], values.shape).ravel()) for name in parts]


def _packed_dates(column: Column) -> np.ndarray | None:
    """Seconds since 1970, for dates such as 20240131, 20240131.5, 2024031 or 202401."""
    digits, whole = len(f"{(known := column.known).max(initial=0):.0f}"), np.floor(column.values)
    if digits == 7 and np.ptp(known // 1000) and np.isin(known % 1000, range(1, 367)).all():
        return calendar_seconds(whole // 1000, np.array(1), whole % 1000)
    if digits != 8 and not (digits in (6, 10, 12, 14) and np.ptp(known % 1) == 0):
        return None
    full = whole * 10.0 ** (14 - digits) + 1e6 * (digits == 6)
    parts = [full // 1e10, *(full // 10**power % 100 for power in (8, 6, 4, 2, 0))]
    wrong = (((p < low) | (p > high)).any() for p, (low, high) in zip(parts, _LIMITS, strict=True))
    clock = 3600 * parts[3] + 60 * parts[4] + parts[5] + np.round(DAY * (column.values - whole))
    return None if any(wrong) else calendar_seconds(*parts[:3]) + clock


def as_time(column: Column, notes: list[str]) -> Column:
    if column.check().kind == "text":
        notes.append(f"Cannot read {quoted([column.title])} as times, so gaps in it go unseen.")
        return Column(column.title, 0, np.arange(float(len(column.labels))), column.labels)
    packed = _packed_dates(column) if column.kind in ("number", "index") else None
    return column if packed is None else dated(column.title, packed)


def _dated(columns: list[Column], parts: dict[str, Column]) -> Iterator[Column]:
    """Dates, with the time of day from other columns where they lack it; then bare clocks."""
    clocks = [column for column in columns if column.kind == "clock"]

    def of_day() -> np.ndarray | int:
        if hhmm := parts.get("hhmm"):
            return 3600 * (hhmm.values // 100) + 60 * (hhmm.values % 100)
        seconds = sum(_SECONDS[part] * parts[part].values for part in _SECONDS if part in parts)
        return clocks[0].check().values if clocks else seconds

    for date in (column.check() for column in columns if column.kind == "date"):
        lacks = not (date.known % DAY).any() and (clocks or parts.keys() & {"hour", "hhmm"})
        yield dated(date.title, date.values + of_day()) if lacks else date
    if (year := parts.get("year")) and parts.keys() & {"month", "day", "doy"}:
        names = (None, "doy") if "doy" in parts and "day" not in parts else ("month", "day")
        month, day = (parts[name].values if name in parts else np.array(1) for name in names)
        short = year.key != "year" or not year.known.all()  # a model counts its years from 1
        years = with_centuries(year.values) if short and year.known.max() < 100 else year.values
        title = ", ".join(column.title for column in parts.values())
        yield dated(title, calendar_seconds(years, month, day) + of_day())
    yield from (clock.check() for clock in clocks)


def _is_steady(values: np.ndarray) -> bool:
    """Whether values rise in equal steps, but for rounding, gaps and new starts."""
    steps = (values[lag:] - values[:-lag] for lag in (1, 16) if len(values) > 2 * lag)
    return any(np.mean(abs(step - np.median(step)) < np.median(step) / 50) > 0.6 for step in steps)


def find_counters(numeric: list[Column], parts: dict, runs: pd.Index | None) -> tuple[list, list]:
    """The columns that count in place of measuring, and those that may or may not be a time."""
    dates = [column for column in numeric if column in parts.values() or column.cycles()]
    counters = [c for c in numeric if c in dates or c.counts() or ticks(c, runs)]
    free = [column for column in counters if column not in dates and not column.tells_time()]
    steady = [c for c in free if _is_steady(c.known if runs is None else pd.unique(c.known))]
    # The cells of a field have numbered names, or none. Only a clock among them is left out.
    cells = {c for c in numeric if re.fullmatch(r"\D*[\d.]+" if numeric[-1].name else "", c.name)}
    cells = cells if 2 * len(cells) >= len(numeric) else set()
    sure = [column for column in steady if column not in cells and may_order(column, runs)]
    for column in cells.intersection(free):
        step = np.median(np.diff(values := np.unique(column.known)))
        first, from_0 = column is numeric[0], abs(values[0]) < 1.01 * step
        if column not in steady or steady[2:] or not (first or from_0 or step == 1):
            counters.remove(column)
        plain = first and column in counters and (from_0 or np.isclose(float(f"{step:.3g}"), step))
        if plain or (free[2:] and (not first or numeric[1] in free)):
            sure.append(column)
    return counters, [column for column in free if column not in sure]


def find_time(columns: list, counters: list, parts: dict, runs: Any, notes: list) -> Column | None:
    """The first candidate that tells the rows apart, or else the first that varies at all."""
    repeating, ranks = None, {}
    for column in (column for column in counters if may_order(column, runs)):
        named = CLOCK_NAME.fullmatch(column.key)
        # Only its name tells a time that starts again from the hour of the day.
        turns = runs is None and not named and (column in parts.values() or column.cycles())
        if are_even(column.known, 0.25):  # a count of rows is the poorest label
            counts_rows = are_whole(column.known) and column.known.min() in (0, 1)
            ranks[column] = 0 if not counts_rows else 1 if named else 3
        elif not turns and ticks(column, runs):
            ranks[column] = 2
    numbers = [column for column in counters if TIME_NAME.fullmatch(column.key)]
    ranked = (c for c in sorted(ranks, key=ranks.__getitem__) if not (repeating and ranks[c]))
    texts = [c for c in columns if c.kind == "text" and TIME_NAME.fullmatch(c.key)]
    for time in (as_time(c, notes) for c in chain(_dated(columns, parts), numbers, ranked, texts)):
        known = pd.DataFrame({"time": time.values, "run": 0 if runs is None else runs}).dropna()
        if known.duplicated().mean() < 0.1:
            return time
        repeating = repeating or (time if known.time.nunique() > 1 else None)
    return repeating
