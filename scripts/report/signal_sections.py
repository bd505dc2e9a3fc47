"""The report's sections on the EEG: channels and gaps."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from main.session import Session
from modules.output.tables import EEG, TASK
from modules.recordings.session.sample_clock import counter_records, sample_steps
from scripts.report import charts
from scripts.report.page import Block, Chart, Section, Table, shown
from scripts.report.quality import FAULTS, WINDOW_S, Quality
from scripts.report.timeline import Timeline

_FLOOR = 1e-4  # uV^2/Hz, below any amplifier's noise
_MAX_NAMED_ROWS = 32
_MAX_COLUMNS = 250
_GAPS_LISTED = 10


def channel_problems(quality: Quality | None) -> list[str]:
    if quality is None:
        return []
    affected: dict[str, list[str]] = {}
    for channel, electrode in enumerate(quality.electrodes):
        for finding in quality.findings(channel):
            affected.setdefault(finding, []).append(electrode.name)
    everywhere = len(quality.electrodes)
    return [
        f"{finding.capitalize()}: "
        f"{'every channel' if len(names) == everywhere > 1 else ', '.join(names)}."
        for finding, names in affected.items()
    ]


def channels_section(quality: Quality | None) -> Section:
    if quality is None:
        return Section("Channels", [])
    findings = [quality.findings(channel) for channel in range(len(quality.electrodes))]
    flagged = [channel for channel, found in enumerate(findings) if found]
    rows = [
        (
            electrode.name,
            ", ".join(findings[channel]) or "good",
            shown(electrode.amplitude_uv),
            shown(electrode.hum_uv if quality.mains_hz else None),
            *(shown(share, "{:.1%}") if share else "0" for share in quality.shares(channel)),
        )
        for channel, electrode in enumerate(quality.electrodes)
    ]
    hum = f"{quality.mains_hz:g} Hz hum (µV)" if quality.mains_hz else "hum (µV)"
    table = Table(("Channel", "quality", "1 to 40 Hz (µV)", hum, *FAULTS), rows, flagged, 2)
    method = (
        f"Measured on the raw EEG in windows of {WINDOW_S:g} s ({len(quality.faults):,} of them). "
        "Amplitudes are the median RMS, and faults are shares of the windows."
    )
    return Section("Channels", [_spectra(quality, flagged), _spectrum_map(quality), table, method])


def _spectra(quality: Quality, flagged: list[int]) -> Chart:
    starts = 1 + charts.bin_starts(len(quality.frequency_hz) - 1, _MAX_COLUMNS)
    decibels = 10 * np.log10(np.maximum.reduceat(quality.density, starts, axis=1).clip(_FLOOR))
    good = [channel for channel in range(len(decibels)) if channel not in flagged]

    def draw(axes: Axes) -> None:
        groups = ((good, charts.BLUE, "-", "good"), (flagged, charts.VERMILION, "--", "flagged"))
        for rows, color, style, name in groups:
            if rows:
                hz, values = quality.frequency_hz[starts], decibels[rows].T
                axes.plot(hz, values, style, color=color, lw=0.8, alpha=0.6)[0].set_label(name)
        axes.set(xlabel="frequency (Hz)", ylabel="power (dB re 1 µV²/Hz)")
        axes.margins(x=0)

    caption = "Spectra before filtering, without the windows in which a channel was faulty."
    return charts.chart(draw, caption, height_in=3.6)


def _spectrum_map(quality: Quality) -> Chart:
    names = [charts.label(electrode.name) for electrode in quality.electrodes]
    decibels = 10 * np.log10(quality.density[:, 1:].clip(_FLOOR))
    named = range(0, len(names), -(-len(names) // _MAX_NAMED_ROWS))

    def draw(axes: Axes) -> None:
        extent = (quality.frequency_hz[1], quality.frequency_hz[-1], len(names) - 0.5, -0.5)
        low, high = np.percentile(decibels, [2, 99])
        image = axes.imshow(decibels, "viridis", aspect="auto", interpolation="nearest")
        image.set(extent=extent, clim=(low, high + 1))
        axes.set_yticks(named, [names[row] for row in named], fontsize=7.5)
        axes.set_xlabel("frequency (Hz)")
        axes.figure.colorbar(image, fraction=0.1, pad=0.03, aspect=30).ax.set_title("dB", size=9)

    return charts.chart(draw, "The same, a row a channel.", 3.6, charts.margin_for(names))


def gaps_section(session: Session, analysis: dict[str, Any], timeline: Timeline) -> Section:
    counter = analysis["continuity"]
    if not (counter and analysis["samples"]):
        return Section("Gaps", [])
    total = analysis["samples"] + analysis["samples_lost"]
    text = f"No gap in {total:,} samples."
    if counter["gaps"]:
        text = (
            f"Lost {analysis['samples_lost']:,} of {total:,} samples "
            f"({analysis['samples_lost'] / total:.2%}). Gaps: {counter['gaps']:,}."
        )
    blocks: list[Block] = [text]
    if counter["gaps"] and len(timeline.seconds) and session.has(EEG, "task_step"):
        blocks += _gap_blocks(session, timeline)
    if len(timeline.seconds) and (states := _bad_states(session)):
        blocks.insert(2, _state_chart(states, timeline))
    return Section("Gaps", blocks)


def silence_problems(session: Session) -> list[str]:
    """An outage at the very end leaves no gap in the counter, so this reads `signal_ok`."""
    if not (session.manifest and session.has(TASK, "signal_ok") and len(session[TASK])):
        return []
    ok = session.column(TASK, "signal_ok") != 0
    silent_s = np.count_nonzero(~ok[ok.argmax() :]) * session.manifest["dt_us"] / 1e6
    return [f"No EEG was arriving for {silent_s:,.1f} s."] if silent_s else []


def _gap_blocks(session: Session, timeline: Timeline) -> list[Block]:
    counter = counter_records(session)
    assert counter is not None
    steps = sample_steps(counter)
    rows = np.flatnonzero(steps > 1)
    lost = steps[rows] - 1
    ticks = session.column(EEG, "task_step")[rows].astype(np.int64) + 1
    ticks = ticks.clip(0, len(timeline.seconds) - 1)

    def draw(axes: Axes) -> None:
        starts = charts.bin_starts(len(timeline.seconds))
        sums = np.bincount(np.searchsorted(starts, ticks, "right") - 1, lost, len(starts))
        times, sums = timeline.at(starts[sums > 0]), sums[sums > 0]
        axes.vlines(times, 0.5, sums, charts.VERMILION, lw=1)
        axes.plot(times, sums, "o", color=charts.VERMILION, ms=3, clip_on=False)
        charts.log_scale(axes, "y")
        axes.set(ylabel="samples lost", ylim=(0.5, max(12, 2 * sums.max())))
        timeline.mark(axes)

    longest = np.argsort(-lost, kind="stable")[:_GAPS_LISTED]
    listed = [
        (f"{timeline.seconds[ticks[i]]:,.1f} s", f"{rows[i]:,}", f"{lost[i]:,}") for i in longest
    ]
    return [
        charts.chart(draw, "Samples lost, at the time when the next one arrived."),
        Table(("Longest gaps, ending at", "before row", "samples lost"), listed),
    ]


def _bad_states(session: Session) -> dict[str, np.ndarray]:
    """For each tick, whether the state held. Empty if none ever did after the start."""
    fields = {
        "no EEG": ("signal_ok", 0),
        "unclean": ("signal_clean", 0),
        "paused": ("tick_paused", 1),
    }
    states = {
        name: session.column(TASK, field) == value
        for name, (field, value) in fields.items()
        if session.has(TASK, field)
    }
    return states if any(held[held.argmin() :].any() for held in states.values()) else {}


def _state_chart(states: dict[str, np.ndarray], timeline: Timeline) -> Chart:
    starts = charts.bin_starts(len(timeline.seconds))
    edges = timeline.at(np.append(starts, len(timeline.seconds)))

    def draw(axes: Axes) -> None:
        for row, held in enumerate(states.values()):
            heights = row + 0.8 * charts.binned_mean(held, starts)
            axes.stairs(heights, edges, baseline=row, fill=True, color=charts.BLUE)
            axes.axhline(row, color=charts.GRAY, lw=0.5)
        axes.set_yticks(np.arange(len(states)) + 0.4, list(states))
        axes.set_ylim(0, len(states))
        timeline.mark(axes)

    caption = "When no EEG came, the decoder's window was unclean, or the session was paused."
    return charts.chart(draw, caption, left_in=0.75)
