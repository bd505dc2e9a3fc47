"""The closed loop's own model, from the signal check to the Kalman filter, fed with a visit.

A visit is several recordings as one unbroken stream of EEG, as if the cap had never come off.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from main.api import Source, StreamOut, StreamSpec, Tick, ValueSpec
from main.loop.memory import Memory, MemoryLayout
from main.planning.graph import connect
from main.planning.model import load_model
from main.planning.node import Role, find_types, make_nodes
from main.support.errors import InputError, Place
from main.support.locations import BUNDLED_MODELS
from main.support.settings import Setting
from main.support.yaml_file import Entry
from modules.acquisition.pacing import Pacer
from modules.channels import channel_key
from modules.decoding.frontend import Aligner
from modules.decoding.origin import DecoderOrigin
from modules.quality.signal_check import RAIL_UV, RAILED_SHARE
from modules.recordings.recording import Recording

FADE_S = 0.4
"""Whole cycles of 50 and 60 Hz mains, and less than is left unscored after a cue."""

_RAILED_UV = RAILED_SHARE * RAIL_UV

VARIABLES = ("mains_hz", "initial_state", "dt", "subject", "seed", "trust", "trust_types")
"""Those of the model that still mean something without a task."""

_MODEL = BUNDLED_MODELS / "templates" / "closed_loop.yaml"
_SOURCE, _DECODER = "UpdateEEG", "decoder_hidden"
_LEFT_OUT = ("copilot", "kf_4_directions", "gaze", "logger", "display", "lsl_outlet")
_TICKS_A_REPORT = 500


@dataclass(frozen=True, eq=False)
class Visit:
    """Recordings end to end, at the rate of the first, with the channels that all of them have."""

    samples: NDArray[np.float32]
    """(samples, channels), microvolts."""
    channels: tuple[str, ...]
    rate_hz: float
    starts_s: tuple[float, ...]
    """When each recording begins."""


def join(recordings: Sequence[Recording]) -> Visit:
    """Join recordings into a visit. No recording is changed by those that follow it."""
    channels, rate_hz = _shared_channels(recordings), recordings[0].rate_hz
    parts: list[NDArray] = []
    for each in recordings:
        aligner = Aligner(each.channels, each.rate_hz, channels, rate_hz, str(each.path))
        samples = aligner.process(each.samples)
        parts.append(_continued(parts[-1], samples, round(FADE_S * rate_hz)) if parts else samples)
    starts = np.cumsum([0, *map(len, parts[:-1])]) / rate_hz
    return Visit(np.concatenate(parts), channels, rate_hz, tuple(starts.tolist()))


def _shared_channels(recordings: Sequence[Recording]) -> tuple[str, ...]:
    shared = recordings[0].channels
    for each in recordings:
        keys = [channel_key(name) for name in each.channels]
        if not (shared := tuple(name for name in shared if keys.count(channel_key(name)) == 1)):
            raise InputError(f"{each.path} shares no channel with the recordings before it.")
    return shared


def _continued(before: NDArray, samples: NDArray, fade: int) -> NDArray[np.float32]:
    """Shift `samples` to the level where `before` ends, and fade them in from a copy of that end.

    A step in an electrode's offset, or in the phase of the mains hum, would ring the filter.
    """
    fade = min(fade, len(before) - 1, len(samples))
    if fade < 1:
        return samples
    end = before[-fade - 1 :].astype(np.float64)
    with np.errstate(invalid="ignore"):
        echo = end[1:] + end[-1] - end[0]
        shift = _level(echo) - _level(samples[:fade])
        sound = np.abs(samples) < _RAILED_UV
        # The signal check goes by the level: a railed sample must stay so, and no other become so.
        fits = ~(sound & ~(np.abs(samples + shift.astype(np.float32)) < _RAILED_UV)).any(axis=0)
        moved = samples + np.where(sound & fits, shift, 0).astype(np.float32)
        share = np.sin(np.linspace(0, np.pi / 2, fade))[:, None] ** 2
        faded = share * moved[:fade] + (1 - share) * echo
    moved[:fade] = np.where(np.isfinite(faded), faded, moved[:fade])
    return moved


def _level(samples: NDArray) -> NDArray[np.float64]:
    """Each channel's mean over its finite samples; NaN if it has none."""
    return np.ma.masked_invalid(samples.astype(np.float64)).mean(axis=0).filled(np.nan)


