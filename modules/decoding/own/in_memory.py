"""A method that is given as a Python object: an estimator, or a function that returns a model."""

import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from main.support.errors import InputError
from modules.decoding.own.lab_code import blame, is_labs_file
from modules.decoding.own.maker import Maker

_HOLDER = "in-memory"
"""Stands where a method's name has its file. No module can be imported by this name."""


class InMemoryMaker(Maker):
    """A `Maker` that has no file."""

    @property
    def place(self) -> str:
        return "the argument 'method'"


def is_in_memory(method: object) -> bool:
    return hasattr(method, "fit") or callable(method)


def in_memory_name(method: Any) -> str:
    """Name `method` as the decoder will, such as `in-memory:Pipeline`."""
    name = getattr(method, "__name__", "")
    return f"{_HOLDER}:{name if name.isidentifier() else type(method).__name__}"


def in_memory_maker(method: Any, arguments: Mapping[str, Any]) -> Maker:
    """Wrap `method`. An estimator is cloned for every fit, with `arguments` as its parameters."""
    from sklearn.base import clone

    name, holder = in_memory_name(method), sys.modules[__name__]
    if "torch" in sys.modules and isinstance(method, sys.modules["torch"].nn.Module):
        raise InputError(
            "'method' is a torch module that has its weights already, but each fold needs a new "
            "one. Give its class, or a function that returns it."
        )
    if isinstance(method, type) or not hasattr(method, "fit"):
        maker = InMemoryMaker(name, holder, method, arguments)
        maker.wanted()
        return maker
    try:
        template = clone(method, safe=False)
        if arguments:
            template.set_params(**arguments)
    except Exception as error:
        raise InputError(f"The estimator in 'method' cannot be cloned. {blame(error)}") from error
    return InMemoryMaker(name, holder, lambda: clone(template, safe=False), {})


def labs_files(names: Iterable[tuple[str, str]]) -> dict[str, Path]:
    """Find the lab's file of each (module, name) that has one, so that sessions can keep a copy."""
    files = {}
    for module, name in names:
        if module == "__main__":
            raise InputError(
                f"It holds {name}, which is defined in the notebook or the running script, where "
                "a session's processes cannot import it. Put it at the top level of a file of its "
                "own (in a notebook, with %%writefile), and import it."
            )
        file = getattr(sys.modules.get(module), "__file__", None)
        # A part of a package cannot be run alone, so it keeps the name that it is imported by.
        if file and Path(file).name == f"{module}.py" and is_labs_file(file):
            files[module] = Path(file)
    return files
