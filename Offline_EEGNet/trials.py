"""Where in the recordings the windows of each trial start, and what their labels are."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from main.errors import InputError
from modules.decoding.frontend import Aligner
from modules.labels import CLASSES, LABELS, REST
from modules.recordings.labeled import LabeledRecording
from modules.recordings.recording import Recording
from Offline_EEGNet.config import TrainingOptions
from Offline_EEGNet.windows import RATE_HZ, REST_LABEL, WINDOW_SAMPLES


@dataclass(frozen=True, eq=False)
class WindowedTrial:
    label: int
    fold: int | None
    starts: NDArray
    """Of its windows, in the recordings joined end to end."""
    labels: NDArray
    """Of its windows."""


def usable_trials(
    labeled: Sequence[LabeledRecording], channels: Sequence[str], options: TrainingOptions
) -> tuple[list[WindowedTrial], int]:
    """The trials that hold a whole window, and how many do not."""
    found = _without_stray_labels(list(_find_trials(labeled, channels, options)))
    trials = [trial for trial in found if len(trial.starts)]
    _require_classes(found, trials, options)
    if options.shuffle_labels:
        trials = _shuffle_labels(trials, options.seed)
    return trials, len(found) - len(trials)


def aligner_for(recording: Recording, channels: Sequence[str]) -> Aligner:
    return Aligner(recording.channels, recording.rate_hz, channels, RATE_HZ, str(recording.path))


def _find_trials(
    labeled: Sequence[LabeledRecording], channels: Sequence[str], options: TrainingOptions
) -> Iterator[WindowedTrial]:
    offset = 0
    for item in labeled:
        recording, resampled = item.recording, aligner_for(item.recording, channels).output_count
        unusable = unusable_starts(recording, resampled)
        # Overlapping trials would share samples, and could then lie in different folds.
        next_cues = [*(trial.start for trial in item.trials[1:]), len(recording.samples)]
        groups, parts = item.groups or range(len(item.trials)), []
        for trial, next_cue, group in zip(item.trials, next_cues, groups, strict=False):
            if trial.label == REST and not options.train_rest:
                continue
            first = resampled(trial.start + math.ceil(options.skip_s * recording.rate_hz))
            starts = np.arange(first, resampled(min(trial.stop, next_cue)) - WINDOW_SAMPLES + 1)
            starts, label = offset + starts[~unusable[starts]], LABELS.index(trial.label)
            part = WindowedTrial(label, item.fold, starts, np.full(len(starts), label))
            parts.append(((group, trial.label == REST), part))
        for _, together in groupby(parts, key=lambda keyed: keyed[0]):
            yield _joined([part for _, part in together])
        offset += resampled(len(recording.samples))


def _joined(parts: Sequence[WindowedTrial]) -> WindowedTrial:
    """The stretches of one trial as one, so that no split can come between them."""
    labels = np.concatenate([part.labels for part in parts])
    label = int(np.bincount(labels).argmax()) if len(labels) else parts[0].label
    return WindowedTrial(
        label, parts[0].fold, np.concatenate([part.starts for part in parts]), labels
    )


def _without_stray_labels(trials: Sequence[WindowedTrial]) -> list[WindowedTrial]:
    """A direction that was only ever a correction within other trials is not a class."""
    classes = list({trial.label for trial in trials})
    kept = ((trial, np.isin(trial.labels, classes)) for trial in trials)
    return [replace(t, starts=t.starts[keep], labels=t.labels[keep]) for t, keep in kept]


def _shuffle_labels(trials: Sequence[WindowedTrial], seed: int) -> list[WindowedTrial]:
    """Within each named fold, which so keeps its classes. Rest is not scored, and stays."""
    random, shuffled = np.random.default_rng(seed), list(trials)
    for fold in dict.fromkeys(trial.fold for trial in trials):
        among = [at for at, t in enumerate(trials) if t.fold == fold and t.label != REST_LABEL]
        for at, donor in zip(among, random.permutation(among), strict=True):
            label = trials[donor].label
            labels = np.full_like(trials[at].labels, label)
            shuffled[at] = replace(trials[at], label=label, labels=labels)
    return shuffled


def unusable_starts(recording: Recording, resampled: Callable[[int], int]) -> NDArray[np.bool_]:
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


def _require_classes(
    found: Sequence[WindowedTrial], usable: Sequence[WindowedTrial], options: TrainingOptions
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
