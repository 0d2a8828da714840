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
# # Local dimension
#
# What number does DAW attach to each sample, and how is it estimated (the paper's Section 2.1)?

# %% tags=["parameters", "shown"]
profile = "paper"  # "paper" for the full size, or "quick"
results = ""  # a folder of stored runs; by default the profile's own
sample = 1000  # the training sample whose exceedances are shown
quantile = 0.99  # the nearest 1 - quantile of the samples are its neighbours

# %% jupyter={"source_hidden": true}
import matplotlib.pyplot as plt

from daw._util.style import GREY, PURPLE, TEAL, WIDTH
from daw_replication import plots
from daw_replication.page import show

# isort: split

# %%
import numpy as np

import daw
from daw._util.locations import SOURCES
from daw_replication.page import claim, open_chapter

experiment = open_chapter(profile, results).experiment("ks")

# %% [markdown]
# ## The idea
#
# Put a ball of radius $r$ around a state, and count how often the trajectory enters it. If the
# states nearby fill a curve, twice the radius holds twice as many; if they fill a sheet, four times
# as many. In general the count grows like $r^d$, and $d$ is the **local dimension**
# ({numref}`fig-ball`).

# %% jupyter={"source_hidden": true}
generator = np.random.default_rng(0)
along = generator.uniform(-1, 1, 120)
clouds = {
    "a curve, d = 1": np.c_[along, 0.25 * np.sin(3 * along)],
    "a sheet, d = 2": generator.uniform(-1, 1, (1500, 2)),
}
figure, (*pictures, counts) = plt.subplots(1, 3, figsize=(WIDTH, 2.9))
for axis, (title, points), colour in zip(pictures, clouds.items(), (TEAL, PURPLE), strict=True):
    radii = np.sort(np.linalg.norm(points, axis=1))
    axis.plot(*points.T, ".", color=colour, markersize=2.5)
    for radius in (0.4, 0.8):
        axis.add_patch(plt.Circle((0, 0), radius, fill=False))
    inside = f"{np.sum(radii < 0.4)} states within r, {np.sum(radii < 0.8)} within 2r"
    axis.set(title=title, xlabel=inside, xticks=[], yticks=[], xlim=(-1, 1), ylim=(-1, 1))
    axis.set_aspect("equal")
    axis.spines[:].set_visible(False)
    balls = np.geomspace(0.1, 1)
    counts.loglog(balls, np.searchsorted(radii, balls), color=colour, label=title)
counts.set(xlabel="radius", ylabel="states within", title="d is the slope")
counts.set_xticks([0.1, 0.3, 1], ["0.1", "0.3", "1"])
counts.tick_params(which="minor", labelbottom=False)
counts.legend()
show(
    figure,
    "Counting states in a growing ball.",
    alt="Points on a curve and points on a plane, each with two circles, and a log-log plot in "
    "which their counts rise with slopes one and two.",
    label="fig-ball",
)

# %% [markdown]
# ## The estimate
#
# Extreme value theory turns the count into a fit {cite:p}`lucarini2016,faranda2017`. Write
# $g = -\log r$ for the distance $r$ to each other state, so that a close return is a large $g$. A
# count that grows like $r^d$ means that the **exceedances** $g - u$ over a high threshold $u$ are
# exponential with mean $1/d$. With $u$ at the quantile $q$ of $g$,
#
# $$
# d = \frac{1}{\operatorname{mean}(g - u \mid g > u)} .
# $$
#
# DAW takes a whole sample, its three inputs and its target, as one point. For one sample the
# estimate is a few lines:

# %%
pairs = experiment.splits.train.pairs
r = np.linalg.norm(pairs - pairs[sample], axis=1)
g = -np.log(r[r > 0])
u = np.quantile(g, quantile)
exceedances = g[g > u] - u

# %% [markdown]
# `daw.local_dimension(pairs)` does this for every sample, exactly, and without a matrix of
# distances. {numref}`fig-exceedances` shows the fit.

# %%
d = experiment.d("train", quantile=quantile)
np.testing.assert_allclose(1 / exceedances.mean(), d[sample], rtol=1e-6)
print(f"by hand {1 / exceedances.mean():.6f}, by daw {d[sample]:.6f}")

