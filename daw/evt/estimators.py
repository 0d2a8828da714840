"""What the exceedances of one state give: its dimension, extremal index and a test of the fit."""

import math

import numpy as np

from daw._fast.jit import kernel
from daw._fast.search import rounding_of_product


@kernel(error_model="numpy")
def dimension(squared: np.ndarray, threshold: float) -> float:
    """d = 1 / mean(g - u), where g = -log(r) and u = -log(R), from r^2 and R^2.

    One logarithm serves the whole product of r^2 / R^2. Its rounding errors are carried along, so
    that not even the last bit of d depends on the order in which the neighbours were found.
    """
    product, error, exponent, inverse = 1.0, 0.0, 0, 1 / threshold
    for value in squared:
        ratio = max(value * inverse, 1e-250)
        error = error * ratio + rounding_of_product(product, ratio)
        product *= ratio
        if product < 1e-30:
            product, shift = math.frexp(product)
            error, exponent = math.ldexp(error, -shift), exponent + shift
    product, shift = math.frexp(product + error)
    count = len(squared)
    return -2 / (math.log(product) / count + (exponent + shift) / count * math.log(2))


@kernel()
def extremal_index(times: np.ndarray, quantile: float) -> float:
    """The likelihood estimate of Süveges (2007), from the sorted times of the exceedances.

    With n gaps between them, c of which are longer than one step, and s = (1 - q) sum(gap - 1):
    theta = (s + n + c - sqrt((s + n + c)^2 - 8 c s)) / (2 s).
    """
    gaps = len(times) - 1
    if gaps < 1:
        return math.nan
    clusters = 0
    for index in range(gaps):
        clusters += times[index + 1] - times[index] > 1
    waiting = (1 - quantile) * (times[-1] - times[0] - gaps)
    total = waiting + gaps + clusters
    # The same root, in a form that is also defined at s = 0.
    root = math.sqrt(max(total**2 - 8 * clusters * waiting, 0.0))
    return min(4 * clusters / (total + root), 1.0)


@kernel()
def exponential_p_value(excesses: np.ndarray) -> float:
    """Anderson-Darling test that sorted, positive excesses are exponential, of unknown scale.

    The p-value is the approximation of D'Agostino and Stephens (1986). It assumes independent
    excesses; close returns come in runs, so it rejects more often than its level says.
    """
    n = len(excesses)
    if n < 2:
        return math.nan
    scale, total = excesses.mean(), 0.0
    for i in range(n):
        log_below = math.log(-math.expm1(-excesses[i] / scale))
        total += (2 * i + 1) * (log_below - excesses[n - 1 - i] / scale)
    z = (-n - total / n) * (1 + 0.6 / n)
    if z <= 0.26:
        return 1 - math.exp(-12.2204 + 67.459 * z - 110.3 * z * z)
    if z <= 0.51:
        return 1 - math.exp(-6.1327 + 20.218 * z - 18.663 * z * z)
    if z <= 0.95:
        return math.exp(0.9209 - 3.353 * z + 0.3 * z * z)
    return math.exp(0.731 - 3.009 * z + 0.15 * z * z) if z < 10 else 0.0
