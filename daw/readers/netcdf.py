"""Series from netCDF files, and from the xarray datasets that they are opened as."""

import math
import re
from contextlib import ExitStack
from dataclasses import replace
from functools import reduce
from pathlib import Path, PurePosixPath
from warnings import catch_warnings

import cftime
import netCDF4
import numpy as np
import xarray as xr

from daw._util import checks, labels
from daw._util.isolation import survives
from daw.readers import selection
from daw.readers.arrays import column_of
from daw.readers.series import Column, Options, Series, check_size, quoted, unless_damaged
from daw.readers.trajectories import matching, run_column

_FLAG = re.compile(r"'flag_(values|masks|meanings)':|(status_flag|quality_flag| standard_error)'")


def _time(data: xr.Dataset, dims: list, runs: list, wanted: str | None) -> tuple[str, str]:
    """The dimension of time, and the variable that tells it; that need not exist."""
    sizes = ", ".join(f"{quoted([dim])} ({data.sizes[dim]:,})" for dim in dims)
    along = {str(n): [d for d in v.dims if d not in runs] for n, v in data.variables.items()}
    if wanted and wanted != "none":
        if len(found := along.get(wanted, [wanted])) != 1 or found[0] not in dims:
            raise ValueError(f"--time names {wanted!r}, but the dimensions are {sizes}")
        return str(found[0]), wanted
    long = [dim for dim in dims if data.sizes[dim] > 1 and dim not in runs]
    clocks = sorted((n for n in along if labels.is_time(data[n])), key=lambda n: n in dims)
    typed = {dim: name for dim in long for name in clocks if along[name] == [dim]}
    named = [dim for dim in long if labels.TIME_NAME.fullmatch(dim)]
    unlimited = [dim for dim in long if dim in data.encoding.get("unlimited_dims", ())]
    if len(likely := list(typed) or named or unlimited or long or runs) != 1:
        cause = f"any of {quoted(likely)} could be time. Name or number one of {sizes} with --time"
        raise ValueError(cause if likely else "it has no variable with more than one time")
    return likely[0], typed.get(likely[0], likely[0])


