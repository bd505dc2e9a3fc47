"""Working out whose EEG each configuration holds, since the subject is the unit of a comparison."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from modules.recordings.labeled import LabeledRecording
from Offline_EEGNet.config import TrainingConfig

_ID = re.compile(r"(?:sub-[a-z0-9]+|(?:subject|subj|sub|participant|[sp])[-_]?\d+)", re.I)
"""As in sub-alice, subject_7, P12, or the start of S001R03.edf."""


@dataclass(frozen=True)
class Source:
    """What a configuration says of whose EEG it holds."""

    config: str
    named: tuple[str, ...]
    """The option `subject`, or else every subject that the recordings name."""
    files: tuple[Path, ...]
    """The recordings that are not in memory."""
    digests: frozenset[str]
    """One for each recording's samples."""

    @classmethod
    def of(cls, name: str, config: TrainingConfig, labeled: Sequence[LabeledRecording]) -> "Source":
        stated = {item.recording.subject or "" for item in labeled} - {""}
        named = [config.options.subject] if config.options.subject else sorted(stated)
        listed = config.recording_list.recordings
        files = (Path(os.path.normpath(item.path)) for item in listed if not item.in_memory)
        digests = frozenset(item.fingerprint.sha256 for item in labeled)
        return cls(name, tuple(named), tuple(files), digests)

    @property
    def folder(self) -> Path | None:
        """The folder that holds all the files, unless they are on several drives."""
        if len({file.anchor for file in self.files}) != 1:
            return None
        return Path(os.path.commonpath([file.parent for file in self.files]))


def find_subjects(sources: Sequence[Source]) -> dict[Source, str]:
    """Name each source's subject. The name is empty if the recordings are of several people."""
    sources = list(dict.fromkeys(sources))
    folders = {source.folder for source in sources if not source.named} - {None}
    subjects = {source: _subject_of(source, folders) for source in sources}
    # The same EEG is never two people. A name that was stated goes before one that was guessed.
    owners: dict[str | Path, Source] = {}
    for source in sorted(filter(subjects.get, sources), key=lambda source: not source.named):
        recordings: list[str | Path] = [*source.files, *sorted(source.digests)]
        for recording in recordings:
            kept, dropped = subjects[owners.setdefault(recording, source)], subjects[source]
            if kept != dropped:
                subjects |= {other: kept for other, name in subjects.items() if name == dropped}
    return subjects


def _subject_of(source: Source, folders: set[Path | None]) -> str:
    if source.named:
        return source.named[0] if len(source.named) == 1 else ""
    # A subject's folder may hold one folder for each day.
    if in_folders := _ids([file.parent.name for file in source.files]) or _ids(
        [file.parent.parent.name for file in source.files]
    ):
        return in_folders.pop() if len(in_folders) == 1 else ""
    folder = source.folder
    if folder and len(folders) > 1:
        is_unique = sum(other is not None and other.name == folder.name for other in folders) == 1
        return folder.name if is_unique and folder.name else str(folder)
    # Everyone's files are in one folder, which then tells nobody apart.
    in_names = _ids([file.name for file in source.files])
    return in_names.pop() if len(in_names) == 1 else source.config


def _ids(names: Sequence[str]) -> set[str]:
    """Find the IDs that `names` begin with, or none unless every name has one."""
    found = [match.group() for name in names if (match := _ID.match(name))]
    return set(found) if len(found) == len(names) else set()
