"""The stored runs of the study as labelled arrays, and what the predictions come to."""

from collections.abc import Sequence

import pandas as pd
import xarray as xr

from daw._util import checks
from daw.evaluation import intervals
from daw.evaluation.intervals import Estimate
from daw.study.workspace import Workspace
from daw_replication.swing import rules
from daw_replication.swing.plan import (
    SETTINGS,
    STANDARD,
    STUDY,
    TRACED_TRAJECTORY,
    TRAJECTORIES,
    swing_run,
)
from daw_replication.swing.rules import PREDICTIONS, Records


def _load(work: Workspace, setting: str, trajectories: Sequence[int]) -> list[xr.Dataset]:
    jobs = [swing_run(work.profile, setting, number) for number in trajectories]
    work.require(jobs, STUDY)
    return [work.load(job) for job in jobs]


def records(work: Workspace, trajectories: Sequence[int] | None = None) -> dict[str, xr.Dataset]:
    """By setting, its records along `trajectory`; by default those of the whole study."""
    numbers = checks.distinct("trajectories", trajectories or TRAJECTORIES[work.profile])
    labels = xr.DataArray(list(numbers), dims="trajectory", name="trajectory")

    def untraced(record: xr.Dataset) -> xr.Dataset:
        values = record.drop_dims("update", errors="ignore").drop_attrs()
        return values.assign(best_epoch=record.attrs["best_epoch"])

    return {
        setting: xr.concat(map(untraced, _load(work, setting, numbers)), labels, join="outer")
        for setting in SETTINGS
    }


def trace(work: Workspace, setting: str) -> xr.Dataset:
    """The `swing`, `loss`, `divisor` and `output` after each of one run's last updates."""
    (record,) = _load(work, setting, [TRACED_TRAJECTORY])
    names = "swing", "loss", "divisor", "output"
    return xr.Dataset({name: record[f"trace_{name}"] for name in names})


def outcomes(runs: Records) -> dict[int, str]:
    """By its number, whether each prediction holds, fails or is undecided."""
    return {number: prediction.outcome(runs) for number, prediction in PREDICTIONS.items()}


def evidence(runs: Records) -> pd.DataFrame:
    """By prediction and part: the `estimate`, its predicted `low` and `high`, and the `outcome`."""
    rows = {
        (number, part.name): [part.estimate, part.low, part.high, part.outcome]
        for number, prediction in PREDICTIONS.items()
        for part in prediction.parts(runs)
    }
    index = pd.MultiIndex.from_tuples(rows, names=["prediction", "part"])
    return pd.DataFrame(list(rows.values()), index, ["estimate", "low", "high", "outcome"])


def change(
    runs: Records, first: tuple[str, str], second: tuple[str, str] = (STANDARD, "best")
) -> Estimate:
    """The change in the error at step 40 from `second` to `first`: (setting, checkpoint) each."""
    errors = [rules.error(runs[setting], checkpoint) for setting, checkpoint in (first, second)]
    return intervals.mean_ratio(errors[0] / errors[1])


def swing_at_best(runs: Records, setting: str) -> Estimate:
    """The change from Standard in the swing of the best epoch."""
    swings = [runs[name].swing.sel(epoch=runs[name].best_epoch) for name in (setting, STANDARD)]
    return intervals.mean_ratio(swings[0] / swings[1])
