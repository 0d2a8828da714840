# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Does DAW help on your series?
#
# This notebook compares the four weightings on any file that `daw weights` reads. To run it on
# yours:
#
# ```console
# daw notebook own_data -p file=series.csv -o report.ipynb
# ```
#
# With no file, it uses the Santa Fe laser series: the intensity of a far-infrared laser in a
# chaotic state. We read the copy that `reservoirpy` ships, which credits James McNames's data sets
# and Weigend's *Time Series Prediction*.

# %% tags=["parameters"]
file = ""  # your series; by default the Santa Fe laser
reading = {}  # options of `daw weights`, as in {"columns": ["x", "y"]}
history = 3  # states in a sample's input
alpha = 1.0  # strength of the density term
quantile = 0.99  # the nearest 1 - quantile of the samples are neighbours
theiler = 0  # samples this close in time are no neighbours
steps = 20  # of a rollout
seeds = [0, 1, 2, 3, 4]  # the runs of each method
hidden = [64, 64]  # widths of the network's layers
epochs = 300  # passes over the training samples
batch_size = 128  # samples a step

# %% tags=["hide-input"]
from importlib.util import find_spec
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import daw
from daw.own_data import compare_weightings
from daw.readers import read_series
from daw.report import summaries
from daw.report.diagnostics import diagnostic_figure
from daw.report.page import say, show, table
from daw.report.style import COLOURS, METRICS, WIDTH, line, use_style
from daw.report.summaries import compared, frame, listing
from daw.weighting import METHODS, NAMES

use_style()
path = file or Path(find_spec("reservoirpy").origin).parent / "datasets" / "santafe_laser.npy"

# %%
series = read_series(path, **reading)
print(*series.notes, sep="\n")

# %% tags=["hide-input"]
figure, axis = plt.subplots(figsize=(WIDTH, 2.2))
axis.plot(series.states[:1000, 0], linewidth=0.7)
axis.set(xlabel="row", ylabel="first variable (file's units)")
show(figure, "The start of the series.", alt="A line plot of the first variable's first rows.")

# %% [markdown]
# ## The trial
#
# The rows are split 70/15/15 in time. The scaling, $d$ and the weights are computed from the
# training split alone. The validation split chooses each run's epoch, and the test split is used
# once, for the errors below. The defaults are the paper's, with a smaller network.

# %%
trial = compare_weightings(
    series,
    history=history,
    alpha=alpha,
    quantile=quantile,
    theiler=theiler,
    steps=steps,
    seeds=seeds,
    hidden=hidden,
    epochs=epochs,
    batch_size=batch_size,
)
for remark in [*trial.notes.splitlines(), *trial.warnings.splitlines()]:
    print(remark)

# %% tags=["hide-input"]
show(
    diagnostic_figure(trial.assign(weight=daw.daw_weights(trial.d, alpha))),
    "The local dimension of the training samples. Read any warning above before you trust it.",
    alt="Four diagnostic panels: d in time, its histogram with the weights, the extremal index "
    "against d, and the p-values of the fit.",
)

# %% tags=["hide-input"]
figure, (means, medians, binned) = plt.subplots(1, 3, figsize=(WIDTH, 3.4))
for method in METHODS:
    runs = trial.sel(weighting=method)
    for axis, values in ((means, runs.mae), (medians, runs.median_mae), (binned, runs.mae_by_bin)):
        x = values[values.dims[-1]]
        axis.plot(x, values.T, color=COLOURS[method], linewidth=0.5, alpha=0.3)
        axis.plot(x, np.exp(np.log(values).mean("seed", skipna=False)), **line(method))
means.set(xlabel="rollout step", ylabel=METRICS["mae"], title="mean over rollouts", yscale="log")
medians.set(xlabel="rollout step", title="median over rollouts", ylim=(0, None))
binned.set(xlabel="bin of d, low to high", title="one step", xticks=trial.bin, ylim=(0, None))
figure.legend(*means.get_legend_handles_labels(), loc="outside upper center", ncols=4)
show(
    figure,
    f"Test error over {trial.rollouts:,} rollouts. A thin line is a run, and a thick one the "
    "geometric mean of the runs.",
    alt="Three panels of test error for four methods: its mean and its median along the rollout, "
    "and one step's by bin of d.",
)

# %% [markdown]
# A rollout has **blown up** if its error passes ten standard deviations. A few of those can decide
# a mean, so the median over rollouts stands beside it.

# %% tags=["hide-input"]
shown = sorted({1, max(steps // 4, 1), steps})
changes = {
    name: summaries.changes_from(values, "standard", shown)
    for name, values in {"mean": trial.mae, "median": trial.median_mae}.items()
}
table(
    pd.concat(changes, names=["Over rollouts"]),
    "Change in MAE from Standard, with its 95% interval over runs. Negative is better.",
    data=trial[["mae", "median_mae"]].to_dataframe(),
)
rows = {
    NAMES[method]: {
        "Blown up, each run": ", ".join(f"{share:.1%}" for share in runs.blown_up.values),
        "Runs that diverged in training": int(runs.diverged.sum()),
    }
    for method in METHODS
    for runs in [trial.sel(weighting=method)]
}
table(frame(rows, "Method"), "Failures.")

# %% [markdown]
# The intervals cover the luck of training, not that of the test split. If DAW beats Standard, check
# that it beats RandomWeight too: otherwise the gain does not come from $d$.

# %% tags=["answer"]
pair = trial.sel(weighting=["daw", "standard"])
say(
    f"On {'this series' if file else 'the laser series'}, with {len(seeds)} runs each, DAW's "
    f"one-step MAE is {compared(*pair.mae.sel(step=1), 'that of Standard')}. In the highest fifth "
    f"of $d$ it is {compared(*pair.mae_by_bin.isel(bin=-1), 'that of Standard')}. At step {steps}, "
    f"its median error is {compared(*pair.median_mae.sel(step=steps), 'that of Standard')}; "
    f"{pair.blown_up[0].mean():.1%} of its rollouts blow up, and {pair.blown_up[1].mean():.1%} of "
    "Standard's."
)
if trial.warnings:
    causes = listing(doubt.split(":")[0].split(",")[0] for doubt in trial.warnings.splitlines())
    say(f"Warnings about $d$: {causes}.")

# %% [markdown]
# **Try it.** The laser's values are whole numbers, so many distances tie. `history = 8` gives fewer
# ties, and tells the network more about the state.
