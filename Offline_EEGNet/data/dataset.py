"""From labelled recordings to windows, through the filter and normaliser of the live loop."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress, groupby
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from main.support.errors import InputError
from modules.channels import channel_key
from modules.decoding.bundle import DecoderBundle
from modules.decoding.frontend import Aligner
from modules.decoding.methods import IMPORTED_METHODS, find_method, methods_with
from modules.decoding.microvolts import Microvolts
from modules.decoding.prefilter import Prefilter, is_average
from modules.decoding.welford import ChannelStatistics, Welford
from modules.filtering.affine import Affine
from modules.filtering.fir import design_fir
from modules.filtering.iir import Deskewer, FilterSettings, SosFilter, design_sos
from modules.flicker import back_channels, require_back_channels
from modules.labels import LABELS, REST
from modules.recordings.labeled import LabeledRecording
from modules.recordings.reader import pick_channels
from modules.recordings.recording import Recording
from Offline_EEGNet.config import TrainingOptions
from Offline_EEGNet.data.alignment import blind_to_directions, fit_alignment
from Offline_EEGNet.data.recording_facts import common_skew, late_among, notches_hz, surviving_band
from Offline_EEGNet.data.reference import after_average, common_average, referenced
from Offline_EEGNet.data.screening import Screening, screen
from Offline_EEGNet.data.trials import WindowedTrial, is_learnt, usable_trials
from Offline_EEGNet.data.windows import (
    MOTOR_BAND_HZ,
    RATE_HZ,
    WINDOW_SAMPLES,
    Windows,
    scored_classes,
)


@dataclass(frozen=True, eq=False)
class Dataset:
    """Everything that training reads. Trials are numbered across the recordings, in order."""

    channels: tuple[str, ...]
    filter: FilterSettings
    """With the last recording's notch, which a session uses if it knows no mains."""
    statistics: ChannelStatistics
    training: Windows
    """A window at every sample of every trial, as the live decoder would see it."""
    spaced: Windows
    """The windows of `training` that are `score_step_s` apart."""
    baseline: Windows
    """The same stretches as `scored`, in microvolts at 8-30 Hz."""
    trial_labels: NDArray
    """Each trial's commonest label. Windows of a closed-loop trial may have others."""
    trial_recordings: NDArray
    """The index of each trial's recording."""
    trial_folds: tuple[int | None, ...]
    """The `fold` of each trial's recording."""
    warnings: tuple[str, ...]
    aligned: tuple[NDArray, ...]
    """Each recording as it enters the `prefilter`; if that aligns, each visit."""
    prefilter: Prefilter
    stand_in: str
    """What produced the data, if it was not a person."""
    trial_seconds: NDArray
    """How long each trial was taken to last."""
    screening: dict[str, Any]
    """What the signal check dropped and flagged."""
    follows_drift: bool = False
    notches_hz: tuple[float, ...] = ()
    """Each recording's notch; 0 for none."""
    late_channels: tuple[str, ...] = ()
    """Those of `channels` that lag the others by half a sample, in every window."""
    flicker_hz: dict[str, float] = field(default_factory=dict)
    """The frequency of each of `directions`. It is empty for imagery."""
    unlearnt_rest: tuple[int, ...] = ()
    """Where the rest that the method cannot learn lay, counted among all the usable trials."""

    def behind(self, spatial: Affine) -> "Dataset":
        """Return the same windows, with a spatial filter applied first."""
        if self.prefilter.spatial:
            spatial = after_average(spatial, self.prefilter.spatial)
        prefilter = replace(self.prefilter, spatial=spatial)
        prefilter, statistics, signal = _fit_front_end(
            self.aligned, self.training, prefilter, self.follows_drift
        )
        return replace(
            self,
            prefilter=prefilter,
            statistics=statistics,
            training=replace(self.training, signal=signal),
            spaced=replace(self.spaced, signal=signal),
        )

    @property
    def trial_counts(self) -> dict[str, int]:
        counts = Counter(self.trial_labels.tolist())
        return {LABELS[label]: counts[label] for label in sorted(counts)}

    @property
    def median_trial_s(self) -> dict[str, float]:
        return {
            LABELS[label]: float(np.median(self.trial_seconds[self.trial_labels == label]))
            for label in np.unique(self.trial_labels)
        }

    @property
    def directions(self) -> tuple[str, ...]:
        return tuple(name for name in self.trial_counts if name != REST)

    @property
    def classes(self) -> tuple[str, ...]:
        """The classes that are scored: the directions, or the only direction and rest."""
        return scored_classes(self.directions)

    def is_scored(self, labels: NDArray) -> NDArray[np.bool_]:
        return np.isin(labels, [LABELS.index(name) for name in self.classes])

    @property
    def scored(self) -> Windows:
        """The windows of `spaced` whose label is one of `classes`."""
        return self.spaced.where(self.is_scored(self.spaced.labels))


