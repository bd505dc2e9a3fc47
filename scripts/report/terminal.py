"""The details of an analysis, as tables in the terminal."""

from collections.abc import Iterable, Sequence
from typing import Any

from rich.table import Table

from modules.analysis.timing import timing_parts
from scripts.report.marks_text import MARK_TITLES, STRETCH_TITLES, mark_rows, stretch_rows
from scripts.report.printing import printable, results
from scripts.report.summary import print_summary

_SHOWN = 5
_TRIALS_SHOWN = 32
_LABEL_TITLES = {"state_task": "Cue", "game_state": "Game state"}


def print_analysis(analysis: dict[str, Any]) -> None:
    print_summary(analysis)
    _print_trials(analysis["per_trial"] or [], as_marked=bool(analysis["marks"]))
    _print_table(STRETCH_TITLES, stretch_rows(analysis))
    _print_marks(analysis["marks"])
    _print_rates(analysis)
    for field, counts in analysis["labels"].items():
        total = sum(counts.values())
        rows = [(name, f"{n:,}", f"{n / total:.1%}") for name, n in counts.items()]
        _print_table((_LABEL_TITLES[field], "ticks", "share"), rows)
    if analysis["continuity"] and analysis["samples"]:
        _print_continuity(analysis["continuity"])
    if analysis["timing"] and analysis["ticks"]:
        _print_timing(analysis["timing"], analysis["late"])


def _print_trials(trials: list[dict[str, Any]], as_marked: bool) -> None:
    """With `as_marked`, they have the numbers by which marks name them, which count returns too."""
    keys = ("duration_s", "first_touch_s", "dial_in_s", "path_efficiency", "fitts_bits_per_s")
    rows = [
        (
            str(number if not as_marked or trial["trial"] is None else trial["trial"] + 1),
            trial["outcome"].replace("_", " "),
            *(_number(trial[key], 2) for key in keys),
        )
        for number, trial in enumerate(trials[:_TRIALS_SHOWN], 1)
    ]
    _print_table(("Trial", "outcome", "seconds", "touch s", "dial-in s", "path", "bits/s"), rows)
    if len(trials) > _TRIALS_SHOWN:
        results.print(f"--json lists all {len(trials):,} trials.")


def _print_marks(marks: list[dict[str, Any]]) -> None:
    _print_table(MARK_TITLES, mark_rows(marks, _TRIALS_SHOWN), text_columns=2)
    if len(marks) > _TRIALS_SHOWN:
        results.print(f"--json lists all {len(marks):,} marks.")


def _print_rates(analysis: dict[str, Any]) -> None:
    keys = ("nominal_hz", "session_hz", "wall_hz")
    rows = [
        (name, f"{stream['records']:,}", *(_number(stream[key], 2) for key in keys))
        for name, stream in analysis["streams"].items()
    ]
    _print_table(("Stream", "records", "nominal Hz", "by session time", "by wall clock"), rows)
    if analysis["fast"] and rows:
        results.print("With --fast, the wall clock shows only how fast the computer is.")


def _print_continuity(counter: dict[str, Any]) -> None:
    parts = ["no gaps"]
    if counter["gaps"]:
        parts = [f"gaps {counter['gaps']:,}", f"longest {counter['longest_gap']:,} samples"]
    if counter["stale_rows"] is not None:
        parts.append(f"stale rows {counter['stale_rows']:,}")
    parts.append(f"rows out of order {counter['out_of_order']:,}")
    results.print(f"\nSample counter: {', '.join(parts)}")
    rows = [(f"row {gap['row']:,}", f"{gap['samples']:,}") for gap in counter["first_gaps"]]
    _print_table(("First gaps, before", "samples lost"), rows[:_SHOWN])


def _print_timing(timing: dict[str, Any], late: dict[str, Any]) -> None:
    rows = [
        (name, *(_number(value, 0) for value in spread.values()), f"{count:,}")
        for name, spread, count in timing_parts(timing, late)
    ]
    _print_table((f"Time in us, of {timing['dt_us']:,}", "p50", "p99", "max", "late ticks"), rows)
    worst = [(f"tick {t['tick']:,}", f"{t['over_us']:,}", t["blame"]) for t in late["worst"]]
    _print_table(("Worst late ticks", "us over", "caused by"), worst[:_SHOWN])


def _number(value: float | None, decimals: int) -> str:
    return "-" if value is None else f"{value:,.{decimals}f}"


def _print_table(
    titles: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 1
) -> None:
    table = Table(box=None, pad_edge=False)
    for index, title in enumerate(titles):
        table.add_column(
            title, justify="left" if index < text_columns else "right", overflow="fold"
        )
    for row in rows:
        table.add_row(*map(printable, row))
    if table.row_count:
        results.print()
        results.print(table, soft_wrap=False)
