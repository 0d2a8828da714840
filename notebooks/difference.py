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
# # Which runs match the paper's numbers
#
# The paper defines one loss, and its code computes [another](loss.ipynb). The code also saves two
# checkpoints. Which combination gives the paper's numbers, and does its gain need $d$?

# %% tags=["parameters", "shown"]
profile = "paper"  # "paper" for the full size, or "quick"
results = ""  # a folder of stored runs; by default the profile's own
train_missing = False  # train the runs that are not stored
seeds = None  # every run of Table 1's settings; [0, 1, 2] gives as many as the paper has

# %% jupyter={"source_hidden": true}
import matplotlib.pyplot as plt

from daw._util.style import COLOURS, WIDTH, line
from daw.weighting import METHODS, NAMES
from daw_replication import play
from daw_replication.findings import figures
from daw_replication.findings.tables import frame
from daw_replication.page import Best, attach, show, table
from daw_replication.plots import PAPER_MARK

# isort: split

# %%
from functools import partial

import numpy as np

from daw.evaluation import intervals
from daw.evaluation.metrics import horizon
from daw.study.studies import JITTERS, TRAJECTORIES
from daw_replication import paper, rules
from daw_replication.findings import combinations, planned
from daw_replication.findings.headline import error
from daw_replication.page import claim, open_chapter
from daw_replication.predictions import GAIN_WITHOUT_D, PREDICTIONS

work = open_chapter(profile, results, train_missing)
published = paper.TABLE_1.mae.sel(statistic="mean")

# %% [markdown]
# ## Two losses, two checkpoints
#
# The *best* epoch has the lowest validation error, and the *last* is where training ends. The paper
# does not say which it shows. In {numref}`fig-table-1` you can choose the loss and the epoch for
# each method. {numref}`tab-combinations` says how near each choice comes.

# %%
means = combinations.mean_errors(work, seeds)
gaps = combinations.gaps(means)
nearest = gaps.min(axis=1)

released = gaps["As released, best epoch"]
claim(released[["DAW", "DenseWeight"]] < 0.1, "As released, DAW and DenseWeight match")
claim(released[["Standard", "RandomWeight"]] > 0.2, "Standard and RandomWeight then do not")
claim(gaps.loc["Standard", "As written, last epoch"] < 0.1, "Standard's last epoch matches")
claim(gaps.loc["RandomWeight", "As written, best epoch"] < 0.2, "RandomWeight matches as written")
claim(gaps.max() > 0.2, "No one combination gives all of Table 1")

# %% jupyter={"source_hidden": true}
curves = {}
for (method, label), mae in means.items():
    # Standard is the same run under both losses.
    curves[method, label.split(", ")[1].capitalize() if method == "standard" else label] = mae
figure, axis = plt.subplots(figsize=(0.75 * WIDTH, 3.4))
for method in METHODS:
    mae = means[method, "As written, best epoch"]
    axis.plot(mae.step, mae, **line(method))
    axis.plot(paper.STEPS, published.sel(weighting=method), color=COLOURS[method], **PAPER_MARK)
axis.set(xlabel="rollout step", ylabel="MAE (diamonds: the paper)")
axis.legend()
by_step = {(NAMES[method], label): mae.to_series() for (method, label), mae in curves.items()}
show(
    figure,
    "The paper's Table 1 as diamonds, and our mean curves: at first as written and at the best "
    "epoch. On screen, each menu moves one curve.",
    alt="Four curves of error against rollout step, beside the paper's values.",
    label="fig-table-1",
    data=frame(by_step, "method", "choice").add_prefix("step "),
    play=play.table_1(curves),
)

# %% jupyter={"source_hidden": true}
rows = {
    label: {name: Best(gap) if gap == nearest[name] else gap for name, gap in by_method.items()}
    for label, by_method in gaps.items()
}
table(
    frame(rows, "Loss and checkpoint"),
    "The largest gap between our mean MAE on KS and the paper's, over the four steps of its Table "
    "1. Each method's smallest gap is in bold.",
    label="tab-combinations",
    formats=".0%",
)


