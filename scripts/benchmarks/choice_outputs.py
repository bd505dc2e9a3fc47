"""Feeding a decoder's recorded outputs to the task `choose`, again and again.

Hours of the whole loop would take too long. The task, its questions and its chooser are the real
ones, and only the decoding is done beforehand.
"""

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from main.api import Context, Tick, ValueSpec
from main.harness import Harness
from main.session import Session
from modules.analysis.streams import tick_seconds
from modules.choice.choose_module import Choose
from modules.decoding.bundle import DecoderBundle
from modules.decoding.methods import find_method
from modules.decoding.origin import DecoderOrigin
from modules.labels import CLASSES, Cue
from modules.recordings.session.facts import flicker_of

TICK_S = 0.25
"""The windows overlap so much that four a second say nearly as much as all of them."""
LONGEST_WAIT_S = 1800
"""A person who selects nothing in this time has no more stops."""


class Outputs(NamedTuple):
    """What a decoder gave in one session."""

    spec: ValueSpec
    values: NDArray
    """(ticks, 4), at the session's own tick."""
    wishes: NDArray
    """(ticks,): what the wanted key asked for."""
    rounds: NDArray
    """(ticks,): the number of the round that was heard, or -1."""
    stride: int
    """How many of these ticks make `TICK_S`."""

    @classmethod
    def of(cls, session: Session) -> "Outputs":
        """Copy them from a session of the task `choose`."""
        bundle = DecoderBundle.load(Path(session.facts("decoder")[0]))
        output, window_s = find_method(bundle.method).output, bundle.window_samples / bundle.rate_hz
        flicker_hz = flicker_of(session)
        classes = tuple(flicker_hz) or bundle.classes
        origin = DecoderOrigin(
            "", "", bundle.method, classes, output, window_s=window_s, flicker_hz=flicker_hz
        )
        return cls(
            ValueSpec((len(CLASSES),), info=origin.info()),
            session.column("task", "decoder_output"),
            session.column("task", "wish"),
            session.column("task", "round_heard"),
            max(1, round(TICK_S / np.diff(tick_seconds(session)).mean())),
        )

    def endless(self, rng: np.random.Generator) -> Iterator[NDArray]:
        """Yield an output for each `TICK_S`, from a random place to the end, again and again."""
        while True:
            yield from self.values[rng.integers(len(self.values)) :: self.stride]

    def answers(self) -> dict[int, list[NDArray]]:
        """The outputs that were heard in each round, by what was asked for."""
        answers: dict[int, list[NDArray]] = {}
        edges = np.flatnonzero(np.diff(self.rounds)) + 1
        for start, stop in itertools.pairwise(edges):
            if self.rounds[start] >= 0:
                # On a round's last tick, which may be its first too, the next wish is shown.
                answers.setdefault(self.wishes[start - 1], []).append(self.values[start:stop])
        return answers


class _FedTask:
    """The task, with a step that copies none of its outputs."""

    def __init__(self, spec: ValueSpec, seed: int, **params: Any) -> None:
        self.task = Choose(Context(dt=TICK_S, seed=seed), **params)
        Harness(self.task, decoder_output=spec)
        self._output = np.zeros(spec.shape, spec.dtype)
        self.task.decoder_output.attach(self._output)
        self._ticks = itertools.count()

    def step(self, output: NDArray) -> bool:
        """Run one tick, and return whether something was selected."""
        number = next(self._ticks)
        self._output[:] = output
        self.task.step(Tick(number, (number + 1) * TICK_S, TICK_S, False))
        return bool(self.task.trial_ended.numbers[0])


def false_while_idle(idle: Outputs, hours: float, seed: int) -> int:
    """Count the selections among eight in so many idle hours, which begin asleep."""
    fed = _FedTask(idle.spec, seed, awake=False)
    outputs = idle.endless(np.random.default_rng(seed))
    return sum(map(fed.step, itertools.islice(outputs, round(hours * 3600 / TICK_S))))


def false_after_stops(
    answering: Outputs, idle: Outputs, stops: int, seed: int, **params: Any
) -> list[int]:
    """Answer until a key is selected, and idle until the menu sleeps. Count each stop's keys."""
    fed, rng = _FedTask(idle.spec, seed, awake=True, **params), np.random.default_rng(seed)
    answers = answering.answers()
    counts: list[int] = []
    while len(counts) < stops and _answer_until_selected(fed, answers, answering.stride, rng):
        outputs, false = idle.endless(rng), 0
        while not fed.task.asleep.numbers[0]:
            false += fed.step(next(outputs))
        counts.append(false)
    return counts


def _answer_until_selected(
    fed: _FedTask, answers: dict[int, list[NDArray]], stride: int, rng: np.random.Generator
) -> bool:
    answer, row = np.zeros((1, len(CLASSES))), 0
    for _ in range(round(LONGEST_WAIT_S / TICK_S)):
        if fed.task.asleep.numbers[0]:
            fed.task.changed("awake")
        wish = fed.task.wish.numbers[0]
        if fed.task.round_heard.numbers[0] >= 0:
            row += stride
        elif wish != Cue.NONE:
            answer, row = answers[wish][rng.integers(len(answers[wish]))], 0
        # A recorded round that ended early keeps its last output.
        if fed.step(answer[min(row, len(answer) - 1)]):
            return True
    return False
