"""The interface through which a visit is shown outside the terminal."""

import math
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from main.run import RunOptions
from main.support.errors import SynaptickError
from modules.display.loan import Reply, Sheet
from modules.display.scene import Notice
from modules.display.standing import StandingScreen
from scripts.protocol.definition import Protocol, Step
from scripts.protocol.progress import Run
from scripts.report.printing import note, printable, warn

if TYPE_CHECKING:
    from modules.acquisition.openbci.electrode_report import Report
    from scripts.protocol.outcome import VisitEnding

Answer = Literal["run", "skip", "stop"]
POLL_S = 0.05


class OperatorPrompt(NamedTuple):
    """What the operator may reply to, while the participant may too or while time runs out."""

    title: str
    text: str
    replies: dict[str, str]
    """The label of each reply, by the word that is typed for it."""
    default: str | None = None
    """The reply that Enter gives. A question has none, so that no slip can answer it."""
    ends_at: float | None = None
    """The `time.monotonic` to count down to."""


def minutes_and_seconds(seconds: float) -> str:
    minutes, rest = divmod(max(0, math.ceil(seconds)), 60)
    return f"{minutes}:{rest:02}"


class StepStopped(KeyboardInterrupt):
    """The operator ended a step, but unlike with Ctrl-C not the command."""


class Desk:
    """A receiver of a visit's events, which the console extends.

    This base class keeps the participant's window. It shows the operator nothing, and never asks.
    """

    screen: StandingScreen | None = None
    can_ask = False
    """Whether an operator answers `choose`."""
    has_operator = False
    """Whether an operator can reply to `hear_operator`."""

    @property
    def has_screen(self) -> bool:
        return bool(self.screen and self.screen.is_seen)

    @property
    def can_hear(self) -> bool:
        """Whether anyone can answer a question to the participant."""
        return self.has_screen or self.has_operator

    def participants_reply(self) -> Reply | None:
        """Return the reply to the sheet if there is one by now, or "stop" if there is no window."""
        return self.screen.reply() if self.screen else "stop"

    def hear_operator(self, prompt: OperatorPrompt, is_over: Callable[[], bool]) -> str | None:
        """Wait for one of the prompt's replies, or return None as soon as the wait `is_over`."""
        note(printable(f"{prompt.title} {prompt.text}"))
        while not is_over():
            time.sleep(POLL_S)
        return None

    def tell_participant(self, notice: Notice | Sheet) -> None:
        """Show a notice. If the window fails, the visit goes on and each session opens its own."""
        try:
            if self.screen:
                self.screen.say(notice)
        except SynaptickError as error:
            self.screen = None
            warn(f"The participant's window cannot stay up between steps. {error}")

    def close(self) -> None:
        if self.screen:
            self.screen.close()

    def show_steps(
        self, protocol: Protocol, subject: str, run: Run, current: Step | None, failed: bool = False
    ) -> None:
        """Show the list of steps. `failed` says whether the `current` one has failed."""

    def show_history(self, run: Run, folder: Path) -> None:
        """Show what a visit that is resumed has produced so far, in the subject's `folder`."""

    def begin(self, step: Step) -> None:
        """Note that an attempt at `step` begins."""

    def attached(self, options: RunOptions) -> RunOptions:
        """Add to a session's options whatever lets the operator watch and steer it."""
        return options

    def show_summary(self, summary: dict[str, Any]) -> None:
        """Show a session's summary, which has the keys of `run --json`."""

    def show_check(self, report: "Report", activity: str, finished: bool = False) -> None:
        """Show the electrodes, as far as they are measured."""

    def show_training(self, stage: str, share_done: float) -> None:
        """Show training's progress, or raise `StepStopped` if the operator asks to stop."""

    def wants_stop(self) -> bool:
        """Whether the operator has asked to end the attempt that is under way."""
        return False

    def show_result(self, step: Step, result: dict[str, Any] | None, attempt: Path) -> None:
        """Show how an attempt ended. `result` is None unless it was finished."""

    def choose(self, title: str, text: str, answers: Sequence[str]) -> str:
        """Ask what to do about a step that did not go well. Return one of `answers`, or "stop"."""
        return "stop"

    def confirm(self, title: str, text: str) -> bool:
        """Ask a question whose answer is no, unless the operator says yes."""
        return self.choose(title, text, ["no", "yes"]) == "yes"

    def show_writing(self) -> None:
        """Show that a report is being written, which takes some seconds."""

    def conclude(self, ending: "VisitEnding", report: Path | None) -> None:
        """Show that the visit is over, and offer the subject's `report`."""
