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
# # A replication of Dynamics-Aware Weighting for forecasts of chaotic systems

# %% tags=["parameters", "remove-cell"]
profile = "paper"  # "paper" for the full size, or "quick"
results = ""  # a folder of stored runs; by default the profile's own
train_missing = False  # train the runs that are not stored

# %% tags=["remove-cell"]
import daw
from daw.study import provenance
from daw_replication import paper
from daw_replication.findings import argument, details
from daw_replication.page import open_chapter

work = open_chapter(profile, results, train_missing)
run = work.base()
version, commit = daw.__version__, provenance.abbreviated(provenance.commit())

premise, gain = argument.Premise.of(work), argument.Gain.of(work)
decay, elsewhere = argument.Decay.of(work), argument.Elsewhere.of(work)
swing, match = argument.Swing.of(work), argument.Match.of(work)

saturation, events = details.Saturation.of(work), details.Events.of(work)
written, released = details.Written.of(work), details.Released.of(work)
factor, settled = details.Factor.of(work), details.Settled.of(work)
ladder, atlas, refit = details.Ladder.of(work), details.Atlas.of(work), details.Refit.of(work)

# %% tags=["remove-input"]
argument.check(premise, gain, swing, decay, elsewhere, match)
argument.check(saturation, events, written, released, factor, settled, ladder, atlas, refit)

# %% language="say"
# The daw contributors, independently of the paper's authors. Version {{version}}, commit
# {{commit}}.
#
# <p><a href="../../report.pdf">This report as a PDF</a></p>

# %% [markdown]
# ## Abstract

# %% language="say" tags=["abstract"]
# Dynamics-Aware Weighting (DAW) trains a forecaster of chaos to favour states of high local
# dimension. We repeat the paper's experiments. Its premise holds: such states are harder to
# predict. But its loss, as written, does not improve long forecasts of the Kuramoto–Sivashinsky
# equation, and over {{elsewhere.systems}} other systems it harms them. The released code computes
# another loss, which in effect scales each update by a random factor. That gives the paper's
# error for DAW, {{-gain.released.value:.0%}} below unweighted training. A random factor without
# weights gives {{-gain.factor.value:.0%}}. At a constant learning rate the network swings about a
# better one, and the factor brings lulls in that swing. Averaging the parameters removes the
# swing and the gain, and unweighted training then has
# {{-swing.centre_against_released.value:.0%}} less error than DAW had. No single setting gives the
# paper's whole Table 1: as released, our baseline and shuffled control beat the paper's. We have
# not contacted the authors.

# %% [markdown]
# ## The question
#
# A network that forecasts a chaotic system learns to predict one step, and is then fed its own
# predictions. In such a *rollout*, small errors grow until the forecast is useless. Fang and
# Mengaldo{footcite:p}`fang2026` argue that the errors which matter arise in rare, complex states,
# and that the local dimension $d$ finds those states. DAW gives them more weight in the loss.
#
# The paper makes three main claims on the Kuramoto–Sivashinsky (KS) equation. One-step error is
# larger where $d$ is high. DAW lowers the error of rollouts. And it matters that the weight goes to
# the moments of high $d$, when waves merge. Its baselines are unweighted training (*Standard*),
# weights from the rarity of the target (*DenseWeight*{footcite:p}`steininger2021`), and DAW's own
# weights shuffled (*RandomWeight*).
#
# We test these claims here, and the smaller ones in [the book](scorecard.ipynb). In
# deep networks, the effect of weights on samples can fade as training goes
# on{footcite:p}`byrd2019`. We wrote all code anew, and read the authors' code to settle what their
# text leaves open.
#
# ## Method
#
# A sample is three consecutive states and the next one. Its $d$ is the exponent with which the
# number of other samples grows with the radius of a ball around it. Extreme value theory estimates
# it from the nearest 1% of them{footcite:p}`lucarini2016,faranda2017`. With $P$ the density of $d$,
# and both scaled to run from 0 to 1, a sample's weight $w$ is proportional to $(1 - P) \, d$.
#
# For a batch of $B$ samples with squared errors $e_i$, the paper defines the loss
# $\frac{1}{B} \sum_i w_i e_i$. We call it the loss *as written*. The authors' code multiplies
# errors and weights whose shapes differ, so that every weight meets every sample. It computes the
# loss *as released*,
#
# $$
# (\frac{1}{B} \sum_i w_i) (\frac{1}{B} \sum_i e_i) .
# $$
#
# This favours no sample within its batch. The weights only multiply each update by a factor near 1.
# We train with both losses; Standard is the same under both.

