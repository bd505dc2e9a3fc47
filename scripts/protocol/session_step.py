"""The step `run`: one recorded session."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from main.planning.graph import Graph
from main.run import run_loaded
from main.session import LOGFILE, MANIFEST, open_session
from main.support.errors import InputError, SynaptickError
from modules.analysis.headline import summarize
from modules.recordings.session.task import RecordedTask
from modules.task.contract import Task
from modules.task.declaration import TASK_KEY, from_json, undeclared
from modules.task.selections import COPY_KEY
from scripts.protocol.blinding import blinded_summary
from scripts.protocol.live_changes import changes_for
from scripts.protocol.progress import Carried
from scripts.protocol.step_model import StepJob, StepModel, same_decoder
from scripts.protocol.variation import varied_parameters
from scripts.report.live import status_line
from scripts.report.printing import note, printable
from scripts.report.summary import print_summary

DECODER_COPY = Path("used", "decoder")
_FINAL_STATE = "final_kf.npz"

CUT_SHORT = {
    "stopped": "it was stopped early",
    "interrupted": "it was interrupted",
    "failed": "it failed before its end",
}
"""Each status of a session that did not reach its end, as a reason in a step's record."""


def perform(job: StepJob, folder: Path) -> None:
    """Record in `folder`. Raises if the session fails; one that is stopped leaves no result."""
    step_model = StepModel(job)
    model = step_model.load()
    locked = varied_parameters(job)
    allowed = {name: value for name, value in job.changes.items() if name not in locked}
    if changes := changes_for(job.step, model, allowed):
        listed = " ".join(f"{name}={value}" for name, value in changes.items())
        note(printable(f"As the operator set it earlier: {listed}"))
        model = step_model.load(changes)
    options = replace(job.options, seconds=job.step.seconds, out=folder)
    with status_line(replace(options, locked=locked, blinded=job.step.blinded)) as watched:
        result = run_loaded(model, job.desk.attached(watched))
    recorded_in = result.folder or folder.resolve()
    if result.status == "failed":
        raise SynaptickError(f"{result.error} Details: {recorded_in / LOGFILE}")
    if recorded_in != folder.resolve():
        raise SynaptickError(
            f"The step's folder was moved while it ran, and its recording is in {recorded_in}. "
            f"Move that back to {folder}, and run the protocol again."
        )
    summary = summarize(open_session(folder))
    if job.step.blinded:
        summary = blinded_summary(summary)
    print_summary(summary)
    job.desk.show_summary(summary)


def read_result(folder: Path, statuses: tuple[str, ...] = ("completed",)) -> dict[str, Any] | None:
    """The keys of `run --json`, if the session in `folder` ended with one of `statuses`."""
    if (
        not (folder / MANIFEST).is_file()
        or (session := open_session(folder)).status not in statuses
    ):
        return None
    return {k: v for k, v in summarize(session).items() if k not in ("session", "per_trial")}


def read_short_result(folder: Path) -> dict[str, Any] | None:
    """Read the result of a session that was cut short, if it recorded something."""
    result = read_result(folder, tuple(CUT_SHORT))
    if not (result and result["ticks"] and result["samples"] != 0):
        return None
    never_started = RecordedTask(open_session(folder)).paused().all()
    return None if never_started else result


def handed_on(folder: Path, current: Carried) -> Carried:
    """The decoder that a session used, and the state in which it left the Kalman filter."""
    copy, state = folder / DECODER_COPY, folder / _FINAL_STATE
    if not copy.is_dir():
        return Carried()
    is_same = current.decoder and same_decoder(current.decoder, copy)
    carried = current if is_same else Carried(copy)
    return Carried(carried.decoder, state) if state.is_file() else carried


def require_fit_for_protocol(graph: Graph, job: StepJob, decodes: bool) -> None:
    """Refuse a valid model that would record nothing, never end, or pick its own decoder."""
    if not graph.recorders:
        raise InputError("The model has no 'logger' node, so nothing would be recorded. Add one.")
    tasks = [node.module.facts[TASK_KEY] for node in graph.nodes if isinstance(node.module, Task)]
    copies_text = any(node.module.facts.get(COPY_KEY) for node in graph.nodes)
    for rule in job.step.stop_if:
        rule.require_measurable(from_json(tasks[0]) if tasks else undeclared(), copies_text)
    for node in graph.nodes:
        if node.params.get("decoder") and not (
            decodes and node.variables.get("decoder") == "decoder"
        ):
            raise InputError(
                f"The node '{node.name}' chooses its own decoder. Give the model a variable "
                "'decoder', and write 'decoder: ${decoder}', so that it gets the subject's."
            )
        ends = [node.params[k] for k in ("duration_s", "max_trials", "blocks") if k in node.params]
        ends_with_text = node.module.facts.get(COPY_KEY)
        if ends and not (any(ends) or ends_with_text) and job.step.seconds is None:
            raise InputError("The session would never end. Give the step 'seconds'.")
