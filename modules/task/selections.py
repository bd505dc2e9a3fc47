"""How well targets were selected, in a task in which a selection can be wrong."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from modules.labels import GameState
from modules.task.scores import Trial, ratio


@dataclass(frozen=True)
class Selections:
    """Of outward trials only. A time-out selects nothing, but its time counts in the rates."""

    wrong: int
    selection_accuracy: float | None
    """Right selections over right and wrong ones. None if nothing was selected."""
    net_per_min: float
    """Right less wrong selections a minute."""
    bits_per_min: float | None
    """Wolpaw's information transfer rate. None if the number of targets is not known."""


def score_selections(trials: Sequence[Trial], choices: int) -> Selections:
    """Score the outward ones of `trials`, in each of which `choices` targets could be selected."""
    outward = [trial for trial in trials if trial.outward]
    right = sum(trial.outcome == GameState.HIT for trial in outward)
    wrong = sum(trial.outcome == GameState.WRONG_TARGET_SELECTED for trial in outward)
    minutes = math.fsum(trial.duration_s for trial in outward) / 60
    accuracy = ratio(right, right + wrong)
    bits_per_min = None
    if choices >= 2:
        bits = (right + wrong) * wolpaw_bits(accuracy or 0.0, choices)
        bits_per_min = ratio(bits, minutes) or 0.0
    return Selections(wrong, accuracy, ratio(right - wrong, minutes) or 0.0, bits_per_min)


def wolpaw_bits(accuracy: float, choices: int) -> float:
    """The bits in one selection among `choices` (Wolpaw et al., 2002); 0 at or below chance."""
    if accuracy <= 1 / choices:
        return 0.0
    missed = 1 - accuracy
    lost = missed * math.log2(missed / (choices - 1)) if missed else 0.0
    return math.log2(choices) + accuracy * math.log2(accuracy) + lost
