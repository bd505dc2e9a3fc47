"""Telling from the size of a stream's EEG that its unit is wrong."""

import numpy as np
from numpy.typing import NDArray

from main.support.errors import InputError
from modules.recordings.quality import PLAUSIBLE_SPAN_UV

_TRIAL_SECONDS = 5
"""An amplifier's offset, or its high-pass filter settling, makes the first few too large."""


class UnitCheck:
    """Refuses a stream whose first five seconds that vary are all too small or too large for EEG.

    Nothing is judged after one plausible second. Loose electrodes can also make EEG too large, so
    that passes if any channel is plausible, or if `unit_is_given` by the user.
    """

    def __init__(self, owner: str, rate_hz: float, unit_is_given: bool) -> None:
        self._owner, self._rate_hz, self._unit_is_given = owner, rate_hz, unit_is_given
        self._blocks: list[NDArray] = []
        self._has_passed = False
        self._implausible_seconds = 0

    def add(self, eeg_uv: NDArray) -> None:
        """Take in (samples, channels), and raise an `InputError` if they cannot be microvolts."""
        if self._has_passed:
            return
        self._blocks.append(eeg_uv)
        if sum(map(len, self._blocks)) < self._rate_hz:
            return
        spans_uv = np.ptp(np.concatenate(self._blocks).astype(np.float64), axis=0)
        self._blocks = []
        if spans_uv.any():
            self._judge(spans_uv[spans_uv > 0])

    def _judge(self, spans_uv: NDArray) -> None:
        smallest_uv, largest_uv = PLAUSIBLE_SPAN_UV
        span_uv = float(np.median(spans_uv))
        if span_uv < smallest_uv:
            size, other_cause = "small", ""
        elif spans_uv.min() > largest_uv and not self._unit_is_given:
            size, other_cause = "large", " If the unit is right, check the electrodes."
        else:
            self._has_passed = True
            return
        self._implausible_seconds += 1
        if self._implausible_seconds < _TRIAL_SECONDS:
            return
        raise InputError(
            f"{self._owner} is implausibly {size} for EEG: about {span_uv:.3g} uV from peak to "
            "peak in a second. Set 'unit' to what it really sends (V, mV, uV or nV), as in "
            f"--set UpdateEEG.unit=V.{other_cause}"
        )
