"""Evaluation from end to end: `evaluate(decoder, ["later.yaml"])`."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from logging.handlers import BufferingHandler
from pathlib import Path
from sys import maxsize
from typing import Any

import numpy as np

from main.support.errors import InputError
from main.support.yaml_file import Entry
from modules.channels import match_channels
from modules.decoding.bundle import DecoderBundle
from modules.decoding.montages import montage_for, montages_of
from modules.decoding.training_data import named_in_training, seen_in_training
from modules.labels import CLASSES, REST
from modules.recordings.labeled import LabeledRecording
from modules.recordings.recording import Recording
from Offline_EEGNet.evaluate.inputs import Part, load_parts, parse_settings
from Offline_EEGNet.evaluate.loop import Loop, LoopTrace, join
from Offline_EEGNet.evaluate.scores import Figures, answers_of, figures_of, played_trials, shuffled

__all__ = ["EvaluationResult", "Figures", "decode", "evaluate", "evaluate_parts"]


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
    """

    decoder: Path
    overall: Figures
    by_config: list[tuple[str, Figures]]
    stand_in: str
    warnings: tuple[str, ...]

    def summary(self) -> dict[str, Any]:
        """What `evaluate --json` prints."""
        return self.overall.summary() | {
            "by_config": [{"config": name} | own.summary() for name, own in self.by_config],
            "decoder": str(self.decoder),
            "stand_in": self.stand_in,
            "warnings": list(self.warnings),
        }


def evaluate(
    decoder: str | Path,
    configs: Sequence[str | Path | Entry] | str | Path,
    settings: Sequence[str] = (),
    progress: Callable[[float], None] | None = None,
) -> EvaluationResult:
    """Play labelled recordings through a saved decoder and its Kalman filter, as one visit.

    The live loop's own modules run tick by tick, and keep their state from each recording to the
    next. They are told nothing of the labels, and the Kalman filter does not adapt.

    Parameters
    ----------
    decoder : str or Path
        A decoder's folder, or any word that a model's `decoder` takes, such as "latest".
    configs : sequence of str or Path
        Training configurations, sessions, or recordings whose marks are labels, in the order in
        which to play them. Training options in a configuration are ignored.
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
        If a file or a setting is wrong, or a recording lacks a channel that the decoder needs.
    """
    asked = parse_settings(settings)
    with _logged_warnings() as logged:
        loop = Loop(decoder, asked.of_model)
    only, *others = montages_of(loop.decoder)
    needed = () if others else DecoderBundle.load(only).channels
    parts = load_parts([configs] if isinstance(configs, str | Path) else configs, asked, needed)
    return evaluate_parts(loop, parts, asked.shuffle_labels, progress, logged)


def evaluate_parts(
    loop: Loop,
    parts: Sequence[Part],
    shuffle_labels: bool = False,
    progress: Callable[[float], None] | None = None,
    warnings: Sequence[str] = (),
) -> EvaluationResult:
    """As `evaluate`, for recordings that are already read. Only their `trials` are scored."""
    _require_channels(loop.decoder, parts)
    recordings = [_unpadded(item).recording for part in parts for item in part.recordings]
    visit = join(recordings)
    with _logged_warnings() as logged:
        trace = loop.play(visit, progress or (lambda share_done: None))
    starts_s, answers = iter(visit.starts_s), answers_of(trace)
    trials = [
        [trial for item in part.recordings for trial in played_trials(item, next(starts_s), trace)]
        for part in parts
    ]
    said = [*warnings, *_data_warnings(Path(trace.origin.folder), parts)]
    if shuffle_labels:
        random = np.random.default_rng(loop.seed)
        trials = [shuffled(own, answers, random) for own in trials]
        said.append("The labels were shuffled: this is a control, and should score at chance.")
    figures = [figures_of(own, trace, loop.seed) for own in trials]
    for part, own in zip(parts, figures, strict=True):
        said += _class_warnings(part, own, answers)
    return EvaluationResult(
        decoder=Path(trace.origin.folder),
        overall=figures_of([trial for own in trials for trial in own], trace, loop.seed),
        by_config=[(part.name, own) for part, own in zip(parts, figures, strict=True)],
        stand_in=", ".join(sorted({each.stand_in for each in recordings} - {""})),
        warnings=tuple(dict.fromkeys([*said, *logged])),
    )


