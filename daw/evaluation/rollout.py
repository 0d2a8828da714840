"""Closed-loop forecasts: each prediction becomes the newest input of the next step."""

import math
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from itertools import product
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from daw._fast.forecast import ROLLOUTS
from daw._fast.jit import kernel
from daw._util import checks
from daw.evaluation.forecasters import Adapted, Forecaster, Model, adapt
from daw.samples import Samples
from daw.training.compiled import CompiledMLP

__all__ = ["Forecaster", "errors_by_start", "last_states", "rollout", "rollout_errors"]

# Of the forecasts and the true states of one step, each by (rollout, variable).
Measure = Callable[[np.ndarray, np.ndarray], Any]
_STARTS_AT_ONCE, _VALUES_AT_ONCE = 512, 2**19


def checked_starts(samples: Samples, steps: int, starts: Any) -> np.ndarray:
    if not isinstance(samples, Samples):
        raise ValueError("samples must be a split of daw.split_series, such as its `test`")
    room = samples.starts(checks.integer("steps", steps, minimum=1))
    if not len(room):
        raise ValueError(f"steps={steps} is more than the {len(samples)} samples have in a row")
    starts = room if starts is None else np.asarray(starts)
    whole = starts.ndim == 1 and starts.size and starts.dtype.kind in "iu"
    if not whole or not np.isin(starts, room).all():
        raise ValueError(
            f"starts must list whole numbers from 0 to {room[-1]} when steps={steps}, with no gap "
            "in the steps that follow"
        )
    return starts.astype(np.intp)


