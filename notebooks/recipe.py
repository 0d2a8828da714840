# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # A stronger recipe
#
# *This chapter goes beyond the paper.* With the same network and budget but better training, does
# weighting still help?

# %% tags=["parameters"]
profile = "paper"  # "paper" for the full size, or "quick"
results = ""  # a folder of stored runs; by default the profile's own
train_missing = False  # train the runs that are not stored
seeds = [0, 1, 2]  # the runs of each setting
steps = 960  # of the long rollouts
n_starts = 300  # evenly spaced over the test split

# %% tags=["hide-input"]
import matplotlib.pyplot as plt
import numpy as np

from daw.evaluation.metrics import curves, horizon
from daw.report import plots, summaries
from daw.report.page import open_chapter, say, show, table
from daw.report.style import GREY, METRICS, WIDTH, line
from daw.report.summaries import compared, frame
from daw.study import paper
from daw.weighting import NAMES

work = open_chapter(profile, results, train_missing)
experiment = work.experiment("ks")
test, lyapunov_steps = experiment.splits.test, experiment.settings.lyapunov_steps
PAIR = ["standard", "daw"]

# %% [markdown]
# The **strong** recipe makes three common changes. The network predicts the change from the newest
# state, scaled to a root mean square of 1. Its activation is SiLU. Its learning rate falls to zero
# along a cosine. It is the only other recipe that we trained, and it was not tuned.

# %%
records = work.records("ks", recipe=["paper", "strong"], method=PAIR, seed=seeds)
scores = records.sel(checkpoint="best")

# %% tags=["hide-input"]
rows = {
    (recipe, NAMES[method]): {
        **{f"Step {s}": f"{runs.mae.sel(step=s).mean(skipna=False):#.3g}" for s in paper.STEPS},
        "Step 80, each seed": ", ".join(f"{v:#.3g}" for v in runs.mae.sel(step=80).values),
        "Step 80, validation": f"{runs.validation_mae.sel(step=80).mean(skipna=False):#.3g}",
    }
    for recipe in scores.recipe.values
    for method in PAIR
    for runs in [scores.sel(recipe=recipe, weighting=method)]
}
table(frame(rows, "Recipe", "Method"), "Mean MAE on the test split, and on the validation split.")

# %% [markdown]
# These forecasts are still good after one Lyapunov time, so we follow them much further.

# %%
starts = np.linspace(0, len(test) - steps, n_starts).astype(int)
long = curves(
    work.errors("ks", steps=steps, starts=starts, recipe="strong", method=PAIR, seed=seeds)
)

# %% tags=["hide-input"]
figure, (error, correlation) = plt.subplots(1, 2, figsize=(WIDTH, 3.6))
for method in PAIR:
    usual = scores.sel(recipe="paper", weighting=method).mean("seed", skipna=False)
    faint = line(method) | {"alpha": 0.35, "label": f"{NAMES[method]}, paper's recipe"}
    for axis, metric in ((error, "mae"), (correlation, "correlation")):
        axis.plot(usual.step, usual[metric], **faint)
        runs = axis.plot(
            long.step,
            long[metric].sel(weighting=method).T,
            linewidth=1,
            **line(method) | {"label": None},
        )
        runs[0].set_label(f"{NAMES[method]}, strong")
error.set(xlabel="rollout step", ylabel=METRICS["mae"], yscale="log")
error.set_ylim(top=min(error.get_ylim()[1], 3))
correlation.set(xlabel="rollout step", ylabel="correlation")
correlation.axhline(0.5, color=GREY, linestyle="--", linewidth=0.8)
for axis in (error, correlation):
    plots.lyapunov_axis(axis, lyapunov_steps)
error.legend(loc="lower right")
show(
    figure,
    "Each run of the strong recipe, and the means under the paper's.",
    alt="Error and correlation over many Lyapunov times for the strong recipe, beside the short "
    "curves of the paper's recipe.",
)

# %% tags=["hide-input"]
table(
    summaries.horizons(long.correlation, lyapunov_steps, paper.HORIZONS["ks"]),
    "Lyapunov times until the correlation falls below 0.5 under the strong recipe, beside the "
    "paper's under its own.",
)

# %% tags=["answer"]
strong = scores.sel(recipe="strong", step=80)
better = strong.validation_mae.mean("seed", skipna=False).idxmin().item()
reached = float(strong.mae.sel(weighting=better).mean(skipna=False))
best_published = float(paper.TABLE_1.mae.sel(statistic="mean", step=80).min())
times = horizon(long.correlation).mean("seed") / lyapunov_steps
say(
    f"On the validation split, the better of the two is {NAMES[better]}. Its test MAE at step 80 "
    f"is **{reached:#.3g}**; the paper's best, {best_published}, is "
    f"**{best_published / reached:.1f} times** that. Over {len(seeds)} runs each, DAW's MAE is "
    f"{compared(*strong.mae.sel(weighting=['daw', 'standard']), 'that of Standard')}. The "
    f"correlation stays above 0.5 for {times.sel(weighting='standard'):.1f} Lyapunov times with "
    f"Standard and {times.sel(weighting='daw'):.1f} with DAW."
)

# %% [markdown]
# **Try it.** `daw.train_mlp` takes the three changes as `increment`, `activation` and `schedule`.
