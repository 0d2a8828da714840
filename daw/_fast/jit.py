"""The decorator of every compiled kernel: numba's, with a cache that can be trusted.

numba's own cache misses a change in a file that a kernel calls into, and refuses to work
where no folder is writable.
"""

import ast
import functools
import hashlib
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile, NullCache

from daw._util.notices import notify_once

_COMPILING = "daw is compiling its kernels for this machine, which takes about 20 s"


def kernel(signature: str | None = None, **options: Any) -> Callable[[Callable], Any]:
    """`numba.njit`, cached and free of the GIL. With a signature, it compiles at import."""

    def decorate(function: Callable) -> Any:
        compiled = numba.njit(nogil=True, no_cfunc_wrapper=True, **options)(function)
        if compiled is function:  # NUMBA_DISABLE_JIT
            return function
        try:
            compiled._cache = _DiskCache(function)
        except (RuntimeError, OSError):  # numba found no folder to write to
            compiled._cache = _NoCache()
        if signature:
            compiled.compile(signature)
            compiled.disable_compile()
        return compiled

    return decorate


class _NoCache(NullCache):
    def load_overload(self, *_: Any) -> None:
        notify_once(f"{_COMPILING}. To keep them, set NUMBA_CACHE_DIR to a writable folder.")


class _DiskCache(FunctionCache):
    def __init__(self, function: Callable) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp(), kernel_fingerprint(function.__module__)
        self._cache_file = IndexDataCacheFile(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, *arguments: Any) -> Any:
        try:
            if found := super().load_overload(*arguments):
                return found
        except Exception:  # a damaged pickle can raise anything
            with suppress(OSError):
                self.flush()
        notify_once(f"{_COMPILING}. It keeps them for next time.")
        return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(OSError):  # a full disk costs only the next start its time
            super().save_overload(*arguments)


@functools.cache
def _source(module: str) -> tuple[bytes, set[str]]:
    """The text of a loaded module, and the dotted names that it imports at its top level."""
    path = getattr(sys.modules.get(module), "__file__", None) or ""
    text, names = Path(path).read_bytes() if path.endswith(".py") else b"", set()
    for node in ast.parse(text).body:
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom) and node.module:
            names |= {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
    return text, names


def kernel_fingerprint(module: str) -> str:
    """A digest of a module and of all files of kernels that it imports, directly or not."""
    package, reached, digest = module.partition(".")[0], [module], hashlib.sha256()
    for name in reached:
        text, imports = _source(name)
        # numba compiles constants in, and one may come from a file without kernels.
        names = vars(sys.modules[name]).items() if name in sys.modules else ()
        constants = [(k, v) for k, v in names if k.isupper() and isinstance(v, int | float)]
        digest.update(text + repr(constants).encode())
        for other in sorted(imports.difference(reached)):
            if other.startswith(f"{package}.") and {__name__, "numba"} & _source(other)[1]:
                reached.append(other)
    return digest.hexdigest()
