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


def add_frames(folder, ticks, shown):
    """Show each of the ticks `shown` 35 ms after it was due."""
    ones = np.ones((ticks, 1), np.float32)
    write_bin(folder / "timing.bin", wake_us=ones[:, 0], start_us=ones, step_us=ones)
    write_bin(
        folder / "display_frames.bin",
        shown_s=(shown + 1) * 0.1 + 0.035,
        task_step=shown.astype("<i4"),
        dropped=(np.diff(shown, prepend=-1) - 1).astype("<i4"),
        flickering=np.zeros(len(shown), np.int8),
        time_ns=np.zeros(len(shown), np.int64),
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
    add_frames(folder, 10, np.delete(ticks, 6))  # Tick 6's cue waits for tick 7's frame.
    return read_session(folder)


def test_the_frames_place_cues_outcomes_and_labels(tmp_path):
    assert in_samples(framed(tmp_path)) == [("left", 33, 30), ("hit", 53, 0), ("right", 83, 10)]
    assert {33, 83} <= set(read_task(tmp_path, 100.0)[1])


def test_the_pause_while_a_window_hangs_is_no_part_of_the_cue(tmp_path):
    ticks = np.arange(40)
    make_session(
        tmp_path,
        range(400),
        {"schedule": ["board"], "nodes": {"timer": {"facts": {"unseen_ticks": [[5, 11]]}}}},
        tick_slot=ticks,
        tick_paused=(ticks >= 11) & (ticks <= 30),
        state_task=np.where(ticks >= 2, 0, -1),
    )
    add_frames(tmp_path, 40, ticks[(ticks < 5) | (ticks >= 30)])
    assert in_samples(read_session(tmp_path)) == [
        ("left", 33, 87),
        ("BAD_unseen", 60, 60),
        ("pause", 120, 203),
        ("left", 323, 77),
    ]


def test_a_gap_that_the_clock_slept_through_moves_no_earlier_cue(tmp_path):
    ticks, cues = np.arange(10), [-1, 0, 0, 1, 1, -1, -1, -1, -1, -1]
    numbers = [*range(70), *range(1070, 1100)]
    make_session(tmp_path, numbers, {"schedule": ["board"]}, tick_slot=ticks, state_task=cues)
    add_frames(tmp_path, 10, ticks)
    assert in_samples(read_session(tmp_path))[:2] == [("left", 23, 20), ("right", 43, 20)]


@pytest.mark.parametrize(("cut", "onsets"), [(30, [33, 53, 83]), (130, [33, 50, 70])])
def test_ticks_after_the_end_of_a_torn_record_keep_their_own_time(tmp_path, cut, onsets):
    framed(tmp_path)
    file = tmp_path / "display_frames.bin"
    file.write_bytes(file.read_bytes()[:-cut])
    assert [onset for _, onset, _ in in_samples(read_session(tmp_path))] == onsets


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
