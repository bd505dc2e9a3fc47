"""The operator's confirmation that a subject was asked about photosensitive epilepsy.

It comes from an answer, from `--set epilepsy_asked=true`, or from the subject's own folder. It
never comes from a model or a protocol's file, because those are used for many subjects.
"""

import getpass
import logging
from collections.abc import Callable, Iterable
from contextlib import suppress
from copy import deepcopy
from datetime import datetime
from pathlib import Path

from pydantic import BaseModel, StrictBool

from main.module import Source
from main.planning.graph import Graph, build_graph
from main.planning.model import Group, Model
from main.support.atomic import replacing
from main.support.errors import InputError, Place
from main.support.settings import Setting, read_settings
from main.support.stored_json import DamagedError, JsonFormat
from main.support.yaml_file import Entry
from scripts.report.printing import note, printable

ASKED = "epilepsy_asked"
CONFIRMATION_FILE = f"{ASKED}.json"
FORMAT = JsonFormat(
    "confirmation about epilepsy",
    "The question will be asked again.",
    "synaptick-epilepsy",
    version=1,
)

_QUESTION = (
    "The screen is about to flicker, which can cause a seizure in a person with photosensitive "
    "epilepsy. Answer yes only if the participant has been asked, and neither they nor their close "
    "family have ever had epilepsy or a seizure, or felt ill from flashing light. The same goes "
    "for anyone else who will see the screen. Otherwise answer no, and nothing will flicker."
)


class _StoredConfirmation(BaseModel):
    subject: str
    confirmed: StrictBool
    by: str
    """The operator's account on this computer."""
    at: str
    rehearsal: StrictBool = False
    """Whether a stand-in made the EEG, so that nobody may have been asked."""


class Confirmation:
    """One subject's confirmation. Without a `folder`, it holds for one command only."""

    def __init__(
        self,
        subject: str | None = None,
        folder: Path | None = None,
        stated: bool | None = None,
        simulated: bool = False,
    ) -> None:
        """`stated` is the value of `--set epilepsy_asked`, which wins over the stored one.

        One that a rehearsal stored counts only if the subject is `simulated` again.
        """
        self.is_rehearsal = self._simulated = simulated
        self._subject, self.stated = subject, stated
        self._file = folder / CONFIRMATION_FILE if folder else None
        self.is_given = self._is_stored() if stated is None else stated

    def store_stated(self) -> None:
        """Keep a confirmation that was typed, or withdraw the stored one."""
        if self.stated is not None:
            self._store(self.stated)

    def ask(self, confirm: Callable[[str, str], bool]) -> bool:
        """Put the question to the operator through a desk's `confirm`, and keep a yes."""
        who = self._subject or "the participant"
        title = f"Do you confirm that {who} was asked, and has no history of seizures?"
        if confirm(title, _QUESTION):
            self._store(True)
            self.is_given = True
        return self.is_given

    def put_in(self, model: Model) -> None:
        """Tell the model's screens, and have the session keep a copy of who confirmed, and when."""
        set_confirmed(model, self.is_given)
        copied = (e for e in model.paths_to_copy if Path(e.value).name != CONFIRMATION_FILE)
        model.paths_to_copy = list(copied)
        # A session's own model may copy nothing from outside that session.
        if self.is_given and self._file and self._file.is_file() and not model.is_stored:
            model.paths_to_copy.append(Entry(CONFIRMATION_FILE, Place(self._file.absolute())))

    def _is_stored(self) -> bool:
        with suppress(DamagedError):  # A file that is missing or damaged confirms nothing.
            if self._file:
                stored = FORMAT.load(self._file, _StoredConfirmation)
                counts = self._simulated or not stored.rehearsal
                return counts and stored.confirmed and stored.subject == self._subject
        return False

    def _store(self, confirmed: bool) -> None:
        if not (self._file and self._subject and (confirmed or self._file.exists())):
            if not confirmed:
                whose = f"for {self._subject}" if self._subject else "without --set subject=ID"
                note(printable(f"There is no confirmation about epilepsy to withdraw {whose}."))
            return
        now = datetime.now().astimezone().isoformat(timespec="seconds")
        stored = _StoredConfirmation(
            subject=self._subject,
            confirmed=confirmed,
            by=_operator(),
            at=now,
            rehearsal=self.is_rehearsal,
        )
        self._file.parent.mkdir(parents=True, exist_ok=True)
        with replacing(self._file) as file:
            file.write(FORMAT.encode(stored.model_dump()))
        use = " for rehearsals only" if self.is_rehearsal else ""
        done = f"stored{use}. --set {ASKED}=false withdraws it" if confirmed else "withdrawn"
        note(printable(f"The confirmation about epilepsy for {self._subject} is {done}."))


def take_stated(settings: Iterable[str | Setting]) -> tuple[bool | None, list[Setting]]:
    """Split `settings` into the value given for `epilepsy_asked`, if any, and the others."""
    stated, others = None, []
    for setting in read_settings(settings):
        if setting.name.rpartition(".")[2] != ASKED:
            others.append(setting)
        elif isinstance(setting.entry.value, bool):
            stated = setting.entry.value
        else:
            raise InputError(printable(f"'{ASKED}' takes true or false, not '{setting.text}'."))
    return stated, others


def set_confirmed(model: Model, confirmed: bool) -> None:
    """Set the parameter of every screen, whatever the model's files say."""
    entry = Entry(confirmed, Place())
    if ASKED in model.variables:
        model.variables[ASKED] = entry
    screens = [Entry(name, Place()) for name in _screens(model)]
    if screens:
        model.groups.append(Group(screens, {ASKED: entry}))


def would_flicker(model: Model) -> bool:
    """Whether a screen would refuse `model` for want of the confirmation."""
    if not _screens(model):
        return False
    try:
        _try_out(model, confirmed=False)
    except InputError as error:
        return f"{ASKED}=true" in str(error)
    return False


def has_stand_in(model: Model) -> bool | None:
    """Whether a stand-in makes the EEG of `model`. None if the model has a fault."""
    try:
        modules = [node.module for node in _try_out(model, confirmed=True).nodes]
    except InputError:
        return None
    return all(module.is_stand_in for module in modules if isinstance(module, Source))


def _try_out(model: Model, confirmed: bool) -> Graph:
    model = deepcopy(model)
    set_confirmed(model, confirmed)
    logging.disable(logging.WARNING)  # The session gives the same warnings.
    try:
        return build_graph(model)
    finally:
        logging.disable(logging.NOTSET)


def _screens(model: Model) -> list[str]:
    return [
        name
        for name, node in model.nodes.items()
        if node.type.value == "display" or ASKED in model.given(name)
    ]


def _operator() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError, ImportError):  # The account has no name, as in some containers.
        return "unknown"
