"""`synaptick train`: recordings in, a cross-validated decoder out."""

from pathlib import Path
from typing import Annotated

import typer

from scripts.cli._command import command
from scripts.cli._options import JsonFlag, OutOption, TrainingSetOption
from scripts.report.printing import print_json


@command
def train(
    config: Annotated[
        Path, typer.Argument(metavar="CONFIG", help="A YAML file of recordings and options.")
    ],
    out: OutOption = None,
    settings: TrainingSetOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Train a decoder on recordings, and score it by cross-validation."""
    from Offline_EEGNet.config import load_config
    from scripts.report.training_run import print_training, train_and_report

    result, report = train_and_report(load_config(config, settings), out)
    if as_json:
        print_json(result.summary() | {"report": report and str(report)})
    else:
        print_training(result, report)
