"""Another program's LSL markers, received on threads and recorded beside the EEG."""

import logging
import threading
import time
from collections import deque
from collections.abc import Iterator
from typing import Any

from main.api import MessagesOut, Source, Tick, param
from modules.lsl import OWN_SOURCE_ID, SCOPE_HELP, Scope, load_pylsl

MAX_PER_SECOND, MAX_BURST, MAX_MARKERS = 50, 200, 50_000
MAX_TEXT_LENGTH, MAX_CHANNELS, MAX_OUTLETS = 200, 64, 4

_RESOLVE_S, _ANSWER_S, _POLL_S = 1.0, 3.0, 0.1
_LOOK_AGAIN_S = 2.0
_BUFFER = 10
"""liblsl's unit: seconds of a regular stream, and hundreds of samples of any other."""
_OLDEST_S, _NEWEST_S = 30.0, 1.0
"""A stamp further before or after its arrival than this is not on LSL's clock."""
_JITTER_S = 0.1
"""How late the stamp of a trigger channel's next sample can be."""
_GONE = "has gone, or does not answer. Its markers are recorded again when it is back."
_FLOOD = (
    f"sends too much. At most {MAX_PER_SECOND} markers a second and {MAX_MARKERS:,} a session "
    "are recorded."
)


class LslMarkers(Source):
    """Record the text or numbers of an LSL marker stream, which may start at any time."""

    stream_name: str | None = param(None, "The stream's name. Without one, the node is left out.")
    wait_s: float = param(5.0, "When to warn that it has not appeared.", unit="s", ge=0)
    own: bool = param(False, "Whether to take a stream that a Synaptick session publishes.")
    scope: Scope = param("machine", SCOPE_HELP)

    markers = MessagesOut("Each marker's `text`, `stream` and `time_ns`, on the Unix clock.")

    @property
    def switched_off(self) -> bool:
        return not self.stream_name

    def check(self) -> None:
        load_pylsl(self.scope)

    def setup(self) -> None:
        name = self.stream_name or ""
        self._common = {"mark": "marker", "stream": name[:MAX_TEXT_LENGTH]}
        pylsl = load_pylsl(self.scope)
        self._receiver = MarkerReceiver(pylsl, name, self.own, self.wait_s, self.log)
        self._receiver.wait_for_first_search()

    def step(self, tick: Tick) -> None:
        for text, time_ns in self._receiver.take():
            self.markers.send(self._common | {"text": text, "time_ns": time_ns})

    def teardown(self) -> None:
        self._receiver.close()


def marker_text(sample: list[Any]) -> str:
    """Join a sample's channels with commas, writing 2.0 as 2."""
    parts = (f"{v:.15g}" if isinstance(v, float) else str(v)[:MAX_TEXT_LENGTH] for v in sample)
    return ",".join(parts)[:MAX_TEXT_LENGTH]


def _onsets(
    samples: Iterator[tuple[list[Any], float]], rate_hz: float
) -> Iterator[tuple[list[Any], float]]:
    """Yield the markers of a stream that declares a rate.

    A trigger channel holds each number for a while, and is 0 in between. Text is never held, and
    nor is a number that comes again after a pause: many programs declare a rate and keep to none.
    """
    before, before_s = "", 0.0
    for sample, stamp_s in samples:
        text = marker_text(sample)
        is_held = text == before and stamp_s - before_s < 1 / rate_hz + _JITTER_S
        if any(sample) and (isinstance(sample[0], str) or not is_held):
            yield sample, stamp_s
        before, before_s = text, stamp_s


