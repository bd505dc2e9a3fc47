"""Files that name their columns: OpenBCI's GUI, OpenViBE, Emotiv, Mind Monitor, any CSV."""

import re
import unicodedata
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from main.support.errors import InputError
from main.support.spreadsheet import unguard_cell
from modules.channels import is_eeg, is_interpolation_flag
from modules.recordings.quality import some_of
from modules.recordings.recording import ReadOptions
from modules.recordings.text.cells import filled_width, to_number
from modules.recordings.text.layout import (
    SYNTHETIC_BOARD,
    ColumnLayout,
    board_names,
    chosen_column,
    chosen_eeg,
    stated_rate,
)
from modules.recordings.text.preview import OPENVIBE_TIME, Preview
from modules.units import microvolts_in

_UNIT = re.compile(r"(.*)(?:[(\[]([^()\[\]]*)[)\]]|[ _/]([uµμmn]?v|[muµμn]?s|sec|seconds))", re.I)
_SECONDS_IN = {"s": 1, "sec": 1, "seconds": 1, "ms": 1e-3, "us": 1e-6, "μs": 1e-6, "ns": 1e-9}
_TIME = re.compile(r"time|^(t|secs?|seconds|ms|zeit|temps|tiempo|date|elapsed|clock)$")
_COUNTER = re.compile(r"^(samples?|index|idx|n|no|nr|row|frame|cnt)$|sample.?(i|n)|count|pack|^seq")
_MARKER = re.compile(
    r"marker|label|event|trigger|annotation|^(stim|sti\b|class|status|trig|elements$)"
)
_ABOUT_A_MARKER = re.compile(r"(marker|event).?(index|date|duration)")
_EMOTIV_MARKERS = ("markervalueint", "markerhardware")
_MUSE = {"tp9", "af7", "af8", "tp10"}
_OTHER = re.compile(
    r"^(acc|gyr|mag|aux|analog|digital|other|not used|unnamed|batt|temp(?!o)|resist|imped)"
    r"|^(ppg|eda|gsr)|^(checksum|epoch|trial|subject|session|run|id|[agm]?[xyz]|)$|accel|quality|valid|^cq"
    r"|^(interpolated|raw_?cq|headbandon|hsi_.*)$|^(eq|pow|pm|mot)\."
)
_ELECTRODE = re.compile(
    r"(eeg|raw)?[ ._-]?(fp|af|f|ft|fc|t|c|tp|cp|p|po|o|i|a|m)(z|\d\d?)(\b|_).*"
    # The 10-5 system's places between those.
    r"|(eeg[ ._-]?)?(af[fp]?|f?f[ct]|fcc|ftt|ccp|ttp|[ct]pp?|p?po|poo|oi|[nfctpoi])(z|\d\d?h?)"
    r"|(eeg|exg|eog|emg|ecg|ch(an|.?\d)|e\d|electrode).*"
)


class _Heading(NamedTuple):
    column: int
    name: str
    unit: str | None

    @property
    def key(self) -> str:
        return self.name.casefold()

    @property
    def letters(self) -> str:
        """The key without spaces or punctuation, which other programs may have changed."""
        return re.sub(r"[\W_]", "", self.key)


def named_layout(preview: Preview, options: ReadOptions, warnings: list[str]) -> ColumnLayout:
    """Lay out a file by its headings."""
    texts = [unguard_cell(cell) for cell in preview.headings]
    headings = [_parse(i, text) for i, text in enumerate(texts[: filled_width(texts)])]
    by_key = {h.letters: h.column for h in headings}
    is_emotiv = "eegcounter" in by_key or {"counter", "interpolated"} <= by_key.keys()
    is_mind_monitor = "rawtp9" in by_key
    if is_emotiv:
        headings = [h._replace(name=re.sub(r"(?i)^eeg[. _]", "", h.name)) for h in headings]
    if headings and OPENVIBE_TIME.fullmatch(headings[0].key):
        headings = [h._replace(name=h.name or f"Ch{h.column - 1}") for h in headings]
    names = [h.name for h in headings]
    marker, chosen = None, []
    if options.marker_column:
        marker = chosen_column(preview, names, options.marker_column, "marker_column")
    if options.eeg_columns:
        chosen = chosen_eeg(preview, names, options.eeg_columns, marker)
    others = [h for h in headings if microvolts_in(h.unit or "") != 1 and h.column not in chosen]
    markers = _markers(others) if marker is None else [marker]
    marker = markers[0] if markers else None
    others = [h for h in others if h.column != marker]
    times = [h for h in others if _TIME.search(h.key)]
    time = min(
        times, key=lambda h: (h.column not in preview.numeric, "date" in h.key), default=None
    )
    counters = [h for h in others if _COUNTER.search(h.key) and h.column in preview.numeric]
    not_eeg = [h for h in others if _OTHER.search(h.key) or _MARKER.search(h.key)]
    taken = {h.column for h in (*times, *counters, *not_eeg)} | {marker}
    if chosen:
        eeg = [headings[i] for i in chosen if i < len(headings)]
        eeg += [_Heading(i, f"Ch{i + 1}", None) for i in chosen if i >= len(headings)]
    else:
        eeg = _eeg(preview, [h for h in headings if h.column not in taken], warnings)
    last = max(h.column for h in eeg)
    widths = {max(len(headings), last + 1)}
    if last < preview.width < len(headings):
        widths.add(preview.width)  # Most rows leave out an empty marker.
    if is_mind_monitor and last < by_key.get("elements", 0):
        widths.add(by_key["elements"])
    is_muse = {h.key for h in eeg} == _MUSE
    if is_muse and marker is None and headings[-1].key == "right aux":
        marker = len(headings)  # muse-lsl adds marks in a last column, and may not head it.
        widths.add(marker + 1)
    openvibe = OPENVIBE_TIME.fullmatch(time.key) if time else None
    stated_hz = to_number(openvibe[1]) if openvibe else None
    is_dated = marker is not None and marker == by_key.get("eventid")
    is_dated &= bool(openvibe) or "eventdate" in by_key
    dates, durations = (by_key.get(key, len(headings)) for key in ("eventdate", "eventduration"))
    format_name, usual_unit = "CSV", None
    if is_emotiv:
        format_name, usual_unit = "Emotiv CSV", "uV"
    elif is_mind_monitor:
        format_name, usual_unit = "Mind Monitor CSV", "uV"
    layout = ColumnLayout(
        format_name,
        eeg=[h.column for h in eeg],
        names=[h.name or f"Ch{h.column + 1}" for h in eeg],
        units=[options.unit or h.unit or usual_unit for h in eeg],
        widths=frozenset(widths),
        first_line=preview.line_numbers[0],
        rate_hz=stated_hz or stated_rate(preview),
        counter=counters[0].column if counters else None,
        time=time.column if time else None,
        time_unit_s=_time_unit_s(preview, time) if time else None,
        marker=marker,
        marker_times=(dates, durations) if is_dated else None,
        spare_markers=tuple(i for i in markers[1:] if i < max(widths)),
        has_event_rows=is_mind_monitor,
        has_lost_cells=is_mind_monitor or is_muse,
        interpolated=next((h.column for h in headings if is_interpolation_flag(h.name)), None),
    )
    if all(re.fullmatch(r"exg channel \d{1,4}", h.key) for h in eeg):
        return _as_openbci(layout, preview, warnings)
    return layout


