"""Causal alignment: mixing the channels so that recent EEG looks as the training EEG did.

Whitening by a running covariance (He and Wu, 2020) undoes drift and changes of contact, but only
up to a rotation. Rhythms lie in different places at different frequencies, so the rotation under
which every narrow band's covariance matches is found too. That is what follows a slipping cap.

Recent EEG is matched to the training EEG of the same mix of states. Otherwise a long rest, or one
direction held for long, would become the new normal. Worse, someone who fights a bias repeats one
direction, which would then weaken further. The mix is estimated from the EEG, except for the time
in which adaptation says what was intended.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from main.errors import InputError
from modules.decoding.bands import MOST_COMPONENTS, band_covariance, check_bands, fourier_basis
from modules.decoding.symmetric import add, inner, power, product, transposed
from modules.kernel import kernel

SETTINGS = (
    "block_samples",
    "half_life_blocks",
    "prior_blocks",
    "stay",
    "usual_drift",
    "rest_share",
)
_BLOCK, _HALF_LIFE, _PRIOR, _STAY, _USUAL_DRIFT, _REST_SHARE = range(len(SETTINGS))

POWER_LIMIT = 2.0
"""A block counts as having at most this many times the usual power."""
MOST_MISSING = 0.25
"""Up to this share of the channels, missing ones are estimated from the others."""
_HELD_FROM, _HELD_FULLY = 0.3, 0.7
"""A direction's lead, from 0 to 1, at which it begins to count as held, and no longer as drift."""
_RIDGE = 1e-3
_ROTATION_STEPS = 4
_ROUNDING = 1e-3
"""More than storing as float32 can change an array, as a share of its size."""


