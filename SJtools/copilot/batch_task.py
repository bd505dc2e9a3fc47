"""Synthetic users and a copilot's actions, in a batch of the live centre-out task."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from modules.copilot import actions
from modules.copilot.guide import Guide
from modules.copilot.scene import TaskRules
from modules.labels import GameState
from modules.task.center_out import CUED_TARGET, CenterOutBatch
from SJtools.copilot.decoders import Floats, Mask, find_decoder
from SJtools.copilot.settings import EnvSettings, task_rules

Integers = NDArray[np.int64]

_CHANGE_POINTS = (0.25, 1.25)
"""The range of points at which a user changes their mind. Below 1, a point is the share of the
way covered; above, it is 1 + the share of the hold."""


@dataclass(frozen=True)
class TickOutcome:
    """The result of one tick in each task. It describes the trial that the tick belonged to."""

    offset_before: Floats
    offset_after: Floats
    """The vectors (n, 2) from the cursors to their goals."""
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
    """A batch of `n` tasks. Between steps, the attributes describe the coming tick.

    A copilot may see `cursor`, `velocity`, `trial_ended` and what the decoder says. `goal` indexes
    `positions`. Goals are drawn independently, and not in a session's shuffled blocks: a policy
    with a memory would learn which targets of a block are left.
    """

    def __init__(self, settings: EnvSettings, n: int, seed: int | None) -> None:
        self.settings, self.n, self.spec = settings, n, settings.policy_spec()
        self.positions = settings.layout.positions
        self._rng, decoder_rng = np.random.default_rng(seed).spawn(2)
        self.decoder = find_decoder(settings.decoder)(settings, n, decoder_rng)
        self._center = len(self.positions) - 1
        self._rules = task_rules(settings)
        self._batch = CenterOutBatch(self._rules, n)
        self._trials = self._batch.trials
        self.goal = np.zeros(n, np.int64)
        self.trial_ended = np.zeros(n, dtype=bool)
        self.wavering = np.zeros(n, dtype=bool)
        """A mask of the users who are heading for a target that they will give up."""
        self._change_point = np.zeros(n)
        self._guide = self._new_guide() if settings.action == "guide" else None
        self._cue_outward(np.ones(n, dtype=bool))
        self._decode()

    @property
    def cursor(self) -> Floats:
        """The cursors (n, 2), as a new array."""
        return np.column_stack([self._trials["x"], self._trials["y"]])

    @property
    def outward(self) -> Mask:
        return self._trials["outward"].copy()

    @property
    def ticks(self) -> Integers:
        """The length of each trial so far."""
        return np.rint(self._trials["time_s"] / self.settings.dt_s).astype(np.int64)

    def observe(self) -> NDArray[np.floating]:
        """Return what a policy sees (n, observation size)."""
        if self._guide:
            return self._guide_sees.copy()
        return actions.observe(self.cursor, self.velocity, self.trial_ended, self.spec)

    def step(self, action: NDArray[np.floating]) -> TickOutcome:
        """Play one tick under a policy's output (n, action size), which is clipped to [-1, 1]."""
        clipped = np.clip(action, -1.0, 1.0, dtype=np.float64)
        if self._guide:
            return self.move(self._guide.step(clipped, self.decoder_step, self.settings.dt_s))
        if self.settings.action == "vxy":
            full_speed = self.settings.full_speed_step
            return self.move(actions.blend(clipped, self.decoder_step, full_speed))
        return self.step_charges(actions.charges(clipped, self.settings.temperature))

    def step_charges(self, charges: Floats) -> TickOutcome:
        """Play one tick under the pull of `charges` (n, targets + 1)."""
        pull = actions.pull(charges, self.cursor, self.positions)
        return self.move(self.decoder_step + self.settings.gain * pull)

    def move(self, cursor_step: Floats) -> TickOutcome:
        """Play one tick in which the cursors move by `cursor_step` (n, 2)."""
        goals = self.positions[self.goal]
        before, believed = goals - self.cursor, self._belief_in_goal()
        self._batch.step(cursor_step, self.settings.dt_s)
        state, after = self._trials["state"], goals - self.cursor
        # A user who is about to change their mind does not want this target.
        state[self.wavering & (state == GameState.HIT.value)] = GameState.HOLDING.value
        outcome = TickOutcome(
            offset_before=before,
            offset_after=after,
            on_target=self._trials["touched"] == CUED_TARGET,
            hit=state == GameState.HIT.value,
            wrong=state == GameState.WRONG_TARGET_SELECTED.value,
            timed_out=state == GameState.TIMED_OUT.value,
            outward=self.outward,
            ticks=self.ticks,
        )
        self.trial_ended = outcome.ended
        self.wavering &= ~self.trial_ended
        if self.wavering.any():
            self._change_minds(outcome)
        if self.trial_ended.any():
            self.goal[self.trial_ended] = self._center
            self._cue_outward(self._batch.leave_ended_trials())
        self._decode()
        return replace(outcome, belief_rise=self._belief_in_goal() - believed)

    def retarget(self, mask: Mask, goals: Integers) -> None:
        """Start new trials in the tasks of `mask`, to one of the outward `goals` each."""
        self.goal[mask] = goals
        self._batch.cue(mask, self.positions[goals])
        self.wavering[mask] = False

    def _belief_in_goal(self) -> Floats | float:
        return self._guide.belief.shares[np.arange(self.n), self.goal] if self._guide else 0.0

    def _decode(self) -> None:
        cursor = self.cursor
        offset = self.positions[self.goal] - cursor
        self.velocity = self.decoder.decode(offset, self._rules.covers(offset))
        self.decoder_step = self.settings.full_speed_step * self.decoder.speed * self.velocity
        if self._guide:
            said = (self.velocity, self.decoder.probabilities, self.decoder.moving)
            seen = self._guide.observe(cursor, *said, self.trial_ended, self.settings.dt_s)
            self._guide_sees = seen

    def _new_guide(self) -> Guide:
        task = self.settings
        rules = (task.target_size, task.shape, task.timeout_s, task.center_out_back)
        return Guide(TaskRules(task.layout, *rules, self.decoder.classes), task.sureness, self.n)

    def _cue_outward(self, mask: Mask) -> None:
        count = int(mask.sum())
        self.retarget(mask, self._rng.integers(self._center, size=count))
        self.wavering[mask] = self._rng.random(count) < self.settings.change_of_mind
        self._change_point[mask] = self._rng.uniform(*_CHANGE_POINTS, count)

    def _change_minds(self, outcome: TickOutcome) -> None:
        whole_way = np.hypot(*self.positions[self.goal].T)
        on_the_way = np.hypot(*outcome.offset_after.T) <= (1 - self._change_point) * whole_way
        staying_s = (self._change_point - 1) * self.settings.hold_s
        arrived = outcome.on_target & (self._trials["held_s"] + self.settings.dt_s > staying_s)
        lost_patience = self._trials["time_s"] >= self.settings.timeout_s / 2
        changing = self.wavering & (on_the_way | arrived | lost_patience)
        shift = self._rng.integers(1, self._center, int(changing.sum()))
        self.retarget(changing, (self.goal[changing] + shift) % self._center)
