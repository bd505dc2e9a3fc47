"""Giving each recording its subject's label, visit and run, around those that are there already."""

import hashlib
import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path

from pydantic import BaseModel

from main.support.errors import InputError
from modules.recordings.export.common import plain_ascii
from modules.recordings.export.sources import Source, require_one_kind

DEFAULT_SUBJECT, TASK = "01", "bci"
OTHER_VISIT = "other"
"""The `ses-` label of a recording that belongs to no visit, in a data set that has visits."""
MAX_SUBJECT_LENGTH = 64
_DIGEST_LENGTH = 8


class Origin(BaseModel):
    """Where an exported recording came from. BIDS keeps this in its sidecar, without any date."""

    identity: str
    samples: int
    source: str
    subject: str | None
    stand_in: str
    protocol: str | None = None
    visit: int | None = None
    step: str | None = None
    order: int | None = None
    condition: str | None = None
    accepted: bool | None = None

    @classmethod
    def of(cls, source: Source) -> "Origin":
        study = vars(source.study) if source.study else {}
        return cls.model_validate(vars(source) | study | {"source": source.name})


@dataclass(frozen=True)
class Place:
    """A recording's name in an export, in the terms of BIDS."""

    origin: Origin
    subject: str | None
    """The subject's label. Only in BIDS does every recording have one."""
    visit: str | None = None
    task: str = TASK
    run: int | None = None

    @property
    def stem(self) -> str:
        parts = {"sub": self.subject, "ses": self.visit, "task": self.task, "run": self.run}
        return "_".join(f"{key}-{value}" for key, value in parts.items() if value)

    @property
    def prefix(self) -> str:
        """What comes before `eeg.edf` and the like. A recording on its own has nothing."""
        return f"{self.stem}_" if self.run else ""

    @property
    def visit_folder(self) -> Path:
        subject = Path(f"sub-{self.subject}")
        return subject / f"ses-{self.visit}" if self.visit else subject

    @property
    def header(self) -> Path:
        """The file to open, from the root of a BIDS data set."""
        return self.visit_folder / "eeg" / f"{self.stem}_eeg.vhdr"


@dataclass
class Plan:
    """The sources that an export must write, and those that it has already."""

    new: list[tuple[Source, Place]] = field(default_factory=list)
    present: list[tuple[Source, Place]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def plan_places(
    sources: Sequence[Source],
    unnamed: str | None = None,
    held: Sequence[Place] = (),
    foreign: Collection[str] = (),
    by_visit: bool = False,
) -> Plan:
    """Find or choose the place of each source.

    `unnamed` labels a recording without a subject. `held` is what the export has, and `foreign`
    are the labels of recordings that someone else put there. With `by_visit`, a block has its
    visit in its name even if it is the only one.
    """
    plan, places = Plan(), list(held)
    require_one_kind(
        [(str(source.path or "A recording"), source.stand_in) for source in sources]
        + [(f"the data set's {place.stem}", place.origin.stand_in) for place in held]
    )
    labels = {place.origin.subject: place.subject for place in held}
    # An ID that needs no change has the first claim on its label.
    subjects = dict.fromkeys(source.subject for source in sources)
    for subject in sorted(subjects, key=lambda name: not (name and _is_label(name))):
        if subject not in labels:
            taken = [*filter(None, labels.values()), *foreign]
            labels[subject] = _label(subject, unnamed, taken, plan.notes)
    is_alone = len(sources) == 1 and not (held or by_visit)
    has_visits = any(place.visit for place in held) or any(source.study for source in sources)
    for source in sources:
        origin, label = Origin.of(source), labels[source.subject]
        if same := _same_recording(source, origin, places):
            if same in held:
                plan.present.append((source, same))
            else:
                plan.notes.append(f"{source.path} is left out: it is the same as {same.stem}.")
            continue
        if is_alone:
            place = Place(origin, label)
        else:
            own = [place for place in places if place.subject == label]
            if by_visit and origin.visit and own and not own[0].visit:
                raise InputError(
                    f"sub-{label} was exported without visits, so {source.path} cannot join it "
                    f"under ses-{origin.visit}. Export the subject to a new folder."
                )
            place = _next_place(origin, label, own, has_visits)
        places.append(place)
        plan.new.append((source, place))
    unknown = [place for place in places if place.origin.subject is None]
    if unnamed and len(unknown) > 1 and any(source.subject is None for source, _ in plan.new):
        plan.notes.append(
            f"Recordings that name no subject are all under sub-{labels[None]}. If they are of "
            "several people, export each person's with --subject."
        )
    return plan


def _same_recording(source: Source, origin: Origin, places: Iterable[Place]) -> Place | None:
    """Find the place that has all of this recording. Refuse one that contradicts it."""
    found = None
    for place in places:
        other = place.origin
        if other.identity == origin.identity and other.subject == origin.subject:
            if other.samples >= origin.samples:
                found = place
        elif other.identity == origin.identity:
            # Copying a stand-in's folder is a harmless way to rehearse a larger study.
            if not (origin.stand_in and origin.visit and other.visit):
                raise InputError(
                    f"{source.path} is the same recording as {place.stem}, under another "
                    "subject's ID. Give the same --subject, or export to a new folder."
                )
        elif origin.visit and (other.subject, other.visit) == (origin.subject, origin.visit):
            is_clash = other.source == origin.source or other.protocol != origin.protocol
            if is_clash:
                raise InputError(
                    f"{source.path} and {place.stem} are from different folders with the "
                    f"subject's ID '{origin.subject}', which may be two people. Export one with "
                    "another ID (--subject), or to a new folder."
                )
    return found


def _next_place(origin: Origin, label: str | None, own: Sequence[Place], has_visits: bool) -> Place:
    """Choose the next run after the subject's `own`, which all have a visit or all have none."""
    if own and not own[0].visit:
        has_visits = False
    visit = str(origin.visit or OTHER_VISIT) if has_visits else None
    runs = [place.run for place in own if place.visit == visit]
    # BIDS would apply the sidecars of a file without a run to every run of the same task.
    task = f"{TASK}2" if None in runs else TASK
    return Place(origin, label, visit, task, 1 + max(filter(None, runs), default=0))


def _is_label(text: str) -> bool:
    return text.isascii() and text.isalnum() and len(text) <= MAX_SUBJECT_LENGTH


def _label(
    subject: str | None, unnamed: str | None, taken: Iterable[str], notes: list[str]
) -> str | None:
    """Make an ID of letters and digits, as BIDS asks, so that the label cannot be a path.

    One that had to change ends in a digest of the whole, so that P1-1 and P11 stay two people.
    So does one that differs from another only in case, which Windows and macOS ignore.
    """
    if (wanted := subject or unnamed) is None:
        return None
    used = {label.casefold() for label in taken}
    if _is_label(wanted) and wanted.casefold() not in used:
        return wanted
    start = re.sub("[^A-Za-z0-9]", "", plain_ascii(wanted))
    start = start[: MAX_SUBJECT_LENGTH - _DIGEST_LENGTH - 1]
    texts = (wanted.encode(errors="replace") + bytes(salt) for salt in count())
    labels = (f"{start}x{hashlib.sha256(text).hexdigest()[:_DIGEST_LENGTH]}" for text in texts)
    label = next(label for label in labels if label.casefold() not in used)
    if _is_label(wanted):
        notes.append(f"Another subject has the label {wanted}, so this one is written as {label}.")
    else:
        notes.append(f"A subject's ID has only letters and digits, so it is written as {label}.")
    return label
