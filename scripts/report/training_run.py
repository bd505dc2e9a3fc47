"""Training from the command line: its progress bar, its report and its summary."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from rich.progress import Progress as Bar

from main.support.errors import InputError
from Offline_EEGNet.config import TrainingConfig
from scripts.report.page import write_page
from scripts.report.printing import notes, printable, results, warn
from scripts.report.terminal import print_page
from scripts.report.training_text import describe_training

if TYPE_CHECKING:
    from Offline_EEGNet.pipeline import Progress, TrainingResult


def train_and_report(
    config: TrainingConfig, out: Path | None, also_tell: Progress | None = None
) -> tuple[TrainingResult, Path | None]:
    """Train behind a progress bar, and write the page that goes with the decoder."""
    from Offline_EEGNet import pipeline

    with Bar(console=notes, transient=True, disable=not notes.is_terminal) as bar:
        task = bar.add_task("", total=None)

        def show(stage: str, share_done: float) -> None:
            if stage != bar.tasks[0].description and not notes.is_terminal:
                notes.print(f"{share_done:4.0%} {stage}")
            bar.update(task, description=stage, completed=share_done, total=1)
            if also_tell:
                also_tell(stage, share_done)

        result = pipeline.train(config, out, show)
        show("Writing the report", 1.0)
        report = write_training_report(result, config)
    unscored = result.evaluation.unscored
    for warning in result.warnings:
        if not (unscored and warning.endswith(unscored)):  # The verdict says that.
            warn(warning)
    return result, report


def write_training_report(result: TrainingResult, config: TrainingConfig) -> Path | None:
    """Write report.html beside the decoder. That is already saved, so a failure only warns."""
    from scripts.report.training_page import training_page

    try:
        return write_page(training_page(result, config), result.decoder / "report.html")
    except InputError as error:
        warn(str(error))
        return None


def print_training(result: TrainingResult, report: Path | None) -> None:
    print_page(describe_training(result))
    results.print()
    results.print(printable(f"Decoder: {result.decoder}"))
    if report:
        results.print(printable(f"Report: {report}"))
