"""What the report adds to the `argument`: controls, exceptions, and their claims.

A change is that of the test MAE on KS at step 40 from Standard's, unless its name says otherwise.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
import scipy
import xarray as xr

from daw.evaluation.intervals import Estimate, mean, mean_ratio, relative_change
from daw.evaluation.metrics import horizon
from daw.study.studies import FOLLOW_UP_SEEDS, ON_TOP, SETTLED, TOP, network_run
from daw.study.workspace import Workspace
from daw_replication import claims, paper, rules
from daw_replication.atlas.plan import CONDITIONS, planned_batches
from daw_replication.atlas.results import atlas_runs, converged_runs, ratios, typical
from daw_replication.exact.plan import KS, NOISY
from daw_replication.exact.results import REFIT, TWICE, by_seed, refit_over
from daw_replication.findings import lasting, planned
from daw_replication.findings.argument import Claims, from_paper, is_near, on_fresh
from daw_replication.findings.headline import (
    better_network,
    error,
    error_at_high_d,
    trivial,
)
from daw_replication.findings.losses import BOTH, RELEASED, WRITTEN
from daw_replication.measures import landmarks
from daw_replication.predictions import PREDICTIONS

_THREE_SEEDS = range(paper.RUNS)
_NO_SYSTEMS = Estimate(np.nan, np.nan, np.nan)  # the quick size has none of Sprott's


@dataclass(frozen=True)
class Saturation:
    """The MAE at step 80."""

    constant: float  # of the training mean
    standard: Estimate
    published: float  # the paper's best

    @classmethod
    def of(cls, work: Workspace) -> Self:
        return cls(
            constant=trivial(work.profile)["mean"].sel(step=80).item(),
            standard=mean(error(work, 80)),
            published=paper.TABLE_1.mae.sel(statistic="mean", step=80).min().item(),
        )

    def claims(self) -> Claims:
        return {
            "At step 80, Standard is worse than a constant": self.standard.low > self.constant,
            "The paper's best is barely better": 0.9 < self.published / self.constant < 1,
        }


@dataclass(frozen=True)
class Events:
    """The moments of high d on KS."""

    near_merge: float  # the share of such samples
    others_near_merge: float
    enrichment: Estimate
    written: Estimate  # DAW's cumulative error in them
    released: Estimate

    @classmethod
    def of(cls, work: Workspace) -> Self:
        high = landmarks.is_high(work.experiment().d("test"))
        merging = landmarks.near_merge(work.experiment().states("test"))
        _, errors = work.event_errors(loss=BOTH, method=["daw", "standard"], seed=work.seeds("ks"))
        written, released = errors.mean("event", skipna=False)
        return cls(
            near_merge=merging[high].mean(),
            others_near_merge=merging[~high].mean(),
            enrichment=landmarks.enrichment(merging, high),
            written=relative_change(*written),
            released=relative_change(*released),
        )

    def claims(self) -> Claims:
        return {
            "High d marks merging waves": self.enrichment.low > 0.25,
            "As written, DAW has no edge in the events": self.written.is_unclear(),
            "As released, DAW has an edge in the events": self.released.high < 0,
        }


@dataclass(frozen=True)
class Written:
    """The loss as written, on the main trajectories."""

    daw: Estimate
    lorenz_horizon: Estimate
    baselines: list[Estimate]  # DenseWeight and RandomWeight
    baselines_survive_holm: list[bool]  # at step 80
    quantile_at_80: Estimate  # of DAW with q = 0.995
    quantile_p: float

    @classmethod
    def of(cls, work: Workspace) -> Self:
        standard, methods = error(work), ("denseweight", "randomweight")
        lorenz = [horizon(work.scores("lorenz", method=m).correlation) for m in ("daw", "standard")]
        evidence = claims.Evidence(work, WRITTEN, work.seeds("ks"))
        judged = claims.findings(claims.main_text.rollouts(evidence))
        pair = error(work, 80, method="daw", quantile=0.995), error(work, 80)
        test = scipy.stats.ttest_ind(np.log(pair[0]), np.log(pair[1]), equal_var=False)
        return cls(
            daw=relative_change(error(work, method="daw"), standard),
            lorenz_horizon=relative_change(*lorenz),
            baselines=[relative_change(error(work, method=m), standard) for m in methods],
            baselines_survive_holm=[judged[f"{m}-gain"]["survives_holm"] for m in methods],
            quantile_at_80=relative_change(*pair),
            quantile_p=float(test.pvalue),
        )

    def claims(self) -> Claims:
        return {
            "On the main trajectory too, DAW as written gains nothing": self.daw.is_unclear(),
            "On Lorenz, DAW as written shortens the horizon": self.lorenz_horizon.high < 0,
            "Both baselines lead Standard": all(change.high < 0 for change in self.baselines),
            "Their lead does not survive Holm's correction": not any(self.baselines_survive_holm),
            "At one quantile, DAW gains at step 80": self.quantile_at_80.high < 0,
        }


@dataclass(frozen=True)
class Released:
    """The loss as released, on the main trajectories."""

    from_paper: list[Estimate]  # of DAW, at each step of Table 1
    last_epoch_from_paper: Estimate  # of Standard
    against_baselines: list[Estimate]
    daw_at_1: float
    shuffled_at_1: float
    lorenz_daw: Estimate  # horizons, in Lyapunov times
    lorenz_standard: Estimate

    @classmethod
    def of(cls, work: Workspace) -> Self:
        released = partial(error, work, loss=RELEASED)
        daw, others = released(method="daw"), ("denseweight", "randomweight")

        def on_lorenz(method: str) -> Estimate:
            runs = work.scores("lorenz", method=method, loss=RELEASED)
            return mean(horizon(runs.correlation) / work.base("lorenz").data.lyapunov_steps)

        return cls(
            from_paper=[from_paper(released(step, method="daw"), "daw") for step in paper.STEPS],
            last_epoch_from_paper=from_paper(error(work, checkpoint="last"), "standard"),
            against_baselines=[relative_change(daw, released(method=m)) for m in others],
            daw_at_1=mean(released(1, method="daw")).value,
            shuffled_at_1=mean(released(1, method="randomweight")).value,
            lorenz_daw=on_lorenz("daw"),
            lorenz_standard=on_lorenz("standard"),
        )

    def claims(self) -> Claims:
        theirs = paper.HORIZONS["lorenz"]
        alike = all(change.is_unclear() for change in self.against_baselines)
        shuffling = self.shuffled_at_1 / self.daw_at_1 - 1
        lorenz_gap = self.lorenz_daw.value / theirs["daw"] - 1
        outlasts = self.lorenz_standard.low > theirs["standard"]
        return {
            "As released, DAW has the paper's row": all(map(is_near, self.from_paper)),
            "Standard's last epoch has the paper's error": is_near(self.last_epoch_from_paper),
            "As released, DAW cannot be told from the other weightings": alike,
            "At step 1, shuffling changes nothing": abs(shuffling) < 0.05,
            "On Lorenz, DAW has the paper's horizon": abs(lorenz_gap) < 0.1,
            "On Lorenz, our Standard outlasts the paper's": outlasts,
        }


@dataclass(frozen=True)
class Factor:
    """The random factor. All but the `outcomes` are on the ten new trajectories."""

    against_released: Estimate
    best: list[Estimate]  # DAW as released, and the factor
    late: list[Estimate]  # the same over the last ten epochs
    outcomes: list[str]  # of the five predictions

    @classmethod
    def of(cls, work: Workspace) -> Self:
        change, both = partial(on_fresh, planned.fresh(work)), (rules.RELEASED, rules.FACTOR)
        return cls(
            against_released=change(rules.FACTOR, rules.RELEASED),
            best=[change(name) for name in both],
            late=[change(name, readings=("late", "late")) for name in both],
            outcomes=[prediction.outcome(partial(error, work, 80)) for prediction in PREDICTIONS],
        )

    def claims(self) -> Claims:
        pairs = zip(self.best, self.late, strict=True)
        shrinks = all(best.value / 2 < late.value and late.high < 0 for best, late in pairs)
        return {
            "The factor cannot be told from DAW as released": self.against_released.is_unclear(),
            "Late epochs keep some of the gain, but less than half": shrinks,
            "None of the five predictions fails": "fails" not in self.outcomes,
        }


@dataclass(frozen=True)
class Weighted:
    """What weights as written do to one way of training."""

    daw: Estimate
    sampled: Estimate
    shuffled: Estimate
    daw_at_high_d: Estimate  # one step, in the top fifth of d
    sampled_at_high_d: Estimate

    @classmethod
    def of(cls, work: Workspace, seeds: list[int], unweighted: dict[str, Any]) -> Self:
        def change(measure: Callable[..., xr.DataArray], weighting: str) -> Estimate:
            weighted = measure(work, seeds=seeds, **unweighted, **ON_TOP[weighting])
            return relative_change(weighted, measure(work, seeds=seeds, **unweighted))

        return cls(
            daw=change(error, "DAW"),
            sampled=change(error, "DAW by sampling"),
            shuffled=change(error, "RandomWeight"),
            daw_at_high_d=change(error_at_high_d, "DAW"),
            sampled_at_high_d=change(error_at_high_d, "DAW by sampling"),
        )


@dataclass(frozen=True)
class Settled:
    """Weights on networks whose learning rate decays."""

    paper: Weighted  # the paper's network
    top: Weighted  # the top rung of the ladder
    convolutional_daw: Estimate
    convolutional_shuffled: Estimate

    @classmethod
    def of(cls, work: Workspace) -> Self:
        standard, daw, shuffled = (
            error(work, **network_run("convolutional", method))
            for method in ("standard", "daw", "randomweight")
        )
        return cls(
            paper=Weighted.of(work, list(FOLLOW_UP_SEEDS["settled"]), SETTLED["Standard"]),
            top=Weighted.of(work, list(_THREE_SEEDS), TOP),
            convolutional_daw=relative_change(daw, standard),
            convolutional_shuffled=relative_change(shuffled, standard),
        )

    def claims(self) -> Claims:
        theirs, top = self.paper, self.top
        costs = top.daw, top.shuffled, self.convolutional_daw, self.convolutional_shuffled
        return {
            "With a decaying rate, DAW harms": theirs.daw.low > 0 and theirs.sampled.low > 0,
            "With a decaying rate, shuffled weights help": theirs.shuffled.high < 0,
            "DAW and shuffled weights harm our better networks": all(c.low > 0 for c in costs),
            "Much of DAW's cost there comes from uneven weights as such": (
                top.shuffled.value > top.daw.value / 2
                and self.convolutional_shuffled.value > self.convolutional_daw.value / 2
            ),
            "The top rung's rollouts do not profit from sampling": top.sampled.high > 0,
            "On the paper's network, DAW wins nothing at high d": (
                theirs.daw_at_high_d.low > 0 and theirs.sampled_at_high_d.low > 0
            ),
            "On the top rung, DAW wins at high d": (
                top.daw_at_high_d.high < 0 and top.sampled_at_high_d.high < 0
            ),
        }


@dataclass(frozen=True)
class Ladder:
    """Without weights: the MAE at step 40, and the horizon in Lyapunov times."""

    top: Estimate
    convolutional: Estimate
    horizon: Estimate  # of the convolutional network
    better_network: str

    @classmethod
    def of(cls, work: Workspace) -> Self:
        options = network_run("convolutional")
        runs = work.runs("ks", seed=list(_THREE_SEEDS), **options)
        return cls(
            top=mean(error(work, 40, **TOP)),
            convolutional=mean(error(work, **options)),
            horizon=mean([lasting.of_run(work, run).horizon for run in runs]),
            better_network=better_network(work),
        )

    def claims(self) -> Claims:
        published = paper.TABLE_1.mae.sel(statistic="mean", step=40).min().item()
        return {
            "The top rung is far below the paper's best": self.top.high < published / 50,
            "The convolutional network beats the top rung": self.convolutional.high < self.top.low,
            "The validation split prefers it": self.better_network == "convolutional",
            "It outlasts the paper's best": self.horizon.low > paper.HORIZONS["ks"]["daw"],
        }


@dataclass(frozen=True)
class Atlas:
    """The small systems, with the paper's recipe unless a name says otherwise."""

    rises: list[Estimate]  # of the one-step error with d, under each condition
    systems_that_rise: list[int]
    aim: Estimate  # of DAW from its shuffled weights, one step at high d
    systems_beating_shuffled: int
    systems_beating_standard: int
    sampled_at_high_d: Estimate
    sampled: Estimate  # from here on at one Lyapunov time
    shuffled: Estimate
    released: Estimate
    best_epoch_share: float  # Standard's median best epoch, over all epochs
    longer_systems: int
    longer: list[Estimate]  # of each of `rules.CONCLUSIONS`

    @classmethod
    def of(cls, work: Workspace) -> Self:
        runs, again = atlas_runs(work), converged_runs(work)
        rise = typical(runs, "one_step_high_d") / typical(runs, "one_step_bin_1")
        aim = ratios(runs, "one_step_high_d", "randomweight")["paper", "daw"]
        at_high_d = ratios(runs, "one_step_high_d")["paper"]
        rollouts = ratios(runs, "lyapunov_time")["paper"]
        best_epochs = runs.query("condition == 'paper' and scheme == 'standard'").best_epoch
        return cls(
            rises=[mean_ratio(rise[name, "standard"]) for name in CONDITIONS],
            systems_that_rise=[int((rise[name, "standard"] > 1).sum()) for name in CONDITIONS],
            aim=mean_ratio(aim),
            systems_beating_shuffled=int((aim < 1).sum()),
            systems_beating_standard=int((at_high_d["daw"] < 1).sum()),
            sampled_at_high_d=mean_ratio(at_high_d["daw-sampled"]),
            sampled=mean_ratio(rollouts["daw-sampled"]),
            shuffled=mean_ratio(rollouts["randomweight"]),
            released=mean_ratio(rollouts["daw-released"]),
            best_epoch_share=best_epochs.median() / planned_batches(work.profile)[0].run_epochs,
            longer_systems=again.system.nunique(),
            longer=[rules.converged_change(again, *each[:3]) for each in rules.CONCLUSIONS],
        )

    def claims(self) -> Claims:
        expected = [side for *_, side in rules.CONCLUSIONS]
        outcomes = [rules.outcome(change) for change in self.longer]
        return {
            "The error rises with d under every condition": all(r.low > 0 for r in self.rises),
            "At high d, DAW beats its shuffled weights": self.aim.high < 0,
            "At high d, DAW by sampling beats Standard": self.sampled_at_high_d.high < 0,
            "Rollouts do not profit from sampling": self.sampled.high > 0,
            "Shuffled weights harm rollouts too": self.shuffled.low > 0,
            "As released, DAW makes no difference here": self.released.is_unclear(0.1),
            "The atlas has not converged": self.best_epoch_share > 0.9,
            "Its conclusions survive longer training": outcomes == expected,
        }


