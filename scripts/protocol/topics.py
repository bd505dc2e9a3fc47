"""A visit's steps, check and training, as the console's page takes them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from modules.acquisition.openbci.electrode_report import PROBLEMS, Electrode, Report
from scripts.check_signal import link_line, verdict_line
from scripts.protocol.definition import Protocol, Step
from scripts.protocol.outcome import summary_of
from scripts.protocol.progress import Run
from scripts.web_console.feed import flat_position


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
        shown = {"name": step.name, "kind": step.kind, "say": step.say}
        return shown | {"status": status, "summary": summary_of(record)}

    return {
        "name": protocol.name,
        "subject": subject,
        "current": protocol.steps.index(current) if current else None,
        # A run that is finished keeps its steps, whatever the file has gained since.
        "steps": [describe(step) for step in protocol.steps if step.name in run.steps],
    }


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
    problems = electrode.problems
    return {
        "name": electrode.name,
        "position": flat_position(electrode.name),
        "rms_uv": electrode.amplitude_uv,
        "mains_uv": electrode.hum_uv,
        "impedance_kohm": electrode.impedance_kohm,
        "state": "unknown" if is_due and not problems else electrode.verdict,
        "advice": " ".join(f"{name.capitalize()}. {PROBLEMS[name].advice}" for name in problems),
    }


def training_topic(stage: str, share_done: float | None) -> dict[str, Any]:
    undecided = {"finished": False, "verdict": "", "good": None, "rows": [], "findings": []}
    return {"stage": stage, "share": share_done, **undecided}


def verdict_topic(result: Mapping[str, Any]) -> dict[str, Any]:
    """`result` is that of a train or a retrain step."""
    from scripts.report.training_text import method_name, percent_range

    if "retrained" in result:
        good = None
        verdict = "A new decoder was trained." if result["retrained"] else "The old decoder stays."
        scores = {
            f"{name.capitalize()} decoder": (result[name] or {}).get("accuracy")
            for name in ("old", "candidate")
        }
        rows = [[name, f"{score:.1%}"] for name, score in scores.items() if score is not None]
    else:
        good = bool(result["beats_chance"])
        verdict = f"The decoder is {'better' if good else 'no better'} than chance."
        interval = f"95% interval {percent_range(result['interval'])}"
        rows = [[method_name(result["method"]), f"{result['accuracy']:.1%} ({interval})"]]
        for name, score in result["baselines"].items():
            rows.append([f"{method_name(name)} (baseline)", f"{score:.1%}"])
    rows.append(["Chance", f"{result['chance']:.1%}"])
    findings = [*result["findings"], *(result.get("warnings") or ())]
    if result.get("stand_in"):
        findings.append(f"The data is from a stand-in, not a person: {result['stand_in']}")
    outcome = {"verdict": verdict, "good": good, "rows": rows, "findings": findings}
    return {"stage": "Finished", "share": 1.0, "finished": True, **outcome}
