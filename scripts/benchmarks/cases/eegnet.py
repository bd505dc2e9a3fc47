"""EEGNet on one window, beside the layer-by-layer network in ONNX Runtime and in torch."""

from collections.abc import Callable
from typing import Any

import numpy as np

from main.support.errors import import_extra
from modules.decoding.eegnet import EEGNet
from scripts.benchmarks.comparison import OURS, Comparison, alternate, require_same

CHANNELS, SAMPLES = 16, 125
PEER = "ONNX Runtime"


def compare(seconds: float) -> Comparison:
    torch = import_extra("torch", "bench")
    from Offline_EEGNet.eegnet.fit import repeatable
    from Offline_EEGNet.eegnet.network import LayeredEEGNet
    from scripts.benchmarks.peers.onnx_networks import eegnet_session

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
            PEER: lambda: session.run(None, feed),
            "torch": lambda: layered(batch),
        }
        for name in (PEER, "torch"):
            for mine, theirs in zip(ours.infer(window), contenders[name](), strict=True):
                require_same(f"eegnet in {name}", mine, np.array(theirs[0].tolist()), 1e-4)
        times_us = alternate(contenders, seconds)
    return Comparison.of(f"one {CHANNELS} x {SAMPLES} window", times_us, PEER)
