"""The participant's screen, as an observer."""

import gc
import os
import time
from collections import Counter, deque
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from main.api import Batch, InputError, StreamIn, param
from modules.decoding.origin import DecoderOrigin
from modules.display.frame_timing import POOR_SECONDS, FrameCounter, carries
from modules.display.loan import ADDRESS_VARIABLE, WindowSettings
from modules.display.scene_observer import SceneObserver, port_info
from modules.display.vitals import Vitals
from modules.frame_record import FRAMES_KEY, FrameWriter
from modules.labels import CLASSES, SAMPLE_AGE_KEY
from modules.task.drawing import Shape

_USUAL_HZ, _FASTEST_HZ = 60.0, 125.0

_STALLED_S = 0.25
"""Flicker stops when a tick is this late."""
_TRIAL_FRAMES = 10
_DROPS_TO_WARN = 0.01
"""The share of dropped frames that the operator is told of, after a session with flicker."""
_BINS_PER_MS = 10


class Display(SceneObserver):
    """Show the task in a window. Space pauses, Escape ends, and O shows the operator view.

    Every input is optional: it draws whatever the model has.
    """

    needs_screen = True
    _has_flicker = False

    fullscreen: bool = param(False, "Fill the monitor.")
    operator_view: bool = param(False, "Also show the EEG, the decoder's output and timing.")
    width_px: int = param(1280, "The window's width at the start.", unit="px", ge=160, le=8192)
    height_px: int = param(720, "The window's height at the start.", unit="px", ge=120, le=8192)
    monitor: int = param(0, "Which monitor to open on; the first is 0.", ge=0)
    frame_rate_hz: float | None = param(
        None,
        "How often a frame is drawn. By default 60, or as often as ticks come, up to 125. With "
        "flicker it is 60, or with vsync the monitor's rate.",
        unit="Hz",
        ge=1,
        le=240,
    )
    font: Path | None = param(
        None, "A font file to use in preference to the default and the system's."
    )
    lane_uv: float = param(100.0, "Distance between the operator's traces.", unit="uV", gt=0)
    epilepsy_asked: bool = param(
        False,
        "Confirm that whoever sees the screen was asked about photosensitive epilepsy, and has "
        "none. Nothing flickers without this.",
    )

    @property
    def shows_task(self) -> bool:
        ports = (self.prompt, self.target_pos, self.decoded_pos)
        return bool(self._task.signals) or any(port.connected for port in ports)

    @property
    def window_settings(self) -> WindowSettings:
        size = self.width_px, self.height_px
        obeys_keys = not self.context.sends_keys
        # Nobody can follow a fast session, so flicker would be a risk for nothing.
        can_flicker = self._has_flicker and self.epilepsy_asked and not self.context.fast
        return WindowSettings(
            size, self.fullscreen, self.monitor, self.font, obeys_keys, can_flicker
        )

    @property
    def frame_s(self) -> float:
        if self.frame_rate_hz:
            return 1 / self.frame_rate_hz
        if self._has_flicker:  # Frames at the ticks' rate would beat against the monitor's.
            return 1 / _USUAL_HZ
        return min(1 / _USUAL_HZ, max(self.context.dt, 1 / _FASTEST_HZ))

    def check(self) -> None:
        super().check()
        own = [shape.flicker_hz for shape in self._task.drawing if isinstance(shape, Shape)]
        frequencies = [*self._flicker_hz.values(), *filter(None, own)]
        self._has_flicker = bool(frequencies)
        self.interval_s = self.frame_s
        self.follows_ticks = self.frame_s <= self.context.dt
        # A frequency that an output holds is checked when it is drawn.
        self._highest_hz = max((hz for hz in frequencies if not isinstance(hz, str)), default=0.0)
        if self._has_flicker and not self.epilepsy_asked:
            raise InputError(
                "this model flickers, which can cause a seizure in someone with photosensitive "
                "epilepsy. Ask everyone who will see the screen whether they or a close relative "
                "have ever had epilepsy or a seizure, or felt ill from flashing light. If so, do "
                "not run it. If not, confirm with --set epilepsy_asked=true."
            )
        if self.frame_rate_hz and not carries(self.frame_rate_hz, self._highest_hz):
            raise InputError(
                f"a flicker of {self._highest_hz:g} Hz needs more than {2 * self._highest_hz:g} "
                f"frames a second, but frame_rate_hz is {self.frame_rate_hz:g}. Raise it."
            )

    def setup(self) -> None:
        # Imported here so that only the display's own process loads pygame.
        from modules.display.borrowed import BorrowedWindow
        from modules.display.operator_view import OperatorView
        from modules.display.window import Window

        settings = self.window_settings
        if settings.can_flicker and self.context.inline:
            raise InputError(
                "under --inline frames are drawn only between ticks, which cannot show a flicker. "
                "Leave --inline out, or add --headless."
            )
        super().setup()
        self._newest_tick: NDArray | None = None
        self._too_slow = False
        self._stream = next((port for port in (self.filtered, self.eeg) if port.connected), None)
        self._vitals = Vitals(self._stream.spec if self._stream else None, self.context.dt)
        self._ages = SampleAges(self.eeg)
        self._operator = OperatorView(self._vitals, self.lane_uv)
        self._window: Window | BorrowedWindow
        if address := os.environ.get(ADDRESS_VARIABLE):
            self._window = BorrowedWindow(address, settings, self.log.warning)
        else:
            self._window = Window(*settings)
        self._show(time.perf_counter())
        period_s = self._window.shown.refresh_s or self.frame_s
        self._counter = FrameCounter(
            max(period_s, self.context.dt) if self.context.inline else period_s
        )
        if settings.can_flicker:
            self._require_frame_rate(period_s)
            gc.freeze()  # A collection of all that was imported would cost several frames.
            self.follows_ticks = False
            # With vsync the flip does the waiting, and the next frame must begin at once.
            self.interval_s = period_s / 2 if self._window.shown.refresh_s else period_s
        self._writer = None
        if folder := self.context.folder:
            self._writer = FrameWriter(folder, f"{self.context.node}_frames", self.log.warning)

    def observe(self, batch: Batch) -> None:
        self._obey_keys()
        now = time.perf_counter()
        if len(batch):
            self._newest_tick = batch.ticks[-1]
            self.advance(batch, now)
            self._update_vitals(batch)
            self._ages.expect(batch, now + self._animation.glide_s)
        self._show(now)
        self._ages.settle()
        if self._newest_tick is not None:
            self._record_frame(self._newest_tick)
            self._pause_if_too_slow()

    def teardown(self) -> None:
        self._report_frames()
        if ages_ms := self._ages.spread_ms():
            self.facts[SAMPLE_AGE_KEY] = ages_ms
        control = self.context.control
        if control.stranded and not (control.end or self.shows_task):
            self.log.warning("The display has gone, so the pause cannot end. The session stops.")
            self.context.stop()
        self._window.close()
        if self._writer:
            self._writer.close()

    def _show(self, now: float) -> None:
        scene = self._animation.at(now)
        if self._has_flicker:
            self._too_slow = self._too_slow and self.context.control.paused
            flickers = scene.is_running and self._is_ticking(now)
            scene = replace(scene, flickers=flickers, too_slow=self._too_slow)
        self._window.show(scene, self._operator if self.operator_view else None)
        self._ages.drawn(now)

    def _is_ticking(self, now: float) -> bool:
        """Tell whether the session runs at this moment, which no tick may have shown yet."""
        control = self.context.control
        if self._newest_tick is None or control.paused or control.end:
            return False
        return now - int(self._newest_tick["end_ns"]) / 1e9 < self.context.dt + _STALLED_S

    def _require_frame_rate(self, period_s: float) -> None:
        """Refuse a screen that is too slow. One good stretch is enough, since start-up is busy."""
        rate_hz, give_up_at = 1 / period_s, time.perf_counter() + POOR_SECONDS
        while carries(1 / period_s, self._highest_hz) and time.perf_counter() < give_up_at:
            times = []
            for _ in range(_TRIAL_FRAMES):
                self._show(time.perf_counter())
                times.append(self._window.shown.at)
            rate_hz = 1 / max(period_s, float(np.median(np.diff(times))))
            if carries(rate_hz, self._highest_hz):
                return
        self._window.close()
        raise InputError(self._why_too_slow(rate_hz, self._highest_hz))

    def _pause_if_too_slow(self) -> None:
        frame = self._window.shown
        if (rate_hz := self._counter.too_slow_hz(frame)) is None:
            return
        self._too_slow = True
        self.context.pause(True)
        why = self._why_too_slow(rate_hz, frame.highest_hz)
        if self.context.sends_keys and self.context.control.stranded:
            self.log.warning("The session stops, since no key could end a pause: %s", why)
            self.context.stop()
        else:
            self.log.warning("The session is paused: %s", why)

    @staticmethod
    def _why_too_slow(rate_hz: float, highest_hz: float) -> str:
        return (
            f"the screen shows {rate_hz:.0f} frames a second, and a flicker of {highest_hz:g} Hz "
            f"needs more than {2 * highest_hz:g}. Close other programs and the operator view, use "
            "a faster monitor, or choose lower frequencies."
        )

    def _record_frame(self, tick: NDArray) -> None:
        frame = self._window.shown
        dropped = self._counter.count(frame)
        if self._writer:
            due_s = (int(tick["slot"]) + 1) * self.context.dt
            shown_s = due_s + frame.at - int(tick["deadline_ns"]) / 1e9
            time_ns = time.time_ns() - round(1e9 * (time.perf_counter() - frame.at))
            self._writer.add(shown_s, int(tick["number"]), dropped, frame.highest_hz > 0, time_ns)

    def _report_frames(self) -> None:
        counted = self._counter
        due = counted.shown + counted.dropped
        self.facts[FRAMES_KEY] = {
            "shown": counted.shown,
            "dropped": counted.dropped,
            "rate_hz": round(1 / counted.period_s, 2),
            "vsync": self._window.shown.refresh_s is not None,
        }
        if self.window_settings.can_flicker and counted.dropped > _DROPS_TO_WARN * due:
            self.log.warning(
                "The screen dropped %d of %d frames, which weakens the flicker.",
                counted.dropped,
                due,
            )

    def _obey_keys(self) -> None:
        from modules.display.window import Request

        for request in self._window.requests():
            if request is Request.OPERATOR_VIEW:
                self.operator_view = not self.operator_view
            elif request is Request.PAUSE:
                paused = not self.context.control.paused
                self.context.pause(paused)
                self.log.info("%s with Space", "paused" if paused else "resumed")
            elif not self.context.control.end:
                how = "Escape" if request is Request.ESCAPE else "closing the window"
                self.facts["stopped_by"] = how
                self.log.info("stopped by %s", how)
                self.context.stop()

    def _update_vitals(self, batch: Batch) -> None:
        vitals = self._vitals
        if self._stream:
            vitals.add_eeg(batch.rows(self._stream.signal))
        if self.channel_faults.connected:
            names = port_info(self.channel_faults).get("channels", ())
            faults = batch.values(self.channel_faults)[-1].astype(int).tolist()
            vitals.faults = dict(zip(names, faults, strict=False))
        if (output := batch.values(self.decoder_output)[-1]).shape == (len(CLASSES),):
            origin = DecoderOrigin.of(self.decoder_output.spec)
            vitals.set_output(output, origin)
            if origin and origin.knows_rest and self.decoder_rest.connected:
                vitals.rest = float(
                    np.nan_to_num(batch.values(self.decoder_rest)[-1, 0]).clip(0, 1)
                )
        durations_ns = batch.ticks["end_ns"] - batch.ticks["release_ns"]
        vitals.add_ticks(durations_ns, self.context.control.overruns)