def decode(
    decoder: str | Path, recording: Recording, settings: Sequence[str] = ()
) -> tuple[LoopTrace, tuple[str, ...]]:
    """What the loop of `evaluate` gives for every sample of one recording, and its warnings."""
    asked = parse_settings(settings)
    if asked.shuffle_labels or asked.of_recordings:
        raise InputError("shuffle_labels, trial_s and channels are for scoring. Leave them out.")
    with _logged_warnings() as logged:
        loop = Loop(decoder, asked.of_model)
        _require_channels(loop.decoder, [Part("", [LabeledRecording(recording, ())])])
        trace = loop.play(join([recording]), lambda share_done: None)
    return trace, tuple(dict.fromkeys(logged))


def _unpadded(item: LabeledRecording) -> LabeledRecording:
    """EDF pads its last record with one value, which in mid-visit would be flat channels."""
    samples = item.recording.samples
    changing = np.flatnonzero((samples != samples[-1]).any(axis=1))
    if not len(changing) or changing[-1] == len(samples) - 2:
        return item
    return item.until(max([changing[-1] + 1, *(trial.stop for trial in item.trials)]))


@contextmanager
def _logged_warnings() -> Iterator[list[str]]:
    """A list that, after the block, holds what the modules warned of in it."""
    handler, logger, messages = (
        BufferingHandler(maxsize),
        logging.getLogger("synaptick"),
        list[str](),
    )
    handler.setLevel(logging.WARNING)
    logger.addHandler(handler)
    try:
        yield messages
    finally:
        logger.removeHandler(handler)
        messages += [record.getMessage() for record in handler.buffer]


def _require_channels(decoder: Path, parts: Sequence[Part]) -> None:
    """The modules would refuse too, but could not say which recording is at fault."""
    for part in parts:
        for recording in (item.recording for item in part.recordings):
            owner = str(recording.path)
            if part.picks_channels:
                owner += f", as 'channels' leaves it for {part.name},"
            needed = DecoderBundle.load(montage_for(decoder, recording.channels, owner)).channels
            try:
                match_channels(needed, recording.channels, owner)
            except InputError as error:
                raise InputError(f"{error} The decoder needs {', '.join(needed)}.") from None


def _data_warnings(decoder: Path, parts: Sequence[Part]) -> Iterator[str]:
    training = DecoderBundle.load(decoder).training
    items = [item for part in parts for item in part.recordings]
    paths = [Path(item.recording.path or "") for item in items]
    prints = {str(path): item.fingerprint for path, item in zip(paths, items, strict=True)}
    if seen := seen_in_training(training, prints):
        yield f"The decoder was trained on {', '.join(seen)}, so the figures flatter it."
    elif named := named_in_training(training, [path.name for path in paths]):
        yield (
            f"The decoder was trained on recordings called {', '.join(named)}. If these are the "
            "same, the figures flatter it."
        )
    for index, (path, item) in enumerate(zip(paths, items, strict=True)):
        if any(item.fingerprint.overlaps(other.fingerprint) for other in items[:index]):
            yield f"The EEG of {path} is played more than once, so the interval is too narrow."
        yield from (f"{path}: {warning}" for warning in item.recording.warnings)


def _class_warnings(part: Part, figures: Figures, answers: Sequence[str]) -> Iterator[str]:
    cued = {trial.label for item in part.recordings for trial in item.trials}
    if unknown := [name for name in CLASSES if name in cued and name not in answers]:
        yield (
            f"{part.name} has trials of {', '.join(unknown)}, which the decoder does not know. "
            "They count for the speed, but not for the accuracy."
        )
    counts = {name: sum(row.values()) for name, row in figures.confusion.items()}
    if figures.accuracy is None:
        directions = " or ".join(name for name in answers if name != REST)
        yield f"{part.name} has no accuracy: it holds no trial of {directions} that lasts 1.5 s."
    elif (share := max(counts.values()) / figures.windows) > figures.chance + 0.1:
        yield (
            f"The classes of {part.name} are unequal: always answering "
            f"'{max(counts, key=counts.__getitem__)}' would score {share:.0%}."
        )
