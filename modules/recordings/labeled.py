"""Recordings whose marks say what the participant intended."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from main.support.errors import InputError, Problems
from modules.labels import REST
from modules.recordings.cues import CuedTrial, cut_into_trials, find_trials, has_markers
from modules.recordings.fingerprint import Fingerprint
from modules.recordings.formats.bids_task import exported_task, read_exported_task
from modules.recordings.reader import (
    checked_recording,
    pick_channels,
    read_recording,
    with_channels,
)
from modules.recordings.recording import REJECTED, Recording
from modules.recordings.recording_list import ListedRecording, RecordingList
from modules.recordings.session.read import is_session_recording, read_task

__all__ = [
    "FILE_PER_CLASS",
    "CuedTrial",
    "LabeledRecording",
    "find_trials",
    "load_labeled",
    "longest_parts",
    "mark_trials",
]

FILE_PER_CLASS = (
    "'label' gives a whole recording one class, so a decoder can learn what else differs between "
    "the recordings, such as the electrodes' contact, and the accuracy may be far too high. "
    "Record each class several times, in turn, and evaluate on later recordings."
)


@dataclass(frozen=True)
class LabeledRecording:
    """A recording with its trials in order of time, those of rest included."""

    recording: Recording
    trials: tuple[CuedTrial, ...]
    fold: int | None = None
    groups: tuple[int, ...] | None = None
    """A number for each of `trials`. Those that share one are parts of one trial of a task."""
    is_one_class: bool = False
    """Whether its trials are only the pieces of a recording that has one `label`."""

    @cached_property
    def fingerprint(self) -> Fingerprint:
        return Fingerprint.of(self.recording.samples, self.recording.rate_hz)

    def until(self, stop: int) -> "LabeledRecording":
        """The samples and trials before the sample `stop`."""
        trials = tuple(t._replace(stop=min(t.stop, stop)) for t in self.trials if t.start < stop)
        recording = replace(self.recording, samples=self.recording.samples[:stop])
        groups = self.groups and self.groups[: len(trials)]
        return replace(self, recording=recording, trials=trials, groups=groups)


def load_labeled(recording_list: RecordingList) -> list[LabeledRecording]:
    """Read every listed file, and turn its marks into trials."""
    problems = Problems()
    loaded: list[LabeledRecording] = []
    for listed in recording_list.recordings:
        try:
            if listed.in_memory:
                recording = checked_recording(listed.in_memory, str(listed.path))
                recording = pick_channels(recording, recording_list.channels)
            else:
                recording = read_recording(listed.path, listed.options)
                recording = with_channels(recording, listed.options, recording_list.channels)
            item = _label(recording, listed)
            if listed.until_s is not None:
                item = item.until(round(listed.until_s * recording.rate_hz))
            loaded.append(item)
            _refuse_repeat(loaded[-1], loaded[:-1])
        except InputError as error:
            problems.add(listed.place, str(error))
    problems.raise_if_any()
    for at in [at for at, item in enumerate(loaded) if item.is_one_class][:1]:
        loaded[at] = replace(loaded[at], recording=_noted(loaded[at].recording, [FILE_PER_CLASS]))
    return loaded


def mark_trials(recording: Recording, listed: ListedRecording) -> LabeledRecording:
    """The trials that `listed` asks for. What had to be assumed joins the recording's warnings."""
    if listed.label:
        trials = cut_into_trials(recording, listed.label, listed.trial_s)
        return LabeledRecording(recording, trials, listed.fold, is_one_class=True)
    notes: list[str] = []
    trials = find_trials(recording, listed.events, listed.trial_s, notes)
    return LabeledRecording(_noted(recording, notes), trials, listed.fold)


def _noted(recording: Recording, notes: Sequence[str]) -> Recording:
    return replace(recording, warnings=(*recording.warnings, *notes))


def _refuse_repeat(item: LabeledRecording, earlier: Sequence[LabeledRecording]) -> None:
    """The same trials would lie on both sides of a split, and count twice in any score."""
    for other in earlier:
        if item.fingerprint.overlaps(other.fingerprint):
            raise InputError(
                f"{item.recording.path} holds the same EEG as {other.recording.path}: one is a "
                "replay or a copy of the other, perhaps filtered or cut, or they were simulated "
                "with one seed. Remove one."
            )


def _label(recording: Recording, listed: ListedRecording) -> LabeledRecording:
    """Label a closed-loop session by the way to the target, and anything else by its cues."""
    if listed.label or has_markers(listed.events):
        return mark_trials(recording, listed)
    if sidecar := exported_task(recording):
        intended, starts = read_exported_task(sidecar, recording)
    elif recording.path and is_session_recording(recording):
        intended, starts = read_task(recording.path, recording.rate_hz)
    else:
        return mark_trials(recording, listed)
    if intended and not any(listed.events.values()):
        rejected = (event for event in recording.events if event.name == REJECTED)
        trials = find_trials(replace(recording, events=(*intended, *rejected)), listed.events)
        if listed.trial_s:
            trials = _early_parts(trials, starts.tolist(), listed.trial_s * recording.rate_hz)
    else:
        trials = find_trials(recording, listed.events, listed.trial_s)
    groups = starts.searchsorted([trial.start for trial in trials], side="right")
    return LabeledRecording(recording, trials, listed.fold, tuple(groups.tolist()))


def _early_parts(
    parts: Sequence[CuedTrial], starts: list[int], samples: float
) -> tuple[CuedTrial, ...]:
    """Keep what lies within `samples` of the start of a task's trial. No part gets longer."""
    cues = [0, *starts]
    limits = (cues[bisect_right(starts, part.start)] + round(samples) for part in parts)
    cut = (p._replace(stop=min(p.stop, limit)) for p, limit in zip(parts, limits, strict=True))
    return tuple(part for part in cut if part.start < part.stop)


def longest_parts(parts: Sequence[CuedTrial], groups: Sequence[int]) -> list[CuedTrial]:
    """Keep the longest part of each trial, and of its rest, so that parts are independent."""
    by_length = sorted(zip(groups, parts, strict=True), key=lambda p: p[1].stop - p[1].start)
    longest = {(group, part.label == REST): part for group, part in by_length}
    return sorted(longest.values(), key=lambda part: part.start)
