"""The closed loop's own model, from the signal check to the Kalman filter, fed with a visit."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from main.api import Source, StreamOut, StreamSpec, Tick, ValueSpec
from main.errors import Place
from main.locations import BUNDLED_MODELS
from main.loop.memory import Layout, Memory
from main.planning.graph import connect
from main.planning.model import load_model
from main.planning.node import Role, find_types, make_nodes
from main.yaml_file import Entry
from modules.acquisition.pacing import Pacer
from modules.decoding.origin import DecoderOrigin
from Offline_EEGNet.evaluate.visit import Visit

VARIABLES = ("mains_hz", "initial_state", "dt", "subject", "seed", "trust", "trust_types")
"""Those of the model that still mean something without a task."""

_MODEL = BUNDLED_MODELS / "templates" / "closed_loop.yaml"
_SOURCE, _DECODER = "UpdateEEG", "decoder_hidden"
_LEFT_OUT = ("copilot", "kf_4_directions", "gaze", "logger", "display", "lsl_outlet")
_TICKS_A_REPORT = 500


@dataclass(frozen=True, eq=False)
class Trace:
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
    """Checks `decoder` and `settings` when it is made, and can then `play` one visit."""

    def __init__(self, decoder: str | Path, settings: Sequence[str]) -> None:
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

    def play(self, visit: Visit, progress: Callable[[float], None]) -> Trace:
        """Run every tick of `visit`. `progress` is told the share that is done."""
        source = self._nodes[_SOURCE].module
        assert isinstance(source, VisitSource)
        source.visit = visit
        graph = connect(self._model, self._nodes, headless=True, save=False)
        memory, dt_us = Memory(Layout.of(graph)), graph.timer.dt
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
        return Trace(
            origin, table[:, 0], table[:, 1:-3], speeds, table[:, -1] != 0, table[:, -3:-1]
        )
