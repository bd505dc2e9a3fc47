"""Evaluation from end to end: `evaluate(decoder, ["later.yaml"])`."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, replace
from logging.handlers import BufferingHandler
from pathlib import Path
from sys import maxsize
from typing import Any

import numpy as np
from numpy.typing import NDArray

from main.support.errors import InputError
from main.support.settings import Setting
from main.support.yaml_file import Entry
from modules.decoding.bundle import DecoderBundle
from modules.decoding.locate import OWN_WORDS, montages_of
from modules.holds import Trouble
from modules.labels import CLASSES, LABELS, REST
from modules.recordings.labeled import LabeledRecording
from modules.recordings.recording import Recording
from Offline_EEGNet.config import TrainingOptions
from Offline_EEGNet.data.dataset import stand_in_of
from Offline_EEGNet.data.recording_facts import class_words
from Offline_EEGNet.data.trials import window_starts
from Offline_EEGNet.data.windows import RATE_HZ, WINDOW_SAMPLES, scored_classes
from Offline_EEGNet.evaluate.checks import (
    data_warnings,
    refuse_seen,
    require_channels,
    with_recorded_flicker,
)
from Offline_EEGNet.scoring.confounds import find_confound
from Offline_EEGNet.scoring.evaluate_inputs import (
    EvaluationSettings,
    Part,
    load_parts,
    parse_settings,
)
from Offline_EEGNet.scoring.frequencies import other_response, recorded_frequencies
from Offline_EEGNet.scoring.live_loop import Loop, LoopTrace
from Offline_EEGNet.scoring.scorer import (
    SIGNIFICANT_P,
    chance,
    chance_p_value,
    choose,
    confusion_by_name,
    count_confusion,
    dominant_class,
    score,
)

__all__ = ["EvaluationResult", "Figures", "decode", "evaluate", "evaluate_parts"]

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
        with one direction, among that and rest. None if no trial is of one of its directions,
        or if class is confounded with time or with the file.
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
    beats_chance : bool
        Whether the balanced accuracy is higher than shuffled labels would give.
    """

    accuracy: float | None
    interval: tuple[float, float] | None
    chance: float
    confusion: dict[str, dict[str, int]]
    speed: dict[str, float]
    trials: int
    windows: int
    flagged: float | None
    beats_chance: bool = False

    def summary(self) -> dict[str, Any]:
        """The attributes, as `evaluate --json` prints them."""
        return asdict(self)


@dataclass(frozen=True)
class EvaluationResult:
    """How a saved decoder did on a visit.

    Attributes
    ----------
    decoder : Path
        The folder of the decoder that was used.
    overall : Figures
        Over every recording together.
    by_config : list of (str, Figures)
        Each configuration, as it was given, with its own figures.
    stand_in : str
        What produced the EEG, if it was not a person.
    warnings : tuple of str
        What to know before trusting the figures.
    holds : list of dict
        Each trouble that would have held a live session: its `reason`, `cause` and `advice`, the
        `seconds` that it lasted in all, and their `share` of the visit.
    words : dict
        What the participant saw for each class, where the sessions say.
    flicker_hz : dict
        The frequency at which each direction was decoded. It is empty for imagery.
    mismatch : (str, str) or None
        If the EEG follows other frequencies than those: which ones, and what to do.
    """

    decoder: Path
    overall: Figures
    by_config: list[tuple[str, Figures]]
    stand_in: str
    warnings: tuple[str, ...]
    holds: list[dict[str, Any]] = field(default_factory=list)
    words: dict[str, str] = field(default_factory=dict)
    flicker_hz: dict[str, float] = field(default_factory=dict)
    mismatch: tuple[str, str] | None = None

    def summary(self) -> dict[str, Any]:
        """What `evaluate --json` prints."""
        return self.overall.summary() | {
            "by_config": [{"config": name} | own.summary() for name, own in self.by_config],
            "decoder": str(self.decoder),
            "stand_in": self.stand_in,
            "holds": self.holds,
            "flicker_hz": self.flicker_hz,
            "warnings": [*self.warnings, *([" ".join(self.mismatch)] if self.mismatch else [])],
        }


