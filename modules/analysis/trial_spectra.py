"""Each trial's power over time and frequency, from the clean seconds of its raw EEG."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from modules.labels import LABELS
from modules.recordings.labeled import CuedTrial
from modules.recordings.recording import Event

WINDOW_S, STEP_S = 1.0, 0.25
COURSE_STARTS_S = np.arange(-1.5, 4.0 + STEP_S, STEP_S)
"""When each window around the cue begins. These overlap, to show the course in time."""
STARTS_S = np.append(COURSE_STARTS_S, np.arange(5.0, 20.0, WINDOW_S))
"""With those that cover the rest of a long prompt."""
SETTLED = STARTS_S >= 0.5
"""The windows that stand for a trial. Earlier ones hold the response to the cue itself."""
FREQUENCIES_HZ = np.arange(2, 41)
MOST_TRIALS = 60
"""Of each class. More would cost time and memory, and change little."""
FEWEST_FOR_AN_AVERAGE = 8
"""The mean of fewer electrodes holds too much of each one's own signal to be a reference."""

_PLAUSIBLE_RMS_UV = (0.1, 250.0)
"""Wide enough to keep blinks, which are to be found and named."""
_STUCK_SHARE = 0.25
_TOLERATED_FAULTS = 0.2


@dataclass(frozen=True)
class TrialSource:
    """One recording, whose samples need not be in memory."""

    read: Callable[[int, int], NDArray]
    """Gives samples `start` to `stop` as (samples, channels), in microvolts."""
    length: int
    rate_hz: float
    trials: Sequence[CuedTrial]
    events: Sequence[Event]
    """No window that meets a bad one is used."""


@dataclass(frozen=True, eq=False)
class TrialSpectra:
    db: NDArray[np.float32]
    """(trials, `STARTS_S`, channels, `FREQUENCIES_HZ`) re 1 uV^2/Hz. NaN for an unused window."""
    labels: NDArray[np.str_]
    sources: NDArray[np.int64]
    """Which recording each trial is from."""
    onsets: NDArray[np.int64]
    """A sample near each trial's start, which orders the trials of one recording."""
    channels: tuple[str, ...]
    dropped_channels: tuple[str, ...]
    capped: bool
    """Whether some class had more than `MOST_TRIALS`."""


class _Cut(NamedTuple):
    source: int
    label: str
    used: NDArray[np.bool_]
    """For each of `STARTS_S`."""
    starts: NDArray[np.int64]
    """The first sample of each used window."""


def trial_spectra(
    sources: Sequence[TrialSource], channels: Sequence[str], fewest: int
) -> TrialSpectra | None:
    """None unless two labels have `fewest` trials with a clean window. Rarer ones are left out."""
    cuts = [cut for number, source in enumerate(sources) for cut in _cuts(source, number)]
    chosen = _of_common_labels(_spread(cuts), fewest)
    if not chosen:
        return None
    good = _fault_shares(sources, chosen) <= _TOLERATED_FAULTS
    if not good.any():
        return None
    db = np.full((len(chosen), len(STARTS_S), good.sum(), len(FREQUENCIES_HZ)), np.nan, np.float32)
    clean: list[_Cut] = []
    for cut in chosen:
        source = sources[cut.source]
        windows = _windows(source, cut.starts)[:, good]
        stuck = _is_stuck(windows)
        if good.sum() >= FEWEST_FOR_AN_AVERAGE:
            windows -= windows.mean(axis=1, keepdims=True)
        density = _density(windows, source.rate_hz)
        sound = ~(stuck | _is_implausible(density)).any(axis=1)
        rows = np.flatnonzero(cut.used)[sound]
        if SETTLED[rows].any():
            db[len(clean), rows] = 10 * np.log10(density[sound].clip(1e-12))
            clean.append(cut)
    common = {cut.label for cut in _of_common_labels(clean, fewest)}
    if not common:
        return None
    kept = [row for row, cut in enumerate(clean) if cut.label in common]
    names = np.array(channels)
    return TrialSpectra(
        db[: len(kept)] if len(kept) == len(clean) else db[kept],
        np.array([clean[row].label for row in kept]),
        np.array([clean[row].source for row in kept]),
        np.array([clean[row].starts[0] for row in kept]),
        tuple(names[good].tolist()),
        tuple(names[~good].tolist()),
        max(Counter(cut.label for cut in cuts).values()) > MOST_TRIALS,
    )


class SettledTrials:
    """The clean `SETTLED` windows of the trials, on the channels that are sound."""

    def __init__(self, sources: Sequence[TrialSource]) -> None:
        self.sources = sources
        self._cuts = _spread([cut for n, source in enumerate(sources) for cut in _cuts(source, n)])
        self.sound_channels = np.zeros(0, bool)
        if self._cuts:
            self.sound_channels = _fault_shares(sources, self._cuts) <= _TOLERATED_FAULTS

    def of(self, number: int) -> Iterator[tuple[str, NDArray]]:
        """Yield the label and the (windows, channels, samples) of each trial of one source."""
        source = self.sources[number]
        for cut in self._cuts:
            if cut.source == number and self.sound_channels.any():
                windows = _windows(source, cut.starts[SETTLED[cut.used]])[:, self.sound_channels]
                faulty = _is_stuck(windows) | _is_implausible(_density(windows, source.rate_hz))
                if len(clean := windows[~faulty.any(axis=1)]):
                    yield cut.label, clean


