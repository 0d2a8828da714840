"""What a network is shown: checked arrays, increments, unrolled samples, and fresh variants."""

import copy
import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from daw._util import checks, labels
from daw.training.epochs import Remake

Pair = tuple[np.ndarray, np.ndarray]
# Gives other, equally true samples for rows of inputs and targets.
Augment = Callable[[np.ndarray, np.ndarray, np.random.Generator], Pair]


def checked_weights(given: Any, count: int) -> np.ndarray:
    weights = checks.vector("weights", given, np.float32)
    if len(weights) != count:
        raise ValueError(f"weights has {len(weights):,} values for {count:,} training samples")
    if weights.min() < 0 or weights.max() == 0:
        raise ValueError("weights must not be negative, nor all zero")
    return weights


def checked_data(
    convert: Callable[..., np.ndarray],
    inputs: Any,
    targets: Any,
    weights: Any,
    validation: Any,
    batch_size: int,
) -> tuple[Pair, np.ndarray, Pair | None]:
    def pair(prefix: str, x: Any, y: Any) -> Pair:
        labels.check_rows(f"{prefix}targets", y, f"{prefix}inputs", x)
        x, y = convert(f"{prefix}inputs", x), convert(f"{prefix}targets", y)
        if len(x) != len(y):
            raise ValueError(f"{prefix}inputs has {len(x)} rows, but {prefix}targets has {len(y)}")
        return x, y

    data = pair("", inputs, targets)
    n = len(data[0])
    if n < batch_size:
        raise ValueError(f"batch_size={batch_size} is more than the {n} samples; lower it")
    labels.check_rows("weights", weights, "inputs", inputs)
    labels.check_rows("weights", weights, "targets", targets)
    weights = checked_weights(np.ones(n) if weights is None else weights, n)
    if validation is None:
        return data, weights, None
    if not isinstance(validation, tuple | list) or len(validation) != 2:
        raise ValueError("validation must be a pair (inputs, targets)")
    held_out = pair(
        "validation ",
        labels.matched("validation inputs", validation[0], inputs),
        labels.matched("validation targets", validation[1], targets),
    )
    shapes, held_shapes = ([part.shape[1:] for part in parts] for parts in (data, held_out))
    if shapes != held_shapes:
        raise ValueError(f"validation rows have shapes {held_shapes}, training rows {shapes}")
    return data, weights, held_out


def _flat(array: np.ndarray) -> np.ndarray:
    return array.reshape(len(array), -1)


def increment_scale(inputs: np.ndarray, targets: np.ndarray) -> np.floating:
    """The root mean square of the change from the newest state."""
    width, shape = targets[0].size, inputs.shape[1:]
    ends = {math.prod(shape[axis:]) for axis in range(len(shape) + 1)}
    if inputs[0].size < width or (len(shape) > 1 and width not in ends):
        raise ValueError(
            "increment needs inputs that end with a state as wide as the targets, such as "
            f"(n, history, variables); got {inputs.shape} and {targets.shape}"
        )
    change = _flat(targets) - _flat(inputs)[:, -width:]
    return targets.dtype.type(np.sqrt(np.mean(np.square(change, dtype=np.float64))) or 1)


def _next_inputs(inputs: np.ndarray, targets: np.ndarray) -> np.ndarray:
    return np.hstack([_flat(inputs), _flat(targets)])[:, targets[0].size :]


def starts_with_room(name: str, data: Pair, unroll: int, needed: int) -> np.ndarray:
    """The rows that begin `unroll` rows, each of which continues the one before."""
    if unroll == 1:
        return np.arange(len(data[0]))
    links = (_next_inputs(*data)[:-1] == _flat(data[0])[1:]).all(axis=1)
    if 2 * links.sum() < len(links) or data[0][0].size % data[1][0].size:
        raise ValueError(
            f"unroll needs {name} rows in time order, not shuffled or repeated: each input is the "
            "one before, without its oldest state and with that row's target at the end. This "
            f"holds for {links.sum()} of {len(data[0])} rows"
        )
    breaks = np.r_[0, np.cumsum(~links)]
    starts = np.flatnonzero(breaks[unroll - 1 :] == breaks[: 1 - unroll])
    if len(starts) < needed:
        raise ValueError(
            f"only {len(starts)} {name} samples have room for unroll={unroll} steps without a gap, "
            f"and {needed} are needed; lower unroll{' or batch_size' if needed > 1 else ''}"
        )
    return starts


def as_learnt(inputs: np.ndarray, steps: list[np.ndarray], scale: np.floating | None) -> Pair:
    """Flat rows. With a `scale`, each step's targets become changes from the newest input."""
    inputs, steps = _flat(inputs), [_flat(targets) for targets in steps]
    if scale is not None:
        steps = [(targets - inputs[:, -targets.shape[1] :]) / scale for targets in steps]
    return inputs, np.hstack(steps)


def unrolled(data: Pair, starts: np.ndarray, unroll: int, scale: np.floating | None) -> Pair:
    inputs = data[0] if unroll == 1 else data[0][starts]
    return as_learnt(inputs, [data[1][starts + step] for step in range(unroll)], scale)


def _augmented(augment: Augment, given: Pair, generator: np.random.Generator) -> Pair:
    returned = augment(*given, generator)
    parts = list(returned) if isinstance(returned, Iterable) else []
    if len(parts) != 2:
        raise ValueError(f"augment must return (inputs, targets), got {type(returned).__name__}")
    x, y = (
        checks.finite_array("what augment returns", part, given[0].dtype.type) for part in parts
    )
    for part, before in zip((x, y), given, strict=True):
        if before.shape not in (part.shape, _flat(part).shape):
            raise ValueError(f"augment must return the shapes that it is given, {before.shape}")
    return x, y


def remaker(
    data: Pair,
    starts: np.ndarray,
    unroll: int,
    scale: np.floating | None,
    augment: Augment | None,
    noise: float,
) -> Remake | None:
    """Samples that are augmented, and then have noise on their first inputs alone."""

    def remake(samples: np.ndarray, generator: np.random.Generator) -> Pair:
        rows, twin = starts[samples], copy.deepcopy(generator)
        pair = data[0][rows], data[1][rows]
        inputs, targets = pair = _augmented(augment, pair, generator) if augment else pair
        steps = [targets]
        for step in range(1, unroll):
            if augment:  # the same random numbers make the same move
                expected, pair = _next_inputs(*pair), (data[0][rows + step], data[1][rows + step])
                pair = _augmented(augment, pair, copy.deepcopy(twin))
                if abs(_flat(pair[0]) - expected).max() > 1e-5 * abs(expected).max():
                    raise ValueError(
                        "with unroll, augment must move all states of a sample alike, and draw "
                        "from the generator that it is given; for noisy inputs, pass noise"
                    )
            steps.append(pair[1] if augment else data[1][rows + step])
        if noise:
            inputs = inputs + np.float32(noise) * generator.standard_normal(
                inputs.shape, np.float32
            )
        return as_learnt(inputs, steps, scale)

    return remake if augment or noise else None
