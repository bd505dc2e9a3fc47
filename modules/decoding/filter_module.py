"""The IIR and FIR band-pass filters as stages of a model. Each takes its band from a decoder."""

from dataclasses import replace
from pathlib import Path

from main.api import InputError, Module, Stage, StreamIn, StreamOut, Tick, param
from modules.decoding.bundle import DecoderBundle
from modules.decoding.locate import decoder_param
from modules.filtering.fir import DEFAULT_LENGTH_S, TapFilter, design_fir
from modules.filtering.iir import (
    BAND_PASS,
    LATE_CHANNELS_KEY,
    Deskewer,
    FilterSettings,
    SosFilter,
    design_sos,
)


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
    deskew: bool | None = param(
        None,
        "Undo a Daisy's 4 ms skew, for a decoder trained on another amplifier. "
        "Default: only for the starter.",
    )

    def prepare(self) -> None:
        settings, eeg = self._settings(), self.eeg.spec
        self._filter = SosFilter(design_sos(settings, eeg.rate_hz), len(eeg.channels))
        history = (*eeg.history, settings.describe())
        self.filtered.declare(replace(eeg, dtype="float32", history=history))
        self.facts["filter"] = settings.to_json()
        self._deskewer = None
        if late := self._late_channels():
            self._deskewer = Deskewer(eeg.channels, late)
            self.facts["deskewed"] = True

    def _late_channels(self) -> list[str]:
        """List the channels whose lag is to be undone. A decoder trained on a Daisy keeps it."""
        eeg = self.eeg.spec
        late = list(eeg.info.get(LATE_CHANNELS_KEY, ()))
        # An earlier stage may have mixed the channels, or changed their rate.
        if not late or eeg.history or not set(late) < set(eeg.channels):
            return []
        if self.deskew is None and self.decoder is not None:
            is_starter = "people" in DecoderBundle.load(self.decoder).training
            return late if is_starter else []
        return late if self.deskew else []

    def _settings(self) -> FilterSettings:
        mains_hz = self.eeg.spec.info.get("mains_hz") if self.mains_hz is None else self.mains_hz
        asked = {"mains_hz": mains_hz, "low_hz": self.low_hz, "high_hz": self.high_hz}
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
        nothing = self._filter.process(self.eeg.latest(0))  # Compiles the kernel.
        if self._deskewer:
            self._deskewer.apply(nothing)

    def step(self, tick: Tick) -> None:
        if len(samples := self.eeg.read_new()):
            filtered = self._filter.process(samples)
            if self._deskewer:
                self._deskewer.apply(filtered)
            self.filtered.write(filtered)


class FirFilter(Module):
    """Band-pass EEG causally, with the same delay at every frequency."""

    eeg = StreamIn("Raw EEG, in microvolts.")
    filtered = StreamOut("The same samples and channels, filtered, in microvolts.")

    decoder: Path | None = decoder_param(None, "A trained decoder whose band to use.")
    mains_hz: float | None = param(
        None,
        "Mains frequency. There is no notch, so a band that holds it is refused.",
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
        if self.mains_hz and low <= self.mains_hz <= high:
            raise InputError(
                f"The mains ({self.mains_hz:g} Hz) lies in the band, {low:g}-{high:g} Hz, and a "
                "fir_filter has no notch. Narrow the band, or use an iir_filter."
            )
        self._filter = TapFilter(taps, len(eeg.channels))
        stage = Stage(
            f"band-pass {low:g}-{high:g} Hz, FIR of {len(taps)} taps",
            BAND_PASS,
            {"band": [low, high], "design": {"type": "fir", "taps": len(taps)}},
        )
        self.filtered.declare(replace(eeg, dtype="float32", history=(*eeg.history, stage)))
        self.facts["filter"] = {"low_hz": low, "high_hz": high, "taps": len(taps)}

    def setup(self) -> None:
        self._filter.process(self.eeg.latest(0))  # Compiles the kernel.

    def step(self, tick: Tick) -> None:
        self.filtered.write(self._filter.process(self.eeg.read_new()))
