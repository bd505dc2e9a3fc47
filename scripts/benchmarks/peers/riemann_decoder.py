"""The default decoder, `eegnet_tangent`, with pyRiemann, ONNX Runtime and NumPy.

It calls pyRiemann's function on all bands at once, which is quicker than its estimators. It leaves
out making up for muted samples.
"""

import numpy as np
from numpy.typing import NDArray

from main.support.errors import import_extra
from modules.decoding.alignment_model import BLOCK, HALF_LIFE
from modules.decoding.bundle import DecoderBundle
from modules.decoding.fused import FusedWeights
from modules.decoding.tangent import filters_and_ridges
from scripts.benchmarks.peers.onnx_networks import eegnet_session, layered_state


class RiemannFrontend:
    """Aligns and normalises filtered EEG into `window` (channels, samples).

    It whitens by a running covariance, as He and Wu do. That is less work than our alignment, which
    also finds a rotation and the mix of states, so the two agree only until their first update.
    """

    def __init__(self, bundle: DecoderBundle) -> None:
        model, statistics = bundle.prefilter.alignment, bundle.statistics
        assert model is not None
        geometry = import_extra("pyriemann.geometry.base", "bench")
        self._invsqrtm = geometry.invsqrtm
        self._recent = model.unwhitening.astype(float) @ model.unwhitening.T
        self._trained_root, self._mixing = geometry.sqrtm(self._recent), np.eye(len(self._recent))
        self._rate = 1 - 0.5 ** (1 / model.settings[HALF_LIFE])
        self._block_samples, self._filled = int(model.settings[BLOCK]), 0
        self._block: list[NDArray] = []
        self._count, self._mean = statistics.count, statistics.mean.copy()
        self._squares = statistics.variance * statistics.count
        self.window = np.zeros((len(self._mean), bundle.window_samples), np.float32)

    def push(self, samples: NDArray) -> None:
        """Take the next few (samples, channels)."""
        added = len(samples)
        centered = samples @ self._mixing - self._mean
        self._count += added
        self._mean += centered.sum(axis=0) / self._count
        self._squares += (centered * centered).sum(axis=0)
        self.window[:, :-added] = self.window[:, added:]
        self.window[:, -added:] = (centered / np.sqrt(self._squares / self._count)).T
        self._block.append(samples)
        self._filled += added
        if self._filled >= self._block_samples:
            block, self._block, self._filled = np.concatenate(self._block), [], 0
            self._recent += self._rate * (block.T @ block / len(block) - self._recent)
            self._mixing = self._invsqrtm(self._recent) @ self._trained_root


class RiemannDecoder:
    """Called like `Fused`, for a decoder of four directions and rest."""

    def __init__(self, weights: FusedWeights, window_samples: int) -> None:
        self._logm = import_extra("pyriemann.geometry.base", "bench").logm
        state = layered_state(weights.network)
        self._network = eegnet_session(state, weights.channel_count, window_samples)
        (self._basis, waves, gains), ridges = filters_and_ridges(weights.bands, window_samples)
        each = np.arange(self._basis.shape[1])
        self._gains = (gains * (each >= waves[:, :1]) * (each < waves[:, 1:]))[:, None]
        self._whitening = weights.whitening.astype(float)
        self._ridge = ridges[:, None, None] * np.eye(self._whitening.shape[1])
        self._readout = weights.readout.reshape(len(weights.readout), -1).astype(float)
        self._weights = weights
        self.resting = 0.0

    def infer(self, window: NDArray) -> tuple[NDArray, NDArray]:
        """The probabilities and the hidden state of one (channels, samples) window."""
        weights = self._weights
        white = self._whitening @ (window @ self._basis) * self._gains
        logarithms = self._logm(white @ white.swapaxes(1, 2) + self._ridge)
        logits = self._readout @ logarithms.ravel() + weights.readout_bias
        scores, hidden = self._network.run(None, {"window": window[None, None]})
        directions = logits[:-1] + weights.network_gain * scores[0]
        odds = np.exp(directions - directions.sum() / len(directions))
        total = odds.sum()
        self.resting = 1 / (1 + total / len(odds) * np.exp(-logits[-1]))
        output = odds / total
        return output, np.concatenate([output, hidden[0] @ weights.unread])
