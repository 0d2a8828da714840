# ---
# jupyter:
#   jupytext:
#     custom_cell_magics: say
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Does DAW help on your series?
#
# This command writes this page for any file that `daw weights` reads:
#
# ```console
# daw notebook own_data -p file=series.csv -o report.html
# ```
#
# With no file, it takes the Santa Fe series, the intensity of a chaotic laser, from `reservoirpy`
# ([sources](../references.md)). Check the series in {numref}`fig-series`, and its local dimension
# in {numref}`fig-diagnostics`.

# %% tags=["parameters", "shown"]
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
recipe = "paper"  # or "strong": SiLU, a cosine decay, and learning the increment

# %% jupyter={"source_hidden": true}
# %load_ext daw_replication.page

# %%
import sys
import textwrap
import warnings
from importlib.util import find_spec
from pathlib import Path

import matplotlib.pyplot as plt

import daw

warnings.simplefilter("ignore", daw.ReliabilityWarning)  # they are printed below
path = file or Path(find_spec("reservoirpy").origin).parent / "datasets" / "santafe_laser.npy"
series = daw.readers.read_series(path, **reading)
problem = daw.Problem(
    series, history=history, alpha=alpha, quantile=quantile, theiler=theiler, steps=steps
)
for line in [*problem.notes.splitlines(), *problem.warnings.splitlines()]:
    print(textwrap.fill(line, 90, subsequent_indent="  "))

# %% jupyter={"source_hidden": true}
figure, axis = plt.subplots(figsize=(8, 2.2))
axis.plot(series.states[:1000, 0], linewidth=0.7)
axis.set(xlabel="row", ylabel="first variable (file's units)")
plt.show()

# %% [markdown] label="fig-series"
# The start of the series.
# <!-- alt: A line plot of the first variable's first rows. -->

# %% jupyter={"source_hidden": true}
from daw.own_data.diagnostics import diagnostic_figure

diagnostic_figure(problem.setup.indices)

# %% [markdown] label="fig-diagnostics"
# The local dimension of the training samples. Read any warning above before you trust it. Against
# ties, try a longer `history`.
# <!-- alt: Four panels: d in time, its histogram with the weights, the extremal index against d,
# and the p-values of the fit. -->

# %% [markdown]
# ## The trial
#
# The scaling, $d$ and the weights see the training split alone. **DAW by sampling** draws samples
# in proportion to their weights. The comparison adds the controls: each weighting shuffled, and
# Standard with its parameters averaged. A few rollouts that blow up can decide a mean, so
# {numref}`tab-trial` and {numref}`fig-trial` take the median over rollouts.

# %% tags=["progress"]
result = problem.compare(
    {
        "DAW": {"weights": "daw"},
        "DAW by sampling": {"weights": "daw", "loss": "sampled"},
        "DenseWeight": {"weights": "denseweight"},
    },
    seeds=seeds,
    hidden=hidden,
    epochs=epochs,
    batch_size=batch_size,
    recipe=recipe,
    progress=lambda share: print(f"training: {share:.0%}", end="\r", file=sys.stderr),
)

# %%
print(result.to_string("median_mae", step=[1, steps]))

# %% [markdown] label="tab-trial"
# Median test error in standard deviations. The intervals cover the luck of training, not that of
# the test split.

# %%
from daw.evaluation.intervals import Estimate, relative_change

table = result.table("median_mae", step=steps)
highest_d = result.scores.mae_by_bin.isel(bin=-1)
at_the_end, at_high_d = {}, {}
for entry in ("DAW", "DAW by sampling"):
    at_the_end[entry] = Estimate(*table.loc[entry, ["change", "change_low", "change_high"]])
    at_high_d[entry] = relative_change(*highest_d.sel(entry=[entry, "standard"]))

result.plot("median_mae", step=steps)

# %% [markdown] label="fig-trial"
# Lines are means over seeds, and bands their range.
# <!-- alt: Error against step for each method, and its change from Standard. -->

# %% language="say" tags=["answer"]
# ## Answer
#
# With the {{recipe}} recipe, weights change the error of unweighted training as follows.
#
# - **The median after {{steps}} steps:** {{at_the_end["DAW"]:+.0%}} with DAW, and
#   {{at_the_end["DAW by sampling"]:+.0%}} by sampling.
# - **After one step, in the highest fifth of $d$:** {{at_high_d["DAW"]:+.0%}} with DAW, and
#   {{at_high_d["DAW by sampling"]:+.0%}} by sampling.
#
# DAW helps if a whole interval is below zero. The gain comes from $d$ only if DAW also beats its
# shuffled weights. At a constant rate, see whether “standard averaged” gains more without any
# weights ({numref}`tab-trial`).
#
# Warnings about $d$, printed above {numref}`fig-series`: {{len(problem.warnings.splitlines())}}.
