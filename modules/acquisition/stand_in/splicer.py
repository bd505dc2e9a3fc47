"""Continuous EEG of any sequence of intentions, spliced together from recorded trials."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from main.support.errors import InputError
from modules.recordings.labeled import LabeledRecording
from modules.recordings.reader import pick_channels

REACTION_S = 0.5
"""The start of a trial is never played: it holds the response to the cue, not the intention."""
SHORTEST_TRIAL_S = 1.0

_FADE_S = 0.1
_LEVELING_S = 1.0
_PLAYED_S = 2.0
"""A trial is entered at random, but early enough to leave this much to play."""
_PLAYED_FLICKER_S = 3.0
"""A join breaks the phase of a response to flicker, so that needs fewer joins. Matching the phases
would match those of the noise too, and flatter a decoder."""


def cut_trials(recordings: Sequence[LabeledRecording]) -> dict[str, list[NDArray[np.float32]]]:
    """The playable part of each trial by label: (samples, channels), less each channel's mean.

    Channels are in the first recording's order. Trials too short to play are left out.
    """
    first = recordings[0].recording
    skipped, shortest = round(REACTION_S * first.rate_hz), round(SHORTEST_TRIAL_S * first.rate_hz)
    trials: dict[str, list[NDArray[np.float32]]] = {}
    for labeled in recordings:
        recording = pick_channels(labeled.recording, first.channels)
        if recording.rate_hz != first.rate_hz:
            raise InputError(
                f"{recording.path} is sampled at {recording.rate_hz:g} Hz, but {first.path} at "
                f"{first.rate_hz:g} Hz. List recordings of one rate."
            )
        for label, start, stop in labeled.trials:
            if stop - start >= max(shortest, skipped + 4):
                samples = recording.samples[start + skipped : stop]
                level = samples.mean(axis=0, dtype=np.float64).astype(np.float32)
                trials.setdefault(label, []).append(samples - level)
    return trials


class Splicer:
    """Plays a random trial of the label asked for, until the label changes or the trial ends.

    A step between two trials would ring a high-pass filter, and a decoder would see the ringing.
    So the new trial starts at the old one's level, and the two are cross-faded.
    """

    def __init__(
        self,
        trials: Mapping[str, Sequence[NDArray]],
        rate_hz: float,
        rng: np.random.Generator,
        flicker: bool = False,
    ) -> None:
        """Take `trials` in the form that `cut_trials` returns."""
        self._trials = trials
        self._rng = rng
        self._played = round((_PLAYED_FLICKER_S if flicker else _PLAYED_S) * rate_hz)
        self._fade = max(1, round(_FADE_S * rate_hz))
        # Two trials are uncorrelated, so sine and cosine keep the power, which is what is decoded.
        angle = np.pi / 2 * _smooth_rise(self._fade)
        self._fade_in, self._fade_out = np.sin(angle), np.cos(angle)
        self._leveling = 1 - _smooth_rise(max(1, round(_LEVELING_S * rate_hz)))
        self._label: str | None = None
        self._channels = next(iter(trials.values()))[0].shape[1]
        self._ahead = np.empty((0, self._channels), np.float32)

    def read(self, count: int, label: str) -> NDArray[np.float32]:
        """The next `count` samples: (samples, channels)."""
        samples = np.empty((count, self._channels), np.float32)
        filled = 0
        while filled < count:
            # The end of each trial is held back, to be faded out under the next.
            if label != self._label or len(self._ahead) <= self._fade:
                self._enter_trial(label)
            taken = min(count - filled, len(self._ahead) - self._fade)
            samples[filled : filled + taken] = self._ahead[:taken]
            self._ahead = self._ahead[taken:]
            filled += taken
        return samples

    def _enter_trial(self, label: str) -> None:
        choices = self._trials[label]
        trial = choices[int(self._rng.integers(len(choices)))]
        start = self._rng.integers(max(0, len(trial) - self._played) + 1)
        incoming = trial[start:].astype(np.float32)
        if self._label is not None:
            self._join(self._ahead[: self._fade], incoming)
        self._label, self._ahead = label, incoming

    def _join(self, outgoing: NDArray, incoming: NDArray) -> None:
        """Change the start of `incoming`, in place, so that it carries on from `outgoing`."""
        overlap = incoming[: self._fade]
        level = outgoing.mean(axis=0)
        leveling = self._leveling[: len(incoming)]
        incoming[: len(leveling)] += leveling * (level - overlap.mean(axis=0))
        overlap[:] = level + self._fade_out * (outgoing - level) + self._fade_in * (overlap - level)


def _smooth_rise(count: int) -> NDArray[np.float64]:
    """A raised cosine from 0 to 1: (count, 1)."""
    return np.sin(np.pi / 2 * (np.arange(count)[:, None] + 0.5) / count) ** 2