def evaluate(
    decoder: str | Path,
    configs: Sequence[str | Path | Entry] | str | Path,
    settings: Sequence[str | Setting] = (),
    progress: Callable[[float], None] | None = None,
) -> EvaluationResult:
    """Play labelled recordings through a saved decoder and its Kalman filter, as one visit.

    The live loop's own modules run tick by tick. Each recording is checked and filtered with its
    own mains, range, skew and muted spans; the decoder keeps its state from one to the next.
    The modules are told nothing of the labels, and the Kalman filter does not adapt.

    Parameters
    ----------
    decoder : str or Path
        A decoder's folder, or any word that a model's `decoder` takes, such as "latest".
    configs : sequence of str or Path
        Training configurations, sessions, or recordings whose marks are labels, in the order in
        which to play them. Of the training options, only `flicker_hz` is read.
    settings : sequence of str
        As for `--set`: "shuffle_labels=true", "trial_s=4", "mains_hz=50" or "node.param=value".
    progress : callable, optional
        Told now and then the share of the visit that has been played, from 0 to 1.

    Returns
    -------
    EvaluationResult

    Raises
    ------
    InputError
        If a file or a setting is wrong, a recording lacks a channel that the decoder needs, or
        it holds the same EEG as the decoder's training data or as another recording.
    """
    asked = parse_settings(settings)
    configs = [configs] if isinstance(configs, str | Path) else configs
    with _logged_warnings() as logged:
        if isinstance(decoder, str) and decoder in OWN_WORDS:
            decoder = _own_decoder(decoder, load_parts(configs, asked), asked)
        loop = Loop(decoder, asked.of_model)
    only, *others = montages_of(loop.decoder)
    bundle = DecoderBundle.load(only)
    needed = () if others or bundle.takes_any_channels else bundle.channels
    parts = load_parts(configs, asked, needed)
    refuse_seen(loop.decoder, [item.recording for part in parts for item in part.recordings])
    return evaluate_parts(loop, parts, asked.shuffle_labels, progress, logged)


def _own_decoder(word: str, parts: Sequence[Part], asked: EvaluationSettings) -> Path:
    """Find the decoder of whoever the setting `subject` names, or else the recordings."""
    labeled = [item for part in parts for item in part.recordings]
    recordings = [item.recording for item in labeled]
    given = [each.entry.plain(as_text=True) for each in asked.of_model if each.name == "subject"]
    named = ", ".join(sorted({item.subject for item in recordings if item.subject}))
    is_person = not all(item.stand_in for item in recordings)
    flicker_hz = asked.flicker_hz or recorded_frequencies(labeled)
    return OWN_WORDS[word](
        (given[-1] if given else named) or None, is_person, flicker_hz=flicker_hz
    )


