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
# # The strength α
#
# In Appendix B and Figure 6, the paper finds that DAW beats Standard and DenseWeight at long
# horizons for any $\alpha$ from 0.5 to 2, and is best near 1. How much does $\alpha$ matter?

# %% tags=["parameters", "shown"]
profile = "paper"  # "paper" for the full size, or "quick"
results = ""  # a folder of stored runs; by default the profile's own
train_missing = False  # train the runs that are not stored
alphas = [0, 0.5, 1, 1.5, 2]  # the strengths to compare
seeds = None  # every run of each setting; [0, 1, 2] gives the paper's three
losses = ["per-sample", "batch-mean"]  # in figures and tables: as written, and as released

# %% jupyter={"source_hidden": true}
from daw._util.style import COLOURS, line
from daw_replication import paper, plots
from daw_replication.findings.losses import only, title
from daw_replication.findings.tables import frame
from daw_replication.page import Spread, show, table

# isort: split

# %%
import numpy as np

import daw
from daw_replication.findings.losses import BOTH, RELEASED, WRITTEN, mae_change
from daw_replication.page import claim, open_chapter

work = open_chapter(profile, results, train_missing)

# %% [markdown]
# At $\alpha = 0$ the weight is linear in $d$. From $\alpha = 1$ up, the commonest values of $d$ get
# no weight at all, and a larger $\alpha$ widens that hole. {numref}`fig-alpha` has the errors, and
# {numref}`tab-alpha` their intervals.

# %%
scores = {loss: {} for loss in BOTH}
for loss, runs in scores.items():
    for method in ("standard", "denseweight", "daw"):
        runs[method] = work.scores("ks", method=method, loss=loss, seeds=seeds)
    for alpha in alphas:
        runs[alpha] = work.scores("ks", method="daw", alpha=alpha, loss=loss, seeds=seeds)

written = {alpha: mae_change(scores[WRITTEN], alpha, "standard", 80) for alpha in alphas}
released = {alpha: mae_change(scores[RELEASED], alpha, "standard", 80) for alpha in alphas}
first_step = np.array([scores[WRITTEN][a].mae.sel(step=1).mean(skipna=False) for a in alphas])

claim([change.high > 0 for change in written.values()], "As written, no α beats Standard")
claim([released[a].high < 0 for a in alphas if a >= 1], "As released, each α from 1 up does")
claim(max(released, key=released.get) == 0, "As released, α = 0 gains least")
claim(np.diff(first_step) > 0, "As written, the one-step error grows with α")

# %% jupyter={"source_hidden": true}
figure, panels = plots.loss_panels(losses, 4, 2.4)
points = {}
for loss, axes in panels.items():
    for axis, step in zip(axes, paper.STEPS, strict=True):
        mae = {
            setting: runs.mae.sel(step=step).to_series() for setting, runs in scores[loss].items()
        }
        means = [mae[alpha].mean(skipna=False) for alpha in alphas]
        spreads = [mae[alpha].std(skipna=False) for alpha in alphas]
        axis.errorbar(alphas, means, spreads, **line("daw"))
        for alpha, mean, spread in zip(alphas, means, spreads, strict=True):
            style = {"color": COLOURS["daw"], "markersize": 3, "alpha": 0.5}
            axis.plot([alpha] * len(mae[alpha]), mae[alpha], "o", **style)
            points[title(loss), step, alpha] = {"MAE": Spread(mean, spread)}
        for method in ("standard", "denseweight"):
            axis.axhline(mae[method].mean(skipna=False), **line(method))
        axis.set_title(f"step {step}")
    axes[0].set_ylabel("MAE (standardised units)")
figure.supxlabel("α", fontsize="medium")
plots.legend_above(figure, axis)
show(
    figure,
    "MAE against α (the paper's Figure 6, which prints no numbers). Bars are one standard "
    "deviation of the runs, and dots are the runs.",
    alt="Panels of DAW's error against alpha, with level lines for Standard and DenseWeight.",
    label="fig-alpha",
    data=frame(points, "Loss", "Step", "α"),
)

# %% jupyter={"source_hidden": true}
rows = {}
for loss, runs in only(scores, losses).items():
    for alpha in alphas:
        rows[title(loss), f"{alpha:g} (n={runs[alpha].sizes['seed']})"] = {
            "Against Standard": mae_change(runs, alpha, "standard", 80),
            "Against DenseWeight": mae_change(runs, alpha, "denseweight", 80),
            "α = 1 against it": None if alpha == 1 else mae_change(runs, "daw", alpha, 80),
        }
table(
    frame(rows, "Loss", "α"),
    "Changes in DAW's MAE at step 80, with 95% intervals over n runs. Negative is better.",
    label="tab-alpha",
    formats="+.0%",
)

# %% [markdown]
# **Exercise.** As released, only a batch's mean weight matters. What does α change then?

# %% tags=["solution"]
d, batch_size = work.experiment("ks").d(), work.base().batch_size
spread = [daw.daw_weights(d, alpha).std() / np.sqrt(batch_size) for alpha in alphas]

# %% language="say" tags=["solution"]
# The size of the [random factor](swing.ipynb). Its standard deviation goes from {{spread[0]:.2f}}
# to {{spread[-1]:.2f}}.

# %% language="say" tags=["answer"]
# ## Answer
#
# **As written, no α clearly beats Standard at step 80. As released, every α from 1 up does, and
# α = 0 gains least.**
#
# The paper finds that α hardly matters for one step. As written it matters much: that error grows
# {{first_step[-1] / first_step[0]:.0f}}-fold from the smallest α to the largest.
