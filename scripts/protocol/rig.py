"""rig.json: the board, wiring and mains that a subject was last recorded with.

A board cannot tell how its cap is wired, so going back to the defaults would mislabel a recording.
"""

import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from pydantic import BaseModel

from main.planning.model import Model, load_model
from main.support.atomic import replacing
from main.support.errors import InputError, Place
from main.support.settings import Setting
from main.support.stored_json import JsonFormat
from main.support.yaml_file import Entry, parse_value
from modules.acquisition.openbci.board import BoardSettings
from modules.acquisition.openbci.ports import driver_name, port_identity
from scripts.protocol.definition import BOARD_VARIABLES, Protocol
from scripts.protocol.progress import SubjectProgress, checked_subject, subject_folder
from scripts.protocol.step_model import BOARD, as_settings, source_of
from scripts.report.printing import note, printable, warn

RIG_FILE = "rig.json"
FORMAT = JsonFormat(
    "rig", "Delete it, and give the board's settings again with --set.", "synaptick-rig", version=1
)

_MAINS = "mains_hz"
_NAMES = (*BOARD_VARIABLES, _MAINS)


class _StoredRig(BaseModel):
    settings: dict[str, str]
    """Each as it would be typed after `--set NAME=`."""


def with_subjects_rig(protocol: Protocol, progress: SubjectProgress, folder: Path) -> Protocol:
    """Fill in the board settings that `protocol` leaves unset from the subject's last visit."""
    own, stored = _rig_of(protocol), _stored(progress, folder)
    decided = {*own, *(text.partition("=")[0].strip() for text in protocol.typed)}
    if "board" in decided:
        now = own["board"].value if "board" in own else BoardSettings.board
        if now != stored.get("board", BoardSettings.board):
            decided |= {"channels", "gains"}  # Those were another board's.
    texts = {name: stored[name] for name in _NAMES if name in stored and name not in decided}
    port = texts.get("serial_port")
    if port and port_identity(driver_name(port)) is None:
        del texts["serial_port"]
        if not protocol.simulated:
            warn(printable(f"Last time's port, {port}, is not there. The dongle is looked for."))
    if not texts:
        return protocol
    note(printable(f"As last time for this subject: {' '.join(as_settings(texts))}"))
    place = Place(folder / RIG_FILE)
    kept = {name: replace(parse_value(text), place=place) for name, text in texts.items()}
    mains_hz = kept.pop(_MAINS, protocol.mains_hz)
    return replace(protocol, board=protocol.board | kept, mains_hz=mains_hz)


def with_subjects_wiring(
    model: str | Path | Entry, settings: Sequence[str | Setting]
) -> list[str | Setting]:
    """Warn if a session names a subject but ignores the wiring that is stored for them."""
    with suppress(InputError):  # A fault of the model is for the run to report.
        _warn_if_channels_are_unnamed(load_model(model, settings))
    return list(settings)


def _warn_if_channels_are_unnamed(model: Model) -> None:
    if not (model.subject and (board := source_of(model, BOARD))):
        return
    given = [params.get("channels") for params in (board.params, *(g.params for g in model.groups))]
    path = subject_folder(checked_subject(model.subject), None) / RIG_FILE
    if any(entry and entry.value for entry in given) or not path.exists():
        return
    if channels := FORMAT.load(path, _StoredRig).settings.get("channels"):
        warn(
            printable(
                f"This session names no channels, so it records the board's default names. If the "
                f"cap is still wired as {path} says, stop and add: "
                f"--set '{board.name}.channels={channels}'"
            )
        )


def save_rig(protocol: Protocol, folder: Path) -> None:
    settings = {name: _as_text(entry) for name, entry in _rig_of(protocol).items()}
    with replacing(folder / RIG_FILE) as file:
        file.write(FORMAT.encode({"settings": settings}))


def _as_text(entry: Entry) -> str:
    spelled = entry.plain(as_text=True)
    return json.dumps(spelled, ensure_ascii=False) if isinstance(spelled, list) else str(spelled)


def _rig_of(protocol: Protocol) -> dict[str, Entry]:
    mains = {} if protocol.mains_hz.value is None else {_MAINS: protocol.mains_hz}
    return protocol.board | mains


def _stored(progress: SubjectProgress, folder: Path) -> dict[str, str]:
    """Read the subject's rig.json or, if there is none, the settings of their last run."""
    if (folder / RIG_FILE).exists():
        texts = FORMAT.load(folder / RIG_FILE, _StoredRig).settings
    else:
        typed = progress.runs[-1].settings if progress.runs else []
        texts = {name.strip(): text for name, _, text in (each.partition("=") for each in typed)}
    return {n: text for n, text in texts.items() if n in _NAMES and _has_value(text)}


def _has_value(text: str) -> bool:
    return parse_value(text).value is not None
