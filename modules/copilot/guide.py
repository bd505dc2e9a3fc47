"""A copilot that waits until it is sure: what it observes, and what its actions do.

Training and the live loop both call `Guide.look` and then `Guide.act`, once a tick. Training does
so through `observe` and `step`, which copy its arrays in. An action adjusts what `bayes` would do,
so the action of all zeros is `bayes` itself.
"""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from modules.copilot.belief import Belief
from modules.copilot.places import kept_off, most_telling, target_under, waiting_places
from modules.copilot.scene import TaskRules
from modules.kernel import kernel
from modules.task.center_out import moved, shape_distance

DEFAULT_SURENESS = 0.85
ACTIONS = ("shift_x", "shift_y", "grip", "carry", "patience", "trust")
"""The parts of an action, each from -1 to 1.

The shift moves the waiting place. Grip is how firmly the cursor is kept there, and carry how fast
it is taken to a target. Patience above 0 asks for more than `sureness`; nothing asks for less.
Trust weighs the next evidence.
"""
LONGEST_SHIFT = 0.3
GRIP_PER_S = 5.0
"""The rate at which the cursor closes on the waiting place."""
USER_SHARE = 0.7
"""How much of the user's own step is left while the copilot waits."""
CARRY_SPEED = 1.5
"""The speed at which the cursor is carried, in workspace units a second."""
MOST_PATIENCE = 2.0
"""The most that patience adds to `sureness`, in log odds."""
MOST_TRUST = 1.5
LETTING_GO = 0.5
"""A target is given up when the belief in it falls to this share of `sureness`."""
_PLACING_S = 0.2
_SEEN, _DERIVED = 10, 5


def observation_size(targets: int) -> int:
    """Return the length of an observation with so many outward targets."""
    return _SEEN + _DERIVED + targets + 1


class Guide:
    """Keep the cursors of `batch` users off the targets until sure, then carry them in.

    Attributes
    ----------
    belief : Belief
    chosen : array of int, shape (batch,)
        The target that each cursor is being carried to, or -1.
    seen : array, shape (batch, 10)
        The first five arguments of `observe`, side by side.
    observation : array, shape (batch, observation_size)
        What `observe` returns.
    steps : array, shape (batch, 2)
        The users' own steps before `act`, and the cursors' whole steps after it.
    """

    def __init__(
        self,
        scene: TaskRules,
        sureness: float = DEFAULT_SURENESS,
        batch: int = 1,
        strength: float = 1,
    ) -> None:
        self.belief = Belief(scene, batch)
        self.chosen = np.full(batch, -1)
        self._rules = (scene.target_size / 2, scene.shape == "square", float(sureness))
        self._strength, self._leading = float(strength), float(bool(scene.classes))
        self.seen, self.steps = np.zeros((batch, _SEEN)), np.zeros((batch, 2))
        self.observation = np.zeros((batch, observation_size(len(scene.layout.outward))), "f4")
        self._trust, place, belief = np.ones(batch), np.zeros((batch, 2)), self.belief
        users = (self.seen, belief.shares, belief.trial_s, self.chosen, place)
        self._looking = (*users, *waiting_places(scene), float(scene.timeout_s))
        state = (self.seen, belief.shares, belief.active, self.chosen, place, self._trust)
        self._acting = (*state, scene.layout.positions)

    def adjust(self, sureness: float, strength: float) -> None:
        """Change the settings from the next step on. The beliefs stay."""
        self._rules, self._strength = (*self._rules[:2], float(sureness)), float(strength)

    def observe(
        self,
        cursor: ArrayLike,
        velocity: ArrayLike,
        probabilities: ArrayLike,
        moving: ArrayLike,
        starting: ArrayLike,
        dt_s: float,
    ) -> NDArray[np.float32]:
        """Bring the beliefs up to date, and return what a policy sees. Call it once a tick.

        Parameters
        ----------
        cursor, velocity : array, shape (batch, 2)
            In workspace units, and as decoded: 1 is full speed.
        probabilities : array, shape (batch, 4)
            Of right, left, up and down. They are ignored if the scene has no classes.
        moving : array, shape (batch,)
            From 0, at rest, to 1.
        starting : array of bool, shape (batch,)
            Whether a trial has ended, and `cursor` is that of the next.

        Returns
        -------
        array, shape (batch, observation_size)
            Those five, the waiting place (2), the share of the time-out that has passed, the
            leading target's log odds over 4, 1 if it is being carried in, and the belief. The
            next call overwrites it.
        """
        seen = self.seen
        seen[:, :2], seen[:, 2:4], seen[:, 4:8] = cursor, velocity, probabilities
        seen[:, 8], seen[:, 9] = moving, starting
        self.look(dt_s)
        return self.observation

    def look(self, dt_s: float) -> None:
        """Bring the beliefs and `observation` up to date with what is in `seen`."""
        self.belief.update(self.seen, self._trust, dt_s)
        _observe_each(*self._looking, dt_s, self.observation)

    def step(self, action: ArrayLike, user_step: ArrayLike, dt_s: float) -> NDArray[np.float64]:
        """The cursors' whole steps (batch, 2) for actions (batch, 6) and the users' own steps."""
        actions, steps = np.ascontiguousarray(action, np.float64), np.asarray(user_step)
        if (actions.shape, steps.shape) != ((len(self.chosen), len(ACTIONS)), self.steps.shape):
            raise ValueError(f"actions {actions.shape} or steps {steps.shape} do not fit the batch")
        self.steps[:] = steps
        self.act(actions, dt_s)
        return self.steps.copy()

    def act(self, actions: NDArray[np.float64], dt_s: float) -> None:
        """Turn the users' own `steps` into the cursors' whole steps, by `actions` (batch, 6)."""
        help_ = (self._strength, self._leading, dt_s)
        _step_each(*self._acting, *self._rules, *help_, actions, self.steps)


