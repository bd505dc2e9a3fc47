"""Every day's prompts, with the later half of today's set aside to judge decoders on."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from main.session import open_session
from main.support.errors import InputError
from modules.labels import REST
from modules.recordings.labeled import CuedTrial, LabeledRecording, load_labeled
from modules.recordings.recording_list import ListedRecording, RecordingList
from modules.recordings.session.events import has_prompts
from Offline_EEGNet.config import TrainingConfig


@dataclass(frozen=True)
class Days:
    """What a retraining learns from, and is judged on."""

    everything: TrainingConfig
    candidate: TrainingConfig | None
    """Without the EEG from the first held-out trial on; None if that leaves too little."""
    held_out: list[LabeledRecording]
    """All of today's EEG, for a decoder to settle on, but only the held-out trials."""
    warnings: list[str]


def gather_days(today: TrainingConfig, earlier: Sequence[Path]) -> Days:
    """`earlier` are the subject's other sessions, oldest first.

    Closed loops are left out: their labels are only inferred, from a cursor that an earlier
    decoder moved, and they hold the response to that feedback too.
    """
    listed = today.recording_list.recordings
    fresh = load_labeled(replace(today.recording_list, channels=None))
    channels = today.recording_list.channels or fresh[0].recording.channels
    old, warnings = _earlier_prompts(earlier, channels, listed[0].trial_s)
    last, cut = fresh[-1], _first_held_out(fresh[-1])
    learnt = replace(listed[-1], until_s=cut / last.recording.rate_hz)

    def config(final: ListedRecording, items: list[LabeledRecording]) -> TrainingConfig | None:
        counts = Counter(t.label for item in [*old.values(), *items] for t in _whole_trials(item))
        fewest = min(counts[trial.label] for trial in _directions(last))
        if fewest < 2:
            return None
        if counts[REST] >= 2:  # Rest is learnt only if every fold has some.
            fewest = min(fewest, counts[REST])
        options = today.options.model_copy(update={"folds": min(today.options.folds, fewest)})
        recordings = (*(replace(listed[0], path=path) for path in old), *listed[:-1], final)
        return TrainingConfig(RecordingList(recordings, channels), options)

    kept = [trial.start >= cut for trial in last.trials]
    groups = tuple(g for g, keep in zip(last.groups or (), kept, strict=False) if keep)
    later = replace(last, trials=tuple(t for t in last.trials if t.start >= cut), groups=groups)
    return Days(
        everything=config(listed[-1], fresh) or today,
        candidate=config(learnt, [*fresh[:-1], last.until(cut)]) if cut else None,
        held_out=[*(replace(item, trials=(), groups=None) for item in fresh[:-1]), later],
        warnings=warnings,
    )


def _earlier_prompts(
    sessions: Sequence[Path], channels: tuple[str, ...], trial_s: float | None
) -> tuple[dict[Path, LabeledRecording], list[str]]:
    found, warnings = {}, []
    for path in sessions:
        try:
            if has_prompts(open_session(path)):
                listed = RecordingList((ListedRecording(path, trial_s=trial_s),), channels)
                found[path] = load_labeled(listed)[0]
        except InputError as error:
            warnings.append(f"The session {path.name} was left out: {error}")
    return found, warnings


def _directions(item: LabeledRecording) -> list[CuedTrial]:
    return [trial for trial in _whole_trials(item) if trial.label != REST]


def _whole_trials(item: LabeledRecording) -> list[CuedTrial]:
    """One that was paused counts once, by its first part."""
    groups = item.groups or range(len(item.trials))
    first: dict[int, CuedTrial] = {}
    for trial, group in zip(item.trials, groups, strict=False):
        first.setdefault(group, trial)
    return list(first.values())


def _first_held_out(item: LabeledRecording) -> int:
    """The sample from which on half of each class's trials lie: whole blocks, if it has blocks."""
    starts: dict[str, list[int]] = {}
    for trial in _directions(item):
        starts.setdefault(trial.label, []).append(trial.start)
    if not starts:
        raise InputError(f"{item.recording.path} has no prompt of a direction. Record it again.")
    return min(own[-max(1, len(own) // 2)] for own in starts.values())
