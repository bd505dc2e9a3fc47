"""Reading and writing `.npz` archives: never a pickle, never too large, never half written."""

import io
import zipfile
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from main.support.atomic import replacing
from main.support.errors import InputError

MAX_UNPACKED_BYTES = 64 << 20


def read_npz(
    path: Path,
    advice: str,
    *,
    only: Collection[str] | None = None,
    max_bytes: int = MAX_UNPACKED_BYTES,
) -> dict[str, NDArray]:
    """An archive's arrays, or those named in `only`. An `InputError` ends with `advice`."""
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) <= max_bytes:
                names = {member.removesuffix(".npy"): member for member in archive.namelist()}
                return {
                    name: _read_member(archive, member)
                    for name, member in names.items()
                    if only is None or name in only
                }
    except Exception as error:  # zipfile, its codecs and NumPy's parser each raise their own.
        if isinstance(error, OSError) and error.filename:
            raise InputError(f"Cannot read {path}: {error.strerror}. {advice}") from error
        raise InputError(
            f"{path} is cut short, damaged, or not a .npz file of plain arrays. {advice}"
        ) from error
    raise InputError(f"{path} holds over {max_bytes >> 20} MB, which is the limit. {advice}")


def write_npz(path: Path, arrays: Mapping[str, Any]) -> None:
    """Replace `path` in one move, so that a crash leaves the old file or the whole new one."""
    with replacing(path) as file:
        np.savez(file, **arrays)


def _read_member(archive: zipfile.ZipFile, member: str) -> NDArray:
    # Asking for the stated size bounds what is unpacked, and reaching the end tests the CRC.
    with archive.open(member) as file:
        content = file.read(archive.getinfo(member).file_size)
    return np.lib.format.read_array(io.BytesIO(content), allow_pickle=False)
