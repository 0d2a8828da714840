"""Describing a reader's functions and objects, so that a kept run never answers for other code."""

import dataclasses
import functools
import sys
import sysconfig
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from daw import checks
from daw.files import array_digest

_INSTALLED = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))


def _is_library(module: str) -> bool:
    path = getattr(sys.modules.get(module), "__file__", None) or ""
    ours = module == "builtins" or module.partition(".")[0] == "daw"
    return module != "__main__" and (ours or path.startswith(_INSTALLED))


def _names(code: CodeType) -> set[str]:
    inner = (_names(value) for value in code.co_consts if isinstance(value, CodeType))
    return set(code.co_names).union(*inner)


def described(value: Any, above: tuple[int, ...] = ()) -> Any:
    """Nested lists with a value's content: of a function, its code and all that this refers to."""
    if id(value) in above or isinstance(value, ModuleType):
        return getattr(value, "__name__", "")
    own = functools.partial(described, above=(*above, id(value)))
    if isinstance(value, str | bytes | int | float | complex | np.generic | range | None):
        return repr(value)
    if isinstance(value, list | tuple | set | frozenset | dict):
        parts = [own(part) for part in (value.items() if isinstance(value, dict) else value)]
        return sorted(map(repr, parts)) if isinstance(value, set | frozenset) else parts
    if isinstance(value, FunctionType | type) and _is_library(value.__module__):
        return f"{value.__module__}.{value.__qualname__}"
    if isinstance(value, type):
        members = {k: v for k, v in vars(value).items() if k[0] != "_" or callable(v)}
        return own([value.__bases__, sorted(members.items())])
    if isinstance(value, FunctionType):
        used = {n: value.__globals__.get(n) for n in sorted(_names(value.__code__))}
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        return own([value.__code__, value.__defaults__, value.__kwdefaults__, cells, used])
    if isinstance(value, CodeType):
        return own([value.co_code, value.co_consts])
    if isinstance(value, MethodType):
        return own([value.__func__, value.__self__])
    if isinstance(value, functools.partial):
        return own([value.func, value.args, value.keywords])
    if hasattr(type(value), "__array__") and "Uninitialized" not in type(value).__name__:
        array = np.asarray(checks.unwrapped(value))
        return own(array.tolist()) if array.dtype == object else array_digest({"": array})
    if hasattr(value, "digest") and isinstance(value.digest, str):  # a task, whose caches vary
        return value.digest
    state = getattr(value, "__dict__", {})
    if dataclasses.is_dataclass(value):
        state = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    state = {name: part for name, part in state.items() if name != "_work"}
    return own([type(value), getattr(value, "__name__", None), state])
