"""Opening a recorded session, ours or RASPy's, as memory-mapped arrays."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import NDArray

from main.messages import Message, decode
from main.support.binfile import BinFile, read_bin
from main.support.errors import InputError, suggest
from main.support.locations import OUTPUT_ROOT
from main.support.session_format import TASK_STEP, rows_field
from main.support.stored_json import Count, Flag, JsonFormat, Strict

FORMAT = "synaptick-session"
FORMAT_VERSION = 2
MANIFEST = "session.json"
LOGFILE = "logfile.log"
_MANIFEST_FORMAT = JsonFormat(
    "session", "Move it aside to open the .bin files without it.", FORMAT, FORMAT_VERSION, 16 << 20
)
# macOS leaves a "._" twin of each file on disks that are not its own.
_BIN_FILES = "[!.]*.bin"


@dataclass
class _Node:
    cycle: Annotated[int, Strict(gt=0, lt=2**63)] = 1
    facts: dict[str, Any] = field(default_factory=dict)


@dataclass
class _Manifest:
    """What readers rely on in session.json. A key with a default may be absent."""

    status: Literal["completed", "stopped", "failed", "interrupted"]
    dt_us: Annotated[int, Strict(gt=0, lt=2**63)]
    schedule: list[str]
    signals: dict[str, dict[str, Any]]
    nodes: dict[str, _Node]
    error: str | None = None
    warnings: tuple[str, ...] = ()
    fast: Flag = False
    ticks: Count = 0
    overruns: Count = 0
    records: dict[str, Count] = field(default_factory=dict)
    channels: tuple[str, ...] = ()
    rate_hz: Annotated[float, Strict(gt=0, lt=1e12)] = 1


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
        """Every record in order, `rows` at a time: by default about 2 MB."""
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

    def messages(self, signal: str) -> list[tuple[int, Message]]:
        """Each message of a stream of messages, with its tick. Empty if there is no such stream.

        The operator's changes and marks are in the stream "operator_commands".
        """
        if not (self.has(signal, rows_field(signal)) and self.has(signal, TASK_STEP)):
            return []
        ticks, rows = self.column(signal, TASK_STEP) + 1, self.column(signal, rows_field(signal))
        return [(int(ticks[row]), message) for row, message in decode(rows)]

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
    """Open a session without reading its data into memory. A cut or zeroed end is left out."""
    folder = Path(folder)
    if folder.is_file() and (folder.name == MANIFEST or folder.suffix == ".bin"):
        folder = folder.parent
    if not is_session(folder):
        reason = f"it has no {MANIFEST} and no .bin file" if folder.is_dir() else "no such folder"
        raise InputError(f"{folder} is not a session: {reason}.")
    manifest = {}
    if (path := folder / MANIFEST).is_file():
        manifest = _MANIFEST_FORMAT.read(path)
        _MANIFEST_FORMAT.check(manifest, _Manifest, path)
    return open_files(folder, manifest)


def open_files(folder: Path, manifest: dict[str, Any]) -> Session:
    """A session whose session.json has been read and checked already."""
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
        if file.ends_in_zeros:
            left_out = file.cut_bytes // file.header.dtype.itemsize
            warnings.append(
                f"{file.path.name} ends in zeros, as after a power cut. Records left out: "
                f"{left_out:,}. The {len(file.records):,} before them are kept."
            )
        elif file.cut_bytes:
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