def build_dataset(labeled: Sequence[LabeledRecording], options: TrainingOptions) -> Dataset:
    """Screen, filter, resample, align and normalise the recordings, and find their windows.

    The first recording decides the channels; the others are matched to it by name.

    With the option `spatial`, the alignment is left to `Dataset.behind`, as it follows that filter.
    """
    recordings = [item.recording for item in labeled]
    method = find_method(options.method)
    if not method.normalized and (options.align or options.spatial != "none"):
        raise InputError(
            f"The method {options.method} finds its own spatial filters and follows drift itself. "
            "Leave out 'spatial' and 'align'."
        )
    band = surviving_band(method.band, recordings)
    filters = [replace(band, mains_hz=hz) for hz in notches_hz(recordings, options.mains_hz)]
    channels, channel_warnings = _good_channels(recordings, options)
    screening = screen(recordings, channels, filters)
    channels = screening.channels
    if options.start_from:
        check_start(options, channels)
    late = common_skew(recordings, channels, options.start_from)
    aligned = _filter_and_resample(recordings, screening, filters, late)
    prefilter = _narrow_band(options)
    average = common_average(recordings, len(channels), options.start_from)
    if method.normalized and average:
        prefilter = replace(prefilter, spatial=average)
        aligned = [referenced(stream, average) for stream in aligned]
    muted = [np.isnan(stream).any(axis=1) for stream in aligned]
    trials, trial_warnings = usable_trials(labeled, muted, options)
    learnt = is_learnt(trials, options)
    trials = list(compress(trials, learnt))
    follows_drift = method.aligned if options.align is None else options.align
    if follows_drift:
        aligned = _as_visits(recordings, aligned)
    training = _windows(np.concatenate(aligned), trials)
    if method.normalized:
        prefilter, statistics, signal = _fit_front_end(
            aligned, training, prefilter, follows_drift and options.spatial == "none"
        )
        training = replace(training, signal=signal)
    else:
        statistics = Microvolts(len(channels))
    spaced = training.thinned(max(1, round(options.score_step_s * RATE_HZ)))
    motor_bands = [FilterSettings(own.mains_hz, *MOTOR_BAND_HZ) for own in filters]
    narrow = _filter_and_resample(recordings, screening, motor_bands, late)
    warnings = [f"{item.path}: {warning}" for item in recordings for warning in item.warnings]
    warnings += [*trial_warnings, *channel_warnings, *screening.warnings]
    if band != method.band:
        warnings.append(
            f"MNE's info says that the EEG was filtered, so the decoder reads only {band.low_hz:g}-"
            f"{band.high_hz:g} Hz of its usual {method.band.low_hz:g}-{method.band.high_hz:g} Hz, "
            "live too. Train on unfiltered EEG if you have it."
        )
    dataset = Dataset(
        channels=channels,
        filter=filters[-1],
        statistics=statistics,
        training=training,
        spaced=spaced,
        baseline=spaced,
        trial_labels=np.array([trial.label for trial in trials]),
        trial_recordings=np.array([trial.recording for trial in trials]),
        trial_folds=tuple(trial.fold for trial in trials),
        warnings=(*warnings, *_option_warnings(options, channels)),
        aligned=tuple(aligned),
        prefilter=prefilter,
        stand_in=options.stand_in or stand_in_of(recordings),
        trial_seconds=np.array([trial.duration_s for trial in trials]),
        screening=screening.summary,
        follows_drift=follows_drift,
        notches_hz=tuple(own.mains_hz for own in filters),
        late_channels=late,
        unlearnt_rest=tuple(np.flatnonzero(~learnt).tolist()),
    )
    shown = options.flicker_hz or {}
    return replace(
        dataset,
        baseline=replace(dataset.scored, signal=np.concatenate(narrow)),
        flicker_hz={name: hz for name, hz in shown.items() if name in dataset.directions},
    )


