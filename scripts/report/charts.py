"""Figures for a report: one style, small files, and users' text kept as text."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from scripts.report.page import Chart
from scripts.report.printing import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, which people with any common colour blindness can tell apart.
BLUE, VERMILION, GREEN, ORANGE = "#0072b2", "#d55e00", "#009e73", "#e69f00"
COLORS = (BLUE, VERMILION, GREEN, ORANGE, "#cc79a7", "#56b4e9", "#000000", "#8c8c8c")
GRAY = COLORS[-1]
MARKERS = "os^DvPX*"
MAX_POINTS = 300

_MINUTES_FROM_S = 300
_WIDTH_IN = 4.8
_LABEL_CHARACTERS = 16
_LEGEND_CHARACTERS, _MARK_CHARACTERS = 62, 6
_LEGEND_ROW_IN = 0.18
_STYLE: dict = {
    "font.size": 9,
    "text.parse_math": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "synaptick",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "legend.columnspacing": 1.0,
    "legend.handletextpad": 0.4,
    "lines.markersize": 4.5,
}


def chart(
    draw: Callable[[Axes], None], caption: str, height_in: float = 2.9, left_in: float = 0.65
) -> Chart:
    """Make a figure of what `draw` puts on one pair of axes, with a legend for its labels.

    The margins are fixed, because working them out takes as long as drawing.
    """
    # Imported here, because a page for the terminal has no figures.
    import matplotlib
    from matplotlib.figure import Figure

    svg = io.BytesIO()
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)
        # The browser draws the text, with fonts of its own.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure(figsize=(_WIDTH_IN, height_in))
        figure.subplots_adjust(left_in / _WIDTH_IN, 0.48 / height_in, 0.96, 1 - 0.3 / height_in)
        axes = figure.add_subplot()
        draw(axes)
        if names := axes.get_legend_handles_labels()[1]:
            widths = sorted((len(name) + _MARK_CHARACTERS for name in names), reverse=True)
            columns = next((n for n in (4, 3, 2) if sum(widths[:n]) <= _LEGEND_CHARACTERS), 1)
            more_in = _LEGEND_ROW_IN * ((len(names) - 1) // columns)
            figure.subplots_adjust(top=max(0.5, 1 - (0.3 + more_in) / height_in))
            axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, borderaxespad=0)
        figure.savefig(svg, format="svg", dpi=150, metadata={"Date": None, "Creator": None})
    return Chart(base64.b64encode(svg.getvalue()).decode(), caption)


def panel_grid(axes: Axes, titles: Sequence[str], width: float, ylabel: str) -> list[Axes]:
    """Make a panel for each title, in two columns within the left `width` of `axes`."""
    axes.set_axis_off()
    columns, panels = min(2, len(titles)), []
    rows = -(-len(titles) // columns)
    for index, title in enumerate(titles):
        row, column = divmod(index, columns)
        step, height = width / columns, (1 - 0.12 * (rows - 1)) / rows
        place = (column * step, (rows - 1 - row) * (height + 0.12), 0.92 * step, height)
        panel = axes.inset_axes(place)
        panel.set_title(title, fontsize=9, pad=3, y=1)
        panel.tick_params(labelleft=column == 0, labelbottom=index >= len(titles) - columns)
        panel.set_ylabel(ylabel if column == 0 else "")
        panels.append(panel)
    return panels


def label(text: str) -> str:
    """Make users' text short enough for an axis, and valid in SVG."""
    text = printable(text).replace("\n", " ")
    return text if len(text) <= _LABEL_CHARACTERS else f"{text[: _LABEL_CHARACTERS - 1]}…"


def margin_for(labels: list[str]) -> float:
    """Return the left margin, in inches, that holds these tick labels."""
    return max(0.65, 0.2 + 0.075 * max(map(len, labels), default=0))


def log_scale(axes: Axes, direction: str) -> None:
    """Make the "x" or "y" axis logarithmic, with plain numbers, since mathtext is off."""
    from matplotlib.ticker import FuncFormatter, NullLocator

    axes.set(**{f"{direction}scale": "log"})
    axis = axes.xaxis if direction == "x" else axes.yaxis
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))
    axis.set_minor_locator(NullLocator())


def span_from_zero(axes: Axes, values: Sequence[float]) -> None:
    """Make the vertical axis hold 0 and `values`, with a line at 0 if any lies below."""
    low, high = min(0, *values), max(0, *values)
    margin = 0.1 * (high - low) or 1
    axes.set_ylim(low - margin if low else 0, high + margin)
    if low:
        axes.axhline(0, color=GRAY, lw=0.8, zorder=0)


def bin_starts(count: int, most: int = MAX_POINTS) -> NDArray:
    """Return where up to `most` even bins of `count` values begin, for `ufunc.reduceat`."""
    return np.linspace(0, count, min(count, most), endpoint=False).astype(np.int64)


def binned_mean(values: NDArray, starts: NDArray) -> NDArray:
    return np.add.reduceat(values, starts, dtype=np.float64) / np.diff(starts, append=len(values))


@dataclass(frozen=True)
class Timeline:
    """The time axis that a session's figures share."""

    seconds: NDArray
    """(ticks,) since the session began. Empty if the files do not say."""

    def at(self, ticks: NDArray) -> NDArray:
        """Return where these ticks fall on the axis."""
        return self.seconds[np.clip(ticks, 0, len(self.seconds) - 1)] / self._unit[0]

    def mark(self, axes: Axes) -> None:
        unit_s, name = self._unit
        axes.set(xlabel=f"session time ({name})", xlim=(0, max(self.seconds[-1], 1) / unit_s))

    @property
    def _unit(self) -> tuple[int, str]:
        return (60, "min") if self.seconds[-1] > _MINUTES_FROM_S else (1, "s")
