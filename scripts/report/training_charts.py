"""The figures of a training report."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from modules.analysis.scalp import draw_head, scalp_positions
from Offline_EEGNet.scoring.evaluation import BANDS_HZ, Evaluation
from scripts.report.charts import BLUE, GRAY, chart, label, margin_for
from scripts.report.page import Chart

_MOST_BARS = 12
_LEAST_SCALE = 0.3
"""Keeps correlations that are only noise from being drawn in full colour."""


def confusion_chart(evaluation: Evaluation) -> Chart:
    shares = evaluation.confusion / evaluation.confusion.sum(axis=1, keepdims=True)

    def draw(axes: Axes) -> None:
        places = np.arange(len(shares))
        axes.pcolormesh(places, places, shares, cmap="Blues", vmin=0, vmax=1)
        for (cued, decoded), share in np.ndenumerate(shares):
            color = "white" if share > 0.55 else "black"
            axes.text(decoded, cued, f"{share:.0%}", ha="center", va="center", color=color)
        axes.set_xticks(places, evaluation.classes)
        axes.set_yticks(places, evaluation.classes)
        axes.set(xlabel="Decoded", ylabel="Cued")
        axes.invert_yaxis()

    return chart(draw, "What the held-out windows of each class were decoded as.", left_in=0.75)


def learning_charts(evaluation: Evaluation, chance: float) -> list[Chart]:
    """Empty for a method that is fitted in one go."""
    curves = evaluation.curves
    if not curves:
        return []

    def draw_folds(axes: Axes, folds: list[list[float]], name: str) -> None:
        axes.plot(curves[0].steps, np.transpose(folds), color=BLUE, alpha=0.25, lw=1)
        axes.plot(curves[0].steps, np.mean(folds, axis=0), "o-", color=BLUE, label="mean of folds")
        axes.set(xlabel="Optimiser step", ylabel=name)

    def draw_loss(axes: Axes) -> None:
        draw_folds(axes, [curve.training_loss for curve in curves], "Training loss")

    def draw_accuracy(axes: Axes) -> None:
        draw_folds(axes, [curve.held_out_accuracy for curve in curves], "Held-out accuracy")
        axes.axhline(chance, color=GRAY, ls="--", label="chance")
        axes.set_ylim(0, 1.02)
        axes.yaxis.set_major_formatter(PercentFormatter(1))

    return [
        chart(draw_loss, "Loss on the training trials. Each faint line is a fold."),
        chart(draw_accuracy, "Accuracy on held-out trials. It is never used to stop or to choose."),
    ]


def scalp_charts(evaluation: Evaluation) -> list[Chart]:
    """Empty if too few channels have a known position."""
    placed, info = scalp_positions(evaluation.channels)
    if info is None:
        return []
    patterns = evaluation.patterns["motor"][:, placed]
    scale = max(np.abs(patterns).max(), _LEAST_SCALE)

    def draw(axes: Axes) -> None:
        axes.set_axis_off()
        width = 1 / len(patterns)
        for index, name in enumerate(evaluation.classes):
            head = axes.inset_axes((index * width, 0.15, 0.96 * width, 0.85))
            image = draw_head(head, patterns[index], info, scale)
            head.set_title(name)
        bar = axes.inset_axes((0.25, 0.02, 0.5, 0.05))
        axes.figure.colorbar(image, bar, orientation="horizontal", label="Correlation")

    caption = (
        "How each electrode's power at {}-{} Hz goes with the output for each class, nose up. "
        "Blue is a rhythm that weakens: a hand should weaken it on the opposite side."
    )
    return [chart(draw, caption.format(*BANDS_HZ["motor"]), left_in=0.15)]


def strength_chart(evaluation: Evaluation) -> Chart:
    strength = evaluation.channel_strength
    strongest = np.argsort(-strength)[:_MOST_BARS]

    def draw(axes: Axes) -> None:
        axes.barh(range(len(strongest)), strength[strongest], color=BLUE)
        axes.set_yticks(range(len(strongest)), names)
        axes.set_xlabel("Correlation, root mean square over classes")
        axes.invert_yaxis()

    names = [label(evaluation.channels[index]) for index in strongest]
    caption = "The channels that the output follows most, each in its strongest band."
    return chart(draw, caption, left_in=margin_for(names))
