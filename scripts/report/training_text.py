"""A decoder's training and its evaluation, in words and tables."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

from modules.analysis.flicker_text import flicker_advice, flicker_finding
from modules.analysis.physiology import FEWEST_TRIALS
from modules.analysis.physiology_text import finding
from modules.decoding.methods import METHODS
from scripts.report.page import Block, Facts, Page, Section, Table, Verbatim, shown

if TYPE_CHECKING:
    from Offline_EEGNet.evaluate.run import EvaluationResult, Figures
    from Offline_EEGNet.pipeline import TrainingResult

PHYSIOLOGY, CLASSES, CHANNELS = "Physiology", "Classes", "What the decoder uses"
"""The titles of the sections to which the training report adds figures."""

_METHOD_NAMES = {name: method.title for name, method in METHODS.items()}
_METHOD_NAMES |= {"tangent_space": "Tangent space", "filter_bank_cca": "Filter-bank CCA"}
_CHANNELS_NAMED = 4
_INTERVAL_METHOD = (
    "Every method is scored on the same held-out windows. The intervals come from resampling "
    "whole trials. They do not cover the changes in a person's EEG from one day to the next."
)

_TOLERATED_HOLD_SHARE = 0.05


def method_name(method: str) -> str:
    return _METHOD_NAMES.get(method, method)


def percent_range(interval: tuple[float, float]) -> str:
    return "{:.1%} to {:.1%}".format(*interval)


def stand_in_notices(stand_in: str) -> list[str]:
    return [f"The data is from a stand-in, not a person: {stand_in}"] if stand_in else []


def describe_training(result: "TrainingResult", *more: Block) -> Page:
    """Describe how a new decoder scored. The result's warnings are left to the caller."""
    from Offline_EEGNet.scoring.findings import findings, verdict

    evaluation, classes = result.evaluation, result.evaluation.classes
    said, next_step = verdict(evaluation)
    advice = findings(evaluation, result.words)
    page = Page(
        f"Training report: {method_name(result.method)}",
        _data_line(result),
        problems=[text for text in advice if not text.endswith(next_step)],
        notices=stand_in_notices(result.stand_in),
        sections=[Section("", more)],
        verdict=said,
        next_step=next_step,
    )
    if evaluation.unscored:
        return page
    forward = evaluation.forward.accuracy if evaluation.forward else None
    headline = Facts(
        [
            ("Accuracy", f"{result.accuracy:.1%}"),
            ("95% interval", percent_range(evaluation.score.interval)),
            ("Balanced accuracy", f"{evaluation.balanced_accuracy:.1%}"),
            ("Forward in time", shown(forward, "{:.1%}")),
            ("Chance", f"{result.chance:.1%}"),
            ("Trials", str(sum(result.trials.values()))),
        ]
    )
    confusion = {
        cued: dict(zip(classes, counts, strict=True))
        for cued, counts in zip(classes, evaluation.confusion.tolist(), strict=True)
    }
    accuracy: list[Block] = [
        headline,
        _score_table(result),
        _forward_line(result),
        _INTERVAL_METHOD,
    ]
    return replace(
        page,
        sections=[
            Section("Accuracy", accuracy),
            Section(PHYSIOLOGY, _physiology_lines(result)),
            Section("Rest and speed", [_control_line(result)]),
            Section(CLASSES, [_confusion_table(confusion, result.words)]),
            Section(CHANNELS, [_channels_line(result)]),
            Section("", more),
        ],
    )


def class_names(result: "TrainingResult") -> list[str]:
    """Name the scored classes as the participant saw them."""
    return [result.words.get(name, name) for name in result.evaluation.classes]


def _data_line(result: "TrainingResult") -> str:
    trials = ", ".join(
        f"{count} {result.words.get(name, name)}" for name, count in result.trials.items()
    )
    lengths = {
        result.words.get(name, name): f"{seconds:.1f} s" for name, seconds in result.trial_s.items()
    }
    lasting = ", ".join(f"{name} {length}" for name, length in lengths.items())
    if len(set(lengths.values())) == 1:
        lasting = next(iter(lengths.values()))
    return (
        f"{_flicker_line(result.evaluation.flicker_hz)}"
        f"Trials: {trials}. Their usual length: {lasting}. "
        f"One-second windows, in {len(result.evaluation.score.folds)} folds by trial."
    )


def _flicker_line(flicker_hz: Mapping[str, float]) -> str:
    listed = ", ".join(f"{name} {hz:g} Hz" for name, hz in flicker_hz.items())
    return f"Flicker: {listed}. " if listed else ""


def _forward_line(result: "TrainingResult") -> str:
    if (forward := result.evaluation.forward) is None:
        return "There are too few early trials to score the decoder forward in time."
    return (
        f"Trained on the first two thirds of the trials, it scores {forward.accuracy:.1%} "
        f"({percent_range(forward.interval)}) on the last third. Expect this in a session: "
        "unlike the folds, it includes drift."
    )


