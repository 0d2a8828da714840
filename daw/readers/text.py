"""From the bytes of a text table to a grid of cells."""

import codecs
import csv
import re
import shlex
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

from daw import checks
from daw.parallel import progress
from daw.readers.cells import is_missing
from daw.readers.layout import Grid, is_value
from daw.readers.series import MAX_ROWS, Options, check_size, counted

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_COMMENT = re.compile(r"\s*(#+|%+|//|!|```|~~~)")
_SEPARATORS = "\t;|, "
_NAMED = {"tab": "\t", "\\t": "\t", "space": " "}
_ONE_COLUMN = "\x1f"  # a separator that no line contains
_MEMORY_PER_BYTE = 30


def _decode(content: bytes, encoding: str | None, notes: list[str]) -> str:
    marked = [name for mark, name in _MARKS.items() if content.startswith(mark)]
    start = content[:4000]
    if not marked and start.count(0) > len(start) / 4:
        marked = ["utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"]
    name = encoding or [*marked, "utf-8"][0]
    try:
        text = content.decode(name)
    except (UnicodeError, LookupError) as error:
        if encoding or marked:
            raise ValueError(f"it is not {name} text ({error}); name its --encoding") from None
        text = content.decode("cp1252", errors="replace")
        notes.append("Read the text as Windows-1252; if names look wrong, give the --encoding.")
    if "\0" in text:
        raise ValueError("this is not a text table, an .xlsx workbook, an .npy array or netCDF")
    return text.lstrip("\ufeff").rstrip("\x1a")


def _split(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    if separator != " ":
        for row in csv.reader(lines, delimiter=separator, skipinitialspace=True):
            yield [cell.strip() for cell in row]
        return
    for line in lines:
        try:
            yield shlex.split(line) if '"' in line else line.split()
        except ValueError:
            yield line.split()


def _fit(sample: list[str], separator: str) -> float:
    """The characters that end up in numbers and dates, less for rows of uneven length."""
    rows = [next(_split([line], separator)) for line in sample]
    width, count = Counter(map(len, rows)).most_common(1)[0]
    explained = sum(len(cell) for row in rows for cell in row[:50] if is_value(cell))
    return explained * count / len(rows) if width > 1 else 0


def _comma_is_decimal(above: list[str], sample: list[str], options: Options) -> bool:
    """Lines such as 12,5 are one column with a decimal comma, or two of whole numbers."""
    if options.decimal:
        return options.decimal == ","
    if any(re.search(r",0\d|^-0,", line) for line in sample):
        return True
    names = [line for line in above if re.search(r"[^\W\d]", line) and not is_missing(line)]
    if names:
        return len(next(_split(names[-1:], ","))) == 1
    if not all("," in line for line in sample):
        return True
    raise ValueError(
        f"a line such as {sample[0]!r} may be one number or two. Say which with "
        "--decimal , or --separator ,"
    )


def _separator(lines: list[str], options: Options) -> str:
    filled = [line for line in lines if line.strip(_SEPARATORS)]
    body = filled[min(len(filled) // 4, 100) :]
    sample = body[:: max(len(body) // 60, 1)]
    numeric = [line.strip() for line in sample if re.search(r"\d", line)]
    if any("," in line for line in numeric) and all(
        re.fullmatch(r"[-+−]?\d+(,\d+([eE][-+]?\d+)?)?", line) for line in numeric
    ):
        return _ONE_COLUMN if _comma_is_decimal(filled[:100], numeric, options) else ","
    if not sample:
        return _ONE_COLUMN
    fits = {separator: _fit(sample, separator) for separator in _SEPARATORS}
    best = max(fits, key=fits.__getitem__)
    return best if fits[best] else _ONE_COLUMN


def _is_comment(line: str) -> bool:
    if not _COMMENT.match(line):
        return False
    first = re.split(f"[{_SEPARATORS}]", line.strip())[0]
    return not (re.match("#[A-Z]", first) and is_missing(first))  # a spreadsheet's #N/A


def read_grid(path: Path, options: Options) -> Grid:
    checks.fits_in_memory(f"reading {path}", _MEMORY_PER_BYTE * path.stat().st_size)
    notes: list[str] = []
    text = _decode(path.read_bytes(), options.encoding, notes)
    lines = re.split(r"\r*\n|\r", text)
    check_size(min(len(lines) - 1000, MAX_ROWS + 1), 0)
    numbers: list[int] = []
    comments = {}
    separator = _NAMED.get(options.separator or "", options.separator)
    for number, line in enumerate(lines[options.skip_rows :], options.skip_rows + 1):
        if not numbers and (declared := re.fullmatch(r'"?sep=(.)"?[,;\s]*', line, re.IGNORECASE)):
            separator = separator or declared[1]
        elif _is_comment(line):
            comments[number] = _COMMENT.sub("", line, count=1)
        else:
            numbers.append(number)
    kept = [lines[number - 1] for number in numbers]

    rows: dict[int, list[str]] = {}
    position = 0

    def feed() -> Iterator[str]:
        nonlocal position
        for line in progress(kept, desc="reading", unit="line"):
            position += 1
            yield line + "\n"

    try:
        separator = separator or _separator(kept, options)
        first = 0
        for row in _split(feed(), separator):
            if position == len(kept) and position > first + 2:
                raise ValueError(f"line {numbers[first]} opens a quote that is never closed")
            rows[numbers[first]], first = row if kept[first].strip(" ") else [], position
        remarks = {number: next(_split([line], separator), []) for number, line in comments.items()}
    except csv.Error as error:
        raise ValueError(
            f"near line {numbers[max(position - 1, 0)]} it is no table ({error}); check quotes"
        ) from None
    if comments:
        notes.append(f"Skipped {counted(len(comments), 'comment line')}.")
    return Grid(rows, notes, remarks, separator)
