"""The step `retrain`: score the subject's decoder on today's prompts, and better it if possible."""

from __future__ import annotations

import shutil
import tempfile
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from main.session import open_session
from main.support.atomic import replacing
from main.support.errors import InputError
from main.support.stored_json import JsonFormat
from main.support.yaml_file import Entry
from modules.decoding.bundle import DecoderBundle
from modules.decoding.locate import montages_of
from modules.decoding.training_data import trained_on
from modules.labels import REST
from modules.recordings.labeled import CuedTrial, LabeledRecording, load_labeled
from modules.recordings.recording_list import ListedRecording, RecordingList
from modules.recordings.session.events import has_prompts
from Offline_EEGNet.config import TrainingConfig
from scripts.protocol import train_step
from scripts.protocol.step_model import StepJob, as_settings
from scripts.report.printing import note, printable, results, warn
from scripts.report.training_run import print_training, train_and_report

# Training takes a second to import, so it is imported only when a step needs it.
if TYPE_CHECKING:
    from Offline_EEGNet.evaluate.run import EvaluationResult, Figures

FORMAT = JsonFormat("comparison", "Do the step again with --redo.", "synaptick-comparison")
COMPARISON_FILE = "comparison.json"


@dataclass(frozen=True)
class _Comparison:
    """The keys of the stored file. `old` and `candidate` hold those of `evaluate --json`."""

    retrained: bool
    accuracy: float | None
    """Of the candidate if a new decoder was adopted, and otherwise of the old one."""
    chance: float
    old: dict[str, Any]
    candidate: dict[str, Any] | None
    recordings: list[str]
    findings: list[str]
    conclusion: str = ""
    """What happened, in one sentence."""
    beats_chance: bool | None = None
    """Whether the decoder that later steps use was shown to beat chance; None if unknown."""


@dataclass(frozen=True)
class Days:
    """What a retraining learns from, and is judged on."""

    everything: TrainingConfig
    candidate: TrainingConfig | None
    """Without the EEG from the first held-out trial on; None if that leaves too little."""
    held_out: list[LabeledRecording]
    """All of today's EEG, for a decoder to settle on, but only the held-out trials."""
    warnings: list[str]


def reason_to_skip(job: StepJob) -> str | None:
    if not job.recordings:
        return "its prompts were skipped"
    if "decoder" in job.protocol.session_settings:
        return "--set decoder chooses the decoder"
    return None if job.carried.decoder else "the subject has no decoder to compare with"


def rehearse(job: StepJob, trials_per_class: int | None) -> None:
    train_step.rehearse(job, None)
    if train_step.is_control(job):
        raise InputError(
            "A shuffled control cannot replace the subject's decoder. Remove 'shuffle_labels', or "
            "train the control in a 'train' step."
        )
    if trials_per_class == 1:
        raise InputError(
            "Retraining needs two trials of each class, one to learn from and one to be judged "
            "on, but only 1 would be recorded. Raise 'blocks'."
        )


def perform(job: StepJob, folder: Path) -> None:
    """Compare, and retrain if that is better. The comparison is written last, to mark the end."""
    decoder = job.carried.decoder
    assert decoder is not None
    days = gather_days(train_step.training_config(job, list(job.recordings)), job.earlier)
    today = [item.recording for item in days.held_out]
    if seen := trained_on(DecoderBundle.load(montages_of(decoder)[0]), today):
        warn(printable(f"The old decoder was trained on {', '.join(seen)}, which flatters it."))
    job.desk.show_training("Scoring the old decoder", 0.0)
    old, candidate = _score(decoder, days, job), None
    if config := days.candidate:
        note("Training a candidate without the later half of today's trials...")
        candidate = _score_candidate(config, days, job)
    comparison = _compare(old, candidate, days)
    if comparison.retrained and (objection := _adopt(days.everything, folder, job)):
        comparison = _kept(comparison, old.overall, objection)
    if seen and not comparison.retrained:
        comparison = replace(
            comparison,
            conclusion="The old decoder stays, untested: it was trained on today's EEG.",
            beats_chance=None,
        )
    for finding in (comparison.conclusion, *comparison.findings):
        results.print(printable(finding))
    folder.mkdir(exist_ok=True)
    with replacing(folder / COMPARISON_FILE) as file:
        file.write(FORMAT.encode(vars(comparison)))


