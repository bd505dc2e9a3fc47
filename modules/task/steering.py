"""Which ways a decoder can move the cursor, so that a task asks for no other."""

from collections.abc import Collection, Iterable

from main.api import MismatchError, ValueIn
from modules.labels import CLASS_DIRECTIONS, CLASSES
from modules.task.targets import Axis, Target

AXES: dict[Axis, tuple[str, str]] = {"horizontal": ("right", "left"), "vertical": ("up", "down")}


def steerable(cursor_step: ValueIn) -> tuple[str, ...]:
    """The directions in which an input can move the cursor.

    Parameters
    ----------
    cursor_step : ValueIn
        A task's input of the user's steps. It is described from `declare` on.

    Returns
    -------
    tuple of str
        Those of right, left, up and down that the decoder learnt. All four, if the input's writer
        does not say.
    """
    return tuple(cursor_step.spec.info.get("directions", CLASSES))


def best_axis(directions: Collection[str]) -> Axis:
    """The axis that has more of `directions`; of two that are equal, the horizontal."""
    return max(AXES, key=lambda axis: sum(name in directions for name in AXES[axis]))


def directions_to(targets: Iterable[Target], and_back: bool) -> set[str]:
    """The directions without which one of `targets` is out of the centre's reach."""
    needed = set()
    for target in targets:
        for name, (x, y) in CLASS_DIRECTIONS.items():
            way = x * target.position[0] + y * target.position[1]
            if (abs(way) if and_back else way) > target.size / 2:
                needed.add(name)
    return needed


def require_directions(cursor_step: ValueIn, needed: Collection[str], remedy: str) -> None:
    """Refuse a task that the decoder cannot do. Call it in `check`.

    Parameters
    ----------
    cursor_step : ValueIn
        The task's input of the user's steps.
    needed : collection of str
        The directions in which the task's targets lie.
    remedy : str
        A sentence that tells the operator what to do instead.

    Raises
    ------
    MismatchError
        If the decoder never learnt one of them.
    """
    known = steerable(cursor_step)
    if missing := [name for name in CLASSES if name in needed and name not in known]:
        raise MismatchError(
            f"the decoder learnt only {' and '.join(known)}, so the cursor cannot reach a target "
            f"that needs {' or '.join(missing)}. {remedy}"
        )
