"""Recognising the same EEG under another name: a replay, a cut, or a processed copy."""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

_LANDMARKS = 128
_RUN_DOUBLINGS = 5
"""A landmark is the hash of 32 samples in a row, which no two recordings share by chance."""
_MULTIPLIER = 0x9E3779B97F4A7C15
_LEAST_SHARED = 3
_LEAST_SHARE = 0.25
_STEPS_PER_UV = np.pi
"""Steps are rounded this finely. It is irrational so that no file's resolution gives ties."""

_BAND_EDGES_HZ = (8, 12, 16, 20, 25, 30)
"""Filters for motor imagery keep these bands, and the mains lies outside them."""
_FRAME_S, _STEP_S, _CHANGE_STEPS = 0.5, 0.1, 3
_FRAMES_AT_ONCE = 256
_LEAST_AGREEMENT = 0.3
_CHANCE_AGREEMENT = 7.0
"""Divided by the root of the steps compared, it is over seven standard deviations of chance."""


@dataclass(frozen=True)
class Fingerprint:
    """A digest of all the samples, and the smallest hashes of their short stretches.

    Which stretches have the smallest hashes depends on their values alone, so two recordings that
    hold the same EEG pick the same ones, wherever each begins and ends (Broder, 1997).

    Filtering, resampling or re-referencing changes every value, but not the `contour`: whether each
    band's power is gaining on the next band's, ten times a second.
    """

    sha256: str
    landmarks: tuple[int, ...]
    contour: str = ""
    """A hexadecimal digit for each step, with a bit for each pair of neighbouring bands."""
    step_landmarks: tuple[int, ...] = ()
    """Landmarks of the steps between samples, which outlast cutting epochs and their baselines."""

    @classmethod
    def of(cls, samples: NDArray[np.float32], rate_hz: float | None = None) -> "Fingerprint":
        """Make the fingerprint of `samples` (samples, channels). The contour needs `rate_hz`."""
        samples = np.ascontiguousarray(samples, "<f4")
        landmarks = _landmarks(samples.view("<u4").T)
        steps = _landmarks(map(_rounded_steps, samples.T))
        contour = _contour(samples, rate_hz) if rate_hz else ""
        return cls(hashlib.sha256(samples.data).hexdigest(), landmarks, contour, steps)

    def overlaps(self, other: "Fingerprint") -> bool:
        """Tell whether a good part of the shorter recording is in the other."""
        return (
            self.sha256 == other.sha256
            or _landmarks_match(self.landmarks, other.landmarks)
            or _landmarks_match(self.step_landmarks, other.step_landmarks)
            or _contours_match(self.contour, other.contour)
        )

    def to_json(self) -> dict[str, str]:
        return {
            "sha256": self.sha256,
            "landmarks": " ".join(f"{n:x}" for n in self.landmarks),
            "contour": self.contour,
            "step_landmarks": " ".join(f"{n:x}" for n in self.step_landmarks),
        }

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Fingerprint":
        landmarks = tuple(int(word, 16) for word in stored["landmarks"].split())
        steps = tuple(int(word, 16) for word in stored.get("step_landmarks", "").split())
        contour = "".join(f"{int(digit, 16):x}" for digit in stored.get("contour", ""))
        return cls(stored["sha256"], landmarks, contour, steps)


def _landmarks(channels: Iterable[NDArray[np.uint32]]) -> tuple[int, ...]:
    smallest = [_smallest(_run_hashes(channel)) for channel in channels]
    return tuple(_smallest(np.concatenate(smallest)).tolist())


def _rounded_steps(channel: NDArray[np.float32]) -> NDArray[np.uint32]:
    values = np.nan_to_num(channel).astype(np.float64)
    steps = np.rint(np.diff(values, prepend=values[:1]) * _STEPS_PER_UV)
    return steps.clip(-(2**30), 2**30).astype(np.int32).view(np.uint32)


def _landmarks_match(first: tuple[int, ...], second: tuple[int, ...]) -> bool:
    # Each list is complete only as far as its own largest hash.
    limit = min(max(first, default=0), max(second, default=0))
    ours, theirs = ({mark for mark in marks if mark <= limit} for marks in (first, second))
    return len(ours & theirs) >= max(_LEAST_SHARED, _LEAST_SHARE * min(len(ours), len(theirs)))


