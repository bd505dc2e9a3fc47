"""An LSL outlet's markers, and the time stamps of its samples."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from modules.labels import REST, Cue, GameState
from modules.task.declaration import CENTER_CUE, Declaration, undeclared
from modules.task.selections import SLEEP, WAKE, WISH_PREFIX, has_wishes

_UNDECLARED = undeclared()
_MAX_DRIFT = 0.005
_MAX_DELAY_S = 1.0


class TaskMoment(NamedTuple):
    """The task at one tick. The defaults are its state before the first."""

    cue: int = Cue.NONE
    trial: int = -1
    game_state: int = GameState.MOVING
    outward: int = 1
    paused: int = 0
    signal_ok: int = 0
    asleep: int = 0


def markers_between(
    before: TaskMoment, now: TaskMoment, task: Declaration = _UNDECLARED
) -> list[str]:
    """List the markers for what happened from one tick to the next."""
    markers = []
    if now.paused != before.paused:
        markers.append("pause" if now.paused else "resume")
    if now.signal_ok != before.signal_ok:
        markers.append("signal_ok" if now.signal_ok else "signal_lost")
    if now.asleep != before.asleep:
        markers.append(SLEEP if now.asleep else WAKE)
    new_trial = now.trial != before.trial
    if now.cue == Cue.NONE:
        markers += ["rest"] if before.cue != Cue.NONE and not has_wishes(task) else []
    elif new_trial or now.cue != before.cue:
        prefix = WISH_PREFIX if has_wishes(task) else "cue/"
        markers.append(prefix + _cue_name(now, task))
    if now.game_state in task.outcomes and (new_trial or now.game_state != before.game_state):
        markers.append(task.outcome_name(now.game_state, now.cue))
    return markers


def _cue_name(now: TaskMoment, task: Declaration) -> str:
    if not (now.outward or task.signals):
        return CENTER_CUE
    name = task.cues.get(now.cue, str(now.cue))
    # Among markers, "rest" is the time between prompts.
    return "still" if name == REST else name


class SampleStamper:
    """Stamps samples evenly, and no later than they arrived, however they came in bursts."""

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._origin_s = math.inf
        self._newest_s = -math.inf
        self._newest_number = 0

    def stamp(self, numbers: NDArray, arrival_s: float) -> NDArray:
        """The times of samples with these true `numbers`, which had all come by `arrival_s`."""
        latest_origin_s = arrival_s - numbers[-1] / self._rate_hz
        # The origin creeps forward, so as to follow an amplifier that is slower than it claims.
        creep_s = _MAX_DRIFT * (numbers[-1] - self._newest_number) / self._rate_hz
        self._origin_s = min(self._origin_s + creep_s, latest_origin_s)
        if latest_origin_s - self._origin_s > _MAX_DELAY_S:
            self._origin_s = latest_origin_s
        stamps = np.maximum(self._origin_s + numbers / self._rate_hz, self._newest_s)
        self._newest_s, self._newest_number = stamps[-1], numbers[-1]
        return stamps
