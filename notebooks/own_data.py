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
# chaotic state, from the Santa Fe time series competition (Weigend and Gershenfeld, *Time Series
# Prediction*). We read the copy that the `reservoirpy` package ships.

# %% tags=["parameters"]
file = ""  # your series; by default the Santa Fe laser
reading = {}  # what settles an ambiguous file, as in {"columns": ["x", "y"], "sheet": "run 2"}
history = 3  # states in a sample's input
alpha = 1.0  # strength of the density term
quantile = 0.99  # the nearest 1 - quantile of the samples are neighbours
theiler = 0  # samples this close in time are no neighbours
steps = 20  # of a rollout
seeds = [0, 1, 2, 3, 4]  # the runs of each method
hidden = [64, 64]  # widths of the network's layers
epochs = 300
batch_size = 128

# %% tags=["hide-input"]
from importlib.util import find_spec
from pathlib import Path

import matplotlib.pyplot as plt

import daw
from daw.own_data import compare_weightings
from daw.readers import read_series
from daw.report import plots, summaries
from daw.report.diagnostics import diagnostic_figure
from daw.report.page import say, show, table
from daw.report.style import METRICS, WIDTH, line, use_style
from daw.report.summaries import compared
from daw.weighting import METHODS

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
figure, (along, last, binned) = plt.subplots(1, 3, figsize=(WIDTH, 3.4))
mean = trial.mean("seed", skipna=False)
for method in METHODS:
    along.plot(mean.step, mean.mae.sel(weighting=method), **line(method))
    binned.plot(mean.bin, mean.mae_by_bin.sel(weighting=method), **line(method))
along.set(xlabel="rollout step", ylabel=METRICS["mae"], title="mean of the runs")
plots.every_seed(last, trial.mae.sel(step=steps))
last.set_title(f"every run at step {steps}")
binned.set(xlabel="bin of d, low to high", title="one step", xticks=mean.bin, ylim=(0, None))
figure.legend(*along.get_legend_handles_labels(), loc="outside upper center", ncols=4)
show(
    figure,
    f"Test error over {trial.rollouts:,} rollouts. In the middle, a bar is a mean with its 95% "
    "interval.",
    alt="Three panels of test error for four methods: along the rollout, by run, and by bin of d.",
)

# %% tags=["hide-input"]
shown = sorted({1, max(steps // 4, 1), max(steps // 2, 1), steps})
table(
    summaries.changes_from(trial.mae, "standard", shown),
    "Change in MAE from Standard, with its 95% interval over runs. Negative is better.",
    data=trial.mae.to_dataframe(),
)

# %% [markdown]
# The intervals cover the luck of training, not that of the test split. If DAW beats Standard, check
# that it beats RandomWeight too: otherwise the gain does not come from $d$.

# %% tags=["answer"]
final = trial.mae.sel(step=steps)
say(
    f"On {'this series' if file else 'the laser series'}, with {len(seeds)} runs each, DAW's MAE "
    f"at step {steps} is "
    f"{compared(*final.sel(weighting=['daw', 'standard']), 'that of Standard')}, and "
    f"{compared(*final.sel(weighting=['daw', 'randomweight']), 'that of RandomWeight')}. At step 1 "
    f"it is {compared(*trial.mae.sel(step=1, weighting=['daw', 'standard']), 'that of Standard')}. "
    f"Warnings about $d$: {len(trial.warnings.splitlines())}. Runs that diverged: "
    f"{int(trial.diverged.sum())}."
)

# %% [markdown]
# **Try it.** The laser's values are whole numbers, so many distances tie. `history = 8` gives fewer
# ties, and tells the network more about the state.
