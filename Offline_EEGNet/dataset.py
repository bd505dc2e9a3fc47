"""From labelled recordings to windows, through the filter and normaliser of the live loop."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from main.errors import InputError
from modules.decoding.methods import METHODS
from modules.decoding.prefilter import Prefilter
from modules.decoding.welford import ChannelStatistics, Welford
from modules.filtering.affine import Affine
from modules.filtering.fir import design_fir
from modules.filtering.iir import FilterSettings, SosFilter, design_sos
from modules.labels import LABELS, REST
from modules.recordings.labeled import LabeledRecording
from modules.recordings.recording import Recording
from Offline_EEGNet.config import TrainingOptions
from Offline_EEGNet.eegnet.start_from import check_start
from Offline_EEGNet.trials import WindowedTrial, aligner_for, usable_trials
from Offline_EEGNet.windows import MOTOR_BAND_HZ, RATE_HZ, REST_LABEL, WINDOW_SAMPLES, Windows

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
    stand_in: str
    """What produced the data, if it was not a person."""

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


def build_dataset(labeled: Sequence[LabeledRecording], options: TrainingOptions) -> Dataset:
    """The first recording decides the channels; the others are matched to it by name."""
    recordings = [item.recording for item in labeled]
    channels, settings = recordings[0].channels, FilterSettings(mains_hz=options.mains_hz)
    if options.start_from:
        check_start(options, channels)
    trials, left_out = usable_trials(labeled, channels, options)
    aligned, prefilter = _filter_and_align(recordings, channels, settings), _narrow_band(options)
    statistics, normalized = _normalize(aligned, prefilter)
    training = _windows(normalized, trials)
    scored = training.where(_scored(trials, options.score_step_s))
    narrow = _filter_and_align(
        recordings, channels, FilterSettings(options.mains_hz, *MOTOR_BAND_HZ)
    )
    warnings = [f"{item.path}: {warning}" for item in recordings for warning in item.warnings]
    if left_out:
        total = left_out + len(trials)
        warnings.append(f"{left_out} of {total} trials hold no whole window and were left out.")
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
        options.stand_in or ", ".join(sorted({item.stand_in for item in recordings} - {""})),
    )


def _filter(recording: Recording, settings: FilterSettings) -> NDArray:
    try:
        sos = design_sos(settings, recording.rate_hz)
    except InputError as error:
        raise InputError(f"{recording.path}: {error}") from error
    return SosFilter(sos, len(recording.channels)).process(recording.samples)


def _filter_and_align(
    recordings: Sequence[Recording], channels: Sequence[str], settings: FilterSettings
) -> list[NDArray]:
    return [aligner_for(item, channels).process(_filter(item, settings)) for item in recordings]


def _narrow_band(options: TrainingOptions) -> Prefilter:
    """EEGNet learns its own band; variances need one given."""
    if not METHODS[options.method].narrow_band:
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


def _option_warnings(options: TrainingOptions) -> Iterator[str]:
    if options.shuffle_labels:
        yield "The labels were shuffled: this decoder is a control, and should score at chance."
    if options.start_from:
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


def _scored(trials: Sequence[WindowedTrial], step_s: float) -> NDArray:
    step = max(1, round(step_s * RATE_HZ))
    return np.concatenate(
        [
            ((trial.starts - trial.starts[0]) % step == 0) & (trial.label != REST_LABEL)
            for trial in trials
        ]
    )


def _flat_channel_warnings(channels: Sequence[str], statistics: ChannelStatistics) -> list[str]:
    flat = list(compress(channels, statistics.variance < _FLAT_UV**2))
    if len(flat) == len(channels):
        raise InputError("Every channel is flat. Check that the recordings hold EEG in microvolts.")
    return [f"Flat in every recording: {', '.join(flat)}. Check the electrodes."] if flat else []
