"""A visit on the operator's console: its topics, its questions and its reports."""

import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from main.run import RunOptions
from main.session import MANIFEST
from modules.acquisition.openbci.electrode_report import PROBLEMS, Electrode, Report
from scripts.console.console import Console
from scripts.console.feed import flat_position
from scripts.protocol.definition import Protocol, Step
from scripts.protocol.desk import Answer, Desk, OperatorPrompt, StepStopped
from scripts.protocol.outcome import VisitEnding, shown_result, summary_of
from scripts.protocol.progress import Run, StepRecord
from scripts.report.cap_check import link_line, verdict_line
from scripts.report.live import REPORT, write_session_report
from scripts.report.printing import note

_ANSWERS: dict[str, Answer] = {"run": "run", "skip": "skip", "stop": "stop"}


class ConsoleDesk(Desk):
    """Shows the visit on `console`, and takes the operator's answers from there."""

    can_ask = True
    has_operator = True

    def __init__(self, console: Console) -> None:
        self._console = console
        self._last_word: tuple[str, str] | None = None

    def ask(self, step: Step) -> Answer:
        """Ask whether to run a step."""
        lines = [step.say]
        if step.talk.instructions:
            lines += ["For the participant:", *step.talk.instructions]
        text = "\n".join(filter(None, lines))
        return _ANSWERS[self.choose(f"Run '{step.name}'?", text, list(_ANSWERS))]

    def hear_operator(self, prompt: OperatorPrompt, is_over: Callable[[], bool]) -> str | None:
        note(f"{prompt.title} See the console. Ctrl-C stops.")
        stop = self._console.stop_requested
        stop.clear()
        words = {label: word for word, label in prompt.replies.items()}
        label = self._console.ask(
            prompt.title,
            prompt.text,
            list(words),
            lambda: stop.is_set() or is_over(),
            has_default=bool(prompt.default),
            until=prompt.ends_at and prompt.ends_at - time.monotonic() + time.time(),
        )
        if label:
            return words[label]
        return "stop" if stop.is_set() or not self._console.alive else None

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
        if step.blinded:  # A session's report would give its condition away.
            return
        if step.kind == "run" and (attempt / MANIFEST).is_file():
            self._write_report(attempt)
        elif step.trains:
            self._console.show("training", verdict_topic(result) if result else None)
        elif not result:
            self._console.show("check", None)
        self._offer_report(attempt)

    def show_history(self, run: Run, folder: Path) -> None:
        for record in (record for record in run.steps.values() if not record.code):
            for attempt in (folder / name for name in record.attempts):
                # A visit on the terminal writes no report for each session.
                is_due = attempt.name in record.recordings and not (attempt / REPORT).is_file()
                if is_due and (attempt / MANIFEST).is_file():
                    self._write_report(attempt)
                self._offer_report(attempt)
            if record.kind in ("train", "retrain") and record.result:
                self._console.show("training", verdict_topic(record.result))

    def _write_report(self, session: Path) -> None:
        note("Writing the session's report...")
        self.show_writing()
        write_session_report(session)
        self._console.show("writing", None)

    def _offer_report(self, attempt: Path) -> None:
        if (attempt / REPORT).is_file():
            self._console.offer_report(attempt.name.partition("_")[2], attempt / REPORT)

    def show_writing(self) -> None:
        self._console.show("writing", True)

    def conclude(self, ending: VisitEnding, report: Path | None) -> None:
        self._console.show("writing", None)
        if report:
            self._console.offer_report("Subject's report", report)
        if report and not ending.interrupted:
            closing = "Open the reports before you finish. They stay in the subject's folder too."
            text = " ".join(filter(None, [ending.message, closing]))
            self._last_word = f"The protocol has {ending.status}.", text

    def close(self) -> None:
        """Wait until the operator has finished with the reports, which close with the console."""
        with suppress(KeyboardInterrupt):
            if self._last_word:
                self.choose(*self._last_word, ["finish"])
        super().close()


