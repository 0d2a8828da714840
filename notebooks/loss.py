# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # The loss in the released code
#
# The authors' released code computes another loss than the paper defines. Does that loss give the
# paper's numbers?

# %% tags=["parameters"]
profile = "paper"  # "paper" for the full size, or "quick"
results = ""  # a folder of stored runs; by default the profile's own
train_missing = False  # train the runs that are not stored
seeds = [0, 1, 2, 3, 4, 5, 6, 7, 8, 9]  # the runs of each setting

# %% tags=["hide-input"]
import matplotlib.pyplot as plt
import numpy as np
import torch

import daw
from daw.evaluation import intervals
from daw.report.page import open_chapter, say, show, table
from daw.report.style import COLOURS, METRICS, PURPLE, WIDTH, line
from daw.report.summaries import compared, frame
from daw.study import paper
from daw.weighting import NAMES

work = open_chapter(profile, results, train_missing)

# %% [markdown]
# In the repository MathEXLab/DAW at commit `1a8c131`, squared errors of shape $(B, 1, 64)$ are
# multiplied by weights of shape $(B, 1)$. Broadcasting aligns axes from the right, so every weight
# meets every sample:

# %%
torch.manual_seed(0)
prediction, target, weights = torch.randn(8, 1, 64), torch.randn(8, 1, 64), torch.rand(8, 1)
product = (prediction - target) ** 2 * weights

print("shape of the product:    ", tuple(product.shape))
print(f"its mean:                 {product.mean():.6f}")
print(f"mean weight x plain MSE:  {weights.mean() * ((prediction - target) ** 2).mean():.6f}")
print(f"the paper's loss:         {daw.weighted_mse(prediction, target, weights):.6f}")

# %% [markdown]
# The mean of that product is the batch's mean weight times its *unweighted* error. We call it the
# **batch-mean** loss. It favours no sample within a batch, and scales each step by a number near 1.
# We do not know whether the paper's numbers came from that version of the code.

# %%
scores = work.records("ks", method="daw", loss=["per-sample", "batch-mean"], seed=seeds)
mae = scores.mae.sel(checkpoint="best")
standard = work.records("ks", method="standard", seed=seeds).mae.sel(checkpoint="best")

# %% tags=["hide-input"]
variants = {
    "Standard": standard,
    "DAW, per-sample": mae.sel(loss="per-sample"),
    "DAW, batch-mean": mae.sel(loss="batch-mean"),
}
rows = {
    name: {
        f"Step {s}": format(intervals.mean(runs.sel(step=s)), ".4f" if s == 1 else ".3f")
        for s in paper.STEPS
    }
    for name, runs in variants.items()
}
published = paper.TABLE_1.mae.sel(statistic="mean")
for method in ("standard", "daw"):
    rows[f"Paper: {NAMES[method]}"] = {
        f"Step {s}": f"{published.sel(weighting=method, step=s):.4f}" for s in paper.STEPS
    }
table(frame(rows, "Runs"), f"Mean MAE of {len(seeds)} runs, with its 95% interval.")

# %% tags=["hide-input"]
figure, axes = plt.subplots(1, 4, figsize=(WIDTH, 3.4))
for axis, step in zip(axes, paper.STEPS, strict=True):
    colours = COLOURS["standard"], COLOURS["daw"], PURPLE
    for place, (runs, colour) in enumerate(zip(variants.values(), colours, strict=True)):
        spread = place + np.linspace(-0.15, 0.15, len(seeds))
        axis.plot(spread, runs.sel(step=step), "o", color=colour, markersize=3.5)
    for method in ("standard", "daw"):
        style = line(method) | {"label": f"paper: {NAMES[method]}", "linewidth": 1}
        axis.axhline(published.sel(weighting=method, step=step), **style)
    axis.set_xticks(range(3), variants, rotation=30, ha="right")
    axis.set_title(f"step {step}")
axes[0].set_ylabel(METRICS["mae"])
figure.legend(*axis.get_legend_handles_labels(), loc="outside upper center", ncols=2)
show(
    figure,
    "Every run under each loss.",
    alt="Four panels of runs for Standard and both DAW losses, with lines for the paper's values.",
)

# %% tags=["answer"]
batch_mean = variants["DAW, batch-mean"].sel(step=80)
say(
    f"With the batch-mean loss, DAW's MAE at step 80 is **{batch_mean.mean(skipna=False):.3f}**; "
    f"the paper has {published.sel(weighting='daw', step=80):.3f}. That is "
    f"{compared(batch_mean, standard.sel(step=80), 'our Standard')}, and "
    f"{compared(batch_mean, mae.sel(loss='per-sample', step=80), 'with the per-sample loss')}."
)

# %% [markdown]
# **Try it.** In the first cell of code, give the weights the shape `(8, 1, 1)`. The two losses
# agree.
