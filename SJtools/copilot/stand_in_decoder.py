"""A synthetic decoder with the faults of EEG: late, biased, and wrong for seconds at a time."""

import numpy as np

from modules.labels import CLASS_DIRECTIONS, CLASSES
from SJtools.copilot.settings import EnvSettings
from SJtools.copilot.synthetic_decoder import Floats, Mask, SyntheticDecoder

SIGHT_DELAY_S, DECISION_S, WINDOW_S = 0.3, 0.5, 1.0
USER_STAYS_S = 300.0
"""The mean time until another user takes over."""
AIMING_SHARE = 0.15
"""Of users who head straight for the goal, and not along the larger axis of the error."""

# Each user's traits are drawn evenly from these ranges.
ACCURACY = (0.35, 0.9)
VERDICT_S = (0.3, 2.0)
SPEED = (0.45, 1.1)
NOISE = (0.05, 0.35)
NOISE_S = (0.2, 1.0)
SMOOTHING_S = (0.05, 0.25)

CLASS_ACCURACY_SPREAD = 0.12
BIAS_SPREAD = 0.06

_MOVES = np.array([CLASS_DIRECTIONS[name] for name in CLASSES], dtype=np.float64)


class StandIn(SyntheticDecoder):
    """Users who see late and decide at intervals, each decoded with faults of their own.

    The decoder's verdict on an intention stands until the intention changes, or for about
    `VERDICT_S`. Verdicts are averaged over a window, and smoothed as by the Kalman filter.
    """

    def __init__(self, settings: EnvSettings, n: int, rng: np.random.Generator) -> None:
        super().__init__(settings, n, rng)
        self._tick = 0
        self._seen = np.zeros((settings.ticks(SIGHT_DELAY_S) + 1, n, 2))
        self._window = np.zeros((settings.ticks(WINDOW_S), n, 2))
        self._decision_ticks = settings.ticks(DECISION_S)
        self._phase = rng.integers(self._decision_ticks, size=n)
        self._intended, self._verdict = rng.integers(len(_MOVES), size=(2, n))
        self._aim, self._noise, self._velocity, self._bias = np.zeros((4, n, 2))
        self._speed, self._noise_size, self._noise_kept, self._follow = np.zeros((4, n, 1))
        self._verdict_s, self._aims = np.zeros(n), np.zeros(n, dtype=bool)
        self._confusion = np.zeros((n, len(_MOVES), len(_MOVES)))
        self._draw_users(np.arange(n))

    def decode(self, offset: Floats, on_target: Mask) -> Floats:
        self._tick += 1
        if self._tick % self._decision_ticks == 0:
            self._draw_users(np.flatnonzero(self.rng.random(self.n) < DECISION_S / USER_STAYS_S))
        self._seen[self._tick % len(self._seen)] = offset
        changed = self._decide(self._seen[(self._tick + 1) % len(self._seen)])
        lapsed = self.rng.random(self.n) < self.settings.dt_s / self._verdict_s
        due = np.flatnonzero(changed | lapsed)
        chances = self._confusion[due, self._intended[due]].cumsum(axis=1)
        self._verdict[due] = (chances[:, :-1] < self.rng.random((due.size, 1))).sum(axis=1)
        aimed = self._aims & (self._verdict == self._intended)
        move = np.where(aimed[:, None], self._aim, _MOVES[self._verdict])
        self._window[self._tick % len(self._window)] = move
        return self._smooth(self._window.mean(axis=0))

    def _decide(self, seen: Floats) -> Mask:
        """Returns whose intention changed."""
        deciding = self._phase == self._tick % self._decision_ticks
        before, error = self._intended.copy(), seen[deciding]
        self._intended[deciding] = (error @ _MOVES.T).argmax(axis=1)
        self._aim[deciding] = error / (np.abs(error).sum(axis=1, keepdims=True) + 1e-9)
        return self._intended != before

    def _smooth(self, decoded: Floats) -> Floats:
        fresh = self._noise_size * self.rng.standard_normal((self.n, 2))
        self._noise = self._noise_kept * self._noise + np.sqrt(1 - self._noise_kept**2) * fresh
        wanted = self._speed * (decoded + self._noise + self._bias)
        velocity = self._velocity + self._follow * (wanted - self._velocity)
        self._velocity = velocity / np.maximum(np.abs(velocity).sum(axis=1, keepdims=True), 1)
        return self._velocity

    def _draw_users(self, who: np.ndarray) -> None:
        rng, dt_s, classes, column = self.rng, self.settings.dt_s, len(_MOVES), (who.size, 1)
        right = rng.normal(
            rng.uniform(*ACCURACY, column), CLASS_ACCURACY_SPREAD, (who.size, classes)
        )
        right = right.clip(0.1, 0.97)[..., None]
        wrong = rng.gamma(2.0, size=(who.size, classes, classes)) * (1 - np.eye(classes))
        wrong /= wrong.sum(axis=2, keepdims=True)
        self._confusion[who] = right * np.eye(classes) + (1 - right) * wrong
        self._aims[who] = rng.random(who.size) < AIMING_SHARE
        self._verdict_s[who] = rng.uniform(*VERDICT_S, who.size)
        self._bias[who] = rng.normal(0.0, BIAS_SPREAD, (who.size, 2))
        self._speed[who] = rng.uniform(*SPEED, column)
        self._noise_size[who] = rng.uniform(*NOISE, column)
        self._noise_kept[who] = np.exp(-dt_s / rng.uniform(*NOISE_S, column))
        self._follow[who] = -np.expm1(-dt_s / rng.uniform(*SMOOTHING_S, column))
