"""The open-loop task: imagine the movement that the screen names."""

from collections.abc import Sequence

import numpy as np

from modules.labels import Cue
from modules.task.targets import reached, shuffled_blocks


class PromptTask:
    """Shows `cues` in shuffled blocks, each for `prompt_s` after a rest of `rest_s`.

    The cue `STILL` lasts `still_s`, if that is given.
    """

    def __init__(
        self,
        cues: Sequence[Cue],
        prompt_s: float,
        rest_s: float,
        rng: np.random.Generator,
        still_s: float | None = None,
    ) -> None:
        self._order = shuffled_blocks(cues, rng)
        self._block_length, self._drawn = len(cues), 0
        self._owed: list[Cue] = []
        self.skips = 0
        """Trials before this one that were skipped."""
        self._prompt_s, self._rest_s = prompt_s, rest_s
        self._lengths = {Cue.NONE: rest_s, Cue.STILL: still_s or prompt_s}
        self.trial_index = 0
        """Prompts before this one. A rest belongs to the prompt that follows it."""
        self.cue = Cue.NONE if rest_s else self._next_cue()
        self.time = 0.0
        """Seconds that this prompt, or this rest, has run."""

    @property
    def time_left(self) -> float:
        """Seconds until this prompt, or this rest, ends."""
        length = self._lengths.get(self.cue, self._prompt_s)
        return 0.0 if reached(self.time, length) else length - self.time

    @property
    def completed(self) -> int:
        """How many prompts have been shown in full."""
        return self.trial_index - self.skips + (self.cue is not Cue.NONE and not self.time_left)

    def step(self, elapsed: float) -> None:
        """Let `elapsed` seconds pass. However long that is, no prompt or rest is skipped."""
        if not self.time_left:
            prompted = self.cue is not Cue.NONE
            self.trial_index += prompted
            self.cue = Cue.NONE if prompted and self._rest_s else self._next_cue()
            self.time = 0.0
        self.time += elapsed

    def skip(self) -> None:
        """Begin the next trial. A prompt that is cut short comes again at the end of its block."""
        if self.cue is not Cue.NONE:
            self._owed.append(self.cue)
        self.skips += 1
        self.trial_index += 1
        self.cue, self.time = Cue.NONE if self._rest_s else self._next_cue(), 0.0

    def _next_cue(self) -> Cue:
        if self._owed and not self._drawn % self._block_length:
            return self._owed.pop(0)
        self._drawn += 1
        return next(self._order)
