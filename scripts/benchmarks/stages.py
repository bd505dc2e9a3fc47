"""The trivial modules of a chain. They have their own file, to keep their processes light."""

from main.api import Module, Tick, ValueIn, ValueOut


class ChainStart(Module):
    """Add 1 to the tick's number."""

    result = ValueOut(1, "int64")

    def step(self, tick: Tick) -> None:
        self.result.numbers[0] = tick.number + 1


class ChainStage(Module):
    """Add 1 to the stage before."""

    number = ValueIn(1, "int64")
    result = ValueOut(1, "int64")

    def step(self, tick: Tick) -> None:
        self.result.numbers[0] = self.number.numbers[0] + 1