@dataclass(frozen=True, eq=False)
class AlignmentModel:
    """What training saw. Covariances are of the first `m` whitened components."""

    whitening: NDArray
    """(channels, channels), strongest component first."""
    unwhitening: NDArray
    bands: NDArray
    """(bands, 2): edges in cycles a block."""
    states: NDArray
    """(states, bands, m, m): the covariances in each direction, and then at rest."""
    readout: NDArray
    """The same shape: gives each state's share of the time from mean covariances. That of a
    direction is among the directions."""
    readout_bias: NDArray
    """(states,)"""
    settings: NDArray
    """The values of `SETTINGS`. `stay` draws the rotation towards none. The further that EEG lies
    beyond `usual_drift` from every mix of states, the less the shares are trusted, and the more
    `rest_share` is assumed."""

    def check(self, channels: int) -> None:
        """Refuse arrays that cannot align `channels`."""
        states, bands, size = (*self.states.shape, 0, 0, 0)[:3]
        square, stack = (channels, channels), (states, bands, size, size)
        wanted = [square, square, (bands, 2), stack, stack, (states,), (len(SETTINGS),)]
        fits = [array.shape for array in vars(self).values()] == wanted
        if not (fits and states > 1 and bands and 0 < size <= min(channels, MOST_COMPONENTS)):
            raise InputError(f"Its alignment does not take {channels} channels.")
        positive = (self.settings[:_REST_SHARE] > 0).all() and self.settings[_HALF_LIFE] >= 1
        if not (positive and 0 <= self.settings[_REST_SHARE] <= 1):
            raise InputError("The settings of its alignment are damaged.")
        check_bands(self.bands, int(self.settings[_BLOCK]))
        undone = self.whitening.astype(float) @ self.unwhitening
        if not np.allclose(undone, np.eye(channels), atol=_ROUNDING):
            raise InputError("The whitening of its alignment cannot be undone.")
        matrices = self.states.astype(float)
        values, slack = np.linalg.eigvalsh(matrices), _ROUNDING * np.abs(matrices).max()
        symmetric = np.allclose(matrices, matrices.swapaxes(2, 3), atol=slack)
        if not (symmetric and values.min() > -slack):
            raise InputError("The states of its alignment are not covariances.")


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
        self._block = np.zeros((channels, int(model.settings[_BLOCK])))
        self._basis = fourier_basis(model.bands, self._block.shape[1])
        self._filled = self._blocks = 0
        rest, directions = float(model.settings[_REST_SHARE]), self._model[0][:-1]
        recent = rest * self._model[0][-1] + (1 - rest) * directions.mean(axis=0)
        self._memory = recent, np.zeros(len(model.states)), np.eye(size), np.eye(size)
        self._mixing = np.eye(channels)
        self.intended = np.zeros(len(model.states))
        """Each state's part in the samples to come, if that is known. The caller may set it."""
        self._told_in_block = np.zeros(len(model.states))
        self.drift = 0.0
        """How far the recent covariance lies from that of the nearest mix of states."""
        self.trust = 1.0
        """Near 1 while that is as in training, and near 0 far beyond."""

    def warm(self) -> None:
        """Compile what runs only when a block is full. No state changes."""
        self._learn(*(array.copy() for array in self._memory))

    def process(self, samples: NDArray) -> NDArray[np.float32]:
        """The next (samples, channels), aligned. A row with too many missing is all NaN."""
        aligned = np.array(samples, np.float32, order="C")
        if aligned.shape[1:] != (len(self._block),):
            raise ValueError(f"expected (samples, {len(self._block)}), not {aligned.shape}")
        done, length = 0, self._block.shape[1]
        while True:
            part = aligned[done : done + length - self._filled]
            self._filled = _mix(
                part,
                self._mixing,
                self._white[0],
                self._block,
                self._filled,
                self.intended,
                self._told_in_block,
            )
            done += len(part)
            if self._filled == length:
                self.drift, self.trust, self._mixing = self._learn(*self._memory)
                self._filled, self._blocks = 0, self._blocks + 1
            if done == len(aligned):
                return aligned

    def _learn(
        self, recent: NDArray, told: NDArray, rotation: NDArray, turn: NDArray
    ) -> tuple[float, float, NDArray]:
        states, readout, bias, settings = self._model
        # The training EEG gives way quickly at first, since this may be another day.
        rate = max(1 - 0.5 ** (1 / settings[_HALF_LIFE]), 2 / (self._blocks + 2 + settings[_PRIOR]))
        _take_block(self._block, *self._basis, self._white[0][: len(turn)], turn, rate, recent)
        told += rate * (self._told_in_block / settings[_BLOCK] - told)
        target, drift, trust = _target(recent, told, states, readout, bias, settings)
        # Within usual drift the cap has not moved, and a rotation would mostly follow noise.
        _fit_turn(recent, target, settings[_STAY] + trust, rotation, turn)
        return drift, trust, _as_mixing(turn, *self._white)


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
        missing = 0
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
def _estimate_missing(row: NDArray, whitening: NDArray, count: int) -> None:
    """Give them their likeliest values: those that leave the whitened row shortest.

    Zeros would be far from that, and whitening would make much of the difference.
    """
    places, columns, known = (
        np.empty(count, np.int64),
        np.empty((count, len(row))),
        np.zeros((len(row), 1)),
    )
    found = 0
    for channel in range(len(row)):
        if math.isfinite(row[channel]):
            known[channel, 0] = row[channel]
            continue
        places[found] = channel
        for component in range(len(row)):
            columns[found, component] = whitening[component, channel]
        found += 1
    inverse = power(product(columns, transposed(columns)), -1.0, 1e-30)
    excess = product(inverse, product(columns, product(whitening, known)))
    for index in range(count):
        row[places[index]] = -excess[index, 0]


@kernel()
def _take_block(
    block: NDArray,
    basis: NDArray,
    waves: NDArray,
    whitening: NDArray,
    turn: NDArray,
    rate: float,
    recent: NDArray,
) -> None:
    spectra, metric = product(block, basis), product(transposed(turn), turn)
    added, usual, found = np.zeros(recent.shape), 0.0, 0.0
    for band in range(len(recent)):
        add(added[band], 1.0, band_covariance(spectra, waves[band], whitening))
        usual, found = usual + inner(metric, recent[band]), found + inner(metric, added[band])
    # A source that has gone flat says nothing of how EEG looks.
    if found > 1e-6 * usual:
        for band in range(len(recent)):
            add(recent[band], -rate, recent[band])
            add(recent[band], rate * min(1.0, POWER_LIMIT * usual / found), added[band])


@kernel()
def _target(
    recent: NDArray,
    told: NDArray,
    states: NDArray,
    readout: NDArray,
    bias: NDArray,
    settings: NDArray,
) -> tuple[NDArray, float, float]:
    """What `recent` should look like, the drift that no mix of states explains, and how usual
    that is, from 0 to 1."""
    directions, estimates = len(states) - 1, np.empty(len(states))
    for state in range(len(states)):
        estimates[state] = bias[state]
        for band in range(len(recent)):
            estimates[state] += inner(readout[state, band], recent[band])
    difference = _wide(recent)
    add(difference, -1.0, _wide(_mixed(states, _shares(estimates, told, 1.0, 0.0))))
    drift = math.sqrt(inner(difference, difference))
    trust = 1 / (1 + (drift / (2 * settings[_USUAL_DRIFT])) ** 4)
    target = _mixed(states, _shares(estimates, told, trust, settings[_REST_SHARE]))
    if directions == 1:
        # All that is decoded is movement against rest, and usual drift cannot be told from that.
        for band in range(len(recent)):
            add(target[band], -trust, target[band])
            add(target[band], trust, recent[band])
    return target, drift, trust


