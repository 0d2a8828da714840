# ---
# jupyter:
#   jupytext:
#     custom_cell_magics: say
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Does Dynamics-Aware Weighting work?

# %% tags=["parameters", "remove-cell"]
profile = "paper"  # "paper" for the full size, or "quick"
results = ""  # a folder of stored runs; by default the profile's own
train_missing = False  # train the runs that are not stored

# %% tags=["remove-cell"]
from daw_replication.findings import argument, figures
from daw_replication.page import open_chapter, show

work = open_chapter(profile, results, train_missing)
premise, gain = argument.Premise.of(work), argument.Gain.of(work)
decay, elsewhere = argument.Decay.of(work), argument.Elsewhere.of(work)
swing, match = argument.Swing.of(work), argument.Match.of(work)

# %% tags=["remove-input"]
argument.check(premise, gain, swing, decay, elsewhere, match)

# %% language="say" tags=["findings"]
# DAW trains a forecaster of chaos to favour complex states.
#
# 1. [Its premise holds](one_step.ipynb#fig-bins): those states are harder to predict.
# 2. [The paper's formula](rollouts.ipynb#tab-changes) does not improve long forecasts.
# 3. [The released code](loss.ipynb) computes something else, which
#    [cuts the error](difference.ipynb#fig-fresh) by {{-gain.released.value:.0%}}, to the paper's
#    value.
# 4. A random factor on each update [cuts it](difference.ipynb#fig-fresh) by
#    {{-gain.factor.value:.0%}}: training [swings](swing.ipynb), and the factor brings lulls.
# 5. With [averaged parameters](swing.ipynb#tab-centres), unweighted training has
#    {{-swing.centre_against_released.value:.0%}} less error than DAW; with [a decaying learning
#    rate](ladder.ipynb#tab-settled), {{-decay.against_released.value:.0%}} less.
# 6. [On {{elsewhere.systems}} other systems](atlas.ipynb#fig-atlas), the formula raises the average
#    error.
#
# [No single setting](difference.ipynb#tab-combinations) gives the paper's whole Table 1: as
# released, our baseline and shuffled control beat the paper's. We have not contacted the authors.

# %% tags=["remove-input", "findings"]
errors = figures.headline_errors(work)
show(
    figures.headline(errors),
    "Forecast errors on the Kuramoto–Sivashinsky equation, in standard deviations of the data. "
    "Ticks are our runs, and circles their means. Beyond the dotted line, a forecast is worse "
    "than a constant. The percentages above are for step 40.",
    alt="Each method's error at steps 40 and 80, in the paper and in our runs.",
    label="fig-story",
    data=errors,
)

# %% [markdown]
# This book rebuilds [Fang and Mengaldo's paper](https://arxiv.org/abs/2608.22277) at its full size,
# independently of them.
#
# In {numref}`fig-story`, *as written* is the paper's formula, and *as released* is what the
# authors' code computes. *Standard* is unweighted training. *DenseWeight* favours rare targets, and
# *RandomWeight* is the control: DAW's weights, shuffled. A run counts with its best epoch, except
# in *last epoch*. *Persistence* repeats the newest state.
#
# ## Where to go
#
# - **In a hurry:** [the report](report.ipynb) is the whole account in a few pages, and [the
#   scorecard](scorecard.ipynb) has a verdict on each claim.
# - **With the paper beside you:** [the map](../map.md) leads from each of its figures, tables and
#   appendices to ours.
# - **To learn the method:** start with [the tutorial](tutorial.ipynb), and read on in order.
# - **With data of your own:** read [our advice](../advice.md), then [try it](../own_files.md).
# - **To check us:** `make book` computes every number again from the stored runs. [The
#   manual](../reproduce.md) says how to retrain them.
#
# ## Install
#
# :::{install}
# :::
#
# ## Credit and citation
#
# The method is the authors', and so is the repository
# [MathEXLab/DAW](https://github.com/MathEXLab/DAW). We do not know which code produced their
# numbers, and have not seen the third version of their paper on arXiv. They had no part in this
# book or in the package `daw`.
#
# :::{citation}
# :::
