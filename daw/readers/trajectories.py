"""Which trajectory each row belongs to, by a column, group or axis; and which axis is time."""

import re
from collections.abc import Collection, Sequence
from fnmatch import fnmatchcase
from itertools import combinations, product
from typing import Any

import numpy as np
import pandas as pd

from daw._util.labels import TIME_NAME, TRAJECTORY_NAME
from daw.readers.series import CLOCK_NAME, Column, Options, are_even, breaks, check_size, quoted

_ID = re.compile(rf"(.*[ _])?id|station|site|series|sensor|subject|{TRAJECTORY_NAME.pattern}")
_PART = re.compile(r"var(iable)?|quantity|param(eter)?|component|channel|[xyz]|lat|lon|depth|level")
_WHEN = re.compile(f"{TIME_NAME.pattern}|{CLOCK_NAME.pattern}|hour|minute|week|quarter")
_ADVICE = "if {0} tells trajectories apart, pass --trajectory {0}"


def is_key(column: Column) -> bool:
    """Whether a column is named like `run`, and has its labels in blocks or equally often."""
    if not TRAJECTORY_NAME.fullmatch(column.key) or column.kind == "field":
        return False
    sizes = np.bincount(run := pd.factorize(column.shown(), use_na_sentinel=False)[0])
    return 1 < len(sizes) <= len(run) / 4 and ((np.diff(run) >= 0).all() or not np.ptp(sizes))


def labelled_by(keys: list[Column]) -> pd.Index | None:
    if len(shown := [key.shown() for key in keys]) < 2:
        return next(iter(shown), None)
    joined = [" ".join(map(str, row)) for row in zip(*shown, strict=True)]
    return pd.Index(joined, name=", ".join(key.title for key in keys))


def restarts(times: np.ndarray, anywhere: bool) -> np.ndarray | None:
    """The number of each row's piece, if times start again: from one value, or `anywhere`."""
    steps = np.sign(np.nan_to_num(np.diff(times)))
    pieces = np.r_[0, np.cumsum(back := steps * steps.sum() < 0)]
    if not back.any() or np.quantile(np.bincount(pieces), 0.5, method="lower") < 4:
        return None
    overlap = anywhere and len(np.unique(times)) < 0.75 * len(times)
    return pieces if (overlap or (times[1:][back] == times[0]).all()) and steps.all() else None


def ticks(column: Column, runs: pd.Index | None) -> bool:
    """Whether a column counts the steps of each of several trajectories."""
    named, distinct = bool(CLOCK_NAME.fullmatch(column.key)), np.unique(column.known)
    if runs is None:
        return restarts(column.known, named) is not None and (named or are_even(distinct, 0.25))
    steps = pd.Series(column.values).groupby(runs).diff().dropna()
    # The same values in each, in whatever order, may also be a forcing.
    shared = (named or len(distinct) < len(runs)) and _is_regular(column, pd.factorize(runs)[0])
    even = ((steps - steps.median()).abs() < abs(steps.median()) / 50).mean() > 0.9
    return bool(shared or even or (named and (steps > 0).all()))


def _is_regular(time: Column, run: np.ndarray) -> bool:
    """Whether each trajectory's times, once sorted, are even but for some gaps and repeats."""
    steps = np.diff(time.values[order := np.lexsort((time.values, run))])[np.diff(run[order]) == 0]
    onward = steps[steps > 0]
    return len(onward) > max(0.9 * len(steps), len(run) / 2) and breaks(onward).mean() < 0.4


def _numbers(*columns: Column) -> np.ndarray:
    """A number for each row that is the same where all these columns are."""
    cells = [np.asarray(c.values if c.labels is None else c.shown()) for c in columns]
    return pd.Series(cells[0]).groupby(cells, sort=False, dropna=False).ngroup().to_numpy()


def _roughness(state: list[Column], ids: list[Column], time: Column) -> float:
    """The squared steps along the trajectories that `ids` would give, over those across them."""
    run, others = _numbers(*ids), [c for c in state[:8] if c not in (*ids, time)] or [time]
    firsts = (pd.Series(column.values.reshape(len(run), -1)[:, 0]) for column in others)
    moves = (values := max(firsts, key=pd.Series.nunique)) - values.groupby(run).transform("mean")
    along, across = (moves[np.lexsort((time.values, run)[::way])].diff().var() for way in (1, -1))
    return along / across if across > 0 else 1


