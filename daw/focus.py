"""Training samples that favour slow states, and repeat those that a first model gets wrong."""

import numpy as np
from numpy.typing import ArrayLike

from daw._util import checks

_CLIP = 1, 99  # percentiles, so that no single sample takes over
_ROUNDING = 1e-6  # of the fastest speeds: about what float32 makes of a state at rest
_COPIES = 3  # of an average sample


def clipped(signal: np.ndarray) -> np.ndarray:
    return np.clip(signal, *np.percentile(signal, _CLIP))


def repeated(shares: np.ndarray, aim: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rows that repeat by `shares`, and weights that add up to each one's `aim`. Means are 1."""
    copies = np.maximum(np.round(_COPIES * shares), 1).astype(int)
    rows = np.repeat(np.arange(len(copies)), copies)
    return rows, (aim * copies.mean() / copies)[rows]


def focused_samples(errors: ArrayLike, speeds: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Training samples for a second model: slow ones count more, and hard ones come more often.

    The objective weights each sample by 1 / speed. A sample is repeated in proportion to that
    weight times its error, and its copies share the weight. Both numbers are first clipped to their
    1st and 99th percentiles. On the noise-free systems of the atlas this lowered the error of
    rollouts, but by less than training one model for twice as long. With noise it raised it.

    Args:
        errors: The mean absolute one-step error of a first model on each training sample.
        speeds: The distance from each sample's newest input to its target, in standardised units.

    Returns:
        `rows` and `weights`. Train on `inputs[rows]`, `targets[rows]` and `weights`. There are
        about three rows a sample, so a third of the epochs makes as many steps.
    """
    errors, speeds = checks.vector("errors", errors), checks.vector("speeds", speeds)
    if len(errors) != len(speeds):
        raise ValueError(f"errors has {len(errors)} samples, and speeds has {len(speeds)}")
    for name, values in (("errors", errors), ("speeds", speeds)):
        if values.min() < 0:
            raise ValueError(f"{name} must not be negative, got {values.min():g}: pass their sizes")
    still = speeds <= _ROUNDING * np.percentile(speeds, _CLIP[1])
    if still.mean() >= _CLIP[0] / 100:
        raise ValueError(
            f"speeds is 0 for {still.sum()} of {len(speeds)} samples, to within rounding, and a "
            "sample that stands still would get all the weight; leave those out"
        )
    errors, speeds = clipped(errors), clipped(speeds)
    if not errors.any():
        raise ValueError("errors is 0 for nearly every sample, so there is nothing to focus on")
    aim = speeds.min() / speeds
    shares = aim * (errors / errors.max())
    return repeated(shares / shares.mean(), aim / aim.mean())
