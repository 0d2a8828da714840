"""From the entries of a comparison to its runs, with Standard and the shuffled controls."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from daw._util import checks
from daw.protocol.networks import with_defaults
from daw.protocol.task import OF_OUR_MLP, RECIPES, Task
from daw.training.data import checked_weights
from daw.weighting import random_weights

STANDARD, SHUFFLED = "standard", "{} shuffled"
_OURS = "seed", "validation", "resume"


@dataclass(frozen=True, eq=False)
class Run:
    entry: str
    seed: int
    weights: np.ndarray
    options: dict[str, Any]


def _weights(task: Task, given: Any, seed: int) -> np.ndarray:
    if given is None or isinstance(given, str):
        return task.weigh(given or STANDARD, seed).astype(np.float32)
    weights = checked_weights(given, len(task.splits.train))
    for labels in getattr(given, "indexes", {0: getattr(given, "index", None)}).values():
        if not getattr(labels, "is_monotonic_increasing", True):
            raise ValueError("weights has labels that are out of order; sort it as the samples are")
    return weights


def _options(task: Task, *layers: Mapping[str, Any]) -> dict[str, Any]:
    """Later layers win, and within one a single option wins over its recipe."""
    merged: dict[str, Any] = {}
    for layer in map(dict, layers):
        if "recipe" in layer:
            merged |= RECIPES[checks.choice("recipe", layer.pop("recipe"), RECIPES)]
        merged |= layer
    if merged.get("model") is not None:
        if own := layers[-1].keys() & OF_OUR_MLP:
            raise ValueError(f"{min(own)} describes our MLP, and cannot go with a model")
        merged = {name: value for name, value in merged.items() if name not in OF_OUR_MLP}
    known = {*with_defaults({}), "model", "weights"}.difference(_OURS)
    if unknown := merged.keys() - known:
        raise ValueError(f"{min(unknown)} is not among the options: {', '.join(sorted(known))}")
    return task.options(merged)


def planned_runs(
    task: Task,
    entries: Mapping[str, Mapping[str, Any]],
    seeds: Iterable[int],
    common: Mapping[str, Any],
    size: Mapping[str, Any],
) -> list[Run]:
    """Every run, by entry and then by seed. `size` holds defaults that the task lacks."""
    seeds = checks.distinct("seeds", list(seeds) if isinstance(seeds, Iterable) else seeds)
    if not isinstance(entries, Mapping) or not all(
        isinstance(name, str) and isinstance(own, Mapping) for name, own in entries.items()
    ):
        raise ValueError('entries must map names to options, as in {"mine": {"weights": w}}')
    if entries.get(STANDARD) or "weights" in common:
        raise ValueError(
            '"standard" has no weights and only the common options; name your own entry otherwise'
        )
    runs: list[Run] = []
    for name, own in {STANDARD: dict[str, Any](), **entries}.items():
        try:
            options = _options(task, size, common, own)
            given = options.pop("weights", None)
            weights = {checks.integer("each seed", n): _weights(task, given, n) for n in seeds}
            if given is not None and SHUFFLED.format(name) in entries:
                raise ValueError(f"its control needs the name {SHUFFLED.format(name)!r}")
        except ValueError as error:
            raise ValueError(f"entry {name!r}: {error}") from None
        runs += [Run(name, seed, values, options) for seed, values in weights.items()]
        if given is not None:
            shuffled = {n: random_weights(w, n).astype(np.float32) for n, w in weights.items()}
            runs += [Run(SHUFFLED.format(name), n, w, options) for n, w in shuffled.items()]
    return runs
