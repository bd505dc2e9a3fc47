"""A session, ours or RASPy's, as a `Recording`."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timezone
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from main.session import Session, list_sessions, open_session
from main.storage.comparison import find_damage
from main.support.errors import InputError
from main.support.locations import OUTPUT_ROOT
from main.support.session_format import RAW_FIELD
from modules.channels import OPENBCI_CHANNELS
from modules.filtering.mains import measure_mains
from modules.recordings.recording import GAP, Event, ReadOptions, Recording
from modules.recordings.session import facts
from modules.recordings.session.events import (
    has_prompts,
    intention_events,
    place_marks,
    task_events,
    task_track,
    tick_onsets,
    trial_starts,
)
from modules.recordings.session.marks import Mark
from modules.recordings.session.sample_clock import (
    count_stale,
    counter_records,
    rate_warnings,
    sample_steps,
)
from modules.units import microvolts_in

MAX_HELD_VALUES = 1 << 28
"""The most numbers (lost samples times channels) that gaps may add: 1 GiB."""

_OUR_FORMAT, _RASPY_FORMAT = "Synaptick session", "RASPy session"
_BOARD_RATES_HZ = (125, 128, 160, 200, 250, 256, 500, 512, 1000, 1024, 2000, 2048)
_RATE_TOLERANCE = 0.01
_START_UP_DELIVERIES = 2
_GIVE_RATE = "Give it with rate_hz (--set rate_hz=250)."


class SessionEeg:
    """A session's EEG on the clock of `read_session`, with its samples left on the disk."""

    def __init__(self, session: Session, options: ReadOptions | None = None) -> None:
        options = options or ReadOptions()
        self.session = session
        self.notes: list[str] = []
        self.channels = _channels(session, options, self.notes)
        self.positions = _positions(session, len(self.channels), self.notes)
        self.rate_hz = _rate(session, self.positions, options, self.notes)
        self.scale = _scale(session, options)

    def events(self) -> tuple[Event, ...]:
        session, positions, rate_hz = self.session, self.positions, self.rate_hz
        events = [*task_events(session, positions, rate_hz), *_gaps(positions, rate_hz)]
        return tuple(sorted(events, key=lambda event: (event.onset_s, event.duration_s)))

    def reader(self) -> Callable[[int, int], NDArray[np.float64]]:
        """Gives samples `start` to `stop` as `read_session` would. It keeps only the gaps."""
        session, scale = self.session, self.scale
        places = np.array([0, *(stop for _, stop in _missing(self.positions))])
        firsts = self.positions.searchsorted(places)
        lasts = np.append(firsts[1:], len(self.positions)) - 1

        def read(start: int, stop: int) -> NDArray[np.float64]:
            wanted = np.arange(start, stop)
            run = places.searchsorted(wanted, side="right") - 1
            rows = np.minimum(firsts[run] + wanted - places[run], lasts[run])
            raw = session.read("eeg", int(rows[0]), int(rows[-1]) + 1)[RAW_FIELD]
            with np.errstate(over="ignore", invalid="ignore"):
                return raw[rows - rows[0], :-1].astype(np.float64) * scale

        return read


def read_session(folder: Path | str, options: ReadOptions | None = None) -> Recording:
    """The raw EEG of a session, with its trials, outcomes, pauses, marks and gaps as events.

    A lost sample holds the value before it, so that the time of every other stays true. A
    damaged file is read as it is, and named in the warnings.
    """
    session, options = open_session(folder), options or ReadOptions()
    if options.rate_hz is None and (wrong_rate := rate_warnings(session)):
        raise InputError(f"{session.folder}: {wrong_rate[0]} Give the true one with rate_hz.")
    faults = (*session.warnings, *find_damage(session))
    notes = list(dict.fromkeys([*_status_warnings(session), *faults]))
    eeg = SessionEeg(session, options)
    samples = _samples(session, eeg.positions, eeg.scale)
    mains_hz = facts.stated_mains_hz(session) or measure_mains(samples, eeg.rate_hz)
    rails_uv = facts.rails_uv(session, len(eeg.channels))
    recording = Recording(
        samples,
        eeg.channels,
        eeg.rate_hz,
        eeg.events(),
        _OUR_FORMAT if session.manifest else _RASPY_FORMAT,
        session.folder,
        (*notes, *eeg.notes, *_stale_warnings(session), *facts.muting_notices(session)),
        stand_in=facts.stand_in_of(session),
        started=start_time(session),
        mains_hz=mains_hz or facts.chosen_notch_hz(session),
        subject=facts.subject_of(session),
        rail_uv=max(rails_uv) if rails_uv else None,
        late_channels=facts.late_channels(session, eeg.channels),
        muted=facts.muted_spans(session, eeg.channels, eeg.positions, eeg.rate_hz),
        flicker_hz=facts.flicker_of(session),
        tick_onsets_s=tick_onsets(session, eeg.positions, eeg.rate_hz),
    )
    whole_s = recording.duration_s - 1 / recording.rate_hz
    always_muted = tuple(span.name for span in recording.muted if span.duration_s >= whole_s)
    return replace(recording, bad_channels=always_muted)


