"""The studies: which runs the book needs, at each size."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import Any

from daw import checks
from daw.study.settings import DataSettings, RunSettings
from daw.weighting import METHODS

# The run that all others of a system vary.
PROFILES = {
    "paper": {
        "ks": RunSettings(DataSettings("ks", 99_600), hidden=(128,) * 6, epochs=1000),
        "lorenz": RunSettings(DataSettings("lorenz", 550_000), hidden=(64,) * 4, epochs=1000),
    },
    "quick": {
        "ks": RunSettings(DataSettings("ks", 8_000), hidden=(64,) * 2, epochs=40),
        "lorenz": RunSettings(DataSettings("lorenz", 20_000), hidden=(32,) * 2, epochs=20),
    },
}

# Each study is its system, and every combination of these options.
_THREE, _TEN = range(3), range(10)
STUDIES: dict[str, tuple[str, dict[str, Sequence[Any]]]] = {
    "main": ("ks", {"seed": _THREE, "method": METHODS}),
    "lorenz": ("lorenz", {"seed": _THREE, "method": METHODS}),
    "alpha": ("ks", {"seed": _THREE, "method": ["daw"], "alpha": [0, 0.5, 1, 1.5, 2]}),
    "factor": ("ks", {"seed": _THREE, "method": ["daw"], "factor": ["x", "xy", "y"]}),
    "quantile": (
        "ks",
        {"seed": _THREE, "method": ["daw", "randomweight"], "quantile": [0.98, 0.995]},
    ),
    "seeds": ("ks", {"seed": _TEN, "method": METHODS}),
    "loss": ("ks", {"seed": _TEN, "method": ["daw"], "loss": ["batch-mean"]}),
    "recipe": (
        "ks",
        {
            "seed": _THREE,
            "method": ["standard", "daw"],
            "recipe": ["strong"],
            "learning_rate": [2e-4, 5e-4, 2e-3],
        },
    ),
}


def grid(base: RunSettings, options: Mapping[str, Sequence[Any]]) -> list[RunSettings]:
    """`base` with every combination of the options; the last option varies fastest."""
    combinations = product(*options.values())
    return [base.but(**dict(zip(options, values, strict=True))) for values in combinations]


def select_runs(
    profile: str, studies: Sequence[str] | None, seeds: Sequence[int] | None
) -> list[RunSettings]:
    """The planned runs of these studies and seeds; of all, where none are given."""
    runs = list(planned_runs(profile, studies or STUDIES))
    if unknown := set(seeds or ()) - {run.seed for run in runs}:
        raise ValueError(f"no run of these studies has seed {min(unknown)}")
    return [run for run in runs if not seeds or run.seed in seeds]


def planned_runs(
    profile: str, studies: Iterable[str] = tuple(STUDIES)
) -> dict[RunSettings, list[str]]:
    """Each run of these studies once, with the names of all the studies that share it."""
    bases = PROFILES[checks.choice("profile", profile, PROFILES)]
    runs = {name: grid(bases[system], options) for name, (system, options) in STUDIES.items()}
    return {
        run: [name for name in STUDIES if run in runs[name]]
        for study in studies
        for run in runs[checks.choice("study", study, STUDIES)]
    }
