"""Arrays that are slow to compute and cheap to lose."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock

from daw.files import WriteError, explain_write_errors, load_arrays, save_arrays
from daw.locations import cache_folder
from daw.study.settings import key_of


def lock_at(path: Path) -> FileLock:
    """A lock between threads and processes, which the system frees if its holder dies."""
    with explain_write_errors(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
    return FileLock(path)


def cached(kind: str, description: dict[str, Any], compute: Callable[[], Any]) -> np.ndarray:
    """The array that `compute` returns, computed once. A damaged entry is computed again."""
    label = f"{kind}-{key_of(description)}"
    path = cache_folder() / f"{label}.safetensors"

    def stored() -> np.ndarray | None:
        entry = load_arrays(path)
        return entry[0]["values"] if entry and entry[1] == label else None

    if (values := stored()) is not None:
        return values
    try:
        with lock_at(path.with_suffix(".lock")):
            if (values := stored()) is None:
                values = np.asarray(compute())
                save_arrays(path, {"values": values}, label)
    except WriteError as error:
        if "DAW_CACHE" in str(error):
            raise
        raise WriteError(f"{error} The variable DAW_CACHE moves the cache.") from error
    return values
