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
# # Speed
#
# Two kernels make this book affordable: the search for neighbours, and the training step. Are they
# faster than the usual tools?

# %% tags=["parameters", "shown"]
file = ""  # the figures that `make bench` stored; by default the project's own

# %%
import json
from pathlib import Path

from daw._util.locations import SOURCES
from daw_replication.page import claim

figures = json.loads(Path(file or SOURCES / "results" / "benchmarks.json").read_text())
searches = {"d_ks": "KS", "d_lorenz": "Lorenz", "d_noise": "isotropic noise"}
steps = {"step_ks": "KS", "step_lorenz": "Lorenz", "step_atlas": "the atlas"}

faster = {}
for key in searches | steps:
    seconds = figures[key]["seconds"]
    faster[key] = {peer: seconds[peer] / seconds["daw"] for peer in seconds if peer != "daw"}
claim([min(ratios.values()) > 1 for ratios in faster.values()], "daw is faster than each peer")

step = figures["step_ks"]
share_of_peak = step["flop"] / step["seconds"]["daw"] / step["peak_flops"]
averaging = figures["average"]["extra"]
claim(averaging <= 0.1, "Averaging costs at most a tenth of an epoch")
two_runs, book = figures["two_runs"]["daw"], figures["book"]

# %% language="say"
# The search bounds each distance from below, and measures only the states that may be near. Noise
# has no structure for that, so it is the worst case of {numref}`tab-kernels`. {numref}`fig-scaling`
# shows how the cost grows.
#
# The trainer skips the products that a ReLU has set to zero. Counting those, a step on KS reaches
# {{share_of_peak:.0%}} of a core's peak. Two runs at once finish
# {{two_runs["1"] / two_runs["2"]:.1f}} times as fast as one after the other. `average=True` changes
# the time of an epoch by {{averaging:+.0%}}.

# %% jupyter={"source_hidden": true}
from daw_replication.findings.tables import frame
from daw_replication.page import table

titles = {
    key: "d of {}, {:,} × {} (s)".format(name, *figures[key]["shape"])
    for key, name in searches.items()
}
titles |= {key: f"A step of Adam on {name} (ms)" for key, name in steps.items()}
rows = {}
for key, title in titles.items():
    seconds, unit = figures[key]["seconds"], 1000 if key in steps else 1
    for peer, ratio in faster[key].items():
        rows[title, peer] = {
            "Its time": unit * seconds[peer],
            "daw's": unit * seconds["daw"],
            "Ratio": ratio,
        }
table(
    frame(rows, "Work", "Peer"),
    "The best of up to five rounds, taken in turns, without compilation. Searches use every core. "
    "daw gives the exact $d$ in float64; its peers only find the neighbours, faiss in float32. On "
    "KS scikit-learn is timed on a tenth of the queries, and the k-d tree on a twentieth. A step "
    "has a batch of 128 and one thread, and its peers are two forms of the PyTorch loop.",
    label="tab-kernels",
    formats={"Its time": ".3g", "daw's": ".3g", "Ratio": ".1f"},
)

# %% jupyter={"source_hidden": true}
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from daw._util.style import WIDTH, use_style
from daw_replication.page import show

use_style()
growth = pd.DataFrame(figures["scaling"])
figure, axes = plt.subplots(1, 2, figsize=(WIDTH, 3))
measures = [("seconds", "time (s)", 1), ("bytes", "added peak memory (GB)", 1e9)]
for axis, (name, label, unit) in zip(axes, measures, strict=True):
    power = np.polyfit(np.log(growth.samples), np.log(growth[name]), 1)[0]
    axis.plot(growth.samples / 1000, growth[name] / unit, "o-")
    axis.set(xlabel="thousands of samples", ylabel=label, xlim=(0, None), ylim=(0, None))
    axis.set_title(f"grows as the samples to the power {power:.2f}")
show(
    figure,
    "The local dimension of up to ten times the KS data. At a fixed quantile, each state's "
    "neighbours grow with the data, so the time is quadratic.",
    alt="Time rising like a parabola and memory rising along a straight line, against samples.",
    label="fig-scaling",
    data=growth,
)

# %% [markdown]
# The kernels are compiled for the CPU that they find. {numref}`tab-targets` has them compiled for
# lesser ones.

# %% jupyter={"source_hidden": true}
targets = {
    name: {"KS step (ms)": 1000 * times["step"], "d of KS (s)": times["d"]}
    for name, times in figures["targets"].items()
}
table(
    frame(targets, "Compiled for"),
    "All on one machine. Generic x86-64 has 4-wide vectors and no fused multiply-add.",
    label="tab-targets",
    formats={"KS step (ms)": ".2f", "d of KS (s)": ".1f"},
)

# %% language="say"
# ## The book
#
# In a new clone, with nothing cached or compiled, `daw book` took {{book["seconds"]:.0f}} s and
# {{book["bytes"] / 1e9:.1f}} GB. The release at {{book["previous_commit"]}}, built in turns with
# it, took {{book["previous"]["seconds"]:.0f}} s and {{book["previous"]["bytes"] / 1e9:.1f}} GB.
# With the cache warm, a chapter that mirrors the paper takes
# {{min(book["again"].values()):.0f}} to {{max(book["again"].values()):.0f}} s.
#
# The machines of {numref}`tab-machine` are virtual and shared, so every figure moves from run to
# run. For your own, run `make bench` on an idle machine, and then `daw book speed`.

# %% jupyter={"source_hidden": true}
from daw.study import provenance

origins = pd.DataFrame(
    {
        "Benchmarks": name,
        "CPU": f"{origin['cpu']}, {origin['cores']} cores",
        "Measured": f"{origin['date']}, at {provenance.abbreviated(origin['commit'])}",
        "Peers": ", ".join(
            f"{peer} {origin['versions'][peer]}"
            for peer in ("torch", "faiss-cpu", "scikit-learn", "scipy")
        ),
    }
    for name, origin in figures["measured"].items()
)
shared = origins.groupby(list(origins.columns[1:]), sort=False, as_index=False).agg(", ".join)
table(shared[origins.columns], "Where each figure was measured.", label="tab-machine")

# %% language="say" tags=["answer"]
# ## Answer
#
# **Yes.** On KS, the exact $d$ is {{faster["d_ks"]["faiss"]:.1f}} times as fast as faiss, and a
# training step {{faster["step_ks"]["DataLoader"]:.1f}} times as fast as the PyTorch loop. From an
# empty cache, the book takes {{book["seconds"] / 60:.0f}} minutes on
# {{figures["measured"]["book"]["cores"]}} cores.
