"""Exporting subjects, sessions and files together, for the command and for `synaptick.export`."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from main.support.errors import InputError
from modules.recordings.export import Export, export_sources
from modules.recordings.export.sources import Source, StudyFacts, source_at, source_of
from modules.recordings.recording import ReadOptions, Recording
from scripts.protocol.answers import read_questions
from scripts.protocol.blocks import Block, blocks_of, find_subject, is_subject, subjects_in


def export_all(
    given: Sequence[Path | Recording],
    to: str,
    out: Path | None = None,
    subject: str | None = None,
    options: ReadOptions | None = None,
) -> Export:
    """Export each of `given`: a subject's folder or ID, a session, a file, or a recording."""
    sources: list[Source] = []
    blocks: list[Block] = []
    for item in given:
        if isinstance(item, Recording):
            sources.append(source_of(item))
        elif folders := _subject_folders(item):
            blocks += (own := [block for folder in folders for block in blocks_of(folder)])
            sources += [source for block in own for source in _sources_of(block, options)]
        else:
            sources.append(_with_its_block(source_at(item, options, keep=len(given) == 1)))
    notes = list(dict.fromkeys(note for block in blocks for note in _left_out_notes(block)))
    if not sources:
        reason = "no block has been completed" if given else "no subject or session was given"
        raise InputError(" ".join([f"There is nothing to export: {reason}.", *notes]))
    left_out = {
        (block.subject, block.visit, attempt.name)
        for block in blocks
        for attempt in block.attempts
        if attempt not in block.sessions
    }
    exported = export_sources(sources, to.lower(), out, subject, left_out, by_visit=bool(blocks))
    return replace(exported, warnings=(*exported.warnings, *notes))


def _subject_folders(path: Path) -> list[Path]:
    """List the subjects' folders that `path` names or holds: none if it is something else."""
    if is_subject(path):
        return [path.resolve()]
    if path.exists():
        return subjects_in(path)
    try:
        return [find_subject(path)]
    except InputError as error:
        raise InputError(f"Cannot read {path}: there is no such file or folder. {error}") from error


def _sources_of(block: Block, options: ReadOptions | None) -> Iterator[Source]:
    for session in block.sessions:
        if not session.is_dir():
            raise InputError(
                f"{session} is missing, and it is the step '{block.step}' of {block.subject}'s "
                f"visit {block.visit}. Restore it."
            )
        yield _in_block(source_at(session, options), session, block)


def _with_its_block(source: Source) -> Source:
    """Give a session that was named on its own what its subject's folder knows of it."""
    session = source.path.resolve() if source.path else None
    if session and is_subject(session.parent):
        for block in blocks_of(session.parent):
            if session in block.sessions:
                return _in_block(source, session, block)
    return source


def _in_block(source: Source, session: Path, block: Block) -> Source:
    # The answers go with the block's last recording, so that none is counted twice.
    is_last = session == block.sessions[-1]
    study = StudyFacts(
        block.protocol,
        block.visit,
        block.step,
        block.order,
        block.condition,
        block.accepted and is_last,
        block.answers if is_last else {},
        read_questions(session) if is_last else {},
    )
    stand_in = source.stand_in or ("unnamed" if block.stand_in else "")
    return replace(source, subject=block.subject, stand_in=stand_in, study=study)


def _left_out_notes(block: Block) -> Iterator[str]:
    where = f"{block.subject}, visit {block.visit}"
    for attempt in (each for each in block.attempts if each not in block.sessions):
        reason = "it was cut short or done again"
        if attempt == block.attempts[-1] and block.status in ("unfinished", "halted"):
            reason = f"it is {block.status}, and was not accepted with --accept {block.step}"
        yield f"{where}: {attempt.name} is left out, because {reason}."
    if block.status == "pending" and not block.attempts:
        yield f"{where}: some blocks have not been run yet."