def find_panel(others: list, time: Any, keys: list, state: list, notes: list) -> tuple[list, Any]:
    """The columns that, with `keys`, tell apart the rows of one time; and that time."""
    rows = Column("", 0, np.arange(size := len(state[0].values)))
    timed = time and (time.kind in ("date", "clock") or _WHEN.fullmatch(time.key))
    few = [c for c in others[:50] if not _WHEN.fullmatch(c.key) and c.kind != "date"]
    few = [column for column in few if 0 < _numbers(column).max() < size / 4][:8]
    clocks = [c for c in others[:20] if c.kind in ("number", "index", "date")]
    if timed:  # an id beside a year may have passed for its month or day
        clocks = [time, *(c for c in clocks if time.title.split(", ")[:-1] == [c.title])]
    clocks = [c for c in clocks if c is time or not (c.cycles() and ticks(c, None))]
    clocks = [column for column in clocks if _numbers(*keys, column).max() < 0.95 * size][:6]
    pairs = product([*combinations(few, 1), *combinations(few[:4], 2)], clocks)
    fits = [([*keys, *ids], t) for ids, t in pairs if _is_regular(t, _numbers(*keys, *ids))]
    fits.sort(key=lambda fit: _roughness(state, *fit))
    fits.sort(key=lambda f: (len(f[0]), not _ID.fullmatch(f[0][-1].key)))
    for ids, clock in fits[:1]:
        last, run, name = ids[-1], _numbers(*ids), quoted([",".join(c.title for c in ids)])
        sure = _ID.fullmatch(last.key) or (clock is time and (np.diff(run) >= 0).all())
        # The hours of a day also tell its rows apart, and so does a time taken for an id.
        part = clock.key in ("year", "week", "day") or (last.kind != "text" and last.cycles())
        most = 0.7 if part else np.inf if last.kind == "text" else 1.5
        most *= not (last is time and run.max() ** 2 > size and not _WHEN.fullmatch(clock.key))
        found = may_order(clock, run) and (sure or _roughness(state, ids, clock) < most)
        more = "." if clock.tells_time() else f" and --time {quoted([clock.title])}."
        if _PART.fullmatch(last.key) or not (found or (timed and clock is not time)):
            notes.append(f"{_ADVICE.format(name)}{more} Variables need a column each.")
        return (ids, clock) if found else (keys, time)
    for column in [] if keys else few:  # without a shared time, they may come in blocks or by turns
        turns = np.mean((steps := np.diff(_numbers(column))) != 0) > 0.5
        blocks = (steps >= 0).all() and (_ID.fullmatch(column.key) or not timed)
        if blocks or (turns and _roughness(state, [column], rows) < 0.5):
            notes.append(f"{_ADVICE.format(quoted([column.title]))}.")
    return keys, time


def may_order(time: Column, runs: Any) -> bool:
    """Whether rows may be sorted by a column: if it is known to be time, or that moves none."""
    steps = pd.Series(time.values).groupby(0 * time.values if runs is None else runs).diff()
    again = runs is None and steps.median() > 0 and restarts(time.values, True) is not None
    return time.tells_time() or again or not (steps < 0).any()


def by_run(paths: Collection[str]) -> dict[str, list[str]]:
    """Paths that differ only in their groups, or in the number of a run, under one pattern."""
    runs: dict[str, list[str]] = {}
    for path in sorted(paths, key=lambda path: re.sub(r"\d+", lambda n: n[0].zfill(20), path)):
        numbered = re.fullmatch(rf"(?i)(.*/)?({TRAJECTORY_NAME.pattern})?[ _-]?\d+", path)
        runs.setdefault(re.sub(r"\d+" if numbered else r".+(?=/)", "*", path), []).append(path)
    return {name if each[1:] else each[0]: each for name, each in runs.items()}


def matching(name: str | None, paths: Collection[str]) -> list[str]:
    """The path of this name, or else those that fit it as a pattern or end in it."""
    runs, name = by_run(paths), (name or "").lstrip("/")
    fit = [p for each in runs.values() for p in each if fnmatchcase(f"/{p}", f"*/{name}")]
    return [name] if name in paths else runs.get(name, [] if name.isdigit() else fit)


def run_column(paths: list[str], rows: list[int], options: Options, notes: list) -> Column:
    """The trajectory of each row, if each of `paths` is one, of so many `rows`."""
    groups = [path.rpartition("/")[0] for path in paths]
    names = pd.Index(groups if len(set(groups)) == len(paths) else paths)
    kind, *others = names.str.lower().str.replace(r"\d", "", regex=True).unique()
    if not options.trajectory and (others or re.search("step|time|snap|iter", kind)):
        doubt = f"{quoted(paths, 3)} may not be trajectories; --trajectory 'group' says they are"
        notes.append(f"{doubt}. --variable takes one, and --time 'group' each as a time.")
    return Column("group", 0, np.zeros(sum(rows)), names.repeat(rows), "trajectory")


