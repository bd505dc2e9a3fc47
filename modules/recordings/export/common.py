"""What the writers share: their result, and names that a format can hold."""

import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import NamedTuple

from modules.recordings.recording import Event, Recording
from modules.recordings.session.read import is_session_recording
from modules.recordings.stand_in_mark import defused, facts_sentence, stand_in_sentence


class Written(NamedTuple):
    file: Path
    """The one to open."""
    resolution_uv: float = 0.0
    """The coarsest step between stored values; 0 if they are the recording's own."""
    warnings: tuple[str, ...] = ()


def one_line(text: str) -> str:
    """Remove tabs, line breaks and control characters, which formats use as separators."""
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())


def plain_ascii(text: str) -> str:
    """Drop accents, and replace any other character outside ASCII with an underscore."""
    letters = (c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return one_line("".join(c if c.isascii() else "_" for c in letters))


def with_fitting_names(
    recording: Recording,
    channel: Callable[[str], str] = one_line,
    event: Callable[[str], str] = one_line,
    longest: int = 255,
) -> tuple[Recording, tuple[str, ...]]:
    """The recording respelled, its channels distinct and short enough, and what was renamed."""
    channels: list[str] = []
    for name in recording.channels:
        base = channel(name) or "unnamed"
        endings = ("" if number == 1 else f"-{number}" for number in count(1))
        choices = (base[: longest - len(ending)].rstrip() + ending for ending in endings)
        channels.append(next(choice for choice in choices if choice not in channels))
    distinct = dict.fromkeys(mark.name for mark in recording.events)
    marks = {name: defused(event(name)) or "unnamed" for name in distinct}
    events = tuple(Event(marks[name], *times) for name, *times in recording.events)
    notes = (
        *_renamed("Channels", zip(recording.channels, channels, strict=True)),
        *_renamed("Events", marks.items()),
    )
    names = dict(zip(recording.channels, channels, strict=True))
    fitting = replace(
        recording,
        channels=tuple(channels),
        events=events,
        tick_onsets_s={
            (marks.get(name, name), onset_s): tick_s
            for (name, onset_s), tick_s in recording.tick_onsets_s.items()
        },
        bad_channels=tuple(names[old] for old in names if old in recording.bad_channels),
        late_channels=tuple(names[old] for old in names if old in recording.late_channels),
        muted=tuple(s._replace(name=names[s.name]) for s in recording.muted if s.name in names),
    )
    return fitting, notes


def _renamed(kind: str, pairs: Iterable[tuple[str, str]]) -> list[str]:
    changes = ", ".join(f"{old!r} to {new!r}" for old, new in pairs if old != new)
    return [f"{kind} renamed to fit the format: {changes}."] if changes else []


def with_events_inside(recording: Recording) -> Recording:
    """Cut events to the samples, since the formats treat those beyond them differently."""
    end_s, last_s = recording.duration_s, (len(recording.samples) - 1) / recording.rate_hz
    events, notes = [], list(recording.warnings)
    for name, onset_s, duration_s in sorted(recording.events, key=lambda event: event[1:]):
        if onset_s <= end_s and onset_s + duration_s >= 0:
            start_s = min(max(onset_s, 0.0), last_s)
            fits = start_s == onset_s and onset_s + duration_s <= end_s
            lasts_s = duration_s if fits else min(onset_s + duration_s, end_s) - start_s
            events.append(Event(name, start_s, lasts_s if duration_s else 0.0))
    if outside := len(recording.events) - len(events):
        notes.append(f"Events left out because they lie outside the samples: {outside:,}.")
    return replace(recording, events=tuple(events), warnings=tuple(notes))


def describe_stand_in(stand_in: str) -> str:
    """Say in one sentence where the EEG is from. `stand_in` is empty for a person."""
    return stand_in_sentence(plain_ascii(stand_in)) if stand_in else "EEG exported by Synaptick."


def whole_description(recording: Recording) -> str:
    """State the origin, the facts and the events' times, for a data file's own comment."""
    origin = describe_stand_in(recording.stand_in)
    return " ".join(filter(None, (origin, facts_sentence(recording), describe_onsets(recording))))


def describe_onsets(recording: Recording) -> str:
    """Say which time a session's events have. The text is empty for any other recording."""
    if recording.tick_onsets_s:
        return (
            "Each event of the task is at the sample that was being measured when it first "
            "appeared on the screen. The monitor's own lag and the amplifier's least delay are "
            "not included."
        )
    if is_session_recording(recording) and recording.events:
        return (
            "No frames were recorded in real time, so each event of the task is at its tick, "
            "which comes before any screen could show it."
        )
    return ""
