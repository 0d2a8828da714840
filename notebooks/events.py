# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # High-d events
#
# The paper traces DAW's advantage to the moments when $d$ spikes. In those moments, which method
# has the lowest error?

# %% tags=["parameters"]
profile = "paper"  # "paper" for the full size, or "quick"
results = ""  # a folder of stored runs; by default the profile's own
train_missing = False  # train the runs that are not stored
seed = 0  # the run that stands for each method in the figures
seeds = [0, 1, 2]  # the runs whose win rates are tabulated
percentile = 75  # of test d, above which a step belongs to an event

# %% tags=["hide-input"]
import matplotlib.pyplot as plt
import numpy as np

from daw.evaluation.events import wins
from daw.evaluation.rollout import rollout
from daw.report import plots, summaries
from daw.report.page import open_chapter, say, show, table
from daw.report.style import COLOURS, GREY, WIDTH
from daw.report.summaries import compared, frame, listing
from daw.study import paper
from daw.weighting import METHODS, NAMES

work = open_chapter(profile, results, train_missing)
experiment = work.experiment("ks")
d, starts = experiment.d("test"), experiment.starts()

# %% [markdown]
# An **event** is a run of rollout steps whose $d$ is above the 75th percentile of the test split.
# Its **cumulative error** (CE) is the absolute error summed over all grid points and over the seven
# steps around its peak; a window that would leave the rollout is cut at the end. The method with
# the lowest CE wins the event.

# %%
events, errors = work.event_errors(percentile, method=METHODS, seed=sorted({seed, *seeds}))
win_rates = wins(errors).mean("event")

# %% tags=["hide-input"]
counts = {
    "rollouts": len(starts),
    "windows": events.sizes["event"],
    "rollouts with an event": len(np.unique(events.start)),
}
rows = {
    name.capitalize(): {"Ours": f"{count:,}", "Paper": f"{paper.EVENT_COUNTS[name]:,}"}
    for name, count in counts.items()
}
table(frame(rows, "Count"), "Rollouts and event windows.")
physical = np.sum(np.diff(d > events.threshold, prepend=False, append=False)) // 2
say(
    "The number of rollouts agrees by construction: we chose the starts to match it. Rollouts "
    f"overlap, so the {counts['windows']:,} windows come from only {physical} separate spikes of "
    f"$d$ above {events.threshold:.2f}."
)

# %% [markdown]
# ## Cumulative error and win rate

# %% tags=["hide-input"]
shown = errors.sel(seed=seed)
figure, axes = plt.subplots(1, 3, sharex=True, sharey=True, figsize=(WIDTH, 3))
for axis, method in zip(axes, ("denseweight", "randomweight", "daw"), strict=True):
    own, standard = shown.sel(weighting=method), shown.sel(weighting="standard")
    axis.loglog(own, standard, ".", color=COLOURS[method], markersize=1, alpha=0.15)
    ends = [float(shown.min()), float(shown.max())]
    axis.plot(ends, ends, "--", color=GREY, linewidth=1)
    axis.set(
        xlabel=f"CE of {NAMES[method]}", title=f"beats Standard in {(own < standard).mean():.0%}"
    )
axes[0].set_ylabel("CE of Standard")
show(
    figure,
    f"Each event's cumulative error with seed {seed} (the paper's Figure 4a). Above the diagonal, "
    "Standard is the worse of the two.",
    alt="Three log-log scatter plots of Standard's event error against each other method's.",
)

# %% tags=["hide-input"]
shares = {
    "paper": [paper.WIN_RATES[method][0] for method in METHODS],
    **{f"ours, seed {s}": 100 * win_rates.sel(seed=s).values for s in win_rates.seed.values},
}
figure, axis = plt.subplots(figsize=(WIDTH, 1.2 + 0.4 * len(shares)))
left = np.zeros(len(shares))
for method, widths in zip(METHODS, np.transpose(list(shares.values())), strict=True):
    bars = axis.barh(list(shares), widths, left=left, color=COLOURS[method], label=NAMES[method])
    axis.bar_label(bars, fmt="%.1f", label_type="center", color="white")
    left += widths
