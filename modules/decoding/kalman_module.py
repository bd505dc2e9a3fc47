"""The Kalman filter as a stage of the loop."""

import math
import struct
from collections import deque
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from main.api import InputError, MismatchError, Module, Tick, ValueIn, ValueOut, param
from modules.decoding.adaptation import (
    SLOWING_DISTANCE,
    Intention,
    LearntTrials,
    Mode,
    intended_velocity,
)
from modules.decoding.bundle import KALMAN_DOUBT, KALMAN_IN_DOUBT
from modules.decoding.kalman import KalmanFilter
from modules.decoding.kalman_fit import KalmanStart
from modules.decoding.kalman_state import DEFAULT_GAIN, STATE_SIZE, save_kalman, transition
from modules.decoding.locate import decoder_behind, decoder_param
from modules.decoding.origin import DecoderOrigin
from modules.decoding.rest import RESTING_BELOW, RestGate
from modules.labels import CLASSES
from modules.task.contract import require_task_inputs, task_of
from modules.task.declaration import undeclared

MIN_MEMORY_TICKS = 20
"""With a shorter half-life or prior, the statistics are those of a handful of samples."""
CATCH_UP_S = 0.05
"""The most time that a late tick makes up for, so that short ticks lose no more than long ones."""


class KalmanDecoder(Module):
    """Turn the decoder's hidden state into cursor movement, and adapt to the user between trials.

    Saves the filter as init_kf.npz before the first tick, and as final_kf.npz after the last.
    """

    decoder: Path = decoder_param()
    initial_state: Path | None = param(
        None, "An earlier session's final_kf.npz, to start from in place of the trained filter."
    )
    trust_initial_state: bool = param(
        False, "Take an initial_state that does not name this decoder as its own, such as RASPy's."
    )
    gain: float | None = param(
        None,
        f"Cursor speed at full velocity. Default: what training recommended, or {DEFAULT_GAIN}.",
        unit="workspace units/s",
        gt=0,
        le=100,
        live=True,
    )
    rest_threshold: float | None = param(
        0.6,
        "How likely rest must be to stop the cursor: lower is stiller but slower; null is off.",
        gt=0,
        le=1,
        live=True,
    )
    adapt: bool = param(
        True, "Learn from the cued targets as the session goes on (CLDA).", live=True
    )
    mode: Mode = param(
        "split", "Learn an intention as one-hot samples ('split') or as one velocity ('vector')."
    )
    half_life_s: float = param(2000.0, "Adapting time that halves old data.", unit="s", gt=0)
    prior_weight_s: float | None = param(
        180.0, "What the loaded statistics weigh as; null keeps theirs.", unit="s", gt=0, le=1e9
    )
    adapt_after_s: float = param(
        1.0, "Time to react at a trial's start, which is not learnt from.", unit="s", ge=0
    )
    reaction_s: float = param(
        0.9,
        "How long before a window's end the user saw the cursor that it answers to.",
        unit="s",
        ge=0,
        le=10,
    )
    observation_s: float | None = param(
        0.05,
        "The time that counts as one observation: longer is smoother. "
        "With null, each tick does, as in RASPy.",
        unit="s",
        ge=0.001,
        le=1,
    )

    decoder_h = ValueIn(help="The decoder's hidden state.")
    decoder_ready = ValueIn(1, help="1 while the hidden state means something.")
    decoder_rest = ValueIn(1, help="The probability of rest in this window.", optional=True)
    decoder_checkpoint = ValueIn(1, help="When it rises, the filter is remembered.", optional=True)
    decoder_returns = ValueIn(
        1, help="When it rises, what was learnt since the checkpoint is undone.", optional=True
    )
    signal_ok = ValueIn(1, help="While 0, the cursor stops.", optional=True, default=1)
    signal_clean = ValueIn(1, help="While 0, nothing is learnt.", optional=True, default=1)
    decoded_pos = ValueIn(2, help="The cursor, in workspace units.", feedback=True, optional=True)
    target_pos = ValueIn(
        2,
        help="The cued target, in workspace units.",
        feedback=True,
        optional=True,
        default=math.nan,
    )
    game_state = ValueIn(
        1, "int8", "Tells when a trial ends.", feedback=True, optional=True, per_tick=True
    )
    trial_time = ValueIn(1, help="Seconds into the trial.", feedback=True, optional=True)
    trial_index = ValueIn(help="Tells which trial a mark means.", feedback=True, optional=True)
    copilot_step = ValueIn(2, help="Tells whether a copilot pushes.", feedback=True, optional=True)

    kf_state = ValueOut(
        STATE_SIZE,
        help="px, py (workspace units); v_right, v_left, v_up, v_down (1 is full speed); 1.",
    )
    cursor_step = ValueOut(
        2, help="The user's step in this tick, in workspace units.", per_tick=True
    )
    kf_moving = ValueOut(1, help="The share of its speed that the cursor is left: 0 at rest.")
    kf_adapted = ValueOut(1, "int8", "1 if the filter learnt from this tick.")
    kf_intention = ValueOut(
        len(CLASSES), help="Each direction's part in what is intended; zeros unless adapting."
    )
    kf_ebs = ValueOut(1, help="The weight of the statistics, in ticks.")

    def prepare(self) -> None:
        origin = DecoderOrigin.of(self.decoder_h.spec)
        bundle = decoder_behind(self.decoder, origin)
        self._classes = tuple(bundle.classes)
        self._decoder_digest = bundle.weights.digest()
        self._start = KalmanStart.load(bundle, self.decoder, self.initial_state)
        if self.initial_state is None and bundle.training.get(KALMAN_IN_DOUBT):
            self.log.warning("The Kalman filter of %s %s", self.decoder, KALMAN_DOUBT)
        dt = self.context.dt
        self.facts["gain"] = gain = self.gain or bundle.gain
        self._arrays = self._start.for_ticks(dt, gain, self.prior_weight_s, self.observation_s)
        self._default_gain = bundle.gain
        self._most_ticks = max(1, math.floor(CATCH_UP_S / dt + 1e-6))
        self.cursor_step.declare(
            directions=list(self._classes),
            full_speed_step=gain * dt,
            most_ticks=self._most_ticks,
            live_gain={"node": self.context.node, "default": bundle.gain},
        )
        self._gate = None
        if bundle.weights.knows_rest and self.decoder_rest.connected:
            # It follows the user even while it is off, and so is right as soon as it is on.
            self._gate = RestGate(dt, self.rest_threshold or math.inf)
        # A model may hold values that do nothing, but an operator who sets one must be told.
        self._first_threshold, self._first_adapt = self.rest_threshold, self.adapt

    def check(self) -> None:
        hidden_size = len(self._arrays["T"])
        if self.decoder_h.spec.shape != (hidden_size,):
            raise InputError(
                f"The Kalman filter of {self.initial_state or self.decoder} takes {hidden_size} "
                f"hidden values, but '{self.decoder_h.signal}' has shape "
                f"{self.decoder_h.spec.shape}. Use the filter that belongs to this decoder."
            )
        task = task_of(self)
        self._task = task if "target_pos" in task.signals else undeclared(steered=True)
        if self.adapt and self._task.intention == "target":
            self._check_adaptation()
        self._check_pairing()
        if self.rest_threshold != self._first_threshold and not self._gate:
            raise InputError(
                "rest_threshold can have no effect, since this decoder does not tell rest from "
                "movement. Train one on recordings that have trials of rest."
            )
        cued = self._task.intention == "target" and self.target_pos.connected
        if self.adapt != self._first_adapt and not cued:
            raise InputError("adapt can have no effect, since no task cues a target to learn from.")

    def _check_pairing(self) -> None:
        """Refuse a filter that was learnt with another decoder, even one of the same size."""
        origin = DecoderOrigin.of(self.decoder_h.spec)
        if origin and origin.digest != self._decoder_digest.hex():
            raise MismatchError(
                f"The Kalman filter is that of {self.decoder}, but '{self.decoder_h.signal}' "
                f"comes from another decoder, {origin.folder}. Give both the same, with "
                "--set decoder=FOLDER."
            )
        if (doubt := self._start.doubt) and not self.trust_initial_state:
            raise MismatchError(
                f"{self.initial_state} {doubt}, so with {self.decoder} the cursor may go "
                "anywhere. Use that session's decoder, or leave initial_state out. If they do "
                f"belong together, add --set {self.context.node}.trust_initial_state=true."
            )

    def _check_adaptation(self) -> None:
        shortest = MIN_MEMORY_TICKS * self.context.dt
        if min(self.half_life_s, self.prior_weight_s or math.inf) < shortest:
            raise InputError(
                f"Adaptation cannot learn from so few ticks. Make half_life_s and prior_weight_s "
                f"at least {shortest:g} s."
            )
        ending = [self.game_state] if self._task.outcomes else []
        from_task = [self.decoded_pos, self.target_pos, *ending, self.trial_time]
        require_task_inputs(self, [port.name for port in from_task])
        missing = [port.name for port in from_task if not port.connected]
        # With no task at all there is no cue, and so nothing to adapt to.
        if 0 < len(missing) < len(from_task):
            raise InputError(
                f"Adaptation needs {', '.join(missing)} from the task, but nothing writes that. "
                "Connect it, or set adapt to false."
            )

    def setup(self) -> None:
        self._filter = KalmanFilter(self._arrays)
        self._filter.settle()
        self._state: Any = self._filter.state.data
        published = self.kf_state.numbers
        self._publish = partial(struct.pack_into, f"{STATE_SIZE}{published.format}", published, 0)
        self._intention = Intention(self.mode, self._classes)
        self._forgetting = 0.5 ** (self.context.dt / self.half_life_s)
        self._trials = LearntTrials(self._filter)
        self._adapting = self.adapt and self._task.intention == "target"
        self._outcomes = frozenset(self._task.outcomes)
        self._commit_every_s = math.inf if self._outcomes else self._task.adapt_every_s
        self._committed_at = self._checkpoint = self._returns = 0.0
        self._seen: deque[Any] = deque(maxlen=1 + round(self.reaction_s / self.context.dt))
        self._warm_kernels()
        self.kf_state.array[:] = self._filter.state
        self.kf_ebs.array[0] = self._filter.weight
        self.kf_moving.numbers[0] = 1
        self._save("init_kf.npz")

    def changed(self, name: str) -> None:
        if name == "gain":
            self._filter.set_speed(transition(self.context.dt, self.gain or self._default_gain))
        elif name == "rest_threshold" and self._gate:
            self._gate.threshold = self.rest_threshold or math.inf
        elif name == "adapt":
            self._adapting = self.adapt and self._task.intention == "target"
            if not self._adapting:
                # Or the filter would change once more, when this trial ends.
                self._trials.discard()
                self._trials.freeze()
                self.kf_intention.array[:] = 0

    def marked(self, mark: Mapping[str, Any]) -> None:
        if self.trial_index.connected:
            ended = self.game_state.numbers[0] in self._outcomes
            self._trials.marked(mark, int(self.trial_index.numbers[0]), ended)
        elif mark["mark"] in ("reject", "skip"):
            self._trials.discard()

    def step(self, tick: Tick) -> None:
        kalman, state, step = self._filter, self._state, self.cursor_step.numbers
        self._follow_alignment()
        trial_ended = self.game_state.numbers[0] in self._outcomes
        due = trial_ended or tick.time - self._committed_at >= self._commit_every_s
        if due and self._trials.pending:
            self._trials.commit()
            self._committed_at = tick.time
        if self.decoded_pos.connected:
            state[0], state[1] = self.decoded_pos.numbers
        x, y = state[0], state[1]
        running = not tick.paused and self.signal_ok.numbers[0] and self.decoder_ready.numbers[0]
        step[0] = step[1] = 0.0
        for _ in range(min(round(tick.elapsed / self.context.dt), self._most_ticks) or 1):
            self._seen.append(((x, y), tuple(self.target_pos.numbers)))
            if running and (moving := self._move()) is not None:
                step[0], step[1] = state[0] - x, state[1] - y
                self.kf_moving.numbers[0], trying = moving, moving >= RESTING_BELOW
                adapted = self._adapting and trying and not trial_ended and self._learn()
            else:
                kalman.halt()
                adapted = trying = False
            if adapted:
                self._trials.pending.add(self.trial_index.numbers[0])
        if self._adapting:
            self._tell_intention(trying and self.trial_index.numbers[0] not in self._trials.barred)
        self._trials.next_tick()
        self._publish(*state)
        self.kf_adapted.numbers[0] = adapted
        self.kf_ebs.numbers[0] = kalman.weight

    def teardown(self) -> None:
        self._save("final_kf.npz")

    def _follow_alignment(self) -> None:
        """Keep a state when the decoder's alignment does, and go back when it does."""
        checkpoint, returns = self.decoder_checkpoint.numbers[0], self.decoder_returns.numbers[0]
        if self._adapting and returns > self._returns:
            self._trials.go_back(checkpoint)
        elif self._adapting and checkpoint > self._checkpoint:
            self._trials.keep(checkpoint)
        self._checkpoint, self._returns = checkpoint, returns

    def _move(self) -> float | None:
        """Advance by one tick. Returns the share of speed that rest leaves, if it could decode."""
        state = self._state
        x, y = state[0], state[1]
        if not self._filter.decode(self.decoder_h.array):
            return None
        moving = self._gate.update(self.decoder_rest.numbers[0]) if self._gate else 1.0
        if moving < 1:
            state[0], state[1] = x + moving * (state[0] - x), y + moving * (state[1] - y)
        return moving

    def _tell_intention(self, trying: bool) -> None:
        (x, y), (target_x, target_y) = self.decoded_pos.numbers, self.target_pos.numbers
        known = trying and math.isfinite(target_x - x + target_y - y)
        parts = intended_velocity(target_x - x, target_y - y) if known else (0.0,) * len(CLASSES)
        told = self.kf_intention.numbers
        told[0], told[1], told[2], told[3] = parts

    def _learn(self) -> bool:
        intention = self._intention
        return (
            bool(self.signal_clean.numbers[0])
            and self.trial_index.numbers[0] not in self._trials.barred
            and self.trial_time.numbers[0] >= self.adapt_after_s
            and not self._held_by_copilot()
            and self.trial_time.numbers[0] >= self.reaction_s
            and intention.aim(*self._seen[0])
            and self._filter.adapt(
                intention.states, self.decoder_h.array, self._forgetting, intention.weights
            )
        )

    def _held_by_copilot(self) -> bool:
        """Whether a copilot pushes near the target, so that the user need not slow down."""
        cursor, target = self.decoded_pos.numbers, self.target_pos.numbers
        distance = abs(target[0] - cursor[0]) + abs(target[1] - cursor[1])
        return distance < SLOWING_DISTANCE and any(self.copilot_step.numbers)

    def _warm_kernels(self) -> None:
        spare = KalmanFilter(self._arrays)
        z = np.zeros(spare.hidden_size)
        spare.decode(z)
        if self.adapt or self._task.intention == "target":  # It may be switched on later.
            spare.adapt(self._intention.states, z, self._forgetting, self._intention.weights)

    def _save(self, name: str) -> None:
        if self.context.folder is not None:
            # W as it was loaded, since the next session may have another tick.
            arrays = {**self._filter.arrays(), "W": self._start.arrays["W"]}
            save_kalman(self.context.folder / name, arrays, self._decoder_digest)
