"""Finding faulty and missing EEG, and knowing when a decoder is clear of it."""

import math

import numpy as np
from numpy.typing import NDArray

from modules.filtering.iir import SosFilter
from modules.kernel import kernel
from modules.labels import ChannelFault
from modules.quality.signal_check_levels import NO_LEVELS, Levels, judge_level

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
_MUSCLE = int(ChannelFault.MUSCLE)
_PREVIOUS, _USUAL_STEP, _REPEATS, _RINGING, _CAUSE, _LEVEL_RINGING, _LEVEL_CAUSE = range(7)
_NEXT_INDEX, _UNCLEAN = range(2)

NO_CLOCK = np.zeros((0, 2), np.int64)
NO_CLOCK.flags.writeable = False
_NO_BANDS = (np.zeros((0, 0), np.float32),) * 2
_NO_TRACE = np.zeros((0, 0), np.int8)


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
    samples, and `ringing` comes from `ringing_samples`. With `levels`, swings and muscle are
    found too. If the amplifier's `rail_uv` is unknown, a channel at its rail is found as flat.
    """

    def __init__(
        self,
        watched: NDArray[np.bool_],
        rate_hz: float,
        window: int,
        ringing: NDArray[np.int64],
        rail_uv: float | None = None,
        spike_uv: float = SPIKE_UV,
        levels: Levels | None = None,
    ) -> None:
        self.faults = np.zeros(len(watched), np.int8)
        """Each channel's `ChannelFault` in the newest samples. It lasts while the filter rings."""
        self._watched, self._window, self._ringing = watched, window, ringing
        flat_repeats = max(_MIN_FLAT_REPEATS, FLAT_S * rate_hz)
        pace = min(1.0, 1 / (_USUAL_STEP_MEMORY_S * rate_hz))
        railed_uv = RAILED_SHARE * (rail_uv or math.inf)
        self._limits = np.array([railed_uv, spike_uv, flat_repeats, pace, 1 / rate_hz])
        self._levels = levels
        self._channels = np.zeros((7, len(watched)))
        self._channels[_PREVIOUS] = np.nan
        # Until the hum has been measured, allow for a good deal of it.
        self._channels[_USUAL_STEP] = spike_uv / _USUAL_STEPS
        self._stream = np.array([-1, 0], np.int64)

    def check(self, samples: NDArray, clock: NDArray = NO_CLOCK, after_gap: bool = False) -> bool:
        """Take the next (samples, channels), and say whether the decoder's window is now clean.

        `clock` (samples, 2) holds each row's true number, and 1 if it is stale. `after_gap` says
        that rows are missing before these, whatever the clock shows.
        """
        return self._run(samples, clock, after_gap, _NO_TRACE)

    def distrust_window(self) -> None:
        """Count the decoder's window as unclean until the samples so far have left it."""
        self._stream[_UNCLEAN] = max(self._stream[_UNCLEAN], self._window)

    def trace(self, samples: NDArray) -> NDArray[np.int8]:
        """`check` the next (samples, channels), and return the `ChannelFault` of each value."""
        trace = np.zeros(samples.shape, np.int8)
        self._run(samples, NO_CLOCK, False, trace)
        return trace

    def _run(self, samples: NDArray, clock: NDArray, after_gap: bool, trace: NDArray) -> bool:
        levels = self._levels
        wide, fast = levels.bands(samples) if levels else _NO_BANDS
        return _check(
            samples,
            wide,
            fast,
            clock,
            after_gap,
            self._watched,
            self._window,
            self._ringing,
            self._limits,
            self._channels,
            levels.state if levels else NO_LEVELS,
            self._stream,
            self.faults,
            trace,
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


@kernel(inline="always")
def _hold_level(found: int, size_uv: float, state: NDArray, channel: int, ringing: NDArray) -> int:
    """The swing or muscle that a channel has or rings with. A strong muscle swings too."""
    state[_LEVEL_RINGING, channel] -= 1
    if state[_LEVEL_RINGING, channel] <= 0 or found == _MUSCLE:
        state[_LEVEL_CAUSE, channel] = found
    if found:
        rings = _rings_for(ringing, size_uv)
        state[_LEVEL_RINGING, channel] = max(state[_LEVEL_RINGING, channel], rings)
    return int(state[_LEVEL_CAUSE, channel])


@kernel()
def _check(
    samples: NDArray,
    wide: NDArray,
    fast: NDArray,
    clock: NDArray,
    after_gap: bool,
    watched: NDArray,
    window: int,
    ringing: NDArray,
    limits: NDArray,
    channels: NDArray,
    levels: NDArray,
    stream: NDArray,
    faults: NDArray,
    trace: NDArray,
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
            fault = _check_sample(sample, channels, channel, limits, ringing)
            # What rings from a known fault is neither judged nor taken for the usual level.
            if len(levels) and not fault:
                found, size = judge_level(
                    wide[row, channel], fast[row, channel], levels, channel, limits[4]
                )
                fault = _hold_level(found, size, channels, channel, ringing)
            faults[channel] |= fault
            if len(trace):
                trace[row, channel] = fault
    for channel in range(len(faults)):
        if faults[channel] and watched[channel]:
            stream[_UNCLEAN] = max(stream[_UNCLEAN], window)
    return stream[_UNCLEAN] == 0
