"""The board as a source, through every fault, with the real BrainFlow driver."""

import itertools
import os
import signal
import sys
import time

import numpy as np
import pytest

from main.harness import Harness
from main.module import Context
from main.run import RunOptions, run_session
from main.session import open_session
from main.support.errors import InputError
from modules.acquisition.openbci.board_module import Board
from modules.acquisition.virtual.cyton import VirtualCyton
from modules.analysis.session import analyze_session
from modules.labels import Link
from modules.recordings.reader import read_recording
from tests import support

needs_terminal = pytest.mark.skipif(sys.platform == "win32", reason="no pseudo-terminals")


def numbered_cyton():
    """Channel 1 reads each row's number, so that a recorded row can be traced."""
    numbers = itertools.count()

    def feed(count):
        rows = np.fromiter(numbers, float, count)[:, None]
        return np.hstack([rows, 50 * np.sin(rows * np.arange(1, 16) / 20)])

    return VirtualCyton(feed, keep_sent=True)


class Live:
    """Steps a board in real time and keeps what it wrote."""

    def __init__(self, **params):
        self.harness = Harness(Board(**params))
        self.ticks = []

    def run(self, rows=0, status=Link.STREAMING):
        """Step until `rows` more have come and the link has `status`. Returns their clock."""
        start = len(self.ticks)

        def done():
            self.ticks.append(self.harness.step())
            arrived = len(self.joined("eeg", start))
            return arrived >= rows and self.ticks[-1]["link_status"][0] == status

        support.wait_for(done, 40)
        return self.joined("sample_clock", start)

    def joined(self, name, start=0):
        return np.concatenate([tick[name] for tick in self.ticks[start:]])

    def lost(self):
        clock = self.joined("sample_clock")
        return clock[-1, 0] + 1 - len(clock)

    def assert_true_clock(self):
        traced = np.rint(self.joined("eeg")[:, 0])
        np.testing.assert_array_equal(self.joined("sample_clock")[:, 0], traced - traced[0])


@pytest.fixture(scope="module")
def streaming():
    with numbered_cyton() as cyton:
        live = Live(serial_port=cyton.port)
        try:
            support.wait_for(lambda: cyton.rows_sent > 60)
            live.run(30)
            yield cyton, live
        finally:
            live.harness.module.teardown()


@pytest.fixture
def rig(streaming, monkeypatch):
    """One connection serves many tests, since making it takes seconds."""
    cyton, live = streaming
    monkeypatch.setattr(live.harness.module._link.faults, "_warned_at", {})
    support.wait_for(lambda: len(live.run()) < 20)
    return cyton, live


@needs_terminal
def test_rows_from_before_the_first_tick_are_neither_kept_nor_lost(rig):
    _, live = rig
    assert len(live.ticks[0]["eeg"]) == 0
    assert live.joined("eeg")[0, 0] > 40
    assert live.joined("sample_clock")[:30, 0].tolist() == list(range(30))


@needs_terminal
@pytest.mark.parametrize(("packets", "rows"), [("pair", 1), ("odd", 1), (256, 128), (300, 150)])
def test_lost_packets_leave_a_gap_of_the_right_size(rig, caplog, packets, rows):
    cyton, live = rig
    before = live.lost()
    cyton.lose_packets(packets) if rows > 1 else getattr(cyton, f"lose_{packets}")()
    live.run(50)
    assert live.lost() - before == rows
    live.assert_true_clock()
    assert ("Bring the dongle nearer" if rows == 1 else f"{rows} samples") in caplog.text


@needs_terminal
def test_a_lost_even_packet_is_a_stale_row_and_warnings_do_not_repeat(rig, caplog):
    cyton, live = rig
    before = live.lost()
    for _ in range(2):
        cyton.lose_even()
        assert live.run(40)[:, 1].sum() == 1
    assert live.lost() == before
    row = np.flatnonzero(live.joined("sample_clock")[:, 1])[-1]
    np.testing.assert_array_equal(live.joined("eeg")[row, 8:], live.joined("eeg")[row - 1, 8:])
    assert caplog.text.count("channels 9-16 are stale") == 1


@needs_terminal
def test_a_corrupt_byte_is_recorded_and_reported(rig, caplog):
    cyton, live = rig
    cyton.corrupt_byte(2)
    live.run(40)
    assert (np.abs(live.joined("eeg")[:, 2]) > 90_000).sum() == 1
    assert "One sample of C3 jumped" in caplog.text


@needs_terminal
def test_bursts_are_not_loss(rig, caplog):
    cyton, live = rig
    before = live.lost()
    cyton.burst(0.5)
    live.run(280)
    cyton.burst(0)
    live.run(70)
    assert live.lost() == before
    assert caplog.text.count("latency") == 1


