"""Telling which flicker a person looks at, from steady-state visual evoked potentials (SSVEP).

Whitened noise has the covariance I, and a response adds S to it. A direction's evidence is the
log likelihood ratio of I + S against I, summed over its frequency and the double. With nothing
known of the person, S is a multiple of I, and the evidence is the whitened energy, which at rest
is a chi-square. S is then learnt: from a calibration, from selections, and from clear windows.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from main.support.errors import InputError
from modules.decoding.flicker_spectrum import UPDATE_S, FlickerSpectrum
from modules.decoding.symmetric import add, compose, decompose, inner, product, transposed
from modules.decoding.weight_arrays import WeightArrays
from modules.flicker import MULTIPLES, checked_flicker
from modules.kernel import kernel
from modules.labels import CLASSES

PRIOR_RESPONSE, PRIOR_S = 0.5, 10.0
"""The power of an unknown person's response over the noise, and the seconds that this weighs as."""
MEMORY_S = 60.0
"""The most that a direction's labelled windows weigh as."""
GUESS_MEMORY_S = 180.0
"""The time constant with which clear windows are forgotten. Rest has some by chance, so they are
kept apart from labelled ones, and must not add up."""
EVIDENCE_SCALE = 0.85
"""Real EEG is less regular than the model, so its evidence counts for a little less."""
UNSEEN_ODDS = 0.35
"""Added to the odds against rest. A response fades at times, and while the gaze moves, and a person
with a weak one must not be taken to rest throughout."""
SETTLED_UPDATES = 25
"""No response is learnt until the noise has been measured this often."""

_LINES = len(MULTIPLES)
_LABELLED, _GUESSED = range(2)


@dataclass(frozen=True, eq=False)
class FlickerWeights(WeightArrays):
    """The frequencies, and what is known of a person's response to them, as float32 arrays."""

    frequencies: NDArray[np.float32]
    """(4,), in hertz. It is 0 for a direction that does not flicker."""
    rate_hz: NDArray[np.float32]
    """(1,)"""
    responses: NDArray[np.float32]
    """(4, 2, channels, channels): the whitened covariance at each frequency and at its double,
    while the person looks at it."""
    seconds: NDArray[np.float32]
    """(4,): how much EEG each direction's response rests on."""

    @classmethod
    def untrained(
        cls, flicker_hz: Mapping[str, float], channel_count: int, rate_hz: float = 125.0
    ) -> "FlickerWeights":
        """Make the weights for a person of whom nothing is known."""
        checked = checked_flicker(flicker_hz)
        return cls(
            np.array([checked.get(name, 0) for name in CLASSES], np.float32),
            np.array([rate_hz], np.float32),
            np.zeros((len(CLASSES), _LINES, channel_count, channel_count), np.float32),
            np.zeros(len(CLASSES), np.float32),
        )

    def __post_init__(self) -> None:
        super().__post_init__()
        count, size = len(CLASSES), (0, *self.responses.shape)[-1]
        wanted = [(count,), (1,), (count, _LINES, size, size), (count,)]
        arrays = self.arrays().values()
        if not size or [array.shape for array in arrays] != wanted:
            raise InputError("The flicker decoder's weights have the wrong shapes.")
        if not all(np.isfinite(array).all() for array in arrays) or (self.seconds < 0).any():
            raise InputError("The flicker decoder's weights hold NaN, infinity or a negative time.")
        if self.rate_hz[0] < 100:
            raise InputError("A flicker decoder needs a rate of 100 Hz or more.")
        checked_flicker(self.flicker_hz)

    @property
    def flicker_hz(self) -> dict[str, float]:
        named = zip(CLASSES, self.frequencies.tolist(), strict=True)
        return {name: round(hz, 3) for name, hz in named if hz}

    @property
    def channel_count(self) -> int:
        return self.responses.shape[-1]

    @property
    def hidden_size(self) -> int:
        return len(CLASSES)

    @property
    def responds(self) -> NDArray[np.bool_]:
        return np.asarray(self.frequencies != 0)

    @property
    def knows_rest(self) -> bool:
        return True

    def check_window(self, window_samples: int) -> None:
        if not round(float(self.rate_hz[0])) <= window_samples <= 10 * self.rate_hz[0]:
            raise InputError("A flicker decoder's window must last from 1 to 10 seconds.")


