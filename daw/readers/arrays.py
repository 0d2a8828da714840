"""Series from .npy and netCDF files."""

import math
import re
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from daw.readers import columns, dates, selection, times
from daw.readers.columns import Column
from daw.readers.series import NO_TIME, Options, Series, TimeAxis, assemble, check_size, quoted

_TIME_DIMENSION = re.compile(r"t|date|steps?|.*time.*|zeit|month|year|day", re.IGNORECASE)


def _real(array: Any, name: str) -> np.ndarray:
    if array.dtype.kind not in "biuf":
        raise ValueError(f"{name} holds {array.dtype}, not real numbers")
    return np.array(array, np.float64)


def _cell_names(name: str, shape: tuple[int, ...]) -> list[str]:
    return [f"{name}{list(index) or ''}" for index in np.ndindex(shape)]


def _field_column(name: str, number: int, values: np.ndarray) -> Column:
    if values.dtype.kind in "biuf":
        return Column(name, number, values=_real(values, name))
    texts = values.astype(str).tolist()
    stamps = [dates.stamp_of(text) for text in texts]
    return Column(name, number, stamps=stamps if any(stamps) else None, texts=texts)


def read_npy(path: Path, options: Options) -> Series:
    try:
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except Exception as error:  # a broken header fails in many ways
        raise ValueError(
            f"it is damaged, or holds Python objects, which are never unpickled ({error}). "
            "Save it again as an array of numbers"
        ) from None
    if array.ndim == 0 or array.size == 0:
        raise ValueError(f"the array has shape {array.shape}, so it is not a series")
    if array.dtype.names:
        if array.ndim > 1 or any(array[name].ndim > 1 for name in array.dtype.names):
            raise ValueError("an array with named fields must have one value a field and row")
        check_size(len(array), len(array.dtype.names))
        fields = enumerate(array.dtype.names, 1)
        return selection.series_of([_field_column(n, i, array[n]) for i, n in fields], options, [])

    if options.time not in (None, NO_TIME):
        if options.time not in map(str, range(array.ndim)):
            raise ValueError(f"--time must be an axis of shape {array.shape}, counted from 0")
        array = np.moveaxis(array, int(options.time or 0), 0)
        options = replace(options, time=None)
    elif len(array) < min(100, max(array.shape)):
        raise ValueError(
            f"the first axis of shape {array.shape} is too short to be time. Name the time axis, "
            f"as in --time {np.argmax(array.shape)}"
        )
    check_size(len(array), math.prod(array.shape[1:]))
    values = _real(array, "the array").reshape(len(array), -1)
    if array.ndim > 2 and not options.columns:
        return assemble(values, _cell_names("cell", array.shape[1:]), None, options, [])
    table = [Column("", index + 1, values=column) for index, column in enumerate(values.T)]
    return selection.series_of(table, options, [])


def _time_dimension(data: xr.Dataset, names: list[str], wanted: str | None) -> str:
    dims = list(dict.fromkeys(str(dim) for name in names for dim in data[name].dims))
    if wanted not in (None, NO_TIME):
        along = data[wanted].dims if wanted in data.variables else (wanted,)
        if len(along) != 1 or along[0] not in dims:
            raise ValueError(f"--time names {wanted!r}, but the dimensions are {quoted(dims)}")
        return str(along[0])
    long = [dim for dim in dims if data.sizes[dim] > 1]
    for found in (
        [dim for dim in long if _time_variable(data, dim, by_name=False)],
        [dim for dim in long if _TIME_DIMENSION.fullmatch(dim)],
        [dim for dim in long if dim in data.encoding.get("unlimited_dims", ())],
        long,
    ):
        if len(found) == 1:
            return found[0]
        if found:
            raise ValueError(f"any of {quoted(found)} could be time; name it with --time")
    raise ValueError("it has no variable with more than one time")


