# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # One-step error
#
# DAW rests on a premise: a forecaster errs most where $d$ is high. Does it, and does DAW lower the
# error there?

# %% tags=["parameters"]
profile = "paper"  # "paper" for the full size, or "quick"
results = ""  # a folder of stored runs; by default the profile's own
train_missing = False  # train the runs that are not stored
seeds = [0, 1, 2]  # the runs of each method
n_bins = 5  # bins of d, each with the same number of test samples

# %% tags=["hide-input"]
import matplotlib.pyplot as plt
import numpy as np

from daw.evaluation import intervals
from daw.evaluation.metrics import mean_by_bin
from daw.report.page import open_chapter, say, show, table
from daw.report.style import COLOURS, GREY, METRICS, WIDTH
from daw.report.summaries import compared, frame, named
from daw.weighting import METHODS, NAMES

work = open_chapter(profile, results, train_missing)

# %% [markdown]
# Each stored network predicts one step from every test sample. A test sample's $d$ comes from its
# neighbours among the *training* samples, which are all that the network has seen.

# %%
d = work.experiment("ks").d("test")
errors = work.errors("ks", steps=1, method=METHODS, seed=seeds).mae.squeeze("step", drop=True)
by_bin = mean_by_bin(errors, d, n_bins)

# %% tags=["hide-input"]
edges = np.quantile(d, np.linspace(0, 1, n_bins + 1))
labels = [f"{edges[i]:.1f} to {edges[i + 1]:.1f}" for i in range(n_bins)]
figure, axis = plt.subplots(figsize=(WIDTH, 3.4))
for place, method in enumerate(METHODS):
    runs, x = by_bin.sel(weighting=method), np.arange(n_bins) + 0.2 * (place - 1.5)
    axis.bar(x, runs.mean("seed"), 0.18, color=COLOURS[method], label=NAMES[method])
    axis.plot(x, runs.T, "o", markersize=3.5, color="white", markeredgecolor=GREY)
axis.set_xticks(range(n_bins), labels)
axis.set(xlabel="local dimension d of the test sample", ylabel="one-step " + METRICS["mae"])
figure.legend(loc="outside upper center", ncols=4)
show(
    figure,
    "One-step error by bin of $d$ (the paper's Figure 2). A bar is the mean of the runs, and a dot "
    "is one run.",
    alt="Grouped bars of one-step error for four methods in bins of increasing local dimension.",
)

# %% tags=["hide-input"]
means = by_bin.mean("seed", skipna=False)
rows = {
    label: {NAMES[method]: f"{means.sel(weighting=method, bin=number):.4f}" for method in METHODS}
    | {
        "DAW against Standard": format(
            intervals.relative_change(*by_bin.sel(weighting=["daw", "standard"], bin=number)),
            "+.0%",
        )
    }
    for number, label in enumerate(labels, 1)
}
table(
    frame(rows, "d"),
    "Mean one-step MAE, and DAW's relative change with its 95% interval over runs.",
    data=by_bin.to_dataframe("mae"),
)

# %% [markdown]
# The paper prints no numbers for this figure. It reports that the error rises from each bin to the
# next for all four methods, and that DAW has the lowest error in every bin.

# %% tags=["answer"]
rising = means.weighting[(means.diff("bin") > 0).all("bin")].values
lowest = int((means.idxmin("weighting") == "daw").sum())
growth = means.isel(bin=-1) / means.isel(bin=0)
top = by_bin.sel(weighting=["daw", "standard"]).isel(bin=-1)
bottom = by_bin.sel(weighting=["daw", "standard"]).isel(bin=0)
say(
    f"The mean error rises from each bin of $d$ to the next for {named(rising)}; the paper "
    f"reports this for all four. From the lowest bin to the highest it changes by a factor of "
    f"{growth.sel(weighting='standard'):.1f} for Standard and {growth.sel(weighting='daw'):.1f} "
    f"for DAW.\n\nDAW has the lowest error in **{lowest} of {n_bins} bins**; in the paper, in all. "
    f"In the highest bin it is {compared(*top, 'Standard')}, and in the lowest "
    f"{compared(*bottom, 'Standard')}."
)

# %% [markdown]
# **Try it.** With `n_bins = 50`, the last bin holds only the samples that DAW weights most.
