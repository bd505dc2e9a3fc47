"""Synthetic decoders: the velocities of a batch of users who try to reach their targets."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from main.support.errors import InputError, suggest
from modules.decoding.rest import RestGate
from modules.labels import CLASS_DIRECTIONS, CLASSES
from SJtools.copilot.settings import EnvSettings

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

MOVES = np.array([CLASS_DIRECTIONS[name] for name in CLASSES], dtype=np.float64)
REST = len(CLASSES)
_MOVES_AND_REST = np.vstack([MOVES, (0, 0)])

# The stand-in user.
SIGHT_DELAY_S = (0.3, 0.7)
DECISION_S = 0.5
EITHER_AXIS_SHARE = 0.5
"""The share of users who choose an axis in proportion to its error, and not always the larger."""
WORK_S, REST_S = 200.0, 10.0
"""The mean lengths of work and of a rest."""

WINDOW_S = 1.0
SMOOTHING_S = 0.1
GATE_S, REST_THRESHOLD = 0.2, 0.6
USER_STAYS_S = 300.0
"""The mean time until another user takes over."""

# Each user's traits are drawn evenly from these ranges. Distances are in units of the noise.
SEPARATION = (0.6, 2.3)
"""The distance of a direction from rest, in calibration."""
KEPT = (0.7, 1.0)
"""The share of it that is left in use, which makes the decoder too sure."""
LIKE_UP = (0.0, 0.6)
"""How far left and right lean towards up."""
TOWARDS_UP = (0.0, 0.4)
"""How much further they have drifted that way since."""
LASTING_SHARE, LASTING_S = (0.2, 0.6), (1.0, 4.0)
"""The part of the noise's variance that outlasts a window, and for how long."""
REST_SEPARATION = (1.0, 2.5)
SPEED = (0.4, 1.0)
"""The share of the task's full speed: 0.2 to 0.5 units a second in the live task."""

CLASS_SPREAD, DRIFT_SPREAD, BIAS_SPREAD = 0.35, 0.2, 0.3
_LEFT, _RIGHT, _UP = map(CLASSES.index, ("left", "right", "up"))


class SyntheticDecoder(ABC):
    """The decoded velocities of `n` independent users."""

    classes: tuple[str, ...] = ()
    """The directions that it gives probabilities of."""

    def __init__(self, settings: EnvSettings, n: int, rng: np.random.Generator) -> None:
        self.settings, self.n, self.rng = settings, n, rng
        self.probabilities = np.zeros((n, len(CLASSES)))
        """The probability of each direction, at the last tick."""
        self.moving = np.ones(n)
        """The share of its speed that the rest gate left the velocity."""
        self.speed = np.ones((n, 1))
        """Each user's gain, as a share of the task's."""

    @abstractmethod
    def decode(self, offset: Floats, on_target: Mask) -> Floats:
        """Return a tick's velocity (n, 2), 1 at full speed. `offset` runs from cursor to goal."""


class PiecewiseDecoder(SyntheticDecoder):
    """A decoder that blends linearly to a new velocity now and then. Ranges include both ends."""

    keep_ticks: tuple[int, int]
    blend_ticks = (1, 1)
    noise = 0.0

    def __init__(self, settings: EnvSettings, n: int, rng: np.random.Generator) -> None:
        super().__init__(settings, n, rng)
        self._from, self._to, self._now = np.zeros((3, n, 2))
        self._age, self._keep, self._blend = np.zeros((3, n), dtype=np.int64)

    @abstractmethod
    def draw(self, offset: Floats, on_target: Mask) -> Floats:
        """The next velocity of each user who is due for one."""

    def decode(self, offset: Floats, on_target: Mask) -> Floats:
        due = np.flatnonzero(self._age >= self._keep)
        if due.size:
            self._from[due] = self._now[due]
            self._to[due] = self.draw(offset[due], on_target[due])
            self._keep[due] = self.rng.integers(*self.keep_ticks, due.size, endpoint=True)
            self._blend[due] = self.rng.integers(*self.blend_ticks, due.size, endpoint=True)
            self._age[due] = 0
        self._age += 1
        share = np.minimum(self._age / self._blend, 1.0)[:, None]
        self._now = self._from + share * (self._to - self._from)
        return self._now + self.rng.normal(0.0, self.noise, self._now.shape)


class NormalTarget(PiecewiseDecoder):
    """A decoder that heads for the goal, give or take 60 degrees, at about half speed."""

    keep_ticks, blend_ticks, noise = (15, 29), (10, 14), 0.03

    def heading(self, offset: Floats) -> Floats:
        return self.rng.normal(np.arctan2(offset[:, 1], offset[:, 0]), np.radians(60))

    def draw(self, offset: Floats, on_target: Mask) -> Floats:
        heading, speed = self.heading(offset), self.rng.normal(0.5, 0.1, len(offset))
        return np.column_stack([speed * np.cos(heading), speed * np.sin(heading)])


class RandomHeading(NormalTarget):
    """The control: moves as `NormalTarget` does, and ignores the goal."""

    def heading(self, offset: Floats) -> Floats:
        return self.rng.uniform(-np.pi, np.pi, len(offset))


