"""The stand-in of `synaptick bench idling`."""

from pathlib import Path

from numpy.typing import NDArray

from main.api import REQUIRED, InputError, Tick, param
from main.support.errors import Problems
from main.support.yaml_file import read_yaml
from modules.acquisition.stand_in.recorded_subject_module import RecordedSubject
from modules.acquisition.stand_in.splicer import cut_trials
from modules.labels import REST, Cue
from modules.recordings.labeled import load_labeled
from modules.recordings.recording_list import parse_recording_list

_IDLE = "idle"


class IdlingSubject(RecordedSubject):
    """Play the long rest from recordings of idling, which differs from a pause between cues."""

    idle: Path = param(REQUIRED, "A YAML list of recordings with trials of rest.")

    def prepare(self) -> None:
        super().prepare()
        problems = Problems()
        listed = parse_recording_list(read_yaml(self.idle, problems), problems)
        problems.raise_if_any()
        recordings = load_labeled(listed)
        first, spec = recordings[0].recording, self.eeg.spec
        if (tuple(first.channels), first.rate_hz) != (tuple(spec.channels), spec.rate_hz):
            raise InputError(f"{self.idle} must have the channels and rate of {self.input}.")
        trials = cut_trials(recordings)
        if REST not in trials:
            raise InputError(f"{self.idle} has no trials of rest. Name them in its 'events'.")
        self._trials[_IDLE] = trials[REST]

    def step(self, tick: Tick) -> None:
        start = self.rest_at_s
        self._idling = start is not None and 0 < tick.time - start <= self.rest_for_s
        super().step(tick)

    def produce(self, count: int, intention: Cue) -> NDArray:
        if self._idling:
            return self._splicer.read(count, _IDLE)
        return super().produce(count, intention)