class MarkerReceiver:
    """Listens to every outlet of one name, whenever each comes and goes."""

    def __init__(
        self, pylsl: Any, name: str, own: bool, wait_s: float, log: logging.Logger
    ) -> None:
        self._pylsl, self._name, self._own, self._log = pylsl, name, own, log
        self._missed_at = time.perf_counter() + wait_s
        self._markers: deque[tuple[str, int]] = deque()
        self._listeners: dict[str, threading.Thread] = {}
        self._said: set[str] = set()
        self._has_appeared = False
        self._counting = threading.Lock()
        self._allowance, self._allowed_at = float(MAX_BURST), time.perf_counter()
        self._kept = self._dropped = 0
        self._closing, self._settled = threading.Event(), threading.Event()
        self._finder = threading.Thread(target=self._find, daemon=True)
        self._finder.start()

    def wait_for_first_search(self) -> None:
        """Wait until a stream that is already running is open, so that no marker is missed."""
        self._settled.wait(_RESOLVE_S + _ANSWER_S)

    def take(self) -> list[tuple[str, int]]:
        """The text and the Unix nanoseconds of each marker since the last call."""
        return [self._markers.popleft() for _ in range(min(len(self._markers), MAX_BURST))]

    def close(self) -> None:
        self._closing.set()
        for thread in (self._finder, *self._listeners.values()):
            thread.join(_RESOLVE_S + _POLL_S)
        if not self._has_appeared:
            self._warn("never appeared, so no marker was recorded.")
        if self._dropped:
            self._warn(f"had markers that were not recorded: {self._dropped:,}.")

    def _find(self) -> None:
        while not self._closing.is_set():
            seen = self._pylsl.resolve_streams(_RESOLVE_S)
            self._listeners = {uid: t for uid, t in self._listeners.items() if t.is_alive()}
            for info in filter(self._is_wanted, seen):
                if info.uid() not in self._listeners and len(self._listeners) < MAX_OUTLETS:
                    thread = threading.Thread(target=self._listen, args=[info], daemon=True)
                    thread.start()
                    self._listeners = self._listeners | {info.uid(): thread}
            if self._listeners:
                # A computer that lost power never closes its connections, so the search goes on.
                self._closing.wait(_LOOK_AGAIN_S)
                continue
            self._settled.set()
            if not self._has_appeared and time.perf_counter() > self._missed_at:
                names = ", ".join(sorted({repr(info.name()[:60]) for info in seen})[:10]) or "none"
                self._warn(
                    "has not appeared. Start its program; if that is on another computer, set "
                    "'scope: network'.",
                    f" Streams found: {names}.",
                )

    def _is_wanted(self, info: Any) -> bool:
        if info.name().casefold() != self._name.casefold():
            return False
        if info.source_id().startswith(OWN_SOURCE_ID) and not self._own:
            self._warn("is Synaptick's own, and is ignored. To record it, set 'own: true'.")
        elif not 0 < info.channel_count() <= MAX_CHANNELS:
            self._warn(f"is ignored: markers have at most {MAX_CHANNELS} channels.")
        else:
            return True
        return False

    def _listen(self, info: Any) -> None:
        try:
            inlet = self._pylsl.StreamInlet(info, max_buflen=_BUFFER, recover=False)
            inlet.open_stream(_ANSWER_S)
            self._has_appeared = True
            self._said.discard(_GONE)
            self._settled.set()
            self._receive(inlet, info.nominal_srate())
        except RuntimeError:  # pylsl's LostError and TimeoutError, whose home varies by version
            self._warn(_GONE)

    def _receive(self, inlet: Any, rate_hz: float) -> None:
        correction_s = self._correction_s(inlet, _ANSWER_S)
        samples = self._samples(inlet)
        for sample, stamp_s in _onsets(samples, rate_hz) if rate_hz > 0 else samples:
            if (newer_s := self._correction_s(inlet, 0.0)) is not None:
                correction_s = newer_s
            if self._admit():
                self._markers.append((marker_text(sample), self._unix_ns(stamp_s, correction_s)))
            else:
                # Reading a flood one by one would take the loop's time.
                self._closing.wait(_POLL_S)
                self._drop(1 + inlet.flush(), _FLOOD)

    def _samples(self, inlet: Any) -> Iterator[tuple[list[Any], float]]:
        """Yield samples, except the blank one that liblsl 1.16 may invent as an outlet closes."""
        blank: list[tuple[list[Any], float]] = []
        while not self._closing.is_set():
            try:
                sample, stamp_s = inlet.pull_sample(_POLL_S)
            except UnicodeDecodeError:
                self._drop(1, "sends text that is not UTF-8, which is left out.")
                continue
            yield from blank
            blank = []
            if sample and any(sample):
                yield sample, stamp_s
            elif sample:
                blank = [(sample, stamp_s)]

    def _correction_s(self, inlet: Any, wait_s: float) -> float | None:
        """Return the offset from the sender's clock to ours, or None if it is not known yet."""
        try:
            return float(inlet.time_correction(wait_s))
        except RuntimeError:
            return None

    def _unix_ns(self, stamp_s: float, correction_s: float | None) -> int:
        # Being interrupted between the two clocks can only make a reading too large.
        offset_ns = min(-round(self._pylsl.local_clock() * 1e9) + time.time_ns() for _ in range(3))
        now_s = self._pylsl.local_clock()
        if correction_s is not None and -_NEWEST_S < now_s - stamp_s - correction_s < _OLDEST_S:
            return offset_ns + round((stamp_s + correction_s) * 1e9)
        self._warn("has time stamps that do not fit LSL's clock. Those markers go by arrival.")
        return offset_ns + round(now_s * 1e9)

    def _admit(self) -> bool:
        with self._counting:
            now = time.perf_counter()
            earned, self._allowed_at = (now - self._allowed_at) * MAX_PER_SECOND, now
            self._allowance = min(MAX_BURST, self._allowance + earned)
            if self._allowance < 1 or self._kept >= MAX_MARKERS:
                return False
            self._allowance -= 1
            self._kept += 1
            return True

    def _drop(self, count: int, why: str) -> None:
        with self._counting:
            self._dropped += count
        self._warn(why)

    def _warn(self, news: str, detail: str = "") -> None:
        if news not in self._said:
            self._said.add(news)
            self._log.warning("The LSL marker stream '%s' %s%s", self._name, news, detail)
