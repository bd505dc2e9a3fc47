"""Changes to a window that leave its class as it was, so that trials cannot be learnt by heart."""

import math

import torch
from torch import Tensor

LEAK = 0.6
"""How much of the other channels is mixed into each, against its own amplitude."""
GAIN_SPREAD = 0.2
"""The standard deviation of the logarithm of a window's gain."""


def augment(white: Tensor) -> Tensor:
    """Whitened (batch, channels, samples), each with a random sign, gain and leak of channels."""
    batch, channels, _ = white.shape
    leaks = LEAK / math.sqrt(channels) * torch.randn(batch, channels, channels)
    gains = torch.exp(GAIN_SPREAD * torch.randn(batch, 1, 1)) * torch.randn(batch, 1, 1).sign()
    return gains * (white + leaks @ white)