# %%
def lorenz_horizon(method: str, combination: str) -> intervals.Estimate:
    runs = work.scores("lorenz", method=method, **combinations.COMBINATIONS[combination])
    return intervals.mean(horizon(runs.correlation) / work.base("lorenz").data.lyapunov_steps)


theirs = paper.HORIZONS["lorenz"]
our_daw = lorenz_horizon("daw", "As released, best epoch")
our_standard = [lorenz_horizon("standard", label) for label in combinations.COMBINATIONS]
claim(our_daw.low < theirs["daw"] < our_daw.high, "On Lorenz, DAW matches as released")
claim([ours.low > theirs["standard"] for ours in our_standard], "Our Standard lasts longer")

at_step_1 = {method: means[method, "As released, best epoch"].sel(step=1) for method in theirs}
claim(abs(at_step_1["randomweight"] / at_step_1["daw"] - 1) < 0.05, "Shuffling changes nothing")

# %% language="say"
# Each row of the paper has a match, but not the same one. The released loss cannot give the
# paper's control. At step 1, the paper's RandomWeight has
# {{published.sel(weighting="randomweight", step=1):.4f}} and its DAW
# {{published.sel(weighting="daw", step=1):.4f}}. As released, ours have
# {{at_step_1["randomweight"]:.4f}} and {{at_step_1["daw"]:.4f}}.
#
# Lorenz-63 is similar. As released, DAW keeps the correlation above 0.5 for {{our_daw:.1f}}
# Lyapunov times, and the paper has {{theirs["daw"]}}. But our Standard outlasts the paper's at
# either checkpoint.

# %% [markdown]
# ## The luck of the epoch
#
# At a constant learning rate a network never settles. Could the choice of epoch alone make a gap as
# large as the paper's between Standard and DAW? We set each of Standard's last ten epochs against
# the best epoch of the same run ({numref}`tab-late-gaps`).

# %%
standard = work.scores("ks", seeds=seeds)
late_over_best = (standard.late_mae / standard.mae).sel(step=[40, 80])
their_ratio = published.sel(weighting="standard") / published.sel(weighting="daw")
as_large = (late_over_best >= their_ratio).mean(["seed", "late_epoch"])
claim((as_large > 0) & (as_large < 0.25), "The epoch alone can make that gap, but seldom does")

one_move = np.expm1(abs(np.log(standard.late_mae.sel(step=40)).diff("late_epoch")).median())

# %% jupyter={"source_hidden": true}
rows = {
    f"Step {step}": {
        "Standard over DAW in the paper": their_ratio.sel(step=step).item(),
        "Late over best epoch, median": late_over_best.sel(step=step).median().item(),
        "Late epochs that reach the paper's ratio": as_large.sel(step=step).item(),
    }
    for step in (40, 80)
}
table(
    frame(rows, "MAE on KS").T.rename_axis("MAE on KS"),
    "Standard's late epochs against its own best one. No weights are involved.",
    label="tab-late-gaps",
    formats={name: ".0%" if "reach" in name else ".2f" for name in rows["Step 40"]},
    data=late_over_best.rename("late over best"),
)

# %% language="say"
# It can, but seldom does. From one late epoch to the next, the error at step 40 typically moves by
# {{one_move:.0%}}. This is no evidence of how the paper chose.

# %% [markdown]
# ## Is it d, or a random factor?
#
# As released, the weights only scale each update. If that is what helps, a
# **random factor** that knows nothing of the data should help too. We draw it from a gamma
# distribution with the same mean and spread.

# %%
fresh = planned.fresh(work)
best = {name: rules.reading(runs, "best").sel(step=40) for name, runs in fresh.items()}
change = {name: intervals.mean_ratio(mae / best["Standard"]) for name, mae in best.items()}
share = rules.factor_share(fresh, 40)

