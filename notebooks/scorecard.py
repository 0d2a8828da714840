# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Scorecard
#
# Which of the paper's claims hold in our runs?

# %% tags=["parameters"]
profile = "paper"  # "paper" for the full size, or "quick"
results = ""  # a folder of stored runs; by default the profile's own
train_missing = False  # train the runs that are not stored
seeds = [0, 1, 2, 3, 4, 5, 6, 7, 8, 9]  # of the main experiment; the other studies have three
chapters = [  # whose claims are scored
    "rollouts",
    "one_step",
    "events",
    "win_rate",
    "convergence",
    "alpha",
    "factor",
    "quantile",
    "lorenz",
]

# %% tags=["hide-input"]
from daw.evaluation.verdicts import RULES
from daw.report import summaries
from daw.report.page import attach, csv_link, open_chapter, say, table
from daw.report.summaries import frame, listing
from daw.study.claims import CHAPTERS, scorecard

work = open_chapter(profile, results, train_missing)

# %% [markdown]
# ## The rules
#
# Code gives every verdict, by one rule. A claim names a region of values. It is **reproduced** if
# our whole 95% interval lies inside that region, and **not reproduced** if the whole interval lies
# outside. Otherwise it is **inconclusive**: too few runs give that verdict, never a negative one.

# %% tags=["hide-input"]
table(
    frame({name: {"The region": rule} for name, rule in RULES.items()}, "Kind"), "Kinds of claim."
)

# %% [markdown]
# - The direction of an effect and its size are separate claims.
# - The unit of replication is the training run. A change is relative, with Welch's interval on the
#   logarithms. A number that involves no training has a jackknife interval over 20 blocks of time.
# - A claim about several comparisons needs all of them. Its row shows the least favourable one. The
#   intervals are not widened for their number.
# - A horizon that outlasts the rollout counts as the rollout's length.
#
# The margins are our choice. They were fixed before these runs were looked at, but after pilot runs
# that showed no advantage for DAW.
#
# ## The claims

# %%
rows = scorecard(work, chapters, seeds)

# %% tags=["hide-input"]
say(summaries.claims_table(rows))
say(csv_link(summaries.claims_frame(rows), "claims"))
attach("claims.json", rows)

# %% tags=["answer"]
say(
    f"{summaries.tally(rows)} The authors' released code computes another loss, and "
    "[its chapter](loss.ipynb) judges DAW's error under that one by the same rules."
)
if unscored := [name for name in CHAPTERS if name not in chapters]:
    say(
        f"Not scored: the claims of the notebooks {listing(f'`{name}`' for name in unscored)}. The "
        "[map](../map.md) says which runs they need."
    )

# %% [markdown]
# **Try it.** With `seeds = [0, 1]`, see how many verdicts turn inconclusive.
