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
# # The ladder: what helps instead
#
# *This chapter goes beyond the paper.* The paper's network never settles at its constant learning
# rate. How good does unweighted training get once it does, and do weights then help?

# %% tags=["parameters", "shown"]
profile = "paper"  # "paper" for the full size, or "quick"
results = ""  # a folder of stored runs; by default the profile's own
train_missing = False  # train the runs that are not stored
seeds = [0, 1, 2]  # the runs of each rung
rates = [0.0002, 0.0005, 0.002]  # the strong recipe's initial learning rates
n_starts = 128  # of the long rollouts, evenly spaced over the test split

# %% jupyter={"source_hidden": true}
import pandas as pd

from daw_replication.findings import figures
from daw_replication.findings.tables import frame
from daw_replication.page import show, table

# isort: split

# %%
from itertools import pairwise

import numpy as np

from daw.evaluation import intervals
from daw.study import studies
from daw.study.experiment import experiment_of
from daw.study.studies import ON_TOP, RUNGS, TOP, network_run
from daw_replication import paper, rules, scarce
from daw_replication.findings import lasting, planned
from daw_replication.findings.headline import better_network, error, error_at_high_d, trivial
from daw_replication.page import claim, open_chapter

work = open_chapter(profile, results, train_missing)
constant = trivial(profile)["mean"].sel(step=40).item()  # the error of the training mean

# %% [markdown]
# ## Let the rate decay
#
# First we change one thing: the learning rate falls to zero along a cosine. The weights are applied
# as written. *DAW by sampling* draws samples in proportion to DAW's weights instead, which is the
# same objective with less noise. We fixed the comparisons of {numref}`tab-settled` before their new
# runs.

# %%
settled = planned.settled(work)
decayed = {name: runs.mae.sel(checkpoint="best", step=40) for name, runs in settled.items()}
change = {name: intervals.relative_change(decayed[name], decayed["Standard"]) for name in ON_TOP}
claim(change["DAW"].low > 0 and change["DAW by sampling"].low > 0, "DAW harms in both forms")
claim(change["RandomWeight"].high < 0, "Shuffled weights help")

released = error(work, method="daw", loss="batch-mean")
lead = intervals.relative_change(decayed["Standard"], released)
released_decayed = error(work, method="daw", loss="batch-mean", recipe="cosine")
left = intervals.relative_change(released_decayed, error(work, recipe="cosine"))
claim(
    lead.high < 0 and left.is_unclear(0.1), "The decay beats the released loss, and ends its gain"
)

# %% jupyter={"source_hidden": true}
rows = {name: {"MAE at step 40": intervals.mean(mae).value} for name, mae in decayed.items()}
for name in ON_TOP:
    for step in rules.STEPS:
        found = rules.change("settled", rules.Comparison("", name), settled, step)
        rows[name][f"Change at {step}"] = found
rows["Training mean"] = {"MAE at step 40": constant}
table(
    frame(rows, "Method"),
    f"The paper's network with a decaying rate, {len(decayed['Standard'])} runs a method. Changes "
    "are from Standard, with 95% intervals.",
    label="tab-settled",
    formats={"MAE at step 40": ".3f", "Change at 40": "+.0%", "Change at 80": "+.0%"},
)

# %% language="say"
# Standard now has {{-lead.value:.0%}} less error than DAW as released had at the constant rate. The
# released loss adds nothing to that: {{left:+.0%}}. As written, DAW does harm, while its weights
# shuffled help a little. So here it is the aim at $d$ that costs. We do not know why shuffled
# weights help this network.

# %% [markdown]
# ## One change at a time
#
# {numref}`fig-ladder` climbs on from there, with the paper's data, depth and width. Each rung keeps
# the changes below it, so what it buys depends on their order.
#
# - The network predicts the change from the newest state, and its activation is SiLU. With the
#   decay, these make the **strong** recipe.
# - KS has the same solutions after a shift in $x$, and after the reflection $u(x) \to -u(-x)$. Each
#   epoch gives every sample one of these at random.
# - The next state of KS depends on the newest alone, so the input drops the two older ones.
# - SOAP {cite:p}`vyas2024` is Adam in a rotated basis. It comes with [its own
#   settings](settings.ipynb), and takes longer.
# - Noise on the input is meant to teach the network to undo its own errors {cite:p}`wikner2024`.
#   The validation split chose its size. This is the **top rung**.
#
# The last step changes the network. We tried two smaller ones: one of periodic convolutions, and
# one of products, since KS is quadratic. Pilots that saw test errors shaped both.

# %%
rungs = RUNGS | {"A convolutional network": network_run("convolutional")}
errors = {name: error(work, seeds=seeds, **options) for name, options in rungs.items()}
buys = {
    name: intervals.relative_change(errors[name], errors[below]) for below, name in pairwise(rungs)
}
top = intervals.mean(errors["Noise on the input"])
their_best = paper.TABLE_1.mae.sel(statistic="mean", step=40).min().item()

