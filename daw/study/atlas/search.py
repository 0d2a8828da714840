"""The rule that picks the search's best candidate, and its one trial on the other systems."""

import pandas as pd

from daw.evaluation.intervals import mean_ratio
from daw.study.atlas.plan import CANDIDATES
from daw.study.atlas.results import ratios


def _searched(runs: pd.DataFrame) -> pd.Index:
    """The search's own systems: those on which every candidate was trained."""
    tried = runs[runs.scheme.isin(list(CANDIDATES))].groupby("system").scheme.nunique()
    return tried.index[tried == len(CANDIDATES)]


def standings(runs: pd.DataFrame) -> pd.DataFrame:
    """Validation error at one Lyapunov time over Standard's, by searched system and candidate."""
    change = ratios(runs, "lyapunov_time_validation")["strong"]
    return change.unstack("scheme").loc[_searched(runs), list(CANDIDATES)]


def best_candidate(runs: pd.DataFrame) -> str:
    """The lowest geometric mean of the `standings`."""
    table = standings(runs)
    return min(CANDIDATES, key=lambda name: mean_ratio(table[name]).value)


def trial(runs: pd.DataFrame, over: str = "standard") -> pd.Series:
    """The best candidate's test error over Standard's, on each system that the search never saw.

    It holds if the 95% interval of the geometric mean at one Lyapunov time lies below 1.
    """
    best, others = best_candidate(runs), runs[~runs.system.isin(_searched(runs))]
    if (tried := set(others.scheme) & set(CANDIDATES)) != {best}:
        raise ValueError(f"The search picks {best}, but the other systems have {sorted(tried)}.")
    return ratios(others, "lyapunov_time", over)["strong", best]