def stand_in_of(recordings: Sequence[Recording]) -> str:
    """Name what produced the EEG, where it was not a person."""
    return ", ".join(sorted({item.stand_in for item in recordings} - {""}))


def _good_channels(
    recordings: Sequence[Recording], options: TrainingOptions
) -> tuple[tuple[str, ...], list[str]]:
    """List the first recording's channels that the method reads, less those marked as bad."""
    if options.flicker_hz:
        require_back_channels(recordings[0].channels, recordings[0].title)
    channels = tuple(find_method(options.method).channels(recordings[0].channels))
    keys = {channel_key(name) for item in recordings for name in item.bad_channels}
    bad = [name for name in channels if channel_key(name) in keys]
    if not bad or options.start_from:  # The decoder to start from has settled its channels.
        return channels, []
    advice = "To choose the channels yourself, list them under 'channels'."
    if len(bad) == len(channels):
        raise InputError(f"Every channel is marked as bad in one recording or another. {advice}")
    warning = f"Marked as bad in a recording, and left out of the decoder: {', '.join(bad)}."
    return tuple(name for name in channels if name not in bad), [f"{warning} {advice}"]


def _as_visits(recordings: Sequence[Recording], streams: Sequence[NDArray]) -> list[NDArray]:
    """Join consecutive recordings from one folder, day and subject: the cap stayed on."""

    def visit(pair: tuple[Recording, NDArray]) -> object:
        item = pair[0]
        return item.path and item.path.parent, item.started and item.started.date(), item.subject

    groups = groupby(zip(recordings, streams, strict=True), visit)
    return [np.concatenate([stream for _, stream in group]) for _, group in groups]


def band_passed(recording: Recording, band: FilterSettings) -> NDArray[np.float32]:
    sos = design_sos(band, recording.rate_hz)
    return SosFilter(sos, len(recording.channels)).process(recording.samples)


def _filter_and_resample(
    recordings: Sequence[Recording],
    screening: Screening,
    filters: Sequence[FilterSettings],
    late: tuple[str, ...],
) -> list[NDArray]:
    """Filter and resample each recording, and leave it with just the channels `late` lagging.

    Flagged samples become NaN, as they do live.
    """
    streams = []
    for recording, faults, settings in zip(recordings, screening.faults, filters, strict=True):
        picked = pick_channels(recording, screening.channels)
        try:
            filtered = band_passed(picked, settings)
        except InputError as error:
            raise InputError(f"{recording.path}: {error}") from error
        own_late = late_among(picked.channels, recording.late_channels)
        # Only the channels that are to gain on the others go undelayed.
        for undelayed in ({*own_late} - {*late}, {*picked.channels} - ({*late} - {*own_late})):
            if 0 < len(undelayed) < len(picked.channels):
                Deskewer(picked.channels, undelayed, picked.rate_hz).apply(filtered)
        filtered = np.where(faults, np.float32(np.nan), filtered)
        resampler = Aligner(picked.channels, picked.rate_hz, screening.channels, RATE_HZ)
        streams.append(resampler.process(filtered))
    return streams


