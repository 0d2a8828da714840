"""Tables and phrases whose every number and comparison is computed."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from daw.evaluation import intervals, verdicts
from daw.evaluation.metrics import BLOWN_UP, crossing_step
from daw.study import paper
from daw.weighting import NAMES

METRIC_NAMES = {"mae": "MAE", "correlation": "Correlation"}


def listing(items: Iterable[Any], empty: str = "none") -> str:
    words = [str(item) for item in items] or [empty]
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def named(methods: Iterable[str], empty: str = "no method") -> str:
    return listing((NAMES[method] for method in methods), empty)


def ranking(values: xr.DataArray) -> str:
    """The methods from the lowest value to the highest."""
    return named(values.sortby(values).weighting.values)


def by_seed(winners: Sequence[str | None], seeds: Sequence[int]) -> str:
    """Each seed's winning method, with the seeds that share one together."""
    groups: dict[str, list[int]] = {}
    for winner, seed in zip(winners, seeds, strict=True):
        groups.setdefault(NAMES.get(winner or "", "no method"), []).append(seed)
    return "; ".join(
        f"{name} with seed{'s' * (len(own) > 1)} {listing(own)}" for name, own in groups.items()
    )


def compared(first: Any, second: Any, other: str) -> str:
    """How positive values by run compare with those of `other`, and whether the runs can tell."""
    change = intervals.relative_change(first, second)
    if not np.isfinite(change.value):
        return (
            f"not comparable with {other.removeprefix('with ')}, since a run's value is not finite"
        )
    size = f"{abs(change.value):.0%} {'higher' if change.value > 0 else 'lower'} than {other}"
    if np.isnan(change.low):
        return f"{size} (one run gives no interval)"
    doubt = ", which includes no difference" if change.low <= 0 <= change.high else ""
    return f"{size} (95% interval {' to '.join(change.ends('+.0%'))}{doubt})"


def mean_error(errors: xr.DataArray) -> str:
    """The mean of runs' errors to three digits, or that rollouts which blew up decide it."""
    mean = float(errors.mean(skipna=False))
    return f"{mean:#.3g}" if mean <= BLOWN_UP else "blows up"


def errors_by_run(settings: Mapping[str, xr.Dataset], name: str) -> pd.DataFrame:
    """Every run's test and validation MAE at the paper's steps, for a table's download."""
    tables = {
        label: runs[["mae", "validation_mae"]]
        .sel(step=paper.STEPS)
        .reset_coords(drop=True)
        .to_dataframe()
        for label, runs in settings.items()
    }
    return pd.concat(tables, names=[name])


def points(share: Iterable[float], spec: str = ".1f") -> str:
    """A share and its interval in percentage points, which fit a table better without signs."""
    return format(intervals.Estimate(*(100 * value for value in share)), spec)