# %% language="say"
# We integrate KS{footcite:p}`cox2002` for {{run.data.n_states}} states of 64 points. A perceptron
# with {{len(run.hidden)}} hidden layers of {{run.hidden[0]}} units trains with Adam for
# {{run.epochs}} epochs, at a constant learning rate. We keep the epoch with the lowest validation
# error. Each method has {{len(work.seeds("ks"))}} runs under each loss, where the paper has
# {{paper.RUNS}}. We then tested our findings on ten new trajectories, with comparisons that we had
# fixed beforehand. Brackets hold 95% intervals over runs, trajectories or systems.
#
# The error is the mean absolute error (MAE), in standard deviations of the data. The paper leads
# with step 80, one Lyapunov time ahead. By then, always forecasting the training mean scores
# {{saturation.constant:.2f}}. Our Standard is worse than that, and the paper's best,
# {{saturation.published:.2f}}, is barely better. So our numbers are for step 40 unless we say
# otherwise. {numref}`fig-report-errors` shows both steps.

# %% tags=["remove-input"]
from daw_replication.findings import figures, planned
from daw_replication.page import show, table

errors = figures.headline_errors(work)
show(
    figures.headline(errors, width=6.2),
    "The paper's Table 1 and our runs on KS. Ticks are runs, and circles their means. Beyond the "
    "dotted line, a forecast is worse than a constant. Persistence repeats the newest state.",
    alt="Each method's error at steps 40 and 80, in the paper and in our runs.",
    label="fig-report-errors",
    data=errors,
)

# %% [markdown]
# ## 1. The premise holds

# %% language="say"
# Standard's one-step error is {{1 + premise.rise.value:.1f}} times as large in the top fifth of $d$
# as in the bottom one. High $d$ also marks merging waves, as the paper says. By a detector that
# does not use $d$, {{events.near_merge:.0%}} of the samples in its top quarter are near a merge,
# against {{events.others_near_merge:.0%}} of the others.

# %% [markdown]
# ## 2. The formula does not improve long forecasts

# %% language="say"
# On the ten new trajectories, DAW as written changes Standard's error by {{gain.written:+.0%}}
# ({numref}`fig-report-fresh`). On our main trajectory the change is {{written.daw:+.0%}}, and DAW
# has no edge in the moments of high $d$ either. On Lorenz-63, the paper's second system, it
# shortens the *horizon* by {{-written.lorenz_horizon.value:.0%}}. That is the time until the
# correlation of forecast and truth falls below 0.5.
#
# Two results are kinder to weights. DenseWeight and RandomWeight lead Standard, by
# {{[-change.value for change in written.baselines]:.0%}}, though at step 80 their lead does not
# survive Holm's correction. And if $d$ comes from the nearest 0.5% of the samples, DAW gains
# {{-written.quantile_at_80.value:.0%}} at step 80. That is one pick among many settings, with
# p = {{written.quantile_p:.2f}}.

# %% tags=["remove-input"]
show(
    figures.fresh(planned.fresh(work), width=6.2),
    "Ten new KS trajectories, a dot for each. Bars are the 95% intervals of their geometric means.",
    alt="The change in error from Standard for DAW as written, as released, and a random factor.",
    label="fig-report-fresh",
)

# %% [markdown]
# ## 3. The released code gives the paper's error for DAW

