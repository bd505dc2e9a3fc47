"""From labelled recordings to windows, through the filter and normaliser of the live loop."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import compress, groupby

import numpy as np
from numpy.typing import NDArray

from main.errors import InputError
from modules.decoding.frontend import DEFAULT_RATE_HZ, Aligner
from modules.decoding.prefilter import Prefilter
from modules.decoding.welford import ChannelStatistics, Welford
from modules.filtering.affine import Affine
from modules.filtering.fir import design_fir
from modules.filtering.iir import FilterSettings, SosFilter, design_sos
from modules.labels import CLASSES
from modules.recordings.labeled import LABELS, REST, LabeledRecording
from modules.recordings.recording import Recording
from Offline_EEGNet.config import TrainingOptions
from Offline_EEGNet.devices import find_device
from Offline_EEGNet.start_from import check_start
from Offline_EEGNet.windows import REST_LABEL, Windows

RATE_HZ = DEFAULT_RATE_HZ
WINDOW_SAMPLES = round(RATE_HZ)
MOTOR_BAND_HZ = (8.0, 30.0)
_FLAT_UV = 1e-3


@dataclass(frozen=True, eq=False)
class Dataset:
    """Everything that training reads. Trials are numbered across the recordings, in order."""

    channels: tuple[str, ...]
    filter: FilterSettings
    statistics: ChannelStatistics
    training: Windows
    """A window at every sample of every trial, as the live decoder would see it."""
    scored: Windows
    """Those of `training` that are `score_step_s` apart and not rest."""
    baseline: Windows
    """The same stretches as `scored`, in microvolts at 8-30 Hz."""
    trial_labels: NDArray
    """Each trial's commonest label. Windows of a closed-loop trial may have others."""
    trial_folds: tuple[int | None, ...]
    """The `fold` of each trial's recording."""
    warnings: tuple[str, ...]
    aligned: tuple[NDArray, ...]
    """Each recording as it enters the `prefilter`."""
    prefilter: Prefilter

    def behind(self, spatial: Affine) -> "Dataset":
        """The same windows, with a spatial filter first."""
        prefilter = replace(self.prefilter, spatial=spatial)
        statistics, signal = _normalize(self.aligned, prefilter)
        return replace(
            self,
            prefilter=prefilter,
            statistics=statistics,
            training=replace(self.training, signal=signal),
            scored=replace(self.scored, signal=signal),
        )

    @property
    def trial_counts(self) -> dict[str, int]:
        counts = Counter(self.trial_labels.tolist())
        return {LABELS[label]: counts[label] for label in sorted(counts)}

    @property
    def classes(self) -> tuple[str, ...]:
        return tuple(name for name in self.trial_counts if name != REST)


@dataclass(frozen=True, eq=False)
class _Trial:
    label: int
    fold: int | None
    starts: NDArray
    """Of its windows, in the recordings joined end to end."""
    labels: NDArray
    """Of its windows."""


def build_dataset(labeled: Sequence[LabeledRecording], options: TrainingOptions) -> Dataset:
    """The first recording decides the channels; the others are matched to it by name."""
    recordings = [item.recording for item in labeled]
    channels, settings = recordings[0].channels, FilterSettings(mains_hz=options.mains_hz)
    find_device(options.device)
    if options.start_from:
        check_start(options, channels)
    found = _without_stray_labels(list(_find_trials(labeled, channels, options)))
    trials = [trial for trial in found if len(trial.starts)]
    _require_classes(found, trials, options)
    if options.shuffle_labels:
        trials = _shuffle_labels(trials, options.seed)
    aligned, prefilter = _filter_and_align(recordings, channels, settings), _narrow_band(options)
    statistics, normalized = _normalize(aligned, prefilter)
    training = _windows(normalized, trials)
    scored = training.where(_scored(trials, options.score_step_s))
    narrow = _filter_and_align(
        recordings, channels, FilterSettings(options.mains_hz, *MOTOR_BAND_HZ)
    )
    warnings = [f"{item.path}: {warning}" for item in recordings for warning in item.warnings]
    if unused := len(found) - len(trials):
        warnings.append(f"{unused} of {len(found)} trials hold no whole window and were left out.")
    return Dataset(
        channels,
        settings,
        statistics,
        training,
        scored,
        replace(scored, signal=np.concatenate(narrow)),
        np.array([trial.label for trial in trials]),
        tuple(trial.fold for trial in trials),
        (*warnings, *_flat_channel_warnings(channels, statistics), *_option_warnings(options)),
        tuple(aligned),
        prefilter,
    )