claim(min(buys, key=buys.get) == "SiLU for ReLU", "The activation buys most")
claim(buys["Noise on the input"].is_unclear(0.3), "The noise makes no clear difference")
claim(top.high < their_best / 50, "The top rung is far below the paper's best")
claim(better_network(work) == "convolutional", "The validation split prefers convolutions")

# %% jupyter={"source_hidden": true}
tried = rungs | {"A network of products": network_run("products")}
by_run = {
    name: work.scores("ks", seeds=seeds, **options)[["mae", "validation_mae"]]
    .sel(step=paper.STEPS)
    .to_dataframe()
    for name, options in tried.items()
}
show(
    figures.ladder(errors, constant),
    "What each change buys on KS, from the bottom up. Dots are runs, and a bar joins the geometric "
    "means before and after the change.",
    alt="The error on a logarithmic axis for each change to the training.",
    label="fig-ladder",
    data=pd.concat(by_run, names=["rung"]),
)

# %% language="say"
# The activation buys most, and the noise makes no clear difference. The top rung has an error of
# {{top.value:.4f}} at step 40, where the paper's best is {{their_best:.2f}}. Of the two other
# networks, the validation split prefers the convolutional one.
#
# To use the strong recipe, give `daw.train_mlp` the options `schedule="cosine"`, `increment=True`
# and `activation="silu"`. The top rung adds `optimiser="soap"`, `noise`, and `daw.KSSymmetry` as
# `augment`.

# %% [markdown]
# ## Do weights help a good network?
#
# No ({numref}`tab-weighted`). On the top rung the weightings take Standard's learning rate.
# Elsewhere each has the best of three rates on the validation split.

# %%
strong = work.records(
    "ks", recipe="strong", method=["standard", "daw"], learning_rate=rates, seed=seeds
)
on_validation = strong.validation_mae.sel(checkpoint="best", step=80).mean("seed", skipna=False)
best_rate = on_validation.idxmin("learning_rate").to_series()
claim(best_rate["daw"] == min(rates), "With the strong recipe, DAW's rate is the lowest tried")

settings = {  # by network and weighting
    "The strong recipe": {
        "Standard": {"recipe": "strong", "learning_rate": best_rate["standard"]},
        "DAW": {"recipe": "strong", "learning_rate": best_rate["daw"], "method": "daw"},
    },
    "The top rung": {"Standard": TOP} | {name: TOP | options for name, options in ON_TOP.items()},
}
for network, title in {"products": "Products", "convolutional": "Convolutions"}.items():
    methods = {"Standard": "standard", "DAW": "daw", "RandomWeight": "randomweight"}
    settings[title] = {name: network_run(network, method) for name, method in methods.items()}


# %%
def cost(network: str, weighting: str, step: int) -> intervals.Estimate:
    weighted, standard = settings[network][weighting], settings[network]["Standard"]
    return intervals.relative_change(
        error(work, step, seeds=seeds, **weighted), error(work, step, seeds=seeds, **standard)
    )


pairs = [(net, name) for net in settings for name in settings[net] if name != "Standard"]
claim([cost(*pair, 80).low > 0 for pair in pairs], "At step 80 every weighting does harm")
for network in ("The top rung", "Products", "Convolutions"):
    shuffled, by_d = cost(network, "RandomWeight", 40), cost(network, "DAW", 40)
    claim(shuffled.value > by_d.value / 2, "Shuffled weights have over half of DAW's cost")

exploded = work.scores("ks", seeds=[0, 1], **network_run("products", rate=1e-2)).validation_loss
claim(exploded.isel(epoch=-1) > 100 * exploded.min("epoch"), "The products' first choice exploded")

# %% jupyter={"source_hidden": true}
rows = {}
for network, weighting in pairs:
    standard = error(work, seeds=seeds, **settings[network]["Standard"]).mean(skipna=False)
    heading = f"{network}: Standard has {standard:.2g} at step 40"
    rows[heading, weighting] = {f"Step {s}": cost(network, weighting, s) for s in rules.STEPS}
table(
    frame(rows, "Network", "Weighting"),
    "The change in MAE from Standard, with the loss as written and 95% intervals. The data behind "
    "the table are the strong recipe's runs at every rate.",
    label="tab-weighted",
    formats="+.0%",
    data=strong[["mae", "validation_mae"]].sel(checkpoint="best", step=paper.STEPS, drop=True),
)

# %% [markdown]
# Shuffled weights have over half of DAW's cost, so here much of the harm comes from uneven weights
# as such. With the strong recipe, DAW's best rate is the lowest that we tried, and a lower one
# might suit it better. The network of products exploded at the rate that its short trials chose for
# Standard, so it has the next best. We did not try beyond the highest rate, which the
# convolutions' Standard chose.
#
# DAW can still buy accuracy where it aims. {numref}`tab-high-d` has the one-step error in the top
# fifth of $d$.


# %%
def at_high_d(weighting: str, **standard: object) -> intervals.Estimate:
    weighted = error_at_high_d(work, **standard, **ON_TOP[weighting])
    return intervals.relative_change(weighted, error_at_high_d(work, **standard))


