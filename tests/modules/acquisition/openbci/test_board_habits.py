"""What real boards, ports and recordings do that an ideal one would not."""

import logging
import os
import subprocess
import sys
import threading
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest

from main.support.errors import InputError
from modules.acquisition.openbci import electrode_report, ports
from modules.acquisition.openbci.board import BoardConnection, BoardSettings
from modules.acquisition.openbci.cap_check import check_cap
from modules.acquisition.openbci.counter import RateMeter
from modules.acquisition.openbci.link import BoardLink, FaultReporter
from modules.acquisition.openbci.ports import PortLock
from modules.acquisition.virtual.cyton import VirtualCyton
from modules.filtering.mains import measure_mains
from modules.labels import Link
from modules.recordings.reader import read_recording
from tests.support import ROOT, synaptick, wait_for

needs_terminal = pytest.mark.skipif(sys.platform == "win32", reason="no pseudo-terminals")
GOOD_FILES = ["gui_v6_cyton8_blinks_jaw_alpha.txt", "brainflow_daisy16_write_file.csv"]


def steady():
    return VirtualCyton(lambda count: np.full((count, 16), 100.0))


def is_free(port):
    lock = PortLock()
    acquired = lock.acquire(port)
    lock.release()
    return acquired


def connection(**settings):
    return closing(BoardConnection(BoardSettings(**settings)))


@needs_terminal
def test_a_second_program_leaves_a_streaming_board_alone(tmp_path):
    with steady() as cyton, connection(serial_port=cyton.port, commands=["x1020110X"]) as board:
        board.open()
        board.start()
        device = os.path.realpath(cyton.port)
        second = synaptick("check", "--serial_port", device, cwd=tmp_path)
        assert second.returncode == 2 and "in use" in second.stderr
        assert cyton.firmware.streaming and cyton.firmware.settings[0].gain == 4
        board.disconnect()
        assert not is_free(device), "the port was given up before reconnecting"
        board.close()
        assert is_free(device)