def _as_openbci(layout: ColumnLayout, preview: Preview, warnings: list[str]) -> ColumnLayout:
    titles = preview.titles.lower()
    numbers = [int(name.split()[-1]) for name in layout.names]
    order = np.argsort(numbers).tolist()  # Columns may have been moved or removed.
    first = 1 if min(numbers) == 1 and max(numbers) in (4, 8, 16) else 0
    count = next((n for n in (4, 8, 16) if max(numbers) - first < n), max(numbers) + 1)
    names = board_names(count, "cyton" in titles or "board" not in titles, warnings)
    is_cyton = "cyton" in titles or ("board" not in titles and count in (8, 16))
    return replace(
        layout,
        format="OpenBCI text",
        eeg=[layout.eeg[i] for i in order],
        names=[names[numbers[i] - first] for i in order],
        units=[layout.units[i] or "uV" for i in order],
        cyton_inputs=tuple(numbers[i] - first for i in order) if is_cyton else (),
        stand_in=SYNTHETIC_BOARD if "synthetic" in titles else "",
    )


def _parse(column: int, text: str) -> _Heading:
    found = _UNIT.fullmatch(unicodedata.normalize("NFKC", text)) if len(text) < 200 else None
    if not found or not found[1].strip():
        return _Heading(column, text, None)
    return _Heading(column, found[1].strip(" /"), (found[2] or found[3] or "").strip() or None)


def _time_unit_s(preview: Preview, time: _Heading) -> float | None:
    if OPENVIBE_TIME.fullmatch(time.key):
        return 1.0
    stated = _SECONDS_IN.get((time.unit or time.name).casefold())
    return stated or preview.time_unit_s(time.column)


def _markers(candidates: list[_Heading]) -> list[int]:
    """Find the columns that may hold the marks, the likeliest first."""
    found = [h for h in candidates if _MARKER.search(h.key) and not _TIME.search(h.key)]
    found = [h for h in found if not _ABOUT_A_MARKER.fullmatch(h.key)] or found
    emotiv = [h for ending in _EMOTIV_MARKERS for h in found if h.letters.endswith(ending)]
    if emotiv:  # Its older programs call the software's marks just MARKER.
        found = [h for h in found if h.key == "marker"] + emotiv
    return [h.column for h in found]


def _eeg(preview: Preview, candidates: list[_Heading], warnings: list[str]) -> list[_Heading]:
    """Take the columns in volts or named like electrodes, or else all numbers but counters."""
    # Clocks and spare inputs get this far only if they are headed in microvolts.
    possible = [h for h in candidates if is_eeg(h.name) or re.match("time|aux", h.key)]
    eeg = [h for h in possible if microvolts_in(h.unit or "") or _ELECTRODE.fullmatch(h.key)]
    if not eeg:
        numeric = [h for h in possible if h.column in preview.numeric]
        eeg = [h for h in numeric if not preview.only_rises(h.column)]
    if not eeg:
        raise InputError(
            f"{preview.path} has no column of EEG among {some_of(preview.headings)}. Name the "
            "columns with eeg_columns, or head each with a name and a unit, as in C3 (uV)."
        )
    if left_out := [h.name for h in candidates if h not in eeg]:
        warnings.append(
            f"Not taken for EEG: {some_of(left_out)}. To choose the columns, give eeg_columns."
        )
    return eeg
