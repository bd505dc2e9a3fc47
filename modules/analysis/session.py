"""What `synaptick analyze` finds in a session, and from one session to the next."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any

from main.session import Session
from main.storage.comparison import find_damage
from main.support.errors import InputError
from main.support.session_format import EEG, TASK
from modules.analysis.flicker_text import flicker_advice, flicker_finding
from modules.analysis.headline import figure, list_marks, problems, summarize
from modules.analysis.session_flicker import session_flicker
from modules.analysis.streams import continuity, label_counts, outage_seconds, stream_rates
from modules.analysis.timing import timing_of

Curves = dict[tuple[str | None, str], list[tuple[int, float]]]
"""Points of (session's number from 1, score), by series and by what sets the line apart."""


def analyze_session(session: Session) -> dict[str, Any]:
    """Work out the summary's keys and the details behind them, without loading a whole file."""
    analysis = summarize(session) | {
        "streams": stream_rates(session),
        "labels": label_counts(session),
        "continuity": continuity(session),
        "timing": timing_of(session),
        "outage_s": outage_seconds(session),
        "marks": list_marks(session),
        "damage": find_damage(session),
    }
    analysis["flicker_response"] = _flicker_response(session) if analysis["flicker_hz"] else None
    return analysis | {"problems": problems(analysis)}


def _flicker_response(session: Session) -> dict[str, Any]:
    flicker = None
    with suppress(InputError):  # Other keys say what is wrong with the EEG.
        flicker = session_flicker([session])
    words = {"finding": flicker_finding(flicker), "advice": flicker_advice(flicker)}
    return (flicker.summary() if flicker else {"responses": []}) | words


def started(session: Session) -> datetime | None:
    """Return when a session began, by session.json or else by its first record."""
    with suppress(KeyError, TypeError, ValueError, OverflowError):
        when = datetime.fromisoformat(session.manifest["started"])
        return when if when.tzinfo else when.astimezone()
    for name in (TASK, EEG):
        if session.has(name, "time_ns") and len(session[name]):
            with suppress(OSError, ValueError, OverflowError):
                first_ns = session.read(name, 0, 1)["time_ns"].item()
                return datetime.fromtimestamp(first_ns / 1e9).astimezone()
    return None


def in_time_order(sessions: Iterable[Session]) -> list[Session]:
    """Sort sessions oldest first, each folder once. Those of unknown date come first."""
    unique = {session.folder.resolve(): session for session in sessions}
    return sorted(unique.values(), key=lambda s: when.timestamp() if (when := started(s)) else 0)


def learning_curves(
    analyses: Sequence[dict[str, Any]], key: str, series: Mapping[str, str]
) -> Curves:
    """Collect the score `key` of each session that has it, given analyses in time order.

    A line joins only what is comparable: one series, with EEG of one origin, like help,
    a cursor or a menu, and wrong targets either on or off.
    `series` names a session's series, by its folder's name. By default its subject does.
    """
    lines: Curves = {}
    mixed = any(found["wrong_targets"] for found in analyses)
    for number, found in enumerate(analyses, 1):
        value = figure(found, key)
        if value is not None and (found["trials"] or key.startswith("task_scores.")):
            traits = {
                "stand-in": found["stand_in"],
                "playback": found["playback"] and not found["stand_in"],
                "assisted": found["assisted"],
                "menu": found.get("selections") is not None,
                "free hits": mixed and found["wrong_targets"] is False,
            }
            origin = ", ".join(trait for trait, applies in traits.items() if applies)
            name = series.get(Path(found["session"]).name, found["subject"])
            lines.setdefault((name, origin), []).append((number, value))
    return lines
