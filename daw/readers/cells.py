"""Numbers, dates and times of day as people write them in a cell."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from contextlib import suppress
from datetime import datetime
from functools import lru_cache

import numpy as np
import pandas as pd

from daw.readers.series import Column, breaks, quoted

_WORDS = r"[-+]?nan|na|n/a|n\.a\.?|n\.?d\.?|<na>|nat|null|none|nil|missing|k\.a\."
_MISSING = re.compile(rf"(?i:|{_WORDS}|[-–—?.*]+|#.*[!?]|#n/?[av]|#+)|MM")
# D is the decimal mark, and G that of thousands.
_NUMBER = r"[-+]?(?:(?:\d+|[1-9]\d{0,2}(?:[G '’]\d{3})+)(?:[D]\d*)?|[D]\d+)(?i:[ed][-+]?\d+)?"
_PATTERNS = {m[0]: re.compile(_NUMBER.translate(str.maketrans("DG", m))) for m in (".,", ",.")}
DAY = 86_400.0
# The starts of the months' names in English, German, French, Spanish, Italian, Dutch, Portuguese.
_MONTHS = "jan|ene|gen feb|fev mar|mrz|mrt|maa apr|avr|abr may|mai|mag|mei jun|juin|giu "
_MONTHS += "jul|juil|lug aug|aou|ago sep|set oct|okt|ott|out nov dec|dez|dic"
_HOUR = r"(?:^|(?<=\d)t|[\s,_:]+)(\d{1,3}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?"
_CLOCK = re.compile(_HOUR + r"\s*(z|utc|gmt)?\s*(?:([+-])(\d\d):?(\d\d)?)?$")
_FILLER = r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+|(?<=\d)(st|nd|rd|th)\b|\b(of|de)\b"
_NUMERIC = r"\d+([-/. _]) ?\d\d?\1 ?\d+\.?|\d{4}[-/]\d\d?|\d\d?[-/]\d{4}|\d{4}[年년][\d 月월日일]+"
# For strptime, by order. A month's name has become "n" and its number, and fits any order.
_ANY = "%Y %m %d,%Y %m,%m %Y,%d n%m %Y,%d n%m %y,n%m %d %Y,n%m %d %y,n%m %Y,n%m %y,%Y n%m %d"
_ANY += ",%y n%m %d,%Y n%m,%y n%m,%G w%V %u"
_FORMATS = {"ymd": "%y %m %d", "dmy": "%d %m %Y,%d %m %y", "mdy": "%m %d %Y,%m %d %y"}
_SHAPE = str.maketrans("myVuG", "ddddY")


def is_missing(cell: str, extra: Collection[str] = ()) -> bool:
    return cell in extra or _MISSING.fullmatch(cell) is not None


def readings(cell: str) -> dict[str, float]:
    """The cell's value under each decimal mark that can explain it."""
    cell = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("–", "-")
    cell = re.sub(r"^([-+]?)[$€£¥]\s*|\s*[$€£¥%]$", r"\1", cell)
    if re.fullmatch(r"\(\s*[\d.,][^()]*\)|[\d.,][^-]*-", cell):  # accountants' negatives
        cell = "-" + cell.strip("()- ")
    if re.fullmatch(r"[-+]?(inf|infinity|∞)", cell, re.IGNORECASE):
        return dict.fromkeys(_PATTERNS, np.inf)
    marks = (mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(cell))
    digits = {mark: re.sub(rf"[^\d{mark}eEdD+-]", "", cell).replace(mark, ".") for mark in marks}
    return {mark: float(text.lower().replace("d", "e")) for mark, text in digits.items()}


def read_numbers(cells: Sequence[str], missing: Collection[str]) -> tuple[dict, set, list[int]]:
    """The values under each decimal mark, the marks that alone explain a cell, and rows of text."""
    # The common case, quickly: plain numbers, of which one can only have a decimal point.
    if "_" not in (text := "\n".join(cells)) and re.search(r"\.(\d{1,2}|\d{4,})\b|\b0\.", text):
        with suppress(ValueError):
            values = np.array([float(cell) if cell else np.nan for cell in cells])
            return {".": values, ",": values}, {"."}, []
    known = {cell: None if is_missing(cell, missing) else readings(cell) for cell in set(cells)}
    value = {m: {c: f.get(m, max(f.values())) for c, f in known.items() if f} for m in _PATTERNS}
    by_mark = {m: np.array([value[m].get(cell, np.nan) for cell in cells]) for m in _PATTERNS}
    seen = {next(iter(found)) for found in known.values() if found and len(found) == 1}
    return by_mark, seen, [row for row, cell in enumerate(cells) if known[cell] == {}]


def month_of(word: str) -> int:
    """The month that a word in lower case names, from 1; 0 if it names none."""
    word = unicodedata.normalize("NFKD", word).encode("ascii", "ignore").decode()
    return next((n for n, start in enumerate(_MONTHS.split(), 1) if re.match(start, word)), 0)


def _first_fit(text: str, formats: str) -> tuple[int, ...]:
    shape = re.sub(r"\d\d?", "%d", re.sub(r"\d{4}", "%Y", text))  # strptime is slow to fail
    for form in (form for form in formats.split(",") if form.translate(_SHAPE) == shape):
        with suppress(ValueError):
            found = datetime.strptime(text, form)
            return found.year % 100 if "%y" in form else found.year, found.month, found.day
    return ()


