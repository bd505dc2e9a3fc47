"""A trained decoder and a trained copilot, put back into ordinary torch layers."""

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.special import softmax
from torch import nn

from modules.copilot.actions import SOFTENING
from modules.copilot.policy import Policy
from modules.decoding.bundle import DecoderBundle
from modules.decoding.eegnet import EEGNetWeights
from Offline_EEGNet.eegnet.network import MAPS_PER_FILTER, LayeredEEGNet


def layered_eegnet(bundle: DecoderBundle) -> LayeredEEGNet:
    """The decoder's network. Its first batch norm stays folded in, which saves torch a layer."""
    weights, network = bundle.weights, LayeredEEGNet(len(bundle.channels)).eval()
    assert isinstance(weights, EEGNetWeights)
    network.temporal_norm = nn.Identity()
    _fill(network.temporal.weight, weights.temporal[::MAPS_PER_FILTER])
    for name in ("spatial", "depthwise", "pointwise", "dense"):
        _fill(getattr(network, name).weight, getattr(weights, name))
    _fill(network.dense.bias, weights.dense_bias)
    norms = {network.spatial_norm: weights.bias1, network.separable_norm: weights.bias2}
    for norm, bias in norms.items():
        _fill(norm.weight, np.full(len(bias), np.sqrt(1 + norm.eps)))
        _fill(norm.bias, bias)
    return network


class TorchCopilot:
    """A policy like the bundled ones: an LSTM and two layers, which charge the targets."""

    def __init__(self, policy: Policy) -> None:
        assert policy.lstm is not None
        self._spec, self._positions = policy.spec, policy.spec.layout.positions
        weight_ih, weight_hh, bias = policy.lstm
        self._lstm = nn.LSTMCell(weight_ih.shape[1], weight_hh.shape[1])
        first, last = (nn.Linear(*weight.shape[::-1]) for weight, _ in policy.layers)
        self._head = nn.Sequential(first, nn.Tanh(), last)
        parameters = [*self._lstm.parameters(), *self._head.parameters()]
        arrays = [weight_ih, weight_hh, bias, 0 * bias, *policy.layers[0], *policy.layers[1]]
        for parameter, array in zip(parameters, arrays, strict=True):
            _fill(parameter, array)
        self._memory: tuple[torch.Tensor, torch.Tensor] | None = None
        self._until_decision, self._trial_ended = 0.0, False

    def end_trial(self) -> None:
        self._until_decision, self._trial_ended = 0.0, True

    def push(self, cursor: NDArray, velocity: NDArray, elapsed: float) -> NDArray:
        """The pull (2,) over `elapsed` seconds. The policy decides on a slower clock of its own."""
        if self._until_decision < 1e-6:
            self._decide(cursor, velocity)
        part = min(1.0, elapsed / self._spec.dt_s)
        self._until_decision -= part
        offsets = self._positions - cursor
        weights = self._charges / ((offsets**2).sum(axis=1) + SOFTENING)
        return self._spec.gain * part * (weights @ offsets)

    def _decide(self, cursor: NDArray, velocity: NDArray) -> None:
        parts = np.maximum(velocity.repeat(2) * (1, -1, 1, -1), 0)
        seen = torch.tensor([*cursor, *parts, self._trial_ended], dtype=torch.float32)
        self._memory = memory = self._lstm(seen, self._memory)
        action = self._head(memory[0]).numpy().clip(-1, 1)
        self._charges = softmax(action / (2 * self._spec.temperature))
        self._until_decision += 1
        self._trial_ended = False


@torch.no_grad()
def _fill(parameter: torch.Tensor, array: NDArray) -> None:
    parameter.copy_(torch.tensor(array).reshape(parameter.shape))
