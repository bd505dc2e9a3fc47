"""A text file's rate and its gaps, from what it states, its time stamps and its counter."""

import math
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from main.support.errors import InputError
from modules.filtering.mains import measure_mains
from modules.recordings.stamps import (
    CLOCK_ERROR,
    USUAL_RATES_HZ,
    Timing,
    judge_stamps,
    require_rate_agrees,
)
from modules.recordings.text.layout import ColumnLayout

_MOST_DOUBT = 0.02
_MOST_DOUBT_FOR_GAPS = 0.25
_RATE_TOLERANCE = 0.015
_MOST_UNSEEN_LOSS = 0.15
"""Beyond this share, the hum of one usual rate can pass for that of another."""
_SLOWEST_EEG_HZ = 20
_COUNTER_PERIOD = 256
_GANGLION_RESTART = 101
_HOUR_S, _DAY_S = 3600, 86_400


def measure_times(
    times: NDArray[np.float64], unit_s: float | None, expected_hz: float | None
) -> Timing | None:
    """Measure rate and gaps. An unknown unit is the one that gives `expected_hz`, or seconds."""
    if len(times) < 2:
        return None
    if unit_s is None and expected_hz and (bare := judge_stamps(times[:2000])):
        units = (1.0, 1e-3, 1e-6, 1e-9, 1 / expected_hz)
        unit_s = next((u for u in units if 0.3 < u * expected_hz / bare.rate_hz < 3), None)
    seconds = times * unit_s if unit_s and unit_s != 1 else times
    if seconds[-1] > 1e8 and not seconds[0]:  # OpenBCI's GUI may begin with a row of zeros.
        seconds = np.where(seconds == 0, np.nan, seconds)
    if 0 <= seconds[0] < _DAY_S and (falls := np.flatnonzero(np.diff(seconds) < 1 - _HOUR_S)).size:
        seconds = seconds.copy()  # A clock with no date, or no hour, starts again.
        for row in falls[:100]:
            fall = seconds[row] - seconds[row + 1]
            seconds[row + 1 :] += sum(turn for turn in (_HOUR_S, _DAY_S) if abs(fall - turn) < 1)
    timing = judge_stamps(seconds)
    if timing and expected_hz and len(seconds) < expected_hz < timing.rate_hz / 3:
        return None  # So few rows may all have arrived in one burst.
    return timing


def settle_rate(
    path: Path,
    layout: ColumnLayout,
    timing: Timing | None,
    samples: NDArray,
    given_hz: float | None,
    warnings: list[str],
) -> float:
    """Choose the given rate, or else the file's own, or else that of its stamps."""
    if layout.has_event_rows and layout.time_unit_s and timing and timing.rate_hz < _SLOWEST_EEG_HZ:
        raise InputError(
            f"{path} has one row every {1 / timing.rate_hz:.2g} s ({timing.rate_hz:.2g} Hz), so it "
            "holds only a few of the EEG's samples. In Mind Monitor's settings, set Recording "
            "Interval to Constant, and record again."
        )
    rate_hz = given_hz or layout.rate_hz or _shown_rate(path, layout, timing, warnings)
    if not given_hz and layout.rate_hz:
        require_rate_agrees(path, rate_hz, timing)
    elif not given_hz and timing and not timing.even:
        _require_no_unseen_losses(path, rate_hz, samples)
    if layout.rate_hz and rate_hz != layout.rate_hz:
        warnings.append(f"The file's own rate is {layout.rate_hz:g} Hz; {rate_hz:g} Hz was given.")
    if timing and abs(timing.rate_hz / rate_hz - 1) > _RATE_TOLERANCE + 2 * timing.doubt:
        warnings.append(
            f"The time stamps suggest {_plain_rate(timing):g} Hz, but {rate_hz:g} Hz is used. "
            "Rows may be missing. If the stamps are right, give their rate with rate_hz."
        )
    return float(rate_hz)


def _shown_rate(
    path: Path, layout: ColumnLayout, timing: Timing | None, warnings: list[str]
) -> float:
    slowest_hz = 0 if layout.time_unit_s else _SLOWEST_EEG_HZ
    if not timing or timing.doubt > _MOST_DOUBT or not slowest_hz <= timing.rate_hz <= 1e6:
        cause = "has no time column"
        if layout.time is not None:
            cause = "its time column is too coarse, uneven or unclear in its unit to show one"
        raise InputError(
            f"{path} states no sampling rate, and {cause}. "
            "Give it with rate_hz (--set rate_hz=250)."
        )
    rate_hz = _plain_rate(timing)
    if rate_hz < _SLOWEST_EEG_HZ:
        warnings.append(f"The time stamps give {rate_hz:g} Hz, which is too slow for EEG.")
    return rate_hz