earlier = []  # the trajectories that we had tried before fixing the comparisons
for number in TRAJECTORIES:
    on_it = partial(error, work, trajectory=number, seeds=[number])
    earlier.append((on_it(method="daw", loss="batch-mean") / on_it()).item())

claim(change[rules.WRITTEN].is_unclear(), "As written, DAW makes no clear difference")
claim(change[rules.RELEASED].high < 0, "As released, DAW beats Standard")
claim(change[rules.FACTOR].high < 0 and share.low > 0.5, "The factor gives most of the gain")

# %% language="say"
# We first saw the gain on our main trajectory. On {{len(earlier)}} more, DAW as released changed
# the error at step 40 by {{intervals.mean_ratio(earlier):+.0%}}. We then fixed the comparisons, and
# simulated ten new trajectories with one run of each setting on each ({numref}`fig-fresh`).

# %% jupyter={"source_hidden": true}
errors = {
    (name, number): runs.mae.sel(checkpoint="best", seed=number).to_series()
    for name, runs in fresh.items()
    for number in runs.seed.values
}
show(
    figures.fresh(fresh),
    "Ten new KS trajectories, a dot for each, at the best epoch. Bars are the 95% intervals of "
    "their geometric means.",
    alt="The change in error from Standard for DAW as written, as released, and a random factor.",
    label="fig-fresh",
    data=frame(errors, "setting", "trajectory").add_prefix("step "),
)

# %% language="say"
# At step 40, the factor gives {{share:.0%}} of DAW's gain on a logarithmic scale. So most of the
# gain needs no $d$, though a part may. {numref}`tab-fresh` has every comparison. Some read a run
# over its last ten epochs, and some average the parameters of those epochs {cite:p}`izmailov2018`.

# %% jupyter={"source_hidden": true}
rows = {
    comparison.question: {
        f"Step {step}": rules.change("fresh", comparison, fresh, step) for step in rules.STEPS
    }
    for comparison in rules.COMPARISONS["fresh"]
}
table(
    frame(rows, "Question"),
    "The change in MAE on the new trajectories, with its 95% interval; below zero means less "
    "error. Forecasting the training mean has an MAE of "
    f"{fresh['Standard'].training_mean_mae.sel(step=40).mean():.2f}, and Standard "
    f"{best['Standard'].mean():.2f} at step 40.",
    label="tab-fresh",
    formats="+.0%",
)

# %%
late = {name: rules.reading(runs, "late").sel(step=40) for name, runs in fresh.items()}
for name in (rules.RELEASED, rules.FACTOR):
    kept = intervals.mean_ratio(late[name] / late["Standard"])
    claim(change[name].value / 2 < kept.value < 0, "Late epochs keep less than half of the gain")

outcomes = {each.text: each.outcome(partial(error, work, 80)) for each in PREDICTIONS}
claim([outcome != "fails" for outcome in outcomes.values()], "No prediction fails")
claim(GAIN_WITHOUT_D.outcome(partial(error, work, 80)) == "holds", "Shuffled weights gain too")

narrow, wide = (intervals.relative_change(error(work, jitter=j), error(work)) for j in JITTERS)

# %% language="say"
# A typical late epoch keeps less than half of the gain. [The next chapter](swing.ipynb) asks why
# the best epoch gains more.
#
# On the main trajectory, shuffled weights as released beat Standard too. The factor changes the
# error there by {{narrow:+.0%}}, and one twice as wide by {{wide:+.0%}}. We had made five
# predictions before those runs ended ({numref}`tab-factor-predictions`). None fails, but two are
# weak tests. The first is nearly an identity, and the fourth has too few runs to show parity.

