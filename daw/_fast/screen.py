"""Cheap lower bounds on distances, which decide what the neighbour search must measure.

Projecting onto principal components can only shorten a distance. The projected states are rounded
to 16 bits, which doubles the speed of their products, and sorted into small boxes, so that whole
boxes can be ruled out at once.
"""

from typing import NamedTuple

import numpy as np

from daw._fast.jit import kernel
from daw._fast.simd import aligned_zeros

BOX = 32  # states
_BOX_AXES = 8
_NEGLECTED_VARIANCE = 3e-5
_SAMPLE_ROWS = 4000
_WIDEST_ROTATED = 1024  # beyond this, finding the components costs more than it saves
_CHUNK_VALUES = 2**17
_REACH = (
    15_000.0  # of a projected state: twice it fits an int16, and four times its square an int32
)


class Boxes(NamedTuple):
    """States in box order. The last box is filled up with repeats of its last state."""

    order: np.ndarray  # the original row of each state
    states: np.ndarray  # float64, scaled by a power of two: distances are measured on these
    packed: np.ndarray  # (box, pair of components, state): the projection, rounded to int16
    norms: np.ndarray  # squared, of the rounded projection
    rounding: float  # the farthest that rounding moved a state
    lower: np.ndarray  # (axis, box): the corners of each box
    upper: np.ndarray


class Projection:
    """Centres, scales and rotates states, and keeps the components that hold their variance."""

    def __init__(self, states: np.ndarray, reference: np.ndarray) -> None:
        largest = max(max(array.max(), -array.min()) for array in (states, reference))
        # A power of two changes no digit, and keeps squares from overflowing or vanishing.
        self.scale = 2.0 ** min(-int(np.frexp(largest)[1]), 1000)
        sample = reference[:: -(-len(reference) // _SAMPLE_ROWS)] * self.scale
        self.centre = np.median(sample, axis=0)
        self.basis = None
        if sample.shape[1] <= _WIDEST_ROTATED:
            centred = sample - sample.mean(axis=0)
            variances, vectors = np.linalg.eigh(centred.T @ centred)
            kept = np.cumsum(variances) >= _NEGLECTED_VARIANCE * variances.sum()
            kept[-1] = True
            self.basis = vectors[:, kept][:, ::-1].copy()
        # Scale once more, so that all but the farthest few states fill the range of the integers.
        lengths = np.linalg.norm(sample - self.centre, axis=1)
        zoom = _REACH / (np.quantile(lengths, 0.995) or lengths.max() or 1)
        zoom = 2.0 ** min(int(np.floor(np.log2(zoom))), 60, 1000 - int(np.log2(self.scale)))
        self.scale, self.centre = self.scale * zoom, self.centre * zoom

    def _project(self, states: np.ndarray) -> np.ndarray:
        centred = states * self.scale - self.centre
        projected = centred if self.basis is None else centred @ self.basis
        # Pulling far states in onto a ball can only shorten distances, too.
        lengths = np.sqrt(np.einsum("ij,ij->i", projected, projected))
        projected *= (_REACH / np.maximum(lengths, _REACH))[:, None]
        return projected.astype("f4")

    def boxes(self, states: np.ndarray) -> Boxes:
        parts = np.array_split(states, 1 + states.size // _CHUNK_VALUES)
        projected = np.concatenate([self._project(part) for part in parts])
        order = _spatial_order(projected[:, :_BOX_AXES])
        filled = np.pad(order, (0, -len(order) % BOX), mode="edge")
        corners = projected[filled, :_BOX_AXES].reshape(-1, BOX, min(projected.shape[1], _BOX_AXES))
        slack = 1e-6 * np.abs(corners).max(axis=1).astype("f8") + 1e-6
        lower, upper = corners.min(axis=1) - slack, corners.max(axis=1) + slack

        n_boxes, n_pairs = len(corners), -(-projected.shape[1] // 2)
        pairs, norms = np.zeros((n_boxes, n_pairs, BOX, 2), np.int16), np.empty(len(filled), "f4")
        rounding = _pack(projected, filled, pairs, norms)
        norms[len(order) :] = np.inf
        ordered = aligned_zeros(*states.shape, dtype=np.float64)
        np.take(states, order, 0, ordered, "clip")  # which writes there without a copy
        ordered *= self.scale
        packed = np.ascontiguousarray(pairs.view(np.int32)[..., 0])
        extent = lower.T.copy(), upper.T.copy()
        return Boxes(order, ordered, packed, norms.reshape(-1, BOX), rounding, *extent)


@kernel()
def _pack(projected: np.ndarray, rows: np.ndarray, pairs: np.ndarray, norms: np.ndarray) -> float:
    """Round the `rows` into `pairs`. Returns the farthest that this moves a state."""
    farthest = 0.0
    for place, row in enumerate(rows):
        norm, moved = 0.0, 0.0
        for axis in range(projected.shape[1]):
            value = float(projected[row, axis])
            whole = np.rint(value)
            pairs[place // BOX, axis // 2, place % BOX, axis % 2] = whole
            norm, moved = norm + whole * whole, moved + (value - whole) ** 2
        norms[place], farthest = norm, max(farthest, moved)
    return np.sqrt(farthest) + 0.01  # and the rounding to float32 before


def _spatial_order(points: np.ndarray) -> np.ndarray:
    """The leaf order of a k-d tree whose leaves hold exactly BOX points."""
    order = np.arange(len(points))
    pending = [order]
    while pending:
        members = pending.pop()
        if len(members) > BOX:
            block = points[members]
            axis = np.argmax(block[:: 1 + len(block) // 256].var(axis=0))
            middle = -(-len(members) // (2 * BOX)) * BOX
            members[:] = members[np.argpartition(block[:, axis], middle)]
            pending += [members[:middle], members[middle:]]
    return order
