"""Finding the code behind a node's type: an entry point, an import path or files."""

import ast
import hashlib
import importlib
import importlib.util
import os
import sys
import traceback
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType as PythonModule

from main.module import Module
from main.support.errors import InputError, suggest

ENTRY_POINT_GROUP = "synaptick.modules"
_RUNTIME_TYPES = {"timer": "main.timer:Timer"}
_NOT_A_MODULES_CODE = (
    "<",
    f"{Path(__file__).parents[1]}{os.sep}",
    f"{Path(os.__file__).parent}{os.sep}",
)
_DEFINITIONS = (ast.Import, ast.ImportFrom, ast.ClassDef, ast.FunctionDef)


@dataclass(frozen=True)
class ModuleType:
    """Where a type's code is. It is small and picklable, and loads in any process."""

    name: str
    import_path: str = ""
    """The Python module that holds the class, unless `file` does."""
    file: Path | None = None
    class_name: str = ""
    is_script: bool = False
    """True for a script module: then `file` is its loop's file, whether or not that exists."""

    @property
    def is_installed(self) -> bool:
        """Whether it is a shipped type, or one that an installed package has registered."""
        return f"{self.import_path}:{self.class_name}" in registered_types().values()

    def load(self) -> type[Module]:
        """Import the class. Any failure in its file is an `InputError`."""
        try:
            holder = import_file(self.file) if self.file else self._import()
        except (Exception, SystemExit) as error:
            raise InputError(f"cannot import '{self.name}': {describe(error)}") from error
        classes = {
            name: value
            for name, value in vars(holder).items()
            if isinstance(value, type) and issubclass(value, Module)
        }
        own = [name for name, value in classes.items() if value.__module__ == holder.__name__]
        if self.class_name in classes:
            return classes[self.class_name]
        if not self.class_name and len(own) == 1:
            return classes[own[0]]
        raise InputError(
            f"'{self.name}' does not pick one Module class; write FILE.py:Class. "
            + suggest(self.class_name, own)
        )

    def _import(self) -> PythonModule:
        return importlib.import_module(self.import_path)


def describe(error: BaseException) -> str:
    """A sentence on a failure in a module's own code, with the file and line that it came from."""
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, SyntaxError):
        return f"{error.filename}:{error.lineno}: {error.msg}."
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if not frame.filename.startswith(_NOT_A_MODULES_CODE)]
    where = f" ({own[-1].filename}:{own[-1].lineno})" if own else ""
    return f"{type(error).__name__}: {error}{where}."


@cache
def registered_types() -> dict[str, str]:
    """Each installed type's name, and its `package.module:Class`."""
    return {point.name: point.value for point in entry_points(group=ENTRY_POINT_GROUP)} | (
        _RUNTIME_TYPES
    )


def find_type(name: str, folders: Sequence[Path]) -> ModuleType:
    """Look `name` up. A lab's module in one of `folders` comes before an installed one."""
    holder, colon, class_name = name.rpartition(":")
    if not (colon and class_name.isidentifier()):
        holder, class_name = name, ""
    stem = holder.removesuffix(".py")
    files = [] if name in _RUNTIME_TYPES else [folder / f"{stem}.py" for folder in folders]
    for file in files:
        if not class_name and script_part(file, "constructor").is_file():
            return ModuleType(name, file=file.resolve(), is_script=True)
        if file.is_file() and (class_name or _defines_module_class(file)):
            return ModuleType(name, file=file.resolve(), class_name=class_name)
    if name in registered_types():
        import_path, _, class_name = registered_types()[name].partition(":")
        return ModuleType(name, import_path, class_name=class_name)
    if class_name and all(part.isidentifier() for part in holder.split(".")) and stem == holder:
        return ModuleType(name, holder, class_name=class_name)
    for file in files:
        if file.is_file() or script_part(file, "destructor").is_file():
            return ModuleType(name, file=file.resolve(), is_script=True)
    local = [file.stem for folder in folders for file in folder.glob("*.py")]
    raise InputError(
        f"there is no module type '{name}'. {suggest(stem, [*registered_types(), *local])}"
    )


def script_part(loop_file: Path, part: str) -> Path:
    """`foo_constructor.py` or `foo_destructor.py`, given `foo.py`."""
    return loop_file.with_name(f"{loop_file.stem}_{part}.py")


def allow_sibling_imports(file: Path) -> None:
    """Last on the path, so that a lab's main.py or modules/ never hides ours."""
    if str(file.parent) not in sys.path:
        sys.path.append(str(file.parent))


def _defines_module_class(file: Path) -> bool:
    """Told from the syntax alone: importing a script module would run its loop."""
    source = file.read_bytes()
    try:
        statements = ast.parse(source).body
    except (SyntaxError, ValueError):
        # Otherwise an installed type of the same name would silently run in its place.
        return b"main.api" in source or b"from synaptick import" in source
    derives = any(
        isinstance(statement, ast.ClassDef) and statement.bases for statement in statements
    )
    if derives and all(map(_only_defines, statements)):
        return True
    ours = set()
    for statement in statements:
        if isinstance(statement, ast.Import | ast.ImportFrom):
            for alias in statement.names:
                origin = getattr(statement, "module", None) or alias.name
                if origin.split(".")[0] in ("main", "modules", "synaptick"):
                    ours.add((alias.asname or alias.name).split(".")[0])
    return any(
        "*" in ours or ast.unparse(base).split(".")[0] in ours
        for statement in statements
        if isinstance(statement, ast.ClassDef)
        for base in statement.bases
    )


def _only_defines(statement: ast.stmt) -> bool:
    if isinstance(statement, ast.Assign):
        return all(isinstance(name, ast.Name) and name.id.isupper() for name in statement.targets)
    if isinstance(statement, ast.Expr):
        return isinstance(statement.value, ast.Constant)
    return isinstance(statement, _DEFINITIONS)


def import_file(file: Path) -> PythonModule:
    """Run a lab's file as a module, or give the one that it has made already."""
    # The same file gets the same name in every process, which is what lets its objects unpickle.
    digest = hashlib.sha256(bytes(file) + file.read_bytes()).hexdigest()[:12]
    name = f"{file.stem.replace('.', '_')}_{digest}"
    if name not in sys.modules:
        allow_sibling_imports(file)
        spec = importlib.util.spec_from_file_location(name, file)
        assert spec is not None
        sys.modules[name] = holder = importlib.util.module_from_spec(spec)
        try:
            # Compiled here so that no __pycache__ appears in a session's folder.
            exec(compile(file.read_bytes(), file, "exec"), vars(holder))
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]
