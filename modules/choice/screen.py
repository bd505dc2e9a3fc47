"""The picture of a menu, as shapes that follow the outputs of the task `choose`."""

from collections.abc import Sequence

from modules.task.drawing import Part, Shape


def drawing(slots: int, classes: Sequence[str]) -> tuple[Part | Shape, ...]:
    """Draw up to `slots` keys, each of which asks for one of `classes`."""
    return ()
