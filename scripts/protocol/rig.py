"""rig.json: the board, wiring and mains that a subject was last recorded with.

A board cannot tell how its cap is wired, so going back to the defaults would mislabel a recording.
"""

import json
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path

from pydantic import BaseModel, PositiveFloat

from main.planning.model import Model, load_model
from main.support.atomic import replacing
from main.support.errors import InputError, Place
from main.support.settings import Setting, read_settings
from main.support.stored_json import JsonFormat
from main.support.yaml_file import Entry, parse_value
from modules.acquisition.openbci.board import BoardSettings
from modules.acquisition.openbci.ports import driver_name, port_identity
from scripts.protocol.definition import BOARD_VARIABLES, Protocol
from scripts.protocol.progress import (
    PROGRESS_FILE,
    Run,
    SubjectProgress,
    checked_subject,
    default_folder,
    load_progress,
)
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
    measured_mains_hz: PositiveFloat | None = None
    """What a check last found. It is kept apart from what was stated, so checks measure again."""


def with_subjects_rig(protocol: Protocol, progress: SubjectProgress, folder: Path) -> Protocol:
    """Fill in the board settings that `protocol` leaves unset from the subject's last visit."""
    own = _rig_of(protocol)
    decided = {*own, *(setting.name for setting in read_settings(protocol.typed))}
    stored = _stored(progress, folder).settings
    texts = _left_to_rig(stored, decided, own.get("board"), needs_port=not protocol.simulated)
    place = Place(folder / RIG_FILE)
    kept = {name: replace(parse_value(text), place=place) for name, text in texts.items()}
    mains_hz = kept.pop(_MAINS, protocol.mains_hz)
    return replace(protocol, board=protocol.board | kept, mains_hz=mains_hz)


def with_subjects_wiring(
    model: str | Path | Entry, settings: Sequence[str | Setting]
) -> list[str | Setting]:
    """Direct `board=cyton` and the like to the model's board, and add the subject's rig.

    Whatever the settings or the model's files state wins over the rig. A model without a board
    gets its settings unchanged.
    """
    try:
        loaded, typed = load_model(model, settings), read_settings(settings)
    except InputError:  # The caller loads the model too, and reports all of its faults.
        return list(settings)
    if not (board := source_of(loaded, BOARD)):
        return list(settings)
    bare = set(BOARD_VARIABLES) - loaded.variables.keys()
    typed = [replace(s, name=f"{board.name}.{s.name}") if s.name in bare else s for s in typed]
    return [*_rig_settings(load_model(model, typed), board.name, typed), *typed]


def _rig_settings(model: Model, board: str, typed: Sequence[Setting]) -> list[str]:
    """List the settings that the rig of the model's subject adds. `board` is a node's name."""
    try:
        subject = checked_subject(model.subject or "")
    except InputError:  # No protocol takes this name, so it has no rig.
        return []
    folder = default_folder(subject)
    if (folder / RIG_FILE).exists() or not (folder / PROGRESS_FILE).exists():
        rig = _stored(SubjectProgress(subject=subject), folder)
    else:
        rig = _stored(load_progress(folder, subject), folder)
    given = model.given(board)
    filters = [name for name, node in model.nodes.items() if node.type.value == "iir_filter"]
    stated = [*given.items(), *((_MAINS, model.given(name).get(_MAINS)) for name in model.nodes)]
    decided = {name for name, entry in stated if entry and entry.value is not None}
    decided |= {setting.name.removeprefix(f"{board}.") for setting in typed}
    measured = {_MAINS: f"{rig.measured_mains_hz:g}"} if rig.measured_mains_hz else {}
    texts = _left_to_rig(measured | rig.settings, decided, given.get("board"))
    settings = [f"{board}.{name}={text}" for name, text in texts.items() if name != _MAINS]
    if _MAINS in texts:
        takers = [_MAINS] if _MAINS in model.variables else [f"{name}.{_MAINS}" for name in filters]
        settings += [f"{taker}={texts[_MAINS]}" for taker in takers]
    return settings


def _left_to_rig(
    stored: dict[str, str], decided: Collection[str], board: Entry | None, needs_port: bool = True
) -> dict[str, str]:
    """Choose the `stored` settings that still apply, and tell the operator which they are."""
    texts = {name: stored[name] for name in _NAMES if name in stored and name not in decided}
    now = (board and board.value) or BoardSettings.board
    if "board" in decided and now != stored.get("board", BoardSettings.board):
        # These were another board's.
        texts = {name: text for name, text in texts.items() if name not in ("channels", "gains")}
    port = texts.get("serial_port")
    if port and port_identity(driver_name(port)) is None:
        del texts["serial_port"]
        if needs_port:
            warn(printable(f"Last time's port, {port}, is not there. The dongle is looked for."))
    if texts:
        note(printable(f"As last time for this subject: {' '.join(as_settings(texts))}"))
    return texts


def measured_mains(progress: SubjectProgress, run: Run, folder: Path) -> float | None:
    """Return the mains that this visit's last check found, or else an earlier visit's."""
    checks = sorted((r for r in run.steps.values() if r.kind == "check"), key=lambda r: -r.order)
    for record in checks:
        if (found := (record.result or {}).get(_MAINS)) in (50, 60):
            return float(found)
    return _stored(progress, folder).measured_mains_hz


def save_rig(protocol: Protocol, measured_mains_hz: float | None, folder: Path) -> None:
    settings = {name: _as_text(entry) for name, entry in _rig_of(protocol).items()}
    # A check that is told the mains only repeats it.
    measured = None if _MAINS in settings else measured_mains_hz
    with replacing(folder / RIG_FILE) as file:
        file.write(FORMAT.encode({"settings": settings, "measured_mains_hz": measured}))


def _as_text(entry: Entry) -> str:
    spelled = entry.plain(as_text=True)
    return json.dumps(spelled, ensure_ascii=False) if isinstance(spelled, list) else str(spelled)


def _rig_of(protocol: Protocol) -> dict[str, Entry]:
    mains = {} if protocol.mains_hz.value is None else {_MAINS: protocol.mains_hz}
    return protocol.board | mains


def _stored(progress: SubjectProgress, folder: Path) -> _StoredRig:
    """Read the subject's rig.json or, if there is none, the settings of their last run."""
    if (folder / RIG_FILE).exists():
        rig = FORMAT.load(folder / RIG_FILE, _StoredRig)
    else:
        typed = read_settings(progress.runs[-1].settings if progress.runs else [])
        rig = _StoredRig(settings={setting.name: setting.text for setting in typed})
    rig.settings = {n: text for n, text in rig.settings.items() if n in _NAMES and _has_value(text)}
    return rig


def _has_value(text: str) -> bool:
    return parse_value(text).value is not None
