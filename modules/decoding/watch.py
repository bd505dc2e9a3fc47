"""Deciding, as EEG arrives, when a decoder cannot be relied on and the task must wait."""

import math
from collections import deque
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from modules.decoding.alignment import MOST_MISSING
from modules.decoding.bundle import DecoderBundle
from modules.decoding.frontend import Frontend
from modules.decoding.microvolts import Microvolts
from modules.decoding.raspy import NoStatistics
from modules.decoding.usual_eeg import (
    UsualEeg,
    as_referenced,
    band_basis,
    calibration_covariance,
    close_pairs,
    covariance,
    is_of_other_people,
    level_and_shape,
    misfit,
)
from modules.holds import Trouble
from modules.kernel import kernel
from modules.labels import Hold

SURE_S = 3
"""A finding counts once it has lasted this many seconds, and is over after as many without."""
BLIND_S = 2.0
"""Too many faulty channels hold the task after this long. A twitch is over sooner."""
LEARNING_S = 30
"""If a decoder keeps no covariance of this person, the session's first seconds stand in for it."""
MENDING_S = 15
"""The time that a change of level or of leads has to pass, before the decoder makes up for it."""
DRYING_S = 60
"""The time that the operator has to mend a bridge, before the task goes on without its channels."""

_CAUGHT_UP_LEVEL, _CAUGHT_UP_SHAPE = math.log(2), 1.3
"""Tighter than the limits that begin a hold, so that holds do not flicker."""
_MOST_GAIN = 30.0
"""An amplifier's settings differ by less. Beyond it, what arrives is not this person's EEG."""


