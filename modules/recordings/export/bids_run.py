"""One recording's files in a BIDS data set: the EEG as BrainVision, its events and the task."""

import gzip
import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from main.support.errors import InputError, import_extra
from main.support.spreadsheet import guard_cell
from modules.labels import CLASSES, LABELS, OUTCOME_NAMES
from modules.recordings.export.common import (
    Written,
    describe_onsets,
    one_line,
    whole_description,
    with_fitting_names,
)
from modules.recordings.export.places import Place
from modules.recordings.export.raw import are_standard_electrodes
from modules.recordings.formats.bids import ORIGIN_KEY
from modules.recordings.formats.bids_task import INTENTION, TASK_ENDING, TRIAL
from modules.recordings.recording import GAP, REJECTED, Event, Recording
from modules.recordings.session.events import CALIBRATION, NO_SIGNAL, PAUSE, UNSEEN
from modules.recordings.session.read import is_session_recording, read_track
from modules.recordings.stand_in_mark import muted_notes

NO_VALUE = "n/a"

_FIXED_EVENTS = (
    *LABELS,
    *("left_up", "left_down", "right_up", "right_down", "center"),
    *OUTCOME_NAMES.values(),
    *("center_hit", "center_timeout", CALIBRATION, PAUSE, NO_SIGNAL, GAP, REJECTED, UNSEEN),
)
_FIRST_FREE_CODE = 101
_EVENT_COLUMNS: dict[str, dict[str, str]] = {
    "onset": {"Description": "The event's start, from the first sample.", "Units": "s"},
    "duration": {"Description": "The event's length, which is 0 for an instant.", "Units": "s"},
    "trial_type": {"Description": "The name of the cue, outcome, mark or bad stretch."},
    "value": {
        "Description": "The event's code in the data file's markers. A code below "
        f"{_FIRST_FREE_CODE} has the same trial_type in every recording."
    },
    "sample": {"Description": "The sample at the onset, counted from 0."},
    "tick_onset": {
        "Description": "The onset by the tick that decided the event, which leaves out the age of "
        "the newest sample and the wait for a frame. It is n/a for an event that was not on the "
        "screen.",
        "Units": "s",
    },
    "condition": {"Description": "The real name of the block's condition, or n/a if it has none."},
}
_WORKSPACE = "The workspace runs from -1 to 1, to the right and upwards."
_TRACK_COLUMNS: dict[str, dict[str, Any]] = {
    "cursor_x": {"Description": f"The cursor's horizontal position. {_WORKSPACE}"},
    "cursor_y": {"Description": f"The cursor's vertical position. {_WORKSPACE}"},
    "target_x": {"Description": "The horizontal position of the cued target's centre, if any."},
    "target_y": {"Description": "The vertical position of the cued target's centre, if any."},
    "target_width": {"Description": "The target's width, in the cursor's units."},
    "target_height": {"Description": "The target's height, in the cursor's units."},
    TRIAL: {"Description": "The number of trials that have begun, with returns to the centre."},
    INTENTION: {
        "Description": "The direction from the cursor to the target, by which Synaptick labels "
        "the EEG for training. It is 0 unless one direction is clear and the task is running.",
        "Levels": {str(code): name for code, name in enumerate(("none", *CLASSES))},
    },
}


def write_bids(recording: Recording, folder: Path, place: Place) -> Written:
    """Write the files of one recording under `folder`, which is laid out as a data set."""
    recording, notes = with_fitting_names(recording, channel=guarded_cell, event=bids_cell)
    # BrainVision's header does not name the subject, so that renaming it leaves no name behind.
    recording = replace(recording, subject=None)
    header = folder / place.header
    header.parent.mkdir(parents=True, exist_ok=True)
    base = header.with_name(place.stem)
    events = sorted((*recording.events, *muted_notes(recording)), key=lambda event: event.onset_s)
    codes = _event_codes(events)
    _write_eeg(recording, header, events, codes)
    _write_channels(recording, base)
    if events:
        _write_events(recording, base, events, codes, place)
    if recording.path and is_session_recording(recording):
        _write_track(recording, recording.path, base, place.task)
    origin = place.origin.model_dump() | {"warnings": [*recording.warnings, *notes]}
    _write_json(header.with_suffix(".json"), _sidecar(recording, place) | {ORIGIN_KEY: origin})
    return Written(header, warnings=notes)


def bids_cell(name: str) -> str:
    """Spell a name for a BIDS table, where quotes are syntax and n/a means no value."""
    name = one_line(name).replace('"', "'")
    return "n_a" if name == NO_VALUE else name


def guarded_cell(name: str) -> str:
    """Spell a name for a BIDS table, so that no spreadsheet takes it for a formula either."""
    return guard_cell(bids_cell(name))


def json_bytes(content: Mapping[str, Any]) -> bytes:
    return (json.dumps(content, indent=4, ensure_ascii=False) + "\n").encode(errors="replace")


def _write_json(file: Path, content: Mapping[str, Any]) -> None:
    file.write_bytes(json_bytes(content))


def _write_table(file: Path, rows: Iterable[Iterable[object]]) -> None:
    file.write_bytes("".join("\t".join(map(str, row)) + "\n" for row in rows).encode())


def _event_codes(events: Iterable[Event]) -> dict[str, int]:
    """Number the names. Marks come last, so that a note does not change the code of a cue."""
    others = sorted({(e.is_remark, e.name) for e in events if e.name not in _FIXED_EVENTS})
    codes = {name: code for code, name in enumerate(_FIXED_EVENTS, 1)}
    return codes | {name: code for code, (_, name) in enumerate(others, _FIRST_FREE_CODE)}


