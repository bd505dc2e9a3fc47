"""The report's sections on the task: cursor paths, scores over time, prompts and marks."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Ellipse
from numpy.typing import NDArray

from main.session import Session
from main.support.session_format import TASK
from modules.analysis.class_names import class_names
from modules.analysis.streams import label_counts
from modules.labels import GameState
from modules.recordings.session.marks import MARKER, NOTE, SET
from modules.recordings.session.task import RecordedTask
from scripts.report import charts
from scripts.report.charts import Timeline
from scripts.report.marks_text import mark_blocks
from scripts.report.page import Block, Chart, Section, Table, shown
from scripts.report.summary import is_menu

_MAX_PATHS, _MAX_PATH_POINTS, _MAX_TARGETS = 64, 80, 16
_MIN_BLOCK_TRIALS, _MAX_BLOCKS = 4, 40
_MAX_TRACKED_S = 300

WRONG = "wrong_target_selected"
"""The `outcome` of such a trial in a summary's `per_trial`."""
DIRECTIONS = ("right", "right-up", "up", "left-up", "left", "left-down", "down", "right-down")

_MAX_LISTED = 200
_LANES = {
    MARKER: ("markers", charts.GRAY),
    NOTE: ("notes", charts.BLUE),
    SET: ("changes", charts.GREEN),
}


def paths_section(session: Session, analysis: dict[str, Any]) -> Section:
    reaches = reach_rows(session)
    if not reaches:
        return Section("Cursor paths", [])
    chosen = [reaches[i] for i in charts.bin_starts(len(reaches), _MAX_PATHS)]
    caption = "Coloured by target. Solid paths ended in a hit, and dashed ones did not."
    caption += " A target with only an outline was not cued in that half."
    if len(chosen) < len(reaches):
        caption += f" An even sample of {len(chosen)} of the {len(reaches):,} trials."
    halves = {"Outward trials": chosen}
    if len(chosen) > 1:
        middle = len(chosen) // 2
        halves = {"First half of the trials": chosen[:middle], "Second half": chosen[middle:]}
    blocks: list[Block] = [_paths(session, part, f"{name}.") for name, part in halves.items()]
    blocks.append(caption)
    rows = [
        (
            name,
            f"{trials:,}",
            f"{hits:,}",
            shown(wrong if analysis["wrong_targets"] else None, "{:,}"),
            shown(mean_s),
        )
        for name, trials, hits, wrong, mean_s in by_direction(analysis["per_trial"] or [])
    ]
    if rows:
        blocks.append(
            Table(("Target", "trials", "hits", "wrong selections", "mean time to hit (s)"), rows)
        )
    return Section("Cursor paths", blocks)


def _paths(session: Session, reaches: list[tuple[int, int]], caption: str) -> Chart:
    task = RecordedTask(session)

    def draw(axes: Axes) -> None:
        targets = {}
        for start, stop in reaches:
            last = session.read(TASK, stop - 1, stop)[0]
            rows = np.linspace(start, stop - 1, min(stop - start, _MAX_PATH_POINTS)).astype(int)
            path = session.read(TASK, start, stop)[task.field("decoded_pos")][rows - start]
            x, y = np.nan_to_num(last[task.field("target_pos")]).tolist()
            color = charts.COLORS[direction_of(x, y)]
            style = "-" if last[task.field("game_state")].item() == GameState.HIT else "--"
            axes.plot(*path.T, style, color=color, lw=1.1, marker="o", ms=3, markevery=[-1])
            size = last[task.field("target_size")] if task.has("target_size", 2) else (0.1, 0.1)
            targets[x, y] = Ellipse((x, y), size[0], size[1], color=color, alpha=0.18, lw=0)
        for target in list(targets.values())[-_MAX_TARGETS:]:
            axes.add_artist(target)
        for place in task.declaration.targets:
            axes.add_artist(Ellipse(place, size[0], size[1], fill=False, color=charts.GRAY, lw=0.6))
        axes.set(xlim=(-1.05, 1.05), ylim=(-1.05, 1.05), aspect="equal", anchor="W")
        axes.set(xticks=[-1, 0, 1], yticks=[-1, 0, 1])
        axes.spines[:].set(visible=True, color=charts.GRAY)

    return charts.chart(draw, caption, height_in=4.0)


