"""The causal band-pass and mains notch that all EEG passes through, live and in training."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict, dataclass, fields
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from main.signals import Stage
from main.support.errors import InputError
from main.support.stored_json import StoredAs
from modules.filtering.designs import designed
from modules.kernel import kernel

MAX_ORDER = 16
MAX_NOTCHES = 8
BAND_PASS = "band_pass"
"""The kind of `Stage` that a band-pass is. Its `band` is its edges, and `design` the rest."""

LATE_CHANNELS_KEY = "late_channels"
"""In the `info` of a stream of EEG: the names of the Daisy's inputs."""

DAISY_RATE_HZ = 125.0

_SKEW_S = 0.5 / DAISY_RATE_HZ
_EXACT_DELAY_HZ = 20.0


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e9


@dataclass(frozen=True)
class FilterSettings:
    """A Butterworth pass band from `low_hz` to `high_hz`, and notches at `mains_hz` (0: none)."""

    mains_hz: float = 60.0
    low_hz: float = 4.0
    high_hz: float = 40.0
    high_pass_order: int = 5
    low_pass_order: int = 4
    notch_q: tuple[float, ...] = (10.0, 4.0)
    """The quality factor of each notch."""

    def __post_init__(self) -> None:
        if not (_is_number(self.mains_hz) and self.mains_hz >= 0):
            raise InputError(f"mains_hz is {self.mains_hz!r}. Give 50, 60, or 0 for no notch.")
        edges = (self.low_hz, self.high_hz)
        if not (all(map(_is_number, edges)) and 0 < self.low_hz < self.high_hz):
            raise InputError(
                f"The filter's band is {self.low_hz!r} to {self.high_hz!r} Hz. "
                "low_hz must be above 0 and below high_hz."
            )
        for order in (self.high_pass_order, self.low_pass_order):
            if type(order) is not int or not 1 <= order <= MAX_ORDER:
                raise InputError(f"A filter order is {order!r}. Give one from 1 to {MAX_ORDER}.")
        if not (
            isinstance(self.notch_q, list | tuple)
            and len(self.notch_q) <= MAX_NOTCHES
            and all(_is_number(q) and q >= 1 for q in self.notch_q)
        ):
            raise InputError(f"notch_q must list at most {MAX_NOTCHES} numbers, each 1 or more.")
        object.__setattr__(self, "notch_q", tuple(self.notch_q))

    def to_json(self) -> dict[str, Any]:
        return {**asdict(self), "notch_q": list(self.notch_q)}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "FilterSettings":
        names = [field.name for field in fields(cls)]
        if not isinstance(stored, Mapping) or stored.keys() != set(names):
            raise InputError(f"The filter settings must be exactly: {', '.join(names)}.")
        return cls(**stored)

    def describe_band(self) -> str:
        """The part of `describe` that is the same in every country."""
        return (
            f"band-pass {self.low_hz:g}-{self.high_hz:g} Hz, "
            f"orders {self.high_pass_order} and {self.low_pass_order}"
        )

    def describe(self) -> Stage:
        """This filter's entry in a stream's history."""
        text = self.describe_band()
        if self.mains_hz and self.notch_q:
            qualities = " and ".join(f"{q:g}" for q in self.notch_q)
            text += f"; notch {self.mains_hz:g} Hz, Q {qualities}"
        design = {"type": "iir", "orders": [self.high_pass_order, self.low_pass_order]}
        return Stage(text, BAND_PASS, {"band": [self.low_hz, self.high_hz], "design": design})


StoredFilter = Annotated[FilterSettings, StoredAs(Any, FilterSettings.from_json)]
"""For the schema of a JSON file that holds the settings."""


def design_sos(settings: FilterSettings, rate_hz: float) -> NDArray[np.float64]:
    """Second-order sections, (sections, 6). A notch at or above half the rate is left out."""
    nyquist_hz = rate_hz / 2
    if not (math.isfinite(rate_hz) and settings.high_hz < nyquist_hz):
        raise InputError(
            f"EEG sampled at {rate_hz:g} Hz cannot be low-passed at {settings.high_hz:g} Hz. "
            f"Set high_hz below {nyquist_hz:g}, or record at a higher rate."
        )
    notches = [
        designed("iirnotch", settings.mains_hz, q, fs=rate_hz)
        for q in settings.notch_q
        if 0 < settings.mains_hz < nyquist_hz
    ]
    shared = {"fs": rate_hz, "output": "sos"}
    low_pass = designed("butter", settings.low_pass_order, settings.high_hz, "lowpass", **shared)
    high_pass = designed("butter", settings.high_pass_order, settings.low_hz, "highpass", **shared)
    return np.concatenate([*notches, low_pass, high_pass]).reshape(-1, 6)