def _sample(recording: Recording, event: Event) -> int:
    return min(round(event.onset_s * recording.rate_hz), len(recording.samples) - 1)


def _write_eeg(
    recording: Recording, header: Path, events: Sequence[Event], codes: Mapping[str, int]
) -> None:
    pybv = import_extra("pybv", "export")
    try:
        # pybv would take the samples to volts and back, so it writes only the headers.
        pybv.write_brainvision(
            data=np.zeros((len(recording.channels), 1)),
            sfreq=float(recording.rate_hz),
            ch_names=list(recording.channels),
            fname_base=header.stem,
            folder_out=header.parent,
            resolution=1.0,  # The file then holds the very float32 microvolts that were recorded.
        )
    except ValueError as error:
        raise InputError(
            f"BrainVision cannot hold {recording.path or 'the recording'}: {error} "
            "Export it to fif or csv."
        ) from error
    header.with_suffix(".eeg").write_bytes(np.ascontiguousarray(recording.samples, "<f4").data)
    with header.with_suffix(".vmrk").open("a", encoding="utf-8") as text:
        for number, event in enumerate(events, 1):
            code, place = codes[event.name], _sample(recording, event) + 1
            text.write(f"Mk{number}=Stimulus,S{code:>3},{place},1,0\n")
    with header.open("a", encoding="utf-8") as text:
        # The header ends with its comment, which stays with the EEG if that is copied alone.
        text.write(f"{whole_description(recording)}\n")


def _write_channels(recording: Recording, base: Path) -> None:
    rows = [
        (name, "EEG", "µV", "bad" if name in recording.bad_channels else "good")
        for name in recording.channels
    ]
    _write_table(Path(f"{base}_channels.tsv"), [("name", "type", "units", "status"), *rows])


def _write_events(
    recording: Recording,
    base: Path,
    events: Sequence[Event],
    codes: Mapping[str, int],
    place: Place,
) -> None:
    columns: dict[str, Sequence[object]] = {
        "onset": [round(event.onset_s, 9) for event in events],
        "duration": [round(event.duration_s, 9) for event in events],
        "trial_type": [guard_cell(event.name) for event in events],
        "value": [codes[event.name] for event in events],
        "sample": [_sample(recording, event) for event in events],
    }
    if ticks_s := recording.tick_onsets_s:
        columns["tick_onset"] = [ticks_s.get(event[:2], NO_VALUE) for event in events]
    if place.origin.visit:
        condition = place.origin.condition
        columns["condition"] = [guarded_cell(condition) if condition else NO_VALUE] * len(events)
    _write_table(Path(f"{base}_events.tsv"), [columns, *zip(*columns.values(), strict=True)])
    described: dict[str, Any] = {name: _EVENT_COLUMNS[name] for name in columns}
    described["TaskName"] = place.task
    if onsets := describe_onsets(recording):
        described["onset"] = {"Description": onsets, "Units": "s"}
    if is_session_recording(recording):
        described["StimulusPresentation"] = {"SoftwareName": "Synaptick"}
    _write_json(Path(f"{base}_events.json"), described)


def _write_track(recording: Recording, session: Path, base: Path, task: str) -> None:
    """Write what the task showed, with a row for each sample of the EEG."""
    edges, columns = read_track(session, recording.rate_hz)
    if not columns:
        return
    # A tick's line is formatted once, and repeated for the samples that it covers.
    cells = [np.where(np.isfinite(c), c.astype(str), NO_VALUE).tolist() for c in columns.values()]
    lines = ["\t".join(row) + "\n" for row in zip(*cells, strict=True)]
    unknown = "\t".join([NO_VALUE] * len(columns)) + "\n"
    counts = np.diff(edges, prepend=0, append=len(recording.samples)).tolist()
    text = "".join(line * n for line, n in zip([unknown, *lines, unknown], counts, strict=True))
    Path(f"{base}{TASK_ENDING}.tsv.gz").write_bytes(gzip.compress(text.encode(), 4, mtime=0))
    about = {
        "Description": "What the task showed while each sample of the EEG was measured, on the "
        "events' clock. It is n/a before the first tick and after the last.",
        "SamplingFrequency": recording.rate_hz,
        "StartTime": 0,
        "TaskName": task,
        "Columns": list(columns),
    }
    described = {name: _TRACK_COLUMNS[name] for name in columns}
    _write_json(Path(f"{base}{TASK_ENDING}.json"), about | described)


def _sidecar(recording: Recording, place: Place) -> dict[str, Any]:
    """Describe the EEG. No electrode positions are given, because none were measured."""
    sidecar = {
        "TaskName": place.task,
        "SamplingFrequency": recording.rate_hz,
        "PowerLineFrequency": recording.mains_hz or NO_VALUE,
        "RecordingDuration": (len(recording.samples) - 1) / recording.rate_hz,
        "RecordingType": "continuous",
        "EEGChannelCount": len(recording.channels),
    }
    others = ("EOG", "ECG", "EMG", "MISC", "Trigger")
    sidecar |= {f"{kind}ChannelCount": 0 for kind in others}
    unknown = ("Manufacturer", "SoftwareFilters", "EEGReference", "EEGGround")
    sidecar |= dict.fromkeys(unknown, NO_VALUE)
    is_standard = are_standard_electrodes(recording.channels)
    sidecar["EEGPlacementScheme"] = (
        "based on the extended 10/20 system" if is_standard else NO_VALUE
    )
    if place.origin.step:
        step, protocol = place.origin.step, place.origin.protocol
        sidecar["TaskDescription"] = f"The step '{step}' of the protocol '{protocol}'."
    return sidecar
