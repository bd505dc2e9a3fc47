"""The report's section on a menu: what was chosen, and when the menu slept."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from main.session import Session
from modules.recordings.session.task import RecordedTask
from modules.task.selections import selections_in
from scripts.report import charts
from scripts.report.charts import Timeline
from scripts.report.page import Chart, Section
from scripts.report.summary import selection_blocks

_MAX_LISTED = 500
_MARKER_HEIGHT = 1.06


def selections_section(session: Session, analysis: dict[str, Any], timeline: Timeline) -> Section:
    task = RecordedTask(session)
    if not (task.has_selections and len(timeline.seconds)):
        return Section("Selections", [])
    listed = selection_blocks(analysis, _MAX_LISTED) or ["Nothing was selected."]
    if not task.has("nearness"):
        return Section("Selections", listed)
    return Section("Selections", [_nearness_chart(task, timeline), *listed])


def _nearness_chart(task: RecordedTask, timeline: Timeline) -> Chart:
    starts = charts.bin_starts(task.ticks, 4 * charts.MAX_POINTS)
    nearness = np.maximum.reduceat(np.nan_to_num(task.column("nearness")).clip(0, 1), starts)
    asleep = task.codes("asleep", 0) != 0
    sleeps = timeline.at(np.flatnonzero(np.diff(asleep, prepend=False, append=False)))
    selections = selections_in(task.selection_messages)
    times = timeline.at(np.array([selection.tick for selection in selections], int))
    wrong = np.array([wanted not in (None, option) for _, option, wanted in selections], bool)

    def draw(axes: Axes) -> None:
        axes.step(timeline.at(starts), nearness, where="post", color=charts.BLUE, lw=1)
        if bars := [(start, stop - start) for start, stop in sleeps.reshape(-1, 2)]:
            axes.broken_barh(bars, (0, 1), color=charts.GRAY, alpha=0.25, lw=0, label="asleep")
        kinds = ((~wrong, "o", charts.GREEN, "selection"), (wrong, "x", charts.VERMILION, "wrong"))
        for rows, marker, color, name in kinds:
            if rows.any():
                heights = np.full(rows.sum(), _MARKER_HEIGHT)
                (dots,) = axes.plot(times[rows], heights, marker, color=color, label=name)
                dots.set(rasterized=len(times) > charts.MAX_POINTS, clip_on=False)
        axes.set(ylabel="nearness", ylim=(0, 1.12))
        timeline.mark(axes)

    caption = "How near a selection was or, asleep, how near waking, as each round began."
    return charts.chart(draw, caption)
