"""The interface through which a visit is shown outside the terminal."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from main.run import RunOptions
from main.support.errors import SynaptickError
from modules.display.scene import Notice
from modules.display.standing import StandingScreen
from scripts.protocol.definition import Protocol, Step
from scripts.protocol.progress import Run
from scripts.report.printing import warn

if TYPE_CHECKING:
    from modules.acquisition.openbci.electrode_report import Report
    from scripts.protocol.outcome import VisitEnding

Answer = Literal["run", "skip", "stop"]


class StepStopped(KeyboardInterrupt):
    """The operator ended a step, but unlike with Ctrl-C not the command."""


class Desk:
    """A receiver of a visit's events, which the console extends.

    This base class keeps the participant's window. It shows the operator nothing, and never asks.
    """

    screen: StandingScreen | None = None
    can_ask = False
    """Whether an operator answers `choose`."""

    def tell_participant(self, notice: Notice) -> None:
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
