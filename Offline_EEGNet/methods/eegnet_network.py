"""EEGNet (Lawhern et al., 2018) in torch: as published, and in the faster form that is trained."""

from dataclasses import replace

import torch
from torch import Tensor, nn
from torch.nn import functional

from modules.decoding.eegnet import EEGNetWeights
from modules.labels import CLASSES

TEMPORAL_FILTERS = 8
MAPS_PER_FILTER = 2
MAPS = TEMPORAL_FILTERS * MAPS_PER_FILTER
TEMPORAL_TAPS = 51
SEPARABLE_TAPS = 16
FIRST_POOL = 4
SECOND_POOL = 16
SPATIAL_MAX_NORM = 1.0
DENSE_MAX_NORM = 0.25


class LayeredEEGNet(nn.Module):
    """One torch layer after another: the reference that the faster forms are checked against.

    `classes` names the logits, in order. A window has 124 to 187 samples, which is what leaves
    one value a map after the second pooling.
    """

    def __init__(self, channels: int, classes: tuple[str, ...] = CLASSES, dropout: float = 0.5):
        super().__init__()
        self.classes = classes
        self.temporal = nn.Conv2d(
            1, TEMPORAL_FILTERS, (1, TEMPORAL_TAPS), padding="same", bias=False
        )
        self.temporal_norm: nn.Module = nn.BatchNorm2d(TEMPORAL_FILTERS)
        self.spatial = nn.Conv2d(
            TEMPORAL_FILTERS, MAPS, (channels, 1), groups=TEMPORAL_FILTERS, bias=False
        )
        self.spatial_norm = nn.BatchNorm1d(MAPS)
        self.depthwise = nn.Conv1d(MAPS, MAPS, SEPARABLE_TAPS, groups=MAPS, bias=False)
        self.pointwise = nn.Conv1d(MAPS, MAPS, 1, bias=False)
        self.separable_norm = nn.BatchNorm1d(MAPS)
        self.dropout = nn.Dropout(dropout)
        self.dense = nn.Linear(MAPS, len(classes))

    def forward(self, windows: Tensor) -> tuple[Tensor, Tensor]:
        """(batch, channels, samples) to logits (batch, classes) and hidden states (batch, 16)."""
        maps = functional.elu(self.spatial_norm(self._filter_and_mix(windows)))
        maps = self.dropout(functional.avg_pool1d(maps, FIRST_POOL))
        maps = functional.elu(self.separable_norm(self.pointwise(self.depthwise(maps))))
        hidden = self.dropout(functional.avg_pool1d(maps, SECOND_POOL)).flatten(1)
        return self.dense(hidden), hidden

    def _filter_and_mix(self, windows: Tensor) -> Tensor:
        return self.spatial(self.temporal_norm(self.temporal(windows[:, None])))[:, :, 0]

    @torch.no_grad()
    def apply_max_norm(self) -> None:
        """Shrink each spatial filter, and each class's dense weights, to its largest length."""
        self.spatial.weight.renorm_(2, 0, SPATIAL_MAX_NORM)
        self.dense.weight.renorm_(2, 0, DENSE_MAX_NORM)

    @torch.no_grad()
    def fold(self) -> EEGNetWeights:
        """The arrays that the live loop runs: batch norms folded in, logits in `CLASSES` order."""
        spatial = self.spatial.weight.flatten(1)
        gain, bias1 = _as_gain_and_bias(self.spatial_norm)
        if isinstance(self.temporal_norm, nn.BatchNorm2d):
            first_gain, first_bias = map(_for_each_map, _as_gain_and_bias(self.temporal_norm))
            bias1 = bias1 + gain * first_bias * spatial.sum(1)
            gain = gain * first_gain
        separable_gain, bias2 = _as_gain_and_bias(self.separable_norm)
        rows = [CLASSES.index(name) for name in self.classes]
        dense, dense_bias = spatial.new_zeros(len(CLASSES), MAPS), spatial.new_zeros(len(CLASSES))
        dense[rows], dense_bias[rows] = self.dense.weight, self.dense.bias
        folded = {
            "spatial": gain[:, None] * spatial,
            "temporal": _for_each_map(self.temporal.weight.flatten(1)),
            "bias1": bias1,
            "depthwise": self.depthwise.weight.flatten(1),
            "pointwise": separable_gain[:, None] * self.pointwise.weight.flatten(1),
            "bias2": bias2,
            "dense": dense,
            "dense_bias": dense_bias,
        }
        return EEGNetWeights(
            **{name: array.detach().cpu().float().numpy().copy() for name, array in folded.items()}
        )


class ChannelsFirstEEGNet(LayeredEEGNet):
    """The same function with far less arithmetic.

    The first two convolutions are linear and commute, so this filters the 16 mixtures of the
    channels, not every channel eight times. The batch norm between them only scales and shifts
    each map, which the next batch norm undoes, so it is left out.
    """

    def __init__(self, channels: int, classes: tuple[str, ...] = CLASSES, dropout: float = 0.5):
        super().__init__(channels, classes, dropout)
        self.temporal_norm = nn.Identity()
        self.whitening = torch.eye(channels)
        """What windows are multiplied by before `forward`. `fold` takes it into the weights."""

    def fold(self) -> EEGNetWeights:
        weights = super().fold()
        return replace(weights, spatial=weights.spatial @ self.whitening.numpy())

    def _filter_and_mix(self, windows: Tensor) -> Tensor:
        mixed = self.spatial.weight.flatten(1) @ windows
        taps = _for_each_map(self.temporal.weight[:, 0])
        return functional.conv1d(mixed, taps, padding="same", groups=MAPS)


def _for_each_map(for_each_filter: Tensor) -> Tensor:
    return for_each_filter.repeat_interleave(MAPS_PER_FILTER, dim=0)


def _as_gain_and_bias(norm: nn.BatchNorm1d | nn.BatchNorm2d) -> tuple[Tensor, Tensor]:
    assert norm.running_mean is not None and norm.running_var is not None
    gain = norm.weight / torch.sqrt(norm.running_var + norm.eps)
    return gain, norm.bias - gain * norm.running_mean
