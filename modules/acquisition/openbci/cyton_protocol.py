"""The numbers, packets and commands of the OpenBCI Cyton's serial protocol."""

import math
from collections.abc import Iterable

CHANNEL_KEYS = "12345678QWERTYUI"
"""How a command names channels 1 to 16."""
GAINS = (1, 2, 4, 6, 8, 12, 24)
"""In the order of their codes."""
DEFAULT_GAIN = 24
PACKET_CHANNELS = 8
PACKETS_PER_S = 250
MAX_COUNT = 2**23 - 1
REFERENCE_UV = 4.5e6
"""The rails lie at this, divided by the gain."""

TEST_CURRENT_A = 6e-9
TEST_CURRENT_HZ = 31.25
SERIES_OHMS = 2200.0
"""The resistor that protects each input."""


def uv_per_count(gain: int) -> float:
    return REFERENCE_UV / gain / MAX_COUNT


def encode_packet(counter: int, counts: Iterable[int]) -> bytes:
    """One packet of eight 24-bit counts, with an idle accelerometer."""
    values = b"".join(int(count).to_bytes(3, "big", signed=True) for count in counts)
    return bytes([0xA0, counter % 256]) + values + bytes(6) + b"\xc0"


def settings_command(channel: int, gain: int = DEFAULT_GAIN) -> str:
    """Record EEG at `gain` on a channel, counted from 0."""
    return f"x{CHANNEL_KEYS[channel]}0{GAINS.index(gain)}0110X"


def current_on_command(channel: int) -> str:
    """Gain 1, off the shared reference, and the test current on."""
    key = CHANNEL_KEYS[channel]
    return f"x{key}000100Xz{key}01Z"


def current_off_command(channel: int) -> str:
    return f"z{CHANNEL_KEYS[channel]}00Z"


def impedance_ohms(rms_uv: float) -> float:
    """The electrode's impedance, from the voltage that the test current makes across it."""
    return max(0.0, math.sqrt(2) * rms_uv * 1e-6 / TEST_CURRENT_A - SERIES_OHMS)
