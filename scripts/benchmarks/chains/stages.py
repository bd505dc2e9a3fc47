"""The trivial modules."""

from main.api import Module, Tick, ValueIn, ValueOut


class FirstStage(Module):
    """Add 1 to the tick's number."""

    result = ValueOut(1, "int64")

    def step(self, tick: Tick) -> None:
        self.result.array[0] = tick.number + 1


class Stage(Module):
    """Add 1 to the stage before."""

    number = ValueIn(1, "int64")
    result = ValueOut(1, "int64")

    def step(self, tick: Tick) -> None:
        self.result.array[0] = self.number.array[0] + 1
