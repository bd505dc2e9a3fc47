"""The options and the EEG of `calibrate` and `apply`, from bare samples, recordings or a list."""

from collections import Counter
from dataclasses import dataclass, replace
from itertools import compress
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from main.support.errors import InputError
from modules.filtering.affine import Affine
from modules.filtering.iir import FilterSettings
from modules.filtering.spatial import SpatialState
from modules.labels import REST
from modules.recordings.fingerprint import Fingerprint
from modules.recordings.float32_dataset import (
    MAX_BYTES,
    MAX_CHANNELS,
    Float32Dataset,
    is_float32_dataset,
    read_dataset,
)
from modules.recordings.labeled import FILE_PER_CLASS, mark_trials
from modules.recordings.reader import read_recording, with_channels
from modules.recordings.recording import ReadOptions, Recording
from modules.recordings.recording_list import ListedRecording, RecordingList
from Offline_EEGNet.config import TrainingOptions, load_data_config
from Offline_EEGNet.data.dataset import band_passed
from Offline_EEGNet.data.recording_facts import muted_samples, notches_hz
from Offline_EEGNet.data.screening import DEAD_SHARE
from Offline_EEGNet.data.windows import MOTOR_BAND_HZ

RTOL, ATOL = 1e-4, 1e-5
_ROWS_AT_ONCE = 8192


def _split_commas(value: Any) -> Any:
    return [item.strip() for item in value.split(",")] if isinstance(value, str) else value


Names = Annotated[tuple[str, ...], BeforeValidator(_split_commas)]


