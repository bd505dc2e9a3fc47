"""Finding an LSL stream, and receiving it on a thread so that nobody waits for the network."""

import logging
import socket
import threading
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from main.support.errors import InputError
from main.support.system import elapsed_s
from modules.channels import is_eeg, is_interpolation_flag, match_channels
from modules.labels import Link
from modules.lsl import read_facts
from modules.units import microvolts_in

MAX_CHANNELS = 1024
MAX_RATE_HZ = 100_000

_RESOLVE_S = 1.0
_ANSWER_S = 3.0
_POLL_S = 0.1
_SILENT_S = 1.0
_SAME_CLOCK_S = 1.0
_BUFFER_S = 60
_MAX_WAITING_CHUNKS = 1000


@dataclass(frozen=True)
class StreamLayout:
    """A stream's description. A label, type or unit that it does not give is empty."""

    rate_hz: float
    labels: tuple[str, ...]
    types: tuple[str, ...]
    units: tuple[str, ...]
    facts: dict[str, Any] = field(default_factory=dict)
    """What the stream states of a `StreamSpec.info`."""

    @classmethod
    def of(cls, info: Any) -> "StreamLayout":
        """Read the layout from the full `pylsl.StreamInfo` that an inlet fetches."""
        described = []
        channel = info.desc().child("channels").child("channel")
        for _ in range(info.channel_count()):
            described.append(
                [channel.child_value(key).strip() for key in ("label", "type", "unit")]
            )
            channel = channel.next_sibling("channel")
        labels, types, units = zip(*described, strict=True)
        return cls(info.nominal_srate(), labels, types, units, read_facts(info.desc()))

    @property
    def interpolated_columns(self) -> list[int]:
        """The columns in which Emotiv's software flags a sample that it made up for a lost one."""
        return [n for n, label in enumerate(self.labels) if is_interpolation_flag(label)]

    def stream_info(self, columns: dict[str, int]) -> dict[str, Any]:
        """Return the stream's facts for the channels that `eeg_columns` chose and named."""
        info = dict(self.facts)
        late_labels = info.pop("late_channels", ())
        if late := [name for name, n in columns.items() if self.labels[n] in late_labels]:
            info["late_channels"] = late
        return info

    def eeg_columns(
        self, owner: str, names: Sequence[str] | None, wanted: Sequence[str] | None
    ) -> dict[str, int]:
        """Map channels to columns. `names` replace the labels; errors name `owner`."""
        if names is not None and len(names) != len(self.labels):
            raise InputError(
                f"{owner} has {len(self.labels)} channels, but 'channel_names' has {len(names)}."
            )
        names = names or [label or f"ch{n}" for n, label in enumerate(self.labels, 1)]
        if wanted is None:
            wanted = [
                name for name, kind in zip(names, self.types, strict=True) if is_eeg(name, kind)
            ]
        if not wanted:
            raise InputError(
                f"{owner} has no EEG channel. Set 'channels' to some of {', '.join(names)}."
            )
        return dict(zip(wanted, match_channels(wanted, names, owner), strict=True))

    def microvolts_per_unit(self, owner: str, column: int, unit: str | None) -> float:
        """The factor that turns a column into microvolts. `unit` replaces the stream's own."""
        unit = unit or self.units[column]
        if (scale := microvolts_in(unit, powers_of_ten=True)) is None:
            said = f"the unknown unit '{unit}'" if unit else "no unit"
            raise InputError(
                f"{owner} gives {said} for channel {column + 1}. Set 'unit' to V, mV, uV or nV."
            )
        return scale


@dataclass(frozen=True)
class FoundStream:
    """The fields that identify a stream, even after its program is restarted."""

    name: str
    type: str
    hostname: str
    source_id: str

    @classmethod
    def of(cls, info: Any) -> "FoundStream":
        return cls(info.name(), info.type(), info.hostname(), info.source_id())

    def __str__(self) -> str:
        return f"'{self.name}' (type {self.type}, source_id '{self.source_id}', on {self.hostname})"

    def matches(self, wanted: dict[str, str]) -> bool:
        return all(getattr(self, key).casefold() == text.casefold() for key, text in wanted.items())


def find_stream(
    pylsl: Any, wanted: dict[str, str], wait_s: float
) -> tuple[FoundStream, StreamLayout]:
    """The one stream whose `FoundStream` fields are as `wanted`."""
    deadline = time.perf_counter() + wait_s
    while True:
        seen = pylsl.resolve_streams(_RESOLVE_S)
        matches = [info for info in seen if FoundStream.of(info).matches(wanted)]
        if matches or time.perf_counter() > deadline:
            break
    asked = " and ".join(f"{key} '{text}'" for key, text in wanted.items())
    listed = "; ".join(sorted(str(FoundStream.of(info)) for info in matches or seen)) or "none"
    if not matches:
        raise InputError(
            f"No LSL stream has {asked}. Streams found: {listed}. Start the amplifier's program; "
            "if it is on another computer, set 'scope: network'."
        )
    if len(matches) > 1:
        raise InputError(
            f"{len(matches)} LSL streams have {asked}: {listed}. Choose one with 'stream_name' or "
            "'source_id'."
        )
    return FoundStream.of(matches[0]), _read_layout(pylsl, matches[0])