class SampleAges:
    """Counts samples by their age, so that its memory does not grow with the session.

    A tick tells when its newest sample arrived. The others are taken to have come before that
    one at the stream's rate. Times are seconds on `perf_counter`.
    """

    def __init__(self, eeg: StreamIn) -> None:
        self._eeg = eeg
        self._rows = 0
        self._unseen: deque[tuple[float, float, int]] = deque()
        self._frames: deque[tuple[float, float]] = deque()
        self._counts: Counter[int] = Counter()

    def expect(self, batch: Batch, whole_at: float) -> None:
        """Frames that are made from `whole_at` on show the whole effect of these ticks."""
        if not self._eeg.connected:
            return
        totals = batch.counts(self._eeg.signal).tolist()
        if batch.missed:
            self._rows = totals[0]
        for total, arrival_ns in zip(totals, batch.ticks["arrival_ns"].tolist(), strict=True):
            if arrival_ns and total > self._rows:
                self._unseen.append((whole_at, arrival_ns / 1e9, total - self._rows))
            self._rows = total

    def drawn(self, made_at: float) -> None:
        """Note that the frame made at `made_at` is now on the screen."""
        self._frames.append((made_at, time.perf_counter()))

    def settle(self) -> None:
        """Count the samples that the frames drawn so far have shown."""
        while self._frames:
            made_at, drawn_at = self._frames.popleft()
            while self._unseen and self._unseen[0][0] <= made_at:
                _, arrived_at, rows = self._unseen.popleft()
                for older in range(rows):
                    age_s = drawn_at - arrived_at + older / self._eeg.spec.rate_hz
                    self._counts[round(1000 * _BINS_PER_MS * age_s)] += 1

    def spread_ms(self) -> dict[str, float] | None:
        """The median and the 99th percentile. None if no sample was shown in real time."""
        if not self._counts:
            return None
        bins, counts = np.array(sorted(self._counts.items())).T
        places = np.searchsorted(counts.cumsum(), np.array([0.5, 0.99]) * counts.sum())
        return dict(zip(("p50", "p99"), (bins[places] / _BINS_PER_MS).tolist(), strict=True))
