"""A fold's weights as the arrays that our kernels run, read without running what the file holds."""

import io
import pickle
import warnings
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.signal import resample

from main.support.errors import InputError, import_extra
from main.support.npz import MAX_UNPACKED_BYTES
from modules.decoding.raspy import RaspyWeights
from modules.labels import CLASS_CUES, CLASSES
from scripts.raspy.model_settings import RESTORE, Architecture, NetworkBlock

MAX_MAPS, MAX_HIDDEN = 512, 1024
_BATCH_NORM_EPS = 1e-5
_OUR_ORDER = [CLASS_CUES[name].value for name in CLASSES]
"""RASPy numbers its outputs as it does its cues."""

_ZIP_MARK, _PICKLE_MARK = b"PK\x03\x04", b"\x80"
_WEIGHTS_ONLY = "Only weights are loaded: save them with torch.save(model.state_dict(), FILE)."


def read_network(path: Path, model: Architecture, channels: int) -> RaspyWeights:
    """The fold at `path`, with its batch norms and biases folded into the layers beside them."""
    state = read_state_dict(path, _shapes(model, channels, path.parent))
    depth = model.num_spatial_filters
    spatial = _max_normed(state["_depthwise.weight"], model.block1)[:, 0, :, 0]
    scale1, shift1 = _batch_norm(state, "_batchnorm1")
    scale2, shift2 = _batch_norm(state, "_batchnorm2")
    scale3, shift3 = _batch_norm(state, "_batchnorm3")
    temporal = (scale1[:, None] * state["_conv1.weight"][:, 0, 0]).repeat(depth, axis=0)
    level = (scale1 * state["_conv1.bias"] + shift1).repeat(depth)
    try:
        return RaspyWeights(
            spatial=spatial,
            temporal=scale2[:, None] * temporal,
            bias1=scale2 * (level * spatial.sum(axis=1) + state["_depthwise.bias"]) + shift2,
            depthwise=state["_seperable.depthwise.weight"][:, 0, 0],
            pointwise=scale3[:, None] * state["_seperable.pointwise.weight"][:, :, 0, 0],
            bias2=shift3,
            dense=_max_normed(state["_dense.weight"], model.block2)[_OUR_ORDER],
            dense_bias=state["_dense.bias"][_OUR_ORDER],
            resampling=resample(np.eye(model.window_length), model.sampling_frequency, axis=1),
            pooling=np.array([model.block1.avg_pool[1], model.block2.avg_pool[1]], np.float32),
        )
    except InputError as error:
        raise InputError(f"{path} cannot be run. {error}") from error


def _shapes(model: Architecture, channels: int, folder: Path) -> dict[str, tuple[int, ...]]:
    filters, first, second = model.num_temporal_filters, model.block1, model.block2
    maps = filters * model.num_spatial_filters
    steps = model.sampling_frequency // first.avg_pool[1] - second.sep_conv[1] + 1
    hidden = maps * max(0, steps // second.avg_pool[1])
    if maps > MAX_MAPS or not 1 <= hidden <= MAX_HIDDEN:
        raise InputError(
            f"The config.yaml of {folder} describes a network of {maps} feature maps and {hidden} "
            f"hidden values. It may have 1 to {MAX_MAPS} and 1 to {MAX_HIDDEN}. {RESTORE}"
        )
    statistics = ("running_mean", "running_var")
    return {
        "_conv1.weight": (filters, 1, 1, first.conv[1]),
        "_conv1.bias": (filters,),
        **{f"_batchnorm1.{name}": (filters,) for name in statistics},
        "_depthwise.weight": (maps, 1, channels, 1),
        "_depthwise.bias": (maps,),
        "_seperable.depthwise.weight": (maps, 1, 1, second.sep_conv[1]),
        "_seperable.pointwise.weight": (maps, maps, 1, 1),
        **{
            f"_batchnorm{layer}.{name}": (maps,)
            for layer in (2, 3)
            for name in ("weight", "bias", *statistics)
        },
        "_dense.weight": (len(CLASSES), hidden),
        "_dense.bias": (len(CLASSES),),
    }


def _max_normed(weights: NDArray, block: NetworkBlock) -> NDArray:
    """Limit the weights as RASPy does: along the outputs, and shrinking even short ones."""
    length = np.linalg.norm(weights, axis=0, keepdims=True)
    return weights * np.minimum(length, block.max_norm_value) / (length + block.eps).clip(1e-300)


def _batch_norm(state: Mapping[str, NDArray], layer: str) -> tuple[NDArray, NDArray]:
    """Reduce a batch norm to a factor and an offset."""
    deviation = np.sqrt(state[f"{layer}.running_var"] + _BATCH_NORM_EPS)
    scale = state.get(f"{layer}.weight", 1.0) / deviation
    return scale, state.get(f"{layer}.bias", 0.0) - scale * state[f"{layer}.running_mean"]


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
