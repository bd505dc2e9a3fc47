"""Where in the recordings the windows of each trial start, and what their labels are."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import compress, groupby

import numpy as np
from numpy.typing import NDArray

from main.support.errors import InputError
from modules.decoding.methods import find_method
from modules.filtering.resample import Resampler
from modules.labels import LABELS, REST
from modules.recordings.labeled import CuedTrial, LabeledRecording
from modules.recordings.recording import Recording
from Offline_EEGNet.config import TrainingOptions
from Offline_EEGNet.data.windows import RATE_HZ, REST_LABEL, WINDOW_SAMPLES, scored_classes


@dataclass(frozen=True, eq=False)
class WindowedTrial:
    label: int
    fold: int | None
    starts: NDArray
    """Each window's first sample, in the recordings joined end to end."""
    labels: NDArray
    """Each window's label."""
    duration_s: float
    recording: int = 0
    """The index of its recording."""


def usable_trials(
    labeled: Sequence[LabeledRecording], muted: Sequence[NDArray], options: TrainingOptions
) -> tuple[list[WindowedTrial], list[str]]:
    """Find the trials that hold a whole window. A warning says how many do not.

    `muted` marks each recording's resampled rows that the signal check flagged. Rest is kept if
    any method could learn it, so that all get the same folds: see `is_learnt`.
    """
    found, warnings = list(_find_trials(labeled, muted, options.skip_s)), []
    if options.flicker_hz:
        known = [*options.flicker_hz, REST]
        if unknown := sorted({LABELS[trial.label] for trial in found} - {*known}):
            warnings.append(f"'flicker_hz' lacks {', '.join(unknown)}: those trials were left out.")
        found = [trial for trial in found if LABELS[trial.label] in known]
    if not _can_use_rest(found, options):
        found = [trial for trial in found if trial.label != REST_LABEL]
    found = _without_stray_labels(found)
    trials = [trial for trial in found if len(trial.starts)]
    _require_classes(found, trials, options, all(item.recording.epoched for item in labeled))
    if _is_one_class_a_file(trials) and all(item.fold is None for item in labeled):
        trials = _in_unbroken_folds(trials, options.folds)
    if options.shuffle_labels:
        trials = _shuffle_labels(trials, options.seed)
    found = list(compress(found, is_learnt(found, options)))
    left_out = sum(not len(trial.starts) for trial in found)
    warning = f"{left_out} of {len(found)} trials hold no whole window and were left out."
    if left_out > len(found) / 3:
        warning += " Bad spans and muted channels do that. If other marks do, set 'trial_s'."
    return trials, [*warnings, warning] if left_out else warnings


def _is_one_class_a_file(trials: Sequence[WindowedTrial]) -> bool:
    scored = scored_classes({LABELS[trial.label] for trial in trials})
    pairs = {(trial.recording, trial.label) for trial in trials if LABELS[trial.label] in scored}
    return len(pairs) == len({recording for recording, _ in pairs})


def _in_unbroken_folds(trials: list[WindowedTrial], folds: int) -> list[WindowedTrial]:
    """Assign folds that keep neighbouring pieces of a recording together, since they are alike.

    A fold is whole recordings if every scored class has several, and else one stretch of each.
    """
    classes = [[t for t in trials if t.label == label] for label in {t.label for t in trials}]
    files = [sorted({trial.recording for trial in same}) for same in classes]
    scored = scored_classes({LABELS[trial.label] for trial in trials})
    fewest_files = min(len({t.recording for t in trials if LABELS[t.label] == c}) for c in scored)
    count, fold_of = min(folds, fewest_files) if fewest_files > 1 else folds, {}
    if fewest_files < 2 and min(map(len, classes)) < folds:
        return trials  # Too few, which assigning the folds reports.
    for same, own in zip(classes, files, strict=True):
        for at, trial in enumerate(same):
            by_file = own.index(trial.recording) * count // len(own)
            is_whole = fewest_files > 1 and len(own) > 1
            fold_of[trial] = by_file if is_whole else at * count // len(same)
    return [replace(trial, fold=fold_of[trial]) for trial in trials]


def is_learnt(trials: Sequence[WindowedTrial], options: TrainingOptions) -> NDArray[np.bool_]:
    """Mark the trials that the method learns from: all, or all but rest."""
    with_rest = _needs_rest(trials, options) or find_method(options.method).learns_rest
    return np.array([with_rest or trial.label != REST_LABEL for trial in trials])


def _needs_rest(trials: Sequence[WindowedTrial], options: TrainingOptions) -> bool:
    return options.train_rest or len({trial.label for trial in trials} - {REST_LABEL}) < 2


def _can_use_rest(trials: Sequence[WindowedTrial], options: TrainingOptions) -> bool:
    """Decide whether rest can be learnt: always for one direction, else if every fold has some."""
    if _needs_rest(trials, options):
        return True
    folds = [t.fold for t in trials if t.label == REST_LABEL and len(t.starts)]
    moving = {t.fold for t in trials if t.label != REST_LABEL and len(t.starts)}
    enough = len(folds) >= options.folds if None in folds else len(set(folds) & moving) > 1
    return enough and set(folds) <= moving


