"""A fitted spatial filter (CSP or ICA), and the maps of channels that it gives."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from main.signals import Stage
from main.support.errors import InputError
from modules.channels import match_channels
from modules.filtering.affine import Affine
from modules.filtering.iir import FilterSettings

SPATIAL_FILTER = "spatial_filter"
"""The kind of `Stage` that CSP and ICA are."""

Kernel = Literal["csp", "ica"]
MAX_CHANNELS = 1024


@dataclass(frozen=True, eq=False)
class SpatialState:
    """What calibration found. Components are numbered from 0."""

    kernel: Kernel
    matrix: NDArray[np.float32]
    """CSP: (channels, components). ICA: (components, channels), made square with rows of zeros."""
    mean: NDArray[np.float32] | None = None
    """ICA's channel means."""
    channels: tuple[str, ...] | None = None
    blinks: tuple[int, ...] = ()
    band: FilterSettings | None = None
    """The filter that the calibration data went through."""
    fingerprints: tuple[dict[str, str], ...] = ()
    """Of the recordings whose labels it was fitted to, as a decoder stores them."""

    def __post_init__(self) -> None:
        matrix = np.array(self.matrix, np.float32, order="C")
        if matrix.ndim != 2 or not matrix.size or max(matrix.shape) > MAX_CHANNELS:
            raise InputError(f"A spatial filter has 1 to {MAX_CHANNELS} channels and components.")
        if self.kernel == "ica":
            mean = np.array(self.mean, np.float32)
            if mean.shape != matrix.shape[1:] or len(matrix) > len(mean):
                raise InputError("ICA needs a mean for each channel, and no more components.")
            matrix = np.pad(matrix, ((0, len(mean) - len(matrix)), (0, 0)))
            object.__setattr__(self, "mean", mean)
        elif self.kernel != "csp" or self.mean is not None or self.blinks:
            raise InputError("A spatial filter is csp or ica, and only ica has means and blinks.")
        object.__setattr__(self, "matrix", matrix)
        if not (np.isfinite(matrix).all() and (self.mean is None or np.isfinite(self.mean).all())):
            raise InputError("The spatial filter holds NaN or infinity.")
        if self.channels is not None:
            object.__setattr__(self, "channels", tuple(self.channels))
            if len(self.channels) != self.channel_count:
                raise InputError(
                    f"The spatial filter has {self.channel_count} channels, "
                    f"but {len(self.channels)} names."
                )
        object.__setattr__(self, "blinks", self._checked(self.blinks))

    @property
    def channel_count(self) -> int:
        return len(self.matrix)

    def affine(self, remove: Sequence[int] | None = None) -> Affine:
        """The map to components; or, given ICA components to `remove`, to EEG without them."""
        zeros = np.zeros(self.channel_count, np.float32)
        if self.mean is None:
            if remove is not None:
                raise InputError("Only ICA's components can be removed, and this is a CSP state.")
            return Affine(self.matrix, zeros, np.zeros(self.matrix.shape[1], np.float32), zeros)
        if remove is None:
            return Affine(self.matrix.T, self.mean, zeros, self.mean)
        removed, unmixing = list(self._checked(remove)), self.matrix.astype(np.float64)
        # Subtracting, rather than mixing the rest back, keeps whatever lies outside the fit's rank.
        mixing = np.linalg.pinv(unmixing, 1e-12)
        cleaning = np.eye(self.channel_count) - mixing[:, removed] @ unmixing[removed]
        # With nothing to remove, centring would only add rounding.
        center = self.mean if removed else zeros
        return Affine(cleaning.T.astype(np.float32), center, center, self.mean)

    def describe(self, remove: Sequence[int] | None = None) -> Stage:
        """The entry in a stream's history for `affine(remove)`.

        The digest is of the stored numbers, since an inverse may round differently elsewhere.
        """
        mean = b"" if self.mean is None else self.mean.astype("<f4").tobytes()
        digest = hashlib.sha256(self.matrix.astype("<f4").tobytes() + mean).hexdigest()[:12]
        removed = None if remove is None else list(self._checked(remove))
        result = "components"
        if removed is not None:
            result = f"removing {' '.join(map(str, removed)) or 'none'}"
        settings = {"kernel": self.kernel, "digest": digest, "removed": removed}
        return Stage(f"{self.kernel.upper()} {digest}, {result}", SPATIAL_FILTER, settings)

    def component_names(self) -> tuple[str, ...]:
        prefix = "CSP" if self.kernel == "csp" else "IC"
        return tuple(f"{prefix}{number}" for number in range(self.matrix.shape[1]))

    def columns_in(self, available: Sequence[str], owner: str) -> list[int]:
        """Where each channel is in `available`: by name if the state has names, else in order."""
        if self.channels is not None and len(available) >= self.channel_count:
            return match_channels(self.channels, available, owner)
        if len(available) != self.channel_count:
            raise InputError(
                f"{owner} has {len(available)} channels, but the {self.kernel.upper()} state was "
                f"fitted on {self.channel_count}. Calibrate on the channels that you will use."
            )
        return list(range(self.channel_count))

    def _checked(self, components: Sequence[int]) -> tuple[int, ...]:
        for number in components:
            if not (0 <= number < len(self.matrix) and self.matrix[number].any()):
                count = np.count_nonzero(self.matrix.any(axis=1))
                raise InputError(
                    f"There is no component {number}: the state has {count}, numbered from 0."
                )
        return tuple(sorted({int(number) for number in components}))
