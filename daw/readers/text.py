"""Text tables and workbooks: from bytes to a grid of cells, to the table in it, to a series."""

import csv
import re
import zipfile
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import islice, takewhile, zip_longest
from pathlib import Path
from typing import Any, NamedTuple
from warnings import catch_warnings

import numpy as np

from daw._util import checks
from daw._util.parallel import progress
from daw.readers import cells, selection, series
from daw.readers.series import MAX_ROWS, Column, Options, Series, check_size, counted, quoted

_SUMMARY = r"(?i)((grand |sub)?totals?|summe?|gesamt|mean|average|avg|median|min|max|std|count"
_TOTAL = re.compile(_SUMMARY + r"|mittelwert)\W*")
_UNIT = re.compile(r"[\[(].*[\])]|[-%]|°.*|deg.*|units?|yyyy.*|dd.*|[mck]?[msg]|m/s|h?Pa|Hz|[KVAW]")
_ERROR = r"#([A-Z][^\s;|,]*[!?]|N/?[AV])([\s;|,]|$)"  # a spreadsheet's #N/A is no comment
_COMMENT = re.compile(rf"\s*(?!{_ERROR})(#+|%+|//|!|```|~~~)")
_RUN_TOGETHER = re.compile(r"(\.\d+)(?=-\d+\.\d+(?![.\d]))")  # -99.9-99.9, in fixed widths
_SEPARATORS = "\t;|, "
_NAMED: dict = {"tab": "\t", "\\t": "\t", "space": " "}
_ONE_COLUMN = "\x1f"  # a separator that no line contains
MEMORY_PER_BYTE = 30


class Grid(NamedTuple):
    rows: dict[int, list[str]]  # by line number; a blank line has no cells
    notes: list[str]
    comments: dict[int, list[str]]  # the last before the data may name the columns
    separator: str | None  # None for a workbook

    def skip(self, lines: list[int], side: str) -> None:
        if lines:
            first, count = " ".join(filter(None, self.rows[lines[0]])), counted(len(lines), "line")
            self.notes.append(f"Skipped {count} {side}, from line {lines[0]}: {quoted([first])}.")


@lru_cache(maxsize=4096)
def is_value(cell: str) -> bool:
    return bool(cells.readings(cell) or cells.stamp_of(cell))


def _used(row: list[str]) -> int:
    return max((index + 1 for index, cell in enumerate(row) if cell), default=0)


def _count_names(row: list[str]) -> int:
    return len({cell for cell in row if cell and not _UNIT.fullmatch(cell)})


def _is_ruler(row: list[str]) -> bool:
    """Whether a long row rises in even steps, as the positions of a grid do."""
    steps = np.diff([next(iter(cells.readings(cell).values()), np.nan) for cell in row[:50]])
    return len(steps) > 4 and steps[0] > 0 and np.allclose(steps, steps[0], rtol=0.01, atol=0)


