"""The real BrainFlow driver, against a virtual Cyton."""

import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest

from main.support.errors import InputError
from modules.acquisition.openbci import ports as board_ports
from modules.acquisition.openbci.board import BoardConnection, BoardSettings
from modules.acquisition.virtual.cyton import VirtualCyton
from tests.support import ROOT, wait_for

needs_terminal = pytest.mark.skipif(sys.platform == "win32", reason="no pseudo-terminals")


def steady(daisy=True):
    levels = np.arange(1, 17 if daisy else 9) * 100.0
    return VirtualCyton(lambda count: np.tile(levels, (count, 1)), daisy, keep_sent=True)


def opened(**settings):
    board = BoardConnection(BoardSettings(**settings))
    board.open()
    return board


def list_only(monkeypatch, *ports):
    listed = [SimpleNamespace(device=name, vid=vid, pid=pid) for name, vid, pid in ports]
    monkeypatch.setattr(board_ports.list_ports, "comports", lambda: listed)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"board": "cyton_dasy"}, "Did you mean 'cyton_daisy'"),
        ({"board": "playback_file"}, "pass a recording off as live"),
        ({"channels": ["C3"]}, "1 names.*16 inputs"),
        ({"board": "cyton", "channels": [*"abcdefgA"]}, "repeated"),
        ({"gains": 5}, "each of 1, 2, 4"),
        ({"gains": [24, 24]}, "one value or 16"),
        ({"board": "synthetic", "gains": 24}, "for a Cyton"),
        ({"commands": ["b"]}, "would start"),
        ({"commands": ["~4"]}, "rate"),
        ({"board": "cyton_wifi", "commands": ["~6"]}, "rate"),
        ({"board": "cyton_daisy_wifi", "commands": ["~4~2"]}, "rate"),
        ({"board": "ganglion_wifi", "commands": ["~7"]}, "rate"),
        ({"board": "ant_neuro_ee_411", "commands": ["sampling_rate:500"]}, "rate"),
        ({"board": "cyton_daisy_wifi", "commands": ["c"]}, "number of channels"),
        ({"commands": ["é"]}, "ASCII"),
        ({"options": {"mac_adress": "x"}}, "Did you mean 'mac_address'"),
        ({"options": {"timeout": "soon"}}, "whole number"),
    ],
)
def test_bad_settings_are_refused_before_any_device_is_touched(settings, message):
    with pytest.raises(InputError, match=message):
        BoardConnection(BoardSettings(**settings))


def test_a_wifi_cyton_has_a_cytons_range_and_may_keep_its_rate():
    board = BoardConnection(BoardSettings("cyton_wifi", commands=["~4", "~~", "x1050110X"]))
    assert board.rails_uv == (375_000, *[187_500] * 7)


def test_other_boards_are_known_by_name():
    board = BoardConnection(BoardSettings("GANGLION_BOARD"))
    assert (len(board.channels), board.rate_hz, board.rails_uv) == (4, 200, None)


def test_rails_follow_gains_and_raw_commands():
    board = BoardConnection(BoardSettings(gains=12, commands=["xQ000110X"]))
    assert board.rails_uv == (375_000,) * 8 + (4_500_000,) + (375_000,) * 7


def test_brainflow_loads_without_pkg_resources():
    code = (
        "import sys; sys.modules['pkg_resources'] = None\n"
        "from modules.acquisition.openbci.board import board_layout\n"
        "print(board_layout('cyton').rate_hz)"
    )
    done = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True)
    assert done.stdout.strip() == "250.0", done.stderr


def test_only_a_lone_dongle_is_chosen(monkeypatch):
    others = [("builtin", None, None), ("arduino", 0x2341, 0x43), ("cable", 0x403, 0x6001)]
    list_only(monkeypatch, *others)
    with pytest.raises(InputError, match=r"No OpenBCI dongle.*arduino, cable"):
        board_ports.find_dongle()
    list_only(monkeypatch, *others, ("one", 0x403, 0x6015), ("two", 0x403, 0x6015))
    with pytest.raises(InputError, match="one, two"):
        board_ports.find_dongle()


@needs_terminal
def test_a_missing_empty_or_wrong_port_says_which(tmp_path):
    notes = tmp_path / "notes"
    notes.write_text("mine")
    for port, message in [(tmp_path / "no", "no port"), ("", "empty"), (notes, "not a serial")]:
        with pytest.raises(InputError, match=message):
            opened(serial_port=str(port))
    assert notes.read_text() == "mine"


@needs_terminal
@pytest.mark.parametrize("fault", ["switch_off", "no_handshake"])
def test_a_board_that_does_not_answer_is_bad_input(fault):
    with steady() as cyton:
        getattr(cyton, fault)()
        with pytest.raises(InputError, match=r"No board answers.*Switch the board to PC"):
            opened(serial_port=cyton.port)


@needs_terminal
@pytest.mark.parametrize(
    ("daisy", "board", "message"),
    [(False, "cyton_daisy", "has no Daisy"), (True, "cyton", "has a Daisy")],
)
def test_the_wrong_board_is_refused(daisy, board, message):
    with steady(daisy) as cyton, pytest.raises(InputError, match=message):
        opened(serial_port=cyton.port, board=board)


@needs_terminal
def test_a_refused_gain_is_an_error_and_not_a_wrong_scale():
    with steady() as cyton:
        cyton.refuse_settings()
        with pytest.raises(InputError, match=r"refused 'x1050110X.*Failure"):
            opened(serial_port=cyton.port, gains=12)


@needs_terminal
@pytest.mark.parametrize("daisy", [True, False])
def test_a_found_board_gives_the_microvolts_sent_at_every_gain(monkeypatch, daisy):
    # Each gain other than 24 takes a second to send.
    gains = [1, *[24] * 6, 2, 4, 24, 6, 24, 8, 24, 24, 12] if daisy else [12, 8, 6, 24, 4, 2, 24, 1]
    with steady(daisy) as cyton:
        list_only(monkeypatch, ("arduino", 0x2341, 0x43), (cyton.port, 0x403, 0x6015))
        board = opened(board="cyton_daisy" if daisy else "cyton", gains=gains)
        try:
            board.start()
            wait_for(lambda: cyton.rows_sent > 30)
            board.stop()
            eeg, counters, _ = board.read()
            assert board.command("z100Z").endswith("$$$")
        finally:
            board.close()
        first = int(daisy)  # A Daisy's first row is invalid.
        assert counters[:3].tolist() == ([2, 4, 6] if daisy else [0, 1, 2])
        np.testing.assert_allclose(eeg, cyton.sent[first : first + len(eeg)], rtol=1e-7)
