"""The streams of an XDF file, read by pyxdf from the chunks that are whole."""

import io
import logging
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from modules.recordings.formats.channel_table import Channel
from modules.recordings.formats.failures import DamageError

MAGIC = b"XDF:"
MAX_CHANNELS = 4096

_HEADER, _SAMPLES = 2, 3
_BOUNDARY = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")
_CHANNEL_COUNT = re.compile(rb"<channel_count>\s*(\d{1,9})\s*<")


@dataclass(frozen=True, eq=False)
class Stream:
    """`values` are (samples, channels), and `stamps` seconds on the recorder's clock."""

    number: int
    name: str
    kind: str
    rate_hz: float
    """0 if the stream states none."""
    is_text: bool
    channels: list[Channel]
    values: Any
    stamps: NDArray

    def __str__(self) -> str:
        size = f"{len(self.stamps)} samples" if len(self.stamps) else "empty"
        return f"{self.number} '{self.name}' ({self.kind or 'no type'}, {size})"


def load_streams(path: Path) -> tuple[list[Stream], list[str]]:
    """The streams, numbered from 1 and with their clocks synchronised, and warnings of damage."""
    import pyxdf

    whole, skipped = _whole_chunks(path.read_bytes())
    with _logged_errors() as errors:
        loaded, _ = pyxdf.load_xdf(whole, dejitter_timestamps=False)
    notes = [f"The file is cut or damaged: {skipped} bytes could not be read."] if skipped else []
    notes += ["The file is damaged: a part of it could not be read."] if errors else []
    return [_stream(number, stream) for number, stream in enumerate(loaded, 1)], notes


def streams_called(streams: Sequence[Stream], wanted: str) -> list[Stream]:
    """Those with the name `wanted`, or else the one with that number."""
    named = [stream for stream in streams if stream.name.casefold() == wanted.casefold()]
    return named or [stream for stream in streams if str(stream.number) == wanted]


def _whole_chunks(data: bytes) -> tuple[io.BytesIO, int]:
    """The file without its broken chunks, and their size.

    pyxdf trusts every count: a wrong one exhausts memory, and a cut sample is filled with the last.
    """
    whole, at = io.BytesIO(), len(MAGIC)
    channel_counts: dict[bytes, int] = {}
    whole.write(MAGIC)
    while at < len(data):
        length, start = _number(data, at)
        if length >= 2 and start + length <= len(data):
            if _is_sound(data[start : start + length], channel_counts):
                whole.write(data[at : start + length])
            at = start + length
        else:
            boundary = data.find(_BOUNDARY, at)
            at = len(data) if boundary < 0 else boundary + len(_BOUNDARY)
    skipped = len(data) - whole.tell()
    whole.seek(0)
    return whole, skipped


def _number(data: bytes, at: int) -> tuple[int, int]:
    """The variable-length integer at `at`, or -1, and where it ends."""
    if at >= len(data) or data[at] not in (1, 4, 8):
        return -1, at
    end = at + 1 + data[at]
    return int.from_bytes(data[at + 1 : end], "little"), end


def _is_sound(chunk: bytes, channel_counts: dict[bytes, int]) -> bool:
    tag, stream = int.from_bytes(chunk[:2], "little"), chunk[2:6]
    if tag == _HEADER:
        stated = _CHANNEL_COUNT.search(chunk)
        if not stated or int(stated[1]) > MAX_CHANNELS:
            raise DamageError(f"a stream must state its channels, at most {MAX_CHANNELS}")
        channel_counts[stream] = int(stated[1])
    if tag == _SAMPLES:
        count, _ = _number(chunk, 6)
        return stream in channel_counts and 0 <= count * (1 + channel_counts[stream]) <= len(chunk)
    return 1 <= tag <= 6


@contextmanager
def _logged_errors() -> Iterator[list[str]]:
    """Collects pyxdf's errors, and keeps its remarks about clocks off the terminal."""
    errors: list[str] = []

    def collect(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR:
            errors.append(record.getMessage())
        return False

    logger = logging.getLogger("pyxdf.pyxdf")
    logger.addFilter(collect)
    try:
        yield errors
    finally:
        logger.removeFilter(collect)


def _stream(number: int, loaded: dict[str, Any]) -> Stream:
    info = loaded["info"]
    count = int(_text(info, "channel_count"))
    listed = _children(info, "desc", "channels", "channel")
    described = listed if len(listed) == count else [None] * count
    channels = [
        Channel(_text(node, "label") or f"Ch{place}", _text(node, "type"), _text(node, "unit"))
        for place, node in enumerate(described, 1)
    ]
    return Stream(
        number,
        _text(info, "name"),
        _text(info, "type"),
        float(_text(info, "nominal_srate")),
        _text(info, "channel_format") == "string",
        channels,
        loaded["time_series"],
        loaded["time_stamps"],
    )


def _children(node: Any, *tags: str) -> list[Any]:
    nodes = [node]
    for tag in tags:
        nodes = [child for n in nodes if isinstance(n, dict) for child in n.get(tag, ())]
    return nodes


def _text(node: Any, tag: str) -> str:
    return next((child.strip() for child in _children(node, tag) if isinstance(child, str)), "")
