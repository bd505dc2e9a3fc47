"""The report's sections on the loop: tick timing, and the Kalman filter's adaptation."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from main.session import Session
from main.support.errors import InputError
from main.support.session_format import TASK, TIMING
from modules.decoding.kalman_state import VELOCITIES, load_kalman
from modules.labels import CLASSES
from scripts.report import charts
from scripts.report.charts import Timeline
from scripts.report.page import Block, Chart, Section, Table, shown
from scripts.report.summary import timing_parts, timing_tables


@dataclass(frozen=True)
class GainChange:
    """The gain from each hidden unit to each velocity, at a session's start and at its end."""

    before: NDArray
    """(velocities, hidden units), as is `after`."""
    after: NDArray
    turns_deg: NDArray
    """(velocities,): the angle between the two rows."""
    ratios: NDArray
    """(velocities,): the row's length at the end over that at the start."""


def gain_change(session: Session) -> GainChange:
    """Compare the stored gains. Raises `InputError` if one is unreadable, or their sizes differ."""
    before, after = (
        load_kalman(session.folder / f"{name}_kf.npz")["K_k"][VELOCITIES]
        for name in ("init", "final")
    )
    if before.shape != after.shape:
        raise InputError("They are filters of different sizes.")
    sizes = np.linalg.norm([before, after], axis=2)
    with np.errstate(all="ignore"):
        cosines = ((before * after).sum(axis=1) / sizes.prod(axis=0)).clip(-1, 1)
        return GainChange(before, after, np.degrees(np.arccos(cosines)), sizes[1] / sizes[0])


def timing_section(session: Session, analysis: dict[str, Any], timeline: Timeline) -> Section:
    if not (parts := timing_parts(analysis)):
        return Section("Tick timing", [])
    timing = analysis["timing"]
    if not analysis["overruns"]:
        return Section("Tick timing", [_on_time(timing, analysis["fast"])])
    figures = [_spreads(parts, timing["dt_us"])]
    if len(timeline.seconds):
        figures.append(_tick_times(session, timing["dt_us"], timeline))
    return Section("Tick timing", [*figures, *timing_tables(analysis)])


def _on_time(timing: dict[str, Any], fast: bool) -> str:
    verdict = "With --fast, no tick can be late" if fast else "No tick was late"
    median, most = (shown(timing["tick_us"][key], "{:,.0f}") for key in ("p50", "max"))
    return (
        f"{verdict}. The work took {median} µs at the median and {most} µs at most, in a tick of "
        f"{timing['dt_us']:,} µs."
    )


def _spreads(parts: list[tuple[str, dict[str, float], int]], dt_us: int) -> Chart:
    names = [charts.label(name) for name, _, _ in parts]
    p50, p99, most = np.array([list(spread.values()) for _, spread, _ in parts]).clip(1).T

    def draw(axes: Axes) -> None:
        rows = np.arange(len(names))
        axes.hlines(rows, p50, most, charts.GRAY, lw=1)
        axes.plot(p50, rows, "o", color=charts.BLUE, label="median")
        axes.plot(p99, rows, "D", color=charts.ORANGE, label="p99")
        axes.plot(most, rows, "|", color="black", ms=8, label="most")
        axes.axvline(dt_us, color=charts.VERMILION, ls="--", lw=1)
        charts.log_scale(axes, "x")
        axes.set_yticks(rows, names)
        axes.set(xlabel="µs", ylim=(len(names) - 0.5, -0.5))

    caption = "Time in each module. The dashed line is the length of a tick."
    return charts.chart(draw, caption, max(2.9, 0.8 + 0.17 * len(names)), charts.margin_for(names))


def _tick_times(session: Session, dt_us: int, timeline: Timeline) -> Chart:
    tick_us = np.nan_to_num(session.column(TIMING, "tick_us"), posinf=0).clip(1)
    starts = charts.bin_starts(len(tick_us), 150)

    def draw(axes: Axes) -> None:
        times, medians = timeline.at(starts), list(map(np.median, np.split(tick_us, starts[1:])))
        axes.plot(times, np.maximum.reduceat(tick_us, starts), ".", color=charts.GRAY, label="most")
        axes.plot(times, medians, color=charts.BLUE, label="median")
        axes.axhline(dt_us, color=charts.VERMILION, ls="--", lw=1, label="a tick")
        charts.log_scale(axes, "y")
        axes.set_ylabel("µs")
        timeline.mark(axes)

    return charts.chart(draw, "From the timer's release to the last module's end.", left_in=0.85)


def kalman_section(session: Session, timeline: Timeline) -> Section:
    title = "Kalman filter"
    if not (session.has(TASK, "kf_adapted") and len(timeline.seconds)):
        return Section(title, [])
    adapted = session.column(TASK, "kf_adapted") != 0
    if not adapted.any():
        return Section(title, ["The filter did not adapt in this session."])
    blocks: list[Block] = [f"It adapted on {adapted.sum():,} ticks ({adapted.mean():.0%})."]
    if session.has(TASK, "kf_ebs"):
        blocks.append(_adaptation(adapted, session.column(TASK, "kf_ebs"), timeline))
    return Section(title, blocks + _gain_blocks(session))


def _adaptation(adapted: NDArray, weight: NDArray, timeline: Timeline) -> Chart:
    starts = charts.bin_starts(len(adapted), 60)

    def draw(axes: Axes) -> None:
        edges = timeline.at(np.append(starts, len(adapted)))
        shading = axes.stairs(charts.binned_mean(adapted, starts), edges, fill=True, alpha=0.25)
        shading.set(color=charts.ORANGE, transform=axes.get_xaxis_transform(), lw=0)
        shading.set_label("share of ticks adapting")
        axes.plot(edges[:-1], weight[starts], color=charts.BLUE, label="effective batch size")
        axes.set(ylabel="ticks", ylim=(0, 1.1 * np.nan_to_num(weight, posinf=0).max() or 1))
        timeline.mark(axes)

    caption = "How much evidence the filter rests on. The more, the less each tick changes it."
    return charts.chart(draw, caption, left_in=0.75)


def _gain_blocks(session: Session) -> list[Block]:
    try:
        change = gain_change(session)
    except InputError as error:
        return [f"Its start and end cannot be compared. {error}"]

    def draw(axes: Axes) -> None:
        axes.axline((0, 0), slope=1, color=charts.GRAY, lw=0.8)
        for row, name in enumerate(CLASSES):
            style = {"color": charts.COLORS[row], "marker": charts.MARKERS[row], "ls": ""}
            axes.plot(change.before[row], change.after[row], label=name, **style)  # type: ignore[arg-type]
        axes.locator_params(nbins=5)
        axes.set(xlabel="gain at the start", ylabel="gain at the end")

    rows = [
        (name, shown(turn, "{:.1f}°"), shown(ratio, "{:.0%}"))
        for name, turn, ratio in zip(CLASSES, change.turns_deg, change.ratios, strict=True)
    ]
    caption = "The gain from each hidden unit to each velocity. On the line, nothing changed."
    return [
        charts.chart(draw, caption, left_in=0.75),
        Table(("Velocity", "gain turned by", "size, end over start"), rows),
    ]
