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
# # Why a random factor helps
#
# As released, DAW does little but [multiply each update by a random factor](loss.ipynb). Why should
# that improve a forecast?

# %% tags=["parameters", "shown"]
profile = "paper"  # "paper" for the full size, or "quick"
results = ""  # a folder of stored runs; by default the profile's own
train_missing = False  # train the runs that are not stored
trajectories = []  # some of the numbers 5 to 14; by default all of the study's

# %% jupyter={"source_hidden": true}
import matplotlib.pyplot as plt
import pandas as pd

from daw._util.style import COLOURS, GREY, PURPLE, WIDTH
from daw_replication import paper
from daw_replication.page import show, table

# isort: split

# %%
import numpy as np
import xarray as xr

from daw.evaluation import intervals
from daw_replication.findings import argument, planned
from daw_replication.page import claim, open_chapter
from daw_replication.swing import results as study
from daw_replication.swing import rules
from daw_replication.swing.plan import FACTOR, HALF_RATE, RELEASED, SHUFFLED, STANDARD, WRITTEN

work = open_chapter(profile, results, train_missing)

# %% [markdown]
# ## A network of one number
#
# Let Adam learn a single number $x$ from targets that scatter a little about zero. The loss is
# $(x - y)^2$, whose curvature is 2. Adam divides each step by the recent size of the gradient, so
# the curvature that it feels, $\lambda$, is 2 over that divisor.
#
# A step that is too long for the curvature overshoots further each time. With the rate $\eta$ and
# the momentum $\beta_1 = 0.9$, Adam is stable only while {cite:p}`cohen2022`
#
# $$\eta \lambda < 2\,\frac{1 + \beta_1}{1 - \beta_1} = 38.$$


# %%
def train(rate: float = 0.01, spread: float = 0.0, scatter: float = 1e-5) -> xr.Dataset:
    random = np.random.default_rng(0)
    x, momentum, square, history = 0.01, 0.0, 0.0, []
    for update in range(1, 20_001):
        target, factor = random.normal(0, scatter), random.normal(1, spread)
        gradient = factor * 2 * (x - target)
        momentum = 0.9 * momentum + 0.1 * gradient
        square = 0.999 * square + 0.001 * gradient**2
        divisor = np.sqrt(square / (1 - 0.999**update)) + 1e-8
        x -= rate * momentum / (1 - 0.9**update) / divisor
        history.append([x, rate * 2 / divisor])
    x, edge = np.transpose(history)
    return xr.Dataset({"x": ("update", x), "edge": ("update", edge)})


toy = {STANDARD: train(), FACTOR: train(spread=0.13)}  # the spread that DAW has as released

# %% jupyter={"source_hidden": true}
colours = {STANDARD: COLOURS["standard"], FACTOR: PURPLE}
figure, axes = plt.subplots(2, 2, sharex=True, sharey="row", figsize=(WIDTH, 3.8))
for (top, bottom), (name, run) in zip(axes.T, toy.items(), strict=True):
    centres = run.x.rolling(update=500).mean()
    top.plot(run.x, color=colours[name], linewidth=0.4)
    top.plot(centres, color="#f2b600", label="mean of 500 updates")
    top.set(title=name, ylim=(-3e-3, 3e-3))
    bottom.axhline(38, color=GREY, linestyle=":", label="edge of stability")
    bottom.plot(run.edge, color=colours[name], linewidth=1)
    bottom.set(xlabel="update", xticks=range(0, 20_001, 5000))
for axis, label in zip(axes[:, 0], ["$x$", r"$\eta\lambda$"], strict=True):
    axis.set_ylabel(label)
    axis.legend(loc="lower right")
show(
    figure,
    "Adam learns one number, without and with a random factor on each update. The answer is 0. "
    "The start and the largest bursts leave the frame.",
    alt="Without the factor, x swings in a steady band once the rate times the curvature reaches "
    "38. With it, x has bursts and lulls, and each burst throws that product back.",
    label="fig-toy",
)


# %%
def late_blocks(run: xr.Dataset, length: int) -> np.ndarray:
    return run.x.values[5000:].reshape(-1, length)


steady, bursty = (np.mean(late_blocks(run, 100) ** 2, axis=1) for run in toy.values())
toy_edge = float(toy[STANDARD].edge[5000:].median())
toy_gain = np.sqrt(steady.mean() / np.mean(late_blocks(toy[STANDARD], 500).mean(axis=1) ** 2))
claim(35 < toy_edge < 38, "The toy stays just below the edge")
claim(bursty.mean() > steady.mean(), "The factor makes the toy worse on average")
claim(bursty.min() < steady.min() / 2, "The toy's lulls are calmer with the factor")
claim(toy_gain > 10, "The toy's centre is far nearer the answer")

