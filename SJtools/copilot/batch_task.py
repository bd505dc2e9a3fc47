"""Many centre-out tasks at once, each with a synthetic user, on the rules of the live task."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from modules.copilot import actions
from modules.copilot.guide import Guide
from modules.copilot.scene import TaskRules
from modules.task.targets import WORKSPACE_EDGE
from SJtools.copilot.decoders import DecoderFactory, Floats, Mask, find_decoder
from SJtools.copilot.settings import EnvSettings

Integers = NDArray[np.int64]

_NONE = -1
_CHANGE_POINTS = (0.25, 1.25)
"""When a mind changes: below 1, the share of the way covered; above, 1 + the share of the hold."""


@dataclass(frozen=True)
class TickOutcome:
    """What one tick did in each task. It describes the trial that the tick belonged to."""

    offset_before: Floats
    offset_after: Floats
    """(n, 2), from the cursor to its goal."""
    on_target: Mask
    hit: Mask
    wrong: Mask
    timed_out: Mask
    outward: Mask
    ticks: Integers
    """The length of the trial so far."""
    belief_rise: Floats | float = 0.0
    """How much a guide's belief in the goal rose. It falls back when a new goal is set."""

    @property
    def ended(self) -> Mask:
        return self.hit | self.wrong | self.timed_out


