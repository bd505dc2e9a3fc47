"""What the console shows of a running session, worked out from the journal."""

import math
import time
from collections import deque
from collections.abc import Callable
from itertools import compress
from typing import Any

import numpy as np

from main.api import Batch, InputError, StreamIn, ValueIn
from main.live.session import LiveSession
from main.messages import MESSAGES, decode
from modules.acquisition.stand_in.electrodes import electrode_position
from modules.decoding.origin import DecoderOrigin
from modules.display.layers import OUTAGES, shapes_of
from modules.display.scene_observer import SceneObserver, port_info
from modules.display.vitals import Vitals
from modules.flicker import back_channels, flicker_in
from modules.holds import HOLD_WORDS, Trouble
from modules.labels import CLASSES, ChannelFault, Hold
from modules.recordings.session.marks import Mark, marks_in
from scripts.console.dropped_frames import DroppedFrames
from scripts.console.recovery import Recoveries
from scripts.console.tally import Tally
from scripts.console.waves import Envelope, Spectrum

SESSION_TOPICS = ("session", "status", "spectrum", "head", "decoder", "task", "parameters")
"""These are cleared when a session ends. Its marks stay until the next begins."""
MARKS_KEPT = 200
_HIDDEN_SCORES = [{"name": "Blinded", "text": "Scores are not shown."}]
_EVERY_S = {"status": 0.2, "spectrum": 0.5, "scores": 1.0}
_FAULTS = sorted(ChannelFault, key=lambda fault: (fault.name != "MUTED", fault.value))
"""A channel's quality is the first of these that it has."""


