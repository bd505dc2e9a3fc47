"""What is to be exported: each recording, what tells it from others, and its place in a study."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from main.session import Session, is_session, open_session
from main.support.errors import InputError
from modules.recordings.reader import read_recording
from modules.recordings.recording import ReadOptions, Recording
from modules.recordings.session import facts
from modules.recordings.session.read import is_session_recording, start_time

_DIGEST_LENGTH = 20


@dataclass(frozen=True)
class StudyFacts:
    """The block of a visit that a session belongs to."""

    protocol: str
    visit: int
    step: str
    order: int | None = None
    condition: str | None = None
    accepted: bool = False
    answers: Mapping[str, int | float | str] = field(default_factory=dict)
    questions: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """By an answer's name: the question's `text`, and its `scale` and `labels` or `choices`."""


@dataclass(frozen=True)
class Source:
    """A recording that is read only when its turn comes, so that a study need not fit in memory."""

    read: Callable[[], Recording]
    path: Path | None
    identity: str
    """The same wherever the recording is moved or copied to, and however far it has been run."""
    samples: int
    subject: str | None
    stand_in: str
    started: datetime | None
    study: StudyFacts | None = None

    @property
    def name(self) -> str:
        return self.path.resolve().name if self.path else ""


def source_at(path: Path, options: ReadOptions | None = None, keep: bool = False) -> Source:
    """Describe a session or a file of EEG. A file is read for that: `keep` saves a second time."""
    read = partial(read_recording, path, options)
    if (path / "eeg.bin").is_file() and is_session(path):
        return _session_source(open_session(path), read)
    return source_of(read(), None if keep else read)


def source_of(recording: Recording, read: Callable[[], Recording] | None = None) -> Source:
    """Describe a recording. It is kept in memory, unless `read` can give it again."""
    read = read or (lambda: recording)
    path, samples = recording.path, recording.samples
    if path and is_session_recording(recording):
        session = open_session(path)
        identity, count = _session_identity(session), len(session["eeg"])
    else:
        identity, count = _digest(np.ascontiguousarray(samples).data), len(samples)
    subject, stand_in = recording.subject, recording.stand_in
    return Source(read, path, identity, count, subject, stand_in, recording.started)


def _session_source(session: Session, read: Callable[[], Recording]) -> Source:
    return Source(
        read,
        session.folder,
        _session_identity(session),
        len(session["eeg"]),
        facts.subject_of(session),
        facts.stand_in_of(session),
        start_time(session),
    )


def _session_identity(session: Session) -> str:
    """Digest the start and the first record, which has its time of arrival in nanoseconds."""
    started = str(session.manifest.get("started")).encode()
    return _digest(started + session.read("eeg", 0, min(1, len(session["eeg"]))).tobytes())


def _digest(content: bytes | memoryview) -> str:
    return hashlib.sha256(content).hexdigest()[:_DIGEST_LENGTH]


def require_one_kind(stand_ins: Sequence[tuple[str, str]]) -> None:
    """Refuse people beside stand-ins. Each pair is a recording's name and its stand-in, if any."""
    simulated = [name for name, stand_in in stand_ins if stand_in]
    people = [name for name, stand_in in stand_ins if not stand_in]
    if simulated and people:
        raise InputError(
            f"{simulated[0]} is from a stand-in, and {people[0]} from a person. They are never "
            "pooled, so export stand-ins and people to separate folders."
        )
