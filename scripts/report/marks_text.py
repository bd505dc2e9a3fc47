"""Marks, rejected trials and changed settings in words, for the terminal and the reports."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

_NAMED = 5
_SETTING_LENGTH = 60
_LONGEST_WORD = 70
"""A longer one is broken, or it would push the other columns out of sight."""
MARK_TITLES = ("Mark", "text", "trial", "at (s)", "sample")
STRETCH_TITLES = ("Between changes", "trials", "hits", "wrong", "hits a minute", "net a minute")


def intervention_lines(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    """A title and a text for each thing that a reader of the scores must know."""
    lines = []
    if rejected := summary.get("rejected_trials"):
        numbers = _some([str(index + 1) for index in rejected])
        trials = "1 trial (number" if len(rejected) == 1 else f"{len(rejected):,} trials (numbers"
        lines.append(("Rejected", f"{trials} {numbers}), left out of scores and training"))
    if changes := summary.get("changes"):
        said = [f"{c['setting'][:_SETTING_LENGTH]} at {_figure(c['seconds'])} s" for c in changes]
        lines.append(("Settings changed", _some(said)))
    return lines


def intervention_counts(summary: Mapping[str, Any]) -> list[str]:
    """The same in a few words. A result stored by an older release may be given."""
    counts = {"rejected trial": summary.get("rejected") or 0}
    counts["changed setting"] = len(summary.get("changes") or ())
    return [f"{count:,} {name}{'s' * (count > 1)}" for name, count in counts.items() if count]


def mark_rows(marks: Sequence[Mapping[str, Any]], most: int) -> list[tuple[str, ...]]:
    """Up to `most`, in order. Markers give way to the operator's own marks."""
    chosen = sorted(sorted(marks, key=lambda m: m["kind"] == "marker")[:most], key=_when)
    return [
        (
            mark["kind"],
            " ".join(textwrap.wrap(mark["text"], _LONGEST_WORD, break_on_hyphens=False)),
            _figure(None if mark["trial"] is None else mark["trial"] + 1, 0),
            _figure(mark["seconds"]),
            _figure(mark["sample"], 0),
        )
        for mark in chosen
    ]


def stretch_rows(summary: Mapping[str, Any]) -> list[tuple[str, ...]]:
    return [
        (
            f"{_figure(stretch['from_s'])} to {_figure(stretch['to_s'])} s",
            *(_figure(stretch.get(key), 0) for key in ("trials", "hits", "wrong")),
            *(_figure(stretch.get(key)) for key in ("hits_per_min", "net_per_min")),
        )
        for stretch in summary["stretches"] or ()
    ]


def _when(mark: Mapping[str, Any]) -> tuple[int, int]:
    return mark["tick"], mark["sample"] or 0


def _some(items: Sequence[str]) -> str:
    more = f" and {len(items) - _NAMED:,} more" if len(items) > _NAMED else ""
    return ", ".join(items[:_NAMED]) + more


def _figure(value: float | None, decimals: int = 1) -> str:
    return "-" if value is None else f"{value:,.{decimals}f}"
