"""The one way that per-tick maths is compiled."""

import logging
import os
import pickle
import stat
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

from main.processes.before_fork import PREPARATIONS
from main.processes.pickling import reduce_compiled
from modules.kernel_digest import kernel_digest

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(**options: Any) -> Callable[[Function], Function]:
    """`numba.njit`, cached on disk, with NumPy's rules for division by zero.

    It is compiled again when a kernel, intrinsic or constant that it uses changes, in any file.
    It is pickled by name, as a plain function is.

    A read-only array is a type of its own to numba. Warm a kernel with the kind of array that it
    will be given in the loop, or it compiles again inside a tick.
    """
    if options.get("fastmath"):
        # With it, a kernel that was just compiled rounds differently from its cached self.
        raise ValueError("a kernel cannot use fastmath: its sessions would not replay exactly")

    def compile_lazily(function: Function) -> Function:
        compiled: Any = numba.njit(**{"error_model": "numpy", **options})(function)
        if compiled is function:  # NUMBA_DISABLE_JIT is set.
            return function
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
            return super().load_overload(sig, target_context)
        except (OSError, EOFError, pickle.UnpicklingError):  # As a power cut can leave it.
            self._forget()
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
