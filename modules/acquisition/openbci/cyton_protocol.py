"""The numbers, packets and commands of the OpenBCI Cyton's serial protocol."""

import math
import re
from collections.abc import Iterable, Sequence

from main.support.errors import InputError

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

CYTONS = ("cyton", "cyton_daisy")
_SETTINGS = re.compile(rf"x([{CHANNEL_KEYS}])[01]([0-6])[0-7][01]{{3}}X")
"""What BrainFlow takes a gain from."""
_SINGLE_COMMAND = re.compile(r"x[^X]{0,7}X?|z[^Z]{0,3}Z?|[cd]|(?:[~/`].|[^xzcd])+")
"""A channel's settings, its test current, dropping the Daisy, the defaults, or other keys."""
_SETS_RATE = re.compile(r"~\d|sampling_rate:")
"""OpenBCI's command for the rate, and BrainFlow's own for other makers' boards."""
_KEEPS_RATE = {
    **dict.fromkeys(CYTONS, "~6"),
    **dict.fromkeys(("ganglion", "ganglion_native"), "~7"),
    **dict.fromkeys(("cyton_wifi", "cyton_daisy_wifi", "ganglion_wifi"), "~4"),
}
"""The command that selects the rate that BrainFlow declares."""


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


def setup_commands(
    board: str, channels: int, gains: int | Sequence[int] | None, commands: Sequence[str]
) -> list[str]:
    """Return the commands for `gains`, then the user's own `commands`, or raise an `InputError`.

    A Cyton's come one at a time: its radio loses replies while it writes, and BrainFlow notices
    that `d` has reset the gains only if `d` comes alone.
    """
    if gains is not None and board not in CYTONS:
        raise InputError(f"gains is for a Cyton. Set up '{board}' with commands.")
    for_gains = [] if gains is None else _gain_commands(gains, channels)
    for text in commands:
        _check_command(text, board)
    if board.startswith("cyton"):
        commands = [single for text in commands for single in _SINGLE_COMMAND.findall(text)]
    return [*for_gains, *commands]


def gains_after(commands: Iterable[str], channels: int) -> tuple[int, ...]:
    """Each channel's gain, for a Cyton and for BrainFlow, after these `setup_commands`."""
    gains: dict[str, int] = {}
    for text in commands:
        if text == "d":
            gains = {}
        elif settings := _SETTINGS.fullmatch(text):
            gains[settings[1]] = GAINS[int(settings[2])]
    return tuple(gains.get(key, DEFAULT_GAIN) for key in CHANNEL_KEYS[:channels])


def replies_due(text: str) -> int:
    """Count the commands in `text` that a Cyton confirms: channel settings and the defaults."""
    return sum(single[0] in "xzd" for single in _SINGLE_COMMAND.findall(text))


def _gain_commands(given: int | Sequence[int], channels: int) -> list[str]:
    gains = [given] if isinstance(given, int) else list(given)
    if len(gains) not in (1, channels) or not set(gains) <= set(GAINS):
        raise InputError(
            f"gains takes one value or {channels}, each of {', '.join(map(str, GAINS))}; "
            f"it was given {given}."
        )
    return [
        settings_command(channel, gain)
        for channel, gain in enumerate(gains * (channels // len(gains)))
        if gain != DEFAULT_GAIN
    ]


def _check_command(text: str, board: str) -> None:
    if not (text and text.isascii() and text.isprintable()):
        raise InputError(f"The command {text!r} is not plain ASCII text. Correct it.")
    takes_over = "bsv" + ("c" if "daisy" in board else "C")
    if board.startswith("cyton") and set(text) & set(takes_over):
        raise InputError(
            f"The command '{text}' would start, stop or reset the board, or change its number of "
            "channels. Take it out of commands."
        )
    if set(_SETS_RATE.findall(text)) - {_KEEPS_RATE.get(board)}:
        raise InputError(
            f"The command '{text}' would change the board's rate, but not the rate that BrainFlow "
            "declares, so times and frequencies would be wrong. Take it out of commands."
        )