def tracking_section(session: Session, timeline: Timeline) -> Section:
    """Plot the cursor and the target over time, for a task that is steered and has no outcomes."""
    task, ports = RecordedTask(session), ("target_pos", "decoded_pos")
    steered = task.declaration.intention == "target" and all(task.has(port, 2) for port in ports)
    if task.declaration.outcomes or not (steered and len(timeline.seconds)):
        return Section("Cursor and target", [])
    first = int(np.argmax(timeline.seconds >= timeline.seconds[-1] - _MAX_TRACKED_S))
    rows = first + charts.bin_starts(task.ticks - first, 2 * charts.MAX_POINTS)
    target, cursor = (task.column(port)[rows] for port in ports)

    def along(axis: int, name: str) -> Chart:
        def draw(axes: Axes) -> None:
            times = timeline.at(rows)
            axes.plot(times, target[:, axis], color=charts.ORANGE, lw=2.2, label="target")
            axes.plot(times, cursor[:, axis], color=charts.BLUE, lw=1, label="cursor")
            axes.set(ylabel="workspace units", ylim=(-1.05, 1.05))
            timeline.mark(axes)
            axes.set_xlim(left=times[0] if first else 0)

        return charts.chart(draw, f"{name}{', in the last five minutes' if first else ''}.")

    return Section("Cursor and target", [along(0, "Left to right"), along(1, "Down to up")])


def scores_section(analysis: dict[str, Any], timeline: Timeline) -> Section:
    trials = [trial for trial in analysis["per_trial"] or [] if trial["outcome"] != "unfinished"]
    if is_menu(analysis) or not (trials and len(timeline.seconds)):
        return Section("Scores over time", [])
    times = timeline.at(np.array([trial["first_tick"] for trial in trials]))
    durations = np.array([trial["duration_s"] for trial in trials])
    hit = np.array([trial["outcome"] == "hit" for trial in trials])
    wrong = np.array([trial["outcome"] == WRONG for trial in trials])

    def draw(axes: Axes) -> None:
        dense = len(trials) > charts.MAX_POINTS
        kinds = (
            (hit, "o", charts.BLUE, "hit"),
            (wrong, "x", charts.VERMILION, "wrong target"),
            (~hit & ~wrong, "s", charts.GRAY, "timed out"),
        )
        for rows, marker, color, name in kinds:
            if rows.any():
                (dots,) = axes.plot(times[rows], durations[rows], marker, color=color, label=name)
                dots.set(rasterized=dense, markersize=1.5 if dense else 5, clip_on=False)
        axes.set(ylabel="trial length (s)", ylim=(0, 1.1 * durations.max() or 1))
        timeline.mark(axes)

    blocks: list[Block] = [charts.chart(draw, "Each finished outward trial, at its cue.")]
    if len(trials) >= 2 * _MIN_BLOCK_TRIALS:
        name = "net selections" if analysis["wrong_targets"] else "hits"
        blocks.append(_rate(name, times, durations, hit.astype(int) - wrong, timeline))
    return Section("Scores over time", blocks)