def beside_paper(
    curves: xr.Dataset, published: xr.Dataset, dimension: str, names: Mapping[str, str] = NAMES
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A table of the paper with our columns beside its own: as text, and unrounded."""
    ours = curves[list(METRIC_NAMES)].astype(np.float64)
    moments = [ours.mean("seed", skipna=False), ours.std("seed", ddof=1, skipna=False)]
    sources = {"ours": xr.concat(moments, "statistic"), "paper": published}
    text: dict[Any, dict[str, str]] = defaultdict(dict)
    numbers: dict[Any, dict[str, float]] = defaultdict(dict)
    cells = product(paper.STEPS, curves[dimension].values, METRIC_NAMES, sources)
    for step, label, metric, source in cells:
        mean, std = sources[source][metric].sel({"step": step, dimension: label}).values
        row, column = (step, names[label]), f"{METRIC_NAMES[metric]}, {source}"
        text[row][column] = f"{mean:.4f} ± {std:.4f}"
        numbers[row] |= {f"{column}, mean": mean, f"{column}, std": std}
    index = "Step", "Method" if dimension == "weighting" else dimension.capitalize()
    return frame(text, *index), frame(numbers, *index)


def frame(rows: Mapping[Any, Mapping[str, Any]], *index: str) -> pd.DataFrame:
    """A table from its rows, by label. `index` names the label, or each part of it."""
    labels = list(rows) if len(index) > 1 else [(label,) for label in rows]
    table = pd.DataFrame(list(rows.values()), pd.MultiIndex.from_tuples(labels, names=index))
    return table if len(index) > 1 else table.set_axis(table.index.get_level_values(0))


def changes_from(values: xr.DataArray, baseline: str, steps: Iterable[int]) -> pd.DataFrame:
    """Each other method's change from `baseline`, for values by (weighting, seed, step)."""
    rows: dict[str, dict[str, str]] = defaultdict(dict)
    for method, step in product(values.drop_sel(weighting=baseline).weighting.values, steps):
        pair = values.sel(weighting=[method, baseline], step=step).transpose("weighting", ...)
        rows[NAMES[method]][f"Step {step}"] = f"{intervals.relative_change(*pair):+.0%}"
    return frame(rows, "Method")


def horizons(correlation: xr.DataArray, lyapunov_steps: float, published: Any) -> pd.DataFrame:
    """Lyapunov times until the correlation by (weighting, seed, step) falls below 0.5."""
    longest = float(correlation.step[-1]) / lyapunov_steps

    def text(curve: xr.DataArray) -> str:
        time = float(crossing_step(curve)) / lyapunov_steps
        return f"> {longest:.2f}" if np.isnan(time) else f"{time:.2f}"

    rows = {}
    for method in correlation.weighting.values:
        runs = correlation.sel(weighting=method)
        rows[NAMES[method]] = {
            "Ours, mean curve": text(runs.mean("seed", skipna=False)),
            "Ours, each seed": ", ".join(text(runs.sel(seed=seed)) for seed in runs.seed),
            "Paper": str(published.get(method, "not given")),
        }
    return frame(rows, "Method")


def headline(scores: xr.Dataset, batch_mean: xr.DataArray) -> str:
    """The main finding, from the four methods' KS records and DAW's MAE under the other loss."""
    final, published = scores.mae.sel(step=80), paper.TABLE_1.mae.sel(statistic="mean", step=80)
    mean = final.mean("seed", skipna=False)
    daw, standard = final.sel(weighting="daw"), final.sel(weighting="standard")
    released, effect = batch_mean.sel(step=80), paper.mae_change(80, "daw", "standard")
    change = intervals.relative_change(daw, standard)
    by_bin = scores.mae_by_bin.sel(weighting="standard").mean("seed", skipna=False)
    return "\n".join(
        [
            f"- After one Lyapunov time, the paper's DAW has {-effect:.0%} less error than "
            f"Standard ({published.sel(weighting='daw'):.3f} against "
            f"{published.sel(weighting='standard'):.3f}). **With the loss that the paper "
            f"defines**, we measure {mean.sel(weighting='daw'):.3f} against "
            f"{mean.sel(weighting='standard'):.3f}: over {len(daw)} runs each, DAW's error is "
            f"{compared(daw, standard, 'that of Standard')}.",
            f"- That DAW beats Standard is **{verdicts.direction(effect).verdict(change)}**. That "
            f"it does so by the paper's margin is **{verdicts.size(effect).verdict(change)}**. "
            f"From best to worst, our means run {ranking(mean)}.",
            "- **With the loss that the authors' released code computes**, DAW's error is "
            f"{released.mean(skipna=False):.3f}, against the paper's "
            f"{published.sel(weighting='daw'):.3f}. Ours is "
            f"{compared(released, standard, 'our Standard')}. But this loss gives all samples of a "
            "batch their mean weight, so it does not favour those of high local dimension.",
            "- The paper's premise is that one-step error is larger where the local dimension is "
            f"high. Standard's error in the highest fifth is {by_bin[-1] / by_bin[0]:.1f} times "
            "that in the lowest.",
        ]
    )


def findings_by_loss(row: Mapping[str, Any]) -> dict[str, Mapping[str, Any]]:
    return {"as written": row} | ({"as released": row["released"]} if row.get("released") else {})


def tally(claims: Sequence[Mapping[str, Any]]) -> str:
    kinds = verdicts.REPRODUCED, verdicts.NOT_REPRODUCED, verdicts.INCONCLUSIVE
    totals = [
        f"with the loss {loss}: {listing(f'**{counts[kind]} {kind}**' for kind in kinds)}"
        for loss in (findings_by_loss(claims[0]) if claims else ())
        for counts in [Counter(findings_by_loss(row)[loss]["verdict"] for row in claims)]
    ]
    return f"Of {len(claims)} claims, {'; and '.join(totals)}."


def claims_frame(claims: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    """The scorecard with one unrounded value a cell."""
    table = pd.json_normalize([dict(row) for row in claims], sep="_")
    table = table.drop(columns=["format", "label", "region"], errors="ignore")
    for column in table.columns[table.columns.str.endswith("interval")]:
        ends = [column.replace("interval", end) for end in ("low", "high")]
        table[ends] = table.pop(column).tolist()
    return table


def _finding(row: Mapping[str, Any], found: Mapping[str, Any]) -> str:
    ours = intervals.Estimate(*np.array([found["ours"], *found["interval"]], float))
    remarks = {
        "not after Holm": found["verdict"] != verdicts.INCONCLUSIVE and not found["survives_holm"],
        f"equivalent within {verdicts.PARITY_MARGIN:.0%}": found["equivalent"],
        "follows from the direction": found["repeats_direction"],
    }
    words = [
        f"**{found['verdict']}**",
        *(f"*{remark}*" for remark, holds in remarks.items() if holds),
    ]
    return f"{', '.join(words)}<br>{format(ours, row['format']).replace(', ', ',&nbsp;')}"


def claims_table(claims: Sequence[Mapping[str, Any]]) -> str:
    """The scorecard as a Markdown table, each claim linked to its evidence."""
    lines = [["Claim", *(loss.capitalize() for loss in findings_by_loss(claims[0]))]]
    lines.append(["---"] * len(lines[0]))
    for place, row in enumerate(claims):
        if "family" in row and (not place or row["family"] != claims[place - 1]["family"]):
            lines.append([f"**{row['family']}**"])
        facts = [row["source"], row["rule"]]
        facts += [f"{row['runs']} run{'s' * (row['runs'] > 1)}"] * bool(row["runs"])
        facts += [f"least favourable of {row['comparisons']}"] * (row["comparisons"] > 1)
        value = format(row["paper"], "" if isinstance(row["paper"], str) else row["format"])
        link = f'<a href="../../{row["evidence"]}#{row.get("anchor", "")}">{row["claim"]}</a>'
        claim = f"{link}<br><small>{'; '.join([f'the paper: {value}', *facts])}</small>"
        lines.append([claim, *(_finding(row, found) for found in findings_by_loss(row).values())])
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)