def _narrow_band(options: TrainingOptions) -> Prefilter:
    """Make the 8-30 Hz filter for a method that cannot learn its own band."""
    if not find_method(options.method).narrow_band or options.band_pass == "none":
        return Prefilter()
    if options.band_pass == "fir":
        return Prefilter(taps=design_fir(*MOTOR_BAND_HZ, RATE_HZ))
    return Prefilter(sos=design_sos(FilterSettings(0, *MOTOR_BAND_HZ), RATE_HZ))


def _fit_front_end(
    aligned: Sequence[NDArray], windows: Windows, prefilter: Prefilter, follows_drift: bool
) -> tuple[Prefilter, ChannelStatistics, NDArray]:
    """Fit the alignment and the normaliser, and return them with the signal that they give.

    Each recording starts from the statistics of all, as a live session will.
    """
    in_training = prefilter
    if follows_drift:
        visits = [Prefilter(prefilter.spatial).apply(visit) for visit in aligned]
        model = fit_alignment(replace(windows, signal=np.concatenate(visits)), visits)
        prefilter = replace(prefilter, alignment=model)
        in_training = replace(prefilter, alignment=blind_to_directions(model))
    streams = [in_training.apply(stream) for stream in aligned]
    statistics = ChannelStatistics.fit(streams)
    signal = np.concatenate([Welford(statistics).process(item) for item in streams])
    return prefilter, statistics, signal


def _option_warnings(options: TrainingOptions, channels: Sequence[str]) -> Iterator[str]:
    if options.shuffle_labels:
        yield "The labels were shuffled: this decoder is a control, and should score at chance."
    if options.shuffle_labels and options.flicker_hz:
        yield (
            "A flicker decoder works without learning, so this control is at chance only against "
            "shuffled labels. Give 'shuffle_labels' to 'synaptick evaluate' too."
        )
    if not options.flicker_hz and len(back_channels(channels)) == len(channels):
        yield (
            "Every channel lies at the back of the head, but this decoder is for imagined "
            "movements, and nothing will flicker in its sessions. If the participant looked at "
            "flickers, train again with their frequencies in 'flicker_hz'."
        )
    start = options.start_from
    if start and "fingerprints" not in DecoderBundle.load(Path(start)).training:
        yield (
            f"If {options.start_from} was trained on any of these recordings, it has seen the "
            "held-out trials and the accuracy is optimistic."
        )


def _windows(signal: NDArray, trials: Sequence[WindowedTrial]) -> Windows:
    sizes = [len(trial.starts) for trial in trials]
    return Windows(
        signal,
        WINDOW_SAMPLES,
        starts=np.concatenate([trial.starts for trial in trials]),
        labels=np.concatenate([trial.labels for trial in trials]),
        trials=np.repeat(np.arange(len(trials)), sizes),
    )


def check_start(options: TrainingOptions, channels: Sequence[str]) -> None:
    """Refuse a decoder whose weights would mean something else on these `channels`."""
    folder, takers = options.start_from, methods_with("start_from")
    if options.method not in takers or options.spatial != "none":
        raise InputError(
            f"'start_from' needs the method {' or '.join(takers)}, and no 'spatial' filter."
        )
    earlier = DecoderBundle.load(Path(folder))
    if earlier.method in IMPORTED_METHODS:
        raise InputError(
            f"'start_from': {folder} was imported from RASPy, whose network has other pools and "
            "reads another rate than those trained here. Leave the option out."
        )
    shared = set(find_method(options.method).parts) & set(find_method(earlier.method).parts)
    spatial = earlier.prefilter.spatial
    if not shared or (spatial and not is_average(spatial)):
        raise InputError(
            f"'start_from': {folder} has a spatial filter, or nothing that the method "
            f"{options.method} can start from. Choose another decoder, or leave the option out."
        )
    if [*map(channel_key, earlier.channels)] != [*map(channel_key, channels)]:
        raise InputError(
            f"'start_from': {folder} was trained on {', '.join(earlier.channels)}, not on "
            f"{', '.join(channels)}. List the same 'channels' in the same order, or leave it out."
        )
