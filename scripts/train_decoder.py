"""`synaptick train`: recordings in, a cross-validated decoder out."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from scripts.console import command, notes, print_json, results, run_as_script, warn
from scripts.options import JsonFlag, OutOption, SetOption

if TYPE_CHECKING:
    from Offline_EEGNet.pipeline import TrainingResult

_METHOD_NAMES = {
    "eegnet": "EEGNet",
    "robust_csp_lda": "Robust CSP + LDA",
    "csp_lda": "CSP + LDA",
    "tangent_space": "Tangent space",
}


@command
def train(
    config: Annotated[Path, typer.Argument(help="A YAML file of recordings and options.")],
    out: OutOption = None,
    settings: SetOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Train a decoder on recordings, and score it by cross-validation."""
    from rich.progress import Progress

    from Offline_EEGNet import pipeline

    loaded = pipeline.load_config(config, settings)
    with Progress(console=notes, transient=True, disable=not notes.is_terminal) as bar:
        task = bar.add_task("", total=None)

        def show(stage: str, share_done: float) -> None:
            if stage != bar.tasks[0].description and not notes.is_terminal:
                notes.print(f"{share_done:4.0%} {stage}")
            bar.update(task, description=stage, completed=share_done, total=1)

        result = pipeline.train(loaded, out, show)
    for warning in result.warnings:
        warn(warning)
    if as_json:
        print_json(result.summary())
    else:
        _print_result(result)


def _print_result(result: "TrainingResult") -> None:
    from rich.table import Column, Table

    headings = [Column(name, justify="right") for name in ("accuracy", "worst fold", "best fold")]
    table = Table("", *headings, box=None, pad_edge=False)
    baselines = {
        f"{_METHOD_NAMES[name]} (baseline)": scores for name, scores in result.baselines.items()
    }
    for name, scores in {
        f"{_METHOD_NAMES[result.method]} (saved)": result.folds,
        **baselines,
    }.items():
        shares = (sum(scores) / len(scores), min(scores), max(scores))
        table.add_row(name, *(f"{share:.1%}" for share in shares))
    table.add_row("Chance", f"{result.chance:.1%}")
    trials = ", ".join(f"{count} {name}" for name, count in result.trials.items())
    lines = [f"Trials: {trials}. One-second windows, in {len(result.folds)} folds by trial."]
    if result.stand_in:
        lines.append(f"The data is from a stand-in, not a person: {result.stand_in}")
    for item in (*lines, table, f"Decoder: {result.decoder}"):
        results.print(item)


if __name__ == "__main__":
    run_as_script(train)
