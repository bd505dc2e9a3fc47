"""Events are at the sample that was being measured when they appeared on the screen."""

import json

import numpy as np
import pandas as pd
import pytest

from modules.recordings.export import FORMATS, export_recording
from modules.recordings.reader import read_recording
from modules.recordings.session.read import read_session, read_task
from tests.modules.recordings.session.test_session_recording import (
    in_samples,
    make_session,
    write_bin,
)


def framed(folder, fast=False):
    """Ticks of 0.1 s whose frames come 35 ms later. Tick 2 lacks its last 7 samples."""
    ticks = np.arange(10)
    make_session(
        folder,
        manifest={"schedule": ["board"], "fast": fast},
        eeg_step=ticks * 10 + 9 - 7 * (ticks == 2),
        tick_slot=ticks,
        state_task=[-1, -1, 0, 0, 0, -1, 1, 1, -1, -1],
        game_state=[ord(state) for state in "nnnnHnnnnn"],
    )
    ones = np.ones((10, 1), np.float32)
    write_bin(folder / "timing.bin", wake_us=ones[:, 0], start_us=ones, step_us=ones)
    shown = np.delete(ticks, 6)  # No frame shows tick 6, so its cue waits for tick 7's.
    write_bin(
        folder / "display_frames.bin",
        shown_s=(shown + 1) * 0.1 + 0.035,
        task_step=shown.astype("<i4"),
        dropped=(shown == 7).astype("<i4"),
        flickering=np.zeros(9, np.int8),
        time_ns=np.zeros(9, np.int64),
    )
    return read_session(folder)


def test_the_frames_place_cues_outcomes_and_labels(tmp_path):
    assert in_samples(framed(tmp_path)) == [("left", 33, 30), ("hit", 53, 0), ("right", 83, 10)]
    assert {33, 83} <= set(read_task(tmp_path, 100.0)[1])


def test_a_fast_session_keeps_its_ticks_and_says_so(tmp_path_factory):
    recording = framed(tmp_path_factory.mktemp("session"), fast=True)
    assert in_samples(recording) == [("left", 23, 37), ("hit", 49, 0), ("right", 70, 20)]
    export = export_recording(recording, "csv", tmp_path_factory.mktemp("out"))
    assert "is at its tick" in (export.folder / "README").read_text()


@pytest.mark.parametrize("to", FORMATS)
def test_an_export_has_the_screens_time_and_a_table_also_the_ticks(tmp_path_factory, to):
    pytest.importorskip("mne_bids")
    recording = framed(tmp_path_factory.mktemp("session"))
    export = export_recording(recording, to, tmp_path_factory.mktemp("out"))
    assert in_samples(read_recording(export.file)) == in_samples(recording)
    assert "appeared on the screen" in (export.folder / "README").read_text()
    if to == "csv":
        assert pd.read_csv(export.folder / "events.csv").tick_onset_s.tolist() == [0.23, 0.49, 0.7]
    if to == "bids":
        (table,) = export.folder.rglob("*_events.tsv")
        assert pd.read_csv(table, sep="\t").tick_onset.tolist() == [0.23, 0.49, 0.7]
        assert {"onset", "tick_onset"} <= json.loads(table.with_suffix(".json").read_text()).keys()
