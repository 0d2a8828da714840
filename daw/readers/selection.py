"""From columns to a series: choose the time and the state, and say what was left out."""

from collections.abc import Sequence

import numpy as np

from daw.readers.columns import Column, calendar_parts, find, is_counter, split_names
from daw.readers.series import NO_TIME, Options, Series, assemble, counted, quoted
from daw.readers.times import axis_of, find_time


def _with_gaps(
    values: np.ndarray, empty: Sequence[tuple[int, bool]], rule: str | None, notes: list[str]
) -> np.ndarray:
    """Without times, an empty row may be a missing one. Unless told, only a written one is."""
    gaps = [place for place, written in empty if rule == "gap" or (written and not rule)]
    if gaps:
        notes.append(f"Took {counted(len(gaps), 'empty row')} as a gap; see --empty-rows skip.")
    if skipped := len(empty) - len(gaps):
        notes.append(f"Skipped {counted(skipped, 'empty row')}; --empty-rows gap makes them gaps.")
    return np.insert(values, gaps, np.nan, axis=0) if gaps else values


def series_of(
    columns: list[Column],
    options: Options,
    notes: list[str],
    empty: Sequence[tuple[int, bool]] = (),
) -> Series:
    """`empty` has the place of each empty row, and whether it was written with its separators."""
    titles = [column.title for column in columns]
    chosen = [find(columns, name, "--columns") for name in split_names(options.columns, titles)]
    others = [c for c in columns if c not in chosen and (c.name or not c.texts or any(c.texts))]
    numeric = [column for column in others if column.values is not None]
    parts = calendar_parts(numeric)
    counters = [column for column in numeric if column in parts.values() or is_counter(column)]
    time = None
    if options.time is None:
        time = find_time(others, counters, parts, options, notes)
    elif options.time != NO_TIME:
        counters.append(find(columns, options.time, "--time"))
        time = axis_of(counters[-1], options, notes)

    for column in chosen:
        if column.values is None or column in counters:
            kind = "text" if column.is_text else "the time"
            raise ValueError(f"{quoted([column.title])} in --columns holds {kind}, not a variable")
    state = chosen or [column for column in numeric if column not in counters]
    in_time = [time.name, *time.name.split(", ")] if time else []
    left = [column for column in others if column not in state and column.title not in in_time]
    for reason, group in {
        "a time or counter": [c for c in left if c in counters or c.stamps is not None],
        "text": [c for c in left if c.is_text],
        "not in --columns": [c for c in left if c in numeric and c not in counters],
    }.items():
        if group:
            notes.append(f"Left out {quoted([column.title for column in group])}: {reason}.")
    if not state:
        raise ValueError(
            " ".join(["it has no column of numbers that is not a time or counter.", *notes])
            + " Name the variables with --columns"
        )

    values = np.column_stack([column.check().values for column in state])
    if time is None:
        values = _with_gaps(values, empty, options.empty_rows, notes)
    elif empty:
        notes.append(f"Skipped {counted(len(empty), 'empty row')}.")
    return assemble(values, [column.title for column in state], time, options, notes)
