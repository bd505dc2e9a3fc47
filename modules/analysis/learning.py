"""Scores from session to session."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from modules.analysis.headline import figure

Curves = dict[tuple[str | None, str], list[tuple[int, float]]]
"""Points of (session's number from 1, score), by series and by what sets the line apart."""


def learning_curves(
    analyses: Sequence[dict[str, Any]], key: str, series: Mapping[str, str]
) -> Curves:
    """The score `key` of each session that has it, given analyses in time order.

    A line joins only what is comparable: one series, with EEG of one origin, like help,
    and wrong targets either on or off.
    `series` names a session's series, by its folder's name. By default its subject does.
    """
    lines: Curves = {}
    mixed = any(found["wrong_targets"] for found in analyses)
    for number, found in enumerate(analyses, 1):
        value = figure(found, key)
        if value is not None and (found["trials"] or key.startswith("task_scores.")):
            origin = "stand-in" if found["stand_in"] else "playback" if found["playback"] else ""
            if found["assisted"]:
                origin = f"{origin}, assisted".removeprefix(", ")
            if mixed and found["wrong_targets"] is False:
                origin = f"{origin}, free hits".removeprefix(", ")
            name = series.get(Path(found["session"]).name, found["subject"])
            lines.setdefault((name, origin), []).append((number, value))
    return lines
