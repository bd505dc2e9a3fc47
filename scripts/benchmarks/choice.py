"""Choosing from menus on people's recorded EEG: its speed, and its false selections."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import edfio
import numpy as np
from numpy.typing import NDArray
from scipy.signal import detrend, resample

from main.run import RunOptions
from main.support.errors import InputError
from modules.analysis.headline import summarize
from modules.labels import REST
from modules.recordings.labeled import load_labeled
from modules.recordings.reader import read_recording
from modules.recordings.recording import Recording
from Offline_EEGNet.config import load_config
from scripts.benchmarks.cases import ChoosingOptions
from scripts.benchmarks.choice_outputs import Outputs, false_after_stops, false_while_idle
from scripts.benchmarks.recorded import (
    IDLE,
    LATER,
    decoders_of,
    means,
    require_list,
    with_share_correct,
)
from scripts.benchmarks.survey import Row, scratch_folder, scratch_session

MODEL = "sim/recorded_choose"
SENTENCES = (
    "please open the window a little",
    "my left shoulder hurts when i lie on it",
    "can you call my sister after lunch",
    "i would like some tea with milk",
    "what time is the nurse coming tomorrow",
    "turn the radio off and read me the letter",
)
"""Each person begins with another one, and goes on through the rest."""
SETTINGS = {
    "eight": ["menu=eight"],
    "shuffled": ["menu=eight", "shuffle_labels=true"],
    "keyboard": ["menu=keyboard"],
    "no_prior": ["menu=keyboard", "word_prior=false"],
}
FAINTNESS = 0.1
DECODED_S = 120
"""For how long the stand-in plays each kind of idle EEG to the decoder."""
ANSWERING_S = 600
"""The length of the session whose rounds are played between two stops."""


def choosing(options: ChoosingOptions) -> Iterator[Row]:
    """Yield each person's rates of choosing, and their false selections when idle or stopping."""
    if {"idle", "stopping"} & set(options.parts):
        require_list(options.people, IDLE, "idle recordings")
    decoders = decoders_of(options)
    for part in options.parts:
        if part == "idle":
            yield from _idle(decoders, options)
        elif part == "stopping":
            yield from _stopping(decoders, options)
        else:
            yield from _rates(part, decoders, options)


def _text(number: int) -> str:
    return " ".join(np.roll(SENTENCES, -number))


def _rates(part: str, decoders: dict[Path, Path], options: ChoosingOptions) -> Iterator[Row]:
    rows = []
    for number, (person, decoder) in enumerate(decoders.items()):
        sessions = []
        for seed in range(options.seeds):
            text = _text(number + seed) if "menu=keyboard" in SETTINGS[part] else None
            inputs = [f"decoder={decoder}", f"input={person / LATER}", f"seed={seed}"]
            settings = [*inputs, *SETTINGS[part], *options.others]
            sessions.append(_session_figures(settings, text, options.seconds))
        rows.append(means(sessions))
        yield {"part": part, "person": person.name, **with_share_correct(rows[-1])}
    yield {"part": part, "person": "mean", **with_share_correct(means(rows))}


def _session_figures(settings: Sequence[str], text: str | None, seconds: float) -> Row:
    options = RunOptions(seconds, fast=True, inline=True)
    with scratch_session(MODEL, [*settings, f"copy={text or 'random'}"], options) as session:
        summary = summarize(session)
    keys = ["net_per_min", "hits", "wrong", *(["letters_per_min"] if text else [])]
    return {key: summary[key] for key in keys}