class Feed(SceneObserver):
    """The observer that feeds the console. It is not in the model: `LiveSession.watch` runs it."""

    interval_s = 0.1

    sample_clock = StreamIn("Each raw sample's true number, if some can be lost.", optional=True)
    asleep = ValueIn(1, help="1 while the task's menu sleeps.", optional=True)
    hold_channels = ValueIn(help="1 for each channel that the hold is about.", optional=True)

    def __init__(
        self,
        live: LiveSession,
        show: Callable[[str, Any], None],
        reassure: Callable[[str], None],
        number: int,
        seconds: float | None,
        blinded: bool = False,
    ) -> None:
        super().__init__()
        self._blinded, self.show_charges = blinded, not blinded
        self._live, self._publish, self._number, self._planned_s = live, show, number, seconds
        self._reassure = reassure

    def setup(self) -> None:
        super().setup()
        # The copy of the task must hide what the participant's screen hides.
        modules = [self, *(node.module for node in self._live.graph.nodes)]
        self.show_charges = all(m.show_charges for m in modules if isinstance(m, SceneObserver))
        streams = [port for port in (self.filtered, self.eeg) if port.connected]
        # Traces are drawn under the names of the raw channels, which a spatial filter has not.
        self._raw = streams[-1] if streams else None
        self._channels = streams[-1].spec.channels if streams else ()
        self._traced = next((p for p in streams if p.spec.channels == self._channels), None)
        self._flicker = flicker_in(signal.spec for signal in self.context.signals.values())
        self._dropped = DroppedFrames(self._live.folder)
        if self._raw and self._traced:
            highest_hz = max(self._flicker.values(), default=0.0)
            self._envelope = Envelope(self._traced.spec.rate_hz, len(self._channels))
            self._spectrum = Spectrum(self._raw.spec.rate_hz, len(self._channels), highest_hz)
        self._faults = np.zeros(len(self._channels), int)
        self._tally = Tally(self._task, self.context.dt)
        self._vitals = Vitals(None, self.context.dt)
        signals = self.context.signals
        self._message_signals = [name for name in signals if signals[name].spec == MESSAGES]
        self._marks: deque[dict[str, Any]] = deque(maxlen=MARKS_KEPT)
        self._recoveries = Recoveries(len(self._channels))
        self._seconds = self._paused_s = 0.0
        self._slot, self._paused_slots = -1, 0
        self._trouble = Trouble()
        self._go_on = f"{port_info(self.decoder_hold).get('node')}.go_on"
        self._awake, self._is_asleep = self._awake_parameter(), False
        self._samples = self._lost = 0
        self._scores: list[dict[str, str]] = []
        self._due: dict[str, float] = {}
        self._shown: dict[str, Any] = {}
        self._show("session", self._session())
        self._show("marks", [])

    def observe(self, batch: Batch) -> None:
        now = time.perf_counter()
        if len(batch):
            self._keep_time(batch)
            self._tally.add(batch.ticks)
            self._read_marks(batch)
            self._add_eeg(batch)
            self._read_hold(batch)
            self._is_asleep = bool(batch.values(self.asleep)[-1, 0])
            self._show("decoder", self._decoder(batch))
            self.advance(batch, now)
        # A tick on, when the scene has reached where it was heading.
        scene = self._animation.at(now + self.context.dt)
        self._show("task", {"shapes": [vars(shape) for shape in shapes_of(scene)]})
        with_buttons = self._go_on, self._awake
        self._show(
            "parameters", [p for p in self._live.parameters() if p["name"] not in with_buttons]
        )
        if self._is_due("scores", now):
            self._scores = self._tally.scores()
        if self._is_due("status", now):
            self._show("status", self._status())
        if self._is_due("spectrum", now) and self._raw:
            self._show_spectrum(self._raw.spec.rate_hz)

    def _show(self, topic: str, data: Any) -> None:
        if topic not in self._shown or self._shown[topic] != data:
            self._shown[topic] = data
            self._publish(topic, data)

    def _is_due(self, what: str, now: float) -> bool:
        if due := now >= self._due.get(what, 0):
            self._due[what] = now + _EVERY_S[what] - self.interval_s / 2
        return due

    def _awake_parameter(self) -> str | None:
        """The live parameter that wakes the task's menu, if it has one."""
        if not self.asleep.connected:
            return None
        name = f"{self.context.signals[self.asleep.signal].writers[0]}.awake"
        return name if any(item["name"] == name for item in self._live.parameters()) else None

    def _session(self) -> dict[str, Any]:
        graph, names = self._live.graph, [item["name"] for item in self._live.parameters()]
        checks = self.context.signals.get("channel_faults")
        mute = f"{checks.writers[0]}.mute" if checks else None
        return {
            "id": self._number,
            "model": graph.model.path.stem,
            "subject": self.context.subject,
            "folder": self._live.folder,
            "stand_in": self._stand_in,
            "channels": self._channels,
            "positions": [flat_position(name) for name in self._channels],
            "rate_hz": self._raw.spec.rate_hz if self._raw else None,
            "flicker_hz": self._flicker or None,
            "back_channels": back_channels(self._channels),
            "can_skip": any(getattr(node.module, "can_skip", False) for node in graph.nodes),
            "has_trials": self._task.signal("trial_index") in self.context.signals,
            "mute_parameter": mute if mute in names else None,
            "sends_keys": self.context.sends_keys,
            "awake_parameter": self._awake,
        }

    def _status(self) -> dict[str, Any]:
        outage = self._animation.at(math.inf).outage
        running_s = self._seconds - self._paused_s
        progress = self._tally.progress()
        if progress and progress["share"] is not None and self._planned_s:
            # Whichever comes first ends the session.
            by_clock = min(1.0, running_s / self._planned_s)
            progress["share"] = max(progress["share"], by_clock)
        return {
            "state": self._live.state,
            "seconds": self._seconds,
            "seconds_total": self._planned_s and self._planned_s + self._paused_s,
            "paused_s": self._paused_s,
            "progress": progress,
            "trial": self._tally.numbers.newest or None,
            "last_trial": self._tally.last_ended(),
            "scores": _HIDDEN_SCORES if self._blinded else self._scores,
            "asleep": self._is_asleep,
            "samples": self._samples,
            "samples_lost": self._lost,
            "late_ticks": self.context.control.overruns,
            "dropped_frames": self._dropped.count(),
            "outage": None if outage is None else " ".join(OUTAGES[outage]),
            "hold": self._hold() if self._trouble.reason and outage is None else None,
        }

    def _read_hold(self, batch: Batch) -> None:
        names = port_info(self.hold_channels).get("channels", ())
        concerned = compress(names, batch.values(self.hold_channels)[-1])
        self._trouble = Trouble(Hold(int(batch.values(self.decoder_hold)[-1, 0])), tuple(concerned))

    def _hold(self) -> dict[str, Any]:
        trouble, words = self._trouble, HOLD_WORDS[self._trouble.reason]
        end = "when this is mended"
        if words.passes:
            end += ", or once the decoder has adjusted"
        return {
            "text": f"{trouble.cause} {trouble.advice} The task goes on {end}.",
            "channels": trouble.channels,
            "go_on": self._go_on if trouble.can_go_on else None,
        }

    def _keep_time(self, batch: Batch) -> None:
        slots, dt = batch.ticks["slot"], self.context.dt
        self._seconds = (int(slots[-1]) + 1) * dt
        passed = np.diff(slots, prepend=self._slot)
        self._paused_slots += int(passed[batch.ticks["paused"] != 0].sum())
        self._slot, self._paused_s = int(slots[-1]), self._paused_slots * dt

    def _add_eeg(self, batch: Batch) -> None:
        if not (self._raw and self._traced):
            return
        self._samples = int(batch.counts(self._raw.signal)[-1])
        if self.sample_clock.connected and len(clock := batch.rows(self.sample_clock.signal)):
            arrived = int(batch.counts(self.sample_clock.signal)[-1])
            self._lost = max(0, int(clock[-1, 0]) + 1 - arrived)
        if tuple(port_info(self.channel_faults).get("channels", ())) == self._channels:
            # A spike shows on few ticks, and would otherwise fall between two head maps.
            self._faults |= np.bitwise_or.reduce(batch.values(self.channel_faults).astype(int))
        self._spectrum.add(batch.rows(self._raw.signal))
        if traces := self._envelope.add(batch.rows(self._traced.signal), self._seconds):
            self._publish("traces", traces | {"unit": self._traced.spec.unit})

    def _show_spectrum(self, rate_hz: float) -> None:
        if measured := self._spectrum.measure(self._faults == 0):
            self._publish("spectrum", measured[0])
            self._publish("head", measured[1] | {"quality": list(map(_quality, self._faults))})
            faulty = self._faults & ~ChannelFault.MUTED.value != 0
            if mended := self._recoveries.add(faulty, self._samples / rate_hz):
                names = ", ".join(self._channels[channel] for channel in mended)
                self._reassure(f"Recovered: {names}. The signal is good again.")
            self._faults[:] = 0

    def _decoder(self, batch: Batch) -> dict[str, Any] | None:
        if (output := batch.values(self.decoder_output)[-1]).shape != (len(CLASSES),):
            return None
        origin = DecoderOrigin.of(self.decoder_output.spec)
        self._vitals.set_output(output, origin)
        shares = dict(zip(CLASSES, np.asarray(self._vitals.probabilities).tolist(), strict=True))
        classes = [name for name in CLASSES if not origin or name in origin.classes]
        knows_rest = origin and origin.knows_rest and self.decoder_rest.connected
        rest, moving = (float(batch.values(p)[-1, 0]) for p in (self.decoder_rest, self.kf_moving))
        return {
            "classes": classes,
            "values": [round(shares[name], 3) for name in classes],
            "are_probabilities": bool(origin and origin.output == "probabilities"),
            "rest": round(rest, 3) if knows_rest else None,
            "moving": round(moving, 3) if self.kf_moving.connected else None,
        }

    def _read_marks(self, batch: Batch) -> None:
        marks: list[Mark] = []
        for signal in self._message_signals:
            rows, counts = batch.rows(signal), batch.counts(signal)
            for start, message in decode(rows)[-4 * MARKS_KEPT :]:
                tick = np.searchsorted(counts, counts[-1] - len(rows) + start, side="right")
                marks += marks_in(message, int(tick), signal)
        if not marks:
            return
        for mark in sorted(marks, key=lambda mark: mark.tick):
            seconds = int(batch.ticks["slot"][mark.tick]) * self.context.dt
            index, numbers = self._tally.add_mark(mark), self._tally.numbers
            self._marks.append(
                {"seconds": seconds, "kind": mark.kind, "text": mark.text}
                | {"trial": numbers.number(index), "label": numbers.label(index)}
            )
        self._scores = self._tally.scores()
        self._publish("marks", list(self._marks))


def _quality(faults: int) -> str:
    return next((str(fault.name).lower() for fault in _FAULTS if faults & fault.value), "good")


def flat_position(name: str) -> list[float] | None:
    """Place an electrode as seen from above: x to the right, y to the nose, and 1 at the ears."""
    try:
        x, y, z = electrode_position(name).tolist()
    except InputError:
        return None
    scale = math.acos(z) / (math.pi / 2) / (math.hypot(x, y) or 1)
    return [round(x * scale, 3), round(y * scale, 3)]