# %% jupyter={"source_hidden": true}
figure, (density, tail) = plt.subplots(1, 2, figsize=(WIDTH, 3))
grid, fit = np.linspace(0, exceedances.max()), f"exponential, d = {d[sample]:.2f}"
density.hist(exceedances, bins=30, density=True, color=GREY, alpha=0.5, label="exceedances")
density.plot(grid, d[sample] * np.exp(-d[sample] * grid), label=fit)
density.set(xlabel="g − u", ylabel="density")
density.legend()
share = np.arange(len(exceedances), 0, -1) / len(exceedances)
order = np.argsort(exceedances)
same_visit = (abs(np.flatnonzero(r > 0)[g > u] - sample) <= 40)[order]
for part, colour, label in (
    (~same_visit, GREY, "returns"),
    (same_visit, PURPLE, "within 40 steps"),
):
    tail.semilogy(exceedances[order][part], share[part], ".", color=colour, ms=3, label=label)
tail.legend()
tail.semilogy(grid, np.exp(-d[sample] * grid))
tail.set(xlabel="g − u", ylabel="share that is larger", ylim=(share[-1] / 2, 1.2))
show(
    figure,
    f"The {len(exceedances)} exceedances of training sample {sample}, and their exponential fit. "
    "On the right, an exact fit would follow the straight line. Purple marks the sample's own "
    "past and future.",
    alt="A histogram of exceedances under a decaying exponential, and their tail on a log axis.",
    label="fig-exceedances",
)

# %% [markdown]
# The fit is a description at the scale that the data resolve. As the radius shrinks to zero, almost
# every state of an ergodic attractor has the same dimension, so all the variation that DAW uses
# belongs to that finite scale. [What d measures](meaning.ipynb) tests the fit on many samples,
# and [another page](convergence.ipynb) asks how much data it takes.
#
# ## Along the trajectory
#
# In {numref}`fig-d-in-time`, $d$ is low while the waves keep their shape, and spikes when the
# pattern reorganises. The paper calls the stretches above the dashed line [events](events.ipynb).

# %% jupyter={"source_hidden": true}
span = np.arange(sample, min(sample + 640, len(d)))
times = experiment.series.time[span + experiment.settings.history]
figure, (field, trace) = plt.subplots(2, sharex=True, figsize=(WIDTH, 4))
picture = plots.space_time(field, experiment.splits.train.targets[span], times)
figure.colorbar(picture, label="standardised u", pad=0.01)
field.set_ylabel("position x")
trace.plot(times, d[span])
trace.axhline(np.percentile(d, 75), color=GREY, linestyle="--", label="75th percentile")
trace.set(xlabel="time", ylabel="local dimension d", ylim=(None, 1.2 * d[span].max()))
trace.legend(loc="upper right")
show(
    figure,
    "The field, and the local dimension of the sample that ends at each time.",
    alt="A space-time plot above a spiky curve of local dimension on the same time axis.",
    label="fig-d-in-time",
    data=times.copy(data=d[span]).rename("d"),
)

# %% [markdown]
# ## Against the authors' library
#
# The released code takes $d$ from `pypardi`, which puts the threshold about one rank from ours. We
# keep its output for a short Lorenz-63 series, from the copy in MathEXLab/DyEM.

# %%
theirs = np.load(SOURCES / "results" / "lorenz_peer_values.npz")
ours = daw.local_dimension(theirs["states"], quantile=0.98)
gap = abs(ours / theirs["d"] - 1)
claim(np.median(gap) < 0.01, "Our d agrees with that of pypardi")

# %% language="say"
# The two agree: state by state they differ by {{np.median(gap):.1%}} in the median, and by
# {{gap.max():.0%}} at most.

# %% [markdown]
# **Exercise.** Is the sample with the highest $d$ in a crowded place or a lonely one?

# %% tags=["solution"]
distances = np.sort(np.linalg.norm(pairs - pairs[d.argmax()], axis=1))[1:]
claim(distances[0] > 2 * r[r > 0].min(), "The sample with the highest d is the lonelier")

# %% language="say" tags=["solution"]
# A lonely one. Its nearest neighbour is {{distances[0]:.1f}} away, and that of sample {{sample}}
# only {{r[r > 0].min():.1f}}. The estimate is high when all neighbours lie at nearly the same
# distance.

# %% language="say" tags=["answer"]
# ## Answer
#
# **The local dimension $d$: the number of directions in which the samples near it spread.**
#
# Over the training samples its mean is {{d.mean():.1f}}, with a long tail that reaches
# {{d.max():.0f}}.
