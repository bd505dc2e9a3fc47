"""Loading Lab Streaming Layer, and the facts about EEG that a stream's description carries.

liblsl's configuration can keep discovery on this computer, but not an outlet: its data and time
ports listen on every address. So only inlets, which serve nothing, have `scope: machine`.
"""

import math
import os
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from types import ModuleType
from typing import Any, Literal

from main.support.errors import InputError, import_extra

Scope = Literal["machine", "network"]
SCOPE_HELP = "Where to look for the stream: machine or network. LSLAPICFG, if set, decides instead."
OWN_SOURCE_ID = "synaptick-"
"""How the source_id of every stream that we publish begins."""

_FACTS = "synaptick"
_LONGEST_FACT = 100
_VARIABLE = "LSLAPICFG"
_LOOPBACK_SETTINGS = {
    "ports": {"IPv6": "disable"},
    "multicast": {
        "ResolveScope": "machine",
        "ListenAddress": "127.0.0.1",
        **dict.fromkeys(("MachineAddresses", "AddressesOverride", "Interfaces"), "{127.0.0.1}"),
    },
    "lab": {"KnownPeers": "{127.0.0.1}"},
}
_scope_in_force: Scope | None = None


def describe_facts(description: Any, info: Mapping[str, Any]) -> None:
    """Add a `StreamSpec.info` to an outlet's XML description. The subject's name stays private."""
    facts = description.append_child(_FACTS)
    for key in ("mains_hz", "rail_uv", "stand_in"):
        if info.get(key):
            facts.append_child_value(key, str(info[key]))
    for name in info.get("late_channels", ()):
        facts.append_child_value("late_channel", name)


def read_facts(description: Any) -> dict[str, Any]:
    """Read what `describe_facts` wrote, leaving out values that make no sense."""
    facts = description.child(_FACTS)
    info: dict[str, Any] = {}
    for key in ("mains_hz", "rail_uv"):
        with suppress(ValueError):
            if 0 < (number := float(facts.child_value(key))) < math.inf:
                info[key] = number
    if stand_in := facts.child_value("stand_in"):
        info["stand_in"] = "".join(filter(str.isprintable, stand_in))[:_LONGEST_FACT]
    late = facts.child("late_channel")
    while not late.empty():
        info.setdefault("late_channels", []).append(late.child_value())
        late = late.next_sibling("late_channel")
    return info


def write_loopback_config(folder: Path) -> Path:
    """Write a configuration of liblsl that keeps discovery on 127.0.0.1."""
    lines = []
    for section, settings in _LOOPBACK_SETTINGS.items():
        lines += [f"[{section}]", *(f"{key} = {value}" for key, value in settings.items())]
    path = folder / "lsl_api.cfg"
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return path


def load_pylsl(scope: Scope) -> ModuleType:
    """Import and configure pylsl. liblsl is configured once, so a process has one scope."""
    global _scope_in_force
    if os.environ.get(_VARIABLE):
        return _load_configured()
    if _scope_in_force not in (None, scope):
        raise InputError(
            f"LSL is already in use with 'scope: {_scope_in_force}'. Give every LSL node the "
            "same scope, which is network if the session publishes."
        )
    pylsl = _load_on_loopback() if scope == "machine" else _load()
    _scope_in_force = scope
    return pylsl


def _load_on_loopback() -> ModuleType:
    with tempfile.TemporaryDirectory(prefix="synaptick-lsl-") as folder:
        os.environ[_VARIABLE] = str(write_loopback_config(Path(folder)))
        try:
            return _load_configured()
        finally:
            del os.environ[_VARIABLE]


def _load_configured() -> ModuleType:
    path = Path(os.environ[_VARIABLE])
    if not (path.is_file() and os.access(path, os.R_OK)):
        raise InputError(
            f"{_VARIABLE} names {path}, which is not a readable file, and without it LSL would "
            f"search the whole network. Correct {_VARIABLE}, or unset it."
        )
    return _load()


def _load() -> ModuleType:
    try:
        pylsl = import_extra("pylsl", "lsl")
    except RuntimeError as error:
        raise InputError(f"pylsl cannot load liblsl: {error}") from error
    pylsl.protocol_version()  # Makes liblsl read its configuration now, while the file exists.
    return pylsl
