"""Fitting EEGNet: its first weights, its loss and its training steps."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import count
from statistics import fmean

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.signal import firwin
from threadpoolctl import threadpool_limits
from torch import Tensor, nn

from main.support.errors import InputError
from modules.decoding.eegnet import EEGNetWeights
from modules.decoding.methods import Monitor, Report
from modules.labels import CLASSES
from Offline_EEGNet.config import TrainingOptions, find_device, starting_weights
from Offline_EEGNet.data.windows import MOTOR_BAND_HZ, RATE_HZ, REST_LABEL, Windows
from Offline_EEGNet.methods.eegnet_gradient import CpuGradient
from Offline_EEGNet.methods.eegnet_network import (
    MAPS_PER_FILTER,
    TEMPORAL_TAPS,
    ChannelsFirstEEGNet,
)

_MONITOR_CALLS = 10
_SAMPLE_WINDOWS = 1500
"""At most this many, evenly spread, give the statistics that a network starts from."""
_WARM_UP = 0.2
_LEAK = 0.6
"""How much of the other channels is mixed into each, against its own amplitude."""
_MOST_LEAKING = 32
"""With more channels, each batch draws this many to leak from, so the cost grows only linearly."""
_MEAN_DECAY, _POWER_DECAY, _LEAST_SPREAD = 0.9, 0.999, 1e-8

BANDS_HZ = ((8, 13), (8, 30), (13, 30), (8, 13), (4, 8), (8, 30), (16, 26), (10, 15))
"""One for each temporal filter: mostly mu and beta, which weaken with movement."""
_SHORT_TAPS = 25
"""Enough above theta, and a short filter loses less at the window's edges."""

_RIDGE = 1e-4
"""A share of the mean variance. Far weaker directions, such as a flat channel, are muted."""


class OneHotMSE:
    """100 times the mean squared error from the one-hot label, every class counting the same.

    `labels` are those of all the training windows, numbered from 0 with none skipped. A label
    beyond the last logit is rest, whose target is all zeros.
    """

    def __init__(self, labels: Tensor) -> None:
        counts = torch.bincount(labels)
        self._weights = len(labels) / (len(counts) * counts[:, None])
        self._targets = torch.eye(len(counts), device=labels.device)

    def __call__(self, logits: Tensor, labels: Tensor) -> Tensor:
        return self.with_gradient(logits, labels)[0]

    def with_gradient(self, logits: Tensor, labels: Tensor) -> tuple[Tensor, Tensor]:
        """Return the loss, and its gradient with respect to `logits` (batch, classes)."""
        errors = logits - self._targets[labels, : logits.shape[1]]
        gradient = errors * (self._weights[labels] * (200 / errors.numel()))
        return (gradient * errors).sum() / 2, gradient


class NetworkLearner:
    """A network with its loss, its optimiser and the schedule of its learning rate.

    The optimiser is Adam (Kingma and Ba, 2015), on all the parameters as one vector. torch's own
    would take a second to import its compiler.
    """

    def __init__(self, network: ChannelsFirstEEGNet, loss: OneHotMSE, options: TrainingOptions):
        self._network, self._loss, self._options = network, loss, options
        parameters = list(network.parameters())
        self._values = nn.utils.parameters_to_vector(parameters).detach()
        nn.utils.vector_to_parameters(self._values, parameters)
        self._gradient, self._mean, self._power = (torch.zeros_like(self._values) for _ in range(3))
        parts = self._gradient.split([parameter.numel() for parameter in parameters])
        for parameter, part in zip(parameters, parts, strict=True):
            parameter.grad = part.view_as(parameter)
        self._on_cpu = CpuGradient(network) if self._values.is_cpu else None
        self._steps = 0

    def step(self, windows: Tensor, labels: Tensor) -> float:
        """Learn from one (batch, channels, samples). Returns the loss before the step."""
        if self._on_cpu:
            logits, backward = self._on_cpu.forward(windows)
        else:
            self._gradient.zero_()
            logits = self._network(windows)[0]
            backward = logits.backward
        error, gradient = self._loss.with_gradient(logits.detach(), labels)
        backward(gradient)
        self._update()
        self._network.apply_max_norm()
        return error.item()

    def _update(self) -> None:
        self._steps += 1
        rate = self._options.learning_rate
        if self._options.recipe != "plain":
            rate *= _one_cycle((self._steps - 0.5) / self._options.steps)
        self._mean.lerp_(self._gradient, 1 - _MEAN_DECAY)
        self._power.lerp_(self._gradient.square(), 1 - _POWER_DECAY)
        spread = (self._power / (1 - _POWER_DECAY**self._steps)).sqrt_().add_(_LEAST_SPREAD)
        self._values.addcdiv_(self._mean, spread, value=-rate / (1 - _MEAN_DECAY**self._steps))


