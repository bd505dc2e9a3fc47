"""What was chosen, read from the messages of a task's output `selections`."""

from collections.abc import Iterable
from typing import NamedTuple

from main.messages import Message
from modules.task.declaration import Declaration

SELECTIONS = "selections"
"""The name of the task's output."""
COPY_KEY = "text_to_copy"
"""The fact in which a task states the text that the participant was asked to write."""
SELECTION_PREFIX, WISH_PREFIX = "selection/", "wish/"
WAKE, SLEEP = "wake", "sleep"
"""With the prefixes, these name a menu's events in exports and among LSL markers."""


class Selection(NamedTuple):
    """One option that was chosen."""

    tick: int
    option: str
    wanted: str | None
    """The right option, if the task knows it."""

    @property
    def event_name(self) -> str:
        """Its name in exports and among LSL markers. An option that is a space is `space`."""
        return SELECTION_PREFIX + (" ".join(self.option.split()) or "space")


def selections_in(messages: Iterable[tuple[int, Message]]) -> list[Selection]:
    """List the selections among messages with their ticks. One that names no option is none."""
    return [
        Selection(tick, option, _name(message.get("wanted")))
        for tick, message in messages
        if (option := _name(message.get("option"))) is not None
    ]


def has_wishes(task: Declaration) -> bool:
    """Tell whether a task's cues are only what a menu's wanted option asked for.

    They are no labels for training: the participant may have aimed at another option, or at none.
    """
    return task.intention == "wish" and SELECTIONS in task.signals


def final_text(messages: Iterable[tuple[int, Message]]) -> str:
    """Return the text after the last message.

    A message's `text` replaces all but the first `text_start` characters, so that a text can be
    longer than a message.
    """
    text = ""
    for _, message in messages:
        ending, start = message.get("text"), message.get("text_start", 0)
        if isinstance(ending, str) and type(start) is int and start >= 0:
            text = text[:start] + _storable(ending)
    return text


def right_letters(text: str, goal: str) -> int:
    """Count the characters of `text` before its first difference from `goal`, with spaces."""
    matches = [written == asked for written, asked in zip(text, goal, strict=False)]
    return [*matches, False].index(False)


def _name(value: object) -> str | None:
    """Return an option's name, which is a text or a whole number, or None for anything else."""
    return _storable(str(value)) if type(value) in (str, int) else None


def _storable(text: str) -> str:
    """Replace the lone surrogates that JSON allows and files do not."""
    return text.encode(errors="replace").decode()
