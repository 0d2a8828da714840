"""The six steps of the argument, as the front page states them: their numbers, and their claims.

A change is that of the test MAE on KS at step 40 from Standard's, unless its name says otherwise.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np
import pandas as pd
import xarray as xr

from daw.evaluation.intervals import Estimate, mean, mean_ratio, relative_change
from daw.study.workspace import Workspace
from daw_replication import paper, rules
from daw_replication.atlas.plan import CONDITIONS
from daw_replication.atlas.results import atlas_runs, ratios
from daw_replication.findings import combinations, planned
from daw_replication.findings.headline import error
from daw_replication.findings.losses import RELEASED
from daw_replication.page import claim
from daw_replication.swing import plan as swing_plan
from daw_replication.swing import results as swing_results
from daw_replication.swing.rules import HOLDS, swing_share
from daw_replication.verdicts import LEVEL_MARGIN

Claims = dict[str, bool]  # what the prose asserts, and whether the numbers bear it out


class Finding(Protocol):
    def claims(self) -> Claims: ...


def check(*findings: Finding) -> None:
    """Mark the page, and so fail the build, for each claim that its numbers do not bear out."""
    for finding in findings:
        for text, holds in finding.claims().items():
            claim(holds, text)


def on_fresh(
    records: planned.Records,
    first: str,
    second: str = "Standard",
    readings: tuple[str, str] = ("best", "best"),
) -> Estimate:
    """A change within each of the ten new trajectories."""
    return rules.change("fresh", rules.Comparison("", first, second, readings), records, 40)


def from_paper(runs: xr.DataArray, method: str) -> Estimate:
    """The runs' mean MAE at one step, as a change from the paper's for this method."""
    published = paper.TABLE_1.mae.sel(statistic="mean", weighting=method, step=runs.step.item())
    return mean(runs / published.item() - 1)


def is_near(change: Estimate) -> bool:
    return change.within(-LEVEL_MARGIN, LEVEL_MARGIN)


@dataclass(frozen=True)
class Premise:
    rise: Estimate  # of Standard's one-step MAE, from the bottom fifth of d to the top one

    @classmethod
    def of(cls, work: Workspace) -> Self:
        by_bin = work.scores("ks").mae_by_bin
        return cls(mean_ratio(by_bin.isel(bin=-1) / by_bin.isel(bin=0)))

    def claims(self) -> Claims:
        return {"States of high d are harder to predict": self.rise.low > 0}


@dataclass(frozen=True)
class Gain:
    """Steps 2 to 4, on the ten new trajectories."""

    written: Estimate
    released: Estimate
    released_from_paper: Estimate
    factor: Estimate
    factor_share: Estimate  # of the gain as released

    @classmethod
    def of(cls, work: Workspace) -> Self:
        records = planned.fresh(work)
        released = rules.reading(records[rules.RELEASED], "best").sel(step=40)
        return cls(
            written=on_fresh(records, rules.WRITTEN),
            released=on_fresh(records, rules.RELEASED),
            released_from_paper=from_paper(released, "daw"),
            factor=on_fresh(records, rules.FACTOR),
            factor_share=rules.factor_share(records, 40),
        )

    def claims(self) -> Claims:
        return {
            "As written, DAW gains nothing": self.written.is_unclear() and self.written.low > -0.1,
            "As released, DAW beats Standard": self.released.high < 0,
            "As released, DAW has the paper's error": is_near(self.released_from_paper),
            "A random factor beats Standard": self.factor.high < 0,
            "A random factor gives most of the gain": self.factor_share.low > 0.5,
        }


@dataclass(frozen=True)
class Swing:
    """Why the factor helps, and what averaging does instead, on the ten new trajectories."""

    outcomes: list[str]  # of the five predictions
    share: Estimate  # of Standard's one-step error
    lull: Estimate  # the swing at the best epoch, with the factor
    centre_against_released: Estimate  # Standard's centre, from the best epoch as released
    written_centre: Estimate  # from Standard's centre

    @classmethod
    def of(cls, work: Workspace) -> Self:
        runs, centre = swing_results.records(work), (swing_plan.STANDARD, "centre")
        released, written = (swing_plan.RELEASED, "best"), (swing_plan.WRITTEN, "centre")
        return cls(
            outcomes=list(swing_results.outcomes(runs).values()),
            share=mean(swing_share(runs[swing_plan.STANDARD])),
            lull=swing_results.swing_at_best(runs, swing_plan.FACTOR),
            centre_against_released=swing_results.change(runs, centre, released),
            written_centre=swing_results.change(runs, written, centre),
        )

    def claims(self) -> Claims:
        return {
            "All five predictions of the swing hold": set(self.outcomes) == {HOLDS},
            "Most of the one-step error is swing": self.share.low > 0.5,
            "With the factor, the best epoch is a lull": self.lull.high < 0,
            "Averaging gains more than DAW": self.centre_against_released.high < 0,
            "Between centres, DAW as written does harm": self.written_centre.low > 0,
        }


@dataclass(frozen=True)
class Decay:
    """Step 5: the paper's network, with a learning rate that decays."""

    against_released: Estimate  # of Standard, from DAW as released at a constant rate
    released: Estimate  # with the decay on both sides

    @classmethod
    def of(cls, work: Workspace) -> Self:
        standard = rules.reading(planned.settled(work)["Standard"], "best").sel(step=40)
        constant = error(work, method="daw", loss=RELEASED)
        decayed = error(work, method="daw", loss=RELEASED, recipe="cosine")
        return cls(
            against_released=relative_change(standard, constant),
            released=relative_change(decayed, error(work, recipe="cosine")),
        )

    def claims(self) -> Claims:
        return {
            "A decaying rate gains far more than DAW": self.against_released.high < -0.3,
            "With a decaying rate, the gain as released is gone": self.released.is_unclear(0.1),
        }


@dataclass(frozen=True)
class Elsewhere:
    """Step 6: the atlas, at one Lyapunov time."""

    systems: int
    written: Mapping[str, Estimate]  # by condition

    @classmethod
    def of(cls, work: Workspace) -> Self:
        runs = atlas_runs(work)
        change = ratios(runs, "lyapunov_time")
        written = {name: mean_ratio(change[name, "daw"]) for name in CONDITIONS}
        return cls(runs.system.nunique(), written)

    def claims(self) -> Claims:
        harms = all(change.low > 0 for change in self.written.values())
        return {"On other systems, DAW as written harms rollouts under every condition": harms}


@dataclass(frozen=True)
class Match:
    """How near we come to the paper's Table 1."""

    gaps: pd.DataFrame  # by method and combination
    standard_from_paper: Estimate
    shuffled_from_paper: Estimate  # as released

    @classmethod
    def of(cls, work: Workspace) -> Self:
        shuffled = error(work, method="randomweight", loss=RELEASED)
        return cls(
            gaps=combinations.gaps(combinations.mean_errors(work)),
            standard_from_paper=from_paper(error(work), "standard"),
            shuffled_from_paper=from_paper(shuffled, "randomweight"),
        )

    def claims(self) -> Claims:
        worst_rows = self.gaps.max(skipna=False)
        return {
            "No single setting gives all of Table 1": bool(np.all(worst_rows > LEVEL_MARGIN)),
            "Our Standard beats the paper's": self.standard_from_paper.high < -0.1,
            "As released, our RandomWeight beats the paper's": self.shuffled_from_paper.high < -0.1,
        }
