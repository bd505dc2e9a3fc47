"""The headline numbers of a session: the same after `demo`, `run`, `replay` and `analyze`."""

from typing import Any

import numpy as np
from rich.table import Table

from main.run import RunResult
from main.session import Session
from modules.output.tables import EEG, TASK, TIMING
from modules.recordings.sample_clock import count_lost
from modules.task.scores import has_trials, score
from scripts.console import results

_STAND_INS = {
    "simulated": "a simulated subject, not a person",
    "recorded": "a stand-in made of a person's recorded trials, which cannot react or learn",
}
_NOTHING_RECORDED = {
    "tick_us": {"p50": None, "p99": None},
    **dict.fromkeys(("seconds", "samples", "samples_lost", "trials", "hits", "hits_per_min")),
}


def summarize(session: Session) -> dict[str, Any]:
    """The JSON keys of a session, worked out from its files. What they cannot tell is None."""
    manifest, streams = session.manifest, session.streams
    summary = {
        "session": str(session.folder),
        "status": session.status,
        "ticks": len(streams[TASK]) if TASK in streams else manifest.get("ticks", 0),
        "overruns": manifest.get("overruns"),
        **_NOTHING_RECORDED,
        "stand_in": next(iter(session.facts("stand_in")), None),
        "playback": next(iter(session.facts("playback")), None),
        "error": manifest.get("error"),
        "warnings": [*manifest.get("warnings", ()), *session.warnings],
    }
    task, timing = streams.get(TASK), streams.get(TIMING)
    if task is not None and manifest:
        summary["seconds"] = (int(task["tick_slot"][-1]) + 1 if len(task) else 0) * (
            manifest["dt_us"] / 1e6
        )
        if summary["overruns"] is None:
            summary["overruns"] = int(np.count_nonzero(np.diff(task["tick_slot"]) > 1))
    if timing is not None and len(timing):
        p50, p99 = np.percentile(timing["tick_us"], [50, 99]).tolist()
        summary["tick_us"] = {"p50": round(p50, 1), "p99": round(p99, 1)}
    if EEG in streams:
        summary |= {"samples": len(streams[EEG]), "samples_lost": count_lost(streams[EEG])}
    if task is not None and has_trials(task):
        summary |= vars(score(task))
    return summary


def summarize_unsaved(result: RunResult) -> dict[str, Any]:
    """The same keys for a session that was not recorded."""
    known = {key: value for key, value in vars(result).items() if key != "folder"}
    return {"session": None, **_NOTHING_RECORDED, **known}


def print_summary(summary: dict[str, Any]) -> None:
    table = Table.grid(padding=(0, 2))
    table.add_column(style="bold", no_wrap=True)
    table.add_column(overflow="fold")
    for label, text in _lines(summary):
        table.add_row(label, text)
    results.print(table, soft_wrap=False)
    if summary["session"]:
        # Outside the table, so that a long path is never folded and can be copied.
        results.print(f"Recorded in {summary['session']}")


def _lines(summary: dict[str, Any]) -> list[tuple[str, str]]:
    length = "" if summary["seconds"] is None else f" after {summary['seconds']:.1f} s"
    lines = [("Session", f"{summary['status']}{length}")]
    if summary.get("stand_in"):
        lines.append(("EEG from", _STAND_INS.get(summary["stand_in"], str(summary["stand_in"]))))
    if summary.get("playback"):
        lines.append(("EEG from", f"{summary['playback']}, played back: it cannot aim the cursor"))
    if summary["trials"] is not None:
        hits = f"{summary['hits']} hit of {summary['trials']}"
        lines.append(("Targets", f"{hits}, {summary['hits_per_min']:.1f} a minute"))
    if summary["samples"] is not None:
        lines.append(("Samples", f"{summary['samples']:,}, {summary['samples_lost']:,} lost"))
    late = "" if summary["overruns"] is None else f", {summary['overruns']:,} late"
    lines.append(("Ticks", f"{summary['ticks']:,}{late}"))
    if (tick_us := summary["tick_us"])["p50"] is not None:
        lines.append(("Latency", f"{tick_us['p50']:,.0f} us median, {tick_us['p99']:,.0f} us p99"))
    return lines