class Complex(PiecewiseDecoder):
    """A decoder that holds one of the four directions or rest, and mostly the right one."""

    keep_ticks = (20, 39)

    def draw(self, offset: Floats, on_target: Mask) -> Floats:
        chance = np.where(on_target, self.settings.still_chance, self.settings.correct_chance)
        is_wrong = self.rng.random(len(offset)) >= chance
        shift = is_wrong * self.rng.integers(1, len(_MOVES_AND_REST), len(offset))
        return _MOVES_AND_REST[(_intended_move(offset, on_target) + shift) % len(_MOVES_AND_REST)]


class TwoPeak(Complex):
    """A `Complex` decoder, with each move fading into the next."""

    blend_ticks = (15, 19)


class Simple(SyntheticDecoder):
    """A softmax of the intended move, under fresh noise on every tick."""

    def decode(self, offset: Floats, on_target: Mask) -> Floats:
        logits = self.rng.uniform(0.0, 3.0, (self.n, len(_MOVES_AND_REST)))
        logits[np.arange(self.n), _intended_move(offset, on_target)] += 1.0
        weights = np.exp(logits)
        return weights @ _MOVES_AND_REST / weights.sum(axis=1, keepdims=True)


def _intended_move(offset: Floats, on_target: Mask) -> NDArray[np.intp]:
    return np.where(on_target, REST, (offset @ MOVES.T).argmax(axis=1))


class Users:
    """The intentions of `n` users. `intended` (n,) indexes `MOVES`, or is `REST`."""

    def __init__(self, settings: EnvSettings, n: int, rng: np.random.Generator) -> None:
        self._settings, self._rng, self._tick = settings, rng, 0
        self._seen = np.zeros((settings.ticks(SIGHT_DELAY_S[1]) + 1, n, 2))
        self._decision_ticks = settings.ticks(DECISION_S)
        self._phase = rng.integers(self._decision_ticks, size=n)
        self._delay = np.zeros(n, dtype=np.int64)
        self._either_axis, self.resting = np.zeros((2, n), dtype=bool)
        self.intended = np.full(n, REST)

    def replace(self, who: NDArray[np.intp]) -> None:
        """Give these places to users with new habits."""
        least, most = map(self._settings.ticks, SIGHT_DELAY_S)
        self._delay[who] = self._rng.integers(least, most, who.size, endpoint=True)
        self._either_axis[who] = self._rng.random(who.size) < EITHER_AXIS_SHARE

    def look(self, offset: Floats, known: Mask) -> None:
        """Advance one tick. Users intend only the directions (4,) that are `known`."""
        self._tick += 1
        self._seen[self._tick % len(self._seen)] = offset
        who = np.flatnonzero(self._phase == self._tick % self._decision_ticks)
        switch, pick = self._rng.random((2, who.size))
        self.resting[who] ^= switch < DECISION_S / np.where(self.resting[who], REST_S, WORK_S)
        error = self._seen[(self._tick - self._delay[who]) % len(self._seen), who]
        progress = np.maximum(error @ MOVES.T, 0) * known
        summed = progress.cumsum(axis=1)
        in_proportion = (summed < pick[:, None] * summed[:, -1:]).sum(axis=1)
        chosen = np.where(self._either_axis[who], in_proportion, progress.argmax(axis=1))
        self.intended[who] = np.where(self.resting[who] | (summed[:, -1] == 0), REST, chosen)


