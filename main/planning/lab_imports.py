"""The `import` of a lab's scripts, which finds the lab's files even if ours have their names.

Python has one table of modules for a process, and `modules`, `main` and `SJtools` in it are ours.
So scripts, and the files that they import, get an `__import__` with a table of its own.
"""

import builtins
import filecmp
import importlib
import importlib.util
import itertools
import sys
from collections.abc import Mapping, Sequence
from functools import cache
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import ModuleType
from typing import Any

from main.planning.local_imports import import_roots
from main.support.brainflow_library import mend_brainflow
from main.support.installation import IMPORT_ROOT, OUR_PACKAGES

_lab_folders: set[str] = set()
_numbers = itertools.count(1)


def builtins_for(script: Path) -> dict[str, Any]:
    """Return the `__builtins__` for a script's namespace."""
    return _lab(tuple(str(folder) for folder, _ in import_roots(script))).builtins


@cache
def _lab(folders: tuple[str, ...]) -> "_Lab":
    return _Lab(folders)


class _Lab:
    def __init__(self, folders: Sequence[str]) -> None:
        self._folders = list(folders)
        self._own: dict[str, ModuleType] = {}
        self._not_own: set[str] = set()
        self.builtins = vars(builtins) | {"__import__": self._import}
        _lab_folders.update(folders)
        # For pickle and importlib, which do not come through here.
        sys.path.extend(folder for folder in folders if folder not in sys.path)

    def _import(
        self,
        name: str,
        globals: Mapping[str, Any] | None = None,
        locals: Mapping[str, Any] | None = None,
        fromlist: Sequence[str] | None = (),
        level: int = 0,
    ) -> ModuleType:
        if level:
            name = importlib.util.resolve_name(
                "." * level + name, (globals or {}).get("__package__")
            )
        top_name = name.partition(".")[0]
        top, module = self._find(top_name), self._find(name)
        if module is None:
            theirs = builtins.__import__(name, None, None, fromlist or ())
            if top_name == "brainflow":
                mend_brainflow()
            return theirs if fromlist or top is None else top
        for item in fromlist or ():
            for child in vars(module).get("__all__", ()) if item == "*" else (item,):
                whole = f"{name}.{child}"
                if child not in vars(module) and not self._find(whole) and _our_file(whole):
                    setattr(module, child, importlib.import_module(whole))
                elif whole in self._own:  # It may be half loaded, in a circle of imports.
                    vars(module).setdefault(child, self._own[whole])
        return module if fromlist or top is None else top

    def _find(self, name: str) -> ModuleType | None:
        """The lab's module of this name, loaded; None if the lab has none."""
        if name in self._own or name in self._not_own:
            return self._own.get(name)
        parent_name, _, last = name.rpartition(".")
        parent = self._find(parent_name) if parent_name else None
        if name in self._own:  # Its package's __init__.py imported it.
            return self._own[name]
        if parent_name:
            folders = list(vars(parent).get("__path__", ())) if parent else []
        else:
            folders = [] if _is_installed(name) else self._folders
        spec = _find_spec(name, folders)
        if spec is None or _is_copy_of_ours(spec):
            self._not_own.add(name)
            return None
        module = self._load(spec)
        if parent:
            setattr(parent, last, module)
        return module

    def _load(self, spec: ModuleSpec) -> ModuleType:
        name, known = spec.name, sys.modules.get(spec.name)
        if known and spec.origin and getattr(known, "__file__", None) == spec.origin:
            return self._own.setdefault(name, known)
        module = self._own[name] = importlib.util.module_from_spec(spec)
        if known or _our_file(name):
            # Dataclasses and pickle look a class's module up, so it needs some name that is free.
            module.__name__ = f"lab{next(_numbers)}_{name.replace('.', '_')}"
        listed_as = module.__name__
        sys.modules[listed_as] = module
        vars(module)["__builtins__"] = self.builtins
        try:
            if isinstance(spec.loader, SourceFileLoader):
                # Compiled here so that no __pycache__ appears in a session's folder.
                file = Path(spec.loader.path)
                exec(compile(file.read_bytes(), file, "exec"), vars(module))
            elif spec.origin and spec.loader:
                spec.loader.exec_module(module)
        except BaseException:
            del self._own[name], sys.modules[listed_as]
            raise
        if spec.submodule_search_locations is not None and _our_file(name):
            vars(module).setdefault("__getattr__", lambda child: self._part_of_ours(name, child))
        return module

    @staticmethod
    def _part_of_ours(package: str, child: str) -> Any:
        """Look up a name that the lab's package lacks in our package of the same name."""
        if child.startswith("__"):
            raise AttributeError(child)
        return getattr(importlib.import_module(package), child)


def _find_spec(name: str, folders: list[str]) -> ModuleSpec | None:
    # By its last part alone, or a folder with no __init__.py would consult Python's own table.
    found = PathFinder.find_spec(name.rpartition(".")[2], folders) if folders else None
    if found is None:
        return None
    if found.origin:
        spec = importlib.util.spec_from_file_location(name, found.origin)
    else:
        spec = ModuleSpec(name, None, is_package=True)
    if spec and spec.submodule_search_locations is not None:
        parts = (Path(folder, name.rpartition(".")[2]) for folder in folders)
        spec.submodule_search_locations = [str(part) for part in parts if part.is_dir()]
    return spec


def _is_installed(name: str) -> bool:
    """Tell whether a library has this name, which a lab's select.py or yaml.py must not hide."""
    if name in OUR_PACKAGES:
        return False
    if name in sys.stdlib_module_names:
        return True
    spec = PathFinder.find_spec(name, [entry for entry in sys.path if entry not in _lab_folders])
    return bool(spec and spec.origin)


def _our_file(name: str) -> Path | None:
    parts = name.split(".")
    if parts[0] not in OUR_PACKAGES:
        return None
    stem = IMPORT_ROOT.joinpath(*parts)
    return next(filter(Path.is_file, (stem / "__init__.py", stem.with_suffix(".py"))), None)


def _is_copy_of_ours(spec: ModuleSpec) -> bool:
    """Tell whether this is a copy of our own file, as it is for a script inside a checkout."""
    ours = _our_file(spec.name)
    return bool(ours and spec.origin and filecmp.cmp(ours, spec.origin, shallow=False))
