"""The virtual Cyton's faults as text, `KIND@SECONDS:ARG`, and their timetable."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial

from main.support.errors import InputError, suggest
from modules.acquisition.virtual.cyton import VirtualCyton

_MAX_NUMBER = 1e9
_Action = Callable[..., None]

_LOSSES: dict[str, _Action] = {
    "pair": VirtualCyton.lose_pair,
    "odd": VirtualCyton.lose_odd,
    "even": VirtualCyton.lose_even,
}
_OF_A_CHANNEL: dict[str, _Action] = {
    "corrupt": VirtualCyton.corrupt_byte,
    "rail": VirtualCyton.rail,
    "flat": VirtualCyton.flatten,
    "impedance": VirtualCyton.set_impedance,
}
_OF_CHANNELS: dict[str, _Action] = {
    "bridge": VirtualCyton.bridge,
    "exchange": VirtualCyton.exchange,
}
_LASTING: dict[str, tuple[_Action, _Action]] = {
    "silence": (VirtualCyton.silence, VirtualCyton.resume),
    "unplug": (VirtualCyton.unplug, VirtualCyton.replug),
    "off": (VirtualCyton.switch_off, VirtualCyton.switch_on),
    "no_handshake": (VirtualCyton.no_handshake, partial(VirtualCyton.no_handshake, on=False)),
    "burst": (VirtualCyton.burst, partial(VirtualCyton.burst, seconds=0)),
    "refuse": (VirtualCyton.refuse_settings, partial(VirtualCyton.refuse_settings, on=False)),
}
"""What begins each, and what ends it."""
KINDS = (*_LOSSES, "drop", *_OF_A_CHANNEL, *_OF_CHANNELS, "faint", *_LASTING, "replug", "clear")


@dataclass(frozen=True)
class Fault:
    """An action on the board, which may be undone `lasts_s` later."""

    text: str
    at_s: float
    begin: _Action
    end: _Action | None = None
    lasts_s: float = math.inf


def parse_fault(text: str, channels: int) -> Fault:
    """Read `KIND[@SECONDS][:ARG]`, for a board of so many channels."""
    head, _, argument = text.strip().partition(":")
    kind, timed, time_text = head.partition("@")
    try:
        if kind not in KINDS:
            raise InputError(f"there is no such kind. {suggest(kind, KINDS)}")
        at_s = _number(time_text, "the time") if timed else 0.0
        if kind in _LASTING:
            lasts_s = _number(argument, "the duration") if argument else math.inf
            return Fault(text, at_s, *_LASTING[kind], lasts_s)
        return Fault(text, at_s, _action(kind, argument, channels))
    except InputError as error:
        raise InputError(f"In the fault '{text[:80]}', {error}") from None


class Timetable:
    """A schedule of faults, with times counted from the board's first sample."""

    def __init__(self, board: VirtualCyton, faults: Iterable[Fault], say: Callable[[str], None]):
        self._board, self._say = board, say
        self._waiting = sorted(faults, key=lambda fault: fault.at_s)
        self._endings: list[tuple[float, Fault]] = []
        self._first_sample_at = math.inf

    def add(self, fault: Fault) -> None:
        self._waiting = sorted([*self._waiting, fault], key=lambda each: each.at_s)

    def advance(self, now_s: float) -> None:
        if self._board.rows_sent:
            self._first_sample_at = min(self._first_sample_at, now_s)
        for ends_at, fault in list(self._endings):
            if fault.end and ends_at <= now_s:
                self._endings.remove((ends_at, fault))
                fault.end(self._board)
                self._say(f"Over: {fault.text}")
        while self._waiting and self._waiting[0].at_s <= max(0, now_s - self._first_sample_at):
            fault = self._waiting.pop(0)
            fault.begin(self._board)
            self._say(f"At row {self._board.rows_sent}: {fault.text}")
            if fault.lasts_s < math.inf:
                self._endings.append((now_s + fault.lasts_s, fault))


def _action(kind: str, argument: str, channels: int) -> _Action:
    if kind == "drop":
        count = _whole(argument or "2", "the number of packets", int(_MAX_NUMBER))
        return partial(VirtualCyton.lose_packets, count=count)
    if kind == "impedance":
        channel, _, kilohms = argument.partition("=")
        ohms = 1000 * _number(kilohms, "KILOHMS in CHANNEL=KILOHMS")
        index = _whole(channel, "the channel", channels) - 1
        return partial(_OF_A_CHANNEL[kind], channel=index, ohms=ohms)
    if kind in _OF_A_CHANNEL:
        index = _whole(argument or "1", "the channel", channels) - 1
        return partial(_OF_A_CHANNEL[kind], channel=index)
    if kind in _OF_CHANNELS:
        indices = {_whole(each, "each channel", channels) - 1 for each in argument.split(",")}
        if len(indices) < 2:
            raise InputError(f"'{kind}' needs two channels or more, as in {kind}:3,4.")
        return partial(_OF_CHANNELS[kind], channels=sorted(indices))
    if argument:
        raise InputError(f"'{kind}' takes no argument. Remove the colon and what follows.")
    others = {"faint": VirtualCyton.weaken, "replug": VirtualCyton.replug, "clear": _clear}
    return {**_LOSSES, **others}[kind]


def _clear(board: VirtualCyton) -> None:
    for _, end in _LASTING.values():
        end(board)
    for channel in range(board.firmware.channels):
        board.mend(channel)


def _number(text: str, meaning: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 <= value <= _MAX_NUMBER:
        raise InputError(f"{meaning} must be a number from 0 to {_MAX_NUMBER:,.0f}.")
    return value


def _whole(text: str, meaning: str, most: int) -> int:
    if not (text.isdecimal() and len(text) < 12 and 1 <= int(text) <= most):
        raise InputError(f"{meaning} must be a whole number from 1 to {most:,}.")
    return int(text)