def evaluate_parts(
    loop: Loop,
    parts: Sequence[Part],
    shuffle_labels: bool = False,
    progress: Callable[[float], None] | None = None,
    warnings: Sequence[str] = (),
) -> EvaluationResult:
    """Evaluate recordings that are already read. Only their `trials` are scored."""
    labeled = [item for part in parts for item in part.recordings]
    loop = with_recorded_flicker(loop, labeled)
    require_channels(loop, parts)
    recordings = [_unpadded(item).recording for part in parts for item in part.recordings]
    with _logged_warnings() as logged:
        trace = loop.play(recordings, progress or (lambda share_done: None))
    starts_s, classes = iter(trace.starts_s), scored_classes(trace.origin.classes)
    trials = [
        [trial for item in part.recordings for trial in played_trials(item, next(starts_s), trace)]
        for part in parts
    ]
    found = [*warnings, *data_warnings(Path(trace.origin.folder), parts)]
    if shuffle_labels:
        random = np.random.default_rng(loop.seed)
        trials = [shuffled(own, classes, random) for own in trials]
        found.append("The labels were shuffled: this is a control, and should score at chance.")
    figures = [figures_of(own, trace, loop.seed) for own in trials]
    for part, own in zip(parts, figures, strict=True):
        found += _class_warnings(part, own, classes)

    def unless_confounded(own: Figures, items: Sequence[LabeledRecording]) -> Figures:
        if not (confound := find_confound(items, classes)):
            return own
        found.append(f"No accuracy can be given. {confound}")
        return replace(own, accuracy=None, interval=None, confusion={}, beats_chance=False)

    overall = figures_of([trial for own in trials for trial in own], trace, loop.seed)
    overall = unless_confounded(overall, labeled)
    figures = [unless_confounded(own, p.recordings) for own, p in zip(figures, parts, strict=True)]
    holds = _holds(trace)
    # The log's words for a hold tell the operator of a live session how to go on.
    causes = tuple(hold["cause"] for hold in holds)
    found += [message for message in logged if not message.startswith(causes)]
    return EvaluationResult(
        decoder=Path(trace.origin.folder),
        overall=overall,
        by_config=[(part.name, own) for part, own in zip(parts, figures, strict=True)],
        stand_in=stand_in_of(recordings),
        warnings=tuple(dict.fromkeys(found)),
        holds=holds,
        words=class_words(recordings),
        flicker_hz=trace.origin.flicker_hz,
        mismatch=other_response(labeled, trace.origin.flicker_hz),
    )


def _holds(trace: LoopTrace) -> list[dict[str, Any]]:
    """Add up the time for which each trouble held the visit, longest first."""
    held: dict[Trouble, float] = {}
    for trouble, start_s, stop_s in trace.holds:
        held[trouble] = held.get(trouble, 0.0) + float(stop_s - start_s)
    return [
        {
            "reason": trouble.reason.name.lower(),
            "cause": trouble.cause,
            "advice": trouble.advice,
            "seconds": held[trouble],
            "share": held[trouble] / float(trace.heard_s[-1]),
        }
        for trouble in sorted(held, key=held.__getitem__, reverse=True)
    ]


def decode(
    decoder: str | Path, recording: Recording, settings: Sequence[str | Setting] = ()
) -> tuple[LoopTrace, tuple[str, ...]]:
    """Play one recording through the loop of `evaluate`. Return every tick, and the warnings."""
    asked = parse_settings(settings)
    if asked.shuffle_labels or asked.of_recordings:
        raise InputError("shuffle_labels, trial_s and channels are for scoring. Leave them out.")
    with _logged_warnings() as logged:
        unmarked = [LabeledRecording(recording, ())]
        loop = with_recorded_flicker(Loop(decoder, asked.of_model), unmarked)
        require_channels(loop, [Part("", unmarked)])
        trace = loop.play([recording], lambda share_done: None)
    return trace, tuple(dict.fromkeys(logged))


def _unpadded(item: LabeledRecording) -> LabeledRecording:
    """Cut off the constant padding of an EDF file, which would look like flat channels."""
    samples = item.recording.samples
    changing = np.flatnonzero((samples != samples[-1]).any(axis=1))
    if not len(changing) or changing[-1] == len(samples) - 2:
        return item
    return item.until(max([changing[-1] + 1, *(trial.stop for trial in item.trials)]))


@contextmanager
def _logged_warnings() -> Iterator[list[str]]:
    """Collect the modules' warnings in a list, which is filled when the block ends."""
    handler, logger = BufferingHandler(maxsize), logging.getLogger("synaptick")
    messages: list[str] = []
    handler.setLevel(logging.WARNING)
    logger.addHandler(handler)
    try:
        yield messages
    finally:
        logger.removeHandler(handler)
        messages += [record.getMessage() for record in handler.buffer]


