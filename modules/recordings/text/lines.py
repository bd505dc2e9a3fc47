"""A text file as blocks of whole lines, whatever its encoding and line ending."""

import gzip
import io
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple, cast

from main.support.errors import InputError
from main.support.text import unicode_encoding

MAX_LINE_CHARS = 65_536
_BLOCK_CHARS = 1 << 19
_GZIP = b"\x1f\x8b"
_MOST_PACKING = 100
"""Rows of EEG shrink to a third or a tenth of their size. A file built to fill memory, far more."""
_ALWAYS_UNPACKED = 16 << 20
_EDF = (b"0       ", b"\xffBIOSEMI")
_CONTROL = re.compile("[\x00-\x08\x0e-\x19\x1c-\x1f]")
_UNDECODED = re.compile("[\udc80-\udcff]")


class Block(NamedTuple):
    first_line: int
    lines: list[str]
    ended: bool
    """False if these are the file's last characters, and no line ending follows them."""


def looks_like_text(head: bytes) -> bool:
    """Whether a file's first bytes could be text, gzipped or not."""
    if head.startswith(_GZIP):
        try:
            head = zlib.decompressobj(wbits=31).decompress(head, len(head))
        except zlib.error:
            return False
        if head.startswith(_EDF):
            return False
    text = head.decode(unicode_encoding(head), "replace").rstrip("\0")
    return bool(text) and len(_CONTROL.findall(text)) <= len(text) // 100


def read_blocks(path: Path, encoding: str | None) -> Iterator[Block]:
    """Bytes that are not UTF-8 stay escaped, for `from_code_page` to settle where they matter."""
    number, rest = 1, ""
    for text in read_text(path, encoding):
        lines = (rest + text).split("\n")
        check_lengths(path, number, lines)
        rest = lines.pop()
        yield Block(number, lines, ended=True)
        number += len(lines)
    # A power cut leaves zeros at the end of a file, and DOS a Ctrl-Z.
    yield Block(number, [rest.rstrip("\0\x1a")], ended=False)


def read_text(path: Path, encoding: str | None) -> Iterator[str]:
    """The file's characters, a piece at a time, unpacked if it is gzipped."""
    try:
        room = max(_ALWAYS_UNPACKED, _MOST_PACKING * path.stat().st_size)
        with _open(path) as raw:
            encoding = encoding or unicode_encoding(raw.read(512))
        errors = "surrogateescape" if encoding.startswith("utf-8") else "replace"
        with _open(path) as raw, io.TextIOWrapper(raw, encoding, errors) as file:
            first = file.read(1).lstrip("\ufeff")
            while text := first + file.read(_BLOCK_CHARS):
                first, room = "", room - len(text)
                if room < 0:
                    raise InputError(
                        f"{path} unpacks to more than the limit of {_MOST_PACKING} times its "
                        "size. If it is a recording, unpack it first."
                    )
                yield text
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(
            f"{path} is gzipped, and is cut short or damaged. Copy or download it again."
        ) from error
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    except InputError:
        raise
    except (LookupError, ValueError) as error:
        raise InputError(
            f"Cannot read {path} as {encoding!r}. Give its encoding (--set encoding=cp1252)."
        ) from error


def _open(path: Path) -> BinaryIO:
    with path.open("rb") as file:
        is_packed = file.read(len(_GZIP)) == _GZIP
    return cast(BinaryIO, gzip.open(path)) if is_packed else path.open("rb")


def from_code_page(text: str, warnings: list[str]) -> str:
    """A name or label, read as Western European if it was not UTF-8."""
    if not _UNDECODED.search(text):
        return text
    text = _UNDECODED.sub(lambda m: bytes([ord(m[0]) & 0xFF]).decode("cp1252", "replace"), text)
    if not text.replace("µ", "").isascii():
        warnings.append(
            "The file is not UTF-8, so its names were read as Windows-1252. "
            "If they look wrong, give its encoding (--set encoding=cp1250)."
        )
    return text


def check_lengths(path: Path, first_line: int, lines: list[str]) -> None:
    longest = max(lines, key=len)
    if len(longest) > MAX_LINE_CHARS:
        raise InputError(
            f"{path}:{first_line + lines.index(longest)}: the line is longer than the limit of "
            f"{MAX_LINE_CHARS:,} characters. Save the recording with one sample a line."
        )
