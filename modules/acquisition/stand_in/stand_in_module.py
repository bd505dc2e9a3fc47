"""The ports and the step that the two stand-in subjects share."""

import math
from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from main.api import Source, StreamOut, Tick, ValueIn, ValueOut, param
from modules.acquisition.pacing import Pacer
from modules.acquisition.stand_in.intent import (
    EYE_MOVEMENT_S,
    RESPONSE_S,
    VISUAL_DELAY_S,
    Intent,
    LateCue,
    Strategy,
)
from modules.flicker import flicker_in
from modules.labels import CLASS_CUES, CLASSES, Cue
from modules.task.contract import require_task_inputs, task_of


class StandInSubject(Source):
    """Watches the cursor and answers with EEG. Its intention reaches the decoder no other way."""

    needs_nobody = True

    delay_s: float = param(VISUAL_DELAY_S, "How late it sees the cursor.", unit="s", ge=0, le=60)
    strategy: Strategy = param(
        "larger_axis",
        "Steer along the error's larger axis, or draw an axis in proportion to the error.",
    )
    rest_at_s: float | None = param(
        None, "When it begins to rest, whatever is cued; by default never.", unit="s", ge=0
    )
    rest_for_s: float = param(60.0, "How long that rest lasts.", unit="s", gt=0)

    decoded_pos = ValueIn(2, help="The cursor, in workspace units.", feedback=True, optional=True)
    target_pos = ValueIn(
        2,
        help="The cued target, in workspace units; NaN if none.",
        feedback=True,
        optional=True,
        default=math.nan,
    )
    prompt = ValueIn(
        1, "int8", "A prompt to follow, in place of a target.", feedback=True, optional=True
    )
    wish = ValueIn(1, "int8", "Like `prompt`, but on no screen.", feedback=True, optional=True)
    eeg = StreamOut("The subject's raw EEG, in microvolts.")
    intention = ValueOut(1, "int8", "What is intended, coded as `state_task`. For analysis only.")

    _directions: Collection[str] = CLASSES

    def produce(self, count: int, intention: Cue) -> NDArray:
        """The next `count` samples: (samples, channels), microvolts."""
        raise NotImplementedError

    def check(self) -> None:
        self._flicker_hz = flicker_in(signal.spec for signal in self.context.signals.values())
        if self._flicker_hz:  # A direction without a patch cannot be looked at.
            self._directions = [name for name in self._directions if name in self._flicker_hz]
        task = task_of(self)
        followed = {"cue": "prompt", "wish": "wish"}.get(task.intention or "")
        self._followed = followed if followed and self.ports[followed].connected else None
        self._aimless = task.intention is None
        self._cues = {code: CLASS_CUES.get(name, Cue.STILL) for code, name in task.cues.items()}
        watched = {"cue": ("prompt",), "wish": ("wish",), "target": ("decoded_pos", "target_pos")}
        require_task_inputs(self, watched.get(task.intention or "", ()))

    def setup(self) -> None:
        self._pacer = Pacer(self.eeg.spec.rate_hz)
        self._started_at = 0.0
        # A generator of its own, so that choosing an axis takes no draws from the EEG's.
        rng = np.random.default_rng(self.context.rng().integers(2**63))
        drawing = self.strategy == "proportional"
        self._intent = Intent(self._directions, self.delay_s, rng if drawing else None)
        # In a menu the eyes stay on one key, whose frequency changes, so nothing is decided.
        # There `delay_s` is the whole lag, of which the response itself takes the most.
        self._watches_key = bool(self._flicker_hz) and self._followed == "wish"
        self._gaze = LateCue(self.delay_s - RESPONSE_S if self._watches_key else EYE_MOVEMENT_S)

    def step(self, tick: Tick) -> None:
        if waiting := self.context.control.waiting:
            self._started_at = tick.time
        # Minutes of one direction, while nothing moves, would mislead the decoder's alignment.
        if self._aimless or waiting:
            intention = Cue.STILL
        elif self._followed:
            cue = self._cues.get(getattr(self, self._followed).numbers[0], Cue.NONE)
            if self._watches_key:
                intention = Cue.STILL if cue is Cue.NONE else cue
            else:
                intention = self._intent.follow(tick.time, cue)
        else:
            cursor, target = self.decoded_pos.numbers.tolist(), self.target_pos.numbers.tolist()
            intention = self._intent.update(tick.time, cursor, target)
        self._paused = tick.paused or waiting
        if self._flicker_hz:
            intention = self._gaze.update(tick.time, intention)
            if self._paused:  # The patches are steady.
                intention = Cue.STILL
        since_start = tick.time - self._started_at
        if self.rest_at_s is not None and 0 < since_start - self.rest_at_s <= self.rest_for_s:
            intention = Cue.STILL
        self.intention.numbers[0] = intention
        if owed := self._pacer.take(tick.time):
            self.eeg.write(self.produce(owed, intention))
