"""Fitting one network to windows."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
import torch
from torch import Tensor

from modules.decoding.eegnet import EEGNetWeights
from modules.labels import CLASSES
from Offline_EEGNet.config import TrainingOptions
from Offline_EEGNet.network import ChannelsFirstEEGNet
from Offline_EEGNet.windows import REST_LABEL, Windows


class OneHotMSE:
    """100 times the mean squared error from the one-hot label, every class counting the same.

    `labels` are those of all the training windows, numbered from 0 with none skipped. A label
    beyond the last logit is rest, whose target is all zeros.
    """

    def __init__(self, labels: Tensor) -> None:
        counts = torch.bincount(labels)
        self._weights = len(labels) / (len(counts) * counts)

    def __call__(self, logits: Tensor, labels: Tensor) -> Tensor:
        targets = (labels[:, None] == torch.arange(logits.shape[1])).to(logits.dtype)
        return 100 * (self._weights[labels] * (logits - targets).square().mean(dim=1)).mean()


def fit_network(
    windows: Windows,
    options: TrainingOptions,
    after_step: Callable[[], None] = lambda: None,
    monitor: Callable[[int, float, EEGNetWeights], None] | None = None,
) -> ChannelsFirstEEGNet:
    """A network with a logit for each class among `windows`. The same seed gives the same one."""
    present, positions = np.unique(windows.labels, return_inverse=True)
    classes = tuple(CLASSES[label] for label in present if label != REST_LABEL)
    labels = torch.from_numpy(positions)
    loss = OneHotMSE(labels)
    with _repeatable(options.seed):
        network = ChannelsFirstEEGNet(windows.channels, classes, options.dropout)
        optimizer = torch.optim.Adam(network.parameters(), options.learning_rate, foreach=True)
        losses = []
        for step, batch in enumerate(_batches(len(windows), options.batch_size, options.steps), 1):
            logits, _ = network(torch.from_numpy(windows.take(batch.numpy())))
            optimizer.zero_grad()
            error = loss(logits, labels[batch])
            error.backward()
            losses.append(error.item())
            optimizer.step()
            network.apply_max_norm()
            after_step()
            if monitor and step * 10 // options.steps > (step - 1) * 10 // options.steps:
                monitor(step, float(np.mean(losses)), network.fold())
                losses.clear()
    return network.eval()


@contextmanager
def _repeatable(seed: int) -> Iterator[None]:
    """Seeded, and on one thread so that sums keep their order. The caller's settings come back."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(seed)
            yield
    finally:
        torch.set_num_threads(threads)


def _batches(windows: int, size: int, steps: int) -> Iterator[Tensor]:
    """Indices in shuffled passes, so that no window comes twice before all have come once."""
    waiting = torch.empty(0, dtype=torch.int64)
    for _ in range(steps):
        while len(waiting) < size:
            waiting = torch.cat([waiting, torch.randperm(windows)])
        yield waiting[:size]
        waiting = waiting[size:]
