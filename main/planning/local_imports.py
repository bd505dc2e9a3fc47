"""Finding the lab's own Python files that a module file imports."""

import ast
from collections.abc import Iterator
from pathlib import Path

from main.support.installation import IMPORT_ROOT

_PACKAGE = "modules"


def import_roots(file: Path) -> list[tuple[Path, Path]]:
    """List the folders that `file` can import from, each with its place beside a copy of `file`.

    In RASPy's tree a script lies in modules/, SJtools/ is beside that, and `util` is in main/.
    """
    here, above = file.parent, file.parent.parent
    roots = [(here, Path()), (here / _PACKAGE, Path(_PACKAGE)), (above / _PACKAGE, Path(_PACKAGE))]
    trees = [here, above] if (above / _PACKAGE).is_dir() or (above / "SJtools").is_dir() else [here]
    for tree in trees:
        if tree != IMPORT_ROOT:
            roots += [(tree, Path()), (tree / "main", Path("main"))]
    return [root for root in dict.fromkeys(roots) if root[0].is_dir()]


def imported_files(file: Path) -> dict[Path, Path]:
    """Find the lab's files that `file` imports, directly or not, keyed by their place beside it.

    Told from the syntax alone, so a name that is computed at run time is missed.
    """
    roots = import_roots(file)
    found: dict[Path, Path] = {}
    pending = [(Path(file.name), file)]
    while pending:
        place, source = pending.pop()
        for level, parts in _imports(source):
            if not level and parts[0] == _PACKAGE:
                starts = [(file.parent, Path()), (file.parent.parent, Path())]
            elif not level:
                # Only the one that is imported: the copies of several could change places.
                starts = [root for root in roots if _holds(root[0], parts)][:1]
            elif level <= len(place.parents):
                starts = [(source.parents[level - 1], place.parents[level - 1])]
            else:
                continue
            for folder, target in starts:
                for relative in _candidates(parts):
                    if target / relative not in found and (folder / relative).is_file():
                        found[target / relative] = folder / relative
                        pending.append((target / relative, folder / relative))
    return found


def _holds(folder: Path, parts: list[str]) -> bool:
    return any((folder / relative).is_file() for relative in _candidates(parts))


def _imports(file: Path) -> Iterator[tuple[int, list[str]]]:
    """The number of leading dots, and the parts, of each name that `file` imports."""
    try:
        tree = ast.parse(file.read_bytes())
    except (OSError, SyntaxError, ValueError):
        return
    for statement in ast.walk(tree):
        if isinstance(statement, ast.Import):
            yield from ((0, alias.name.split(".")) for alias in statement.names)
        elif isinstance(statement, ast.ImportFrom):
            package = statement.module.split(".") if statement.module else []
            yield from ((statement.level, [*package, alias.name]) for alias in statement.names)


def _candidates(parts: list[str]) -> Iterator[Path]:
    for length in range(1, len(parts) + 1):
        if parts[length - 1].isidentifier():
            yield Path(*parts[:length]).with_suffix(".py")
            yield Path(*parts[:length], "__init__.py")
