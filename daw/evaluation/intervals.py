"""Confidence intervals in which the training run is the unit of replication."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy

LEVEL = 0.95


def _written(number: float, spec: str) -> str:
    """A number that would be 0% gets decimals, since its side of zero matters."""
    if 0 < abs(number) <= 0.005:
        decimals = next((n for n in (1, 2, 3) if round(100 * number, n)), 4)
        spec = spec.replace(".0%", f".{decimals}%")
    return format(number, spec)


class Estimate(NamedTuple):
    """A value and its 95% interval. An interval that cannot be computed has NaN ends."""

    value: float
    low: float
    high: float

    def __format__(self, spec: str) -> str:
        if math.isnan(self.value):
            return "undefined"
        ends = "no interval" if math.isnan(self.low) else ", ".join(self.ends(spec))
        return f"{_written(self.value, spec)} [{ends}]"

    def ends(self, spec: str) -> list[str]:
        return [_written(end, spec) for end in self[1:]]

    def side_of(self, value: float) -> int:
        """1 if the whole interval is above `value`, -1 if below, else 0: also without one."""
        return int(self.low > value) - int(self.high < value)

    def within(self, low: float, high: float) -> bool:
        """Whether there is an interval, and all of it lies between these."""
        return bool(low < self.low and self.high < high)

    def is_unclear(self, reach: float = 0.25) -> bool:
        """Whether the interval of a change holds zero, and rules out a change beyond `reach`."""
        return self.within(-reach, reach) and bool(self.low <= 0 <= self.high)


class Adjustable(Estimate):
    """An estimate that can give its interval at other levels too, as Holm's correction needs."""

    at: Callable[[float], Estimate]

    @classmethod
    def of(cls, at: Callable[[float], Estimate]) -> "Adjustable":
        estimate = cls(*at(LEVEL))
        estimate.at = at
        return estimate

    def mapped(self, rising: Callable[[np.ndarray], np.ndarray]) -> "Adjustable":
        def at(level: float) -> Estimate:
            with np.errstate(over="ignore"):
                return Estimate(*rising(np.array(self.at(level))).tolist())

        return Adjustable.of(at)


def _around(value: float, *groups: np.ndarray) -> Adjustable:
    """Student's interval for a sum of independent means, with Welch's degrees of freedom."""
    if min(map(len, groups)) < 2 or not math.isfinite(value):
        return Adjustable.of(lambda _: Estimate(value, math.nan, math.nan))
    variances = np.array([group.var(ddof=1) / len(group) for group in groups])
    if variances.sum() == 0:
        return Adjustable.of(lambda _: Estimate(value, value, value))
    shares = variances / variances.sum()
    freedom = 1 / np.sum(shares**2 / [len(group) - 1 for group in groups])

    def at(level: float) -> Estimate:
        reach = float(scipy.special.stdtrit(freedom, (1 + level) / 2) * math.sqrt(variances.sum()))
        return Estimate(value, value - reach, value + reach)

    return Adjustable.of(at)


def _runs(values: Any) -> np.ndarray:
    runs = np.asarray(values, dtype=np.float64)
    if runs.ndim != 1 or not len(runs):
        raise ValueError(f"an interval needs one value a run, got shape {runs.shape}")
    return runs


def mean(values: Any) -> Adjustable:
    runs = _runs(values)
    return _around(float(runs.mean()), runs)


def difference(first: Any, second: Any) -> Adjustable:
    """mean(first) - mean(second), with Welch's interval."""
    first, second = _runs(first), _runs(second)
    return _around(float(first.mean()) - float(second.mean()), first, second)


def relative_change(first: Any, second: Any) -> Adjustable:
    """first / second - 1 for positive values: `difference` of the logarithms, mapped back."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return difference(np.log(_runs(first)), np.log(_runs(second))).mapped(np.expm1)


def mean_ratio(ratios: Any) -> Adjustable:
    """The geometric mean, less 1, of ratios that were each taken within one run or system."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return mean(np.log(_runs(ratios))).mapped(np.expm1)


def over_blocks(statistic: Callable[..., float], *series: Any, blocks: int = 20) -> Adjustable:
    """A statistic of series in time, with an interval from leaving out one block at a time."""
    arrays = [np.asarray(values) for values in series]
    value = float(statistic(*arrays))
    parts = np.array_split(np.arange(len(arrays[0])), blocks)
    without = np.array([statistic(*(np.delete(a, part, axis=0) for a in arrays)) for part in parts])
    return _around(value, (blocks - 1) * without)  # the spread of the jackknife's pseudo-values
