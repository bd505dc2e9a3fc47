"""The summary that `demo`, `run`, `replay` and `analyze` print."""

from typing import Any

from rich.table import Table

from modules.analysis.headline import problems
from modules.analysis.timing import TIMER
from scripts.report.marks_text import intervention_lines
from scripts.report.printing import printable, results

STAND_INS = {
    "simulated": "a simulated subject, not a person",
    "recorded": "a stand-in made of a person's recorded trials, which cannot react or learn",
    "virtual board": "the virtual board, not a person",
}
FREE_HITS = (
    "Hits do not measure control here: no selection could be wrong, so a cursor that wanders "
    "collects them too. To score selections, run with --set wrong_targets=true."
)
_SELECTION_SCORES = {
    "wrong": "{:,} wrong",
    "selection_accuracy": "{:.0%} right",
    "net_per_min": "net {:.1f} a minute",
    "bits_per_min": "{:.1f} bits a minute",
}
_REACH_SCORES = {
    "mean_first_touch_s": "first touch {:.1f} s",
    "mean_dial_in_s": "dial-in {:.1f} s",
    "mean_path_efficiency": "path efficiency {:.0%}",
    "fitts_bits_per_s": "{:.2f} bits/s",
}


def print_summary(summary: dict[str, Any]) -> None:
    """What went wrong, if anything did, and then the headline numbers."""
    for problem in problems(summary):
        results.print(printable(f"! {problem}"), style="yellow")
    table = Table.grid(padding=(0, 2))
    table.add_column(style="bold", no_wrap=True)
    table.add_column(overflow="fold")
    for label, text in summary_lines(summary):
        table.add_row(label, printable(text))
    results.print(table, soft_wrap=False)
    if summary["session"]:
        # Outside the table, so that a long path is never folded and can be copied.
        results.print(printable(f"Recorded in {summary['session']}"))


def task_scores(summary: dict[str, Any]) -> list[tuple[str, str, str]]:
    """The title, value and shuffled control (or "") of each known score of the task's own."""
    known = [s for s in (summary.get("task_scores") or {}).values() if s["value"] is not None]
    return [
        (printable(s["title"]), f"{_rounded(s['value'])} {s['unit']}".strip(), _control(s))
        for s in known
    ]


def task_score_lines(summary: dict[str, Any]) -> list[tuple[str, str]]:
    """Those as a title and its text."""
    return [
        (title, f"{value} (shuffled: {control})" if control else value)
        for title, value, control in task_scores(summary)
    ]


def _control(score: dict[str, Any]) -> str:
    if score.get("control") is None:
        return ""
    return "{}, from {} to {}".format(*map(_rounded, [score["control"], *score["control_range"]]))


def selection_scores(summary: dict[str, Any]) -> str:
    """Empty unless a selection could be wrong. A result stored by an older release may be given."""
    known = {key: text for key, text in _SELECTION_SCORES.items() if summary.get(key) is not None}
    return ", ".join(text.format(summary[key]) for key, text in known.items())


def hits_are_free(summary: dict[str, Any]) -> bool:
    """Whether to say `FREE_HITS`. Of a playback, it is said already that it cannot aim."""
    return summary["wrong_targets"] is False and not summary["playback"]


def _rounded(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def copilot_note(summary: dict[str, Any]) -> str:
    kind = {"bayes": "Bayesian ", "trained": "trained "}.get(summary["copilot"], "")
    return (
        f"A {kind}copilot helped, and made {summary['copilot_share']:.0%} of the movement. "
        "The scores are not the user's alone."
    )


def summary_lines(summary: dict[str, Any]) -> list[tuple[str, str]]:
    """The headline numbers, each as a label and its text."""
    length = "" if summary["seconds"] is None else f" after {summary['seconds']:.1f} s"
    pace = " (--fast: not on the clock)" if summary["fast"] else ""
    lines = [("Session", f"{summary['status']}{length}{pace}")]
    if summary["stand_in"]:
        lines.append(("EEG from", STAND_INS.get(summary["stand_in"], summary["stand_in"])))
    if summary["playback"]:
        lines.append(("EEG from", f"{summary['playback']}, played back: it cannot aim the cursor"))
    if summary["hits_per_min"] is not None:
        hits = f"{summary['hits']} hit of {summary['trials']}"
        lines.append(("Targets", f"{hits}, {summary['hits_per_min']:.1f} a minute"))
    if selections := selection_scores(summary):
        lines.append(("Selections", selections))
    elif hits_are_free(summary):
        lines.append(("Selections", FREE_HITS))
    reach = [text.format(summary[k]) for k, text in _REACH_SCORES.items() if summary[k] is not None]
    if reach:
        lines.append(("Reaches", ", ".join(reach) + (" (assisted)" if summary["assisted"] else "")))
    lines += task_score_lines(summary) + intervention_lines(summary)
    if summary["resting_share"] is not None:
        lines.append(("Taken as rest", f"{summary['resting_share']:.0%} of the time"))
    if summary["assisted"]:
        lines.append(("Copilot", copilot_note(summary)))
    if summary["samples"] is not None:
        lost = "" if summary["samples_lost"] is None else f", {summary['samples_lost']:,} lost"
        lines.append(("Samples", f"{summary['samples']:,}{lost}"))
    late = "" if summary["overruns"] is None else f", {summary['overruns']:,} late"
    lines.append(("Ticks", f"{summary['ticks']:,}{late}"))
    if summary["late"] and summary["late"]["count"]:
        lines.append(("Made late by", _blame(summary["late"]["blame"])))
    if (tick_us := summary["tick_us"])["p50"] is not None:
        took = f"{tick_us['p50']:,.0f} us median, {tick_us['p99']:,.0f} us p99"
        lines.append(("A tick's work", took))
    if age := summary["sample_age_ms"]:
        ages = f"{age['p50']:,.1f} ms median, {age['p99']:,.1f} ms p99"
        lines.append(("Sample to screen", ages))
    return lines


def _blame(counts: dict[str, int]) -> str:
    return ", ".join(f"{culprit_name(name)} ({count:,})" for name, count in counts.items())


def culprit_name(blamed: str) -> str:
    """A key of `late_ticks`' blame, as it stands in a sentence."""
    return "the timer's wake-up" if blamed == TIMER else blamed