@kernel()
def _observe_each(
    seen: NDArray,
    beliefs: NDArray,
    trial_s: NDArray,
    chosen: NDArray,
    place: NDArray,
    places: NDArray,
    decoded: NDArray,
    costs: NDArray,
    timeout_s: float,
    dt_s: float,
    observations: NDArray,
) -> None:
    for user in range(len(seen)):
        belief, out, time_s = beliefs[user], observations[user], trial_s[user]
        if seen[user, 9]:
            chosen[user] = -1
        if (time_s - 1e-6) // _PLACING_S != (time_s - dt_s - 1e-6) // _PLACING_S:
            best = most_telling(belief, seen[user, 0], seen[user, 1], places, decoded, costs)
            place[user, 0], place[user, 1] = places[best, 0], places[best, 1]
        for index in range(_SEEN):
            out[index] = seen[user, index]
        out[_SEEN], out[_SEEN + 1] = place[user, 0], place[user, 1]
        out[_SEEN + 2] = min(time_s / timeout_s, 1.0)
        out[_SEEN + 3] = _log_odds(belief[_leader(belief)]) / 4
        out[_SEEN + 4] = chosen[user] >= 0
        for goal in range(len(belief)):
            out[_SEEN + _DERIVED + goal] = belief[goal]


@kernel()
def _step_each(
    seen: NDArray,
    beliefs: NDArray,
    active: NDArray,
    chosen: NDArray,
    place: NDArray,
    trust: NDArray,
    positions: NDArray,
    radius: float,
    square: bool,
    sureness: float,
    strength: float,
    leading: float,
    dt_s: float,
    actions: NDArray,
    steps: NDArray,
) -> None:
    for user in range(len(seen)):
        action, x, y = actions[user], seen[user, 0], seen[user, 1]
        trust[user] = MOST_TRUST ** _unit(action[5])
        chosen[user] = goal = _choose(beliefs[user], chosen[user], sureness, _unit(action[4]))
        stride = CARRY_SPEED * 2 ** _unit(action[3]) * dt_s
        own_x, own_y = steps[user, 0], steps[user, 1]
        if goal >= 0:
            step_x, step_y = _towards(positions[goal, 0] - x, positions[goal, 1] - y, stride)
        else:
            to_x = place[user, 0] + LONGEST_SHIFT * _unit(action[0]) - x
            to_y = place[user, 1] + LONGEST_SHIFT * _unit(action[1]) - y
            # A velocity shows its heading anywhere, so `bayes` leads only a decoder of classes.
            grip = max(leading + _unit(action[2]), 0.0)
            closing = -math.expm1(-GRIP_PER_S * grip * active[user] * dt_s)
            step_x, step_y = _towards(closing * to_x, closing * to_y, stride)
            step_x, step_y = step_x + USER_SHARE**grip * own_x, step_y + USER_SHARE**grip * own_y
        step_x, step_y = own_x + strength * (step_x - own_x), own_y + strength * (step_y - own_y)
        if strength > 0:
            if goal < 0 and target_under(x, y, positions, radius, square) >= 0:
                leaving = max(stride, CARRY_SPEED * dt_s)
                step_x, step_y = _towards(place[user, 0] - x, place[user, 1] - y, leaving)
            else:
                step_x, step_y = _fenced(x, y, step_x, step_y, goal, positions, radius, square)
        steps[user, 0], steps[user, 1] = step_x, step_y


@kernel()
def _choose(belief: NDArray, chosen: int, sureness: float, patience: float) -> int:
    leader = _leader(belief)
    if _log_odds(belief[leader]) >= _log_odds(sureness) + MOST_PATIENCE * max(patience, 0.0):
        return leader
    return chosen if chosen >= 0 and belief[chosen] > LETTING_GO * sureness else -1


@kernel()
def _fenced(
    x: float,
    y: float,
    step_x: float,
    step_y: float,
    goal: int,
    positions: NDArray,
    radius: float,
    square: bool,
) -> tuple[float, float]:
    """The step, less the part that would enter a target other than `goal`."""
    new_x, new_y = moved(x, y, step_x, step_y)
    if goal >= 0:
        # A carried cursor goes round a target that is in its way, or through if there is no room.
        other = target_under(new_x, new_y, positions, radius, square)
        if other < 0 or other == goal or target_under(x, y, positions, radius, square) >= 0:
            return step_x, step_y
        from_x, from_y = x - positions[other, 0], y - positions[other, 1]
        turn = math.hypot(step_x, step_y) / math.hypot(from_x, from_y)
        turn = math.copysign(turn, from_x * step_y - from_y * step_x)
        new_x, new_y = x - turn * from_y, y + turn * from_x
    new_x, new_y = kept_off(new_x, new_y, positions, radius, square)
    if target_under(new_x, new_y, positions, radius + 1e-4, square) < 0:
        return new_x - x, new_y - y
    return (step_x, step_y) if goal >= 0 else (0.0, 0.0)


@kernel()
def _towards(to_x: float, to_y: float, longest: float) -> tuple[float, float]:
    scale = min(1.0, longest / max(shape_distance(to_x, to_y, False), 1e-12))
    return scale * to_x, scale * to_y


@kernel()
def _leader(belief: NDArray) -> int:
    leader = 0
    for goal in range(len(belief)):
        if belief[goal] > belief[leader]:
            leader = goal
    return leader


@kernel()
def _log_odds(share: float) -> float:
    return math.log((share + 1e-6) / (1 - share + 1e-6))


@kernel()
def _unit(value: float) -> float:
    return min(max(value, -1.0), 1.0)
