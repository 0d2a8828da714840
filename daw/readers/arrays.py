"""Series from arrays whose axes have no names: NumPy, MATLAB and plain HDF5."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import zip_longest
from pathlib import Path
from posixpath import commonpath
from typing import Any

import h5py
import numpy as np
import pandas as pd
from scipy.io import loadmat

from daw._util import checks
from daw._util.isolation import survives
from daw.readers import cells, selection
from daw.readers.series import Column, Options, Series, check_size, quoted, unless_damaged
from daw.readers.trajectories import by_run, find_axes, matching, run_column

_CLOCK = re.compile(r"(?i)(.*/)?(tt?s?|\w*times?|t(ime)?[-_]?(span|out|vec|eval|coord\w*))[/\d]*")
_NETCDF = re.compile(r"DIMENSION_LIST|_FillV|missing_v|scale_fac|valid_(m|r)|flag_(m|v)| since ")


def column_of(name: str, data: Any, options: Options, notes: list[str], number: int = 0) -> Column:
    """Numbers, which are missing where masked, or dates, or text."""
    if data.dtype.kind in "biuf":
        values = np.asarray(np.ma.filled(data.astype(np.float64), np.nan))
        return Column(name, number, values, kind="field" if data.ndim > 1 else "number")
    if data.dtype.kind not in "MmOSU" or data.ndim > 1:
        raise ValueError(f"{name or 'the array'} holds {data.dtype}, not real numbers")
    if data.dtype.kind in "Mm" or hasattr(data[0], "calendar"):
        start = np.zeros((), data.dtype) if data.dtype != object else data[0]
        seconds = np.array(pd.to_timedelta(data - start).total_seconds())
        return Column(name, number, seconds, data, "clock" if data.dtype.kind == "m" else "date")
    column = Column(name, number, None, data.astype(str).tolist(), "text")
    cells.take_times(column, options.date_order, notes)
    return column


def series_of(array: Any, options: Options, notes: list, axes: Any = (), along: Any = ()) -> Series:
    """`axes` are those of `find_axes`, if known, and `along` more columns with a value a time."""
    if array.ndim == 0 or array.size == 0:
        raise ValueError(f"the array has shape {array.shape}, so it is not a series")
    if (names := array.dtype.names) and max(array[n].ndim for n in names) > 1 and not axes:
        raise ValueError("an array with named fields must have one value a field and row")
    axes = axes or ([0] if names else find_axes(array, options, notes))
    array = np.moveaxis(array, axes, range(len(axes)))
    rows, cell = int(np.prod(array.shape[: len(axes)])), array.shape[len(axes) :]
    check_size(rows, array.size // rows * len(names or [0]))
    run, step = np.divmod(np.arange(rows), array.shape[len(axes) - 1])
    array = array.reshape(rows, *cell or ([] if names else [1]))
    table = [column_of(n, array[n], options, notes, at) for at, n in enumerate(names or (), 1)]
    table = table or [column_of("cell", array, options, notes)]
    if not names and (len(cell) < 2 or options.columns):
        table = [Column("", n, v) for n, v in enumerate(table[0].values.reshape(rows, -1).T, 1)]
    table += [replace(c, values=c.values[step], labels=c.shown()[step]) for c in along]
    table += [Column(f"axis {axis}", 0, run, kind="trajectory") for axis in axes[:-1]]
    if cell or not names:  # a number was an axis, and where time runs is settled
        time, runs = (None if f"{a}".isdigit() else a for a in (options.time, options.trajectory))
        options = replace(options, time=time or "rows", trajectory=runs)
    return selection.series_of(table, options, notes)


def read(path: Path, options: Options) -> Series:
    try:
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except Exception as error:  # a broken header fails in many ways
        raise ValueError(f"it is damaged, or holds objects, never unpickled ({error})") from None
    return series_of(array, options, [])


def _arrays(item: Any, path: str = "") -> Iterator[tuple[str, np.ndarray]]:
    """Each array of numbers within groups, structs and cells, with a path such as runs/2/u."""
    parts = item if isinstance(item, dict) else vars(item) if hasattr(item, "_fieldnames") else {}
    if isinstance(item, h5py.Group):  # other links, and outside storage, may lead to any file
        parts = {n: item[n] for n in item if isinstance(item.get(n, getlink=True), h5py.HardLink)}
    elif isinstance(item, h5py.Dataset) and item.shape and not (item.external or item.is_virtual):
        if item.nbytes > 2**20:
            checks.fits_in_memory("reading it", item.nbytes)
        kind, file = str(item.attrs.get("MATLAB_class", "")), item.file
        item = item[()].T if kind else item[()]  # MATLAB stores the axes in reverse
        item = item if re.search("^$|double|single|int|logical|cell", kind) else item.ravel()[:0]
        if h5py.check_ref_dtype(item.dtype):
            parts = dict(enumerate((file[cell] for cell in item.ravel("F")), 1))
    if type(item) is np.ndarray and item.dtype.kind in "biufcV" and item.size > 1:
        yield path[1:], item.ravel() if item.size in item.shape else item
    elif type(item) is np.ndarray and item.dtype == object:
        parts = parts or dict(enumerate(item.ravel("F"), 1))
    for name, part in parts.items():
        if not str(name).startswith(("#", "__")):  # MATLAB's own; a lone struct needs no number
            yield from _arrays(part, path if name == len(parts) == 1 else f"{path}/{name}")


def _opened(path: Path, whole: bool = True) -> dict[str, np.ndarray] | None:
    """The arrays of a file, or None if it follows the conventions of netCDF."""
    if not h5py.is_hdf5(path):
        return dict(_arrays(loadmat(path, appendmat=False, struct_as_record=False)))
    with h5py.File(path, locking=False) as file:
        cf = file.visititems(lambda _, v: _NETCDF.search(f"{[*v.attrs]}{v.attrs.get('units')}"))
        return None if cf or not whole else dict(_arrays(file))


def _chosen(found: dict[str, np.ndarray], options: Options, notes: list) -> tuple[dict, list[str]]:
    """The paths, run by run, of each variable and of the time. T may also be a temperature."""
    runs, wanted = by_run(found), options.names(found)
    timed = (p for p in runs.values() if _CLOCK.fullmatch(p[0]) and found[p[0]].dtype.kind in "iuf")
    clocks = (p for p in timed if (t := found[p[0]]).ndim == 1 and np.mean(t[1:] > t[:-1]) > 0.9)
    clock = matching(options.time, found) or next(clocks, [])
    shapes = {name: found[paths[0]].shape for name, paths in runs.items() if paths != clock}
    if not (chosen := {name: paths for name in wanted if (paths := matching(name, found))}):
        sizes = [max(shape) for shape in shapes.values()] or [0]  # a small matrix holds parameters
        steps = len(found[clock[0]]) if clock and len(found[clock[0]]) in sizes else max(sizes)
        fields = [n for n, shape in shapes.items() if shape[1:] and max(shape) >= min(20, steps)]
        if fields[1:] or not shapes or not all(map(str.isdigit, wanted)):
            listed = ", ".join(f"{quoted([name])} {shapes[name]}" for name in list(shapes)[:30])
            raise ValueError(f"it holds {listed or 'no array of numbers'}; choose with --variable")
        chosen = {name: runs[name] for name in fields or shapes if fields or steps in shapes[name]}
    if others := [name for name in shapes if runs[name] not in chosen.values()]:
        notes.append(f"Used {quoted(list(chosen))} and not {quoted(others)}; see --variable.")
    keys = matching(options.trajectory, found)
    return chosen | ({options.trajectory: keys} if keys else {}), clock


def read_named(path: Path, options: Options) -> Series | None:
    """A MATLAB or HDF5 file, unless it is one for the netCDF reader."""
    with unless_damaged("MATLAB, HDF5 or netCDF file"):
        small = path.stat().st_size < 2**25  # a bad file can crash or hang either library
        if (small or h5py.is_hdf5(path)) and not survives(lambda: bool([_opened(path, small)])):
            raise EOFError("its arrays cannot be read within 1 GB of memory")
        if "phony_dim" in str(options) or (found := _opened(path)) is None:
            return None
    chosen, clock = _chosen(found, options, notes := list[str]())
    runs = [[found[path] for path in paths] for paths in chosen.values()]
    paths, time, names = next(iter(chosen.values())), options.time, list(chosen)
    if time == "group":
        runs, clock, options = [[np.stack(each)] for each in runs], [], replace(options, time="0")
    sizes = [*map(set, zip_longest(*(array.shape for array in runs[0])))]
    likely = [axis for axis, size in enumerate(sizes) if len(size) > 1]
    if likely[1:] or None in sizes[-1] or len({str([a.shape for a in each]) for each in runs}) > 1:
        raise ValueError(f"the arrays {quoted(names)} differ in shape; choose with --variable")
    if clock and len(clock) != len(paths):  # the one that lies nearest to each run
        clock = [max(clock, key=lambda t: len(commonpath([t, path]))) for path in paths]
    for count in [len(found[path]) - less for path in clock[:1] for less in (0, 1)]:
        likely = likely or [axis for axis, size in enumerate(sizes) if count in size]
    axes = find_axes(runs[0][0], options, notes, likely or range(len(sizes)))
    steps = [array.shape[axes[-1]] for array in runs[0]]
    along = [run_column(paths, steps, options, notes)] if steps[1:] else []
    if time != "none" and [found[path].shape for path in clock] == [(count,) for count in steps]:
        along.append(column_of(time := "time", np.r_[*map(found.get, clock)], options, notes))
    wholes = [np.concatenate(each, axes[-1]) for each in runs]
    array = np.rec.fromarrays(wholes, formats=None, names=names) if names[1:] else wholes[0]
    columns = [n for n in options.names(names) if names[1:] or n not in names]
    options = replace(options, columns=columns, time=None if time == "group" else time)
    return series_of(array, options, notes, axes, along)