def protocol_topic(
    protocol: Protocol, subject: str, run: Run, current: Step | None, failed: bool
) -> dict[str, Any]:
    def describe(step: Step) -> dict[str, Any]:
        record = run.steps[step.name]
        status: str = record.status
        if step is current and failed:
            status = "failed"
        elif status in ("pending", "started"):
            status = "current" if step is current else "pending"
        summary = [summary_of(record)]
        if record.kept:
            summary.append(f"training also uses the trials of {', '.join(record.kept)}")
        say = f"This is {record.label}. {step.say}".strip() if record.label else step.say
        shown = {"name": step.name, "kind": step.kind, "say": say}
        return shown | {
            "status": status,
            "tone": _tone(record),
            "summary": "; ".join(filter(None, summary)),
        }

    return {
        "name": protocol.name,
        "subject": subject,
        "current": protocol.steps.index(current) if current else None,
        # A run that is finished keeps its steps, whatever the file has gained since.
        "steps": [describe(step) for step in protocol.steps if step.name in run.steps],
    }


def _tone(record: StepRecord) -> str:
    """Say how a step went, if it was completed: "good", "fair", "bad", or "plain" for neither."""
    result = shown_result(record) or {}
    if record.kind == "check":
        return str(result.get("verdict", "plain"))
    tone = _training_tone(result)
    if record.kind == "run":
        net_per_min = result.get("net_per_min")
        tone = "good" if net_per_min is None or net_per_min > 0 else "plain"
    return "fair" if record.accepted and tone == "good" else tone


def _training_tone(result: Mapping[str, Any]) -> str:
    """Call a training good only if it gave a new decoder that is known to beat chance."""
    if result.get("beats_chance") is False:
        return "bad"
    return "good" if result.get("beats_chance") and result.get("retrained", True) else "plain"


def check_topic(report: Report | None, activity: str, finished: bool) -> dict[str, Any]:
    topic = {"activity": activity, "finished": finished}
    if report is None:
        return topic | {"verdict": "", "good": None, "electrodes": []}
    measured = replace(report, impedance_due=())  # The table shows what is still to come.
    return topic | {
        "verdict": verdict_line(report),
        "good": {"good": True, "bad": False}.get(report.verdict),
        "findings": [link_line(report), *(problem.advice for problem in measured.findings())],
        "electrodes": [_electrode(e, e.name in report.impedance_due) for e in report.electrodes],
    }


def _electrode(electrode: Electrode, is_due: bool) -> dict[str, Any]:
    problems, state = electrode.problems, electrode.verdict
    if not electrode.used:
        state = "unused"
    elif is_due and not problems:
        state = "unknown"
    return {
        "name": electrode.name,
        "position": flat_position(electrode.name),
        "rms_uv": electrode.amplitude_uv,
        "mains_uv": electrode.hum_uv,
        "impedance_kohm": electrode.impedance_kohm,
        "state": state,
        "advice": " ".join(f"{name.capitalize()}. {PROBLEMS[name].advice}" for name in problems),
    }


def training_topic(stage: str, share_done: float | None) -> dict[str, Any]:
    undecided = {"finished": False, "verdict": "", "good": None, "rows": [], "findings": []}
    return {"stage": stage, "share": share_done, **undecided}


def verdict_topic(result: Mapping[str, Any]) -> dict[str, Any]:
    """Build the console's summary of the result of a train or a retrain step."""
    from scripts.report.training_text import method_name, percent_range

    if "retrained" in result:
        verdict = "A new decoder was trained." if result["retrained"] else "The old decoder stays."
        scores = {
            f"{name.capitalize()} decoder": (result[name] or {}).get("accuracy")
            for name in ("old", "candidate")
        }
        rows = [[name, f"{score:.1%}"] for name, score in scores.items() if score is not None]
    else:
        verdict = (
            f"The decoder is {'better' if result['beats_chance'] else 'no better'} than chance."
        )
        interval = f"95% interval {percent_range(result['interval'])}"
        rows = [[method_name(result["method"]), f"{result['accuracy']:.1%} ({interval})"]]
        for name, score in result["baselines"].items():
            rows.append([f"{method_name(name)} (baseline)", f"{score:.1%}"])
    rows.append(["Chance", f"{result['chance']:.1%}"])
    verdict = result.get("conclusion") or verdict  # An earlier release stored none.
    findings = [*result["findings"], *(result.get("warnings") or ())]
    findings = [text for text in findings if not text.startswith(verdict)]
    if result.get("stand_in"):
        findings.append(f"The data is from a stand-in, not a person: {result['stand_in']}")
    return {
        "stage": "Finished",
        "share": 1.0,
        "finished": True,
        "verdict": verdict,
        "next_step": result.get("next_step") or "",
        "good": {"good": True, "bad": False}.get(_training_tone(result)),
        "rows": rows,
        "findings": findings,
    }