def trial_mean(settled: NDArray) -> NDArray:
    """Over the first axis, of `SETTLED` windows, each counting for the time that it adds."""
    seconds = np.where(COURSE_STARTS_S[-1] < STARTS_S, WINDOW_S, STEP_S)[SETTLED]
    used = np.isfinite(settled).reshape(len(settled), -1).all(axis=1)
    return np.average(settled[used], axis=0, weights=seconds[used])


def _cuts(source: TrialSource, number: int) -> list[_Cut]:
    rate_hz, size = source.rate_hz, round(WINDOW_S * source.rate_hz)
    if rate_hz <= 2 * FREQUENCIES_HZ[-1]:
        return []
    bad = sorted((e.onset_s, e.onset_s + e.duration_s) for e in source.events if e.is_bad)
    onsets, ends = np.rint(np.reshape(bad, (-1, 2)).T * rate_hz)
    latest_end = np.maximum.accumulate(np.append(-np.inf, ends))
    offsets, cuts = np.rint(STARTS_S * rate_hz).astype(np.int64), []
    cues = np.array([*sorted(trial.start for trial in source.trials), source.length])
    for label, start, stop in source.trials:
        starts = start + offsets
        # Trials that overlapped would share windows, and so not be independent.
        end = min(stop, cues[min(int(cues.searchsorted(start, "right")), len(cues) - 1)])
        used = (starts >= 0) & (starts + size <= end)
        used &= latest_end[onsets.searchsorted(starts + size)] <= starts
        if used[SETTLED].any():
            cuts.append(_Cut(number, label, used, starts[used]))
    return cuts


def _spread(cuts: Sequence[_Cut]) -> list[_Cut]:
    """At most `MOST_TRIALS` of each label, evenly from first to last."""
    chosen: list[_Cut] = []
    for label in LABELS:
        own = [cut for cut in cuts if cut.label == label]
        places = np.linspace(0, len(own) - 1, min(len(own), MOST_TRIALS))
        chosen += [own[round(place)] for place in places]
    return chosen


def _of_common_labels(cuts: Sequence[_Cut], fewest: int) -> list[_Cut]:
    counts = Counter(cut.label for cut in cuts)
    common = {label for label, count in counts.items() if count >= fewest}
    return [cut for cut in cuts if cut.label in common] if len(common) > 1 else []


def _fault_shares(sources: Sequence[TrialSource], cuts: Sequence[_Cut]) -> NDArray:
    """(channels,) judged before referencing, which would spread one's fault to all."""
    faults = []
    for cut in cuts:
        source = sources[cut.source]
        windows = _windows(source, cut.starts[:: -round(WINDOW_S / STEP_S)][::-1])
        faults.append(_is_stuck(windows) | _is_implausible(_density(windows, source.rate_hz)))
    return np.concatenate(faults).mean(axis=0)


def _windows(source: TrialSource, starts: NDArray) -> NDArray[np.float64]:
    """(windows, channels, samples). One with a value that is no number is all 0, so stuck."""
    size = round(WINDOW_S * source.rate_hz)
    samples = source.read(int(starts[0]), int(starts[-1]) + size).astype(np.float64)
    windows = sliding_window_view(samples, size, axis=0)[starts - starts[0]]
    windows[~np.isfinite(windows).all(axis=2)] = 0
    return windows


def _is_stuck(windows: NDArray) -> NDArray[np.bool_]:
    """Flat, or clipped at a rail, whatever the amplifier's range."""
    low, high = windows.min(axis=2, keepdims=True), windows.max(axis=2, keepdims=True)
    return ((windows == low) | (windows == high)).mean(axis=2) > _STUCK_SHARE


def _is_implausible(density: NDArray) -> NDArray[np.bool_]:
    rms_uv = np.sqrt(density.sum(axis=2))
    return (rms_uv < _PLAUSIBLE_RMS_UV[0]) | (rms_uv > _PLAUSIBLE_RMS_UV[1])


def _density(windows: NDArray, rate_hz: float) -> NDArray:
    """(windows, channels, `FREQUENCIES_HZ`). A window lasts a second, so its bins are hertz."""
    # MNE's and SciPy's periodograms give the same, but take a second to import.
    size = windows.shape[-1]
    ramp = np.linspace(-1, 1, size)
    level = windows - (windows @ ramp / (ramp @ ramp))[..., None] * ramp
    hann = np.hanning(size + 1)[:-1]
    spectrum = np.fft.rfft((level - level.mean(axis=-1, keepdims=True)) * hann)
    return np.abs(spectrum[..., FREQUENCIES_HZ]) ** 2 * (2 / (rate_hz * (hann @ hann)))