@kernel()
def _shares(estimates: NDArray, told: NDArray, trust: float, usual_rest: float) -> NDArray:
    """Each state's share of the recent time: what was `told`, and the `estimates` for the rest."""
    directions, shares = len(estimates) - 1, np.empty(len(estimates))
    mean, untold, total = 0.0, 1.0 - told[directions], 0.0
    for state in range(directions):
        mean, untold = mean + estimates[state] / directions, untold - told[state]
    lead = 0.0
    for state in range(directions):
        lead = max(lead, (estimates[state] - mean) / max(1 - 1 / directions, 0.5))
    held = min(max((lead - _HELD_FROM) / (_HELD_FULLY - _HELD_FROM), 0.0), 1.0)
    for state in range(directions):
        shares[state] = max(0.0, 1 / directions + trust * held * (estimates[state] - mean))
        total += shares[state]
    rest = min(
        max(0.0, trust * min(estimates[directions], 1.0) + (1 - trust) * untold * usual_rest),
        untold,
    )
    for state in range(directions):
        shares[state] = told[state] + (untold - rest) * shares[state] / total
    shares[directions] = told[directions] + rest
    return shares


@kernel()
def _mixed(states: NDArray, shares: NDArray) -> NDArray:
    mixed = np.zeros(states.shape[1:])
    for state in range(len(states)):
        for band in range(len(mixed)):
            add(mixed[band], shares[state], states[state, band])
    return mixed


@kernel()
def _wide(bands: NDArray) -> NDArray:
    total = np.zeros(bands.shape[1:])
    for band in range(len(bands)):
        add(total, 1.0, bands[band])
    return total


@kernel()
def _contrasts(bands: NDArray, whitening: NDArray) -> NDArray:
    """Where each band has more or less than its even share of the power, after `whitening`."""
    contrasts, size = np.zeros(bands.shape), len(whitening)
    for band in range(len(bands)):
        white, level = product(whitening, product(bands[band], whitening)), 1e-30
        for i in range(size):
            level += white[i, i] / size
            contrasts[band, i, i] = -1.0
        add(contrasts[band], 1 / level, white)
    return contrasts


@kernel()
def _fit_turn(
    recent: NDArray, target: NDArray, stay: float, rotation: NDArray, turn: NDArray
) -> None:
    """Improve `rotation` by steps of orthogonal Procrustes, and set `turn`: recent to target."""
    size, wide = len(turn), _wide(target)
    from_recent, from_target = power(_wide(recent), -0.5, _RIDGE), power(wide, -0.5, _RIDGE)
    found, wanted = _contrasts(recent, from_recent), _contrasts(target, from_target)
    damping = 0.0
    for band in range(len(recent)):
        damping += math.sqrt(inner(found[band], found[band]) * inner(wanted[band], wanted[band]))
    for _ in range(_ROTATION_STEPS):
        pull = np.zeros((size, size))
        for i in range(size):
            pull[i, i] = stay
        add(pull, damping / size, rotation)
        for band in range(len(recent)):
            add(pull, 1.0, product(wanted[band], product(rotation, found[band])))
        nearest = product(pull, power(product(transposed(pull), pull), -0.5, 1e-18))
        add(rotation, -1.0, rotation)
        add(rotation, 1.0, nearest)
    add(turn, -1.0, turn)
    add(turn, 1.0, product(power(wide, 0.5, _RIDGE), product(rotation, from_recent)))


@kernel()
def _as_mixing(turn: NDArray, whitening: NDArray, unwhitening: NDArray) -> NDArray:
    """(channels in, channels out). Components beyond those that are turned pass as they are."""
    whole = np.zeros(whitening.shape)
    for i in range(len(turn), len(whole)):
        whole[i, i] = 1.0
    for i in range(len(turn)):
        for j in range(len(turn)):
            whole[i, j] = turn[i, j]
    return transposed(product(unwhitening, product(whole, whitening)))
