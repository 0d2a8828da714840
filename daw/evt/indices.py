"""The local dimension and its companions, for every state of a series."""

import math
import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from daw._fast.screen import BOX, Projection
from daw._util import checks, labels
from daw._util.parallel import available_cores, thread_map
from daw.evt import neighbours

# Below this many neighbours the relative error of d, 1 / sqrt(neighbours), passes 20%.
FEW_NEIGHBOURS = 25
_BOXES_PER_TASK = 32


class ReliabilityWarning(UserWarning):
    """The local dimension was computed, but there is reason not to trust it."""


def states_needed(quantile: float, neighbours: int, theiler: int = 0) -> int:
    """The length of a series in which every state has this many exceedances."""
    return math.ceil(round(neighbours / (1 - quantile), 6)) + 2 * theiler + 1


def _theiler_windows(trajectory: np.ndarray, theiler: int) -> np.ndarray:
    """For each state, the range of rows within `theiler` steps of it on its own trajectory."""
    rows, reach = np.arange(len(trajectory), dtype=np.int64), min(theiler, len(trajectory))
    first, end = (np.searchsorted(trajectory, trajectory, side) for side in ("left", "right"))
    return np.column_stack([np.maximum(rows - reach, first), np.minimum(rows + reach + 1, end)])


def _settle_ties(table: np.ndarray, states: np.ndarray) -> None:
    """Give the median d to the states with no neighbour nearer than the threshold distance."""
    undefined = ~np.isfinite(table[:, neighbours.DIMENSION])
    if not undefined.any():
        return
    # A dry spell is one state, however often it recurs.
    tied, others = (len(np.unique(states[rows], axis=0)) for rows in (undefined, ~undefined))
    if tied >= others:
        raise ValueError(
            f"d is undefined for {undefined.sum()} of {len(states)} states, first at row "
            f"{np.argmax(undefined)}, because of ties: no neighbour is nearer than the threshold "
            "distance. The values are too coarse or repetitive; use a lower quantile or a longer "
            "history"
        )
    table[undefined] = np.nan
    table[undefined, neighbours.COUNT] = 0
    table[undefined, neighbours.DIMENSION] = np.median(table[~undefined, neighbours.DIMENSION])


def _search(
    states: Any,
    reference: Any,
    quantile: float,
    theiler: int,
    threads: int | None,
    diagnose: bool,
    trajectory: np.ndarray | None = None,
) -> np.ndarray:
    quantile, theiler = checks.fraction("quantile", quantile), checks.integer("theiler", theiler)
    queries = checks.rows("states", states)
    others = queries
    if reference is not None:
        others = checks.rows("reference", labels.matched("reference", reference, states))
    if others.shape[1] != queries.shape[1]:
        raise ValueError(
            f"reference has {others.shape[1]} values a row, but states has {queries.shape[1]}"
        )
    if reference is not None and theiler:
        raise ValueError("theiler must be 0 with a separate reference, which shares no time axis")
    # More than one rank between the nearest state and the threshold gives two exceedances.
    needed = math.floor(round(1 / (1 - quantile), 6)) + 2
    needed += 2 * theiler + 1 if reference is None else 0
    if len(others) < needed:
        shape = np.shape(labels.time_first(states if reference is None else reference))
        remedy = "use more data or a lower quantile"
        if max(shape) >= needed:
            remedy = f"time must be the first axis of shape {shape}: transpose it, or else {remedy}"
        raise ValueError(
            f"too few states: quantile={quantile} with theiler={theiler} needs at least {needed} "
            f"rows in {'states' if reference is None else 'reference'}, got {len(others)}; "
            f"{remedy}"
        )
    copies = 16 * (queries.size + (0 if reference is None else others.size))
    checks.fits_in_memory(
        "the neighbour search", copies + 5 * BOX * len(others) * available_cores()
    )

    projection = Projection(queries, others)
    boxes = projection.boxes(queries)
    other_boxes = boxes if reference is None else projection.boxes(others)
    table = np.full((len(queries), 6), np.nan)
    windows, n_boxes = np.zeros((len(queries), 2), np.int64), len(boxes.norms)
    if reference is None:
        windows = _theiler_windows(windows[:, 0] if trajectory is None else trajectory, theiler)

    def task(first: int) -> None:
        span = first, min(first + _BOXES_PER_TASK, n_boxes)
        neighbours.search(boxes, other_boxes, span, quantile, windows, diagnose, table)

    thread_map(task, range(0, n_boxes, _BOXES_PER_TASK), threads=threads, desc="local dimension")
    _settle_ties(table, queries)
    return table


def _input_doubts(states: Any, table: np.ndarray) -> list[str]:
    doubts = []
    if isinstance(states, xr.DataArray):
        states = labels.time_first(states)
        for dim in set(labels.trajectories(states)) - {states.dims[0]}:
            doubts.append(
                f"the dimension {dim!r} was taken as variables of one state. If it counts "
                "trajectories, use daw.sample_weights."
            )
    if tied := np.sum(table[:, neighbours.COUNT] == 0):
        doubts.append(
            f"ties leave {tied:,} of {len(table):,} states no neighbour nearer than the threshold; "
            "their d is the median of the others."
        )
    return doubts


