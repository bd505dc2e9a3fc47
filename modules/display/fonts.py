"""Finding a font that has the letters of a text.

Pillow draws the text, because pygame neither joins Arabic letters nor writes from right to left.
"""

from collections.abc import Iterator
from contextlib import suppress
from functools import cache, lru_cache
from pathlib import Path

from PIL import ImageFont

from modules.display.sdl import pygame

_DEFAULT = Path(pygame.__file__).with_name(pygame.font.get_default_font())
_NO_LETTER = "\U0010ffff"
_TRIAL_SIZE = 16
_useful: list[Path] = []
"""The system's fonts that have served before. They are tried first, since a search is slow."""


@lru_cache(maxsize=64)
def typeface(file: Path, size: int) -> ImageFont.FreeTypeFont:
    return ImageFont.truetype(file, size)


def font_for(words: str, preferred: Path | None) -> Path:
    """Choose the font that lacks the fewest letters: `preferred`, the default, or the system's."""
    first = preferred or _DEFAULT
    letters = frozenset() if words.isascii() else frozenset(words)
    return _best_font(letters, first) if letters else first


@lru_cache(maxsize=256)
def _best_font(letters: frozenset[str], first: Path) -> Path:
    best, fewest = first, len(letters) + 1
    for file in _candidates(first):
        with suppress(OSError):  # Some of a system's fonts cannot be scaled.
            if (lacking := sum(not _has(file, letter) for letter in letters)) < fewest:
                best, fewest = file, lacking
        if not fewest:
            break
    if best not in _useful:
        _useful.append(best)
    return best


def _candidates(first: Path) -> Iterator[Path]:
    yield from (first, _DEFAULT, *_useful)
    yield from _system_fonts()


@cache
def _system_fonts() -> list[Path]:
    names = sorted(pygame.font.get_fonts(), key=lambda name: ("sans" not in name, name))
    return [Path(file) for name in names if (file := pygame.font.match_font(name, bold=True))]


@lru_cache(maxsize=65_536)
def _has(file: Path, letter: str) -> bool:
    """A font draws every letter that it lacks in the same way."""
    face = typeface(file, _TRIAL_SIZE)
    return letter.isspace() or bytes(face.getmask(letter)) != bytes(face.getmask(_NO_LETTER))
