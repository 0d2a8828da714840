# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # d(x), d(y) or d(x, y)
#
# DAW can take $d$ from a sample's input $x$, its target $y$, or both. The paper finds $d(x)$ and
# $d(x, y)$ on a par, and $d(y)$ slightly worse. Does the choice matter?

# %% tags=["parameters"]
profile = "paper"  # "paper" for the full size, or "quick"
results = ""  # a folder of stored runs; by default the profile's own
train_missing = False  # train the runs that are not stored
seeds = [0, 1, 2]  # the runs of each setting

# %% tags=["hide-input"]
import numpy as np
from scipy import stats

import daw
from daw.evaluation import intervals
from daw.report import summaries
from daw.report.page import open_chapter, say, table
from daw.report.summaries import compared, frame
from daw.study import paper

work = open_chapter(profile, results, train_missing)
LABELS = {"x": "d(x)", "xy": "d(x, y)", "y": "d(y)"}

# %% [markdown]
# Here $x$ is three consecutive states and $y$ is the next. All else is as in the main experiment.

# %%
scores = work.records("ks", method="daw", factor=["x", "xy", "y"], seed=seeds)
scores = scores.sel(checkpoint="best")

# %% tags=["hide-input"]
text, numbers = summaries.beside_paper(scores, paper.TABLE_2, "factor", LABELS)
table(text, "Mean ± standard deviation over runs, beside the paper's Table 2.", data=numbers)

# %% [markdown]
# How different can the runs be? Their weights differ only as far as the three estimates do.

# %% tags=["hide-input"]
d = {factor: work.experiment("ks").d(factor=factor) for factor in LABELS}
weights = {factor: daw.daw_weights(values) for factor, values in d.items()}
rows = {
    LABELS[factor]: {
        "Mean d": f"{d[factor].mean():.2f}",
        "Rank correlation of d": f"{stats.spearmanr(d[factor], d['xy'])[0]:.3f}",
        "Correlation of the weights": f"{np.corrcoef(weights[factor], weights['xy'])[0, 1]:.3f}",
    }
    for factor in LABELS
}
table(frame(rows, "Factor"), "Agreement with d(x, y) over the training samples.")

# %% [markdown]
# Weights this alike make the three settings close to repeats of one experiment. So the rows below
# also show how far a comparison with Standard can move on few runs. The main experiment is the row
# $d(x, y)$.

# %% tags=["hide-input"]
final = scores.mae.sel(step=80)
standard = work.records("ks", method="standard", seed=seeds).mae.sel(checkpoint="best", step=80)
against = {
    LABELS[factor]: {
        "Each seed": ", ".join(f"{value:.3f}" for value in runs.values),
        "Against Standard": f"{intervals.relative_change(runs, standard):+.0%}",
    }
    for factor in LABELS
    for runs in [final.sel(factor=factor)]
}
table(frame(against, "Factor"), "DAW's MAE at step 80, and its change with a 95% interval.")

# %% tags=["answer"]
say(
    "At step 80, the MAE with $d(x)$ is "
    f"{compared(*final.sel(factor=['x', 'xy']), 'with $d(x, y)$')}. With $d(y)$ it is "
    f"{compared(*final.sel(factor=['y', 'xy']), 'with $d(x, y)$')}. The weights themselves "
    f"correlate with those of $d(x, y)$ at {rows['d(x)']['Correlation of the weights']} and "
    f"{rows['d(y)']['Correlation of the weights']}, so a gap may owe more to the luck of "
    "training than to the factor."
)

# %% [markdown]
# **Try it.** Set `seeds = [0]`, then `[1]`, and see whether the order of the three holds.
