"""Tests of whether EEG is as a decoder's calibration was.

Every test reads the covariance of about a second of EEG at 8-40 Hz, which blinks hardly reach.
"""

import math
from collections.abc import Iterator
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from modules.decoding.bands import fourier_basis
from modules.decoding.bundle import DecoderBundle
from modules.decoding.prefilter import is_average
from modules.decoding.symmetric import decompose, product, transposed
from modules.kernel import kernel
from modules.labels import Hold

LEVEL_LIMIT = math.log(4)
"""EEG is faint at half its expected size, and strong at twice. This is a log ratio of powers."""
SHAPE_LIMIT = 1.5
"""For the standard deviation of those log ratios over components. Sound EEG stays under 1.2."""
BRIDGE_SHARE = 0.05
"""Two channels are bridged if their difference keeps less than this share of its usual power."""

_BAND_HZ = (8, 41)
_MOST_COMPONENTS = 16
"""One second says too little about more."""
_CLOSE_SHARE = 0.005
"""With no calibration, a difference is compared with the median difference of all pairs."""
_AMPLIFIER_NOISE_UV2 = 0.1
_EXCHANGE_GAIN, _FITTING_SPREAD = 2.0, 2.5
"""An exchange must halve the misfit, and leave the mean ratio within this of the median."""
_DEEPEST_LOG = 3.0
"""An empty component, such as an average reference leaves, counts as only this far below."""
_RIDGE_SHARE = 1e-3
_TINY = 1e-12


