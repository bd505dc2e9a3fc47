"""The words and tables of a training report, and how a terminal shows them."""

import textwrap
from collections.abc import Iterator

import rich.table

from modules.analysis.physiology_text import finding
from modules.decoding.methods import METHODS
from Offline_EEGNet.pipeline import TrainingResult
from Offline_EEGNet.scoring.findings import findings
from Offline_EEGNet.scoring.imagery import weak_part
from scripts.report.page import Table

_METHOD_NAMES = {name: method.title for name, method in METHODS.items()}
_METHOD_NAMES["tangent_space"] = "Tangent space"
_LINE_CHARACTERS = 80
_CHANNELS_NAMED = 4


def method_name(method: str) -> str:
    return _METHOD_NAMES.get(method, method)


def percent_range(interval: tuple[float, float]) -> str:
    return "{:.1%} to {:.1%}".format(*interval)


def data_line(result: TrainingResult) -> str:
    trials = ", ".join(f"{count} {name}" for name, count in result.trials.items())
    lengths = {name: f"{seconds:.1f} s" for name, seconds in result.trial_s.items()}
    lasting = ", ".join(f"{name} {length}" for name, length in lengths.items())
    if len(set(lengths.values())) == 1:
        lasting = next(iter(lengths.values()))
    return (
        f"Trials: {trials}. Their usual length: {lasting}. "
        f"One-second windows, in {len(result.folds)} folds by trial."
    )


def forward_line(result: TrainingResult) -> str:
    if (forward := result.evaluation.forward) is None:
        return "There are too few early trials to score the decoder forward in time."
    return (
        f"Trained on the first two thirds of the trials, it scores {forward.accuracy:.1%} "
        f"({percent_range(forward.interval)}) on the last third. Expect this in a session: "
        "unlike the folds, it includes drift."
    )


def control_line(result: TrainingResult) -> str:
    evaluation = result.evaluation
    speed = f"Sessions will use a gain of {evaluation.gain:g}, which suits this accuracy."
    if evaluation.rest_auc is None:
        return f"This decoder has not learnt rest, so the cursor will not stop. {speed}"
    return (
        f"It tells rest from movement with an AUC of {evaluation.rest_auc:.2f}, where 0.5 is "
        f"chance and 1 is perfect. {speed}"
    )


def stand_in_lines(result: TrainingResult) -> list[str]:
    if not result.stand_in:
        return []
    return [f"The data is from a stand-in, not a person: {result.stand_in}"]


def channels_line(result: TrainingResult) -> str:
    evaluation = result.evaluation
    strongest = (-evaluation.channel_strength).argsort()[:_CHANNELS_NAMED]
    names = ", ".join(evaluation.channels[index] for index in strongest)
    return f"The decoder's output follows these channels most closely: {names}."


def physiology_lines(result: TrainingResult) -> list[str]:
    if result.physiology is None:
        return []
    return [finding(result.physiology), weak_part(result.physiology, result.evaluation)[1]]


def score_table(result: TrainingResult) -> Table:
    evaluation = result.evaluation
    scores = {f"{method_name(result.method)} (saved)": evaluation.score} | {
        f"{method_name(name)} (baseline)": score for name, score in evaluation.baselines.items()
    }
    rows = [
        [
            name,
            f"{score.accuracy:.1%}",
            percent_range(score.interval),
            *(f"{pick(score.folds):.1%}" for pick in (min, max)),
        ]
        for name, score in scores.items()
    ]
    titles = ["", "accuracy", "95% interval", "worst fold", "best fold"]
    return Table(titles, [*rows, ["Chance", f"{result.chance:.1%}", "", "", ""]])


def terminal_report(result: TrainingResult) -> Iterator[str | rich.table.Table]:
    """What to print, in order."""
    evaluation = result.evaluation
    rows = [
        [name, *(f"{share:.0%}" for share in counts / counts.sum())]
        for name, counts in zip(evaluation.classes, evaluation.confusion, strict=True)
    ]
    confusion = Table(["cued \\ decoded", *evaluation.classes], rows)
    yield from (textwrap.fill(data_line(result), _LINE_CHARACTERS), *stand_in_lines(result), "")
    yield from (_for_terminal(score_table(result)), "", _for_terminal(confusion), "")
    for paragraph in (
        forward_line(result),
        control_line(result),
        channels_line(result),
        *physiology_lines(result),
        *findings(evaluation),
    ):
        yield textwrap.fill(paragraph, _LINE_CHARACTERS) + "\n"


def _for_terminal(table: Table) -> rich.table.Table:
    first, *others = table.titles
    numbers = (rich.table.Column(title, justify="right") for title in others)
    shown = rich.table.Table(first, *numbers, box=None, pad_edge=False)
    for row in table.rows:
        shown.add_row(*row)
    return shown
