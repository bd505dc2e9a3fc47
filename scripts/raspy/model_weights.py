"""A fold's weights as the arrays that our kernels run, read without running what the file holds."""

import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.signal import resample

from main.support.errors import InputError
from main.support.npz import MAX_UNPACKED_BYTES
from modules.decoding.raspy import RaspyWeights
from modules.labels import CLASS_CUES, CLASSES
from scripts.raspy.model_settings import RESTORE, Architecture, NetworkBlock
from scripts.raspy.torch_file import StoredTensor, read_torch_file

MAX_MAPS, MAX_HIDDEN = 512, 1024
_BATCH_NORM_EPS = 1e-5
_OUR_ORDER = [CLASS_CUES[name].value for name in CLASSES]
"""RASPy numbers its outputs as it does its cues."""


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
    stored = read_torch_file(path)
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
        if not (isinstance(tensor, StoredTensor) and tensor.is_real):
            raise InputError(f"{path}: '{key}' is not an array of real numbers. {RESTORE}")
        if tensor.shape != shape:
            raise InputError(
                f"{path}: '{key}' has the shape {tensor.shape}, but config.yaml and the "
                f"four directions call for {shape}. The two files are of different models, or "
                "this one has other channels or classes."
            )
        # A few stored numbers can stand for any number of repeats.
        if math.prod(shape) * 8 > MAX_UNPACKED_BYTES:
            raise InputError(f"{path}: '{key}' has {math.prod(shape)} values, which is too many.")
        try:
            arrays[key] = array = tensor.values()
        except ValueError as error:
            raise InputError(f"{path} is damaged: '{key}' lacks numbers. {RESTORE}") from error
        if not np.isfinite(array).all():
            raise InputError(
                f"{path}: '{key}' holds NaN or infinity, so its training diverged. Choose another "
                "fold with --fold."
            )
        if key.endswith("running_var") and (array < 0).any():
            raise InputError(f"{path}: '{key}' holds a negative variance. {RESTORE}")
    return arrays


def _listed(names: set[str]) -> str:
    shown = ", ".join(f"{name!r:.60}" for name in sorted(names)[:3])
    return shown + (f" and {len(names) - 3} more" if len(names) > 3 else "")
