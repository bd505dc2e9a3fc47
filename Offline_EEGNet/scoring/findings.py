"""What a user should be told about a decoder, in plain words."""

from collections.abc import Iterator, Mapping
from itertools import compress

import numpy as np

from modules.analysis.flicker_text import STRENGTHEN
from modules.analysis.physiology import is_by_the_eyes, is_over_muscle
from modules.channels import OPENBCI_CHANNELS, channel_key
from modules.flicker import describe_flicker, placement_advice
from Offline_EEGNet.scoring.evaluation import Evaluation
from Offline_EEGNet.scoring.scorer import (
    chance,
)

_WEAK_BY = 0.15
"""How far below the other classes' mean a class must score to be called weak."""
_USABLE_OF_FOUR, _USABLE_OF_TWO = 0.6, 0.7
"""Below these accuracies, a cursor is slow and often wrong."""
_USABLE_REST_AUC = 0.7
_LEAST_CORRELATION = 0.1
_CHECK_IMAGERY = (
    "Check the electrodes and the labels, and record more trials. Some people stay at chance with "
    "every method, through no fault of their own."
)
CHECK_FLICKER = f"Check that 'flicker_hz' gives the frequencies that were shown. {STRENGTHEN}"


def verdict(evaluation: Evaluation) -> tuple[str, str]:
    """Return the verdict on a decoder, and the one next step."""
    if evaluation.unscored:
        return (
            f"No accuracy can be given. {evaluation.unscored}",
            "Do not rely on this decoder until 'synaptick evaluate' has scored it on new "
            "recordings with the classes in a shuffled order.",
        )
    score = _score_words(evaluation)
    if evaluation.is_control and evaluation.beats_chance:
        return (
            f"This shuffled control beats chance, which should be rare: {score}.",
            "Repeat it with another 'seed'. If it does so again, do not trust these recordings.",
        )
    if evaluation.is_control:
        return (
            f"This shuffled control is no better than chance, as it should be: {score}.",
            "Train without 'shuffle_labels' to get a decoder that can be used.",
        )
    if evaluation.unstated_flicker:
        return (
            "This decoder is for imagined movements, but the recordings seem to be of flicker, so "
            f"do not steer with it. Here {score}.",
            f"Train again without 'method'. {flicker_remedy(evaluation.unstated_flicker)}",
        )
    if not evaluation.beats_chance:
        return (
            f"This decoder is no better than chance, as far as these trials show: {score}.",
            CHECK_FLICKER if evaluation.flicker_hz else _CHECK_IMAGERY,
        )
    if any(_artifacts(evaluation)):
        return (
            f"This decoder beats chance, but may be reading eyes or muscles: {score}.",
            "Train again without the channels that are named below, and compare.",
        )
    if is_usable(evaluation):
        return (
            f"This decoder is good enough to steer with: {score}.",
            "Go on to a session in which the participant steers the cursor.",
        )
    remedy = (
        STRENGTHEN if evaluation.flicker_hz else "Record more trials, and train on all of them."
    )
    return (
        f"This decoder beats chance, but steering will be slow and often wrong: {score}.",
        next(_two_would_serve(evaluation), remedy),
    )


def findings(evaluation: Evaluation, words: Mapping[str, str] | None = None) -> list[str]:
    """List the findings, most serious first. `words` has what the participant saw for each class.

    At chance, weak classes and patterns are left out.
    """
    if evaluation.unscored or evaluation.is_control or evaluation.unstated_flicker:
        return [" ".join(verdict(evaluation))]
    if not evaluation.beats_chance:
        return [" ".join(verdict(evaluation)), *_positions(evaluation)]
    return [
        *_artifacts(evaluation),
        *_two_would_serve(evaluation),
        *_weak_classes(evaluation, words or {}),
        *_weak_rest(evaluation),
        *_positions(evaluation),
    ]


