"""What is done with a series once it is split. Each source of data is a subclass of `Task`."""

import math
from collections.abc import Mapping
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from daw._util import checks
from daw._util.files import array_digest
from daw._util.parallel import available_cores, thread_map
from daw.evaluation.events import cumulative_error, find_events
from daw.evaluation.forecasters import Model, is_module
from daw.evaluation.metrics import BLOWN_UP, N_BINS, crossing_step, curves, mean_by_bin
from daw.evaluation.rollout import Measure, checked_starts, errors_by_start
from daw.evt.indices import local_dimension
from daw.samples import SPLITS, Samples, Splits
from daw.weighting import WEIGHTINGS, method_weights

if TYPE_CHECKING:
    from daw.training.train import TrainingResult

# In `capped_mae` a rollout counts with at most this error, so that a few which blow up cannot
# decide a mean. Two unrelated states differ by about 1.1.
WORST_ERROR = 2.0
RECIPES: dict[str, dict[str, Any]] = {
    "paper": {"activation": "relu", "schedule": "constant", "increment": False},
    "strong": {"activation": "silu", "schedule": "cosine", "increment": True},
}
_WORTH_THREADS = 2000  # starts; the compiled kernels release the GIL
OF_OUR_MLP = "hidden", "activation"
_NAMES_IN_USE = {
    *("mae", "mae_spread", "correlation", "correlation_spread", "median_mae", "capped_mae"),
    *("mae_by_bin", "event_error", "horizon", "valid_time", "valid_steps", "blown_up"),
    *("blown_up_by_step", "start", "step", "bin", "event", "entry", "seed", "best_epoch"),
    *("diverged", "seconds", "stored"),
}


