"""Opening a recorded session, ours or RASPy's, as memory-mapped arrays."""

import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from main.binfile import BinFile, read_bin
from main.errors import InputError, suggest
from main.format_version import VERSION_KEY, check_version
from main.locations import OUTPUT_ROOT
from main.text import read_text

FORMAT = "synaptick-session"
FORMAT_VERSION = 1
MANIFEST = "session.json"
LOGFILE = "logfile.log"
_MAX_MANIFEST_BYTES = 16 << 20
# macOS leaves a "._" twin of each file on disks that are not its own.
_BIN_FILES = "[!.]*.bin"


@dataclass(frozen=True)
class Session:
    """A session's folder. `session["eeg"]` is the records of eeg.bin, and so on.

    Pages of a memory map count as the process's memory once touched. To go through a long
    session, use `chunks`, `column` or `read`, which copy from the file and leave nothing mapped.
    """

    folder: Path
    manifest: dict[str, Any]
    """The contents of session.json; empty for a session that has none, such as RASPy's."""
    files: dict[str, BinFile] = field(repr=False)
    refused: dict[str, str]
    """Why each of the other .bin files could not be opened."""
    warnings: tuple[str, ...]
    """What is wrong with the files."""

    @property
    def streams(self) -> dict[str, NDArray]:
        """A read-only structured array for each .bin file."""
        return {name: file.records for name, file in self.files.items()}

    @property
    def status(self) -> str:
        """completed, stopped, failed or interrupted. One that is still running is the last."""
        cut = any(file.cut_bytes for file in self.files.values())
        return self.manifest.get("status", "interrupted" if cut else "completed")

    def __getitem__(self, name: str) -> NDArray:
        return self._file(name).records

    def __contains__(self, name: str) -> bool:
        return name in self.files

    def has(self, name: str, field: str, size: int = 1) -> bool:
        """Whether the stream `name` has a field of `size` real numbers."""
        if name not in self or field not in (self[name].dtype.names or ()):
            return False
        dtype = self[name].dtype[field]
        return dtype.base.kind in "biuf" and dtype.shape in ((size,), () if size == 1 else None)

    def read(self, name: str, start: int, stop: int) -> NDArray:
        """A copy of `session[name][start:stop]`."""
        return self._file(name).read(start, stop)

    def chunks(self, name: str, rows: int | None = None) -> Iterator[NDArray]:
        """Every record in order, `rows` at a time: by default about 8 MB."""
        return self._file(name).chunks(rows)

    def column(self, name: str, pick: str | list[str] | Callable[[NDArray], NDArray]) -> NDArray:
        """A copy of one field, of a list of fields, or of what a function takes from each record.

        A field of shape (1,) that is asked for by itself comes back as (records,).
        """

        def take(chunk: NDArray) -> NDArray:
            if callable(pick):
                return pick(chunk)
            if isinstance(pick, list):
                return chunk[pick].astype([(key, chunk.dtype[key]) for key in pick])
            return chunk[pick][:, 0] if chunk.dtype[pick].shape == (1,) else chunk[pick]

        sample = take(self.read(name, 0, 0))
        result, start = np.empty((len(self[name]), *sample.shape[1:]), sample.dtype), 0
        for chunk in self.chunks(name):
            result[start : start + len(chunk)] = take(chunk)
            start += len(chunk)
        return result

    def facts(self, key: str) -> list[Any]:
        """What each node that has a fact called `key` said."""
        nodes = self.manifest.get("nodes", {}).values()
        return [node["facts"][key] for node in nodes if key in node.get("facts", {})]

    def _file(self, name: str) -> BinFile:
        if name in self.refused:
            raise InputError(self.refused[name])
        if name not in self.files:
            raise InputError(f"{self.folder} has no {name}.bin. {suggest(name, self.files)}")
        return self.files[name]