def _adopt(config: TrainingConfig, folder: Path, job: StepJob) -> str | None:
    """Train on everything, and put the decoder in `folder` or return why it is not fit for use."""
    with tempfile.TemporaryDirectory() as scratch:
        # The copy takes this folder's permissions, and `scratch` itself is private.
        trained = Path(scratch) / folder.name
        result, report = train_and_report(config, trained, job.desk.show_training)
        if unscored := result.evaluation.unscored:
            return f"it can be given no accuracy, so it was discarded. {unscored}"
        if not result.evaluation.beats_chance:
            return (
                "it is no better than chance, so it was discarded. Check the electrodes, and "
                "record more prompts."
            )
        shutil.copytree(trained, folder, dirs_exist_ok=True)
    print_training(replace(result, decoder=folder), report and folder / report.name)
    return None


def _kept(comparison: _Comparison, old: Figures, objection: str) -> _Comparison:
    """Correct a comparison whose new decoder turned out to be unfit."""
    reason = f"A new decoder was trained on all the prompts, but {objection}"
    return replace(
        comparison,
        retrained=False,
        accuracy=old.accuracy,
        findings=[reason, *comparison.findings],
        conclusion=_staying(old),
        beats_chance=old.beats_chance,
    )


def _staying(old: Figures) -> str:
    if old.accuracy is None or old.beats_chance:
        return "The old decoder stays."
    return "The old decoder stays, but today's trials do not show that it beats chance."


def read_result(folder: Path) -> dict[str, Any] | None:
    path = folder / COMPARISON_FILE
    return dict(vars(FORMAT.load(path, _Comparison))) if path.is_file() else None


def _score(decoder: Path, days: Days, job: StepJob) -> EvaluationResult:
    from Offline_EEGNet.evaluate.run import evaluate_parts
    from Offline_EEGNet.scoring.evaluate_inputs import Part
    from Offline_EEGNet.scoring.live_loop import Loop

    given = job.protocol.session_settings
    trust: dict[str, Entry] = {
        key: entry for key, entry in given.items() if key in ("trust", "trust_types")
    }
    mains_hz = days.everything.options.mains_hz
    settings = as_settings(trust if mains_hz is None else {"mains_hz": mains_hz, **trust})
    return evaluate_parts(Loop(decoder, settings), [Part("today", days.held_out)])


def _score_candidate(config: TrainingConfig, days: Days, job: StepJob) -> EvaluationResult:
    """Score a candidate in a temporary folder, so that no session can take it for the subject's."""
    from Offline_EEGNet.pipeline import fit_decoder

    def show(stage: str, share_done: float) -> None:
        job.desk.show_training(f"Candidate: {stage}", share_done)

    with tempfile.TemporaryDirectory() as scratch:
        fit_decoder(config, show).save(Path(scratch))
        return _score(Path(scratch), days, job)


def _compare(old: EvaluationResult, candidate: EvaluationResult | None, days: Days) -> _Comparison:
    for warning in (*days.warnings, *old.warnings):
        warn(printable(warning))
    before, after = old.overall, candidate.overall if candidate else None
    retrained = False
    if after is None:
        verdict = "There are too few trials to train another on, so the old decoder stays."
    elif confound := next((w for w in old.warnings if w.startswith("No accuracy can")), None):
        verdict = f"The old decoder stays, uncompared. {confound}"
    elif before.accuracy is None or after.accuracy is None or _answers(before) != _answers(after):
        verdict = "Today's prompts are not the old decoder's classes, so it stays, uncompared."
    else:
        retrained = after.accuracy > before.accuracy
        verdict = (
            f"On the last {before.trials} of today's trials, the old decoder scored "
            f"{before.accuracy:.1%}, and one trained on all the prompts before them "
            f"{after.accuracy:.1%}; chance is {before.chance:.0%}."
        )
    holds = [f"{hold['cause']} {hold['advice']}" for hold in old.holds]
    known = None if before.accuracy is None else before.beats_chance
    return _Comparison(
        retrained=retrained,
        accuracy=(after if after and retrained else before).accuracy,
        chance=before.chance,
        old=before.summary(),
        candidate=after.summary() if after else None,
        recordings=[item.path.name for item in days.everything.recording_list.recordings],
        findings=[verdict, *holds, *days.warnings],
        conclusion="A new decoder was trained, and beats chance."
        if retrained
        else _staying(before),
        beats_chance=retrained or known,
    )


