"""Where a network starts: as a meter of band power, or from an earlier decoder."""

import numpy as np
import torch
from scipy.signal import firwin
from torch import Tensor, nn

from main.support.errors import InputError
from modules.decoding.eegnet import EEGNetWeights
from modules.labels import CLASSES
from Offline_EEGNet.data.windows import RATE_HZ
from Offline_EEGNet.eegnet.network import MAPS_PER_FILTER, TEMPORAL_TAPS, ChannelsFirstEEGNet

BANDS_HZ = ((8, 13), (8, 30), (13, 30), (8, 13), (4, 8), (8, 30), (16, 26), (10, 15))
"""One for each temporal filter: mostly mu and beta, which weaken with movement."""
_SHORT_TAPS = 25
"""Enough above theta, and a short filter loses less at the window's edges."""


@torch.no_grad()
def start_as_band_power(network: ChannelsFirstEEGNet) -> None:
    """Band-passes in the first convolution, and a mean over time in the separable one."""
    for taps, band in zip(network.temporal.weight, BANDS_HZ, strict=True):
        length = _SHORT_TAPS if band[0] >= 8 else TEMPORAL_TAPS
        designed = firwin(length, band, pass_zero=False, fs=RATE_HZ)
        designed = np.pad(designed, (TEMPORAL_TAPS - length) // 2)
        taps.copy_(torch.from_numpy(designed / np.linalg.norm(designed)))
    # Even taps and the pooling after them would make a triangle, which neglects the window's ends.
    network.depthwise.weight.fill_(0.1)
    network.depthwise.weight[..., [0, -1]] = 0.5


@torch.no_grad()
def start_from_weights(
    network: ChannelsFirstEEGNet, earlier: EEGNetWeights, sample: Tensor
) -> None:
    """Undo `fold`, so that on batches like `sample` the network computes what `earlier` did."""
    arrays = {name: torch.from_numpy(array) for name, array in earlier.arrays().items()}
    shapes = {name: array.shape for name, array in network.fold().arrays().items()}
    if shapes != {name: array.shape for name, array in arrays.items()}:
        raise InputError("'start_from' has layers of other sizes. Use a decoder from 'train'.")
    spatial = arrays["spatial"] @ torch.linalg.pinv(network.whitening, rtol=1e-3, hermitian=True)
    lengths = spatial.norm(dim=1).clamp(min=1e-12)
    rows = [CLASSES.index(name) for name in network.classes]
    for weight, array in (
        (network.spatial.weight, spatial / lengths[:, None]),
        (network.temporal.weight, arrays["temporal"][::MAPS_PER_FILTER]),
        (network.depthwise.weight, arrays["depthwise"]),
        (network.pointwise.weight, arrays["pointwise"]),
        (network.dense.weight, arrays["dense"][rows]),
        (network.dense.bias, arrays["dense_bias"][rows]),
    ):
        weight.copy_(array.view_as(weight))
    _imitate(network, network.spatial_norm, lengths, arrays["bias1"], sample)
    _imitate(network, network.separable_norm, torch.ones_like(lengths), arrays["bias2"], sample)


def _imitate(
    network: ChannelsFirstEEGNet, norm: nn.BatchNorm1d, gain: Tensor, bias: Tensor, sample: Tensor
) -> None:
    """Give `norm` the statistics of its input, and the weights that make it gain x + bias."""
    inputs: list[Tensor] = []
    with norm.register_forward_pre_hook(lambda _, arguments: inputs.append(arguments[0])):
        network.eval()(sample)
    network.train()
    norm.running_var, norm.running_mean = torch.var_mean(inputs[0], dim=(0, 2))
    norm.weight.copy_(gain * torch.sqrt(norm.running_var + norm.eps))
    norm.bias.copy_(bias + gain * norm.running_mean)
