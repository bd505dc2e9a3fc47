"""What a user should be told about a decoder, in plain words."""

from collections.abc import Iterator
from itertools import compress

import numpy as np

from modules.analysis.physiology import is_by_the_eyes, is_over_muscle
from modules.channels import OPENBCI_CHANNELS, channel_key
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


def findings(evaluation: Evaluation) -> list[str]:
    """List the findings, most serious first. At chance, weak classes and patterns are left out."""
    if not evaluation.beats_chance:
        return [_at_chance(evaluation), *_default_positions(evaluation.channels)]
    return [
        *_artifacts(evaluation),
        *_two_would_serve(evaluation),
        *_weak_classes(evaluation),
        *_weak_rest(evaluation),
        *_default_positions(evaluation.channels),
    ]


def is_usable(evaluation: Evaluation) -> bool:
    least = _USABLE_OF_TWO if len(evaluation.classes) == 2 else _USABLE_OF_FOUR
    return evaluation.beats_chance and evaluation.score.accuracy >= least


def _at_chance(evaluation: Evaluation) -> str:
    low, high = evaluation.score.interval
    return (
        f"This decoder is no better than chance: it scores {low:.0%} to {high:.0%}, and guessing "
        f"scores {evaluation.guessing:.0%}. Check the electrodes and the labels, and record more "
        "trials. Some people stay at chance with every method, through no fault of their own."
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
            "Rest is hard to tell from movement, so the cursor may creep at rest, or stop while "
            "the user is trying. Record longer rests, or raise kf_clda.rest_threshold; null lets "
            "the cursor move always."
        )


def _weak_classes(evaluation: Evaluation) -> Iterator[str]:
    recall, classes = evaluation.recall, evaluation.classes
    for index in np.argsort(recall):
        others = np.delete(recall, index).mean()
        if recall[index] < others - _WEAK_BY or recall[index] <= chance(classes):
            mistakes = np.where(np.arange(len(classes)) == index, -1, evaluation.confusion[index])
            yield (
                f"The class '{classes[index]}' is weak: {recall[index]:.0%} right, against "
                f"{others:.0%} for the others. It is most often taken for "
                f"'{classes[mistakes.argmax()]}'. Record more of it, or try another movement."
            )


def _artifacts(evaluation: Evaluation) -> Iterator[str]:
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


def _default_positions(channels: tuple[str, ...]) -> Iterator[str]:
    wirings = (OPENBCI_CHANNELS, OPENBCI_CHANNELS[:8])
    if set(map(channel_key, channels)) in [set(map(channel_key, names)) for names in wirings]:
        yield (
            "These are OpenBCI's default electrode positions, which score about 5 points below "
            "sensorimotor ones. If you can, move the electrodes around C3, Cz and C4."
        )
