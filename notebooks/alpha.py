# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # The strength α
#
# The paper finds that DAW beats Standard and DenseWeight at long horizons for any $\alpha$ from 0.5
# to 2, and is best near 1. How much does $\alpha$ matter?

# %% tags=["parameters"]
profile = "paper"  # "paper" for the full size, or "quick"
results = ""  # a folder of stored runs; by default the profile's own
train_missing = False  # train the runs that are not stored
alphas = [0, 0.5, 1, 1.5, 2]  # the strengths to compare
seeds = [0, 1, 2]  # the runs of each setting

# %% tags=["hide-input"]
import matplotlib.pyplot as plt

import daw
from daw.evaluation import intervals
from daw.report.page import open_chapter, say, show, table
from daw.report.style import COLOURS, METRICS, WIDTH, line
from daw.report.summaries import frame
from daw.study import paper
from daw.weighting import effective_fraction

work = open_chapter(profile, results, train_missing)

# %% [markdown]
# At $\alpha = 0$ the weight is linear in $d$. From $\alpha = 1$ up, the commonest values of $d$ get
# no weight at all, and a larger $\alpha$ widens that hole.

# %%
mae = work.records("ks", method="daw", alpha=alphas, seed=seeds).mae
baselines = work.records("ks", method=["standard", "denseweight"], seed=seeds).mae
mae, baselines = mae.sel(checkpoint="best"), baselines.sel(checkpoint="best")

# %% tags=["hide-input"]
figure, axes = plt.subplots(1, 4, figsize=(WIDTH, 2.9))
for axis, step in zip(axes, paper.STEPS, strict=True):
    runs = mae.sel(step=step)
    axis.errorbar(alphas, runs.mean("seed", skipna=False), runs.std("seed", ddof=1), **line("daw"))
    axis.plot(alphas, runs, "o", color=COLOURS["daw"], markersize=3, alpha=0.5)
    for method in baselines.weighting.values:
        axis.axhline(baselines.sel(weighting=method, step=step).mean(skipna=False), **line(method))
    axis.set(
        title=f"step {step}", xlabel="α", yscale="log" if runs.max() > 5 * runs.min() else "linear"
    )
axes[0].set_ylabel(METRICS["mae"])
figure.legend(*axis.get_legend_handles_labels(), loc="outside upper center", ncols=3)
show(
    figure,
    "MAE against α (the paper's Figure 6). Bars are one standard deviation of the runs, and dots "
    "are the runs.",
    alt="Four panels of DAW's error against alpha, with level lines for Standard and DenseWeight.",
)

# %% tags=["hide-input"]
d, standard = work.experiment("ks").d(), baselines.sel(weighting="standard")
change = {
    alpha: intervals.relative_change(mae.sel(alpha=alpha, step=80), standard.sel(step=80))
    for alpha in alphas
}
rows = {
    alpha: {"Effective sample size": f"{effective_fraction(daw.daw_weights(d, alpha)):.0%}"}
    | {f"Step {s}": f"{mae.sel(alpha=alpha, step=s).mean(skipna=False):.4f}" for s in paper.STEPS}
    | {"Step 80 against Standard": f"{change[alpha]:+.0%}"}
    for alpha in alphas
}
table(frame(rows, "α"), "DAW's mean MAE, and its change from Standard with a 95% interval.")

# %% tags=["answer"]
means = mae.mean("seed", skipna=False)
span = {
    step: f"from {mean.min():#.3g} at α = {mean.idxmin():g} to {mean.max():#.3g} at α = "
    f"{mean.idxmax():g}"
    for step in (1, 40, 80)
    for mean in [means.sel(step=step)]
}
below = (means < baselines.mean("seed", skipna=False).min("weighting")).sel(step=80)
sides = [change[alpha].side_of(0) for alpha in alphas]
say(
    f"At step 80, DAW's mean MAE is below both baselines' for **{int(below.sum())} of "
    f"{len(alphas)}** values of α. It runs {span[80]}. The interval is wholly below Standard for "
    f"{sides.count(-1)} of them, and wholly above for {sides.count(1)}. At step 40 the mean runs "
    f"{span[40]}. At step 1, where the paper finds that α hardly matters, it runs {span[1]}."
)

# %% [markdown]
# **Try it.** Add 0.75 to `alphas`. The notebook then stops and says what three new runs would cost.
