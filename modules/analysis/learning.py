"""Scores from session to session."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

Curves = dict[tuple[str | None, str], list[tuple[int, float]]]
"""Points of (session's number from 1, score), by series and by what sets the line apart."""


def learning_curves(
    analyses: Sequence[dict[str, Any]], key: str, series: Mapping[str, str]
) -> Curves:
    """The score `key` of each session that finished a trial, given analyses in time order.

    A line joins only what is comparable: one series, with EEG of one origin and like help.
    `series` names a session's series, by its folder's name. By default its subject does.
    """
    lines: Curves = {}
    for number, found in enumerate(analyses, 1):
        if found["trials"] and found[key] is not None:
            origin = "stand-in" if found["stand_in"] else "playback" if found["playback"] else ""
            if found["assisted"]:
                origin = f"{origin}, assisted".removeprefix(", ")
            name = series.get(Path(found["session"]).name, found["subject"])
            lines.setdefault((name, origin), []).append((number, found[key]))
    return lines
