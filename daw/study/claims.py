"""The paper's claims, each with the measurement that tests it."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy import stats

from daw import checks
from daw.evaluation import bootstrap, intervals, verdicts
from daw.evaluation.intervals import Estimate, relative_change
from daw.evaluation.metrics import N_BINS, horizon
from daw.study import paper
from daw.study.workspace import Workspace
from daw.weighting import METHODS, NAMES

BASELINES = [method for method in METHODS if method != "daw"]
_THREE = list(range(paper.RUNS))


@dataclass(frozen=True)
class Claim:
    text: str
    source: str  # the part of the paper that makes it
    region: verdicts.Region
    paper: float | str  # a number, or the paper's word where it gives none
    parts: Sequence[Estimate]  # all must hold
    runs: int  # of each setting that is compared
    spec: str = "+.0%"

    def row(self, chapter: str) -> dict[str, Any]:
        # The chapters that mirror the paper show only as many runs as it has.
        if self.runs > paper.RUNS and chapter in ("rollouts", "one_step", "events"):
            chapter = "seeds"
        verdict, ours = verdicts.judge(self.region, self.parts)
        value, low, high = (number if math.isfinite(number) else None for number in ours)
        return {
            "claim": self.text,
            "source": self.source,
            "rule": self.region.rule,
            "paper": self.paper,
            "ours": value,
            "interval": [low, high],
            "comparisons": len(self.parts),
            "runs": self.runs,
            "format": self.spec,
            "evidence": f"book/chapters/{chapter}.html",
            "verdict": verdict,
        }


def _best(work: Workspace, system: str = "ks", **options: Any) -> xr.Dataset:
    return work.records(system, **options).sel(checkpoint="best")


def _change(values: xr.DataArray, first: str, second: str) -> Estimate:
    return relative_change(values.sel(weighting=first), values.sel(weighting=second))


def _effect(
    text: str, source: str, effect: float, ours: Estimate, runs: int, spec: str = "+.0%"
) -> Iterator[Claim]:
    """An effect is two claims: its direction, and its size."""
    yield Claim(text, source, verdicts.direction(effect), effect, [ours], runs, spec)
    yield Claim(
        f"{text}, by the paper's margin", source, verdicts.size(effect), effect, [ours], runs, spec
    )


def _one_step(work: Workspace, seeds: list[int]) -> Iterator[Claim]:
    by_bin = _best(work, method=METHODS, seed=seeds).mae_by_bin

    def rise(method: str, lower: int, upper: int) -> Estimate:
        """Within each run, so that the runs' own levels cancel."""
        ratio = by_bin.sel(weighting=method, bin=upper) / by_bin.sel(weighting=method, bin=lower)
        return Estimate(*np.expm1(intervals.mean(np.log(ratio))).tolist())

    text = "Standard's one-step MAE is higher in the highest bin of d than in the lowest"
    parts = [rise("standard", 1, N_BINS)]
    yield Claim(text, "Abstract", verdicts.direction(1), "higher", parts, len(seeds))
    parts = [rise(method, lower, lower + 1) for method in METHODS for lower in range(1, N_BINS)]
    text = "One-step MAE rises from each bin of d to the next, for every method"
    yield Claim(text, "Results", verdicts.direction(1), "higher", parts, len(seeds))
    parts = [_change(by_bin.sel(bin=n), "daw", other) for n in by_bin.bin for other in BASELINES]
    text = "DAW has the lowest one-step MAE in every bin of d"
    yield Claim(text, "Results", verdicts.direction(-1), "lower", parts, len(seeds))
    parts = [_change(by_bin.isel(bin=-1), "daw", "standard")]
    text = "DAW lowers one-step MAE against Standard in the highest bin of d"
    yield Claim(text, "Results", verdicts.direction(-1), "lower", parts, len(seeds))


