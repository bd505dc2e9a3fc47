"""The participant's screen, as an observer."""

import math
import time
from pathlib import Path
from typing import Any

import numpy as np

from main.api import Batch, Observer, StreamIn, ValueIn, param
from modules.decoding.origin import DecoderOrigin
from modules.decoding.rest import RESTING_BELOW
from modules.labels import CLASSES, Cue, GameState, Link
from modules.output.screen.scene import FAR_OFF_SCREEN, Animation, Ending, Field, Scene, resolved
from modules.output.screen.vitals import Vitals
from modules.task.contract import follow_task
from modules.task.drawing import Part, Shape
from modules.task.targets import CENTER, Point

SETTLED_S = 0.5
"""How long a rest must have lasted to be shown, so that the screen does not flicker."""


class Display(Observer):
    """Show the task in a window. Space pauses, Escape ends, and O shows the operator view.

    Every input is optional: it draws whatever the model has.
    """

    needs_screen = True

    fullscreen: bool = param(False, "Fill the monitor.")
    operator_view: bool = param(False, "Also show the EEG, the decoder's output and timing.")
    width_px: int = param(1280, "The window's width at the start.", unit="px", ge=160, le=8192)
    height_px: int = param(720, "The window's height at the start.", unit="px", ge=120, le=8192)
    monitor: int = param(0, "Which monitor to open on; the first is 0.", ge=0)
    frame_rate_hz: float = param(60.0, "How often a frame is drawn.", unit="Hz", ge=1, le=240)
    show_charges: bool = param(True, "Draw a copilot's charges on the targets.")
    font: Path | None = param(None, "A font file, for prompts in letters that the default lacks.")
    lane_uv: float = param(100.0, "Distance between the operator's traces.", unit="uV", gt=0)

    decoded_pos = ValueIn(
        2, help="The cursor, in workspace units.", optional=True, default=math.nan
    )
    target_pos = ValueIn(
        2, help="The cued target's centre, in workspace units.", optional=True, default=math.nan
    )
    target_size = ValueIn(2, help="A target's width and height, in workspace units.", optional=True)
    game_state = ValueIn(1, help="How the trial stands, as a `GameState`.", optional=True)
    hold_progress = ValueIn(1, help="How much of the hold is done, 0 to 1.", optional=True)
    copilot_charges = ValueIn(
        help="Each target's charge, then the centre's, 0 to 1.", optional=True
    )
    time_left = ValueIn(1, help="The countdown, in seconds.", optional=True, default=math.nan)
    hits = ValueIn(1, help="How many trials were hits.", optional=True)
    trials = ValueIn(1, help="How many trials the score is out of.", optional=True)
    prompt = ValueIn(1, help="The `Cue` to show; its `info` has the `words`.", optional=True)
    signal_ok = ValueIn(1, help="0 while no samples are coming.", optional=True, default=1)
    link_status = ValueIn(1, help="Why no samples are coming, as a `Link`.", optional=True)
    channel_faults = ValueIn(help="A `ChannelFault` for each channel.", optional=True)
    decoder_output = ValueIn(help="The decoder's output: right, left, up, down.", optional=True)
    decoder_rest = ValueIn(1, help="The probability of rest, for the operator.", optional=True)
    kf_moving = ValueIn(1, help="Below 0.5, the user is taken to rest.", optional=True, default=1)
    eeg = StreamIn("Raw EEG in microvolts, for the operator if none is filtered.", optional=True)
    filtered = StreamIn("Filtered EEG in microvolts, for the operator.", optional=True)

    def check(self) -> None:
        self._task = follow_task(self)

    def setup(self) -> None:
        # Imported here so that only the display's own process loads pygame.
        from modules.output.screen.operator_view import OperatorView
        from modules.output.screen.window import Window

        self.interval_s = 1 / self.frame_rate_hz
        self._field = Field.of(_info(self.decoded_pos))
        virtual_board = "stand_in" in _info(self.link_status)
        self._stand_in = virtual_board or "intention" in self.context.signals
        self._stream = next((port for port in (self.filtered, self.eeg) if port.connected), None)
        self._vitals = Vitals(self._stream.spec if self._stream else None, self.context.dt)
        self._operator = OperatorView(self._vitals, self.lane_uv)
        parts = tuple(part for part in self._task.drawing if isinstance(part, str))
        first = Scene(started=False, field=self._field, stand_in=self._stand_in, drawing=parts)
        self._animation = Animation(first, self.context.dt)
        self._trial_ended = False
        self._ticks_at_rest = 0
        size = self.width_px, self.height_px
        self._window = Window(size, self.fullscreen, self.monitor, self.font)
        self._show(time.perf_counter())

    def observe(self, batch: Batch) -> None:
        self._obey_keys()
        now = time.perf_counter()
        if len(batch):
            states = batch.values(self.game_state)[:, 0]
            endings = np.isin(states, self._task.outcomes).nonzero()[0]
            ending = self._ending(batch, endings[-1]) if len(endings) else None
            new_trial = self._trial_ended or bool((endings < len(batch) - 1).any())
            self._trial_ended = len(batch) - 1 in endings
            for moving in batch.values(self.kf_moving)[:, 0].tolist():
                self._ticks_at_rest = self._ticks_at_rest + 1 if moving < RESTING_BELOW else 0
            self._animation.advance(self._scene(batch, ending), now, new_trial)
            self._update_vitals(batch)
        self._show(now)

    def teardown(self) -> None:
        control = self.context.control
        if control.stranded and not control.end:
            self.log.warning("The display has gone, so the pause cannot end. The session stops.")
            self.context.stop()
        self._window.close()

    def _show(self, now: float) -> None:
        self._window.show(self._animation.at(now), self._operator if self.operator_view else None)

    def _obey_keys(self) -> None:
        from modules.output.screen.window import Request

        for request in self._window.requests():
            if request is Request.OPERATOR_VIEW:
                self.operator_view = not self.operator_view
            elif request is Request.PAUSE:
                paused = not self.context.control.paused
                self.context.pause(paused)
                self.log.info("%s with Space", "paused" if paused else "resumed")
            elif not self.context.control.end:
                how = "Escape" if request is Request.ESCAPE else "closing the window"
                self.facts["stopped_by"] = how
                self.log.info("stopped by %s", how)
                self.context.stop()

    def _scene(self, batch: Batch, ending: Ending | None) -> Scene:
        """The newest tick of `batch`."""

        def newest(port: ValueIn) -> float:
            return float(batch.values(port)[-1, 0])

        field, size, time_left = self._field, newest(self.target_size), newest(self.time_left)
        cue = int(newest(self.prompt)) if self.prompt.connected else None
        link = next((link for link in Link if link == newest(self.link_status)), Link.STREAMING)
        scored = self.hits.connected and self.trials.connected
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
            resting=cue == Cue.NONE,
            idle=self._ticks_at_rest * self.context.dt >= SETTLED_S,
            time_left=time_left if math.isfinite(time_left) else None,
            score=(int(newest(self.hits)), int(newest(self.trials))) if scored else None,
            paused=bool(batch.ticks["paused"][-1]),
            outage=None if newest(self.signal_ok) and link is Link.STREAMING else link,
            stand_in=self._stand_in,
            drawing=self._drawing(batch),
        )

    def _drawing(self, batch: Batch) -> tuple[Part | Shape, ...]:
        def newest(port: str) -> list[float]:
            return list(batch.ticks["values"][self._task.signals[port]][-1].tolist())

        drawing = self._task.drawing
        return tuple(resolved(s, newest) if isinstance(s, Shape) else s for s in drawing)

    def _charges(self, batch: Batch) -> tuple[tuple[Point, float], ...]:
        if not (self.show_charges and self.copilot_charges.connected):
            return ()
        places = [*Field.of(_info(self.decoded_pos) | {"center_target": False}).targets, CENTER]
        charges = np.nan_to_num(batch.values(self.copilot_charges)[-1]).clip(0, 1)
        return tuple(zip(places, charges.ravel().tolist(), strict=False))

    def _words(self, cue: int) -> str:
        name = next((known.name for known in Cue if known == cue), str(cue))
        name = self._task.cues.get(cue, name) if self._task.signals else name
        return str(
            _info(self.prompt).get("words", {}).get(str(cue), name.replace("_", " ").title())
        )

    def _ending(self, batch: Batch, tick: int) -> Ending | None:
        state = GameState(int(batch.values(self.game_state)[tick, 0]))
        position, cursor = (_point(batch, p, tick) for p in (self.target_pos, self.decoded_pos))
        if state is GameState.WRONG_TARGET_SELECTED and cursor:
            position = self._field.nearest(cursor)
        return Ending(state, position) if position else None

    def _update_vitals(self, batch: Batch) -> None:
        vitals = self._vitals
        if self._stream:
            vitals.add_eeg(batch.rows(self._stream.signal))
        if self.channel_faults.connected:
            names = _info(self.channel_faults).get("channels", ())
            faults = batch.values(self.channel_faults)[-1].astype(int).tolist()
            vitals.faults = dict(zip(names, faults, strict=False))
        if (output := batch.values(self.decoder_output)[-1]).shape == (len(CLASSES),):
            origin = DecoderOrigin.of(self.decoder_output.spec)
            vitals.set_output(output, origin)
            if origin and origin.knows_rest and self.decoder_rest.connected:
                vitals.rest = float(
                    np.nan_to_num(batch.values(self.decoder_rest)[-1, 0]).clip(0, 1)
                )
        durations_ns = batch.ticks["end_ns"] - batch.ticks["release_ns"]
        vitals.add_ticks(durations_ns, self.context.control.overruns)


def _info(port: ValueIn) -> dict[str, Any]:
    return dict(port.spec.info) if port.connected else {}


def _point(batch: Batch, port: ValueIn, tick: int = -1) -> Point | None:
    """None for NaN, and for what no window could show."""
    x, y = batch.values(port)[tick].tolist()
    return (x, y) if math.hypot(x, y) < FAR_OFF_SCREEN else None
