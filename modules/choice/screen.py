"""The picture of a menu, as shapes that follow the outputs of the task `choose`."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from modules.choice.menu import BOARD, Box, Key
from modules.labels import CLASS_CUES, REST, Cue
from modules.task.drawing import FLICKER_AREA, Color, Kind, Part, Shape
from modules.task.prompts_module import LONG_REST_WORDS, Prompts

CONFIRMING_S = 2.0
"""How long a selection is confirmed."""

_LARGEST_PATCH = 0.3
_PATCH_MARGIN = 0.012
_BORDER_ROOM = 0.03
"""Keeps a patch clear of the border that marks a likely key."""

_SIGNS: dict[str, tuple[Kind, Color]] = {
    "left": ("left", "accent"),
    "right": ("right", "good"),
    "up": ("up", "bright"),
    "down": ("down", "copilot"),
    REST: ("ring", "bright"),
}
_CUES = CLASS_CUES | {REST: Cue.STILL}
_LEFT, _WIDTH = -1.04, 2.08

_Ranges = dict[str, tuple[float, float]]
_AWAKE: _Ranges = {"asleep": (0, 0)}
_ASKED: _Ranges = {"key_class": (0, 127)}
_PICTURED: _Ranges = {"picture": (0, 2), "asleep": (0, 0)}
_PLACE: _Ranges = {"key_label": (0, 0)}
"""A key with no label is a place in the picture, which it must not hide."""
_JUST_SELECTED: _Ranges = {"trial_index": (1, 2**31), "trial_time": (0, CONFIRMING_S)}


def drawing(
    classes: Sequence[str], flicker: bool = False, words: Mapping[str, str] | None = None
) -> tuple[Part | Shape, ...]:
    """Draw a menu whose keys each ask for one of `classes`, by a sign or by flickering.

    `words` are those with which the decoder was calibrated, where they are known.
    """
    asking = _patches() if flicker else (*_legend(classes, words or {}), *_signs(classes))
    return (*_text(), *_guidance(flicker), *_keys(), *asking, *_nearness())


def patch_box(key: Key, keys: int) -> Box:
    """Place the part of a key that flickers, on a page of so many keys.

    It lies just below the label or, on a place in the picture, small and in the corner.
    """
    x, y, width, height = key.box
    area = min(FLICKER_AREA / keys, _LARGEST_PATCH**2)
    if not key.label:
        side = min(height / 3, math.sqrt(area))
        inset = side / 2 + _PATCH_MARGIN
        return x - width / 2 + inset, y + height / 2 - inset, side, side
    tall = min(0.42 * height, math.sqrt(area))
    if width > 2 * height:  # A small key has no flicker to spare.
        tall = min(tall, 0.47 * height - _BORDER_ROOM)
    return x, y - 0.03 * height - tall / 2, min(0.8 * width, area / tall), tall


def _text() -> Iterator[Shape]:
    """The text so far, the text to copy, and the confirmation of a selection."""
    card = Shape("card", (0, 0.93), 0.17, "panel", width=_WIDTH)
    line = Shape("text", align="left")
    yield card
    yield replace(line, at=(-1.0, 0.93), text="{}|", value="text", width=2.0, overflow="scroll")
    yield replace(
        line,
        at=(_LEFT, 1.075),
        size=0.07,
        color="accent",
        text="Copy: {}",
        value="wanted",
        width=1.45,
        overflow="wrap",
        unless={"wanted": (0, 0)},
    )
    yield replace(card, kind="border", color="good", line=0.01, when=_JUST_SELECTED)
    yield Shape("check", (0.5, 1.075), 0.06, "good", when=_JUST_SELECTED)
    yield replace(
        line,
        at=(0.56, 1.075),
        size=0.07,
        color="good",
        text="Chosen {}",
        value="chosen",
        overflow="wrap",
        width=0.5,
        when=_JUST_SELECTED,
    )


def _guidance(flicker: bool) -> Iterator[Shape]:
    """What to do now."""
    line = Shape("text", (_LEFT, 0.775), 0.08, width=1.0, align="left")
    answering, waking = "Do what your key shows", "keep doing what the sign shows"
    if flicker:
        answering, waking = "Look at the light on your key", "keep looking at the light on Wake"
    yield replace(line, text="Find your key", color="muted", when=_AWAKE | {"answering": (0, 0)})
    yield replace(line, text=answering, when=_AWAKE | {"answering": (1, 1)})
    yield Shape("text", (0, 0.3), 0.24, "muted", "Asleep", when="asleep")
    yield Shape("text", (0, 0.07), 0.07, "muted", f"To wake it, {waking}.", when="asleep")


def _legend(classes: Sequence[str], calibrated: Mapping[str, str]) -> Iterator[Shape]:
    """What each sign asks for, in the words with which the decoder was trained."""
    words = Prompts().words | {REST: LONG_REST_WORDS} | dict(calibrated)
    room = _WIDTH / len(classes)
    for index, name in enumerate(sorted(classes, key=list(_SIGNS).index)):
        kind, color = _SIGNS[name]
        x = _LEFT + room * index
        yield Shape(kind, (x + 0.05, 0.65), 0.075, color)
        yield Shape(
            "text", (x + 0.11, 0.65), 0.06, color, words[name], width=room - 0.13, align="left"
        )


def _keys() -> Iterator[Shape]:
    """The keys that are asked, over the picture. The likelier a key, the thicker its border."""
    x, y, width, height = BOARD
    yield Shape("desktop", (x, y), height, width=width, view="picture", when=_AWAKE)
    key = Shape("card", size=1, color="panel", width=1, boxes="key_box", when=_ASKED)
    border = replace(key, kind="border", color="faint", line=0.006)
    yield replace(key, unless=_PLACE)
    yield border
    # The dark rim keeps the mark visible on a bright picture.
    for least, line in (0.2, 0.008), (0.6, 0.018):
        likely = replace(border, when={"key_belief": (least, 2)})
        yield replace(likely, color="background", line=line + 0.006)
        yield replace(likely, color="bright", line=line)
    label = Shape("text", (0, 0.2), 0.36, text="{}", value="key_label", boxes="key_box")
    yield replace(label, width=0.86, overflow="wrap", when=_ASKED)
    # A click goes to the centre of the picture.
    yield Shape("plus", (x, y), 0.08, "background", line=0.022, when=_PICTURED)
    yield Shape("plus", (x, y), 0.08, "good", line=0.008, when=_PICTURED)


def _signs(classes: Sequence[str]) -> Iterator[Shape]:
    """What each key asks for: below its label, or small and in a corner of a place."""
    corner = (-0.37, 0.3)
    yield Shape("disc", corner, 0.32, "background", boxes="key_box", when=_ASKED | _PLACE)
    for name in classes:
        kind, color = _SIGNS[name]
        code = int(_CUES[name])
        asks: _Ranges = {"key_class": (code, code)}
        sign = Shape(kind, (0, -0.21), 0.36, color, line=0.07, boxes="key_box")
        yield replace(sign, when=asks, unless=_PLACE)
        yield replace(sign, at=corner, size=0.22, line=0.045, when=asks | _PLACE)
        # Asleep, Wake is the only key that is asked, so its code is the highest of all.
        up_to: _Ranges = {"key_class": (Cue.NONE, code), "asleep": (1, 1)}
        below: _Ranges = {"key_class": (Cue.NONE, code - 1)}
        yield Shape(kind, (0, -0.35), 0.4, color, line=0.07, when=up_to, unless=below)


def _patches() -> Iterator[Shape]:
    """The part of each key that flickers. Its dark rim sets it off from a picture."""
    patch = Shape("card", size=1, color="faint", width=1, boxes="key_patch", when=_ASKED)
    yield replace(patch, size=1.14, color="background", width=1.14, when=_ASKED | _PLACE)
    yield replace(patch, flicker_hz="key_hz")


def _nearness() -> Iterator[Shape]:
    """A bar that fills as a selection, or waking, comes near."""
    bar = Shape("card", (0.74, 0.775), 0.06, "faint", width=0.6)
    yield Shape("text", (0.41, 0.775), 0.055, "muted", "Nearness", align="right")
    yield bar
    yield replace(bar, color="bright", part="nearness")
