"""The .bin format: three lines of UTF-8, then packed records of a structured dtype."""

import math
import os
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from main.errors import InputError

MAX_HEADER_BYTES = 65_535
"""What the TCP stream's two length bytes can express."""
MAX_RECORD_BYTES = 1 << 30

_NUMBER_TYPE = re.compile(r"[<>|=]?(b1|\?|[iu][1248]|f[248]|c8|c16|[SU][1-9]\d{0,4})")
_SHAPE = re.compile(r"\(((?:\s*\d{1,10}\s*,?){0,8})\)")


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
        lines = raw.decode().removesuffix("\n").split("\n")
        if len(lines) != 3:
            raise ValueError("its header is not three lines")
        name, names_line, layout = (line.strip() for line in lines)
        names = [field.strip() for field in names_line.split(",")]
        types_text, has_shapes, shapes_text = layout.partition("$")
        types = [_number_type(text.strip()) for text in types_text.split(",")]
        shapes: list[tuple[int, ...]] = [()] * len(names)
        if has_shapes:
            if _SHAPE.sub("", shapes_text).strip(", "):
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
    if not (_NUMBER_TYPE.fullmatch(text) or re.fullmatch(r"bool|(u?int|float)(16|32|64)", text)):
        raise ValueError(f"the dtype '{text[:20]}' is not supported; objects never are")
    return np.dtype(text)


@dataclass(frozen=True)
class BinFile:
    """An opened .bin file."""

    header: Header
    records: NDArray
    """Memory-mapped and read-only."""
    cut_bytes: int
    """The length of an incomplete last record, which is left out."""


def read_bin(path: Path) -> BinFile:
    try:
        with path.open("rb") as file:
            raw = b"".join(file.readline(MAX_HEADER_BYTES) for _ in range(3))
            size = os.fstat(file.fileno()).st_size
        if raw.count(b"\n") != 3:
            raise ValueError("it does not start with three header lines")
        header = Header.decode(raw)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    except ValueError as error:
        reason = "its header is not UTF-8" if isinstance(error, UnicodeError) else error
        raise InputError(f"{path} is not a session's .bin file: {reason}.") from error
    count, cut_bytes = divmod(size - len(raw), header.dtype.itemsize)
    if not count:
        return BinFile(header, np.empty(0, header.dtype), cut_bytes)
    return BinFile(header, np.memmap(path, header.dtype, "r", len(raw), (count,)), cut_bytes)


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
        pending = memoryview(records if isinstance(records, bytes) else records.tobytes())
        while pending:
            pending = pending[self._file.write(pending) :]

    def sync(self) -> None:
        """Wait until what was appended would survive a power cut."""
        os.fsync(self._file.fileno())

    def close(self) -> None:
        self._file.close()
