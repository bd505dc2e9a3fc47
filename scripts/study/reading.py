"""Reading a study: each subject's blocks, scored afresh from their sessions."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date
from itertools import groupby
from pathlib import Path
from typing import Any

from main.session import MANIFEST, is_session, open_session
from main.support.errors import InputError
from modules.analysis.block_scores import BlockScores, score_block
from modules.analysis.session import in_time_order, started
from modules.recordings.session.facts import stand_in_of, subject_of
from scripts.protocol.answers import read_questions
from scripts.protocol.blocks import Block, blocks_of, find_subject, is_subject, subjects_in
from scripts.protocol.progress import Allocation, Run, read_progress
from scripts.protocol.shared_settings import shared_settings

MISSING, DAMAGED = "missing", "damaged"
_DIGEST_CHARACTERS = 12


@dataclass(frozen=True)
class ScoredBlock:
    """A row of the study's table. A session that belongs to no protocol has few of the fields."""

    subject: str | None
    session: Path
    """The last of the block's sessions."""
    status: str | None
    stand_in: bool
    scores: BlockScores
    day: date | None
    protocol: str | None = None
    visit: int | None = None
    order: int | None = None
    step: str | None = None
    condition: str | None = None
    accepted: bool = False
    answers: dict[str, int | float | str] = field(default_factory=dict)
    questions: dict[str, dict[str, Any]] = field(default_factory=dict)
    """Each question's wording, and its scale and labels or its choices."""
    settings: dict[str, str] = field(default_factory=dict)
    """The block's `--set` values, less those of the subject, the board and the room."""
    protocol_digest: str | None = None
    """It differs between visits if the protocol's file did."""


@dataclass
class Study:
    """The blocks of some subjects, and what could not be counted."""

    blocks: list[ScoredBlock] = field(default_factory=list)
    planned: list[Block] = field(default_factory=list)
    """Every block of the subjects' visits, whether or not it was recorded."""
    visits: dict[tuple[str, int], Run] = field(default_factory=dict)
    """By subject and number."""
    allocations: list[tuple[str, Allocation]] = field(default_factory=list)
    """Each subject's, after the name of its protocol."""
    problems: list[str] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    blinded: bool = False
    """Whether some conditions are hidden, so that none can be compared."""


def find_folders(names: Iterable[str | Path]) -> tuple[list[Path], list[Path]]:
    """Sort folders and IDs into the subjects' folders and the sessions' folders."""
    subjects, sessions = [], []
    for name in names:
        path = Path(name)
        try:
            if is_session(path) and not is_subject(path):
                sessions.append(path.resolve())
            else:
                subjects += subjects_in(path) or [find_subject(name)]
        except InputError as error:
            if not path.exists():
                raise InputError(f"{path} is not a session: no such folder. {error}") from None
            sessions.append(open_session(path.resolve()).folder)
    return subjects, sessions


def read_study(subjects: Sequence[Path], sessions: Sequence[Path], blind: bool = False) -> Study:
    """Score the blocks of `subjects`, and take each of `sessions` as a block of its own.

    With `blind`, a blinded block has its code for a condition, and no scores or answers.
    """
    study = Study()
    folders: dict[str, Path] = {}
    for folder in subjects:
        progress = read_progress(folder)
        _require_new(progress.subject, folder, folders)
        folders[progress.subject] = folder
        study.visits |= {(progress.subject, run.number): run for run in progress.runs}
        study.allocations += progress.allocations.items()
        study.planned += (blocks := blocks_of(folder))
        if not blocks:
            study.problems.append(f"{progress.subject} has recorded no block.")
    for block in study.planned:
        if block.sessions:
            scored = _scored(block, study.visits[block.subject, block.visit], study.problems)
            study.blocks.append(_blinded(scored, block) if blind and block.blinded else scored)
    study.blinded = blind and any(block.blinded for block in study.planned)
    study.blocks += _plain_sessions(sessions, study)
    study.problems += _unfinished(study.planned)
    study.notices += _other_attempts(study.planned)
    return study


