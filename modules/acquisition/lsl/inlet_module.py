"""Any amplifier that speaks Lab Streaming Layer, as a source of EEG."""

import math
from dataclasses import asdict
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from main.api import Source, StreamOut, StreamSpec, Tick, ValueOut, param
from modules.acquisition.lsl.amplitude import UnitCheck
from modules.acquisition.lsl.inlet import StreamReceiver, find_stream
from modules.acquisition.lsl.stamp_counter import StampCounter
from modules.channels import SAMPLE_CLOCK_CHANNELS
from modules.labels import Link
from modules.lsl import SCOPE_HELP, Scope, load_pylsl

_CATCH_UP_FACTOR = 10
_HOLD_S = 0.05
"""How long late samples wait for the rest of a delayed burst, before they count as a gap."""
_NEWS = {
    Link.SILENT: "is silent. Check the amplifier; the session goes on when samples come.",
    Link.UNPLUGGED: "has gone. Start its program again; the session goes on when it is back.",
    Link.STREAMING: "is back.",
}


class LslInlet(Source):
    """Receive EEG from an LSL stream, which must be running before the session starts."""

    stream_name: str | None = param(None, "The stream's name; by default any.")
    stream_type: str | None = param(None, "The stream's type; EEG if nothing else picks it.")
    source_id: str | None = param(None, "Tells streams of one name apart.")
    channels: list[str] | None = param(None, "The channels to take; by default those that are EEG.")
    channel_names: list[str] | None = param(None, "A name for every column, in place of its label.")
    unit: Literal["V", "mV", "uV", "nV"] | None = param(None, "The unit, in place of the stream's.")
    jitter_s: float = param(0.1, "How late a time stamp can be with nothing lost.", unit="s", ge=0)
    wait_s: float = param(5.0, "How long to look for the stream.", unit="s", ge=0, le=3600)
    scope: Scope = param("machine", SCOPE_HELP)

    eeg = StreamOut("Raw EEG, in microvolts. Nothing stands in for a lost sample.")
    sample_clock = StreamOut("Each sample's true number, and 1 if a value in it was repeated.")
    link_status = ValueOut(1, "int8", "0 streaming, 1 connecting, 2 silent, 3 unplugged.")

    def prepare(self) -> None:
        given = {"name": self.stream_name, "type": self.stream_type, "source_id": self.source_id}
        self._wanted = {key: text for key, text in given.items() if text} or {"type": "EEG"}
        self._stream, layout = find_stream(load_pylsl(self.scope), self._wanted, self.wait_s)
        owner = f"The LSL stream '{self._stream.name}'"
        columns = layout.eeg_columns(owner, self.channel_names, self.channels)
        self._layout, self._columns = layout, list(columns.values())
        scales = [layout.microvolts_per_unit(owner, column, self.unit) for column in self._columns]
        self._scales = np.array(scales)
        self._interpolated = layout.interpolated_columns
        self._unit_check = UnitCheck(owner, layout.rate_hz, unit_is_given=self.unit is not None)
        info = layout.stream_info(columns)
        if "stand_in" in info:
            self.facts["stand_in"] = info["stand_in"]
            self.link_status.declare(stand_in=info["stand_in"])
        self.eeg.declare(StreamSpec(tuple(columns), layout.rate_hz, unit="uV", info=info))
        self.sample_clock.declare(StreamSpec(SAMPLE_CLOCK_CHANNELS, layout.rate_hz, "int64"))
        self.facts["lsl"] = asdict(self._stream) | {"columns": self._columns, "scales": scales}

    def setup(self) -> None:
        self._counter = StampCounter(self._layout.rate_hz, self.jitter_s)
        self._held: list[tuple[NDArray, NDArray]] = []
        self._held_s = 0.0
        self._newest = np.zeros(len(self._columns), np.float32)
        self.link_status.array[0] = Link.CONNECTING
        pylsl = load_pylsl(self.scope)
        self._receiver = StreamReceiver(pylsl, self._stream, self._layout, self._wanted, self.log)
        self._receiver.wait_until_open()

    def step(self, tick: Tick) -> None:
        limit = math.ceil(_CATCH_UP_FACTOR * self._layout.rate_hz * tick.elapsed)
        self._held_s = self._held_s + tick.elapsed if self._held else 0.0
        chunks, self._held = self._held + self._receiver.take(limit), []
        if chunks:
            samples, stamps = map(np.concatenate, zip(*chunks, strict=True))
            if self._held_s < _HOLD_S and self._counter.ends_late(stamps):
                self._held = [(samples, stamps)]
            else:
                self._write(samples, stamps)
        self._show_link(self._receiver.link)

    def teardown(self) -> None:
        self._receiver.close()

    def _write(self, samples: NDArray, stamps: NDArray) -> None:
        with np.errstate(over="ignore", invalid="ignore"):
            rows = (samples[:, self._columns] * self._scales).astype(np.float32)
            numbers = self._counter.number(stamps)
        measured = ~(samples[:, self._interpolated] > 0).any(axis=1)
        rows, numbers = rows[measured], numbers[measured]
        if not len(rows):
            return
        # One NaN would stay in a recursive filter for good.
        broken = ~np.isfinite(rows)
        stale = broken.any(axis=1)
        for row in np.flatnonzero(stale):
            np.copyto(rows[row], rows[row - 1] if row else self._newest, where=broken[row])
        self._newest = rows[-1]
        self._unit_check.add(rows)
        self.eeg.write(rows)
        self.sample_clock.write(np.column_stack([numbers, stale]))

    def _show_link(self, link: Link) -> None:
        before = int(self.link_status.array[0])
        if link != before and (before, link) != (Link.CONNECTING, Link.STREAMING):
            self.log.warning("The LSL stream '%s' %s", self._stream.name, _NEWS[link])
        self.link_status.array[0] = link
