"""How an export states the facts that its format has no field for, and how they are read again."""

import math
import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import parse_qs, quote, unquote, urlencode

from modules.labels import CLASSES
from modules.recordings.recording import Event, Recording

EDF_WORD = "stand-in_subject"
"""In EDF's recording field, where the next word says which stand-in, with _ for a space."""
EDF_EQUIPMENT = "Synaptick"
"""In EDF's recording field. It shows that the patient's code is a subject's ID."""
NOTE_PREFIX = "note/"
"""A table has no header to hold the sentence, so there it is a note among the marks."""

_SENTENCE = re.compile(r"EEG from a stand-in subject \((.{1,500}?)\), not a person\.")
_FACTS = re.compile(r"Synaptick facts \(([\w%+=&.~-]+)\)")
_MUTED_PREFIX = f"{NOTE_PREFIX}Muted channel: "
_FLICKER_FACT = "flicker_hz.{}"
_BAND_EDGES = ("highpass_hz", "lowpass_hz")
_EDF_FIELD = slice(88, 168)
_HEAD_BYTES = 1 << 20


def stand_in_sentence(stand_in: str) -> str:
    return f"EEG from a stand-in subject ({stand_in}), not a person."


def stand_in_named(text: str) -> str:
    """The stand-in of a `stand_in_sentence` in `text`; empty if there is none."""
    found = _SENTENCE.search(text)
    return found[1] if found else ""


def facts_sentence(recording: Recording) -> str:
    """State the known facts as a URL's query, whose characters every format can hold."""
    facts = {key: fact for key, fact in recording.stream_info.items() if key != "stand_in"}
    facts |= {_FLICKER_FACT.format(name): hz for name, hz in recording.flicker_hz.items()}
    facts |= {edge: hz for edge in _BAND_EDGES if (hz := getattr(recording, edge))}
    facts |= {"rereferenced": 1} if recording.rereferenced else {}
    return f"Synaptick facts ({urlencode(facts, doseq=True)})" if facts else ""


def has_facts(text: str) -> bool:
    """Tell whether `text` holds a `facts_sentence`."""
    return bool(_FACTS.search(text))


def muted_notes(recording: Recording) -> list[Event]:
    """Make a note over each stretch in which a channel was muted."""
    return [span._replace(name=_MUTED_PREFIX + quote(span.name)) for span in recording.muted]


def defused(name: str) -> str:
    """Respell a mark that would otherwise be read back as one of the export's own statements."""
    name = _SENTENCE.sub(lambda found: found[0].replace("(", "[").replace(")", "]"), name)
    return _FACTS.sub(r"Synaptick facts [\1]", name)


def with_stand_in(recording: Recording, path: Path) -> Recording:
    """Set the facts that an export left in `path`, and drop the notes that state them."""
    if not path.is_file() or path.suffix == ".bin" or path.name == "session.json":
        return recording  # A session's notes are anyone's text, and state nothing.
    with path.open("rb") as content:
        head = content.read(_HEAD_BYTES).decode("latin-1")
    recording = replace(recording, stand_in=recording.stand_in or _in_edf_field(head))
    recording = with_exported_facts(recording, head)
    # The first CSV exports said it only in their README.
    readme = path.with_name("README")
    if not recording.stand_in and path.name == "eeg.csv" and readme.is_file():
        return replace(recording, stand_in=stand_in_named(readme.read_text("latin-1")))
    return recording


def with_exported_facts(recording: Recording, header: str) -> Recording:
    """Set the facts that `header` and the export's notes state, and drop those notes."""
    notes = [event for event in recording.events if _is_export_note(event)]
    text = " ".join([*(note.name for note in notes), header])
    muted = [
        note._replace(name=unquote(note.name.removeprefix(_MUTED_PREFIX)))
        for note in notes
        if note.name.startswith(_MUTED_PREFIX)
    ]
    # The format's own field comes first, since people correct that one.
    stated = _facts_in(text)
    missing = {key: fact for key, fact in stated.items() if not getattr(recording, key)}
    # Filtering an export again cannot bring back what was removed before.
    for edge, narrowest in zip(_BAND_EDGES, (max, min), strict=True):
        if edge in stated and (own_hz := getattr(recording, edge)):
            missing[edge] = narrowest(stated[edge], own_hz)
    return replace(
        recording,
        stand_in=recording.stand_in or stand_in_named(text),
        muted=(*recording.muted, *muted),
        events=_without_export_notes(recording.events),
        other_marks=tuple(map(_without_export_notes, recording.other_marks)),
        **missing,
    )


def _is_export_note(event: Event) -> bool:
    text = event.name.removeprefix(NOTE_PREFIX)
    states_facts = _SENTENCE.fullmatch(text) or _FACTS.fullmatch(text)
    is_muting = event.name.startswith(_MUTED_PREFIX) and event.duration_s > 0
    return event.name.startswith(NOTE_PREFIX) and bool(states_facts or is_muting)


def _without_export_notes(events: tuple[Event, ...]) -> tuple[Event, ...]:
    return tuple(event for event in events if not _is_export_note(event))


def _facts_in(text: str) -> dict[str, Any]:
    """Read a `facts_sentence` in `text` as fields of a `Recording`."""
    found = _FACTS.search(text)
    stated = parse_qs(found[1]) if found else {}
    facts: dict[str, Any] = {"late_channels": tuple(stated.get("late_channels", ()))}
    facts["rereferenced"] = "rereferenced" in stated
    if "subject" in stated:
        facts["subject"] = stated["subject"][0]
    numbers = {}
    for key, (value, *_) in stated.items():
        with suppress(ValueError):
            if 0 < (number := float(value)) < math.inf:
                numbers[key] = number
    directions = {_FLICKER_FACT.format(name): name for name in CLASSES}
    facts["flicker_hz"] = {directions[key]: numbers[key] for key in numbers if key in directions}
    plain = numbers.keys() & {"mains_hz", "rail_uv", *_BAND_EDGES}
    return facts | {key: numbers[key] for key in plain}


def _in_edf_field(head: str) -> str:
    words = head[_EDF_FIELD].split()
    if EDF_WORD not in words:
        return ""
    return " ".join(words[words.index(EDF_WORD) + 1 :]).replace("_", " ") or "unnamed"
