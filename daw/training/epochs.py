"""The epoch loop that both trainers share: batches, checkpoints, divergence and resuming."""

import math
import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from daw._util import checks
from daw._util.files import load_arrays, save_arrays
from daw._util.parallel import progress
from daw.training.parameters import Parameters

LOSSES = ("per-sample", "batch-mean", "sampled")
SCHEDULES = ("constant", "cosine")
SAVE_EVERY = 30.0  # seconds
_FLOATS = np.float16, np.float32, np.float64
# Makes an epoch's inputs and targets anew, from its sample numbers.
Remake = Callable[[np.ndarray, np.random.Generator], tuple[np.ndarray, np.ndarray]]


class Trainer(Protocol):
    def load(self, inputs: np.ndarray, targets: np.ndarray) -> None: ...
    def train(self, batches: np.ndarray, weights: np.ndarray, rates: np.ndarray) -> float: ...
    def predict(self, inputs: np.ndarray) -> np.ndarray: ...
    def parameters(self) -> Parameters: ...
    def state(self) -> Parameters: ...
    def restore(self, state: Parameters) -> None: ...


def draw(generator: np.random.Generator, weights: np.ndarray, count: int) -> np.ndarray:
    """`count` sample numbers in random order, each as often as its share of the weight says.

    Systematic resampling: the expected number of copies is exact, and the actual one is less than
    1 away from it. So equal weights give an ordinary shuffle.
    """
    ends = np.cumsum(weights, dtype=np.float64)
    passed = np.floor(ends / ends[-1] * count + generator.random()).astype(np.intp)
    copies = np.diff(np.minimum(passed, count), prepend=0)
    return generator.permutation(np.repeat(np.arange(len(weights)), copies))