# %% language="say"
# As released, DAW changes the error by {{gain.released:+.0%}} on the new trajectories. On the main
# one it has the paper's error at all four steps of Table 1 ({numref}`tab-report-errors`), and
# {{-events.released.value:.0%}} less error than Standard in the moments of high $d$. On Lorenz-63
# its horizon is {{released.lorenz_daw.value:.1f}} Lyapunov times, where the paper has
# {{paper.HORIZONS["lorenz"]["daw"]}}.
#
# The released loss does not explain the whole paper, however. Under it, we cannot tell DAW from
# the other two weightings. At step 1, the paper's shuffled control has
# {{paper.TABLE_1.mae.sel(statistic="mean", step=1, weighting="randomweight"):.4f}} against DAW's
# {{paper.TABLE_1.mae.sel(statistic="mean", step=1, weighting="daw"):.4f}}; ours have
# {{released.shuffled_at_1:.4f}} and {{released.daw_at_1:.4f}}. Our Standard is also much better
# than the paper's, on both systems. On KS we reach the paper's value with the last epoch in place
# of the best, but the authors' test script takes the best.
#
# So [no single choice of loss and checkpoint](difference.ipynb) gives all of Table 1. We looked for
# these matches after training, and they do not tell how the paper's numbers were made.

# %% tags=["remove-input"]
from daw.weighting import METHODS, NAMES
from daw_replication.findings.headline import error, trivial
from daw_replication.findings.losses import RELEASED
from daw_replication.findings.tables import frame
from daw_replication.page import Spread


def spreads(method: str, **options: str) -> dict[str, Spread]:
    runs = {step: error(work, step, method=method, **options).values for step in paper.STEPS}
    return {f"Step {step}": Spread(mae.mean(), mae.std(ddof=1)) for step, mae in runs.items()}


rows = {}
for method in METHODS:
    theirs = paper.TABLE_1.mae.sel(weighting=method)
    cells = {f"Step {step}": Spread(*theirs.sel(step=step).values) for step in paper.STEPS}
    rows["The paper", NAMES[method]] = cells
rows |= {("Ours, as written", NAMES[method]): spreads(method) for method in METHODS}
rows |= {("Ours, as released", NAMES[m]): spreads(m, loss=RELEASED) for m in METHODS[1:]}
for name in ("mean", "persistence"):
    mae = trivial(profile)[name]
    title = "Training mean" if name == "mean" else "Persistence"
    rows["No network", title] = {f"Step {step}": mae.sel(step=step).item() for step in paper.STEPS}
table(
    frame(rows, "Source", "Method"),
    "MAE on the main KS trajectory: the mean ± the standard deviation over runs.",
    label="tab-report-errors",
    formats={f"Step {step}": ".4f" if step == 1 else ".3f" for step in paper.STEPS},
)

# %% [markdown]
# ## 4. A random factor gives most of that gain

# %% language="say"
# If the released loss helps only by scaling each update, then any such factor should help. We drew
# one from a gamma distribution with the same spread, knowing nothing of the data. On the new
# trajectories it changes the error by {{gain.factor:+.0%}}. On a logarithmic scale, that is
# {{gain.factor_share:.0%}} of DAW's gain, which leaves room for a part that needs $d$. Of
# five further predictions from this explanation, {{factor.outcomes.count("holds")}} hold and the
# others are undecided.
#
# Why does it help? At a constant rate, Adam stays at the edge of
# stability{footcite:p}`cohen2022`, and the network [swings](swing.ipynb) about its *centre*, the
# mean of an epoch's parameters{footcite:p}`izmailov2018`. That swing is {{swing.share.value:.0%}}
# of Standard's one-step squared error. The factor makes it come in bursts, and the best epoch is a
# lull, with {{-swing.lull.value:.0%}} less swing than Standard's. A typical late epoch keeps less
# than half of the gain.
#
# Standard's centre needs no luck. Its error differs from that of DAW as released by
# {{swing.centre_against_released:+.0%}}. Between centres, neither the factor nor DAW as released
# gains as much as 10%, and DAW as written costs {{swing.written_centre:+.0%}}. We fixed five
# predictions about the swing before measuring it on these trajectories, and all hold. This explains
# our runs, and not how the paper's numbers were made.

