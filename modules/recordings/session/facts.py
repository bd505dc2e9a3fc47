"""What a session knows of its EEG: the mains, the amplifier, who made it, and muted channels."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from main.session import Session
from main.storage.session_folder import RELEASE
from main.support.session_format import EEG, EEG_STEP, RAW_FIELD, STREAMS, TASK
from modules.flicker import FLICKER_KEY
from modules.labels import CLASSES, ChannelFault
from modules.recordings.recording import Event
from modules.recordings.session.task import RecordedTask

_FAULTS = "channel_faults"
_CYTON_INPUTS = 8
_FIRST_DEFAULT_NOTCH_HZ = 60


def stated_mains_hz(session: Session) -> float | None:
    """Return the mains frequency that the session was told, or measured while it ran."""
    return _first_positive([*session.facts("mains_hz"), _eeg_info(session).get("mains_hz")])


def chosen_notch_hz(session: Session) -> float | None:
    """Return the notch of a session of version 0.1.0, unless it may be that version's default."""
    if RELEASE in session.manifest:
        return None
    notches = (fact.get("mains_hz") for fact in session.facts("filter") if isinstance(fact, dict))
    return _first_positive(hz for hz in notches if hz != _FIRST_DEFAULT_NOTCH_HZ)


def rails_uv(session: Session, channels: int) -> list[float] | None:
    """Return the largest value that the amplifier can give on each channel, if that is known."""
    for rails in session.facts("rails_uv"):
        if isinstance(rails, list) and len(rails) == channels and all(map(_is_positive, rails)):
            return [float(rail) for rail in rails]
    rail = _first_positive([_eeg_info(session).get("rail_uv"), *session.facts("rail_uv")])
    return [rail] * channels if rail else None


def late_channels(session: Session, channels: Sequence[str]) -> tuple[str, ...]:
    """Return those of `channels`, which may rename the session's own, that lag by half a sample."""
    recorded = session.manifest.get("channels", [])
    late = _eeg_info(session).get("late_channels")
    if not isinstance(late, list):
        late = recorded[_CYTON_INPUTS:] if "cyton_daisy" in session.facts("board") else []
    return tuple(name for name, own in zip(channels, recorded, strict=False) if own in late)


def stand_in_of(session: Session) -> str:
    """Name what produced the EEG. The name is empty for a person."""
    named = [*session.facts("stand_in"), _eeg_info(session).get("stand_in")]
    names = dict.fromkeys(name for name in named if name and isinstance(name, str))
    if not names and "synthetic" in session.facts("board"):
        return "synthetic board"
    return ", ".join(names)


def subject_of(session: Session) -> str | None:
    """Name who took part or, failing that, whose recording was played back."""
    subject = session.manifest.get("subject") or _eeg_info(session).get("subject")
    return str(subject) if subject else None


def flicker_of(session: Session) -> dict[str, float]:
    """Return the frequency at which each direction flickered. It is empty without flicker."""
    for signal in session.manifest.get("signals", {}).values():
        info = signal.get("info")
        stated = info.get(FLICKER_KEY) if isinstance(info, dict) else None
        if stated and isinstance(stated, dict):
            return {k: float(hz) for k, hz in stated.items() if k in CLASSES and _is_positive(hz)}
    return {}


def muted_spans(
    session: Session, channels: Sequence[str], positions: NDArray, rate_hz: float
) -> tuple[Event, ...]:
    """List the stretches in which a channel was muted. `positions` numbers eeg.bin's rows."""
    muted = _muted_ticks(session, len(channels))
    if not (muted.any() and session.has(TASK, EEG_STEP)):
        return ()
    # A change applies to the samples that its own tick brought.
    edges = np.append(0, RecordedTask(session).samples_so_far(positions))
    edges[-1] = positions[-1] + 1
    spans = []
    for name, ticks in zip(channels, muted.T, strict=True):
        bounds = edges[np.flatnonzero(np.diff(ticks, prepend=False, append=False))]
        spans += [
            Event(name, start / rate_hz, (stop - start) / rate_hz)
            for start, stop in bounds.reshape(-1, 2).tolist()
            if start < stop
        ]
    return tuple(sorted(spans, key=lambda span: span.onset_s))


def muting_notices(session: Session) -> list[str]:
    """Name the channels that the operator muted, and for how much of the session."""
    names = session.manifest.get("channels") or ()
    muted = _muted_ticks(session, len(names))
    parts = [
        f"{name} for {max(ticks.mean(), 0.01):.0%}"
        for name, ticks in zip(names, muted.T, strict=True)
        if ticks.any()
    ]
    return [f"The operator muted {', '.join(parts)} of the session."] if parts else []


def _muted_ticks(session: Session, channels: int) -> NDArray[np.bool_]:
    """Return (ticks, channels). The signal check records both the start value and each change."""
    if not session.has(TASK, _FAULTS, channels) or session[TASK].dtype[_FAULTS].base != np.int8:
        return np.zeros((0, channels), bool)
    muted = session.column(TASK, lambda task: task[_FAULTS] & ChannelFault.MUTED.value != 0)
    return muted.reshape(-1, channels)


def eeg_signal(session: Session) -> dict[str, Any]:
    """Return what session.json says of the stream that was recorded as the raw EEG."""
    places = session.manifest.get(STREAMS)
    raw = (
        name
        for name, place in (places.items() if isinstance(places, dict) else ())
        if isinstance(place, dict) and place.get("fields") == [RAW_FIELD]
    )
    return dict(session.manifest.get("signals", {}).get(next(raw, EEG), {}))


def _eeg_info(session: Session) -> dict[str, Any]:
    info = eeg_signal(session).get("info")
    return info if isinstance(info, dict) else {}


def _is_positive(value: Any) -> bool:
    return isinstance(value, int | float) and 1 < value < 1e12


def _first_positive(values: Iterable[Any]) -> float | None:
    return next((float(value) for value in values if _is_positive(value)), None)
