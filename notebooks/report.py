# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
#   studies:
#   - released
#   - controls
#   - ladder
#   - atlas
# ---

# %% [markdown]
# # A replication of Dynamics-Aware Weighting for forecasts of chaotic systems

# %% tags=["parameters", "remove-cell"]
profile = "paper"  # "paper" for the full size, or "quick"
results = ""  # a folder of stored runs; by default the profile's own
train_missing = False  # train the runs that are not stored

# %% tags=["remove-input"]
from functools import partial

import numpy as np

import daw
from daw.evaluation import intervals, landmarks, verdicts
from daw.evaluation.events import growth_by_window
from daw.report import both, further, nearest, story, summaries
from daw.report.forest import forest
from daw.report.page import open_chapter, say, show, supported, table
from daw.report.style import LOSS_NAMES
from daw.study import paper, provenance
from daw.study.atlas import search
from daw.study.atlas.plan import CANDIDATES, CHOSEN, LONGER
from daw.study.atlas.results import MEASURES, atlas_runs, ratios
from daw.study.claims import CHAPTERS, scorecard
from daw.study.predictions import PREDICTIONS
from daw.study.studies import JITTERS, ON_TOP, RUNGS, TOP, TRAJECTORIES, planned_runs
from daw.weighting import METHODS

work = open_chapter(profile, results, train_missing)
seeds, run = work.seeds("ks"), work.base()
say(
    f"The daw contributors, independently of the paper's authors. Version {daw.__version__}, "
    f"commit `{provenance.abbreviated(provenance.commit())}`.\n\n"
    '<p><a href="../../report.pdf">This report as a PDF</a></p>'
)

# %% [markdown]
# ## Abstract

# %% tags=["remove-input"]
say(
    "Dynamics-Aware Weighting (DAW) weights the training samples of a neural forecaster by their "
    "local dimension, and is reported to lower the error of long forecasts of chaotic systems. We "
    "repeat every experiment of the paper at its full size. "
    + " ".join(story.findings(work)).replace("**", "")
)

# %% [markdown]
# ## Scope
#
# A network that forecasts a chaotic system is trained to predict one step, and is then fed its own
# predictions. Its small errors grow until the forecast is useless. Fang and
# Mengaldo{footcite:p}`fang2026` argue that the errors which matter arise in rare, complex states,
# that uniform training neglects those states, and that the local dimension $d$ finds them. Their
# method, DAW, gives such samples more weight in the loss.
#
# The paper makes three main claims, on the Kuramoto–Sivashinsky (KS) equation and again on
# Lorenz-63.
#
# 1. One-step error is larger where $d$ is high.
# 2. DAW lowers the error of long forecasts, against uniform training (*Standard*), against weights
#    from the rarity of the target (*DenseWeight*{footcite:p}`steininger2021`), and against its own
#    weights shuffled (*RandomWeight*).
# 3. It does so by damping the jumps of the error in moments of high $d$, when waves merge.
#
# We test these, and every smaller claim of the paper and its appendices. We then ask where its
# numbers come from, and whether weighting helps on other systems or with better training. We wrote
# all code anew. The authors' code served to settle what the text leaves open.
#
# ## Method
#
# **Weights.** A sample is three consecutive states and the next one. Its $d$ is the exponent with
# which the count of other samples grows with the radius of a ball around it. Extreme value theory
# estimates it from the nearest 1% of them{footcite:p}`lucarini2016,faranda2017`. With $P$ the
# density of $d$, and both $P$ and $d$ scaled to run from 0 to 1, a sample's weight $w$ is
# proportional to $(1 - \alpha P) \, d$, and has mean 1. The paper takes $\alpha = 1$.
#
# **Two losses.** For a batch of $B$ samples with squared errors $e_i$, the paper defines the loss
# $\frac{1}{B} \sum_i w_i e_i$, which we call *as written*. The authors' code multiplies errors and
# weights whose shapes differ, so that every weight meets every sample. It computes the loss *as
# released*,
#
# $$
# (\frac{1}{B} \sum_i w_i) (\frac{1}{B} \sum_i e_i) .
# $$
#
# As released, no sample is favoured within its batch. The weights only multiply each step's
# gradient by a random factor near 1. We train with both losses. Standard is the same under both.