class Watch:
    """Feeds a decoder's `frontend`, and keeps in `trouble` why the task should wait.

    Bridges and exchanged leads are looked for in the electrodes' signals. The decoder then does
    without bridged electrodes, and reads exchanged leads in their right order. Level and shape are
    judged after alignment, so that a hold ends when the decoder has caught up.
    """

    def __init__(self, bundle: DecoderBundle, frontend: Frontend) -> None:
        self.trouble = Trouble()
        self.standing_bridges = Trouble()
        """Those of the first seconds. With no calibration to differ from, they hold nothing."""
        self._bundle, self._frontend, self._names = bundle, frontend, bundle.channels
        count, model = len(bundle.channels), bundle.prefilter.alignment
        self._basis = band_basis(bundle.rate_hz)
        self._raw = np.zeros((count, len(self._basis)))
        self._aligned = np.zeros((bundle.prefilter.outputs(count), len(self._basis)))
        self._filled = 0
        self._whitening = None
        if model is not None:
            self._whitening = model.whitening[: model.states.shape[-1]].astype(float)
        self._knows_level = not isinstance(bundle.statistics, NoStatistics | Microvolts)
        self._meets_stranger = is_of_other_people(bundle)
        calibration = calibration_covariance(bundle)
        self._usual = None if calibration is None else UsualEeg(calibration)
        self._first_seconds: list[NDArray] = []
        self._seconds = 0
        self._blind_rows, self._most_blind_rows = 0, round(BLIND_S * bundle.rate_hz)
        self._blind = Trouble()
        self._comparing = True
        self._forget()

    def _forget(self) -> None:
        count = len(self._names)
        self._bridged_s = np.zeros((count, count), np.int64)
        self._bridges = np.zeros((count, count), bool)
        self._left_out: NDArray | None = None
        self._orders: deque[tuple[int, ...]] = deque(maxlen=SURE_S)
        self._order: tuple[int, ...] = ()
        self._exchanged_s = 0
        self._fits: deque[tuple[float, float]] = deque(maxlen=SURE_S)
        self._unlike = Trouble()
        self._gain, self._off_level_s = np.float32(1), 0
        self._drying_s = 0
        self._accepted_bridges = np.zeros(count, bool)
        self._accepted_unlike = False

    def warm(self, no_samples: NDArray) -> None:
        """Compile the kernels, for arrays like `no_samples` (0, input channels)."""
        self.push(no_samples)
        covariance(self._raw, self._basis)
        UsualEeg(np.eye(2)).warm()

    def compare(self, wanted: bool) -> None:
        """Switch the comparison on or off. Too many bad electrodes hold the task either way."""
        self._comparing = wanted
        if not wanted:
            self._forget()
        self._decide()

    def go_on(self) -> None:
        """Accept all that is wrong now, until it is over."""
        self._accepted_bridges = self._bridged_channels()
        self._accepted_unlike = bool(self._unlike.reason)
        self._exchanged_s = MENDING_S
        self._decide()

    def push(self, samples: NDArray, has_signal: bool = True) -> None:
        """Take the next (samples, input channels), in which a faulty value is NaN."""
        rows = np.array(self._frontend.aligner.process(samples), np.float32, order="C")
        while len(rows) >= (room := len(self._basis) - self._filled):
            self._take(rows[:room], has_signal)
            rows, self._filled = rows[room:], 0
            if self._comparing:
                self._judge_second()
            if not len(rows):
                return
        self._take(rows, has_signal)

    def _take(self, rows: NDArray, has_signal: bool) -> None:
        _store(rows, self._raw, self._filled)
        usable = rows
        if self._left_out is not None:
            usable = np.where(self._left_out, np.float32(np.nan), rows)
        if has_signal:
            self._blind_rows = _count_blind(usable, self._blind_rows, self._most_blind_rows)
        if self._blind_rows == self._most_blind_rows and len(rows):
            blind = self._named(Hold.BAD_ELECTRODES, np.isnan(usable).any(axis=0))
            # The list changes only once a second, however the faults flicker.
            if not self._blind.reason or (self._filled == 0 and blind.channels):
                self._blind = blind
                self._decide()
        elif self._blind.reason and not self._blind_rows:
            self._blind = Trouble()
            self._decide()
        if self._order:
            usable = usable.take(self._order, axis=1)
        if self._gain != 1:
            usable = usable * self._gain
        aligned = self._frontend.advance(usable)
        if self._whitening is not None:
            _store(aligned, self._aligned, self._filled)
        self._filled += len(rows)

    def _judge_second(self) -> None:
        found = covariance(self._raw, self._basis)
        present = np.isfinite(found.diagonal())
        if np.count_nonzero(~present) > MOST_MISSING * len(present):
            return
        found[~present] = found[:, ~present] = 0
        found = as_referenced(found, self._bundle)
        self._seconds += 1
        missing = ~present if self._left_out is None else ~present | self._left_out
        if self._usual is None:
            self._learn(found, present)
        else:
            if present.all():
                self._find_exchange(self._usual.better_order(found))
            # A bridge that the calibration had moves with its leads, and is not a new one.
            order = np.array(self._orders[-1] if self._orders else (), np.intp)
            self._find_bridges(self._usual.bridges(found, present, order if len(order) else None))
        if self._knows_level and not (self._meets_stranger and self._seconds <= LEARNING_S):
            empty = int(missing.sum()) + len(self.standing_bridges.channels) // 2
            self._judge_fit(found, present, empty)
        self._decide()

    def _learn(self, found: NDArray, present: NDArray) -> None:
        if not present.all():
            return
        self._first_seconds.append(found)
        if len(self._first_seconds) == SURE_S:
            pairs = np.all([close_pairs(each) for each in self._first_seconds], axis=0)
            if pairs.any():
                self.standing_bridges = self._named(Hold.BRIDGED, pairs.any(axis=0))
        if len(self._first_seconds) == LEARNING_S:
            self._usual = UsualEeg(np.mean(self._first_seconds, axis=0))

    def _find_bridges(self, pairs: NDArray) -> None:
        self._bridged_s = (self._bridged_s + np.where(pairs, 1, -1)).clip(0, SURE_S)
        self._bridges = (self._bridged_s == SURE_S) | (self._bridges & (self._bridged_s > 0))
        bridged = self._bridged_channels()
        self._accepted_bridges &= bridged
        self._left_out = bridged if 0 < bridged.sum() <= MOST_MISSING * len(bridged) else None
        self._drying_s = self._drying_s + 1 if (bridged & ~self._accepted_bridges).any() else 0
        if self._left_out is not None and self._drying_s > DRYING_S:
            self._accepted_bridges = bridged.copy()

    def _find_exchange(self, order: NDArray | None) -> None:
        self._orders.append(() if order is None else tuple(order.tolist()))
        self._exchanged_s += 1
        sure = self._orders.count(self._orders[-1]) == SURE_S
        if sure and self._orders[-1] != self._order:
            self._order, self._exchanged_s = self._orders[-1], 0

    def _judge_fit(self, found: NDArray, present: NDArray, missing: int) -> None:
        if self._whitening is None:
            powers = np.square(self._frontend.window).mean(axis=1)
            if not powers.any():
                return
            self._fits.append((math.log(np.median(powers[powers > 0])), 0.0))
        else:
            aligned = covariance(self._aligned, self._basis)
            if not np.isfinite(aligned).all():
                return
            self._fits.append(level_and_shape(aligned, self._whitening, missing))
        reasons = [misfit(*fit) for fit in self._fits]
        self._follow_level()
        if len(reasons) == SURE_S and all(reasons):
            if not self._unlike.reason or set(reasons) == {reasons[0]} != {self._unlike.reason}:
                odd = self._usual.odd_channels(found, present) if self._usual else present[:0]
                self._unlike = self._named(reasons[-1], odd)
        elif all(
            abs(level) < _CAUGHT_UP_LEVEL and shape < _CAUGHT_UP_SHAPE
            for level, shape in self._fits
        ):
            self._unlike, self._accepted_unlike = Trouble(), False

    def _follow_level(self) -> None:
        """Undo a lasting change of level at one stroke. Alignment alone would take minutes."""
        level = sorted(level for level, _ in self._fits)[len(self._fits) // 2]
        off = self._unlike.reason and abs(level) > _CAUGHT_UP_LEVEL
        self._off_level_s = self._off_level_s + 1 if off else 0
        if self._off_level_s >= (SURE_S if self._accepted_unlike else MENDING_S):
            gain = float(self._gain) * math.exp(-level / 2)
            self._gain = np.float32(min(max(gain, 1 / _MOST_GAIN), _MOST_GAIN))
            self._off_level_s = 0

    def _decide(self) -> None:
        bridged = self._bridged_channels()
        if self._blind.reason:
            self.trouble = self._blind
        elif (bridged & ~self._accepted_bridges).any():
            self.trouble = self._named(Hold.BRIDGED, bridged)
        elif self._order and self._exchanged_s < MENDING_S:
            self.trouble = self._named(
                Hold.EXCHANGED, np.arange(len(bridged)) != np.array(self._order)
            )
        else:
            self.trouble = Trouble() if self._accepted_unlike else self._unlike

    def _bridged_channels(self) -> NDArray:
        return np.asarray(self._bridges.any(axis=0))

    def _named(self, reason: Hold, which: NDArray) -> Trouble:
        return Trouble(reason, tuple(compress(self._names, which)))


@kernel()
def _store(rows: NDArray, block: NDArray, filled: int) -> None:
    for row in range(len(rows)):
        for channel in range(len(block)):
            block[channel, filled + row] = rows[row, channel]


@kernel()
def _count_blind(rows: NDArray, count: int, most: int) -> int:
    """Count up for each row that lacks too many channels, and down for each other row."""
    for row in range(len(rows)):
        missing = 0
        for channel in range(rows.shape[1]):
            missing += not math.isfinite(rows[row, channel])
        count += 1 if missing > MOST_MISSING * rows.shape[1] else -1
        count = min(max(count, 0), most)
    return count
