"""Streams of messages: things that happen now and then, such as a command or a marker.

Such a stream has one byte a row, and holds a JSON object on each line. So it is journalled,
recorded, checksummed and replayed like any other stream.
"""

import json
from typing import Any

import numpy as np
from numpy.typing import NDArray

from main.signals import StreamSpec
from main.support.errors import InputError

MESSAGES = StreamSpec(("byte",), 1.0, "uint8", "JSON lines")
MAX_MESSAGE_BYTES = 16 << 10

Message = dict[str, Any]


def encode(message: Message) -> NDArray[np.uint8]:
    """The rows of one message: (bytes, 1)."""
    line = json.dumps(message, ensure_ascii=True, allow_nan=False).encode() + b"\n"
    if len(line) > MAX_MESSAGE_BYTES:
        raise InputError(f"A message takes at most {MAX_MESSAGE_BYTES:,} bytes, not {len(line):,}.")
    return np.frombuffer(line, np.uint8)[:, None]


def decode(rows: NDArray[np.uint8]) -> list[tuple[int, Message]]:
    """Return each whole message in `rows` with its first row. Damaged ones are left out."""
    found, start = [], 0
    for line in rows.tobytes().split(b"\n")[:-1]:
        try:
            message = json.loads(line) if len(line) < MAX_MESSAGE_BYTES else None
        except (ValueError, RecursionError):
            message = None
        if isinstance(message, dict):
            found.append((start, message))
        start += len(line) + 1
    return found
