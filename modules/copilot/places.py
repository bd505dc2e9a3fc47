"""Waiting places: points off the targets at which the user's next choice reveals their goal."""

import math

import numpy as np
from numpy.typing import NDArray

from modules.copilot.scene import TaskRules, choices
from modules.kernel import kernel
from modules.task.center_out import moved, shape_distance
from modules.task.targets import WORKSPACE_EDGE

MARGIN = 0.02
"""How far off a target the cursor is kept."""
MISREAD = 0.55
"""In choosing a place, the share of the user's choices that are taken to be decoded at random."""
TRAVEL_COST = 0.015
"""The cost of a workspace unit between the cursor and a place, in nats of an observation."""
DISTANCE_COST = 0.1
"""The cost of a workspace unit between the place and the goal."""
_GRID = 0.1


def waiting_places(scene: TaskRules) -> tuple[NDArray, NDArray, NDArray]:
    """The places (places, 2), and at each, for each goal, what is decoded and what that costs.

    What is decoded (places, goals, 4) is the chance of each class. The cost (places, goals) is its
    entropy, and the way that is left.
    """
    goals, square = scene.layout.positions, scene.shape == "square"
    line = _GRID * np.arange(-round(WORKSPACE_EDGE / _GRID), round(WORKSPACE_EDGE / _GRID) + 1)
    # A user who cannot steer along an axis is not moved along it beyond the targets.
    axes = [line[(line >= g.min() - _GRID / 2) & (line <= g.max() + _GRID / 2)] for g in goals.T]
    places = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    offsets = goals - places[:, None]
    clearance = np.linalg.norm(offsets[:, :-1], np.inf if square else 2, axis=2).min(axis=1)
    free = clearance >= min(scene.target_size / 2 + MARGIN, clearance.max())
    inner = free & (np.hypot(*places.T) <= np.hypot(*goals.T).max())
    kept = inner if inner.any() else free
    places, offsets = places[kept], offsets[kept]
    known = scene.known if scene.classes else np.ones(4)
    chosen = np.array([[choices(x, y, known) for x, y in row] for row in offsets.tolist()])
    decoded = (1 - MISREAD) * chosen + MISREAD * known / known.sum()
    entropy = -(decoded * np.log(decoded + 1e-12)).sum(axis=2)
    return places, decoded, entropy + DISTANCE_COST * np.linalg.norm(offsets, axis=2)


@kernel()
def most_telling(
    belief: NDArray, x: float, y: float, places: NDArray, decoded: NDArray, costs: NDArray
) -> int:
    """The place with the most mutual information between the goal and the decoded class."""
    best, best_worth = 0, -math.inf
    for place in range(len(places)):
        worth = -TRAVEL_COST * shape_distance(places[place, 0] - x, places[place, 1] - y, False)
        right = left = up = down = 1e-12
        for goal in range(len(belief)):
            share = belief[goal]
            worth -= share * costs[place, goal]
            right += share * decoded[place, goal, 0]
            left += share * decoded[place, goal, 1]
            up += share * decoded[place, goal, 2]
            down += share * decoded[place, goal, 3]
        for chance in (right, left, up, down):
            worth -= chance * math.log(chance)
        if worth > best_worth:
            best, best_worth = place, worth
    return best


@kernel()
def target_under(x: float, y: float, positions: NDArray, radius: float, square: bool) -> int:
    """The nearest outward target within `radius` of the point, or -1."""
    found = -1
    for target in range(len(positions) - 1):
        distance = shape_distance(x - positions[target, 0], y - positions[target, 1], square)
        if distance <= radius:
            found, radius = target, distance
    return found


@kernel()
def kept_off(
    x: float, y: float, positions: NDArray, radius: float, square: bool
) -> tuple[float, float]:
    """The point, or if it is at a target, the nearest beside it. That may be on another target."""
    target = target_under(x, y, positions, radius + MARGIN, square)
    if target < 0:
        return x, y
    from_x, from_y = x - positions[target, 0], y - positions[target, 1]
    scale = (radius + MARGIN) / max(shape_distance(from_x, from_y, square), 1e-9)
    return moved(x, y, (scale - 1) * from_x, (scale - 1) * from_y)