def _doubts(table: np.ndarray, quantile: float, own_reference: bool) -> list[str]:
    doubts, table = [], table[table[:, neighbours.COUNT] > 0]
    count = np.median(table[:, neighbours.COUNT])
    if count < FEW_NEIGHBOURS:
        doubts.append(
            f"too few neighbours: each d rests on about {count:.0f}, so it is uncertain by about "
            f"{count**-0.5:.0%}. Use more data or a lower quantile than {quantile}."
        )
    if (tied := table[:, neighbours.TIED].mean()) > 0.1:
        doubts.append(
            f"ties: {tied:.0%} of the neighbours are exactly as far away as another, as happens "
            "with rounded or repeated values. A longer history or a lower quantile lessens this."
        )
    by_chance = min(2 * (1 - quantile), 1)
    if own_reference and (near := table[:, neighbours.ADJACENT].mean()) > (1 + by_chance) / 2:
        doubts.append(
            f"neighbours are mostly adjacent in time ({near:.0%}), so d describes the path through "
            "a state and not the returns to it. Set a Theiler window, or sample less often."
        )
    if (rejected := np.mean(table[:, neighbours.P_VALUE] < 0.05)) > 0.5:
        doubts.append(
            f"the exponential fit is rejected at the 5% level for {rejected:.0%} of the states, so "
            "read d as an index at this scale and not as a dimension. Try a higher quantile."
        )
    return doubts


def _time_axis(states: Any) -> tuple[Any, dict]:
    if isinstance(states, pd.Series | pd.DataFrame) and states.index.nlevels == 1:
        counts_rows = states.index.equals(pd.RangeIndex(len(states)))
        return "time", {} if counts_rows else {"time": states.index.rename("time")}
    if not isinstance(states, xr.DataArray):
        return "time", {}
    time = labels.time_first(states).dims[0]
    return time, {name: axis for name, axis in states.coords.items() if axis.dims == (time,)}


def _as_dataset(states: Any, table: np.ndarray, quantile: float, theiler: int) -> xr.Dataset:
    time, coordinates = _time_axis(states)
    columns = {"d": neighbours.DIMENSION, "theta": neighbours.THETA, "p_value": neighbours.P_VALUE}
    return xr.Dataset(
        {name: ([time], table[:, column].copy()) for name, column in columns.items()},
        coords=coordinates,
        attrs={"quantile": quantile, "theiler": theiler},
    )


def indices_by_trajectory(
    states: np.ndarray, trajectory: np.ndarray, quantile: float, theiler: int
) -> tuple[xr.Dataset, np.ndarray, list[str]]:
    """`local_indices`, whether ties left each state without a neighbour, and the warnings.

    `trajectory` numbers each state's, in rising order. The Theiler window stays within it.
    """
    table = _search(states, None, quantile, theiler, None, True, trajectory)
    tied = table[:, neighbours.COUNT] == 0
    return _as_dataset(states, table, quantile, theiler), tied, _doubts(table, quantile, True)


def local_dimension(
    states: Any,
    reference: Any = None,
    *,
    quantile: float = 0.99,
    theiler: int = 0,
    threads: int | None = None,
) -> Any:
    """The local dimension d of each state, from its nearest returns.

    With r the Euclidean distances to the reference states, g = -log r and u the `quantile` of g,
    d = 1 / mean(g - u) over g > u. Distances of zero are left out. The search is exact, and its
    memory is linear in the number of states. `local_indices` also says whether to trust the result.
    The method is that of Lucarini and others (2016) and Faranda, Messori and Yiou (2017).

    Where ties leave no g above u, d is the median of the others, with a `ReliabilityWarning`. If
    that is so for half of the distinct states, they are refused.

    Args:
        states: Time is the dimension that is named or typed so, or else the first axis; the others
            are flattened. Standardise variables that have different units.
        reference: The states among which neighbours are sought; by default `states` itself. Its
            columns, dimensions and coordinates are matched to those of `states` by name.
        quantile: The nearest 1 - quantile of the reference are a state's neighbours.
        theiler: States within this many steps are left out. Only without a separate reference.
        threads: By default one a core.

    Returns:
        One value a state, as a NumPy array, or for xarray input a DataArray on its time axis.
    """
    table = _search(states, reference, quantile, theiler, threads, diagnose=False)
    for doubt in _input_doubts(states, table):
        warnings.warn(doubt, ReliabilityWarning, stacklevel=2)
    d = table[:, neighbours.DIMENSION].copy()
    if not isinstance(states, xr.DataArray):
        return d
    time, coordinates = _time_axis(states)
    return xr.DataArray(d, dims=[time], coords=coordinates, name="d")


def local_indices(
    states: Any,
    reference: Any = None,
    *,
    quantile: float = 0.99,
    theiler: int = 0,
    threads: int | None = None,
) -> xr.Dataset:
    """The local dimension, extremal index and a test of the fit, for each state.

    The arguments are those of `local_dimension`. A `ReliabilityWarning` is issued for too few
    neighbours, ties, neighbours that are mostly adjacent in time, and a mostly rejected fit.

    Returns:
        A dataset along time. `d` is the local dimension. `theta` is the extremal index of Süveges,
        one over the mean number of steps that a visit to the neighbourhood lasts. `p_value` is
        from an Anderson-Darling test that the exceedances are exponential. The last two are NaN
        for a state that ties leave with fewer than two neighbours.
    """
    table = _search(states, reference, quantile, theiler, threads, diagnose=True)
    for doubt in _input_doubts(states, table) + _doubts(table, quantile, reference is None):
        warnings.warn(doubt, ReliabilityWarning, stacklevel=2)
    return _as_dataset(states, table, quantile, theiler)
