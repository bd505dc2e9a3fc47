"""Plain test signals, with no brain in them."""

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field

from main.support.errors import InputError
from modules.recordings.float32_dataset import MAX_BYTES, SAMPLE_TYPE, DatasetLayout

MAX_SAMPLES = 1 << 24


class SignalOptions(BaseModel):
    """`amplitude_uv` is the noise's standard deviation, or the sine's peak."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    rate_hz: float = DatasetLayout.rate_hz
    window_length: int = DatasetLayout.window_length
    amplitude_uv: float = Field(50.0, gt=0, le=1e6)
    frequency_hz: float = Field(10.0, gt=0)
    seed: int = Field(0, ge=0, lt=2**32)

    def make(self, signal: str, samples: int, channels: int) -> NDArray[np.float32]:
        """Make the signal pink_noise or sine_wave, shaped (samples, channels), in microvolts."""
        if signal == "pink_noise":
            return pink_noise(samples, channels, self.amplitude_uv, self.seed)
        if self.frequency_hz >= self.rate_hz / 2:
            raise InputError(f"Set frequency_hz below half the rate, {self.rate_hz / 2:g} Hz.")
        return sine_wave(samples, channels, self.amplitude_uv, self.rate_hz / self.frequency_hz)


def sample_count(duration_s: float, layout: DatasetLayout) -> int:
    """Count the samples. Refuse a duration that gives none, or more than a data set holds."""
    most = min(MAX_SAMPLES, MAX_BYTES // (layout.channels * SAMPLE_TYPE.itemsize))
    if not 2 <= duration_s * layout.rate_hz <= most:
        raise InputError(
            f"For {layout.channels} channels at {layout.rate_hz:g} Hz, give a duration of "
            f"{2 / layout.rate_hz:g} to {most / layout.rate_hz:g} s, not {duration_s:g}."
        )
    return round(duration_s * layout.rate_hz)


def pink_noise(samples: int, channels: int, rms_uv: float, seed: int) -> NDArray[np.float32]:
    """Make (samples, channels) of independent noise whose power falls as 1 / f."""
    random = np.random.default_rng(seed)
    gain = np.zeros(samples // 2 + 1)
    gain[1:] = np.arange(1, len(gain)) ** -0.5
    noise = np.empty((samples, channels), np.float32)
    for channel in range(channels):
        trace = np.fft.irfft(np.fft.rfft(random.standard_normal(samples)) * gain, samples)
        noise[:, channel] = trace * (rms_uv / trace.std())
    return noise


def sine_wave(samples: int, channels: int, peak_uv: float, cycle: float) -> NDArray[np.float32]:
    """Make (samples, channels) of one sine, the same on every channel. `cycle` is in samples."""
    trace = peak_uv * np.sin(2 * np.pi * np.arange(samples) / cycle)
    return np.repeat(trace.astype(np.float32)[:, None], channels, axis=1)
