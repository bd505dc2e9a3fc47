"""Reading a small text file, such as a model or a stored JSON file."""

import json
from pathlib import Path

from main.support.errors import InputError


def read_text(path: Path, max_bytes: int) -> str:
    """Read UTF-8, UTF-16 or UTF-32 text, and turn every kind of line ending into a newline."""
    try:
        with path.open("rb") as file:
            raw = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    if len(raw) > max_bytes:
        raise InputError(f"{path} is larger than the limit of {max_bytes // 1024} kB.")
    try:
        text = raw.decode(json.detect_encoding(raw))
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}:{line}: this is not Unicode text. Save it as UTF-8.") from error
    return text.replace("\r\n", "\n").replace("\r", "\n")
