"""Synthetic decoders: the velocities of a batch of users who try to reach their targets."""

from abc import abstractmethod
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from main.support.errors import InputError, suggest
from modules.labels import CLASS_DIRECTIONS, CLASSES
from SJtools.copilot.settings import EnvSettings
from SJtools.copilot.stand_in_decoder import AimlessStandIn, StandIn
from SJtools.copilot.synthetic_decoder import Floats, Mask, SyntheticDecoder

_MOVES = np.array([*(CLASS_DIRECTIONS[name] for name in CLASSES), (0, 0)], dtype=np.float64)
_STILL = len(CLASSES)


class PiecewiseDecoder(SyntheticDecoder):
    """Draws a velocity now and then, and blends to it linearly. Ranges include both ends."""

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
    """Heads for the goal, give or take 60 degrees, at about half speed."""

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
    """Keeps to one of the four directions or stillness, which is mostly the right one."""

    keep_ticks = (20, 39)

    def draw(self, offset: Floats, on_target: Mask) -> Floats:
        chance = np.where(on_target, self.settings.still_chance, self.settings.correct_chance)
        is_wrong = self.rng.random(len(offset)) >= chance
        shift = is_wrong * self.rng.integers(1, len(_MOVES), len(offset))
        return _MOVES[(_intended_move(offset, on_target) + shift) % len(_MOVES)]


class TwoPeak(Complex):
    """`Complex`, with each move fading into the next."""

    blend_ticks = (15, 19)


class Simple(SyntheticDecoder):
    """A softmax of the intended move, under fresh noise on every tick."""

    def decode(self, offset: Floats, on_target: Mask) -> Floats:
        logits = self.rng.uniform(0.0, 3.0, (self.n, len(_MOVES)))
        logits[np.arange(self.n), _intended_move(offset, on_target)] += 1.0
        weights = np.exp(logits)
        return weights @ _MOVES / weights.sum(axis=1, keepdims=True)


def _intended_move(offset: Floats, on_target: Mask) -> NDArray[np.intp]:
    return np.where(on_target, _STILL, (offset @ _MOVES[:_STILL].T).argmax(axis=1))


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
