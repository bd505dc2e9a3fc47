"""Talking to the participant around a step: a break, instructions, and then questions."""

import math
import random
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

from modules.display.loan import Option, Reply, Sheet
from modules.display.scene import PLEASE_REST, Notice
from scripts.protocol.answers import write_answers
from scripts.protocol.definition import Step
from scripts.protocol.desk import Desk, OperatorPrompt, minutes_and_seconds
from scripts.protocol.outcome import VisitEnding
from scripts.protocol.progress import Run, StepRecord, SubjectProgress
from scripts.protocol.talk import Question
from scripts.report.printing import note, printable, warn

STAND_IN_READS_S = 3.0
"""How long a rehearsal that nobody steers shows each sheet."""
SLOW_READING_PER_S = 10
"""Characters a second. With --yes nobody may be there, so instructions do not wait for ever."""
_COMMAND_LABELS = {"back": "back", "skip": "no answer", "stop": "stop"}


class _Heard(NamedTuple):
    reply: Reply
    who: str


class Conversation:
    """Shows each thing to the participant and to the operator, and takes the first reply.

    A stand-in's answers follow from the protocol's `seed`.
    """

    def __init__(
        self,
        desk: Desk,
        progress: SubjectProgress,
        run: Run,
        folder: Path,
        *,
        seed: int,
        is_fast: bool,
        is_steered: bool,
    ) -> None:
        self._desk, self._folder, self._is_fast = desk, folder, is_fast
        self._progress, self._run, self._seed = progress, run, seed
        self._is_steered = is_steered
        """Whether the operator is asked before each step."""
        self._is_stand_in = False

    def begin(self, steps: Iterable[Step], stand_in: bool | None) -> None:
        """Note who takes part, and warn if nobody could answer the questions that are to come."""
        self._is_stand_in = bool(stand_in or self._progress.stand_in)
        records = self._run.steps
        names = [s.name for s in steps if s.talk.questions and records[s.name].needs_participant]
        if names and not (self._is_stand_in or self._desk.can_hear):
            warn(
                f"Nobody can answer the questions after {', '.join(names)}, so their answers will "
                "be missing. To have them, stop now, and run the protocol with the participant's "
                "screen, in a terminal or with --console."
            )

    def introduce(self, step: Step) -> bool:
        """Hold the break before `step`, and show its instructions. False means stop."""
        # A step that was begun has had its break.
        is_new = self._run.steps[step.name].status == "pending"
        if step.talk.break_s and is_new and not self._hold_break(step.talk.break_s):
            return False
        if not step.talk.instructions:
            return True
        sheet = Sheet("Instructions", step.talk.instructions, commands=("next",))
        text = "\n".join(sheet.paragraphs)
        if self._is_steered or self._is_fast or not self._desk.has_screen:
            # They stay up while the operator is asked whether to run the step.
            self._desk.tell_participant(sheet)
            note(printable(f"For the participant: {text}"))
            return True
        replies = {"next": "go on", "stop": "stop"}
        prompt = OperatorPrompt("The participant reads:", text, replies, default="next")
        reading_s = STAND_IN_READS_S + len(text) / SLOW_READING_PER_S
        return self._exchange(sheet, prompt, "next", reading_s).reply != "stop"

    def ask_questions(self, step: Step) -> VisitEnding | None:
        """Ask what is left of a recorded block's questions. Return an ending if the visit ends."""
        record = self._run.steps[step.name]
        if not record.to_ask or record.status not in ("completed", "halted"):
            return None
        advice = (
            f"The recording of '{step.name}' and the answers so far are kept. The same command "
            "asks the questions that are left."
        )
        try:
            if self._is_stand_in or self._desk.can_hear:
                if not self._go_through(step.talk.questions, record):
                    return VisitEnding("stopped", advice)
                self._desk.tell_participant(PLEASE_REST)
            else:
                warn(f"Nobody can answer the questions after '{step.name}'. They stay unanswered.")
            record.to_ask = []
            self._progress.save(self._folder)
        except KeyboardInterrupt:
            return VisitEnding("stopped", advice, interrupted=True)
        except OSError as error:
            return VisitEnding("failed", f"An answer could not be stored: {error}. {advice}")
        return None

    def _hold_break(self, seconds: float) -> bool:
        length = minutes_and_seconds(seconds)
        if self._is_fast:
            note(f"--fast leaves out a break of {length}.")
            return True
        ends_at, shown = time.monotonic() + seconds, ""

        def count_down() -> bool:
            nonlocal shown
            left = ends_at - time.monotonic()
            # A window that was closed to make way for the terminal stays closed.
            is_closed = shown and self._desk.participants_reply() == "stop"
            if (clock := minutes_and_seconds(left)) != shown and not is_closed:
                shown = clock
                self._desk.tell_participant(Notice(clock, "Time for a break. Please rest."))
            return left <= 0

        count_down()
        replies = {"next": "end the break", "stop": "stop"}
        prompt = OperatorPrompt(f"A break of {length}.", "", replies, "next", ends_at)
        reply = self._desk.hear_operator(prompt, count_down)
        self._desk.tell_participant(PLEASE_REST)
        return reply != "stop"

    def _go_through(self, questions: tuple[Question, ...], record: StepRecord) -> bool:
        """Ask from the first question that is left, and then let the last answer be corrected."""
        left = [index for index, each in enumerate(questions) if each.name in record.to_ask]
        if not left:  # They have been taken out of the protocol's file.
            return True
        position = left[0]
        while position <= len(questions):
            if position < len(questions):
                heard = self._ask(questions, position, record)
            else:
                heard = self._review(questions, record)
            if heard.reply == "stop":
                return False
            if position < len(questions) and heard.reply != "back":
                self._store(questions, questions[position], heard, record)
            position += -1 if heard.reply == "back" else 1
        return True

    def _ask(self, questions: tuple[Question, ...], position: int, record: StepRecord) -> _Heard:
        question, given = questions[position], record.answers.get(questions[position].name)
        heading = f"Question {position + 1} of {len(questions)}"
        options = _options(question)
        commands = ("back", "skip") if position else ("skip",)
        marked = next((n for n, option in enumerate(question.options) if option == given), None)
        sheet = Sheet(heading, (question.text,), options, question.is_scale, commands, marked)
        replies = {key: f"{key}: {text}" if text else key for key, text in options}
        replies |= {command: _COMMAND_LABELS[command] for command in (*commands, "stop")}
        so_far = "" if given is None else f"\nThe answer so far: {given}"
        prompt = OperatorPrompt(f"{heading} ({question.name})", question.text + so_far, replies)
        seed = f"{self._seed}/{self._progress.subject}/{record.attempts[-1]}/{question.name}"
        return self._exchange(sheet, prompt, random.Random(seed).randrange(len(options)))

    def _review(self, questions: tuple[Question, ...], record: StepRecord) -> _Heard:
        last = record.answers.get(questions[-1].name)
        said = "You gave no answer to it." if last is None else f"Your answer: {last}"
        paragraphs = ("Thank you. That was the last question.", said)
        sheet = Sheet("", paragraphs, commands=("back", "next"))
        listed = "\n".join(f"{q.name}: {record.answers.get(q.name, '(none)')}" for q in questions)
        replies = {"next": "go on", "back": "back", "stop": "stop"}
        return self._exchange(
            sheet, OperatorPrompt("The answers:", listed, replies, "next"), "next"
        )

    def _store(
        self, questions: tuple[Question, ...], question: Question, heard: _Heard, record: StepRecord
    ) -> None:
        name = question.name
        answers = {key: value for key, value in record.answers.items() if key != name}
        if isinstance(heard.reply, int):
            answers[name] = question.options[heard.reply]
        # The copy comes first: after a kill between the two, the question is asked again.
        if (session := self._folder / record.attempts[-1]).is_dir():
            write_answers(session, questions, answers, {name: heard.who})
        record.answers, record.to_ask = answers, [each for each in record.to_ask if each != name]
        self._progress.save(self._folder)
        note(printable(f"{name}: {answers.get(name, 'no answer')} (from the {heard.who})"))

    def _exchange(
        self, sheet: Sheet, prompt: OperatorPrompt, stand_ins_reply: Reply, most_s: float = math.inf
    ) -> _Heard:
        """Wait for the first reply. A stand-in gives its own, unless an operator steers.

        After `most_s` with no reply, the stand-in's is taken for a person too.
        """
        desk, deadline = self._desk, time.monotonic() + most_s
        if self._is_stand_in and (self._is_fast or not (self._is_steered and desk.has_operator)):
            if not desk.has_screen:
                return _Heard(stand_ins_reply, "stand-in")
            deadline = time.monotonic() + STAND_IN_READS_S
        desk.tell_participant(sheet)
        heard: list[_Heard] = []
        reply = desk.hear_operator(prompt, self._listener(heard, deadline))
        if heard:
            return heard[0]
        if reply is None:
            return _Heard(stand_ins_reply, "stand-in")
        keys = [option.key for option in sheet.options]
        return _Heard(keys.index(reply) if reply in keys else reply, "operator")

    def _listener(self, heard: list[_Heard], deadline: float) -> Callable[[], bool]:
        """Make a test of whether the wait is over. It puts the participant's reply in `heard`."""

        def is_over() -> bool:
            reply = self._desk.participants_reply()
            # Without the window, the operator can still enter the answers.
            if reply is not None and not (reply == "stop" and self._desk.has_operator):
                heard.append(_Heard(reply, "participant"))
            return bool(heard) or time.monotonic() > deadline

        return is_over


def _options(question: Question) -> tuple[Option, ...]:
    texts = list(map(str, question.options))
    if question.is_scale:
        lowest, highest = question.labels or ("", "")
        texts = [lowest, *[""] * (len(texts) - 2), highest]
    return tuple(map(Option, question.keys, texts))
