"""The open-loop prompt task as a stage of the loop."""

from typing import Any, Literal

from main.api import InputError, Tick, ValueOut, param
from modules.flicker import FLICKER_KEY, checked_flicker
from modules.labels import CLASS_CUES, REST, Cue
from modules.task.contract import Declaration, Task
from modules.task.prompts import PromptTask

MAX_WORD_LENGTH = 200

LONG_REST_WORDS = "Relax: imagine nothing"
IMAGERY_WORDS = {"left": "Left Hand", "right": "Right Hand", "up": "Both Hands", "down": "Feet"}
LOOKING_WORDS = {
    "left": "Look at the left patch",
    "right": "Look at the right patch",
    "up": "Look at the top patch",
    "down": "Look at the bottom patch",
    REST: "Look at the cross",
}

_CUES = CLASS_CUES | {REST: Cue.STILL}


class Prompts(Task):
    """Name a movement to imagine or a patch to look at, in shuffled blocks, to train a decoder."""

    words: dict[str, str] = param(
        IMAGERY_WORDS,
        "The classes to prompt (left, right, up, down, rest), and the words shown for each.",
    )
    flicker_hz: dict[str, float] | Literal["default"] | None = param(
        None,
        "Each direction's frequency, or 'default'. The words then say which patch to look at.",
        unit="Hz",
    )
    prompt_s: float = param(20.0, "Length of a prompt.", unit="s", gt=0)
    rest_s: float = param(2.0, "Rest before each prompt.", unit="s", ge=0)
    long_rests: bool = param(
        False, "Add a prompt to rest to each block, unless 'words' has one, so that rest is learnt."
    )
    long_rest_s: float | None = param(
        None, "Length of a prompt to rest; by default that of any prompt.", unit="s", gt=0
    )
    blocks: int | None = param(
        3, "End the session once each word has been shown so often; null never does.", ge=1
    )

    prompt = ValueOut(
        1,
        "int8",
        "0 left, 1 right, 2 up, 3 down, 4 rest, -1 between prompts. Its `info` has the words.",
    )
    state_task = ValueOut(1, "int8", "The label for training: `prompt`, but -1 while waiting.")
    trial_index = ValueOut(1, "int32", "Prompts before this one.")
    trials = ValueOut(1, "int32", "Prompts before this one that were not skipped.")
    trial_time = ValueOut(1, "float64", "Seconds that this prompt or rest has run, without pauses.")
    time_left = ValueOut(1, help="Seconds until this prompt or rest ends.")

    def declare(self) -> Declaration:
        if not self.words or self.words.keys() - _CUES.keys():
            raise InputError(
                f"'words' must give text to one or more of {', '.join(_CUES)}, as in "
                f"{{left: Left Hand}}, but names {', '.join(self.words) or 'none'}."
            )
        flicker_hz = checked_flicker(self.flicker_hz) if self.flicker_hz else {}
        self._words = words = self._words_to_show(flicker_hz)
        texts = {text.strip() for text in words.values()}
        if len(texts) < len(words) or not all(0 < len(t) <= MAX_WORD_LENGTH for t in texts):
            raise InputError(
                f"Give each class in 'words' a text of its own, of 1 to {MAX_WORD_LENGTH} "
                "characters, so that the participant can tell them apart."
            )
        info: dict[str, Any] = {FLICKER_KEY: flicker_hz} if flicker_hz else {}
        self.prompt.declare(words={str(_CUES[n].value): text for n, text in words.items()}, **info)
        return Declaration(
            cues={_CUES[name].value: name for name in words},
            intention="cue",
            trial_name="Prompt",
            planned_trials=self.blocks and self.blocks * len(words),
        )

    def _words_to_show(self, flicker_hz: dict[str, float]) -> dict[str, str]:
        words, resting = self.words, LONG_REST_WORDS
        if flicker_hz:
            resting = LOOKING_WORDS[REST]
            if words == IMAGERY_WORDS:
                words = {name: LOOKING_WORDS[name] for name in flicker_hz}
            if words.keys() - {REST} != flicker_hz.keys():
                raise InputError(
                    f"'words' names {', '.join(words)}, but flicker_hz has patches for "
                    f"{', '.join(flicker_hz)}. Give both the same directions."
                )
        return ({REST: resting} if self.long_rests else {}) | words

    def setup(self) -> None:
        cues = sorted(_CUES[name] for name in self._words)
        self._task = PromptTask(
            cues, self.prompt_s, self.rest_s, self.context.rng(), self.long_rest_s
        )
        self._skipping = self._skipped = False
        self._publish(running=False)

    def skip(self) -> None:
        self._skipping = True

    def step(self, tick: Tick) -> None:
        if self._skipped:
            self._task.skip()
        self._skipped, self._skipping = self._skipping, False
        elapsed = 0.0 if self._skipped else self.running_s(tick)
        if running := elapsed > 0:
            self._task.step(elapsed)
            if self.blocks and self._task.completed >= self.blocks * len(self._words):
                self.context.finish()
        self._publish(running)

    def _publish(self, running: bool) -> None:
        task = self._task
        self.prompt.array[0] = task.cue.value
        # Nobody imagines a movement through a pause, so its EEG must not carry the label.
        self.state_task.array[0] = (task.cue if running else Cue.NONE).value
        self.trial_index.array[0] = task.trial_index
        self.trials.array[0] = task.trial_index - task.skips
        self.trial_time.array[0] = task.time
        self.time_left.array[0] = task.time_left
