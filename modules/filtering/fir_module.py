"""The FIR band-pass as a stage of a model."""

from dataclasses import replace
from pathlib import Path

from main.api import InputError, Module, Stage, StreamIn, StreamOut, Tick, param
from modules.decoding.bundle import DecoderBundle
from modules.decoding.locate import decoder_param
from modules.filtering.fir import DEFAULT_LENGTH_S, TapFilter, design_fir
from modules.filtering.iir import BAND_PASS, FilterSettings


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
