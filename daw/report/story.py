"""The findings in one picture and a few sentences, for the front page, report and README."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from daw.evaluation import intervals, verdicts
from daw.report.page import supported
from daw.report.style import COLOURS, GREY, PURPLE
from daw.study import paper
from daw.study.atlas.results import atlas_runs, ratios
from daw.study.studies import JITTERS, TOP, TRAJECTORIES
from daw.study.workspace import Workspace
from daw.weighting import METHODS, NAMES

RELEASED = "batch-mean"
PUBLISHED = paper.TABLE_1.mae.sel(step=80)
BEST_PUBLISHED = float(PUBLISHED.sel(statistic="mean").min())


def final_error(
    work: Workspace, seeds: Sequence[int] | None = None, **options: Any
) -> xr.DataArray:
    """The MAE at step 80 of each KS run of a setting, as far as they have one of `seeds`."""
    planned = work.seeds("ks", **{k: v for k, v in options.items() if k != "checkpoint"})
    if seeds is not None and "jitter" in options:
        seeds = [seed for seed in seeds if seed in planned] or None
    return work.scores("ks", seeds=seeds, **options).mae.sel(step=80)


def on_each_trajectory(work: Workspace, **options: Any) -> pd.Series:
    """The MAE at step 80 of a setting's one run on each KS trajectory."""
    numbers = 0, *TRAJECTORIES
    return pd.Series({n: final_error(work, [n], trajectory=n, **options).item() for n in numbers})


def picture(work: Workspace, seeds: Sequence[int] | None = None, width: float = 5.6) -> Figure:
    """The error after one Lyapunov time: in the paper, as written, and as released."""
    released = METHODS if work.has("released") else ["standard", "daw"]
    groups: dict[str, list[tuple[str, str, dict[str, Any]]]] = {
        "The paper": [(NAMES[m], COLOURS[m], {"weighting": m}) for m in METHODS],
        "Ours, as written": [(NAMES[m], COLOURS[m], {"method": m}) for m in METHODS],
        "Ours, as released": [
            (NAMES[m], COLOURS[m], {"method": m, "loss": RELEASED}) for m in released
        ],
        "Ours, no weights": [("Last epoch", GREY, {"checkpoint": "last"})]
        + [("Random factor", PURPLE, {"jitter": JITTERS[0]})] * work.has("controls"),
    }
    rows = [row for title, own in groups.items() for row in [(title, "", {}), *own]]
    figure, axis = plt.subplots(figsize=(width, 0.6 + 0.19 * len(rows)))
    for place, (_, colour, options) in enumerate(rows):
        if "weighting" in options:
            mean, spread = PUBLISHED.sel(options).values
            axis.errorbar(mean, place, xerr=spread, color=colour, marker="D", markersize=5)
        elif colour:
            runs = final_error(work, seeds, **options)
            axis.plot(runs, [place] * len(runs), "|", color=colour, alpha=0.45, markersize=6)
            axis.plot(runs.mean(skipna=False), place, "o", color=colour, markersize=6.5)
    for method in ("standard", "daw"):
        value = PUBLISHED.sel(weighting=method, statistic="mean")
        axis.axvline(value, color=COLOURS[method], linewidth=0.7, linestyle=":", zorder=0)
    axis.set_yticks(range(len(rows)), [name for name, _, _ in rows])
    plt.setp([text for text in axis.get_yticklabels() if text.get_text() in groups], weight="bold")
    axis.set(xlabel="error after one Lyapunov time (MAE): left is better")
    axis.set_ylim(len(rows) - 0.4, -0.4)
    axis.tick_params(left=False)
    axis.spines.left.set_visible(False)
    return figure


CAPTION = (
    "The last row of the paper's Table 1, and our runs. Diamonds are the paper's means, with their "
    "standard deviations. Circles are our means, and ticks our runs."
)
ALT = "The error of each method in the paper, and in our runs under each of the two losses."
HINDSIGHT = (
    "**What was chosen after seeing results.** Pilot runs came before everything, and showed no "
    "advantage for DAW as written. They also shaped the atlas's schemes and the ladder's rungs. "
    "The settings of the replication and the margins of the verdicts were fixed before any stored "
    "run was looked at. After the runs as written, and those of DAW as released, we added the "
    "other runs as released, the controls, a correction for multiple tests, the use of every run "
    "in the appendices, and the claims that we had left untested. The rules for the predictions "
    "were fixed before their new runs had ended; the test of a constant offset came after. Two of "
    "the strong recipe's three learning rates were added with earlier test errors known. Each "
    "round of the atlas's search was planned with the earlier ones known; its trial ran once."
)
QUESTIONS = """\
1. Did the released code, at commit `1a8c131`, or another version of it produce the paper's numbers?
2. What shapes did the errors and the weights have in those runs?
3. Which checkpoint does each row of Table 1 show, and which do the Lorenz curves?
4. Which runs stand behind the win rates?
5. What changed in the third version on arXiv, whose text we have not seen?"""


def unfinished(work: Workspace) -> list[str]:
    """The studies that the report needs, and that are not stored whole."""
    return [study for study in ("released", "controls", "ladder", "atlas") if not work.has(study)]


def _instead(work: Workspace) -> str:
    change = ratios(atlas_runs(work), "lyapunov_time")["paper", "daw"]
    mean, top = intervals.mean_ratio(change), final_error(work, None, **TOP).mean(skipna=False)
    return supported(
        "**Better training helps far more than weighting:** it lowers the error of the paper's "
        f"network to {top:.3f} with no weights, while across {len(change)} small systems DAW "
        f"raises the error by {mean.value:.0%}.",
        mean.side_of(0) > 0 and top < BEST_PUBLISHED / 10,
    )


def findings(work: Workspace, seeds: Sequence[int] | None = None) -> list[str]:
    """One sentence each. What rests on a study that is not stored is left out."""
    standard, written = final_error(work, seeds), final_error(work, seeds, method="daw")
    released = final_error(work, seeds, method="daw", loss=RELEASED)
    last = final_error(work, seeds, checkpoint="last")
    theirs = PUBLISHED.sel(statistic="mean").to_series()

    def on_a_par(change: intervals.Estimate) -> bool:
        return verdicts.parity().verdict(change) == verdicts.REPRODUCED

    def matches(runs: xr.DataArray, method: str) -> bool:
        return on_a_par(intervals.mean(runs / theirs[method] - 1))

    control = ""
    if work.has("released"):
        shuffled = final_error(work, seeds, method="randomweight", loss=RELEASED)
        control = supported(
            f", and shuffled weights do as well ({shuffled.mean():.2f})",
            on_a_par(intervals.relative_change(shuffled, released)),
        )
    return [
        supported(
            "**With the loss that the paper defines, DAW does not beat plain training:** its "
            f"forecast error is {written.mean():.2f} against {standard.mean():.2f}, where the "
            f"paper has {theirs['daw']:.2f} against {theirs['standard']:.2f}.",
            intervals.relative_change(written, standard).side_of(0) >= 0,
        ),
        supported(
            "**The authors' code computes another loss, which does give the paper's DAW** "
            f"({released.mean():.2f}), but it favours no sample of a batch: it only scales each "
            f"step of training by a random factor{control}.",
            matches(released, "daw"),
        ),
        supported(
            "**Our plain training is better than the paper's,** and comes near it only if we keep "
            f"its last epoch in place of its best ({last.mean():.2f}).",
            matches(last, "standard") and not matches(standard, "standard"),
        ),
        *([_instead(work)] if work.has("atlas") and work.has("ladder") else []),
    ]