def _decoded(time: Column, attrs: dict, notes: list[str]) -> Column:
    """With the dates of its calendar as labels. The stored numbers are evenly spaced in any."""
    units, calendar = str(attrs.get("units")), str(attrs.get("calendar", "standard"))
    known = np.isfinite(time.values)
    filled = np.where(known, time.labels, time.labels[np.argmax(known)])
    try:
        if " since " not in units and ("%Y%m%d" in units or "calendar" in attrs):
            parts = np.array([filled // 10_000, filled // 100 % 100, filled % 100], int).T.tolist()
            days = [cftime.datetime(y, m, d, calendar=calendar) for y, m, d in parts]
            whole = cftime.date2num(days, units := "days since 1970-1-1")
            time.values = (filled := whole + np.round(filled % 1 * 1440) / 1440) + 0 * time.values
        if " since " in units:
            coded = xr.Dataset({"time": ("row", filled, {"units": units, "calendar": calendar})})
            time.labels, time.kind = xr.decode_cf(coded).time.values, "date"
    except (ValueError, OverflowError):
        notes.append(f"Kept the times as numbers, in {quoted([units])}.")
    return time


def table_of(data: xr.Dataset, options: Options, notes: list[str]) -> tuple[list[Column], Options]:
    """The columns, and what is left to settle. A variable is loaded once it is known to fit."""
    bounds = {str(variable.attrs.get("bounds")) for variable in data.variables.values()}
    usable = [str(n) for n, v in data.data_vars.items() if v.dtype.kind in "biuf" and v.ndim]
    usable = [n for n in usable if n not in bounds and not re.search("_(bnds|bounds)$", n)]
    if unknown := sorted({*(chosen := options.names(usable))} - {*usable}):
        raise ValueError(f"--variable names {quoted(unknown)}, but it has {quoted(usable, 30)}")
    about = " ".join(str(data[name].attrs.get("ancillary_variables", "")) for name in usable)
    flags = [n for n in usable if n in about.split() or _FLAG.search(str(data[n].attrs))]
    if flags and not chosen and flags != usable:
        notes.append(f"Left out {quoted(flags)}: flags or ancillary. Flagged values are kept.")
        usable = [name for name in usable if name not in flags]
    dims = list(dict.fromkeys(str(dim) for name in chosen or usable for dim in data[name].dims))
    axes: dict = {str(axis): dim for axis, dim in enumerate(dims) if str(axis) not in data}
    wanted, told = (axes.get(name, name) for name in (options.time, options.trajectory))
    asked = Options([told]).names(dims) if told and (told != "group" or told in data) else None
    keys = asked or labels.trajectories(data)
    if unknown := [key for key in keys if key not in (*data.dims, *data.variables, "none")]:
        raise ValueError(f"--trajectory names {quoted(unknown)}, but it has {quoted(dims)}")
    runs = [key for key in keys if key in dims and key != wanted]
    dim, clock = _time(data, dims, runs, wanted)
    if timeless := [name for name in chosen if dim not in data[name].dims]:
        raise ValueError(f"{quoted(timeless)} does not run along {quoted([dim])}; check --time")
    names = chosen or [name for name in usable if dim in data[name].dims and name != clock]
    lead = {d: data.sizes[d] for d in (*runs, dim) if any(d in data[name].dims for name in names)}
    cells = [[s for d, s in data[n].sizes.items() if d not in (*lead, "expver")] for n in names]
    if not names or (not chosen and sum(map(math.prod, cells)) > len(names) > 1):
        raise ValueError(f"choose among {quoted(names or usable, 30)} with --variable")
    if others := [name for name in usable if name not in (*names, *keys, clock)]:
        notes.append(f"Left out {quoted(others)}: {'not chosen' if chosen else 'not along time'}.")
    check_size(rows := math.prod(lead.values()), sum(map(math.prod, cells)))

    def column(name: str) -> Column:
        variable = _valid(data[name].variable)
        if "expver" in variable.dims and "expver" not in lead:  # ERA5's final and early data
            notes.append(f"Merged the parts of {quoted([name])} along 'expver'.")
            variable = reduce(xr.Variable.fillna, variable.transpose("expver", ...))
        values = variable.set_dims(lead | dict(variable.sizes)).values
        values = values.reshape(rows, *values.shape[len(lead) :] * (values.size > rows))
        found = column_of(name, values, options, notes)
        return replace(found, labels=values) if name == clock and found.kind == "number" else found

    table = [column(name) for name in names]
    table += [replace(column(run), kind="trajectory") for run in lead if run != dim]
    ids = [n for n in map(str, data.variables) if n in keys or labels.TRAJECTORY_NAME.fullmatch(n)]
    table += [column(n) for n in ids if n not in (*names, clock) and data[n].dims == (dim,)]
    if clock in data.variables and options.time != "none":
        time = column(clock)
        table.insert(0, _decoded(time, data[clock].attrs, notes) if time.kind == "number" else time)
        if not options.time and time.kind == "number" and np.array_equal(time.values, range(rows)):
            time.kind, clock = "index", ""
    left = ",".join(key for key in keys if key not in dims) or None
    settled = "none" if options.time == "none" else clock if clock in data.variables else None
    return table, replace(options, time=settled, trajectory=left)


def _valid(variable: xr.Variable) -> xr.Variable:
    """xarray's values, less those that it does not hide: default fills, and all outside a range."""
    attrs, coding = variable.attrs, variable.encoding
    variable = xr.Variable(variable.dims, checks.unwrapped(variable.data))  # NaN where masked
    # Values that were computed on have lost their encoding, and their range may be stale.
    if variable.dtype.kind not in "iuf" or "dtype" not in coding or "scale_factor" in attrs:
        return variable
    stored, scale = np.dtype(coding["dtype"]), np.asarray(coding.get("scale_factor", 1))
    packed = ((values := variable.values.astype(float)) - coding.get("add_offset", 0)) / scale
    packed = packed if stored.kind == "f" else packed.round()
    fill = stored.type(netCDF4.default_fillvals.get(stored.str[1:], np.nan))
    hidden = (packed == fill) & (stored.itemsize > 1) & ("_FillValue" not in coding)
    ends = attrs.get("valid_range", [attrs.get("valid_min"), attrs.get("valid_max")])
    for end, side in zip(map(np.array, ends if np.iterable(ends) else ()), (-1, 1), strict=False):
        if (kind := end.dtype).kind in "iuf" and end.size == 1:
            end = end.view(kind.str.replace("i", "u")) if coding.get("_Unsigned") == "true" else end
            slack = abs(2e-7 * end) * (kind.kind == "f")  # for rounding
            outside = [side * (each - end) > slack for each in (packed, values)]
            # A range with the type of the scale is in the data's units. Some files swap the two.
            in_units = kind != stored and (kind.kind == "f" or kind == scale.dtype)
            swapped = kind.kind == "f" and outside[in_units].mean() > (0.5 if in_units else 0.1)
            hidden |= min(outside, key=np.sum) if swapped else outside[in_units]
    return variable.copy(data=np.where(hidden, np.nan, values)) if hidden.any() else variable


def _is_whole(path: Path) -> bool:
    """Beyond the end of a classic file the library reads zeros, but not beyond that of a buffer."""
    with netCDF4.Dataset(path) as file:
        if [vars(each) for each in (file, *file.variables.values())] and file.disk_format == "HDF5":
            return True  # its attributes can be read, and HDF5 has checked the length
        small = path.stat().st_size < 2**24  # a buffer that is mostly header opens only if padded
        buffer = path.read_bytes() + b"\x7f" * (path.stat().st_size + 4096) if small else None
        with netCDF4.Dataset("-", memory=buffer or np.memmap(path, mode="r").data) as copy:
            lasts = [(name, (-1,) * raw.ndim) for name, raw in file.variables.items() if raw.size]
            ends = (str([np.ravel(d[n][at]).tolist() for n, at in lasts]) for d in (file, copy))
            return next(ends) == next(ends)


def read(path: Path, options: Options) -> Series:
    path, notes = path.resolve(), list[str]()  # so that it cannot be taken for a server's address
    # The warnings are about calendars and fill values, both handled here.
    with unless_damaged("netCDF file"), catch_warnings(action="ignore"), ExitStack() as stack:
        if not survives(lambda: _is_whole(path)):  # a bad header can hang or crash the library
            raise EOFError("its header or its last values cannot be read")
        groups = xr.open_groups(path, engine="netcdf4", decode_times=False, decode_timedelta=False)
        groups = {name: stack.enter_context(group) for name, group in groups.items()}
        homes = {f"{g}/{n}".lstrip("/"): g for g in groups for n in groups[g] if groups[g][n].ndim}
        wanted, tables = options.names(homes), []
        paths = [path for name in wanted or ["*"] for path in matching(name, homes)] or [*homes]
        used = ["/"] if "/" in (found := {homes[p]: p for p in paths}) or not found else [*found]
        if len({(group.count("/"), frozenset(groups[group])) for group in used}) > 1:
            raise ValueError(f"it has groups; choose among {quoted([*homes], 30)} with --variable")
        if len(groups) > 1 and not used[1:]:
            notes.append(f"Used the group {quoted(used)}; --variable takes {quoted([*homes])}.")
        options = replace(options, columns=[name.rpartition("/")[2] for name in wanted])
        for group, data in ((group, groups[group]) for group in used):
            for parent in (groups[str(name)] for name in PurePosixPath(group).parents):
                inherited = set(parent.indexes) & set(data.dims) - set(data.variables)
                data = data.assign_coords({dim: parent[dim].variable for dim in inherited})
            tables.append(table_of(data, options, notes))
    (table, left), rows = tables[0], [len(each[0].values) for each, _ in tables]
    for parts in zip(*(each for each, _ in tables), strict=True) if used[1:] else ():
        (first := parts[0]).values = np.concatenate([column.values for column in parts])
        first.labels = None if first.labels is None else np.hstack([c.labels for c in parts])
    table += [run_column([f"{g[1:]}/" for g in used], rows, options, notes)] if used[1:] else []
    return selection.series_of(table, left, notes)