# %% jupyter={"source_hidden": true}
rows = {f"{n}. {text}": {"Outcome": found} for n, (text, found) in enumerate(outcomes.items(), 1)}
table(
    frame(rows, "If the gain as released comes from the factor, then"),
    "The predictions, judged on the MAE at step 80. On a par means that the whole 95% interval of "
    "the change is within 10%.",
    label="tab-factor-predictions",
)

# %% [markdown]
# ## Is it our trainer?

# %%
in_pytorch = planned.plain(work)
trainers, _, lead = (rules.change("plain", c, in_pytorch, 40) for c in rules.COMPARISONS["plain"])
claim(trainers.is_unclear(), "Whether the two trainers differ is undecided")
claim(lead.high < 0, "DAW as released also beats Standard in the PyTorch loop")

# %% language="say"
# Our runs use a compiled trainer. One run of Standard in the PyTorch loop rolled out unusually
# well, so we trained {{in_pytorch[rules.PYTORCH_NEW].sizes["seed"]}} more. Together they change
# Standard's error at step 40 by {{trainers:+.0%}}, which is undecided. DAW as released beats them
# too, by {{-lead.value:.0%}}.

# %% [markdown]
# ## Every planned comparison
#
# Each comparison that we fixed in advance for this chapter, [the ladder](ladder.ipynb) and [the
# atlas's longer runs](atlas.ipynb#tab-longer) is a row of one table.
# An error is *lower* or *higher* if its whole interval is. Otherwise it is *on a par* if that
# interval lies within 10%, and else *undecided*. We do not correct for their number. The
# predictions of [the next chapter](swing.ipynb#tab-predictions) and [the valid time on fewer
# samples](ladder.ipynb#how-long-the-forecasts-last) stand on their own pages.

# %% jupyter={"source_hidden": true}
attach("comparisons.csv", planned.comparisons(work), "Download it as")

# %% [markdown]
# ## Questions for the authors

# %%
n_samples, their_starts = len(work.experiment().splits.test), paper.EVENT_COUNTS["rollouts"]
starts_of_80, steps_needed = n_samples - 80 + 1, n_samples - their_starts + 1
claim(steps_needed > 80, "The paper has fewer starts than rollouts of 80 steps leave")

# %% language="say"
# These are facts about [MathEXLab/DAW](https://github.com/MathEXLab/DAW) at commit `1a8c131`.
#
# - The trainer uses one loss for all three weightings, and saves the best and the last epoch.
# - The test script evaluates the best epoch for every method. But the default path in
#   `forecast_test.py` names the last epoch of a Standard run.
# - That path lacks the suffix `_alpha…`, which the released trainer adds to every run's folder.
# - The test script rolls out 80 steps, which leaves {{starts_of_80}} starts. The paper has
#   {{their_starts}}, the number that {{steps_needed}} steps would leave.
#
# The last two suggest other code, and prove nothing. We have not contacted the authors. Only they
# can answer these questions.
#
# 1. Which version of the code produced the paper's numbers?
# 2. What shapes did the errors and the weights have in those runs?
# 3. Which checkpoint does each row of Table 1 show, and which do the Lorenz curves?
# 4. The paper gives an initial learning rate, and the code keeps it constant. Did it decay?
# 5. Which runs stand behind the win rates?
# 6. What changed in the third version on arXiv, whose text we have not seen?

# %% language="say" tags=["answer"]
# ## Answer
#
# **The loss as released gives the paper's errors for DAW and DenseWeight, to within
# {{released[["DAW", "DenseWeight"]].max():.0%}}. No one combination gives all of its Table 1.**
#
# The paper's Standard matches our last epoch, and its shuffled control our loss as written. We
# picked these matches after training, and have not contacted the authors.
#
# **Most of the gain needs no $d$.** On ten new trajectories, DAW as released lowers the error at
# step 40 by {{-change[rules.RELEASED].value:.0%}}, and a random factor on each update by
# {{-change[rules.FACTOR].value:.0%}}. As written, DAW makes no clear difference.
