"""A digest of everything that a kernel is compiled from.

numba compiles the kernels, intrinsics and constants that a kernel uses into its machine code, but
its cache watches only the kernel's own file.
"""

import hashlib
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

_LIBRARIES = {"llvmlite", "numba", "numpy", "scipy", *sys.stdlib_module_names}
"""Their code is known by its name, and not followed."""
_PLAIN = (int, float, complex, str, bytes, np.generic, np.dtype, type(None))


def kernel_digest(kernel: Any) -> str:
    """The same in every process, until something that `kernel` uses, in any file, is changed."""
    return hashlib.sha256(repr(list(_describe(kernel, (), {}))).encode()).hexdigest()


def _describe(value: Any, names: tuple[str, ...], seen: dict[Any, Any]) -> Iterator[object]:
    """`names` are those in the code that uses `value`: any may be one of its attributes."""
    if isinstance(value, _PLAIN):
        yield repr(value)
        return
    visit = (id(value), names if isinstance(value, ModuleType) else ())
    if visit in seen:
        yield seen[visit][0]
        return
    seen[visit] = (len(seen), value)  # Kept alive, so that nothing else gets its id.
    yield type(value).__name__
    for part in _parts(value, names):
        yield from _describe(part, names, seen)
    if isinstance(value, FunctionType) and not _is_library(value.__module__):
        used = tuple(sorted(set(_names_in(value.__code__))))
        for part in _surroundings(value, used):
            yield from _describe(part, used, seen)


def _parts(value: Any, names: tuple[str, ...]) -> list[Any]:
    if isinstance(value, np.ndarray):
        return [value.dtype, value.shape, hashlib.sha256(value.tobytes()).digest()]
    if isinstance(value, tuple | list):
        return [len(value), *getattr(value, "_fields", ()), *value]
    if isinstance(value, set | frozenset):
        return sorted(map(repr, value))
    if isinstance(value, dict):
        return list(value.items())
    if isinstance(value, CodeType):
        return [value.co_code, value.co_names, value.co_consts]
    if isinstance(value, ModuleType):
        used = [] if _is_library(value.__name__) else [n for n in names if n in vars(value)]
        return [value.__name__, *(vars(value)[name] for name in used)]
    if hasattr(value, "__wrapped__") and not isinstance(value, FunctionType):
        return [value.__wrapped__, getattr(value, "targetoptions", None)]  # Compiled by numba.
    holder = getattr(value, "__module__", None)
    name = getattr(value, "__qualname__", None) or getattr(value, "name", None)
    # The whole file, for what is registered with numba there and never named: an overload, say.
    file = None if _is_library(holder) else getattr(sys.modules.get(holder or ""), "__file__", None)
    return [holder, name or getattr(value, "__name__", None), file and _file_digest(file)]


def _surroundings(function: FunctionType, names: tuple[str, ...]) -> Iterator[Any]:
    """The code as it was imported, which its file may no longer be, and the values that it uses."""
    yield from (function.__code__, function.__defaults__)
    yield from (function.__globals__[name] for name in names if name in function.__globals__)
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # It is not filled yet.
            yield cell.cell_contents


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


def _is_library(module: str | None) -> bool:
    return (module or "").partition(".")[0] in _LIBRARIES


@cache
def _file_digest(file: str) -> bytes:
    try:
        return hashlib.sha256(Path(file).read_bytes()).digest()
    except OSError:
        return b""
