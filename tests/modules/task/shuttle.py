"""A lab's task, written on the contract alone: no outcomes, and its own scores and drawing."""

import math

from main.api import Tick, ValueIn, ValueOut, param
from modules.task.contract import Declaration, Score, Shape, Task


class Shuttle(Task):
    """Stay near a spot that changes sides."""

    side_s: float = param(6.0, "Time on each side.", unit="s", gt=0)

    cursor_step = ValueIn(2)
    decoded_pos = ValueOut(2)
    target_pos = ValueOut(2)
    state_task = ValueOut(1, "int8")
    trial_index = ValueOut(1, "int32")
    trial_time = ValueOut(1, "float64")
    gap = ValueOut(1)

    def declare(self) -> Declaration:
        return Declaration(
            cues={20: "west", 21: "east"},
            intention="target",
            scores={
                "error": Score("Mean error", "distance", ("decoded_pos", "target_pos"), "units"),
                "last_gap": Score("Last gap", "last", ("gap",)),
            },
            drawing=(
                Shape("square", at="target_pos", size=0.3, color="good"),
                "cursor",
                Shape("text", at=(0, 0.8), text="Gap {}", value="gap", decimals=2),
            ),
        )

    def setup(self) -> None:
        self._time = 0.0

    def step(self, tick: Tick) -> None:
        if elapsed := self.running_s(tick):
            self._time += elapsed
            self.decoded_pos.array[:] = (self.decoded_pos.array + self.cursor_step.array).clip(
                -1, 1
            )
        index, self.trial_time.array[0] = divmod(self._time, self.side_s)
        self.trial_index.array[0], self.state_task.array[0] = index, 20 + index % 2
        self.target_pos.array[0] = 0.6 if index % 2 else -0.6
        self.gap.array[0] = math.dist(self.decoded_pos.array, self.target_pos.array)
