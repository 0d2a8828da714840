"""`daw.sample_weights` and `daw.compare_weightings`, for data that are in memory."""

from collections.abc import Callable, Mapping, Sequence
from typing import TypedDict, Unpack

import xarray as xr

from daw.own_data import trial, weights
from daw.own_data.objects import Data, advice_as_keywords, report, series_of
from daw.readers import Options

Missing = Sequence[float | str] | float | str | Mapping[str, float | str | Sequence[float]]


class TrialOptions(TypedDict, total=False):
    """How `sample_weights` reads the data, and how `train_mlp` trains."""

    columns: Sequence[str | int] | str
    time: str | int | None
    trajectory: str | int | None
    missing: Missing
    max_missing: float
    date_order: str | None
    hidden: Sequence[int]
    epochs: int
    batch_size: int
    learning_rate: float
    weight_decay: float
    activation: str
    schedule: str
    increment: bool
    loss: str
    optimiser: str
    noise: float
    device: str | None


def sample_weights(
    data: Data,
    *,
    history: int = 3,
    alpha: float = 1.0,
    quantile: float = 0.99,
    theiler: int = 0,
    columns: Sequence[str | int] | str = (),
    time: str | int | None = None,
    trajectory: str | int | None = None,
    missing: Missing = (),
    max_missing: float = 1.0,
    date_order: str | None = None,
) -> xr.Dataset:
    """The DAW weight of each sample of a series: what `daw weights` gives for the same numbers.

    Each variable is standardised over all of `data`, so pass the training part alone. Whatever is
    left out is logged, and a doubt gives a `ReliabilityWarning`.

    Args:
        data: A frame or series of pandas, polars, Arrow or dask, an xarray object, an array, a
            result of `solve_ivp`, a list with one for each trajectory, or what `read_series` gave.
        history: States in a sample's input.
        alpha: Strength of the density term.
        quantile: The nearest 1 - quantile of the samples are a sample's neighbours.
        theiler: Samples this close in time on one trajectory are no neighbours.
        columns: The state variables; by default all numbers that are no time or counter.
        time: The column, dimension or axis of time. "rows" if it runs along the rows of a table,
            or of each array in a list; "none" to take the rows as they come.
        trajectory: The column, dimension or axis that tells trajectories apart, or "none".
        missing: Codes for a missing value, for all variables or as in `{"MWD": 999}`.
        max_missing: A variable is left out if more than this share of it is missing.
        date_order: "dmy", "mdy" or "ymd", for dates that are text.

    Returns:
        `d`, `theta`, `p_value` and `weight`, labelled by the `time` or `row` of each sample's
        target. An xarray object keeps the name of its time. Several trajectories follow each other
        along `sample`, with `trajectory` as a second coordinate. The attributes `notes` and
        `warnings` have a line for each.
    """
    reading = {name: v for name, v in locals().items() if name in Options.__dataclass_fields__}
    with advice_as_keywords():
        series = series_of(data, **reading)
        table = weights.sample_weights(
            series, history=history, alpha=alpha, quantile=quantile, theiler=theiler
        )
    if isinstance(data, xr.DataArray | xr.Dataset) and "time" in table.coords:
        table = _on_axis_of(data, table)
    return table.assign_attrs(report(series, table.notes.splitlines(), table.warnings.splitlines()))


def _on_axis_of(data: xr.DataArray | xr.Dataset, table: xr.Dataset) -> xr.Dataset:
    """With the name that the times have in `data`, so that the two align."""
    times = table["time"].to_index().unique()
    names = [name for name, index in data.indexes.items() if times.isin(index).all()]
    return table.rename(time=names[0]) if len(names) == 1 and names[0] not in table else table


def compare_weightings(
    data: Data,
    *,
    history: int = 3,
    alpha: float = 1.0,
    quantile: float = 0.99,
    theiler: int = 0,
    steps: int = 20,
    seeds: Sequence[int] = range(5),
    sampled: bool = True,
    recipe: str = "paper",
    on_progress: Callable[[float], None] | None = None,
    **options: Unpack[TrialOptions],
) -> xr.Dataset:
    """Train an MLP with each weighting and seed, and roll it out on data that it has not seen.

    The rows are split 70/15/15 in time. Three or more trajectories are split whole, in their
    order. The scaling, d and the weights see the training split alone, and the validation split
    chooses the epoch.

    Args:
        data: As for `sample_weights`, and so are the next four.
        steps: The length of a rollout.
        seeds: One run of each weighting for each.
        sampled: Add "daw-sampled", which draws samples in proportion to their DAW weights.
        recipe: "paper", or "strong" for SiLU, a cosine decay and learning the increment.
        on_progress: Called after each epoch with the share of the training that is done.
        options: Those of `sample_weights` for reading `data`, and those of `train_mlp`.

    Returns:
        For each `weighting` and `seed`, the test `mae` and `median_mae` by step, the share of
        rollouts `blown_up` (past 10 standard deviations) and `blown_up_by_step`, the one-step
        `mae_by_bin` of d, `best_epoch` and `diverged`. For each training `sample`, `d`, `theta`,
        `p_value` and `weight`. The attributes `notes` and `warnings` are as in `sample_weights`.
    """
    given = {name: value for name, value in locals().items() if name not in ("data", "options")}
    given |= options
    reading = {name: given.pop(name) for name in Options.__dataclass_fields__ if name in given}
    with advice_as_keywords():
        result = trial.compare_weightings(series := series_of(data, **reading), **given)
    said = report(series, result.notes.splitlines(), result.warnings.splitlines())
    return result.assign_attrs(said)