def _rollouts(work: Workspace, seeds: list[int]) -> Iterator[Claim]:
    records, runs = _best(work, method=METHODS, seed=seeds), len(seeds)
    for step, other in [*((80, name) for name in BASELINES), (40, "standard"), (1, "standard")]:
        yield from _effect(
            f"DAW lowers MAE against {NAMES[other]} at step {step}",
            "Abstract" if step == 80 else "Table 1",
            paper.mae_change(step, "daw", other),
            _change(records.mae.sel(step=step), "daw", other),
            runs,
        )
    for method in ("denseweight", "randomweight"):
        effect = paper.mae_change(80, method, "standard")
        parts = [_change(records.mae.sel(step=80), method, "standard")]
        text = f"{NAMES[method]} lowers MAE against Standard at step 80"
        yield Claim(text, "Discussion", verdicts.direction(effect), effect, parts, runs)
    parts = [_change(records.mae.sel(step=1), "daw", "denseweight")]
    text = "DAW and DenseWeight are on a par at step 1"
    effect = paper.mae_change(1, "daw", "denseweight")
    yield Claim(text, "Results", verdicts.parity(), effect, parts, runs)
    for method in ("daw", "standard"):
        value = float(paper.TABLE_1.mae.sel(statistic="mean", step=40, weighting=method))
        parts = [intervals.mean(records.mae.sel(step=40, weighting=method))]
        text = f"{NAMES[method]} has the paper's MAE at step 40"
        yield Claim(text, "Table 1", verdicts.level(value), value, parts, runs, ".3f")
    published = paper.HORIZONS["ks"]
    yield from _effect(
        "DAW keeps the correlation above 0.5 longer than Standard",
        "Results",
        published["daw"] / published["standard"] - 1,
        _change(horizon(records.correlation), "daw", "standard"),
        runs,
    )


def _events(work: Workspace, seeds: list[int]) -> Iterator[Claim]:
    events, errors = work.event_errors(method=METHODS, seed=seeds)
    value = paper.EVENT_COUNTS["windows"] / paper.EVENT_COUNTS["rollouts"]
    counts = np.bincount(events.start, minlength=len(work.experiment().starts()))
    parts = [intervals.over_blocks(np.mean, counts)]
    text = "A rollout has the paper's number of high-d events"
    yield Claim(text, "Results", verdicts.level(value), value, parts, 0, ".2f")
    parts = [_change(errors.mean("event", skipna=False), "daw", "standard")]
    text = "DAW lowers the cumulative error in high-d events against Standard"
    yield Claim(text, "Abstract", verdicts.direction(-1), "lower", parts, len(seeds))


def _win_rate(work: Workspace, seeds: list[int]) -> Iterator[Claim]:
    events, errors = work.event_errors(method=METHODS, seed=seeds)
    rates = bootstrap.run_and_block_bootstrap(errors, bootstrap.time_blocks(events))
    parts = [bootstrap.lead(rates, "daw", other) for other in BASELINES]
    text = "DAW wins more events than each baseline (lead in points)"
    least = min(lead for lead, _, _ in paper.DAW_LEAD.values()) / 100
    yield Claim(text, "Appendix F", verdicts.direction(least), least, parts, len(seeds))
    effect = paper.DAW_LEAD["standard"][0] / 100
    parts = [bootstrap.lead(rates, "daw", "standard")]
    text = "DAW's win rate leads Standard's by the paper's margin (points)"
    yield Claim(text, "Appendix F", verdicts.size(effect), effect, parts, len(seeds))


def _convergence(work: Workspace, _: list[int]) -> Iterator[Claim]:
    shorter, longer = (work.experiment().d_of_first(times) for times in (850, 1200))
    parts = [intervals.over_blocks(_pearson, shorter, longer[: len(shorter)])]
    text = "d from 850 Lyapunov times agrees with d from 1200"
    yield Claim(text, "Appendix A", verdicts.agreement(), "strong", parts, 0, ".3f")


def _pearson(first: np.ndarray, second: np.ndarray) -> float:
    return np.corrcoef(first, second)[0, 1]


def _final_mae(work: Workspace, **options: Any) -> xr.DataArray:
    return _best(work, seed=_THREE, **options).mae.sel(step=80)