# %% tags=["remove-input"]
say(
    "**Experiments.** KS is integrated on a ring of length 22 with 64 "
    f"points{{footcite:p}}`cox2002`, for {run.data.n_states:,} states, and split 70/15/15 in time. "
    f"A network with {len(run.hidden)} hidden layers of {run.hidden[0]} units trains with Adam for "
    f"{run.epochs} epochs, at a constant rate. We keep the epoch with the lowest validation error, "
    "and roll it out for 80 steps, which the paper counts as one Lyapunov time. The error is the "
    f"mean absolute error (MAE) in standardised units. Each method has {len(seeds)} runs under "
    f"each loss, where the paper has {paper.RUNS}. On Lorenz-63 each has "
    f"{len(work.seeds('lorenz'))}, and the measure is the *horizon*: the time until the mean "
    "correlation of forecast and truth falls below 0.5. An *event* is a stretch of a rollout in "
    "the top quarter of $d$. In all we trained "
    f"{len(planned_runs(profile))} networks on the two systems.\n\n"
    "**Verdicts.** The training run is the unit of replication. A claim names a region of values. "
    "It is *reproduced* if our 95% interval lies inside that region, *not reproduced* if it lies "
    "outside, and otherwise *inconclusive*. An effect's size must be within 50% of the paper's, a "
    "level within 20%, and values called equal within 10%."
)

# %% [markdown]
# ## Results
#
# {numref}`report-story` has the main result, {numref}`report-table` the errors at four steps, and
# {numref}`report-claims` the verdicts. Each change is relative, with its 95% interval in brackets.

# %% tags=["remove-input"]
show(story.picture(work, width=6.2), story.CAPTION, alt=story.ALT, label="report-story")

# %% tags=["remove-input"]
claims = scorecard(work, list(CHAPTERS), seeds)
WRITTEN, RELEASED = LOSS_NAMES.values()
HOLDS, FAILS, OPEN = verdicts.REPRODUCED, verdicts.NOT_REPRODUCED, verdicts.INCONCLUSIVE


def found(label: str, loss: str, verdict: str) -> str:
    """A claim's estimate, for a sentence that takes it to have this verdict."""
    (row,) = [row for row in claims if row["label"] == label]
    own = summaries.findings_by_loss(row)[loss]
    estimate = intervals.Estimate(own["ours"], *np.array(own["interval"], float))
    return supported(f"{estimate:+.0%}", own["verdict"] == verdict)


say(
    "**1. The error is larger where $d$ is high.** From the lowest fifth of $d$ to the highest, "
    f"Standard's one-step error changes by {found('Error is higher at high d', WRITTEN, HOLDS)}. "
    "As written, DAW does not mend that: in the highest, its error differs from Standard's by "
    f"{found('Top bin: beats Standard', WRITTEN, FAILS)}. It differs from RandomWeight's by "
    f"{found('Top bin: beats RandomWeight', WRITTEN, HOLDS)}. So aiming at $d$ gains a little "
    "there, and weighting as such costs more."
)
final = partial(story.final_error, work)
smaller = intervals.relative_change(final(method="daw", quantile=0.995), final())
say(
    "**2. In the main setting, DAW beats Standard only as released, and then not the other "
    "baselines.** As written, its "
    f"MAE at step 80 differs from Standard's by {found('Step 80: beats Standard', WRITTEN, OPEN)}, "
    f"and on Lorenz-63 its horizon by {found('DAW outlasts Standard', WRITTEN, FAILS)}. As "
    f"released, the first is {found('Step 80: beats Standard', RELEASED, HOLDS)} and the second "
    f"{found('DAW outlasts Standard', RELEASED, OPEN)}. Against DenseWeight the MAE then differs "
    f"by {found('Step 80: beats DenseWeight', RELEASED, OPEN)}, and against RandomWeight by "
    f"{found('Step 80: beats RandomWeight', RELEASED, OPEN)}. With a smaller ball, of the nearest "
    "0.5%, DAW "
    + supported(f"as written does beat Standard: {smaller:+.0%}.", smaller.side_of(0) < 0)
)
high = landmarks.is_high(work.experiment().d("test"))
growth = work.errors(
    reduce=lambda own: growth_by_window(own.mae, high),
    loss=story.RELEASED,
    method=METHODS[1:],
    seed=seeds,
)
inside, outside = growth.mean("step", skipna=False).transpose("window", "weighting", ...).rise
jumps = sorted(intervals.mean_ratio(own) for own in inside / outside)
say(
    "**3. High $d$ marks merging waves, and errors grow at most a little faster there.** With a "
    "detector that does not use $d$, the share of samples near a merge changes by "
    f"{found('High d: waves merge', WRITTEN, HOLDS)} in the top quarter of $d$. At the same lead "
    "time, the growth of Standard's error differs there by "
    f"{found('Error grows faster in events', WRITTEN, OPEN)}. For the three weightings as released "
    + supported(
        f"it is clearly faster, by {jumps[0].value:.0%} to {jumps[-1].value:.0%}. ",
        all(jump.low > 0 and jump.high < 0.3 for jump in jumps),
    )
    + "DAW's error in these events differs "
    f"from Standard's by {found('DAW errs less in events', WRITTEN, OPEN)} as written and by "
    f"{found('DAW errs less in events', RELEASED, HOLDS)} as released."
)
say(summaries.tally(claims))

