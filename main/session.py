"""Opening a recorded session, ours or RASPy's, as memory-mapped arrays."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from main.binfile import read_bin
from main.errors import InputError, suggest
from main.locations import OUTPUT_ROOT
from main.text import read_text

FORMAT = "synaptick-session"
FORMAT_VERSION = 1
MANIFEST = "session.json"
LOGFILE = "logfile.log"
_MAX_MANIFEST_BYTES = 16 << 20
_MANIFEST_TYPES = {"status": str, "dt_us": int, "schedule": list, "signals": dict, "nodes": dict}


@dataclass(frozen=True)
class Session:
    """A session's folder. `session["eeg"]` is the records of eeg.bin, and so on."""

    folder: Path
    manifest: dict[str, Any]
    """The contents of session.json; empty for a session that has none, such as RASPy's."""
    streams: dict[str, NDArray]
    """A read-only structured array for each .bin file."""
    warnings: tuple[str, ...]
    """What is wrong with the files."""

    @property
    def status(self) -> str:
        """completed, stopped, failed or interrupted. One that is still running is the last."""
        cut = "interrupted" if self.warnings else "completed"
        return str(self.manifest.get("status", cut))

    def __getitem__(self, name: str) -> NDArray:
        if name not in self.streams:
            raise InputError(f"{self.folder} has no {name}.bin. {suggest(name, self.streams)}")
        return self.streams[name]

    def facts(self, key: str) -> list[Any]:
        """What each node that has a fact called `key` said."""
        nodes = self.manifest.get("nodes", {}).values()
        return [node["facts"][key] for node in nodes if key in node.get("facts", {})]


def open_session(folder: str | Path) -> Session:
    """Open a session without reading its data into memory. A cut last record is left out."""
    folder = Path(folder)
    if folder.is_file() and (folder.name == MANIFEST or folder.suffix == ".bin"):
        folder = folder.parent
    if not is_session(folder):
        reason = f"it has no {MANIFEST} and no .bin file" if folder.is_dir() else "no such folder"
        raise InputError(f"{folder} is not a session: {reason}.")
    manifest = _read_manifest(folder / MANIFEST) if (folder / MANIFEST).exists() else {}
    streams, warnings, errors = {}, [], []
    # macOS leaves a "._" twin of each file on disks that are not its own.
    for path in sorted(folder.glob("[!.]*.bin")):
        try:
            opened = read_bin(path)
        except InputError as error:
            errors.append(error)
            warnings.append(str(error))
            continue
        streams[path.stem] = opened.records
        if opened.cut_bytes:
            warnings.append(f"The last record of {path.name} is cut, and was left out.")
    if errors and not (streams or manifest):
        raise errors[0]
    for name, written in manifest.get("records", {}).items():
        if (found := len(streams.get(name, ()))) < written:
            warnings.append(f"{name}.bin has {found:,} of the {written:,} records written to it.")
    return Session(folder, manifest, streams, tuple(warnings))


def is_session(folder: Path) -> bool:
    return (folder / MANIFEST).is_file() or any(folder.glob("[!.]*.bin"))


def list_sessions(root: Path = OUTPUT_ROOT) -> list[Path]:
    """The sessions in `root` and its sub-folders, oldest first."""
    folders = [path for pattern in ("*/", "*/*/") for path in root.glob(pattern) if path.is_dir()]
    return sorted(filter(is_session, folders), key=_last_written)


def latest_session(root: Path = OUTPUT_ROOT) -> Path:
    sessions = list_sessions(root)
    if not sessions:
        raise InputError(f"There is no session in {root}. Record one with: synaptick demo")
    return sessions[-1]


def _last_written(folder: Path) -> float:
    return max(path.stat().st_mtime for path in (*folder.glob("*.bin"), *folder.glob(MANIFEST)))


def _read_manifest(path: Path) -> dict[str, Any]:
    text = read_text(path, _MAX_MANIFEST_BYTES)
    advice = "Move it aside to open the .bin files without it."
    try:
        manifest = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}. {advice}") from error
    if not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
        raise InputError(f"{path} was not written by Synaptick. {advice}")
    if manifest.get("format_version") != FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {manifest.get('format_version')}, and this Synaptick "
            f"reads version {FORMAT_VERSION}. Upgrade Synaptick."
        )
    for key, kind in _MANIFEST_TYPES.items():
        if not isinstance(manifest.get(key), kind):
            raise InputError(f"{path} is damaged: '{key}' is missing or wrong. {advice}")
    return manifest
