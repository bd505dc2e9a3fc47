"""A Cyton and its dongle on a pseudo-terminal, with faults on request."""

import math
import os
import sys
import tempfile
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from main.support.errors import InputError, SynaptickError
from modules.acquisition.openbci.cyton_protocol import PACKET_CHANNELS, REFERENCE_UV, encode_packet
from modules.acquisition.openbci.ports import VIRTUAL_PORT_NAME
from modules.acquisition.virtual.firmware import Feed, Firmware, Sampler

_POLL_S = 0.004
_RESET_S = 0.6
_RADIO_PACKET_BYTES = 31
_BOARD_OFF_REPLY = b"Failure: Communications timeout - Device failed to poll Host$$$"
_CORRUPTION = 0x40
"""Flipped in a value's top byte, this moves it by half the way to the rail."""

_MAX_BACKLOG_BYTES = 1 << 16


class VirtualCyton:
    """Serves the Cyton's serial protocol at `port`, from a thread, inside a `with` block.

    Channels count from 0, and a fault of packets strikes at the next row. Rows that are lost on
    the way still count as sent, so that a row's index in `sent` is its true sample number.
    `on_sent` is given each block of them as it leaves.

    With a Daisy, `feed` gives finished rows at 125 Hz. If it is `oversampled` it gives samples at
    250 Hz instead, which are averaged and skewed as on a real board.
    """

    def __init__(
        self,
        feed: Feed,
        daisy: bool = True,
        *,
        oversampled: bool = False,
        keep_sent: bool = False,
        on_sent: Callable[[NDArray], None] | None = None,
    ) -> None:
        self.firmware = Firmware(daisy)
        self.rows_sent = 0
        self._sampler = Sampler(feed, self.firmware.channels, daisy and not oversampled)
        self._on_sent = on_sent
        self._kept = [np.empty((0, self.firmware.channels))] if keep_sent else None
        self._lock, self._closing = threading.Lock(), threading.Event()
        self._thread = threading.Thread(target=self._serve, name="virtual Cyton", daemon=True)
        self._error: Exception | None = None
        self._resetting_until = 0.0
        self._started_at = self._flushed_at = self._silent_until = self._burst_s = 0.0
        self._row = 0
        self._losses: deque[tuple[int, int]] = deque()
        self._skip = self._to_lose = 0
        self._to_corrupt: set[int] = set()
        self._powered = self._answering = True

    def __enter__(self) -> "VirtualCyton":
        self._port = VirtualPort()
        self.port = str(self._port.path)
        self._thread.start()
        return self

    def __exit__(self, *exception: Any) -> None:
        self._closing.set()
        self._thread.join()
        self._port.close()
        if self._error:
            raise SynaptickError(f"The virtual board stopped: {self._error}") from self._error

    @property
    def running(self) -> bool:
        return self._thread.is_alive()

    @property
    def sent(self) -> NDArray[np.float64]:
        """Every row of every session so far: (rows, channels), quantised microvolts."""
        if self._kept is None:
            raise ValueError("pass keep_sent=True to keep the rows")
        with self._lock:
            return np.concatenate(self._kept)

    def lose_packets(self, count: int) -> None:
        """Lose `count` packets together. A loss of 256 leaves a perfect counter."""
        self._losses.append((0, count))

    def lose_pair(self) -> None:
        self.lose_packets(2)

    def lose_even(self) -> None:
        """With a Daisy, lose the packet of channels 9 to 16."""
        self.lose_packets(1)

    def lose_odd(self) -> None:
        """With a Daisy, lose the packet of channels 1 to 8, which completes a row."""
        self._losses.append((1, 1))

    def corrupt_byte(self, channel: int = 0) -> None:
        with self._lock:
            self._to_corrupt.add(channel)

    def silence(self, seconds: float = math.inf) -> None:
        """Go out of radio range: the board samples on, and nothing arrives."""
        self._silent_until = time.perf_counter() + seconds

    def resume(self) -> None:
        self.silence(0)

    def unplug(self) -> None:
        with self._lock:
            self._port.unplug()

    def replug(self) -> None:
        with self._lock:
            self._port.plug()

    def switch_off(self) -> None:
        """Switch the board off, which resets it. Only the dongle answers, with `Failure`."""
        with self._lock:
            self._powered = False
            self.firmware.reset()

    def switch_on(self) -> None:
        self._powered = True

    def no_handshake(self, on: bool = True) -> None:
        """Ignore every command, as some other device on the port would."""
        self._answering = not on

    def burst(self, seconds: float = 0.5) -> None:
        """Deliver only this often, like a poorly set FTDI driver. 0 ends it."""
        self._burst_s = seconds

    def refuse_settings(self, on: bool = True) -> None:
        """Answer `Failure` to channel and impedance settings, and leave them as they were."""
        self.firmware.refusing = on

    def rail(self, channel: int) -> None:
        self.firmware.stuck_uv[channel] = REFERENCE_UV

    def flatten(self, channel: int) -> None:
        self.firmware.stuck_uv[channel] = 0.0

    def bridge(self, channels: list[int]) -> None:
        """Join electrodes, as gel does, so that each gives the mean of them all."""
        with self._lock:
            self.firmware.wiring[channels] = self.firmware.wiring[channels].mean(axis=0)

    def exchange(self, channels: list[int]) -> None:
        """Plug the leads of these inputs in in reverse order."""
        with self._lock:
            self.firmware.wiring[channels] = self.firmware.wiring[channels[::-1]]

    def weaken(self) -> None:
        """Make all the EEG a tenth as strong."""
        with self._lock:
            self.firmware.wiring /= 10

    def mend(self, channel: int) -> None:
        """Undo `rail`, `flatten`, and this channel's part in `bridge`, `exchange` or `weaken`."""
        self.firmware.wiring[channel] = np.eye(self.firmware.channels)[channel]
        self.firmware.stuck_uv.pop(channel, None)

    def set_impedance(self, channel: int, ohms: float) -> None:
        self.firmware.impedances_ohms[channel] = ohms

    def _serve(self) -> None:
        try:
            while not self._closing.wait(_POLL_S):
                with self._lock:
                    self._advance(time.perf_counter())
        except Exception as error:
            self._error = error

    def _advance(self, now: float) -> None:
        received = self._port.read()
        if received and self._answering and now >= self._silent_until:
            self._answer(received.decode("latin-1"), now)
        due = int((now - self._started_at) * self.firmware.rate_hz) - self._row
        if self.firmware.streaming and due > 0:
            self._send_rows(min(due, int(self.firmware.rate_hz)), now)
        if now - self._flushed_at >= self._burst_s and now >= self._resetting_until:
            self._flushed_at = now
            self._port.flush()

    def _answer(self, commands: str, now: float) -> None:
        if "v" in commands:
            self._port.discard_unread()  # A real port holds nothing over from its last user.
        if not self._powered:
            self._port.queue(_BOARD_OFF_REPLY)
            return
        if "v" in commands:
            self._resetting_until = now + _RESET_S
        # The radio reads no reply while it still has something to write.
        first_heard = (len(commands) - 1) // _RADIO_PACKET_BYTES * _RADIO_PACKET_BYTES
        for place, character in enumerate(commands):
            if not self.firmware.streaming:
                self._started_at, self._row = now, 0
            reply = self.firmware.receive(character)
            if place >= first_heard:
                self._port.queue(reply.encode())

    def _send_rows(self, count: int, now: float) -> None:
        eeg_uv = self._sampler.rows(count, paired=self.firmware.daisy)
        counts, sent_uv = self.firmware.convert(eeg_uv, self._row)
        if self._kept is not None:
            self._kept.append(sent_uv)
        if self._on_sent:
            self._on_sent(sent_uv)
        self.rows_sent += count
        for row in counts:
            for packet in self._packets(row):
                if not self._is_lost() and now >= self._silent_until:
                    self._port.queue(packet)
            self._row += 1

    def _packets(self, row: NDArray) -> list[bytes]:
        """The packets of one row, which also begins any fault that was waiting for a row."""
        if self._losses and not self._to_lose:
            self._skip, self._to_lose = self._losses.popleft()
        while self._to_corrupt:
            row[self._to_corrupt.pop()] ^= _CORRUPTION << 16
        packets = 2 if self.firmware.daisy else 1
        halves = row.reshape(-1, PACKET_CHANNELS)[:packets][::-1]  # The Daisy's half goes first.
        first = self._row * packets
        return [encode_packet(first + i, half) for i, half in enumerate(halves)]

    def _is_lost(self) -> bool:
        if self._skip:
            self._skip -= 1
        elif self._to_lose:
            self._to_lose -= 1
            return True
        return False


