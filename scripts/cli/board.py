"""`synaptick board`: a virtual Cyton on a pseudo-terminal."""

import csv
import math
import os
import select
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from main.support.errors import InputError
from main.support.spreadsheet import guard_cell
from main.support.stop_signals import stop_request
from modules.channels import OPENBCI_CHANNELS
from scripts.cli._command import command
from scripts.cli._options import ChannelNamesOption, ReadingSetOption, split_names
from scripts.report.printing import note

if TYPE_CHECKING:
    from modules.acquisition.virtual.cyton import VirtualCyton
    from modules.acquisition.virtual.faults import Timetable
    from modules.acquisition.virtual.feed import RecordedFeed, SimulatedFeed

_POLL_S = 0.01
_MAX_LINE_BYTES = 1024
_FAULT_HELP = (
    "A fault, so long after the first sample. May be repeated, or typed while the board runs. "
    "pair, odd, even, drop:PACKETS; corrupt, rail or flat:CHANNEL; impedance:CHANNEL=KILOHMS; "
    "bridge or exchange:CHANNEL,CHANNEL; faint; "
    "silence, unplug, off, no_handshake, burst or refuse[:DURATION]; replug; clear."
)


@command
def board(
    recording: Annotated[
        Path | None,
        Option("--input", metavar="FILE", help="A recording to loop; by default the simulator."),
    ] = None,
    daisy: Annotated[bool, Option(help="16 channels at 125 Hz, or 8 at 250 Hz.")] = True,
    channels: ChannelNamesOption = None,
    seconds: Annotated[
        float, Option(metavar="N", help="End after this long.", show_default=False)
    ] = math.inf,
    faults: Annotated[
        list[str] | None, Option("--fault", metavar="KIND@SECONDS[:ARG]", help=_FAULT_HELP)
    ] = None,
    output: Annotated[
        Path | None, Option(metavar="FILE.csv", help="A file to create, of the microvolts sent.")
    ] = None,
    seed: Annotated[int, Option(metavar="N", min=0, help="The simulator's seed.")] = 0,
    mains_hz: Annotated[
        int, Option("--mains_hz", metavar="N", min=0, help="The simulator's hum.")
    ] = 60,
    settings: ReadingSetOption = None,
    hum_uv: Annotated[
        int, Option("--hum_uv", metavar="N", min=0, max=100_000, help="That hum's RMS, in µV.")
    ] = 150,
    flicker: Annotated[
        bool, Option("--flicker", help="The simulator looks at the default frequencies in turn.")
    ] = False,
) -> None:
    """Serve a virtual Cyton until Ctrl-C. The first line printed is its serial port."""
    from modules.acquisition.virtual.cyton import VirtualCyton
    from modules.acquisition.virtual.faults import Timetable, parse_fault
    from modules.acquisition.virtual.firmware import Firmware

    if not seconds > 0:
        raise InputError(f"--seconds must be more than 0, not {seconds:g}.")
    firmware = Firmware(daisy)
    names = _channel_names(channels, firmware.channels)
    planned = [parse_fault(text, len(names)) for text in faults or ()]
    feed = _make_feed(
        recording, settings or (), names, firmware.rate_hz, seed, mains_hz, hum_uv, flicker
    )
    oversampled = feed.rate_hz > firmware.rate_hz
    with (
        stop_request() as stop,
        _saver(output, names) as on_sent,
        VirtualCyton(feed, daisy, oversampled=oversampled, on_sent=on_sent) as cyton,
    ):
        # Faults at time 0 are in place before anyone knows the port, but are told after it.
        messages = [feed.description, "Type a fault, such as unplug:3. Ctrl-C ends it."]
        timetable = Timetable(cyton, planned, messages.append)
        timetable.advance(time.perf_counter())
        print(cyton.port, flush=True)
        _serve(cyton, timetable, messages, seconds, stop)
    note(f"Sent {cyton.rows_sent} rows" + (f", saved in {output}." if output else "."))


def _channel_names(text: str | None, count: int) -> Sequence[str]:
    names = split_names(text)
    if names is None:
        return OPENBCI_CHANNELS[:count]
    if len(names) != count:
        raise InputError(f"The board has {count} inputs, but --channels names {len(names)}.")
    return names


def _make_feed(
    path: Path | None,
    settings: Sequence[str],
    names: Sequence[str],
    rate_hz: float,
    seed: int,
    mains_hz: float,
    hum_uv: float,
    flicker: bool,
) -> "RecordedFeed | SimulatedFeed":
    """Make the feed: at 250 Hz, unless a recording already has the board's `rate_hz`."""
    from modules.acquisition.openbci.cyton_protocol import PACKETS_PER_S
    from modules.acquisition.virtual.feed import RecordedFeed, SimulatedFeed
    from modules.flicker import DEFAULT_FLICKER_HZ
    from modules.recordings.options import options_from_settings
    from modules.recordings.reader import read_recording

    if path is None:
        if settings:
            raise InputError("--set says how to read a recording. Name one with --input.")
        flicker_hz = DEFAULT_FLICKER_HZ if flicker else None
        return SimulatedFeed(names, PACKETS_PER_S, seed, mains_hz, hum_uv, flicker_hz)
    if flicker:
        raise InputError("--flicker is for the simulator. Leave out either it or --input.")
    recording = read_recording(path, options_from_settings(settings))
    feed = RecordedFeed(
        recording, names, rate_hz if recording.rate_hz == rate_hz else PACKETS_PER_S
    )
    feed.description += "".join(f"\nWarning: {warning}" for warning in recording.warnings)
    return feed


@contextmanager
def _saver(path: Path | None, names: Sequence[str]) -> Iterator[Callable[[Any], None] | None]:
    if path is None:
        yield None
        return
    try:
        file = path.open("x", buffering=1, newline="", encoding="utf-8")
    except OSError as error:
        raise InputError(f"Cannot create {path}: {error.strerror}. Name a new file.") from error
    with file:
        writer = csv.writer(file)
        writer.writerow(map(guard_cell, names))
        yield lambda rows: writer.writerows(rows.tolist())


def _serve(
    cyton: "VirtualCyton",
    timetable: "Timetable",
    messages: list[str],
    seconds: float,
    stop: threading.Event,
) -> None:
    from modules.acquisition.virtual.faults import parse_fault

    keyboard, ends_at = _Keyboard(), time.perf_counter() + seconds
    while cyton.running and not stop.is_set() and time.perf_counter() < ends_at:
        for line in keyboard.lines():
            try:
                timetable.add(parse_fault(line, cyton.firmware.channels))
            except InputError as error:
                messages.append(str(error))
        timetable.advance(time.perf_counter())
        while messages:
            note(messages.pop(0))
        time.sleep(_POLL_S)


class _Keyboard:
    """The lines of standard input, never waited for."""

    def __init__(self) -> None:
        self._open = sys.stdin is not None
        self._unfinished = b""
        # A background job that reads its terminal would otherwise be suspended.
        signal.signal(signal.SIGTTIN, signal.SIG_IGN)

    def lines(self) -> list[str]:
        try:
            if not self._open or not select.select([sys.stdin], [], [], 0)[0]:
                return []
            typed = os.read(sys.stdin.fileno(), _MAX_LINE_BYTES)
        except OSError:
            return []
        self._open = bool(typed)
        *lines, rest = (self._unfinished + (typed or b"\n")).split(b"\n")
        self._unfinished = rest[:_MAX_LINE_BYTES]
        return [line.decode(errors="replace").strip() for line in lines if line.strip()]
