"""The closed loop's own model, from the signal check to the Kalman filter, fed with a visit.

A visit is several recordings in a row, as if the cap had never come off. Each is checked and
filtered by itself, as in training. The decoder and the Kalman filter keep their state throughout.
"""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from main.api import Module, Source, StreamOut, StreamSpec, Tick, ValueSpec
from main.loop.memory import Memory, MemoryLayout
from main.planning.graph import Graph, connect
from main.planning.model import Model, load_model
from main.planning.node import Node, Role, find_types, make_nodes
from main.support.errors import InputError, Place
from main.support.locations import BUNDLED_MODELS
from main.support.settings import Setting
from main.support.yaml_file import Entry
from modules.acquisition.pacing import Pacer
from modules.channels import channel_key, match_channels
from modules.decoding.origin import DecoderOrigin
from modules.filtering.resample import Resampler
from modules.flicker import checked_flicker
from modules.holds import HeldSpan, Trouble, held_spans
from modules.labels import Hold
from modules.quality.signal_check_module import SignalCheck
from modules.recordings.recording import Recording
from Offline_EEGNet.data.recording_facts import muted_samples

VARIABLES = (
    *("mains_hz", "flicker_hz", "initial_state", "dt"),
    *("subject", "seed", "trust", "trust_types"),
)
"""Those of the model that still mean something without a task."""

_MODEL = BUNDLED_MODELS / "templates" / "closed_loop.yaml"
_SOURCE, _CHECK, _FILTER, _DECODER = "UpdateEEG", "signal_check", "filterEEG", "decoder_hidden"
_FRONT = (_SOURCE, _CHECK, _FILTER)
_FINDINGS = ("signal_ok", "signal_clean", "channel_faults")
_LEFT_OUT = ("copilot", "kf_4_directions", "gaze", "logger", "display", "lsl_outlet")
_TICKS_A_REPORT = 500


def _shared_channels(recordings: Sequence[Recording]) -> tuple[str, ...]:
    shared = recordings[0].channels
    for each in recordings:
        keys = [channel_key(name) for name in each.channels]
        if not (shared := tuple(name for name in shared if keys.count(channel_key(name)) == 1)):
            raise InputError(f"{each.path} shares no channel with the recordings before it.")
    return shared


def _with_only(recording: Recording, channels: Sequence[str]) -> Recording:
    """Keep `channels`, in that order, but spelled as in the recording's own facts."""
    columns = match_channels(channels, recording.channels, str(recording.path))
    names = tuple(recording.channels[column] for column in columns)
    return replace(recording, samples=recording.samples.take(columns, axis=1), channels=names)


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
    starts_s: tuple[float, ...] = (0.0,)
    """When each recording begins."""
    holds: tuple[HeldSpan, ...] = ()
    """The spans of the visit in which a session's task would have waited."""


class VisitSource(Source):
    """Play a recording at its rate. It gives out no labels, so no module can learn of them."""

    eeg = StreamOut("The recording's samples, in microvolts.")

    recording: Recording
    played = 0

    def prepare(self) -> None:
        item = self.recording
        self.eeg.declare(StreamSpec(item.channels, item.rate_hz, unit="uV", info=item.stream_info))
        self._pacer = Pacer(item.rate_hz)

    def step(self, tick: Tick) -> None:
        rows = self.recording.samples[self.played : self.played + self._pacer.take(tick.time)]
        self.eeg.write(rows)
        self.played += len(rows)


class _Stages:
    """Connected modules in a memory of their own, with the source set to one recording."""

    def __init__(self, model: Model, nodes: dict[str, Node], recording: Recording) -> None:
        source = nodes[_SOURCE].module
        assert isinstance(source, VisitSource)
        self.source, source.recording = source, recording
        self.graph: Graph = connect(model, nodes, headless=True, save=False)
        self.memory = Memory(MemoryLayout.of(self.graph))
        self.modules: dict[str, Module] = {
            node.name: node.module for node in self.graph.with_role(Role.IN_LOOP)
        }
        for module in self.modules.values():
            self.memory.attach(module)
            module.setup()

    def filter_recording(self) -> Iterator[NDArray]:
        """Step the source, the signal check and the filter. Yield each tick's filtered rows."""
        recording, check = self.source.recording, self.modules.get(_CHECK)
        modules = [module for name, module in self.modules.items() if name in _FRONT]
        muted, dt = muted_samples(recording, recording.channels), self.graph.timer.dt
        always_muted = check.mute if isinstance(check, SignalCheck) else []
        filtered, number = self.memory.rings["filtered"], 0
        while (first := self.source.played) < len(recording.samples):
            if recording.muted and isinstance(check, SignalCheck):
                names = [*always_muted, *compress(recording.channels, muted[first])]
                if names != check.mute:
                    check.mute = names
                    check.changed("mute")
            count, tick = filtered.count, _tick(number, dt)
            for module in modules:
                module.step(tick)
            yield filtered.copy(count, filtered.count)
            number += 1

    def close(self) -> None:
        for module in self.modules.values():
            module.teardown()


