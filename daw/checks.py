"""Checks of arguments. Each error names the argument and what is wrong with it."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np
import psutil


def integer(name: str, value: Any, *, minimum: int = 0) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise ValueError(f"{name} must be a whole number of at least {minimum}, got {value!r}")
    return int(value)


def number(name: str, value: Any, *, positive: bool = False) -> float:
    """A finite number that is not negative, or above zero if `positive`."""
    is_real = isinstance(value, Real) and not isinstance(value, bool)
    if not is_real or not math.isfinite(value) or value < 0 or (positive and value == 0):
        bound = "above 0" if positive else "of at least 0"
        raise ValueError(f"{name} must be a finite number {bound}, got {value!r}")
    return float(value)


def fraction(name: str, value: Any) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise ValueError(f"{name} must lie strictly between 0 and 1, got {value!r}")
    return float(value)


def choice(name: str, value: Any, options: Collection[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(options)}; got {value!r}")
    return value


def distinct(name: str, values: Any) -> list[Any]:
    if np.ndim(values) != 1 or not len(values) or len(set(values)) < len(values):
        raise ValueError(f"{name} must list at least one value and none twice, got {values!r}")
    return list(values)


def finite_array(name: str, values: Any, dtype: type = np.float64) -> np.ndarray:
    """A real, finite, non-empty array with at least one axis."""
    if hasattr(values, "detach"):
        values = values.detach().cpu()
    if np.ma.is_masked(values):
        raise ValueError(f"{name} has masked (missing) values; remove or fill them first")
    try:
        array = np.asarray(values)
        if array.dtype.kind not in "biufO":
            raise TypeError(f"found dtype {array.dtype}")
        with np.errstate(over="ignore"):
            array = array.astype(dtype, copy=False)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of real numbers: {error}") from None
    if array.ndim == 0 or array.size == 0:
        raise ValueError(f"{name} must be a non-empty array, got shape {array.shape}")
    finite = np.isfinite(array).reshape(len(array), -1).all(axis=1)
    if not finite.all():
        raise ValueError(
            f"{name} contains NaN or infinity (as {array.dtype}) in {np.sum(~finite)} of "
            f"{len(array)} rows, first in row {np.argmin(finite)}"
        )
    return array


def rows(name: str, values: Any, dtype: type = np.float64) -> np.ndarray:
    """A finite matrix: the first axis is kept and the others are flattened."""
    array = finite_array(name, values, dtype)
    return np.require(array.reshape(len(array), -1), requirements=["C", "W"])


def vector(name: str, values: Any, dtype: type = np.float64) -> np.ndarray:
    array = finite_array(name, values, dtype)
    if array.ndim != 1:
        raise ValueError(f"{name} must have one value a sample, shape (n,); got {array.shape}")
    return array


def fits_in_memory(work: str, n_bytes: float) -> None:
    available = psutil.virtual_memory().available
    if n_bytes > available:
        raise MemoryError(
            f"{work} needs about {n_bytes / 1e9:,.1f} GB of memory and {available / 1e9:,.1f} GB "
            "is free; use fewer samples or variables"
        )
