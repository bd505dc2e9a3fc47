"""Causal alignment: mixing the channels so that recent EEG looks as the training EEG did.

Whitening by a running covariance (He and Wu, 2020) undoes drift and changes of contact, but only
up to a rotation. Rhythms lie in different places at different frequencies, so the rotation under
which every narrow band's covariance matches is found too. That is what follows a slipping cap.

Recent EEG is matched to the training EEG of the same mix of states. Otherwise a long rest, or one
direction held for long, would become the new normal. Worse, someone who fights a bias repeats one
direction, which would then weaken further. The mix is estimated from the EEG, except for the time
in which adaptation says what was intended.

EEG that resembles none of the states is followed as drift. If it then returns to how it was, as
after idling, so does the alignment: see `alignment_history`.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from modules.decoding.alignment_history import History
from modules.decoding.alignment_kernels import (
    as_mixing,
    block_covariances,
    expected,
    fit_turn,
    take_block,
)
from modules.decoding.alignment_model import (
    BLOCK,
    HALF_LIFE,
    PRIOR,
    REST_SHARE,
    STAY,
    AlignmentModel,
)
from modules.decoding.bands import sharp_bank
from modules.decoding.symmetric import product, transposed
from modules.kernel import kernel

MOST_MISSING = 0.25
"""Up to this share of the channels, missing ones are estimated from the others."""


class Alignment:
    """Aligns one stream. Any chunking gives bit-identical results.

    A value that is not finite is missing. Its row is not learnt from, nor is the block around it.
    """

    def __init__(self, model: AlignmentModel) -> None:
        arrays = {
            name: np.array(array, np.float64, order="C") for name, array in vars(model).items()
        }
        channels, size = len(model.whitening), model.states.shape[-1]
        self._model = tuple(
            arrays[name] for name in ("states", "readout", "readout_bias", "settings")
        )
        self._white = arrays["whitening"], arrays["unwhitening"]
        self._block = np.zeros((channels, int(model.settings[BLOCK])))
        self._bank = sharp_bank(model.bands, self._block.shape[1])
        self._filled = self._blocks = 0
        rest, directions = float(model.settings[REST_SHARE]), self._model[0][:-1]
        recent = rest * self._model[0][-1] + (1 - rest) * directions.mean(axis=0)
        self._memory = recent, np.zeros(len(model.states)), np.eye(size), np.eye(size)
        self._history = History(self._memory)
        self._mixing = np.eye(channels)
        self.intended = np.zeros(len(model.states))
        """Each state's part in the samples to come, if that is known. The caller may set it."""
        self._told_in_block = np.zeros(len(model.states))
        self.drift = 0.0
        """How far the recent covariance lies from that of the nearest mix of states."""
        self.trust = 1.0
        """Near 1 while that is as in training, and near 0 far beyond."""

    @property
    def returns(self) -> int:
        """How often it has gone back to an earlier alignment."""
        return self._history.returns

    @property
    def checkpoint(self) -> int:
        """A number for the state that it last kept or went back to. Later states have higher."""
        return self._history.checkpoint

    def warm(self) -> None:
        """Compile what runs only when a block is full. No state changes."""
        memory = [array.copy() for array in self._memory]
        self._learn(History(memory), memory)

    def process(self, samples: NDArray) -> NDArray[np.float32]:
        """The next (samples, channels), aligned. A row with too many missing is all NaN."""
        aligned = np.array(samples, np.float32, order="C")
        if aligned.shape[1:] != (len(self._block),):
            raise ValueError(f"expected (samples, {len(self._block)}), not {aligned.shape}")
        waiting, length = aligned, self._block.shape[1]
        while len(waiting) >= (room := length - self._filled):
            self._take(waiting[:room])
            waiting = waiting[room:]
            if self._filled == length:
                learnt = self._learn(self._history, self._memory)
                self.drift, self.trust, self._mixing, self._blocks = learnt
                self._filled = 0
        self._take(waiting)
        return aligned

    def _take(self, rows: NDArray) -> None:
        told = (self.intended, self._told_in_block)
        self._filled = _mix(rows, self._mixing, self._white[0], self._block, self._filled, *told)

    def _learn(
        self, history: History, memory: Sequence[NDArray]
    ) -> tuple[float, float, NDArray, int]:
        """Learn from the full block. Returns drift, trust, the mixing, and the blocks learnt."""
        states, readout, bias, settings = self._model
        recent, told, rotation, turn = memory
        added = block_covariances(self._block, *self._bank, self._white[0][: len(turn)])
        blocks = history.go_back(added, self._blocks, memory)
        # The training EEG gives way quickly at first, since this may be another day.
        rate = max(1 - 0.5 ** (1 / settings[HALF_LIFE]), 2 / (blocks + 2 + settings[PRIOR]))
        take_block(added, turn, rate, recent)
        told += rate * (self._told_in_block / settings[BLOCK] - told)
        target, drift, trust = expected(recent, told, states, readout, bias, settings)
        # Within usual drift the cap has not moved, and a rotation would mostly follow noise.
        fit_turn(recent, target, settings[STAY] + trust, rotation, turn)
        blocks += 1
        if blocks % math.ceil(settings[HALF_LIFE]) == 0:
            history.keep(blocks, memory)
        return drift, trust, as_mixing(turn, *self._white), blocks


@kernel()
def _mix(
    rows: NDArray,
    mixing: NDArray,
    whitening: NDArray,
    block: NDArray,
    filled: int,
    intended: NDArray,
    told: NDArray,
) -> int:
    """Add `rows` to `block` and what was `intended` to `told`, and mix the rows in place.

    Returns how much of the block is filled.
    """
    channels = len(mixing)
    row, total = np.empty(channels), np.empty(channels)
    for t in range(len(rows)):
        missing = np.int64(0)  # A literal would compile `_estimate_missing` twice.
        for channel in range(channels):
            row[channel] = block[channel, filled] = rows[t, channel]
            missing += not math.isfinite(row[channel])
            total[channel] = 0.0
        for state in range(len(told)):
            told[state] = intended[state] + (told[state] if filled else 0.0)
        filled = 0 if missing else filled + 1
        if missing > MOST_MISSING * channels:
            row[0] = math.nan
        elif missing:
            _estimate_missing(row, whitening, missing)
        for channel in range(channels):
            for out in range(channels):
                total[out] += row[channel] * mixing[channel, out]
        for channel in range(channels):
            rows[t, channel] = total[channel]
    return filled


@kernel()
def _estimate_missing(row: NDArray, whitening: NDArray, count: np.int64) -> None:
    """Give them their likeliest values: those that leave the whitened row shortest.

    Zeros would be far from that, and whitening would make much of the difference.
    """
    size = len(row)
    # The whitening's column of each missing channel, and last, the whitened known channels.
    columns, found = np.zeros((count + 1, size)), 0
    for channel in range(size):
        known = math.isfinite(row[channel])
        place, weight = (count, row[channel]) if known else (found, 1.0)
        found += not known
        for component in range(size):
            columns[place, component] += weight * whitening[component, channel]
    # The normal equations are positive definite, so elimination needs no pivoting.
    equations = product(columns, transposed(columns))
    for pivot in range(count):
        for other in range(count):
            factor = 0.0 if other == pivot else equations[other, pivot] / equations[pivot, pivot]
            for term in range(count + 1):
                equations[other, term] -= factor * equations[pivot, term]
    for channel in range(size):
        if not math.isfinite(row[channel]):
            place = count - found
            row[channel] = -equations[place, count] / equations[place, place]
            found -= 1
