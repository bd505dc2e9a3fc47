"""`synaptick check`: signal quality and impedance."""

import math
from contextlib import closing
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Any

from rich import box
from rich.console import Console, Group
from rich.live import Live
from rich.table import Table
from rich.text import Text
from typer import Option

from main.errors import InputError
from main.stop_signals import stop_request
from scripts.common.console import command, notes, print_json, results, run_as_script
from scripts.common.options import ChannelNamesOption, JsonFlag, split_names

if TYPE_CHECKING:
    from modules.acquisition.openbci.electrode_report import Electrode, Report

_UNATTENDED_S = 5.0
_STYLES = {"good": "bold blue", "fair": "bold yellow", "bad": "bold red"}
_SUMMARIES = {
    "good": "Ready to record.",
    "fair": "Usable, but worth improving.",
    "bad": "Put this right before you record.",
}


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
        Option("--mains_hz", metavar="N", help="50 or 60; by default whichever is stronger."),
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
    as_json: JsonFlag = False,
) -> None:
    """Show each electrode's signal and impedance, and the state of the link."""
    from modules.acquisition.openbci.board import BoardConnection, BoardSettings
    from modules.acquisition.openbci.cap_check import (
        SECONDS_PER_IMPEDANCE,
        check_cap,
        impedance_channels,
    )

    _check_numbers(seconds, mains_hz)
    attended = not as_json and results.file.isatty()
    seconds = seconds or (math.inf if attended else _UNATTENDED_S)
    connection = BoardConnection(BoardSettings(board, serial_port, split_names(channels), gain))
    wanted = split_names(impedance_of) if impedance else []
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


def render(report: "Report", activity: str = "") -> Group:
    """The table and the verdict. Sixteen good channels fit a terminal of 24 lines."""
    table = Table("Channel", box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for title in ("EEG µV", f"{report.mains_hz:g} Hz µV", "Range used", "Impedance kΩ"):
        table.add_column(title, justify="right")
    table.add_column("State")
    for electrode in report.electrodes:
        table.add_row(*_cells(electrode, electrode.name in report.impedance_due))
    return Group(
        *([Text(activity, "dim")] if activity else []),
        table,
        Text(link_line(report)),
        Text(verdict_line(report), _STYLES[report.verdict]),
        *(Text(f"- {problem.advice}") for problem in report.findings()),
    )


def as_dict(report: "Report") -> dict[str, Any]:
    return {
        "verdict": report.verdict,
        "advice": [problem.advice for problem in report.findings()],
        "mains_hz": report.mains_hz,
        "samples": report.samples,
        "samples_lost": report.samples_lost,
        "loss_fraction": report.loss_fraction,
        "burst_ms": report.burst_ms,
        "impedance_due": list(report.impedance_due),
        "channels": [asdict(each) | {"problems": each.problems} for each in report.electrodes],
    }


def link_line(report: "Report") -> str:
    return (
        f"Link: {report.samples} samples, {report.samples_lost} lost "
        f"({report.loss_fraction:.1%}), {report.burst_ms:.0f} ms at a time"
    )


def verdict_line(report: "Report") -> str:
    if report.impedance_due and report.verdict != "bad":
        return "No verdict until the impedances are in."
    line = f"Verdict: {report.verdict}. {_SUMMARIES[report.verdict]}"
    if report.verdict == "good" and all(e.impedance_kohm is None for e in report.electrodes):
        return f"{line} This goes by the signal alone, without impedances."
    return line


def _cells(electrode: "Electrode", is_due: bool) -> list[Text]:
    rail, kohm = electrode.rail_fraction, electrode.impedance_kohm
    return [
        Text(electrode.name),
        Text(f"{electrode.amplitude_uv:.1f}"),
        Text(f"{electrode.hum_uv:.1f}"),
        Text("-" if rail is None else f"{rail:.0%}"),
        Text("-" if kohm is None else f"{kohm:.1f}"),
        Text(
            ", ".join(electrode.problems) or ("waiting" if is_due else "ok"),
            _STYLES[electrode.verdict],
        ),
    ]


def _check_numbers(seconds: float | None, mains_hz: int | None) -> None:
    from modules.acquisition.openbci.electrode_report import MAINS_HZ

    if seconds is not None and not seconds > 0:
        raise InputError(f"--seconds must be more than 0, not {seconds:g}.")
    if mains_hz is not None and mains_hz not in MAINS_HZ:
        raise InputError(f"--mains_hz must be 50 or 60, not {mains_hz}.")


if __name__ == "__main__":
    run_as_script(check)
