"""Asking the operator before each step."""

import os
import queue
import select
import sys
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress

from main.support.errors import InputError
from scripts.protocol.definition import Step
from scripts.protocol.desk import POLL_S, Answer, Desk, OperatorPrompt, minutes_and_seconds
from scripts.report.printing import note, notes, printable

PIPE_PATIENCE_S = 10.0
_MAX_LINE_BYTES = 1024
_MAX_TRIES = 10
_ANSWERS: dict[str, Answer] = {
    **dict.fromkeys(("", "r", "run", "y", "yes"), "run"),
    **dict.fromkeys(("k", "skip"), "skip"),
    **dict.fromkeys(("q", "quit", "stop", "n", "no"), "stop"),
}


class Operator:
    """Answers from standard input: a terminal, or a pipe with a line for each step.

    A `rehearsal` has nobody in the cap, so it runs unattended if its first question gets no answer.
    """

    def __init__(self, rehearsal: bool = False) -> None:
        self._may_be_absent, self._absent = rehearsal, False

    def ask(self, step: Step) -> Answer:
        if self._absent:
            return "run"
        if answer := _read_answer(step):
            self._may_be_absent = False
            return answer
        if not self._may_be_absent:
            raise InputError(
                f"No answer came for the step '{step.name}'. Run the protocol in a terminal, pipe "
                "in run, skip or stop for each step, or add --yes."
            )
        note("Nobody answers, so this --fast run goes on unattended.")
        self._absent = True
        return "run"


class TerminalDesk(Desk):
    """Asks on the terminal what to do about a step that did not go well, if it `can_ask`.

    Either way, the operator can end a break there, and enter the participant's answers.
    """

    def __init__(self, can_ask: bool = True) -> None:
        self.can_ask = can_ask
        # The system would suspend a background job as soon as it touched the terminal's input.
        self.has_operator = can_ask or not _is_background_job()

    def hear_operator(self, prompt: OperatorPrompt, is_over: Callable[[], bool]) -> str | None:
        if not self.has_operator:
            return super().hear_operator(prompt, is_over)
        note(printable(f"\n{prompt.title}\n{prompt.text}".rstrip()))
        words = {word: word for word in prompt.replies}
        words |= {label: word for word, label in prompt.replies.items() if word.isalpha()}
        if prompt.default:
            words[""] = prompt.default
        listed = printable(" / ".join(_as_listed(word, prompt) for word in prompt.replies))
        while True:
            _forget_typing()
            if not _await_line(f"[{listed}] ", prompt.ends_at, is_over):
                _forget_typing()
                note("")
                return None
            if (line := _read_line()) is None:
                return "stop"
            if reply := words.get(line.strip().lower()):
                return reply
            note(f"Type one of: {', '.join(prompt.replies)}.")

    def choose(self, title: str, text: str, answers: Sequence[str]) -> str:
        if not self.can_ask:
            return "stop"
        note(printable(f"{title} {text}"))
        numbered = {str(number): answer for number, answer in enumerate(answers, 1)}
        listed = " / ".join(f"{number} {answer}" for number, answer in numbered.items())
        for _ in range(_MAX_TRIES):
            _forget_typing()
            notes.print(f"What next? [{listed}] ", end="")
            if (line := _read_line()) is None:
                break
            typed = line.strip().lower()
            if (answer := numbered.get(typed, typed)) in answers:
                return answer
            note("Type one of the numbers.")
        return "stop"

    def confirm(self, title: str, text: str) -> bool:
        note(printable(text))
        _forget_typing()
        notes.print(printable(f"{title} [yes / no (Enter)] "), end="")
        return (_read_line() or "").strip().lower() in ("y", "yes")


def _is_background_job() -> bool:
    if sys.platform != "win32":
        with suppress(OSError):  # A terminal that does not control this process has no jobs.
            return os.tcgetpgrp(0) != os.getpgrp()
    return False


def _as_listed(word: str, prompt: OperatorPrompt) -> str:
    label = prompt.replies[word]
    if word == prompt.default:
        return f"{label} (Enter)"
    return label if label.startswith(word) else f"{word}: {label}"


def _await_line(words: str, ends_at: float | None, is_over: Callable[[], bool]) -> bool:
    """Show `words` after the time that is left. True once a line is typed, False if `is_over`."""
    shown = None
    while not is_over():
        clock = f"{minutes_and_seconds(ends_at - time.monotonic()):>5} left " if ends_at else ""
        if shown is None:
            notes.print(clock + words, end="")
        elif clock != shown and notes.is_terminal:
            # Saving and restoring the cursor leaves what is being typed in its place.
            notes.file.write(f"\x1b7\r{clock}\x1b8")
            notes.file.flush()
        shown = clock
        if _has_typed():
            return True
    return False


def _has_typed() -> bool:
    """Wait a moment for a line. Windows tells of its first key already."""
    if sys.platform == "win32":
        import msvcrt

        time.sleep(POLL_S)
        return msvcrt.kbhit()
    return bool(select.select([0], [], [], POLL_S)[0])


def _read_answer(step: Step) -> Answer | None:
    on_terminal = os.isatty(0)
    for _ in range(_MAX_TRIES):
        if on_terminal:
            _forget_typing()
        notes.print(f"Run '{step.name}'? [run (Enter) / skip / stop] ", end="")
        line = _read_line() if on_terminal else _read_line_within(PIPE_PATIENCE_S)
        if not on_terminal or line is None:
            note("")
        if line is None:
            return "stop" if on_terminal else None
        if answer := _ANSWERS.get(line.strip().lower()):
            return answer
        note("Answer run, skip or stop.")
    return "stop"


def _forget_typing() -> None:
    """Discard pending input, so that a key pressed during the last step cannot start this one."""
    if sys.platform != "win32":
        import termios

        with suppress(termios.error):
            termios.tcflush(0, termios.TCIFLUSH)


def _read_line() -> str | None:
    """Read a line, or None at the end. It is unbuffered, so a waiting thread holds no lock."""
    line = b""
    with suppress(OSError):
        while not line.endswith(b"\n") and len(line) < _MAX_LINE_BYTES and (byte := os.read(0, 1)):
            line += byte
    return line.decode(errors="replace") if line else None


def _read_line_within(seconds: float) -> str | None:
    lines: queue.Queue[str | None] = queue.Queue()
    threading.Thread(target=lambda: lines.put(_read_line()), daemon=True).start()
    try:
        return lines.get(timeout=seconds)
    except queue.Empty:
        return None