def _contour(samples: NDArray[np.float32], rate_hz: float) -> str:
    length = round(_FRAME_S * rate_hz)
    starts = np.arange(0, len(samples) - length, _STEP_S * rate_hz).round().astype(int)
    if len(starts) <= _CHANGE_STEPS or rate_hz < 2 * _BAND_EDGES_HZ[-1]:
        return ""
    # The frequencies are fixed, unlike an FFT's, so that every rate gives the same bands.
    hz = np.arange(_BAND_EDGES_HZ[0], _BAND_EDGES_HZ[-1])
    waves = np.exp(2j * np.pi * np.outer(hz, np.arange(length) / rate_hz)) * np.hanning(length)
    power = []
    for first in range(0, len(starts), _FRAMES_AT_ONCE):
        rows = starts[first : first + _FRAMES_AT_ONCE, None] + np.arange(length)
        frames = np.nan_to_num(samples[rows]).astype(np.float64)
        frames -= frames.mean(axis=1, keepdims=True)
        if samples.shape[1] > 1:  # The common average undoes any other reference.
            frames -= frames.mean(axis=2, keepdims=True)
        power.append(((waves.real @ frames) ** 2 + (waves.imag @ frames) ** 2).sum(axis=2))
    bands = np.add.reduceat(np.concatenate(power), hz.searchsorted(_BAND_EDGES_HZ[:-1]), axis=1)
    slopes = np.diff(np.log(bands + 1e-30), axis=1)
    gaining = slopes[_CHANGE_STEPS:] > slopes[:-_CHANGE_STEPS]
    return "".join(f"{digit:x}" for digit in gaining @ (1 << np.arange(gaining.shape[1])))


def _contours_match(first: str, second: str) -> bool:
    """Tell whether, at some shift, the contours agree far more than chance or shared cues allow."""
    if not (first and second):
        return False
    size = len(first) + len(second) - 1
    padded = 1 << size.bit_length()
    ours, theirs = (np.fft.rfft(_signs(text), padded, axis=0) for text in (first, second[::-1]))
    shifts = np.arange(size)
    steps = np.minimum(shifts + 1, size - shifts).clip(max=min(len(first), len(second)))
    agreement = np.fft.irfft((ours * theirs).mean(axis=1), padded)[:size] / steps
    return bool((agreement > np.maximum(_LEAST_AGREEMENT, _CHANCE_AGREEMENT / steps**0.5)).any())


def _signs(contour: str) -> NDArray:
    """Unpack a contour to (steps, 4) of +1 and -1. Stretches where nothing changes are 0."""
    digits = np.array([int(digit, 16) for digit in contour])
    signs = 2.0 * (digits[:, None] >> np.arange(4) & 1) - 1
    signs[digits == 0] = 0  # Flat EEG gives this digit, and any two recordings may share that.
    signs[digits == 15] = 0  # Its opposite goes too, so that chance still averages zero.
    return signs


def _run_hashes(words: NDArray[np.uint32]) -> NDArray[np.uint64]:
    """Hash every run of samples but the mostly flat ones, which any recordings may share."""
    hashes = words.astype(np.uint64)
    changes = (np.diff(words, append=words[-1:]) != 0).astype(np.uint8)
    for doubling in range(_RUN_DOUBLINGS):
        span = 1 << doubling
        hashes = (hashes ^ (hashes >> np.uint64(29))) * np.uint64(_MULTIPLIER)
        hashes = hashes[:-span] * np.uint64(_MULTIPLIER) + hashes[span:]
        changes = changes[:-span] + changes[span:]
    return hashes[changes > 1 << (_RUN_DOUBLINGS - 1)]


def _smallest(hashes: NDArray[np.uint64]) -> NDArray[np.uint64]:
    if len(hashes) > _LANDMARKS:
        hashes = np.partition(hashes, _LANDMARKS)[:_LANDMARKS]
    return np.unique(hashes)