class VirtualPort:
    """The device's end of a serial port. Nothing here ever blocks."""

    def __init__(self) -> None:
        if sys.platform == "win32":
            raise InputError(
                "The virtual board needs a pseudo-terminal, which Windows does not have. "
                "Run it under WSL, or use BrainFlow's synthetic board."
            )
        self.path = Path(tempfile.mkdtemp()) / VIRTUAL_PORT_NAME
        self._ends: tuple[int, ...] = ()
        self._backlog = bytearray()
        self.plug()

    def plug(self) -> None:
        import tty  # Windows has none.

        if self._ends:
            return
        # The host's end stays open here too, or the terminal would hang up between sessions.
        self._ends = device, host = os.openpty()
        tty.setraw(host)
        os.set_blocking(device, False)
        self.path.symlink_to(os.ttyname(host))

    def unplug(self) -> None:
        self.path.unlink(missing_ok=True)
        for end in self._ends:
            os.close(end)
        self._ends = ()
        self._backlog.clear()

    def close(self) -> None:
        self.unplug()
        with suppress(OSError):
            self.path.parent.rmdir()

    def read(self) -> bytes:
        with suppress(BlockingIOError):
            return os.read(self._ends[0], 4096) if self._ends else b""
        return b""

    def queue(self, message: bytes) -> None:
        """Hold a message for `flush`. If nobody has read for long it is lost, but only whole."""
        if self._ends and len(self._backlog) < _MAX_BACKLOG_BYTES:
            self._backlog += message

    def flush(self) -> None:
        if self._backlog:
            with suppress(BlockingIOError):
                del self._backlog[: os.write(self._ends[0], self._backlog)]

    def discard_unread(self) -> None:
        import termios  # Windows has none.

        self._backlog.clear()
        termios.tcflush(self._ends[1], termios.TCIFLUSH)