def is_session_recording(recording: Recording) -> bool:
    return recording.format in (_OUR_FORMAT, _RASPY_FORMAT)


def read_task(folder: Path, rate_hz: float) -> tuple[list[Event] | None, NDArray[np.int64]]:
    """A session's `intention_events` and `trial_starts`, on the clock of `read_session`."""
    session = open_session(folder)
    positions = _positions(session, channels=1, notes=[])
    return intention_events(session, positions, rate_hz), trial_starts(session, positions, rate_hz)


def read_track(folder: Path, rate_hz: float) -> tuple[NDArray[np.int64], dict[str, NDArray]]:
    """Return a session's `task_track`, on the clock of `read_session`."""
    session = open_session(folder)
    return task_track(session, _positions(session, channels=1, notes=[]), rate_hz)


def mark_samples(session: Session, marks: Sequence[Mark]) -> Sequence[int | None]:
    """Each mark's sample on the clock of `read_session`, or None if there is no EEG to tell."""
    with suppress(InputError):
        if session.has("task", "eeg_step"):
            eeg = SessionEeg(session)
            return place_marks(session, marks, eeg.positions, eeg.rate_hz)
    return [None] * len(marks)


def latest_open_loop() -> Path:
    """The newest session in which prompts were followed."""
    for folder in reversed(list_sessions()):
        with suppress(InputError):
            session = open_session(folder)
            if has_prompts(session) and len(session["eeg"]):
                return folder
    raise InputError(
        f"there is no open-loop session with trials in {OUTPUT_ROOT.resolve()}. In "
        f"{OUTPUT_ROOT.parent.parent.resolve()}, record one with 'synaptick run "
        "exp/open_loop_text_cyton', or with no board: 'synaptick run sim/open_loop --fast "
        "--headless'."
    )


def _status_warnings(session: Session) -> Iterator[str]:
    if session.status == "interrupted":
        yield "The session was interrupted, or is still running. This is what reached the disk."
    elif session.status == "failed":
        reason = str(session.manifest.get("error") or "no reason was recorded").rstrip(".")
        yield f"The session failed ({reason}). This is what was recorded until then."
    if "task" in session and not session.has("task", "eeg_step"):
        yield "task.bin has no eeg_step, so its trials cannot be placed and are left out."


def _channels(session: Session, options: ReadOptions, notes: list[str]) -> tuple[str, ...]:
    eeg = session["eeg"]
    raw = eeg.dtype[RAW_FIELD] if RAW_FIELD in (eeg.dtype.names or ()) else np.dtype(object)
    if raw.base.kind not in "iuf" or raw.ndim != 1 or raw.shape[0] < 2:
        raise InputError(
            f"{session.folder}: eeg.bin has no field {RAW_FIELD} of channels and a counter."
        )
    if not len(eeg):
        raise InputError(f"{session.folder} holds no EEG: eeg.bin has no samples.")
    count = raw.shape[0] - 1
    names = options.channel_names or session.manifest.get("channels")
    if names and len(names) != count:
        owner = "channel_names" if options.channel_names else "session.json"
        raise InputError(
            f"{session.folder} has {count} channels, and {owner} names {len(names)}. "
            "Give a name for each with channel_names."
        )
    if not names:
        is_openbci = count in (8, 16)
        names = OPENBCI_CHANNELS[:count] if is_openbci else [f"ch{n + 1}" for n in range(count)]
        guess = "OpenBCI's default wiring is assumed" if is_openbci else "they are numbered"
        notes.append(f"The channels have no names, so {guess}. Give others with channel_names.")
    return tuple(names)


