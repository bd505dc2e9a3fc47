"""A Cyton's firmware: its commands, its sampling and its conversion of voltages."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from modules.acquisition.openbci import cyton_protocol as protocol
from modules.acquisition.openbci.cyton_protocol import PACKET_CHANNELS

_KEY = f"([{protocol.CHANNEL_KEYS}])"
_SETTINGS = re.compile(f"x{_KEY}([01])([0-6])([0-7])([01])([01])([01])X")
_CURRENT = re.compile(f"z{_KEY}([01])([01])Z")
_LENGTHS = {"x": 9, "z": 5}
_POWER_DOWN_KEYS, _POWER_UP_KEYS = "12345678qwertyui", "!@#$%^&*QWERTYUI"
_DEFAULT_OHMS = 5000.0

Feed = Callable[[int], NDArray]
"""Given a count, the next (count, channels) microvolts."""


@dataclass
class ChannelSettings:
    """One input of the amplifier, as the commands `x` and `z` leave it."""

    powered_down: bool = False
    gain: int = protocol.DEFAULT_GAIN
    input_type: int = 0
    """0 is the electrode. The amplifier's internal sources all read as zero."""
    bias: bool = True
    srb2: bool = True
    srb1: bool = False
    test_current: bool = False


class Firmware:
    """Answers commands, and turns the electrodes' microvolts into the amplifier's counts."""

    def __init__(self, daisy: bool) -> None:
        self.has_daisy = daisy
        self.channels = protocol.PACKET_CHANNELS * (2 if daisy else 1)
        self.impedances_ohms = np.full(self.channels, _DEFAULT_OHMS)
        self.stuck_uv: dict[int, float] = {}
        self.wiring = np.eye(self.channels)
        """How much of each electrode (column) reaches each input (row)."""
        self.refusing = False
        self.reset()

    def reset(self) -> None:
        self._use_daisy(self.has_daisy)
        self.settings = [ChannelSettings() for _ in range(self.channels)]
        self.streaming = False
        self._partial = ""

    def receive(self, character: str) -> str:
        """Take one character from the host. Returns the reply, which is often empty."""
        command = self._partial + character
        if command[0] in _LENGTHS:
            if character != command[0].upper() and len(command) < _LENGTHS[command[0]]:
                self._partial = command
                return ""
            self._partial = ""
            reply = self._configure(command)
        else:
            reply = self._obey(command)
        # Text would break the run of packets, so a streaming board keeps quiet.
        return f"{reply}$$$" if reply and not self.streaming else ""

    def convert(self, eeg_uv: NDArray, first_row: int) -> tuple[NDArray, NDArray]:
        """Counts, and the microvolts that they stand for: all (rows, channels)."""
        eeg_uv = np.nan_to_num(np.array(eeg_uv, np.float64)) @ self.wiring.T
        time_s = (first_row + np.arange(len(eeg_uv))) / self.rate_hz
        wave = np.sin(2 * np.pi * protocol.TEST_CURRENT_HZ * time_s)
        current_ua = 1e6 * protocol.TEST_CURRENT_A * wave
        stuck_uv = self.stuck_uv.copy()
        for channel, settings in enumerate(self.settings):
            if settings.test_current:
                ohms = self.impedances_ohms[channel] + protocol.SERIES_OHMS
                eeg_uv[:, channel] += current_ua * ohms
            if channel in stuck_uv:
                eeg_uv[:, channel] = stuck_uv[channel]
            if settings.powered_down or settings.input_type:
                eeg_uv[:, channel] = 0
        if self.daisy and first_row == 0:
            eeg_uv[:1, protocol.PACKET_CHANNELS :] = 0  # A real first row is invalid too.
        steps_uv = np.array([protocol.uv_per_count(each.gain) for each in self.settings])
        rails_uv = steps_uv * protocol.MAX_COUNT
        counts = np.rint(np.clip(eeg_uv, -rails_uv, rails_uv) / steps_uv).astype(np.int32)
        return counts, counts * steps_uv

    def _use_daisy(self, used: bool) -> None:
        self.daisy = used
        self.rate_hz = protocol.PACKETS_PER_S / (2 if used else 1)

    def _obey(self, command: str) -> str:
        if command == "v":
            self.reset()
            daisy = "On Daisy ADS1299 Device ID: 0x3E\n" if self.daisy else ""
            return (
                f"OpenBCI V3 8-16 channel\nOn Board ADS1299 Device ID: 0x3E\n{daisy}"
                "LIS3DH Device ID: 0x33\nFirmware: v3.1.2\n"
            )
        if command == "d":
            self.settings = [ChannelSettings() for _ in range(self.channels)]
            return "updating channel settings to default"
        if command in "bs":
            self.streaming = command == "b"
        for keys in (_POWER_DOWN_KEYS, _POWER_UP_KEYS):
            if command in keys[: self.channels]:
                self.settings[keys.index(command)].powered_down = keys == _POWER_DOWN_KEYS
        if command in "cC":
            was_used = self.daisy
            self._use_daisy(self.has_daisy and command == "C")
            if command == "c":
                return "daisy removed" if was_used else "No daisy to remove"
            return "16" if self.daisy else "no daisy to attach!8"
        return {"D": "060110", "V": "v3.1.2"}.get(command, "")

    def _configure(self, command: str) -> str:
        match = _SETTINGS.fullmatch(command) or _CURRENT.fullmatch(command)
        if not match or self.refusing:
            return "Failure: invalid setting"
        channel = protocol.CHANNEL_KEYS.index(match[1])
        # The firmware confirms a channel that the board does not have.
        settings = self.settings[channel] if channel < self.channels else ChannelSettings()
        digits = [int(digit) for digit in match.groups()[1:]]
        if command[0] == "z":
            settings.test_current = any(digits)
            return f"Success: Lead off set for {channel + 1}"
        settings.powered_down, settings.gain = bool(digits[0]), protocol.GAINS[digits[1]]
        settings.input_type = digits[2]
        settings.bias, settings.srb2, settings.srb1 = map(bool, digits[3:])
        return f"Success: Channel set for {channel + 1}"


