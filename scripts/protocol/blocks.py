"""A subject's recorded blocks, with their conditions and answers, for analysis and export."""

import unicodedata
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from main.support.errors import InputError
from scripts.protocol.progress import PROGRESS_FILE, default_folder, read_progress


@dataclass(frozen=True)
class Block:
    """One `run` step of a visit."""

    subject: str
    stand_in: bool
    protocol: str
    visit: int
    """The number of the subject's run, from 1, whatever its protocol."""
    day: date
    step: str
    order: int | None
    """The block's place in the visit, from 1. Where there are conditions, only theirs count."""
    condition: str | None
    """The real name, even if the visit is blinded."""
    code: str | None
    """What was shown in place of the condition's name."""
    status: str
    """One of completed, unfinished, halted, skipped and pending."""
    accepted: bool
    """Whether it is completed only because the operator accepted a short or halted recording."""
    sessions: tuple[Path, ...]
    """The recordings that count, oldest first: any that were kept, and the completed attempt."""
    attempts: tuple[Path, ...]
    """Every attempt's folder, including those that were cut short or done again."""
    answers: dict[str, int | float | str]

    @property
    def blinded(self) -> bool:
        return self.code is not None


def is_subject(folder: Path) -> bool:
    return (folder / PROGRESS_FILE).is_file()


def subjects_in(folder: Path) -> list[Path]:
    """List the subjects' folders that lie directly in `folder`, unless it is a subject's itself."""
    if is_subject(folder):
        return []
    return [path.parent.resolve() for path in sorted(folder.glob(f"*/{PROGRESS_FILE}"))]


def find_subject(text: str | Path) -> Path:
    """Find a subject's folder from its path, or from an ID whose folder is in data/raspy/."""
    by_id = default_folder(unicodedata.normalize("NFC", str(text)))
    for folder in (Path(text), by_id):
        if is_subject(folder):
            return folder.resolve()
    raise InputError(
        f"'{text}' is no subject: neither it nor {by_id} is a folder with a {PROGRESS_FILE}."
    )


def blocks_of(folder: Path) -> list[Block]:
    """List every block of the subject in `folder`, finished or not, in the order of the visits."""
    progress, blocks = read_progress(folder), []
    for run in progress.runs:
        records = {name: record for name, record in run.steps.items() if record.kind == "run"}
        counted = [name for name, record in records.items() if record.condition] or list(records)
        blocks += [
            Block(
                subject=progress.subject,
                stand_in=bool(progress.stand_in),
                protocol=run.protocol,
                visit=run.number,
                day=run.day,
                step=name,
                order=counted.index(name) + 1 if name in counted else None,
                condition=record.condition,
                code=record.code,
                status="unfinished" if record.status == "started" else record.status,
                accepted=record.accepted,
                sessions=tuple(folder / each for each in record.recordings),
                attempts=tuple(folder / each for each in record.attempts),
                answers=record.answers,
            )
            for name, record in records.items()
        ]
    return blocks
