"""The .bin format: three lines of UTF-8, then packed records of a structured dtype."""

import math
import os
import re
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from main.support.errors import InputError
from main.support.session_format import TIME_NS, TIMING
from main.support.system import flush_to_drive

MAX_HEADER_BYTES = 65_535
"""What the TCP stream's two length bytes can express."""
MAX_RECORD_BYTES = 1 << 30
CHUNK_BYTES = 2 << 20
"""How much of a long file is held in memory at a time. It fits the processor's cache."""

_SEARCH_BYTES = 1 << 16
_NUMBER_TYPE = re.compile(r"[<>|=]?(b1|\?|[iu][1248]|f[248]|c8|c16|[SU][1-9][0-9]{0,4})")
_NAMED_TYPE = re.compile(r"bool|u?int8|(u?int|float)(16|32|64)")
_SHAPE = re.compile(r"\(((?:[0-9]{1,9},){0,7}(?:[0-9]{1,9},?)?)\)")


@dataclass(frozen=True)
class Header:
    """A stream's name and the layout of its records."""

    name: str
    dtype: np.dtype

    def encode(self) -> bytes:
        names = self.dtype.names or ()
        types = ",".join(self.dtype[name].base.str for name in names)
        shapes = ",".join(str(self.dtype[name].shape).replace(" ", "") for name in names)
        return f"{self.name}\n{','.join(names)}\n{types}${shapes}\n".encode()

    @classmethod
    def decode(cls, raw: bytes) -> "Header":
        """Parse exactly the three lines. Raises a ValueError that says what is wrong with them."""
        if len(raw) > MAX_HEADER_BYTES:
            raise ValueError("its header is beyond the limit of 64 kB")
        lines = raw.decode().removesuffix("\n").split("\n")
        if len(lines) != 3:
            raise ValueError("its header is not three lines")
        name, names_line, layout = (line.strip() for line in lines)
        names = [field.strip() for field in names_line.split(",")]
        types_text, has_shapes, shapes_text = layout.partition("$")
        types = [_number_type(text.strip()) for text in types_text.split(",")]
        shapes: list[tuple[int, ...]] = [()] * len(names)
        if has_shapes:
            shapes_text = re.sub(r"\s+", " ", shapes_text)
            shapes_text = re.sub(r" ?([(),]) ?", r"\1", shapes_text)
            if _SHAPE.sub("", shapes_text).strip(","):
                raise ValueError("its shapes are not tuples of sizes")
            found = _SHAPE.findall(shapes_text)
            shapes = [tuple(map(int, re.findall(r"\d+", sizes))) for sizes in found]
        if not len(names) == len(types) == len(shapes) == len(set(names) - {""}):
            raise ValueError("its field names, dtypes and shapes do not match up")
        size = sum(t.itemsize * math.prod(s) for t, s in zip(types, shapes, strict=True))
        if not 0 < size <= MAX_RECORD_BYTES:
            raise ValueError("a record is empty, or beyond the limit of 1 GiB")
        return cls(name, np.dtype(list(zip(names, types, shapes, strict=True))))


def _number_type(text: str) -> np.dtype:
    if not (_NUMBER_TYPE.fullmatch(text) or _NAMED_TYPE.fullmatch(text)):
        raise ValueError(f"the dtype '{text[:20]}' is not supported; objects never are")
    return np.dtype(text)


