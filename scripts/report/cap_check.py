"""A check of the cap, as a table for the terminal and as JSON."""

from dataclasses import asdict
from typing import Any

from rich import box
from rich.console import Group
from rich.table import Table
from rich.text import Text

from modules.acquisition.openbci.electrode_report import Electrode, Report
from modules.recordings.stand_in_mark import stand_in_sentence

_STYLES = {"good": "bold blue", "fair": "bold yellow", "bad": "bold red"}
_SUMMARIES = {
    "good": "Ready to record.",
    "fair": "Usable, but worth improving.",
    "bad": "Put this right before you record.",
}


def render(report: Report, activity: str = "") -> Group:
    """The table and the verdict. Sixteen good channels fit a terminal of 24 lines."""
    table = Table("Channel", box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    hum = f"{report.mains_hz:g} Hz µV" if report.mains_hz else "Hum µV"
    for title in ("EEG µV", hum, "Range used", "Impedance kΩ"):
        table.add_column(title, justify="right")
    table.add_column("State")
    for electrode in report.electrodes:
        table.add_row(*_cells(electrode, electrode.name in report.impedance_due))
    return Group(
        *([Text(activity, "dim")] if activity else []),
        table,
        *([Text(stand_in_sentence(report.stand_in), "bold")] if report.stand_in else []),
        Text(link_line(report)),
        Text(verdict_line(report), _STYLES[report.verdict]),
        *(Text(f"- {problem.advice}") for problem in report.findings()),
    )


def as_dict(report: Report) -> dict[str, Any]:
    return {
        "verdict": report.verdict,
        "advice": [problem.advice for problem in report.findings()],
        "trouble": report.trouble.reason.name.lower() if report.trouble.reason else None,
        "stand_in": report.stand_in or None,
        "for_flicker": report.for_flicker,
        "mains_hz": report.mains_hz,
        "samples": report.samples,
        "samples_lost": report.samples_lost,
        "loss_fraction": report.loss_fraction,
        "burst_ms": report.burst_ms,
        "impedance_due": list(report.impedance_due),
        "channels": [_channel(each) for each in report.electrodes],
    }


def _channel(electrode: Electrode) -> dict[str, Any]:
    figures = {key: value for key, value in asdict(electrode).items() if key != "faults"}
    return figures | {"problems": electrode.problems}


def link_line(report: Report) -> str:
    return (
        f"Link: {report.samples} samples, {report.samples_lost} lost "
        f"({report.loss_fraction:.1%}), {report.burst_ms:.0f} ms at a time"
    )


def verdict_line(report: Report) -> str:
    if report.impedance_due and report.verdict != "bad":
        return "No verdict until the impedances are in."
    line = f"Verdict: {report.verdict}. {_SUMMARIES[report.verdict]}"
    if report.for_flicker and not report.placement:
        used = ", ".join(each.name for each in report.electrodes if each.used)
        line += f" Flicker is read only from {used}."
    if report.verdict == "good" and all(e.impedance_kohm is None for e in report.electrodes):
        return f"{line} This goes by the signal alone, without impedances."
    return line


def _cells(electrode: Electrode, is_due: bool) -> list[Text]:
    rail, kohm = electrode.rail_fraction, electrode.impedance_kohm
    state = ", ".join(electrode.problems) or ("waiting" if is_due else "ok")
    return [
        Text(electrode.name),
        Text(f"{electrode.amplitude_uv:.1f}"),
        Text(f"{electrode.hum_uv:.1f}"),
        Text("-" if rail is None else f"{rail:.0%}"),
        Text("-" if kohm is None else f"{kohm:.1f}"),
        Text(state, _STYLES[electrode.verdict]) if electrode.used else Text("not used", "dim"),
    ]