def _rate(name: str, times: NDArray, durations: NDArray, won: NDArray, timeline: Timeline) -> Chart:
    starts = charts.bin_starts(len(won), min(_MAX_BLOCKS, len(won) // _MIN_BLOCK_TRIALS))
    rates = 60 * charts.binned_mean(won, starts) / charts.binned_mean(durations, starts).clip(1e-3)

    def draw(axes: Axes) -> None:
        axes.plot(charts.binned_mean(times, starts), rates, "o-", color=charts.BLUE, clip_on=False)
        axes.set_ylabel(f"{name} a minute")
        charts.span_from_zero(axes, rates.tolist())
        timeline.mark(axes)

    return charts.chart(draw, f"In blocks of about {len(won) // len(starts):,} trials.")


def prompts_section(session: Session) -> Section:
    """Tabulate the time under each cue, for a session without a cursor."""
    task = RecordedTask(session)
    counts = label_counts(session, ~task.waiting() & ~task.rejected()).get("state_task")
    if not counts or task.has("decoded_pos", 2) or task.is_menu:
        return Section("Prompts", [])
    tick_s = session.manifest["dt_us"] / 1e6 if session.manifest else math.nan
    names = class_names([session]) | {"none": "between prompts", "still": "rest"}
    rows = [
        (
            names.get(cue, cue),
            shown(n * tick_s),
            f"{n / sum(counts.values()):.1%}",
        )
        for cue, n in counts.items()
    ]
    return Section("Prompts", [Table(("Cue", "seconds", "share"), rows)])


def reach_rows(session: Session) -> list[tuple[int, int]]:
    """Find each outward trial's rows. RASPy's files mark none, so a new target also starts one."""
    needed = (("decoded_pos", 2), ("target_pos", 2), ("game_state", 1))
    task = RecordedTask(session)
    if not (all(task.has(*port) for port in needed) and task.ticks):
        return []
    targets = np.nan_to_num(task.column("target_pos"), posinf=0, neginf=0)
    ends = task.ended()
    ends[:-1] |= (targets[1:] != targets[:-1]).any(axis=1)
    rejected = task.rejected()
    ends[:-1] |= rejected[1:] != rejected[:-1]
    ends[-1] = True
    stops = np.flatnonzero(ends) + 1
    outward = targets.any(axis=1) & ~rejected
    if task.has("trial_outward"):
        outward &= task.column("trial_outward") != 0
    bounds = np.column_stack([np.append(0, stops[:-1]), stops])[outward[stops - 1]]
    return [(start, stop) for start, stop in bounds.tolist() if stop - start > 1]


def direction_of(x: float, y: float) -> int:
    """Return the index in `DIRECTIONS` that is nearest to a target's direction."""
    return round(math.atan2(y, x) / (math.pi / 4)) % len(DIRECTIONS)


def by_direction(trials: list[dict[str, Any]]) -> list[tuple[str, int, int, int, float | None]]:
    """Count trials, hits and wrong selections by direction, with the mean time to hit."""
    groups: dict[int, list[dict[str, Any]]] = {}
    for trial in trials:
        if trial["outcome"] != "unfinished" and None not in trial["target"]:
            groups.setdefault(direction_of(*trial["target"]), []).append(trial)
    rows = []
    for direction, group in sorted(groups.items()):
        times = [trial["duration_s"] for trial in group if trial["outcome"] == "hit"]
        mean_s = sum(times) / len(times) if times else None
        wrong = sum(trial["outcome"] == WRONG for trial in group)
        rows.append((DIRECTIONS[direction], len(group), len(times), wrong, mean_s))
    return rows


def marks_section(session: Session, analysis: dict[str, Any], timeline: Timeline) -> Section:
    if not (marks := analysis["marks"]):
        return Section("Marks", [])
    figures = [_marks_chart(session, marks, timeline)] if len(timeline.seconds) else []
    return Section("Marks", [*figures, *mark_blocks(analysis, _MAX_LISTED)])


def _marks_chart(session: Session, marks: list[dict[str, Any]], timeline: Timeline) -> Chart:
    rejected = RecordedTask(session).rejected()
    spans = timeline.at(np.flatnonzero(np.diff(rejected, prepend=False, append=False)))

    def draw(axes: Axes) -> None:
        for row, (kind, (_, color)) in enumerate(_LANES.items()):
            ticks = np.unique([mark["tick"] for mark in marks if mark["kind"] == kind]).astype(int)
            dense = len(ticks) > charts.MAX_POINTS
            axes.vlines(timeline.at(ticks), row - 0.35, row + 0.35, color, rasterized=dense)
        bars = [(start, stop - start) for start, stop in spans.reshape(-1, 2)]
        axes.broken_barh(bars, (len(_LANES) - 0.35, 0.7), color=charts.VERMILION)
        axes.set_yticks(range(len(_LANES) + 1), [*(n for n, _ in _LANES.values()), "rejected"])
        axes.set_ylim(-0.5, len(_LANES) + 0.5)
        timeline.mark(axes)

    return charts.chart(draw, "The marks, and the trials that are left out.", 2.0, left_in=0.75)
