"""The virtual Cyton on the wire, its faults and its feeds."""

import itertools
import os
import select
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from main.support.errors import InputError, SynaptickError
from modules.acquisition.virtual.cyton import VirtualCyton, VirtualPort
from modules.acquisition.virtual.faults import KINDS, Timetable, parse_fault
from modules.acquisition.virtual.feed import RecordedFeed, SimulatedFeed
from modules.acquisition.virtual.firmware import Firmware, Sampler
from modules.recordings.recording import Recording
from tests.support import wait_for

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")


def noise(channels=16):
    rng = np.random.default_rng(0)
    return lambda count: rng.normal(0, 50, (count, channels))


@contextmanager
def terminal(port):
    descriptor = os.open(port, os.O_RDWR | os.O_NOCTTY)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def ask(descriptor, command, enough=lambda reply: reply.endswith(b"$$$")):
    os.write(descriptor, command)
    reply = b""
    while not enough(reply):
        assert select.select([descriptor], [], [], 30)[0], reply
        reply += os.read(descriptor, 1)
    return reply


def packets(board, count):
    with terminal(board.port) as port:
        stream = ask(port, b"b", lambda reply: len(reply) == 33 * count)
    return np.frombuffer(stream, np.uint8).reshape(count, 33)


@pytest.mark.parametrize(
    ("text", "counters"),
    [("pair", [2, 3, 4]), ("even", [1, 2, 3]), ("odd", [0, 2, 3]), ("drop:5", [5, 6, 7])],
)
def test_the_right_packets_are_lost(text, counters):
    with VirtualCyton(noise()) as board:
        parse_fault(text, 16).begin(board)
        assert packets(board, 3)[:, 1].tolist() == counters


def test_a_corrupt_byte_changes_one_value_on_the_wire_only():
    with VirtualCyton(lambda count: np.zeros((count, 16)), keep_sent=True) as board:
        board.corrupt_byte(1)
        assert np.argwhere(packets(board, 4)[:, 2:26]).tolist() == [[1, 3]]
        assert not board.sent.any()


def test_the_port_keeps_its_name_across_an_unplugging_and_goes_at_the_end():
    with VirtualCyton(noise()) as board:
        board.unplug()
        assert not os.path.lexists(board.port)
        board.replug()
        with terminal(board.port) as port:
            assert ask(port, b"C") == b"16$$$"
            board.switch_off()
            assert ask(port, b"v").startswith(b"Failure")
    assert not Path(board.port).parent.exists()


def test_a_port_that_nobody_reads_never_blocks_and_stays_small():
    port = VirtualPort()
    for _ in range(20_000):
        port.queue(bytes(33))
        port.flush()
    assert len(port._backlog) < 70_000
    port.close()


def test_a_daisy_averages_two_samples_and_its_own_half_is_4_ms_older():
    times_ms = itertools.count(0, 4)

    def clock(count):
        return np.fromiter(times_ms, float, count)[:, None].repeat(16, axis=1)

    sampler = Sampler(clock, 16, gives_pairs=False)
    rows = np.concatenate([sampler.rows(count, paired=True) for count in (1, 2, 1)])
    assert rows[1:].tolist() == [[ms] * 8 + [ms - 4] * 8 for ms in (10, 18, 26)]


def test_a_harmonic_of_the_mains_folds_into_the_band():
    tone = np.sin(2 * np.pi * 100 * np.arange(250) / 250)[:, None].repeat(16, axis=1)
    rows = Sampler(lambda count: tone, 16, gives_pairs=False).rows(125, paired=True)
    assert abs(np.fft.rfft(rows[:, 0]))[25] * 2 / 125 == pytest.approx(np.cos(np.pi * 100 / 250))


def test_a_long_write_loses_replies():
    with VirtualCyton(noise()) as board, terminal(board.port) as port:
        settings = "".join(f"x{key}000110X" for key in "12345678").encode()
        reply = ask(port, settings, lambda reply: reply.endswith(b"for 8$$$"))
        assert reply.count(b"Success") < 8
        assert [each.gain for each in board.firmware.settings[:8]] == [1] * 8


def test_a_broken_feed_is_reported():
    with pytest.raises(SynaptickError, match="shape"), VirtualCyton(noise(3)) as board:  # noqa: SIM117
        with terminal(board.port) as port:
            os.write(port, b"b")
            wait_for(lambda: not board.running)


def test_windows_is_told_what_to_do(monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    with pytest.raises(InputError, match="WSL"):
        VirtualPort()


def test_settings_set_the_rails_unless_refused():
    firmware = Firmware(daisy=False)

    def send(command):
        return "".join(map(firmware.receive, command))

    assert send("x2000110X").startswith("Success")
    assert all(send(bad).startswith("Failure") for bad in ("x1070110X", "x10X"))
    assert send("xQ000110X").startswith("Success")  # Though it has no such channel.
    firmware.refusing = True
    assert send("x1000110X").startswith("Failure")
    send("3")
    _, sent_uv = firmware.convert(np.full((1, 8), 1e9), 0)
    assert sent_uv[0, :3] == pytest.approx([187_500, 4_500_000, 0])


def test_the_timetable_counts_from_the_first_sample_and_ends_faults():
    board = VirtualCyton(noise())
    timetable = Timetable(board, [parse_fault("refuse@2:1", 16)], lambda _: None)
    timetable.advance(50)
    board.rows_sent = 1
    seen = []
    for now_s in (100, 101.9, 102, 102.9, 103):
        timetable.advance(now_s)
        seen.append(board.firmware.refusing)
    assert seen == [False, False, True, True, False]


@pytest.mark.parametrize(
    "text", ["unplg", "rail:17", "rail:0", "pair@nan", "pair@-1", "pair:2", "impedance:1", "off:x"]
)
def test_a_bad_fault_is_refused(text):
    with pytest.raises(InputError, match=text):
        parse_fault(text, 16)


@settings(derandomize=True, max_examples=100, deadline=None)
@given(st.sampled_from(KINDS), st.text("@:=.-019e²n ", max_size=8))
def test_any_text_is_a_fault_or_an_input_error(kind, rest):
    try:
        assert 0 <= parse_fault(kind + rest, 16).at_s <= 1e9
    except InputError as error:
        assert kind in str(error)


def test_a_recording_loops_with_its_channels_matched_by_name():
    samples = np.arange(1, 16, dtype=np.float32).reshape(5, 3)
    feed = RecordedFeed(Recording(samples, ("X", "c3.", "T3"), 125), ["T7", "O1", "C3", "O2"], 125)
    played = np.concatenate([feed(3), feed(7)])
    assert np.array_equal(played[:, :3], np.tile(samples[:, [2, 0, 1]], (2, 1)))
    assert not played[:, 3].any()
    assert "O1 by X" in feed.description and "Left flat: O2" in feed.description


def test_a_resampled_recording_keeps_its_frequency():
    tone = np.sin(2 * np.pi * 10 * np.arange(160) / 160).astype(np.float32)[:, None]
    feed = RecordedFeed(Recording(tone, ("C3",), 160), ["C3"], 125)
    played = np.concatenate([feed(25) for _ in range(15)])[-125:, 0]
    assert abs(np.fft.rfft(played))[10] * 2 / 125 == pytest.approx(1, abs=0.01)


def test_the_simulated_feed_does_not_depend_on_chunking():
    whole, parts = (SimulatedFeed(["C3", "C4"], 125, 1, 60) for _ in range(2))
    assert np.array_equal(whole(1200), np.concatenate([parts(400) for _ in range(3)]))