# %% tags=["remove-input"]
scores = {loss: {m: work.scores("ks", method=m, loss=loss) for m in METHODS} for loss in LOSS_NAMES}
text, numbers = both.paper_table(scores, paper.TABLE_1, "mae")
caption = (
    f"MAE as the mean ± standard deviation of {len(seeds)} runs, beside the paper's Table 1. At "
    "each step, a column's lowest is bold."
)
table(text, caption, data=numbers, label="report-table")

# %% tags=["remove-input"]
shown = [row for row in claims if row["family"] in ("Rollouts", "One-step error", "High-d events")]
show(
    forest(shown, width=6.2),
    "Verdicts on the paper's main claims: our relative change with its 95% interval.",
    alt="A forest plot of claims: our interval under each loss, against the paper's value.",
    label="report-claims",
)

# %% [markdown]
# ## Where the paper's numbers come from

# %% tags=["remove-input"]
gaps = nearest.gaps(nearest.ratios(work))
say(
    "The authors' code saves two checkpoints, the epoch of lowest validation error and the last, "
    "and the paper does not say which it shows. With the two losses, that makes the four "
    f"combinations of {{numref}}`report-gaps`. {nearest.account(gaps)} We found these matches by "
    "comparing after training, so they do not tell how the paper's numbers were made."
)

# %% tags=["remove-input"]
table(gaps.map("{:.0%}".format), nearest.CAPTION, data=gaps, label="report-gaps")

# %% tags=["remove-input"]
standard, released = final(), final(method="daw", loss=story.RELEASED)
shuffled = final(method="randomweight", loss=story.RELEASED)
say(
    "As released, the weights reach the gradient only as a random factor. If that factor gives the "
    "gain, any other should do as well. DAW's MAE at step 80 is "
    f"{summaries.compared(released, standard, 'that of Standard')}. With its weights shuffled, it "
    f"changes from Standard's by {intervals.relative_change(shuffled, standard):+.0%}. With no "
    "weights, and a *blind* factor of the same spread from a gamma distribution, it changes by "
    f"{intervals.relative_change(final(jitter=JITTERS[0]), standard):+.0%}. "
    "{numref}`report-spread` has every setting. We fixed five predictions before their runs had "
    "ended, and {numref}`report-predictions` has their outcomes."
)
(settled,) = PREDICTIONS[-1].changes(final).values()
at_last = intervals.relative_change(
    final(method="daw", loss=story.RELEASED, checkpoint="last"), final(checkpoint="last")
)
decayed = intervals.relative_change(final(recipe="cosine"), standard)
say(
    supported(
        "The gain lives on unsettled training. At a constant learning rate the loss swings, the "
        "factor widens the swings, and the best epoch is a trough. At the last epoch, DAW's change "
        f"from Standard is {at_last:+.0%}. When the rate decays to zero it is {settled:+.0%}, "
        f"while the decay itself changes Standard's error by {decayed:+.0%}.",
        at_last.side_of(0) == 0 and PREDICTIONS[-1].outcome(final) == "holds" and decayed.high < 0,
    )
)

# %% tags=["remove-input"]
on_each = partial(story.on_each_trajectory, work)
over_data = intervals.mean_ratio(on_each(method="daw", loss=story.RELEASED) / on_each())
plain = final(trainer="plain", method="daw", loss=story.RELEASED) / final(trainer="plain")
say(
    f"Over {1 + len(TRAJECTORIES)} trajectories, with one run each, DAW as released changes "
    f"Standard's error by {over_data:+.0%}. One pair of runs in a plain PyTorch loop, without our "
    f"compiled trainer, gives {plain.item() - 1:+.0%}."
)

# %% tags=["remove-input"]
show(further.spread(work, width=6.2), **further.SPREAD, label="report-spread")

# %% tags=["remove-input"]
rows = {prediction.text: {"Outcome": prediction.outcome(final)} for prediction in PREDICTIONS}
table(
    summaries.frame(rows, "If the gain as released comes from the factor, then"),
    "The predictions. On a par: the change in MAE at step 80 has its whole interval within 10%.",
    label="report-predictions",
)

# %% [markdown]
# ## What helps instead, and when weighting does

