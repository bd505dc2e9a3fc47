"""The shipped display, which also saves when each tick and each frame passed through it."""

import time

import numpy as np

from main.api import Batch
from modules.display.display_module import Display
from modules.display.scene import Animation, Scene

TRACE_FILE = "frames.npz"


class TracedDisplay(Display):
    """Saves each tick's record and the first frame that had it, and the times of each frame."""

    def setup(self) -> None:
        self._batches: list[Batch] = []
        self._frames: list[tuple[float, float, float]] = []
        self._first_frames: list[int] = []
        # The real cursor has arrived at once whenever it stands still, which would flatter a
        # subject at rest. So the glide is read from a twin that takes a step at every tick.
        self._twin = Animation(Scene(cursor=(0, 0)), self.context.dt, self.frame_s)
        super().setup()

    def advance(self, batch: Batch, now: float) -> None:
        super().advance(batch, now)
        self._batches.append(batch)
        self._first_frames += [len(self._frames)] * len(batch)
        self._twin.advance(Scene(cursor=(len(self._first_frames), 0)), now)

    def _show(self, now: float) -> None:
        super()._show(now)
        drawn_at = time.perf_counter()
        ticks_shown, _ = self._twin.at(now).cursor or (0, 0)
        self._frames.append((now, drawn_at, ticks_shown))

    def teardown(self) -> None:
        super().teardown()
        assert self.context.folder is not None
        ticks = np.concatenate([batch.ticks for batch in self._batches])
        made_at, drawn_at, ticks_shown = np.array(self._frames).T
        np.savez(
            self.context.folder / TRACE_FILE,
            nodes=self.context.schedule,
            rows=ticks["counts"][self.eeg.signal],
            arrived_at=ticks["arrival_ns"] / 1e9,
            released_at=ticks["release_ns"] / 1e9,
            stepped_at=ticks["stamps"][:, :, 1] / 1e9,
            first_frame=self._first_frames,
            made_at=made_at,
            drawn_at=drawn_at,
            ticks_shown=ticks_shown,
        )
