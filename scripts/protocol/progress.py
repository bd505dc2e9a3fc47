"""A subject's folder, and its progress.json: what was done, and which decoder comes next."""

import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple

from pydantic import AwareDatetime, BaseModel, StringConstraints, model_validator

from main.support.atomic import replacing
from main.support.errors import InputError
from main.support.locations import OUTPUT_ROOT
from main.support.stored_json import JsonFormat
from main.support.system import try_lock
from scripts.protocol.definition import Kind
from scripts.protocol.epilepsy import CONFIRMATION_FILE

if TYPE_CHECKING:
    from modules.decoding.bundle import DecoderBundle

FORMAT = JsonFormat(
    "subject's progress",
    "Restore it from a backup, or start anew in another folder with --out.",
    "synaptick-progress",
    version=1,
)
PROGRESS_FILE = "progress.json"

Inside = Annotated[str, StringConstraints(pattern=r"^\w[\w.-]*(/\w[\w.-]*)*$", max_length=200)]
"""A path relative to the subject's folder, which can therefore be moved. It cannot lead out."""

MAX_SUBJECT_BYTES = 64
LOCK_FILE = ".lock"


class StepRecord(BaseModel):
    """One step of one run."""

    kind: Kind
    status: Literal["pending", "started", "completed", "skipped", "halted"] = "pending"
    """`started` stays if the attempt was cut short, and `halted` if a `stop_if` rule was met."""
    attempts: list[Inside] = []
    """Each attempt's folder. The rest of the record is about the last."""
    kept: list[Inside] = []
    """The earlier attempts whose trials the last one adds to."""
    result: dict[str, Any] | None = None
    reason: str | None = None
    accepted: bool = False
    """Whether the operator overruled `reason`."""
    order: int = 0
    """Ranks all the subject's steps: a session by its start, a training by its end."""
    decoder: Inside | None = None
    kalman_state: Inside | None = None
    condition: str | None = None
    """The real name of the condition that the step belongs to."""
    code: str | None = None
    """What is shown in place of `condition`, if the visit is blinded."""
    answers: dict[str, int | float | str] = {}
    """The participant's answers, by the question's name."""
    to_ask: list[str] = []
    """The questions that have yet to be put. One that was left unanswered is not among them."""
    settings: list[str] | None = None
    digest: str | None = None
    """The run's `settings` and `digest` at the last attempt. --accept_changes alters the run's."""

    @property
    def is_over(self) -> bool:
        return self.status in ("completed", "skipped")

    @property
    def label(self) -> str:
        """The condition as the operator and the participant may see it; empty if there is none."""
        return f"condition {self.code or self.condition}" if self.condition else ""

    @property
    def needs_participant(self) -> bool:
        """Whether the step, or one of its questions, is still to come."""
        return not self.is_over or (self.status == "completed" and bool(self.to_ask))

    @property
    def recordings(self) -> list[str]:
        """The attempts that training may learn from, oldest first."""
        return [*self.kept, self.attempts[-1]] if self.status == "completed" else self.kept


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
    """In the order in which they are done."""
    order: list[str] = []
    """The order of the protocol's conditions, from when the first of their blocks is reached."""
    changes: dict[str, str] = {}
    """What the operator changed during its sessions, as JSON by NODE.PARAM, for the later ones."""
    changes_from: list[Inside] = []
    """The sessions that `changes` has been read from."""

    @property
    def blocks_done(self) -> list[StepRecord]:
        """The completed steps that belong to a condition."""
        return [r for r in self.steps.values() if r.condition and r.status == "completed"]

    def settings_of(self, record: StepRecord) -> list[str]:
        """Return the `--set` values with which a step was done."""
        return self.settings if record.settings is None else record.settings


class Allocation(BaseModel):
    """What a study has drawn for one subject."""

    conditions: dict[str, dict[str, str]]
    """Each condition's settings, as text."""
    order: list[str]
    """The order of the conditions at the first visit."""
    codes: dict[str, str]
    """What blinding shows in place of each condition's name."""
    since: AwareDatetime
    """When it was drawn, or last given other settings."""

    @model_validator(mode="after")
    def _require_same_names(self) -> "Allocation":
        if not sorted(self.conditions) == sorted(self.order) == sorted(self.codes):
            raise ValueError("Its 'conditions', 'order' and 'codes' must have the same names.")
        return self


