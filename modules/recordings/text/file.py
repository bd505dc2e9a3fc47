"""A text file as blocks of whole lines, decoded and unpacked as it is read."""

import codecs
import gzip
import io
import math
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from main.support.errors import InputError

GZIP_MAGIC = b"\x1f\x8b"
MAX_LINE_CHARS = 65_536
_BLOCK_BYTES = 1 << 20
_MAX_COMPRESSION = 100
"""Rows of EEG shrink to a third or a tenth of their size. A file built to fill memory, far more."""
_ALWAYS_UNPACKED_BYTES = 16 << 20
_MAX_UNPACKED_BYTES = 1 << 30

_USUAL_ENCODINGS = ["utf_8", "cp1252", "latin_1"]
_ENCODINGS = [*_USUAL_ENCODINGS, "utf_16", "utf_16_le", "utf_16_be", "utf_32"]
"""A table has too few words to tell code pages apart, so any other must be given by the user."""
_MAX_MESS = 3.0
"""charset-normalizer's default of 0.2 suits prose. UTF-16 that is mistaken for UTF-8 scores 4."""

_EDF_MAGIC = (b"0       ", b"\xffBIOSEMI")
_CONTROL = re.compile(b"[\x01-\x08\x0e-\x19\x1c-\x1f]")
_PRINTABLE = re.compile(b"[ -~]")


class LineBlock(NamedTuple):
    """Consecutive lines of a file, without their line endings."""

    first_line: int
    lines: list[str]
    ended: bool
    """False if these are the file's last characters, and no line ending follows them."""


class TextFile:
    """A file of text, gzipped or not, that can be read several times without being held whole."""

    def __init__(self, path: Path, encoding: str | None = None) -> None:
        self.path = path
        self._is_detected = encoding is None
        self._encoding = encoding or self._detect_encoding()

    def pieces(self) -> Iterator[str]:
        """Yield the text a piece at a time, with every line ending as a newline."""
        try:
            b" ".decode(self._encoding, "replace")  # Refuses codecs such as zip, which are no text.
            decoder = codecs.getincrementaldecoder(self._encoding)("replace")
            newlines = io.IncrementalNewlineDecoder(decoder, translate=True)
            for data in _unpacked(self.path):
                yield newlines.decode(data)
            yield newlines.decode(b"", final=True)
        except (LookupError, UnicodeError) as error:
            raise InputError(
                f"Cannot read {self.path} as {self._encoding!r}. "
                "Give its encoding (--set encoding=cp1252)."
            ) from error

    def blocks(self) -> Iterator[LineBlock]:
        """Yield the lines, a block at a time."""
        number, rest = 1, ""
        for text in self.pieces():
            if number == 1:
                text = text.lstrip("\N{BYTE ORDER MARK}")
            lines = (rest + text).split("\n")
            check_lengths(self.path, number, lines)
            rest = lines.pop()
            yield LineBlock(number, lines, ended=True)
            number += len(lines)
        # A power cut leaves zeros at the end of a file, and DOS a Ctrl-Z.
        yield LineBlock(number, [rest.rstrip("\0\x1a")], ended=False)

    def lines(self) -> list[str]:
        """Return all the lines of a small file."""
        return [line for block in self.blocks() for line in block.lines]

    def encoding_warnings(self, names: list[str]) -> list[str]:
        """Warn if `names`, which came from this file, would differ under another code page."""
        is_assumed = self._is_detected and self._encoding in ("cp1252", "latin_1")
        if not is_assumed or "".join(names).replace("µ", "").isascii():
            return []
        return [
            "The file is not UTF-8, so its names were read as Windows-1252. "
            "If they look wrong, give its encoding (--set encoding=cp1250)."
        ]

    def _detect_encoding(self) -> str:
        from charset_normalizer import from_bytes

        # Hours of EEG are too large to pass whole, and the first accent may come in a late mark.
        sample = b""
        for data in _unpacked(self.path):
            if not sample or not data.isascii():
                sample += data
            if len(sample) > _BLOCK_BYTES and data[-1:].isascii():
                break
        most_mess = _MAX_MESS if b"\0" in sample else math.inf  # Only UTF-16 has zero bytes.
        matches = from_bytes(
            sample, threshold=most_mess, cp_isolation=_ENCODINGS, preemptive_behaviour=False
        )
        if not matches:
            raise InputError(
                f"{self.path} is not in a format that can be read. If it is text, save it as "
                "UTF-8, or give its encoding (--set encoding=cp1250)."
            )
        # The library ranks by likeness to prose, which can put Windows-1252 above valid UTF-8.
        return min(matches, key=_preference).encoding


def check_gzip(path: Path) -> None:
    """Refuse a gzipped file that is damaged or too large, before any time goes into parsing it."""
    with path.open("rb") as file:
        is_gzipped = file.read(len(GZIP_MAGIC)) == GZIP_MAGIC
    if is_gzipped:
        for _ in _unpacked(path):
            pass


def _unpacked(path: Path) -> Iterator[bytes]:
    try:
        with path.open("rb") as stored:
            is_gzipped = stored.peek().startswith(GZIP_MAGIC)
            file = gzip.GzipFile(fileobj=stored) if is_gzipped else stored
            while data := file.read(_BLOCK_BYTES):
                # Judged by what has been read so far, so that a large file fails at its start.
                room = max(_ALWAYS_UNPACKED_BYTES, _MAX_COMPRESSION * stored.tell())
                if is_gzipped and file.tell() > min(room, _MAX_UNPACKED_BYTES):
                    raise InputError(
                        f"{path} unpacks to more than the limit of {_MAX_COMPRESSION} times its "
                        f"size, or {_MAX_UNPACKED_BYTES >> 30} GB. If it is a recording, unpack "
                        "it first."
                    )
                yield data
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(
            f"{path} is gzipped, and is cut short or damaged. Copy or download it again."
        ) from error
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error


def _preference(match: Any) -> list[bool]:
    """Rank first an encoding whose byte-order mark is there, and then the usual ones in order."""
    return [not match.bom, *(match.encoding != usual for usual in _USUAL_ENCODINGS)]


def unpacked_head(head: bytes) -> bytes:
    """Unpack a file's first bytes if they are gzipped. Damaged ones give nothing."""
    if not head.startswith(GZIP_MAGIC):
        return head
    try:
        return zlib.decompressobj(wbits=31).decompress(head, len(head))
    except zlib.error:
        return b""


def looks_like_text(head: bytes) -> bool:
    """Tell whether a file's first bytes could be text in any encoding, gzipped or not."""
    data = unpacked_head(head).replace(b"\0", b"")
    if not data or (head.startswith(GZIP_MAGIC) and data.startswith(_EDF_MAGIC)):
        return False
    # In UTF-16, half of a Greek or Cyrillic letter looks like a control character.
    is_mostly_ascii = len(_PRINTABLE.findall(data)) > 0.75 * len(data)
    return is_mostly_ascii or len(_CONTROL.findall(data)) <= len(data) // 100


def check_lengths(path: Path, first_line: int, lines: list[str]) -> None:
    """Refuse a line that is too long to be one sample."""
    longest = max(lines, key=len)
    if len(longest) > MAX_LINE_CHARS:
        raise InputError(
            f"{path}:{first_line + lines.index(longest)}: the line is longer than the limit of "
            f"{MAX_LINE_CHARS:,} characters. Save the recording with one sample a line."
        )
