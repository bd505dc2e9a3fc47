"""Creating a session's folder, and keeping its session.json true."""

import hashlib
import json
import os
import platform
import shutil
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from datetime import date, datetime
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import IO, Any

from main.planning.graph import Graph
from main.session import FORMAT, FORMAT_VERSION, LOGFILE, MANIFEST, Session
from main.signals import spec_to_json
from main.storage.folder_keeper import FolderKeeper
from main.storage.resolved_model import save_resolved_model
from main.support.atomic import replacing
from main.support.errors import InputError
from main.support.format_version import VERSION_KEY
from main.support.installation import IMPORT_ROOT
from main.support.locations import OUTPUT_ROOT, create_numbered, require_unused, timestamped
from main.support.session_format import STREAMS, TASK, TIMING, file_of

_RESERVE_BYTES = 256 << 10
_PACKAGES = ("synaptick", "numpy", "scipy", "numba", "llvmlite")

RELEASE = "release"
"""The key in session.json."""


class SessionFolder:
    """A folder that this session alone has claimed."""

    def __init__(self, wanted: Path | None) -> None:
        """`wanted` may hold {date} and {counter}. By default the name is the date and time."""
        self._existed = False
        if wanted is None:
            self.path = timestamped(OUTPUT_ROOT, "exp")
        else:
            self.path = self._claim(Path(str(wanted).replace("{date}", date.today().isoformat())))
        self.path = self.path.resolve()
        self.logfile = self.path / LOGFILE
        self._manifest: dict[str, Any] = {}
        self._reserve: IO[bytes] | None = None
        self._keeper: FolderKeeper | None = None

    def _claim(self, wanted: Path) -> Path:
        if "{counter}" in str(wanted):
            return create_numbered(None, wanted)
        require_unused(wanted)
        self._existed = wanted.exists()
        try:
            wanted.mkdir(parents=True, exist_ok=True)
            # Of two sessions that were given the same name, only one can create this file.
            (wanted / LOGFILE).touch(exist_ok=False)
        except OSError as error:
            raise InputError(f"Cannot record in {wanted}: {error.strerror}.") from error
        return wanted

    def begin(self, graph: Graph, how: dict[str, Any], warn: Callable[[str], None]) -> None:
        """Save the model, and a session.json that stays true if nothing else is ever written.

        From now on the folder is watched. `warn` is called, from any thread, if it is disturbed.
        """
        self._manifest = {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "status": "interrupted",
            "error": None,
            "warnings": [],
            "started": _now(),
            "ended": None,
            "model": graph.model.path.stem,
            "subject": graph.model.subject,
            "seed": graph.model.seed,
            "dt_us": graph.timer.dt,
            **how,
            RELEASE: this_release(),
            "versions": _versions(),
            "schedule": list(graph.timer.context.schedule),
            "signals": {
                name: spec_to_json(signal.spec)
                | {"writers": signal.writers, "from_source": signal.from_source}
                for name, signal in graph.signals.items()
            },
            "nodes": {
                node.name: {"type": node.type.name, "role": node.role.value}
                | {"source": node.is_source, "records": node in graph.recorders}
                | {"cycle": node.config.cycle}
                for node in graph.nodes
            },
        }
        self._take_facts(graph, {node.name: node.module.facts for node in graph.nodes})
        self._write_manifest()
        save_resolved_model(graph, self.path)
        self._keep(graph, warn)
        # Space set aside now lets the session say how it ended even on a full disk.
        # The file has no name, so a kill cannot leave it behind.
        self._reserve = tempfile.TemporaryFile(dir=self.path)  # noqa: SIM115
        self._reserve.write(os.urandom(_RESERVE_BYTES))
        self._reserve.flush()

    def _keep(self, graph: Graph, warn: Callable[[str], None]) -> None:
        def on_change(path: Path, warning: str) -> None:
            self.path = path
            for node in graph.nodes:
                node.module.context.folder = path
            warn(warning)

        tables = [place["file"] for place in self._manifest.get(STREAMS, {}).values()]
        tables += [TASK, TIMING] if graph.recorders else []
        self._keeper = FolderKeeper(self.path, map(file_of, tables), on_change)

    def before_teardown(self) -> None:
        """Make sure that modules have a folder to save in, and some space."""
        self._release_reserve()
        if self._keeper:
            self._keeper.check()

    def settle(self) -> None:
        """Stop watching, once nothing writes any more. Raises OSError if files are missing."""
        keeper, self._keeper = self._keeper, None
        if keeper:
            keeper.finish()

    def close(self) -> None:
        self._release_reserve()
        keeper, self._keeper = self._keeper, None
        if keeper:
            keeper.close()

    def _release_reserve(self) -> None:
        if self._reserve:
            with suppress(OSError):
                self._reserve.close()

    def end(self, graph: Graph, facts: dict[str, dict[str, Any]], ending: dict[str, Any]) -> None:
        self._release_reserve()
        self._take_facts(graph, facts)
        self._manifest |= {**ending, "ended": _now()}
        self._write_manifest()

    def discard(self) -> None:
        """Undo the claim, for a session that was refused before its first tick."""
        self.close()
        shutil.rmtree(self.path, ignore_errors=True)
        if self._existed:
            self.path.mkdir(exist_ok=True)

    def _take_facts(self, graph: Graph, facts: dict[str, dict[str, Any]]) -> None:
        """Store each node's facts. A recorder's describe the files, and go at the top level."""
        recorders = {node.name for node in graph.recorders}
        for name, found in facts.items():
            if name in recorders:
                self._manifest |= found
            else:
                self._manifest["nodes"][name]["facts"] = found

    def _write_manifest(self) -> None:
        with replacing(self.path / MANIFEST) as file:
            file.write(json.dumps(_plain(self._manifest), indent=1).encode())


def _plain(value: Any) -> Any:
    """Convert a module's facts to values that JSON can hold."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, dict):
        return {k if isinstance(k, str) else str(k): _plain(item) for k, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value if isinstance(value, str | int | float | None) else str(value)


def _now() -> str:
    return datetime.now().astimezone().isoformat(timespec="milliseconds")


def _versions() -> dict[str, str]:
    versions = {
        "python": platform.python_version(),
        "system": f"{sys.platform} {platform.machine()}",
    }
    for package in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return versions


@cache
def this_release() -> str:
    """Return the version and a digest of the loop's source, such as "0.2.0+1a2b3c4d".

    The digest tells apart checkouts that lie between two versions.
    """
    digest = hashlib.sha256()
    for package in ("main", "modules"):
        for path in sorted((IMPORT_ROOT / package).rglob("[!.]*.py"), key=lambda p: p.parts):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"{metadata.version('synaptick')}+{digest.hexdigest()[:8]}"


def release_of(session: Session) -> str:
    """Return the release that recorded `session`."""
    # The two releases that wrote no such key were both 0.1.0, and differ in the session's format.
    unnamed = f"0.1.0 (session format {session.manifest.get(VERSION_KEY)})"
    return str(session.manifest.get(RELEASE, unnamed))