class CalibrationOptions(BaseModel):
    """The options of `calibrate`. None leaves the choice to the kernel or the data."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    components: int | None = Field(None, ge=1, le=MAX_CHANNELS)
    delta: Annotated[float, Field(ge=0)] | Literal["cv"] = "cv"
    seed: int = Field(0, ge=0, lt=2**32)
    window_length: int | None = Field(None, ge=2)
    channels: Names | None = None
    classes: Names | None = None
    eye_channels: Names | None = None
    events: dict[str, Literal["right", "left", "up", "down", "rest"]] | None = None
    low_hz: float | None = None
    high_hz: float | None = None
    mains_hz: float | None = None
    skip_s: float | None = Field(None, ge=0, le=60)

    def band(self, kernel: str, mains_hz: float) -> FilterSettings:
        """Choose the band: the motor rhythms for CSP, and low enough to keep the blinks for ICA."""
        low_hz, high_hz = (1.0, 40.0) if kernel == "ica" else MOTOR_BAND_HZ
        given = self.model_dump(include={"low_hz", "high_hz", "mains_hz"}, exclude_none=True)
        return replace(FilterSettings(mains_hz, low_hz, high_hz), **given)


@dataclass(frozen=True, eq=False)
class CalibrationData:
    windows: NDArray[np.float32]
    """(windows, channels, times), microvolts."""
    labels: NDArray[np.str_] | None
    rate_hz: float
    channels: tuple[str, ...] | None = None
    band: FilterSettings | None = None
    warnings: tuple[str, ...] = ()
    trials: NDArray | None = None
    """The trial of each window, where marks tell it."""
    fingerprints: tuple[dict[str, str], ...] = ()
    """Of the recordings that the windows come from."""

    def only(self, kept: slice | NDArray) -> "CalibrationData":
        labels, trials = (
            None if each is None else each[kept] for each in (self.labels, self.trials)
        )
        return replace(self, windows=self.windows[kept], labels=labels, trials=trials)

    @property
    def classes(self) -> dict[str, int]:
        """The number of windows in each."""
        return {} if self.labels is None else dict(sorted(Counter(self.labels.tolist()).items()))


def load_windows(
    path: Path,
    kernel: str,
    options: CalibrationOptions,
    reading: ReadOptions,
    channels: int | None = None,
    count: int | None = None,
    labels: NDArray | None = None,
) -> CalibrationData:
    """Read the first `count` windows. `labels`, one a window, replace those of the data."""
    if is_float32_dataset(path):
        filtering = ("low_hz", "high_hz", "mains_hz", "skip_s", "events", "channels")
        refuse_for_bare_samples(path, reading, options.model_fields_set & {*filtering})
        dataset = read_dataset(path, channels, reading.rate_hz, options.window_length)
        data = _from_dataset(dataset, reading.channel_names, kernel != "ica" and labels is None)
    else:
        data = _from_recordings(path, kernel, options, reading, kernel != "ica" and labels is None)
        require_channel_count(path, data.windows.shape[1], channels)
    data = _first_windows(path, data, count, labels)
    if options.classes is None or data.labels is None:
        return data
    if absent := [name for name in options.classes if name not in data.classes]:
        raise InputError(f"{path} has no class '{absent[0]}'. It has {', '.join(data.classes)}.")
    return data.only(np.isin(data.labels, options.classes))


def refuse_for_bare_samples(path: Path, reading: ReadOptions, others: set[str]) -> None:
    given = {name for name, value in vars(reading).items() if value is not None}
    if foreign := sorted(given - {"rate_hz", "channel_names"} | others):
        raise InputError(
            f"{path} holds bare samples, which are used as they are, so "
            f"{' and '.join(foreign)} cannot apply. Leave that out."
        )


def require_channel_count(path: Path, found: int, given: int | None) -> None:
    if given not in (None, found):
        raise InputError(f"{path} has {found} channels, but --channels is {given}. Leave it out.")


def require_name_count(names: tuple[str, ...] | None, channels: int) -> None:
    if names and len(names) != channels:
        raise InputError(
            f"There are {channels} channels but {len(names)} channel_names. Give one name for each."
        )


def _first_windows(
    path: Path, data: CalibrationData, count: int | None, labels: NDArray | None
) -> CalibrationData:
    held, channels, length = data.windows.shape
    has = f"{path} has {held} usable windows of {length} samples and {channels} channels"
    if labels is not None and len(labels) != (count or held):
        against = f"--windows is {count}" if count else has
        raise InputError(
            f"The labels add up to {len(labels)}, but {against}. Change --labels or --windows."
        )
    if held < (count or 1):
        raise InputError(f"{has}, but {count or 1} are asked for. Check --windows and --channels.")
    named = data.labels if labels is None else labels.astype(str)
    return replace(data, labels=named).only(slice(count))


def _cut(samples: NDArray, length: int) -> NDArray:
    count = len(samples) // length
    return samples[: count * length].reshape(count, length, samples.shape[1]).swapaxes(1, 2)


def _from_dataset(
    dataset: Float32Dataset, names: tuple[str, ...] | None, use_labels: bool
) -> CalibrationData:
    layout, windows, labels = dataset.layout, [], []
    require_name_count(names, layout.channels)
    use_labels = use_labels and any(part.labels is not None for part in dataset.parts)
    notes = []
    for part in dataset.parts:
        cut = _cut(part.samples, layout.window_length)
        if use_labels:
            if part.labels is None or len(part.labels) > len(cut):
                total = 0 if part.labels is None else len(part.labels)
                raise InputError(
                    f"The labels of {part.path} add up to {total}, but it has {len(cut)} windows. "
                    "Change its label_pattern."
                )
            if spare := len(cut) - len(part.labels):
                notes.append(f"The last {spare} windows of {part.path} have no label: left out.")
            cut = cut[: len(part.labels)]
            labels.append(part.labels.astype(str))
        windows.append(cut)
    joined = np.concatenate(labels) if labels else None
    return CalibrationData(np.concatenate(windows), joined, layout.rate_hz, names, None, (*notes,))


def _from_recordings(
    path: Path, kernel: str, options: CalibrationOptions, reading: ReadOptions, use_marks: bool
) -> CalibrationData:
    """Cut recordings into windows. The first recording decides the channels and the rate."""
    listed, mains_hz, skip_s = _listed(path, reading)
    skip_s = skip_s if options.skip_s is None else options.skip_s
    names = options.channels or listed.channels
    band = options.band(kernel, 0.0)
    rate_hz, windows, labels = 0.0, [], []
    notes: list[str] = []
    prints = []
    for item in listed.recordings:
        recording = with_channels(read_recording(item.path, item.options), item.options, names)
        names, rate_hz = recording.channels, rate_hz or recording.rate_hz
        if recording.rate_hz != rate_hz:
            raise InputError(
                f"{item.path} is at {recording.rate_hz:g} Hz, but the first recording is at "
                f"{rate_hz:g}. Calibrate on recordings of one rate."
            )
        prints.append(Fingerprint.of(recording.samples, rate_hz).to_json())
        length = options.window_length or max(2, round(rate_hz))
        spans = [("", 0, len(recording.samples))]
        if use_marks:
            spans = _trial_spans(recording, item, options, skip_s, notes)
        # Without a mains of its own, a recording keeps the notch of the one before it.
        band = options.band(kernel, notches_hz([recording], mains_hz)[0] or band.mains_hz)
        filtered, bad = band_passed(recording, band), _bad_rows(recording)
        windows.append(_cut(filtered[:0], length))
        for label, start, stop in spans:
            good = ~_cut(bad[start:stop, None], length).any(axis=(1, 2))
            windows.append(_cut(filtered[start:stop], length)[good])
            labels += [label] * int(good.sum())
        notes += [f"{item.path}: {warning}" for warning in recording.warnings]
        if sum(part.nbytes for part in windows) > MAX_BYTES:
            raise InputError(
                f"{path} gives more than the limit of {MAX_BYTES:,} bytes of windows. "
                "Use fewer recordings or channels."
            )
    named = np.array(labels, str) if use_marks else None
    trials = np.repeat(range(len(windows)), list(map(len, windows))) if use_marks else None
    return CalibrationData(
        np.concatenate(windows), named, rate_hz, names, band, (*notes,), trials, (*prints,)
    )


def _listed(path: Path, reading: ReadOptions) -> tuple[RecordingList, float | None, float]:
    """The recordings, with the mains frequency and `skip_s` of a training configuration."""
    if path.suffix.lower() not in (".yaml", ".yml") or (path.parent / "eeg.bin").is_file():
        listed, training = (
            RecordingList((ListedRecording(path, options=reading),)),
            TrainingOptions(),
        )
    elif reading != ReadOptions():
        raise InputError(f"Give reading options as keys of the recordings in {path}, not by --set.")
    else:
        config = load_data_config(path)
        listed, training = config.recording_list, config.options
    return listed, training.mains_hz, training.skip_s


def _trial_spans(
    recording: Recording,
    item: ListedRecording,
    options: CalibrationOptions,
    skip_s: float,
    notes: list[str],
) -> list[tuple[str, int, int]]:
    try:
        marked = mark_trials(recording, replace(item, events=options.events or item.events))
    except InputError as error:
        raise InputError(f"{error} For example: --set 'events={{T1: left, T2: right}}'.") from error
    notes += [f"{item.path}: {n}" for n in marked.recording.warnings if n not in recording.warnings]
    if marked.is_one_class and FILE_PER_CLASS not in notes:
        notes.append(FILE_PER_CLASS)
    skipped = round(skip_s * recording.rate_hz)
    return [
        (label, start + skipped, stop)
        for label, start, stop in marked.trials
        if label != REST or REST in (options.classes or ())
    ]


def _bad_rows(recording: Recording) -> NDArray[np.bool_]:
    muted = muted_samples(recording, recording.channels)
    if always := list(compress(recording.channels, muted.mean(axis=0) >= DEAD_SHARE)):
        raise InputError(
            f"{recording.path}: the operator had muted {', '.join(always)} throughout. List the "
            "other channels with --set channels=..., or leave this recording out."
        )
    bad = np.asarray(~np.isfinite(recording.samples).any(axis=1) | muted.any(axis=1))
    for _, onset_s, duration_s in (event for event in recording.events if event.is_bad):
        start, stop = (round(s * recording.rate_hz) for s in (onset_s, onset_s + duration_s))
        bad[max(start, 0) : max(stop, start + 1, 0)] = True
    return bad


class ApplyOptions(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    remove: Names | None = None

    def removed(self, state: SpatialState) -> list[int] | None:
        """The ICA components to clean the EEG of; None to give the components themselves."""
        if self.remove is None:
            return None
        numbers: list[int] = []
        for word in self.remove:
            if word == "blinks" and state.kernel == "ica" and not state.blinks:
                raise InputError("The state marks no blinks. Give numbers: --set remove=0,3.")
            if word == "blinks":
                numbers += state.blinks
            elif word.isdecimal() and len(word) < 9:
                numbers.append(int(word))
            elif word != "none":
                raise InputError(f"'remove' takes blinks, none or component numbers, not '{word}'.")
        return numbers


@dataclass(frozen=True, eq=False)
class FilterInput:
    samples: NDArray[np.float32]
    """(samples, channels), in the state's order."""
    band: str | None
    warnings: tuple[str, ...]


