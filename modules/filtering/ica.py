"""Independent component analysis of EEG, and removing components from it."""

import warnings
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import signal, stats
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.decomposition import FastICA
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from main.support.errors import InputError
from modules.channels import eye_channels_in, match_channels
from modules.filtering.spatial import SpatialState

MIN_WINDOWS = 10
ADVISED_WINDOWS = 100

_BAND_HZ = (1.0, 10.0)
_BLINK_DEVIATIONS = 5.0
_MIN_SHARE = 0.05
_MIN_FALL_OFF = 2.0


class ICA(TransformerMixin, BaseEstimator):
    """Parallel FastICA with the log-cosh contrast, on (epochs, channels, times).

    After `fit` there are `mean_` (channels), `unmixing_` (components, channels) and `mixing_`
    (channels, components). Components have unit variance, come largest on the scalp first, and
    are at most as many as the data's rank. A NaN or infinity stands for its channel's mean.
    `transform` gives the components or, if `remove` lists some, the EEG without them.

    Parameters
    ----------
    n_components : int, optional
        By default, as many as the data's rank.
    remove : sequence of int, optional
        The components to take out of the EEG, counted from 0.
    max_iter : int
        The most iterations of the fit.
    tol : float
        The change below which the fit has converged.
    random_state : int or None
        The seed of the first guess.
    """

    def __init__(
        self,
        n_components: int | None = None,
        *,
        remove: Sequence[int] | None = None,
        max_iter: int = 200,
        tol: float = 1e-4,
        random_state: int | None = 0,
    ) -> None:
        self.n_components = n_components
        self.remove = remove
        self.max_iter = max_iter
        self.tol = tol
        self.random_state = random_state

    def fit(self, X: ArrayLike, y: object = None) -> "ICA":
        epochs = _as_epochs(X)
        if self.n_components is not None and self.n_components < 1:
            raise InputError(f"ICA needs at least 1 component, not {self.n_components}.")
        if len(epochs) < MIN_WINDOWS:
            raise InputError(f"ICA needs at least {MIN_WINDOWS} windows, but has {len(epochs)}.")
        if len(epochs) < ADVISED_WINDOWS:
            warnings.warn(
                f"ICA has only {len(epochs)} windows; {ADVISED_WINDOWS} or more separate better.",
                stacklevel=2,
            )
        samples = _as_samples(epochs)
        known = np.isfinite(samples)
        self.mean_ = samples.sum(axis=0, where=known) / np.maximum(known.sum(axis=0), 1)
        centered = np.where(known, samples - self.mean_, 0.0)
        whitening = _whitening(centered, self.mean_)[: self.n_components]
        unmixing = self._rotation(centered @ whitening.T) @ whitening
        mixing = np.linalg.pinv(unmixing)
        order = np.argsort(-np.linalg.norm(mixing, axis=0))
        signs = np.sign(mixing[abs(mixing).argmax(axis=0), np.arange(len(order))])
        self.mixing_ = (mixing * signs)[:, order]
        self.unmixing_ = (unmixing * signs[:, None])[order]
        return self

    def _rotation(self, white: NDArray) -> NDArray:
        solver = FastICA(
            whiten=False, max_iter=self.max_iter, tol=self.tol, random_state=self.random_state
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            solver.fit(white.astype(np.float32))  # Ample for white data, and much quicker.
        self.n_iter_ = solver.n_iter_
        if self.n_iter_ >= self.max_iter:
            warnings.warn(
                f"ICA did not converge in {self.max_iter} iterations. Strong sources such as "
                "blinks usually settle first; more data or fewer components help the rest.",
                ConvergenceWarning,
                stacklevel=3,
            )
        return solver.components_.astype(np.float64)

    def transform(self, X: ArrayLike) -> NDArray[np.float64]:
        """(epochs, components, times), or cleaned (epochs, channels, times) if `remove` is set."""
        return self._sources(X) if self.remove is None else self.clean(X, self.remove)

    def clean(self, X: ArrayLike, remove: Sequence[int]) -> NDArray[np.float64]:
        """The epochs without the components in `remove`."""
        return self._apply(X, remove)

    def find_blinks(
        self,
        X: ArrayLike,
        channel_names: Sequence[str],
        rate_hz: float,
        eye_channels: Sequence[str] | None = None,
    ) -> list[int]:
        """The components that carry blinks, judged at `eye_channels` (default: frontal and EOG)."""
        sources = _as_samples(self._sources(X))
        if len(channel_names) != len(self.mean_):
            raise InputError(
                f"There are {len(self.mean_)} channels but {len(channel_names)} names."
            )
        return blink_components(sources, self.mixing_, channel_names, rate_hz, eye_channels)

    def _sources(self, X: ArrayLike) -> NDArray[np.float64]:
        return self._apply(X, None)[:, : len(self.unmixing_)]

    def _apply(self, X: ArrayLike, remove: Sequence[int] | None) -> NDArray[np.float64]:
        check_is_fitted(self)
        epochs = _as_epochs(X)
        if epochs.shape[1] != len(self.mean_):
            raise InputError(
                f"The data has {epochs.shape[1]} channels, but ICA was fitted on {len(self.mean_)}."
            )
        affine = SpatialState("ica", self.unmixing_, self.mean_).affine(remove)
        return affine.apply(epochs.swapaxes(1, 2)).swapaxes(1, 2)


def _as_epochs(X: ArrayLike) -> NDArray[np.float64]:
    epochs = np.asarray(X, np.float64)
    if epochs.ndim != 3 or not epochs.size:
        raise InputError(f"ICA takes (epochs, channels, times), but was given {epochs.shape}.")
    return epochs


def _as_samples(epochs: NDArray) -> NDArray:
    return epochs.swapaxes(1, 2).reshape(-1, epochs.shape[1])


def _whitening(centered: NDArray, mean: NDArray) -> NDArray:
    """(rank, channels), strongest direction first."""
    variances, directions = np.linalg.eigh(centered.T @ centered / len(centered))
    # EEG has usually been float32, whose rounding grows with an electrode's offset.
    rounding = np.finfo(np.float32).eps ** 2 * (mean**2).max()
    kept = np.flatnonzero(variances > max(1e-12 * variances[-1], rounding))[::-1]
    if not len(kept):
        raise InputError("Every channel is flat or missing, so ICA has nothing to separate.")
    return (directions[:, kept] / np.sqrt(variances[kept])).T


def blink_components(
    sources: NDArray,
    mixing: NDArray,
    channel_names: Sequence[str],
    rate_hz: float,
    eye_channels: Sequence[str] | None = None,
) -> list[int]:
    """The components, of (samples, components) `sources`, that carry blinks.

    A blink is where an eye channel, at 1-10 Hz, is 5 robust deviations from its median. A component
    is marked if it makes at least 5% of the blinks, and its pattern is at least twice as strong
    at the eyes as elsewhere. Data without blinks has nothing marked.
    """
    wanted = eye_channels or eye_channels_in(channel_names)
    if not wanted:
        raise InputError(
            "Blinks are found at Fp1, Fpz, Fp2, AF7, AF8 or an EOG channel, and there is none. "
            "Name the channels nearest the eyes, or give the components by number."
        )
    if not rate_hz > 2 * _BAND_HZ[1]:
        raise InputError(f"Blinks cannot be found at {rate_hz:g} Hz. Give components by number.")
    eyes = match_channels(wanted, channel_names, "The data")
    sos = signal.butter(2, _BAND_HZ, "bandpass", fs=rate_hz, output="sos")
    slow = signal.sosfiltfilt(sos, sources, axis=0, padlen=min(len(sources) - 1, int(rate_hz)))
    at_eyes = slow @ mixing[eyes].T
    at_eyes -= np.median(at_eyes, axis=0)
    deviation = stats.median_abs_deviation(at_eyes, scale="normal")
    blinks = np.where(abs(at_eyes) > _BLINK_DEVIATIONS * deviation, at_eyes, 0.0)
    if not blinks.any():
        return []
    # Each component's part of the blinks, projected on the whole: the shares add up to 1.
    share = ((blinks.T @ slow) * mixing[eyes]).sum(axis=0) / (blinks**2).sum()
    strength = abs(mixing)
    others = np.delete(strength, eyes, axis=0)
    elsewhere = others.mean(axis=0) if len(others) else 0.0
    frontal = strength[eyes].mean(axis=0) >= _MIN_FALL_OFF * elsewhere
    return np.flatnonzero((share >= _MIN_SHARE) & frontal).tolist()
