"""Decoders for EEG that was re-referenced beforehand.

A live amplifier gives its own reference, and so a signal common to all channels that such a
decoder never saw. Subtracting the channels' mean removes any reference, in training and live.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from modules.decoding.bundle import DecoderBundle
from modules.decoding.prefilter import average_filter, is_average
from modules.filtering.affine import Affine
from modules.recordings.recording import Recording

_FEWEST_CHANNELS = 3
"""With fewer, their mean is too much of the signal."""


def common_average(
    recordings: Sequence[Recording], channels: int, start_from: str = ""
) -> Affine | None:
    """Make the filter that subtracts the channels' mean, if any recording was re-referenced.

    It is also made if the decoder in `start_from` has it, since its weights expect that.
    """
    earlier = DecoderBundle.load(Path(start_from)).prefilter.spatial if start_from else None
    is_needed = is_average(earlier) or any(item.rereferenced for item in recordings)
    return average_filter(channels) if is_needed and channels >= _FEWEST_CHANNELS else None


def referenced(stream: NDArray, average: Affine) -> NDArray[np.float32]:
    """Apply `average` to (samples, channels). Flagged samples stay NaN."""
    return np.where(np.isnan(stream), np.nan, average.apply(stream)).astype(np.float32)


def after_average(spatial: Affine, average: Affine) -> Affine:
    """Join the two into one filter, which applies `average` first."""
    offset = spatial.offset - spatial.center @ spatial.matrix
    return Affine(average.matrix @ spatial.matrix, average.center, offset, spatial.fill)