def band_basis(rate_hz: float) -> NDArray:
    """Make the waves (samples of a second, waves) with which `covariance` picks out 8-40 Hz."""
    length = max(round(rate_hz), 4)
    high = min(_BAND_HZ[1], length // 2)
    return fourier_basis(np.array([[min(_BAND_HZ[0], high - 1), high]]), length)[0]


@kernel()
def covariance(block: NDArray, basis: NDArray) -> NDArray:
    """Compute (channels, channels) of a `block` (channels, samples), in the band of `basis`."""
    spectra = product(block, basis)
    return product(spectra, transposed(spectra))


@kernel()
def power_ratios(found: NDArray, whitening: NDArray) -> NDArray:
    """Compute each component's power in the covariance `found` over its expected power."""
    return decompose(product(whitening, product(found, transposed(whitening))))[0]


def level_and_shape(found: NDArray, whitening: NDArray, missing: int = 0) -> tuple[float, float]:
    """Compute the median and the standard deviation of the log `power_ratios`.

    Each of the `missing` channels empties a component, which is left out.
    """
    ratios = np.sort(power_ratios(found, np.ascontiguousarray(whitening[:_MOST_COMPONENTS])))
    logs = np.log(np.maximum(ratios[min(missing, len(ratios) - 1) :], _TINY))
    level = float(logs[len(logs) // 2])
    return level, float(np.maximum(logs, level - _DEEPEST_LOG).std())


def misfit(level: float, shape: float) -> Hold:
    """Name what is wrong with EEG of this `level_and_shape`."""
    if abs(level) > LEVEL_LIMIT:
        return Hold.FAINT if level < 0 else Hold.STRONG
    return Hold.UNLIKE if shape > SHAPE_LIMIT else Hold.NONE


def _differences(found: NDArray) -> NDArray:
    """Compute the power of the difference of each two channels: (channels, channels)."""
    powers = found.diagonal()
    return np.asarray(powers[:, None] + powers - 2 * found)


def close_pairs(found: NDArray) -> NDArray[np.bool_]:
    """Mark the pairs that are nearly one signal. A flat channel is in none."""
    live = found.diagonal() > _AMPLIFIER_NOISE_UV2 / BRIDGE_SHARE
    pairs = np.outer(live, live) & ~np.eye(len(found), dtype=bool)
    if not pairs.any():
        return pairs
    differences = _differences(found)
    limit = max(_CLOSE_SHARE * np.median(differences[pairs]), _AMPLIFIER_NOISE_UV2)
    return np.asarray(pairs & (differences < limit))


class UsualEeg:
    """The covariance (channels, channels) that EEG should have, and the tests against it."""

    def __init__(self, usual: NDArray) -> None:
        self._powers = np.maximum(usual.diagonal(), _TINY)
        self._differences = np.maximum(_differences(usual), _TINY)
        # A bridge that the calibration had too is what the decoder knows.
        self._apart = ~(close_pairs(usual) | np.eye(len(usual), dtype=bool))
        self._apart &= self._differences > _AMPLIFIER_NOISE_UV2
        ridge = _RIDGE_SHARE * self._powers.mean() * np.eye(len(usual))
        self._whitening = np.ascontiguousarray(np.linalg.inv(np.linalg.cholesky(usual + ridge)))
        self._inverse = self._whitening.T @ self._whitening
        self._orders = np.array(list(_likely_orders(len(usual))))

    def bridges(
        self, found: NDArray, present: NDArray[np.bool_], order: NDArray | None = None
    ) -> NDArray[np.bool_]:
        """Mark the newly bridged pairs (channels, channels) among the `present` channels.

        `order` is what `better_order` found.
        """
        if order is not None:
            back = np.argsort(order)
            return self.bridges(found[np.ix_(order, order)], present[order])[np.ix_(back, back)]
        pairs = self._apart & np.outer(present, present)
        if not pairs.any():
            return pairs
        kept = _differences(found) / self._differences
        # Faint channels differ little too, and so do all if only the common signal has grown.
        powers = found.diagonal() / self._powers
        others = np.median(kept[pairs]) if pairs.sum() > 6 else 1.0
        expected = np.minimum(others, np.minimum.outer(powers, powers))
        return np.asarray(pairs & (kept < BRIDGE_SHARE * expected))

    def better_order(self, found: NDArray) -> NDArray | None:
        """Find the order of channels that undoes an exchange of leads, if one explains `found`."""
        if self._fits(found):
            return None
        misfits = _misfits(found, self._inverse, self._orders)
        order = self._orders[misfits.argmin()]
        halved = _EXCHANGE_GAIN * misfits.min() < misfits[0]
        return order if halved and self._fits(found[np.ix_(order, order)]) else None

    def odd_channels(self, found: NDArray, present: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Mark the channels whose level has changed far more than that of the others."""
        levels = np.log(np.maximum(found.diagonal(), _TINY) / self._powers)
        return np.asarray(present & (abs(levels - np.median(levels[present])) > LEVEL_LIMIT))

    def warm(self) -> None:
        """Compile the kernels."""
        self._fits(self._inverse)
        _misfits(self._inverse, self._inverse, self._orders[:1])

    def _fits(self, found: NDArray) -> bool:
        ratios = np.sort(power_ratios(np.ascontiguousarray(found), self._whitening))
        return bool(ratios.mean() < _FITTING_SPREAD * ratios[len(ratios) // 2])


def _likely_orders(count: int) -> Iterator[NDArray]:
    """Yield the right order, then those of shifted or reversed connectors and of swapped leads."""
    right = np.arange(count)
    for shift in range(count):
        yield np.roll(right, shift)
    low, high = right[: count // 2], right[count // 2 :]
    for halves in ((high[::-1], low[::-1]), (low[::-1], high), (low, high[::-1])):
        yield np.concatenate(halves)
    yield np.concatenate((low[::-1], high[::-1]))
    for first, second in combinations(range(count), 2):
        order = right.copy()
        order[[first, second]] = second, first
        yield order


@kernel()
def _misfits(found: NDArray, inverse: NDArray, orders: NDArray) -> NDArray:
    """Sum the power ratios that `found` has in each order of its channels."""
    sums = np.zeros(len(orders))
    for index in range(len(orders)):
        order = orders[index]
        for i in range(len(order)):
            for j in range(len(order)):
                sums[index] += inverse[i, j] * found[order[i], order[j]]
    return sums


def is_of_other_people(bundle: DecoderBundle) -> bool:
    """Tell whether a decoder was fitted to a group, like the starter, and so to nobody's cap."""
    return "people" in bundle.training


def calibration_covariance(bundle: DecoderBundle) -> NDArray | None:
    """Return the covariance of the electrodes in the calibration, if the decoder keeps it.

    Compare it only with what `as_referenced` gives.
    """
    alignment, spatial = bundle.prefilter.alignment, bundle.prefilter.spatial
    are_electrodes = spatial is None or is_average(spatial)
    if alignment is None or not are_electrodes or is_of_other_people(bundle):
        return None
    root = np.array(alignment.unwhitening, np.float64, order="C")
    return root @ root.T


def as_referenced(found: NDArray, bundle: DecoderBundle) -> NDArray:
    """Give the electrodes' covariance the decoder's common average, if it has one.

    Empty channels stay empty, and are no part of the average.
    """
    if not is_average(bundle.prefilter.spatial):
        return found
    live = (found.diagonal() > _TINY).astype(float)
    average = np.diag(live) - np.outer(live, live) / max(live.sum(), 1.0)
    return np.asarray(average @ found @ average)
