"""Fitting the alignment: what the training EEG looks like in each state."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from modules.decoding.alignment import Alignment
from modules.decoding.alignment_model import SETTINGS, AlignmentModel
from modules.decoding.bands import MOST_COMPONENTS, fourier_basis, sharp_bank
from Offline_EEGNet.data.covariances import (
    class_means,
    flattened,
    inverse_root,
    limited,
    mean_covariances,
    principal_axes,
    ridge_weights,
    unflattened,
)
from Offline_EEGNet.data.windows import REST_LABEL, WINDOW_SAMPLES, Windows

BANDS_HZ = np.array([(8, 11), (11, 14), (14, 18), (18, 23), (23, 28), (28, 41)])
HALF_LIFE_S = 60.0
PRIOR_S = 15.0
_STAY = 0.04
_ASSUMED_REST = 0.3
"""Between a calibration, which may be half rest, and a closed loop, which may have none."""
_PENALTY = 6.0
_STEP_SAMPLES = 50
_MOST_WINDOWS = 3000


def fit_alignment(windows: Windows, visits: Sequence[NDArray]) -> AlignmentModel:
    """Fit the alignment to `windows`, which lie in the `visits` (samples, channels) end to end."""
    windows = windows.thinned(_STEP_SAMPLES)
    windows = windows.where(np.arange(len(windows)) % -(-len(windows) // _MOST_WINDOWS) == 0)
    means = mean_covariances(windows, sharp_bank(BANDS_HZ, windows.length))
    variances, axes = principal_axes(means.sum(axis=0))
    whitening = axes / np.sqrt(variances)[:, None]
    # A direction that a filter has emptied has nothing to align.
    size = min(MOST_COMPONENTS, int(np.sum(np.diag(whitening @ means.sum(0) @ whitening.T) > 0.1)))
    covariances = _covariances(windows, whitening[:size])
    moving = windows.labels != REST_LABEL
    directions = class_means(covariances[moving], windows.labels[moving])
    rest = directions.mean(axis=0) if moving.all() else covariances[~moving].mean(axis=0)
    settings = dict.fromkeys(SETTINGS, 1e6) | {
        "block_samples": WINDOW_SAMPLES,
        "half_life_blocks": HALF_LIFE_S,
        "prior_blocks": PRIOR_S,
        "stay": _STAY,
        "rest_share": _ASSUMED_REST if len(directions) > 1 else 0.5,
    }
    model = AlignmentModel(
        whitening,
        axes.T * np.sqrt(variances),
        BANDS_HZ,
        np.concatenate([directions, [rest]]),
        *_readout(covariances, windows),
        np.array(list(settings.values())),
    )
    settings["usual_drift"] = _usual_drift(model, visits)
    model = replace(model, settings=np.array(list(settings.values())))
    return AlignmentModel(*(np.array(array, np.float32) for array in vars(model).values()))


def blind_to_directions(model: AlignmentModel) -> AlignmentModel:
    """Remove the readout of directions, so that aligning the training data leaks no labels."""
    readout, bias = model.readout.copy(), model.readout_bias.copy()
    readout[:-1], bias[:-1] = 0, 0
    return replace(model, readout=readout, readout_bias=bias)


def _covariances(windows: Windows, whitening: NDArray) -> NDArray:
    """Compute (windows, bands, m, m) covariances, limited in power as the live ones are."""
    basis, waves = fourier_basis(BANDS_HZ, windows.length)
    spectra = np.concatenate([whitening @ batch @ basis for batch in windows.batches()])
    power = np.square(spectra).sum(axis=(1, 2))
    spectra *= np.sqrt(limited(power, len(whitening)))[:, None, None]
    parts = (spectra[..., slice(*band)].astype(np.float32) for band in waves)
    return np.stack([part @ part.swapaxes(1, 2) for part in parts], axis=1)


def _readout(covariances: NDArray, windows: Windows) -> tuple[NDArray, NDArray]:
    """Linear estimates of each direction's share of the movement, and of the share of rest."""
    white = np.array([inverse_root(mean) for mean in covariances.mean(axis=0)], np.float32)
    features, moving = flattened(white @ covariances @ white), windows.labels != REST_LABEL
    found = [
        _share(features[moving], windows.labels[moving] == label, windows.trials[moving])
        for label in np.unique(windows.labels[moving])
    ]
    weights, biases = zip(*found, _share(features, ~moving, windows.trials), strict=True)
    return white @ unflattened(np.array(weights), white.shape[-1]) @ white, np.array(biases)


def _share(features: NDArray, is_state: NDArray, trials: NDArray) -> tuple[NDArray, float]:
    """Fit weights and a bias that give 1 in the state and 0 outside it, on unseen trials."""
    half = np.zeros(len(trials), bool)
    for side in (is_state, ~is_state):
        numbers, ranks = np.unique(trials[side], return_inverse=True)
        if len(numbers) < 2:
            return np.zeros(features.shape[1]), float(is_state.mean())
        half[side] = ranks % 2
    targets = is_state[:, None].astype(np.float32)
    first, second = (
        ridge_weights(features[h], targets[h], is_state[h], _PENALTY)[0] for h in (half, ~half)
    )
    held_out = np.where(half, features @ second, features @ first)
    sides = [class_means(held_out[side], trials[side]) for side in (~is_state, is_state)]
    separation = max(0.0, sides[1].mean() - sides[0].mean())
    doubt = sum(side.var() / len(side) for side in sides) + 1e-30
    weights = (first + second) / 2 * separation / (separation**2 + doubt)
    return weights, float(is_state.mean() - features.mean(axis=0) @ weights)


def _usual_drift(model: AlignmentModel, visits: Sequence[NDArray]) -> float:
    drifts = []
    for visit in visits:
        alignment = Alignment(model)
        for start in range(0, len(visit), 5 * WINDOW_SAMPLES):
            alignment.process(visit[start : start + 5 * WINDOW_SAMPLES])
            drifts.append(alignment.drift)
    return max(float(np.quantile(drifts, 0.9)), 1e-3)
