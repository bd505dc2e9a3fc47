"""What time stamps show: the true rate, and where samples were lost and not merely late.

A stamp made on arrival is late by a varying amount, but never early. So the least delay in a
stretch of samples is steady. A late chunk leaves it as it was, and a loss raises it for good.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from main.support.errors import InputError

USUAL_RATES_HZ = (
    *(100, 125, 128, 160, 200, 220, 250, 256, 300, 400, 500, 512, 600),
    *(1000, 1024, 1200, 2000, 2048, 2400, 4000, 4096, 4800, 5000),
)
CLOCK_ERROR = 0.006
"""How far a device's clock, measured by arrival times, may be from its nominal rate."""
ARRIVAL_RATE_RANGE = (0.7, 1.15)
"""Of the nominal rate. A poor radio link loses many packets, and software keeps time loosely."""
_STEPS_SAMPLED = 200_000
_LEAST_LOSS_S = 0.035
"""Among uneven stamps, a smaller rise of the delay is not taken for a loss."""
_ROUNDING_S = 0.00105
_BLOCK_S = 0.2
_CATCHING_UP_BLOCKS = 5
_SETTLING_S = 3.0
"""How long late samples have to catch up, unless the stall itself was longer."""
_LONGEST_BURST_S = 1.0
_MOST_SETTLING_ROWS = 20_000


class Timing(NamedTuple):
    rate_hz: float
    """Between the gaps."""
    doubt: float
    """The fraction by which the rate may be off."""
    gaps: list[int]
    """The rows before which samples are missing, or the clock was set back."""
    even: bool
    """Whether each sample has its own time, and not the time at which it arrived."""


class _Pace(NamedTuple):
    period_s: float
    doubt: float
    least_loss_s: float
    burst_s: float
    """The usual wait for a chunk, or 0 for even stamps."""


@np.errstate(all="ignore")
def judge_stamps(stamps: NDArray[np.float64]) -> Timing | None:
    """Measure the rate and gaps from each sample's time in seconds. None if time stands still."""
    known = np.abs(stamps) < 1e30
    if known.sum() < 2:
        return None
    if not known.all():
        stamps = np.interp(np.arange(len(stamps)), np.flatnonzero(known), stamps[known])
    steps = np.diff(stamps)
    pace = _even_pace(steps) or _likeliest_uneven_pace(stamps, steps)
    if pace is None or not 1e-12 < pace.period_s < 1e12:
        return None
    return Timing(1 / pace.period_s, pace.doubt, _gaps(stamps, steps, pace), not pace.burst_s)


def require_rate_agrees(path: Path, stated_hz: float, timing: Timing | None) -> None:
    """Refuse a file whose stamps show another rate than it states, beyond what losses explain."""
    if not timing:
        return
    (low, high), slack = ARRIVAL_RATE_RANGE, 2 * timing.doubt
    ratio = timing.rate_hz / stated_hz
    is_usual = any(abs(timing.rate_hz / usual_hz - 1) < 1e-4 for usual_hz in USUAL_RATES_HZ)
    if timing.even and is_usual:  # No losses give exactly that.
        low, high = 1 - CLOCK_ERROR, 1 + CLOCK_ERROR
    if not low - slack <= ratio <= high + slack:
        nearest_hz = min(USUAL_RATES_HZ, key=lambda usual_hz: abs(usual_hz - timing.rate_hz))
        raise InputError(
            f"{path} should be at {stated_hz:g} Hz, but its time stamps give {timing.rate_hz:.4g} "
            f"Hz. Say which is right with rate_hz (--set rate_hz={nearest_hz})."
        )


def _even_pace(steps: NDArray) -> _Pace | None:
    """Measure evenly spaced stamps. Short steps mean samples that catch up, and give None."""
    some = steps[:_STEPS_SAMPLED]
    usual = float(np.quantile(some, 0.5, method="lower"))
    short = (some < 0.45 * usual) & (some > -_LONGEST_BURST_S)
    if usual <= 0 or np.mean(np.abs(some - usual) < 0.3 * usual) < 0.8 or short.mean() > 0.001:
        return None
    plain = (steps <= 1.6 * usual) & (steps >= 0)
    span, count = float(steps.sum(where=plain)), int(plain.sum())
    waits = some[some > max(1.6 * usual, _LEAST_LOSS_S / 10)]
    if len(waits) and 5 * usual * len(some) / len(waits) < np.median(waits) < _LONGEST_BURST_S:
        return None  # These are bursts, whose samples were stamped as fast as they were unpacked.
    jitter = steps.max(where=plain, initial=0) - steps.min(where=plain, initial=np.inf)
    doubt = float(jitter * np.sqrt(1 + len(steps) - count)) / span
    is_exact = jitter <= max(0.3 * usual, _ROUNDING_S)
    return _Pace(span / count, doubt, max(0.6 * usual, 0 if is_exact else _LEAST_LOSS_S), 0.0)