@dataclass(frozen=True)
class Refit:
    """The trial of the refit: its change at one Lyapunov time from twice the epochs."""

    sprott: Estimate
    sprott_systems: int
    others: Estimate
    other_systems: int
    noisy: Estimate
    on_ks: Estimate
    worse_than_standard: int  # clean systems
    worse_than_polynomial: int

    @classmethod
    def of(cls, work: Workspace) -> Self:
        clean, on_ks = refit_over(work, TWICE), by_seed(work, KS)
        is_sprott = clean.index.str.startswith("Sprott")
        return cls(
            sprott=mean_ratio(clean[is_sprott]) if is_sprott.any() else _NO_SYSTEMS,
            sprott_systems=int(is_sprott.sum()),
            others=mean_ratio(clean[~is_sprott]),
            other_systems=int((~is_sprott).sum()),
            noisy=mean_ratio(refit_over(work, TWICE, condition=NOISY)),
            on_ks=mean_ratio(on_ks[REFIT] / on_ks[TWICE]),
            worse_than_standard=int((refit_over(work, "Standard") > 1).sum()),
            worse_than_polynomial=int((refit_over(work, "polynomial") > 1).sum()),
        )

    def claims(self) -> Claims:
        systems = self.sprott_systems + self.other_systems
        return {
            "The refit helps clean systems": self.sprott.high < 0 and self.others.high < 0,
            "With noise it helps a little": self.noisy.within(-0.25, 0),
            "On KS it does not help": self.on_ks.value > 0,
            "A polynomial beats it on most systems": self.worse_than_polynomial > systems / 2,
        }
