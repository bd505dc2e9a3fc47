"""Choosing from a menu, as a task."""

from collections import deque
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from main.api import InputError, MessagesOut, Tick, ValueIn, ValueOut, param
from main.support.choices import choices
from modules.choice.chooser import Chooser
from modules.choice.evidence import FLICKER_WEIGHT_S, IMAGERY_WEIGHT_S, RoundEvidence
from modules.choice.menu import UNDO, Action, Key
from modules.choice.menus import open_menu
from modules.choice.screen import drawing, patch_box
from modules.decoding.origin import DecoderOrigin
from modules.decoding.selections import ROUND_SLOTS
from modules.flicker import flicker_in
from modules.labels import CLASS_CUES, CLASSES, REST, Cue, GameState
from modules.task.contract import Declaration, Task
from modules.task.drawing import write_text
from modules.task.selections import COPY_KEY

RANDOM = "random"
REACTION_S = 0.5
"""How long the EEG takes to follow once the person has read their key. With flicker it covers
the screen's delay, the response's latency, and the filters' ringing from the last round."""
CLEAR = 0.7
"""The probability of one class at which a round ends early."""
TEXT_BYTES = 160
"""How much of the end of the text the screen is given."""

_CUES = CLASS_CUES | {REST: Cue.STILL}
_CONTROL_WEIGHT = 0.02
"""The prior of Undo and of Sleep."""
_UNDO = Key(UNDO, "Undo", (-0.75, -0.9, 0.58, 0.2))
_SLEEP = Key("sleep", "Sleep", (0.75, -0.9, 0.58, 0.2))
_WAKE = Key("wake", "Wake", (0.75, -0.88, 0.58, 0.24))