def _control_line(result: "TrainingResult") -> str:
    evaluation = result.evaluation
    speed = f"Sessions will use a gain of {evaluation.gain:g}, which suits this accuracy."
    if evaluation.rest_auc is None and evaluation.flicker_hz:
        return f"The cursor slows at rest. More trials of rest would show how much. {speed}"
    if evaluation.rest_auc is None:
        return f"This decoder has not learnt rest, so the cursor will not stop. {speed}"
    return (
        f"It tells rest from {evaluation.activity} with an AUC of {evaluation.rest_auc:.2f}, "
        f"where 0.5 is chance and 1 is perfect. {speed}"
    )


def _channels_line(result: "TrainingResult") -> str:
    evaluation = result.evaluation
    strongest = (-evaluation.channel_strength).argsort()[:_CHANNELS_NAMED]
    names = ", ".join(evaluation.channels[index] for index in strongest)
    return f"The decoder's output follows these channels most closely: {names}."


def _physiology_lines(result: "TrainingResult") -> list[str]:
    from Offline_EEGNet.scoring.imagery import weak_part

    if result.evaluation.is_control:
        return []
    if result.evaluation.flicker_hz:
        return [f"{flicker_finding(result.flicker)} {flicker_advice(result.flicker)}".strip()]
    if result.physiology is None:
        needs = f"two classes with {FEWEST_TRIALS} clean trials each"
        return [f"It was not measured. It needs {needs}."]
    return [finding(result.physiology), weak_part(result.physiology, result.evaluation)[1]]


def _score_table(result: "TrainingResult") -> Table:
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


def describe_evaluation(result: "EvaluationResult") -> Page:
    """Describe how a saved decoder did. The result's warnings are left to the caller."""
    overall, named = result.overall, list(result.by_config)
    if len(named) > 1:
        named.append(("All together", overall))
    accuracy = Table(
        ["", "accuracy", "95% interval", "trials", "flagged"],
        [_accuracy_row(name, figures) for name, figures in named],
    )
    scale = f"Accuracy on one-second windows, where chance is {overall.chance:.0%}:"
    sections = [
        Section("", [Verbatim(f"Decoder: {result.decoder}")]),
        Section("Accuracy", [scale, accuracy]),
    ]
    if overall.confusion:
        sections.append(Section(CLASSES, [_confusion_table(overall.confusion, result.words)]))
    if overall.speed:
        rows = [
            [name, *(shown(figures.speed.get(cue), "{:.0%}") for cue in overall.speed)]
            for name, figures in named
        ]
        meaning = "The cursor's mean share of full speed, from 1.5 s after the cue:"
        names = [result.words.get(cue, cue) for cue in overall.speed]
        sections.append(Section("Speed", [meaning, Table(["", *names], rows)]))
    holds = [
        f"A session would have waited {hold['seconds']:.0f} s ({hold['share']:.0%} of the time). "
        f"{hold['cause']} {hold['advice']}"
        for hold in result.holds
    ]
    notices = stand_in_notices(result.stand_in)
    subtitle = _flicker_line(result.flicker_hz).strip()
    return Page("Evaluation", subtitle, holds, notices, sections, *_evaluation_verdict(result))


def _evaluation_verdict(result: "EvaluationResult") -> tuple[str, str]:
    """Return the verdict and the next step. A fault of the signal is not laid on the decoder."""
    from Offline_EEGNet.scoring.findings import CHECK_FLICKER

    if result.mismatch:
        return result.mismatch
    if result.overall.accuracy is None:
        return (
            "These recordings give no accuracy. The warnings say why.",
            "Evaluate on recordings of the decoder's classes in a shuffled order.",
        )
    held = sum(hold["share"] for hold in result.holds)
    remedy = result.holds[0]["advice"] if held > _TOLERATED_HOLD_SHARE else None
    if result.overall.beats_chance:
        return (
            "On these recordings, the decoder is better than chance.",
            remedy or "Try it in a session in which the participant steers the cursor.",
        )
    if remedy:
        return (
            "The decoder does not beat chance here, but the signal may be the reason: a session "
            f"would have waited for {held:.0%} of the time.",
            f"{remedy} Then record again.",
        )
    if result.flicker_hz:
        return (
            "On these recordings, the decoder is no better than chance.",
            f"That is as it should be if the labels were shuffled as a control. {CHECK_FLICKER}",
        )
    return (
        "On these recordings, the decoder is no better than chance.",
        "Unless the labels were shuffled as a control, record more prompts and train on them.",
    )


def _accuracy_row(name: str, figures: "Figures") -> list[str]:
    scores = ["none", "-"]
    if figures.accuracy is not None and figures.interval is not None:
        scores = [f"{figures.accuracy:.1%}", percent_range(figures.interval)]
    return [name, *scores, str(figures.trials), shown(figures.flagged, "{:.0%}")]


def _confusion_table(counts: Mapping[str, Mapping[str, int]], words: Mapping[str, str]) -> Table:
    """Tabulate shares, given the number of windows by cued class and then by decoded class."""
    rows = []
    for cued, decoded in counts.items():
        total = sum(decoded.values())
        shares = [f"{n / total:.0%}" if total else "-" for n in decoded.values()]
        rows.append([words.get(cued, cued), *shares])
    names = [words.get(name, name) for name in next(iter(counts.values()))]
    return Table(["cued \\ decoded", *names], rows)
