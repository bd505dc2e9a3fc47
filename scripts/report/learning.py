"""The learning curve: scores from session to session."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from main.session import Session
from modules.analysis.session import Curves, learning_curves, started
from scripts.report import charts
from scripts.report.page import Block, Chart, Section, Table, shown
from scripts.report.printing import printable

_CURVES = {
    "net_per_min": ("net selections a minute", 1, "Right less wrong selections."),
    "selection_accuracy": ("selections right (%)", 100, "Right selections over right and wrong."),
    "bits_per_min": ("bits a minute", 1, "Wolpaw's information transfer rate."),
    "hits_per_min": ("hits a minute", 1, "Hits over the time of all outward trials."),
    "success": ("success (%)", 100, "Hits as a share of finished trials."),
    "mean_time_to_hit_s": ("time to hit (s)", 1, "From cue to selection, over hits."),
    "fitts_bits_per_s": ("bits a second", 1, "Fitts throughput."),
}
_COLUMNS = {
    "trials": ("trials", "{:,}"),
    "hits": ("hits", "{:,}"),
    "wrong": ("wrong", "{:,}"),
    "hits_per_min": ("hits a minute", "{:.1f}"),
    "net_per_min": ("net a minute", "{:.1f}"),
}


def date_of(session: Session) -> str:
    return f"{when:%Y-%m-%d %H:%M}" if (when := started(session)) else "date unknown"


def learning_section(
    sessions: Sequence[Session], analyses: Sequence[dict[str, Any]], series: Mapping[str, str]
) -> Section:
    """For sessions in time order. One without a score is listed, and has no point.

    `series` names the line that a session is on, by its folder's name. By default its subject does.
    """
    blocks: list[Block] = [
        _curve(lines, len(analyses), *curve)
        for key, curve in _curves_for(analyses).items()
        if (lines := learning_curves(analyses, key, series))
    ]
    rows = [
        (
            f"{number}. {session.folder.name}",
            date_of(session),
            found["subject"] or "",
            found["status"],
            *(
                shown(found[key] if found["trials"] or "per_min" not in key else None, pattern)
                for key, (_, pattern) in _COLUMNS.items()
            ),
        )
        for number, (session, found) in enumerate(zip(sessions, analyses, strict=True), 1)
    ]
    titles = ("Session", "started", "subject", "status", *(t for t, _ in _COLUMNS.values()))
    cut = [
        row for row, found in enumerate(analyses) if found["status"] in ("failed", "interrupted")
    ]
    return Section(
        "Learning curve" if blocks else "Sessions", [*blocks, Table(titles, rows, cut, 4)]
    )


def _curves_for(analyses: Sequence[dict[str, Any]]) -> dict[str, tuple[str, int, str]]:
    """The axis, scale and caption of each key. Net selections take the place of hits."""
    curves = dict(_CURVES)
    if all(found["wrong_targets"] for found in analyses if found["trials"]):
        del curves["hits_per_min"], curves["success"]
    for found in analyses:
        for key, score in (found["task_scores"] or {}).items():
            unit = f" ({charts.label(score['unit'])})" if score["unit"] else ""
            name = charts.label(score["title"]) + unit
            curves[f"task_scores.{key}"] = (name, 1, f"{printable(score['title'])}.")
    return curves


def _curve(lines: Curves, count: int, name: str, scale: int, caption: str) -> Chart:
    def draw(axes: Axes) -> None:
        for index, ((series, origin), points) in enumerate(lines.items()):
            style = index % len(charts.COLORS)
            numbers, scores = np.transpose(points)
            (line,) = axes.plot(numbers, scale * scores, color=charts.COLORS[style], clip_on=False)
            # The space keeps a name that starts with "_" in the legend.
            text = f" {charts.label(series or 'unnamed')}{f' ({origin})' if origin else ''}"
            line.set(marker=charts.MARKERS[style], label=text)
        charts.span_from_zero(axes, [scale * y for points in lines.values() for _, y in points])
        axes.set(xlabel="session", ylabel=name, xlim=(0.5, count + 0.5))
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))

    return charts.chart(draw, caption)
