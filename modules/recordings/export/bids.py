"""A BIDS dataset of one recording, through mne-bids, with the EEG as BrainVision."""

import json
from pathlib import Path

import numpy as np

from main.support.errors import import_extra
from modules.recordings.export.common import Written, describe, one_line, with_fitting_names
from modules.recordings.export.raw import recording_to_raw
from modules.recordings.recording import REJECTED, Recording

DEFAULT_SUBJECT, TASK = "01", "bci"


def write_bids(recording: Recording, folder: Path, subject: str | None) -> Written:
    mne_bids = import_extra("mne_bids", "export")
    import_extra("pybv", "export")
    recording, notes = with_fitting_names(recording, channel=_cell, event=_cell)
    # BIDS takes electrode positions as measured, so a template's must stay out.
    raw = recording_to_raw(recording, montage=False)
    path = mne_bids.BIDSPath(
        subject=subject or DEFAULT_SUBJECT, task=TASK, datatype="eeg", root=folder
    )
    mne_bids.make_dataset_description(path=folder, name=describe(recording), verbose="error")
    # Marks come last, so that a note does not change the code of a cue.
    marks = {event.name for event in recording.events if event.is_remark} | {REJECTED}
    names = sorted(set(raw.annotations.description), key=lambda name: (name in marks, name))
    written = mne_bids.write_raw_bids(
        raw,
        path,
        event_id={name: code for code, name in enumerate(names, 1)} or None,
        format="BrainVision",
        allow_preload=True,
        verbose="error",
    )
    header = Path(written.fpath)
    _remove_manufacturer(header.with_suffix(".json"))
    with header.open("a", encoding="utf-8") as text:
        # The header ends with its comment, which stays with the EEG if that is copied alone.
        text.write(f"{describe(recording)}\n")
    # BrainVision gets float32 tenths of a microvolt, so each value is rounded once more.
    samples = recording.samples
    largest = np.abs(samples).max(where=np.isfinite(samples), initial=0)
    return Written(header, float(np.spacing(np.float32(largest * 10)) / 10), notes)


def _remove_manufacturer(sidecar: Path) -> None:
    """mne-bids takes the maker of the file's format for the maker of the amplifier."""
    facts = json.loads(sidecar.read_text(encoding="utf-8-sig")) | {"Manufacturer": "n/a"}
    sidecar.write_text(json.dumps(facts, indent=4, ensure_ascii=False) + "\n", encoding="utf-8")


def _cell(name: str) -> str:
    """As a cell of a BIDS table, where quotes are syntax and n/a means that there is no value."""
    name = one_line(name).replace('"', "'")
    return "n_a" if name == "n/a" else name
