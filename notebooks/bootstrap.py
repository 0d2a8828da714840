# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # The paper's bootstrap
#
# The paper puts an interval on each win rate by resampling rollouts. What does that test say of
# our models?

# %% tags=["parameters"]
profile = "paper"  # "paper" for the full size, or "quick"
results = ""  # a folder of stored runs; by default the profile's own
train_missing = False  # train the runs that are not stored
seed = 0  # the run that stands for each method in the first table
seeds = [0, 1, 2]  # the runs on which the test is repeated
replicates = 10_000  # of the bootstrap

# %% tags=["hide-input"]
import matplotlib.pyplot as plt
import numpy as np

from daw.evaluation import bootstrap, intervals
from daw.evaluation.events import wins
from daw.report import summaries
from daw.report.page import open_chapter, say, show, table
from daw.report.style import COLOURS, WIDTH
from daw.report.summaries import frame
from daw.study import paper
from daw.weighting import METHODS, NAMES

work = open_chapter(profile, results, train_missing)

# %% [markdown]
# Windows from one rollout share a start, so the paper treats a rollout as a cluster. It draws as
# many rollouts as have an event, with replacement, and divides each method's wins by the windows
# drawn. A tie is split equally. An interval runs from the 2.5th to the 97.5th percentile of the
# replicates, and a contrast is DAW's rate less another method's within each replicate.

# %%
events, errors = work.event_errors(method=METHODS, seed=sorted({seed, *seeds}))
rates = {
    s: bootstrap.cluster_bootstrap(wins(errors.sel(seed=s)), events.start, replicates=replicates)
    for s in errors.seed.values
}


# %% tags=["hide-input"]
def percent(estimate: tuple, spec: str = ".1f") -> str:
    return format(intervals.Estimate(*(100 * value for value in estimate)), spec)


rows = {}
for method in METHODS:
    rows[NAMES[method]] = {
        "Win rate, ours": percent(bootstrap.percentile_interval(rates[seed].sel(weighting=method))),
        "Win rate, paper": format(intervals.Estimate(*paper.WIN_RATES[method]), ".1f"),
    }
    if method != "daw":
        rows[NAMES[method]] |= {
            "DAW's lead, ours": percent(bootstrap.lead(rates[seed], "daw", method), "+.1f"),
            "DAW's lead, paper": format(intervals.Estimate(*paper.DAW_LEAD[method]), "+.1f"),
        }
table(
    frame(rows, "Method"),
    f"Win rates and contrasts in percent with seed {seed}, and their 95% intervals, beside the "
    "paper's Table 3.",
)

# %% [markdown]
# ## The same test on other seeds
#
# These intervals hold the four trained networks fixed. They say how the win rate would move with
# other test starts, not how it would move if the networks were trained again.

# %% tags=["hide-input"]
figure, axes = plt.subplots(
    len(seeds), sharex=True, squeeze=False, figsize=(WIDTH, 1 + 0.9 * len(seeds))
)
for axis, s in zip(axes[:, 0], seeds, strict=True):
    for method in METHODS:
        values = 100 * rates[s].resampled.sel(weighting=method)
        axis.hist(values, 30, color=COLOURS[method], alpha=0.8, label=NAMES[method])
    axis.set(ylabel=f"seed {s}", yticks=[])
axis.set_xlabel("win rate (%)")
figure.legend(*axis.get_legend_handles_labels(), loc="outside upper center", ncols=4)
show(
    figure,
    "The bootstrap's replicates, for the four runs of each seed.",
    alt="One row a seed, each with four narrow histograms of a method's win rate.",
)

# %% tags=["answer"]
winners = [bootstrap.declared_winner(rates[s]) for s in seeds]
daw_rates = [bootstrap.percentile_interval(rates[s].sel(weighting="daw")) for s in seeds]
say(
    f"With seed {seed}, DAW wins **{rows['DAW']['Win rate, ours']}** percent of the events; the "
    f"paper has {rows['DAW']['Win rate, paper']}. The test declares as the winner "
    f"{summaries.by_seed(winners, seeds)}. DAW's intervals are at most "
    f"{100 * max(rate.high - rate.low for rate in daw_rates):.1f} points wide, and its rate moves "
    f"by {100 * np.ptp([rate.value for rate in daw_rates]):.1f} points between seeds."
)

# %% [markdown]
# **Try it.** Lower `replicates` to 200. The intervals hardly change; another `seed` changes more.
