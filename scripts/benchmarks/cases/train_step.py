"""One training step (forward, backward, Adam, max-norm), beside layer-by-layer torch."""

from collections.abc import Callable

from main.support.errors import import_extra
from scripts.benchmarks.comparison import OURS, Comparison, alternate, require_same

WINDOWS, CHANNELS, SAMPLES = 32, 16, 125
PEER = "layer-by-layer torch"
_CHECKED_STEPS = 4


def compare(seconds: float) -> Comparison:
    import_extra("torch", "bench")
    from Offline_EEGNet.eegnet.fit import repeatable

    with repeatable(0):
        steps, losses = _steps(), {}
        for name, step in steps.items():
            with repeatable(1):  # The same dropout for both.
                losses[name] = [step() for _ in range(_CHECKED_STEPS)]
        require_same("train_step's losses", losses[OURS], losses[PEER], 1e-3)
        times_us = alternate(steps, seconds)
    return Comparison.of(f"{WINDOWS} windows", times_us, PEER)


def _steps() -> dict[str, Callable[[], float]]:
    """Both start from the same weights, and return the loss."""
    import torch

    from Offline_EEGNet.config import TrainingOptions
    from Offline_EEGNet.eegnet.fit import NetworkLearner, OneHotMSE
    from Offline_EEGNet.eegnet.network import ChannelsFirstEEGNet, LayeredEEGNet

    options = TrainingOptions.model_validate({"recipe": "plain"})
    windows, labels = torch.randn(WINDOWS, CHANNELS, SAMPLES), torch.arange(WINDOWS) % 4
    network = ChannelsFirstEEGNet(CHANNELS, dropout=options.dropout)
    layered = LayeredEEGNet(CHANNELS, dropout=options.dropout)
    layered.load_state_dict(network.state_dict(), strict=False)
    loss = OneHotMSE(labels)
    ours = NetworkLearner(network, loss, options)
    optimizer = torch.optim.Adam(layered.parameters(), options.learning_rate)

    def peer() -> float:
        error = loss(layered(windows)[0], labels)
        optimizer.zero_grad()
        error.backward()
        optimizer.step()
        layered.apply_max_norm()
        return error.item()

    return {OURS: lambda: ours.step(windows, labels), PEER: peer}
