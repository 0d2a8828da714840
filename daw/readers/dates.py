"""Dates and times of day as people write them in a cell."""

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from datetime import date
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from daw.readers.series import breaks, quoted

DAY = 86_400.0
# The starts of the months' names in English, German, French, Spanish, Italian, Dutch, Portuguese.
_MONTHS = (
    "jan|ene|gen", "feb|fev", "mar|mrz|mrt|maa", "apr|avr|abr", "may|mai|mag|mei", "jun|juin|giu",
    "jul|juil|lug", "aug|aou|ago", "sep|set", "oct|okt|ott|out", "nov", "dec|dez|dic",
)  # fmt: skip
_CLOCK = re.compile(
    r"(?:^|(?<=[t\s_:]))(\d{1,3}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?"
    r"\s*(z|utc|gmt)?\s*(?:([+-])(\d\d):?(\d\d)?)?$"
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
_ORDERS = ("ymd", "dmy", "mdy")


class Stamp(NamedTuple):
    days: dict[str, tuple[int, int, int]]  # (year, month, day) under each order that fits
    seconds: float | None
    zoned: bool


def _fitting(candidates: dict[str, Sequence[str | int]]) -> dict[str, tuple[int, int, int]]:
    """The candidates that are real dates. A year of two digits is kept as it is."""
    days = {}
    for order, (year, month, day) in candidates.items():
        if len(str(year)) in (2, 4) and len(str(day)) <= 2:
            with suppress(ValueError, OverflowError):
                date(int(year) or 2000, int(month), int(day))
                days[order] = int(year), int(month), int(day)
    return days


@lru_cache(maxsize=4096)
def _days(text: str) -> dict[str, tuple[int, int, int]]:
    if found := re.fullmatch(r"(\d{4})[- ]?([qmw])(\d\d?)|q([1-4])[-/ ](\d{4})", text):
        year, kind, count = found.groups()[:3] if found[1] else (found[5], "q", found[4])
        if kind == "w":
            with suppress(ValueError):
                return {"ymd": date.fromisocalendar(int(year), int(count), 1).timetuple()[:3]}
            return {}
        return _fitting({"ymd": (year, 3 * int(count) - 2 if kind == "q" else count, 1)})
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b|\b(of|de)\b", "", _WEEKDAY.sub("", text))
    numbers, words = re.findall(r"\d+", text), re.findall(r"[a-z]+", text)
    if len(words) == 1 and len(numbers) in (1, 2) and re.fullmatch(r"[\w\s,./'-]+", text):
        months = [index + 1 for index, start in enumerate(_MONTHS) if re.match(start, words[0])]
        first, last = ("1", *numbers)[-2:]
        if months:
            return _fitting({"dmy": (last, months[0], first)}) or _fitting(
                {"ymd": (first, months[0], last)}
            )
    if re.fullmatch(r"\d+([-/. _]) ?\d\d?\1 ?\d+\.?|\d{4}[年년] ?\d\d?[月월] ?\d\d?[日일]", text):
        a, b, c = numbers
        return _fitting({"ymd": (a, b, c), "dmy": (c, b, a), "mdy": (c, a, b)})
    if re.fullmatch(r"\d{4}[-/年]\d\d?月?|\d\d?[-/]\d{4}", text):
        year, month = sorted(numbers, key=len, reverse=True)
        return _fitting({"ymd": (year, month, 1)})
    return {}


def stamp_of(cell: str) -> Stamp | None:
    """What a cell can mean as a date, a time of day or both; None if it is neither."""
    if len(cell) > 60:
        return None
    text = cell.lower()
    if not text.isascii():
        text = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text))
        text = unicodedata.normalize("NFC", text)
    seconds, zoned = None, False
    if clock := _CLOCK.search(text):
        hour, minute, second, half, zone, sign, zone_hours, zone_minutes = clock.groups()
        hours = int(hour) % 12 + 12 * (half == "p") if half else int(hour)
        seconds = 3600 * hours + 60 * int(minute) + float((second or "0").replace(",", "."))
        if sign:
            seconds -= int(f"{sign}1") * (3600 * int(zone_hours) + 60 * int(zone_minutes or 0))
        text, zoned = re.sub(r"(?<=\d)t$|[\s,_:]+$", "", text[: clock.start()]), bool(zone or sign)
        if not text:
            return Stamp({}, seconds, zoned)
        text = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", text)
    return Stamp(days, seconds, zoned) if (days := _days(text)) else None


def calendar_seconds(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> np.ndarray:
    """Seconds since 1970; NaN where a part is."""
    known = np.isfinite(year + month + day)
    months = np.where(known, 12 * (year - 1970) + month - 1, 0).astype("i8").astype("M8[M]")
    return np.where(known, DAY * (months.astype("M8[D]").astype("i8") + day - 1), np.nan)


def as_dates(seconds: np.ndarray, zoned: bool = False) -> pd.Index:
    micro = np.round(np.nan_to_num(seconds) * 1e6).astype("i8").astype("M8[us]")
    return pd.DatetimeIndex(
        np.where(np.isnan(seconds), np.datetime64("NaT", "us"), micro), tz="UTC" if zoned else None
    )


def _with_centuries(years: np.ndarray) -> np.ndarray:
    """Two-digit years run on across a century, and end before 2069."""
    short = years < 100
    if short.any():
        run_on = np.unwrap(years[short], period=100)
        years[short] = run_on + 100 * ((2068 - run_on.max()) // 100)
    return years


def _irregularity(seconds: np.ndarray) -> int:
    times = np.unique(seconds[np.isfinite(seconds)])
    return int(breaks(times).sum())


def read_dates(
    stamps: Sequence[Stamp | None], name: str, order: str | None, notes: list[str]
) -> np.ndarray:
    """Seconds since 1970 of a column that holds dates; NaN where a stamp is None."""
    dated = [stamp for stamp in stamps if stamp and stamp.days]
    # A cell that only one order can explain, such as an ISO date, has no say on the others.
    orders = [order] if order else [o for o in _ORDERS if all(o in s.days for s in dated)]
    if not order and not orders:
        loose = [s for s in dated if list(s.days) != ["ymd"]]
        orders = [o for o in _ORDERS if all(o in s.days for s in loose)]
    clock = np.array([(stamp.seconds or 0) if stamp else np.nan for stamp in stamps])
    readings = {}
    for candidate in orders:
        if all(candidate in s.days or list(s.days) == ["ymd"] for s in dated):
            blank = (np.nan,) * 3
            parts = [
                s.days.get(candidate, s.days.get("ymd", blank)) if s else blank for s in stamps
            ]
            year, month, day = np.array(parts, float).T
            readings[candidate] = calendar_seconds(_with_centuries(year), month, day) + clock
    if not readings:
        tried = f"--date-order {order}" if order else "one order of day, month and year"
        raise ValueError(
            f"the dates in {quoted([name])} do not all fit {tried}. Correct them, or take the rows "
            "as they come with --time none"
        )
    first = next(iter(readings.values()))
    if all(np.array_equal(first, other, equal_nan=True) for other in readings.values()):
        return first
    best, second = sorted(readings, key=lambda o: _irregularity(readings[o]))[:2]
    if _irregularity(readings[best]) == _irregularity(readings[second]):
        raise ValueError(
            f"the dates in {quoted([name])} are ambiguous: say which is meant with "
            f"--date-order {best} or --date-order {second}"
        )
    notes.append(
        f"Read the dates in {quoted([name])} as {best}, which spaces them most evenly; "
        "--date-order changes this."
    )
    return readings[best]
