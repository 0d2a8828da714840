"""Cheap lower bounds on distances, which decide what the neighbour search must measure.

Projecting onto principal components can only shorten a distance. The projected states are sorted
into small boxes, so that whole boxes can be ruled out at once.
"""

from typing import NamedTuple

import numpy as np

BOX = 32  # states
_BOX_AXES = 8
_NEGLECTED_VARIANCE = 1e-4
_SAMPLE_ROWS = 4000
_WIDEST_ROTATED = 1024  # beyond this, finding the components costs more than it saves
_CHUNK_VALUES = 2**21


class Boxes(NamedTuple):
    """States in box order. The last box is filled up with repeats of its last state."""

    order: np.ndarray  # the original row of each state
    states: np.ndarray  # float64, scaled by a power of two: distances are measured on these
    projected: np.ndarray  # float32, (box, component, state)
    norms: np.ndarray  # squared, of `projected`, less a margin for float32 rounding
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

    def _project(self, states: np.ndarray) -> np.ndarray:
        parts = []
        for part in np.array_split(states, 1 + states.size // _CHUNK_VALUES):
            centred = part * self.scale - self.centre
            parts.append((centred if self.basis is None else centred @ self.basis).astype("f4"))
        return np.concatenate(parts)

    def boxes(self, states: np.ndarray) -> Boxes:
        projected = self._project(states)
        order = _spatial_order(projected[:, :_BOX_AXES])
        filled = np.pad(order, (0, -len(order) % BOX), mode="edge")
        projected = projected[filled].reshape(-1, BOX, projected.shape[1]).transpose(0, 2, 1).copy()

        # With this margin |a|^2 + |b|^2 - 2 a.b stays a lower bound in float32.
        margin = (2 * projected.shape[1] + 16) * float(np.finfo("f4").eps)
        norms = np.einsum("bcs,bcs->bs", projected, projected, dtype="f8")
        norms = (norms * (1 - margin) - 1e-33).astype("f4")
        norms.reshape(-1)[len(order) :] = np.inf
        corners = projected[:, :_BOX_AXES].astype("f8")
        slack = 1e-6 * np.abs(projected).max(axis=(1, 2))[:, None] + 1e-33
        lower, upper = corners.min(axis=2) - slack, corners.max(axis=2) + slack

        ordered = states[order]
        ordered *= self.scale
        return Boxes(order, ordered, projected, norms, lower.T.copy(), upper.T.copy())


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