def fit_eegnet(
    windows: Windows, options: TrainingOptions, report: Report, monitor: Monitor | None
) -> EEGNetWeights:
    steps = count(1)
    network = fit_network(windows, options, lambda: report(next(steps) / options.steps), monitor)
    return network.fold()


def fit_network(
    windows: Windows,
    options: TrainingOptions,
    after_step: Callable[[], None] = lambda: None,
    monitor: Monitor | None = None,
) -> ChannelsFirstEEGNet:
    """Train a network with a logit for each class in `windows`. A seed gives the same network."""
    device = find_device(options.device)
    present, positions = np.unique(windows.labels, return_inverse=True)
    classes = tuple(CLASSES[label] for label in present if label != REST_LABEL)
    labels = torch.from_numpy(positions).to(device)
    losses = []
    with repeatable(options.seed):
        network = _first_network(windows, classes, options).to(device)
        learner = NetworkLearner(network, OneHotMSE(labels), options)
        white = torch.from_numpy(windows.signal @ network.whitening.numpy().T)
        every, starts = white.unfold(0, windows.length, 1).mT, torch.from_numpy(windows.starts)
        for step, batch in enumerate(_batches(len(windows), options.batch_size, options.steps), 1):
            inputs = every.index_select(0, starts[batch]).mT
            if options.recipe != "plain":
                inputs = _augment(inputs)
            losses.append(learner.step(inputs.to(device), labels[batch]))
            after_step()
            calls_due = step * _MONITOR_CALLS // options.steps
            if monitor and calls_due > (step - 1) * _MONITOR_CALLS // options.steps:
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
    if earlier := starting_weights(options, EEGNetWeights):
        white = network.whitening @ torch.from_numpy(sample)
        start_from_weights(network, earlier, white)
    return network


def _augment(white: Tensor) -> Tensor:
    """Give each whitened window a random sign, and a random leak between its channels.

    Neither changes a window's class, and they keep trials from being learnt by heart. The power
    is kept, or every window in use would look weaker than in training: that is, like movement.
    """
    batch, channels, _ = white.shape
    samples = leaking = white.mT  # As the signal is stored.
    if channels > _MOST_LEAKING:
        leaking = samples[..., torch.randperm(channels)[:_MOST_LEAKING]]
    leaks = torch.randn(batch, channels, leaking.shape[2])
    mixed = samples.baddbmm(leaking, leaks.mT, alpha=_LEAK / math.sqrt(leaking.shape[2]))
    return mixed.mul_(torch.randn(batch, 1, 1).sign() / math.sqrt(1 + _LEAK**2)).mT


def _one_cycle(done: float) -> float:
    """Return the share of the highest learning rate, which rises and falls in half cosines."""
    from_peak = (done - _WARM_UP) / (_WARM_UP if done < _WARM_UP else 1 - _WARM_UP)
    return (1 + math.cos(math.pi * from_peak)) / 2