class Carried(NamedTuple):
    """The decoder and the Kalman state that one step hands to the next."""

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
    allocations: dict[str, Allocation] = {}
    """By the protocol's name."""

    def records(self) -> list[StepRecord]:
        return [record for run in self.runs for record in run.steps.values()]

    def next_order(self) -> int:
        return 1 + max(record.order for record in self.records())

    def carried(self, folder: Path, flicker: bool | None = None) -> Carried:
        """Return the last decoder and state that a completed step left and that may be kept.

        If `flicker` is true the decoder must read flicker, and if it is false, imagery. The
        shipped flicker decoder never displaces a trained one. It comes without a state, because it
        is made anew for each session's channels and frequencies.
        """
        untrained = None
        done = [record for record in self.records() if record.status == "completed"]
        for record in sorted(done, key=lambda record: record.order, reverse=True):
            if not (record.decoder and may_hand_on(folder / record.decoder, self.subject)):
                continue
            if flicker not in (None, reads_flicker(decoder := folder / record.decoder)):
                continue
            if not _is_untrained(decoder):
                state = folder / record.kalman_state if record.kalman_state else None
                return Carried(decoder, state)
            untrained = untrained or decoder
        return Carried(untrained)

    def before_blocks(self, run: Run) -> "SubjectProgress":
        """Return a copy without what other runs did after the first block of `run`'s conditions."""
        if not (blocks := run.blocks_done):
            return self
        first, runs = min(record.order for record in blocks), [run]
        for other in (other for other in self.runs if other is not run):
            steps = {name: r for name, r in other.steps.items() if r.order < first}
            runs.append(other.model_copy(update={"steps": steps}))
        return self.model_copy(update={"runs": runs})

    def save(self, folder: Path) -> None:
        with replacing(folder / PROGRESS_FILE) as file:
            file.write(FORMAT.encode(self.model_dump(mode="json")))


def _load_decoder(folder: Path) -> "DecoderBundle":
    # It imports numba, which a session's fork server would have to wait for.
    from modules.decoding.bundle import DecoderBundle

    return DecoderBundle.load(folder)


def may_hand_on(decoder: Path, subject: str) -> bool:
    """Whether later steps may get `decoder`: not if it is a shuffled control or someone else's."""
    try:
        training = _load_decoder(decoder).training
    except InputError:  # The step that is given it says that it is missing or damaged.
        return True
    owners = str(training.get("subject") or subject)
    options = training.get("options")
    is_control = isinstance(options, dict) and options.get("shuffle_labels")
    return not is_control and subject in (owners, *owners.split(", "))


def reads_flicker(decoder: Path) -> bool:
    try:
        return bool(_load_decoder(decoder).weights.flicker_hz)
    except InputError:  # The step that is given it says that it is missing or damaged.
        return False


def _is_untrained(decoder: Path) -> bool:
    try:
        return _load_decoder(decoder).takes_any_channels
    except InputError:
        return False


def read_progress(folder: Path) -> SubjectProgress:
    """Read the progress in a subject's folder."""
    path = folder / PROGRESS_FILE
    progress = FORMAT.load(path, SubjectProgress)
    if any(r.status not in ("pending", "skipped") and not r.attempts for r in progress.records()):
        raise FORMAT.damaged(path, "a step that was begun has no 'attempts'")
    return progress


def load_progress(folder: Path, subject: str) -> SubjectProgress:
    """The progress in `folder`, which must be that of `subject`; empty if there is none yet."""
    if not (folder / PROGRESS_FILE).exists():
        return SubjectProgress(subject=subject)
    progress = read_progress(folder)
    if progress.subject != subject:
        raise InputError(
            f"{folder} belongs to the subject {progress.subject!r:.80}, not '{subject}'. "
            "Check --subject and --out."
        )
    return progress


def checked_subject(subject: str) -> str:
    """The ID, with accents in one form however the keyboard sent them."""
    subject = unicodedata.normalize("NFC", subject)
    is_text = subject.isprintable() and subject == subject.strip()
    if not (is_text and 0 < len(subject.encode()) <= MAX_SUBJECT_BYTES):
        raise InputError(
            f"--subject takes printable text of 1 to {MAX_SUBJECT_BYTES} bytes with no space at "
            f"either end, such as S01, not {subject!r:.80}."
        )
    return subject


def default_folder(subject: str) -> Path:
    name = "".join(c if c.isalnum() or c in "-_" else _escaped(c) for c in subject)
    return OUTPUT_ROOT / f"subject_{name}"


def subject_folder(subject: str, out: Path | None) -> Path:
    """Return `out`, or the subject's folder in data/raspy/. Refuse one that holds other things."""
    folder = Path(out or default_folder(subject)).resolve()
    if "{date}" in str(folder) or "{counter}" in str(folder):
        raise InputError("A subject keeps one folder, so --out cannot hold {date} or {counter}.")
    is_ours = (folder / PROGRESS_FILE).exists() or not folder.exists()
    # `run` stores a confirmation without any progress.
    held = {path.name for path in folder.glob("[!.]*")} - {CONFIRMATION_FILE}
    if not (is_ours or (folder.is_dir() and not held)):
        raise InputError(
            f"{folder} already exists, and is no subject's folder: it has no {PROGRESS_FILE}. "
            "Choose another with --out."
        )
    return folder


def _escaped(character: str) -> str:
    return "".join(f"%{byte:02X}" for byte in character.encode())


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Create `folder` and have it alone. The system frees the lock however the process ends."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        file = (folder / LOCK_FILE).open("ab")
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}. Choose another.") from error
    with file:
        if not try_lock(file.fileno()):
            raise InputError(
                f"A protocol is already running in {folder}. Wait for it, or stop it first."
            )
        yield