all_settled = list(studies.FOLLOW_UP_SEEDS["settled"])
on_theirs = {name: at_high_d(name, seeds=all_settled, recipe="cosine") for name in ON_TOP}
on_top = {name: at_high_d(name, seeds=seeds, **TOP) for name in ON_TOP}
for name in ("DAW", "DAW by sampling"):
    claim(on_top[name].high < 0 < on_theirs[name].low, "DAW wins at high d only on the top rung")

# %% jupyter={"source_hidden": true}
rows = {
    name: {"The paper's network, decaying rate": on_theirs[name], "The top rung": on_top[name]}
    for name in ON_TOP
}
table(
    frame(rows, "Weighting"),
    "The change from Standard in the one-step MAE where $d$ is in its top fifth.",
    label="tab-high-d",
    formats="+.0%",
)

# %% [markdown]
# On the paper's network DAW wins nothing even there, in either form. On the top rung it does win
# there, and its rollouts are worse all the same.
#
# ## How long the forecasts last
#
# The **horizon** is the paper's measure: the time until the mean correlation falls below 0.5. The
# **valid time** of {cite:t}`wikner2024` is stricter. It ends when a forecast's root mean square
# error passes a fifth of the typical distance between two states. {numref}`tab-lasting` has both.

# %%
lasts = {
    "The paper's recipe": {},
    "The strong recipe": {"recipe": "strong"},
    "The top rung": TOP,
    "The top rung with DAW": TOP | ON_TOP["DAW"],
    "The top rung with RandomWeight": TOP | ON_TOP["RandomWeight"],
    "Convolutions": network_run("convolutional"),
}
horizons, valid_times = {}, {}
for name, options in lasts.items():
    runs = [lasting.of_run(work, run, n_starts) for run in work.runs("ks", seed=seeds, **options)]
    horizons[name] = intervals.mean([run.horizon for run in runs])
    valid_times[name] = scarce.typical(np.array([run.valid_times for run in runs]))

their_horizon = paper.HORIZONS["ks"]["daw"]
claim(horizons["Convolutions"].low > their_horizon, "Our best outlasts the paper's best")

# %% jupyter={"source_hidden": true}
rows = {name: {"Horizon": horizons[name], "Valid time": valid_times[name]} for name in lasts}
table(
    frame(rows, "Runs"),
    f"Lyapunov times, each as its source counts them, from {n_starts} starts. The horizon's 95% "
    "interval covers the runs. The valid time is a median over starts, and its interval covers "
    f"blocks of starts too. The paper's best horizon is {their_horizon}.",
    label="tab-lasting",
    formats=".1f",
)

# %%
scarce_runs = list(studies.planned_runs(profile, ["scarce"]))
work.require(scarce_runs, "scarce")
with_little_data = scarce.typical(np.array([scarce.valid_times(work, run) for run in scarce_runs]))
claim(scarce.outcome(with_little_data) == rules.UNDECIDED, "We cannot tell ours from theirs")

fewer, usual = experiment_of(scarce_runs[0].data).splits, work.experiment().splits

# %% language="say"
# The reservoir computer of Wikner and others is reported to stay valid for
# {{paper.REPORTED_VALID_TIME}} Lyapunov times. We have that figure at second hand, though their
# system, step, threshold and exponent are ours. But it learned from
# {{paper.REPORTED_TRAINING_STEPS}} steps, and the networks above from {{len(usual.train)}}.
#
# So we trained {{len(scarce_runs)}} convolutional networks on {{len(fewer.train)}} samples, with
# the same rate and as many updates. Another {{len(fewer.validation)}} samples only choose the
# epoch. On the same test starts, they stay valid for {{with_little_data:.1f}} Lyapunov times.
#
# That interval holds the reported figure, so which lasts longer is **undecided**. We fixed the rule
# for this comparison before these runs, but had seen one shorter run.

# %% [markdown]
# **Exercise.** With the strong recipe, is DAW's harm an accident of the learning rate?

# %% tags=["solution"]
at_80 = strong.mae.sel(checkpoint="best", step=80, weighting=["daw", "standard"])
by_rate = [intervals.relative_change(*at_80.sel(learning_rate=rate)) for rate in rates]
claim([change.low > 0 for change in by_rate], "DAW does harm at every rate")

# %% language="say" tags=["solution"]
# No. At the rates {{rates}}, it changes the error at step 80 by {{by_rate:+.0%}}.

# %% language="say" tags=["answer"]
# ## Answer
#
# **Once the learning rate decays, unweighted training has {{-lead.value:.0%}} less error than DAW
# as released had without the decay. DAW as written then harms every network that we tried.**
#
# Better training and a small convolutional network extend the horizon from the paper's
# {{their_horizon}} Lyapunov times to {{horizons["Convolutions"].value:.1f}}, with no weights.
# DAW raises that network's error at step 40 by {{cost("Convolutions", "DAW", 40).value:.0%}}, and
# its weights shuffled by {{cost("Convolutions", "RandomWeight", 40).value:.0%}}.
