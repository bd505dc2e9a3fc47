"""The observer that offers a session to other programs over Lab Streaming Layer."""

import time
import uuid
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from main.api import InputError, Observer, StreamIn, ValueIn, param
from main.batch import Batch
from main.messages import MESSAGES, decode
from modules.labels import Cue, GameState
from modules.lsl import OWN_SOURCE_ID, describe_facts, load_pylsl
from modules.output.lsl_events import SampleStamper, TaskMoment, markers_between
from modules.task.contract import follow_task
from modules.task.selections import SELECTIONS, Selection, selections_in

_LINGER_S = 0.3


class LslOutlet(Observer):
    """Publish EEG, the cursor and task markers, stamped with the time at which they happened."""

    interval_s = 0.01

    prefix: str = param("Synaptick", "The streams are PREFIX-EEG, PREFIX-Cursor, PREFIX-Markers.")
    scope: Literal["network"] | None = param(
        None, "Must be set to network, since anyone who can reach this computer can then read it."
    )

    eeg = StreamIn("The EEG to publish, in microvolts.", optional=True)
    sample_clock = StreamIn("Each sample's true number, if some can be lost.", optional=True)
    decoded_pos = ValueIn(2, help="The cursor, in workspace units.", optional=True)
    state_task = ValueIn(1, "int8", "The trial's `Cue`.", optional=True, default=Cue.NONE)
    prompt = ValueIn(1, "int8", "The `Cue`, if the task shows prompts.", optional=True)
    trial_index = ValueIn(1, help="The number of the trial.", optional=True)
    game_state = ValueIn(
        1,
        "int8",
        "How the trial stands, as a `GameState`.",
        optional=True,
        default=GameState.MOVING,
    )
    trial_outward = ValueIn(1, help="0 on the way back to the centre.", optional=True, default=1)
    signal_ok = ValueIn(1, help="0 while no samples are coming.", optional=True)
    asleep = ValueIn(1, help="1 while a menu sleeps.", optional=True)

    def check(self) -> None:
        if self.scope is None:
            raise InputError(
                "LSL cannot keep a stream to this computer: anyone on its networks could read the "
                "EEG, with no password. To publish it all the same, set 'scope: network', as in "
                "--set lsl_outlet.scope=network."
            )
        # liblsl puts the name between quotes in its queries.
        if not self.prefix.isprintable() or "'" in self.prefix or len(self.prefix) > 100:
            raise InputError("'prefix' takes up to 100 printable characters, and no apostrophe.")
        load_pylsl("network")
        self._task = follow_task(self)
        signals = self.context.signals
        signal = self._task.signals.get(SELECTIONS, "")
        self._selections = signal if signal in signals and signals[signal].spec == MESSAGES else ""
        self._numbered = (
            self.eeg.connected
            and self.sample_clock.connected
            and signals[self.eeg.signal].writers == signals[self.sample_clock.signal].writers
        )

    def setup(self) -> None:
        self._pylsl = load_pylsl("network")
        self._moment = TaskMoment()
        self._outlets: dict[str, Any] = {}
        self._open("Markers", "Markers", ["marker"], 0.0, "", "string")
        if self.decoded_pos.connected:
            # Irregular, because a late tick skips slots.
            self._open("Cursor", "Position", ["x", "y"], 0.0, "normalized", "float32")
        if self.eeg.connected:
            spec = self.eeg.spec
            unit = "microvolts" if spec.unit == "uV" else spec.unit
            self._open("EEG", "EEG", spec.channels, spec.rate_hz, unit, "float32")
            self._stamper = SampleStamper(spec.rate_hz)

    def observe(self, batch: Batch) -> None:
        if batch.missed:
            self.log.warning("LSL fell behind, and %d ticks were not published.", batch.missed)
        if not len(batch):
            return
        to_lsl_s = self._clock_offset_s()
        ends_s = (batch.ticks["end_ns"] / 1e9 + to_lsl_s).tolist()
        self._push_markers(batch, ends_s)
        if self.decoded_pos.connected:
            for position, end_s in zip(
                batch.values(self.decoded_pos).tolist(), ends_s, strict=True
            ):
                self._outlets["Cursor"].push_sample(position, end_s)
        if self.eeg.connected:
            self._push_eeg(batch, batch.ticks["release_ns"] / 1e9 + to_lsl_s)

    def teardown(self) -> None:
        # An inlet throws away what it has not handed over yet when its outlet closes.
        if any(outlet.have_consumers() for outlet in self._outlets.values()):
            time.sleep(_LINGER_S)
        self._outlets.clear()

    def _open(
        self, suffix: str, kind: str, labels: Sequence[str], rate_hz: float, unit: str, form: str
    ) -> None:
        # A source_id of its own, or a recorder would take another session for this one come back.
        name, source_id = f"{self.prefix}-{suffix}", f"{OWN_SOURCE_ID}{uuid.uuid4().hex}"
        info = self._pylsl.StreamInfo(name, kind, len(labels), rate_hz, form, source_id)
        channels = info.desc().append_child("channels")
        for label in labels:
            channel = channels.append_child("channel")
            for key, text in (("label", label), ("type", kind), ("unit", unit)):
                channel.append_child_value(key, text)
        if kind == "EEG":
            describe_facts(info.desc(), self.eeg.spec.info)
        self._outlets[suffix] = self._pylsl.StreamOutlet(info)

    def _clock_offset_s(self) -> float:
        """Measure LSL's clock minus the journal's. An interruption can only increase a reading."""
        return min(-time.perf_counter() + self._pylsl.local_clock() for _ in range(3))

    def _push_markers(self, batch: Batch, times_s: list[float]) -> None:
        # The prompt task blanks `state_task` during a pause, which is no rest.
        cue = self.prompt if self.prompt.connected else self.state_task
        ports = (cue, self.trial_index, self.game_state, self.trial_outward)
        columns = [*map(batch.values, ports), batch.ticks["paused"], batch.values(self.signal_ok)]
        rows = np.column_stack([*columns, batch.values(self.asleep) != 0]).astype(int).tolist()
        markers = [(each.tick, each.event_name) for each in self._selections_of(batch)]
        for tick, moment in enumerate(map(TaskMoment._make, rows)):
            markers += [(tick, name) for name in markers_between(self._moment, moment, self._task)]
            self._moment = moment
        for tick, marker in sorted(markers, key=lambda pair: pair[0]):
            self._outlets["Markers"].push_sample([marker], times_s[tick])

    def _selections_of(self, batch: Batch) -> list[Selection]:
        """List the batch's selections, with ticks that count from its start."""
        if not self._selections:
            return []
        rows, counts = batch.rows(self._selections), batch.counts(self._selections)
        stops = counts - counts[-1] + len(rows)
        return selections_in(
            (int(stops.searchsorted(row, side="right")), message) for row, message in decode(rows)
        )

    def _push_eeg(self, batch: Batch, arrivals_s: NDArray) -> None:
        rows, counts = batch.rows(self.eeg.signal), batch.counts(self.eeg.signal)
        if self._numbered:
            numbers = batch.rows(self.sample_clock.signal)[:, 0]
        else:
            numbers = np.arange(counts[-1] - len(rows), counts[-1])
        # Far behind, each stream has only its newest rows, and not equally many.
        kept = min(len(rows), len(numbers))
        rows, numbers = rows[len(rows) - kept :], numbers[len(numbers) - kept :]
        stops = np.maximum(counts - counts[-1] + kept, 0)
        for start, stop, arrival_s in zip([0, *stops[:-1]], stops, arrivals_s, strict=True):
            if stop > start:
                stamps = self._stamper.stamp(numbers[start:stop], arrival_s).tolist()
                for row, stamp in zip(rows[start:stop].tolist(), stamps, strict=True):
                    self._outlets["EEG"].push_sample(row, stamp, stamp == stamps[-1])
