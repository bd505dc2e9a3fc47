"""A recording in words: its size, its channels and its events."""

from collections import Counter

from modules.recordings.quality import some_of, standard_deviations
from modules.recordings.recording import Recording
from scripts.report.page import Block, Facts, Page, Section, Table, Verbatim

_EVENTS_LISTED = 30
_NAME_LENGTH = 60


def recording_size(recording: Recording) -> str:
    channels = len(recording.channels)
    return f"{channels} channels at {recording.rate_hz:g} Hz, {recording.duration_s:.1f} s"


def describe_recording(recording: Recording) -> Page:
    """Describe what a recording holds. Its warnings are left to the caller."""
    about: list[Block] = [Verbatim(f"File: {recording.path}")] if recording.path else []
    muted = list(dict.fromkeys(span.name for span in recording.muted))
    facts = [
        ("Format", recording.format),
        ("Size", [recording_size(recording), f"{len(recording.samples)} samples"]),
        ("Bad channels", recording.bad_channels and some_of(recording.bad_channels)),
        ("Muted channels", some_of(muted)),
        ("Half a sample late", some_of(recording.late_channels)),
        ("Mains", f"{recording.mains_hz:g} Hz" if recording.mains_hz else "unknown"),
        ("Range", f"+/-{recording.rail_uv:g} uV" if recording.rail_uv else "unknown"),
        ("Subject", recording.subject),
        ("Stand-in", recording.stand_in),
    ]
    deviations = standard_deviations(recording.samples)
    channels = [
        (_short_name(name), "none" if deviation is None else f"{deviation:.4g}")
        for name, deviation in zip(recording.channels, deviations, strict=False)
    ]
    sections = [
        Section("", [*about, Facts(facts)]),
        Section("Channels", [Table(("Channel", "SD (uV)"), channels)]),
        Section("Events", _event_blocks(recording)),
    ]
    return Page("Recording", "", [], [], sections)


def _event_blocks(recording: Recording) -> list[Block]:
    counts = Counter(name for name, *_ in recording.events)
    if not counts:
        return ["No events."]
    commonest = sorted(counts.most_common(_EVENTS_LISTED))
    rows = [(_short_name(name), str(count)) for name, count in commonest]
    blocks: list[Block] = [Table(("Event", "Count"), rows)]
    if rarer := len(counts) - len(rows):
        blocks.append(f"And {rarer} rarer events, which synaptick info --json lists.")
    return blocks


def _short_name(name: str) -> str:
    name = " ".join(str(name).split())
    return name if len(name) <= _NAME_LENGTH else f"{name[: _NAME_LENGTH - 3]}..."
