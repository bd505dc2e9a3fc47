import json
import os

import numpy as np
import pytest

from main.session import latest_session, open_session
from main.support.errors import InputError

MANIFEST = {
    "format": "synaptick-session",
    "format_version": 1,
    "status": "completed",
    "dt_us": 1000,
    "schedule": [],
    "signals": {},
    "nodes": {},
}
TASK = b"task\nn\n<i8$(1,)\n" + np.arange(5, dtype="<i8").tobytes()


def test_raspy_session_equals_plain_numpy(shared_data):
    session = open_session(shared_data / "raspy/session")
    body = (session.folder / "eeg.bin").read_bytes().split(b"\n", 3)[3]
    assert (session.status, session.warnings, len(session["task"])) == ("completed", (), 396)
    assert session["eeg"].tobytes() == body
    assert b"".join(chunk.tobytes() for chunk in session.chunks("eeg", rows=100)) == body
    assert session.column("eeg", lambda c: c["eegbuffersignal"][:, -1]).tolist() == [*range(1073)]
    assert session.column("task", "state_task").shape == (396,)
    both = session.column("task", ["state_task", "target_pos"])
    assert both.itemsize == 9
    assert np.array_equal(both["target_pos"], session["task"]["target_pos"])
    with pytest.raises(InputError, match="Did you mean 'task'"):
        session["tasks"]


def test_a_stream_without_records_is_valid(shared_data):
    session = open_session(shared_data / "raspy/empty_gaze.bin")
    assert session["empty_gaze"]["gaze_buffer"].shape == (0, 32)
    assert (list(session.chunks("empty_gaze")), session.warnings) == ([], ())


def test_a_cut_record_is_dropped_with_a_warning(tmp_path):
    (tmp_path / "task.bin").write_bytes(TASK[:-3])
    session = open_session(tmp_path)
    assert session.column("task", "n").tolist() == [0, 1, 2, 3]
    assert session.status == "interrupted"
    assert "is cut" in session.warnings[0]


def test_a_refused_file_leaves_the_others_open(tmp_path):
    (tmp_path / "bad.bin").write_bytes(b"bad\nx\n|O\n12345678")
    with pytest.raises(InputError, match="objects never"):
        open_session(tmp_path)
    (tmp_path / "task.bin").write_bytes(TASK)
    (tmp_path / "void.bin").touch()
    session = open_session(tmp_path)
    assert (list(session.streams), len(session.warnings)) == (["task"], 2)
    with pytest.raises(InputError, match="objects never"):
        session["bad"]


def test_records_that_went_missing_are_reported(tmp_path):
    (tmp_path / "task.bin").write_bytes(TASK)
    (tmp_path / "session.json").write_text(json.dumps(MANIFEST | {"records": {"task": 7}}))
    assert open_session(tmp_path).warnings == ("task.bin has 5 of the 7 records written to it.",)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("", "not valid JSON"),
        pytest.param("[" * 100_000, "not valid JSON", id="deep"),
        ("[]", "not written by Synaptick"),
        (json.dumps(MANIFEST | {"format_version": 3}), "Update Synaptick"),
        (json.dumps(MANIFEST | {"nodes": {"a": 1}}), "'nodes'"),
        (json.dumps(MANIFEST | {"records": {"task": "7"}}), "'records'"),
        (json.dumps(MANIFEST | {"dt_us": 0}), "'dt_us'"),
    ],
)
def test_a_damaged_manifest_is_explained(tmp_path, text, reason):
    (tmp_path / "session.json").write_text(text)
    with pytest.raises(InputError, match=reason):
        open_session(tmp_path)


def test_latest_is_the_last_written(tmp_path):
    with pytest.raises(InputError, match="no session"):
        latest_session(tmp_path)
    for written, name in enumerate(["z", "subject/a", "z/used"], 1):
        (tmp_path / name).mkdir(parents=True)
        (tmp_path / name / "task.bin").write_bytes(TASK)
        os.utime(tmp_path / name / "task.bin", (written, written))
    assert latest_session(tmp_path) == tmp_path / "subject/a"


@pytest.mark.parametrize("added", [0, 5, 200_000])
@pytest.mark.parametrize(("filled", "kept"), [(0, 0), (32, 2), (35, 2), (44, 2), (56, 3), (80, 5)])
def test_a_tail_of_zeros_is_left_out_with_the_record_it_begins_in(tmp_path, filled, kept, added):
    records = np.column_stack([np.arange(1, 6), np.full(5, 1_800_000_000_123_456_789)])
    body = records.astype("<i8").tobytes()[:filled].ljust(80 + added, b"\0")
    (tmp_path / "task.bin").write_bytes(b"task\nn,time_ns\n<i8,<i8\n" + body)
    session = open_session(tmp_path)
    assert session["task"].tolist() == list(map(tuple, records[:kept].tolist()))
    assert any("ends in zeros" in text for text in session.warnings) == (kept < len(body) // 16)


def test_zeros_are_data_in_a_file_without_times(tmp_path):
    (tmp_path / "task.bin").write_bytes(TASK + bytes(16))
    session = open_session(tmp_path)
    assert (len(session["task"]), session.warnings) == (7, ())