axis.set(xlabel="share of events won (%)", xlim=(0, 100))
axis.invert_yaxis()
figure.legend(loc="outside upper center", ncols=4)
show(
    figure,
    "Win rates (the pie chart of the paper's Figure 4a). Each of our bars sets the four runs of "
    "one seed against each other.",
    alt="Stacked bars of the four methods' win rates, for the paper and for each of our seeds.",
)

# %% [markdown]
# ## Four trajectories
#
# The rule for choosing them looks at no error: list the rollouts that have an event in time order,
# and take those at one, three, five and seven eighths of the list.

# %%
with_event = np.unique(events.start)
chosen = with_event[len(with_event) * np.array([1, 3, 5, 7]) // 8]
paths = {
    method: rollout(work.model("ks", method=method, seed=seed), experiment.splits.test, 80, chosen)
    for method in METHODS
}

# %% tags=["hide-input"]
figure, axes = plt.subplots(5, 4, sharex=True, sharey=True, figsize=(WIDTH + 1, 8))
steps = np.arange(1, 81)
for column, start in enumerate(chosen):
    truth = paths["daw"].truth.sel(start=start)
    field = plots.space_time(axes[0, column], truth, steps)
    plots.lyapunov_axis(axes[0, column], 80, f"start {start:,}\nLyapunov times")
    axes[-1, column].set_xlabel("rollout step")
    own = events.isel(event=events.start.values == start)
    for axis, (method, path) in zip(axes[1:, column], paths.items(), strict=True):
        error = abs(path.forecast.sel(start=start) - truth)
        picture = plots.space_time(axis, error, steps, cmap="YlOrBr", vmin=0, vmax=2.5)
        for first, last in zip(own["first"].values, own["last"].values, strict=True):
            axis.axvspan(first - 0.5, last + 0.5, color="black", alpha=0.15, linewidth=0)
        axis.set_xlim(1, 80)
        trace = axis.twinx()
        trace.plot(steps, d[start : start + 80], "k--", linewidth=1)
        trace.set_ylim(0, 1.1 * d[chosen[:, None] + steps - 1].max())
        trace.set(**({"ylabel": "d (dashed)"} if column == 3 else {"yticks": []}))
        if column == 0:
            axis.set_ylabel(f"{NAMES[method]}\nposition x")
axes[0, 0].set_ylabel("truth\nposition x")
figure.colorbar(field, ax=axes[0], label="standardised u", pad=0.02, aspect=6)
figure.colorbar(picture, ax=axes[1:], label="absolute error", pad=0.02, aspect=35, extend="max")
show(
    figure,
    f"The truth and each method's error with seed {seed} (the paper's Figure 4b). Grey bands are "
    "events.",
    alt="A grid of space-time maps: four true trajectories, and under each the error of four "
    "methods, with the local dimension drawn over them.",
)

# %% tags=["answer"]
mean_error = errors.sel(seed=seeds).mean("event", skipna=False)
rates = win_rates.sel(seed=seeds)
say(
    f"DAW wins **{listing(f'{rate:.0%}' for rate in rates.sel(weighting='daw').values)}** of the "
    f"events with seeds {listing(seeds)}; the paper has {paper.WIN_RATES['daw'][0]}%. Standard "
    f"wins {listing(f'{rate:.0%}' for rate in rates.sel(weighting='standard').values)}, against "
    f"the paper's {paper.WIN_RATES['standard'][0]}%. The leader is "
    f"{summaries.by_seed(rates.idxmax('weighting').values, seeds)}. DAW's mean cumulative error is "
    f"{compared(*mean_error.sel(weighting=['daw', 'standard']), 'that of Standard')}."
)

# %% [markdown]
# **Try it.** With `percentile = 95`, only the sharpest spikes count as events.
