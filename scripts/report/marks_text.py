"""Marks, rejected trials and changed settings in words, for the terminal and the reports."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

from scripts.report.page import Block, Table, shown

_NAMED = 5
_SETTING_LENGTH = 60
_LONGEST_WORD = 70
"""A longer word is broken, or it would push the other columns out of sight."""


def intervention_notices(summary: Mapping[str, Any]) -> list[str]:
    """Say which trials were rejected and which settings were changed."""
    notices = []
    if rejected := summary.get("rejected_labels"):
        numbers = _first_few(rejected)
        trials = "1 trial (number" if len(rejected) == 1 else f"{len(rejected):,} trials (numbers"
        notices.append(f"Rejected: {trials} {numbers}), left out of scores and training.")
    if changes := summary.get("changes"):
        settings = [
            f"{change['setting'][:_SETTING_LENGTH]} at {shown(change['seconds'])} s"
            for change in changes
        ]
        notices.append(f"Settings changed: {_first_few(settings)}.")
    return notices


def intervention_counts(summary: Mapping[str, Any]) -> list[str]:
    """Count the rejected trials and changed settings. `summary` may lack those keys."""
    counts = {"rejected trial": summary.get("rejected") or 0}
    counts["changed setting"] = len(summary.get("changes") or ())
    return [f"{count:,} {name}{'s' * (count > 1)}" for name, count in counts.items() if count]


def mark_blocks(analysis: Mapping[str, Any], most: int) -> list[Block]:
    """Describe the scores between changes of settings, and up to `most` marks."""
    blocks: list[Block] = []
    if stretches := analysis["stretches"]:
        blocks.append(_stretch_table(stretches))
        blocks.append("A trial during which a setting changed is in none of those rows.")
    if marks := analysis["marks"]:
        blocks.append(_mark_table(marks, most))
    if len(marks) > most:
        blocks.append(f"synaptick analyze --json lists all {len(marks):,} marks.")
    return blocks


def _mark_table(marks: Sequence[Mapping[str, Any]], most: int) -> Table:
    """List marks in time order. If there are too many, markers are the first to be left out."""
    chosen = sorted(marks, key=lambda mark: mark["kind"] == "marker")[:most]
    chosen.sort(key=lambda mark: (mark["tick"], mark["sample"] or 0))
    rows = [
        (
            mark["kind"],
            " ".join(textwrap.wrap(mark["text"], _LONGEST_WORD, break_on_hyphens=False)),
            mark["trial_label"] or shown(None),
            shown(mark["seconds"]),
            shown(mark["sample"], "{:,}"),
        )
        for mark in chosen
    ]
    return Table(("Mark", "text", "trial", "at (s)", "sample"), rows, text_columns=2)


def _stretch_table(stretches: Sequence[Mapping[str, Any]]) -> Table:
    rows = [
        (
            f"{shown(stretch['from_s'])} to {shown(stretch['to_s'])} s",
            *(shown(stretch.get(key), "{:,}") for key in ("trials", "hits", "wrong")),
            *(shown(stretch.get(key)) for key in ("hits_per_min", "net_per_min")),
        )
        for stretch in stretches
    ]
    titles = ("Between changes", "trials", "hits", "wrong", "hits a minute", "net a minute")
    return Table(titles, rows)


def _first_few(items: Sequence[str]) -> str:
    more = f" and {len(items) - _NAMED:,} more" if len(items) > _NAMED else ""
    return ", ".join(items[:_NAMED]) + more
