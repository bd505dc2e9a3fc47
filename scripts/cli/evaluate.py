"""`synaptick evaluate`: a saved decoder's figures on recordings that it has not seen."""

from typing import Annotated

from typer import Argument

from scripts.cli._command import command
from scripts.cli._options import JsonFlag, set_option
from scripts.report.printing import notes, print_json, printable, warn

DecoderArgument = Annotated[
    str,
    Argument(metavar="DECODER", help="A decoder's folder, or a word such as latest or flicker."),
]
ConfigsArgument = Annotated[
    list[str],
    Argument(metavar="CONFIG...", help="YAML files of recordings, or sessions, in playing order."),
]
SettingsOption = Annotated[
    list[str] | None,
    set_option("Set shuffle_labels, trial_s, channels, mains_hz, flicker_hz or a node.parameter."),
]


@command
def evaluate(
    decoder: DecoderArgument,
    configs: ConfigsArgument,
    settings: SettingsOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Play labelled recordings through a saved decoder, as one visit, and score it."""
    from rich.progress import Progress

    from Offline_EEGNet.evaluate import run
    from scripts.report.terminal import print_page
    from scripts.report.training_text import describe_evaluation

    with Progress(console=notes, transient=True, disable=not notes.is_terminal) as bar:
        task = bar.add_task("Playing the recordings", total=1)
        result = run.evaluate(
            decoder, configs, settings or (), lambda done: bar.update(task, completed=done)
        )
    for warning in result.warnings:
        warn(printable(warning))
    if as_json:
        print_json(result.summary())
    else:
        print_page(describe_evaluation(result))
