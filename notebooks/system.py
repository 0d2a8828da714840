# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # The system
#
# Is our simulated Kuramoto–Sivashinsky (KS) field the chaotic system that the paper studies?

# %% tags=["parameters"]
profile = "paper"  # "paper" for the full size, or "quick"
results = ""  # a folder of stored runs; by default the profile's own
duration = 20_000  # time units over which the Lyapunov exponents are averaged

# %% tags=["hide-input"]
import matplotlib.pyplot as plt
import numpy as np

from daw.report import plots
from daw.report.page import conclude, exercise, open_chapter, say, show, table
from daw.report.style import WIDTH
from daw.report.summaries import frame, listing
from daw.study import paper

work = open_chapter(profile, results)

# %% [markdown]
# ## The equation
#
# The field $u(x, t)$ lives on a ring of length $L = 22$ and obeys
#
# $$
# u_t + u u_x + u_{xx} + u_{xxxx} = 0 .
# $$
#
# The second derivative feeds long waves, the fourth damps short ones, and the nonlinear term
# carries energy from the first to the second. `daw.simulate_ks()` integrates it on 64 points with
# the fourth-order exponential scheme ETDRK4 at a step of 0.01, and keeps every 25th state. An
# experiment holds that series, and what is derived from it. In {numref}`fig-field`, a few waves
# drift, merge and split, and never repeat.

# %%
experiment = work.experiment("ks")
u = experiment.series

# %% tags=["hide-input"]
figure, (detail, whole) = plt.subplots(2, height_ratios=[3, 1.3], figsize=(WIDTH, 4.4))
start = u[:2400]
figure.colorbar(plots.space_time(detail, start, start.time), label="u", pad=0.01)
detail.set(xlabel="time", ylabel="position x")

splits = {name: getattr(experiment.splits, name) for name in ("train", "validation", "test")}
parts = np.split(np.arange(len(u)), np.cumsum([len(s.states) for s in splits.values()])[:-1])
for name, rows in zip(splits, parts, strict=True):
    whole.plot(u.time[rows], u[rows].std("x"), linewidth=0.4)
    whole.text(u.time[rows].mean(), 1.02, name, ha="center", transform=whole.get_xaxis_transform())
whole.set(xlabel="time", ylabel="rms of u", xlim=(0, u.time[-1]))
show(
    figure,
    "The start of the series (top), and the amplitude of all of it, coloured by split (bottom).",
    alt="A space-time plot of red and blue stripes that drift, merge and split, above a trace of "
    "the amplitude that looks alike in the training, validation and test splits.",
    label="fig-field",
)

# %% [markdown]
# ## Splits and samples
#
# The series is cut 70/15/15 in time. Each grid point is standardised by its mean and standard
# deviation over the training split, and every error in this book is in those units. A sample has
# three consecutive states as its input and the next as its target. No sample crosses a split
# ({numref}`tab-splits`).

# %% tags=["hide-input"]
lyapunov_steps = experiment.settings.lyapunov_steps
rows = {
    name: {
        "States": f"{len(samples.states):,}",
        "Samples": f"{len(samples):,}",
        "Lyapunov times": f"{len(samples.states) / lyapunov_steps:.0f}",
        "Standard deviation of u": f"{u.values[part].std():.3f}",
    }
    for (name, samples), part in zip(splits.items(), parts, strict=True)
}
table(frame(rows, "Split"), "The three splits.", label="tab-splits")

# %% [markdown]
# ## Lyapunov exponents
#
# A small error grows like $e^{\lambda_1 t}$, so by a factor of $e$ in the **Lyapunov time** $1 /
# \lambda_1$. To measure the exponents of {numref}`tab-exponents`, we follow five small
# perturbations along a trajectory, make them orthonormal again every 5 time units, and average the
# logarithms of their growth. This run uses a step of 0.05, and leaves out the spatial mean, which
# the equation conserves.

# %%
exponents = experiment.lyapunov_exponents(duration, count=5)

# %% tags=["hide-input"]
published = paper.LYAPUNOV_EXPONENTS["ks"]
quoted = "; ".join(f"{value}, {source}" for source, value in published.items())
rows = {
    f"λ{rank}": {
        "Ours, ± standard error": f"{value:.4f} ± {error:.4f}",
        "Published": quoted if rank == 1 else "",
    }
    for rank, (value, error) in enumerate(exponents.values.T, 1)
}
table(frame(rows, "Exponent"), "Lyapunov exponents per unit of time.", label="tab-exponents")

# %% [markdown]
# Two exponents must be zero, because shifting a solution in time or in space gives another
# solution. The published values are quoted from secondary sources.
#
# The paper counts 80 steps, or 20 time units, as one Lyapunov time. We keep that unit on every
# axis.

# %% tags=["answer"]
leading, error = exponents.values[:, 0]
near = [value for value in published.values() if abs(value - leading) < 2 * error]
conclude("Yes. It is chaotic, at the rate that others have measured.", near and leading > 5 * error)
say(
    f"Its leading Lyapunov exponent is **{leading:.3f} ± {error:.3f}**. The published values are "
    f"{listing(published.values())}. Ours "
    f"makes a Lyapunov time {1 / leading / float(u.time[1]):.0f} steps, where the paper counts "
    f"{lyapunov_steps:.0f}. Training uses {len(splits['train']):,} samples."
)

# %% tags=["hide-input"]
exercise(
    "A forecast starts with an error of 0.001. If it grows at the leading exponent, after how many "
    "steps is it 0.5? And if it starts ten times smaller?",
    f"After $\\ln(500) / \\lambda_1$, which is {np.log(500) / leading / float(u.time[1]):.0f} "
    f"steps. Each factor of ten buys only {np.log(10) / leading / float(u.time[1]):.0f} more.",
)
