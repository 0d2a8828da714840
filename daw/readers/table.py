"""From a grid of cells to a series, by reading each column as numbers, dates or text."""

import numpy as np

from daw.readers import cells, dates, selection
from daw.readers.columns import Column
from daw.readers.layout import Grid, find_table
from daw.readers.series import Options, Series, quoted


def _numbers(
    parsed: cells.Numbers, texts: list[str], name: str, mark: str | None, grid: Grid
) -> np.ndarray:
    """A column's values, with the decimal mark that the user or the other cells give."""
    point, comma = parsed.by_mark["."], parsed.by_mark[","]
    unclear = np.isfinite(point) & (point != comma)
    if mark or not unclear.any():
        return parsed.by_mark[mark or "."]
    # If every cell is like 1,234, the readings differ by a factor that standardising removes.
    example = texts[np.argmax(unclear)]
    if (unclear == np.isfinite(point)).all() or ("." in example and grid.separator in (",", " ")):
        return point
    raise ValueError(
        f"{example!r} in {quoted([name])} may be a fraction or thousands. Say which mark is the "
        "decimal one with --decimal . or --decimal ,"
    )


def _columns(
    body: dict[int, list[str]], names: list[str], grid: Grid, options: Options
) -> list[Column]:
    lines, texts = list(body), [list(column) for column in zip(*body.values(), strict=True)]
    stamps: dict[int, list[dates.Stamp | None]] = {}
    parsed = {}
    for index, column in enumerate(texts):
        sample = [c for c in column[:: max(len(column) // 50, 1)] if not cells.is_missing(c)]
        if 2 * sum(bool(dates.stamp_of(cell)) for cell in sample) > len(sample):
            stamps[index] = [dates.stamp_of(cell) for cell in column]
        else:
            parsed[index] = cells.read_numbers(column, options.missing)
    counts = {index: np.isfinite(p.by_mark["."]).sum() for index, p in parsed.items()}
    numeric = [index for index, p in parsed.items() if len(p.text_rows) <= counts[index]]
    table_marks = set().union(*(parsed[index].marks_seen for index in numeric))

    found = []
    for index, (name, column) in enumerate(zip(names, texts, strict=True)):
        entry, bad = Column(name, index + 1, texts=column), []
        if index in stamps:
            entry.stamps = stamps[index]
            pairs = enumerate(zip(column, entry.stamps, strict=True))
            bad = [r for r, (c, s) in pairs if not s and not cells.is_missing(c, options.missing)]
        elif index in numeric:
            marks = parsed[index].marks_seen or table_marks
            mark = options.decimal or (next(iter(marks)) if len(marks) == 1 else None)
            bad = parsed[index].text_rows
            try:
                entry.values = _numbers(parsed[index], column, entry.title, mark, grid)
            except ValueError as error:
                entry.values, entry.fault = parsed[index].by_mark["."], str(error)
        if bad:
            entry.fault = (
                f"line {lines[bad[0]]} has {quoted([column[bad[0]]])} in {quoted([entry.title])}, "
                f"which is not a {'date' if index in stamps else 'number'}. Correct it, name it as "
                "a --missing value, or leave the column out with --columns or --time"
            )
        found.append(entry)
    return found


def series_of(grid: Grid, options: Options) -> Series:
    names, body, empty = find_table(grid, options)
    return selection.series_of(_columns(body, names, grid, options), options, grid.notes, empty)
