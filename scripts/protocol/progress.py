"""progress.json: what a subject has done, and which decoder and Kalman state come next."""

from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import BaseModel, StringConstraints

from main.support.atomic import replacing
from main.support.errors import InputError
from main.support.stored_json import JsonFormat
from scripts.protocol.definition import Kind

FORMAT = JsonFormat(
    "subject's progress",
    "Restore it from a backup, or start anew in another folder with --out.",
    "synaptick-progress",
    version=1,
)
PROGRESS_FILE = "progress.json"

Inside = Annotated[str, StringConstraints(pattern=r"^\w[\w.-]*(/\w[\w.-]*)*$", max_length=200)]
"""A path relative to the subject's folder, which can therefore be moved. It cannot lead out."""


class StepRecord(BaseModel):
    """One step of one run."""

    kind: Kind
    status: Literal["pending", "started", "completed", "skipped", "halted"] = "pending"
    """`started` stays if the attempt was cut short, and `halted` if a condition was met."""
    attempts: list[Inside] = []
    """Each one's folder. The rest of the record is about the last."""
    result: dict[str, Any] | None = None
    reason: str | None = None
    accepted: bool = False
    """Whether the operator overruled `reason`."""
    order: int = 0
    """Ranks all the subject's steps: a session by its start, a training by its end."""
    decoder: Inside | None = None
    kalman_state: Inside | None = None

    @property
    def is_over(self) -> bool:
        return self.status in ("completed", "skipped")


class Run(BaseModel):
    """One pass through a protocol, however often it was interrupted."""

    number: int
    protocol: str
    digest: str
    release: str | None = None
    """The version of Synaptick under which `digest` was last compared with the protocol."""
    settings: list[str]
    day: date
    again: bool = False
    """Whether it was begun with --again."""
    finished: bool = False
    steps: dict[str, StepRecord] = {}


class Carried(NamedTuple):
    """What one step hands to the next."""

    decoder: Path | None = None
    kalman_state: Path | None = None


class SubjectProgress(BaseModel):
    """Every run of one subject."""

    subject: str
    stand_in: bool | None = None
    """Whether the EEG is a stand-in's; unknown until something is recorded."""
    release: str | None = None
    """The version of Synaptick whose scores the sessions' results hold."""
    runs: list[Run] = []

    def records(self) -> list[StepRecord]:
        return [record for run in self.runs for record in run.steps.values()]

    def next_order(self) -> int:
        return 1 + max(record.order for record in self.records())

    def carried(self, folder: Path) -> Carried:
        """From the last of the completed steps that made or used a decoder."""
        givers = [r for r in self.records() if r.status == "completed" and r.decoder]
        if not givers:
            return Carried()
        last = max(givers, key=lambda record: record.order)
        return Carried(*(folder / p if p else None for p in (last.decoder, last.kalman_state)))

    def save(self, folder: Path) -> None:
        with replacing(folder / PROGRESS_FILE) as file:
            file.write(FORMAT.encode(self.model_dump(mode="json")))


def load_progress(folder: Path, subject: str) -> SubjectProgress:
    """The progress in `folder`, which must be that of `subject`; empty if there is none yet."""
    path = folder / PROGRESS_FILE
    if not path.exists():
        return SubjectProgress(subject=subject)
    progress = FORMAT.load(path, SubjectProgress)
    if any(r.status not in ("pending", "skipped") and not r.attempts for r in progress.records()):
        raise FORMAT.damaged(path, "a step that was begun has no 'attempts'")
    if progress.subject != subject:
        raise InputError(
            f"{folder} belongs to the subject {progress.subject!r:.80}, not '{subject}'. "
            "Check --subject and --out."
        )
    return progress