def _some(array: np.ndarray, *axes: int) -> np.ma.MaskedArray:
    """With `axes` first, and a sample of the others flattened into one."""
    steps = [1 if axis in axes else size // 32 + 1 for axis, size in enumerate(array.shape)]
    array = np.moveaxis(array[tuple(np.s_[::step] for step in steps)], axes, range(len(axes)))
    return np.ma.masked_invalid(array.reshape(*array.shape[: len(axes)], -1).astype(float))


def time_axes(array: np.ndarray, axes: Sequence[int]) -> list[int]:
    """The likeliest axis of time, then any close rival. Time is long, and its values move on."""
    step, ends = {}, {}  # how far apart neighbours are, and the two ends; 1 for unrelated values
    for axis in [a for a in axes if array.shape[a] > 4] or axes:
        if (lines := _some(array, axis)).shape[1] > 15:  # a shape that all share says nothing
            lines = lines - lines.mean(1, keepdims=True)
        moves = np.ma.diff(np.ma.vstack([lines, lines[:1]]), axis=0) ** 2 / lines.var(0, ddof=1) / 2
        near, far = (np.ma.filled(each.mean(), 0).item() for each in (moves[:-1], moves[-1]))
        step[axis], ends[axis] = near, min(max(near, far), 1)
    # Space is mostly finer than time, and often periodic. Trajectories are unrelated.
    score = {a: array.shape[a] ** 4 * min(step[a], 0.1) * ends[a] ** 2 for a in step}
    if any(0 < step[a] < ends[a] / 1.5 for a in step):
        score = {a: score[a] for a in step if abs(step[a] - 1) > 0.15}
    return [a for _, a in sorted((-s, a) for a, s in score.items() if 5 * s >= max(score.values()))]


def _run_axis(array: np.ndarray, time: int, usual: int | None) -> int | None:
    """The axis whose slices are uncorrelated, and alike in mean and spread."""
    unlike = {}
    for axis in (a for a, size in enumerate(array.shape) if size > 1 and a != time):
        values = _some(array[(slice(2000),) * array.ndim], axis, time)[:50]
        values = (values - values.mean((0, 1))) / values.std((0, 1))
        moves = values - values.mean(1, keepdims=True)
        differ = values.mean((1, 2)).var() / 2 + moves.std((1, 2)).var() - 0.2 * (axis == usual)
        unlike[axis] = np.ma.filled(abs((moves[1:] * moves[:-1]).mean()) + differ, 1)
    # Of two axes, they may as well be variables, unless that leaves too few steps.
    found = [a for a in unlike if unlike[a] < 0.25 and (array.ndim > 2 or array.shape[time] < 50)]
    return min(found, key=lambda axis: unlike[axis] + axis / 20, default=None)


def find_axes(array: np.ndarray, options: Options, notes: list, likely: Sequence = ()) -> list[int]:
    """The axis of any trajectories, and that of time: one of `likely`, or by custom the first."""
    shape, given = array.shape, (options.trajectory or "", options.time or "")
    run, time = (int(axis) if re.fullmatch(r"-?\d+", axis) else None for axis in given)
    rest = [axis for axis in range(array.ndim) if axis != run]
    if not rest or time not in (None, *rest) or run not in (None, *range(array.ndim)):
        raise ValueError(f"--time and --trajectory must be two axes of {shape}, counted from 0")
    if array.ndim == 1 or array.dtype.kind not in "biuf":
        return [0]
    check_size(1, array.size)
    times = time_axes(array, [a for a in likely if a != run] or rest) if time is None else [time]
    short = run is None and time is None and shape[0] < min(100, max(shape)) and not likely
    if short and not given[0] and array.ndim > 2 and shape[1] > max(shape[0], *shape[2:]):
        run, short, rest = 0, False, rest[1:]
    if likely and not any(given):
        run = _run_axis(array, times[0], 0 if times[0] == 1 < array.ndim - 1 else None)
    time = times[0] if likely or short or time is not None else rest[0]
    other = time if short else next((axis for axis in times if axis != time), time)
    runs = run if given[0] else _run_axis(array, other, run if other == time else None)
    advice = f"--time {other}" + ("" if runs is None else f" and --trajectory {runs}")
    if short:
        raise ValueError(f"the first axis of shape {shape} is too short to be time; try {advice}")
    if (runs, other) != (run, time) or (run and not given[0]):
        doubt = f"the axes of shape {shape} are in doubt. The values would fit {advice}: pass that"
        notes.append(f"{doubt}, or the right axes, with 'none' for no trajectories.")
    if (array.ndim > 2 or time) and not all(given):
        read = f"axis {time} of shape {shape} as time, {'none' if run is None else f'axis {run}'}"
        notes.append(f"Took {read} as trajectories; see --time and --trajectory.")
    return [time] if run is None else [run, time]
