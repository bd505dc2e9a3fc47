"""Recognising the same EEG under another name: a replay, a copy, a cut, or some of its channels."""

import hashlib
from collections.abc import Mapping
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


@dataclass(frozen=True)
class Fingerprint:
    """A digest of all the samples, and the smallest hashes of their short stretches.

    Which stretches have the smallest hashes depends on their values alone, so two recordings that
    hold the same EEG pick the same ones, wherever each begins and ends (Broder, 1997).
    """

    sha256: str
    landmarks: tuple[int, ...]

    @classmethod
    def of(cls, samples: NDArray[np.float32]) -> "Fingerprint":
        """Make the fingerprint of `samples`, shaped (samples, channels)."""
        samples = np.ascontiguousarray(samples, "<f4")
        smallest = [_smallest(_run_hashes(channel)) for channel in samples.view("<u4").T]
        landmarks = _smallest(np.concatenate(smallest))
        return cls(hashlib.sha256(samples.data).hexdigest(), tuple(landmarks.tolist()))

    def overlaps(self, other: "Fingerprint") -> bool:
        """Tell whether a good part of the shorter recording is in the other."""
        if self.sha256 == other.sha256:
            return True
        # Each list is complete only as far as its own largest hash.
        both = (self.landmarks, other.landmarks)
        limit = min(max(landmarks, default=0) for landmarks in both)
        ours, theirs = ({mark for mark in landmarks if mark <= limit} for landmarks in both)
        needed = max(_LEAST_SHARED, _LEAST_SHARE * min(len(ours), len(theirs)))
        return len(ours & theirs) >= needed

    def to_json(self) -> dict[str, str]:
        return {"sha256": self.sha256, "landmarks": " ".join(f"{n:x}" for n in self.landmarks)}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Fingerprint":
        return cls(stored["sha256"], tuple(int(word, 16) for word in stored["landmarks"].split()))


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