def _likeliest_uneven_pace(stamps: NDArray, steps: NDArray) -> _Pace | None:
    """Measure uneven stamps, and allow larger rises of the delay if a usual rate then results.

    A radio link that sends at a fixed interval skips a turn now and then, with nothing lost.
    That looks like small losses at an odd rate.
    """
    first = None
    for least_s in (_LEAST_LOSS_S, 2 * _LEAST_LOSS_S, 4 * _LEAST_LOSS_S):
        pace = _uneven_pace(stamps, steps, least_s)
        first = first or pace
        if not pace or any(abs(hz * pace.period_s - 1) <= CLOCK_ERROR for hz in USUAL_RATES_HZ):
            return pace or first
    return first


def _uneven_pace(stamps: NDArray, steps: NDArray, least_s: float) -> _Pace | None:
    """The pace from one block's promptest sample to the next's, where nothing was lost between."""
    some = steps[:_STEPS_SAMPLED]
    rising = np.sort(some[some > 0])
    if not len(rising):
        return None
    limit = max(_LONGEST_BURST_S, 2.5 * float(np.median(rising)))
    rising, plain = rising[rising <= limit], np.abs(steps) <= limit
    burst_s = float(rising[np.searchsorted(rising.cumsum(), rising.sum() / 2)])
    span = float(steps.sum(where=plain))
    if not span > 1e-9:
        return None
    rough = span / int(plain.sum())
    block = _block_rows(rough, burst_s)
    if len(stamps) < 5 * block:
        return _Pace(rough, float(np.ptp(steps[plain])) / span, limit, burst_s)
    delays = _delays(stamps, rough)[: len(stamps) // block * block].reshape(-1, block)
    prompt = delays.argmin(axis=1) + block * np.arange(len(delays))
    rows, seconds = np.diff(prompt), np.diff(stamps[prompt])
    period_s = float(np.median(seconds / rows))
    for _ in range(3):
        excess = seconds - rows * period_s
        falls = -excess[(excess <= 0) & (excess > -limit)]  # No loss causes these.
        wobble = float(np.quantile(falls, 0.9, method="lower")) if len(falls) else 0.0
        least_loss_s = max(least_s, 2.5 * wobble, 0.6 * period_s)
        # The least delay of the next few blocks passes under those that were only late.
        floors = np.pad(excess.cumsum(), (1, 0))
        ahead = min(_CATCHING_UP_BLOCKS, len(floors) // 3)
        drift = np.diff(sliding_window_view(floors, ahead).min(axis=1))
        if not (whole := np.abs(drift) <= least_loss_s).any():
            return None
        period_s += float(drift[whole].mean()) / block
    if not (span := period_s * block * int(whole.sum())) > 0:
        return None
    jitter = max(wobble, float(np.ptp(drift[whole])), min(period_s, burst_s))
    return _Pace(period_s, jitter * (1 + int((~whole).sum())) ** 0.5 / span, least_loss_s, burst_s)


def _block_rows(period_s: float, burst_s: float) -> int:
    """Return a number of rows that is sure to hold the end of a chunk."""
    return int(max(_BLOCK_S, 1.3 * burst_s) / period_s) + 1


def _delays(stamps: NDArray, period_s: float) -> NDArray:
    delays = np.arange(len(stamps), dtype=np.float64)
    delays *= -period_s
    delays += stamps
    return delays


def _gaps(stamps: NDArray, steps: NDArray, pace: _Pace) -> list[int]:
    period_s, _, least_loss_s, burst_s = pace
    set_back = steps < -(max(_LONGEST_BURST_S, period_s) if burst_s else period_s)
    suspects = np.flatnonzero(set_back | (steps > period_s + least_loss_s)) + 1
    if not len(suspects):
        return []
    delays = _delays(stamps, period_s)
    block = min(_block_rows(period_s, burst_s), len(stamps))
    before = min(int(_SETTLING_S / period_s) + 1, _MOST_SETTLING_ROWS)
    # Most suspects are the usual waits for a chunk, which the blocks' least delays clear at once.
    floors = np.minimum.reduceat(delays, np.arange(0, len(delays), block))
    reach = before // block + 2
    past = sliding_window_view(np.pad(floors, (reach, 0), "edge"), reach + 1).min(axis=1)
    raised = np.append(floors[1:], np.inf) - past > least_loss_s
    gaps = [0]
    for row in suspects[raised[suspects // block] | set_back[suspects - 1]].tolist():
        step = float(steps[row - 1])
        after = min(max(before, int(3 * step / period_s)), _MOST_SETTLING_ROWS)
        rise = delays[row : row + after].min() - delays[max(gaps[-1], row - before) : row].min()
        needed = max(least_loss_s, (step - max(burst_s, period_s)) / 2)
        if burst_s and len(stamps) - row < 2 * block:  # The file ends before they could catch up.
            needed = max(needed, burst_s + _LONGEST_BURST_S / 2)
        if step < 0 or rise > needed:
            # A lesser wait just before was a late chunk, which this loss kept from catching up.
            lesser = max(step, burst_s + least_loss_s)
            while burst_s and gaps[-1] > max(0, row - block) and 0 < steps[gaps[-1] - 1] < lesser:
                gaps.pop()
            gaps.append(row)
    return gaps[1:]
