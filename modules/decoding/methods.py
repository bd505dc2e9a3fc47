"""The table of decoding methods: how each is fitted, stored and run, and what it needs.

It also times a method that could be too slow for the tick.
"""

import statistics
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Protocol

import numpy as np
from numpy.typing import NDArray

from main.support.errors import InputError, import_extra
from modules.decoding.eegnet import EEGNet, EEGNetWeights
from modules.decoding.flicker import Flicker, FlickerWeights
from modules.decoding.fused import Fused, FusedWeights
from modules.decoding.lda import Lda, LdaWeights
from modules.decoding.own.runner import OwnClassifier
from modules.decoding.own.weights import OwnWeights
from modules.decoding.raspy import RaspyEEGNet, RaspyWeights
from modules.decoding.tangent import Tangent, TangentWeights
from modules.decoding.weight_arrays import WeightArrays as Weights
from modules.filtering.iir import FilterSettings
from modules.flicker import back_channels

Output = Literal["scores", "probabilities"]
Report = Callable[[float], None]
"""Called during a fit with the share of it that is done."""
Monitor = Callable[[int, float, Weights], None]
"""Called about ten times a fit with the step, the mean loss since its last call and the weights."""

_SHARE_OF_TICK = 0.5
"""The other stages need time too, and some windows take longer than most."""
_TRIES = 7


class Classifier(Protocol):
    resting: float
    """The probability that the last window was rest; 0 unless the weights know rest."""
    informed: bool
    """False if too much of the last window was muted to tell anything."""

    def infer(self, window: NDArray) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
        """The output (4,) and the hidden state of one (channels, samples) window."""


@dataclass(frozen=True, kw_only=True)
class Method:
    """One kind of decoder."""

    title: str
    fit: str
    """`module:function` of (windows, options, report, monitor), which returns the weights.
    Only training imports it."""
    weights: type[Weights]
    """Its fields are the arrays of weights.npz."""
    run: Callable[[Any, int], Classifier]
    """Given the weights and the window's length in samples."""
    output: Output
    """Scores estimate the one-hot label, but are not bound to lie from 0 to 1."""
    family: str
    """What a model's `requires` calls it."""
    band: FilterSettings = FilterSettings()  # noqa: RUF009 (It is frozen.)
    """The filter that it is trained behind, unless the options say otherwise."""
    channels: Callable[[Sequence[str]], list[str]] = list
    """Picks the channels that it reads, of those that there are."""
    normalized: bool = True
    """Whether its input is in standard deviations. Otherwise it is in microvolts, or NaN."""
    follows_stream: bool = False
    """Whether its classifier must be given every sample, with `push`, before it can `infer`."""
    narrow_band: bool = False
    """Whether it reads 8-30 Hz, having no way to choose a band for itself."""
    aligned: bool = False
    """Whether its input is aligned, unless the option `align` says otherwise."""
    learns_rest: bool = False
    """Whether it learns rest where the data have any."""
    calibrated: bool = False
    """Whether its probabilities are scaled to match its accuracy on held-out trials."""
    outputs_lead: bool = False
    """Whether its hidden state begins with its outputs."""
    timed: bool = False
    """Whether it could be too slow for the tick, so that its time must be measured."""
    notes: str = ""
    """`module:function` of the weights, which yields what else training should warn of."""
    packages: tuple[str, ...] = ()
    """What fitting it needs of the extra `train`."""
    options: tuple[str, ...] = ()
    """The training options that it takes, of those that not every method does."""
    parts: tuple[type[Weights], ...] = ()
    """The kinds of weights that it holds. Training can start from a decoder that shares one."""

    def import_packages(self) -> None:
        """Import what fitting needs, or raise an error that says how to install it."""
        for package in self.packages:
            import_extra(package, "train")