# %% language="say"
# Adam finds the answer at once, and then loses it ({numref}`fig-toy`). As the gradient shrinks, so
# does the divisor, and $\eta\lambda$ climbs to the **edge of stability**. There $x$ swings from
# side to side, just enough to hold the divisor up: $\eta\lambda$ stays near {{toy_edge:.0f}}.
#
# A random factor multiplies the curvature too, so now and then it tips Adam over the edge early.
# The burst raises the divisor, and a lull follows. The error is larger on average, but smaller in
# the calmest stretch. Better than either is the **centre**, the mean of $x$ over many updates.
# Without the factor, it is {{toy_gain:.0f}} times nearer the answer than $x$ is.
#
# The toy shows that Adam can do this. It has no rollout, and we chose its scatter to be small. It
# does not show that the paper's network does the same.
#
# ## The paper's network
#
# A network's centre has the mean parameters of one epoch's updates. Its **swing** is the mean
# squared difference between its outputs and its centre's, on the validation inputs.
# The swing adds to the centre's own error in each step, and a rollout adds the steps up.

# %%
traces = {name: study.trace(work, name) for name in (STANDARD, FACTOR)}
usual, with_factor = (trace.swing.quantile([0.05, 0.95]).values for trace in traces.values())
claim(with_factor[0] < usual[0] < usual[1] < with_factor[1], "The factor gives lulls and bursts")
claim(traces[FACTOR].divisor.max() > traces[STANDARD].divisor.max(), "Bursts raise the divisor")

# %% [markdown]
# {numref}`fig-swing` follows the swing through the last updates of two runs. Standard's never dies
# down. With the factor it has higher bursts and deeper lulls. A burst lifts the divisor, which then
# sinks back slowly, as in the toy. We think that this causes the lulls, but did not test it.

# %% jupyter={"source_hidden": true}
figure, axes = plt.subplots(2, 2, sharex=True, sharey="row", figsize=(WIDTH, 3.8))
for (top, bottom), (name, trace) in zip(axes.T, traces.items(), strict=True):
    top.semilogy(trace.swing, color=colours[name], linewidth=0.4)
    top.set_title(name)
    bottom.plot(trace.divisor, color=colours[name], linewidth=1)
    bottom.set_xlabel("update")
axes[0, 0].set_ylabel("swing\n(standardised units²)")
axes[1, 0].set_ylabel("Adam's divisor\n(root mean square)")
show(
    figure,
    "The end of training on the study's first trajectory, without and with the random factor. "
    "We chose these two runs before they were trained.",
    alt="Standard's swing stays in a band, and its divisor is nearly level. With the random "
    "factor the band is wider, and the divisor jumps at the bursts and then decays.",
    label="fig-swing",
    data=xr.concat(traces.values(), pd.Index(traces, name="setting")),
)

# %% [markdown]
# ## Five predictions
#
# Pilot runs suggested that the network behaves as the toy does. We committed five predictions and
# their rules, and then trained six settings on each of ten other trajectories. We had run four
# of the six there before, and seen their errors, but not their swing or their centres.
#
# For a network, $\lambda$ is the largest eigenvalue of the loss's Gauss-Newton curvature, scaled
# by Adam's divisors. The late epochs are the last tenth. The validation split picks the best
# epoch, and the best of the centres that we measured, which include all late ones.

# %%
runs = study.records(work, trajectories)
outcomes, evidence = study.outcomes(runs), study.evidence(runs)
held = [number for number, outcome in outcomes.items() if outcome == rules.HOLDS]
claim(len(held) == 5, "All five predictions hold, as this page's Answer assumes")

# %% language="say"
# 1. {{rules.PREDICTIONS[1].statement}} Outcome: **{{outcomes[1]}}**.
# 2. {{rules.PREDICTIONS[2].statement}} Outcome: **{{outcomes[2]}}**.
# 3. {{rules.PREDICTIONS[3].statement}} Outcome: **{{outcomes[3]}}**.
# 4. {{rules.PREDICTIONS[4].statement}} Outcome: **{{outcomes[4]}}**.
# 5. {{rules.PREDICTIONS[5].statement}} Outcome: **{{outcomes[5]}}**.
#
# A prediction holds if all its intervals in {numref}`tab-predictions` lie inside the predicted
# range, and fails if one lies wholly outside.

# %% jupyter={"source_hidden": true}
measures = {
    1: ("η λ after the last epoch", ".1f"),
    2: ("The swing's share of the one-step error", ".0%"),
    3: ("The swing, against Standard's", "+.0%"),
    4: ("The error at step 40, against DAW as released", "+.0%"),
    5: ("The centre's error at step 40, against Standard's centre", "+.0%"),
}
rows, formats = {}, {}
for (number, part), found in evidence.iterrows():
    title, formats[f"{number}. {part}"] = measures[number]
    rows[title, f"{number}. {part}"] = {"Measured": found.estimate, "Outcome": found.outcome}
count = runs[STANDARD].sizes["trajectory"]
table(
    pd.DataFrame.from_dict(rows, "index").rename_axis(["Measure", "Prediction"]),
    f"The evidence for each prediction, with 95% intervals over the trajectories (n = {count}).",
    label="tab-predictions",
    formats=formats,
)

# %% [markdown]
# ## What is left without the swing

