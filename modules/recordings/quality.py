"""What is wrong with a recording's samples, whichever file they came from.

Everything is worked out in blocks, so it needs little memory beyond the samples themselves.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from main.support.errors import InputError
from modules.recordings.blocks import by_channel, count_by_channel, row_blocks
from modules.recordings.recording import BREAK, GAP, Recording
from modules.units import MICROVOLTS_IN

PLAUSIBLE_SPAN_UV = (1.0, 10_000.0)
"""Of EEG within a typical second, from lowest to highest. Mains hum may be a few millivolts."""

_MIN_WINDOW = 8
_SECONDS_SAMPLED = 60
_LEAST_SPAN_UV, _USUAL_SPAN_UV = 0.5, 100.0
_RAILED_SHARE = 0.9
_LOWEST_RAIL_UV = 300.0
_CLIPPED_SHARE = 0.1
_REPORTED_SHARE, _REPORTED_S = 0.02, 10.0
"""A fault is reported once it covers this share of the recording, or this long."""
_NAMES_SHOWN = 16


def some_of(names: Sequence[str]) -> str:
    """List names for a message, cut short if there are many."""
    more = f" and {len(names) - _NAMES_SHOWN} more" if len(names) > _NAMES_SHOWN else ""
    return ", ".join(names[:_NAMES_SHOWN]) + more


def quality_warnings(recording: Recording) -> list[str]:
    """Warn of gaps, invalid values, railed and flat channels, and unlikely amplitudes."""
    notes = _gap_warnings(recording)
    invalid = _invalid_counts(recording.samples)
    if invalid.any():
        listed = _with_shares(recording, invalid / len(recording.samples), invalid > 0)
        notes.append(f"Some values are not numbers: {listed}.")
    seconds, numbers = _by_second(recording)
    low, high = (_extreme(seconds, numbers, pick) for pick in (np.fmin, np.fmax))
    if not len(low) or len(recording.samples) < _MIN_WINDOW:
        return notes
    railed = _railed(seconds, numbers, low, high, recording.rail_uv)
    flat = (low == high) & ~railed
    least = min(_REPORTED_SHARE, _REPORTED_S / recording.duration_s)
    for title, faulty, advice in (
        ("Railed", railed, "Those electrodes, or the reference, had lost contact."),
        ("Flat", flat, "Those channels were unplugged or switched off."),
    ):
        share = faulty.mean(axis=0)
        if (reported := share >= least).any():
            notes.append(f"{title}: {_with_shares(recording, share, reported)}. {advice}")
    return notes + _amplitude_warnings(recording, np.where(railed | flat, np.nan, high - low))


def require_microvolts(
    recording: Recording, unit: str | None = None, largest_uv: float = PLAUSIBLE_SPAN_UV[1]
) -> None:
    """Refuse samples that are too small or too large for EEG on every channel.

    `unit` is what a file's numbers were taken for, and None for an array from memory.
    """
    if len(recording.samples) < _MIN_WINDOW or not 0 < recording.rate_hz < math.inf:
        return
    seconds, _ = _by_second(recording)
    seconds = seconds[:: len(seconds) // _SECONDS_SAMPLED + 1]
    low, high = (_extreme(seconds, np.arange(len(seconds)), pick) for pick in (np.fmin, np.fmax))
    typical = _typical_spans(np.where(high > low, high - low, np.nan))
    typical = typical[np.isfinite(typical)]
    if not len(typical) or (typical.max() >= _LEAST_SPAN_UV and typical.min() <= largest_uv):
        return
    span = float(np.median(typical))
    problem = (
        f"{recording.path} is implausibly {'small' if span < _LEAST_SPAN_UV else 'large'} for EEG: "
        f"a typical second spans {span:.3g} uV"
    )
    if unit is None:
        raise InputError(f"{problem}. Convert the samples to microvolts.")
    fitting_scale = MICROVOLTS_IN[unit] * _USUAL_SPAN_UV / span
    likeliest = min(
        MICROVOLTS_IN.keys() - {unit},
        key=lambda other: abs(math.log(MICROVOLTS_IN[other] / fitting_scale)),
    )
    raise InputError(
        f"{problem} if its numbers are {unit}. Give their true unit (--set unit={likeliest})."
    )


def standard_deviations(samples: NDArray) -> list[float | None]:
    """Return the standard deviation of each column's finite values, or None if it has none."""

    def sum_powers(center: NDArray, power: int) -> NDArray:
        sums = np.zeros(samples.shape[1])
        for rows in row_blocks(samples):
            offsets = by_channel(samples[rows], np.float64) - center[:, None]
            offsets[~np.isfinite(offsets)] = 0
            sums += (offsets**power).sum(axis=1)
        return sums

    count = len(samples) - _invalid_counts(samples)
    mean = sum_powers(np.zeros(len(count)), 1) / np.maximum(count, 1)
    squares = sum_powers(mean, 2)
    return [math.sqrt(s / n) if n else None for s, n in zip(squares, count, strict=True)]