def _tick(number: int, dt_us: float) -> Tick:
    return Tick(number, (number + 1) * dt_us / 1e6, dt_us / 1e6)


class Loop:
    """The live loop without a task. It checks `decoder` and `settings`, and plays one visit."""

    def __init__(self, decoder: str | Path, settings: Sequence[str | Setting]) -> None:
        # The timer's own tick scores the same as the live one, in less time.
        model = self._model = load_model(_MODEL, ["seed=0", "adapt=false", "dt=null", *settings])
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
        flicker_hz = self._nodes[_DECODER].params.get("flicker_hz")
        self.flicker_hz = checked_flicker(flicker_hz) if flicker_hz else {}
        """The frequencies that the settings give, if any."""
        self._settings = settings

    def with_flicker(self, flicker_hz: Mapping[str, float]) -> "Loop":
        """Make the same loop, with these frequencies."""
        return Loop(self.decoder, [*self._settings, f"flicker_hz={json.dumps(flicker_hz)}"])

    def play(self, recordings: Sequence[Recording], progress: Callable[[float], None]) -> LoopTrace:
        """Run every tick of the `recordings`. `progress` is told the share that is done."""
        channels, rate_hz = _shared_channels(recordings), recordings[0].rate_hz
        whole = _Stages(self._model, self._nodes, _with_only(recordings[0], channels))
        decoding = [module for name, module in whole.modules.items() if name not in _FRONT]
        values, total_s = whole.memory.values, sum(item.duration_s for item in recordings)
        watched = [values[name] for name in ("decoder_output", "cursor_step", "signal_clean")]
        rows: list[NDArray] = []
        troubles: list[Trouble] = []
        starts_s: list[float] = []
        start_s = 0.0
        for item in recordings:
            front = self._front(_with_only(item, channels)) if starts_s else whole
            starts_s.append(start_s)
            resampler = Resampler(item.rate_hz, rate_hz, len(channels))
            for filtered in front.filter_recording():
                if front is not whole:
                    whole.memory.rings["filtered"].write(resampler.process(filtered))
                    for name in values.keys() & _FINDINGS:
                        values[name][...] = front.memory.values[name]
                tick = _tick(len(rows), whole.graph.timer.dt)
                for module in decoding:
                    module.step(tick)
                heard_s = start_s + front.source.played / item.rate_hz
                rows.append(np.concatenate([[heard_s], *watched]))
                named = tuple(compress(channels, values["hold_channels"]))
                troubles.append(Trouble(Hold(values["decoder_hold"][0]), named))
                if tick.number % _TICKS_A_REPORT == 0:
                    progress(heard_s / total_s)
            if front is not whole:
                front.close()
            start_s += item.duration_s
        whole.close()
        trace = _trace(whole.graph, np.array(rows), tuple(starts_s))
        return replace(trace, holds=held_spans(troubles, trace.heard_s))

    def _front(self, recording: Recording) -> _Stages:
        """Make a new source, signal check and filter, which take up this recording's facts."""
        made = make_nodes(self._model, find_types(self._model))
        nodes = {name: node for name, node in made.items() if name in (*_FRONT, "timer")}
        model = replace(self._model, nodes={name: self._model.nodes[name] for name in nodes})
        return _Stages(model, nodes, recording)


def _trace(graph: Graph, table: NDArray, starts_s: tuple[float, ...]) -> LoopTrace:
    step = graph.signals["cursor_step"].spec
    origin = DecoderOrigin.of(graph.signals["decoder_output"].spec)
    assert origin is not None
    assert isinstance(step, ValueSpec)
    steps, clean = table[:, -3:-1], table[:, -1] != 0
    speeds = np.hypot(*steps.T) / step.info["full_speed_step"]
    return LoopTrace(origin, table[:, 0], table[:, 1:-3], speeds, clean, steps, starts_s)