@dataclass(frozen=True)
class BinFile:
    """An opened .bin file."""

    header: Header
    records: NDArray
    """Memory-mapped and read-only."""
    cut_bytes: int
    """The length of what is left out at the end: an incomplete record, or zeros."""
    path: Path
    header_bytes: int
    ends_in_zeros: bool = False
    """Whether it grew but was never filled in, as happens in a power cut."""

    def read(self, start: int, stop: int) -> NDArray:
        """A copy of `records[start:stop]` that leaves none of the file mapped."""
        rows, dtype = range(len(self.records))[start:stop], self.header.dtype
        offset = self.header_bytes + rows.start * dtype.itemsize
        try:
            records = np.fromfile(self.path, dtype, len(rows), offset=offset)
        except OSError as error:
            raise InputError(f"Cannot read {self.path}: {error.strerror}.") from error
        if len(records) < len(rows):
            raise InputError(f"{self.path} has shrunk since it was opened. Open it again.")
        return records

    def chunks(self, rows: int | None = None, stop: int | None = None) -> Iterator[NDArray]:
        """Copies of `records[:stop]` in order, `rows` at a time: by default about 2 MB."""
        rows = rows or max(1, CHUNK_BYTES // self.records.itemsize)
        stop = len(self.records[:stop])
        for start in range(0, stop, rows):
            yield self.read(start, min(start + rows, stop))

    def checksum(self, stop: int) -> int:
        """The CRC-32 of `records[:stop]`."""
        checksum = 0
        for chunk in self.chunks(stop=stop):
            checksum = zlib.crc32(bytes_of(chunk), checksum)
        return checksum


def read_bin(path: Path) -> BinFile:
    """Open a file without reading its records. One that has none is valid."""
    try:
        if path.exists() and not path.is_file():
            raise ValueError("it is not a regular file")
        with path.open("rb") as file:
            raw = b"".join(file.readline(MAX_HEADER_BYTES) for _ in range(3))
            size = os.fstat(file.fileno()).st_size
            if not size:
                raise ValueError("it is empty, without even a header")
            if raw.count(b"\n") != 3:
                raise ValueError("it does not start with three header lines")
            header = Header.decode(raw)
            whole = (size - len(raw)) // header.dtype.itemsize
            count = _filled_records(file, header, len(raw), whole)
        records: NDArray = np.empty(0, header.dtype)
        if count:
            records = np.memmap(path, header.dtype, "r", len(raw), (count,))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    except ValueError as error:
        reason = "its header is not UTF-8" if isinstance(error, UnicodeError) else error
        raise InputError(f"{path} is not a session's .bin file: {reason}.") from error
    cut_bytes = size - len(raw) - count * header.dtype.itemsize
    return BinFile(header, records, cut_bytes, path, len(raw), count < whole)


def _filled_records(file: BinaryIO, header: Header, start: int, count: int) -> int:
    """Count the records from byte `start`, up to `count`, that precede a tail of zeros.

    Only a record that holds a time cannot be all zeros, so other files are taken as they are.
    """
    size, fields = header.dtype.itemsize, header.dtype.fields
    assert fields is not None
    if not count or not (TIME_NS in fields or header.name == TIMING):
        return count
    filled = _bytes_before_zeros(file, start, count * size)
    if filled <= (count - 1) * size:
        return filled // size
    if count > 1 and TIME_NS in fields:  # The zeros may begin inside the last record.
        dtype, offset = fields[TIME_NS][:2]
        last_time = (count - 1) * size + offset
        if filled <= last_time and _bytes_before_zeros(
            file, start + last_time - size, dtype.itemsize
        ):
            return count - 1
    return count


def _bytes_before_zeros(file: BinaryIO, start: int, length: int) -> int:
    """Return the length of the `length` bytes from `start`, without their trailing zeros."""
    while length:
        block = min(length, _SEARCH_BYTES)
        length -= block
        file.seek(start + length)
        if kept := len(file.read(block).rstrip(b"\0")):
            return length + kept
    return 0


def bytes_of(records: NDArray) -> memoryview:
    """Return the bytes of `records` without copying them."""
    return np.ascontiguousarray(records).reshape(-1).view(np.uint8).data


class BinWriter:
    """Appends records with no buffer of its own, so that killing the process loses none."""

    def __init__(self, path: Path, header: Header) -> None:
        """Creates `path`, and refuses one that exists."""
        self._file = path.open("xb", buffering=0)
        try:
            self.append(header.encode())
        except OSError:
            self._file.close()
            path.unlink()
            raise

    def append(self, records: NDArray | bytes) -> None:
        pending = memoryview(records) if isinstance(records, bytes) else bytes_of(records)
        while pending:
            pending = pending[self._file.write(pending) :]

    def sync(self) -> None:
        """Wait until what was appended would survive a power cut."""
        flush_to_drive(self._file.fileno())

    def close(self) -> None:
        self._file.close()
