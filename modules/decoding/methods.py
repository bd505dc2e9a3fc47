"""The kinds of decoder: the weights that each stores, and the class that runs them."""

from modules.decoding.eegnet import EEGNet, EEGNetWeights
from modules.decoding.lda import Lda, LdaWeights

Weights = EEGNetWeights | LdaWeights

METHODS: dict[str, type[Weights]] = {
    "eegnet": EEGNetWeights,
    "csp_lda": LdaWeights,
    "robust_csp_lda": LdaWeights,
}


def classifier(weights: Weights, window_samples: int) -> EEGNet | Lda:
    """What turns a window into an output and a hidden state, live and in training."""
    if isinstance(weights, LdaWeights):
        return Lda(weights, window_samples)
    return EEGNet(weights, window_samples)
