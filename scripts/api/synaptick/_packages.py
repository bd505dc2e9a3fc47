"""Making `main`, `modules` and our other packages ours, beside a lab's files of those names.

Python has one module to a name, and a script's or a notebook's own folder comes first on the
path. So ours are imported by their location. The path itself is left as it is.
"""

import os
import sys
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import module_from_spec
from pathlib import Path
from types import ModuleType

PACKAGES = ("main", "modules", "Offline_EEGNet", "SJtools", "scripts")
_BESIDE = Path(__file__).resolve().parents[1]
# A wheel puts this package beside the others. In a checkout it lies inside scripts/.
_ROOT = _BESIDE.parents[1] if _BESIDE.name == "api" else _BESIDE


def claim_packages() -> None:
    """Import each of `PACKAGES`, or change nothing and say which name is taken."""
    for name in PACKAGES:
        if name in sys.modules and not _is_ours(sys.modules[name], name):
            raise ImportError(_already_imported(name), name="synaptick")
    elsewhere = [entry for entry in sys.path if os.path.realpath(entry) != str(_ROOT)]
    for name in PACKAGES:
        package = sys.modules.get(name) or _import_ours(name)
        if hidden := PathFinder.find_spec(name, elsewhere):
            _make_room(package, hidden)


def _is_ours(module: ModuleType, name: str) -> bool:
    file = getattr(module, "__file__", None)
    return file is not None and Path(file).resolve() == (_ROOT / name / "__init__.py").resolve()


def _already_imported(name: str) -> str:
    theirs = sys.modules[name]
    where = getattr(theirs, "__file__", None) or next(iter(getattr(theirs, "__path__", ())), name)
    return (
        f"Synaptick has a package called '{name}', but {where} is already imported under that "
        f"name. {_how_to_rename(name)} If it is a folder, it may be enough to import synaptick "
        "first. In a notebook, restart the kernel afterwards."
    )


def _how_to_rename(name: str) -> str:
    return f"Rename yours, for example to 'lab_{name}', and import it by that name."


def _import_ours(name: str) -> ModuleType:
    spec = PathFinder.find_spec(name, [str(_ROOT)])
    if spec is None or spec.loader is None:
        raise ImportError(f"{_ROOT / name} is missing. Install Synaptick again.", name="synaptick")
    sys.modules[name] = package = module_from_spec(spec)
    # `scripts` prepares the process for a command, but this one is the user's own.
    path, variables = sys.path[:], set(os.environ)
    spec.loader.exec_module(package)
    sys.path[:] = path
    for added in os.environ.keys() - variables:
        del os.environ[added]
    return package


def _make_room(package: ModuleType, hidden: ModuleSpec) -> None:
    """The files of a lab's folder stay importable, after ours. What cannot be had says why."""
    name, folders = package.__name__, list(hidden.submodule_search_locations or ())
    package.__path__.extend(folder for folder in folders if folder not in package.__path__)
    if hidden.origin is None:  # A plain folder defines no names itself.
        return

    def explain(attribute: str) -> None:
        is_file = PathFinder.find_spec(f"{name}.{attribute}", package.__path__)
        if attribute.startswith("_") or is_file:
            raise AttributeError(f"module '{name}' has no attribute '{attribute}'")
        # `from main import x` would replace the message of an AttributeError with its own.
        raise ImportError(
            f"'{name}' is Synaptick's package here, so '{attribute}' cannot be taken from "
            f"{hidden.origin}. {_how_to_rename(name)}"
        )

    vars(package)["__getattr__"] = explain
