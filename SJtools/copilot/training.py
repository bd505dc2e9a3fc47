"""Running a training plan: progress, checkpoints, and the policy at the end."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import cast

import numpy as np
import torch
from rich.progress import MofNCompleteColumn, Progress
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger

from main.support.errors import InputError
from modules.copilot.policy import Policy
from SJtools.copilot.batch_task import BatchTask
from SJtools.copilot.checkpoint import Checkpoint, Rollout
from SJtools.copilot.command import notes
from SJtools.copilot.curve import MIN_COUNT, POOLED, draw_curve
from SJtools.copilot.learner import (
    build_learner,
    export_policy,
    learner_arrays,
    let_actor_learn,
    restore_arrays,
    set_noise,
    warm_start,
)
from SJtools.copilot.vec_env import CopilotVecEnv

CHECKPOINT_EVERY_S = 30.0
CURVE_FILE = "learning_curve.png"


class Training(BaseCallback):
    """Carries `state` on to the end of its plan. `watch` is shown the tasks on every step."""

    def __init__(
        self,
        state: Checkpoint,
        start_from: Policy | None = None,
        watch: Callable[[BatchTask], None] | None = None,
    ) -> None:
        super().__init__()
        torch.set_num_threads(1)  # The network is too small to gain from more.
        self.state, self._watch = state, watch
        self.learner = build_learner(state.plan, state.steps)
        self.learner.set_logger(Logger(None, []))
        self._env = cast(CopilotVecEnv, self.learner.env)
        if start_from:
            warm_start(self.learner, start_from)
        if state.plan.noise:
            set_noise(self.learner, state.plan.noise)
        if state.arrays:
            try:
                restore_arrays(self.learner, state.arrays)
            except (RuntimeError, ValueError, TypeError, IndexError) as error:
                raise InputError("The checkpoint does not fit its plan. Use -init.") from error
        self._progress = Progress(
            *Progress.get_default_columns(), MofNCompleteColumn(), console=notes
        )

    def run(self, folder: Path) -> None:
        """Train into `folder`. Ctrl-C stops early, and keeps what was learnt."""
        self._folder, self._saved_at = folder, time.monotonic()
        planned, done = self.state.plan.timesteps, self.state.steps
        self._bar = self._progress.add_task("Training", total=planned, completed=done)
        try:
            with self._progress:
                self.learner.learn(planned - done, self, reset_num_timesteps=False)
        except KeyboardInterrupt:
            notes.print(f"Stopped. Carry on with: -resume {folder}")
        self._save()

    def _on_rollout_start(self) -> None:
        self._sums = np.zeros(4)
        let_actor_learn(self.learner, self.state.plan.trains_actor(self.state.steps))
        if time.monotonic() - self._saved_at >= CHECKPOINT_EVERY_S:
            self._save()
            if not notes.is_terminal:
                notes.print(f"Checkpoint at {self.state.steps:,} steps.")

    def _on_step(self) -> bool:
        self._sums[0] += self._env.rewards.sum()
        for outcome in self._env.outcomes:
            ended, hit = outcome.ended & outcome.outward, outcome.hit & outcome.outward
            self._sums[1:] += ended.sum(), hit.sum(), outcome.ticks[hit].sum()
        if self._watch:
            self._watch(self._env.tasks[0])
        return True

    def _on_rollout_end(self) -> None:
        earned, trials, hits, hit_ticks = self._sums.tolist()
        mean = earned / self.state.plan.rollout
        history = self.state.history
        history.append(Rollout(self.num_timesteps, mean, int(trials), int(hits), int(hit_ticks)))
        label = "Training"
        if (recent := sum(row.trials for row in history[-POOLED:])) >= MIN_COUNT:
            label += f", {sum(row.hits for row in history[-POOLED:]) / recent:.0%} success"
        self._progress.update(self._bar, completed=self.num_timesteps, description=label)

    def _save(self) -> None:
        state = self.state
        state.arrays = learner_arrays(self.learner)
        state.save(self._folder)
        spec = state.plan.settings.policy_spec(state.plan.to_json() | {"steps_done": state.steps})
        export_policy(self.learner, spec).save(self._folder)
        if state.history:
            draw_curve(state.history, self._folder / CURVE_FILE)
        self._saved_at = time.monotonic()