class _Layout:
    """Which columns hold values, judged from rows well inside the table."""

    def __init__(self, rows: list[list[str]], options: Options) -> None:
        inner = rows[min(len(rows) // 4, 100) :]
        self.sample = inner[:: max(len(inner) // 50, 1)]
        self.missing = [code for _, code in options.codes()]
        self.width = Counter(map(len, self.sample)).most_common(1)[0][0]
        places = range(max(map(len, self.sample)))
        present = ([cell for row in self.sample if (cell := self.filled(row, at))] for at in places)
        self.valued = [at for at, c in enumerate(present) if 2 * sum(map(is_value, c)) > len(c)]

    def filled(self, row: list[str], index: int) -> str:
        cell = row[index] if index < len(row) else ""
        return "" if cells.is_missing(cell, self.missing) else cell

    def words(self, row: list[str]) -> list[str]:
        """Text where values belong."""
        return [c for index in self.valued if (c := self.filled(row, index)) and not is_value(c)]

    def is_data(self, row: list[str]) -> bool:
        present = sum(bool(self.filled(row, index)) for index in self.valued)
        marked = not present and len(row) > self.valued[-1] and bool(row[self.valued[-1]])
        return marked or 2 * len(self.words(row)) < present

    def is_numbered_header(self, row: list[str]) -> bool:
        """A first row such as `time,0.0,0.5` or pandas' `,0,1,2`."""
        ruler = _is_ruler(row) and not any(map(_is_ruler, self.sample))
        names = row[1:] if row[0] == "" else row
        counts = any(names == [str(k + i) for i in range(len(names))] for k in (0, 1))
        fractions = any(re.search(r"[.,]\d", cell) for other in self.sample for cell in other)
        counts = counts and len(row) > 1 and (fractions or row[0] == "" or len(row) > 3)
        return bool(ruler or counts or self.words(row[: self.valued[0] + 1]))

    def body(self, rows: list[list[str]]) -> tuple[int, int]:
        """Where the data start and end."""
        for start in range(end := len(rows)):
            ahead = rows[start : start + 3]
            # A line of metadata with a number in it can pass for data, but a header follows it.
            titled = ahead[1:] and len(self.words(ahead[1])) == len(self.valued) > 1
            data = self.is_data(ahead[0]) and 2 * sum(map(self.is_data, ahead)) > len(ahead)
            if data and not titled:
                named_above = start and _used(rows[start - 1]) > max(self.valued[-1] - 1, 1)
                start += bool(not named_above and self.is_numbered_header(rows[start]))
                last = rows[max(start + 1, end - 20) :][::-1]  # a footer is short
                footer = (self.words(row) or any(map(_TOTAL.fullmatch, row[:2])) for row in last)
                return start, end - len(list(takewhile(bool, footer)))
        return 0, 0


def _names(above: list[int], first: int, grid: Grid, layout: _Layout, width: int) -> list[str]:
    """The header: the row above the data that has the most names. Empty texts if there is none."""

    def score(line: int) -> tuple[int, int]:
        fits = width - 1 <= len(grid.rows[line]) and _used(grid.rows[line]) <= width
        return _count_names(grid.rows[line]) + 1 if fits or grid.separator != " " else 0, line

    line = max(above[-4:], key=score, default=0)
    header = grid.rows.get(line, [])
    is_title = _used(header) == 1 and (width > 2 or len(layout.valued) > 1)
    if not line or not score(line)[0] or is_title:
        comments = [grid.comments.get(first - back, []) for back in (1, 2)]  # units may be last
        fitting = takewhile(lambda comment: len(comment) == width, comments)
        header, line = max(fitting, key=_count_names, default=[]), 0
    grid.skip([other for other in above if other != line], "above the data")
    if header and len(header) < width and grid.separator:
        # One name short is R's way, unless the first column is no row name and a comma split it.
        whole = grid.separator == "," and not any("." in "".join(row) for row in layout.sample)
        repeats = len({row[0] for row in layout.sample}) < len(layout.sample)
        zeros = any(re.fullmatch(r"0\d+", row[-1]) for row in layout.sample)
        if len(header) < width - 1 or (whole and (repeats or zeros)):
            cause = f"line {line} has {len(header)} names, but the rows have {width} values"
            commas = "If commas are both separator and decimal mark, save it with another separator"
            raise ValueError(f"{cause}. {commas}. If it is no header, pass --skip-rows {line}")
        # R leaves the column of row names unnamed; a space splits a date from its time.
        clock = len(layout.sample[0]) > 1 and re.match(r"\d+:\d\d", layout.sample[0][1])
        header = [header[0], "", *header[1:]] if clock else ["", *header]
    return [*header, *[""] * width][:width]


def find_table(grid: Grid, options: Options) -> tuple[list[str], dict[int, list[str]], list]:
    """The names, the rows by line, and each empty row's place and whether it had separators."""
    if not (lines := [line for line, row in grid.rows.items() if any(row)]):
        raise ValueError("it is empty")
    layout = _Layout([grid.rows[line] for line in lines], options)
    start, end = layout.body([grid.rows[line] for line in lines]) if layout.valued else (0, 0)
    if start >= end:
        hint = ", or only one" if len(lines) == 2 else ""
        hint += "; if they are formulas, open and save it" if grid.separator is None else ""
        raise ValueError(f"it holds no rows of numbers{hint}. Check --separator and --skip-rows")
    width = max(_used(grid.rows[line]) for line in lines[start:end])
    if grid.separator:
        titled = _used(grid.rows[lines[start - 1]]) if start and grid.separator != " " else 0
        width = min(width, max(layout.width, titled))
    check_size(end - start, width)
    names = _names(lines[:start], lines[start], grid, layout, width)
    grid.skip(lines[end:], "below the data")
    body, empty, header = dict[int, list[str]](), [], grid.rows[lines[start - 1]] if start else None
    for line, row in grid.rows.items():
        repeats_header = row == header and layout.words(row)  # as joined files do
        if repeats_header or not lines[start] <= line <= lines[end - 1]:
            continue
        if len(row) > width and _used(row) > width:
            cause = f"line {line} has {_used(row)} values, but the table has {width} columns"
            raise ValueError(f"{cause}. Correct the line, or check --separator and --decimal")
        if not any(row):
            empty.append((len(body), bool(row)))
        elif len(row) < width and grid.separator == " ":
            # Spaces do not show which value is missing, unless a year's months have yet to come.
            running = width > 12 and line == lines[end - 1] and re.fullmatch(r"[12]\d{3}", row[0])
            body[line] = [*(row if running else []), *[""] * width][:width]
        else:
            body[line] = row if len(row) == width else [*row, *[""] * width][:width]
    return names, body, empty


def series_of(grid: Grid, options: Options) -> Series:
    filled = [row for row in grid.rows.values() if any(row)]
    if options.turns(len(filled), width := max(map(len, filled), default=0), grid.notes):
        turned = zip_longest(*(row for row in filled if 2 * len(row) > width), fillvalue="")
        grid = Grid(dict(enumerate(map(list, turned), 1)), grid.notes, {}, None)
    names, body, empty = find_table(grid, options)
    pairs = enumerate(zip(names, zip(*body.values(), strict=True), strict=True), 1)
    columns = [Column(name, number, None, list(texts), "text") for number, (name, texts) in pairs]
    for column in (texts := {column: column.labels for column in columns}):
        cells.take_times(column, options.date_order, grid.notes)
    read = {c: cells.read_numbers(texts[c], c.codes(options)) for c in columns if c.kind == "text"}
    numbers = {c: r for c, r in read.items() if len(r[2]) <= np.isfinite(r[0]["."]).sum()}
    table_marks = set().union(*(marks for _, marks, _ in numbers.values()))
    for column in (column for column in columns if column in numbers or column not in read):
        name, codes = quoted([column.title]), column.codes(options)
        if column in numbers:  # with the decimal mark that the user or the other cells give
            by_mark, marks, bad = numbers[column]
            mark = options.decimal or "".join(marks or table_marks)
            column.values, column.labels = by_mark.get(mark, point := by_mark["."]), None
            column.kind, unclear = "number", np.isfinite(point) & (point != by_mark[","])
            # If all cells are like 1,234, the readings differ by a factor that scaling removes.
            mixed = mark not in by_mark and unclear.any() and (unclear != np.isfinite(point)).any()
            example = texts[column][np.argmax(unclear)]
            if mixed and not ("." in example and grid.separator in (",", " ")):
                advice = "Say which mark is the decimal one with --decimal . or --decimal ,"
                column.fault = f"{example!r} in {name} may be a fraction or thousands. {advice}"
        else:
            unread = np.flatnonzero(np.isnan(column.values)).tolist()
            bad = [row for row in unread if not cells.is_missing(texts[column][row], codes)]
        if bad:
            cause = f"line {list(body)[bad[0]]} has {quoted([texts[column][bad[0]]])} in {name}"
            advice = "Correct it, name it as --missing, or leave it out with --columns or --time"
            column.fault = f"{cause}, which is not a {column.kind}. {advice}"
    return selection.series_of(columns, options, grid.notes, empty)


def start_of(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(4000)


def _decode(content: bytes, encoding: str | None, notes: list[str]) -> str:
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeError as error:
        if encoding:
            raise ValueError(f"it is not {encoding} text ({error}); name its --encoding") from None
        text = content.decode("cp1252", errors="replace")
        notes.append("Read the text as Windows-1252; if names look wrong, give the --encoding.")
    if "\0" in text:
        raise ValueError("this is not a text table, .xlsx, NumPy, MATLAB, HDF5 or netCDF")
    return text.lstrip("\ufeff").rstrip("\x1a")


def _rows(lines: Iterable[str], separator: str) -> Iterator[tuple[list[str], int]]:
    """Each row, and the count of lines up to its end. A quoted cell can span lines."""
    if separator == " ":  # an odd quote, as for inches, quotes nothing
        lines = (line.replace('"', "″") if line.count('"') % 2 else line for line in lines)
        lines = (_RUN_TOGETHER.sub(r"\1 ", " ".join(line.split())) for line in lines)
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=separator, skipinitialspace=True)
    return (([cell.strip() for cell in row], reader.line_num) for row in reader)


def _split(line: str, separator: str) -> list[str]:
    fits = len(line) < 2**16 or separator in line.strip()  # `csv` refuses a huge cell
    return next(_rows([line if fits else line[:100]], separator))[0]


def _separator(lines: list[str], options: Options) -> str:
    filled = [line for line in lines if line.strip(_SEPARATORS)]
    body = filled[min(len(filled) // 4, 100) :]
    sample = body[:: max(len(body) // 60, 1)] or [""]
    numeric = [line.strip() for line in sample if re.search(r"\d", line)]
    plain = all(re.fullmatch(r"[-+−]?\d+(,\d+([eE][-+]?\d+)?)?", line) for line in numeric)
    if plain and any("," in line for line in numeric):  # one column with a decimal comma, or two
        names = [n for n in filled[:100] if re.search(r"[^\W\d]", n) and not cells.is_missing(n)]
        zeros = any(re.search(r",0\d|^-0,", line) for line in numeric)
        if not (options.decimal or zeros or names) and all("," in line for line in numeric):
            doubt = f"a line such as {numeric[0]!r} may be one number or two"
            raise ValueError(f"{doubt}. Say which with --decimal , or --separator ,")
        single = zeros or not names or len(_split(names[-1], ",")) == 1
        return _ONE_COLUMN if (options.decimal == "," if options.decimal else single) else ","
    fits = {_ONE_COLUMN: 0.0}  # the characters that end up in values, less for uneven rows
    for separator in _SEPARATORS:
        rows = [_split(line, separator) for line in sample]
        width, count = Counter(map(len, rows)).most_common(1)[0]
        explained = sum(len(cell) for row in rows for cell in row[:50] if is_value(cell))
        fits[separator] = explained * count / len(rows) if width > 1 else 0
    return max(fits, key=fits.__getitem__)


def _count_first(path: Path, encoding: str | None, options: Options) -> None:
    """Refuse too many rows before any is kept. Only the two ends can hold titles and totals."""
    with path.open(encoding=encoding or "utf-8", errors="replace") as file:
        lines = (line for line in islice(file, options.skip_rows, None) if line.strip(" \t,;\n"))
        filled = (line.rstrip("\n") for line in lines if not _COMMENT.match(line))
        head = list(islice(filled, 1000))
        tail = deque(enumerate(islice(filled, MAX_ROWS + 100), len(head) + 1), 100)
    if tail and tail[-1][0] > MAX_ROWS:
        ends = [*head, *(line for _, line in tail)]
        body = find_table(_grid(ends, replace(options, skip_rows=0), []), options)[1]
        check_size(tail[-1][0] - len(ends) + len(body), 0)


def read_grid(path: Path, options: Options) -> Grid:
    checks.fits_in_memory("reading it", MEMORY_PER_BYTE * path.stat().st_size)
    start, encoding, notes = start_of(path), options.encoding, list[str]()
    if start.startswith((b"\xff\xfe", b"\xfe\xff", b"\0\0\xfe\xff")):  # a byte-order mark
        encoding = encoding or ("utf-32" if b"\0\0" in (start[:2], start[2:4]) else "utf-16")
    elif not encoding and start.count(0) > len(start) / 4:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    if path.stat().st_size > 2 * MAX_ROWS:
        _count_first(path, encoding, options)
    lines = re.split(r"\r*\n|\r", _decode(path.read_bytes(), encoding, notes))
    check_size(len(lines) // 3, 0)  # blank lines and comments take memory too
    return _grid(lines, options, notes)


def _grid(lines: list[str], options: Options, notes: list[str]) -> Grid:
    numbers, comments, separator = list[int](), {}, _NAMED.get(options.separator, options.separator)
    for number, line in enumerate(lines[options.skip_rows :], options.skip_rows + 1):
        if not numbers and (declared := re.fullmatch(r'"?sep=(.)"?[,;\s]*', line, re.IGNORECASE)):
            separator = separator or declared[1]
        elif _COMMENT.match(line):
            comments[number] = _COMMENT.sub("", line, count=1)
        else:
            numbers.append(number)
    kept, rows, first = [lines[number - 1] for number in numbers], {}, 0
    try:
        separator = separator or _separator(kept, options)
        for row, end in _rows(progress(kept, desc="reading", unit="line"), separator):
            if end == len(kept) and end > first + 2:
                raise ValueError(f"line {numbers[first]} opens a quote that is never closed")
            rows[numbers[first]], first = row if kept[first].strip(" ") else [], end
        remarks = {number: _split(line, separator) for number, line in comments.items()}
    except csv.Error as error:
        raise ValueError(f"after line {max(rows, default=0)} it is no table ({error})") from None
    if comments:
        notes.append(f"Skipped {counted(len(comments), 'comment line')}.")
    return Grid(rows, notes, remarks, separator)


def _cells(row: tuple[Any, ...]) -> list[str]:
    """Up to the last value: a cell that is only formatted can lie 16,000 columns away."""
    used, texts = (place for place, value in enumerate(row, 1) if value is not None), []
    for value in row[: max(islice(used, len(row) - row.count(None)), default=0)]:
        if isinstance(value := getattr(value, "total_seconds", lambda v=value: v)(), float):
            # With an exponent, the point cannot be taken for a mark of thousands.
            value = int(value) if value.is_integer() and abs(value) < 1e15 else f"{value:.17e}"
        texts.append("" if value is None else str(value).strip())
    return texts


def read_sheet(path: Path, options: Options) -> Grid:
    import openpyxl  # slow to import, and most files are not workbooks

    notes, rows, widest = list[str](), {}, 0
    # The warnings are about styles and extensions, which are not read.
    with series.unless_damaged("workbook"), path.open("rb") as f, catch_warnings(action="ignore"):
        members = (archive := zipfile.ZipFile(f)).infolist()
        checks.fits_in_memory("reading it", 5 * sum(member.file_size for member in members))
        # Count the rows in the raw XML first, since parsing too many takes a minute.
        for xml in (archive.open(m) for m in members if "worksheets/" in m.filename):
            count = -1  # for the header
            while chunk := xml.read(2**23):
                check_size(count := count + len(re.findall(rb"</(?:\w+:)?row>", chunk)), 0)
        book = openpyxl.load_workbook(f, read_only=True, data_only=True)
        sheets, filled = {sheet.title: sheet for sheet in book.worksheets}, []
        for title, sheet in sheets.items():
            sheet.reset_dimensions()  # some programs write wrong ones
            if sum(any(map(is_value, _cells(row))) for row in islice(sheet.values, 200)) >= 20:
                filled.append(title)
        if (name := options.sheet) is not None and name not in sheets:
            raise ValueError(f"it has no sheet {name!r}; --sheet takes {quoted(list(sheets))}")
        if len(filled := [name] if name else filled or list(sheets)[:1]) > 1:
            raise ValueError(f"the sheets {quoted(filled)} all hold data; choose one with --sheet")
        if len(sheets) > 1 and not name:
            notes.append(f"Used the sheet {quoted(filled)}; --sheet chooses another.")
        for number, row in enumerate(progress(sheets[filled[0]].values, desc="reading"), 1):
            if row and number > options.skip_rows and any(texts := _cells(row)):
                rows[number], widest = texts, max(widest, len(texts))
            if number % 4096 == 0:
                check_size(max(len(rows), number - 2**21), widest)
    check_size(len(rows) - 1, widest)
    padded = {number: row + [""] * (widest - len(row)) for number, row in rows.items()}
    return Grid({n: padded.get(n, []) for n in range(1, max(rows, default=0) + 1)}, notes, {}, None)
