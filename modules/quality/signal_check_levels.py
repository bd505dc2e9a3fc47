"""Finding EEG that is too large to be EEG: swings from movement, and bursts of muscle."""

import math
import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from modules.channels import channel_key
from modules.filtering.iir import FilterSettings, SosFilter, design_sos
from modules.kernel import kernel
from modules.labels import ChannelFault

SWING_UV = 200.0
"""The least peak, at 4-45 Hz, that is a swing."""
MUSCLE_UV = 25.0
"""The least root mean square, at 25-45 Hz, that is muscle."""
SWING_RATIO, MUSCLE_RATIO = 12.0, 4.5
"""Each must also be this many times the channel's recent median."""
DOUBLING_S = 30.0
"""That median takes this long to double, so an artifact does not soon become the usual level."""
EYE_ALLOWANCE = 1.9
"""Over the forehead a swing must be this much larger, so that a blink is none."""

_NEAR_EYES = re.compile(r"FP|AF|NZ|F(Z|\d+)$|.*EOG")
_LOW_HZ, _MUSCLE_HZ, _HIGH_HZ = 4.0, 25.0, 45.0
_ENVELOPE_S = 0.1
_SETTLING_S = 0.25
"""The notches let mains hum through at first."""
_LEARNING_S, _LEARNING_PACE, _LEARNING_ROOM = 2.0, 100.0, 1.9
"""At the start a limit finds its channel's level faster, but only up to this many floors."""
_MUSCLE_SHARE = 0.05
"""Of the power. A large swing also reaches the muscle band, but with less than this."""
_LARGEST_UV = 1e9
_SWING, _MUSCLE = int(ChannelFault.SWING), int(ChannelFault.MUSCLE)
_SWING_FLOOR, _MUSCLE_FLOOR, _SWING_LIMIT, _MUSCLE_LIMIT, _POWER, _MUSCLE_POWER, _AGE = range(7)

NO_LEVELS = np.zeros((0, 0))


class Levels:
    """The filters and the `state` with which `judge_level` follows one stream.

    A limit of None turns that test off. The bands are fixed and both mains frequencies are notched,
    so a limit means the same at any rate, in any country and for any decoder.
    """

    def __init__(
        self,
        channels: Sequence[str],
        rate_hz: float,
        swing_uv: float | None = SWING_UV,
        muscle_uv: float | None = MUSCLE_UV,
    ) -> None:
        high_hz = min(_HIGH_HZ, 0.45 * rate_hz)
        if high_hz <= _MUSCLE_HZ:
            muscle_uv = None
        low_hz, muscle_hz = (min(edge, 0.9 * high_hz) for edge in (_LOW_HZ, _MUSCLE_HZ))
        at_50, at_60 = (
            design_sos(FilterSettings(mains_hz, low_hz, high_hz, 2, 2, (4.0,)), rate_hz)
            for mains_hz in (50, 60)
        )
        # The last two sections of a design are its low-pass and its high-pass, as they are here.
        high_pass = design_sos(FilterSettings(0, muscle_hz, high_hz, 4, 2), rate_hz)[-2:]
        self._wide = SosFilter(np.vstack([at_50[:-2], at_60]), len(channels))
        self._fast = SosFilter(high_pass, len(channels))
        near_eyes = [bool(_NEAR_EYES.match(channel_key(name))) for name in channels]
        self.state = np.zeros((7, len(channels)))
        self.state[_SWING_FLOOR] = (swing_uv or math.inf) * np.where(near_eyes, EYE_ALLOWANCE, 1)
        self.state[_MUSCLE_FLOOR] = muscle_uv or math.inf
        self.state[[_SWING_LIMIT, _MUSCLE_LIMIT]] = self.state[[_SWING_FLOOR, _MUSCLE_FLOOR]]

    def bands(self, samples: NDArray) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
        """The next raw (samples, channels) at 4-45 Hz, and at 25-45 Hz."""
        wide = self._wide.process(samples)
        return wide, self._fast.process(wide)


@kernel(inline="always")
def _follow(limit: float, wanted: float, floor: float, age_s: float, period_s: float) -> float:
    """One step towards the median of `wanted`. How far off a value lies makes no difference."""
    step = 1 + math.log(2) / DOUBLING_S * period_s
    if age_s < _LEARNING_S:
        step = 1 + _LEARNING_PACE * (step - 1)
        limit = min(limit, _LEARNING_ROOM * floor)
    return limit * step if wanted > limit else max(floor, limit * (2 - step))


@kernel(inline="always")
def judge_level(
    wide: float, fast: float, state: NDArray, channel: int, period_s: float
) -> tuple[int, float]:
    """Take one channel's next value in both `Levels.bands`. Returns its fault and its size."""
    age_s = state[_AGE, channel] = state[_AGE, channel] + period_s
    if age_s < _SETTLING_S:
        return 0, 0.0
    peak = abs(wide) if abs(wide) < _LARGEST_UV else _LARGEST_UV
    fast = abs(fast) if abs(fast) < _LARGEST_UV else _LARGEST_UV
    pace = min(1.0, period_s / _ENVELOPE_S)
    state[_POWER, channel] += pace * (peak * peak - state[_POWER, channel])
    state[_MUSCLE_POWER, channel] += pace * (fast * fast - state[_MUSCLE_POWER, channel])
    muscle = math.sqrt(state[_MUSCLE_POWER, channel])
    swing_limit, muscle_limit = state[_SWING_LIMIT, channel], state[_MUSCLE_LIMIT, channel]
    state[_SWING_LIMIT, channel] = _follow(
        swing_limit, SWING_RATIO * peak, state[_SWING_FLOOR, channel], age_s, period_s
    )
    state[_MUSCLE_LIMIT, channel] = _follow(
        muscle_limit, MUSCLE_RATIO * muscle, state[_MUSCLE_FLOOR, channel], age_s, period_s
    )
    if muscle > muscle_limit and muscle * muscle > _MUSCLE_SHARE * state[_POWER, channel]:
        return _MUSCLE, 2 * max(peak, muscle)
    return (_SWING, 2 * peak) if peak > swing_limit else (0, 0.0)
