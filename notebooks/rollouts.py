# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Rollouts: the main result
#
# Fed its own predictions for a Lyapunov time, does a network trained with DAW stay closer to the
# truth than the baselines do?

# %% tags=["parameters"]
profile = "paper"  # "paper" for the full size, or "quick"
results = ""  # a folder of stored runs; by default the profile's own
train_missing = False  # train the runs that are not stored
seeds = [0, 1, 2]  # the runs of each method; the paper has three
animated_start = 0  # the test sample from which the animation starts

# %% tags=["hide-input"]
import matplotlib.pyplot as plt
import numpy as np
from PIL import Image

from daw.evaluation.metrics import curves
from daw.evaluation.rollout import rollout
from daw.report import plots, summaries
from daw.report.page import animate, open_chapter, say, show, table
from daw.report.style import COLOURS, GREY, METRICS, TEAL, WIDTH, line
from daw.report.summaries import compared, ranking
from daw.study import paper
from daw.weighting import METHODS, NAMES

work = open_chapter(profile, results, train_missing)
experiment = work.experiment("ks")
lyapunov_steps = experiment.settings.lyapunov_steps

# %% [markdown]
# Each run is an MLP with six hidden layers of 128 units, trained for 1000 epochs. We load the
# checkpoint with the lowest validation error, roll it out for 80 steps from every test start, and
# average the error and the spatial correlation over the starts.

# %%
errors = work.errors("ks", method=METHODS, seed=seeds)
scores = curves(errors)
dict(errors.sizes)

# %% [markdown]
# ## Table 1

# %% tags=["hide-input"]
text, numbers = summaries.beside_paper(scores, paper.TABLE_1, "weighting")
table(
    text,
    f"Mean ± standard deviation over {len(seeds)} runs, beside the paper's Table 1.",
    data=numbers,
)

# %% tags=["hide-input"]
figure, axes = plt.subplots(1, 4, figsize=(WIDTH, 3.2))
for axis, step in zip(axes, paper.STEPS, strict=True):
    published = paper.TABLE_1.mae.sel(step=step, statistic="mean")
    plots.every_seed(axis, scores.mae.sel(step=step), published)
    axis.set_title(f"step {step}")
axes[0].set_ylabel(METRICS["mae"])
show(
    figure,
    "The same errors, run by run. Dots are our runs, the bar is their mean with its 95% interval, "
    "and the open diamond is the paper's mean.",
    alt="Four panels, one a horizon, with each method's runs beside the paper's value.",
)

# %% [markdown]
# A standard deviation of three runs does not say whether two methods differ. The next table does:
# a method is distinguishable from Standard only where its interval excludes zero.

# %% tags=["hide-input"]
table(
    summaries.changes_from(scores.mae, "standard", paper.STEPS),
    "Change in MAE from Standard, with its 95% interval (Welch's, on the logarithms of the runs' "
    "values). Negative is better.",
)

# %% [markdown]
# ## The curves

# %% tags=["hide-input"]
show(
    plots.rollout_curves(scores, lyapunov_steps),
    "Error and correlation along the rollout (the paper's Figure 3). A band is one standard "
    "deviation over test starts and runs, and a dotted vertical marks the fall below 0.5.",
    alt="Error curves that rise and correlation curves that fall over 80 steps, for four methods.",
)

# %% tags=["hide-input"]
table(
    summaries.horizons(scores.correlation, lyapunov_steps, paper.HORIZONS["ks"]),
    "Lyapunov times until the correlation falls below 0.5.",
)

# %% [markdown]
# ## One forecast

# %% tags=["hide-input"]
test = experiment.splits.test
paths = {
    method: rollout(work.model("ks", method=method, seed=seeds[0]), test, 120, [animated_start])
    for method in ("standard", "daw")
}
x, frames = experiment.series.x, []
figure, axis = plt.subplots(figsize=(WIDTH, 2.8), dpi=90)
for step in range(0, 120, 2):
    axis.clear()
    axis.plot(x, paths["daw"].truth[0, step], color=GREY, linewidth=5, alpha=0.4, label="truth")
    for method, path in paths.items():
        axis.plot(x, path.forecast[0, step], **line(method))
    axis.set(xlabel="position x", ylabel="standardised u", ylim=(-3, 3.6), xlim=(0, 22))
    axis.set_title(f"step {step + 1}: {(step + 1) / lyapunov_steps:.2f} Lyapunov times", loc="left")
    axis.legend(loc="upper right", ncols=3)
    figure.canvas.draw()
    figure.set_layout_engine("none")
    frames.append(Image.fromarray(np.array(figure.canvas.buffer_rgba())).convert("RGB"))
plt.close(figure)
animate(
    frames,
    f"Truth and two forecasts from test sample {animated_start}, with seed {seeds[0]}. One start "
    "shows how forecasts drift, not which method is better.",
    alt="An animation of a wave and two forecasts that follow it at first and then drift away.",
)

# %% [markdown]
# ## Training

# %% tags=["hide-input"]
records = work.records("ks", method=METHODS, seed=seeds)
figure, axes = plt.subplots(1, 4, sharey=True, figsize=(WIDTH, 2.6))
for axis, method in zip(axes, METHODS, strict=True):
    losses = records.validation_loss.sel(weighting=method)
    axis.semilogy(losses.epoch, losses.T, color=COLOURS[method], linewidth=0.3, alpha=0.5)
    axis.plot(losses.idxmin("epoch"), losses.min("epoch"), "o", color=TEAL, markersize=4)
    axis.set(title=NAMES[method], xlabel="epoch")
axes[0].set_ylabel("validation MSE")
show(
    figure,
    "Unweighted validation error of every run. The dots are the checkpoints that this page uses.",
    alt="Four panels of validation loss that falls over the epochs while jumping up and down.",
)

# %% tags=["hide-input"]
stored = records.mae.sel(checkpoint="best")
say(
    f"Of these {stored.isel(step=0).size} runs, {int(records.diverged.sum())} diverged. The MAE "
    "recomputed on this page differs from that stored at training time by at most "
    f"{float(abs(scores.mae - stored).max()):.0e}."
)

# %% tags=["answer"]
ours = scores.mae.sel(step=80)
mean, published = ours.mean("seed", skipna=False), paper.TABLE_1.mae.sel(step=80, statistic="mean")
say(
    f"After one Lyapunov time, DAW's MAE is **{mean.sel(weighting='daw'):.3f}** and Standard's is "
    f"**{mean.sel(weighting='standard'):.3f}**; the paper has {published.sel(weighting='daw'):.3f} "
    f"and {published.sel(weighting='standard'):.3f}. Over {len(seeds)} runs each, DAW is "
    f"{compared(*ours.sel(weighting=['daw', 'standard']), 'Standard')}. In the paper it is "
    f"{-paper.mae_change(80, 'daw', 'standard'):.0%} lower.\n\n"
    f"From best to worst, our means run {ranking(mean)}. The paper's run {ranking(published)}."
)

# %% [markdown]
# These runs use the loss that the paper defines. [The released code's](loss.ipynb) gives other
# numbers.
#
# **Try it.** Set `seeds = [0]`, then `[1]`, and see whether one run would have told the same story.
