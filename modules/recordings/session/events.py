"""A session's trials, outcomes and pauses as events on the clock of its EEG.

What a tick shows applies to the samples that arrive after it, up to the next tick.
"""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from main.session import Session
from modules.labels import CLASS_CUES, CLASSES, OUTCOME_NAMES, REST, Cue
from modules.recordings.recording import Event

PAUSE, NO_SIGNAL, CALIBRATION = "pause", "no_signal", "calibration"
CENTER = "center"
DOMINANCE = 1.5
"""How many times the other axis's distance to the target an axis needs, to be the intended one."""
_DIRECTION_CUES = list(CLASS_CUES.values())


def task_events(session: Session, positions: NDArray[np.int64], rate_hz: float) -> list[Event]:
    """The events of task.bin. `positions` is the sample number of each record of eeg.bin."""
    if not _has_ticks(session):
        return []
    return _events(_marks(session, _edges(session, positions)), rate_hz)


def intention_events(session: Session, positions: NDArray, rate_hz: float) -> list[Event] | None:
    """The stretches in which the way from cursor to target is clearly one of `CLASSES`.

    None if the session had no cursor to steer, so that its cues say what was intended.
    """
    has_cursor = all(session.has("task", name, 2) for name in ("decoded_pos", "target_pos"))
    if not (_has_ticks(session) and has_cursor and _is_steered(session)):
        return None
    intended = _intended(session)
    stretches = _stretches(_changes(intended) | _new_trial(session), _edges(session, positions))
    marks = ((CLASSES[intended[tick]], *span) for tick, *span in stretches if intended[tick] >= 0)
    return _events(marks, rate_hz)


def trial_starts(session: Session, positions: NDArray) -> NDArray[np.int64]:
    """The first sample of each of the task's trials. A pause does not begin a new one."""
    if not _has_ticks(session):
        return np.zeros(0, np.int64)
    begins = _new_trial(session)
    if not session.has("task", "trial_index"):
        begins |= _changes(_field(session, "state_task", Cue.NONE))
    return _edges(session, positions)[:-1][begins]


def has_prompts(session: Session) -> bool:
    """Whether it is an open-loop session that recorded EEG while a direction was cued."""
    if not _has_ticks(session) or _is_steered(session):
        return False
    cued = np.isin(_field(session, "state_task", Cue.NONE), _DIRECTION_CUES)
    return bool((cued[:-1] & (np.diff(_field(session, "eeg_step", -1)) > 0)).any())


def _intended(session: Session) -> NDArray:
    """For each tick an index into `CLASSES`, or -1 if the intention is not clear."""
    with np.errstate(invalid="ignore", over="ignore"):
        error = session.column("task", "target_pos") - session.column("task", "decoded_pos")
        distance = np.abs(error)
        clear = distance.max(axis=1) > DOMINANCE * distance.min(axis=1)
    if session.has("task", "target_size", 2):
        clear &= (distance > session.column("task", "target_size") / 2).any(axis=1)
    clear &= _field(session, "state_task", Cue.STILL) != Cue.NONE
    clear &= (_field(session, "tick_paused", 0) == 0) & (_field(session, "signal_ok", 1) != 0)
    clear &= ~_ended(session)
    x, y = error.T
    return np.where(clear, np.argmax([x, -x, y, -y], axis=0), -1)


def _has_ticks(session: Session) -> bool:
    return session.has("task", "eeg_step") and len(session["task"]) > 0


def _ended(session: Session) -> NDArray[np.bool_]:
    return np.isin(_field(session, "game_state", 0), list(OUTCOME_NAMES))


def _is_steered(session: Session) -> bool:
    return session.has("task", "trial_outward") or bool(_ended(session).any())


def _new_trial(session: Session) -> NDArray[np.bool_]:
    ended = _ended(session)
    return _changes(_field(session, "trial_index", 0)) | (_changes(ended) & ~ended)


def _events(marks: Iterable[tuple], rate_hz: float) -> list[Event]:
    return [Event(name, start / rate_hz, (stop - start) / rate_hz) for name, start, stop in marks]


def _edges(session: Session, positions: NDArray) -> NDArray[np.int64]:
    newest = np.maximum.accumulate(_field(session, "eeg_step", -1)).clip(-1, len(positions) - 1)
    samples_so_far = np.where(newest < 0, 0, positions[newest] + 1)
    # Nothing is known of the task after its last record, so that one covers no samples.
    return np.append(samples_so_far, samples_so_far[-1])


def _marks(session: Session, edges: NDArray) -> Iterator[tuple[str, int, int]]:
    """Each event's name, first sample and end. Tick k covers `edges[k]` to `edges[k + 1]`."""
    cues, states = _field(session, "state_task", Cue.NONE), _field(session, "game_state", 0)
    paused = _field(session, "tick_paused", 0) != 0
    silent = (_field(session, "signal_ok", 1) == 0) & ~paused
    calibrating = _field(session, "calibrating", 0) != 0
    ended, new_trial, steered = _ended(session), _new_trial(session), _is_steered(session)

    for name, during in ((PAUSE, paused), (NO_SIGNAL, silent), (CALIBRATION, calibrating)):
        for tick, start, stop in _stretches(_changes(during), edges):
            if during[tick]:
                yield name, start, stop
    shown = np.where(paused | silent, Cue.NONE, cues)
    for tick, start, stop in _stretches(_changes(shown) | new_trial, edges):
        if shown[tick] != Cue.NONE:
            yield _trial_name(int(shown[tick]), steered), start, stop
    # A calibration trial always runs to its time-out, which is no failure.
    for tick in np.flatnonzero(ended & (_changes(states) | new_trial) & ~calibrating).tolist():
        prefix = f"{CENTER}_" if cues[tick] == Cue.STILL else ""
        last_sample = max(0, int(edges[tick]) - 1)
        yield prefix + OUTCOME_NAMES[states[tick]], last_sample, last_sample


def _trial_name(code: int, steered: bool) -> str:
    if code == Cue.STILL:
        return CENTER if steered else REST
    return Cue(code).name.lower() if code in list(Cue) else f"cue_{code}"


def _stretches(begins: NDArray[np.bool_], edges: NDArray) -> Iterator[tuple[int, int, int]]:
    """The first tick, first sample and end of each run of ticks that covers any samples."""
    ticks = np.flatnonzero(begins)
    bounds = edges[np.append(ticks, len(begins))].tolist()
    runs = zip(ticks.tolist(), bounds[:-1], bounds[1:], strict=True)
    return (run for run in runs if run[1] < run[2])


def _changes(values: NDArray) -> NDArray[np.bool_]:
    return np.append(True, values[1:] != values[:-1])


def _field(session: Session, name: str, default: int) -> NDArray[np.int64]:
    """A whole number for each tick: `default` if the model had no such signal."""
    if not session.has("task", name):
        return np.full(len(session["task"]), default, np.int64)
    values = session.column("task", name)
    if values.dtype.kind == "f":
        return np.where(np.abs(values) < np.float32(2**53), values, default).astype(np.int64)
    return values.astype(np.int64)
