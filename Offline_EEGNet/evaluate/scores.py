"""Comparing what the loop gave with the labels that it never saw."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from modules.labels import CLASSES, LABELS, REST
from modules.recordings.labeled import LabeledRecording
from Offline_EEGNet.config import TrainingOptions
from Offline_EEGNet.data.trials import aligner_for, unusable_starts
from Offline_EEGNet.data.windows import RATE_HZ, REST_LABEL, WINDOW_SAMPLES, Windows
from Offline_EEGNet.evaluate.loop import LoopTrace
from Offline_EEGNet.scoring.evaluation import score

SPEED_AFTER_S = 1.5
"""By then the decoder's window holds nothing from before the person reacted to the cue."""

_ROUNDING_S = 1e-6


@dataclass(frozen=True)
class Figures:
    """How a decoder did on some recordings.

    Attributes
    ----------
    accuracy : float or None
        The share of one-second windows that were decoded as cued, among the decoder's directions;
        with one direction, among that and rest. None if no trial is of one of its directions.
    interval : tuple of two floats, or None
        The 95% confidence interval of `accuracy`, from resampling whole trials.
    chance : float
        One over the number of answers that the decoder can give.
    confusion : dict
        For each cued class, the number of windows that were decoded as each class.
    speed : dict
        For each class and rest, the cursor's mean share of full speed, from 1.5 s after the cue.
    trials, windows : int
        How many were scored.
    flagged : float or None
        The share of those windows that the signal check flagged. They count like any other.
    """

    accuracy: float | None
    interval: tuple[float, float] | None
    chance: float
    confusion: dict[str, dict[str, int]]
    speed: dict[str, float]
    trials: int
    windows: int
    flagged: float | None

    def summary(self) -> dict[str, Any]:
        """The attributes, as `evaluate --json` prints them."""
        return asdict(self)


@dataclass(frozen=True, eq=False)
class PlayedTrial:
    """A trial, or a stretch of a closed-loop one, as ticks of the visit."""

    label: str
    group: tuple[float, int]
    """The same for the stretches of one trial."""
    window_ticks: NDArray
    """For each scored window, the last tick that had heard nothing later."""
    speed_ticks: NDArray


def answers_of(trace: LoopTrace) -> tuple[str, ...]:
    """What the decoder chooses among."""
    directions = tuple(name for name in CLASSES if name in trace.origin.classes)
    return directions if len(directions) > 1 else (*directions, REST)


def played_trials(
    item: LabeledRecording, start_s: float, trace: LoopTrace
) -> Iterator[PlayedTrial]:
    """The trials of a recording that began `start_s` into the visit, with training's windows."""
    recording, defaults = item.recording, TrainingOptions()
    resampled = aligner_for(recording, recording.channels[:1]).output_count
    unusable, step = unusable_starts(recording, resampled), round(defaults.score_step_s * RATE_HZ)

    def ticks_by(seconds: Any) -> Any:
        return trace.heard_s.searchsorted(start_s + seconds + _ROUNDING_S)

    next_cues = [*(trial.start for trial in item.trials[1:]), len(recording.samples)]
    groups = item.groups or range(len(item.trials))
    for trial, next_cue, group in zip(item.trials, next_cues, groups, strict=False):
        stop = min(trial.stop, next_cue)
        first = resampled(trial.start + math.ceil(defaults.skip_s * recording.rate_hz))
        starts = np.arange(first, resampled(stop) - WINDOW_SAMPLES + 1, step)
        ends_s = (starts[~unusable[starts]] + WINDOW_SAMPLES) / RATE_HZ
        cue_s, stop_s = trial.start / recording.rate_hz, stop / recording.rate_hz
        moving = np.arange(ticks_by(cue_s + SPEED_AFTER_S), ticks_by(stop_s))
        yield PlayedTrial(trial.label, (start_s, group), (ticks_by(ends_s) - 1).clip(0), moving)


def shuffled(
    trials: Sequence[PlayedTrial], answers: Sequence[str], random: np.random.Generator
) -> list[PlayedTrial]:
    """The labels of the scored trials and of rest, dealt out again among them."""
    among = {*answers, REST}
    dealt = iter(random.permutation([t.label for t in trials if t.label in among]).tolist())
    return [replace(t, label=next(dealt)) if t.label in among else t for t in trials]


def figures_of(trials: Sequence[PlayedTrial], trace: LoopTrace, seed: int) -> Figures:
    answers, speed = answers_of(trace), _speeds(trials, trace)
    scored = [t for t in trials if t.label in answers and len(t.window_ticks)]
    if not scored:
        return Figures(None, None, 1 / len(answers), {}, speed, 0, 0, None)
    sizes = [len(trial.window_ticks) for trial in scored]
    ticks = np.concatenate([trial.window_ticks for trial in scored])
    cued = np.repeat([LABELS.index(trial.label) for trial in scored], sizes)
    numbers = {group: n for n, group in enumerate(dict.fromkeys(t.group for t in scored))}
    groups = np.repeat([numbers[trial.group] for trial in scored], sizes)
    decoded = _decoded(trace.outputs[ticks], answers)
    windows = Windows(np.empty((0, 0), np.float32), WINDOW_SAMPLES, ticks, cued, groups)
    result = score(decoded, windows, np.zeros(len(numbers), int), seed)
    confusion = {
        row: {name: int(np.sum(decoded[among] == LABELS.index(name))) for name in answers}
        for row in answers
        if (among := cued == LABELS.index(row)).any()
    }
    only_rest = confusion.keys() == {REST}
    return Figures(
        accuracy=None if only_rest else result.accuracy,
        interval=None if only_rest else result.interval,
        chance=1 / len(answers),
        confusion=confusion,
        speed=speed,
        trials=len(numbers),
        windows=len(ticks),
        flagged=float(np.mean(~trace.clean[ticks])),
    )


def _decoded(outputs: NDArray, answers: Sequence[str]) -> NDArray:
    """An index into `LABELS` for each row of `outputs` (windows, 4)."""
    columns = np.array([CLASSES.index(name) for name in answers if name != REST])
    if len(columns) == 1:
        return np.where(outputs[:, columns[0]] > 0.5, columns[0], REST_LABEL)
    return columns[outputs[:, columns].argmax(axis=1)]


def _speeds(trials: Sequence[PlayedTrial], trace: LoopTrace) -> dict[str, float]:
    ticks = {
        label: [tick for trial in trials if trial.label == label for tick in trial.speed_ticks]
        for label in LABELS
    }
    return {label: float(trace.speeds[own].mean()) for label, own in ticks.items() if own}