def _read_layout(pylsl: Any, info: Any) -> StreamLayout:
    numeric = info.channel_format() != pylsl.cf_string and 0 < info.channel_count() <= MAX_CHANNELS
    if not (numeric and 0 < info.nominal_srate() <= MAX_RATE_HZ):
        raise InputError(
            f"The LSL stream '{info.name()}' is not EEG. Choose one of up to {MAX_CHANNELS} "
            f"numeric channels, at a regular rate of up to {MAX_RATE_HZ:,} Hz."
        )
    try:
        return StreamLayout.of(pylsl.StreamInlet(info, recover=False).info(_ANSWER_S))
    except RuntimeError as error:
        raise InputError(
            f"The LSL stream '{info.name()}' does not answer. Check its program, and the firewall "
            f"of {info.hostname()}."
        ) from error


class StreamReceiver:
    """Keeps a stream's samples coming, through any number of restarts of its outlet."""

    def __init__(
        self,
        pylsl: Any,
        stream: FoundStream,
        layout: StreamLayout,
        wanted: dict[str, str],
        log: logging.Logger,
    ) -> None:
        self._pylsl, self._stream, self._layout, self._log = pylsl, stream, layout, log
        self._wanted = wanted | {
            "name": stream.name,
            "type": stream.type,
            "hostname": stream.hostname,
        }
        self._chunks: deque[tuple[NDArray, NDArray]] = deque()
        self._refused: set[str] = set()
        self._heard_at = self._last_stamp = float("nan")
        self._slept_s = float("nan")
        self._is_local = stream.hostname.casefold() == socket.gethostname().casefold()
        self._shift_s: float | None = 0.0
        self._closing = threading.Event()
        self._opened = threading.Event()
        self.link = Link.CONNECTING
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def wait_until_open(self) -> None:
        self._opened.wait(_RESOLVE_S + _ANSWER_S)

    def take(self, limit: int) -> list[tuple[NDArray, NDArray]]:
        """Return up to `limit` samples, as chunks of (samples, channels) with their stamps."""
        taken = []
        while self._chunks and limit:
            samples, stamps = self._chunks.popleft()
            if len(stamps) > limit:
                self._chunks.appendleft((samples[limit:], stamps[limit:]))
            taken.append((samples[:limit], stamps[:limit]))
            limit -= len(taken[-1][1])
        return taken

    def close(self) -> None:
        self._closing.set()
        self._thread.join(_RESOLVE_S + _POLL_S)

    def _run(self) -> None:
        while not self._closing.is_set():
            try:
                if info := self._find():
                    self._receive(info)
            except RuntimeError:  # pylsl's LostError and TimeoutError, whose home varies by version
                self.link = Link.UNPLUGGED
                self._closing.wait(_POLL_S)

    def _find(self) -> Any:
        found = {
            info.uid(): info
            for info in self._pylsl.resolve_streams(_RESOLVE_S)
            if FoundStream.of(info).matches(self._wanted) and info.uid() not in self._refused
        }.values()
        # Some programs make up a new source_id each time they start.
        matches = [info for info in found if FoundStream.of(info) == self._stream] or list(found)
        return matches[0] if len(matches) == 1 else None

    def _receive(self, info: Any) -> None:
        """Receive from one outlet until it is lost or replaced."""
        # liblsl's own recovery would accept an outlet that came back with other channels or units.
        inlet = self._pylsl.StreamInlet(info, max_buflen=_BUFFER_S, recover=False)
        if StreamLayout.of(inlet.info(_ANSWER_S)) != self._layout:
            self._refused.add(info.uid())
            self._log.warning(
                "The LSL stream '%s' is back with other channels, units or rate, and is ignored. "
                "Start it again with its earlier settings.",
                self._stream.name,
            )
            return
        inlet.open_stream(_ANSWER_S)
        self._shift_s = None
        self._opened.set()
        quiet_since = time.perf_counter()
        while not self._closing.is_set():
            if len(self._chunks) >= _MAX_WAITING_CHUNKS:
                self._closing.wait(_POLL_S)
            elif self._pull(inlet):
                self.link, quiet_since = Link.STREAMING, time.perf_counter()
            elif time.perf_counter() - quiet_since > _SILENT_S:
                self.link = Link.SILENT
                # A computer that lost power never closes its connections.
                if (other := self._find()) and other.uid() != info.uid():
                    return
                quiet_since = time.perf_counter()

    def _pull(self, inlet: Any) -> bool:
        first, first_stamp = inlet.pull_sample(_POLL_S)
        if first is None:
            return False
        samples, stamps = [first], [first_stamp]
        try:
            more, more_stamps = inlet.pull_chunk(0.0)
        except RuntimeError:
            # liblsl 1.16 may invent a sample of zeros as an outlet closes.
            if any(first):
                self._keep(samples, stamps)
            raise
        self._keep(samples + more, stamps + more_stamps)
        return True

    def _keep(self, samples: list[Any], stamps: list[float]) -> None:
        self._chunks.append((np.array(samples, float), self._on_one_clock(np.array(stamps))))

    def _on_one_clock(self, stamps: NDArray) -> NDArray:
        """Shift stamps to bridge, by our own clock, a gap that they may not show.

        A new outlet's clock need not follow on from the last one's, and that of an outlet on this
        computer may have stood still while it slept.
        """
        now = elapsed_s()
        slept_s, self._slept_s = self._slept_s, now - time.perf_counter()
        if self._shift_s is None or (self._is_local and self._slept_s - slept_s > _SAME_CLOCK_S):
            shift_s = self._last_stamp + now - self._heard_at - stamps[-1]
            self._shift_s = shift_s if abs(shift_s) > _SAME_CLOCK_S else 0.0
        stamps = stamps + self._shift_s
        self._heard_at, self._last_stamp = now, stamps[-1]
        return stamps
