"""The report's sections on the EEG: channels and gaps."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from main.session import Session
from main.support.session_format import EEG
from modules.analysis.quality import FAULTS, WINDOW_S, Quality
from modules.analysis.streams import bad_states, gaps_by_tick
from scripts.report import charts
from scripts.report.charts import Timeline
from scripts.report.page import Block, Chart, Section, Table, shown
from scripts.report.summary import gap_text

_FLOOR = 1e-4  # uV^2/Hz, below any amplifier's noise
_MAX_NAMED_ROWS = 32
_MAX_COLUMNS = 250
_GAPS_LISTED = 10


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
    if not (text := gap_text(analysis)):
        return Section("Gaps", [])
    blocks: list[Block] = [text]
    if analysis["continuity"]["gaps"] and len(timeline.seconds) and session.has(EEG, "task_step"):
        blocks += _gap_blocks(session, timeline)
    if len(timeline.seconds) and (states := bad_states(session)):
        blocks.insert(2, _state_chart(states, timeline))
    return Section("Gaps", blocks)


def _gap_blocks(session: Session, timeline: Timeline) -> list[Block]:
    rows, lost, ticks = gaps_by_tick(session)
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

    caption = "When no EEG came, the decoder's window was unclean, or the task was paused or held."
    return charts.chart(draw, caption, left_in=0.75)
