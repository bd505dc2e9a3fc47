"""EEGNet and the tangent-space classifier as one decoder: their evidence is added."""

from dataclasses import dataclass, fields, replace

import numpy as np
from numpy.typing import NDArray

from main.support.errors import InputError
from modules.decoding.eegnet import EEGNet, EEGNetWeights
from modules.decoding.tangent import Tangent, TangentWeights
from modules.kernel import kernel
from modules.labels import CLASSES


@dataclass(frozen=True, eq=False)
class FusedWeights(TangentWeights, EEGNetWeights):
    """The arrays of both, and what joins them."""

    network_gain: NDArray[np.float32]
    """(1,): what the network's outputs are multiplied by, to be added to the logits."""
    unread: NDArray[np.float32]
    """(hidden size, hidden size - 4): axes of the hidden state that the dense layer ignores."""

    def __post_init__(self) -> None:
        super().__post_init__()
        network, size = self.network, self.hidden_size
        shapes = [self.network_gain.shape, self.unread.shape, network.channel_count]
        same_classes = (network.responds == self.responds).all()
        if shapes != [(1,), (size, size - len(CLASSES)), self.channel_count] or not same_classes:
            raise InputError("The network does not fit the tangent-space classifier.")

    @property
    def network(self) -> EEGNetWeights:
        return EEGNetWeights(*(getattr(self, field.name) for field in fields(EEGNetWeights)))

    @property
    def hidden_size(self) -> int:
        return self.dense.shape[1]

    def check_window(self, window_samples: int) -> None:
        TangentWeights.check_window(self, window_samples)
        EEGNetWeights.check_window(self, window_samples)

    def tempered(self, directions: float, rest: float, shift: float = 0.0) -> "FusedWeights":
        gain = self.network_gain * directions
        return replace(super().tempered(directions, rest, shift), network_gain=gain)


class Fused(Tangent):
    """Runs `weights` on windows of `window_samples`.

    The hidden state is the network's, with the four values that its dense layer reads replaced by
    the joint probabilities. They come first. The others are there for adaptation to learn from.
    """

    def __init__(self, weights: FusedWeights, window_samples: int) -> None:
        super().__init__(weights, window_samples)
        self._network = EEGNet(weights.network, window_samples)
        self._gain, self._unread = float(weights.network_gain[0]), weights.unread.astype(float)

    def infer(self, window: NDArray) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
        """The output and the hidden state of one (channels, samples) window, as new arrays."""
        logits = self._logits(window)
        scores, hidden = self._network.infer(self._window)
        _join(logits, self._gain, scores, hidden, self._unread)
        hidden[: len(CLASSES)] = output = self._conclude(logits)
        return output, hidden


@kernel()
def _join(logits: NDArray, gain: float, scores: NDArray, hidden: NDArray, unread: NDArray) -> None:
    """Add the network's `scores` to `logits`, and end `hidden` with its `unread` components."""
    for label in range(len(scores)):
        logits[label] += gain * scores[label]
    components = np.zeros(unread.shape[1])
    for unit in range(len(hidden)):
        for axis in range(len(components)):
            components[axis] += hidden[unit] * unread[unit, axis]
    for axis in range(len(components)):
        hidden[len(scores) + axis] = components[axis]
