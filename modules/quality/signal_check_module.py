"""The signal guard as a stage of the loop."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from main.api import InputError, Module, StreamIn, Tick, ValueOut, param
from modules.channels import channel_key, match_channels
from modules.decoding.alignment import MOST_MISSING
from modules.decoding.locate import decoder_param, open_decoder
from modules.filtering.hum import BLOCK_S, HumMeter
from modules.filtering.iir import FilterSettings, design_sos
from modules.labels import ChannelFault
from modules.quality.dead_channels import WATCHED_KEY, all_dead
from modules.quality.signal_check import (
    NO_CLOCK,
    SPIKE_UV,
    SignalGuard,
    ringing_samples,
)
from modules.quality.signal_check_levels import MUSCLE_UV, SWING_UV, Levels

WARNING_INTERVAL_S = 30.0
"""The least time between two warnings of one fault on one channel."""

_STALE_WINDOW_S = 0.1
"""Without new samples for this long, adapting would learn one window again and again."""
_RESAMPLING_S = 0.25
"""Allowed for a sample's way through the resampler, when a decoder has another rate."""
_SPREADING = int(ChannelFault.SPIKE | ChannelFault.SWING | ChannelFault.MUSCLE)
_SPREADING_S = 3 * BLOCK_S
"""The warning of these faults waits this long, to name every channel and to tell them from hum."""
_SURGE_RINGS_S = 2 * _SPREADING_S
_ADVICE = {
    ChannelFault.RAILED: "Railed: %s. Reseat the electrode and add gel; if every channel is "
    "railed, check the reference and bias leads.",
    ChannelFault.FLAT: "Flat: %s. Check that the lead is plugged in and the channel switched on.",
    ChannelFault.SPIKE: "Spikes or invalid values: %s. If this repeats, secure the electrode and "
    "its lead, and move the dongle nearer to the board.",
    ChannelFault.SWING: "Large swings: %s. Keep the head still, and secure the leads so that "
    "they cannot sway or pull.",
    ChannelFault.MUSCLE: "Muscle activity: %s. Relax the jaw, face and neck, and do not talk.",
}