def open_session(folder: str | Path) -> Session:
    """Open a session without reading its data into memory. A cut last record is left out."""
    folder = Path(folder)
    if folder.is_file() and (folder.name == MANIFEST or folder.suffix == ".bin"):
        folder = folder.parent
    if not is_session(folder):
        reason = f"it has no {MANIFEST} and no .bin file" if folder.is_dir() else "no such folder"
        raise InputError(f"{folder} is not a session: {reason}.")
    manifest = _read_manifest(folder / MANIFEST) if (folder / MANIFEST).is_file() else {}
    files, refused = {}, {}
    for path in sorted(folder.glob(_BIN_FILES)):
        try:
            files[path.stem] = read_bin(path)
        except InputError as error:
            refused[path.stem] = str(error)
    warnings = list(refused.values())
    if not (files or manifest):
        raise InputError(" ".join(warnings))
    for file in files.values():
        if file.cut_bytes:
            warnings.append(f"The last record of {file.path.name} is cut, and was left out.")
    for name, written in manifest.get("records", {}).items():
        if (found := len(files[name].records) if name in files else 0) < written:
            warnings.append(f"{name}.bin has {found:,} of the {written:,} records written to it.")
    return Session(folder, manifest, files, refused, tuple(warnings))


def is_session(folder: Path) -> bool:
    return (folder / MANIFEST).is_file() or any(folder.glob(_BIN_FILES))


def list_sessions(root: Path = OUTPUT_ROOT) -> list[Path]:
    """The sessions in `root` and its sub-folders, oldest first."""
    sessions: list[Path] = []
    for folder in filter(Path.is_dir, root.glob("*")):
        # A folder inside a session is one of its copies, and not a session of its own.
        sessions += [folder] if is_session(folder) else filter(is_session, folder.glob("*"))
    return sorted(sessions, key=lambda folder: (_last_written(folder), folder))


def latest_session(root: Path = OUTPUT_ROOT) -> Path:
    """The folder of the newest of `list_sessions`."""
    sessions = list_sessions(root)
    if not sessions:
        raise InputError(f"There is no session in {root}. Record one with: synaptick demo")
    return sessions[-1]


def _last_written(folder: Path) -> float:
    paths = (*folder.glob(_BIN_FILES), folder / MANIFEST)
    return max((path.stat().st_mtime for path in paths if path.exists()), default=0.0)


def _read_manifest(path: Path) -> dict[str, Any]:
    text = read_text(path, _MAX_MANIFEST_BYTES)
    advice = "Move it aside to open the .bin files without it."
    try:
        manifest = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}. {advice}") from error
    if not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
        raise InputError(f"{path} was not written by Synaptick. {advice}")
    if _is_count(version := manifest.get(VERSION_KEY)) and version:
        check_version(version, FORMAT_VERSION, path)
    for key, is_valid in (_REQUIRED | _OPTIONAL).items():
        if not (is_valid(manifest[key]) if key in manifest else key in _OPTIONAL):
            raise InputError(f"{path} is damaged: '{key}' is missing or wrong. {advice}")
    return manifest


def _is_count(value: Any) -> bool:
    return type(value) is int and 0 <= value < 2**63


def _is_texts(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(item, str) for item in value)


def _is_node(value: Any) -> bool:
    if not isinstance(value, dict):
        return False
    cycle = value.get("cycle", 1)
    return isinstance(value.get("facts", {}), dict) and _is_count(cycle) and cycle > 0


def _is_map_of(is_valid: Callable[[Any], bool]) -> Callable[[Any], bool]:
    return lambda value: isinstance(value, dict) and all(map(is_valid, value.values()))


_REQUIRED: dict[str, Callable[[Any], bool]] = {
    VERSION_KEY: lambda value: value == FORMAT_VERSION,
    "status": lambda value: value in ("completed", "stopped", "failed", "interrupted"),
    "dt_us": lambda value: _is_count(value) and value > 0,
    "schedule": _is_texts,
    "signals": _is_map_of(lambda signal: isinstance(signal, dict)),
    "nodes": _is_map_of(_is_node),
}
_OPTIONAL: dict[str, Callable[[Any], bool]] = {
    "error": lambda value: value is None or isinstance(value, str),
    "warnings": _is_texts,
    "fast": lambda value: isinstance(value, bool),
    "ticks": _is_count,
    "overruns": _is_count,
    "records": _is_map_of(_is_count),
    "channels": _is_texts,
    "rate_hz": lambda value: type(value) in (int, float) and 0 < value < 1e12,
}