@lru_cache(maxsize=4096)
def _days(text: str) -> dict[str, tuple[int, ...]]:
    """(year, month, day) under each order that fits. A year of two digits is kept as it is."""
    text = re.sub(r"^q(\d)[-/ ](\d{4})$", r"\2q\1", re.sub(_FILLER, "", text))
    parts = re.findall(r"\d+|[^\W\d年년月월日일_]+", text)
    if found := re.fullmatch(r"(\d{4})[- ]?([qmw])(\d\d?)", text):
        count = int(found[3])
        parts = [found[1], {"q": f"{3 * count - 2}", "m": f"{count}", "w": f"w{count} 1"}[found[2]]]
    elif re.fullmatch(r"[\w\s,./'-]+", text) and any(map(month_of, parts)):
        parts = [part if part.isdigit() else f"n{month_of(part)}" for part in parts]
    elif not re.fullmatch(_NUMERIC, text):
        return {}
    if day := _first_fit(" ".join(parts), _ANY):
        return dict.fromkeys(_FORMATS, day)
    return {o: day for o in _FORMATS if (day := _first_fit(" ".join(parts), _FORMATS[o]))}


def stamp_of(cell: str) -> tuple[dict[str, tuple[int, ...]], float, bool] | None:
    """A cell's days by order, seconds of the day, and whether it has a zone; None for no time."""
    text, seconds, zoned = unicodedata.normalize("NFKC", cell[:61].lower()), 0.0, False
    if clock := _CLOCK.search(text):
        hour, minute, second, half, zone, sign, zone_hours, zone_minutes = clock.groups("0")
        hours = int(hour) if half == "0" else int(hour) % 12 + 12 * (half == "p")
        seconds = 3600 * hours + 60 * int(minute) + float(second.replace(",", "."))
        seconds -= int(f"{sign}1") * (3600 * int(zone_hours) + 60 * int(zone_minutes))
        text, zoned = text[: clock.start()], (zone, sign) != ("0", "0")
        text = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", text)
    return (_days(text), seconds, zoned) if _days(text) or (clock and not text) else None


def calendar_seconds(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> np.ndarray:
    """Seconds since 1970; NaN where a part is."""
    known = np.isfinite(year + month + day)
    months = np.where(known, 12 * (year - 1970) + month - 1, 0).astype("i8").astype("M8[M]")
    return np.where(known, DAY * (months.astype("M8[D]").astype("i8") + day - 1), np.nan)


def dated(name: str, seconds: np.ndarray, zoned: bool = False) -> Column:
    labels = pd.DatetimeIndex(np.round(seconds * 1e6).astype("M8[us]"), tz="UTC" if zoned else None)
    return Column(name, 0, seconds, labels, "date")


def with_centuries(years: np.ndarray) -> np.ndarray:
    """Two-digit years run on across a century, and end before 2069."""
    years, short = years.copy(), years < 100
    run_on = np.unwrap(years[short], period=100)
    years[short] = run_on + 100 * ((2068 - run_on.max(initial=0)) // 100)
    return years


def take_times(column: Column, order: str | None, notes: list[str]) -> None:
    """If a column of text holds dates or times of day, make it so, with NaN for any other cell."""
    sample = [t for t in column.labels[:: max(len(column.labels) // 50, 1)] if not is_missing(t)]
    if 2 * sum(bool(stamp_of(text)) for text in sample) <= len(sample):
        return
    stamps = (stamp_of(text) or ({}, np.nan, False) for text in column.labels)
    days, clock, zoned = zip(*stamps, strict=True)
    column.values, column.kind = (seconds := np.array(clock)), "date" if any(days) else "clock"
    if not any(days):
        if (known := seconds[np.isfinite(seconds)]).max(initial=0) <= DAY:
            seconds[np.isfinite(seconds)] = np.unwrap(known, period=DAY)  # past midnight
        return
    readings, gaps = {}, {}
    for each in (o for o in ([order] if order else _FORMATS) if all(o in d for d in days if d)):
        year, month, day = np.array([found.get(each, (np.nan,) * 3) for found in days], float).T
        readings[each] = times = calendar_seconds(with_centuries(year), month, day) + seconds
        gaps[each] = breaks(np.diff(np.unique(times[np.isfinite(times)]))).sum()
    best, *others = sorted(gaps, key=gaps.__getitem__) or [""]
    others = [o for o in others if not np.array_equal(readings[o], readings[best], equal_nan=True)]
    column.values, which = readings.get(best, seconds), f"dates in {quoted([column.title])}"
    column.labels = dated("", column.values, any(zoned)).labels
    if not best:
        tried = f"--date-order {order}" if order else "one order of day, month and year"
        column.fault = f"the {which} do not all fit {tried}. Correct them, or pass --time none"
    elif others and gaps[best] == gaps[others[0]]:
        column.fault = f"the {which} are ambiguous: pass --date-order {best} or {others[0]}"
    elif others:
        notes.append(f"Read the {which} as {best}, the most evenly spaced; see --date-order.")
