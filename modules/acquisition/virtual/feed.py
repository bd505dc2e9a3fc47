"""The virtual Cyton's signal: a recording, or a simulated person."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from main.support.errors import InputError
from modules.acquisition.stand_in.simulator import Simulator
from modules.channels import channel_key, channel_keys
from modules.filtering.resample import Resampler
from modules.labels import Cue
from modules.recordings.recording import Recording

_INTENTIONS = (Cue.STILL, Cue.LEFT, Cue.RIGHT, Cue.UP, Cue.DOWN)
_INTENTION_S = 4.0
_HUM_SHARES = (1.5, 0.5)
"""On the first channel and the last. Real electrodes differ about so much."""


class SimulatedFeed:
    """A person who rests, then imagines left, right, up and down, four seconds each.

    `hum_uv` is the RMS of mains hum on top of the simulator's own, on the middle channel.
    Given `flicker_hz`, the person looks at each direction's patch instead.
    """

    def __init__(
        self,
        channels: Sequence[str],
        rate_hz: float,
        seed: int,
        mains_hz: float,
        hum_uv: float = 0.0,
        flicker_hz: Mapping[str, float] | None = None,
    ) -> None:
        self.rate_hz, self._mains_hz = rate_hz, mains_hz
        self._hum_peaks_uv = math.sqrt(2) * hum_uv * np.linspace(*_HUM_SHARES, len(channels))
        rng = np.random.default_rng(seed)
        self._simulator = Simulator(
            channels, rate_hz, rng, mains_hz=mains_hz, flicker_hz=flicker_hz
        )
        self._period = round(_INTENTION_S * rate_hz)
        self._row = 0
        self.description = f"Playing a simulated person: {', '.join(channels)}."

    def __call__(self, count: int) -> NDArray[np.float32]:
        blocks, end = [], self._row + count
        phases = 2 * np.pi * self._mains_hz * np.arange(self._row, end) / self.rate_hz
        hum_uv = np.outer(np.sin(phases), self._hum_peaks_uv).astype(np.float32)
        while self._row < end:
            turn, done = divmod(self._row, self._period)
            rows = min(end - self._row, self._period - done)
            blocks.append(self._simulator.generate(rows, _INTENTIONS[turn % len(_INTENTIONS)]))
            self._row += rows
        return np.concatenate(blocks) + hum_uv


class RecordedFeed:
    """A recording at the board's rate, over and over."""

    def __init__(self, recording: Recording, channels: Sequence[str], rate_hz: float) -> None:
        if not len(recording.samples):
            raise InputError(f"{recording.path} holds no samples. Name another recording.")
        self.rate_hz = rate_hz
        columns = assign_columns(channels, recording.channels)
        self._samples = np.zeros((len(recording.samples), len(channels)), np.float32)
        for channel, column in enumerate(columns):
            if column is not None:
                self._samples[:, channel] = recording.samples[:, column]
        # One NaN would otherwise spread through the resampler's whole span.
        np.nan_to_num(self._samples, copy=False)
        self._resampler = Resampler(recording.rate_hz, rate_hz, len(channels))
        self._inputs_per_row = recording.rate_hz / rate_hz
        self._position = 0
        self._ready = self._resample(1)  # Compiles the kernel before the board is on the clock.
        self.description = _describe(recording, channels, columns, rate_hz)

    def __call__(self, count: int) -> NDArray[np.float32]:
        while (missing := count - len(self._ready)) > 0:
            more = self._resample(math.ceil(missing * self._inputs_per_row))
            self._ready = np.concatenate([self._ready, more])
        block, self._ready = self._ready[:count], self._ready[count:]
        return block

    def _resample(self, inputs: int) -> NDArray[np.float32]:
        rows = (self._position + np.arange(inputs)) % len(self._samples)
        self._position += inputs
        return self._resampler.process(self._samples[rows])


def assign_columns(wanted: Sequence[str], available: Sequence[str]) -> list[int | None]:
    """Give each wanted channel the column of its name, or else a spare column, or else None."""
    keys = channel_keys(available)
    named = [keys.index(key) if key in keys else None for key in channel_keys(wanted)]
    spare = (column for column in range(len(keys)) if column not in named)
    return [next(spare, None) if column is None else column for column in named]


def _describe(
    recording: Recording, channels: Sequence[str], columns: Sequence[int | None], rate_hz: float
) -> str:
    groups: dict[str, list[str]] = {"Matched by name": [], "Stood in for": [], "Left flat": []}
    for name, column in zip(channels, columns, strict=True):
        if column is None:
            groups["Left flat"].append(name)
        elif channel_key(recording.channels[column]) == channel_key(name):
            groups["Matched by name"].append(name)
        else:
            groups["Stood in for"].append(f"{name} by {recording.channels[column]}")
    resampled = "" if recording.rate_hz == rate_hz else f", resampled from {recording.rate_hz:g} Hz"
    lines = [f"Playing {recording.path} in a loop at {rate_hz:g} Hz{resampled}."]
    lines += [f"{title}: {', '.join(names)}." for title, names in groups.items() if names]
    return "\n".join(lines)
