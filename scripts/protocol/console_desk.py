"""A visit on the operator's console: its topics, its questions and its reports."""

import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from main.errors import InputError
from main.run import RunOptions
from main.session import MANIFEST, open_session
from main.timer import COMMANDS
from modules.acquisition.openbci.electrode_report import Report
from scripts.common.console import note
from scripts.protocol.definition import Protocol, Step
from scripts.protocol.desk import Desk, StepStopped
from scripts.protocol.outcome import Ending
from scripts.protocol.progress import Run
from scripts.protocol.runner import Answer
from scripts.protocol.topics import check_topic, protocol_topic, training_topic, verdict_topic
from scripts.report.live import REPORT, write_session_report
from scripts.web_console.console import Console

_ANSWERS: dict[str, Answer] = {"run": "run", "skip": "skip", "stop": "stop"}


class ConsoleDesk(Desk):
    """Shows the visit on `console`, and takes the operator's answers from there."""

    def __init__(self, console: Console) -> None:
        self._console = console
        self._reminder = ""
        self._last_word: tuple[str, str] | None = None

    def ask(self, step: Step) -> Answer:
        """The question before each step."""
        text = " ".join(filter(None, [step.say, self._reminder]))
        return _ANSWERS[self.choose(f"Run '{step.name}'?", text, list(_ANSWERS))]

    def choose(self, title: str, text: str, answers: Sequence[str]) -> str:
        note(f"{title} Answer on the console: {' / '.join(answers)}. Ctrl-C stops.")
        stop = self._console.stop_requested
        stop.clear()
        return self._console.ask(title, text, answers, stop.is_set) or "stop"

    def show_steps(
        self, protocol: Protocol, subject: str, run: Run, current: Step | None, failed: bool = False
    ) -> None:
        self._console.show("protocol", protocol_topic(protocol, subject, run, current, failed))

    def begin(self, step: Step) -> None:
        self._console.stop_requested.clear()
        for topic in ("check", "training", "summary"):
            self._console.show(topic, None)
        if step.kind == "check":
            self._console.show("check", check_topic(None, "Connecting", finished=False))
        elif step.trains:
            self._console.show("training", training_topic("Preparing", None))
        else:
            self._reminder = ""

    def attached(self, options: RunOptions) -> RunOptions:
        options = self._console.attached(options)
        # Off the clock, a wait of seconds would record hours.
        return replace(options, wait_for_start=False) if options.fast else options

    def show_summary(self, summary: dict[str, Any]) -> None:
        self._console.show_summary(summary)

    def show_check(self, report: Report, activity: str, finished: bool = False) -> None:
        self._console.show("check", check_topic(report, activity, finished))

    def show_training(self, stage: str, share_done: float) -> None:
        if self.wants_stop():
            raise StepStopped
        self._console.show("training", training_topic(stage, share_done))

    def wants_stop(self) -> bool:
        return self._console.stop_requested.is_set()

    def show_result(self, step: Step, result: dict[str, Any] | None, attempt: Path) -> None:
        if step.kind == "run" and (attempt / MANIFEST).is_file():
            with suppress(InputError):  # The subject's report tells of a damaged session.
                self._reminder = reminder_of_changes(attempt)
            note("Writing the session's report...")
            self.show_writing()
            write_session_report(attempt)
            self._console.show("writing", None)
        elif step.trains:
            self._console.show("training", verdict_topic(result) if result else None)
        elif not result:
            self._console.show("check", None)
        if (attempt / REPORT).is_file():
            self._console.offer_report(attempt.name.partition("_")[2], attempt / REPORT)

    def show_writing(self) -> None:
        self._console.show("writing", True)

    def conclude(self, ending: Ending, report: Path | None) -> None:
        self._console.show("writing", None)
        if report:
            self._console.offer_report("Subject's report", report)
        if report and not ending.interrupted:
            closing = "Open the reports before you finish. They stay in the subject's folder too."
            text = " ".join(filter(None, [ending.message, closing]))
            self._last_word = f"The protocol has {ending.status}.", text

    def close(self) -> None:
        """Waits until the operator has done with the reports, which go with the console."""
        with suppress(KeyboardInterrupt):
            if self._last_word:
                self.choose(*self._last_word, ["finish"])
        super().close()


def reminder_of_changes(session: Path) -> str:
    """A live change lasts for its session, which nobody should find out by surprise."""
    changed: dict[str, Any] = {}
    for _, command in open_session(session).messages(COMMANDS):
        for node, values in command.get("set", {}).items():
            changed |= {f"{node}.{name}": value for name, value in values.items()}
    listed = ", ".join(f"{name} = {json.dumps(value)}" for name, value in changed.items())
    return listed and f"The last session's changes ({listed}) are not carried over."
