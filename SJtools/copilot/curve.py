"""The learning curve."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from SJtools.copilot.checkpoint import Rollout

POOLED = 16
"""Rollouts behind each point: tasks start in step, so one rollout may see hits alone."""
MIN_COUNT = 20
"""A mean over fewer trials than this is not shown."""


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
