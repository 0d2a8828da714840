"""Arrays that are slow to compute and cheap to lose. None outlives the code that made it."""

import hashlib
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import fields, is_dataclass
from functools import cache, cached_property, partial
from pathlib import Path
from re import Pattern
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

import daw
from daw.files import WriteError, array_digest, load_arrays, save_arrays
from daw.jit import kernel_fingerprint
from daw.locations import PACKAGE, cache_folder
from daw.locks import lock_at
from daw.study.provenance import versions
from daw.study.settings import key_of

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


def _is_ours(item: Any) -> bool:
    module = item.__name__ if isinstance(item, ModuleType) else item.__module__ or ""
    return module.partition(".")[0] in ("daw", "__main__") and module != __name__


def _parts(item: Any) -> list[Any]:
    """What an object is made of. Of an instance's state, only a dataclass's fields count."""
    match item:
        case dict():
            return [*item, *item.values()]
        case set() | frozenset():
            return sorted(item, key=repr)
        case list() | tuple():
            return [type(item), *item]
        case np.ndarray():
            return [array_digest({"": item})]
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
        case object(py_func=inner):  # numba registers some code that no name leads to
            return [inner, kernel_fingerprint(inner.__module__)]
        case object(__wrapped__=inner) | property(fget=inner) | cached_property(func=inner):
            return [inner]
        case CellType():
            return [] if item == CellType() else [item.cell_contents]
    state = fields(item) if is_dataclass(item) else ()
    return [type(item), *(getattr(item, field.name) for field in state)]


def code_digest(*roots: Any) -> str:
    """A digest of all that these functions or classes can run, and of the libraries' versions.

    It follows the code of daw and of the running script, from name to name. A member of a class or
    module counts once any of that code names it. Outside kernels, comments and layout do not count.
    """
    digest, queue = hashlib.sha256(repr(versions()).encode()), deque(roots)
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


def cached(kind: str, description: dict[str, Any], compute: Callable[[], Any]) -> np.ndarray:
    """The array that `compute` returns, computed once for each version of the code behind it."""
    label = f"{kind}-{key_of(description | {'code': code_digest(compute)})}"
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
