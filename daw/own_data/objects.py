"""The pandas and xarray objects, arrays and lists of a notebook, as input for the readers."""

import logging
import math
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from daw._util import checks, labels
from daw.evt.indices import ReliabilityWarning
from daw.readers import Options, Series, arrays, netcdf, selection
from daw.readers.series import CLOCK_NAME, Column, check_size, quoted

Trajectory: TypeAlias = pd.Series | pd.DataFrame | xr.DataArray | xr.Dataset | ArrayLike
Data: TypeAlias = Trajectory | Sequence[Trajectory] | Series
_NUMBERS = ("integer", "floating", "boolean", "mixed-integer-float", "decimal")
_QUOTED = r"""(?<!\w)'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_FLAG = "|".join(["variable", *Options.__dataclass_fields__]).replace("_", "-")
_ADVICE = rf"{_QUOTED}|(?<!\S)--({_FLAG})\b(?: (none\b|{_QUOTED}|\d+(?:[.,]\d+)*))?"


def _column(name: str, number: int, cells: pd.Index, options: Options, notes: list[str]) -> Column:
    if isinstance(cells, pd.CategoricalIndex):
        cells = pd.Index(np.asarray(cells))
    if isinstance(cells, pd.PeriodIndex):
        cells = cells.to_timestamp()
    if pd.api.types.infer_dtype(cells) in _NUMBERS:
        return Column(name, number, cells.to_numpy(np.float64, na_value=np.nan))
    values = cells.tz_convert(None) if getattr(cells, "tz", None) else cells
    values = values.fillna("") if values.dtype.kind == "O" else values
    column = arrays.column_of(name, values.to_numpy(), options, notes, number)
    if cells.dtype.kind == "M":
        column.labels = cells
    elif column.kind == "text":
        numbers = pd.to_numeric(np.array(column.labels, object), errors="coerce").astype(float)
        if np.isfinite(numbers).sum() > np.count_nonzero(column.labels) / 2:
            column.values, column.kind = numbers, "number"
            column.fault = f"the column {quoted([name])} holds numbers as text; convert or drop it"
    return column


def _of_frame(frame: pd.DataFrame, options: Options, *more: Column) -> Series:
    if frame.empty:
        raise ValueError(f"the table has shape {frame.shape}, so it is not a series")
    table, notes = list[Column](), list[str]()
    frame = frame.T if not more and options.turns(len(frame), frame.shape[1], notes) else frame
    check_size(*frame.shape)
    for name, cells in frame.items():
        title = " ".join(map(str, name)) if isinstance(name, tuple) else str(name)
        # pandas numbers the columns that have no names.
        title = "" if isinstance(frame.columns, pd.RangeIndex) else title
        table.append(_column(title, len(table) + 1, pd.Index(cells), options, notes))
    for level in map(frame.index.get_level_values, range(frame.index.nlevels)):
        counts = level.dtype.kind == "i" and (np.diff(level) == 1).all() and level[0] == 0
        if (level.name is not None or not counts) and level.name not in list(frame):
            column = _column(str(level.name or "index"), 0, level, options, notes)
            table.append(replace(column, kind="index") if column.kind == "number" else column)
    # Beside a level of times, any other level of the index tells trajectories apart.
    levels = table[frame.shape[1] :]
    timed = [c for c in levels if c.kind == "date" or labels.TIME_NAME.fullmatch(c.name)]
    timed = timed or [column for column in levels if CLOCK_NAME.fullmatch(column.name)]
    if not timed and [c.kind for c in levels] == ["index"] * 2:  # the readers judge by the values
        timed = levels[:1] if np.diff([c.shown().nunique() for c in levels]) < 0 else []
    if options.trajectory is None and len(levels) == 2 and levels[0] not in (timed or levels[1:]):
        levels[0].kind = "trajectory"
    return selection.series_of([*more, *table], options, notes)


def _as_pandas(data: Any) -> Any:
    """Frames and series of polars, Arrow and dask, and results of `solve_ivp`; else `data`."""
    library = type(data).__module__.partition(".")[0]
    if isinstance(data, dict) and data.keys() >= {"t", "y"} and library == "scipy":
        return pd.DataFrame(data["y"].T, pd.Index(data["t"], name="t"))
    return labels.as_pandas(data)


def _as_frame(data: Any, template: Any) -> pd.DataFrame:
    """One trajectory of a list, with its variables in the order of the first."""
    if isinstance(data, pd.Series | pd.DataFrame):
        return data.to_frame("value") if isinstance(data, pd.Series) else data
    pair = (d.to_dataarray() if isinstance(d, xr.Dataset) else d for d in (data, template))
    data = labels.matched("a trajectory", *pair)
    index = data.indexes.get(data.dims[0]) if isinstance(data, xr.DataArray) else None
    values = np.ma.atleast_1d(checks.unwrapped(data))
    values = values.reshape(len(values), math.prod(values.shape[1:]))
    return pd.DataFrame(arrays.column_of("a trajectory", values, Options(), []).values, index)


def _of_list(trajectories: Sequence[Any], options: Options) -> Series:
    frames = [_as_frame(each, trajectories[0]) for each in trajectories]
    heights, widths = zip(*(frame.shape for frame in frames), strict=True)
    if options.time == "rows" or (len(set(heights)) == 1 < len(set(widths)) and min(widths) > 49):
        frames = [frame.T for frame in frames]
    for place, frame in enumerate(frames):
        if set(frame) != set(frames[0]):
            raise ValueError(
                f"trajectory {place} has the variables {quoted(list(frame))}, but the first has "
                f"{quoted(list(frames[0]))}"
            )
    places = np.repeat(np.arange(float(len(frames))), [len(frame) for frame in frames])
    joined = pd.concat(frames)
    if all(frame.index.equals(pd.RangeIndex(len(frame))) for frame in frames):
        joined = joined.reset_index(drop=True)
    return _of_frame(joined, options, Column("place in the list", 0, places, kind="trajectory"))


def as_series(data: Any, options: Options) -> Series:
    """What `read_series` gives for a file with the same numbers and labels."""
    data = list(map(_as_pandas, data)) if isinstance(data, list | tuple) else _as_pandas(data)
    if isinstance(data, xr.DataArray):
        data = data.to_dataset(name="values" if data.name in (None, *data.coords) else data.name)
    if isinstance(data, xr.Dataset):
        data = data.rename_vars({name: str(name) for name in data if not isinstance(name, str)})
        return selection.series_of(*netcdf.table_of(data, options, notes := list[str]()), notes)
    if isinstance(data, pd.Series | pd.DataFrame):
        return _of_frame(pd.DataFrame(data), options)
    first = data[0] if isinstance(data, list | tuple) and data else 0
    # Lists of numbers are the rows of a table, unless they are longer than they are many.
    is_row = isinstance(first, list | tuple) and np.ndim(first) == 1 and len(first) <= len(data)
    if not is_row and (isinstance(first, xr.Dataset) or np.ndim(first)):
        return _of_list(data, options)
    if (array := np.ma.asanyarray(checks.unwrapped(data))).ndim == 0:
        raise ValueError(
            "data must be a pandas or xarray object, an array or a list of trajectories, not "
            f"{type(data).__name__}; daw.readers.read_series reads a file"
        )
    return arrays.series_of(array if np.ma.is_masked(array) else array.data, options, [])


def series_of(data: Data, **reading: Any) -> Series:
    """Whatever `daw.sample_weights` takes, read with the fields of `Options`."""
    options = Options(**reading)
    if not isinstance(data, Series):
        return as_series(data, options)
    if options != Options():
        raise ValueError("this series has been read already; give the options to read_series")
    return data


def _as_keywords(text: str) -> str:
    """The readers' advice names the command's flags. What it quotes is the user's, and stays."""

    def keyword(flag: re.Match[str]) -> str:
        name, value = flag[1].replace("-", "_").replace("variable", "columns"), flag[2] or ""
        return f"{name}={value!r}" if re.fullmatch(r"none|\d+,.*", value) else f"{name}={value}"

    return re.sub(_ADVICE, lambda found: keyword(found) if found[1] else found[0], text)


@contextmanager
def advice_as_keywords() -> Iterator[None]:
    """A ValueError raised within names arguments in place of flags."""
    try:
        yield
    except ValueError as error:
        error.args = tuple(_as_keywords(str(text)) for text in error.args)
        raise


def report(series: Series, notes: list[str], doubts: list[str]) -> dict[str, str]:
    """Log the notes and warn of the doubts, after those of `series`; return both as attributes."""
    notes = list(map(_as_keywords, dict.fromkeys([*series.notes, *notes])))
    doubts = list(map(_as_keywords, dict.fromkeys([*series.warnings, *doubts])))
    if notes[1:] or series.trajectory is not None:  # nobody reads attributes unasked
        logging.getLogger("daw").warning("\n".join(notes))
    for doubt in doubts:
        warnings.warn(doubt, ReliabilityWarning, stacklevel=3)
    return {"notes": "\n".join(notes), "warnings": "\n".join(doubts)}
