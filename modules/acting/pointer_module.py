"""The observer that lets the task's cursor move the system's pointer."""

import numpy as np

from main.api import Batch, Observer, ValueIn
from main.support.errors import import_extra
from modules.acting.desktop import SystemPointer, load_pynput


class MovePointer(Observer):
    """Move the system's pointer with the cursor. The workspace covers the first monitor."""

    acts = True
    interval_s = 0.01

    decoded_pos = ValueIn(2, help="The cursor, in workspace units.")

    def check(self) -> None:
        load_pynput()
        import_extra("mss", "assist")

    def setup(self) -> None:
        self._pointer = SystemPointer()
        self._place: tuple[float, float] | None = None

    def observe(self, batch: Batch) -> None:
        if not len(batch):
            return
        x, y = batch.values(self.decoded_pos)[-1].tolist()
        place = (1 + x) / 2, (1 - y) / 2
        # While the cursor stands still, the mouse is free for whoever else needs it.
        if place != self._place and np.isfinite(place).all():
            self._pointer.move(place)
            self._place = place