class Sampler:
    """A source of rows from a feed at 250 Hz, or at a Daisy's 125 Hz if it `gives_pairs`."""

    def __init__(self, feed: Feed, channels: int, gives_pairs: bool) -> None:
        self._feed, self._channels, self._gives_pairs = feed, channels, gives_pairs
        self._last = np.zeros((1, channels))
        self._held = np.empty((0, channels))

    def rows(self, count: int, paired: bool) -> NDArray:
        """The next (count, channels): at 125 Hz if they are `paired`, and otherwise at 250 Hz."""
        if paired == self._gives_pairs:
            return self._take(count)
        return self._means(count) if paired else self._repeated(count)

    def _means(self, count: int) -> NDArray:
        """Average pairs of samples as a real board does. The Daisy's pair is one sample older."""
        samples = np.concatenate([self._last, self._take(2 * count)])
        self._last, means = samples[-1:], (samples[:-1] + samples[1:]) / 2
        return np.hstack([means[1::2, :PACKET_CHANNELS], means[::2, PACKET_CHANNELS:]])

    def _repeated(self, count: int) -> NDArray:
        if (missing := count - len(self._held)) > 0:
            more = self._take((missing + 1) // 2).repeat(2, axis=0)
            self._held = np.concatenate([self._held, more])
        rows, self._held = self._held[:count], self._held[count:]
        return rows

    def _take(self, count: int) -> NDArray:
        eeg_uv, shape = self._feed(count), (count, self._channels)
        if np.shape(eeg_uv) != shape:
            raise ValueError(f"its feed gave the shape {np.shape(eeg_uv)}, not {shape}")
        return eeg_uv
