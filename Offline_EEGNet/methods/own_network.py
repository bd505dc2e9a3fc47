"""Training a lab's torch module, and exporting it to ONNX."""

import copy
import inspect
import io
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import nn

from main.support.errors import InputError, import_extra
from modules.decoding.methods import Report
from modules.decoding.own.lab_code import EXTRA
from modules.decoding.own.maker import Maker
from modules.decoding.own.runner import noise
from Offline_EEGNet.config import TrainingOptions, find_device
from Offline_EEGNet.data.windows import Windows

_CURVE_POINTS = 10
_OPSET = 17


def train(
    make: Callable[[], nn.Module],
    maker: Maker,
    windows: Windows,
    take: Callable[[NDArray], NDArray],
    options: TrainingOptions,
    report: Report,
    watch: Callable[[int, float, nn.Module], None],
    check: Callable[[nn.Module], object],
) -> nn.Module:
    """Train with AdamW on the cross-entropy, drawing every class equally often.

    `take` gives windows by their indices. `check` sees the network before any time is spent on it.
    """
    device, random = find_device(options.device), np.random.default_rng(options.seed)
    _, targets, counts = np.unique(windows.labels, return_inverse=True, return_counts=True)
    shares = np.cumsum(1 / counts[targets])
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(options.seed)
        model = make()
        with maker.blamed(f"cannot read (batch, {windows.channels}, {windows.length}) windows"):
            shape = logits_of(model, take(np.arange(2))).shape
            if shape != (2, len(counts)):
                raise InputError(
                    f"For 2 windows it must give logits of the shape (2, {len(counts)}), not "
                    f"{shape}. Take the argument 'classes', which counts rest too."
                )
        check(model)
        with maker.blamed("cannot be trained"):
            optimizer = torch.optim.AdamW(model.to(device).parameters(), options.learning_rate)
        losses = []
        for step in range(1, options.steps + 1):
            picks = shares.searchsorted(random.random(options.batch_size) * shares[-1])
            batch = torch.as_tensor(take(picks), dtype=torch.float32, device=device)
            optimizer.param_groups[0]["lr"] = _learning_rate(step, options)
            with maker.blamed(f"failed in step {step} of training"):
                optimizer.zero_grad()
                wanted = torch.as_tensor(targets[picks], device=device)
                loss = nn.functional.cross_entropy(model.train()(batch), wanted)
                if not loss.isfinite():
                    raise InputError("Its loss is not finite. Try a lower 'learning_rate'.")
                loss.backward()
                optimizer.step()
            losses.append(loss.item())
            if step % max(1, options.steps // _CURVE_POINTS) == 0:
                watch(step, float(np.mean(losses)), model)
                report(step / options.steps)
                losses.clear()
    return model.cpu()


def _learning_rate(step: int, options: TrainingOptions) -> float:
    """Return the rate, which rises over a tenth of the steps and then falls along a cosine."""
    share = (step - 0.5) / options.steps
    return options.learning_rate * min(10 * share, float(1 + np.cos(np.pi * share)) / 2)


def logits_of(model: nn.Module, windows: NDArray) -> NDArray:
    """Compute (windows, classes) logits with torch."""
    with torch.no_grad():
        return model.eval()(torch.as_tensor(windows, dtype=torch.float32)).double().numpy()


def export(model: nn.Module, windows: Windows) -> bytes:
    """Export to ONNX, for one window at a time. `model` and torch's random state are unchanged."""
    import_extra("onnx", EXTRA)
    # Not one of `windows`, so that a value which tracing freezes shows in the comparison.
    example = torch.as_tensor(noise(windows.channels, windows.length)[None], dtype=torch.float32)
    file = io.BytesIO()
    # Tracing takes milliseconds where the newer exporter takes seconds, and needs no more packages.
    has_choice = "dynamo" in inspect.signature(torch.onnx.export).parameters
    settings: dict[str, Any] = {"f": file} | ({"dynamo": False} if has_choice else {})
    with warnings.catch_warnings(), torch.random.fork_rng(devices=[]):
        warnings.simplefilter("ignore")  # The result is compared with torch's instead.
        frozen = copy.deepcopy(model).cpu().eval()
        torch.onnx.export(frozen, (example,), opset_version=_OPSET, **settings)
    return file.getvalue()
