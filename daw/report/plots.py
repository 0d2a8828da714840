"""Figures that more than one chapter draws."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from daw.evaluation import intervals
from daw.evaluation.metrics import crossing_step
from daw.report.style import COLOURS, GREY, METRICS, PURPLE, WIDTH, line
from daw.study import paper
from daw.weighting import NAMES


def lyapunov_axis(axis: Axes, lyapunov_steps: float, label: str = "Lyapunov times") -> None:
    scales: Any = (lambda step: step / lyapunov_steps, lambda time: time * lyapunov_steps)
    axis.secondary_xaxis("top", functions=scales).set_xlabel(label)


def rollout_curves(curves: xr.Dataset, lyapunov_steps: float) -> Figure:
    """MAE and correlation by (weighting, seed, step), as the paper draws them.

    A line is the mean over seeds and starts, and a band one standard deviation of those rollouts.
    """
    figure, axes = plt.subplots(1, 2, figsize=(WIDTH, 3.6))
    for axis, (metric, label) in zip(axes, METRICS.items(), strict=True):
        for method in curves.weighting.values:
            runs = curves.sel(weighting=method).astype(np.float64)
            mean = runs[metric].mean("seed", skipna=False)
            within = (runs[f"{metric}_spread"] ** 2).mean("seed", skipna=False)
            spread = np.sqrt(within + runs[metric].var("seed", skipna=False))
            band = mean - spread, mean + spread
            axis.fill_between(mean.step, *band, color=COLOURS[method], alpha=0.08, linewidth=0)
            axis.plot(mean.step, mean, **line(method))
            if metric == "correlation":
                crossing = float(crossing_step(mean))
                axis.axvline(crossing, color=COLOURS[method], linestyle=":", linewidth=1)
        axis.set(xlabel="rollout step", ylabel=label, xlim=(0, float(curves.step[-1])))
        lyapunov_axis(axis, lyapunov_steps)
    # A model that blows up leaves the panel, so that the others stay readable.
    axes[0].set_ylim(0, min(axes[0].get_ylim()[1], 2))
    axes[1].set_ylim(top=1.05)
    axes[1].axhline(0.5, color=GREY, linestyle="--", linewidth=0.8)
    axes[0].legend(loc="upper left")
    return figure


def every_seed(axis: Axes, values: xr.DataArray, published: xr.DataArray) -> None:
    """A dot a run of (weighting, seed), their mean with its interval, and the paper's mean."""
    methods = list(values.weighting.values)
    offsets = np.linspace(-0.25, -0.05, values.sizes["seed"])
    for place, method in enumerate(methods):
        runs, colour = values.sel(weighting=method).values, COLOURS[method]
        axis.plot(place + offsets, runs, "o", color=colour, markersize=3.5, alpha=0.6)
        mean = intervals.mean(runs)
        reach = mean.high - mean.value
        axis.errorbar(place + 0.1, mean.value, reach, color=colour, marker="_", markersize=9)
        theirs = published.sel(weighting=method)
        axis.plot(place + 0.3, theirs, "D", color=colour, fillstyle="none", markersize=5)
    axis.set_xticks(range(len(methods)), [NAMES[name] for name in methods], rotation=30, ha="right")


def space_time(axis: Axes, field: Any, times: Any, **options: Any) -> Any:
    """A KS field of shape (time, x), with time running to the right."""
    if "cmap" not in options:
        options |= {"cmap": "RdBu_r", "vmin": -3, "vmax": 3}
    extent = float(times[0]), float(times[-1]), 0, 22
    return axis.imshow(np.asarray(field).T, origin="lower", aspect="auto", extent=extent, **options)


def headline(mae: xr.DataArray, batch_mean: xr.DataArray) -> Figure:
    """The paper's Table 1 beside our MAE by (weighting, seed, step), and that of the other loss."""
    figure, (left, right) = plt.subplots(1, 2, sharex=True, sharey=True, figsize=(WIDTH, 3.2))
    for method in mae.weighting.values:
        published = paper.TABLE_1.mae.sel(weighting=method).transpose("statistic", "step")
        left.errorbar(paper.STEPS, *published.values, marker="o", markersize=3, **line(method))
        runs = mae.sel(weighting=method)
        right.plot(runs.step, runs.T, color=COLOURS[method], linewidth=0.6, alpha=0.3)
        right.plot(runs.step, runs.mean("seed", skipna=False), **line(method))
    right.plot(batch_mean.step, batch_mean.T, color=PURPLE, linewidth=0.6, alpha=0.3)
    released = batch_mean.mean("seed", skipna=False)
    right.plot(released.step, released, color=PURPLE, label="DAW, code's loss")
    left.set(
        title=f"The paper: mean ± standard deviation of {paper.RUNS} runs", ylabel=METRICS["mae"]
    )
    right.set_title(f"This book: mean of {mae.sizes['seed']} runs, and each run")
    left.set_ylim(0, min(left.get_ylim()[1], 2))
    right.legend(loc="upper left")
    figure.supxlabel("rollout step (80 steps are one Lyapunov time)", fontsize="medium")
    return figure
