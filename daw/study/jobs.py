"""What the executor takes: a single run, or a batch of the atlas's small ones."""

from collections.abc import Sequence
from typing import Any

from daw import checks
from daw.study.atlas.plan import Batch, converged_batches, planned_batches
from daw.study.settings import RunSettings
from daw.study.studies import STUDIES, select_runs

Job = RunSettings | Batch
ATLAS = "atlas"
# The studies that come in batches.
BATCHED = {ATLAS: planned_batches, "converged": converged_batches}


def from_description(description: dict[str, Any]) -> Job:
    return (Batch if "condition" in description else RunSettings).from_description(description)


def select_jobs(
    profile: str, studies: Sequence[str] | None, seeds: Sequence[int] | None
) -> tuple[list[RunSettings], list[Batch]]:
    """The runs and batches of these studies. A batch holds several seeds, so `seeds` skips it."""
    named = [checks.choice("study", name, [*STUDIES, *BATCHED]) for name in studies or ()]
    batched = [name for name in BATCHED if name in named or not (named or seeds)]
    if batched and seeds:
        raise ValueError("the atlas trains its seeds together, so it takes no --seed")
    others = [name for name in named if name not in BATCHED]
    runs = select_runs(profile, others, seeds) if others or not named else []
    return runs, [batch for name in batched for batch in BATCHED[name](profile)]
