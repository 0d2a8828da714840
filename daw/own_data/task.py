"""A user's series, split for the protocol."""

from typing import Any

import numpy as np

from daw._util import checks
from daw._util.files import array_digest
from daw.own_data.weights import check_options, gap_notes, trajectory_numbers, weighted_indices
from daw.protocol.task import Task
from daw.readers.series import Series, quoted
from daw.samples import SPLITS, Samples, Splits, split_edges, standardise
from daw.weighting import random_weights

_MOST_STARTS = 2000


def _splits(series: Series) -> tuple[np.ndarray, list[str]]:
    """0, 1 or 2 for each row of the training, validation and test split, and a note."""
    trajectory = trajectory_numbers(series)
    sizes = np.bincount(trajectory)
    if len(sizes) < 3:
        parts = [np.searchsorted(split_edges(size), np.arange(size), "right") for size in sizes]
        return np.concatenate(parts), ["Split each trajectory in time."] * (len(sizes) > 1)
    # Whole trajectories, as near to 70% and 85% of the rows as leaves each split one.
    ends, (train_end, test_start) = np.cumsum(sizes), split_edges(len(trajectory))
    first = 1 + np.argmin(np.abs(ends[:-2] - train_end))
    second = first + 1 + np.argmin(np.abs(ends[first:-1] - test_start))
    note = (
        f"Split by whole trajectories, in their order: {first:,} for training, {second - first:,} "
        f"for validation and {len(sizes) - second:,} for the test."
    )
    return np.searchsorted([first, second], trajectory, "right"), [note]


class SeriesTask(Task):
    """A user's series. The scaling, d and the weights see its training split alone."""

    def __init__(
        self, series: Series, history: int, alpha: float, quantile: float, theiler: int, steps: int
    ) -> None:
        check_options(history, alpha, quantile, theiler)
        self.steps = checks.integer("steps", steps, minimum=1)
        self.alpha, self.quantile = alpha, quantile
        split, notes = _splits(series)
        starts = series.unbroken(history + 1)
        starts = starts[split[starts] == split[starts + history]]
        rows = [starts[split[starts] == part] for part in range(3)]
        if not all(map(len, rows)) or not len(
            Samples(series.states, history, rows[2]).starts(steps)
        ):
            raise ValueError(
                f"too few rows without a gap for three splits with history={history} and a "
                f"rollout of steps={steps} in the last; use more data or fewer steps"
            )
        notes += gap_notes(series, history)
        seen = series.states[split == 0]
        varies = np.ptp(seen, axis=0) > 0
        if not varies.any():
            raise ValueError("every variable is constant over the training split")
        if not varies.all():
            constant = [name for name, kept in zip(series.names, varies, strict=True) if not kept]
            notes.append(f"Left out {quoted(constant)}: constant over the training split.")
        states, mean, scale = standardise(series.states[:, varies], seen[:, varies])
        states = np.ascontiguousarray(states)
        train, validation, test = (Samples(states, history, own) for own in rows)
        self.splits = Splits(train, validation, test, mean, scale)
        self.digest = array_digest({"states": states} | dict(zip(SPLITS, rows, strict=True)))
        method = history, alpha, quantile, theiler
        self.indices, ties, self.doubts = weighted_indices(
            series, states, rows[0], "the training split", *method
        )
        self.notes = notes + ties

    def starts(self, split: str = "test") -> np.ndarray:
        room = self.seen(split).starts(self.steps)
        return room[:: -(-len(room) // _MOST_STARTS) or 1]

    def estimate_d(self, split: str, factor: str = "xy", **options: Any) -> np.ndarray:
        if split == "train":
            return self.indices.d.values
        return super().estimate_d(split, quantile=self.quantile)

    def weigh(self, method: str, seed: int = 0, alpha: float = 1.0, **of_d: Any) -> np.ndarray:
        own = self.indices.weight.values  # in which ties have left some samples at 1
        if method in ("daw", "randomweight"):
            return own if method == "daw" else random_weights(own, seed)
        return super().weigh(method, seed, self.alpha)
