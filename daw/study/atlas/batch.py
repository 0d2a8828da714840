"""Training and scoring the runs of one batch of the atlas."""

import json
import time
from collections.abc import Callable
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import xarray as xr
from scipy import stats

from daw.evaluation.metrics import N_BINS
from daw.evaluation.rollout import Forecaster, last_states
from daw.evt.indices import local_dimension
from daw.files import array_digest
from daw.focus import repeated
from daw.samples import Samples, split_edges
from daw.study import provenance
from daw.study.atlas.plan import CANDIDATES, CONDITIONS, LONGER, SCHEMES, Batch
from daw.study.atlas.signals import Signals, speed
from daw.study.cache import cached
from daw.study.settings import RECIPES
from daw.systems.library import library_system
from daw.systems.system import spread_starts
from daw.training.compiled import CompiledMLP, Parameters
from daw.weighting import daw_weights, effective_fraction, method_weights

STARTS = 500
# A rollout counts with at most this error, so that a few which blow up cannot decide a mean.
# Two unrelated states differ by about 1.1.
WORST_ERROR = 2.0
_FIRST_SEED = 100  # of the first model that candidates learn from; no other run has it


class Problem:
    """A batch's data: the `truth` and what is `seen` of it, as three standardised stretches.

    Under every condition the test samples, their units and their bins of d are the same. The
    held-out stretches are one Lyapunov time longer than their share, to leave room for rollouts.
    """

    def __init__(self, batch: Batch) -> None:
        self.batch, self.condition = batch, CONDITIONS[batch.condition]
        system = library_system(batch.system, batch.substeps, batch.lyapunov_steps)
        self.steps = system.rollout_steps
        n_states = batch.n_states + 2 * self.steps
        key = {"system": batch.system, "substeps": batch.substeps, "n_states": n_states}
        states = cached("series", key, lambda: system.simulate(n_states))
        first, second = split_edges(batch.n_states)
        states = (states - states[:first].mean(axis=0)) / states[:first].std(axis=0)
        noise = self.condition.noise * np.random.default_rng(0).standard_normal(states.shape)
        self.truth, self.seen = (
            dict(zip(("train", "validation", "test"), map(Samples, parts), strict=True))
            for values in (states, states + noise)
            for parts in [np.split(values, [first, second + self.steps])]
        )
        self.train, self.validation = (
            Samples(self.seen[split].states[: length // self.condition.thinning])
            for split, length in (("train", first), ("validation", second - first))
        )
        self.digest = array_digest({"states": states})

    @cached_property
    def d(self) -> np.ndarray:
        """Of the samples that are trained on, from them alone."""
        return local_dimension(self.train.pairs, threads=1)

    @property
    def weights_digest(self) -> str:
        return array_digest({"weights": daw_weights(self.d).astype(np.float32)})

    @cached_property
    def test_bins(self) -> list[np.ndarray]:
        d = local_dimension(self.truth["test"].pairs, self.truth["train"].pairs, threads=1)
        return np.array_split(np.argsort(d, kind="stable"), N_BINS)

    @cached_property
    def signals(self) -> Signals:
        first = self.fit("standard", _FIRST_SEED, on_epoch=lambda *_: None)[0]
        return Signals(self.train, self.d, self.forecaster(first), self.steps)

    def fit(self, scheme: str, seed: int, **options: Any) -> tuple[Parameters, Any]:
        """The parameters of a run's best epoch, and its `TrainingResult`."""
        from daw.training.mlp import parameters_of  # reading the atlas should not load torch
        from daw.training.train import train_mlp

        rows, epochs = np.arange(len(self.train)), self.batch.run_epochs * self.condition.thinning
        if scheme == LONGER:
            scheme, epochs = "standard", 2 * epochs
        if scheme in SCHEMES:
            _, method, loss = SCHEMES[scheme]
            weights = method_weights(method, self.train.targets, self.d, seed=seed)
        else:
            candidate, loss = CANDIDATES[scheme], "sampled"
            weights = self.signals.shares(candidate)
            if candidate.corrected:
                rows, weights = repeated(weights, self.signals.aim(candidate))
                growth, loss = len(rows) / len(self.train), "per-sample"
                epochs = max(1, round(epochs / growth))  # for as many steps in all
        result = train_mlp(
            self.train.inputs[rows],
            self.train.targets[rows],
            weights,
            validation=(self.validation.inputs, self.validation.targets),
            hidden=self.condition.hidden,
            epochs=epochs,
            seed=seed,
            loss=loss,
            learning_rate=self.batch.learning_rate,
            **RECIPES[self.condition.recipe] | options,
        )
        return parameters_of(result.model), result

    def forecaster(self, parameters: Parameters) -> Forecaster:
        return CompiledMLP(parameters, RECIPES[self.condition.recipe]["activation"])

    def _after_lyapunov_time(self, model: Forecaster, split: str) -> tuple[np.ndarray, np.ndarray]:
        """Each rollout's capped MAE, and whether it is farther from the data than they are wide."""
        starts = spread_starts(len(self.truth[split]), self.steps, STARTS)
        forecast = last_states(model, self.seen[split], self.steps, starts).astype(np.float64)
        error = abs(forecast - self.truth[split].targets[starts + self.steps - 1]).mean(axis=1)
        low, high = (edge(self.truth["train"].states, axis=0) for edge in (np.min, np.max))
        near = ((forecast > 2 * low - high) & (forecast < 2 * high - low)).all(axis=1)
        return np.fmin(error, WORST_ERROR), ~near

    def score(self, parameters: Parameters) -> dict[str, Any]:
        """Errors against the truth, of forecasts from what is seen."""
        model = self.forecaster(parameters)
        one_step = abs(model(self.seen["test"].inputs) - self.truth["test"].targets).mean(axis=1)
        errors, blown = self._after_lyapunov_time(model, "test")
        return {
            "one_step": one_step.mean(),
            "one_step_by_bin": [one_step[rows].mean() for rows in self.test_bins],
            "lyapunov_time": errors.mean(),
            "lyapunov_time_median": np.median(errors),
            "lyapunov_time_validation": self._after_lyapunov_time(model, "validation")[0].mean(),
            "blow_ups": blown.mean(),
        }

    def traits(self) -> dict[str, float]:
        """What a user could compute before training anything."""
        return {
            "mean_d": self.d.mean(),
            "d_spread": self.d.std() / self.d.mean(),
            "d_skew": stats.skew(self.d),
            "d_with_speed": stats.spearmanr(self.d, speed(self.train))[0],
            "effective_fraction": effective_fraction(daw_weights(self.d)),
        }


def execute(
    batch: Batch, *, device: str | None = None, report: Callable[[int], None] = lambda _: None
) -> xr.Dataset:
    """A batch's record, by scheme and seed. `report` hears how many of its epochs are done."""
    started, problem = time.monotonic(), Problem(batch)
    rows: list[dict[str, Any]] = []

    def on_epoch(epoch: int, *_: float) -> None:
        own = min(epoch // problem.condition.thinning, batch.run_epochs)
        report(len(rows) * batch.run_epochs + own)

    for scheme, seed in product(batch.schemes, batch.seeds):
        parameters, result = problem.fit(scheme, seed, device=device, on_epoch=on_epoch)
        facts = {"best_epoch": result.best_epoch, "diverged": result.diverged}
        rows.append(problem.score(parameters) | facts | {"cpu_seconds": result.cpu_seconds})

    record = xr.Dataset(
        problem.traits(), {"scheme": list(batch.schemes), "seed": list(batch.seeds)}
    )
    for name in rows[0]:
        values = np.array([row[name] for row in rows])
        by_run = values.reshape(len(batch.schemes), len(batch.seeds), *values.shape[1:])
        record[name] = ("scheme", "seed", "bin")[: by_run.ndim], by_run
    return record.astype(np.float32).assign_attrs(
        settings=json.dumps(batch.describe(), sort_keys=True),
        status="diverged" if record.diverged.any() else "finished",
        seconds=round(time.monotonic() - started, 1),
        trainer="compiled" if device is None else f"torch on {device}",
        data_digest=problem.digest,
        weights_digest=problem.weights_digest,
        checkpoints="none",
        **provenance.origin(),
    )
