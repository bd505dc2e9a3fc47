"""Choosing among options by random questions, with a bound on false selections.

In each round, every option is given one of the decoder's classes by a fresh random permutation.
The person does what their option shows. EEG that does not depend on the permutation multiplies the
odds that someone is answering by exactly 1 on average, whatever else it is like. So the odds grow
only by the small amount that is added for waking up. Every selection uses up a fixed amount of
odds, and the rate of false selections follows from those two amounts.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

SURENESS = 0.8
"""The probability that someone is answering and wants the best option, at which it is selected."""
GOING_ON = 0.65
"""The most probability that the person goes on answering after a selection."""

_SELECTING_ODDS = SURENESS / (1 - SURENESS)
_GOING_ON_ODDS = GOING_ON / (1 - GOING_ON)
_DOZING_ODDS = 0.005
_LEAVING = 0.01
"""The probability that the person stops answering in a round."""
_CHANGE_OF_MIND = 0.005
"""The share of the belief that returns to the prior in each round."""
_SLIP = 0.05
"""The share of rounds in which the evidence is taken to say nothing."""
_SHARPNESS = np.array([1.0, 2.0, 4.0])
"""How far the evidence may be believed. The chooser learns which suits the person and decoder."""


class Chooser:
    """Beliefs about which option a person wants, and the odds that they are answering at all.

    Call `ask`, show each option its class, and give the round's evidence to `weigh`. Expect at
    most `false_per_hour` selections in an hour of evidence that does not depend on the classes
    that were shown. `wake` allows less than one more, as does a true selection.

    Parameters
    ----------
    classes : int
        How many classes the decoder tells apart, 2 or more.
    false_per_hour : float
        The bound on false selections.
    rng : numpy.random.Generator

    Attributes
    ----------
    odds : float
        That someone is answering.
    asleep : bool
        While it sleeps, it asks about one option only, which wakes it.
    """

    def __init__(self, classes: int, false_per_hour: float, rng: np.random.Generator) -> None:
        self._classes, self._rng = classes, rng
        self._waking_per_s = false_per_hour / 3600 * (_SELECTING_ODDS - _GOING_ON_ODDS)
        self._joint = np.full((len(_SHARPNESS), 1), 1 / len(_SHARPNESS))
        self._prior = np.ones(1)
        self._asked: NDArray[np.intp] | None = None
        self.odds = 0.0
        self.asleep = True

    @property
    def beliefs(self) -> NDArray[np.float64]:
        """The probability of each option, given that someone is answering."""
        return self._joint.sum(axis=0)

    @property
    def nearness(self) -> float:
        """How near a selection is or, asleep, how near waking is: from 0 to 1."""
        answering = self.odds / (1 + self.odds)
        goal = GOING_ON if self.asleep else SURENESS
        return min(1.0, float(self.beliefs.max()) * answering / goal)

    def offer(self, prior: ArrayLike) -> None:
        """Begin a choice among options with these weights, shape (options,), all above 0."""
        weights = np.asarray(prior, float)
        self._prior = weights / weights.sum()
        self._joint = np.outer(self._joint.sum(axis=1), self._prior)
        self._asked = None

    def wake(self) -> None:
        """Wake it from outside, as if the person had just made a selection. Then call `offer`."""
        self.asleep, self.odds = False, _GOING_ON_ODDS

    def sleep(self) -> None:
        """Send it to sleep."""
        self.asleep, self.odds = True, 0.0
        self.offer([1])

    def ask(self) -> NDArray[np.intp]:
        """Begin a round. Return each option's class, shape (options,)."""
        beliefs = self.beliefs
        groups, loads = np.empty(len(beliefs), np.intp), np.zeros(self._classes)
        # Equal beliefs are taken in random order, so that no two options always share a group.
        for option in np.lexsort((self._rng.random(len(beliefs)), -beliefs)):
            groups[option] = lightest = loads.argmin()
            loads[lightest] += beliefs[option]
        self._asked = self._rng.permutation(self._classes)[groups]
        return self._asked

    def clarity(self, evidence: NDArray) -> float:
        """The likeliest class's probability. It is blind to the question, so it may end a round."""
        sharpness = self._joint.sum(axis=1) @ _SHARPNESS
        return float(_softmax(sharpness * evidence).max())

    def weigh(self, evidence: NDArray, duration_s: float) -> int | None:
        """End the round that `ask` began.

        Parameters
        ----------
        evidence : array, shape (classes,)
            Finite log-probabilities of the classes, up to a constant. They must have been worked
            out without knowing the question, from EEG of this round alone.
        duration_s : float
            How long the round took.

        Returns
        -------
        int or None
            The selected option, if any. After a selection, or if it has woken, call `offer`.
        """
        if self._asked is None:
            raise RuntimeError("Each round needs a question of its own: call ask first.")
        asked, self._asked = self._asked, None
        shares = (1 - _SLIP) * _softmax(np.outer(_SHARPNESS, evidence)) + _SLIP / self._classes
        joint = self._joint * self._classes * shares[:, asked]
        total = float(joint.sum())
        stayed = self.odds * (1 - _LEAVING) / (1 + _LEAVING * self.odds)
        # Added while awake, this would keep a silent decoder's odds too high ever to doze.
        waking = self._waking_per_s * duration_s if self.asleep else 0.0
        self.odds = (stayed + waking) * total
        fresh = np.outer(np.full(len(_SHARPNESS), 1 / len(_SHARPNESS)), self._prior)
        self._joint = (1 - _CHANGE_OF_MIND) * joint / total + _CHANGE_OF_MIND * fresh
        if self.asleep:
            self.asleep = self.nearness < 1
        elif self.nearness >= 1:
            self.odds = _GOING_ON_ODDS
            return int(self.beliefs.argmax())
        elif self.odds < _DOZING_ODDS:
            self.asleep = True
            self.offer([1])
        return None


def _softmax(scores: NDArray) -> NDArray[np.float64]:
    weights = np.exp(scores - scores.max(axis=-1, keepdims=True))
    return weights / weights.sum(axis=-1, keepdims=True)
