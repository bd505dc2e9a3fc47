"""The compiled steps by which alignment learns from each full block of EEG."""

import math

import numpy as np
from numpy.typing import NDArray

from modules.decoding.alignment_model import REST_SHARE, USUAL_DRIFT
from modules.decoding.bands import band_covariance
from modules.decoding.symmetric import add, inner, power, product, transposed
from modules.kernel import kernel

POWER_LIMIT = 2.0
"""A block counts as having at most this many times the usual power."""
_HELD_FROM, _HELD_FULLY = 0.3, 0.7
"""A direction's lead, from 0 to 1, at which it begins to count as held, and no longer as drift."""
RIDGE = 1e-3
_ROTATION_STEPS = 4


@kernel()
def block_covariances(
    block: NDArray, basis: NDArray, waves: NDArray, gains: NDArray, whitening: NDArray
) -> NDArray:
    """Compute (bands, m, m) covariances of a block, after `whitening` (m, channels)."""
    spectra = product(block, basis)
    covariances = np.zeros((len(waves), len(whitening), len(whitening)))
    for band in range(len(waves)):
        add(covariances[band], 1.0, band_covariance(spectra, gains[band], waves[band], whitening))
    return covariances


@kernel()
def take_block(added: NDArray, turn: NDArray, rate: float, recent: NDArray) -> None:
    """Move the `recent` covariances towards those of a block, `added`."""
    metric, usual, found = product(transposed(turn), turn), 0.0, 0.0
    for band in range(len(recent)):
        usual, found = usual + inner(metric, recent[band]), found + inner(metric, added[band])
    # A source that has gone flat says nothing of how EEG looks.
    if found > 1e-6 * usual:
        for band in range(len(recent)):
            add(recent[band], -rate, recent[band])
            add(recent[band], rate * min(1.0, POWER_LIMIT * usual / found), added[band])


@kernel()
def expected(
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
    difference = wide_band(recent)
    add(difference, -1.0, wide_band(_mixed(states, _shares(estimates, told, 1.0, 0.0))))
    drift = math.sqrt(inner(difference, difference))
    trust = 1 / (1 + (drift / (2 * settings[USUAL_DRIFT])) ** 4)
    target = _mixed(states, _shares(estimates, told, trust, settings[REST_SHARE]))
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
def wide_band(bands: NDArray) -> NDArray:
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
def fit_turn(
    recent: NDArray, target: NDArray, stay: float, rotation: NDArray, turn: NDArray
) -> None:
    """Improve `rotation` by steps of orthogonal Procrustes, and set `turn`: recent to target."""
    size, wide = len(turn), wide_band(target)
    from_recent, from_target = power(wide_band(recent), -0.5, RIDGE), power(wide, -0.5, RIDGE)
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
    add(turn, 1.0, product(power(wide, 0.5, RIDGE), product(rotation, from_recent)))


@kernel()
def as_mixing(turn: NDArray, whitening: NDArray, unwhitening: NDArray) -> NDArray:
    """(channels in, channels out). Components beyond those that are turned pass as they are."""
    whole = np.zeros(whitening.shape)
    for i in range(len(turn), len(whole)):
        whole[i, i] = 1.0
    for i in range(len(turn)):
        for j in range(len(turn)):
            whole[i, j] = turn[i, j]
    return transposed(product(unwhitening, product(whole, whitening)))