def _class_warnings(part: Part, figures: Figures, classes: Sequence[str]) -> Iterator[str]:
    cued = {trial.label for item in part.recordings for trial in item.trials}
    if unknown := [name for name in CLASSES if name in cued and name not in classes]:
        yield (
            f"{part.name} has trials of {', '.join(unknown)}, which the decoder does not know. "
            "They count for the speed, but not for the accuracy."
        )
    if figures.accuracy is None:
        directions = " or ".join(name for name in classes if name != REST)
        yield f"{part.name} has no accuracy: it holds no trial of {directions} that lasts 1.5 s."
    elif dominant := dominant_class(figures.confusion, figures.chance):
        name, share = dominant
        yield (
            f"The classes of {part.name} are unequal: always answering '{name}' would score "
            f"{share:.0%}."
        )


@dataclass(frozen=True, eq=False)
class PlayedTrial:
    """A trial, or a stretch of a closed-loop one, as ticks of the visit."""

    label: str
    group: tuple[float, int]
    """The same for the stretches of one trial."""
    window_ticks: NDArray
    """For each scored window, the last tick that had heard nothing later."""
    speed_ticks: NDArray


def played_trials(
    item: LabeledRecording, start_s: float, trace: LoopTrace
) -> Iterator[PlayedTrial]:
    """Find the ticks of each trial in a recording that began `start_s` into the visit."""
    rate_hz, defaults = item.recording.rate_hz, TrainingOptions()
    step = round(defaults.score_step_s * RATE_HZ)

    def ticks_by(seconds: Any) -> Any:
        return trace.heard_s.searchsorted(start_s + seconds + _ROUNDING_S)

    for trial, group, starts in window_starts(item, defaults.skip_s, step):
        ends_s = (starts + WINDOW_SAMPLES) / RATE_HZ
        cue_s, stop_s = trial.start / rate_hz, trial.stop / rate_hz
        moving = np.arange(ticks_by(cue_s + SPEED_AFTER_S), ticks_by(stop_s))
        yield PlayedTrial(trial.label, (start_s, group), (ticks_by(ends_s) - 1).clip(0), moving)


def shuffled(
    trials: Sequence[PlayedTrial], classes: Sequence[str], random: np.random.Generator
) -> list[PlayedTrial]:
    """Shuffle the labels among the scored trials and those of rest."""
    among = {*classes, REST}
    dealt = iter(random.permutation([t.label for t in trials if t.label in among]).tolist())
    return [replace(t, label=next(dealt)) if t.label in among else t for t in trials]


def figures_of(trials: Sequence[PlayedTrial], trace: LoopTrace, seed: int) -> Figures:
    classes, speed = scored_classes(trace.origin.classes), _speeds(trials, trace)
    scored = [t for t in trials if t.label in classes and len(t.window_ticks)]
    if not scored:
        return Figures(None, None, chance(classes), {}, speed, 0, 0, None)
    sizes = [len(trial.window_ticks) for trial in scored]
    ticks = np.concatenate([trial.window_ticks for trial in scored])
    cued = np.repeat([LABELS.index(trial.label) for trial in scored], sizes)
    numbers = {group: n for n, group in enumerate(dict.fromkeys(t.group for t in scored))}
    groups = np.repeat([numbers[trial.group] for trial in scored], sizes)
    predicted = choose(trace.outputs[ticks], classes)
    result = score(predicted, cued, groups, seed)
    confusion = confusion_by_name(count_confusion(predicted, cued, classes), classes)
    recordings = np.repeat([trial.group[0] for trial in scored], sizes)
    only_rest = confusion.keys() == {REST}
    return Figures(
        accuracy=None if only_rest else result.accuracy,
        interval=None if only_rest else result.interval,
        chance=chance(classes),
        confusion=confusion,
        speed=speed,
        trials=len(numbers),
        windows=len(ticks),
        flagged=float(np.mean(~trace.clean[ticks])),
        beats_chance=chance_p_value(predicted, cued, groups, recordings, seed) <= SIGNIFICANT_P,
    )


def _speeds(trials: Sequence[PlayedTrial], trace: LoopTrace) -> dict[str, float]:
    ticks = {
        label: [tick for trial in trials if trial.label == label for tick in trial.speed_ticks]
        for label in LABELS
    }
    return {label: float(trace.speeds[own].mean()) for label, own in ticks.items() if own}