# %% tags=["remove-input"]
settings = RUNGS | {name: TOP | own for name, own in ON_TOP.items()}
rungs = {name: final(range(paper.RUNS), **options) for name, options in settings.items()}
top, strong = final(**TOP), final(recipe="strong")
say(
    "**The ladder.** On KS, with the paper's data and size of network, we changed one thing "
    "at a time, with three runs a rung ({numref}`report-ladder`). A decaying rate, predicting the "
    "change of the state, and a smooth activation make the *strong* recipe, whose MAE at step 80 "
    f"is {summaries.mean_error(strong)}. The symmetries of KS, a single input state, the SOAP "
    f"optimiser and a little input noise take it to {summaries.mean_error(top)}. The paper's best "
    f"is {story.BEST_PUBLISHED / top.mean(skipna=False):.0f} times that. "
    + further.weighting_on_top(rungs)
    + " *DAW by sampling* draws samples in proportion to their weights: the paper's objective, "
    "with less noise in each batch."
)

# %% tags=["remove-input"]
show(further.ladder(rungs, (6.2, 3.1)), **further.LADDER, label="report-ladder")

# %% tags=["remove-input"]
runs = atlas_runs(work)
change = {measure: ratios(runs, measure) for measure in MEASURES}


def on_atlas(measure: str, scheme: str, side: int) -> str:
    """The change with the paper's recipe, for a sentence that takes it to lie on this side of 0."""
    mean = intervals.mean_ratio(change[measure]["paper", scheme])
    return supported(f"{mean:+.0%}", mean.side_of(0) == side)


say(
    f"**The atlas.** We trained {len(runs):,} small networks on {runs.system.nunique()} "
    "chaotic systems of the library `dysts`{footcite:p}`gilpin2021`, under five conditions "
    "({numref}`report-atlas`). Here the system is the unit of replication. With the paper's "
    f"recipe, DAW raises the error at one Lyapunov time, {on_atlas('lyapunov_time', 'daw', 1)}, "
    f"and so do its weights shuffled, {on_atlas('lyapunov_time', 'randomweight', 1)}. As released "
    f"it makes no clear difference, {on_atlas('lyapunov_time', 'daw-released', 0)}. Sampling "
    "does lower the one-step error in the top fifth of $d$, "
    f"{on_atlas('one_step_high_d', 'daw-sampled', -1)}, but rollouts still get worse, "
    f"{on_atlas('lyapunov_time', 'daw-sampled', 1)}."
)
if profile in CHOSEN:
    trial = intervals.mean_ratio(search.trial(runs))
    longer = intervals.mean_ratio(change["lyapunov_time"]["strong", LONGER])
    say(
        f"On a third of the systems we tried {len(CANDIDATES)} further ways to draw samples. "
        + supported(
            "The best needs no $d$: it favours slow samples, and repeats those that a first model "
            f"gets wrong. On the other systems it lowers the error of rollouts, {trial:+.0%}. But "
            f"at the same cost, twice the epochs lower it more, {longer:+.0%}.",
            CANDIDATES[CHOSEN[profile]].aim == "slowest"
            and longer.high < trial.low < trial.high < 0,
        )
    )

# %% tags=["remove-input"]
show(further.atlas(change, (6.2, 5.6)), **further.ATLAS, label="report-atlas")

# %% [markdown]
# ## Discussion
#
# The paper's observation stands: one-step error tends to be larger where $d$ is high, on its
# systems and on most others. Its remedy does not follow from that. Weights add noise to every
# batch, and across the small systems they raise the error even where they aim. Sampling has the
# same objective with equal weights in a batch, and does move accuracy to high $d$. Rollouts still
# get worse. Our reading is that a rollout passes through all states, and loses more in the common
# ones than it wins in the rare.
#
# The gain that we do reproduce has another source. It appears with a loss in which no sample is
# favoured, it survives shuffling the weights, and it vanishes once training is allowed to settle.
# So a comparison of weightings needs a baseline that has converged, one rule for the checkpoint,
# and a control with the same weights shuffled. The paper has that control, and we could not
# reproduce its distance from DAW under either loss.
#
# ## Limitations
#
# - We do not know which code, or which checkpoints, produced the paper's numbers.
# - We train one kind of network, a small multilayer perceptron, on simulated data. KS is our only
#   field, and we did not tune the learning rate for each scheme.
# - The runs of the replication share one trajectory, which is not the authors'. Their intervals
#   cover the luck of training alone.
# - A random factor helps, but we have too few runs to show that it is the whole cause of the gain.
# - An inconclusive verdict is not a refutation. An interval on three runs is fragile, and one in
#   twenty misses by design.

# %% tags=["remove-input"]
say(story.HINDSIGHT)

# %% [markdown]
# ## Questions for the authors
#
# We have not contacted the authors. Only they can answer these.

# %% tags=["remove-input"]
say(story.QUESTIONS)

# %% [markdown]
# ## Code and data
#
# The package `daw` holds the code and every trained run. `make pdf` computes this report from those
# runs, `make book` the chapters behind it, and `make reproduce` trains them again.
#
# ## References
#
# :::{footbibliography}
# :::
