"""Confidence intervals in which the training run is the unit of replication."""

import math
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy  # which loads scipy.stats at its first use
from numpy.typing import ArrayLike

LEVEL = 0.95


def _written(number: float, spec: str) -> str:
    """A number that would be 0% gets decimals, since its side of zero matters."""
    if not spec.endswith(".0%") or not abs(number) <= 0.005:
        return format(number, spec)
    for decimals in (1, 2, 3, 4):
        if round(100 * number, decimals):
            return format(number, spec.replace(".0%", f".{decimals}%"))
    return "0%"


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


def _by_t_test(value: float, *groups: np.ndarray) -> Adjustable:
    """`value`, with the reach of Student's interval for one group, or of Welch's for two."""
    if min(map(len, groups)) < 2 or not math.isfinite(value):
        return Adjustable.of(lambda _: Estimate(value, math.nan, math.nan))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Precision loss")  # equal runs are no fault
        if len(groups) == 1:
            test = scipy.stats.ttest_1samp(groups[0], 0)
        else:
            test = scipy.stats.ttest_ind(*groups, equal_var=False)

    def at(level: float) -> Estimate:
        low, high = test.confidence_interval(level)
        reach = float(high - low) / 2
        return Estimate(value, value - reach, value + reach)

    return Adjustable.of(at)


def _runs(values: ArrayLike) -> np.ndarray:
    runs = np.asarray(values, dtype=np.float64)
    if runs.ndim != 1 or not len(runs):
        raise ValueError(f"an interval needs one value a run, got shape {runs.shape}")
    return runs


def mean(values: ArrayLike) -> Adjustable:
    runs = _runs(values)
    return _by_t_test(float(runs.mean()), runs)


def difference(first: ArrayLike, second: ArrayLike) -> Adjustable:
    """mean(first) - mean(second), with Welch's interval."""
    first, second = _runs(first), _runs(second)
    return _by_t_test(float(first.mean()) - float(second.mean()), first, second)


def relative_change(first: ArrayLike, second: ArrayLike) -> Adjustable:
    """first / second - 1 for positive values: `difference` of the logarithms, mapped back."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return difference(np.log(_runs(first)), np.log(_runs(second))).mapped(np.expm1)


def mean_ratio(ratios: ArrayLike) -> Adjustable:
    """The geometric mean, less 1, of ratios that were each taken within one run or system."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return mean(np.log(_runs(ratios))).mapped(np.expm1)


def over_blocks(
    statistic: Callable[..., float], *series: ArrayLike, blocks: int = 20
) -> Adjustable:
    """A statistic of series in time, with an interval from leaving out one block at a time."""
    arrays = [np.asarray(values) for values in series]

    def without(block: np.ndarray) -> float:
        return statistic(*(np.delete(array, block, axis=0) for array in arrays))

    left_out = [without(block) for block in np.array_split(np.arange(len(arrays[0])), blocks)]
    # These have the spread of the jackknife's pseudo-values.
    return _by_t_test(float(statistic(*arrays)), (blocks - 1) * np.array(left_out))