@needs_terminal
def test_a_killed_program_frees_its_port():
    code = (
        "import sys; from modules.acquisition.openbci.ports import PortLock\n"
        "print(PortLock().acquire(sys.argv[1]), flush=True); sys.stdin.read()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with steady() as cyton:
        with subprocess.Popen([sys.executable, "-c", code, cyton.port], cwd=ROOT, **pipes) as other:
            assert other.stdout.readline() == b"True\n"
            assert not is_free(cyton.port)
            other.kill()
        assert is_free(cyton.port)


@needs_terminal
def test_a_session_that_ends_while_its_gains_are_sent_again_frees_the_port_at_once():
    with steady() as cyton, connection(serial_port=cyton.port) as board:
        link = BoardLink(board, logging.getLogger("synaptick"), 1)
        link.connect()
        board.commands = BoardConnection(BoardSettings(gains=8)).commands
        cyton.unplug()
        wait_for(lambda: link.status == Link.UNPLUGGED)
        cyton.replug()
        wait_for(lambda: cyton.firmware.settings[0].gain == 8)
        link.close()
        assert is_free(cyton.port) and cyton.firmware.settings[-1].gain == 24


@needs_terminal
def test_an_impedance_that_was_cut_short_is_still_due():
    rng = np.random.default_rng(0)
    lively = VirtualCyton(lambda count: rng.normal(0, 10, (count, 16)))
    with lively as cyton, connection(serial_port=cyton.port) as board:
        board.open()
        stop = threading.Event()

        def should_stop():
            if cyton.firmware.settings[2].test_current:
                stop.set()
            return stop.is_set()

        report = check_cap(board, 1, impedance_of=["C3"], should_stop=should_stop)
        assert report.impedance_due == ("C3",) and not cyton.firmware.settings[2].test_current


def test_commands_go_one_at_a_time():
    commands = ["x1020110Xz101Z34d5", "`d"]
    board = BoardConnection(BoardSettings("cyton", gains=[8, 4, *[24] * 6], commands=commands))
    assert board.commands == ["x1040110X", "x2020110X", "x1020110X", "z101Z", "34", "d", "5", "`d"]


@needs_terminal
def test_defaults_among_other_commands_and_a_dropped_daisy_keep_the_scale():
    settings = {"board": "cyton", "gains": [8, *[24] * 7], "commands": ["d3c"]}
    with steady() as cyton, connection(serial_port=cyton.port, **settings) as board:
        board.open()
        board.start()
        wait_for(lambda: cyton.rows_sent > 60)
        board.stop()
        eeg, counters, _ = board.read()
    assert counters[:3].tolist() == [0, 1, 2] and board.gains == (24,) * 8
    assert eeg[-1] == pytest.approx([100, 100, 0, *[100] * 5], abs=0.02)


@pytest.mark.parametrize(("name", "value"), [("ant_neuro_ee_411", 20e-6), ("ganglion", 20.0)])
def test_every_board_gives_microvolts(name, value):
    board = BoardConnection(BoardSettings(name))
    board._shim = SimpleNamespace(get_board_data=lambda: np.full((64, 3), value))
    assert board.read()[0] == pytest.approx(20)


@pytest.mark.parametrize("burst_s", [0.016, 0.5])
@pytest.mark.parametrize(
    ("true_hz", "step", "wrong_hz"), [(250, 1, None), (500, None, 500), (125, 1, 125)]
)
def test_a_wrong_rate_is_told_from_bursts_loss_and_a_stall(true_hz, step, wrong_hz, burst_s):
    numbers = np.arange(12 * true_hz)
    numbers = numbers[numbers % 3 > 0] if step else numbers
    times = np.ceil(numbers / true_hz / burst_s) * burst_s
    times[(times > 5) & (times < 8)] = 8
    meter, seen = RateMeter(250, step), set()
    for read in np.split(np.arange(len(times)), np.flatnonzero(np.diff(times)) + 1):
        meter.add(numbers[read] % 256, times[read])
        seen.add(meter.wrong_hz)
    assert meter.wrong_hz == pytest.approx(wrong_hz, rel=0.02) if wrong_hz else seen == {None}


def test_a_daisys_stale_rows_are_not_taken_for_a_higher_rate():
    numbers = np.arange(1250)
    counters, meter = 2 * numbers % 256, RateMeter(125, 2)
    counters[2::4] = counters[1::4][: len(counters[2::4])]
    for read in np.split(numbers, 250):
        meter.add(counters[read], read / 125)
        assert meter.wrong_hz is None


@needs_terminal
def test_a_board_at_another_rate_fails_the_check_and_warns_a_session(caplog):
    with steady() as cyton, connection(serial_port=cyton.port) as board:
        board.open()
        cyton.firmware.rate_hz = 50
        said = []
        report = check_cap(
            board,
            30,
            impedance_of=[],
            show=lambda interim, _: said.append(interim.wrong_rate),
            should_stop=lambda: any(said),
        )
    assert report.verdict == "bad" and "declared at 125 Hz" in report.findings()[0].advice
    FaultReporter(board, logging.getLogger("synaptick")).inspect_arrival(np.zeros(1))
    assert "declared at 125 Hz" in caplog.text


@pytest.mark.parametrize("typed", ["com12", "COM12", "Com12:", r"\\.\com12"])
def test_windows_ports_get_the_drivers_spelling(monkeypatch, typed):
    monkeypatch.setattr(sys, "platform", "win32")
    assert ports.driver_name(typed) == "COM12"


@needs_terminal
def test_other_ports_do_too_and_a_wrong_name_gets_the_right_ones(monkeypatch, tmp_path):
    for name in ("ttyUSB0", "tty.usbserial-D"):
        (tmp_path / name).touch()
    monkeypatch.setattr(ports, "_DEVICES", str(tmp_path))
    assert ports.driver_name("ttyUSB0") == f"{tmp_path}/ttyUSB0"
    listed = [SimpleNamespace(device="/dev/ttyUSB7", vid=1)]
    monkeypatch.setattr(ports.list_ports, "comports", lambda: listed)
    with pytest.raises(InputError, match=r"no port COM3.*/dev/ttyUSB7"):
        BoardConnection(BoardSettings(serial_port="COM3")).find_port()
    monkeypatch.setattr(sys, "platform", "darwin")
    for typed in ("tty.usbserial-D", f"{tmp_path}/tty.usbserial-D"):
        assert ports.driver_name(typed) == f"{tmp_path.resolve()}/cu.usbserial-D"


def humming(recording):
    """The channels that `check` would find hum on, in any four seconds."""
    rate_hz, found = recording.rate_hz, set()
    for eeg in np.array_split(recording.samples, int(recording.duration_s // 4)):
        mains_hz = measure_mains(eeg, rate_hz)
        for each in electrode_report.measure_electrodes(
            eeg, recording.channels, rate_hz, mains_hz, None
        ):
            found |= {each.name} if "mains hum" in each.problems else set()
    return found


def test_hum_is_found_on_real_loose_leads(shared_data):
    assert humming(read_recording(shared_data / "openbci/gui_v5_daisy16_short.txt")) == {"O1", "O2"}


@pytest.mark.parametrize("name", GOOD_FILES)
def test_good_real_eeg_raises_no_alarm_until_a_byte_is_corrupt(shared_data, caplog, name):
    recording = read_recording(shared_data / "openbci" / name)
    assert not humming(recording)
    eeg = recording.samples.astype(float)
    board = BoardConnection(BoardSettings("cyton" if eeg.shape[1] == 8 else "cyton_daisy"))

    def play(rows):
        faults = FaultReporter(board, logging.getLogger("synaptick"))
        for numbers in np.array_split(np.arange(rows), rows // 7):
            faults.inspect_rows(eeg[numbers], np.column_stack([numbers, 0 * numbers]), False)

    play(len(eeg))
    assert not caplog.text
    eeg[500, 3] += 4 * 65536 * 0.02235  # One bit of the top byte.
    play(600)
    assert "One sample of C4 jumped" in caplog.text
