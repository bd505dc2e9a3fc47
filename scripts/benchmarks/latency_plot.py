"""Draw the latency distributions: python -m scripts.benchmarks.latency_plot FILE.png"""

import argparse
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from scripts.benchmarks.cases import loop, scheduler
from scripts.report.charts import COLORS, log_scale
from scripts.report.printing import plain_errors


def draw_tails(axes: Axes, title: str, latencies_us: Mapping[str, ArrayLike]) -> None:
    """The share of ticks that took at least so long: on this scale the slowest stay visible."""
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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("--seconds", type=float, default=5, help="for each of the two cases")
    options = parser.parse_args()
    figure = Figure(figsize=(10.5, 4.2), layout="constrained")
    left, right = figure.subplots(1, 2)
    draw_tails(left, "Five trivial modules, 1 kHz", scheduler.latencies_us(options.seconds))
    draw_tails(right, "The whole loop, 1 kHz", loop.latencies_us(options.seconds))
    figure.savefig(options.file, dpi=90, bbox_inches="tight")


if __name__ == "__main__":
    with plain_errors():
        main()