@dataclass(frozen=True, eq=False)
class LoopTrace:
    """What the loop gave at each tick."""

    origin: DecoderOrigin
    heard_s: NDArray
    """(ticks,) how much of the visit had arrived."""
    outputs: NDArray
    """(ticks, 4) `decoder_output`."""
    speeds: NDArray
    """(ticks,) the length of `cursor_step`, as a share of full speed."""
    clean: NDArray
    """(ticks,) `signal_clean`."""
    steps: NDArray
    """(ticks, 2) `cursor_step`."""


class VisitSource(Source):
    """Play a visit at its rate. It holds no labels, so no module can learn of them."""

    eeg = StreamOut("The visit's samples, in microvolts.")

    visit: Visit
    played = 0

    def prepare(self) -> None:
        self.eeg.declare(StreamSpec(self.visit.channels, self.visit.rate_hz, unit="uV"))
        self._pacer = Pacer(self.visit.rate_hz)

    def step(self, tick: Tick) -> None:
        rows = self.visit.samples[self.played : self.played + self._pacer.take(tick.time)]
        self.eeg.write(rows)
        self.played += len(rows)


class Loop:
    """The live loop without a task. It checks `decoder` and `settings`, and plays one visit."""

    def __init__(self, decoder: str | Path, settings: Sequence[str | Setting]) -> None:
        model = self._model = load_model(_MODEL, ["seed=0", "adapt=false", *settings])
        for name in _LEFT_OUT:
            model.nodes.pop(name, None)
            model.disabled.discard(name)
        model.nodes[_SOURCE].type = Entry(f"{__name__}:{VisitSource.__name__}", Place())
        model.nodes[_SOURCE].params = {}
        for node in model.nodes.values():
            node.place = Place()  # A line of the bundled model is nothing that the user can mend.
            if "decoder" in node.params:
                node.params["decoder"] = Entry(str(decoder), Place(), variable="decoder")
        self._nodes = make_nodes(model, find_types(model))
        model.problems.raise_if_any()
        self.seed = model.seed
        self.decoder: Path = self._nodes[_DECODER].params["decoder"]

    def play(self, visit: Visit, progress: Callable[[float], None]) -> LoopTrace:
        """Run every tick of `visit`. `progress` is told the share that is done."""
        source = self._nodes[_SOURCE].module
        assert isinstance(source, VisitSource)
        source.visit = visit
        graph = connect(self._model, self._nodes, headless=True, save=False)
        memory, dt_us = Memory(MemoryLayout.of(graph)), graph.timer.dt
        modules = [node.module for node in graph.with_role(Role.IN_LOOP)]
        for module in modules:
            memory.attach(module)
            module.setup()
        watched = [memory.values[n] for n in ("decoder_output", "cursor_step", "signal_clean")]
        rows: list[NDArray] = []
        while source.played < len(visit.samples):
            tick = Tick(len(rows), (len(rows) + 1) * dt_us / 1e6, dt_us / 1e6)
            for module in modules:
                module.step(tick)
            rows.append(np.concatenate([[source.played / visit.rate_hz], *watched]))
            if tick.number % _TICKS_A_REPORT == 0:
                progress(source.played / len(visit.samples))
        for module in modules:
            module.teardown()
        table, step = np.array(rows), graph.signals["cursor_step"].spec
        origin = DecoderOrigin.of(graph.signals["decoder_output"].spec)
        assert origin is not None
        assert isinstance(step, ValueSpec)
        speeds = np.hypot(table[:, -3], table[:, -2]) / step.info["full_speed_step"]
        return LoopTrace(
            origin, table[:, 0], table[:, 1:-3], speeds, table[:, -1] != 0, table[:, -3:-1]
        )
