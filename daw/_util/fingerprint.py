"""A digest of code, so that nothing that is kept outlives the code that made it."""

import hashlib
import sys
import sysconfig
from collections import deque
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from functools import cache, cached_property, partial
from pathlib import Path
from re import Pattern
from types import CellType, CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np
import xarray as xr

import daw
from daw._fast.jit import kernel_fingerprint
from daw._util import checks
from daw._util.files import array_digest
from daw._util.locations import PACKAGE

_INSTALLED = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
_PLAIN = str, bytes, int, float, complex, range, Pattern, np.generic, np.dtype, type(None)


@cache
def _unloaded(module: str) -> list[CodeType]:
    """All the code of a module that a function imports. Importing it here might load torch."""
    path = Path(PACKAGE.parent, *module.split("."))
    files = filter(Path.is_file, [path.with_suffix(".py"), path / "__init__.py"])
    return [compile(file.read_bytes(), file, "exec") for file in files]


def _code_parts(code: CodeType, scope: dict[str, Any], docstring: Any = None) -> Iterator[Any]:
    yield from (code.co_code, code.co_exceptiontable, repr(code.co_varnames), *code.co_names)
    for constant in (value for value in code.co_consts if value is not docstring):
        yield from _code_parts(constant, scope) if isinstance(constant, CodeType) else [constant]
    for name in code.co_names:
        if name in scope and not name.startswith("__"):
            yield scope[name]
        if scope.get(name) is daw:  # which imports its public names on first use
            yield from (getattr(daw, part) for part in code.co_names if part in daw.__all__)
        if name.partition(".")[0] == "daw":  # an import
            for module in (name, *(f"{name}.{part}" for part in code.co_names)):
                yield from _unloaded(module) if module != "daw" else ()


def _is_readers(module: str) -> bool:
    """Whether a module is the running script's, or another that is no installed library."""
    path = getattr(sys.modules.get(module), "__file__", None)
    elsewhere = path and not path.startswith(_INSTALLED) and module.partition(".")[0] != "daw"
    return module == "__main__" or bool(elsewhere)


def _is_ours(item: Any) -> bool:
    module = item.__name__ if isinstance(item, ModuleType) else item.__module__ or ""
    if module in (__name__, "daw.study.cache"):
        return False
    return module.partition(".")[0] == "daw" or _is_readers(module)


def _parts(item: Any) -> list[Any]:
    """What an object is made of. Our own instances and most libraries' hold caches, not state."""
    match item:
        case dict():
            return [*item, *item.values()]
        case set() | frozenset():
            return sorted(item, key=repr)
        case list() | tuple():
            return [type(item), *item]
        case np.ndarray():
            return item.tolist() if item.dtype == object else [array_digest({"": item})]
        case CodeType():
            return [*_code_parts(item, {})]
        case FunctionType() if _is_ours(item):
            bound = item.__closure__, item.__defaults__, item.__kwdefaults__
            return [*bound, *_code_parts(item.__code__, item.__globals__, item.__doc__)]
        case type() if _is_ours(item):
            # Python calls the special methods, and another library's base class may call any.
            foreign = not all(map(_is_ours, item.__mro__[:-1]))
            called = [value for name, value in vars(item).items() if foreign or name[:2] == "__"]
            return [*item.__bases__, *filter(callable, called)]
        case type() | ModuleType():
            return []
        case partial():
            return [item.func, item.args, item.keywords]
        case MethodType():
            return [item.__func__, item.__self__]
        case object(__dict__={"py_func": inner}):  # numba registers code that no name leads to
            return [inner, kernel_fingerprint(inner.__module__)]
        case object(__wrapped__=inner) | property(fget=inner) | cached_property(func=inner):
            return [inner]
        case xr.Dataset():
            return [dict(item.variables)]
        case CellType():
            return [] if item == CellType() else [item.cell_contents]
    kind = type(item)
    if hasattr(kind, "__array__") and "Uninitialized" not in kind.__name__:
        return [np.asarray(checks.unwrapped(item))]
    if hasattr(kind, "named_modules") or kind is SimpleNamespace or _is_readers(kind.__module__):
        return [kind, getattr(item, "__dict__", None)]
    state = fields(item) if is_dataclass(item) else ()
    return [kind, *(getattr(item, field.name) for field in state)]


def code_digest(*roots: Any) -> str:
    """A digest of all that these functions or classes can run, and of the values among them.

    It follows the code of daw and of the reader, from name to name. A member of a class or
    module counts once any of that code names it. Outside kernels, comments and layout do not count.
    """
    digest, queue = hashlib.sha256(), deque(roots)
    seen, names, members = dict[int, tuple[int, Any]](), set[Any](), dict[str, list[Any]]()
    while queue:
        if isinstance(item := queue.popleft(), _PLAIN):
            names.add(item)
            digest.update(repr(item).encode())
        elif id(item) in seen:
            digest.update(b"again %d" % seen[id(item)][0])
        else:
            if not isinstance(item, tuple | frozenset):  # Python shares these as it likes
                seen[id(item)] = len(seen), item
            queue += (parts := _parts(item))
            digest.update(f"{getattr(item, '__name__', '')} of {len(parts)}".encode())
            if isinstance(item, type | ModuleType) and _is_ours(item):
                for name, member in vars(item).items():
                    members.setdefault(name, []).append(member)
        if not queue:
            for name in sorted(names.intersection(members)):
                queue += [] if name.startswith("__") else members.pop(name)
    return digest.hexdigest()
