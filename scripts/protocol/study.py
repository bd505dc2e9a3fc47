"""The orders of conditions that a study has dealt to its subjects, whose folders are neighbours."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime, timezone
from pathlib import Path
from random import SystemRandom
from statistics import mode

from pydantic import BaseModel

from main.support.atomic import replacing
from main.support.errors import InputError
from main.support.stored_json import JsonFormat
from main.support.system import try_lock
from scripts.protocol.counterbalance import deal, order_at_visit
from scripts.protocol.definition import Protocol
from scripts.protocol.progress import PROGRESS_FILE, Allocation, Run, SubjectProgress, read_progress
from scripts.protocol.shared_settings import setting_differences, shared_settings
from scripts.protocol.step_model import as_text

FORMAT = JsonFormat(
    "study", "Delete it, and it is rebuilt from the subjects' folders.", "synaptick-study"
)
STUDY_FOLDER = ".study"
"""It is hidden, so that `study/*` on a command line names only subjects."""
_CODES = [f"{letter}{number}" for letter in "FHJKLMNPRTVWXZ" for number in range(10, 100)]
_LOCK_PATIENCE_S = 60.0


class _StudyFile(BaseModel):
    subjects: dict[str, Allocation]


class Study:
    """The people, or else the stand-ins, who run `protocol` beside the subject in `folder`."""

    def __init__(
        self, protocol: Protocol, progress: SubjectProgress, folder: Path, stand_in: bool
    ) -> None:
        self._name, self._progress, self._stand_in = protocol.name, progress, stand_in
        self._root = folder.parent
        who = "stand_ins" if stand_in else "people"
        self._path = self._root / STUDY_FOLDER / f"{protocol.name}.{who}.json"
        self._conditions = {
            name: {key: as_text(entry) for key, entry in settings.items()}
            for name, settings in protocol.conditions.items()
        }

    def check(self, accept_changes: bool) -> None:
        """Refuse conditions that differ from the study's, or a study that cannot be stored."""
        self._require_same_conditions(self._allocations(), accept_changes)
        nearest = next(folder for folder in self._path.parents if folder.exists())
        if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
            raise InputError(
                f"Cannot write to {nearest}, where the study keeps its subjects' orders. Choose "
                "another folder with --out."
            )

    def unlike_settings(self, run: Run) -> list[str]:
        """Describe how the settings of `run` differ from the commonest in the other visits."""
        earlier = [
            tuple(shared_settings(visit.settings_of(record)).items())
            for progress in (self._progress, *self._others())
            for visit in progress.runs
            if visit.protocol == self._name and visit is not run
            for record in visit.blocks_done
        ]
        if not earlier:
            return []
        return setting_differences(shared_settings(run.settings), dict(mode(earlier)))

    def enrol(self, run: Run, accept_changes: bool) -> None:
        """Give the subject an allocation, and `run` its order, unless they have them.

        The study's file is written. The caller saves the subject's progress.
        """
        with self._locked():
            allocations = self._allocations()
            self._require_same_conditions(allocations, accept_changes)
            own = allocations.get(self._progress.subject) or self._draw(allocations)
            if own.conditions != self._conditions:
                own.conditions, own.since = self._conditions, datetime.now(timezone.utc)
            stored = _StudyFile(subjects=allocations | {self._progress.subject: own})
            with replacing(self._path) as file:
                file.write(FORMAT.encode(stored.model_dump(mode="json")))
        self._progress.allocations[self._name] = own
        if not run.order:
            earlier = [r for r in self._progress.runs if r.protocol == self._name and r.blocks_done]
            run.order = list(order_at_visit(own.order, len(earlier)))

    def _draw(self, allocations: dict[str, Allocation]) -> Allocation:
        # Not from the protocol's seed, with which anyone could work out the orders and codes.
        random, names = SystemRandom(), list(self._conditions)
        return Allocation(
            conditions=self._conditions,
            order=list(deal(names, (each.order for each in allocations.values()), random)),
            codes=dict(zip(names, random.sample(_CODES, len(names)), strict=True)),
            since=datetime.now(timezone.utc),
        )

    def _allocations(self) -> dict[str, Allocation]:
        """Read every subject's allocation. Their own copy wins, so the study's file can be lost."""
        found = FORMAT.load(self._path, _StudyFile).subjects if self._path.exists() else {}
        found |= {other.subject: other.allocations[self._name] for other in self._others()}
        if own := self._progress.allocations.get(self._name):
            found[self._progress.subject] = own
        return found

    def _others(self) -> list[SubjectProgress]:
        """Read the progress of the study's other subjects."""
        found = []
        for path in sorted(self._root.glob(f"*/{PROGRESS_FILE}")):
            with suppress(InputError):  # Another subject's damaged file must not stop this visit.
                other = read_progress(path.parent)
                is_enrolled = (
                    bool(other.stand_in) == self._stand_in and self._name in other.allocations
                )
                if is_enrolled and other.subject != self._progress.subject:
                    found.append(other)
        return found

    def _require_same_conditions(
        self, allocations: dict[str, Allocation], accept_changes: bool
    ) -> None:
        if not allocations:
            return
        newest = max(allocations.values(), key=lambda each: each.since)
        own = allocations.get(self._progress.subject, newest)
        study = f"The study of '{self._name}' in {self._root}"
        anew = "begin another study, in another folder (--out) or under another file name"
        for began in (own.conditions, newest.conditions):
            if began.keys() != self._conditions.keys():
                raise InputError(
                    f"{study} has the conditions {', '.join(began)}, and the protocol now has "
                    f"{', '.join(self._conditions)}. Its orders would no longer be balanced. "
                    f"Restore the conditions, or {anew}."
                )
        if accept_changes or self._conditions in (own.conditions, newest.conditions):
            return
        name = next(n for n, now in self._conditions.items() if now != newest.conditions[n])
        raise InputError(
            f"{study} has run the condition '{name}' with {_listed(newest.conditions[name])}, and "
            f"it now has {_listed(self._conditions[name])}. Their blocks would be pooled under one "
            f"name. Restore the settings, or {anew}, or add --accept_changes if it is the same "
            "condition."
        )

    @contextmanager
    def _locked(self) -> Iterator[None]:
        """Wait for any other subject who is being enrolled at this moment."""
        self._path.parent.mkdir(exist_ok=True)
        deadline = time.monotonic() + _LOCK_PATIENCE_S
        with self._path.with_suffix(".lock").open("ab") as file:
            while not try_lock(file.fileno()):
                if time.monotonic() > deadline:
                    raise InputError(f"Another command keeps {self._path} locked. Stop it first.")
                time.sleep(0.02)
            yield


def _listed(settings: dict[str, str]) -> str:
    return " ".join(f"{key}={text}" for key, text in settings.items()) or "no settings"
