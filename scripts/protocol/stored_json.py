"""The protocol's own JSON files, each of which names its format and version."""

import json
from pathlib import Path
from typing import Any

from main.format_version import VERSION_KEY, check_version
from main.storage.atomic import replacing
from main.text import read_text

MAX_BYTES = 64 << 20


def write_stored(path: Path, format_name: str, version: int, data: dict[str, Any]) -> None:
    """Leave `path` whole, in its old form or its new one, even after a crash."""
    stored = {"format": format_name, VERSION_KEY: version} | data
    with replacing(path) as file:
        file.write(json.dumps(stored, indent=1).encode())


def read_stored(path: Path, format_name: str, version: int) -> dict[str, Any] | None:
    """The data that was written, or None if `path` is damaged. A newer version is refused."""
    try:
        stored = json.loads(read_text(path, MAX_BYTES))
    except (ValueError, RecursionError):
        return None
    if not isinstance(stored, dict) or stored.pop("format", None) != format_name:
        return None
    check_version(stored.pop(VERSION_KEY, None), version, path)
    return stored