class Task:
    """Standardised samples, and how they are weighted, trained on and scored."""

    splits: Splits
    steps: int  # of a rollout
    training: Mapping[str, Any] = MappingProxyType({})  # where a run differs from the paper's
    lyapunov_steps: float | None = None
    valid_error = 0.2 * math.sqrt(2)  # a fifth of the typical distance between two states
    precision: type = np.float32  # in which each rollout's errors are kept

    @cached_property
    def digest(self) -> str:
        return array_digest({name: getattr(self.splits, name).states for name in SPLITS})

    def seen(self, split: str) -> Samples:
        """The samples that forecasts start from."""
        return getattr(self.splits, checks.choice("split", split, SPLITS))

    def true(self, split: str) -> Samples:
        """Those that forecasts are compared with."""
        return self.seen(split)

    def starts(self, split: str = "test") -> np.ndarray:
        """The samples from which rollouts start."""
        raise NotImplementedError

    def estimate_d(
        self, split: str, factor: str = "xy", *, every: int = 1, **options: Any
    ) -> np.ndarray:
        """The local dimension of a split's samples, with the training samples as reference."""
        if split == "train":
            return local_dimension(self.splits.train.factor(factor), **options)[::every]
        own, reference = (self.true(name).factor(factor) for name in (split, "train"))
        return local_dimension(own[::every], reference, **options)

    def d(self, split: str = "train") -> np.ndarray:
        """`estimate_d`, computed once."""
        known = vars(self).setdefault("_d", {})
        if split not in known:
            known[split] = self.estimate_d(split)
        return known[split]

    def weigh(self, method: str, seed: int = 0, alpha: float = 1.0, **of_d: Any) -> np.ndarray:
        """The weights of one of WEIGHTINGS."""
        needs_d = WEIGHTINGS[checks.choice("weights", method, WEIGHTINGS)].needs_d
        d = self.d(**of_d) if needs_d else None
        return method_weights(method, self.splits.train.targets, d, alpha=alpha, seed=seed)

    def options(self, own: Mapping[str, Any]) -> dict[str, Any]:
        """A run's options of training, completed with the task's."""
        unused = OF_OUR_MLP if own.get("model") is not None else ()
        return {name: v for name, v in self.training.items() if name not in unused} | dict(own)

    def fit(
        self, weights: Any, seed: int, rows: np.ndarray | None = None, **options: Any
    ) -> "TrainingResult":
        """Train on the training samples, or on these `rows` of them; validation picks the epoch."""
        from daw.protocol.networks import fit  # here, since reading stored runs needs no torch

        train = self.splits.train if rows is None else self.splits.train.take(rows)
        return fit(train, self.splits.validation, weights, seed, **self.options(options))

    def errors(
        self,
        model: Model,
        split: str = "test",
        steps: int | None = None,
        starts: Any = None,
        measures: Mapping[str, Measure] | None = None,
    ) -> xr.Dataset:
        """`errors_by_start`; by default from those of the task's starts that have room."""
        samples, steps = self.seen(split), self.steps if steps is None else steps
        if starts is None:
            room = checked_starts(samples, steps, None)
            starts = usual if len(usual := np.intersect1d(self.starts(split), room)) else room
        own: dict[str, Any] = {"valid_error": self.valid_error, "dtype": self.precision}
        own |= {"truth": self.true(split), "measures": measures}
        if not is_module(model):
            return errors_by_start(model, samples, steps, starts, **own)
        from daw.protocol.networks import compiled

        def roll_out(part: np.ndarray) -> xr.Dataset:
            return errors_by_start(compiled(model), samples, steps, part, **own)

        if measures or len(starts) < _WORTH_THREADS or compiled(model) is model:
            return roll_out(starts)
        parts = thread_map(roll_out, np.array_split(starts, available_cores()))
        return xr.concat(parts, "start")

    def one_step(self, model: Model, split: str = "test") -> np.ndarray:
        """The MAE of one step, for every sample of a split."""
        return self.errors(model, split, 1, np.arange(len(self.seen(split)))).mae.values[:, 0]

    def _events(self, split: str, starts: np.ndarray, steps: int) -> xr.Dataset:
        known, key = vars(self).setdefault("_found", {}), (split, len(starts), steps)
        if key not in known:
            known[key] = find_events(self.d(split), starts, steps)
        return known[key]

    def score(
        self,
        model: Model,
        steps: int | None = None,
        measures: Mapping[str, Measure] | None = None,
        split: str = "test",
    ) -> xr.Dataset:
        """What `Problem.score` describes."""
        measures = {} if measures is None else measures
        if not isinstance(measures, Mapping) or not all(map(callable, measures.values())):
            raise ValueError("measures must map names to functions of (forecast, truth)")
        if taken := _NAMES_IN_USE.intersection(measures):
            raise ValueError(f"measures needs another name than {min(taken)!r}, which is in use")
        errors = self.errors(model, split, steps, measures=measures)
        steps, width, d = errors.sizes["step"], len(self.splits.mean), self.d(split)
        # A block of steps at a time, so that a long horizon needs little more than its errors.
        blocks = (errors.isel(step=slice(first, first + 128)) for first in range(0, steps, 128))
        scores = xr.concat(map(_curves, blocks), "step")
        lost = np.logical_or.accumulate(~(errors.mae.values <= BLOWN_UP), axis=1).mean(axis=0)
        within = errors.mae.isel(step=slice(self.steps))
        events = self._events(split, errors.start.values, within.sizes["step"])
        valid = errors.valid_steps.where(errors.valid_steps < steps, np.inf)
        horizon = crossing_step(scores.correlation).fillna(np.inf) if width > 1 else np.nan
        scores = scores.assign({name: errors[name] for name in measures})
        return scores.assign(
            mae_by_bin=mean_by_bin(self.one_step(model, split), d, min(N_BINS, len(d))),
            event_error=cumulative_error(within, events, width).reset_coords(drop=True),
            horizon=horizon,
            valid_time=np.median(valid),
            blown_up=lost[-1],
            blown_up_by_step=("step", lost),
        ).assign_attrs(rollouts=errors.sizes["start"])


def _curves(errors: xr.Dataset) -> xr.Dataset:
    mae = errors.mae.fillna(np.inf)
    return curves(errors[["mae", "correlation"]]).assign(
        median_mae=mae.median("start", skipna=False),
        capped_mae=mae.clip(max=WORST_ERROR).mean("start", dtype=np.float64, skipna=False),
    )
