"""The exact search for each state's exceedances, one box of states at a time.

All distances here are squared. Estimates from the screen say which reference states could be near;
those are measured in float64, nearest first, until no other state can be nearer. Rounding in the
estimates is allowed for, so it costs time, never accuracy. Memory is BOX rows of estimates for
each thread.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from daw._fast.jit import kernel
from daw._fast.screen import BOX, Boxes
from daw._fast.search import multiply_pairs, positions_at_most, prefetch, sort
from daw.evt import estimators

# The columns of the result. The last three are filled only on request.
DIMENSION, COUNT, TIED, THETA, P_VALUE, ADJACENT = range(6)
# Distances this close are equal but for rounding, as on a rescaled integer lattice.
_TIE = 1e-12
_LONG_ROW = 32  # values; scattered rows this long are worth asking memory for in advance
_FAR = 1e30  # beyond any gap between boxes
_WIDEST = 2.0**31  # beyond any estimate
_FLOAT32_ROUNDING = 256  # of a sum of four terms below 2^30


class _Scratch(NamedTuple):
    gaps: np.ndarray  # from the box of states to each reference box; inf once that box is opened
    bounds: np.ndarray  # (state, column): estimates, less the state's norm; inf once measured
    rows: np.ndarray  # the reference state of each column
    picked: np.ndarray
    squared: np.ndarray  # distances measured for the current state
    times: np.ndarray  # and the original rows of those reference states


@kernel()
def _count_at_most(values: np.ndarray, level: float) -> Any:
    count, typed_level = np.int32(0), values.dtype.type(level)
    for i in range(len(values)):
        count = np.int32(count + (values[i] <= typed_level))
    return count


@kernel()
def _largest(squared: np.ndarray, limit: float) -> float:
    """Up to a limit, or else 0. As integers, positive floats can be compared in vectors."""
    bits, largest = squared.view(np.int64), 0
    for i in range(len(bits)):
        largest = max(largest, bits[i] * (squared[i] <= limit))
    return np.int64(largest).view(np.float64)


@kernel()
def _bracket(values: np.ndarray, rank: int, low: float, high: float) -> tuple[float, float]:
    """Narrow (low, high] around the rank-th smallest value until few others lie inside."""
    below, within = 0, _count_at_most(values, high)
    for _ in range(30):
        if within - below <= 12 + rank // 128:
            break
        share = min(max((rank - below) / (within - below), 0.1), 0.9)
        middle = low + share * (high - low)
        count = _count_at_most(values, middle)
        if count < rank:
            low, below = middle, count
        else:
            high, within = middle, count
    return low, high


@kernel()
def _find_gaps(states: Boxes, box: int, reference: Boxes, gaps: np.ndarray) -> None:
    gaps[:] = 0
    for axis in range(len(states.lower)):
        low, high = states.lower[axis, box], states.upper[axis, box]
        lower, upper = reference.lower[axis], reference.upper[axis]
        for other in range(len(gaps)):
            gap = max(lower[other] - high, low - upper[other], 0.0)
            gaps[other] += gap * gap


@kernel(_nrt=False)  # counting references to its many arrays would cost as much as its work
def _open_boxes(
    factors: np.ndarray, reference: Boxes, scratch: _Scratch, columns: int, reach: float
) -> tuple[int, float]:
    """Add the bounds of each box within `reach`. Returns the columns, and the nearest gap left."""
    nearest = _FAR
    for box in range(len(scratch.gaps)):
        if scratch.gaps[box] > reach:
            nearest = min(nearest, scratch.gaps[box])
            continue
        out = scratch.bounds[:, columns : columns + BOX]
        multiply_pairs(factors, reference.packed[box], reference.norms[box : box + 1], out)
        for offset in range(BOX):
            scratch.rows[columns + offset] = box * BOX + offset
        scratch.gaps[box] = np.inf
        columns += BOX
    return columns, nearest


@kernel(fastmath={"reassoc", "contract"}, _nrt=False)
def _measure(
    state: np.ndarray,
    window: tuple[int, int],
    reference: Boxes,
    scratch: _Scratch,
    bounds: np.ndarray,
    level: float,
    found: int,
) -> tuple[int, int, float]:
    """Measure the states bounded by `level`. Returns those found, zeros met, and the farthest."""
    zeros, farthest = 0, 0.0
    others, order, rows, picked = reference.states, reference.order, scratch.rows, scratch.picked
    squared, times = scratch.squared, scratch.times
    count = positions_at_most(bounds, np.float32(level), picked)
    for index in range(count):
        if len(state) >= _LONG_ROW and index + 2 < count:
            ahead = rows[picked[index + 2]]
            for axis in range(0, len(state), 8):
                prefetch(others, ahead, axis)
        column = np.uintp(picked[index])  # unsigned, so it needs no test for counting from the end
        bounds[column] = np.inf
        row = np.uintp(rows[column])
        if window[0] <= order[row] < window[1]:
            continue
        total = 0.0
        for axis in range(len(state)):
            difference = state[axis] - others[row, axis]
            total += difference * difference
        if total == 0:
            zeros += 1
        else:
            squared[np.uintp(found)], times[np.uintp(found)] = total, order[row]
            farthest = max(farthest, total)
            found += 1
    return found, zeros, farthest


@kernel()
def _threshold_rank(n: int, quantile: float) -> tuple[int, float]:
    """np.quantile(-log r) lies this share of the way from the rank-th nearest to the one before."""
    position = (n - 1) * quantile
    return n - math.floor(position), position - math.floor(position)


@kernel()
def _summarise(
    squared: np.ndarray,
    times: np.ndarray,
    n: int,
    quantile: float,
    time: int,
    diagnose: bool,
    out: np.ndarray,
) -> float:
    """Fill one row of the result from distances that include all the nearest of `n`."""
    rank, share = _threshold_rank(n, quantile)
    low, high = _bracket(squared, rank, 0.0, _largest(squared, np.inf))
    between, below, count = np.empty(len(squared) + 1), 0, 0
    for value in squared:  # without branches, which would be guessed wrongly
        below += value <= low
        between[np.uintp(count)] = value
        count += (low < value) & (value <= high)
    sort(between[:count].view(np.int64))
    outer = between[rank - below - 1]
    inner = between[rank - below - 2] if rank - below > 1 else _largest(squared, low)
    threshold = outer * (inner / outer) ** share if inner > 0 else outer

    count = 0
    for index in range(len(squared)):
        value = squared[index]
        squared[np.uintp(count)], times[np.uintp(count)] = value, times[index]
        count += value < outer * (1 - _TIE)
    out[COUNT] = count
    if count == 0:
        return outer
    out[DIMENSION] = estimators.dimension(squared[:count], threshold)
    if diagnose:
        sort(squared[:count].view(np.int64))
        sort(times[:count])
        excesses, tied, adjacent = np.empty(count), 0, 0
        for index in range(count):
            # Over an order statistic, unlike over an interpolated threshold, they are exponential.
            excesses[count - 1 - index] = math.log(outer / squared[index])
            tied += index > 0 and squared[index - 1] >= squared[index] * (1 - _TIE)
            adjacent += abs(times[index] - time) <= count
        out[TIED], out[ADJACENT] = tied / count, adjacent / count
        out[THETA] = estimators.extremal_index(times[:count], quantile)
        out[P_VALUE] = estimators.exponential_p_value(excesses)
    return outer


@kernel()
def search(
    states: Boxes,
    reference: Boxes,
    boxes: tuple[int, int],
    quantile: float,
    windows: np.ndarray,
    diagnose: bool,
    out: np.ndarray,
) -> None:
    """Fill the rows of `out` for a range of boxes.

    A state's row of `windows` is the range of reference rows that cannot be its neighbours.
    """
    n_reference, size = len(reference.order), reference.norms.size
    scratch = _Scratch(
        np.empty(len(reference.norms)),
        np.empty((BOX, size + 16), np.float32),
        np.empty(size, np.int32),
        np.empty(size, np.int32),
        np.empty(size),
        np.empty(size, np.int64),
    )
    radius = 0.0
    for box in range(*boxes):
        doubled = (-2 * states.packed[box].view(np.int16)).astype(np.int16)
        factors = doubled.view(np.int32).T
        _find_gaps(states, box, reference, scratch.gaps)
        # Every box nearer than `reach` is open. The last radius found is a good first guess.
        columns, reach = _open_boxes(factors, reference, scratch, np.intp(0), radius)
        for member in range(min(BOX, len(states.order) - box * BOX)):
            state, time = states.states[box * BOX + member], states.order[box * BOX + member]
            norm, bounds = float(states.norms[box, member]), scratch.bounds[member]
            window = windows[time, 0], windows[time, 1]
            n, found, radius = n_reference - (window[1] - window[0]), np.intp(0), 0.0

            # Enough neighbours give an upper bound on the radius ...
            while n > 0 and found < _threshold_rank(n, quantile)[0]:
                wanted = _threshold_rank(n, quantile)[0] - found
                while reach < _FAR and _count_at_most(bounds[:columns], reach - norm) < wanted:
                    columns, reach = _open_boxes(factors, reference, scratch, columns, 1.2 * reach)
                widest = min(reach, _WIDEST) - norm
                level = _bracket(bounds[:columns], wanted, -norm, widest)[1]
                found, zeros, farthest = _measure(
                    state, window, reference, scratch, bounds[:columns], level, found
                )
                n, radius = n - zeros, max(radius, farthest)
            # ... and any other state that could lie inside it is measured too.
            if radius >= reach:
                columns, reach = _open_boxes(factors, reference, scratch, columns, radius)
            level = (math.sqrt(radius) + states.rounding + reference.rounding) ** 2
            level = min(level * (1 + 1e-6) + _FLOAT32_ROUNDING, _WIDEST) - norm
            found, zeros, _ = _measure(
                state, window, reference, scratch, bounds[:columns], level, found
            )
            n -= zeros

            out[time, COUNT] = 0
            if n > 0:
                squared, times = scratch.squared[:found], scratch.times[:found]
                radius = _summarise(squared, times, n, quantile, time, diagnose, out[time])
