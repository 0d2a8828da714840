"""The data side of a run: the series, its samples, their local dimension and their weights."""

from functools import cached_property, lru_cache

import numpy as np
import xarray as xr

from daw import checks
from daw.evt.indices import local_dimension
from daw.files import array_digest
from daw.samples import SPLITS, Splits, split_series
from daw.study.cache import cached
from daw.study.settings import DataSettings, RunSettings
from daw.systems.ks import simulate_ks
from daw.systems.lorenz import simulate_lorenz
from daw.weighting import method_weights

SIMULATORS = {"ks": simulate_ks, "lorenz": simulate_lorenz}
_LORENZ_STARTS = 2000
_SUBSET_STARTS = 1000


def _evenly_spaced(values: np.ndarray, count: int) -> np.ndarray:
    count = min(count, len(values))
    return values[np.arange(count) * (len(values) - 1) // max(count - 1, 1)]


class Experiment:
    """One system's data. Whatever is slow is computed on first use and kept in the cache."""

    def __init__(self, settings: DataSettings) -> None:
        self.settings = settings

    @cached_property
    def series(self) -> xr.DataArray:
        simulate, n_states = SIMULATORS[self.settings.system], self.settings.n_states
        states = cached("series", self.settings.describe(), lambda: simulate(n_states))
        labels = simulate(2)
        time = np.arange(n_states) * float(labels.time[1])
        return xr.DataArray(states, coords=[("time", time), labels[labels.dims[1]]], name="state")

    @cached_property
    def splits(self) -> Splits:
        return split_series(self.series, history=self.settings.history)

    @cached_property
    def digest(self) -> str:
        return array_digest({name: getattr(self.splits, name).states for name in SPLITS})

    def d(self, split: str = "train", *, factor: str = "xy", quantile: float = 0.99) -> np.ndarray:
        """The local dimension of a split's samples, with the training samples as reference."""
        checks.choice("split", split, SPLITS)

        def estimate() -> np.ndarray:
            reference = None if split == "train" else self.splits.train.factor(factor)
            states = getattr(self.splits, split).factor(factor)
            return local_dimension(states, reference, quantile=quantile)

        options = {"split": split, "factor": factor, "quantile": quantile}
        return cached("d", self.settings.describe() | options, estimate)

    def weights(self, run: RunSettings) -> np.ndarray:
        needs_d = run.method in ("daw", "randomweight")
        d = self.d(factor=run.factor, quantile=run.quantile) if needs_d else None
        targets = self.splits.train.targets
        return method_weights(run.method, targets, d, alpha=run.alpha, seed=run.seed)

    def starts(self, split: str = "test") -> np.ndarray:
        """The samples from which rollouts start."""
        n_samples, steps = len(getattr(self.splits, split)), self.settings.rollout_steps
        if self.settings.system == "ks":  # room for two rollouts gives the paper's count
            return np.arange(n_samples - 2 * steps + 1)
        return _evenly_spaced(np.arange(n_samples - steps + 1), _LORENZ_STARTS)

    def few_starts(self, split: str = "test") -> np.ndarray:
        return _evenly_spaced(self.starts(split), _SUBSET_STARTS)


@lru_cache(maxsize=4)
def experiment_of(settings: DataSettings) -> Experiment:
    return Experiment(settings)
