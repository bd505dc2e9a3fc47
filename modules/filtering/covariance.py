"""Covariances of epochs, and the part of channel space in which they have any signal."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from main.support.errors import InputError

_RIDGE = 1e-6
_FLAT = 1e-12
"""Of the median channel's power."""
_RANK_TOLERANCE = 1e-9
"""Of the largest eigenvalue of the correlations: above the rounding of float32 samples."""
_EPOCHS_AT_ONCE = 256


def as_epochs(X: ArrayLike, channels: int | None = None) -> NDArray:
    """`X` as (epochs, channels, times), which must have `channels` channels if that is given."""
    epochs = np.asarray(X)
    if epochs.dtype.kind not in "fiu" or epochs.ndim != 3 or not epochs.size or epochs.shape[2] < 2:
        raise InputError(
            "CSP needs real numbers shaped (epochs, channels, times), with two or more times, "
            f"but was given {epochs.dtype} shaped {epochs.shape}."
        )
    if channels not in (None, epochs.shape[1]):
        raise InputError(
            f"This CSP was fitted on {channels} channels, but the epochs have {epochs.shape[1]}."
        )
    return epochs


def one_per_epoch(values: ArrayLike | None, epochs: NDArray, name: str) -> NDArray:
    array = np.asarray(values)
    if array.shape != (len(epochs),):
        raise InputError(
            f"There are {len(epochs)} epochs, but the {name} are shaped {array.shape}. "
            "Give one for each epoch."
        )
    if array.dtype.kind == "f" and not np.isfinite(array).all():
        raise InputError(f"Some {name} are NaN or infinite. Leave those epochs out.")
    return array


def finite_batches(epochs: NDArray) -> Iterator[NDArray[np.float64]]:
    """A few epochs at a time; a NaN or infinity becomes its channel's mean in that epoch."""
    for first in range(0, len(epochs), _EPOCHS_AT_ONCE):
        batch = epochs[first : first + _EPOCHS_AT_ONCE].astype(np.float64)
        finite = np.isfinite(batch)
        if not finite.all():
            totals = batch.sum(axis=2, where=finite, keepdims=True)
            means = totals / np.maximum(finite.sum(axis=2, keepdims=True), 1)
            batch = np.where(finite, batch, means)
        yield batch


@dataclass(frozen=True, eq=False)
class Moments:
    """Of `count` samples: their mean (channels,) and covariance about it. `+` merges exactly."""

    count: int
    mean: NDArray
    covariance: NDArray

    @classmethod
    def of(cls, epochs: NDArray) -> "Moments":
        parts = []
        for batch in finite_batches(epochs):
            samples = batch.swapaxes(1, 2).reshape(-1, batch.shape[1])
            mean = samples.mean(axis=0)
            centered = samples - mean
            parts.append(cls(len(samples), mean, centered.T @ centered / len(samples)))
        return sum(parts[1:], parts[0])

    def __add__(self, other: "Moments") -> "Moments":
        count = self.count + other.count
        share, shift = other.count / count, other.mean - self.mean
        within = (1 - share) * self.covariance + share * other.covariance
        between = share * (1 - share) * np.outer(shift, shift)
        return Moments(count, self.mean + share * shift, within + between)

    @property
    def power(self) -> NDArray:
        """X'X / samples: the covariance about zero."""
        return self.covariance + np.outer(self.mean, self.mean)


def signal_basis(moments: Moments) -> NDArray:
    """Orthonormal (channels, rank), without flat channels or what a reference or ICA removed."""
    variances, powers = np.diag(moments.covariance), np.diag(moments.power)
    live = variances > _FLAT * np.maximum(np.median(powers), powers * _FLAT)
    if not live.any():
        raise InputError("Every channel is flat or NaN, so there is no CSP. Check the recording.")
    # Correlations, so that one very loud electrode cannot make the others look like rounding.
    scale = np.sqrt(variances[live])
    values, vectors = np.linalg.eigh(moments.covariance[live][:, live] / np.outer(scale, scale))
    spanned = scale[:, None] * vectors[:, values > _RANK_TOLERANCE * values[-1]]
    basis = np.zeros((len(live), spanned.shape[1]))
    basis[live] = np.linalg.qr(spanned)[0]
    return basis


def regularize(covariance: NDArray, shrinkage: float) -> NDArray:
    """Shrink towards the mean variance, and add 1e-6 I: less for data as small as volts."""
    level = np.trace(covariance) / len(covariance)
    ridge = shrinkage * level + _RIDGE * min(level, 1.0)
    return (1 - shrinkage) * covariance + ridge * np.eye(len(covariance))


def whitener(covariance: NDArray) -> NDArray:
    """W, such that W' `covariance` W is the identity."""
    values, vectors = np.linalg.eigh(covariance)
    return vectors / np.sqrt(values)
