"""Run a training plan: show its progress, and save checkpoints, the policy and the curve."""

import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import cast

import numpy as np
import torch
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter
from rich.progress import MofNCompleteColumn, Progress
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger

from main.support.errors import InputError
from modules.copilot.policy import Policy
from modules.display.sdl import pygame
from SJtools.copilot.batch_task import BatchTask
from SJtools.copilot.checkpoint import Checkpoint, Rollout
from SJtools.copilot.command import notes
from SJtools.copilot.learner import (
    CopilotVecEnv,
    build_learner,
    export_policy,
    learner_arrays,
    let_actor_learn,
    restore_arrays,
    set_noise,
    warm_start,
)

CHECKPOINT_EVERY_S = 30.0
CURVE_FILE = "learning_curve.png"

POOLED = 16
"""Rollouts behind each point: tasks start in step, so one rollout may see hits alone."""
MIN_COUNT = 20
"""A mean over fewer trials than this is not shown."""

SIDE = 480
"""Pixels."""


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


def draw_curve(history: Sequence[Rollout], path: Path) -> None:
    """Plot running means of reward, success and speed."""
    steps, *columns = np.array(history).T
    earned, trials, hits, hit_ticks, rollouts = (
        np.convolve(column, np.ones(POOLED))[: len(steps)]
        for column in (*columns, np.ones(len(steps)))
    )
    panels = {
        "Reward a step": (earned, rollouts, 1),
        "Outward success (%)": (100 * hits, trials, max(MIN_COUNT, trials.max() / 2)),
        "Ticks to a hit": (hit_ticks, hits, MIN_COUNT),
    }
    figure = Figure(figsize=(7, 7), layout="constrained")
    figure.suptitle("While training, with exploration noise")
    rows = np.ravel(figure.subplots(len(panels), sharex=True))
    for axes, (label, (total, count, enough)) in zip(rows, panels.items(), strict=True):
        known = count >= enough
        means = total[known] / count[known]
        # The layout would make room for an unclipped empty line, at the figure's corner.
        axes.plot(steps[known], means, marker=".", clip_on=False, in_layout=False)
        if not known.any():
            axes.text(0.5, 0.5, "Too few trials yet", ha="center", transform=axes.transAxes)
            axes.set_yticks([])
        axes.set_ylabel(label)
        axes.grid(alpha=0.3)
    rows[1].set_ylim(0, 100)
    rows[-1].set(xlabel="Steps", xlim=(0, steps[-1] * 1.02))
    rows[-1].xaxis.set_major_formatter(EngFormatter())
    figure.savefig(path, dpi=110)


class TaskWindow:
    """Closing it leaves the training running."""

    def __init__(self) -> None:
        try:
            pygame.display.init()
            self.surface = pygame.display.set_mode((SIDE, SIDE))
        except pygame.error as error:
            raise InputError(f"Cannot open a window: {error}. Leave out -renderTrain.") from error
        pygame.display.set_caption("Copilot in training")

    def show(self, task: BatchTask) -> None:
        if not pygame.display.get_init():
            return
        if any(event.type == pygame.QUIT for event in pygame.event.get()):
            self.close()
            return
        self.surface.fill("black")
        side = task.settings.target_size * SIDE / 2
        draw = pygame.draw.ellipse if task.settings.shape == "round" else pygame.draw.rect
        *targets, cursor = ((np.vstack([task.positions, task.cursor[0]]) * (1, -1)) + 1) * SIDE / 2
        for index, (x, y) in enumerate(targets):
            color = "green3" if index == task.goal[0] else "gray25"
            draw(self.surface, color, (x - side / 2, y - side / 2, side, side))
        pygame.draw.circle(self.surface, "white", cursor.tolist(), 6)
        pygame.display.flip()

    def close(self) -> None:
        pygame.display.quit()
