"""Reading a file that `torch.save` wrote, without torch and without running what it holds.

It is a zip archive. `data.pkl` describes the tensors, and each file in `data/` holds the numbers
of one or more. Before 2.10, torch's own `weights_only` could be made to run code.
"""

import io
import pickle
import zipfile
from collections import OrderedDict
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from main.support.errors import InputError
from main.support.npz import MAX_UNPACKED_BYTES
from scripts.raspy.model_settings import RESTORE

_ZIP_MARK, _PICKLE_MARK = b"PK\x03\x04", b"\x80"
_WEIGHTS_ONLY = "Only weights are loaded: save them with torch.save(model.state_dict(), FILE)."
_BFLOAT16 = "BFloat16Storage"
_FLOATS = {"HalfStorage": "f2", "FloatStorage": "f4", "DoubleStorage": "f8", _BFLOAT16: "u2"}


class StoredTensor(NamedTuple):
    """A view of stored numbers. `offset` and `strides` count numbers, not bytes."""

    kind: str
    byte_order: str
    content: bytes
    offset: int
    shape: tuple[int, ...]
    strides: tuple[int, ...]

    @property
    def is_real(self) -> bool:
        return self.kind in _FLOATS

    def values(self) -> NDArray[np.float64]:
        """Copy the numbers out. NumPy raises a ValueError if the view reaches beyond them."""
        dtype = np.dtype(self.byte_order + _FLOATS[self.kind])
        strides = [stride * dtype.itemsize for stride in self.strides]
        view = np.ndarray(self.shape, dtype, self.content, self.offset * dtype.itemsize, strides)
        if self.kind == _BFLOAT16:  # The upper half of a float32.
            return (view.astype(np.uint32) << 16).view(np.float32).astype(np.float64)
        return view.astype(np.float64)


class _NotWeightsError(Exception):
    """The pickle names something other than a dict or a dense tensor."""


# The unpickler in C would allocate as much memory as a number in the file asks for.
class _TensorUnpickler(pickle._Unpickler):
    """Imports nothing that the pickle names, and makes only plain data and `StoredTensor`."""

    def __init__(self, members: Mapping[str, bytes]) -> None:
        super().__init__(io.BytesIO(members["data.pkl"]))
        self._members = members
        self._byte_order = ">" if members.get("byteorder") == b"big" else "<"

    def find_class(self, module: str, name: str) -> Any:
        # Each function is new, because a pickle can set attributes on what it is given.
        if (module, name) == ("collections", "OrderedDict"):
            return lambda: OrderedDict()
        if (module, name) == ("torch._utils", "_rebuild_tensor_v2"):
            return lambda *arguments: self._tensor(*arguments)
        if (module, name) == ("torch._utils", "_rebuild_parameter"):
            return lambda tensor, *_: tensor
        if module == "torch" and name.endswith("Storage"):
            return name
        raise _NotWeightsError

    def persistent_load(self, pid: Any) -> tuple[str, bytes]:
        _, kind, key, _device, _count = pid
        return kind, self._members[f"data/{key}"]

    def _tensor(
        self,
        storage: tuple[str, bytes],
        offset: int,
        shape: tuple[int, ...],
        strides: tuple[int, ...],
        _requires_grad: bool,
        _hooks: object,
        flags: object = None,
    ) -> StoredTensor:
        kind, content = storage
        counts = (offset, *shape, *strides)
        plain = type(kind) is str and type(content) is bytes and not flags
        if not plain or not all(type(n) is int and 0 <= n <= MAX_UNPACKED_BYTES for n in counts):
            raise _NotWeightsError
        return StoredTensor(kind, self._byte_order, content, offset, tuple(shape), tuple(strides))


def read_torch_file(path: Path) -> Any:
    """Return what was saved, with a `StoredTensor` in the place of each tensor."""
    members = _read_members(path)
    if "constants.pkl" in members:
        raise InputError(f"{path} is TorchScript, which is code. {_WEIGHTS_ONLY}")
    if "data.pkl" not in members:
        raise InputError(f"{path} is an archive, but not one that torch saved. {RESTORE}")
    try:
        return _TensorUnpickler(members).load()
    except _NotWeightsError:
        raise InputError(
            f"{path} holds a pickle of code or other objects, none of which was run. "
            f"{_WEIGHTS_ONLY}"
        ) from None
    except Exception as error:
        raise InputError(f"{path} is damaged: its tensors cannot be read. {RESTORE}") from error


def _read_members(path: Path) -> dict[str, bytes]:
    """Read the archive's files, each by its name within the one folder that holds them all."""
    try:
        with path.open("rb") as file:
            content = file.read(MAX_UNPACKED_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    too_large = InputError(f"{path} holds over {MAX_UNPACKED_BYTES >> 20} MB, which is the limit.")
    if len(content) > MAX_UNPACKED_BYTES:
        raise too_large
    if content.startswith(_PICKLE_MARK):
        raise InputError(
            f"{path} is a bare pickle, which can run code, or is from torch 1.5 or older. "
            f"{_WEIGHTS_ONLY}"
        )
    if not _ZIP_MARK.startswith(content[:4]):
        raise InputError(f"{path} is not a file that torch saved. {RESTORE}")
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            listed = archive.infolist()
            if sum(member.file_size for member in listed) <= MAX_UNPACKED_BYTES:
                return {
                    member.filename.partition("/")[2]: archive.open(member).read(member.file_size)
                    for member in listed
                }
    except Exception as error:  # zipfile and its codecs each raise their own.
        raise InputError(f"{path} is cut short or damaged. {RESTORE}") from error
    raise too_large
