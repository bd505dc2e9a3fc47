"""The IIR and FIR band-pass filters as stages of a model. Each takes its band from a decoder."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from main.api import InputError, Module, Stage, StreamIn, StreamOut, StreamSpec, Tick, param
from modules.channels import channel_key
from modules.decoding.bundle import DecoderBundle
from modules.decoding.locate import decoder_param
from modules.filtering.fir import DEFAULT_LENGTH_S, TapFilter, design_fir
from modules.filtering.hum import HumMeter
from modules.filtering.iir import (
    BAND_PASS,
    DAISY_RATE_HZ,
    LATE_CHANNELS_KEY,
    Deskewer,
    FilterSettings,
    SosFilter,
    design_sos,
)
from modules.filtering.mains import MAINS_HZ


def _stated_mains(parameter: float | None, eeg: StreamSpec) -> float | None:
    return eeg.info.get("mains_hz") if parameter is None else parameter


def _trained_skew(bundle: DecoderBundle | None) -> list[str] | None:
    """Return the channels that were late in a decoder's training, or None if that is unknown."""
    if bundle is None:
        return None
    is_starter = "people" in bundle.training
    return bundle.training.get(LATE_CHANNELS_KEY, [] if is_starter else None)


def _named(eeg: StreamSpec, names: Iterable[str]) -> set[str]:
    """Return the stream's own spellings of those of `names` that it has."""
    keys = set(map(channel_key, names))
    return {channel for channel in eeg.channels if channel_key(channel) in keys}


class IirFilter(Module):
    """Band-pass EEG and notch out the mains, causally."""

    eeg = StreamIn("Raw EEG, in microvolts.")
    filtered = StreamOut("The same samples and channels, filtered, in microvolts.")

    decoder: Path | None = decoder_param(None, "A trained decoder whose filter to use.")
    mains_hz: float | None = param(
        None,
        "Mains frequency; 0 for no notch. Default: the source's. Clear hum overrules 50 or 60.",
        unit="Hz",
        ge=0,
    )
    low_hz: float | None = param(
        None, "The band's lower edge. Default: the decoder's, or 4.", unit="Hz", gt=0
    )
    high_hz: float | None = param(
        None, "The band's upper edge. Default: the decoder's, or 40.", unit="Hz", gt=0
    )
    deskew: bool | None = param(
        None,
        "Undo a Daisy's 4 ms skew, or leave it. Default: match the decoder's training EEG.",
    )

    def prepare(self) -> None:
        eeg = self.eeg.spec
        bundle = None if self.decoder is None else DecoderBundle.load(self.decoder)
        self._stated_hz = _stated_mains(self.mains_hz, eeg)
        self._settings = self._first_settings(bundle)
        notches = [self._settings.mains_hz]
        self._meter = None
        if self._stated_hz is None or self._stated_hz in MAINS_HZ:
            self._meter = HumMeter(len(eeg.channels), eeg.rate_hz)
            notches += MAINS_HZ
        # Every filter that may be needed is given every sample, so a change of notch does not ring.
        self._filters = {
            hz: SosFilter(
                design_sos(replace(self._settings, mains_hz=hz), eeg.rate_hz), len(eeg.channels)
            )
            for hz in dict.fromkeys(notches)
        }
        self._deskewers = self._match_skew(bundle)
        info = dict(eeg.info)
        if self._deskewers:
            self.facts["deskewed"] = True
            info.pop(LATE_CHANNELS_KEY, None)
        history = (*eeg.history, self._settings.describe())
        self.filtered.declare(replace(eeg, dtype="float32", history=history, info=info))
        self.facts["filter"] = self._settings.to_json()
        self.facts["mains_hz"] = self._stated_hz or eeg.info.get("mains_hz")

    def _first_settings(self, bundle: DecoderBundle | None) -> FilterSettings:
        """Return the design to use until hum is measured."""
        asked = {"mains_hz": self._stated_hz, "low_hz": self.low_hz, "high_hz": self.high_hz}
        changes = {name: value for name, value in asked.items() if value is not None}
        trained = bundle.filter if bundle else FilterSettings()
        settings = FilterSettings.from_json(trained.to_json() | changes)
        if bundle and settings.describe().settings != trained.describe().settings:
            raise InputError(
                f"The decoder {self.decoder} was trained behind a {trained.describe_band()}. "
                "Leave low_hz and high_hz unset, or train a decoder on the band you want."
            )
        return settings

    def _match_skew(self, bundle: DecoderBundle | None) -> list[Deskewer]:
        """Return the delays that give the EEG the skew that the decoder was trained on."""
        eeg = self.eeg.spec
        wanted = [] if self.deskew else _trained_skew(bundle)
        # An earlier stage may have mixed the channels, or changed their rate.
        if self.deskew is False or wanted is None or eeg.history:
            return []
        late = set(eeg.info.get(LATE_CHANNELS_KEY, ()))
        if not late and eeg.rate_hz == DAISY_RATE_HZ:
            return []  # It may be a Daisy's all the same, from a file or stream that does not say.
        trained_late = _named(eeg, wanted)
        too_late, too_early = late - trained_late, trained_late - late
        if bundle and trained_late:
            too_late &= _named(eeg, bundle.channels)
        everything = set(eeg.channels)
        return [
            Deskewer(eeg.channels, undelayed, eeg.rate_hz)
            for undelayed in (too_late, everything - too_early)
            if undelayed and undelayed < everything
        ]

    def setup(self) -> None:
        self._unmetered: list[bytes] = []
        self._unmetered_count = 0
        self._process(self.eeg.latest(0))  # Compiles the kernels.
        if self._meter:
            self._meter.warm_up(self.eeg.latest(0))

    def step(self, tick: Tick) -> None:
        if len(samples := self.eeg.read_new()):
            self.filtered.write(self._process(samples))

    def _process(self, samples: NDArray) -> NDArray[np.float32]:
        filtered = self._filters[self._settings.mains_hz].process(samples)
        if self._meter:
            # The notch can move only when a block ends, so the meter and other filters can wait.
            self._unmetered.append(samples.tobytes())
            self._unmetered_count += len(samples)
            if self._unmetered_count >= self._meter.room:
                filtered = self._measure_hum(self._meter, samples, filtered)
        for deskewer in self._deskewers:
            deskewer.apply(filtered)
        return filtered

    def _measure_hum(self, meter: HumMeter, samples: NDArray, filtered: NDArray) -> NDArray:
        """Catch up to the newest `samples`, and return them as the right notch leaves them."""
        waiting = np.frombuffer(b"".join(self._unmetered), samples.dtype)
        waiting = waiting.reshape(-1, samples.shape[1])
        self._unmetered, self._unmetered_count = [], 0
        outputs = {self._settings.mains_hz: filtered}
        for hz in self._filters.keys() - outputs.keys():
            outputs[hz] = self._filters[hz].process(waiting)[-len(samples) :]
        if meter.take(waiting) and meter.mains_hz:
            self._notch(meter.mains_hz)
        return outputs[self._settings.mains_hz]

    def _notch(self, measured_hz: float) -> None:
        self.facts["mains_hz"] = measured_hz
        if measured_hz == self._settings.mains_hz:
            return
        self._settings = replace(self._settings, mains_hz=measured_hz)
        self.facts["filter"] = self._settings.to_json()
        if self._stated_hz in (None, measured_hz):
            self.log.info("The mains hum is at %g Hz, so the notch has moved there.", measured_hz)
        else:
            self.log.warning(
                "The mains is given as %g Hz, but the hum is at %g Hz, so the notch has moved "
                "there. Correct mains_hz, or leave it out.",
                self._stated_hz,
                measured_hz,
            )


