"""Fitting one network to windows."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import count
from statistics import fmean

import numpy as np
import torch
from torch import Tensor
from torch.optim import Adam
from torch.optim.lr_scheduler import LambdaLR

from modules.decoding.eegnet import EEGNetWeights
from modules.labels import CLASSES
from Offline_EEGNet.config import TrainingOptions
from Offline_EEGNet.data.windows import REST_LABEL, Windows
from Offline_EEGNet.eegnet.devices import find_device
from Offline_EEGNet.eegnet.first_weights import start_as_band_power, start_from_weights
from Offline_EEGNet.eegnet.network import ChannelsFirstEEGNet
from Offline_EEGNet.eegnet.start_from import earlier_network
from Offline_EEGNet.eegnet.whitening import whitening_matrix

_LOOKS = 10
"""How many times a fit calls its monitor."""
_SAMPLE_WINDOWS = 1500
"""At most this many, evenly spread, give the statistics that a network starts from."""
_WARM_UP = 0.2
_LEAK = 0.6
"""How much of the other channels is mixed into each, against its own amplitude."""


class OneHotMSE:
    """100 times the mean squared error from the one-hot label, every class counting the same.

    `labels` are those of all the training windows, numbered from 0 with none skipped. A label
    beyond the last logit is rest, whose target is all zeros.
    """

    def __init__(self, labels: Tensor) -> None:
        counts = torch.bincount(labels)
        self._weights = len(labels) / (len(counts) * counts)

    def __call__(self, logits: Tensor, labels: Tensor) -> Tensor:
        targets = (labels[:, None] == torch.arange(logits.shape[1]).to(labels)).to(logits.dtype)
        return 100 * (self._weights[labels] * (logits - targets).square().mean(dim=1)).mean()


class NetworkLearner:
    """A network with its loss, its optimiser and the schedule of its learning rate."""

    def __init__(self, network: ChannelsFirstEEGNet, loss: OneHotMSE, options: TrainingOptions):
        self._network, self._loss = network, loss
        self._optimizer, self._schedule = _optimizer(network, options)

    def step(self, windows: Tensor, labels: Tensor) -> float:
        """Learn from one (batch, channels, samples). Returns the loss before the step."""
        error = self._loss(self._network(windows)[0], labels)
        self._optimizer.zero_grad()
        error.backward()
        self._optimizer.step()
        self._schedule.step()
        self._network.apply_max_norm()
        return error.item()


def fit_eegnet(
    windows: Windows,
    options: TrainingOptions,
    report: Callable[[float], None],
    monitor: Callable[[int, float, EEGNetWeights], None] | None,
) -> EEGNetWeights:
    steps = count(1)
    network = fit_network(windows, options, lambda: report(next(steps) / options.steps), monitor)
    return network.fold()


def fit_network(
    windows: Windows,
    options: TrainingOptions,
    after_step: Callable[[], None] = lambda: None,
    monitor: Callable[[int, float, EEGNetWeights], None] | None = None,
) -> ChannelsFirstEEGNet:
    """A network with a logit for each class among `windows`. The same seed gives the same one."""
    device = find_device(options.device)
    present, positions = np.unique(windows.labels, return_inverse=True)
    classes = tuple(CLASSES[label] for label in present if label != REST_LABEL)
    labels = torch.from_numpy(positions).to(device)
    losses = []
    with repeatable(options.seed):
        network = _first_network(windows, classes, options).to(device)
        learner = NetworkLearner(network, OneHotMSE(labels), options)
        for step, batch in enumerate(_batches(len(windows), options.batch_size, options.steps), 1):
            inputs = torch.from_numpy(windows.take(batch.numpy()))
            if options.recipe != "plain":
                inputs = _augment(network.whitening @ inputs)
            losses.append(learner.step(inputs.to(device), labels[batch]))
            after_step()
            if monitor and step * _LOOKS // options.steps > (step - 1) * _LOOKS // options.steps:
                monitor(step, fmean(losses), network.fold())
                losses.clear()
    return network.cpu().eval()


def _first_network(
    windows: Windows, classes: tuple[str, ...], options: TrainingOptions
) -> ChannelsFirstEEGNet:
    network = ChannelsFirstEEGNet(windows.channels, classes, options.dropout)
    sample = windows.take(slice(None, None, math.ceil(len(windows) / _SAMPLE_WINDOWS)))
    if options.recipe != "plain":
        network.whitening = torch.from_numpy(whitening_matrix(sample))
        start_as_band_power(network)
    if options.start_from and (earlier := earlier_network(options.start_from)):
        white = network.whitening @ torch.from_numpy(sample)
        start_from_weights(network, earlier, white)
    return network


def _augment(white: Tensor) -> Tensor:
    """Whitened (batch, channels, samples), each with a random sign and leak of channels.

    Neither changes a window's class, and they keep trials from being learnt by heart. The power
    is kept, or every window in use would look weaker than in training: that is, like movement.
    """
    batch, channels, _ = white.shape
    leaks = _LEAK / math.sqrt(channels) * torch.randn(batch, channels, channels)
    signs = torch.randn(batch, 1, 1).sign()
    return signs * (white + leaks @ white) / math.sqrt(1 + _LEAK**2)


def _optimizer(network: ChannelsFirstEEGNet, options: TrainingOptions) -> tuple[Adam, LambdaLR]:
    fused = torch.__version__ >= "2.4"  # Before that, only on CUDA.
    optimizer = Adam(network.parameters(), options.learning_rate, foreach=not fused, fused=fused)
    if options.recipe == "plain":
        return optimizer, LambdaLR(optimizer, lambda step: 1.0)
    return optimizer, LambdaLR(optimizer, lambda step: _one_cycle((step + 0.5) / options.steps))


def _one_cycle(done: float) -> float:
    """The share of the highest rate: up from nothing and down again, in two half cosines."""
    from_peak = (done - _WARM_UP) / (_WARM_UP if done < _WARM_UP else 1 - _WARM_UP)
    return (1 + math.cos(math.pi * from_peak)) / 2


@contextmanager
def repeatable(seed: int) -> Iterator[None]:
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
