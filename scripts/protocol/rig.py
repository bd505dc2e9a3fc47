"""rig.json: the board, wiring and mains that a subject was last recorded with.

A board cannot tell how its cap is wired, so going back to the defaults would mislabel a recording.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from pydantic import BaseModel, PositiveFloat

from main.planning.model import Model
from main.support.atomic import replacing
from main.support.errors import Place
from main.support.settings import Setting, read_settings
from main.support.stored_json import JsonFormat
from main.support.yaml_file import Entry, parse_value
from modules.acquisition.openbci.board import BoardSettings
from modules.acquisition.openbci.ports import driver_name, port_identity
from scripts.protocol.definition import BOARD_VARIABLES, Protocol
from scripts.protocol.progress import (
    Run,
    SubjectProgress,
    load_progress,
)
from scripts.protocol.step_model import BOARD, MAINS, as_text, connect_rig, source_of, stated_mains
from scripts.report.printing import note, printable, warn

RIG_FILE = "rig.json"
FORMAT = JsonFormat(
    "rig", "Delete it, and give the board's settings again with --set.", "synaptick-rig", version=1
)

_NAMES = (*BOARD_VARIABLES, MAINS)


class _StoredRig(BaseModel):
    settings: dict[str, str]
    """Each as it would be typed after `--set NAME=`."""
    measured_mains_hz: PositiveFloat | None = None
    """What a check last found. It is kept apart from what was stated, so checks measure again."""


def with_subjects_rig(protocol: Protocol, progress: SubjectProgress, folder: Path) -> Protocol:
    """Fill in the board settings that `protocol` leaves unset from the subject's last visit."""
    typed = {setting.name: setting.entry for setting in read_settings(protocol.typed)}
    stored = _stored(progress, folder).settings
    kept = _left_to_rig(stored, typed | _rig_of(protocol), folder, not protocol.simulated)
    mains_hz = kept.pop(MAINS, protocol.mains_hz)
    return replace(protocol, board=protocol.board | kept, mains_hz=mains_hz)


def add_subjects_rig(model: Model, typed: Sequence[Setting], subject: str, folder: Path) -> None:
    """Fill in what a model with a board, and the settings `typed` for it, leave unset."""
    if not (board := source_of(model, BOARD)):
        return
    progress = SubjectProgress(subject=subject)
    if not (folder / RIG_FILE).exists():
        progress = load_progress(folder, subject)
    rig = _stored(progress, folder)
    stated = {name: e for name, e in model.given(board.name).items() if e.value is not None}
    if mains_hz := stated_mains(model):
        stated[MAINS] = mains_hz
    stated |= {setting.name.removeprefix(f"{board.name}."): setting.entry for setting in typed}
    measured = {MAINS: f"{rig.measured_mains_hz:g}"} if rig.measured_mains_hz else {}
    connect_rig(model, board, _left_to_rig(measured | rig.settings, stated, folder))


def _left_to_rig(
    stored: dict[str, str], stated: Mapping[str, Entry], folder: Path, needs_port: bool = True
) -> dict[str, Entry]:
    """Choose the `stored` settings that still apply, and tell the operator which they are."""
    texts = {name: stored[name] for name in _NAMES if name in stored and name not in stated}
    last_board = stored.get("board", BoardSettings.board)
    if "board" in stated and (stated["board"].value or BoardSettings.board) != last_board:
        # These were another board's.
        texts = {name: text for name, text in texts.items() if name not in ("channels", "gains")}
    port = texts.get("serial_port")
    if port and port_identity(driver_name(port)) is None:
        del texts["serial_port"]
        if needs_port:
            warn(printable(f"Last time's port, {port}, is not there. The dongle is looked for."))
    if texts:
        listed = " ".join(f"{name}={text}" for name, text in texts.items())
        note(printable(f"As last time for this subject: {listed}"))
    place = Place(folder / RIG_FILE)
    return {name: replace(parse_value(text), place=place) for name, text in texts.items()}


def measured_mains(progress: SubjectProgress, run: Run, folder: Path) -> float | None:
    """Return the mains that this visit's last check found, or else an earlier visit's."""
    checks = sorted((r for r in run.steps.values() if r.kind == "check"), key=lambda r: -r.order)
    for record in checks:
        if (found := (record.result or {}).get(MAINS)) in (50, 60):
            return float(found)
    return _stored(progress, folder).measured_mains_hz


def save_rig(protocol: Protocol, measured_mains_hz: float | None, folder: Path) -> None:
    settings = {name: as_text(entry) for name, entry in _rig_of(protocol).items()}
    # A check that is told the mains only repeats it.
    measured = None if MAINS in settings else measured_mains_hz
    with replacing(folder / RIG_FILE) as file:
        file.write(FORMAT.encode({"settings": settings, "measured_mains_hz": measured}))


def _rig_of(protocol: Protocol) -> dict[str, Entry]:
    mains = {} if protocol.mains_hz.value is None else {MAINS: protocol.mains_hz}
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
