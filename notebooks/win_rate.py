# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # How sure is the win rate?
#
# The paper's intervals on the win rate are about a point wide. Does that precision carry over from
# four trained networks to the four methods?

# %% tags=["parameters"]
profile = "paper"  # "paper" for the full size, or "quick"
results = ""  # a folder of stored runs; by default the profile's own
train_missing = False  # train the runs that are not stored
seeds = [0, 1, 2, 3, 4, 5, 6, 7, 8, 9]  # at least four
n_blocks = 20  # stretches of test time

# %% tags=["hide-input"]
from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np

from daw.evaluation import bootstrap
from daw.evaluation.events import wins
from daw.report.page import open_chapter, say, show, table
from daw.report.style import GREY, WIDTH, line
from daw.report.summaries import frame
from daw.study import paper
from daw.weighting import METHODS, NAMES

work = open_chapter(profile, results, train_missing)

# %% [markdown]
# The paper resamples rollouts. But rollouts start one step apart, so dozens of them cross the same
# physical event, and a single network stands for each method. Our last interval resamples both:
# whole blocks of test time, and the training runs of each method. Its win rate is the mean over
# every way to pick one run a method.

# %%
events, errors = work.event_errors(method=METHODS, seed=seeds)
blocks = bootstrap.time_blocks(events, n_blocks)
first = wins(errors.sel(seed=seeds[0]))

schemes = {
    "rollouts (the paper's)": bootstrap.cluster_bootstrap(first, events.start),
    "blocks of time": bootstrap.cluster_bootstrap(first, blocks),
    "blocks and runs": bootstrap.run_and_block_bootstrap(errors, blocks),
}

# %% tags=["hide-input"]
estimates = {
    name: {method: bootstrap.percentile_interval(rates.sel(weighting=method)) for method in METHODS}
    for name, rates in schemes.items()
}
rows = {
    name: {NAMES[method]: f"{rate:.1%}" for method, rate in rates.items()}
    for name, rates in estimates.items()
}
table(
    frame(rows, "Resampled"),
    f"Win rates with 95% percentile intervals. The first two rows use seed {seeds[0]} alone.",
)

# %% tags=["hide-input"]
rows = {
    name: {
        NAMES[other]: f"{bootstrap.lead(rates, 'daw', other):+.1%}"
        for other in METHODS
        if other != "daw"
    }
    for name, rates in schemes.items()
}
table(frame(rows, "Resampled"), "DAW's lead over each baseline.")

# %% [markdown]
# ## The test, where there is nothing to find
#
# Four Standard runs differ only in their seed, so no *method* is better. A test of methods at the
# 5% level should rarely declare a winner among them. We apply the paper's test to every such four.
# The sets share runs, so they are not independent trials.

# %%
standard = errors.sel(weighting="standard", drop=True)
contests = [
    bootstrap.cluster_bootstrap(wins(standard.sel(seed=list(four)), "seed"), events.start)
    for four in combinations(seeds, 4)
]
declared = [bootstrap.declared_winner(contest) is not None for contest in contests]

# %% tags=["hide-input"]
leading = np.array([100 * float(contest.rate.max()) for contest in contests])
figure, axis = plt.subplots(figsize=(WIDTH, 2.8))
axis.hist(leading, bins=20, color=GREY)
axis.axvline(paper.WIN_RATES["daw"][0], **line("daw") | {"label": "DAW in the paper"})
axis.set(xlabel="win rate of the leading run (%)", ylabel="sets of four", xlim=(25, None))
figure.legend(loc="outside upper right")
show(
    figure,
    f"The leader's win rate among four Standard runs, for all {len(contests)} sets of four.",
    alt="A histogram of the leading win rate, with a line at the paper's value for DAW.",
)

# %% [markdown]
# The test is not wrong about the networks: one of them does have the lower error on this test
# split. It cannot say that the weighting is the reason.

# %% tags=["answer"]
narrow, _, wide = (rates["daw"] for rates in estimates.values())
say(
    f"Over {len(seeds)} runs a method, DAW's win rate is **{wide:.1%}**. That interval is "
    f"{(wide.high - wide.low) / (narrow.high - narrow.low):.0f} times as wide as the paper's kind. "
    f"Among four Standard runs that differ only in seed, the paper's test declares a winner in "
    f"**{np.mean(declared):.0%}** of {len(contests)} sets, and the leader reaches the paper's "
    f"{paper.WIN_RATES['daw'][0]}% in {np.mean(leading >= paper.WIN_RATES['daw'][0]):.0%}."
)

# %% [markdown]
# **Try it.** Halve or double `n_blocks`, and see whether time or the runs make the interval wide.