def _aligner(recording: Recording, channels: Sequence[str]) -> Aligner:
    return Aligner(recording.channels, recording.rate_hz, channels, RATE_HZ, str(recording.path))


def _filter(recording: Recording, settings: FilterSettings) -> NDArray:
    try:
        sos = design_sos(settings, recording.rate_hz)
    except InputError as error:
        raise InputError(f"{recording.path}: {error}") from error
    return SosFilter(sos, len(recording.channels)).process(recording.samples)


def _filter_and_align(
    recordings: Sequence[Recording], channels: Sequence[str], settings: FilterSettings
) -> list[NDArray]:
    return [_aligner(item, channels).process(_filter(item, settings)) for item in recordings]


def _narrow_band(options: TrainingOptions) -> Prefilter:
    """EEGNet learns its own band; variances need one given."""
    if options.method == "eegnet":
        return Prefilter()
    if options.band_pass == "fir":
        return Prefilter(taps=design_fir(*MOTOR_BAND_HZ, RATE_HZ))
    return Prefilter(sos=design_sos(FilterSettings(0, *MOTOR_BAND_HZ), RATE_HZ))


def _normalize(
    aligned: Sequence[NDArray], prefilter: Prefilter
) -> tuple[ChannelStatistics, NDArray]:
    """Each recording starts from the statistics of all, as a live session will."""
    streams = [prefilter.apply(stream) for stream in aligned]
    statistics = ChannelStatistics.fit(streams)
    return statistics, np.concatenate([Welford(statistics).process(item) for item in streams])


def _find_trials(
    labeled: Sequence[LabeledRecording], channels: Sequence[str], options: TrainingOptions
) -> Iterator[_Trial]:
    offset = 0
    for item in labeled:
        recording, resampled = item.recording, _aligner(item.recording, channels).output_count
        unusable = _unusable_starts(recording, resampled)
        # Overlapping trials would share samples, and could then lie in different folds.
        next_cues = [*(trial.start for trial in item.trials[1:]), len(recording.samples)]
        groups, parts = item.groups or range(len(item.trials)), []
        for trial, next_cue, group in zip(item.trials, next_cues, groups, strict=False):
            if trial.label == REST and not options.train_rest:
                continue
            first = resampled(trial.start + math.ceil(options.skip_s * recording.rate_hz))
            starts = np.arange(first, resampled(min(trial.stop, next_cue)) - WINDOW_SAMPLES + 1)
            starts, label = offset + starts[~unusable[starts]], LABELS.index(trial.label)
            part = _Trial(label, item.fold, starts, np.full(len(starts), label))
            parts.append(((group, trial.label == REST), part))
        for _, together in groupby(parts, key=lambda keyed: keyed[0]):
            yield _joined([part for _, part in together])
        offset += resampled(len(recording.samples))


def _joined(parts: Sequence[_Trial]) -> _Trial:
    """The stretches of one trial as one, so that no split can come between them."""
    labels = np.concatenate([part.labels for part in parts])
    label = int(np.bincount(labels).argmax()) if len(labels) else parts[0].label
    return _Trial(label, parts[0].fold, np.concatenate([part.starts for part in parts]), labels)


def _without_stray_labels(trials: Sequence[_Trial]) -> list[_Trial]:
    """A direction that was only ever a correction within other trials is not a class."""
    classes = list({trial.label for trial in trials})
    kept = ((trial, np.isin(trial.labels, classes)) for trial in trials)
    return [replace(t, starts=t.starts[keep], labels=t.labels[keep]) for t, keep in kept]


