"""EEG in memory, the same whichever file it came from."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from modules.task.selections import SELECTION_PREFIX, WISH_PREFIX

GAP = "BAD_gap"
"""The event over samples that were never recorded, and only hold the value before them."""
BREAK = "BAD_break"
"""An event of no duration, at the first sample after a pause of which no samples are kept."""
REJECTED = "BAD_rejected"
"""The event over a trial that the operator rejected or skipped."""
MARKER_PREFIX = "marker/"
REMARK_PREFIXES = (
    *(MARKER_PREFIX, "note/", "set/", "reject/", "restore/", "skip/"),
    *(SELECTION_PREFIX, WISH_PREFIX),
)
"""One comes before the text of a session's mark, so that no text reads as a cue or a bad span."""


@dataclass(frozen=True)
class ReadOptions:
    """What settles a file that is ambiguous. A message that asks for one gives its name."""

    rate_hz: float | None = None
    unit: str | None = None
    """Of the stored numbers: uV, mV, V or nV."""
    stream: str | None = None
    """An XDF stream's name or number."""
    board: str | None = None
    """BrainFlow's name for the board that wrote a headerless file."""
    channel_names: tuple[str, ...] | None = None
    """Names for the EEG channels, in order, in place of the file's."""
    marker_column: str | None = None
    encoding: str | None = None
    eeg_columns: tuple[str, ...] | None = None
    """A table's EEG columns: headings, numbers from 1, or ranges of either, such as `2-9`.

    In a format that is not text, the names of the channels to take, whatever they seem to be.
    """
    marker_stream: str | None = None
    """The name or number of the one XDF stream that marks are taken from."""
    marker_offset_s: float | None = None
    """Added to the times of an XDF file's marker streams, if they are on another clock."""


class Event(NamedTuple):
    """A mark in a recording. Times are seconds from the first sample; a duration may be 0.

    Attributes
    ----------
    name : str
        The mark as the file spells it, such as "T1" or "left".
    onset_s, duration_s : float
        In seconds.
    """

    name: str
    onset_s: float
    duration_s: float

    @property
    def is_bad(self) -> bool:
        """Whether it marks data that must not be learnt from, as MNE's `BAD_...` marks do."""
        return self.name.upper().startswith(("BAD_", "BAD ")) or self.name.upper() == "BAD"

    @property
    def is_remark(self) -> bool:
        """Whether it is a mark or a menu's event, and not one of the task's cues or outcomes."""
        return self.name.startswith(REMARK_PREFIXES)


@dataclass(frozen=True)
class Recording:
    """Evenly sampled EEG with its marks."""

    samples: NDArray[np.float32]
    """(samples, channels), microvolts."""
    channels: tuple[str, ...]
    rate_hz: float
    events: tuple[Event, ...] = ()
    format: str = ""
    path: Path | None = None
    warnings: tuple[str, ...] = ()
    stand_in: str = ""
    """What produced the EEG, if the file says that it was not a person."""
    started: datetime | None = None
    """When the recording began, with a time zone."""
    mains_hz: float | None = None
    subject: str | None = None
    """Who was recorded, if a session or a BIDS file's name says."""
    bad_channels: tuple[str, ...] = ()
    """Those of `channels` that the file or its sidecar calls bad. Training leaves them out."""
    other_marks: tuple[tuple[Event, ...], ...] = ()
    """Other namings of `events`, such as a BIDS data file's own, for when `events` has no cues."""
    zeros: tuple[Event, ...] = ()
    """The stretches in which a marker column or trigger is 0: marks only if `events` names 0."""
    rail_uv: float | None = None
    """The largest value that the amplifier can give, in microvolts, if that is known."""
    late_channels: tuple[str, ...] = ()
    """Those of `channels` that lag the others by half a sample, as a Daisy's inputs do."""
    muted: tuple[Event, ...] = ()
    """The stretches in which the operator had muted a channel, each named after its channel."""
    flicker_hz: dict[str, float] = field(default_factory=dict)
    """The frequency at which each direction flickered. It is empty without flicker.

    It is no part of `stream_info`, because playing a recording back must start no flicker.
    """
    tick_onsets_s: dict[tuple[str, float], float] = field(default_factory=dict)
    """By name and onset, the events that are at their time on the screen: their ticks' times."""
    highpass_hz: float | None = None
    lowpass_hz: float | None = None
    """The edges of the band to which MNE says that the samples were filtered."""
    rereferenced: bool = False
    """Whether MNE says that the amplifier's reference was replaced, as by the common average."""
    epoched: bool = False
    """Whether it is epochs laid end to end, so that its breaks are joins and not faults."""

    @property
    def stream_info(self) -> dict[str, Any]:
        """The facts that are known, as the `info` of a stream that plays this recording."""
        known = {
            "mains_hz": self.mains_hz,
            "rail_uv": self.rail_uv,
            "late_channels": [name for name in self.late_channels if name in self.channels],
            "stand_in": self.stand_in,
            "subject": self.subject,
        }
        return {name: fact for name, fact in known.items() if fact not in (None, "", [])}

    @property
    def title(self) -> str:
        """What a message that begins with this recording calls it."""
        return str(self.path or "The recording")

    @property
    def duration_s(self) -> float:
        return len(self.samples) / self.rate_hz


Reader = Callable[[Path, ReadOptions], Recording]
"""A function that reads one format."""