def _invalid_counts(samples: NDArray) -> NDArray[np.int64]:
    return count_by_channel(samples, lambda block: ~np.isfinite(block))


def _gap_warnings(recording: Recording) -> list[str]:
    notes = []
    if gaps := [event for event in recording.events if event.name == GAP]:
        missing = round(sum(gap.duration_s for gap in gaps) * recording.rate_hz)
        notes.append(
            f"Gaps: {len(gaps)}, the first at {gaps[0].onset_s:.2f} s, with {missing} samples "
            f"missing in all. They are marked {GAP}."
        )
    breaks = [event for event in recording.events if event.name == BREAK]
    if breaks and not recording.epoched:
        notes.append(
            f"Gaps where the recording was interrupted: {len(breaks)}, the first at "
            f"{breaks[0].onset_s:.2f} s. The parts are joined, and each join is marked {BREAK}."
        )
    return notes


def _by_second(recording: Recording) -> tuple[NDArray, NDArray]:
    """The samples as (seconds, samples, channels), and the numbers of the seconds to judge."""
    samples, rate_hz = recording.samples, recording.rate_hz
    length = min(len(samples), max(_MIN_WINDOW, round(rate_hz)))
    count = len(samples) // length
    seconds = samples[: count * length].reshape(count, length, -1)
    whole = np.ones(count, bool)
    for _, onset_s, duration_s in (event for event in recording.events if event.name == GAP):
        first, last = (max(0, int(t * rate_hz / length)) for t in (onset_s, onset_s + duration_s))
        # A short gap cannot make its second look flat, and dense losses would leave no seconds.
        if duration_s * rate_hz >= length / 2:
            whole[first : last + 1] = False
    return seconds, np.flatnonzero(whole)


def _extreme(seconds: NDArray, numbers: NDArray, pick: np.ufunc) -> NDArray[np.float64]:
    values = np.empty((len(seconds), seconds.shape[2]))
    for rows in row_blocks(seconds):
        # Folding each second in half compares long runs, where `reduce` takes one row at a time.
        block = seconds[rows]
        while (length := block.shape[1]) > 1:
            block = pick(block[:, : (length + 1) // 2], block[:, length // 2 :])
        values[rows] = block[:, 0]
    values = values[numbers]
    return np.where(np.isfinite(values), values, np.nan)


def _railed(
    seconds: NDArray, numbers: NDArray, low: NDArray, high: NDArray, rail_uv: float | None
) -> NDArray[np.bool_]:
    """Find the seconds that come near a known rail, stick at a large extreme, or are clipped."""
    peak = np.fmax(np.abs(low), np.abs(high))
    at_extreme = (peak == np.fmax.reduce(peak, axis=0)) & (peak >= _LOWEST_RAIL_UV)
    # With an offset and coarse steps, a quiet channel also meets its highest value again and again.
    clipped = at_extreme & (high - low >= _LOWEST_RAIL_UV)
    for row in np.flatnonzero(clipped.any(axis=1)):
        stuck = np.count_nonzero(np.abs(seconds[numbers[row]]) == peak[row], axis=0)
        clipped[row] &= stuck > max(2, seconds.shape[1] * _CLIPPED_SHARE)
    near_rail = peak >= _RAILED_SHARE * (rail_uv or math.inf)
    return near_rail | clipped | (at_extreme & (low == high))


def _amplitude_warnings(recording: Recording, spans: NDArray) -> list[str]:
    typical, notes = _typical_spans(spans), []
    for size, odd in (
        ("small", typical < PLAUSIBLE_SPAN_UV[0]),
        ("large", typical > PLAUSIBLE_SPAN_UV[1]),
    ):
        if odd.any():
            names = some_of([recording.channels[index] for index in np.flatnonzero(odd)])
            notes.append(
                f"Implausibly {size} for EEG: {names} (about {np.median(typical[odd]):.3g} uV from "
                "peak to peak in a second). Check those electrodes, and the unit (--set unit=...)."
            )
    return notes


def _typical_spans(spans: NDArray) -> NDArray[np.float64]:
    usable = (column[np.isfinite(column)] for column in spans.T)
    return np.array([np.median(column) if len(column) else np.nan for column in usable])


def _with_shares(recording: Recording, share: NDArray, reported: NDArray) -> str:
    return some_of(
        [f"{recording.channels[i]} ({100 * share[i]:.3g}%)" for i in np.flatnonzero(reported)]
    )