@needs_terminal
def test_a_silent_board_resumes_with_a_true_clock(rig, caplog):
    cyton, live = rig
    cyton.silence()
    live.run(status=Link.SILENT)
    cyton.resume()
    live.run(40)
    live.assert_true_clock()
    assert "Check its switch and battery" in caplog.text
    assert "The signal is back" in caplog.text


@needs_terminal
def test_unplugging_and_power_loss_are_survived_with_the_same_gains(caplog):
    with numbered_cyton() as cyton:
        live = Live(serial_port=cyton.port, gains=[8] + [24] * 14 + [4], reconnect_after_s=1)
        try:
            live.run(30)
            began, first = time.perf_counter(), live.joined("sample_clock")[-1, 0]
            cyton.unplug()
            live.run(status=Link.UNPLUGGED)
            support.wait_for(lambda: "Still trying" in caplog.text)
            cpu_s = time.process_time()
            time.sleep(0.5)
            assert time.process_time() - cpu_s < 0.15, "the driver's thread still spins"
            cyton.replug()
            live.run(status=Link.CONNECTING)
            for _ in range(5):  # A step that waited for the driver would outlast the handshake.
                assert live.harness.step()["link_status"] == Link.CONNECTING
            live.run(30)
            cyton.switch_off()
            cyton.switch_on()
            live.run(status=Link.SILENT)
            last = live.run(30)[-1, 0]
            assert (last - first) / 125 == pytest.approx(time.perf_counter() - began, abs=0.4)
        finally:
            live.harness.module.teardown()
        eeg = live.joined("eeg")
        np.testing.assert_allclose(eeg, cyton.sent[np.rint(eeg[:, 0]).astype(int)], rtol=2e-7)
    assert "Plug it back in" in caplog.text


def test_the_synthetic_board_streams_under_given_names():
    names = [f"E{number}" for number in range(16)]
    live = Live(board="synthetic", channels=names)
    try:
        clock = live.run(100)
    finally:
        live.harness.module.teardown()
    assert live.harness.module.eeg.spec.channels == tuple(names)
    assert clock[:, 0].tolist() == list(range(len(clock)))


@pytest.mark.parametrize(
    ("board", "info"),
    [
        ("synthetic", {"stand_in": "synthetic board"}),
        ("muse_2", {}),
        ("cyton", {"rail_uv": 187_500}),
        ("cyton_daisy_wifi", {"rail_uv": 187_500}),
        (
            "cyton_daisy",
            {"rail_uv": 187_500, "late_channels": ["F7", "F8", "F3", "F4", "T7", "T8", "P3", "P4"]},
        ),
    ],
)
def test_the_stream_carries_only_what_is_known_of_the_board(board, info):
    module = Board(board=board)
    module.prepare()
    assert module.eeg.spec.info == info
    assert module.link_status.spec.info.get("stand_in") == info.get("stand_in")


def test_a_session_that_outruns_the_board_is_told_so(caplog):
    harness = Harness(Board(board="synthetic"))
    try:
        for _ in range(1000):
            harness.step()
    finally:
        harness.module.teardown()
    assert caplog.text.count("Leave out --fast") == 1


@needs_terminal
def test_only_the_virtual_board_is_marked_as_a_stand_in(streaming):
    virtual = streaming[1].harness.module
    assert virtual.facts["stand_in"] == virtual.link_status.spec.info["stand_in"] == "virtual board"
    real = Board(serial_port="/dev/ttyUSB0")
    real.prepare()
    assert "stand_in" not in real.facts and "stand_in" not in real.link_status.spec.info


MODEL = """
    modules:
      UpdateEEG: {name: openbci}
      filterEEG: {name: iir_filter}
      logger:
"""


def test_serial_port_is_a_variable_of_a_run_as_of_a_protocol(tmp_path):
    words = ["exp/open_loop_text_cyton", "--inline", "--headless", "--set", "serial_port=nowhere"]
    done = support.synaptick("run", *words, cwd=tmp_path)
    assert done.returncode == 2 and "no port nowhere" in done.stderr


def test_a_missing_port_ends_the_command_as_bad_input(tmp_path):
    model = support.write(tmp_path / "live.yaml", MODEL)
    port = f"UpdateEEG.serial_port={tmp_path / 'none'}"
    done = support.synaptick("run", model, "--inline", "--set", port, cwd=tmp_path)
    assert done.returncode == 2
    assert "Plug the dongle in" in done.stderr


