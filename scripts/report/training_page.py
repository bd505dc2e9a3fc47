"""The page that is saved with a trained decoder."""

import os
from pathlib import Path

from modules.analysis.physiology import FEWEST_TRIALS
from Offline_EEGNet.config import TrainingConfig
from Offline_EEGNet.pipeline import TrainingResult
from Offline_EEGNet.scoring.findings import findings
from Offline_EEGNet.scoring.imagery import weak_part
from scripts.report import training_charts as charts
from scripts.report import training_text as text
from scripts.report.page import Page, Section, Table, Tiles
from scripts.report.physiology_section import TITLE, physiology_section

_INTERVAL_METHOD = (
    "Every method is scored on the same held-out windows. The intervals come from resampling "
    "whole trials. They do not cover the changes in a person's EEG from one day to the next."
)


def training_page(result: TrainingResult, config: TrainingConfig) -> Page:
    """It names files but never their folders, because it is shared along with sessions."""
    evaluation = result.evaluation
    paths = [item.path for item in config.recording_list.recordings]
    options = config.options.model_dump() | {"method": result.method}
    files = [*paths, *(Path(value) for value in options.values() if isinstance(value, str))]
    settings = [[name, _without_folders(str(value), files)] for name, value in options.items()]
    headline = {
        "Accuracy": f"{result.accuracy:.1%}",
        "95% interval": "{:.0%}-{:.0%}".format(*evaluation.score.interval),
        "Forward in time": f"{evaluation.forward.accuracy:.1%}" if evaluation.forward else "-",
        "Chance": f"{result.chance:.1%}",
        "Trials": str(sum(result.trials.values())),
    }
    uses = [*charts.scalp_charts(evaluation), charts.strength_chart(evaluation)]
    recipe = Table(["option", "value"], settings, text_columns=2)
    notices = [*text.stand_in_lines(result), *result.warnings]
    return Page(
        f"Training report: {text.method_name(result.method)}",
        text.data_line(result),
        problems=findings(evaluation),
        notices=[_without_folders(notice, files) for notice in notices],
        sections=[
            Section(
                "Accuracy",
                [
                    Tiles(headline),
                    text.score_table(result),
                    text.forward_line(result),
                    _INTERVAL_METHOD,
                ],
            ),
            _physiology(result),
            Section("Rest and speed", [text.control_line(result)]),
            Section("Classes", [charts.confusion_chart(evaluation)]),
            Section("What the decoder uses", [text.channels_line(result), *uses]),
            Section("Learning curves", charts.learning_charts(evaluation, result.chance)),
            Section("Recipe", [f"Recordings: {', '.join(path.name for path in paths)}.", recipe]),
        ],
    )


def _physiology(result: TrainingResult) -> Section:
    if result.physiology is None:
        needs = f"two classes with {FEWEST_TRIALS} clean trials each, and their true labels"
        return Section(TITLE, [f"It was not measured. It needs {needs}."])
    return physiology_section(result.physiology, weak_part(result.physiology, result.evaluation)[1])


def _without_folders(words: str, files: list[Path]) -> str:
    parents = {file.absolute().parent for file in files}
    folders = {str(parent) for parent in parents if parent.name}
    for folder in sorted(folders, key=len, reverse=True):
        words = words.replace(folder + os.sep, "")
    return words
