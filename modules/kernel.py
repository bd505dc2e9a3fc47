"""The one way that per-tick maths is compiled."""

import os
import stat
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from main.processes.before_fork import PREPARATIONS

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(**options: Any) -> Callable[[Function], Function]:
    """`numba.njit`, cached on disk, with NumPy's rules for division by zero.

    A read-only array is a type of its own to numba. Warm a kernel with the kind of array that it
    will be given in the loop, or it compiles again inside a tick.
    """
    if options.get("fastmath"):
        # With it, a kernel that was just compiled rounds differently from its cached self.
        raise ValueError("a kernel cannot use fastmath: its sessions would not replay exactly")

    def compile_lazily(function: Function) -> Function:
        settings = {"error_model": "numpy", **options}
        try:
            return cast(Function, numba.njit(cache=True, **settings)(function))
        except RuntimeError:
            # None of NUMBA_CACHE_DIR, the package and the home folder is writable.
            numba.config.CACHE_DIR = _private_cache_folder()
            return cast(Function, numba.njit(cache=True, **settings)(function))

    return compile_lazily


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
