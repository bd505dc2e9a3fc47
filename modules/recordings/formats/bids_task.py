"""The task that a BIDS export keeps beside a session's EEG, from which training takes labels."""

import zlib
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from main.support.errors import InputError
from modules.labels import CLASSES
from modules.recordings.formats import bids
from modules.recordings.recording import Event, Recording
from modules.recordings.session.read import is_session_recording
from modules.recordings.text.cells import SidecarError

TASK_ENDING = "_stim"
TRIAL, INTENTION = "trial", "intention"


def has_task(recording: Recording) -> bool:
    """Tell whether a task's own record gives the labels: in a session, or in its BIDS export."""
    return is_session_recording(recording) or exported_task(recording) is not None


def exported_task(recording: Recording) -> Path | None:
    """Return the task's sidecar, if the recording is a session that was exported to BIDS."""
    path = recording.path
    if not (path and recording.format == "brainvision" and path.name.endswith("_eeg.vhdr")):
        return None
    sidecar = path.with_name(f"{path.name.removesuffix('_eeg.vhdr')}{TASK_ENDING}.json")
    with suppress(SidecarError):
        if sidecar.is_file() and bids.ORIGIN_KEY in bids.read_json(path.with_suffix(".json")):
            return sidecar
    return None


def read_exported_task(
    sidecar: Path, recording: Recording
) -> tuple[list[Event] | None, NDArray[np.int64]]:
    """Return the intended directions and the trials' first samples, as `read_task` would."""
    import pandas as pd

    file, rate_hz = sidecar.with_suffix(".tsv.gz"), recording.rate_hz
    try:
        table = pd.read_csv(file, sep="\t", names=bids.read_json(sidecar)["Columns"])
        trials = table[TRIAL].ffill().fillna(0).to_numpy(np.int64)
        codes = table.get(INTENTION, table[TRIAL] * 0).fillna(0).to_numpy(np.int64)
        if (
            len(table) != len(recording.samples)
            or not np.isin(codes, range(len(CLASSES) + 1)).all()
        ):
            raise ValueError(file)
    except (SidecarError, OSError, EOFError, zlib.error, KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"{file} is missing, is damaged or no longer fits its EEG, and it holds the labels. "
            f"Restore it, or move {sidecar.name} away to label the trials by their cues."
        ) from error
    new_trial = np.diff(trials, prepend=0) != 0
    bounds = np.flatnonzero(new_trial | (np.diff(codes, prepend=0) != 0)).tolist()
    intended = [
        Event(CLASSES[codes[start] - 1], start / rate_hz, (stop - start) / rate_hz)
        for start, stop in pairwise([*bounds, len(codes)])
        if codes[start]
    ]
    return intended if INTENTION in table else None, np.flatnonzero(new_trial)
