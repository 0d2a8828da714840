"""Arrays that are slow to compute and cheap to lose. None outlives the code that made it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from daw._util.files import WriteError, array_digest, key_of, load_arrays, save_arrays
from daw._util.fingerprint import code_digest
from daw._util.locations import cache_folder
from daw._util.locks import lock_at
from daw.study.provenance import versions


def _checksum(arrays: dict[str, np.ndarray], label: str) -> str:
    """A digest of a sum for each 4 kB, quicker than one of every byte. Each word has a weight."""
    values = arrays.get("values", np.empty(0))
    content = values.reshape(-1).view(np.uint8)
    blocks, rest = np.split(content, [len(content) // 4096 * 4096])
    sums = blocks.view(np.uint64).reshape(-1, 512) @ np.arange(1, 1024, 2, dtype=np.uint64)
    return array_digest({"sums": sums, "rest": rest}, f"{label}{values.dtype}{values.shape}")


def cached(
    kind: str, description: dict[str, Any], compute: Callable[[], Any], code: str = ""
) -> np.ndarray:
    """The array that `compute` returns, computed once for each version of the code behind it.

    Many calls can share the `code_digest` of their `code`, if `description` tells them apart.
    """
    origin = {"code": code or code_digest(compute), "versions": versions()}
    label = f"{kind}-{key_of(description | origin)}"
    path = cache_folder() / f"{label}.safetensors"

    def stored() -> np.ndarray | None:
        entry = load_arrays(path, _checksum)
        return entry[0]["values"] if entry and entry[1] == label else None

    if (values := stored()) is not None:
        return values
    try:
        with lock_at(path.with_suffix(".lock")):
            if (values := stored()) is None:
                values = np.asarray(compute())
                save_arrays(path, {"values": values}, label, _checksum)
    except WriteError as error:
        if "DAW_CACHE" in str(error):
            raise
        raise WriteError(f"{error} The variable DAW_CACHE moves the cache.") from error
    return values
