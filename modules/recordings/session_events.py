"""A session's trials, outcomes and pauses as events on the clock of its EEG.

What a tick shows applies to the samples that arrive after it, up to the next tick.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from main.session import Session
from modules.labels import Cue, GameState
from modules.recordings.recording import Event

PAUSE, NO_SIGNAL, CALIBRATION = "pause", "no_signal", "calibration"
CENTER, REST = "center", "rest"
_OUTCOMES = {
    GameState.HIT.value: "hit",
    GameState.TIMED_OUT.value: "timeout",
    GameState.WRONG_TARGET_SELECTED.value: "wrong_target",
}


def task_events(session: Session, positions: NDArray[np.int64], rate_hz: float) -> list[Event]:
    """The events of task.bin. `positions` is the sample number of each record of eeg.bin."""
    if not session.has("task", "eeg_step") or not len(session["task"]):
        return []
    newest = np.maximum.accumulate(_field(session, "eeg_step", -1)).clip(-1, len(positions) - 1)
    samples_so_far = np.where(newest < 0, 0, positions[newest] + 1)
    # Nothing is known of the task after its last record, so that one covers no samples.
    edges = np.append(samples_so_far, samples_so_far[-1])
    return [
        Event(name, start / rate_hz, (stop - start) / rate_hz)
        for name, start, stop in _marks(session, edges)
    ]


def _marks(session: Session, edges: NDArray) -> Iterator[tuple[str, int, int]]:
    """Each event's name, first sample and end. Tick k covers `edges[k]` to `edges[k + 1]`."""
    cues, states = _field(session, "state_task", Cue.NONE), _field(session, "game_state", 0)
    paused = _field(session, "tick_paused", 0) != 0
    silent = (_field(session, "signal_ok", 1) == 0) & ~paused
    calibrating = _field(session, "calibrating", 0) != 0
    ended = np.isin(states, list(_OUTCOMES))
    new_trial = _changes(_field(session, "trial_index", 0)) | (_changes(ended) & ~ended)
    steered = session.has("task", "trial_outward") or ended.any()

    for name, during in ((PAUSE, paused), (NO_SIGNAL, silent), (CALIBRATION, calibrating)):
        for tick, start, stop in _stretches(_changes(during), edges):
            if during[tick]:
                yield name, start, stop
    shown = np.where(paused | silent, Cue.NONE, cues)
    for tick, start, stop in _stretches(_changes(shown) | new_trial, edges):
        if shown[tick] != Cue.NONE:
            yield _trial_name(int(shown[tick]), steered), start, stop
    # A calibration trial always runs to its time-out, which is no failure.
    for tick in np.flatnonzero(ended & (_changes(states) | new_trial) & ~calibrating):
        prefix = f"{CENTER}_" if cues[tick] == Cue.STILL else ""
        last_sample = max(0, int(edges[tick]) - 1)
        yield prefix + _OUTCOMES[states[tick]], last_sample, last_sample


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
