"""Turning finished ticks into what the participant sees, for whatever is to show it."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from main.api import Batch, Observer, StreamIn, ValueIn, param
from modules.decoding.rest import RESTING_BELOW
from modules.display.resolving import Resolver
from modules.display.scene import (
    FAR_OFF_SCREEN,
    GET_READY,
    Animation,
    Field,
    Scene,
    TrialEnding,
)
from modules.flicker import flicker_in
from modules.labels import Cue, GameState, Hold, Link
from modules.task.contract import follow_task
from modules.task.targets import CENTER, Point

SETTLED_S = 0.5
"""How long a rest must have lasted to be shown, so that the screen does not flicker."""


class SceneObserver(Observer):
    """An observer that keeps the task's `Scene` in `_animation`. Every input is optional."""

    show_charges: bool = param(True, "Show a copilot's charges, also on the console.")

    decoded_pos = ValueIn(
        2, help="The cursor, in workspace units.", optional=True, default=math.nan
    )
    target_pos = ValueIn(
        2, help="The cued target's centre, in workspace units.", optional=True, default=math.nan
    )
    target_size = ValueIn(2, help="A target's width and height, in workspace units.", optional=True)
    trial_ended = ValueIn(help="1 when a trial ends, also if it is skipped.", optional=True)
    game_state = ValueIn(1, help="How the trial stands, as a `GameState`.", optional=True)
    hold_progress = ValueIn(1, help="How much of the hold is done, 0 to 1.", optional=True)
    copilot_charges = ValueIn(
        help="Each target's charge, then the centre's, 0 to 1.", optional=True
    )
    time_left = ValueIn(1, help="The countdown, in seconds.", optional=True, default=math.nan)
    hits = ValueIn(1, help="How many trials were hits.", optional=True)
    trials = ValueIn(1, help="How many trials the score is out of.", optional=True)
    trial_index = ValueIn(1, help="The trials before this one.", optional=True)
    prompt = ValueIn(1, help="The `Cue` to show; its `info` has the `words`.", optional=True)
    signal_ok = ValueIn(1, help="0 while no samples are coming.", optional=True, default=1)
    decoder_hold = ValueIn(1, help="Why the task waits, as a `Hold`.", optional=True)
    link_status = ValueIn(1, help="Why no samples are coming, as a `Link`.", optional=True)
    channel_faults = ValueIn(help="A `ChannelFault` for each channel.", optional=True)
    decoder_output = ValueIn(help="The decoder's output: right, left, up, down.", optional=True)
    decoder_rest = ValueIn(1, help="The probability of rest, for the operator.", optional=True)
    kf_moving = ValueIn(1, help="Below 0.5, the user is taken to rest.", optional=True, default=1)
    eeg = StreamIn("Raw EEG in microvolts, for the operator if none is filtered.", optional=True)
    filtered = StreamIn("Filtered EEG in microvolts, for the operator.", optional=True)

    def check(self) -> None:
        self._task = follow_task(self)
        self._flicker_hz = flicker_in(signal.spec for signal in self.context.signals.values())

    @property
    def frame_s(self) -> float:
        """The time for which a frame stays on the screen; 0 if that is not known."""
        return 0.0

    def setup(self) -> None:
        self._field = Field.of(port_info(self.decoded_pos))
        virtual_board = "stand_in" in port_info(self.link_status)
        self._stand_in = virtual_board or "intention" in self.context.signals
        parts = tuple(part for part in self._task.drawing if isinstance(part, str))
        first = Scene(started=False, field=self._field, stand_in=self._stand_in, drawing=parts)
        self._waiting = self.context.control.waiting
        self._obeys_keys = not self.context.sends_keys
        notice = GET_READY if self._waiting else None
        first = replace(first, notice=notice, obeys_keys=self._obeys_keys)
        self._animation = Animation(first, self.context.dt, self.frame_s)
        self._resolver = Resolver(self._task.drawing)
        self._prompts = tuple(map(self._words, self._task.cues)) if self.prompt.connected else ()
        self._trial_ended = False
        self._ticks_at_rest = 0

    def advance(self, batch: Batch, now: float) -> None:
        """Head for the newest tick of `batch`, which is not empty. `now` is in seconds."""
        states = batch.values(self.game_state)[:, 0]
        endings = np.isin(states, self._task.outcomes).nonzero()[0]
        ending = self._ending(batch, endings[-1]) if len(endings) else None
        over = np.union1d(endings, batch.values(self.trial_ended).nonzero()[0])
        new_trial = self._trial_ended or bool((over < len(batch) - 1).any())
        self._trial_ended = len(batch) - 1 in over
        for moving in batch.values(self.kf_moving)[:, 0].tolist():
            self._ticks_at_rest = self._ticks_at_rest + 1 if moving < RESTING_BELOW else 0
        # The start is given a tick before one shows it, and "Paused" must not flash meanwhile.
        self._waiting = self._waiting and bool(batch.ticks["paused"].all())
        self._animation.advance(self._scene(batch, ending), now, new_trial)

    def _scene(self, batch: Batch, ending: TrialEnding | None) -> Scene:
        """Build the scene of the newest tick of `batch`."""

        def newest(port: ValueIn) -> float:
            return float(batch.values(port)[-1, 0])

        field, size, time_left = self._field, newest(self.target_size), newest(self.time_left)
        cue = int(newest(self.prompt)) if self.prompt.connected else None
        link = next((link for link in Link if link == newest(self.link_status)), Link.STREAMING)
        scored = self.hits.connected and self.trials.connected
        done = newest(self.trials if self.trials.connected else self.trial_index)
        planned = self._task.planned_trials
        values = batch.ticks["values"]
        return Scene(
            seconds=(int(batch.ticks["slot"][-1]) + 1) * self.context.dt,
            field=Field(field.targets, size, field.square) if size > 0 else field,
            cursor=_point(batch, self.decoded_pos),
            target=_point(batch, self.target_pos),
            hold=max(0.0, newest(self.hold_progress)),
            charges=self._charges(batch),
            on_wrong_target=newest(self.game_state) == GameState.ON_WRONG_TARGET,
            ending=ending,
            prompt=None if cue is None or cue == Cue.NONE else self._words(cue),
            prompted=None if cue is None else self._task.cues.get(cue),
            prompts=self._prompts,
            progress=min(1.0, max(0.0, done / planned)) if planned else None,
            resting=cue == Cue.NONE,
            idle=self._ticks_at_rest * self.context.dt >= SETTLED_S,
            time_left=time_left if math.isfinite(time_left) else None,
            score=(int(newest(self.hits)), int(newest(self.trials))) if scored else None,
            paused=bool(batch.ticks["paused"][-1]),
            notice=GET_READY if self._waiting else None,
            outage=None if newest(self.signal_ok) and link is Link.STREAMING else link,
            held=next((hold for hold in Hold if hold == newest(self.decoder_hold)), Hold.NONE),
            stand_in=self._stand_in,
            obeys_keys=self._obeys_keys,
            drawing=self._resolver.resolve(lambda port: values[self._task.signals[port]][-1]),
            flicker_hz=tuple(self._flicker_hz.items()),
        )

    def _charges(self, batch: Batch) -> tuple[tuple[Point, float], ...]:
        if not (self.show_charges and self.copilot_charges.connected):
            return ()
        places = [*Field.of(port_info(self.decoded_pos) | {"center_target": False}).targets, CENTER]
        charges = np.nan_to_num(batch.values(self.copilot_charges)[-1]).clip(0, 1)
        return tuple(zip(places, charges.ravel().tolist(), strict=False))

    def _words(self, cue: int) -> str:
        name = next((known.name for known in Cue if known == cue), str(cue))
        name = self._task.cues.get(cue, name) if self._task.signals else name
        return str(
            port_info(self.prompt).get("words", {}).get(str(cue), name.replace("_", " ").title())
        )

    def _ending(self, batch: Batch, tick: int) -> TrialEnding | None:
        state = GameState(int(batch.values(self.game_state)[tick, 0]))
        position, cursor = (_point(batch, p, tick) for p in (self.target_pos, self.decoded_pos))
        if state is GameState.WRONG_TARGET_SELECTED and cursor:
            position = self._field.nearest(cursor)
        return TrialEnding(state, position) if position else None


def port_info(port: ValueIn) -> dict[str, Any]:
    return dict(port.spec.info) if port.connected else {}


def _point(batch: Batch, port: ValueIn, tick: int = -1) -> Point | None:
    """Return the port's (x, y) at a tick, or None if it is NaN or far off the screen."""
    x, y = batch.values(port)[tick].tolist()
    return (x, y) if math.hypot(x, y) < FAR_OFF_SCREEN else None
