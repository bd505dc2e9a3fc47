"""Sending a prepared module to its process, with any compiled functions that it holds.

Left to itself, numba pickles a copy of a compiled function and of all that it uses. The copy has no
cache, so it is compiled at every start, and a copied intrinsic forgets `prefer_literal`, so it may
not compile at all. Here they travel by name, as plain functions do.
"""

import copyreg
import pickle
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import reduce
from typing import Any


def pickle_module(module: object) -> bytes:
    with _compiled_functions_by_name():
        return pickle.dumps(module, pickle.HIGHEST_PROTOCOL)


def reduce_compiled(function: Any) -> Any:
    """Pickle a compiled function by name, or as a copy if it cannot be imported by name."""
    holder, name = function.__module__, getattr(function, "__qualname__", "")
    found = reduce(
        lambda at, part: getattr(at, part, None), name.split("."), sys.modules.get(holder)
    )
    if found is function and holder != "__main__":
        return name
    if hasattr(function, "_prefer_literal"):
        from numba.core.serialize import dumps

        options = {"prefer_literal": function._prefer_literal, **function._ctor_kwargs}
        return _copy_of_intrinsic, (dumps(function._defn), options)
    return function.__reduce__()


def _copy_of_intrinsic(definition: bytes, options: dict[str, Any]) -> Any:
    from numba.extending import intrinsic

    return intrinsic(**options)(pickle.loads(definition))


@contextmanager
def _compiled_functions_by_name() -> Iterator[None]:
    """Pickle compiled functions by name. `copyreg` also reaches numba's own pickler."""
    kinds = []
    if "numba" in sys.modules:
        from numba.core.registry import CPUDispatcher
        from numba.extending import _Intrinsic

        kinds = [kind for kind in (CPUDispatcher, _Intrinsic) if kind not in copyreg.dispatch_table]
    for kind in kinds:
        copyreg.pickle(kind, reduce_compiled)
    try:
        yield
    finally:
        for kind in kinds:
            del copyreg.dispatch_table[kind]