@needs_terminal
def test_a_session_with_losses_and_an_unplugged_dongle_replays_exactly(tmp_path):
    model, out = support.write(tmp_path / "live.yaml", MODEL), tmp_path / "session"

    def rows_on_disk():
        return len(open_session(out)["eeg"]) if support.ticks_on_disk(out) else 0

    with numbered_cyton() as cyton:
        port = f"UpdateEEG.serial_port={cyton.port}"
        run = support.start("run", model, "--set", port, "--out", out, cwd=tmp_path)
        try:
            support.wait_for(rows_on_disk)
            for fault in (cyton.lose_pair, cyton.lose_even, cyton.lose_odd):
                fault()
                support.wait_for(lambda sent=cyton.rows_sent: cyton.rows_sent > sent + 20)
            cyton.unplug()
            support.wait_for(lambda: Link.UNPLUGGED in open_session(out)["task"]["link_status"])
            before = rows_on_disk()
            cyton.replug()
            support.wait_for(lambda: rows_on_disk() > before + 60)
        finally:
            run.terminate()
            errors = run.communicate(timeout=60)[1]
        sent = cyton.sent
    assert run.returncode == 0, errors
    assert "The dongle is unplugged" in errors
    records = open_session(out)["eeg"]
    eeg, fresh = records["eegbuffersignal"][:, :16], records["sample_stale"] == 0
    expected = sent[np.rint(eeg[:, 0]).astype(int)].astype(np.float32)
    np.testing.assert_array_equal(eeg[fresh], expected[fresh])
    assert (~fresh).sum() == 1
    steps = np.diff(records["sample_index"])
    assert steps[steps != 1][:2].tolist() == [2, 2]
    replayed = support.synaptick_json("replay", out, cwd=tmp_path)
    assert replayed["identical"]
    assert replayed["samples_lost"] == (steps - 1).sum() > 250


SLEEPER = """
    import time
    from modules.acquisition.openbci.board_module import Board

    class Sleeper(Board):
        '''After a SIGSTOP, perf_counter is as after a sleep: it has stood still.'''

        def setup(self):
            running, seen = time.perf_counter, {"last": time.perf_counter(), "slept": 0}

            def perf_counter():
                now = running()
                step, seen["last"] = now - seen["last"], now
                seen["slept"] += step if step > 2 else 0
                return now - seen["slept"]

            time.perf_counter = perf_counter
            super().setup()
"""


@needs_terminal
def test_the_gap_of_a_sleep_is_recorded_whole(tmp_path):
    support.write(tmp_path / "lab.py", SLEEPER)
    text = "modules: {UpdateEEG: {name: 'lab.py:Sleeper'}, logger: }"
    model, out = support.write(tmp_path / "live.yaml", text), tmp_path / "session"

    def rows_on_disk():
        return len(open_session(out)["eeg"]) if support.ticks_on_disk(out) else 0

    with numbered_cyton() as cyton:
        port = f"UpdateEEG.serial_port={cyton.port}"
        run = support.start("run", model, "--inline", "--set", port, "--out", out, cwd=tmp_path)
        try:
            support.wait_for(lambda: rows_on_disk() > 50)
            os.killpg(run.pid, signal.SIGSTOP)
            time.sleep(0.3)  # What fits into the port's buffer is kept.
            cyton.silence()
            time.sleep(2.5)
            cyton.resume()
            before = rows_on_disk()
            os.killpg(run.pid, signal.SIGCONT)
            support.wait_for(lambda: rows_on_disk() > before + 150)
        finally:
            os.killpg(run.pid, signal.SIGCONT)
            run.terminate()
            errors = run.communicate(timeout=60)[1]
    assert run.returncode == 0, errors
    records = open_session(out)["eeg"]
    traced = np.rint(records["eegbuffersignal"][:, 0])
    assert np.diff(traced).max() > 256 and "slept or was frozen" in errors
    np.testing.assert_array_equal(records["sample_index"].ravel(), traced - traced[0])


def test_a_session_at_the_wrong_rate_ends_and_says_so_to_every_reader(tmp_path):
    text = "modules: {UpdateEEG: {name: openbci}, logger: }"
    model, out = support.write(tmp_path / "live.yaml", text), tmp_path / "session"
    with numbered_cyton() as cyton:

        def speed_up(progress):
            cyton.firmware.rate_hz = 250

        options = RunOptions(30, inline=True, out=out, on_progress=speed_up)
        result = run_session(model, [f"UpdateEEG.serial_port={cyton.port}"], options)
    assert result.status == "failed" and "declared at 125 Hz" in str(result.error)
    problems = analyze_session(open_session(out))["problems"]
    assert any("its times and frequencies are wrong" in text for text in problems)
    with pytest.raises(InputError, match="times and frequencies are wrong"):
        read_recording(out)


@needs_terminal
def test_a_short_tick_reads_for_itself_through_silence_and_unplugging():
    with numbered_cyton() as cyton:
        live = Live(context=Context(dt=0.008), serial_port=cyton.port)
        try:
            began_ns = time.perf_counter_ns()
            live.run(30)
            assert (
                began_ns < live.harness.module.context.control.arrival_ns < time.perf_counter_ns()
            )
            cyton.silence()
            live.run(status=Link.SILENT)
            cyton.resume()
            live.run(40)
            live.assert_true_clock()
            cyton.unplug()
            live.run(status=Link.UNPLUGGED)
        finally:
            live.harness.module.teardown()
