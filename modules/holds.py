"""The words for each reason to hold the task, for the log, the console and the reports."""

from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

from numpy.typing import NDArray

from modules.labels import Hold


class HoldWords(NamedTuple):
    """What is said of one reason to hold the task."""

    title: str
    cause: str
    """A sentence without its full stop, which the names of electrodes may follow."""
    advice: str
    for_participant: str
    passes: bool = False
    """Whether the decoder adjusts to it by itself, given time."""


_CHECKING_CAP, _ADJUSTING = "The cap needs a check.", "The system is adjusting to your signal."
HOLD_WORDS = {
    Hold.BAD_ELECTRODES: HoldWords(
        "Too many bad electrodes",
        "Over a quarter of the decoder's electrodes are faulty or muted",
        "Reseat them and add gel, and have the participant relax and keep still.",
        _CHECKING_CAP,
    ),
    Hold.BRIDGED: HoldWords(
        "Bridged electrodes",
        "Some electrodes carry the same signal, so gel or sweat has probably bridged them",
        "Wipe and dry the scalp between them, and check that their leads do not touch.",
        _CHECKING_CAP,
    ),
    Hold.EXCHANGED: HoldWords(
        "Exchanged leads",
        "Some leads seem to have changed places since the calibration",
        "Plug each lead into the input that it had in the calibration.",
        _CHECKING_CAP,
        passes=True,
    ),
    Hold.FAINT: HoldWords(
        "Faint EEG",
        "The EEG is much fainter than the decoder expects",
        "Check the amplifier's gain and battery, and the reference lead.",
        _ADJUSTING,
        passes=True,
    ),
    Hold.STRONG: HoldWords(
        "Strong EEG",
        "The EEG is much stronger than the decoder expects",
        "Check the amplifier's gain and the electrodes' contact, and have the participant relax.",
        _ADJUSTING,
        passes=True,
    ),
    Hold.UNLIKE: HoldWords(
        "EEG unlike the calibration",
        "The EEG does not resemble the calibration",
        "Check the cap's position, the order of the leads and the reference, or calibrate again.",
        _ADJUSTING,
        passes=True,
    ),
}


class Trouble(NamedTuple):
    """A reason to hold the task, and the electrodes concerned: none, if it is about them all."""

    reason: Hold = Hold.NONE
    channels: tuple[str, ...] = ()

    @property
    def cause(self) -> str:
        """One sentence that says what is wrong, and where."""
        where = f": {', '.join(self.channels)}" if self.channels else ""
        return f"{HOLD_WORDS[self.reason].cause}{where}."

    @property
    def advice(self) -> str:
        return HOLD_WORDS[self.reason].advice

    @property
    def can_go_on(self) -> bool:
        """Whether the operator may end the hold. Without enough electrodes nothing is decoded."""
        return self.reason not in (Hold.NONE, Hold.BAD_ELECTRODES)


class HeldSpan(NamedTuple):
    """A time for which one trouble held the task."""

    trouble: Trouble
    start_s: float
    stop_s: float


def held_spans(troubles: Sequence[Trouble], times_s: NDArray) -> tuple[HeldSpan, ...]:
    """Join the ticks that one trouble held. `times_s` (ticks,) gives the end of each tick."""
    spans, first = [], 0
    for trouble, ticks in groupby(troubles):
        stop = first + len(list(ticks))
        if trouble.reason:
            start_s = float(times_s[first - 1]) if first else 0.0
            spans.append(HeldSpan(trouble, start_s, float(times_s[stop - 1])))
        first = stop
    return tuple(spans)