class Choose(Task):
    """Let the participant choose from a menu by random questions, with few false selections."""

    menu: Path | Literal["yes_no", "eight", "keyboard", "pointer"] = param(
        "eight", "A shipped menu, or a YAML file of your own words."
    )
    language: str = param("en", "The keyboard's language, as a code such as en, de or ru.")
    word_prior: bool = param(True, "Let the keyboard expect and complete the language's words.")
    copy: str | None = param(
        None, "What to choose, so that it can be scored: a text, or 'random'. By default, anything."
    )
    false_per_hour: float = param(
        0.1, "The most false selections to expect in an idle hour.", gt=0, le=100
    )
    read_s: float = param(
        1.0,
        "Time to read the key in each round or, with flicker, to find it on a new page.",
        unit="s",
        ge=0,
        le=60,
    )
    round_s: float = param(5.0, "The longest round; a clear one is shorter.", unit="s", le=120)
    awake: bool | None = param(
        None, "Wake the menu, or send it to sleep. It starts awake only with `copy`.", live=True
    )
    duration_s: float | None = param(None, "End after so much task time.", unit="s", gt=0)

    decoder_output = ValueIn(len(CLASSES), help=f"The decoder's output: {', '.join(CLASSES)}.")
    decoder_ready = ValueIn(1, help="While 0, nothing is heard.", optional=True, default=1)

    key_box = ValueOut(None, help="Each key's x, y, width and height; NaN if it is not shown.")
    key_label = ValueOut(None, "uint8", "Each key's text.")
    key_class = ValueOut(None, "int8", "What each key asks for, coded as `state_task`.")
    key_belief = ValueOut(None, help="The probability that each key is the wanted one.")
    key_patch = ValueOut(None, help="The box of the part of each key that can flicker.")
    key_hz = ValueOut(None, help="Each key's frequency; 0 while it is steady.")
    text = ValueOut(TEXT_BYTES, "uint8", "The end of the text so far.")
    wanted = ValueOut(TEXT_BYTES, "uint8", "With `copy`, the text to write or the key to choose.")
    chosen = ValueOut(TEXT_BYTES, "uint8", "The label of the key that was last selected.")
    picture = ValueOut(4, help="The part of the computer's screen behind the keys; NaN if none.")
    asleep = ValueOut(1, "int8", "1 while only the key that wakes the menu is asked.")
    nearness = ValueOut(1, help="How near a selection, or waking, is: from 0 to 1.")
    answering = ValueOut(1, "int8", "0 while the keys are read, and 1 for the rest of the round.")
    options = ValueOut(1, "int32", "How many keys the menu offers, without Undo and Sleep.")
    wish = ValueOut(1, "int8", "With `copy`, what the wanted key asks for. It is not shown.")
    state_task = ValueOut(1, "int8", "The label for training: `wish`, but -1 while waiting.")
    game_state = ValueOut(1, "int8", "With `copy`, H after a right selection and W after a wrong.")
    trial_index = ValueOut(1, "int32", "Selections before this one.")
    trial_time = ValueOut(1, "float64", "Seconds since the last selection, without pauses.")
    trial_ended = ValueOut(1, "int8", "1 on the tick of a selection.")
    round_heard = ValueOut(
        1, "int32", "The round's number while the decoder's window lies within its answer, or -1."
    )
    round_answers = ValueOut(
        ROUND_SLOTS,
        "int8",
        "At a selection, what its key asked for in each round, at the round's number modulo "
        f"{ROUND_SLOTS}; otherwise -1.",
    )
    selections = MessagesOut("Each selection, with the text after it and what it does outside.")

    def declare(self) -> Declaration:
        self._origin = origin = DecoderOrigin.of(self.decoder_output.spec)
        directions = [name for name in CLASSES if not origin or name in origin.classes]
        self._columns = [CLASSES.index(name) for name in directions]
        self._classes = directions if len(directions) > 1 else [*directions, REST]
        self._window_s = origin.window_s if origin else 1.0
        # A window must lie wholly within its round, or it would link two questions.
        self._first_window_s = REACTION_S + self._window_s
        if self.round_s <= (shortest_s := self.read_s + self._first_window_s):
            raise InputError(
                f"round_s must be over {shortest_s:g} s, which it takes to read a key, "
                "react, and fill the decoder's window."
            )
        self._flicker_hz = flicker_in([self.decoder_output.spec])
        self._menu = open_menu(self.menu, self.language, self.word_prior)
        self._goal = self.facts[COPY_KEY] = self._checked_goal()
        slots = self._menu.most_keys + 2
        self.key_box.declare((slots, 4))
        self.key_label.declare((slots, max(self._menu.longest_label, len(_SLEEP.label))))
        self.key_patch.declare((slots, 4))
        self.key_class.declare(slots)
        self.key_hz.declare(slots)
        self.key_belief.declare(slots)
        self.options.declare(actions=list(self._menu.actions))
        if not self.copy and self.awake is None:
            choices.info(
                "The menu starts asleep. The participant wakes it%s, or you do in the console or "
                "with: synaptick set %s.awake=true",
                " by looking at the key Wake" if self._flicker_hz else "",
                self.context.node,
            )
        return Declaration(
            cues={_CUES[name].value: name for name in self._classes},
            intention="wish" if self.copy else None,
            outcomes=(GameState.HIT, GameState.WRONG_TARGET_SELECTED),
            drawing=drawing(
                self._classes, bool(self._flicker_hz), origin.words if origin else None
            ),
            trial_name="Selection",
            planned_s=self.duration_s,
        )

    def _checked_goal(self) -> str | None:
        if not self.copy or self.copy == RANDOM:
            return None
        try:
            return self._menu.check_goal(self.copy)
        except ValueError as error:
            raise InputError(f"copy cannot be '{self.copy[:60]}': {error}") from None

    def setup(self) -> None:
        questions, self._goal_rng = self.context.rng().spawn(2)
        self._chooser = Chooser(len(self._classes), self.false_per_hour, questions)
        full_weight_s = FLICKER_WEIGHT_S if self._flicker_hz else IMAGERY_WEIGHT_S
        self._heard = RoundEvidence(len(self._classes), self._window_s, full_weight_s)
        self._codes = np.array([_CUES[name] for name in self._classes], np.int8)
        self._class_hz = np.array([self._flicker_hz.get(name, 0.0) for name in self._classes])
        self._time, self._round = 0.0, -1
        self._questions: deque[tuple[int, NDArray]] = deque(maxlen=ROUND_SLOTS)
        self.round_answers.array[:] = Cue.NONE
        self._wanted = self._next_wanted()
        self._set_awake(bool(self.copy) if self.awake is None else self.awake)

    def changed(self, name: str) -> None:
        if self.awake is not None and self.awake == self._chooser.asleep:
            self._set_awake(self.awake)

    def step(self, tick: Tick) -> None:
        if self.trial_ended.numbers[0]:
            self.trial_index.numbers[0] += 1
            self.trial_ended.numbers[0], self.trial_time.numbers[0] = 0, 0.0
            self.round_answers.array[:] = Cue.NONE
        self.round_heard.numbers[0] = -1
        self.game_state.numbers[0] = GameState.MOVING
        self.options.numbers[0] = self._options
        elapsed = self.running_s(tick)
        if not elapsed:  # The person has lost the thread, so the round starts again.
            self._reading_s = self.read_s
            if self._round_time:
                self._begin_round()
        self._time += elapsed
        self._round_time += elapsed
        self.trial_time.numbers[0] += elapsed
        if self._answered_s >= self._first_window_s:
            self._listen(tick, elapsed)
        answering = elapsed > 0 and self._answered_s >= 0
        self.answering.numbers[0] = answering
        # The keys are steady while the person searches, or the ones that they pass would answer.
        self.key_hz.array[self._asked] = self._asked_hz if answering else 0
        self.wish.numbers[0] = self.state_task.numbers[0] = self._wish if answering else Cue.NONE
        if self.duration_s and round(self._time, 6) >= self.duration_s:
            self.context.finish()

    @property
    def _answered_s(self) -> float:
        """For how long the person has been answering. It is negative while they read."""
        return round(self._round_time - self._reading_s, 6)

    def _listen(self, tick: Tick, elapsed: float) -> None:
        if self.decoder_ready.numbers[0]:
            self._heard.hear(self._shares(), elapsed)
            self.round_heard.numbers[0] = self._round
        evidence = self._heard.evidence
        has_time = self._answered_s < round(self.round_s - self.read_s, 6)
        if has_time and self._chooser.clarity(evidence) < CLEAR:
            return
        was_asleep = self._chooser.asleep
        selected = self._chooser.weigh(evidence, self._round_time)
        self._heard.finish()
        self._questions.append((self._round, self.key_class.array[self._asked].copy()))
        if self._flicker_hz:
            self._reading_s = 0.0  # The person is already looking at their key.
        if selected is not None:
            self._label_rounds(selected)
            self._select(self._keys[selected], tick)
        if selected is not None or was_asleep != self._chooser.asleep:
            self._show_page()
        self._begin_round()

    def _shares(self) -> NDArray:
        """The decoder's share for each class. One movement is told from rest."""
        output = self.decoder_output.array
        shares = (self._origin.probabilities(output) if self._origin else output)[self._columns]
        return shares if len(shares) > 1 else np.array([shares[0], 1 - shares[0]])

    def _label_rounds(self, selected: int) -> None:
        """Tell the decoder what the selected key asked for, so that it can learn from it."""
        for number, codes in self._questions:
            if number > self._round - ROUND_SLOTS:
                self.round_answers.array[number % ROUND_SLOTS] = codes[selected]

    def _select(self, key: Key, tick: Tick) -> None:
        actions: list[Action] = []
        if key.name == _SLEEP.name:
            self._chooser.sleep()
        elif key.name == UNDO:
            actions = self._menu.undo()
        else:
            actions = self._menu.press(key.name)
        write_text(self.chosen.array, key.label)
        self.selections.send(
            {
                "time_s": round(tick.time, 6),
                "option": key.name,
                "wanted": self._wanted,
                "text": self._menu.text[-1000:],
                "text_start": max(0, len(self._menu.text) - 1000),
                "actions": actions,
            }
        )
        self.trial_ended.numbers[0] = 1
        if self.copy:
            is_right = key.name == self._wanted
            outcome = GameState.HIT if is_right else GameState.WRONG_TARGET_SELECTED
            self.game_state.numbers[0] = outcome
        if self._menu.text == self._goal:
            self.context.finish()
        else:
            self._wanted = self._next_wanted()

    def _next_wanted(self) -> str | None:
        if self._goal is not None:
            return self._menu.next_key(self._goal)
        return self._menu.random_key(self._goal_rng) if self.copy else None

    def _set_awake(self, awake: bool) -> None:
        if awake:
            self._chooser.wake()
        else:
            self._chooser.sleep()
        self._show_page()
        self._begin_round()

    def _show_page(self) -> None:
        """Offer the menu's present keys. Asleep, they stay on the screen but are not asked."""
        own = self._menu.keys()
        self._questions.clear()
        self._reading_s = self.read_s
        if self._chooser.asleep:
            shown, self._keys = [*own, _WAKE], [_WAKE]
        else:
            weight = _CONTROL_WEIGHT * sum(key.weight for key in own)
            controls = [_UNDO, _SLEEP] if self._menu.can_undo else [_SLEEP]
            shown = self._keys = [*own, *(key._replace(weight=weight) for key in controls)]
            self._chooser.offer([key.weight for key in self._keys])
        self._asked: slice = slice(len(shown) - len(self._keys), len(shown))
        self._options: int = len(own)
        self.key_box.array[:] = self.key_patch.array[:] = np.nan
        self.key_label.array[:], self.key_hz.array[:] = 0, 0
        for slot, key in enumerate(shown):
            self.key_box.array[slot] = key.box
            self.key_patch.array[slot] = patch_box(key, len(shown))
            write_text(self.key_label.array[slot], key.label)
        label = next((key.label for key in shown if key.name == self._wanted), "")
        write_text(self.wanted.array, self._goal or label)
        write_text(self.text.array, self._menu.text, keep_end=True)
        self.picture.array[:] = self._menu.picture or np.nan
        self.asleep.numbers[0] = self._chooser.asleep

    def _begin_round(self) -> None:
        self._heard.discard()
        self._round, self._round_time = self._round + 1, 0.0
        classes = self._chooser.ask()
        codes, self._asked_hz = self._codes[classes], self._class_hz[classes]
        self.key_class.array[:], self.key_belief.array[:] = Cue.NONE, 0
        self.key_class.array[self._asked] = codes
        self.key_belief.array[self._asked] = self._chooser.beliefs
        self.nearness.numbers[0] = self._chooser.nearness
        names = [key.name for key in self._keys]
        wanted = _WAKE.name if self.copy and self._chooser.asleep else self._wanted
        self._wish: int = codes[names.index(wanted)] if wanted in names else Cue.NONE
