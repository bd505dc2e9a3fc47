"""Recordings whose marks say what the participant intended."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from main.errors import InputError, Problems
from modules.labels import LABELS, REST
from modules.recordings.fingerprint import Fingerprint
from modules.recordings.reader import pick_channels, read_recording
from modules.recordings.recording import BREAK, MARKER_PREFIX, REJECTED, Event, Recording
from modules.recordings.recording_list import ListedRecording, RecordingList
from modules.recordings.session.read import is_session_recording, read_task

_MARKS_SHOWN = 20


class Trial(NamedTuple):
    """Samples `start` (the cue) to `stop` (exclusive), with one of `LABELS`."""

    label: str
    start: int
    stop: int


@dataclass(frozen=True)
class LabeledRecording:
    """A recording with its trials in order of time, those of rest included."""

    recording: Recording
    trials: tuple[Trial, ...]
    fold: int | None = None
    groups: tuple[int, ...] | None = None
    """A number for each of `trials`. Those that share one are parts of one trial of a task."""

    @cached_property
    def fingerprint(self) -> Fingerprint:
        return Fingerprint.of(self.recording.samples)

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
            recording = read_recording(listed.path, listed.options)
            recording = pick_channels(recording, recording_list.channels)
            item = _label(recording, listed)
            if listed.until_s is not None:
                item = item.until(round(listed.until_s * recording.rate_hz))
            loaded.append(item)
            _refuse_repeat(loaded[-1], loaded[:-1])
        except InputError as error:
            problems.add(listed.place, str(error))
    problems.raise_if_any()
    return loaded


def _refuse_repeat(item: LabeledRecording, earlier: Sequence[LabeledRecording]) -> None:
    """The same trials would lie on both sides of a split, and count twice in any score."""
    for other in earlier:
        if item.fingerprint.overlaps(other.fingerprint):
            raise InputError(
                f"{item.recording.path} holds the same EEG as {other.recording.path}: one is a "
                "replay or a copy of the other, or they were simulated with one seed. Remove one."
            )


def _label(recording: Recording, listed: ListedRecording) -> LabeledRecording:
    """In a closed-loop session the way to the target is the label, unless `events` maps cues."""
    if not (recording.path and is_session_recording(recording)) or _has_markers(listed.events):
        trials = find_trials(recording, listed.events, listed.trial_s)
        return LabeledRecording(recording, trials, listed.fold)
    intended, starts = read_task(recording.path, recording.rate_hz)
    if intended and not listed.events:
        rejected = (event for event in recording.events if event.name == REJECTED)
        trials = find_trials(replace(recording, events=(*intended, *rejected)), {})
        if listed.trial_s:
            trials = _early_parts(trials, starts.tolist(), listed.trial_s * recording.rate_hz)
    else:
        trials = find_trials(recording, listed.events, listed.trial_s)
    groups = starts.searchsorted([trial.start for trial in trials], side="right")
    return LabeledRecording(recording, trials, listed.fold, tuple(groups.tolist()))


def _early_parts(parts: Sequence[Trial], starts: list[int], samples: float) -> tuple[Trial, ...]:
    """What lies within `samples` of the start of a task's trial. No intention is made longer."""
    cues = [0, *starts]
    limits = (cues[bisect_right(starts, part.start)] + round(samples) for part in parts)
    cut = (p._replace(stop=min(p.stop, limit)) for p, limit in zip(parts, limits, strict=True))
    return tuple(part for part in cut if part.start < part.stop)


def longest_parts(parts: Sequence[Trial], groups: Sequence[int]) -> list[Trial]:
    """One part for each trial of a task, and one for its rest, so that they are independent."""
    by_length = sorted(zip(groups, parts, strict=True), key=lambda p: p[1].stop - p[1].start)
    longest = {(group, part.label == REST): part for group, part in by_length}
    return sorted(longest.values(), key=lambda part: part.start)


def find_trials(
    recording: Recording, events: Mapping[str, str], trial_s: float | None = None
) -> tuple[Trial, ...]:
    """The trials that `events` (mark to label) names. A mark with no duration lasts to the next.

    With `trial_s`, each lasts that long whatever its duration and the marks inside it, unless a
    break or the next trial comes sooner. One that begins in a rejected span is left out.
    If the recording's events give none, its `other_marks` are tried.
    """
    try:
        return _trials_of_events(recording, events, trial_s)
    except InputError:
        for marks in recording.other_marks:
            with suppress(InputError):
                return _trials_of_events(replace(recording, events=marks), events, trial_s)
        raise


def _trials_of_events(
    recording: Recording, events: Mapping[str, str], trial_s: float | None
) -> tuple[Trial, ...]:
    found = {event.name.strip() for event in recording.events}
    if absent := [mark for mark in events if mark not in found]:
        raise InputError(
            f"{recording.path} has no mark {', '.join(absent)}. {_describe_marks(recording)}"
        )
    # Where another program's markers give the cues, those of our own task were not followed.
    by_markers = _has_markers(events)
    own = {} if by_markers else {name: name.lower() for name in found if name.lower() in LABELS}
    labels = own | dict(events)

    def ends_a_trial(event: Event) -> bool:
        # A cue still holds after a few lost samples, but not after a pause of unknown length.
        if event.name == BREAK or trial_s:
            return event.name == BREAK or event.name.strip() in labels
        if event.is_remark or by_markers:
            is_marker = by_markers and event.name.startswith(MARKER_PREFIX)
            return is_marker or event.name.strip() in labels
        return not event.is_bad

    onsets = [*sorted(e.onset_s for e in recording.events if ends_a_trial(e)), float("inf")]
    rejected = [_span(e, recording.rate_hz) for e in recording.events if e.name == REJECTED]
    trials = []
    for name, onset_s, duration_s in sorted(recording.events, key=lambda event: event.onset_s):
        end_s = onsets[bisect_right(onsets, onset_s)]
        if trial_s:
            end_s = min(end_s, onset_s + trial_s)
        elif duration_s > 0:
            end_s = onset_s + duration_s
        start = max(0, round(onset_s * recording.rate_hz))
        stop = round(min(end_s, recording.duration_s) * recording.rate_hz)
        if name.strip() in labels and start < stop and not any(start in r for r in rejected):
            trials.append(Trial(labels[name.strip()], start, stop))
    if not trials:
        raise InputError(f"{recording.path} has no trials. {_describe_marks(recording)}")
    return tuple(trials)


def _has_markers(events: Mapping[str, str]) -> bool:
    return any(name.startswith(MARKER_PREFIX) for name in events)


def _span(event: Event, rate_hz: float) -> range:
    start = round(event.onset_s * rate_hz)
    return range(start, max(start + 1, round((event.onset_s + event.duration_s) * rate_hz)))


def _describe_marks(recording: Recording) -> str:
    counts = Counter(event.name.strip() for event in recording.events)
    if not counts:
        return "It has no marks at all, so it cannot say what was intended."
    shown = [f"{name} ({count})" for name, count in sorted(counts.most_common(_MARKS_SHOWN))]
    if len(counts) > _MARKS_SHOWN:
        shown.append(f"and {len(counts) - _MARKS_SHOWN} more")
    return f"Its marks are {', '.join(shown)}. Map them to {', '.join(LABELS)} under 'events'."