def load_input(
    path: Path, state: SpatialState, reading: ReadOptions, channels: int | None
) -> FilterInput:
    """Read the input of `apply`. Recordings are band-passed first; bare samples are not."""
    if not is_float32_dataset(path):
        recording = read_recording(path, reading)
        require_channel_count(path, len(recording.channels), channels)
        columns = state.columns_in(recording.channels, str(path))
        if state.band is None:
            return FilterInput(recording.samples.take(columns, axis=1), None, recording.warnings)
        band = replace(state.band, mains_hz=recording.mains_hz or state.band.mains_hz)
        samples = band_passed(recording, band).take(columns, axis=1)
        return FilterInput(samples, band.describe(), recording.warnings)
    refuse_for_bare_samples(path, reading, set())
    dataset = read_dataset(path, channels, reading.rate_hz)
    found, names = dataset.layout.channels, reading.channel_names
    require_name_count(names, found)
    if not names and found != state.channel_count:
        raise InputError(
            f"{path} is read as {found} channels, but the state was fitted on "
            f"{state.channel_count}. Check --channels, or calibrate on these channels."
        )
    samples = np.concatenate([part.samples for part in dataset.parts])
    if names:
        samples = samples.take(state.columns_in(names, str(path)), axis=1)
    if state.band is None:
        return FilterInput(samples, None, ())
    note = f"The state was fitted behind a {state.band.describe_band()}; bare samples get none."
    return FilterInput(samples, None, (note,))


def compare_with_float64(affine: Affine, samples: NDArray, result: NDArray) -> tuple[int, float]:
    """Count the values beyond `RTOL` and `ATOL`, and find the largest finite error."""
    wrong, largest = 0, 0.0
    for first in range(0, len(samples), _ROWS_AT_ONCE):
        rows = slice(first, first + _ROWS_AT_ONCE)
        expected = affine.apply(samples[rows])
        error = abs(result[rows] - expected)
        wrong += int(np.count_nonzero(~(error <= ATOL + RTOL * abs(expected))))
        largest = float(error.max(initial=largest, where=np.isfinite(error)))
    return wrong, largest