def _positions(session: Session, channels: int, notes: list[str]) -> NDArray[np.int64]:
    """Each record's place in the recording, from 0."""
    counter = counter_records(session)
    if counter is None:
        notes.append("The samples are not numbered, so any loss would go unnoticed.")
        return np.arange(len(session["eeg"]), dtype=np.int64)
    steps = sample_steps(counter)
    steps[0] = 1
    if backwards := np.count_nonzero(steps < 1):
        notes.append(
            f"The sample counter repeats or goes back {backwards:,} times. "
            "The samples are kept in the order of the file."
        )
    np.maximum(steps, 1, out=steps)
    if (lost := steps.sum(dtype=np.float64) - len(steps)) * channels > MAX_HELD_VALUES:
        raise InputError(
            f"{session.folder}: the sample counter of eeg.bin skips {lost:,.0f} samples, and at "
            f"most {MAX_HELD_VALUES // channels:,} can be filled. See where with synaptick analyze."
        )
    steps[0] = 0
    return np.cumsum(steps, out=steps)


def _rate(session: Session, positions: NDArray, options: ReadOptions, notes: list[str]) -> float:
    stated = session.manifest.get("rate_hz")
    if options.rate_hz is not None:
        if not 0 < options.rate_hz < np.inf:
            raise InputError(f"rate_hz is {options.rate_hz}. Give a number above 0.")
        if stated and stated != options.rate_hz:
            notes.append(f"The session says {stated:g} Hz, but rate_hz is {options.rate_hz:g}.")
        return float(options.rate_hz)
    if stated:
        return float(stated)
    measured = _measured_rate(session, positions)
    if measured is None:
        raise InputError(f"{session.folder} has no rate, and too few time stamps. {_GIVE_RATE}")
    nearest = min(_BOARD_RATES_HZ, key=lambda rate: abs(measured / rate - 1))
    if abs(measured / nearest - 1) > _RATE_TOLERANCE:
        raise InputError(
            f"{session.folder} states no rate, and its time stamps give {measured:.1f} Hz, "
            f"which is no board's. {_GIVE_RATE}"
        )
    notes.append(
        f"The session states no rate. Its time stamps give {measured:.1f} Hz, "
        f"so {nearest} Hz is assumed. Give another with rate_hz."
    )
    return float(nearest)


def _measured_rate(session: Session, positions: NDArray) -> float | None:
    """The slope of sample number against time, at the last sample of each delivery."""
    if not session.has("eeg", "time_ns"):
        return None
    stamps = session.column("eeg", "time_ns").astype(np.float64)
    # The first deliveries carry what piled up during start-up.
    ends = np.flatnonzero(np.append(stamps[1:] != stamps[:-1], True))[_START_UP_DELIVERIES:]
    if len(ends) < 3 or not (np.abs(stamps) < 2.0**63).all():
        return None
    seconds = (stamps[ends] - stamps[ends[0]]) / 1e9
    seconds -= seconds.mean()
    spread = seconds @ seconds
    return float(seconds @ positions[ends] / spread) if spread else None


def _scale(session: Session, options: ReadOptions) -> float:
    unit = str(options.unit or session.manifest.get("unit") or "uV")
    if (scale := microvolts_in(unit)) is None:
        raise InputError(
            f"{session.folder}: '{unit}' is not a voltage. Give one with unit (--set unit=uV)."
        )
    return scale


def _samples(session: Session, positions: NDArray, scale: float) -> NDArray[np.float32]:
    samples = np.empty(
        (positions[-1] + 1, session["eeg"].dtype[RAW_FIELD].shape[0] - 1), np.float32
    )
    done = 0
    for chunk in session.chunks("eeg"):
        with np.errstate(over="ignore", invalid="ignore"):
            samples[positions[done : done + len(chunk)]] = chunk[RAW_FIELD][:, :-1] * scale
        done += len(chunk)
    for start, stop in _missing(positions):
        samples[start:stop] = samples[start - 1]
    return samples


def _missing(positions: NDArray) -> list[tuple[int, int]]:
    if positions[-1] - positions[0] == len(positions) - 1:
        return []
    before = np.flatnonzero(np.diff(positions) > 1)
    return list(zip((positions[before] + 1).tolist(), positions[before + 1].tolist(), strict=True))


def _gaps(positions: NDArray, rate_hz: float) -> list[Event]:
    return [Event(GAP, a / rate_hz, (b - a) / rate_hz) for a, b in _missing(positions)]


def _stale_warnings(session: Session) -> Iterator[str]:
    if stale := count_stale(session):
        yield f"Samples in which some channels repeat old values: {stale:,}."


def start_time(session: Session) -> datetime | None:
    """Return when the session began, if it says."""
    try:
        if session.manifest:
            return datetime.fromisoformat(session.manifest["started"]).astimezone()
        first_ns = session.read("eeg", 0, 1)["time_ns"].item()
        return datetime.fromtimestamp(first_ns / 1e9, timezone.utc)
    except (KeyError, TypeError, ValueError, OverflowError, OSError):
        return None