def _time_variable(data: xr.Dataset, dim: str, by_name: bool = True) -> str | None:
    """The variable along `dim` that says it is a time, or else the dimension's own."""
    along = [str(name) for name, variable in data.variables.items() if variable.dims == (dim,)]
    for name in sorted(along, key=lambda name: name != dim):
        attrs = data[name].attrs
        said = str(attrs.get("axis")) == "T" or str(attrs.get("standard_name")) == "time"
        if said or " since " in str(attrs.get("units")):
            return name
    return dim if by_name and dim in along else None


def _time_column(data: xr.Dataset, name: str, notes: list[str]) -> TimeAxis | Column:
    raw = data[name].variable.load()
    if raw.dtype.kind not in "iuf":
        return _field_column(name, 0, raw.values)
    labels = raw.values
    if " since " in str(raw.attrs.get("units")):
        try:
            labels = xr.decode_cf(xr.Dataset({"time": ("row", labels, raw.attrs)})).time.values
            labels = labels if labels.dtype.kind == "M" else labels.astype(str).astype(object)
        except (ValueError, OverflowError):
            notes.append(f"Kept the times as numbers, in {quoted([raw.attrs['units']])}.")
    # The stored numbers are evenly spaced in any calendar.
    return TimeAxis(name, raw.values.astype(np.float64), labels)


def _netcdf_series(data: xr.Dataset, options: Options) -> Series:
    bounds = {str(variable.attrs.get("bounds")) for variable in data.variables.values()}
    usable = [
        str(name)
        for name, variable in data.data_vars.items()
        if variable.dtype.kind in "biuf" and variable.ndim and name not in bounds
        if not re.search("_(bnds|bounds)$", str(name))
    ]
    chosen = columns.split_names(options.columns, usable)
    if unknown := [name for name in chosen if name not in usable]:
        raise ValueError(f"--variable names {quoted(unknown)}, but it has {quoted(usable, 30)}")
    dim = _time_dimension(data, chosen or usable, options.time)
    clock = options.time if options.time in data.variables else _time_variable(data, dim)
    if timeless := [name for name in chosen if dim not in data[name].dims]:
        raise ValueError(f"{quoted(timeless)} does not run along {quoted([dim])}; check --time")
    names = chosen or [name for name in usable if dim in data[name].dims and name != clock]
    fields = [name for name in names if data[name].size > data.sizes[dim]]
    if not names or (not chosen and fields and len(names) > 1):
        raise ValueError(f"choose among {quoted(names or usable, 30)} with --variable")

    notes = []
    if others := [name for name in usable if name not in names and name != clock]:
        notes.append(f"Left out {quoted(others)}: {'not chosen' if chosen else 'not along time'}.")
    rows = data.sizes[dim]
    check_size(rows, sum(data[name].size for name in names) // max(rows, 1))
    arrays = {name: _real(data[name].transpose(dim, ...).values, name) for name in names}
    if not chosen and not fields:
        counters = [n for n in names if columns.is_counter(Column(n, 0, values=arrays[n].ravel()))]
        if counters and len(counters) < len(names):
            notes.append(f"Left out {quoted(counters)}: a time or counter.")
            arrays = {name: array for name, array in arrays.items() if name not in counters}
            clock = clock or next(
                (name for name in counters if _TIME_DIMENSION.fullmatch(name)), None
            )
    time = None if clock is None or options.time == NO_TIME else _time_column(data, clock, notes)
    if isinstance(time, Column):
        time = times.axis_of(time, options, notes)
    values = np.hstack([array.reshape(rows, -1) for array in arrays.values()])
    cells = [cell for name, array in arrays.items() for cell in _cell_names(name, array.shape[1:])]
    return assemble(values, cells, time, options, notes)


def read_netcdf(path: Path, options: Options) -> Series:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about calendars and fill values, both handled here
        try:
            # An absolute path cannot be taken for the address of a server.
            with xr.open_dataset(
                path.resolve(), engine="netcdf4", decode_times=False, decode_timedelta=False
            ) as data:
                return _netcdf_series(data, options)
        except (OSError, RuntimeError) as error:
            raise ValueError(f"this netCDF file is damaged ({error})") from None