class SosFilter:
    """Second-order sections with their state: any chunking equals one `scipy.signal.sosfilt`.

    A channel starts in the steady state of its first finite sample, so an electrode's offset does
    not ring. After that, a NaN or infinity stands for the channel's last finite sample.
    """

    def __init__(self, sos: ArrayLike, channels: int) -> None:
        sos = np.array(sos, np.float64, ndmin=2)
        if sos.shape[1:] != (6,) or not np.isfinite(sos).all() or (sos[:, 3] != 1).any():
            raise ValueError("sos must be finite rows of b0, b1, b2, 1, a1, a2")
        a1, a2 = sos[:, 4], sos[:, 5]
        if not ((abs(a2) < 1) & (abs(a1) < 1 + a2)).all():
            raise InputError("The filter is unstable. Move its edges away from 0 and rate / 2.")
        self._sos = np.ascontiguousarray(sos)
        self._row_shape = (channels,)
        # Each argument adds to the cost of a call, so the kernel's memory is one array: two delays
        # a section, the last finite input (NaN until there is one), and the sample in flight.
        self._state = np.zeros((2 * len(sos) + 2, channels))
        self._state[-2] = np.nan

    def process(self, samples: NDArray) -> NDArray[np.float32]:
        """Filter the next (samples, channels), taken as float32, into a new array."""
        shape = samples.shape
        if shape[1:] != self._row_shape:
            raise ValueError(f"expected (samples, {self._row_shape[0]}), but was given {shape}")
        filtered = np.empty(shape, np.float32)
        _filter(self._sos, self._state, np.ascontiguousarray(samples, np.float32), filtered)
        return filtered


@kernel()
def _filter(sos: NDArray, state: NDArray, samples: NDArray, filtered: NDArray) -> None:
    sections, channels = len(sos), samples.shape[1]
    held, current = 2 * sections, 2 * sections + 1
    for row in range(len(samples)):
        for channel in range(channels):
            sample = np.float64(samples[row, channel])
            if math.isfinite(sample):
                if math.isnan(state[held, channel]):
                    _settle(sos, state, channel, sample)
                state[held, channel] = sample
            level = state[held, channel]
            state[current, channel] = 0.0 if math.isnan(level) else level
        for section in range(sections):
            b0, b1, b2 = sos[section, 0], sos[section, 1], sos[section, 2]
            a1, a2 = sos[section, 4], sos[section, 5]
            first, second = 2 * section, 2 * section + 1
            for channel in range(channels):
                x = state[current, channel]
                y = b0 * x + state[first, channel]
                state[first, channel] = b1 * x - a1 * y + state[second, channel]
                state[second, channel] = b2 * x - a2 * y
                state[current, channel] = y
        for channel in range(channels):
            filtered[row, channel] = state[current, channel]


@kernel()
def _settle(sos: NDArray, state: NDArray, channel: int, level: float) -> None:
    """Set a channel's delays as if its input had always been `level`."""
    for section in range(len(sos)):
        b0, b1, b2 = sos[section, 0], sos[section, 1], sos[section, 2]
        a1, a2 = sos[section, 4], sos[section, 5]
        output = level * (b0 + b1 + b2) / (1 + a1 + a2)
        state[2 * section, channel] = output - b0 * level
        state[2 * section + 1, channel] = b2 * level - a2 * output
        level = output


class Deskewer:
    """Undo a Daisy's lag of 4 ms by delaying all but the `late` channels."""

    def __init__(
        self, channels: Sequence[str], late: Collection[str], rate_hz: float = DAISY_RATE_HZ
    ) -> None:
        self._early = np.flatnonzero([name not in late for name in channels])
        # A first-order all-pass, whose delay is right to within 0.5 ms up to 30 Hz.
        delay, angle = _SKEW_S * rate_hz, math.pi * min(_EXACT_DELAY_HZ / rate_hz, 0.25)
        pole = math.sin((1 - delay) * angle) / math.sin((1 + delay) * angle)
        self._delay = SosFilter((pole, 1.0, 0.0, 1.0, pole, 0.0), len(self._early))

    def apply(self, samples: NDArray[np.float32]) -> None:
        """Change the next (samples, channels) in place."""
        samples[:, self._early] = self._delay.process(samples[:, self._early])