# %% [markdown]
# ## 5. A network that settles is far better

# %% language="say"
# We let the learning rate decay to zero, and kept all else. Standard's error then differs from that
# of DAW as released at the constant rate by {{decay.against_released:+.0%}}. The released loss has
# nothing left to gain: {{decay.released:+.0%}}. As written, DAW now does harm,
# {{settled.paper.daw:+.0%}}. So does *DAW by sampling*, which draws samples in proportion to their
# weights and so has the same objective with less noise. Shuffled weights still help a little,
# {{settled.paper.shuffled:+.0%}}, and we do not know why.
#
# Further changes to the training, one at a time, take a perceptron of the same size to an error of
# {{ladder.top.value:.4f}} ({numref}`fig-report-ladder`). A small
# convolutional network reaches {{ladder.convolutional.value:.5f}}. Its horizon is
# {{ladder.horizon.value:.1f}} Lyapunov times, where the paper's best is
# {{paper.HORIZONS["ks"]["daw"]}}.
#
# Weights harm both networks. As written, DAW raises the error of our best perceptron by
# {{settled.top.daw.value:.0%}}, and its weights shuffled by {{settled.top.shuffled.value:.0%}}. For
# the convolutional network the costs are {{settled.convolutional_daw.value:.0%}} and
# {{settled.convolutional_shuffled.value:.0%}}. So much of that cost comes from uneven weights as
# such.

# %% tags=["remove-input"]
from daw.study.studies import RUNGS, network_run

rungs = RUNGS | {"A convolutional network": network_run("convolutional")}
seeds = list(range(paper.RUNS))
by_rung = {name: error(work, seeds=seeds, **options) for name, options in rungs.items()}
show(
    figures.ladder(by_rung, trivial(profile)["mean"].sel(step=40).item(), size=(6.2, 2.9)),
    "Unweighted training on KS, from the bottom up. Each rung keeps the changes below it. Dots are "
    "runs.",
    alt="The error on a logarithmic axis for each change to the training.",
    label="fig-report-ladder",
)

# %% [markdown]
# ## 6. Other systems agree

# %% language="say"
# Our *atlas* trains small networks on {{elsewhere.systems}} chaotic systems of the library
# `dysts`{footcite:p}`gilpin2021`, under five conditions of recipe, noise, data and size. On average
# the premise holds under each. System by system it holds on {{min(atlas.systems_that_rise)}} to
# {{max(atlas.systems_that_rise)}}, depending on the condition.
#
# Under every condition, DAW as written raises the error after one Lyapunov time. With the paper's
# recipe it does so by {{elsewhere.written["paper"]:.0%}}, and shuffled weights by
# {{atlas.shuffled:.0%}} ({numref}`fig-report-atlas`). As released, DAW gains nothing here. The
# weights do aim well: in one step at high $d$, DAW beats its shuffled weights on
# {{atlas.systems_beating_shuffled}} systems. But it beats Standard there on only
# {{atlas.systems_beating_standard}}.
#
# These networks have not converged. So we gave {{atlas.longer_systems}} of the systems a better
# recipe, ten times the epochs, and a rate tuned for each method. All {{len(atlas.longer)}}
# conclusions that we had named beforehand survive. DAW's rollouts then err
# {{1 + atlas.longer[0].value:.1f}} times as much as Standard's, and those of shuffled weights
# {{1 + atlas.longer[2].value:.1f}} times.
#
# The paper's theory of how errors add up suggests [another objective](refit.ipynb), for which we
# refit a network's last layer. Against training twice as long, that lowers the error by
# {{-refit.sprott.value:.0%}} on {{refit.sprott_systems}} noise-free systems whose family helped to
# tune it, and by {{-refit.others.value:.0%}} on {{refit.other_systems}} others; we chose this split
# after the trial. Against the same rival it gains {{-refit.noisy.value:.0%}} with noise, and on KS
# changes the error by {{refit.on_ks:+.0%}}. It is worse than Standard on
# {{refit.worse_than_standard}} of the noise-free systems, and a fitted polynomial beats it on
# {{refit.worse_than_polynomial}}.

