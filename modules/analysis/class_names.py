"""The names by which reports call classes: the words that the participant saw."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from main.session import MANIFEST, Session, open_session
from main.support.errors import InputError
from modules.labels import CLASS_CUES, LABELS


def class_names(recordings: Iterable[Session | Path]) -> dict[str, str]:
    """Return a name for each of `LABELS`, such as "Both Hands" for "up".

    A class keeps its label if no session prompted it, or if the sessions used different words.
    """
    shown = [_prompt_words(recording) for recording in recordings]
    names = {label: label for label in LABELS}
    for label, cue in CLASS_CUES.items():
        texts = {str(words[str(cue.value)]) for words in shown if str(cue.value) in words}
        if len(texts) == 1:
            names[label] = texts.pop()
    return names


def _prompt_words(recording: Session | Path) -> dict[str, object]:
    """Return the words on the screen by cue code, which only a session of prompts has."""
    if isinstance(recording, Path) and (recording / MANIFEST).is_file():
        with suppress(InputError):
            recording = open_session(recording)
    if isinstance(recording, Path):
        return {}
    for signal in recording.manifest.get("signals", {}).values():
        info = signal.get("info")
        if isinstance(info, dict) and isinstance(info.get("words"), dict):
            return dict(info["words"])
    return {}