class FirFilter(Module):
    """Band-pass EEG causally, with the same delay at every frequency."""

    eeg = StreamIn("Raw EEG, in microvolts.")
    filtered = StreamOut("The same samples and channels, filtered, in microvolts.")

    decoder: Path | None = decoder_param(None, "A trained decoder whose band to use.")
    mains_hz: float | None = param(
        None,
        "Mains frequency; 0 for none. Default: the source's, or both 50 and 60. There is no "
        "notch, so a band that holds it is refused.",
        unit="Hz",
        ge=0,
    )
    low_hz: float | None = param(
        None, "The band's lower edge. Default: the decoder's, or 4.", unit="Hz", gt=0
    )
    high_hz: float | None = param(
        None, "The band's upper edge. Default: the decoder's, or 40.", unit="Hz", gt=0
    )
    length_s: float = param(DEFAULT_LENGTH_S, "The filter's length: twice its delay.", unit="s")

    def prepare(self) -> None:
        band = DecoderBundle.load(self.decoder).filter if self.decoder else FilterSettings()
        low, high, eeg = self.low_hz or band.low_hz, self.high_hz or band.high_hz, self.eeg.spec
        taps = design_fir(low, high, eeg.rate_hz, self.length_s)
        stated_hz = _stated_mains(self.mains_hz, eeg)
        for mains_hz in MAINS_HZ if stated_hz is None else [stated_hz]:
            if low <= mains_hz <= high:
                raise InputError(
                    f"The mains ({mains_hz:g} Hz) lies in the band, {low:g}-{high:g} Hz, and a "
                    "fir_filter has no notch. Narrow the band, use an iir_filter, or set mains_hz "
                    "if yours is another."
                )
        self._filter = TapFilter(taps, len(eeg.channels))
        stage = Stage(
            f"band-pass {low:g}-{high:g} Hz, FIR of {len(taps)} taps",
            BAND_PASS,
            {"band": [low, high], "design": {"type": "fir", "taps": len(taps)}},
        )
        self.filtered.declare(replace(eeg, dtype="float32", history=(*eeg.history, stage)))
        self.facts["filter"] = {"low_hz": low, "high_hz": high, "taps": len(taps)}
        self.facts["mains_hz"] = stated_hz or eeg.info.get("mains_hz")

    def setup(self) -> None:
        self._filter.process(self.eeg.latest(0))  # Compiles the kernel.

    def step(self, tick: Tick) -> None:
        self.filtered.write(self._filter.process(self.eeg.read_new()))
