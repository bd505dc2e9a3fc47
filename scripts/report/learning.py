"""The learning curve: scores from session to session."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from main.session import Session
from modules.analysis.learning import Curves, learning_curves
from modules.analysis.session import started
from scripts.report import charts
from scripts.report.page import Block, Chart, Section, Table, shown

_CURVES = {
    "hits_per_min": ("hits a minute", 1, "Hits over the time of all outward trials."),
    "success": ("success (%)", 100, "Hits as a share of finished trials."),
    "mean_time_to_hit_s": ("time to hit (s)", 1, "From cue to selection, over hits."),
    "fitts_bits_per_s": ("bits a second", 1, "Fitts throughput."),
}


def date_of(session: Session) -> str:
    return f"{when:%Y-%m-%d %H:%M}" if (when := started(session)) else "date unknown"


def learning_section(
    sessions: Sequence[Session], analyses: Sequence[dict[str, Any]], series: Mapping[str, str]
) -> Section:
    """For sessions in time order. One without a finished trial is listed, and has no point.

    `series` names the line that a session is on, by its folder's name. By default its subject does.
    """
    blocks: list[Block] = [
        _curve(lines, len(analyses), key)
        for key in _CURVES
        if (lines := learning_curves(analyses, key, series))
    ]
    rows = [
        (
            f"{number}. {session.folder.name}",
            date_of(session),
            found["subject"] or "",
            found["status"],
            *(shown(found[key], "{:,}") for key in ("trials", "hits")),
            shown(found["hits_per_min"] if found["trials"] else None),
        )
        for number, (session, found) in enumerate(zip(sessions, analyses, strict=True), 1)
    ]
    titles = ("Session", "started", "subject", "status", "trials", "hits", "hits a minute")
    cut = [
        row for row, found in enumerate(analyses) if found["status"] in ("failed", "interrupted")
    ]
    return Section(
        "Learning curve" if blocks else "Sessions", [*blocks, Table(titles, rows, cut, 4)]
    )


def _curve(lines: Curves, count: int, key: str) -> Chart:
    name, scale, caption = _CURVES[key]

    def draw(axes: Axes) -> None:
        for index, ((series, origin), points) in enumerate(lines.items()):
            style = index % len(charts.COLORS)
            numbers, scores = np.transpose(points)
            (line,) = axes.plot(numbers, scale * scores, color=charts.COLORS[style], clip_on=False)
            # The space keeps a name that starts with "_" in the legend.
            text = f" {charts.label(series or 'unnamed')}{f' ({origin})' if origin else ''}"
            line.set(marker=charts.MARKERS[style], label=text)
        top = scale * max(value for points in lines.values() for _, value in points)
        axes.set(xlabel="session", ylabel=name, xlim=(0.5, count + 0.5), ylim=(0, 1.1 * top or 1))
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))

    return charts.chart(draw, caption)
