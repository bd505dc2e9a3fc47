"""Finding the lab's own Python files that a module file imports."""

import ast
from collections.abc import Iterator
from pathlib import Path

_PACKAGE = "modules"


def imported_files(file: Path) -> dict[Path, Path]:
    """What `file` imports from its lab, directly or not: the source for each place beside it.

    Told from the syntax alone, so a name that is computed at run time is missed.
    """
    shared = [file.parent / _PACKAGE, file.parent.parent / _PACKAGE]
    # Each folder that an import can start from, and where its files belong beside `file`.
    roots = [(file.parent, Path()), *((folder, Path(_PACKAGE)) for folder in shared)]
    found: dict[Path, Path] = {}
    pending = [(Path(file.name), file)]
    while pending:
        place, source = pending.pop()
        for level, parts in _imports(source):
            if not level:
                starts = roots[1:] if parts[0] == _PACKAGE else roots
                parts = parts[1:] if parts[0] == _PACKAGE else parts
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
