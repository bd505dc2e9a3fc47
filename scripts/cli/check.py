"""`synaptick check`: signal quality and impedance."""

import math
from contextlib import closing
from pathlib import Path
from typing import Annotated

from rich.console import Console
from rich.live import Live
from typer import Option

from main.support.errors import InputError
from main.support.stop_signals import stop_request
from scripts.cli._command import command
from scripts.cli._options import ChannelNamesOption, JsonFlag, split_names
from scripts.report.printing import notes, print_json, results

_UNATTENDED_S = 5.0


@command
def check(
    serial_port: Annotated[
        str | None,
        Option(
            "--serial_port",
            "--serial-port",
            metavar="PORT",
            help="The dongle's; by default it is looked for.",
        ),
    ] = None,
    board: Annotated[
        str, Option(metavar="NAME", help="A BrainFlow board, such as cyton.")
    ] = "cyton_daisy",
    channels: ChannelNamesOption = None,
    gain: Annotated[int | None, Option(metavar="N", help="A Cyton's gain; by default 24.")] = None,
    mains_hz: Annotated[
        int | None,
        Option("--mains_hz", metavar="N", help="50 or 60; by default measured from the hum."),
    ] = None,
    seconds: Annotated[
        float | None,
        Option(
            metavar="N",
            help="End after this long; by default at Ctrl-C, or after 5 without a terminal.",
        ),
    ] = None,
    impedance: Annotated[bool, Option(help="Measure it first, at about 3 s a channel.")] = True,
    impedance_of: Annotated[
        str | None, Option("--impedance_of", metavar="A,B,...", help="Measure only these.")
    ] = None,
    decoder: Annotated[
        str | None,
        Option(
            metavar="DIR",
            help="Check the EEG for this decoder; or latest, or flicker.",
        ),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Show each electrode's signal and impedance, and the state of the link."""
    from modules.acquisition.openbci.board import BoardConnection, BoardSettings
    from modules.acquisition.openbci.cap_check import (
        SECONDS_PER_IMPEDANCE,
        calibration_for,
        check_cap,
        impedance_channels,
    )
    from modules.flicker import require_back_channels
    from scripts.protocol.progress import reads_flicker
    from scripts.report.cap_check import as_dict, render

    _check_numbers(seconds, mains_hz)
    attended = not as_json and results.file.isatty()
    seconds = seconds or (math.inf if attended else _UNATTENDED_S)
    connection = BoardConnection(BoardSettings(board, serial_port, split_names(channels), gain))
    wanted = split_names(impedance_of) if impedance else []
    calibration, used = None, []
    if decoder and reads_flicker(_folder_of(decoder)):
        used = require_back_channels(connection.channels, "The board")
        if wanted is None and connection.is_cyton:
            wanted = used
    elif decoder:
        calibration = calibration_for(_folder_of(decoder), connection.channels)
    sweep_s = SECONDS_PER_IMPEDANCE * len(impedance_channels(connection, wanted))
    notes.print("Connecting..." + (f" Impedance will take about {sweep_s} s." if sweep_s else ""))
    live = Live(console=results if attended else Console(quiet=True), transient=True)
    with stop_request() as stop, closing(connection), live:
        connection.open()
        report = check_cap(
            connection,
            seconds,
            impedance_of=wanted,
            mains_hz=mains_hz,
            calibration=calibration,
            flicker_channels=used,
            show=lambda report, doing: live.update(render(report, f"{doing}. Ctrl-C ends it.")),
            should_stop=stop.is_set,
        )
    if report is None:
        raise KeyboardInterrupt
    if as_json:
        status = "stopped" if stop.is_set() else "completed"
        where = {"board": connection.name, "port": connection.port, "rate_hz": connection.rate_hz}
        print_json({"status": status, **where, **as_dict(report)})
    else:
        results.print(render(report), soft_wrap=False)


def _folder_of(decoder: str) -> Path:
    from modules.decoding.locate import decoder_param

    words = decoder_param().named_paths
    return words[decoder]() if decoder in words else Path(decoder)


def _check_numbers(seconds: float | None, mains_hz: int | None) -> None:
    from modules.filtering.mains import MAINS_HZ

    if seconds is not None and not seconds > 0:
        raise InputError(f"--seconds must be more than 0, not {seconds:g}.")
    if mains_hz is not None and mains_hz not in MAINS_HZ:
        raise InputError(f"--mains_hz must be 50 or 60, not {mains_hz}.")
