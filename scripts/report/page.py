"""The frame of every HTML report: blocks in, one self-contained file out.

Every string is escaped, so blocks may hold users' text as it is.
"""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from jinja2 import Environment, StrictUndefined

from main.support.atomic import replacing
from main.support.errors import InputError
from scripts.report.printing import printable

_TEMPLATE = Path(__file__).with_name("page.html")
_SIGNATURE = b'<meta name="generator" content="Synaptick report">'
_SIGNATURE_WITHIN_BYTES = 256


@dataclass(frozen=True)
class Tiles:
    """Headline numbers, by label."""

    values: dict[str, str]


@dataclass(frozen=True)
class Table:
    titles: Sequence[str]
    rows: Sequence[Sequence[str]]
    flagged: Sequence[int] = ()
    """The rows to draw attention to."""
    text_columns: int = 1
    """How many of the first columns hold words. The rest are aligned as numbers."""


@dataclass(frozen=True)
class Chart:
    """A figure, from `charts.chart`. Two in a row stand side by side where there is room."""

    svg_base64: str
    caption: str


Block = str | Tiles | Table | Chart
"""A string is a paragraph."""


@dataclass(frozen=True)
class Section:
    """One without blocks is left out."""

    title: str
    blocks: Sequence[Block]
    major: bool = False
    """Whether it opens a new part of the page."""


@dataclass(frozen=True)
class Page:
    title: str
    subtitle: str
    problems: Sequence[str]
    """What went wrong. The page leads with it."""
    notices: Sequence[str]
    """What a reader must know before believing the numbers."""
    sections: Sequence[Section]


def shown(value: float | None, pattern: str = "{:,.1f}") -> str:
    """A number for a table or a tile, or a dash if it is unknown."""
    return "\N{EN DASH}" if value is None or value != value else pattern.format(value)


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
    """Write the whole file or nothing, and return its absolute path."""
    path = Path(path).absolute()
    environment = Environment(
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if isinstance(value, str) else value,
    )
    template = environment.from_string(_TEMPLATE.read_text(encoding="utf-8"))
    html = template.render(page=page, kind=lambda block: type(block).__name__)
    try:
        require_replaceable(path)
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as file:
            file.write(html.encode())
    except OSError as error:
        raise InputError(f"Cannot write the report {path}: {error.strerror}.") from error
    return path
