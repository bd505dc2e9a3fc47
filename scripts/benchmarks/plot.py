"""The manual's figure of how long ticks take."""

from collections.abc import Iterator, Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from main.support.errors import InputError
from scripts.benchmarks import closed_loop, scheduling
from scripts.benchmarks.cases import PlotOptions
from scripts.benchmarks.survey import Row
from scripts.report.charts import COLORS, log_scale


def latency_plot(options: PlotOptions) -> Iterator[Row]:
    """Measure the comparisons `scheduler` and `loop`, and draw them side by side."""
    if options.file is None or not options.file.parent.is_dir():
        raise InputError("Name the picture to write, in a folder that exists: --set file=FILE.png.")
    figure = Figure(figsize=(10.5, 4.2), layout="constrained")
    left, right = figure.subplots(1, 2)
    _draw_tails(left, "Five trivial modules, 1 kHz", scheduling.latencies_us(options.seconds))
    _draw_tails(right, "The whole loop, 1 kHz", closed_loop.latencies_us(options.seconds))
    figure.savefig(options.file, dpi=90, bbox_inches="tight")
    yield {"file": str(options.file)}


def _draw_tails(axes: Axes, title: str, latencies_us: Mapping[str, ArrayLike]) -> None:
    """Draw the share of ticks that took at least so long, which keeps the slowest visible."""
    for color, (name, times_us) in zip(COLORS, latencies_us.items(), strict=False):
        ordered = np.sort(np.asarray(times_us))
        percent = np.linspace(100, 0, len(ordered), endpoint=False)
        label = f"{name}: median {np.median(ordered):,.0f}"
        axes.step(ordered, percent, color=color, label=label)
    axes.set(title=title, xlabel="microseconds from the timer to the last module")
    log_scale(axes, "x")
    log_scale(axes, "y")
    axes.set(xlim=(10, 20_000), ylim=(0.05, 130), ylabel="% of ticks that took longer")
    axes.grid(alpha=0.3)
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(loc="upper left", bbox_to_anchor=(0, -0.2), ncols=2, frameon=False, fontsize=9)
