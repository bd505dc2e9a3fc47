"""What a notebook shows. Every piece of text is escaped here, and nowhere else."""

import base64
import html
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from scripts.report.printing import printable

_MOST_POINTS = 2000
_SPEED_UP = 4
_CELL = "padding:2px 12px 2px 0;vertical-align:top;text-align:"
_WARNING = "border-left:3px solid #d97706;padding-left:8px;"


def card(title: str, *blocks: str, warnings: Iterable[str] = ()) -> str:
    """`blocks` come from the other functions here. Colours are left to the notebook's theme."""
    said = "".join(paragraph(warning, _WARNING) for warning in warnings)
    return f'<div style="max-width:52em"><b>{_text(title)}</b>{said}{"".join(blocks)}</div>'


def paragraph(text: str, style: str = "") -> str:
    return f'<p style="{style}margin:6px 0">{_text(text)}</p>'


def facts(rows: Iterable[tuple[str, object]]) -> str:
    """Labels and their values. Empty ones are left out."""
    return _table(_row([label, value], "left") for label, value in rows if value)


def table(titles: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return _table([_row(titles, "right", "th"), *(_row(row, "right") for row in rows)])


def cursor_path(positions: NDArray, targets: NDArray, seconds: float) -> str:
    """The cursor moving along its path. Both arrays are (ticks, 2), from -1 to 1 with y up."""
    shown = np.flatnonzero(np.isfinite(positions).all(axis=1))
    shown = shown[:: len(shown) // _MOST_POINTS + 1]
    if len(shown) < 2:
        return ""

    def moving(places: NDArray, look: str, mode: str) -> str:
        xs, ys = np.nan_to_num(places[shown], nan=9).T * [[1], [-1]]
        steps = "".join(
            f'<animate attributeName="{axis}" values="{";".join(f"{v:.3f}" for v in values)}" '
            f'dur="{seconds / _SPEED_UP:.3f}s" calcMode="{mode}" repeatCount="indefinite"/>'
            for axis, values in (("cx", xs), ("cy", ys))
        )
        return f'<circle cx="{xs[-1]:.3f}" cy="{ys[-1]:.3f}" {look}>{steps}</circle>'

    points = " ".join(f"{x:.3f},{-y:.3f}" for x, y in positions[shown])
    target = moving(targets, 'r=".1" fill="#22c55e"', "discrete") if len(targets) else ""
    cursor = moving(positions, 'r=".05" fill="white"', "linear")
    svg = (
        '<svg xmlns="http://www.w3.org/2000/svg" viewBox="-1.1 -1.1 2.2 2.2">'
        '<rect x="-1.1" y="-1.1" width="2.2" height="2.2" fill="#1f2937"/>'
        f'<polyline points="{points}" fill="none" stroke="#60a5fa" stroke-width=".008"/>'
        f"{target}{cursor}</svg>"
    )
    # As an image, since notebooks strip inline SVG from outputs that they do not trust.
    source = f"data:image/svg+xml;base64,{base64.b64encode(svg.encode()).decode()}"
    caption = f"The cursor (white) and the target (green), at {_SPEED_UP} times their speed."
    return f'<img width="280" height="280" alt="{caption}" src="{source}">{paragraph(caption)}'


def _text(value: object) -> str:
    """A notebook would take what lies between two dollar signs in one element for maths."""
    return html.escape(printable(str(value))).replace("$", "<span>$</span>")


def _row(cells: Sequence[object], align: str, tag: str = "td") -> str:
    first, *others = map(_text, cells)
    rest = "".join(f'<{tag} style="{_CELL}{align}">{cell}</{tag}>' for cell in others)
    return f'<tr><th style="{_CELL}left;white-space:nowrap">{first}</th>{rest}</tr>'


def _table(rows: Iterable[str]) -> str:
    return f'<table style="margin:6px 0">{"".join(rows)}</table>'