def flicker_remedy(shown: Mapping[str, float]) -> str:
    """Give the setting for frequencies that were found in the EEG."""
    return (
        f"The EEG suggests --set 'flicker_hz={describe_flicker(shown)}'. Check that against what "
        "was shown, and add any direction whose response was too weak to find."
    )


def is_usable(evaluation: Evaluation) -> bool:
    least = _USABLE_OF_TWO if len(evaluation.classes) == 2 else _USABLE_OF_FOUR
    return evaluation.beats_chance and evaluation.balanced_accuracy >= least


def _score_words(evaluation: Evaluation) -> str:
    return (
        f"it is right {evaluation.balanced_accuracy:.0%} of the time for the average class, "
        f"and guessing would average {chance(evaluation.classes):.0%}"
    )


def _two_would_serve(evaluation: Evaluation) -> Iterator[str]:
    accuracy = evaluation.score.accuracy
    name, paired = max(evaluation.pairs.items(), key=lambda item: item[1], default=("", 0.0))
    if accuracy < _USABLE_OF_FOUR and paired >= _USABLE_OF_TWO:
        axis = "horizontal" if "left" in name else "vertical"
        yield (
            f"Two targets would serve better than {len(evaluation.classes)}: {name} are told apart "
            f"in {paired:.0%} of windows, and all the directions in {accuracy:.0%}. Run with "
            f"--set targets=2 --set kf_4_directions.axis={axis}."
        )


def _weak_rest(evaluation: Evaluation) -> Iterator[str]:
    if evaluation.rest_auc is not None and evaluation.rest_auc < _USABLE_REST_AUC:
        yield (
            f"Rest is hard to tell from {evaluation.activity}, so the cursor may creep at rest, or "
            "stop while the user is trying. Record longer rests, or raise "
            "kf_clda.rest_threshold; null lets the cursor move always."
        )


def _weak_classes(evaluation: Evaluation, words: Mapping[str, str]) -> Iterator[str]:
    recall, classes = evaluation.recall, [words.get(name, name) for name in evaluation.classes]
    cause = "frequency" if evaluation.flicker_hz else "movement"
    for index in np.argsort(recall):
        others = np.delete(recall, index).mean()
        if recall[index] < others - _WEAK_BY or recall[index] <= chance(classes):
            mistakes = np.where(np.arange(len(classes)) == index, -1, evaluation.confusion[index])
            yield (
                f"The class '{classes[index]}' is weak: {recall[index]:.0%} right, against "
                f"{others:.0%} for the others. It is most often taken for "
                f"'{classes[mistakes.argmax()]}'. Record more of it, or try another {cause}."
            )


def _artifacts(evaluation: Evaluation) -> Iterator[str]:
    if evaluation.flicker_hz:
        return  # Eyes and muscles raise the neighbouring frequencies too, which cancels them.
    channels, strength = evaluation.channels, evaluation.channel_strength
    eyes = np.array([is_by_the_eyes(name) for name in channels])
    muscles = np.array([is_over_muscle(name) for name in channels])
    strongest = strength > strength[~eyes & ~muscles].max(initial=_LEAST_CORRELATION)
    for kind, suspects, cause in (
        ("eye", eyes, "blinks or gaze"),
        ("muscle", muscles, "jaw or neck tension"),
    ):
        if names := list(compress(channels, suspects & strongest)):
            yield (
                f"The decoder leans on {kind} channels: its output follows {', '.join(names)} "
                f"more closely than any electrode away from the eyes and muscles. It may be "
                f"reading {cause}, not the brain. Train without them ('channels') and compare."
            )


def _positions(evaluation: Evaluation) -> Iterator[str]:
    channels, wirings = evaluation.channels, (OPENBCI_CHANNELS, OPENBCI_CHANNELS[:8])
    if evaluation.flicker_hz:
        if advice := placement_advice(channels):
            yield advice
    elif set(map(channel_key, channels)) in [set(map(channel_key, names)) for names in wirings]:
        yield (
            "These are OpenBCI's default electrode positions, which score about 5 points below "
            "sensorimotor ones. If you can, move the electrodes around C3, Cz and C4."
        )
