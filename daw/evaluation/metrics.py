"""Summaries of rollout errors. None skips NaN: a forecast that blew up stays visible."""

import numpy as np
import xarray as xr

N_BINS = 5


def curves(errors: xr.Dataset) -> xr.Dataset:
    """The mean over starts of each metric, and its standard deviation as `<metric>_spread`."""
    with np.errstate(over="ignore", invalid="ignore"):
        errors = errors.astype(np.float64)
        spread = errors.std("start", skipna=False)
        spread = spread.rename({name: f"{name}_spread" for name in spread.data_vars})
        return errors.mean("start", skipna=False).merge(spread, compat="equals")


def crossing_step(correlation: xr.DataArray, level: float = 0.5) -> xr.DataArray:
    """The first step at which the correlation is below `level` or undefined; NaN if none is."""
    lost = ~(correlation >= level)
    return correlation.step.where(lost).min("step").rename("crossing")


def horizon(correlation: xr.DataArray) -> xr.DataArray:
    """`crossing_step`, but a curve that never crosses counts with its last step, a lower bound."""
    return crossing_step(correlation).fillna(correlation.step.values[-1])


def mean_by_bin(values: np.ndarray, d: np.ndarray, n_bins: int = N_BINS) -> xr.DataArray:
    """The mean of `values` in bins of equal count and increasing d, numbered from 1."""
    groups = np.array_split(np.argsort(d, kind="stable"), n_bins)
    means = [np.mean(values[group], dtype=np.float64) for group in groups]
    return xr.DataArray(means, coords={"bin": np.arange(1, n_bins + 1)})