@dataclass(frozen=True)
class Plan:
    """Which samples each step sees, with what weights and learning rate."""

    epochs: int
    seed: int
    batch_size: int
    learning_rate: float
    schedule: str
    loss: str
    keep_last: int
    # Out of the repr, which identifies the progress files that were written without them.
    jitter: float = field(default=0.0, repr=False)
    warmup: int = field(default=0, repr=False)
    unroll: int = field(default=1, repr=False)

    def __post_init__(self) -> None:
        checks.integer("epochs", self.epochs, minimum=1)
        checks.integer("seed", self.seed)
        checks.integer("batch_size", self.batch_size, minimum=1)
        checks.number("learning_rate", self.learning_rate, positive=True)
        checks.choice("schedule", self.schedule, SCHEDULES)
        checks.choice("loss", self.loss, (*LOSSES, "broadcast"))
        checks.number("jitter", self.jitter)
        checks.integer("warmup", self.warmup)
        checks.integer("unroll", self.unroll, minimum=1)
        checks.integer("keep_last", self.keep_last, minimum=1)

    def steps(self, epoch: int, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Batches, their weights and their rates. They depend on no earlier epoch."""
        generator = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=[1, epoch]))
        count = len(weights) // self.batch_size
        if self.loss == "sampled":
            batches = draw(generator, weights, count * self.batch_size).reshape(count, -1)
            batch_weights = np.full(batches.shape, weights.mean(dtype=np.float64), weights.dtype)
        else:
            order = generator.permutation(len(weights))
            batches = order[: count * self.batch_size].reshape(count, -1)
            batch_weights = weights[batches]
        if self.loss == "batch-mean":
            batch_weights[:] = batch_weights.mean(axis=1, keepdims=True, dtype=np.float64)
        if self.jitter:  # drawn after the batches, which are thus those of a run without it
            shape = self.jitter**-2
            batch_weights *= generator.gamma(shape, 1 / shape, (count, 1))
        rates = np.full(count, float(self.learning_rate))
        if self.schedule == "cosine":
            rates *= (1 + np.cos(np.pi * (epoch + np.arange(count) / count) / self.epochs)) / 2
        if self.warmup:
            rates *= np.minimum(1, (epoch * count + np.arange(1, count + 1)) / self.warmup)
        return batches, batch_weights, rates


@dataclass
class Record:
    """What the epochs so far have left. Epochs count from 1; epoch 0 is the untrained model."""

    losses: list[list[float]] = field(default_factory=list)  # training and validation
    checkpoints: dict[int, Parameters] = field(default_factory=dict)  # the best and the latest
    best_epoch: int = 0
    diverged: bool = False
    seconds: float = 0.0
    cpu_seconds: float = 0.0

    def add(self, losses: list[float], parameters: Parameters, keep_last: int) -> None:
        """Note one epoch. With no validation loss (NaN), the latest counts as the best."""
        self.losses.append(losses)
        epoch = len(self.losses)
        if self.diverged:
            return
        if self.best_epoch == 0 or not losses[1] >= self.losses[self.best_epoch - 1][1]:
            self.best_epoch = epoch
        self.checkpoints = {
            number: values
            for number, values in (self.checkpoints | {epoch: parameters}).items()
            if number == self.best_epoch or number > epoch - keep_last
        }


def grouped(values: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """From {"group/name": value} to {group: {name: value}}."""
    groups: dict[str, dict[str, Any]] = {}
    for key, value in values.items():
        group, name = key.split("/", 1)
        groups.setdefault(group, {})[name] = value
    return groups


def _save(path: Path, identity: str, record: Record, trainer: Trainer) -> None:
    arrays = {f"trainer/{name}": value for name, value in trainer.state().items()}
    for epoch, parameters in record.checkpoints.items():
        arrays |= {f"{epoch}/{name}": value for name, value in parameters.items()}
    for name in ("losses", "best_epoch", "diverged", "seconds", "cpu_seconds"):
        arrays[f"record/{name}"] = np.array(getattr(record, name))
    save_arrays(path, arrays, identity)


def _resume(path: Path, identity: str, trainer: Trainer) -> Record:
    saved = load_arrays(path)
    if saved is None or saved[1] != identity:
        raise ValueError(
            f"resume file {path} is damaged, or belongs to other data or options, or to a model "
            "that began with other parameters; delete it or choose another path"
        )
    groups = grouped(saved[0])
    trainer.restore(groups.pop("trainer"))
    fields = {name: value.tolist() for name, value in groups.pop("record").items()}
    return Record(checkpoints={int(epoch): groups[epoch] for epoch in groups}, **fields)


def squared_error(forecast: np.ndarray, targets: np.ndarray) -> float:
    with np.errstate(over="ignore", invalid="ignore"):
        errors = forecast - targets
        return float(np.mean(np.square(errors, out=errors), dtype=np.float64))


def finite(parameters: Parameters) -> Parameters:
    floats = (name for name, value in parameters.items() if getattr(value, "dtype", 0) in _FLOATS)
    return {name: parameters[name] for name in floats if np.isfinite(parameters[name]).all()}


def run_epochs(
    trainer: Trainer,
    plan: Plan,
    weights: np.ndarray,
    validation: tuple[np.ndarray, np.ndarray] | None,
    resume: tuple[Path, str] | None,
    on_epoch: Callable[[int, float, float], None] | None,
    remake: Remake | None,
    error: Callable[[np.ndarray, np.ndarray], float],
    seeded: Callable[[int], AbstractContextManager],
) -> Record:
    """Train to the end of the plan, or until a loss or parameter stops being finite."""
    record = Record(checkpoints={0: trainer.parameters()})
    watched = finite(record.checkpoints[0]).keys()  # a mask may be infinite on purpose
    if resume and resume[0].exists():
        record = _resume(*resume, trainer)
    elif resume and not all(isinstance(each, np.ndarray) for each in trainer.state().values()):
        raise ValueError("resume needs a model whose state is all tensors that NumPy can hold")
    last_saved = time.monotonic()
    for epoch in progress(
        range(len(record.losses), plan.epochs), desc=None if on_epoch else "training"
    ):
        if record.diverged:
            break
        started, cpu_started = time.monotonic(), time.thread_time()
        batches, batch_weights, rates = plan.steps(epoch, weights)
        with seeded(epoch + 1):
            if remake:
                stream = np.random.SeedSequence(plan.seed, spawn_key=[2, epoch])
                trainer.load(*remake(batches.ravel(), np.random.default_rng(stream)))
                batches = np.arange(batches.size).reshape(batches.shape)
            losses = [trainer.train(batches, batch_weights, rates), math.nan]
            if validation:
                losses[1] = error(trainer.predict(validation[0]), validation[1])
        parameters = trainer.parameters()
        healthy = np.isfinite(losses if validation else losses[0]).all()
        record.diverged = not (healthy and watched <= finite(parameters).keys())
        record.add(losses, parameters, plan.keep_last)
        record.seconds += time.monotonic() - started
        record.cpu_seconds += time.thread_time() - cpu_started

        if resume and (time.monotonic() - last_saved > SAVE_EVERY or epoch == plan.epochs - 1):
            _save(*resume, record, trainer)
            last_saved = time.monotonic()
        if on_epoch:
            on_epoch(epoch + 1, *losses)
    return record
