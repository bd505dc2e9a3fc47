"""The decorator that compiles per-tick maths, and its cache on disk."""

import hashlib
import logging
import os
import pickle
import stat
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache

from main.processes.before_fork import PREPARATIONS
from main.processes.pickling import reduce_compiled
from main.support.compiling import compile_notice
from modules.kernel_compiler import InnerCompiler

Function = TypeVar("Function", bound=Callable[..., Any])

_LIBRARIES = {"llvmlite", "numba", "numpy", "scipy", *sys.stdlib_module_names}
"""Their code is known by its name, and not followed."""
_PLAIN = (int, float, complex, str, bytes, np.generic, np.dtype, type(None))


def kernel(**options: Any) -> Callable[[Function], Function]:
    """Compile with `numba.njit`, cached on disk, with NumPy's rules for division by zero.

    It is compiled again when a kernel, intrinsic or constant that it uses changes, in any file.
    It is pickled by name, as a plain function is.

    A read-only array is a type of its own to numba. Warm a kernel with the kind of array that it
    will be given in the loop, or it compiles again inside a tick.
    """
    if options.get("fastmath"):
        # With it, a kernel that was just compiled rounds differently from its cached self.
        raise ValueError("a kernel cannot use fastmath: its sessions would not replay exactly")

    def compile_lazily(function: Function) -> Function:
        if numba.config.DISABLE_JIT:
            return function
        jit = partial(numba.njit, **{"error_model": "numpy", "no_cfunc_wrapper": True, **options})
        compiled: Any = jit()(function)
        inner: Any = jit(pipeline_class=InnerCompiler, no_cpython_wrapper=True)(function)
        # numba uses these two for calls from compiled code, and the counter to detect recursion.
        compiled.get_call_template = inner.get_call_template
        compiled.get_overload = inner.get_overload
        inner._compiling_counter = compiled._compiling_counter
        try:
            compiled._cache = _KernelCache(compiled)
        except RuntimeError:
            # None of NUMBA_CACHE_DIR, the package and the home folder is writable.
            try:
                numba.config.CACHE_DIR = _private_cache_folder()
                compiled._cache = _KernelCache(compiled)
            except (OSError, RuntimeError):
                _warn_uncached("no folder can be written to")
        compiled.__reduce_ex__ = lambda protocol: reduce_compiled(compiled)
        return cast(Function, compiled)

    return compile_lazily


class _KernelCache(FunctionCache):
    """numba's cache, with everything that the kernel is compiled from in its key."""

    def __init__(self, compiled: Any) -> None:
        super().__init__(compiled.py_func)
        self._compiled = compiled

    def _index_key(self, signature: Any, codegen: Any) -> tuple[Any, ...]:
        # Not before the first call: a kernel may use what is defined below it.
        return (*super()._index_key(signature, codegen), kernel_digest(self._compiled))

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            if loaded := super().load_overload(sig, target_context):
                return loaded
        except (OSError, EOFError, pickle.UnpicklingError):  # As a power cut can leave it.
            self._forget()
        if self._compiled.py_func is not _nothing:  # The fork server leaves it to the nodes.
            compile_notice.give()
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except OSError as error:
            # The index is written first, and may now name a file that holds older code.
            self._forget()
            _warn_uncached(error.strerror)

    def _forget(self) -> None:
        with suppress(OSError):
            Path(self._cache_file._index_path).unlink()


@cache
def _warn_uncached(reason: str) -> None:
    logging.getLogger("synaptick.session").warning(
        "Compiled code cannot be saved (%s), so every start will be slow. Free some space, or "
        "set NUMBA_CACHE_DIR to a folder on another disk.",
        reason,
    )


def _private_cache_folder() -> str:
    """This user's folder among the temporary files, which the next run finds again.

    A cache is code. If another user could have written there, a new folder takes its place.
    """
    user = os.getuid() if hasattr(os, "getuid") else 0  # Windows keeps users' files apart itself.
    folder = Path(tempfile.gettempdir(), f"synaptick-kernels-{user}")
    with suppress(FileExistsError):
        folder.mkdir(mode=0o700)
    found = folder.lstat()
    private = stat.S_ISDIR(found.st_mode) and found.st_uid == user and not found.st_mode & 0o077
    if os.name != "nt" and not private:
        folder = Path(tempfile.mkdtemp(prefix="synaptick-kernels-"))
    os.environ["NUMBA_CACHE_DIR"] = str(folder)  # For the processes that we start.
    return str(folder)


def _start_numba() -> None:
    """The first kernel that a process calls costs it 0.6 s and 45 MB, even from the cache."""
    kernel()(_nothing)()


def _nothing() -> None:
    pass


PREPARATIONS.append(_start_numba)


def kernel_digest(kernel: Any) -> str:
    """Hash everything that `kernel` is compiled from. Every process gets the same hash.

    numba compiles the kernels, intrinsics and constants that a kernel uses into its machine code,
    but its cache watches only the kernel's own file.
    """
    return hashlib.sha256(repr(list(_describe(kernel, (), {}))).encode()).hexdigest()


def _describe(value: Any, names: tuple[str, ...], seen: dict[Any, Any]) -> Iterator[object]:
    """Yield what identifies `value`. Its user may take any of `names` from it as an attribute."""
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
    """Yield a function's code as it was imported, and the values that it uses."""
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