def window_starts(
    item: LabeledRecording, skip_s: float, step: int = 1
) -> Iterator[tuple[CuedTrial, int, NDArray]]:
    """Yield each trial, its group, and the first samples of its windows at `RATE_HZ`.

    Windows lie `step` samples apart, from `skip_s` after the cue. Those that meet a gap or a span
    marked as bad are left out. The stretches of one closed-loop trial share a group.
    """
    recording = item.recording
    resampled = Resampler(recording.rate_hz, RATE_HZ, 1).output_count
    unusable = _unusable_starts(recording, resampled)
    # Overlapping trials would share samples, and could then lie in different folds.
    next_cues = [*(trial.start for trial in item.trials[1:]), len(recording.samples)]
    groups = item.groups or range(len(item.trials))
    for trial, next_cue, group in zip(item.trials, next_cues, groups, strict=False):
        stop = min(trial.stop, next_cue)
        first = resampled(trial.start + math.ceil(skip_s * recording.rate_hz))
        starts = np.arange(first, resampled(stop) - WINDOW_SAMPLES + 1, step)
        yield CuedTrial(trial.label, trial.start, stop), group, starts[~unusable[starts]]


def _find_trials(
    labeled: Sequence[LabeledRecording], muted: Sequence[NDArray], skip_s: float
) -> Iterator[WindowedTrial]:
    offset = 0
    for place, (item, flagged) in enumerate(zip(labeled, muted, strict=True)):
        holds_flagged, parts = _windows_that_hold(flagged), []
        for trial, group, starts in window_starts(item, skip_s):
            starts, label = offset + starts[~holds_flagged[starts]], LABELS.index(trial.label)
            duration_s = (trial.stop - trial.start) / item.recording.rate_hz
            part = WindowedTrial(label, item.fold, starts, np.full(len(starts), label), duration_s)
            parts.append(((group, trial.label == REST), part))
        for _, together in groupby(parts, key=lambda keyed: keyed[0]):
            yield replace(_joined([part for _, part in together]), recording=place)
        offset += len(flagged)


def _joined(parts: Sequence[WindowedTrial]) -> WindowedTrial:
    """Join the stretches of one trial, so that no fold can split them."""
    labels = np.concatenate([part.labels for part in parts])
    label = int(np.bincount(labels).argmax()) if len(labels) else parts[0].label
    starts, duration_s = np.concatenate([p.starts for p in parts]), sum(p.duration_s for p in parts)
    return WindowedTrial(label, parts[0].fold, starts, labels, duration_s)


def _without_stray_labels(trials: Sequence[WindowedTrial]) -> list[WindowedTrial]:
    """Drop the windows of a direction that only occurs as a correction within other trials."""
    classes = list({trial.label for trial in trials})
    kept = ((trial, np.isin(trial.labels, classes)) for trial in trials)
    return [replace(t, starts=t.starts[keep], labels=t.labels[keep]) for t, keep in kept]


def _shuffle_labels(trials: Sequence[WindowedTrial], seed: int) -> list[WindowedTrial]:
    """Shuffle the labels within each named fold. Rest keeps its label unless it is scored."""
    random, shuffled = np.random.default_rng(seed), list(trials)
    staying = REST_LABEL if len({t.label for t in trials} - {REST_LABEL}) > 1 else None
    for fold in dict.fromkeys(trial.fold for trial in trials):
        among = [at for at, t in enumerate(trials) if t.fold == fold and t.label != staying]
        for at, donor in zip(among, random.permutation(among), strict=True):
            label = trials[donor].label
            labels = np.full_like(trials[at].labels, label)
            shuffled[at] = replace(trials[at], label=label, labels=labels)
    return shuffled


def _windows_that_hold(flagged: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Mark each row at which a window would hold a `flagged` row."""
    counts = np.pad(np.cumsum(flagged), (1, 0))
    return counts[np.minimum(np.arange(len(flagged)) + WINDOW_SAMPLES, len(flagged))] > counts[:-1]


def _unusable_starts(recording: Recording, resampled: Callable[[int], int]) -> NDArray[np.bool_]:
    """Mark each resampled row at which a window would meet a bad event or a row of NaN."""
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
    found: Sequence[WindowedTrial],
    usable: Sequence[WindowedTrial],
    options: TrainingOptions,
    epoched: bool,
) -> None:
    marked, kept = ({LABELS[trial.label] for trial in trials} for trials in (found, usable))
    if lost := sorted(marked - kept):
        usual_s = np.median([trial.duration_s for trial in found if LABELS[trial.label] in lost])
        needed_s = options.skip_s + WINDOW_SAMPLES / RATE_HZ
        advice = "Check the signal, set 'trial_s', or lower the option 'skip_s'."
        if usual_s < needed_s and epoched:
            advice = f"Cut longer epochs, which end at least {needed_s:g} s after the cue."
        elif usual_s < needed_s:
            advice = (
                "Set 'trial_s' to the seconds that the task lasted from each cue (--set "
                "trial_s=4), so that only the next cue ends it sooner, or lower 'skip_s'."
            )
        raise InputError(
            f"No trial of {', '.join(lost)} holds a whole window: a trial must last {needed_s:g} s "
            f"with no gap or artifact, and these were taken to last {usual_s:.3g} s. {advice}"
        )
    if options.train_rest and REST not in kept:
        raise InputError("'train_rest' is set, but no trial is rest. Map a mark to it in 'events'.")
    if len(kept) < 2:
        raise InputError(
            f"Training needs trials of two or more of {', '.join(LABELS)}, but the recordings "
            f"have only {kept.pop() if kept else REST}. Check 'events', or add recordings."
        )
