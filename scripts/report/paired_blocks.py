"""The chart, tables and words of a comparison of conditions across subjects."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from modules.analysis.paired import PairedDifference, SubjectMean, condition_means
from scripts.report import charts
from scripts.report.page import Chart, Table, shown

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_LEVEL_CHARACTERS = 56


def paired_chart(
    values: ArrayLike,
    names: Sequence[str],
    ylabel: str,
    caption: str = "",
    chance: float | None = None,
    scale: tuple[int, int] | None = None,
) -> Chart:
    """Draw a line a subject, and each condition's mean. `values` is (subjects, conditions).

    `scale` gives the ends of a rating scale, which the axis then spans.
    """
    table = np.asarray(values, dtype=float)
    places = np.arange(len(names))
    labels = [charts.label(name) for name in names]
    slanted = len(labels) * max(map(len, labels)) > _MAX_LEVEL_CHARACTERS

    def draw(axes: Axes) -> None:
        alpha = 0.8 if len(table) <= 12 else 0.45
        lines = axes.plot(places, table.T, "o-", color=charts.GRAY, alpha=alpha, lw=0.9, ms=3)
        lines[0].set_label("a subject")
        name = "mean and 95% interval"
        for place, found in enumerate(condition_means(table)):
            # Beside the subjects' points, so that it hides none of them.
            x = place + (0.1 if place else -0.1)
            if found.interval:
                axes.vlines(x, *found.interval, color=charts.BLUE, lw=2)
            if found.mean is not None:
                axes.plot(x, found.mean, "D", color=charts.BLUE, ms=6, label=name)
                name = ""
        if chance is not None:
            axes.axhline(chance, color=charts.GRAY, ls="--", lw=0.9, label="chance")
        axes.set_xticks(places, labels)
        axes.set(xlim=(-0.5, len(names) - 0.5), ylabel=ylabel)
        if scale:
            margin = 0.04 * (scale[1] - scale[0])
            axes.set_ylim(scale[0] - margin, scale[1] + margin)
            axes.locator_params("y", integer=True, nbins=10)
        if slanted:
            axes.set_xticks(places, labels, rotation=35, ha="right", rotation_mode="anchor")
            axes.figure.subplots_adjust(bottom=0.27)

    return charts.chart(draw, caption, height_in=3.4 if slanted else 2.9)


def differences_chart(
    values: ArrayLike, differences: Sequence[PairedDifference], names: Sequence[str], ylabel: str
) -> Chart:
    """Draw each subject's difference in each pair, beside their mean and its interval."""
    table = np.asarray(values, dtype=float)
    spread = np.linspace(-0.15, 0.05, len(table))

    def draw(axes: Axes) -> None:
        for place, found in enumerate(differences):
            changes = table[:, found.second] - table[:, found.first]
            axes.plot(place + spread, changes, "o", color=charts.GRAY, alpha=0.8, ms=3)
            if found.mean is not None:
                axes.plot(place + 0.2, found.mean, "D", color=charts.BLUE, ms=6)
            if found.interval:
                axes.vlines(place + 0.2, *found.interval, color=charts.BLUE, lw=2)
        axes.axhline(0, color=charts.GRAY, lw=0.8, zorder=0)
        short = [charts.label(name) for name in names]
        labels = [f"{short[found.second]}\n- {short[found.first]}" for found in differences]
        axes.set_xticks(range(len(labels)), labels)
        axes.set(xlim=(-0.7, len(labels) - 0.3), ylabel=ylabel)

    return charts.chart(draw, "Each subject's difference, and their mean with its 95% interval.")


def means_table(means: Sequence[SubjectMean], names: Sequence[str], title: str) -> Table:
    """List each condition's mean. `title` heads the column of names."""
    rows = [
        (name, f"{found.subjects}", amount(found.mean), interval_text(found.interval))
        for name, found in zip(names, means, strict=True)
    ]
    return Table((title, "subjects", "mean", "95% interval"), rows)


def differences_table(differences: Sequence[PairedDifference], names: Sequence[str]) -> Table:
    rows = [difference_row(found, names) for found in differences]
    return Table(("Difference", "subjects", "mean", "95% interval", "paired t-test"), rows)


def difference_row(found: PairedDifference, names: Sequence[str]) -> tuple[str, ...]:
    return (
        f"{names[found.second]} - {names[found.first]}",
        f"{found.subjects}",
        amount(found.mean, "+"),
        interval_text(found.interval, "+"),
        outcome_text(found),
    )


def outcome_text(found: PairedDifference) -> str:
    """Give the test as a paper would, or say why there is none."""
    if found.p is None:
        return f"none: {found.untested}"
    p = "p < 0.001" if found.p < 0.001 else f"p = {found.p:.3f}"
    return f"t({found.subjects - 1}) = {found.t:.2f}, {p}"


def method_text(pairs: int) -> str:
    """Say how `pairs` differences were tested."""
    text = "The test is a two-sided paired t-test across subjects."
    if pairs > 1:
        text += (
            f" The differences' intervals and p values are corrected for {pairs} comparisons "
            "(Bonferroni)."
        )
    return text


def interval_text(interval: tuple[float, float] | None, sign: str = "") -> str:
    return " to ".join(amount(end, sign) for end in interval) if interval else "-"


def amount(value: float | None, sign: str = "") -> str:
    """Format a number to three significant digits, without an exponent."""
    if not value:
        return shown(value, "{:.0f}")
    decimals = min(6, max(0, 2 - math.floor(math.log10(abs(value)))))
    return f"{value:{sign},.{decimals}f}"
