"""`.cortex_state` files, and the `FILE.json` beside one that holds what the format cannot."""

import hashlib
import json
import struct
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from main.support.errors import InputError
from main.support.stored_json import Count, JsonFormat
from modules.filtering.iir import StoredFilter
from modules.filtering.spatial import MAX_CHANNELS, SpatialState

_HEADER = struct.Struct("<4I")
_MAGIC, _ABI, _STATE_VERSION = 0x434F5254, 3, 1
_MAX_BYTES = _HEADER.size + 8 + 4 * MAX_CHANNELS * (MAX_CHANNELS + 1)
_SIDECAR = JsonFormat("state", "Restore it, or calibrate again.", version=1, max_bytes=_MAX_BYTES)


@dataclass
class _Sidecar:
    sha256: str
    channels: tuple[str, ...] | None
    blinks: tuple[Count, ...]
    band: StoredFilter | None
    fingerprints: tuple[dict[str, str], ...] = ()


def how_to_calibrate(path: Path | str, kernel: str | None = None) -> str:
    """A sentence with the command that makes the state at `path`."""
    output = f'"{path}"' if " " in str(path) else path
    return (
        f"Make it with: synaptick calibrate --kernel {kernel or 'csp|robust_csp|ica'} "
        f"--dataset RECORDING --output {output}"
    )


def sidecar_of(path: Path) -> Path:
    return Path(f"{path.resolve()}.json")


def read_state(path: Path | str, kernel: str | None = None) -> SpatialState:
    """Read a state. If `kernel` is given, the file must be of that kind."""
    path = Path(path)
    if not path.exists():
        raise InputError(f"The state file {path} does not exist. {how_to_calibrate(path, kernel)}")
    contents = _read(path)
    payload = _payload(contents, path)
    kind = _kernel_of(payload, "csp" if kernel == "robust_csp" else kernel, path)
    channels = int.from_bytes(payload[:4], "little")
    numbers = np.frombuffer(payload, "<f4")
    try:
        if kind == "csp":
            state = SpatialState("csp", numbers[2:].reshape(channels, -1))
        else:
            rows = numbers[1:].reshape(-1, channels)
            state = SpatialState("ica", rows[1:], rows[0])
    except InputError as error:
        raise InputError(f"{path} is damaged. {error} Calibrate again.") from None
    sidecar = sidecar_of(path)
    return _with_sidecar(state, sidecar, contents) if sidecar.exists() else state


def write_state(path: Path | str, state: SpatialState) -> None:
    """Write a new state file, with a sidecar if there is more to keep. Nothing is overwritten."""
    path = Path(path)
    if state.mean is None:
        payload = struct.pack("<2I", *state.matrix.shape)
    else:
        payload = struct.pack("<I", state.channel_count) + state.mean.astype("<f4").tobytes()
    payload += state.matrix.astype("<f4").tobytes()
    contents = _HEADER.pack(_MAGIC, _ABI, _STATE_VERSION, len(payload)) + payload
    extras: dict[str, object] = {
        "channels": state.channels,
        "blinks": state.blinks,
        "band": state.band.to_json() if state.band else None,
    }
    if state.fingerprints:
        extras["fingerprints"] = state.fingerprints
    for file in (path, sidecar_of(path)):
        if file.exists():
            raise InputError(f"{file} already exists. Choose another name, or remove it.")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        # The sidecar goes first, so that a state is never found without it.
        if any(extras.values()):
            stored = _SIDECAR.header() | {"sha256": _digest(contents), **extras}
            sidecar_of(path).write_text(json.dumps(stored, indent=2) + "\n", encoding="utf-8")
        path.write_bytes(contents)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None


def _digest(contents: bytes) -> str:
    return hashlib.sha256(contents).hexdigest()


def _read(path: Path) -> bytes:
    if not path.is_file():
        raise InputError(f"{path} is not a file. Give the file that synaptick calibrate wrote.")
    try:
        with path.open("rb") as file:
            return file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None


def _payload(contents: bytes, path: Path) -> bytes:
    if not struct.pack("<I", _MAGIC).startswith(contents[:4]):
        raise InputError(
            f"{path} is not a .cortex_state file. Give the file that synaptick calibrate wrote."
        )
    cut = f"{path} is cut short: it has {len(contents)} bytes"
    if len(contents) < _HEADER.size:
        raise InputError(f"{cut}, less than a header. Copy it again, or calibrate again.")
    _, abi, version, length = _HEADER.unpack_from(contents)
    if (abi, version) != (_ABI, _STATE_VERSION):
        raise InputError(
            f"{path} has ABI {abi} and state version {version}, but Synaptick reads ABI {_ABI}, "
            f"version {_STATE_VERSION}. Update Synaptick, or calibrate again."
        )
    size = _HEADER.size + length
    if size > _MAX_BYTES:
        raise InputError(f"{path} claims {size} bytes, too many for {MAX_CHANNELS} channels.")
    if len(contents) < size:
        raise InputError(f"{cut} of {size}. Copy it again, or calibrate again.")
    if len(contents) > size:
        raise InputError(f"{path} is damaged: it goes on past its {size} bytes. Calibrate again.")
    return contents[_HEADER.size :]


def _kernel_of(payload: bytes, wanted: str | None, path: Path) -> str:
    """Nothing in the file names its kernel, so the length has to tell."""
    channels, components = struct.unpack_from("<2I", payload.ljust(8, b"\0"))
    lengths = {"csp": 8 + 4 * channels * components, "ica": 4 + 4 * channels * (channels + 1)}
    fitting = [kind for kind, length in lengths.items() if channels and length == len(payload)]
    if not fitting:
        raise InputError(f"{path} holds neither a CSP nor an ICA state, the kinds Synaptick reads.")
    if wanted is None and len(fitting) > 1:
        raise InputError(f"{path} could be a CSP or an ICA state. Say which with --kernel.")
    if wanted is not None and wanted not in fitting:
        raise InputError(
            f"{path} was fitted by {fitting[0].upper()}, but {wanted.upper()} is asked for. "
            f"Use it as {fitting[0]}, or give another state."
        )
    return wanted or fitting[0]


def _with_sidecar(state: SpatialState, sidecar: Path, contents: bytes) -> SpatialState:
    stored = _SIDECAR.load(sidecar, _Sidecar)
    try:
        if stored.sha256 != _digest(contents):
            raise InputError("It was written for another state file.")
        return replace(
            state,
            channels=stored.channels,
            blinks=stored.blinks,
            band=stored.band,
            fingerprints=stored.fingerprints,
        )
    except InputError as error:
        raise InputError(f"Cannot use {sidecar}. {error} {_SIDECAR.advice}") from None
