"""Any model as one kind of function: rows of flattened histories in, rows of next states out."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from itertools import combinations, product
from typing import Any

import numpy as np

from daw._util import checks
from daw.samples import Samples

Forecaster = Callable[[np.ndarray], np.ndarray]
Model = Callable[..., Any]  # a function of arrays, or a PyTorch module
_PROBE_ROWS = 128
_ROUNDING = {False: 1e-4, True: 3e-2}  # relative, by whether the model has half precision


def is_module(model: Any) -> bool:
    return hasattr(type(model), "named_modules")


@dataclass
class Adapted:
    """A model as a `Forecaster`, with the shape of a sample that it takes and that it gives."""

    call: Model
    takes: tuple[int, ...]
    dtype: Any
    gives: tuple[int, ...] = ()

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore", invalid="ignore"):  # a blow-up is a result, not an error
            answer = self.call(rows.astype(self.dtype, copy=False).reshape(len(rows), *self.takes))
            if isinstance(answer, tuple | dict) or answer is None:
                raise ValueError(f"it returns a {type(answer).__name__}, not the next states alone")
            answer = np.asarray(checks.unwrapped(answer))
        if answer.dtype.kind not in "fiu" or answer.shape[:1] != (len(rows),):
            raise ValueError(
                f"it returns {answer.dtype} of shape {answer.shape}, not a state a row"
            )
        self.gives = answer.shape[1:]
        return answer.reshape(len(rows), -1)


def _evaluated(module: Any, dtype: type, gradients: bool) -> Model:
    """A copy of a module in evaluation mode, so that nothing of the caller's changes."""
    import torch

    from daw.training.modules import copied

    with suppress(ValueError):  # one that cannot be copied at least gets its modes back
        module = copied(module)
    tensors = [t for t in (*module.parameters(), *module.buffers()) if t.is_floating_point()]
    like = tensors[0] if tensors else torch.from_numpy(np.zeros(1, dtype))
    modes = {part: part.training for part in module.modules()}
    modes = modes if any(modes.values()) else {}  # switching can cost as much as a forecast

    def call(inputs: np.ndarray) -> Any:
        try:
            if modes:
                with suppress(NotImplementedError):  # an exported module has one mode only
                    module.eval()
            with torch.set_grad_enabled(gradients):
                return module(torch.tensor(inputs).to(like.device, like.dtype))
        finally:
            for part, mode in modes.items():
                part.training = mode

    return call


def _check_independence(forecast: Adapted, rows: np.ndarray, rounding: float) -> None:
    """The same rows must get the same answers, or answers that differ by fresh noise alone."""

    def ask(batch: np.ndarray) -> np.ndarray:
        return forecast(batch.copy()).astype(np.float64)

    own, others = np.split(rows, 2)
    answers = [ask(own), ask(own), ask(own), ask(own[::-1])[::-1]]
    ask(others)
    answers += [ask(own), ask(np.r_[others + 1, own])[len(own) :]]
    finite = np.array(answers)[:, np.isfinite(answers).all(axis=0)]
    gaps = [abs(first - second).sum() for first, second in combinations(finite, 2)]
    if max(gaps) > max(rounding * abs(finite[0]).sum(), 2 * min(gaps)):
        raise ValueError(
            "its forecast for one row depends on the other rows or on earlier calls, as that of a "
            "reservoir or of batch statistics does. Each row is a rollout of its own, so make the "
            "model a function of that row's history alone"
        )


def adapt(model: Model, samples: Samples, *, untrained: bool = False) -> Adapted:
    """Find how to call a model by trying it on some samples, or say why it cannot be rolled out."""
    if not callable(model) or isinstance(model, type):
        raise ValueError(f"model must be a function or a PyTorch module, got {model!r}")
    tensors = [*model.parameters(), *model.buffers()] if is_module(model) else []  # type: ignore[attr-defined]
    if not untrained and any("Uninitialized" in type(t).__name__ for t in tensors):
        raise ValueError("model has lazy layers that have seen no data, so it is not trained")
    rounding = _ROUNDING[any(t.is_floating_point() and t.dtype.itemsize < 4 for t in tensors)]
    width, reasons = samples.states.shape[1], dict[tuple, Exception]()
    rows = samples.inputs[np.linspace(0, len(samples) - 1, 2 * _PROBE_ROWS).astype(int)]
    shapes = (samples.history * width,), (samples.history, width)
    for gradients, dtype, takes in product((False, True), (np.float64, np.float32), shapes):
        call = _evaluated(model, dtype, gradients) if is_module(model) else model
        forecast = Adapted(call, takes, dtype)
        try:
            answer = forecast(rows[:_PROBE_ROWS].copy())
            if forecast.gives not in ((width,), (1, width), *[()] * (width == 1)):
                raise ValueError(
                    f"model must return shape (n, {width}) or (n, 1, {width}), got "
                    f"(n, {', '.join(map(str, forecast.gives))})"
                )
            _check_independence(forecast, rows, rounding)
        except Exception as error:  # a model fails in its own way on a shape that it does not take
            reasons.setdefault(takes, error)
            # A function that answers flat rows with rows has shown that it takes those.
            if not is_module(model) and takes == shapes[0] and len(forecast.gives) == 1:
                break
        else:
            forecast.dtype = np.float32 if answer.dtype == np.float32 else dtype
            return forecast
    tried = (f"\n- given (n, {', '.join(map(str, s))}): {error}" for s, error in reasons.items())
    raise ValueError(f"model cannot be rolled out:{''.join(tried)}") from reasons[shapes[0]]
