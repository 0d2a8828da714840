# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # More seeds
#
# Two runs that differ only in their seed do not give the same error. With the training run as the
# unit of replication, do the methods differ?

# %% tags=["parameters"]
profile = "paper"  # "paper" for the full size, or "quick"
results = ""  # a folder of stored runs; by default the profile's own
train_missing = False  # train the runs that are not stored
seeds = [0, 1, 2, 3, 4, 5, 6, 7, 8, 9]  # the runs of each setting

# %% tags=["hide-input"]
from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

from daw.evaluation import intervals
from daw.report import plots, summaries
from daw.report.page import open_chapter, say, show, table
from daw.report.style import METRICS, WIDTH
from daw.report.summaries import compared, frame
from daw.study import paper
from daw.weighting import METHODS, NAMES

work = open_chapter(profile, results, train_missing)

# %% [markdown]
# A seed sets the initial parameters, the order of the batches and RandomWeight's permutation. The
# data never change.

# %%
scores = work.records("ks", method=METHODS, seed=seeds).sel(checkpoint="best")
mae = scores.mae

# %% tags=["hide-input"]
figure, axes = plt.subplots(1, 4, figsize=(WIDTH, 3.4))
for axis, step in zip(axes, paper.STEPS, strict=True):
    plots.every_seed(axis, mae.sel(step=step), paper.TABLE_1.mae.sel(step=step, statistic="mean"))
    axis.set_title(f"step {step}")
axes[0].set_ylabel(METRICS["mae"])
show(
    figure,
    "Dots are runs, the bar is their mean with its 95% interval, and the open diamond is the "
    "paper's mean.",
    alt="Four panels, one a horizon, with every run of each method beside the paper's value.",
)

# %% tags=["hide-input"]
rows = {
    f"{NAMES[first]} − {NAMES[second]}": {
        f"Step {step}": format(
            intervals.difference(*mae.sel(weighting=[first, second], step=step)),
            "+.4f" if step == 1 else "+.3f",
        )
        for step in paper.STEPS
    }
    for second, first in combinations(METHODS, 2)
}
table(
    frame(rows, "Difference"),
    "Differences in mean MAE, with Welch's 95% intervals. They are not corrected for their number.",
    data=mae.sel(step=paper.STEPS, drop=True).to_dataframe(),
)

# %% [markdown]
# ## The other measures
#
# The [scorecard](scorecard.ipynb) also judges the horizon, the [one-step error](one_step.ipynb) by
# bin of $d$, and the error in [high-d events](events.ipynb) on all of these runs.

# %% tags=["hide-input"]
lyapunov_steps = work.experiment("ks").settings.lyapunov_steps
table(
    summaries.horizons(scores.correlation, lyapunov_steps, paper.HORIZONS["ks"]),
    "Lyapunov times until the correlation falls below 0.5.",
)

# %% tags=["hide-input"]
_, in_events = work.event_errors(method=METHODS, seed=seeds)
measures = {
    **{f"MAE at step {step}": mae.sel(step=step) for step in paper.STEPS},
    **{f"One-step MAE, bin {n}": scores.mae_by_bin.sel(bin=n) for n in scores.bin.values},
    "Cumulative error in events": in_events.mean("event", skipna=False),
}
rows = {
    name: {"Standard": f"{values.sel(weighting='standard').mean(skipna=False):#.3g}"}
    | {
        NAMES[method]: f"{intervals.relative_change(*values.sel(weighting=pair)):+.0%}"
        for method in METHODS
        if method != "standard"
        for pair in [[method, "standard"]]
    }
    for name, values in measures.items()
}
table(
    frame(rows, "Measure"),
    "Standard's mean, and each method's change from it with a 95% interval. Negative is better. "
    "Bin 1 has the lowest $d$.",
)

# %% [markdown]
# ## What three seeds would have said

# %% tags=["hide-input"]
final = mae.sel(step=80)
subsets = [list(subset) for subset in combinations(seeds, min(paper.RUNS, len(seeds)))]
means = xr.concat([final.sel(seed=s).mean("seed", skipna=False) for s in subsets], "subset")
best = means.idxmin("weighting")
rows = {NAMES[method]: {"Comes first in": f"{(best == method).mean():.0%}"} for method in METHODS}
table(
    frame(rows, "Method"),
    f"The lowest mean MAE at step 80, over the {len(subsets)} ways to choose three of the seeds.",
)

# %% tags=["answer"]
say(
    f"With {len(seeds)} runs each, DAW's MAE at step 80 is "
    f"{compared(*final.sel(weighting=['daw', 'standard']), 'that of Standard')}, "
    f"{compared(*final.sel(weighting=['daw', 'denseweight']), 'that of DenseWeight')}, and "
    f"{compared(*final.sel(weighting=['daw', 'randomweight']), 'that of RandomWeight')}. Runs of "
    f"one method have a standard deviation of {np.sqrt(final.var('seed', ddof=1).mean()):.3f}, and "
    f"the four means span {np.ptp(final.mean('seed').values):.3f}."
)

# %% [markdown]
# **Try it.** Set `seeds = [0, 1, 2]` to see the intervals that the paper's three runs allow.