DEFAULT_METHOD, METHOD_WITHOUT_EXTRA = "eegnet_tangent", "tangent"
METHODS = {
    "eegnet_tangent": Method(
        title="EEGNet + tangent space",
        fit="Offline_EEGNet.methods.eegnet_tangent:fit_fused",
        weights=FusedWeights,
        run=Fused,
        output="probabilities",
        family="eegnet",
        aligned=True,
        learns_rest=True,
        calibrated=True,
        outputs_lead=True,
        packages=("torch",),
        options=("train_rest", "start_from"),
        parts=(EEGNetWeights, TangentWeights),
    ),
    "tangent": Method(
        title="Filter-bank tangent space",
        fit="Offline_EEGNet.methods.tangent:fit_tangent",
        weights=TangentWeights,
        run=Tangent,
        output="probabilities",
        family="tangent",
        aligned=True,
        learns_rest=True,
        calibrated=True,
        outputs_lead=True,
        options=("train_rest", "start_from"),
        parts=(TangentWeights,),
    ),
    "eegnet": Method(
        title="EEGNet",
        fit="Offline_EEGNet.methods.eegnet:fit_eegnet",
        weights=EEGNetWeights,
        run=EEGNet,
        output="scores",
        family="eegnet",
        packages=("torch",),
        options=("train_rest", "start_from"),
        parts=(EEGNetWeights,),
    ),
    "csp_lda": Method(
        title="CSP + LDA",
        fit="Offline_EEGNet.methods.csp_lda:fit_csp_lda",
        weights=LdaWeights,
        run=Lda,
        output="probabilities",
        family="csp_lda",
        narrow_band=True,
    ),
    "robust_csp_lda": Method(
        title="Robust CSP + LDA",
        fit="Offline_EEGNet.methods.csp_lda:fit_robust_csp_lda",
        weights=LdaWeights,
        run=Lda,
        output="probabilities",
        family="csp_lda",
        narrow_band=True,
    ),
    "flicker": Method(
        title="Flicker (SSVEP)",
        fit="Offline_EEGNet.methods.flicker:fit_flicker",
        weights=FlickerWeights,
        run=Flicker,
        output="probabilities",
        family="flicker",
        band=FilterSettings(high_hz=45.0),
        channels=back_channels,
        normalized=False,
        follows_stream=True,
        learns_rest=True,
        outputs_lead=True,
        options=("flicker_hz", "train_rest"),
    ),
}
RASPY_METHOD = "raspy_eegnet"
IMPORTED_METHODS = {
    RASPY_METHOD: Method(
        title="RASPy's EEGNet",
        fit="",
        weights=RaspyWeights,
        run=RaspyEEGNet,
        output="scores",
        family="eegnet",
    ),
}
"""Methods that can be stored and run, but not trained."""


OWN_METHOD = Method(
    title="A lab's own",
    fit="Offline_EEGNet.methods.own:fit_own",
    weights=OwnWeights,
    run=OwnClassifier,
    output="probabilities",
    family="own",
    narrow_band=True,
    aligned=True,
    learns_rest=True,
    calibrated=True,
    outputs_lead=True,
    timed=True,
    notes="Offline_EEGNet.methods.own:trust_warnings",
    options=("train_rest",),
)
"""The row of every method named `FILE.py:function` or `package.module:function`. Only training
imports that function: in a stored decoder, the name is just a title."""


def is_own(name: str) -> bool:
    holder, _, function = name.rpartition(":")
    return bool(holder) and function.isidentifier()


def find_method(name: str) -> Method:
    if is_own(name):
        return OWN_METHOD
    if name not in (known := METHODS | IMPORTED_METHODS):
        raise InputError(f"Its method is '{name}'; this Synaptick has {', '.join(known)}.")
    return known[name]


def methods_with(option: str) -> list[str]:
    return [name for name, method in METHODS.items() if option in method.options]


def classifier(weights: Weights, window_samples: int) -> Classifier:
    """Make the classifier that turns a window into an output, both live and in training."""
    known = (*METHODS.values(), *IMPORTED_METHODS.values(), OWN_METHOD)
    run = {method.weights: method.run for method in known}[type(weights)]
    return run(weights, window_samples)


def speed_warnings(weights: Weights, window_samples: int, dt: float) -> list[str]:
    """What to say if a window takes too long for a tick of `dt` seconds.

    It is never more than a warning: a time differs from run to run, and a replay must not.
    """
    network, shape = classifier(weights, window_samples), (weights.channel_count, window_samples)
    window, times = np.random.default_rng(0).standard_normal(shape, np.float32), []
    for _ in range(_TRIES):
        began = time.perf_counter()
        network.infer(window)
        times.append(time.perf_counter() - began)
    if (seconds := statistics.median(times)) <= _SHARE_OF_TICK * dt:
        return []
    enough_us = 10_000 * int(np.ceil(100 * seconds / _SHARE_OF_TICK))
    return [
        f"The decoder takes {1e3 * seconds:.3g} ms a window, which is over half of a tick of "
        f"{1e3 * dt:g} ms, so a live session may have late ticks. Use a smaller model or fewer "
        f"channels, or lengthen the tick with --set dt={enough_us}. Replays and --fast runs only "
        "take longer."
    ]