def _alpha(work: Workspace, _: list[int]) -> Iterator[Claim]:
    mae = _final_mae(work, method="daw", alpha=[0, 0.5, 1, 1.5, 2])
    others = _final_mae(work, method=["standard", "denseweight"])
    parts = [
        relative_change(own, other)
        for own in mae.transpose("alpha", ...)[1:]
        for other in others.transpose("weighting", ...)
    ]
    text = "From alpha 0.5 to 2, DAW lowers MAE at step 80 against Standard and DenseWeight"
    yield Claim(text, "Appendix B", verdicts.direction(-1), "lower", parts, paper.RUNS)
    parts = [relative_change(mae.sel(alpha=1), mae.sel(alpha=0))]
    text = "Alpha 1 gives a lower MAE at step 80 than alpha 0"
    yield Claim(text, "Appendix B", verdicts.direction(-1), "lower", parts, paper.RUNS)


def _factor(work: Workspace, _: list[int]) -> Iterator[Claim]:
    mae = _final_mae(work, method="daw", factor=["x", "xy", "y"])
    published = paper.TABLE_2.mae.sel(statistic="mean", step=80)
    for factor, region, text in (
        ("x", verdicts.parity(), "d(x) and d(x, y) are on a par at step 80"),
        ("y", verdicts.direction(1), "d(y) gives a higher MAE at step 80 than d(x, y)"),
    ):
        effect = float(published.sel(factor=factor) / published.sel(factor="xy") - 1)
        parts = [relative_change(mae.sel(factor=factor), mae.sel(factor="xy"))]
        yield Claim(text, "Appendix C", region, effect, parts, paper.RUNS)


def _quantile(work: Workspace, _: list[int]) -> Iterator[Claim]:
    quantiles, experiment = [0.98, 0.995], work.experiment()
    mae = _final_mae(work, method=METHODS, quantile=quantiles)
    parts = [_change(mae.sel(quantile=q), "daw", other) for q in quantiles for other in BASELINES]
    text = "At q = 0.98 and 0.995, DAW has the lowest MAE at step 80"
    yield Claim(text, "Appendix D", verdicts.direction(-1), "lower", parts, paper.RUNS)
    ranks = [stats.rankdata(experiment.d(quantile=q)) for q in (0.99, *quantiles)]
    parts = [intervals.over_blocks(_pearson, ranks[0], other) for other in ranks[1:]]
    text = "The ranks of d hardly change with q"
    yield Claim(text, "Appendix D", verdicts.agreement(), "strong", parts, 0, ".3f")


def _lorenz(work: Workspace, _: list[int]) -> Iterator[Claim]:
    steps = horizon(_best(work, "lorenz", method=METHODS, seed=_THREE).correlation)
    published = paper.HORIZONS["lorenz"]
    for other in BASELINES:
        claims = _effect(
            f"On Lorenz-63, DAW keeps the correlation above 0.5 longer than {NAMES[other]}",
            "Appendix E",
            published["daw"] / published[other] - 1,
            _change(steps, "daw", other),
            paper.RUNS,
        )
        yield from claims if other == "standard" else [next(claims)]


# By the chapter that holds the evidence.
CHAPTERS: dict[str, Callable[[Workspace, list[int]], Iterable[Claim]]] = {
    "rollouts": _rollouts,
    "one_step": _one_step,
    "events": _events,
    "win_rate": _win_rate,
    "convergence": _convergence,
    "alpha": _alpha,
    "factor": _factor,
    "quantile": _quantile,
    "lorenz": _lorenz,
}


def scorecard(work: Workspace, chapters: Sequence[str], seeds: Sequence[int]) -> list[dict]:
    """A row for each claim of these chapters. `seeds` are those of the main experiment."""
    return [
        claim.row(chapter)
        for chapter in chapters
        for claim in CHAPTERS[checks.choice("chapter", chapter, CHAPTERS)](work, list(seeds))
    ]
