"""Files that name their columns: OpenBCI's GUI from version 5, and plain CSV."""

import re
import unicodedata
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from main.errors import InputError, suggest
from modules.recordings.recording import ReadOptions
from modules.recordings.text.layout import Layout, board_names, stated_rate
from modules.recordings.text.lines import from_code_page
from modules.recordings.text.preview import Preview, filled_width, to_number
from modules.spreadsheet import unguard_cell
from modules.units import microvolts_in

_UNIT = re.compile(r"(.*)(?:[(\[]([^()\[\]]*)[)\]]|[ _/]([uµμmn]?v|[muµμn]?s|sec|seconds))", re.I)
_SECONDS_IN = {"s": 1, "sec": 1, "seconds": 1, "ms": 1e-3, "us": 1e-6, "μs": 1e-6, "ns": 1e-9}
_TIME = re.compile(r"time|^(t|secs?|seconds|ms|zeit|temps|tiempo|date|elapsed|clock)$")
_COUNTER = re.compile(r"^(samples?|index|idx|n|no|nr|row|frame)$|sample.?(i|n)|count|pack|^seq")
_MARKER = re.compile(r"marker|label|event|trigger|annotation|^(stim|sti\b|class|status|trig)")
_OTHER = re.compile(
    r"^(acc|gyr|mag|aux|analog|digital|other|not used|unnamed|batt|temp(?!o)|resist|imped)"
    r"|^(ppg|eda|gsr)|^(checksum|epoch|trial|subject|session|run|id|[agm]?[xyz]|)$|accel|quality|valid|^cq"
)
_ELECTRODE = re.compile(
    r"(eeg|raw)?[ ._-]?(fp|af|f|ft|fc|t|c|tp|cp|p|po|o|i|a|m)(z|\d\d?)(\b|_).*"
    r"|(eeg|exg|eog|emg|ecg|ch(an|.?\d)|e\d|electrode).*"
)


class _Heading(NamedTuple):
    column: int
    name: str
    unit: str | None

    @property
    def key(self) -> str:
        return self.name.casefold()


def named_layout(preview: Preview, options: ReadOptions, warnings: list[str]) -> Layout:
    texts = [unguard_cell(from_code_page(cell, warnings)) for cell in preview.headings]
    headings = [_parse(i, text) for i, text in enumerate(texts[: filled_width(texts)])]
    others = [h for h in headings if not (h.unit and microvolts_in(h.unit) == 1)]
    marker = _marker(preview, headings, others, options.marker_column, warnings)
    times = [h for h in others if _TIME.search(h.key)]
    time = min(
        times, key=lambda h: (h.column not in preview.numeric, "date" in h.key), default=None
    )
    counters = [h for h in others if _COUNTER.search(h.key) and h.column in preview.numeric]
    not_eeg = [h for h in others if _OTHER.search(h.key) or _MARKER.search(h.key)]
    taken = {h.column for h in (*times, *counters, *not_eeg)} | {marker}
    eeg = _eeg(preview, [h for h in headings if h.column not in taken], warnings)
    widths = {len(headings)}
    if eeg[-1].column < preview.width < len(headings):
        widths.add(preview.width)  # Most rows leave out an empty marker.
    layout = Layout(
        "CSV",
        eeg=[h.column for h in eeg],
        names=[h.name for h in eeg],
        units=[options.unit or h.unit for h in eeg],
        widths=frozenset(widths),
        first_line=preview.line_numbers[0],
        rate_hz=stated_rate(preview),
        counter=counters[0].column if counters else None,
        time=time.column if time else None,
        time_unit_s=_SECONDS_IN.get((time.unit or time.name).casefold()) if time else None,
        marker=marker,
    )
    if all(re.fullmatch(r"exg channel \d{1,4}", h.key) for h in eeg):
        return _as_openbci(layout, preview, warnings)
    return layout


def _as_openbci(layout: Layout, preview: Preview, warnings: list[str]) -> Layout:
    titles = preview.titles.lower()
    numbers = [int(name.split()[-1]) for name in layout.names]
    order = np.argsort(numbers).tolist()  # Columns may have been moved or removed.
    first = 1 if min(numbers) == 1 and max(numbers) in (4, 8, 16) else 0
    count = next((n for n in (4, 8, 16) if max(numbers) - first < n), max(numbers) + 1)
    names = board_names(count, "cyton" in titles or "board" not in titles, warnings)
    return replace(
        layout,
        format="OpenBCI text",
        eeg=[layout.eeg[i] for i in order],
        names=[names[numbers[i] - first] for i in order],
        units=[layout.units[i] or "uV" for i in order],
        time=None if layout.rate_hz else layout.time,
    )


def _parse(column: int, text: str) -> _Heading:
    found = _UNIT.fullmatch(unicodedata.normalize("NFKC", text)) if len(text) < 200 else None
    if not found or not found[1].strip():
        return _Heading(column, text, None)
    return _Heading(column, found[1].strip(" /"), (found[2] or found[3] or "").strip() or None)


def _marker(
    preview: Preview,
    headings: list[_Heading],
    candidates: list[_Heading],
    choice: str | None,
    warnings: list[str],
) -> int | None:
    if choice is not None:
        for h in headings:
            if choice.casefold() in (h.key, preview.headings[h.column].casefold()):
                return h.column
        hint = suggest(choice, [h.name for h in headings])
        raise InputError(f"{preview.path} has no column {choice!r} for marker_column. {hint}")
    found = [h for h in candidates if _MARKER.search(h.key) and not _TIME.search(h.key)]
    if len(found) > 1:
        warnings.append(
            f"Events come from the column {found[0].name}, not {found[1].name}. "
            "Choose another with marker_column."
        )
    return found[0].column if found else None


def _eeg(preview: Preview, candidates: list[_Heading], warnings: list[str]) -> list[_Heading]:
    """Columns in volts or named like electrodes; failing those, any numbers that do not count."""
    eeg = [h for h in candidates if microvolts_in(h.unit or "") or _ELECTRODE.fullmatch(h.key)]
    if not eeg:
        numeric = [h for h in candidates if h.column in preview.numeric]
        eeg = [h for h in numeric if not _only_rises(preview.column(h.column))]
    if not eeg:
        raise InputError(
            f"{preview.path} has no column of EEG. Head each with a name and a unit, as in C3 (uV)."
        )
    if left_out := [h.name for h in candidates if h not in eeg]:
        warnings.append(
            f"Not taken for EEG: {', '.join(left_out)}. "
            "To include a column, put its unit in its heading, as in C3 (uV)."
        )
    return eeg


def _only_rises(cells: list[str]) -> bool:
    """Whether a column behaves like a counter, which may wrap, or a clock."""
    steps = np.diff([to_number(cell) for cell in cells])
    return len(steps) > 8 and bool((steps > 0).any() and np.mean(steps >= 0) > 0.98)
