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
# *This chapter goes beyond the paper.* With the same size of network and the same epochs, but
# better training, does weighting still help?

# %% tags=["parameters"]
profile = "paper"  # "paper" for the full size, or "quick"
results = ""  # a folder of stored runs; by default the profile's own
train_missing = False  # train the runs that are not stored
seeds = [0, 1, 2]  # the runs of each setting
rates = [0.0002, 0.0005, 0.002]  # the strong recipe's initial learning rates
steps = 960  # of the long rollouts
n_starts = 300  # evenly spaced over the test split

# %% tags=["hide-input"]
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

from daw.evaluation import intervals
from daw.evaluation.metrics import BLOWN_UP, curves, horizon
from daw.report import plots, summaries
from daw.report.page import conclude, exercise, note_few_runs, open_chapter, say, show, table
from daw.report.style import GREY, METRICS, WIDTH, line
from daw.report.summaries import compared, frame, mean_error
from daw.study import paper
from daw.weighting import NAMES

work = open_chapter(profile, results, train_missing)
experiment = work.experiment("ks")
test, lyapunov_steps = experiment.splits.test, experiment.settings.lyapunov_steps
PAIR = ["standard", "daw"]

# %% [markdown]
# The **strong** recipe makes three common changes. The network predicts the change from the newest
# state, scaled to a root mean square of 1. Its activation is SiLU. Its learning rate falls to zero
# along a cosine.
#
# We trained it from three initial rates ({numref}`tab-recipe`). The choice among them
# ignores the test split: each method takes the rate of its lowest mean *validation* MAE at step 80.

# %%
usual = work.records("ks", method=PAIR, seed=seeds).sel(checkpoint="best")
tried = work.records("ks", recipe="strong", learning_rate=rates, method=PAIR, seed=seeds)
tried = tried.sel(checkpoint="best")

on_validation = tried.validation_mae.sel(step=80).mean("seed", skipna=False)
chosen = on_validation.idxmin("learning_rate")

# %% tags=["hide-input"]
recipes = {"The paper's recipe": usual} | {
    f"Strong, from {rate}": tried.sel(learning_rate=rate) for rate in rates
}
rows = {
    (recipe, NAMES[method]): {
        **{f"Step {s}": mean_error(runs.mae.sel(step=s)) for s in paper.STEPS},
        "Step 80, each seed": ", ".join(map(mean_error, runs.mae.sel(step=80))),
        "Step 80, validation": mean_error(runs.validation_mae.sel(step=80)),
    }
    for recipe, scores in recipes.items()
    for method in PAIR
    for runs in [scores.sel(weighting=method)]
}
table(
    frame(rows, "Recipe", "Method"),
    f"Mean MAE on the test split, and on the validation split. Every row has the same {len(seeds)} "
    "seeds, so the first two differ from the main result, which has more. A rollout that blows up "
    f"stays in the mean, and a mean above {BLOWN_UP:g} is shown as *blows up*.",
    data=summaries.errors_by_run(recipes, "recipe"),
    label="tab-recipe",
)

best_published = float(paper.TABLE_1.mae.sel(statistic="mean", step=80).min())

# %% [markdown]
# These forecasts are still good after one Lyapunov time, so we follow them much further, each
# method at its chosen rate ({numref}`fig-recipe`, {numref}`tab-recipe-horizons`). [The
# ladder](ladder.ipynb) takes the three changes one at a time, and goes on from there.

# %%
starts = np.linspace(0, len(test) - steps, n_starts).astype(int)
options = {"steps": steps, "starts": starts, "recipe": "strong", "seed": seeds}
errors = [
    work.errors("ks", method=[method], learning_rate=chosen.sel(weighting=method).item(), **options)
    for method in PAIR
]
long = curves(xr.concat(errors, "weighting"))

# %% tags=["hide-input"]
figure, (error, correlation) = plt.subplots(1, 2, figsize=(WIDTH, 3.6))
for method in PAIR:
    short = usual.sel(weighting=method).mean("seed", skipna=False)
    faint = line(method) | {"alpha": 0.35, "label": f"{NAMES[method]}, paper's recipe"}
    for axis, metric in ((error, "mae"), (correlation, "correlation")):
        axis.plot(short.step, short[metric], **faint)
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
    "Each run of the strong recipe at its chosen rate, and the means under the paper's recipe.",
    alt="Error and correlation over many Lyapunov times for the strong recipe, beside the short "
    "curves of the paper's recipe.",
    label="fig-recipe",
)

# %% tags=["hide-input"]
table(
    summaries.horizons(long.correlation, lyapunov_steps, paper.HORIZONS["ks"]),
    "Lyapunov times until the correlation falls below 0.5 under the strong recipe, beside the "
    "paper's under its own.",
    label="tab-recipe-horizons",
)

# %% tags=["answer"]
note_few_runs(seeds)
strong = tried.sel(learning_rate=chosen, step=80)
better = on_validation.min("learning_rate").idxmin().item()
reached = float(strong.mae.sel(weighting=better).mean(skipna=False))
times = horizon(long.correlation).mean("seed") / lyapunov_steps
conclude(
    "No. Better training lowers the error more than tenfold, and DAW as written then raises it.",
    intervals.relative_change(
        strong.mae.sel(weighting="standard"), usual.mae.sel(weighting="standard", step=80)
    ).high
    < -0.9
    and intervals.relative_change(*strong.mae.sel(weighting=["daw", "standard"])).low > 0,
)
say(
    f"The validation split gives Standard the learning rate {chosen.sel(weighting='standard'):g} "
    f"and DAW {chosen.sel(weighting='daw'):g}. It prefers {NAMES[better]}, whose test "
    f"MAE at step 80 is **{reached:#.3g}**; the paper's best, {best_published}, is "
    f"**{best_published / reached:.1f} times** that. Over {len(seeds)} runs each, DAW's MAE is "
    f"{compared(*strong.mae.sel(weighting=['daw', 'standard']), 'that of Standard')}. The "
    f"correlation stays above 0.5 for {times.sel(weighting='standard'):.1f} Lyapunov times with "
    f"Standard and {times.sel(weighting='daw'):.1f} with DAW."
)

# %% tags=["hide-input"]
by_rate = [
    f"- From {rate}, DAW's MAE is {compared(*final, 'that of Standard')}."
    for rate in rates
    for final in [tried.mae.sel(learning_rate=rate, weighting=["daw", "standard"], step=80)]
]
exercise("Does the comparison depend on the learning rate?", "\n".join(by_rate))
