import socket
import threading
from contextlib import closing, suppress
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from main.harness import Harness
from main.run import RunOptions, run_session
from main.session import open_session
from main.support.errors import InputError
from modules.acquisition.gaze_module import Gaze, GazeListener, newest_valid_point
from tests.support import synaptick_json, wait_for, write

RECORDS = np.random.default_rng(0).normal(size=(40, 32)).astype("<f8")


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def connect(port):
    tracker = socket.create_connection(("127.0.0.1", port))
    tracker.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return tracker


def collect(harness, count):
    rows = []
    wait_for(lambda: rows.extend(harness.step()["gaze"]) or len(rows) >= count, 20)
    return np.array(rows)


@pytest.fixture
def gaze():
    harness = Harness(Gaze(port=free_port()))
    yield harness
    harness.module.teardown()


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(st.integers(0, RECORDS.nbytes), max_size=12), st.integers(1, 50))
def test_any_split_gives_the_same_records(cuts, limit):
    port, data, rows = free_port(), RECORDS.tobytes(), []
    edges = sorted([0, *cuts, len(data)])
    listener = GazeListener(socket.AF_INET, ("127.0.0.1", port))
    with closing(listener), connect(port) as tracker:
        for start, stop in pairwise(edges):
            tracker.sendall(data[start:stop])
            rows.extend(listener.read(limit, 0))
        wait_for(lambda: rows.extend(listener.read(50, 0)) or len(rows) >= len(RECORDS), 20)
    np.testing.assert_array_equal(rows, RECORDS)


@pytest.mark.parametrize("closes", [True, False])
def test_a_new_connection_drops_the_cut_record(gaze, closes):
    with connect(gaze.module.port) as first:
        first.sendall(RECORDS[:3].tobytes() + b"cut")
        np.testing.assert_array_equal(collect(gaze, 3), RECORDS[:3])
        if closes:
            first.close()
        with connect(gaze.module.port) as second:
            second.sendall(RECORDS[3:].tobytes())
            np.testing.assert_array_equal(collect(gaze, 37), RECORDS[3:])
    gaze.module.teardown()
    assert gaze.module.facts == {"connections": 2, "cut_records": 1}


def test_a_second_connection_does_not_displace_a_working_tracker(gaze):
    with connect(gaze.module.port) as tracker, connect(gaze.module.port):
        for record in RECORDS:
            tracker.sendall(record.tobytes())
            np.testing.assert_array_equal(collect(gaze, 1), [record])


def test_a_flood_is_bounded_reported_and_not_lost(gaze, caplog):
    flood = np.tile(RECORDS, (100, 1))
    with connect(gaze.module.port) as tracker:
        sender = threading.Thread(target=tracker.sendall, args=[flood.tobytes()])
        sender.start()
        sender.join(1)
        ticks = []
        while sum(map(len, ticks)) < len(flood):
            ticks.append(gaze.step()["gaze"])
        sender.join()
    assert max(map(len, ticks)) == 30
    np.testing.assert_array_equal(np.concatenate(ticks), flood)
    assert "recorded late" in caplog.text


def test_a_busy_port_warns_and_is_taken_when_free(caplog):
    with socket.create_server(("127.0.0.1", 0)) as other:
        port = other.getsockname()[1]
        harness = Harness(Gaze(port=port))
        assert np.isnan(harness.step()["gaze_point"]).all()
    assert "NOT BEING RECORDED" in caplog.text
    for _ in range(25):
        harness.step()
    with connect(port) as tracker:
        tracker.sendall(RECORDS.tobytes())
        np.testing.assert_array_equal(collect(harness, 40), RECORDS)
    harness.module.teardown()


def test_an_impossible_host_is_bad_input():
    with pytest.raises(InputError, match="Cannot listen"):
        Harness(Gaze(host="x" * 70))


def test_the_point_is_the_mean_of_the_newest_valid_eyes():
    records = np.zeros((3, 32))
    records[:, [2, 3, 17, 18]] = [[0.2, 0.4, 0.4, 0.8], [0.1, 0.2, np.nan, 9], [9, 9, 9, 9]]
    records[:2, [7, 22]] = 1
    np.testing.assert_allclose(newest_valid_point(records[:1]), [0.3, 0.6])
    np.testing.assert_allclose(newest_valid_point(records), [0.1, 0.2])
    assert newest_valid_point(records[2:]) is None


def test_a_session_records_gaze_as_raspy_does_and_replays(tmp_path):
    port = free_port()
    text = f"""
        modules:
          UpdateEEG: {{name: simulated_subject}}
          gaze: {{params: {{port: {port}}}}}
          logger:
    """
    unsent = [RECORDS]

    def send(progress):
        with suppress(ConnectionRefusedError):
            if unsent:
                with connect(port) as tracker:
                    tracker.sendall(unsent.pop().tobytes())

    options = RunOptions(seconds=2, inline=True, out=tmp_path / "s", on_progress=send)
    assert run_session(write(tmp_path / "m.yaml", text), options=options).status == "completed"
    assert (tmp_path / "s/gaze.bin").read_bytes().split(b"\n")[:3] == [
        b"gaze",
        b"gaze_buffer,task_step,eeg_step,time_ns",
        b"<f8,<i4,<i4,<i8$(32,),(),(),()",
    ]
    session = open_session(tmp_path / "s")
    gaze, task = session["gaze"], session["task"]
    np.testing.assert_array_equal(gaze["gaze_buffer"], RECORDS)
    np.testing.assert_array_equal(gaze["eeg_step"], task["eeg_step"][gaze["task_step"] + 1])
    assert synaptick_json("replay", tmp_path / "s", "--inline", cwd=tmp_path)["identical"]
