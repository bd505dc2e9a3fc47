"""The decoders and their training, beside ONNX Runtime, pyRiemann and torch."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from modules.decoding.eegnet import EEGNet
from modules.decoding.frontend import Aligner, Frontend
from modules.decoding.fused import Fused, FusedWeights
from Offline_EEGNet.config import TrainingOptions
from Offline_EEGNet.methods.eegnet import NetworkLearner, OneHotMSE, repeatable
from Offline_EEGNet.methods.eegnet_network import ChannelsFirstEEGNet, LayeredEEGNet
from scripts.benchmarks.comparison import OURS, Comparison, alternate, require_same
from scripts.benchmarks.network_alone import default_bundle, simulated_eeg, simulated_windows
from scripts.benchmarks.peers.onnx_networks import eegnet_session
from scripts.benchmarks.peers.riemann_decoder import RiemannDecoder, RiemannFrontend

WINDOWS, CHANNELS, SAMPLES = 32, 16, 125
_WINDOWS_A_CLASS, _CHECKED_STEPS, _TICK_SAMPLES = 16, 4, 2
_ONNX, _RIEMANN, _TORCH = "ONNX Runtime", "pyRiemann, ONNX Runtime", "layer-by-layer torch"


def eegnet(seconds: float) -> Comparison:
    """Time EEGNet on one window, beside the layered network in ONNX Runtime and in torch."""
    with repeatable(0), torch.inference_mode():
        layered = LayeredEEGNet(CHANNELS)
        for _ in range(30):  # Gives the batch norms statistics, so that there is something to fold.
            layered(torch.randn(2, CHANNELS, SAMPLES) + 0.5)
        layered.eval()
        state = {key: array.numpy() for key, array in layered.state_dict().items()}
        ours, session = EEGNet(layered.fold(), SAMPLES), eegnet_session(state, CHANNELS, SAMPLES)
        batch = torch.randn(1, CHANNELS, SAMPLES)
        window, feed = batch[0].numpy(), {"window": batch[None].numpy()}
        contenders: dict[str, Callable[[], Any]] = {
            OURS: lambda: ours.infer(window),
            _ONNX: lambda: session.run(None, feed),
            "torch": lambda: layered(batch),
        }
        for name in (_ONNX, "torch"):
            for mine, theirs in zip(ours.infer(window), contenders[name](), strict=True):
                require_same(f"eegnet in {name}", mine, np.array(theirs[0].tolist()), 1e-4)
        times_us = alternate(contenders, seconds)
    return Comparison.of(f"one {CHANNELS} x {SAMPLES} window", times_us, _ONNX)


def decoder(seconds: float) -> Comparison:
    """Time a live tick of the default decoder with alignment, beside pyRiemann and ONNX Runtime."""
    bundle = default_bundle()
    assert isinstance(bundle.weights, FusedWeights)
    length, channels = bundle.window_samples, len(bundle.channels)
    ours, peer = Fused(bundle.weights, length), RiemannDecoder(bundle.weights, length)
    for window in simulated_windows(bundle, _WINDOWS_A_CLASS):
        for mine, theirs in zip(ours.infer(window), peer.infer(window), strict=True):
            require_same("decoder", mine, theirs, 1e-4)
        require_same("decoder's rest", ours.resting, peer.resting, 1e-4)
    aligner = Aligner(bundle.channels, bundle.rate_hz, bundle.channels, bundle.rate_hz)
    fronts: dict[str, Frontend | RiemannFrontend] = {
        OURS: Frontend(aligner, bundle.statistics, length, bundle.prefilter),
        _RIEMANN: RiemannFrontend(bundle),
    }
    ticks = simulated_eeg(bundle, _WINDOWS_A_CLASS).reshape(-1, _TICK_SAMPLES, channels)
    for front, samples in itertools.product(fronts.values(), ticks[: length // _TICK_SAMPLES]):
        front.push(samples)
    require_same("decoder's window", fronts[OURS].window, fronts[_RIEMANN].window, 1e-3)

    def play(front: Frontend | RiemannFrontend, network: Fused | RiemannDecoder) -> None:
        # Whole seconds, so that every turn has its share of the alignment's updates.
        for samples in next(stretches):
            front.push(samples)
            network.infer(front.window)

    stretches = itertools.cycle(ticks.reshape(-1, length, _TICK_SAMPLES, channels))
    contenders = {
        OURS: lambda: play(fronts[OURS], ours),
        _RIEMANN: lambda: play(fronts[_RIEMANN], peer),
    }
    times_us = {name: us / length for name, us in alternate(contenders, seconds).items()}
    work = f"eegnet_tangent with alignment: a tick of {_TICK_SAMPLES} samples x {channels} channels"
    return Comparison.of(work, times_us, _RIEMANN)


def train_step(seconds: float) -> Comparison:
    """Time forward, backward, Adam and max-norm, beside layer-by-layer torch."""
    with repeatable(0):
        # The two draw their dropout differently, so they are compared without it.
        checked = _training_steps(dropout=0.0).items()
        losses = {name: [step() for _ in range(_CHECKED_STEPS)] for name, step in checked}
        require_same("train_step's losses", losses[OURS], losses[_TORCH], 1e-3)
        times_us = alternate(_training_steps(), seconds)
    return Comparison.of(f"{WINDOWS} windows", times_us, _TORCH)


def _training_steps(**settings: float) -> dict[str, Callable[[], float]]:
    """Make our step and the peer's, which start from the same weights and return the loss."""
    options = TrainingOptions.model_validate({"recipe": "plain", **settings})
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

    return {OURS: lambda: ours.step(windows, labels), _TORCH: peer}