def _answers(figures: Figures) -> set[str]:
    """List the classes that were scored. Accuracies among different classes cannot be compared."""
    return {name for row in figures.confusion.values() for name in row}


def gather_days(today: TrainingConfig, earlier: Sequence[Path]) -> Days:
    """Gather the prompts of today and of `earlier`, the subject's other sessions, oldest first.

    Closed loops are left out: their labels are only inferred, from a cursor that an earlier
    decoder moved, and they hold the response to that feedback too.
    """
    listed = today.recording_list.recordings
    fresh = load_labeled(replace(today.recording_list, channels=None))
    channels = today.recording_list.channels or fresh[0].recording.channels
    old, warnings = _earlier_prompts(earlier, channels, listed[0].trial_s)
    # Prompts with other flicker, or with none, belong to another decoder.
    shown = fresh[-1].recording.flicker_hz
    old = {path: item for path, item in old.items() if item.recording.flicker_hz == shown}
    last, cut = fresh[-1], _first_held_out(fresh[-1])
    learnt = replace(listed[-1], until_s=cut / last.recording.rate_hz)

    def config(final: ListedRecording, items: list[LabeledRecording]) -> TrainingConfig | None:
        counts = Counter(t.label for item in [*old.values(), *items] for t in _whole_trials(item))
        fewest = min(counts[trial.label] for trial in _directions(last))
        if fewest < 2:
            return None
        if counts[REST] >= 2:  # Rest is learnt only if every fold has some.
            fewest = min(fewest, counts[REST])
        options = today.options.model_copy(update={"folds": min(today.options.folds, fewest)})
        recordings = (*(replace(listed[0], path=path) for path in old), *listed[:-1], final)
        return TrainingConfig(RecordingList(recordings, channels), options)

    kept = [trial.start >= cut for trial in last.trials]
    groups = tuple(g for g, keep in zip(last.groups or (), kept, strict=False) if keep)
    later = replace(last, trials=tuple(t for t in last.trials if t.start >= cut), groups=groups)
    return Days(
        everything=config(listed[-1], fresh) or today,
        candidate=config(learnt, [*fresh[:-1], last.until(cut)]) if cut else None,
        held_out=[*(replace(item, trials=(), groups=None) for item in fresh[:-1]), later],
        warnings=warnings,
    )


def _earlier_prompts(
    sessions: Sequence[Path], channels: tuple[str, ...], trial_s: float | None
) -> tuple[dict[Path, LabeledRecording], list[str]]:
    found, warnings = {}, []
    for path in sessions:
        try:
            if has_prompts(open_session(path)):
                listed = RecordingList((ListedRecording(path, trial_s=trial_s),), channels)
                found[path] = load_labeled(listed)[0]
        except InputError as error:
            warnings.append(f"The session {path.name} was left out: {error}")
    return found, warnings


def _directions(item: LabeledRecording) -> list[CuedTrial]:
    return [trial for trial in _whole_trials(item) if trial.label != REST]


def _whole_trials(item: LabeledRecording) -> list[CuedTrial]:
    """List the trials. One that was paused counts once, by its first part."""
    groups = item.groups or range(len(item.trials))
    first: dict[int, CuedTrial] = {}
    for trial, group in zip(item.trials, groups, strict=False):
        first.setdefault(group, trial)
    return list(first.values())


def _first_held_out(item: LabeledRecording) -> int:
    """Find the sample at which the later half of each class's trials begins, in whole blocks."""
    starts: dict[str, list[int]] = {}
    for trial in _directions(item):
        starts.setdefault(trial.label, []).append(trial.start)
    if not starts:
        raise InputError(f"{item.recording.path} has no prompt of a direction. Record it again.")
    return min(own[-max(1, len(own) // 2)] for own in starts.values())