def _require_no_unseen_losses(path: Path, rate_hz: float, samples: NDArray) -> None:
    """Refuse a rate from arrival times if it is unusual, or if the hum fits only a higher one.

    Rows that are lost a few at a time leave no visible gap, and only make the rate look lower.
    """
    highest_hz = rate_hz / (1 - _MOST_UNSEEN_LOSS)
    higher = [usual_hz for usual_hz in USUAL_RATES_HZ if rate_hz < usual_hz < highest_hz]
    if rate_hz in USUAL_RATES_HZ and measure_mains(samples, rate_hz):
        return
    by_hum = [usual_hz for usual_hz in higher if measure_mains(samples, usual_hz)]
    if rate_hz not in USUAL_RATES_HZ or by_hum:
        example_hz = min(by_hum or higher, default=rate_hz)
        raise InputError(
            f"{path} states no sampling rate. Its rows arrived unevenly, {rate_hz:g} a second, so "
            "some may be missing and the true rate higher. Give the device's rate with rate_hz "
            f"(--set rate_hz={example_hz:g})."
        )


def _plain_rate(timing: Timing) -> float:
    """Return the roundest rate that the stamps allow."""
    rate_hz, doubt = timing.rate_hz, min(max(timing.doubt, 1e-9), _MOST_DOUBT)
    nearest = min(USUAL_RATES_HZ, key=lambda usual_hz: abs(usual_hz - rate_hz))
    if abs(nearest / rate_hz - 1) <= max(doubt, 0 if timing.even else CLOCK_ERROR):
        return float(nearest)
    rounded = (round(rate_hz, places) for places in range(6))
    return next((plain for plain in rounded if abs(plain / rate_hz - 1) <= doubt), rate_hz)


def find_breaks(
    counts: NDArray,
    times: NDArray,
    timing: Timing | None,
    layout: ColumnLayout,
    rate_hz: float,
    warnings: list[str],
) -> list[int]:
    """Find the rows before which the counter or the stamps show that samples are missing."""
    if losses := _find_losses(counts, len(layout.eeg)):
        warnings.append(
            f"The counter shows {sum(losses.values()):.0f} lost sample(s) in {len(losses)} "
            f"gap(s), the first at {min(losses) / rate_hz:.2f} s. Nothing was filled in."
        )
    gaps = timing.gaps if timing and timing.doubt < _MOST_DOUBT_FOR_GAPS else []
    if gaps and timing and not timing.even:
        # Arrival times place a loss less well than the counter does.
        near = np.searchsorted([*losses], np.add.outer(gaps, [-rate_hz / 2, rate_hz / 2]))
        gaps = [row for row, (low, high) in zip(gaps, near, strict=True) if low == high]
        # Nor can less than a turn be lost unseen by a device's counter, which wraps.
        wraps = np.flatnonzero(np.diff(counts) < 0)
        turn_s = float(np.median(np.diff(wraps))) / rate_hz if len(wraps) > 1 else 0.0
        unit_s = layout.time_unit_s or math.inf
        gaps = [row for row in gaps if not abs(times[row] - times[row - 1]) * unit_s < 0.9 * turn_s]
    if gaps := [row for row in gaps if row not in losses]:
        warnings.append(
            f"The time stamps show {len(gaps)} gap(s), the first at "
            f"{gaps[0] / rate_hz:.2f} s. Samples may be lost; nothing was filled in."
        )
    return sorted({*losses, *gaps})


def _find_losses(counts: NDArray, channels: int) -> dict[int, float]:
    """Count the samples lost before each row where the counter skips. A whole turn is unseen."""
    steps = np.diff(counts)
    rising = steps[:10_000][steps[:10_000] > 0]
    if not len(rising) or not np.isfinite(steps).all():
        return {}
    step, top = np.sort(rising)[len(rising) // 2], counts.max()
    if channels == 4 and top <= 200:  # A Ganglion's count wraps in several ways.
        steps[(steps < 0) | (counts[1:] == _GANGLION_RESTART)] = step
    elif top < _COUNTER_PERIOD:
        steps[steps < 0] += _COUNTER_PERIOD if top > 200 else top + step - counts.min()
    elif top >= 2**24:
        return {}  # Beyond what float32 counts exactly.
    skips = steps > step
    if step == 2:  # A Daisy row that lost its first packet repeats a count, and then skips one.
        skips[1:] &= (steps[:-1] != 0) | (steps[1:] != 2 * step)
    return {int(row) + 1: float(steps[row] / step - 1) for row in np.flatnonzero(skips)}