# %%
share = intervals.mean(rules.swing_share(runs[STANDARD]))
factor_gain = study.change(runs, (FACTOR, "best"))
centre_gain = study.change(runs, (STANDARD, "centre"))
against_daw = study.change(runs, (STANDARD, "centre"), (RELEASED, "best"))
written = study.change(runs, (WRITTEN, "centre"), (STANDARD, "centre"))
lull = study.swing_at_best(runs, FACTOR)
ten_epochs = argument.on_fresh(planned.fresh(work), STANDARD, readings=("averaged", "best"))

claim(max(factor_gain.high, lull.high) < 0, "With the factor, the best epoch is calmer and better")
claim(centre_gain.high < factor_gain.low, "The centre gains more than the factor does")
claim(centre_gain.high < ten_epochs.low, "The centre gains more than the mean of ten epochs' ends")
claim(written.low > 0, "Between centres, DAW as written does harm")

# %% language="say"
# Keeping the best epoch is a way of waiting for a lull. With the factor, the swing at that epoch
# differs from Standard's by {{lull:+.0%}}, and the error at step 40 by {{factor_gain:+.0%}}. (The
# first of these was not among our predictions.)
#
# The centre need not wait. Standard's own changes that error by {{centre_gain:+.0%}}, with no
# factor and no weights ({numref}`tab-centres`). It takes many updates to cancel the swing: the mean
# of [ten checkpoints, an epoch apart](difference.ipynb#tab-fresh), gave only {{ten_epochs:+.0%}}.
# Between centres the factor has nothing left to offer, and DAW as written costs {{written:+.0%}}.
#
# To get the centre of your own network, pass `average=True` to `daw.train_mlp` or
# `daw.train_module`.

# %% jupyter={"source_hidden": true}
rows = {
    name: {
        "Typical late epoch": rules.geometric_mean(each.late_mae.median("late_epoch")),
        "Best epoch": rules.geometric_mean(rules.error(each, "best")),
        "Centre": rules.geometric_mean(rules.error(each, "centre")),
    }
    for name, each in runs.items()
}
trivial = runs[STANDARD].training_mean_mae.sel(step=40).mean()
published = paper.TABLE_1.mae.sel(statistic="mean", weighting="daw", step=40)
table(
    pd.DataFrame.from_dict(rows, "index").rename_axis("Runs"),
    "The test MAE at step 40: geometric means over the trajectories, with 95% intervals. The "
    "typical late epoch is the median one, from 500 starts. Forecasting the training mean gives "
    f"{trivial:.2f}, and the paper reports {published:.2f} for DAW.",
    label="tab-centres",
    formats=".2f",
    data=xr.concat([each.mae for each in runs.values()], pd.Index(runs, name="setting")),
)

# %% [markdown]
# ## What the swing does not explain

# %%
calmer, rougher = study.swing_at_best(runs, HALF_RATE), study.swing_at_best(runs, SHUFFLED)
at_half_rate = study.change(runs, (HALF_RATE, "best"))
shuffled = study.change(runs, (SHUFFLED, "best"))
claim(calmer.high < 0 < at_half_rate.high, "Half the rate is calmer, and not shown to be better")
claim(shuffled.low < 0 < rougher.low, "Shuffled weights swing more, and are not shown to be worse")

# %% language="say"
# The size of the swing does not alone decide a rollout. Half the rate changes the best epoch's
# swing by {{calmer:+.0%}}, but its error at step 40 by {{at_half_rate:+.0%}}. Shuffled weights,
# used as written, change the swing by {{rougher:+.0%}}, and the error by {{shuffled:+.0%}}. We do
# not know why. And all of this is about our runs: it does not tell how the paper's numbers were
# made.

# %% [markdown]
# **Exercise.** Halve the toy's rate. Does Adam leave the edge? What if the targets scatter ten
# times as much?

# %% tags=["solution"]
slower, noisier = train(rate=0.005), train(scatter=1e-4)
slower_edge, noisier_edge = (float(run.edge[5000:].median()) for run in (slower, noisier))
narrower = late_blocks(slower, 100).std() / late_blocks(toy[STANDARD], 100).std()
claim(slower_edge > 30 > noisier_edge, "The scatter keeps Adam from the edge; the rate does not")

# %% language="say" tags=["solution"]
# At half the rate the divisor shrinks further, and $\eta\lambda$ returns to {{slower_edge:.0f}}.
# The band of $x$ is {{narrower:.2f}} times as wide. With more scatter, the noise alone holds the
# divisor up, and $\eta\lambda$ stays at {{noisier_edge:.0f}}.

# %% language="say" tags=["answer"]
# ## Answer
#
# **At the paper's constant rate, Adam never settles. A random factor makes its swing come in
# bursts, and the best epoch is a lull between them.**
#
# The swing is {{share.value:.0%}} of Standard's one-step squared error. Averaging the parameters
# over one epoch removes it. Standard then has {{-against_daw.value:.0%}} less error at step 40 than
# DAW as released, and neither DAW nor the factor gains as much as 10% on it. All {{len(held)}}
# predictions that we fixed in advance hold.
