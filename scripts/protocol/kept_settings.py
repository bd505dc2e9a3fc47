"""The `--set` values with which a visit began, and which it keeps when it is resumed."""

import shlex
from collections.abc import Iterable

from main.support.errors import InputError
from main.support.settings import Setting, read_settings
from modules.decoding.methods import METHODS
from scripts.protocol.definition import BOARD_VARIABLES, Protocol, load_protocol
from scripts.protocol.progress import Run
from scripts.report.printing import note, printable

_FREE = ("serial_port", "fullscreen", "monitor", "operator_view")
"""These belong to the room and not to the experiment, so they may change at any time."""
_OF_THE_RIG = (*BOARD_VARIABLES, "mains_hz")
_HARMLESS_TEXT = (
    *(*_OF_THE_RIG, "seed", "copilot", "decoder", "initial_state", "axis", "mute"),
    *("menu", "copy", "language", "flicker_hz"),
)
"""The settings whose text names no code and no address."""


def with_kept_settings(protocol: Protocol, run: Run, accept_changes: bool) -> Protocol:
    """Load `protocol` again with the settings of `run` that were not typed this time."""
    earlier, typed = _by_name(run.settings), _by_name(protocol.typed)
    changed = changed_settings(protocol.typed, run.settings)
    has_begun = any(r.is_over or (r.attempts and r.kind != "check") for r in run.steps.values())
    if changed and has_begun and not accept_changes:
        before = [str(earlier.get(name, f"no {name}")) for name in changed]
        raise InputError(
            printable(
                f"This visit began with {', '.join(before)}, and now has "
                f"{_as_flags(typed[name] for name in changed)}. Leave that out, or change the "
                "settings of the visit's remaining steps with --accept_changes."
            )
        )
    # The rig has the port, and knows what to do if it is gone.
    kept = [each for name, each in earlier.items() if name not in (*typed, "serial_port")]
    if unsafe := [each for each in kept if not _is_harmless(each)]:
        raise InputError(
            printable(
                f"This visit began with {_as_flags(unsafe)}. A setting that could run code, act or "
                "reach the network is never taken from a subject's folder. If it is yours, give "
                "it again. To drop it, give it with an empty value and --accept_changes."
            )
        )
    if kept:
        note(printable(f"The visit keeps its settings: {' '.join(map(str, kept))}"))
    given = [each for each in typed.values() if not _is_withdrawn(each, earlier)]
    return load_protocol(protocol.path, map(str, [*kept, *given]))


def changed_settings(now: Iterable[str], before: Iterable[str]) -> list[str]:
    """Name the settings of `now` that make the experiment differ from that of `before`."""
    earlier = _by_name(before)
    return [
        name
        for name, setting in _by_name(now).items()
        if _last_part(name) not in _FREE
        and setting.entry.plain() != (earlier[name].entry.plain() if name in earlier else None)
    ]


def _is_withdrawn(setting: Setting, earlier: dict[str, Setting]) -> bool:
    """Whether an empty value takes a setting back. The rig needs to see its own empty values."""
    return not setting.text and setting.name not in _OF_THE_RIG and setting not in earlier.values()


def _is_harmless(setting: Setting) -> bool:
    """Whether a setting may be taken from progress.json, which anyone could have written."""
    name, value = _last_part(setting.name), setting.entry.value
    if "lsl" in setting.name or name == "act" or name.startswith("trust"):
        return not value
    if name == "method" and isinstance(value, str):
        return value in METHODS
    return name in _HARMLESS_TEXT or isinstance(value, int | float | None)


def _by_name(settings: Iterable[str]) -> dict[str, Setting]:
    return {setting.name: setting for setting in read_settings(settings)}


def _last_part(name: str) -> str:
    return name.rpartition(".")[2]


def _as_flags(settings: Iterable[Setting]) -> str:
    return " ".join(f"--set {shlex.quote(str(setting))}" for setting in settings)