class BatchTask:
    """`n` tasks. Between steps the attributes describe the coming tick, of a new trial if need be.

    A copilot may see `cursor`, `velocity`, `trial_ended` and what the decoder says. `goal` indexes
    `positions`; goals are drawn independently, so that past ones say nothing of the next. `decoder`
    makes the users, in place of the kind that the settings name.
    """

    def __init__(
        self,
        settings: EnvSettings,
        n: int,
        seed: int | None,
        decoder: DecoderFactory | None = None,
    ) -> None:
        self.settings, self.n, self.spec = settings, n, settings.policy_spec()
        self.positions = settings.layout.positions
        self._rng, decoder_rng = np.random.default_rng(seed).spawn(2)
        self.decoder = (decoder or find_decoder(settings.decoder))(settings, n, decoder_rng)
        self._center = len(self.positions) - 1
        self._hold_ticks = settings.ticks(settings.hold_s)
        self._timeout_ticks = settings.ticks(settings.timeout_s)
        self.cursor = np.zeros((n, 2))
        self.goal, self.ticks, self._ticks_on_target, self._touched = np.zeros((4, n), np.int64)
        self.trial_ended = np.zeros(n, dtype=bool)
        self.wavering = np.zeros(n, dtype=bool)
        """Where the user is heading for a target that they will give up."""
        self._change_point = np.zeros(n)
        self._guide = self._new_guide() if settings.action == "guide" else None
        self._cue_outward(np.ones(n, dtype=bool))
        self._decode()

    @property
    def outward(self) -> Mask:
        return self.goal != self._center

    def observe(self) -> NDArray[np.floating]:
        """(n, observation size)."""
        if self._guide:
            return self._guide_sees.copy()
        return actions.observe(self.cursor, self.velocity, self.trial_ended, self.spec)

    def step(self, action: NDArray[np.floating]) -> TickOutcome:
        """One tick under a policy's output (n, action size), which is clipped to [-1, 1]."""
        clipped = np.clip(action, -1.0, 1.0, dtype=np.float64)
        if self._guide:
            return self.move(self._guide.step(clipped, self.decoder_step, self.settings.dt_s))
        if self.settings.action == "vxy":
            full_speed = self.settings.full_speed_step
            return self.move(actions.blend(clipped, self.decoder_step, full_speed))
        return self.step_charges(actions.charges(clipped, self.settings.temperature))

    def step_charges(self, charges: Floats) -> TickOutcome:
        """One tick under the pull of `charges` (n, targets + 1)."""
        pull = actions.pull(charges, self.cursor, self.positions)
        return self.move(self.decoder_step + self.settings.gain * pull)

    def move(self, cursor_step: Floats) -> TickOutcome:
        """One tick in which the cursors move by `cursor_step` (n, 2)."""
        goals = self.positions[self.goal]
        before, believed = goals - self.cursor, self._belief_in_goal()
        finite_step = np.where(np.isfinite(cursor_step).all(1, keepdims=True), cursor_step, 0.0)
        self.cursor = np.clip(self.cursor + finite_step, -WORKSPACE_EDGE, WORKSPACE_EDGE)
        after = goals - self.cursor
        on_target = self.settings.covers(after)
        self.ticks += 1
        touched = np.where(on_target, self.goal, self._wrong_target())
        held = self._ticks_on_target * (touched == self._touched)
        self._touched, self._ticks_on_target = touched, (held + 1) * (touched != _NONE)
        # The first tick on the target starts the hold, and adds nothing to it.
        selected = self._ticks_on_target > self._hold_ticks
        hit, wrong = selected & on_target & ~self.wavering, selected & ~on_target
        timed_out = (self.ticks >= self._timeout_ticks) & ~hit & ~wrong
        outcome = TickOutcome(
            before, after, on_target, hit, wrong, timed_out, self.outward, self.ticks.copy()
        )
        self.trial_ended = outcome.ended
        if self.wavering.any():
            self._change_minds(after)
        if self.trial_ended.any():
            self._cue_next(outcome)
        self._decode()
        return replace(outcome, belief_rise=self._belief_in_goal() - believed)

    def retarget(self, mask: Mask, goals: Integers | int) -> None:
        """Give the tasks in `mask` new `goals`, one each, and start their trial clocks again."""
        self.goal[mask] = goals
        self.ticks[mask] = self._ticks_on_target[mask] = 0
        self.wavering[mask] = False

    def _belief_in_goal(self) -> Floats | float:
        return self._guide.belief.shares[np.arange(self.n), self.goal] if self._guide else 0.0

    def _wrong_target(self) -> Integers | int:
        """The first selectable target under each cursor, or `_NONE`."""
        if not self.settings.wrong_targets:
            return _NONE
        offsets = self.positions[:-1] - self.cursor[:, None]
        under = self.settings.covers(offsets.reshape(-1, 2)).reshape(self.n, -1)
        return np.where(under.any(axis=1) & self.outward, under.argmax(axis=1), _NONE)

    def _decode(self) -> None:
        offset = self.positions[self.goal] - self.cursor
        self.velocity = self.decoder.decode(offset, self.settings.covers(offset))
        self.decoder_step = self.settings.full_speed_step * self.decoder.speed * self.velocity
        if self._guide:
            said = (self.velocity, self.decoder.probabilities, self.decoder.moving)
            seen = self._guide.observe(self.cursor, *said, self.trial_ended, self.settings.dt_s)
            self._guide_sees = seen

    def _new_guide(self) -> Guide:
        task = self.settings
        rules = (task.target_size, task.shape, task.timeout_s, task.center_out_back)
        return Guide(TaskRules(task.layout, *rules, self.decoder.classes), task.sureness, self.n)

    def _cue_next(self, outcome: TickOutcome) -> None:
        returning = outcome.ended & outcome.outward & self.settings.center_out_back
        leaving = outcome.ended & ~returning
        self.cursor[leaving & (outcome.outward | outcome.timed_out)] = 0.0
        self.retarget(returning, self._center)
        self._cue_outward(leaving)

    def _cue_outward(self, mask: Mask) -> None:
        count = int(mask.sum())
        self.retarget(mask, self._rng.integers(self._center, size=count))
        self.wavering[mask] = self._rng.random(count) < self.settings.change_of_mind
        self._change_point[mask] = self._rng.uniform(*_CHANGE_POINTS, count)

    def _change_minds(self, offset: Floats) -> None:
        whole_way = np.hypot(*self.positions[self.goal].T)
        on_the_way = np.hypot(*offset.T) <= (1 - self._change_point) * whole_way
        arrived = self._ticks_on_target > np.maximum(self._change_point - 1, 0) * self._hold_ticks
        arrived &= self._touched == self.goal
        lost_patience = self.ticks >= self._timeout_ticks // 2
        changing = self.wavering & (on_the_way | arrived | lost_patience)
        shift = self._rng.integers(1, self._center, int(changing.sum()))
        self.retarget(changing, (self.goal[changing] + shift) % self._center)
