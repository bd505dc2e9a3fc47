"""The report that is saved with a trained decoder: its description, with figures."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from modules.analysis.scalp import draw_head, scalp_positions
from modules.flicker import describe_flicker
from Offline_EEGNet.config import TrainingConfig
from Offline_EEGNet.pipeline import TrainingResult
from Offline_EEGNet.scoring.evaluation import BANDS_HZ, Evaluation
from scripts.report.charts import BLUE, GRAY, chart, label, margin_for
from scripts.report.flicker_section import flicker_details
from scripts.report.page import Block, Chart, Page, Section, Table
from scripts.report.physiology_section import physiology_details
from scripts.report.training_text import (
    CHANNELS,
    CLASSES,
    PHYSIOLOGY,
    class_names,
    describe_training,
)

_MOST_BARS = 12
_LEAST_SCALE = 0.3
"""Keeps correlations that are only noise from being drawn in full colour."""


def training_page(result: TrainingResult, config: TrainingConfig) -> Page:
    """Describe the report. It names files but no folders, because it is shared with sessions."""
    page, evaluation = describe_training(result), result.evaluation
    sections: dict[str, list[Block]] = {part.title: list(part.blocks) for part in page.sections}
    if result.physiology:
        sections[PHYSIOLOGY] += physiology_details(result.physiology)
    if result.flicker:
        sections[PHYSIOLOGY] += flicker_details(result.flicker)
    if not evaluation.unscored:
        names = [label(name) for name in class_names(result)]
        sections[CLASSES] = [_confusion_chart(evaluation, names)]
        sections[CHANNELS] += [*_scalp_charts(evaluation, names), _strength_chart(evaluation)]
        sections["Learning curves"] = [*_learning_charts(evaluation, result.chance)]

    paths = [item.path for item in config.recording_list.recordings]
    options = config.options.model_dump() | {"method": result.method}
    if evaluation.flicker_hz:
        options["flicker_hz"] = describe_flicker(evaluation.flicker_hz)
    files = [*paths, *(Path(value) for value in options.values() if isinstance(value, str))]
    settings = [[name, _without_folders(str(value), files)] for name, value in options.items()]
    sections["Recipe"] = [
        f"Recordings: {', '.join(path.name for path in paths)}.",
        Table(["option", "value"], settings, text_columns=2),
    ]
    warnings = [text for text in result.warnings if text != page.verdict]
    return replace(
        page,
        verdict=_without_folders(page.verdict, files),
        notices=[_without_folders(text, files) for text in (*page.notices, *warnings)],
        sections=[Section(title, blocks) for title, blocks in sections.items()],
    )


def _without_folders(words: str, files: list[Path]) -> str:
    parents = {file.absolute().parent for file in files}
    folders = {str(parent) for parent in parents if parent.name}
    for folder in sorted(folders, key=len, reverse=True):
        words = words.replace(folder + os.sep, "")
    return words


def _confusion_chart(evaluation: Evaluation, names: list[str]) -> Chart:
    shares = evaluation.confusion / evaluation.confusion.sum(axis=1, keepdims=True)

    def draw(axes: Axes) -> None:
        places = np.arange(len(shares))
        axes.pcolormesh(places, places, shares, cmap="Blues", vmin=0, vmax=1)
        for (cued, decoded), share in np.ndenumerate(shares):
            color = "white" if share > 0.55 else "black"
            axes.text(decoded, cued, f"{share:.0%}", ha="center", va="center", color=color)
        axes.set_xticks(places, names)
        axes.set_yticks(places, names)
        axes.set(xlabel="Decoded", ylabel="Cued")
        axes.invert_yaxis()

    caption = "What the held-out windows of each class were decoded as."
    return chart(draw, caption, left_in=margin_for(names) + 0.25)


def _learning_charts(evaluation: Evaluation, chance: float) -> list[Chart]:
    """Plot loss and accuracy by step. A method that is fitted in one go has no such figures."""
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


def _scalp_charts(evaluation: Evaluation, names: list[str]) -> list[Chart]:
    """Map each class's motor rhythms on the scalp, if enough channels have a known position."""
    placed, info = scalp_positions(evaluation.channels)
    if info is None or evaluation.flicker_hz:
        return []
    patterns = evaluation.patterns["motor"][:, placed]
    scale = max(np.abs(patterns).max(), _LEAST_SCALE)

    def draw(axes: Axes) -> None:
        axes.set_axis_off()
        width = 1 / len(patterns)
        for index, name in enumerate(names):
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


def _strength_chart(evaluation: Evaluation) -> Chart:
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
