"""Changes to a window that leave its class as it was, so that trials cannot be learnt by heart."""

import math

import torch
from torch import Tensor

LEAK = 0.6
"""How much of the other channels is mixed into each, against its own amplitude."""


def augment(white: Tensor) -> Tensor:
    """Whitened (batch, channels, samples), each with a random sign and leak of channels."""
    batch, channels, _ = white.shape
    leaks = LEAK / math.sqrt(channels) * torch.randn(batch, channels, channels)
    signs = torch.randn(batch, 1, 1).sign()
    return signs * (white + leaks @ white)
