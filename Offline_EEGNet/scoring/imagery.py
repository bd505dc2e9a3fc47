"""The physiology of the training data, and whether the imagery or the decoder is the weak part."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from modules.analysis.physiology import RHYTHMS, Effect, Physiology, measure_physiology
from modules.analysis.physiology_text import FEW_TRIALS, finding
from modules.analysis.trial_spectra import TrialSource
from modules.channels import channel_key, match_channels
from modules.labels import REST
from modules.recordings.labeled import LabeledRecording, longest_parts
from Offline_EEGNet.data.recording_facts import class_words
from Offline_EEGNet.scoring.evaluation import Evaluation
from Offline_EEGNet.scoring.findings import is_usable

_MARGIN = 0.1
"""By how much one power must beat the decoder. It was picked from many, so it is flattered."""


def training_physiology(
    labeled: Sequence[LabeledRecording], channels: Sequence[str]
) -> Physiology | None:
    names = class_words([item.recording for item in labeled])
    sources = [trial_source(item, channels) for item in labeled]
    return measure_physiology(sources, channels, names=names)


def trial_source(item: LabeledRecording, channels: Sequence[str]) -> TrialSource:
    """Present some channels of a recording to the analyses, with their muted spans as bad."""
    recording = item.recording
    columns = match_channels(channels, recording.channels, recording.title)
    keys = set(map(channel_key, channels))
    muted = [
        span._replace(name="BAD_muted")
        for span in recording.muted
        if channel_key(span.name) in keys
    ]
    return TrialSource(
        lambda start, stop: recording.samples[start:stop, columns],
        len(recording.samples),
        recording.rate_hz,
        longest_parts(item.trials, item.groups) if item.groups else item.trials,
        (*recording.events, *muted),
    )


def physiology_summary(
    physiology: Physiology | None, evaluation: Evaluation
) -> dict[str, Any] | None:
    """The key `physiology` of a training's JSON."""
    if physiology is None:
        return None
    part, verdict = weak_part(physiology, evaluation)
    words = {"finding": finding(physiology), "weak_part": part, "verdict": verdict}
    return physiology.summary() | words


def weak_part(physiology: Physiology, evaluation: Evaluation) -> tuple[str, str]:
    """One of imagery, decoder, neither or unknown, and the reason in a sentence or two."""
    scores_rest = REST in evaluation.classes
    rhythm = _sure(physiology.strongest(RHYTHMS, with_rest=scores_rest))
    if is_usable(evaluation):
        return _when_usable(rhythm, _sure(physiology.strongest(with_rest=scores_rest)))
    baseline = max((score.accuracy for score in evaluation.baselines.values()), default=0.0)
    commonest = evaluation.confusion.sum(axis=1).max() / evaluation.confusion.sum()
    if baseline > max(evaluation.score.interval[1], commonest + _MARGIN):
        return "decoder", (
            f"The decoder seems the weak part: a baseline scores {baseline:.0%} on the same "
            "windows. Try another method."
        )
    if rhythm and (decoded := _pair_accuracy(evaluation, rhythm)) is not None:
        comparison = (
            f"{rhythm.band} power at {rhythm.channel} alone would tell "
            f"{physiology.name(rhythm.label)} from {physiology.name(rhythm.against)} in about "
            f"{rhythm.window_accuracy:.0%} of windows, and the decoder does in {decoded:.0%}"
        )
        if rhythm.window_accuracy > decoded + _MARGIN:
            return "decoder", (
                f"The decoder seems the weak part: {comparison}. Try another method, or record "
                "more trials."
            )
        return "imagery", (
            f"The imagery seems the weak part. It is there, but too faint for easy control: "
            f"{comparison}. Practice is likelier to help than another method."
        )
    if min(physiology.trials.values()) < FEW_TRIALS:
        return "unknown", (
            "There are too few trials to say whether the imagery or the decoder is the weak part."
        )
    if _sure(physiology.strongest(RHYTHMS, with_rest=True)):
        return "imagery", (
            "The imagery seems the weak part: a rhythm changes from rest, but much alike for "
            "every direction. Try movements that differ more, or one movement against rest."
        )
    return "imagery", (
        "The imagery, or its recording, seems the weak part: no motor rhythm tells the classes "
        "apart, so another decoder is unlikely to help. Check the electrodes around C3, Cz and "
        "C4, and ask for the feel of the movement rather than its picture."
    )


def _when_usable(rhythm: Effect | None, strongest: Effect | None) -> tuple[str, str]:
    if strongest and strongest.origin in ("eyes", "muscle"):
        return "unknown", (
            f"The decoder scores well, but its classes differ most at {strongest.channel}, in a "
            f"way that suggests {strongest.origin}. The score may not come from imagery."
        )
    if rhythm:
        return "neither", (
            "Neither the imagery nor the decoder is weak: a rhythm tells the classes apart, and "
            "the decoder scores well."
        )
    return "unknown", (
        "The decoder scores well, though no motor rhythm at any one electrode tells its classes "
        "apart. It may combine faint ones, or use something other than imagery."
    )


def _sure(effect: Effect | None) -> Effect | None:
    return effect if effect and effect.beyond_chance else None


def _pair_accuracy(evaluation: Evaluation, effect: Effect) -> float | None:
    """Among the windows of the effect's two classes that were decoded as one of them."""
    if not {effect.label, effect.against} <= set(evaluation.classes):
        return None
    pair = [evaluation.classes.index(name) for name in (effect.label, effect.against)]
    counts = evaluation.confusion[np.ix_(pair, pair)]
    return float(np.mean(counts.diagonal() / counts.sum(axis=1).clip(1)))
