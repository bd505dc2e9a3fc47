"""Teaching a decoder from a menu's selections, which label the rounds that led to them."""

from collections.abc import Sequence
from typing import Protocol, runtime_checkable

from numpy.typing import NDArray

from modules.labels import CLASS_CUES, CLASSES

ROUND_SLOTS = 32
"""A selection labels at most this many rounds. Round `number` has the slot `number % 32`."""

_DIRECTIONS = {int(CLASS_CUES[name]): index for index, name in enumerate(CLASSES)}


@runtime_checkable
class Learner(Protocol):
    """A classifier that can learn during a session."""

    learning: bool

    def warm(self) -> None:
        """Compile the kernels that it learns with, in the process that will run it."""

    def example(self) -> NDArray | None:
        """Describe the last window for `teach`, unless it is unfit to learn from."""

    def teach(self, example: NDArray, direction: int) -> None:
        """Learn that an `example` meant `direction`, an index of `CLASSES`."""


class HeardRounds:
    """Keeps the last window of each round, until a selection tells what it meant."""

    def __init__(self, learner: Learner) -> None:
        self._learner = learner
        self._examples: dict[int, NDArray | None] = {}

    def hear(self, number: int) -> None:
        """Keep the learner's last window as the answer to the round `number`."""
        self._examples[number] = self._learner.example()
        while (oldest := next(iter(self._examples))) <= number - ROUND_SLOTS:
            del self._examples[oldest]

    def answer(self, cues: Sequence[int]) -> None:
        """Teach the rounds whose slots in `cues` hold a direction's `Cue`, and forget them all."""
        for number, example in self._examples.items():
            direction = _DIRECTIONS.get(int(cues[number % ROUND_SLOTS]))
            if example is not None and direction is not None:
                self._learner.teach(example, direction)
        self._examples.clear()