def _idle(decoders: dict[Path, Path], options: ChoosingOptions) -> Iterator[Row]:
    found: dict[str, list[Outputs]] = {}
    people = list(decoders)
    for person, other in zip(people, [*people[1:], people[0]], strict=True):
        own = _idle_trials(person)
        kinds = {
            "eyes open": [trial.samples for trial in own],
            "faint": [FAINTNESS * trial.samples for trial in own],
            "bridged": [_bridged(trial.samples) for trial in own],
        }
        if other != person:
            kinds["another person"] = [_fitted(trial, own[0]) for trial in _idle_trials(other)]
        if options.eyes_closed:
            kinds["eyes closed"] = [_fitted(read_recording(options.eyes_closed), own[0])]
        settings = [f"decoder={decoders[person]}", *options.others]
        for kind, trials in kinds.items():
            found.setdefault(kind, []).append(_decode_idle(trials, own[0], settings))
    hours, total = options.idle_hours / len(found), 0
    for number, (kind, outputs) in enumerate(found.items()):
        false = sum(
            false_while_idle(each, hours / len(people), seed)
            for seed, each in enumerate(outputs, number * len(people))
        )
        total += false
        yield {"part": "idle", "eeg": kind, "hours": hours, "false": false}
    yield {"part": "idle", "eeg": "all", "hours": options.idle_hours, "false": total}


def _stopping(decoders: dict[Path, Path], options: ChoosingOptions) -> Iterator[Row]:
    rows = []
    for seed, (person, decoder) in enumerate(decoders.items()):
        own, settings = _idle_trials(person), [f"decoder={decoder}", *options.others]
        idle = _decode_idle([trial.samples for trial in own], own[0], settings)
        answering = _decode([*settings, f"input={person / LATER}", "copy=random"], ANSWERING_S)
        row = {}
        for menu, copy in (("eight", "random"), ("keyboard", _text(seed))):
            false = false_after_stops(answering, idle, options.stops, seed, menu=menu, copy=copy)
            row[f"false_a_stop_{menu}"] = np.mean(false) if false else None
        rows.append(row)
        yield {"part": "stopping", "person": person.name, **row}
    yield {"part": "stopping", "person": "mean", **means(rows)}


def _idle_trials(person: Path) -> list[Recording]:
    """Cut out the trials of rest, since the same files may hold other trials too."""
    trials = [
        replace(labeled.recording, samples=labeled.recording.samples[start:stop])
        for labeled in load_labeled(load_config(person / IDLE).recording_list)
        for label, start, stop in labeled.trials
        if label == REST
    ]
    if not trials:
        raise InputError(f"{person / IDLE} has no trials of rest. Name them in its 'events'.")
    return trials


def _bridged(samples: NDArray) -> NDArray:
    return np.broadcast_to(samples.mean(axis=1)[:, None], samples.shape)


def _fitted(recording: Recording, like: Recording) -> NDArray:
    """Resample a recording to the rate of `like`, and deal its channels to those of `like`."""
    count = round(len(recording.samples) * like.rate_hz / recording.rate_hz)
    samples = resample(detrend(recording.samples, axis=0), count)
    return samples[:, np.arange(len(like.channels)) % samples.shape[1]]


def _decode_idle(trials: Sequence[NDArray], like: Recording, settings: Sequence[str]) -> Outputs:
    """Decode `trials`, which have the channels and rate of `like`, with the holds off."""
    edges_s = np.cumsum([0, *map(len, trials)]) / like.rate_hz
    # An EDF file holds whole seconds.
    edges_s = edges_s.clip(max=int(edges_s[-1]))
    whole = np.vstack(trials)[: round(edges_s[-1] * like.rate_hz)].astype(float)
    signals = [
        edfio.EdfSignal(values, like.rate_hz, label=label, physical_dimension="uV")
        for label, values in zip(like.channels, whole.T, strict=True)
    ]
    with scratch_folder() as folder:
        marks = [
            edfio.EdfAnnotation(start, stop - start, REST)
            for start, stop in itertools.pairwise(edges_s)
        ]
        edfio.Edf(signals, annotations=marks).write(folder / "idle.edf")
        (folder / IDLE).write_text("recordings: [idle.edf]", encoding="utf-8")
        resting = [f"input={folder / IDLE}", "decoder_hidden.hold=false", "choose.awake=false"]
        return _decode([*settings, *resting], DECODED_S)


def _decode(settings: Sequence[str], seconds: float) -> Outputs:
    with scratch_session(MODEL, settings, RunOptions(seconds, fast=True, inline=True)) as session:
        return Outputs.of(session)
