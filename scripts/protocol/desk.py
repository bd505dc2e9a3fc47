"""Where a visit is shown, besides the terminal."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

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


class StepStopped(KeyboardInterrupt):
    """The operator ended a step, but unlike with Ctrl-C not the command."""


class Desk:
    """The runner and its steps tell it what happens.

    This one keeps the participant's window, and neither shows the operator anything nor asks.
    """

    screen: StandingScreen | None = None

    def tell_participant(self, notice: Notice) -> None:
        """Without the window the visit goes on, and each session opens its own."""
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
        """`failed` is about the `current` step."""

    def begin(self, step: Step) -> None:
        """An attempt at `step` begins."""

    def attached(self, options: RunOptions) -> RunOptions:
        """A session's options, with whatever lets the operator watch and steer it."""
        return options

    def show_summary(self, summary: dict[str, Any]) -> None:
        """Of a session, with the keys of `run --json`."""

    def show_check(self, report: "Report", activity: str, finished: bool = False) -> None:
        """The electrodes, as far as they are measured."""

    def show_training(self, stage: str, share_done: float) -> None:
        """Raises `StepStopped` if the operator asks for that."""

    def wants_stop(self) -> bool:
        """Whether the operator has asked to end the attempt that is under way."""
        return False

    def show_result(self, step: Step, result: dict[str, Any] | None, attempt: Path) -> None:
        """The attempt has ended, in whatever way. `result` is None unless it was finished."""

    def choose(self, title: str, text: str, answers: Sequence[str]) -> str:
        """What to do about a step that did not go well: one of `answers`, or "stop"."""
        return "stop"

    def show_writing(self) -> None:
        """A report is being written, which takes some seconds."""

    def conclude(self, ending: "VisitEnding", report: Path | None) -> None:
        """The visit is over, and `report` is the subject's."""
