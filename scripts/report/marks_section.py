"""The report's section on notes, rejected trials, changed settings and markers."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from main.session import Session
from modules.recordings.session.marks import MARKER, NOTE, SET
from modules.recordings.session.task import RecordedTask
from scripts.report import charts
from scripts.report.marks_text import MARK_TITLES, STRETCH_TITLES, mark_rows, stretch_rows
from scripts.report.page import Block, Chart, Section, Table
from scripts.report.timeline import Timeline

_MAX_LISTED = 200
_LANES = {
    MARKER: ("markers", charts.GRAY),
    NOTE: ("notes", charts.BLUE),
    SET: ("changes", charts.GREEN),
}


def marks_section(session: Session, analysis: dict[str, Any], timeline: Timeline) -> Section:
    if not (marks := analysis["marks"]):
        return Section("Marks", [])
    blocks: list[Block] = [_chart(session, marks, timeline)] if len(timeline.seconds) else []
    if stretches := stretch_rows(analysis):
        blocks.append(Table(STRETCH_TITLES, stretches))
        blocks.append("A trial during which a setting changed is in none of those rows.")
    blocks.append(Table(MARK_TITLES, mark_rows(marks, _MAX_LISTED), text_columns=2))
    if len(marks) > _MAX_LISTED:
        blocks.append(f"synaptick analyze --json lists all {len(marks):,} marks.")
    return Section("Marks", blocks)


def _chart(session: Session, marks: list[dict[str, Any]], timeline: Timeline) -> Chart:
    rejected = RecordedTask(session).rejected()
    spans = timeline.at(np.flatnonzero(np.diff(rejected, prepend=False, append=False)))

    def draw(axes: Axes) -> None:
        for row, (kind, (_, color)) in enumerate(_LANES.items()):
            ticks = np.unique([mark["tick"] for mark in marks if mark["kind"] == kind]).astype(int)
            dense = len(ticks) > charts.MAX_POINTS
            axes.vlines(timeline.at(ticks), row - 0.35, row + 0.35, color, rasterized=dense)
        bars = [(start, stop - start) for start, stop in spans.reshape(-1, 2)]
        axes.broken_barh(bars, (len(_LANES) - 0.35, 0.7), color=charts.VERMILION)
        axes.set_yticks(range(len(_LANES) + 1), [*(n for n, _ in _LANES.values()), "rejected"])
        axes.set_ylim(-0.5, len(_LANES) + 0.5)
        timeline.mark(axes)

    return charts.chart(draw, "The marks, and the trials that are left out.", 2.0, left_in=0.75)
