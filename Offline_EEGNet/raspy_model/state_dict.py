"""Reading a fold's weights as plain arrays, without running anything that the file holds."""

import io
import pickle
import warnings
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from main.errors import InputError, import_extra
from modules.npz import MAX_UNPACKED_BYTES
from Offline_EEGNet.raspy_model.settings import RESTORE

_ZIP_MARK, _PICKLE_MARK = b"PK\x03\x04", b"\x80"
_WEIGHTS_ONLY = "Only weights are loaded: save them with torch.save(model.state_dict(), FILE)."


def read_state_dict(path: Path, shapes: Mapping[str, tuple[int, ...]]) -> dict[str, NDArray]:
    """The float64 arrays of a torch state dict, which must have exactly these keys and `shapes`."""
    torch = import_extra("torch", "train")
    stored = _load(torch, _checked_archive(path), path)
    if not isinstance(stored, dict):
        raise InputError(f"{path} holds a {type(stored).__name__}, not a state dict. {RESTORE}")
    keys = {str(key) for key in stored if not str(key).endswith(".num_batches_tracked")}
    differences = {"lacks": shapes.keys() - keys, "has the unknown": keys - shapes.keys()}
    if said := [f"{verb} {_listed(names)}" for verb, names in differences.items() if names]:
        raise InputError(
            f"{path} is not RASPy's EEGNet, the only network that can be imported: it "
            f"{', and '.join(said)}."
        )
    arrays = {}
    for key, shape in shapes.items():
        tensor = stored[key]
        dense = torch.is_tensor(tensor) and tensor.layout == torch.strided and not tensor.is_nested
        if not dense or tensor.is_meta or not tensor.is_floating_point():
            raise InputError(f"{path}: '{key}' is not an array of real numbers. {RESTORE}")
        if tuple(tensor.shape) != shape:
            raise InputError(
                f"{path}: '{key}' has the shape {tuple(tensor.shape)}, but config.yaml and the "
                f"four directions call for {shape}. The two files are of different models, or "
                "this one has other channels or classes."
            )
        # A few stored numbers can stand for any number of repeats.
        if tensor.numel() * 8 > MAX_UNPACKED_BYTES:
            raise InputError(f"{path}: '{key}' has {tensor.numel()} values, which is too many.")
        arrays[key] = array = tensor.detach().double().numpy(force=True)
        if not np.isfinite(array).all():
            raise InputError(
                f"{path}: '{key}' holds NaN or infinity, so its training diverged. Choose another "
                "fold with --fold."
            )
        if key.endswith("running_var") and (array < 0).any():
            raise InputError(f"{path}: '{key}' holds a negative variance. {RESTORE}")
    return arrays


def _checked_archive(path: Path) -> bytes:
    """The file's bytes. In some versions of torch, `weights_only` does not guard its older formats
    or TorchScript, so those never reach it."""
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
            size = sum(member.file_size for member in archive.infolist())
            names = {name.rpartition("/")[2] for name in archive.namelist()}
            if size <= MAX_UNPACKED_BYTES and archive.testzip():
                raise zipfile.BadZipFile
    except Exception as error:  # zipfile and its codecs each raise their own.
        raise InputError(f"{path} is cut short or damaged. {RESTORE}") from error
    if size > MAX_UNPACKED_BYTES:
        raise too_large
    if "constants.pkl" in names:
        raise InputError(f"{path} is TorchScript, which is code. {_WEIGHTS_ONLY}")
    if "data.pkl" not in names:
        raise InputError(f"{path} is an archive, but not one that torch saved. {RESTORE}")
    return content


def _load(torch: Any, content: bytes, path: Path) -> Any:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return torch.load(io.BytesIO(content), map_location="cpu", weights_only=True)
    except pickle.UnpicklingError:
        raise InputError(
            f"{path} holds a pickle of code or other objects, none of which was run. "
            f"{_WEIGHTS_ONLY}"
        ) from None  # torch's own message explains how to run it.
    except Exception as error:
        raise InputError(f"{path} is damaged: torch cannot read it. {RESTORE}") from error


def _listed(names: set[str]) -> str:
    shown = ", ".join(f"{name!r:.60}" for name in sorted(names)[:3])
    return shown + (f" and {len(names) - 3} more" if len(names) > 3 else "")
