"""How an export says that its EEG is not a person's, and how that is read again."""

import re
from dataclasses import replace
from pathlib import Path

from modules.recordings.recording import Recording

EDF_WORD = "stand-in_subject"
"""In EDF's recording field, where the next word says which stand-in, with _ for a space."""
NOTE_PREFIX = "note/"
"""A table has no header to hold the sentence, so there it is a note among the marks."""

_SENTENCE = re.compile(r"EEG from a stand-in subject \((.{1,500}?)\), not a person\.")
_EDF_FIELD = slice(88, 168)
_HEAD_BYTES = 1 << 20


def stand_in_sentence(stand_in: str) -> str:
    return f"EEG from a stand-in subject ({stand_in}), not a person."


def stand_in_named(text: str) -> str:
    """The stand-in of a `stand_in_sentence` in `text`; empty if there is none."""
    found = _SENTENCE.search(text)
    return found[1] if found else ""


def with_stand_in(recording: Recording, path: Path) -> Recording:
    """Set `stand_in` from what an export left in `path`, and drop the note that says it."""
    notes = {e for e in recording.events if e.is_remark and stand_in_named(e.name)}
    named = recording.stand_in or "".join(stand_in_named(e.name) for e in sorted(notes)[:1])
    if not named and path.is_file():
        named = _in_header(path)
    # The first CSV exports said it only in their README.
    if not named and path.name == "eeg.csv" and (readme := path.with_name("README")).is_file():
        named = _in_header(readme)
    events = tuple(event for event in recording.events if event not in notes)
    return replace(recording, stand_in=named, events=events)


def _in_header(file: Path) -> str:
    """Find the stand-in near the start of a file, where headers hold it as plain text."""
    with file.open("rb") as content:
        head = content.read(_HEAD_BYTES).decode("latin-1")
    words = head[_EDF_FIELD].split()
    if EDF_WORD in words:
        return " ".join(words[words.index(EDF_WORD) + 1 :]).replace("_", " ") or "unnamed"
    return stand_in_named(head)