class Flicker:
    """Runs `weights` on one stream: `push` every sample, and `infer` the window that ends there.

    Output and hidden state are both the directions' probabilities, given that the person looks at
    one. A single direction's is its probability against rest.
    """

    def __init__(self, weights: FlickerWeights, window_samples: int) -> None:
        self.resting, self.informed = 0.0, False
        self.learning = True
        """Whether it learns the person's response as it goes."""
        rate_hz = float(weights.rate_hz[0])
        self._window_s = window_samples / rate_hz
        self._directions = np.flatnonzero(weights.responds)
        self._spectrum = FlickerSpectrum(
            list(weights.flicker_hz.values()), weights.channel_count, rate_hz, window_samples
        )
        trained = weights.responses[self._directions]
        self._responses = np.zeros((len(trained), 2, *trained.shape[1:]))
        self._responses[:, _LABELLED] = trained
        self._seconds = np.zeros((len(trained), 2))
        self._seconds[:, _LABELLED] = weights.seconds[self._directions]
        self._filters, self._offsets = np.zeros(trained.shape), np.zeros(trained.shape[:2])
        for index in range(len(self._directions)):
            self._learn(index, _LABELLED, self._spectrum.coefficients, 0.0)
        self.warm()

    def warm(self) -> None:
        """Compile what runs only now and then. Call it before the first sample."""
        self._learn(0, _LABELLED, self._spectrum.coefficients, 0.0)
        self._spectrum.warm()

    def push(self, samples: NDArray) -> None:
        """Take the next (samples, channels), in microvolts. A muted value is NaN."""
        self._spectrum.push(samples, self._learn_if_clear)

    def infer(self, window: NDArray) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
        """The output and the hidden state of one (channels, samples) window, as new arrays."""
        self.informed = self._spectrum.measure(np.ascontiguousarray(window, np.float32))
        output, self.resting = self._classify(self.informed)
        if len(self._directions) > 1:
            self.resting /= 1 + UNSEEN_ODDS * self.resting
        return output, output.copy()

    def example(self) -> NDArray | None:
        """Describe the window of the last `infer` for `teach`, unless it is unfit to learn from."""
        fit = self.informed and self._spectrum.updates >= SETTLED_UPDATES
        return self._spectrum.coefficients.copy() if fit else None

    def teach(self, example: NDArray, direction: int) -> None:
        """Learn that the person looked at `direction`, an index of `CLASSES`, in an `example`."""
        for index in np.flatnonzero(self._directions == direction):
            self._learn(int(index), _LABELLED, example, self._window_s)

    def _classify(self, informed: bool) -> tuple[NDArray[np.float32], float]:
        output, spectrum = np.zeros(len(CLASSES), np.float32), self._spectrum
        arrays = (spectrum.coefficients, spectrum.shares, self._filters, self._offsets)
        return output, _classify(*arrays, EVIDENCE_SCALE * informed, self._directions, output)

    def _learn_if_clear(self) -> None:
        """Learn from a window as far as one direction is likelier than all else together."""
        if not self.learning or self._spectrum.updates < SETTLED_UPDATES:
            return
        for index in range(len(self._seconds)):
            self._seconds[index, _GUESSED] *= 1 - UPDATE_S / GUESS_MEMORY_S
        output, resting = self._classify(True)
        chances = output[self._directions].tolist()
        index = chances.index(max(chances))
        sureness = chances[index] * (1 - resting if len(chances) > 1 else 1)
        if sureness > 0.5:
            seconds = UPDATE_S * (2 * sureness - 1)
            self._learn(index, _GUESSED, self._spectrum.coefficients, seconds)

    def _learn(self, index: int, source: int, coefficients: NDArray, seconds: float) -> None:
        own, known = coefficients[index * _LINES :], (self._responses[index], self._seconds[index])
        _take_window(*known, source, own, seconds)
        _derive_filters(*known, self._filters[index], self._offsets[index])


@kernel()
def _take_window(
    responses: NDArray, weights: NDArray, source: int, coefficients: NDArray, seconds: float
) -> None:
    """Move a direction's `responses` from one `source` towards a window that weighs `seconds`."""
    total = weights[source] + seconds
    weights[source], rate = min(total, MEMORY_S), seconds / max(total, 1e-9)
    for line in range(_LINES):
        add(responses[source, line], -rate, responses[source, line])
        found = product(transposed(coefficients[line]), coefficients[line])
        add(responses[source, line], rate, found)


@kernel()
def _derive_filters(
    responses: NDArray, weights: NDArray, filters: NDArray, offsets: NDArray
) -> None:
    """Pool a direction's `responses` with the prior, and fill in the terms of its likelihood."""
    channels, seconds = responses.shape[-1], weights.sum()
    for line in range(_LINES):
        pooled = np.zeros((channels, channels))
        for source in range(len(weights)):
            add(pooled, weights[source] / max(seconds, 1e-9), responses[source, line])
        values, vectors = decompose(pooled)
        offsets[line] = 0
        for k in range(channels):
            excess = max(values[k] - 1, 0.0)
            response = (seconds * excess + PRIOR_S * PRIOR_RESPONSE) / (seconds + PRIOR_S)
            values[k] = response / (1 + response)
            offsets[line] += math.log1p(response)
        weighing = compose(values, vectors)
        for i in range(channels):
            for j in range(channels):
                filters[line, i, j] = weighing[i, j]


@kernel()
def _classify(
    coefficients: NDArray,
    shares: NDArray,
    filters: NDArray,
    offsets: NDArray,
    scale: float,
    directions: NDArray,
    output: NDArray,
) -> float:
    """Fill `output` (4,), and return the probability of rest, which is even with no evidence."""
    count = len(directions)
    evidence = np.zeros(count)
    for index in range(count):
        for multiple in range(_LINES):
            line = index * _LINES + multiple
            energy = inner(
                product(coefficients[line], filters[index, multiple]), coefficients[line]
            )
            evidence[index] += scale * (energy - shares[line] * offsets[index, multiple])
    largest, total = evidence.max(), 0.0
    for index in range(count):
        evidence[index] = math.exp(evidence[index] - largest)
        total += evidence[index]
    resting = 1 / (1 + math.exp(min(largest + math.log(total / count), 80.0)))
    for index in range(count):
        output[directions[index]] = evidence[index] / total if count > 1 else 1 - resting
    return resting