# %% tags=["remove-input"]
from daw_replication.atlas.results import MEASURES, atlas_runs, ratios

by_system = {measure: ratios(atlas_runs(work), measure) for measure in MEASURES}
show(
    figures.atlas(by_system, ["paper", "strong"], size=(6.2, 3.6)),
    "The atlas under two of its conditions. Grey dots are systems, and bars the 95% intervals of "
    "their geometric means. The strong recipe has the ladder's first three changes.",
    alt="Error relative to Standard for each way of weighting, in one step and in a rollout.",
    label="fig-report-atlas",
)

# %% [markdown]
# ## Discussion

# %% language="say"
# Much of the paper stands. States of high $d$ are harder to predict, they mark merging waves, and
# the released code gives a real gain on KS. But most of that gain needs no $d$.
#
# Does DAW at least buy accuracy where it aims? That depends on the network. With the paper's
# network and a decaying rate it does not: the one-step error in the top fifth of $d$ rises by
# {{settled.paper.daw_at_high_d.value:.0%}} as written, and by
# {{settled.paper.sampled_at_high_d.value:.0%}} by sampling. With our best perceptron it does, and
# that error falls by {{-settled.top.daw_at_high_d.value:.0%}} and
# {{-settled.top.sampled_at_high_d.value:.0%}}. On the atlas, sampling lowers it by
# {{-atlas.sampled_at_high_d.value:.0%}}. Even then, rollouts do not profit.
#
# A comparison of weightings therefore needs a baseline that has settled, a trivial forecast, one
# rule for the checkpoint, and a control with the same weights shuffled.

# %% [markdown]
# ## Limitations
#
# - We do not know which code, or which checkpoints, produced the paper's numbers. Our trajectories
#   are not the authors'.
# - Our networks are small, the data are simulated, and KS is our only field.
# - Weightings mostly share Standard's learning rate. We tuned a rate for each only with the strong
#   recipe on KS, with two other networks, and in the atlas's longer runs and the refit's trial.
# - Most runs use our compiled trainer. It is undecided whether Standard does somewhat better in the
#   PyTorch loop.
# - An undecided comparison is no refutation, and an interval on three runs is fragile.
#
# **What was chosen after seeing results.** Pilot runs came first, and showed no advantage for DAW
# as written. They also shaped the atlas, the ladder, the refit and the predictions about the swing.
# The replication's settings and the margins of its verdicts were fixed before we saw any stored
# run. After the runs as written and those of DAW as released, we added the other runs as released,
# the controls, Holm's correction, and further claims and runs of the appendices. The rules of the
# predictions were fixed before their new runs had ended, and the refit's settings and target before
# its trial. The trivial forecasts, the lead of step 40, the reading of late epochs and two of the
# strong recipe's three rates came after we had seen test errors. [The
# book](difference.ipynb#every-planned-comparison) lists the comparisons that we fixed in advance.
#
# ## Questions for the authors
#
# We have not contacted the authors. Only they can say which code produced the paper's numbers,
# which checkpoint each row shows, and whether the learning rate decayed. [The
# book](difference.ipynb#questions-for-the-authors) has the facts that prompt these questions.
#
# ## Code and data
#
# [The package `daw`](index.ipynb#install) holds the code and every trained run. `make pdf` computes
# this report from them. The authors' own repository is
# [MathEXLab/DAW](https://github.com/MathEXLab/DAW).
#
# ## References
#
# :::{footbibliography}
# :::
