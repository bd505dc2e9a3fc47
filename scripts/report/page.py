"""The blocks that describe a result, and their HTML for a report or a notebook.

`terminal.py` prints the same blocks. Both escape every string, so blocks may hold users' text.
"""

import math
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from main.support.atomic import replacing
from main.support.errors import InputError
from scripts.report.printing import printable

_TEMPLATE = Path(__file__).with_name("page.html")
_SIGNATURE = b'<meta name="generator" content="Synaptick report">'
_SIGNATURE_WITHIN_BYTES = 256


@dataclass(frozen=True)
class Facts:
    """Labelled values. A value is text or a list of short phrases, and may be empty."""

    rows: Sequence[tuple[str, str | Sequence[str] | None]]

    def phrases(self) -> list[tuple[str, Sequence[str]]]:
        """Return each label with its phrases, without the rows that are empty."""
        return [
            (label, [value] if isinstance(value, str) else value)
            for label, value in self.rows
            if value
        ]

    def lines(self) -> list[tuple[str, str]]:
        """Return each label with its phrases as one line."""
        return [(label, ", ".join(phrases)) for label, phrases in self.phrases()]


@dataclass(frozen=True)
class Table:
    """Rows under column titles. A table with no rows is not shown."""

    titles: Sequence[str]
    rows: Sequence[Sequence[str]]
    flagged: Sequence[int] = ()
    """The rows to draw attention to."""
    text_columns: int = 1
    """How many of the first columns hold words. The rest are aligned as numbers."""


@dataclass(frozen=True)
class Chart:
    """An SVG figure, usually from `charts.chart`. The terminal leaves it out."""

    svg_base64: str
    caption: str


@dataclass(frozen=True)
class Verbatim:
    """A line that is never wrapped, so that a path in it can be copied."""

    text: str


@dataclass(frozen=True)
class Links:
    """Links to other files, each a text and a path relative to the page, with forward slashes."""

    rows: Sequence[tuple[str, str]]


Block = str | Facts | Table | Chart | Verbatim | Links
"""A string is a paragraph."""


@dataclass(frozen=True)
class Section:
    """Blocks under a title, which may be empty. A section with no blocks is not shown."""

    title: str
    blocks: Sequence[Block]
    major: bool = False
    """Whether it opens a new part of the page."""


@dataclass(frozen=True)
class Page:
    """The description of one result."""

    title: str
    subtitle: str
    problems: Sequence[str]
    """Faults and advice, which follow the verdict."""
    notices: Sequence[str]
    """What a reader must know before believing the numbers."""
    sections: Sequence[Section]
    verdict: str = ""
    """What the result shows, in a sentence or two. Every renderer opens with it."""
    next_step: str = ""
    """The one thing to do about it, as a full sentence."""


def shown(value: float | None, pattern: str = "{:,.1f}") -> str:
    """Format a number, or return a dash if it is unknown."""
    return "-" if value is None or math.isnan(value) else pattern.format(value)


def require_replaceable(path: Path) -> None:
    """Refuse a path that holds anything but an earlier report."""
    if not os.path.lexists(path):
        return
    if path.is_file():
        with path.open("rb") as file:
            if _SIGNATURE in file.read(_SIGNATURE_WITHIN_BYTES):
                return
    raise InputError(f"{path} already exists and is not a Synaptick report. Choose another name.")


def write_page(page: Page, path: str | Path) -> Path:
    """Write a self-contained HTML file, whole or not at all, and return its absolute path."""
    path = Path(path).absolute()
    html = _render(page, as_file=True)
    try:
        require_replaceable(path)
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as file:
            file.write(html.encode())
    except OSError as error:
        raise InputError(f"Cannot write the report {path}: {error.strerror}.") from error
    return path


def notebook_html(page: Page, warnings: Iterable[str] = ()) -> str:
    """Return the HTML for a notebook's cell. `warnings` are listed with the page's problems."""
    html = _render(replace(page, problems=[*page.problems, *warnings]), as_file=False)
    # A notebook takes the text between two dollar signs in one element for maths.
    return html.replace("$", "<span>$</span>")


def _render(page: Page, as_file: bool) -> str:
    from jinja2 import Environment, StrictUndefined  # Not needed for the terminal.

    environment = Environment(
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if isinstance(value, str) else value,
    )
    template = environment.from_string(_TEMPLATE.read_text(encoding="utf-8"))
    return template.render(page=page, as_file=as_file, kind=lambda block: type(block).__name__)
