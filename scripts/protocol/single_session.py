"""A model that runs outside a protocol, with what its subject's folder knows about them."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from main.planning.model import Model, load_model
from main.support.errors import InputError
from main.support.settings import Setting
from main.support.yaml_file import Entry
from scripts.protocol.definition import BOARD_VARIABLES
from scripts.protocol.desk import Desk
from scripts.protocol.epilepsy import Confirmation, has_stand_in, take_stated, would_flicker
from scripts.protocol.progress import checked_subject, default_folder
from scripts.protocol.rig import add_subjects_rig
from scripts.protocol.step_model import BOARD, source_of


def load_for_subject(
    name: str | Path | Entry,
    settings: Iterable[str | Setting],
    desk: Desk | None = None,
    *,
    will_run: bool = True,
) -> Model:
    """Load a model, with its subject's rig and their confirmation about epilepsy.

    A `desk` is asked for a confirmation that is needed and missing. Unless the model `will_run`,
    nothing is stored.
    """
    stated, typed = take_stated(settings)
    model, typed = _load_with_wiring(name, typed)
    subject = folder = None
    with suppress(InputError):  # No protocol takes this name, so it has no folder.
        subject = checked_subject(model.subject or "")
        folder = default_folder(subject)
    if will_run and stated is False:
        Confirmation(subject, folder, stated).store_stated()
    stand_in = None
    if subject and folder:
        add_subjects_rig(model, typed, subject, folder)
        stand_in = has_stand_in(model)
    simulated = bool(stand_in) and not source_of(model, BOARD)
    confirmation = Confirmation(subject, folder, stated, simulated)
    confirmation.is_rehearsal = stand_in is not False
    if will_run and stated and stand_in is not None:
        confirmation.store_stated()
    is_open = stated is None and not confirmation.is_given
    if desk and is_open and would_flicker(model) and not confirmation.ask(desk.confirm):
        raise InputError("Nothing was started, because this model would flicker on the screen.")
    confirmation.put_in(model)
    return model


def _load_with_wiring(
    name: str | Path | Entry, typed: list[Setting]
) -> tuple[Model, list[Setting]]:
    """Direct `board=cyton` and the like to the model's board, unless it has such variables."""
    model = load_model(name, typed)
    bare = {setting.name for setting in typed} & set(BOARD_VARIABLES) - model.variables.keys()
    if not (bare and (board := source_of(model, BOARD))):
        return model, typed
    typed = [replace(s, name=f"{board.name}.{s.name}") if s.name in bare else s for s in typed]
    return load_model(name, typed), typed