class SignalCheck(Module):
    """Tell the other modules when EEG has stopped, and when it is not fit to learn from."""

    decoder: Path | None = decoder_param(None, "The decoder whose channels and window to guard.")
    channels: list[str] | None = param(
        None, "The channels whose faults stop adaptation. Default: the decoder's, or all."
    )
    mute: list[str] = param(
        [],
        "Channels that the decoder does without. Their faults neither warn nor stop adaptation.",
        live=True,
    )
    rail_uv: float | None = param(
        None,
        "The amplifier's range; 90% is railed. Default: the source's, if it knows it.",
        unit="uV",
        gt=0,
    )
    spike_uv: float = param(
        SPIKE_UV, "A step this far beyond a channel's usual ones is a spike.", unit="uV", gt=0
    )
    swing_uv: float | None = param(
        SWING_UV,
        "A peak at 4-45 Hz above this, and far above the channel's usual level, is a swing. "
        "null for no such test.",
        unit="uV",
        gt=0,
    )
    muscle_uv: float | None = param(
        MUSCLE_UV,
        "A root mean square at 25-45 Hz above this, and far above the channel's usual level, is "
        "muscle. null for no such test.",
        unit="uV",
        gt=0,
    )
    silence_s: float = param(
        0.65, "Time without samples after which the signal counts as lost.", unit="s", gt=0
    )

    eeg = StreamIn("Raw EEG, in microvolts.")
    sample_clock = StreamIn("Each row's true number, and whether it is stale.", optional=True)

    signal_ok = ValueOut(
        1, "int8", "0 while no samples are coming, or every channel is railed or flat."
    )
    signal_clean = ValueOut(1, "int8", "0 while the decoder's window may hold faulty data.")
    channel_faults = ValueOut(
        None,
        dtype="int8",
        help="For each channel, the sum of: 1 railed, 2 flat, 4 spike, 8 swing, 16 muscle, "
        "32 muted.",
    )

    def prepare(self) -> None:
        eeg = self.eeg.spec
        if self.channels == []:
            raise InputError("'channels' is empty. Name at least one, or leave it out.")
        names, settings, window_s = eeg.channels, FilterSettings(), 1.0
        self._decoded: list[str] = []
        if self.decoder is not None:
            bundle = open_decoder(self.decoder, eeg.channels)
            names, settings = bundle.channels, bundle.filter
            self._decoded = list(names)
            window_s = bundle.window_samples / bundle.rate_hz
            window_s += _RESAMPLING_S if bundle.rate_hz != eeg.rate_hz else 0
        self._in_use = self._among(self.channels or names)
        self._watched = self._in_use.copy()
        self.facts[WATCHED_KEY] = np.flatnonzero(self._watched).tolist()
        self._sos = design_sos(settings, eeg.rate_hz)
        self._window = math.ceil(window_s * eeg.rate_hz)
        # A channel with a narrower range than the widest is flat at its rail, and found by that.
        self._rail_uv = self.rail_uv or eeg.info.get("rail_uv")
        self._levels = None
        if self.swing_uv or self.muscle_uv:
            self._levels = Levels(eeg.channels, eeg.rate_hz, self.swing_uv, self.muscle_uv)
        self._meter = HumMeter(len(eeg.channels), eeg.rate_hz)
        self.channel_faults.declare(len(eeg.channels), channels=list(eeg.channels))

    def _among(self, names: Sequence[str]) -> NDArray[np.bool_]:
        """For each channel of the stream, whether it is one of `names`."""
        channels = self.eeg.spec.channels
        among = np.zeros(len(channels), bool)
        among[match_channels(names, channels, f"The signal '{self.eeg.signal}'")] = True
        return among

    def check(self) -> None:
        muted, decoded = self._among(self.mute), set(map(channel_key, self._decoded))
        lost = len(decoded & set(map(channel_key, self.mute)))
        if lost > (most := int(MOST_MISSING * len(decoded))):
            raise InputError(
                f"The decoder can do without at most {most} of its {len(decoded)} channels, but "
                f"'mute' names {lost}. Mend an electrode, or train a decoder without them."
            )
        if muted[self._in_use].all():
            raise InputError("'mute' names every channel in use. Leave at least one.")

    def setup(self) -> None:
        rate_hz = self.eeg.spec.rate_hz
        ringing = ringing_samples(self._sos, rate_hz)  # A kernel, which `prepare` would wait for.
        self._guard = SignalGuard(
            self._watched,
            rate_hz,
            self._window,
            ringing,
            self._rail_uv,
            self.spike_uv,
            self._levels,
        )
        self._heard_at = self._warned_silent_at = self._warned_dead_at = -math.inf
        self._warned_hum_at = -math.inf
        self._ok = self._dead = False
        self._faults = self._guard.faults.tobytes()
        self._warned_at: dict[tuple[ChannelFault, int], float] = {}
        self._remind_at = self._spread_at = math.inf
        self._spreading = np.zeros_like(self._guard.faults)
        self._surged_at = np.full(len(self._spreading), -math.inf)
        clock = self.sample_clock.latest(0) if self.sample_clock.connected else NO_CLOCK
        self._guard.check(self.eeg.latest(0), clock)  # Compiles the kernel.
        self._meter.warm_up(self.eeg.latest(0))
        self.changed("mute")

    def changed(self, name: str) -> None:
        muted = self._among(self.mute)
        self._muted = (muted * ChannelFault.MUTED.value).astype(np.int8)
        self._watched[:] = self._in_use & ~muted  # In place: the guard has the same array.
        self._spreading *= self._watched
        self.channel_faults.array[:] = self._guard.faults | self._muted
        self._remind_at = -math.inf  # The next samples are judged afresh.

    def step(self, tick: Tick) -> None:
        samples = self.eeg.read_new()
        clock = self.sample_clock.read_new() if self.sample_clock.connected else NO_CLOCK
        if not len(samples):
            if tick.time - self._heard_at > _STALE_WINDOW_S:
                self.signal_clean.numbers[0] = 0
            if self._ok and tick.time - self._heard_at > self.silence_s:
                self._lose_signal(tick.time)
            return
        returned = not self._ok and self._heard_at > -math.inf
        self.signal_clean.numbers[0] = self._guard.check(samples, clock, returned)
        if self._meter.take(samples) and self._meter.surged.any():
            self._note_surge(tick.time)
        self._ok, self._heard_at = True, tick.time
        if returned:
            self.log.info("EEG is back, and the session goes on.")
        faults = self._guard.faults.tobytes()
        if faults != self._faults or tick.time >= self._remind_at:
            self._faults = faults
            self.channel_faults.array[:] = self._guard.faults | self._muted
            self._warn_of_faults(tick.time)
            self._judge_channels(tick.time)
        self.signal_ok.numbers[0] = not self._dead

    def teardown(self) -> None:
        if self._spread_at < math.inf:
            self._warn_of_faults(self._spread_at)

    def _note_surge(self, now: float) -> None:
        """Distrust the EEG so far: a notch lets new hum through at first, or was elsewhere."""
        surged = self._meter.surged
        self._surged_at[surged] = now
        if (surged & self._watched).any():
            self._guard.distrust_window()
            self.signal_clean.numbers[0] = 0
        surged[:] = False

    def _judge_channels(self, now: float) -> None:
        self._dead = bool(all_dead(self._guard.faults[self._watched]))
        if self._dead and now - self._warned_dead_at >= WARNING_INTERVAL_S:
            self._warned_dead_at = now
            self.log.warning(
                "Every channel in use is railed or flat, so the task waits. Check the reference "
                "and bias leads, and the cap's connector."
            )

    def _lose_signal(self, now: float) -> None:
        self.signal_ok.numbers[0] = self.signal_clean.numbers[0] = self._ok = False
        if now - self._warned_silent_at >= WARNING_INTERVAL_S:
            self._warned_silent_at = now
            self.log.warning(
                "No EEG is arriving, so the task waits. Check the amplifier's power and its link."
            )

    def _warn_of_hum(self, now: float) -> None:
        """Name as hum the waiting faults that came with a surge of it, and drop them."""
        humming = (self._spreading != 0) & (now - self._surged_at < _SURGE_RINGS_S)
        self._spreading[humming] = 0
        if humming.any() and now - self._warned_hum_at >= WARNING_INTERVAL_S:
            self._warned_hum_at = now
            self.log.warning(
                "Strong mains hum, up to %.0f uV at %g Hz: %s. Improve the contact, above all of "
                "the reference and bias leads, and move away from mains cables and chargers.",
                self._meter.hum_uv[:, humming].max(),
                self._meter.mains_hz,
                ", ".join(np.array(self.eeg.spec.channels)[humming]),
            )

    def _warn_of_faults(self, now: float) -> None:
        present = self._guard.faults * self._watched
        self._spreading |= present & _SPREADING
        faults = (present & ~_SPREADING).tolist()
        if now >= self._spread_at:
            self._warn_of_hum(now)
            faults = (present & ~_SPREADING | self._spreading).tolist()
            self._spreading[:], self._spread_at = 0, math.inf
        elif self._spreading.any():
            self._spread_at = min(self._spread_at, now + _SPREADING_S)
        reminder = now + WARNING_INTERVAL_S if present.any() else math.inf
        self._remind_at = min(reminder, self._spread_at)
        for fault, advice in _ADVICE.items():
            bit = fault.value
            due = [
                channel
                for channel, flags in enumerate(faults)
                if flags & bit
                and now >= self._warned_at.get((fault, channel), -math.inf) + WARNING_INTERVAL_S
            ]
            if due:
                self._warned_at |= {(fault, channel): now for channel in due}
                self.log.warning(advice, ", ".join(self.eeg.spec.channels[c] for c in due))
