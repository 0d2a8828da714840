# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Lorenz-63
#
# The paper repeats its experiment on the Lorenz system, where DAW keeps forecasts useful about 80%
# longer than Standard. Do we find that?

# %% tags=["parameters"]
profile = "paper"  # "paper" for the full size, or "quick"
results = ""  # a folder of stored runs; by default the profile's own
train_missing = False  # train the runs that are not stored
seeds = [0, 1, 2]  # the runs of each setting

# %% tags=["hide-input"]
import matplotlib.pyplot as plt
import numpy as np
from scipy import ndimage

from daw.evaluation.metrics import curves, horizon
from daw.report import plots, summaries
from daw.report.page import open_chapter, say, show, table
from daw.report.style import WIDTH
from daw.report.summaries import compared, ranking
from daw.study import paper
from daw.weighting import METHODS

work = open_chapter(profile, results, train_missing)
experiment = work.experiment("lorenz")
lyapunov_steps = experiment.settings.lyapunov_steps

# %% [markdown]
# The system is
#
# $$
# \dot x = 10 (y - x), \qquad \dot y = x (28 - z) - y, \qquad \dot z = x y - \tfrac{8}{3} z ,
# $$
#
# integrated by RK4 at a step of 0.01 for about 5000 Lyapunov times. The network has four hidden
# layers of 64 units. All else is as for KS, and $d$ is exact for every training sample. The paper
# applies its KS pipeline "to the three-dimensional state"; we read that as $d(x, y)$ of a sample's
# four states.

# %%
d = experiment.d("train")
leading, error = experiment.lyapunov_exponents(5000, count=3).values[:, 0]

# %% tags=["hide-input"]
states = experiment.series.values[experiment.settings.history :][: len(d)]
figure, axes = plt.subplots(1, 2, sharey=True, figsize=(WIDTH, 3.5))
low, high = np.percentile(d, [1, 99])
for axis, component in zip(axes, (0, 1), strict=True):
    dots = axis.scatter(
        *states[::3, [component, 2]].T, c=d[::3], s=0.6, vmin=low, vmax=high, linewidths=0
    )
    axis.set_xlabel("xy"[component])
axes[0].set_ylabel("z")
figure.colorbar(dots, label="local dimension d", extend="both")
show(
    figure,
    f"The attractor, coloured by $d$. Over the {len(d):,} training samples the mean is "
    f"{d.mean():.2f}. We measure a leading Lyapunov exponent of {leading:.3f} ± {error:.3f}; the "
    f"paper uses {paper.LYAPUNOV_EXPONENTS['lorenz']['the paper']}.",
    alt="Two views of the butterfly-shaped Lorenz attractor, coloured by local dimension.",
)

# %% tags=["hide-input"]
REACH = 10  # steps
switches = np.diff(states[:, 0] > 0, prepend=states[0, 0] > 0)
near_switch = ndimage.maximum_filter1d(switches, 2 * REACH + 1)
shares = {p: near_switch[d > np.percentile(d, p)].mean() for p in (75, 99)}
say(
    "The paper links high $d$ to switches between the two wings, where $x$ changes sign. Of all "
    f"samples, {near_switch.mean():.0%} lie within {REACH} steps of a switch. Of the quarter with "
    f"the highest $d$, {shares[75]:.0%} do, and of the highest hundredth, {shares[99]:.0%}."
)

# %% [markdown]
# ## Rollouts
#
# Each checkpoint is rolled out for ten Lyapunov times from 2,000 evenly spaced test starts. As in
# the paper, the correlation is taken across the three components at each step.

# %%
scores = curves(work.errors("lorenz", method=METHODS, seed=seeds))

# %% tags=["hide-input"]
show(
    plots.rollout_curves(scores, lyapunov_steps),
    "Error and correlation along the rollout (the paper's Figure 9). A band is one standard "
    "deviation over test starts and runs, and a dotted vertical marks the fall below 0.5.",
    alt="Error and correlation curves of four methods over ten Lyapunov times.",
)

# %% tags=["hide-input"]
published = paper.HORIZONS["lorenz"]
table(
    summaries.horizons(scores.correlation, lyapunov_steps, published),
    "Lyapunov times until the correlation falls below 0.5.",
)

# %% tags=["answer"]
times = horizon(scores.correlation) / lyapunov_steps
mean = times.mean("seed")
say(
    f"Over {len(seeds)} runs, DAW keeps the correlation above 0.5 for a mean of "
    f"**{mean.sel(weighting='daw'):.1f}** Lyapunov times and Standard for "
    f"**{mean.sel(weighting='standard'):.1f}**; the paper has {published['daw']} and "
    f"{published['standard']}. DAW's horizon is "
    f"{compared(*times.sel(weighting=['daw', 'standard']), 'that of Standard')}. From best to "
    f"worst, our means run {ranking(-mean)}."
)

# %% [markdown]
# **Try it.** Set `seeds = [0]`, then `[1]`, and see whether the order of the methods holds.
