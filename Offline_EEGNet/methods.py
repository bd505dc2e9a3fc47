"""How each value of the option `method` is fitted. The live class does the decoding."""

from collections.abc import Callable
from itertools import count

from modules.decoding.methods import Weights
from Offline_EEGNet.config import TrainingOptions
from Offline_EEGNet.csp_lda import fit_csp_lda
from Offline_EEGNet.windows import Windows

Fit = Callable[[Windows, TrainingOptions, Callable[[float], None]], Weights]
"""Learns weights from windows, and reports the share of its work that is done."""

Monitor = Callable[[int, float, Weights], None]
"""Told, about ten times a fit, the step, the mean loss since it was last told, and the weights."""


def fit_eegnet(
    windows: Windows,
    options: TrainingOptions,
    report: Callable[[float], None],
    monitor: Monitor | None = None,
) -> Weights:
    from Offline_EEGNet.fit import fit_network

    steps = count(1)
    network = fit_network(windows, options, lambda: report(next(steps) / options.steps), monitor)
    return network.fold()


FITS: dict[str, Fit] = {"eegnet": fit_eegnet, "csp_lda": fit_csp_lda, "robust_csp_lda": fit_csp_lda}