def _shuffle_labels(trials: Sequence[_Trial], seed: int) -> list[_Trial]:
    """Within each named fold, which so keeps its classes. Rest is not scored, and stays."""
    random, shuffled = np.random.default_rng(seed), list(trials)
    for fold in dict.fromkeys(trial.fold for trial in trials):
        among = [at for at, t in enumerate(trials) if t.fold == fold and t.label != REST_LABEL]
        for at, donor in zip(among, random.permutation(among), strict=True):
            label = trials[donor].label
            labels = np.full_like(trials[at].labels, label)
            shuffled[at] = replace(trials[at], label=label, labels=labels)
    return shuffled


def _option_warnings(options: TrainingOptions) -> Iterator[str]:
    if options.shuffle_labels:
        yield "The labels were shuffled: this decoder is a control, and should score at chance."
    if options.start_from:
        yield (
            f"If {options.start_from} was trained on any of these recordings, it has seen the "
            "held-out trials and the accuracy is optimistic."
        )


def _unusable_starts(recording: Recording, resampled: Callable[[int], int]) -> NDArray[np.bool_]:
    """For each resampled row, whether a window from it meets a bad event or a row of NaN."""
    rate_hz, rows = recording.rate_hz, len(recording.samples)
    missing = ~np.isfinite(recording.samples).any(axis=1)
    spans = np.flatnonzero(np.diff(missing, prepend=False, append=False)).reshape(-1, 2).tolist()
    for _, onset_s, duration_s in (event for event in recording.events if event.is_bad):
        spans.append([round(onset_s * rate_hz), round((onset_s + duration_s) * rate_hz)])
    unusable = np.zeros(resampled(rows), bool)
    for span in spans:
        first, stop = (resampled(min(max(row, 0), rows)) for row in span)
        # A lost sample may fall between two resampled ones, and still spoils the next.
        stop = max(stop, first + (span[1] > max(span[0], 0)))
        unusable[max(0, first - WINDOW_SAMPLES + 1) : stop] = True
    return unusable


def _windows(signal: NDArray, trials: Sequence[_Trial]) -> Windows:
    sizes = [len(trial.starts) for trial in trials]
    return Windows(
        signal,
        WINDOW_SAMPLES,
        starts=np.concatenate([trial.starts for trial in trials]),
        labels=np.concatenate([trial.labels for trial in trials]),
        trials=np.repeat(np.arange(len(trials)), sizes),
    )


def _scored(trials: Sequence[_Trial], step_s: float) -> NDArray:
    step = max(1, round(step_s * RATE_HZ))
    return np.concatenate(
        [
            ((trial.starts - trial.starts[0]) % step == 0) & (trial.label != REST_LABEL)
            for trial in trials
        ]
    )


def _require_classes(
    found: Sequence[_Trial], usable: Sequence[_Trial], options: TrainingOptions
) -> None:
    marked, kept = ({LABELS[trial.label] for trial in trials} for trials in (found, usable))
    if lost := sorted(marked - kept):
        raise InputError(
            f"No trial of {', '.join(lost)} holds a whole window: a trial must last "
            f"{options.skip_s + WINDOW_SAMPLES / RATE_HZ:g} s with no gap. Check the marks' "
            "durations, or lower the option 'skip_s'."
        )
    if options.train_rest and REST not in kept:
        raise InputError("'train_rest' is set, but no trial is rest. Map a mark to it in 'events'.")
    if len(classes := kept - {REST}) < 2:
        raise InputError(
            f"Training needs trials of two or more of {', '.join(CLASSES)}, but the recordings "
            f"have only {classes.pop() if classes else REST}. Check 'events', or add recordings."
        )


def _flat_channel_warnings(channels: Sequence[str], statistics: ChannelStatistics) -> list[str]:
    flat = list(compress(channels, statistics.variance < _FLAT_UV**2))
    if len(flat) == len(channels):
        raise InputError("Every channel is flat. Check that the recordings hold EEG in microvolts.")
    return [f"Flat in every recording: {', '.join(flat)}. Check the electrodes."] if flat else []