class StandIn(SyntheticDecoder):
    """A decoder with the faults of EEG: late, biased, and wrong for seconds at a time.

    An intention shifts five noisy features: one a direction, and one for rest. Their mean over a
    window is read by the rule that was exact in calibration. Since then the shifts have shrunk and
    drifted, and a bias has come. The rest gate is the live loop's own.
    """

    def __init__(self, settings: EnvSettings, n: int, rng: np.random.Generator) -> None:
        super().__init__(settings, n, rng)
        self.users, self._tick, self._all = Users(settings, n, rng), 0, np.arange(n)
        needed = (settings.layout.positions @ MOVES.T > 1e-9).any(axis=0)
        self._known = np.where(settings.two_classes, needed, True)
        self.classes = tuple(compress(CLASSES, self._known))
        self._gate_ticks = settings.ticks(GATE_S)
        self._gates = [RestGate(self._gate_ticks * settings.dt_s, REST_THRESHOLD) for _ in range(n)]
        self._window = np.zeros((settings.ticks(WINDOW_S), n, REST + 1))
        self._mean, self._velocity = np.zeros((n, REST + 1)), np.zeros((n, 2))
        self._lasting = rng.standard_normal((n, REST + 1))
        self._shifts = np.zeros((n, REST + 1, REST + 1))
        self._weights, self._offsets = np.zeros((n, REST, REST)), np.zeros((n, REST))
        self._lasting_share, self._kept, self._boost = np.zeros((3, n, 1))
        self._rest_weight = np.zeros(n)
        self._draw_users(self._all)

    def sought(self, offset: Floats) -> Floats:
        """The way to where each user wants to go."""
        return offset

    def decode(self, offset: Floats, on_target: Mask) -> Floats:
        self._tick += 1
        if self._tick % len(self._window) == 0:
            self._draw_users(np.flatnonzero(self.rng.random(self.n) < WINDOW_S / USER_STAYS_S))
        self.users.look(self.sought(offset), self._known)
        features = self._shifts[self._all, self.users.intended] + self._noise()
        oldest = self._window[self._tick % len(self._window)]
        self._mean += (features - oldest) / len(self._window)
        oldest[:] = features
        logits = np.einsum("nkf,nf->nk", self._weights, self._mean[:, :REST]) + self._offsets
        odds = np.exp(logits) * self._known
        self.probabilities = odds / odds.sum(axis=1, keepdims=True)
        if self._tick % self._gate_ticks == 0:
            rest = 1 / (1 + np.exp(-self._rest_weight * self._mean[:, REST]))
            self.moving = np.array(list(map(RestGate.update, self._gates, rest.tolist())))
        return self._filtered()

    def _noise(self) -> Floats:
        """Draw a tick's noise, whose mean over a window has a variance of about 1."""
        fresh, brief = self.rng.standard_normal((2, *self._lasting.shape))
        self._lasting = self._kept * self._lasting + np.sqrt(1 - self._kept**2) * fresh
        share = self._lasting_share
        return np.sqrt(share) * self._lasting + np.sqrt((1 - share) * len(self._window)) * brief

    def _filtered(self) -> Floats:
        """Smooth the velocity, and scale a doubtful decoder's up, as the Kalman filter does."""
        wanted = self._boost * (self.probabilities @ MOVES)
        wanted /= np.maximum(np.abs(wanted).sum(axis=1, keepdims=True), 1)
        self._velocity += -np.expm1(-self.settings.dt_s / SMOOTHING_S) * (wanted - self._velocity)
        return self.moving[:, None] * self._velocity

    def _draw_users(self, who: NDArray[np.intp]) -> None:
        rng, count, column = self.rng, who.size, (who.size, 1)
        self.users.replace(who)
        separation = rng.uniform(*SEPARATION, column)
        each = separation * rng.lognormal(0.0, CLASS_SPREAD, (count, REST))
        learnt = each[..., None] * np.eye(REST)
        learnt[:, [_LEFT, _RIGHT], _UP] = rng.uniform(*LIKE_UP, column) * each[:, [_UP]]
        self._weights[who], self._offsets[who] = learnt, -(learnt**2).sum(axis=2) / 2
        usual = learnt.mean(axis=1, keepdims=True)
        # Rest is read as a direction too, with a bias of its own.
        shifts = np.concatenate([learnt - usual, rng.normal(0, BIAS_SPREAD, usual.shape)], axis=1)
        shifts = usual + rng.uniform(*KEPT, (count, 1, 1)) * shifts
        shifts += rng.normal(0, DRIFT_SPREAD, shifts.shape)
        shifts += rng.normal(0, BIAS_SPREAD, usual.shape)
        shifts[:, [_LEFT, _RIGHT], _UP] += rng.uniform(*TOWARDS_UP, column)
        self._shifts[who, :, :REST] = shifts
        self._rest_weight[who] = apart = rng.uniform(*REST_SEPARATION, count)
        sides = np.where(np.arange(REST + 1) == REST, 0.5, -0.5)
        self._shifts[who, :, REST] = apart[:, None] * sides + rng.normal(0, BIAS_SPREAD, column)
        self._lasting_share[who] = rng.uniform(*LASTING_SHARE, column)
        self._kept[who] = np.exp(-self.settings.dt_s / rng.uniform(*LASTING_S, column))
        self.speed[who] = rng.uniform(*SPEED, column)
        self._boost[who] = 1 + 2 / separation**2


class AimlessStandIn(StandIn):
    """The control: each user heads for places of their own, whatever the goal."""

    PLACE_S = 4.0

    def __init__(self, settings: EnvSettings, n: int, rng: np.random.Generator) -> None:
        super().__init__(settings, n, rng)
        self._ways = rng.standard_normal((n, 2))

    def sought(self, offset: Floats) -> Floats:
        turning = self.rng.random(self.n) < self.settings.dt_s / self.PLACE_S
        self._ways[turning] = self.rng.standard_normal((int(turning.sum()), 2))
        return self._ways


DecoderFactory = Callable[[EnvSettings, int, np.random.Generator], SyntheticDecoder]

DECODERS: dict[str, DecoderFactory] = {
    "normal_target": NormalTarget,
    "complex": Complex,
    "two_peak": TwoPeak,
    "simple": Simple,
    "stand_in": StandIn,
    "aimless": AimlessStandIn,
    "random": RandomHeading,
}


def find_decoder(name: str) -> DecoderFactory:
    if name not in DECODERS:
        raise InputError(f"There is no synthetic decoder '{name}'. {suggest(name, DECODERS)}")
    return DECODERS[name]