def _closed_loop(forecast: Adapted, inputs: np.ndarray, steps: int) -> Iterator[np.ndarray]:
    """The states by (rollout, step, variable), a stretch of steps at a time."""
    window = inputs.astype(forecast.dtype)
    width, edges = math.prod(forecast.gives), range(0, len(window), _STARTS_AT_ONCE)
    if type(forecast.call) is CompiledMLP:  # the same loop, within one kernel
        stretch = max(1, _VALUES_AT_ONCE // (len(window) * width))
        for done in range(0, steps, stretch):
            yield (states := forecast.call.ahead(window, min(stretch, steps - done)))
            newest = states.reshape(len(window), -1)[:, -inputs.shape[1] :]
            window = np.hstack([window[:, newest.shape[1] :], newest])
        return
    for _ in range(steps):
        given, window = window, np.empty_like(window)
        window[:, :-width] = given[:, width:]  # first, since a model may change what it is given
        for first in edges:
            part = slice(first, first + _STARTS_AT_ONCE)
            window[part, -width:] = forecast(given[part])
        yield window[:, None, -width:].copy()


def last_states(model: Model, samples: Samples, steps: int, starts: Any = None) -> np.ndarray:
    """The forecast at the last step alone, by (start, variable)."""
    starts = checked_starts(samples, steps, starts)
    (last,) = deque(_closed_loop(adapt(model, samples), samples.inputs[starts], steps), maxlen=1)
    return last[:, -1]


def rollout(
    model: Model, samples: Samples, steps: int, starts: ArrayLike | None = None
) -> xr.Dataset:
    """`forecast` and `truth` by (start, step, variable). Step 1 of start i is sample i's target."""
    starts = checked_starts(samples, steps, starts)
    width = samples.states.shape[1]
    checks.fits_in_memory("keeping every forecast", 24 * len(starts) * steps * width)
    states = _closed_loop(adapt(model, samples), samples.inputs[starts], steps)
    dims = "start", "step", "variable"
    truth = samples.targets[starts[:, None] + np.arange(steps)]
    return xr.Dataset(
        {"forecast": (dims, np.concatenate(list(states), axis=1)), "truth": (dims, truth)},
        coords={"start": starts, "step": np.arange(1, steps + 1)},
    )


@kernel(error_model="numpy", fastmath={"reassoc"})
def _score(states: np.ndarray, targets: np.ndarray, rows: np.ndarray, out: np.ndarray) -> None:
    """mean |a - b|, Pearson's correlation and mean (a - b)² of each forecast a and target b."""
    width = states.shape[2]
    for i, step in np.ndindex(states.shape[:2]):
        row, error, square, mean_a, mean_b = rows[i] + step, 0.0, 0.0, 0.0, 0.0
        for j in range(width):
            error += abs(states[i, step, j] - targets[row, j])
            square += (states[i, step, j] - targets[row, j]) ** 2
            mean_a += states[i, step, j]
            mean_b += targets[row, j]
        mean_a, mean_b, ab, aa, bb = mean_a / width, mean_b / width, 0.0, 0.0, 0.0
        for j in range(width):
            a, b = states[i, step, j] - mean_a, targets[row, j] - mean_b
            ab, aa, bb = ab + a * b, aa + a * a, bb + b * b
        out[0, i, step], out[1, i, step] = error / width, ab / math.sqrt(aa * bb)
        out[2, i, step] = square / width


def _measured(name: str, measure: Measure, forecast: np.ndarray, truth: np.ndarray) -> float:
    with np.errstate(over="ignore", invalid="ignore"):
        values = np.asarray(checks.unwrapped(measure(forecast.astype(np.float64), truth)))
        if values.dtype.kind not in "fiub" or values.shape[:1] not in ((), truth.shape[:1]):
            raise ValueError(
                f"the measure {name!r} must return one number, or one for each rollout, from "
                f"arrays of shape {truth.shape}; got {values.dtype} of shape {values.shape}"
            )
        return float(values.mean(dtype=np.float64))


def errors_by_start(
    model: Model,
    samples: Samples,
    steps: int,
    starts: Any = None,
    *,
    truth: Samples | None = None,
    measures: Mapping[str, Measure] | None = None,
    valid_error: float = math.inf,
    dtype: Any = np.float32,
) -> xr.Dataset:
    """`rollout_errors` against `truth`, with the mean of each measure by step.

    `valid_steps` counts, by start, the steps before the root mean square error first passes
    `valid_error`.
    """
    starts, measures = checked_starts(samples, steps, starts), measures or {}
    # A measure sees all rollouts of a step together. Without one, a block stays in the CPU's cache.
    kept, in_flight = 2 * np.dtype(dtype).itemsize * len(starts) * steps, samples.inputs.shape[1]
    block = (
        2 * ROLLOUTS if type(model) is CompiledMLP else _STARTS_AT_ONCE * max(1, 64 // in_flight)
    )
    block = len(starts) if measures else block
    checks.fits_in_memory("keeping each rollout's errors", kept + 32 * block * in_flight)
    forecast, targets = adapt(model, samples), (samples if truth is None else truth).targets
    scores, valid = np.empty((2, len(starts), steps), dtype), np.zeros(len(starts), int)
    means: dict[str, list[float]] = {name: [] for name in measures}
    for first in range(0, len(starts), block):
        part, done = slice(first, first + block), 0
        for states in _closed_loop(forecast, samples.inputs[starts[part]], steps):
            rows, count = starts[part] + done, states.shape[1]
            _score(states, targets, rows, now := np.empty((3, *states.shape[:2]), dtype))
            scores[:, part, done : done + count] = now[:2]
            lasting = np.logical_and.accumulate(now[2] <= valid_error**2, axis=1).sum(axis=1)
            valid[part] += (valid[part] == done) * lasting
            for name, step in product(measures, range(count)):
                pair = states[:, step], targets[rows + step]
                means[name].append(_measured(name, measures[name], *pair))
            done += count
    return xr.Dataset(
        {"mae": (("start", "step"), scores[0]), "correlation": (("start", "step"), scores[1])}
        | {"valid_steps": ("start", valid)}
        | {name: ("step", values) for name, values in means.items()},
        coords={"start": starts, "step": np.arange(1, steps + 1)},
    )


def rollout_errors(
    model: Model, samples: Samples, steps: int, starts: ArrayLike | None = None
) -> xr.Dataset:
    """`mae` and `correlation` across the variables, by (start, step). Forecasts are not kept.

    `model` is a PyTorch module or a function of arrays, as `Problem.score` describes. By default
    every start that leaves room for `steps` is used. The correlation of a single variable is NaN.
    """
    return errors_by_start(model, samples, steps, starts)[["mae", "correlation"]]
