"""Designs in which class goes with time or with the file, so that drift would pass for control."""

from collections.abc import Collection, Sequence
from itertools import groupby
from math import sqrt
from pathlib import Path

from modules.decoding.bundle import DecoderBundle
from modules.decoding.training_data import fingerprint_of, seen_in_training, trained_on
from modules.filtering.cortex_state import read_state
from modules.recordings.labeled import LabeledRecording, longest_parts
from Offline_EEGNet.config import TrainingOptions
from Offline_EEGNet.data.windows import scored_classes

_RARE_Z = 2.5
_ADVICE = "Record the classes in a shuffled order within each run, as the prompts do."


def reason_for_no_accuracy(
    labeled: Sequence[LabeledRecording], options: TrainingOptions
) -> str | None:
    """Say why cross-validation on these recordings would flatter, or return None."""
    if options.start_from:
        earlier = DecoderBundle.load(Path(options.start_from))
        if seen := trained_on(earlier, [item.recording for item in labeled]):
            return (
                f"The decoder in 'start_from' was trained on {', '.join(seen)}, so it has seen the "
                "held-out trials. Leave out 'start_from', or those recordings."
            )
    if options.spatial not in ("none", "ica", "csp"):
        state = read_state(options.spatial)
        prints = {
            str(item.recording.path): fingerprint_of(item.recording, state.channels or ())
            for item in labeled
        }
        if seen := seen_in_training({"fingerprints": state.fingerprints}, prints):
            return (
                f"The filter in 'spatial' was fitted to {', '.join(seen)}, so it has seen the "
                "held-out trials. Set spatial=csp, which fits it again in each fold."
            )
    return find_confound(labeled)


def find_confound(
    labeled: Sequence[LabeledRecording], classes: Collection[str] | None = None
) -> str | None:
    """Say why these recordings can give no accuracy among `classes`, or return None if they can.

    Each class must take turns with at least one other. By default, the classes are those that
    training would score.
    """
    among = classes or scored_classes({trial.label for item in labeled for trial in item.trials})
    starts = [item.recording.started for item in labeled]
    is_dated = None not in starts and len(set(starts)) == len(starts)
    if is_dated:
        labeled = sorted(labeled, key=lambda item: str(item.recording.started))
    files = [labels for item in labeled if (labels := _labels(item, among))]
    order = [label for labels in files for label in labels]
    present = sorted(set(order))
    if len(present) < 2:
        return None
    if all(len(set(labels)) == 1 for labels in files):
        order = [labels[0] for labels in files]
        if alone := [name for name in present if order.count(name) == 1]:
            return (
                f"Class is confounded with the file: all the trials of '{alone[0]}' are one "
                "recording, so a change in the electrodes' contact would pass for control. "
                f"{_ADVICE} Or record four or more files of each class, in turn."
            )
        if not is_dated:  # Files are usually listed by class, whenever they were recorded.
            return None
    for name in present:
        pairs = [[label for label in order if label in (name, other)] for other in present]
        if all(_is_in_blocks(pair) for pair in pairs if len(set(pair)) == 2):
            return (
                f"Class is confounded with time: the trials of '{name}' come in blocks of their "
                f"own, so slow drift in the signal would pass for control. {_ADVICE}"
            )
    return None


def _labels(item: LabeledRecording, among: Collection[str]) -> list[str]:
    trials = longest_parts(item.trials, item.groups) if item.groups else item.trials
    return [trial.label for trial in sorted(trials, key=lambda t: t.start) if trial.label in among]


def _is_in_blocks(labels: Sequence[str]) -> bool:
    """Tell whether two classes take far fewer turns than shuffling gives (the runs test)."""
    total, first = len(labels), labels.count(labels[0])
    runs = len(list(groupby(labels)))
    if runs == 2 and min(first, total - first) > 1:
        return True
    expected = 1 + 2 * first * (total - first) / total
    spread = sqrt((expected - 1) * (expected - 2) / (total - 1))
    return runs <= expected / 2 and runs < expected - _RARE_Z * spread
