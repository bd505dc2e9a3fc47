"""Finding railed, flat, spiking and missing EEG, and knowing when a decoder is clear of it."""

import math

import numpy as np
from numpy.typing import NDArray

from modules.filtering.iir import SosFilter
from modules.kernel import kernel
from modules.labels import ChannelFault

RAIL_UV = 187_500.0
"""A Cyton's range at gain 24."""
RAILED_SHARE = 0.9
SPIKE_UV = 600.0
FLAT_S = 0.08
"""A channel that keeps one value for this long is flat."""
QUIET_UV = 5.0
"""Ringing is over once it stays below this, which is less than the EEG itself."""

_MIN_FLAT_REPEATS = 8
_USUAL_STEPS = 4.0
_USUAL_STEP_MEMORY_S = 1.0
_DOUBLINGS = 32
_LONGEST_RINGING_S = 60.0
_RAILED, _FLAT, _SPIKE = (
    int(fault) for fault in (ChannelFault.RAILED, ChannelFault.FLAT, ChannelFault.SPIKE)
)
_PREVIOUS, _USUAL_STEP, _REPEATS, _RINGING, _CAUSE = range(5)
_NEXT_INDEX, _UNCLEAN = range(2)

NO_CLOCK = np.zeros((0, 2), np.int64)
NO_CLOCK.flags.writeable = False


def ringing_samples(sos: NDArray, rate_hz: float) -> NDArray[np.int64]:
    """Entry k: for how many samples the filter rings after a spike or a step of 2**k microvolts."""
    knocks = np.zeros((round(_LONGEST_RINGING_S * rate_hz) + 2, 2), np.float32)
    knocks[1, 0] = knocks[1:, 1] = 1
    response = np.abs(SosFilter(sos, 2).process(knocks)[1:]).max(axis=1)
    envelope = np.maximum.accumulate(response[::-1])
    return np.array([np.count_nonzero(envelope > QUIET_UV / 2**k) for k in range(_DOUBLINGS)])


class SignalGuard:
    """Checks raw EEG as it arrives.

    A spike is a step between two samples that exceeds `spike_uv` by more than four of the
    channel's usual steps, so that steady mains hum is none. A value that is not finite is one too.
    `watched` (channels,) marks those that a decoder reads, `window` is the length of its window in
    samples, and `ringing` comes from `ringing_samples`.
    """

    def __init__(
        self,
        watched: NDArray[np.bool_],
        rate_hz: float,
        window: int,
        ringing: NDArray[np.int64],
        rail_uv: float = RAIL_UV,
        spike_uv: float = SPIKE_UV,
    ) -> None:
        self.faults = np.zeros(len(watched), np.int8)
        """Each channel's `ChannelFault` in the newest samples. It lasts while the filter rings."""
        self._watched, self._window, self._ringing = watched, window, ringing
        flat_repeats = max(_MIN_FLAT_REPEATS, FLAT_S * rate_hz)
        pace = min(1.0, 1 / (_USUAL_STEP_MEMORY_S * rate_hz))
        self._limits = np.array([RAILED_SHARE * rail_uv, spike_uv, flat_repeats, pace])
        self._channels = np.zeros((5, len(watched)))
        self._channels[_PREVIOUS] = np.nan
        # Until the hum has been measured, allow for a good deal of it.
        self._channels[_USUAL_STEP] = spike_uv / _USUAL_STEPS
        self._stream = np.array([-1, 0], np.int64)

    def check(self, samples: NDArray, clock: NDArray = NO_CLOCK, after_gap: bool = False) -> bool:
        """Take the next (samples, channels), and say whether the decoder's window is now clean.

        `clock` (samples, 2) holds each row's true number, and 1 if it is stale. `after_gap` says
        that rows are missing before these, whatever the clock shows.
        """
        return _check(
            samples,
            clock,
            after_gap,
            self._watched,
            self._window,
            self._ringing,
            self._limits,
            self._channels,
            self._stream,
            self.faults,
        )


@kernel()
def _rings_for(ringing: NDArray, size_uv: float) -> int:
    return ringing[min(len(ringing) - 1, math.ceil(math.log2(max(size_uv, 1.0))))]


@kernel()
def _check_sample(
    sample: float, state: NDArray, channel: int, limits: NDArray, ringing: NDArray
) -> int:
    """Update one channel's state, and return the faults that this sample has or rings with."""
    rail, spike, flat_repeats, pace = limits[0], limits[1], limits[2], limits[3]
    found, step, usual = 0, 0.0, state[_USUAL_STEP, channel]
    if not math.isfinite(sample):
        found = _SPIKE
    else:
        if math.isfinite(state[_PREVIOUS, channel]):
            step = abs(sample - state[_PREVIOUS, channel])
        state[_PREVIOUS, channel] = sample
        state[_REPEATS, channel] = state[_REPEATS, channel] + 1 if step == 0 else 0
        state[_USUAL_STEP, channel] += pace * (min(step, spike) - usual)
        if abs(sample) >= rail:
            found = _RAILED
        elif state[_REPEATS, channel] >= flat_repeats:
            found = _FLAT
        elif step > spike + _USUAL_STEPS * usual:
            found = _SPIKE
    state[_RINGING, channel] -= 1
    cause = found | (int(state[_CAUSE, channel]) if state[_RINGING, channel] > 0 else 0)
    state[_CAUSE, channel] = cause
    if found:
        rings = _rings_for(ringing, max(step, spike))
        state[_RINGING, channel] = max(state[_RINGING, channel], rings)
    return cause


@kernel()
def _check(
    samples: NDArray,
    clock: NDArray,
    after_gap: bool,
    watched: NDArray,
    window: int,
    ringing: NDArray,
    limits: NDArray,
    channels: NDArray,
    stream: NDArray,
    faults: NDArray,
) -> bool:
    if len(samples):
        faults[:] = 0
    for row in range(len(samples)):
        broken = after_gap and row == 0
        if row < len(clock):
            expected = stream[_NEXT_INDEX]
            broken |= clock[row, 1] != 0 or (expected >= 0 and clock[row, 0] != expected)
            stream[_NEXT_INDEX] = clock[row, 0] + 1
        stream[_UNCLEAN] = max(0, stream[_UNCLEAN] - 1)
        for channel in range(len(faults)):
            sample = np.float64(samples[row, channel])
            if broken and watched[channel]:
                # A join rings like a step: of the level, or of the hum whose phase it breaks.
                size = _USUAL_STEPS * channels[_USUAL_STEP, channel]
                jump = abs(sample - channels[_PREVIOUS, channel])
                size = max(size, jump) if math.isfinite(jump) else size
                stream[_UNCLEAN] = max(stream[_UNCLEAN], window + _rings_for(ringing, size))
            faults[channel] |= _check_sample(sample, channels, channel, limits, ringing)
    for channel in range(len(faults)):
        if faults[channel] and watched[channel]:
            stream[_UNCLEAN] = max(stream[_UNCLEAN], window)
    return stream[_UNCLEAN] == 0