def _require_new(subject: str, folder: Path, folders: dict[str, Path]) -> None:
    if folders.get(subject) == folder:
        raise InputError(f"The subject '{subject}' is given twice. Give each subject once.")
    if subject in folders:
        raise InputError(
            f"{folders[subject]} and {folder} both belong to a subject '{subject}', who would be "
            "counted twice. Give one of them."
        )


def _blinded(scored: ScoredBlock, block: Block) -> ScoredBlock:
    hidden = BlockScores(playback=scored.scores.playback)
    return replace(scored, condition=block.code, scores=hidden, answers={})


def _scored(block: Block, run: Run, problems: list[str]) -> ScoredBlock:
    where = f"{block.subject}, visit {block.visit}, {block.step}"
    scores = _read_scores(block.sessions, where, problems, needs_manifest=True)
    is_whole = block.status == "completed" or not scores.values
    record, questions = run.steps[block.step], {}
    with suppress(InputError):  # The answers themselves are in progress.json.
        questions = read_questions(block.sessions[-1])
    return ScoredBlock(
        block.subject,
        block.sessions[-1],
        scores.status if is_whole else block.status,
        block.stand_in or scores.stand_in,
        scores,
        block.day,
        protocol=block.protocol,
        visit=block.visit,
        order=block.order,
        step=block.step,
        condition=block.condition,
        accepted=block.accepted,
        answers=block.answers,
        questions=questions,
        settings=shared_settings(run.settings_of(record)),
        protocol_digest=(record.digest or run.digest)[:_DIGEST_CHARACTERS] or None,
    )


def _read_scores(
    folders: Sequence[Path], where: str, problems: list[str], needs_manifest: bool
) -> BlockScores:
    """Score a block. If its files do not allow that, add the reason to `problems`."""
    try:
        for folder in folders:
            if needs_manifest and not (folder / MANIFEST).is_file():
                lost = folder / MANIFEST if folder.is_dir() else folder
                raise InputError(f"{lost} does not exist.")
        scores = score_block([open_session(folder) for folder in folders])
    except (InputError, OSError) as error:
        status = DAMAGED if all(folder.is_dir() for folder in folders) else MISSING
        problems.append(f"{where}: the session is {status}, so the block has no scores. {error}")
        return BlockScores(status=status, problems=[str(error)])
    problems += [f"{where}: {text} The scores do not depend on it." for text in scores.damage]
    return scores


def _plain_sessions(folders: Sequence[Path], study: Study) -> list[ScoredBlock]:
    owners = {path.resolve(): block.subject for block in study.planned for path in block.attempts}
    blocks = []
    for session in in_time_order(map(open_session, folders)):
        if owner := owners.get(session.folder):
            raise InputError(
                f"{session.folder} belongs to the subject '{owner}', who is also given. Leave it "
                "out, so that no block is counted twice."
            )
        scores = _read_scores([session.folder], str(session.folder), study.problems, False)
        day = when.date() if (when := started(session)) else None
        subject, stand_in = subject_of(session), bool(stand_in_of(session))
        blocks.append(ScoredBlock(subject, session.folder, scores.status, stand_in, scores, day))
    return blocks


def _unfinished(planned: Sequence[Block]) -> list[str]:
    """Name the blocks that are still to do, and the conditions' blocks that were skipped."""
    undone = [
        block
        for block in planned
        if block.status != "completed" and (block.condition or block.status != "skipped")
    ]
    return [
        f"{subject}, visit {visit}, lacks {', '.join(f'{b.step} ({b.status})' for b in blocks)}."
        for (subject, visit), blocks in groupby(undone, lambda b: (b.subject, b.visit))
    ]


def _other_attempts(planned: Sequence[Block]) -> list[str]:
    unused = [
        f"{block.subject}'s {attempt.name}"
        for block in planned
        for attempt in block.attempts
        if attempt not in block.sessions
    ]
    joined = [f"{b.subject}'s {b.sessions[-1].name}" for b in planned if len(b.sessions) > 1]
    sentences = {
        "Attempts that were interrupted, halted or done again are not counted": unused,
        "These blocks also hold the trials of their earlier attempts": joined,
    }
    return [f"{text}: {', '.join(names)}." for text, names in sentences.items() if names]
