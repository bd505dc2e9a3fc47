"""Fitting EEGNet and the tangent-space classifier, and joining them."""

import numpy as np

from modules.decoding.fused import FusedWeights
from modules.decoding.methods import Monitor, Report
from modules.labels import CLASSES
from Offline_EEGNet.config import TrainingOptions
from Offline_EEGNet.data.covariances import class_means
from Offline_EEGNet.data.windows import REST_LABEL, Windows
from Offline_EEGNet.methods.eegnet import fit_eegnet
from Offline_EEGNet.methods.fitting import decode
from Offline_EEGNet.methods.tangent import fit_tangent

_NETWORK_SHARE = 1 / 3
"""Of the evidence. The network alone is the weaker for most people, but makes other mistakes."""


def fit_fused(
    windows: Windows, options: TrainingOptions, report: Report, monitor: Monitor | None
) -> FusedWeights:
    """Fit the two classifiers separately, and add their logits in fixed shares.

    Shares that are fitted to each person's held-out trials do no better, because those are so few.
    """
    bank = fit_tangent(windows, options)
    trained, moving = bank.responds, windows.labels != REST_LABEL
    if trained.sum() > 1 and not options.train_rest:
        windows = windows.where(moving)
    network = fit_eegnet(windows, options, report, monitor)
    sample = windows.thinned()
    scores = decode(network, sample).outputs[:, trained]
    center = class_means(scores, sample.labels).mean(axis=0)
    spread = np.sqrt(np.mean((scores - center) ** 2)) or 1.0
    gain = _NETWORK_SHARE / (1 - _NETWORK_SHARE) / spread  # The bank's logits have unit spread.
    bias = bank.readout_bias.copy()
    bias[: len(CLASSES)][trained] -= gain * center
    unread = np.linalg.svd(network.dense)[2][len(CLASSES) :].T
    arrays = network.arrays() | bank.arrays() | {"readout_bias": bias}
    return FusedWeights(**arrays, network_gain=np.array([gain]), unread=unread)
