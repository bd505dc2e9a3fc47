"""Finding bridges in a few seconds of raw EEG, and comparing it with a decoder's calibration."""

from collections.abc import Sequence
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from modules.channels import match_channels
from modules.decoding.bundle import DecoderBundle
from modules.decoding.frontend import DEFAULT_RATE_HZ, Aligner
from modules.decoding.usual_eeg import (
    UsualEeg,
    as_referenced,
    band_basis,
    calibration_covariance,
    close_pairs,
    covariance,
    level_and_shape,
    misfit,
)
from modules.filtering.iir import FilterSettings, SosFilter, design_sos
from modules.holds import Trouble
from modules.labels import Hold


def find_bridges(samples: NDArray, rate_hz: float, channels: Sequence[str]) -> Trouble:
    """Find electrodes that carry the same signal.

    Parameters
    ----------
    samples : array, shape (samples, channels)
        Three seconds or more of raw EEG, in microvolts.
    rate_hz : float
    channels : sequence of str

    Returns
    -------
    Trouble
        Its `reason` is `Hold.NONE` if there is no bridge.
    """
    seconds = _each_second(samples, rate_hz, FilterSettings(), DEFAULT_RATE_HZ)
    if not seconds:
        return Trouble()
    return _bridged(np.all([close_pairs(found) for found in seconds], axis=0), channels)


def compare_with_calibration(
    samples: NDArray, rate_hz: float, channels: Sequence[str], bundle: DecoderBundle
) -> Trouble:
    """Find how EEG differs from a decoder's calibration.

    Parameters
    ----------
    samples : array, shape (samples, channels)
        Three seconds or more of raw EEG, in microvolts.
    rate_hz : float
    channels : sequence of str
        They must include the decoder's.
    bundle : DecoderBundle
        With the starter, only bridges are looked for.

    Returns
    -------
    Trouble
        What is wrong in every second. Its `reason` is `Hold.NONE` if nothing is.
    """
    names = bundle.channels
    samples = samples[:, list(match_channels(names, channels, "The EEG"))]
    seconds = _each_second(samples, rate_hz, bundle.filter, bundle.rate_hz)
    calibration, alignment = calibration_covariance(bundle), bundle.prefilter.alignment
    if calibration is None or alignment is None or not seconds:
        return find_bridges(samples, rate_hz, names)
    usual, present = UsualEeg(calibration), np.ones(len(names), bool)
    seconds = [as_referenced(found, bundle) for found in seconds]
    mean = np.mean(seconds, axis=0)
    if (order := usual.better_order(mean)) is not None:
        return Trouble(Hold.EXCHANGED, tuple(compress(names, order != np.arange(len(names)))))
    pairs = np.all([usual.bridges(found, present) for found in seconds], axis=0)
    if pairs.any():
        return _bridged(pairs, names)
    whitening = alignment.whitening[: alignment.states.shape[-1]].astype(float)
    reasons = [misfit(*level_and_shape(found, whitening)) for found in seconds]
    if not all(reasons):
        return Trouble()
    return Trouble(reasons[-1], tuple(compress(names, usual.odd_channels(mean, present))))


def _bridged(pairs: NDArray, channels: Sequence[str]) -> Trouble:
    names = tuple(compress(channels, np.asarray(pairs.any(axis=0))))
    return Trouble(Hold.BRIDGED, names) if names else Trouble()


def _each_second(
    samples: NDArray, rate_hz: float, settings: FilterSettings, new_rate_hz: float
) -> list[NDArray]:
    """Filter raw EEG, and compute the covariance of each second after the filter has settled."""
    names = [f"E{column}" for column in range(samples.shape[1])]
    band_pass = SosFilter(design_sos(settings, rate_hz), len(names))
    filtered = band_pass.process(np.nan_to_num(samples - samples[:1]).astype(np.float32))
    rows = Aligner(names, rate_hz, names, new_rate_hz).process(filtered).astype(float)
    basis = band_basis(new_rate_hz)
    length = len(basis)
    starts = range(len(rows) - length, length // 2, -length)
    return [covariance(rows[start : start + length].T.copy(), basis) for start in starts]
