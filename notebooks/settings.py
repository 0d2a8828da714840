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
# # Settings and provenance
#
# The paper is our specification. Where it is silent we follow the authors' released code
# (MathEXLab/DAW at commit `1a8c131`), and where both are silent we choose.

# %% tags=["parameters", "shown"]
profile = "paper"  # "paper" for the full size, or "quick"
results = ""  # a folder of stored runs; by default the profile's own

# %% jupyter={"source_hidden": true}
from importlib.metadata import version

from IPython.display import Markdown

from daw._util.parallel import available_cores
from daw.study import provenance
from daw.study.studies import TOP
from daw.training.optimisers import SOAP_SETTINGS
from daw_replication.findings.tables import frame
from daw_replication.page import table

# isort: split

# %%
import pandas as pd

from daw._util.locations import SOURCES
from daw_replication.page import claim, open_chapter
from daw_replication.reproduction import compare_stores

work = open_chapter(profile, results)
stored = [run for run in work.planned if work.store.has(run)]

# %% [markdown]
# ## Settings
#
# {numref}`tab-settings` has what the paper states, and {numref}`tab-open` what it leaves open.

# %% jupyter={"source_hidden": true}
columns = {}
for system, name in {"ks": "KS", "lorenz": "Lorenz-63"}.items():
    run = work.base(system)
    columns[name] = {
        "States": run.data.n_states,
        "Training samples": run.data.train_samples,
        "Hidden layers": len(run.hidden),
        "Units in each": run.hidden[0],
        "Epochs": run.epochs,
        "Batch size": run.batch_size,
        "Adam's learning rate": run.learning_rate,
        "Weight decay": run.weight_decay,
        "α": run.alpha,
        "q": run.quantile,
    }
table(
    pd.DataFrame(columns).rename_axis("Setting"),
    "The settings of a run, as our code holds them.",
    label="tab-settings",
    formats=",g",
)

soap = work.base().but(**TOP)
soap_options = [Markdown(f"`{name}={value!r}`") for name, value in SOAP_SETTINGS.items()]

# %% [markdown]
# :::{caption} tab-open
# The settings that the paper leaves open, and where each choice comes from.
# :::
#
# | Setting | Our choice | Source |
# | --- | --- | --- |
# | Sample | Three consecutive states in, the next one out; none crosses a split | code |
# | Network | ReLU, PyTorch's default initialisation; predicts the state itself | code |
# | Learning rate | Constant | code |
# | Weight decay | Added to the gradient, as `torch.optim.Adam` does | code |
# | Batches | Reshuffled each epoch; a last partial batch is dropped | code |
# | Loss | Each sample's error times its own weight | paper; [the code differs](loss.ipynb) |
# | Scale of the loss | Mean over components, where the paper's formula sums | code |
# | Checkpoint | Lowest unweighted validation MSE, for every method | code's README |
# | KS domain | $L = 22$; the code has $7\pi = 21.99$ | paper |
# | KS start | White noise times 0.01, less its mean | code |
# | KS length | 2,500,000 steps of 0.01, less the first 10,000; every 25th is kept | code, paper |
# | Splits | 70/15/15 in time order | code |
# | Standardising | Each grid point, by the training split; errors are in these units | code |
# | Lyapunov time | 80 steps for KS; 1/0.906 time units for Lorenz | paper |
# | KS rollouts | 80 steps from each test start with room for 160, as the paper counts | inferred |
# | Correlation | Across space for each rollout and step, then averaged | paper's figures |
# | Bands | One standard deviation over the rollouts of all seeds | ours |
# | Spread in tables | Standard deviation over runs, dividing by $n - 1$ | ours |
# | $d(x, y)$ | On a sample's four standardised states, with no Theiler window | code |
# | $d(x)$, $d(y)$ | On its three inputs; on its target | ours |
# | Threshold | NumPy's linear quantile of $-\log r$, without zero distances | ours |
# | $d$ of test samples | With the training samples as reference | ours |
# | Density | Evaluated at the samples, and scaled over them | ours |
# | Events | Above the 75th percentile of the whole test split; cut at a rollout's ends | inferred |
# | Lorenz samples | Three states in, and $d(x, y)$ on all four, as for KS | ours |
# | Lorenz rollouts | Ten Lyapunov times from 2,000 evenly spaced starts | ours |
# | Seeds | From 0 up; they never change the data | ours |
#
# The released code takes the threshold from `pypardi`, which puts it about one rank from ours. It
# takes the density from `denseweight`, which scales it over a grid. We wrote both from the paper's
# formulas, and the tests compare ours with stored outputs of those libraries.

# %% language="say"
# The top of [the ladder](ladder.ipynb) trains with SOAP {cite:p}`vyas2024`, from the library
# `pytorch-optimizer`. Its rate falls from {{soap.learning_rate}} to zero along a cosine, a batch
# has {{soap.batch_size}} samples, and the weight decay is decoupled. Its other options are
# {{soap_options}}.

# %% [markdown]
# ## The stored runs
#
# {numref}`tab-origins` says what trained them. `daw status` counts them by study, with the many
# small runs of the atlas and the refit.

# %% jupyter={"source_hidden": true}
origins = pd.DataFrame(
    [work.store.load(run).attrs for run in stored],
    index=pd.Index([run.name for run in stored], name="run"),
    columns=["cpu", "trainer", "status", "seconds", "commit", "versions"],
)
by_cpu = origins.groupby("cpu").seconds.agg(["size", "sum"]).rename_axis("CPU")
table(
    pd.DataFrame({"Runs": by_cpu["size"], "Core hours": by_cpu["sum"] / 3600}),
    "The runs on KS and Lorenz-63. The machines had other work too. The data behind it have each "
    "run's commit and versions.",
    label="tab-origins",
    formats={"Core hours": ".1f"},
    data=origins,
)

# %% [markdown]
# Some runs were trained a second time. `results/retrained.csv` is the comparison that
# `make reproduce` wrote for four of them, and `results/retrained` has the others' second records.

# %%
reproduced = pd.read_csv(SOURCES / "results" / "retrained.csv")
again = pd.concat([reproduced, compare_stores(stored, work.store.retrained, work.store)])
elsewhere = (again["CPU"] != again["stored CPU"]).sum()
claim(again["same parameters"].to_numpy(), "Every run that was trained again is the same")

# %% language="say"
# All {{len(again)}} have the same parameters, bit for bit, at their best epoch and at their last.
# Of these, {{elsewhere}} ran on another kind of CPU.

# %% [markdown]
# ## This build
#
# {numref}`tab-build` has the commit to cite.

# %% jupyter={"source_hidden": true}
tools = {name: version(name) for name in ("matplotlib", "papermill", "jupytext", "jupyter-book")}
facts = {
    "commit": provenance.commit(),
    "profile": profile,
    "CPU": f"{provenance.cpu()}, {available_cores()} cores",
    **provenance.versions(),
    **tools,
}
table(
    frame({name: {"Value": value} for name, value in facts.items()}, "Item"),
    "The code and the machine that made this page.",
    label="tab-build",
)
