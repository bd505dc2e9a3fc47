"""The band-pass and notch filter as a stage of a model."""

from dataclasses import replace
from pathlib import Path

from main.api import InputError, Module, StreamIn, StreamOut, Tick, param
from modules.decoding.bundle import DecoderBundle
from modules.decoding.locate import decoder_param
from modules.filtering.iir import FilterSettings, SosFilter, design_sos


class IirFilter(Module):
    """Band-pass EEG and notch out the mains, causally."""

    eeg = StreamIn("Raw EEG, in microvolts.")
    filtered = StreamOut("The same samples and channels, filtered, in microvolts.")

    decoder: Path | None = decoder_param(None, "A trained decoder whose filter to use.")
    mains_hz: float | None = param(
        None, "Mains frequency; 0 for no notch. Default: the decoder's, or 60.", unit="Hz", ge=0
    )
    low_hz: float | None = param(
        None, "The band's lower edge. Default: the decoder's, or 4.", unit="Hz", gt=0
    )
    high_hz: float | None = param(
        None, "The band's upper edge. Default: the decoder's, or 40.", unit="Hz", gt=0
    )

    def prepare(self) -> None:
        settings, eeg = self._settings(), self.eeg.spec
        self._filter = SosFilter(design_sos(settings, eeg.rate_hz), len(eeg.channels))
        history = (*eeg.history, settings.describe())
        self.filtered.declare(replace(eeg, dtype="float32", history=history))
        self.facts["filter"] = settings.to_json()

    def _settings(self) -> FilterSettings:
        asked = {"mains_hz": self.mains_hz, "low_hz": self.low_hz, "high_hz": self.high_hz}
        changes = {name: value for name, value in asked.items() if value is not None}
        if self.decoder is None:
            return FilterSettings.from_json(FilterSettings().to_json() | changes)
        trained = DecoderBundle.load(self.decoder).filter
        settings = FilterSettings.from_json(trained.to_json() | changes)
        if settings.describe().settings != trained.describe().settings:
            raise InputError(
                f"The decoder {self.decoder} was trained behind a {trained.describe_band()}. "
                "Leave low_hz and high_hz unset, or train a decoder on the band you want."
            )
        return settings

    def setup(self) -> None:
        self._filter.process(self.eeg.latest(0))  # Compiles the kernel.

    def step(self, tick: Tick) -> None:
        if len(samples := self.eeg.read_new()):
            self.filtered.write(self._filter.process(samples))
