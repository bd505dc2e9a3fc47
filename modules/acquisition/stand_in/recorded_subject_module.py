"""A real person's recorded trials as a source of EEG that answers to the cursor."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from main.api import REQUIRED, InputError, MismatchError, StreamSpec, param
from main.support.errors import Place, Problems
from main.support.yaml_file import Entry, read_yaml
from modules.acquisition.stand_in.intent import RESPONSE_S, LateCue
from modules.acquisition.stand_in.splicer import SHORTEST_TRIAL_S, Splicer, cut_trials
from modules.acquisition.stand_in.stand_in_module import StandInSubject
from modules.decoding.bundle import DecoderBundle
from modules.decoding.origin import DecoderOrigin
from modules.decoding.training_data import named_in_training, seen_in_training
from modules.flicker import describe_flicker
from modules.labels import CLASS_CUES, CLASSES, REST, Cue
from modules.recordings.labeled import LabeledRecording, load_labeled
from modules.recordings.recording_list import parse_recording_list
from modules.task.contract import task_of

_ANY_ANSWER = "any"


def _agreed_info(recordings: Sequence[LabeledRecording]) -> dict[str, Any]:
    """Return the facts that some of the recordings give, and none of them contradicts."""
    infos = [labeled.recording.stream_info for labeled in recordings]
    given = {name: fact for info in infos for name, fact in info.items()}
    return {
        name: fact
        for name, fact in given.items()
        if all(info.get(name, fact) == fact for info in infos)
    }


class RecordedSubject(StandInSubject):
    """Steer the cursor by playing real EEG from trials of the intended direction."""

    input: Path = param(REQUIRED, "A YAML list of labelled recordings, as for training.")
    shuffle_labels: bool = param(
        False, "The control: play trials of every direction at random, whatever is intended."
    )
    allow_training_data: bool = param(
        False, "Play recordings that the decoder was trained on, which flatters it."
    )

    def prepare(self) -> None:
        recordings = self._load()
        self._fingerprints = {str(item.recording.path): item.fingerprint for item in recordings}
        self._recorded_hz = {item.recording.path: item.recording.flicker_hz for item in recordings}
        self._trials = cut_trials(recordings)
        self._directions = [name for name in CLASSES if name in self._trials]
        first = recordings[0].recording
        info = _agreed_info(recordings) | {"stand_in": "recorded"}
        self.eeg.declare(StreamSpec(first.channels, first.rate_hz, unit="uV", info=info))
        self.facts["stand_in"] = "recorded"

    def check(self) -> None:
        super().check()
        self._check_flicker()
        self._answers = self._needed_labels()
        if self.rest_at_s is not None and REST not in self._trials:
            raise InputError(
                f"rest_at_s needs trials of rest, each {SHORTEST_TRIAL_S:g} s or longer, but "
                f"{self.input} has none. Name them in its 'events', or leave rest_at_s out."
            )
        origins = [DecoderOrigin.of(signal.spec) for signal in self.context.signals.values()]
        names = [Path(path).name for path in self._fingerprints]
        for folder in sorted({origin.folder for origin in origins if origin}):
            training = DecoderBundle.load(Path(folder)).training
            seen = seen_in_training(training, self._fingerprints)
            if seen and not self.allow_training_data:
                raise MismatchError(
                    f"The decoder {folder} was trained on {', '.join(seen)}, so the score would "
                    "flatter it. Give 'input' later recordings, or to try the plumbing alone, add "
                    f"--set {self.context.node}.allow_training_data=true."
                )
            if seen := seen or named_in_training(training, names):
                self.log.warning(
                    "The decoder was trained on recordings called %s. If these are the same, the "
                    "score flatters it.",
                    ", ".join(seen),
                )

    def _check_flicker(self) -> None:
        """Refuse recordings of other frequencies than the model's, if they tell theirs."""
        wanted = self._flicker_hz
        for path, recorded in self._recorded_hz.items():
            if recorded and not (wanted and wanted.items() <= recorded.items()):
                model = describe_flicker(wanted) if wanted else "no flicker"
                raise MismatchError(
                    f"{path} was recorded with other frequencies: the model has {model}. Use a "
                    f"flicker decoder, and --set 'flicker_hz={describe_flicker(recorded)}'."
                )
        missing = [name for name in wanted if name not in self._trials]
        if missing and task_of(self).intention is not None:
            raise MismatchError(
                f"The model has {describe_flicker(wanted)}, but {self.input} has no trials of "
                f"{' or '.join(missing)}. Give the directions and frequencies that were recorded, "
                "as in --set 'flicker_hz={left: 13, right: 17}'."
            )

    def _needed_labels(self) -> list[str]:
        """Return the labels with which it answers this task, or refuse an `input` without them."""
        task = task_of(self)
        if task.intention is None:
            needed, reason = [REST], "Nothing is cued, so the stand-in only rests"
        elif task.intention == "wish":
            needed = [name if name in CLASSES else REST for name in task.cues.values()]
            reason = f"The task asks for {', '.join(needed)}"
        elif len(self._directions) < 2:
            raise InputError(
                f"{self.input} needs trials of two or more directions, each {SHORTEST_TRIAL_S:g} s "
                f"or longer, but has {', '.join(self._directions) or 'none'}. Check its 'events'."
            )
        else:
            return list(self._directions)
        if missing := [name for name in needed if name not in self._trials]:
            raise InputError(
                f"{reason}, but {self.input} has no trials of {' or '.join(missing)} that last "
                f"{SHORTEST_TRIAL_S:g} s or longer. Check its 'events'."
            )
        return needed

    def setup(self) -> None:
        super().setup()
        self._labels = self._label_for_each_intention()
        self._trials[_ANY_ANSWER] = [
            trial for name in self._answers for trial in self._trials[name]
        ]
        self._splicer = Splicer(
            self._trials, self.eeg.spec.rate_hz, self.context.rng(), bool(self._flicker_hz)
        )
        self._response, self._played_s = LateCue(RESPONSE_S), 0.0

    def produce(self, count: int, intention: Cue) -> NDArray:
        self._played_s += count / self.eeg.spec.rate_hz
        if self._flicker_hz:  # A trial has the full response at once, which no person has.
            intention = self._response.update(self._played_s, intention)
        return self._splicer.read(count, self._labels[intention])

    def _load(self) -> list[LabeledRecording]:
        if self.input.suffix.lower() in (".edf", ".bdf"):
            raise InputError(
                f"{self.input} is one recording, but this needs a YAML file that lists recordings "
                "and what their marks mean: 'recordings: [{path: FILE, events: {T1: left, ...}}]'."
            )
        problems = Problems()
        if self.input.suffix.lower() == ".fif":  # Python passes a recording in memory as this.
            tree = Entry({"recordings": Entry(str(self.input), Place())}, Place())
        else:
            tree = read_yaml(self.input, problems)
        listed = parse_recording_list(tree, problems)
        problems.raise_if_any()
        recordings = load_labeled(listed)
        for labeled in recordings:
            for warning in labeled.recording.warnings:
                self.log.warning("%s: %s", labeled.recording.path, warning)
        return recordings

    def _label_for_each_intention(self) -> dict[Cue, str]:
        if self.shuffle_labels:
            # One permutation of a few dozen labels leaves, by chance, a link that steers. With a
            # single pool, neither the choice of trial nor the time of a join follows the intention.
            return dict.fromkeys(Cue, _ANY_ANSWER)
        resting = REST if REST in self._trials else _ANY_ANSWER
        return {Cue.STILL: resting} | {CLASS_CUES[name]: name for name in self._directions}
