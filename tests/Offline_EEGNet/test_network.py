from copy import deepcopy
from functools import partial

import numpy as np
import pytest
import torch

from modules.decoding.eegnet import EEGNet
from modules.labels import CLASSES
from Offline_EEGNet.methods.eegnet import repeatable
from Offline_EEGNet.methods.eegnet_gradient import CpuGradient
from Offline_EEGNet.methods.eegnet_network import ChannelsFirstEEGNet, LayeredEEGNet


def scrambled(kind, channels, classes=CLASSES):
    """A network whose batch norms all do something, and some of which change the sign."""
    torch.manual_seed(channels)
    network = kind(channels, classes, dropout=0.0)
    for name, values in network.state_dict().items():
        if "running_var" in name:
            values.uniform_(0.3, 2)
        elif "norm" in name and values.is_floating_point():
            values.normal_()
    return network.eval()


@pytest.mark.parametrize("kind", [LayeredEEGNet, ChannelsFirstEEGNet])
@pytest.mark.parametrize("channels", [1, 8, 16, 64])
def test_the_live_kernel_equals_torch(kind, channels):
    network = scrambled(kind, channels)
    live = EEGNet(network.fold(), 125)
    windows = 3 * torch.randn(4, channels, 125)
    for window, logits, hidden in zip(windows, *network(windows), strict=True):
        live_logits, live_hidden = live.infer(window.numpy())
        np.testing.assert_allclose(live_logits, logits.detach(), atol=1e-4, rtol=0)
        np.testing.assert_allclose(live_hidden, hidden.detach(), atol=1e-4, rtol=0)


def test_untrained_classes_get_zero_logits_in_their_own_places():
    network = scrambled(LayeredEEGNet, 8, ("left", "down"))
    window = torch.randn(1, 8, 125)
    left, down = network(window)[0][0].tolist()
    logits, _ = EEGNet(network.fold(), 125).infer(window[0].numpy())
    np.testing.assert_allclose(logits, [0, left, 0, down], atol=1e-4)


@pytest.mark.parametrize("samples", [124, 125, 160])
def test_channels_first_learns_as_the_layered_network_does(samples):
    fast = scrambled(ChannelsFirstEEGNet, 16).double().train()
    layered = LayeredEEGNet(16, dropout=0.0).double()
    layered.load_state_dict(fast.state_dict(), strict=False)
    # The first batch norm is redundant but for its effect on this constant.
    fast.spatial_norm.eps = layered.spatial_norm.eps = 1e-12
    windows = torch.randn(6, 16, samples, dtype=torch.float64)
    outputs = [network(windows) for network in (fast, layered)]
    torch.testing.assert_close(*outputs)
    for logits, _ in outputs:
        logits.square().sum().backward()
    for name, parameter in fast.named_parameters():
        torch.testing.assert_close(parameter.grad, layered.get_parameter(name).grad)


@pytest.mark.parametrize(("batch", "channels", "samples"), [(32, 16, 125), (3, 1, 160)])
def test_the_gradient_on_the_cpu_is_that_of_autograd(batch, channels, samples):
    ours = scrambled(ChannelsFirstEEGNet, channels).train()
    ours.dropout.p = 0.5
    theirs = deepcopy(ours)
    theirs.dropout.forward = lambda maps: (
        2 * maps * (torch.rand(16, maps.shape[2], batch) >= 0.5).permute(2, 0, 1)
    )
    for parameter in ours.parameters():
        parameter.grad = torch.full_like(parameter, torch.nan)
    windows, gradient = torch.randn(batch, channels, samples), torch.randn(batch, 4)
    with repeatable(1):
        logits, backward = CpuGradient(ours).forward(windows)
    with repeatable(1):
        expected = theirs(windows)[0]
    backward(gradient)
    expected.backward(gradient)
    close = partial(torch.testing.assert_close, atol=1e-3, rtol=1e-3)
    close(logits, expected)
    close(*([parameter.grad for parameter in one.parameters()] for one in (ours, theirs)))
    close(ours.fold().arrays(), theirs.fold().arrays())
