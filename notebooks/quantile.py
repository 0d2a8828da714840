# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # The quantile q
#
# The quantile sets how many neighbours each estimate of $d$ uses. The paper finds DAW best at 0.98
# and 0.995 too, and its weights nearly unchanged. Is the result robust to $q$?

# %% tags=["parameters"]
profile = "paper"  # "paper" for the full size, or "quick"
results = ""  # a folder of stored runs; by default the profile's own
train_missing = False  # train the runs that are not stored
lower = 0.98  # one quantile to compare with the main experiment's 0.99
higher = 0.995  # and the other
seeds = [0, 1, 2]  # the runs of each setting

# %% tags=["hide-input"]
import numpy as np
from scipy import stats

import daw
from daw.evaluation import intervals
from daw.report import plots
from daw.report.page import open_chapter, say, show, table
from daw.report.summaries import compared, frame, ranking
from daw.weighting import METHODS, NAMES

work = open_chapter(profile, results, train_missing)
experiment = work.experiment("ks")
lyapunov_steps = experiment.settings.lyapunov_steps

# %% [markdown]
# Standard and DenseWeight do not use $d$, so their runs are those of the main experiment.

# %%
scores = work.records("ks", quantile=[lower, 0.99, higher], method=METHODS, seed=seeds)
scores = scores.sel(checkpoint="best")

# %% tags=["hide-input"]
show(
    plots.rollout_curves(scores.sel(quantile=higher), lyapunov_steps),
    f"Rollouts with $q = {higher}$ (the paper's Figure 7).",
    alt=f"Error and correlation curves of four methods at quantile {higher}.",
)

# %% tags=["hide-input"]
show(
    plots.rollout_curves(scores.sel(quantile=lower), lyapunov_steps),
    f"Rollouts with $q = {lower}$ (the paper's Figure 8).",
    alt=f"Error and correlation curves of four methods at quantile {lower}.",
)

# %% tags=["hide-input"]
final = scores.mae.sel(step=80)
rows = {
    q: {NAMES[m]: f"{runs.sel(weighting=m).mean(skipna=False):.3f}" for m in METHODS}
    | {"DAW against Standard": f"{change:+.0%}"}
    for q, runs in zip(final["quantile"].values, final, strict=True)
    for change in [intervals.relative_change(*runs.sel(weighting=["daw", "standard"]))]
}
table(frame(rows, "q"), "Mean MAE at step 80, and DAW's relative change with its 95% interval.")

# %% [markdown]
# ## How far d and the weights move

# %% tags=["hide-input"]
d = {q: experiment.d(quantile=q) for q in (lower, 0.99, higher)}
weights = {q: daw.daw_weights(values) for q, values in d.items()}
high = {q: values > np.percentile(values, 75) for q, values in d.items()}
moves = {
    q: {
        "Mean d": f"{d[q].mean():.2f}",
        "Rank correlation of d": f"{stats.spearmanr(d[q], d[0.99])[0]:.3f}",
        "Top quarter kept": f"{high[q][high[0.99]].mean():.0%}",
        "Correlation of the weights": f"{np.corrcoef(weights[q], weights[0.99])[0, 1]:.3f}",
        "Weight that moves": f"{np.mean(abs(weights[q] - weights[0.99])) / 2:.0%}",
    }
    for q in d
}
table(
    frame(moves, "q"),
    "Agreement with $q = 0.99$. The last column is the share of all weight that goes to other "
    "samples.",
)

# %% tags=["answer"]
for q in (lower, higher):
    runs = final.sel(quantile=q)
    say(
        f"At $q = {q}$ the methods run {ranking(runs.mean('seed', skipna=False))}, from best to "
        "worst at step 80. DAW's MAE is "
        f"{compared(*runs.sel(weighting=['daw', 'standard']), 'that of Standard')}. The ranks of "
        f"$d$ correlate with those at 0.99 at **{moves[q]['Rank correlation of d']}**, and "
        f"{moves[q]['Weight that moves']} of the weight moves to other samples."
    )

# %% [markdown]
# **Try it.** `higher = 0.999` leaves a tenth of the neighbours. It needs six new runs.
