"""What a decoder that RASPy trained needs: recognising its folder, its EEGNet and its normaliser.

Its EEGNet is ours with other pools, behind a matrix that resamples the window. Its normaliser
divides the whole window by each channel's root mean square in the session.
"""

import math
import os
import re
import shlex
import subprocess
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from main.support.errors import ForeignFileError, InputError
from main.support.locations import OUTPUT_ROOT
from modules.decoding.eegnet import EEGNet, EEGNetWeights, add_products, padded
from modules.decoding.welford import DEAD_VARIANCE, ChannelStatistics
from modules.kernel import kernel

CONFIG_FILE, RESULTS_FILE = "config.yaml", "results.csv"
_FOLD = re.compile(r"0|[1-9][0-9]{0,5}")

_COUNT, _MEAN, _SQUARES = range(3)


def folds_in(folder: Path) -> list[int]:
    """The numbers of the folds whose weights are there."""
    files = (path for path in folder.glob("[0-9]*") if _FOLD.fullmatch(path.name))
    return sorted(int(path.name) for path in files if path.is_file())


def is_raspy_model(path: Path) -> bool:
    """Whether `path` is the folder of a RASPy trained model, whole or not, or a fold's file."""
    if path.is_file():
        return bool(_FOLD.fullmatch(path.name)) and is_raspy_model(path.parent)
    if (path / "decoder.json").exists():
        return False
    configured = (path / CONFIG_FILE).is_file()
    trained = bool(folds_in(path)) or any(path.glob("[0-9]*_kf.npz"))
    scored = (path / RESULTS_FILE).is_file() or (path / "EEGNet.py").is_file()
    return configured + trained + scored >= 2


def refuse_raspy_model(path: Path) -> None:
    """If `path` is RASPy's own, say how to make a decoder of it."""
    if is_raspy_model(path):
        folder = path.resolve().parent if path.is_file() else path.resolve()
        out = OUTPUT_ROOT / "trained_models" / f"{folder.name}_imported"
        words = ["synaptick", "import", str(path), "--out", str(out)]
        command = subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)
        raise ForeignFileError(
            f"{path} is a model that RASPy trained. Make a decoder of it, and give that folder "
            f"instead: {command}"
        )


@dataclass(frozen=True, eq=False)
class RaspyWeights(EEGNetWeights):
    """An imported network, with its max-norms applied and its outputs in our order."""

    resampling: NDArray[np.float32]
    """(window's samples, network's samples)"""
    pooling: NDArray[np.float32]
    """(2,): how many samples each of the two pools averages."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.resampling.ndim != 2 or not np.isfinite(self.resampling).all():
            raise InputError("The weights 'resampling' must be a matrix of finite numbers.")
        lengths = np.arange(1, self.resampling.shape[1] + 1)
        if self.pooling.shape != (2,) or not np.isin(self.pooling, lengths).all():
            raise InputError("The weights 'pooling' must be two lengths that fit in the window.")

    @property
    def pools(self) -> tuple[int, int]:
        return int(self.pooling[0]), int(self.pooling[1])

    def check_window(self, window_samples: int) -> None:
        taken, given = self.resampling.shape
        if window_samples != taken:
            raise InputError(f"The network takes {taken} samples, not {window_samples}.")
        self.check_layers(given)


class RaspyEEGNet(EEGNet):
    """Runs `weights` on windows of `window_samples`."""

    def __init__(self, weights: RaspyWeights, window_samples: int) -> None:
        weights.check_window(window_samples)
        channels, samples = weights.channel_count, weights.resampling.shape[1]
        super().__init__(weights, samples)
        self._matrix = padded(weights.resampling.T).T.ravel()
        self._padded = padded(np.zeros((channels, window_samples), np.float32))
        self._window_shape = (channels, window_samples)
        self._resampled = np.zeros((channels, samples), np.float32)

    def infer(self, window: NDArray) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
        """The logits and the hidden state of one (channels, samples) window, as new arrays."""
        if window.shape != (shape := self._window_shape):
            raise ValueError(f"expected a window of {shape}, but was given {window.shape}")
        self._padded[:, : window.shape[1]] = window
        _resample(self._padded, self._matrix, self._resampled)
        return super().infer(self._resampled)


@kernel()
def _resample(window: NDArray, matrix: NDArray, resampled: NDArray) -> None:
    for channel in range(len(window)):
        row = resampled[channel]
        row[:] = 0
        add_products(row, window[channel], matrix, len(row))


@dataclass(frozen=True, eq=False, init=False)
class NoStatistics(ChannelStatistics):
    """What a decoder has in place of statistics if it is normalised by `SessionRms`."""

    zero_center: bool
    """Whether the session's mean is taken off first."""

    def __init__(self, channels: int, zero_center: bool) -> None:
        zeros = np.zeros(channels)
        vars(self).update(count=0, mean=zeros, variance=zeros, zero_center=zero_center)


class SessionRms:
    """Scales a window by every sample so far. Unlike `Welford`, it scales old samples anew.

    A sample that is not finite gives zero and is not counted. A channel gives zeros for as long as
    it has been flat from the start. Outliers count in full, as they do in RASPy.
    """

    def __init__(self, statistics: NoStatistics, window_samples: int) -> None:
        self._zero_center = statistics.zero_center
        self._state = np.zeros((3, len(statistics.mean)))
        self._microvolts = np.full((len(statistics.mean), window_samples), np.nan, np.float32)

    def process(self, samples: NDArray) -> NDArray[np.float32]:
        """There is no normalised stream: a sample has another value in each window."""
        raise ValueError("this decoder scales each window as a whole: push, and read the window")

    def slide(self, window: NDArray[np.float32], samples: NDArray) -> None:
        """Count the next (samples, channels), and rewrite `window` (channels, length) in place."""
        if window.shape != self._microvolts.shape or samples.shape[1:] != window.shape[:1]:
            raise ValueError(f"{samples.shape} and {window.shape} do not fit this normaliser")
        samples = np.ascontiguousarray(samples, np.float32)
        _slide(self._state, self._zero_center, samples, self._microvolts, window)


@kernel()
def _slide(
    state: NDArray, zero_center: bool, samples: NDArray, microvolts: NDArray, window: NDArray
) -> None:
    length = window.shape[1]
    added = min(len(samples), length)
    for channel in range(len(window)):
        count, mean, squares = (
            state[_COUNT, channel],
            state[_MEAN, channel],
            state[_SQUARES, channel],
        )
        for row in range(len(samples)):
            sample = np.float64(samples[row, channel])
            if math.isfinite(sample):
                count += 1
                from_old_mean = sample - mean
                if zero_center:
                    mean += from_old_mean / count
                squares += from_old_mean * (sample - mean)
        state[_COUNT, channel], state[_MEAN, channel] = count, mean
        state[_SQUARES, channel] = squares
        kept, newer, scaled = microvolts[channel], microvolts[channel, added:], window[channel]
        for time in range(length - added):
            kept[time] = newer[time]
        for time in range(added):
            kept[length - added + time] = samples[len(samples) - added + time, channel]
        scale = math.sqrt(count / squares) if squares > DEAD_VARIANCE * count else 0.0
        for time in range(length):
            scaled[time] = (kept[time] - mean) * scale if math.isfinite(kept[time]) else 0.0