@contextmanager
def repeatable(seed: int) -> Iterator[None]:
    """Seed torch and use one thread, so that results repeat. Both are restored after."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with torch.random.fork_rng(devices=[]), threadpool_limits(1, "blas"):
            torch.manual_seed(seed)
            yield
    finally:
        torch.set_num_threads(threads)


def _batches(windows: int, size: int, steps: int) -> Iterator[Tensor]:
    """Yield indices in shuffled passes, so that no window repeats before all have been used."""
    waiting = torch.empty(0, dtype=torch.int64)
    for _ in range(steps):
        while len(waiting) < size:
            waiting = torch.cat([waiting, torch.randperm(windows)])
        yield waiting[:size]
        waiting = waiting[size:]


@torch.no_grad()
def start_as_band_power(network: ChannelsFirstEEGNet) -> None:
    """Set the first convolution to band-passes, and the separable one to a mean over time."""
    for taps, band in zip(network.temporal.weight, BANDS_HZ, strict=True):
        length = _SHORT_TAPS if band[0] >= 8 else TEMPORAL_TAPS
        designed = firwin(length, band, pass_zero=False, fs=RATE_HZ)
        designed = np.pad(designed, (TEMPORAL_TAPS - length) // 2)
        taps.copy_(torch.from_numpy(designed / np.linalg.norm(designed)))
    # Even taps and the pooling after them would make a triangle, which neglects the window's ends.
    network.depthwise.weight.fill_(0.1)
    network.depthwise.weight[..., [0, -1]] = 0.5


@torch.no_grad()
def start_from_weights(
    network: ChannelsFirstEEGNet, earlier: EEGNetWeights, sample: Tensor
) -> None:
    """Undo `fold`, so that on batches like `sample` the network computes what `earlier` did."""
    arrays = {name: torch.from_numpy(array) for name, array in earlier.arrays().items()}
    shapes = {name: array.shape for name, array in network.fold().arrays().items()}
    if shapes != {name: array.shape for name, array in arrays.items()}:
        raise InputError("'start_from' has layers of other sizes. Use a decoder from 'train'.")
    spatial = arrays["spatial"] @ torch.linalg.pinv(network.whitening, rtol=1e-3, hermitian=True)
    lengths = spatial.norm(dim=1).clamp(min=1e-12)
    rows = [CLASSES.index(name) for name in network.classes]
    for weight, array in (
        (network.spatial.weight, spatial / lengths[:, None]),
        (network.temporal.weight, arrays["temporal"][::MAPS_PER_FILTER]),
        (network.depthwise.weight, arrays["depthwise"]),
        (network.pointwise.weight, arrays["pointwise"]),
        (network.dense.weight, arrays["dense"][rows]),
        (network.dense.bias, arrays["dense_bias"][rows]),
    ):
        weight.copy_(array.view_as(weight))
    _imitate(network, network.spatial_norm, lengths, arrays["bias1"], sample)
    _imitate(network, network.separable_norm, torch.ones_like(lengths), arrays["bias2"], sample)


def _imitate(
    network: ChannelsFirstEEGNet, norm: nn.BatchNorm1d, gain: Tensor, bias: Tensor, sample: Tensor
) -> None:
    """Give `norm` the statistics of its input, and the weights that make it gain x + bias."""
    inputs: list[Tensor] = []
    with norm.register_forward_pre_hook(lambda _, arguments: inputs.append(arguments[0])):
        network.eval()(sample)
    network.train()
    norm.running_var, norm.running_mean = torch.var_mean(inputs[0], dim=(0, 2))
    norm.weight.copy_(gain * torch.sqrt(norm.running_var + norm.eps))
    norm.bias.copy_(bias + gain * norm.running_mean)


def whitening_matrix(windows: NDArray) -> NDArray[np.float32]:
    """Compute the symmetric matrix that whitens (windows, channels, samples) at 8-30 Hz."""
    count, channels, samples = windows.shape
    hertz = np.fft.rfftfreq(samples, 1 / RATE_HZ)
    in_band = (hertz >= MOTOR_BAND_HZ[0]) & (hertz <= MOTOR_BAND_HZ[1])
    angles = 2 * np.pi * np.outer(np.arange(samples) / RATE_HZ, hertz[in_band])
    waves = np.hstack([np.cos(angles), np.sin(angles)]).astype(windows.dtype)
    spectra = (windows.swapaxes(0, 1) @ waves).reshape(channels, -1).astype(np.float64)
    variances, axes = np.linalg.eigh(2 * (spectra @ spectra.T) / (count * samples**2))
    gains = np.sqrt(variances.clip(min=0)) / (variances + _RIDGE * (variances.mean() or 1.0))
    return ((axes * gains) @ axes.T).astype(np.float32)
