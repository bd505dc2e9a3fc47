"""A session in words: the summary that a run ends with, and the details that `analyze` adds."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from modules.analysis.headline import problems
from modules.analysis.timing import TIMER
from scripts.report.marks_text import intervention_notices, mark_blocks
from scripts.report.page import Block, Facts, Page, Section, Table, Verbatim, shown
from scripts.report.terminal import print_page

FREE_HITS = (
    "Hits do not measure control here: no selection could be wrong, so a cursor that wanders "
    "collects them too. To score selections, run with --set wrong_targets=true."
)
FLICKER_TITLE = "Response to the flicker"
_STAND_INS = {
    "simulated": "a simulated subject, not a person",
    "recorded": "a stand-in made of a person's recorded trials, which cannot react or learn",
    "synthetic board": "BrainFlow's synthetic board, not a person",
    "virtual board": "the virtual board, not a person",
}
_TARGET_SCORES = {"success": "{:.0%} success", "hits_per_min": "{:.1f} a minute"}
_SELECTION_SCORES = {
    "wrong": "{:,} wrong",
    "selection_accuracy": "{:.0%} right",
    "net_per_min": "net {:.1f} a minute",
    "bits_per_min": "{:.1f} bits a minute",
    "letters_per_min": "{:.1f} letters a minute",
}
_REACH_SCORES = {
    "mean_time_to_hit_s": "{:.1f} s to hit",
    "mean_first_touch_s": "first touch {:.1f} s",
    "mean_dial_in_s": "dial-in {:.1f} s",
    "mean_path_efficiency": "path efficiency {:.0%}",
    "fitts_bits_per_s": "{:.2f} bits/s",
}
_TICK_TIMES = {"p50": "{:,.0f} us median", "p99": "{:,.0f} us p99"}
_SAMPLE_AGES = {"p50": "{:,.1f} ms median", "p99": "{:,.1f} ms p99"}
_FRAMES = {"shown": "{:,}", "rate_hz": "{:.1f} a second", "dropped": "{:,} dropped"}
_LABEL_TITLES = {"state_task": "Cue", "game_state": "Game state"}
_TRIALS_LISTED = 32
_FAULTS_LISTED = 5


def print_summary(summary: dict[str, Any]) -> None:
    print_page(describe_summary(summary))


def describe_summary(summary: dict[str, Any], *more: Block) -> Page:
    """Describe the problems, what to know about the scores, and the headline numbers."""
    blocks = [summary_facts(summary), *more]
    if summary["session"]:
        blocks.append(Verbatim(f"Recorded in {summary['session']}"))
    return Page("Session", "", problems(summary), summary_notices(summary), [Section("", blocks)])


def summary_notices(summary: Mapping[str, Any]) -> list[str]:
    """List what a reader must know before believing the scores."""
    notices = []
    if stand_in := summary["stand_in"]:
        notices.append(f"The EEG came from {_STAND_INS.get(stand_in, stand_in)}.")
    if playback := summary["playback"]:
        notices.append(f"The EEG was played back from {playback}: it cannot aim the cursor.")
    elif summary["wrong_targets"] is False:
        notices.append(FREE_HITS)
    if summary["assisted"]:
        kind = {"bayes": "Bayesian ", "trained": "trained "}.get(summary["copilot"], "")
        notices.append(
            f"A {kind}copilot helped, and made {summary['copilot_share']:.0%} of the movement. "
            "The scores are not the user's alone."
        )
    return notices + intervention_notices(summary)


def summary_facts(summary: Mapping[str, Any]) -> Facts:
    """Describe the headline numbers. Those that are unknown are left out."""
    status = [summary["status"]]
    if summary["seconds"] is not None:
        status = [f"{summary['status']} after {summary['seconds']:,.1f} s"]
    if summary["fast"]:
        status.append("not on the clock (--fast)")
    blame = summary["late"]["blame"] if summary["late"] else {}
    reaches = "Reaches (assisted)" if summary["assisted"] else "Reaches"
    return Facts(
        [
            ("Session", status),
            *score_lines(summary),
            ("Text", summary.get("text")),
            ("Text to copy", summary.get("text_to_copy")),
            (reaches, [] if is_menu(summary) else _phrases(summary, _REACH_SCORES)),
            ("Taken as rest", _phrases(summary, {"resting_share": "{:.0%} of the time"})),
            ("Copilot", _phrases(summary, {"copilot_share": "{:.0%} of the movement"})),
            ("Samples", _phrases(summary, {"samples": "{:,}", "samples_lost": "{:,} lost"})),
            ("Ticks", _phrases(summary, {"ticks": "{:,}", "overruns": "{:,} late"})),
            ("Made late by", [f"{culprit_name(name)} ({n:,})" for name, n in blame.items()]),
            ("A tick's work", _phrases(summary["tick_us"], _TICK_TIMES)),
            ("Sample to screen", _phrases(summary["sample_age_ms"] or {}, _SAMPLE_AGES)),
            ("Frames", _phrases(summary.get("frames") or {}, _FRAMES)),
            ("Flicker", _flicker_phrases(summary.get("flicker_hz") or {})),
        ]
    )


def _flicker_phrases(flicker_hz: Mapping[str, float]) -> list[str]:
    if not flicker_hz:
        return []
    names = sorted(flicker_hz, key=flicker_hz.__getitem__)
    return [", ".join(f"{flicker_hz[name]:g}" for name in names) + " Hz", ", ".join(names)]


def score_lines(scores: Mapping[str, Any]) -> list[tuple[str, Sequence[str]]]:
    """Describe the scores that the console also shows live. `scores` may lack any key."""
    own = [(title, [text]) for title, text in task_score_lines(scores)]
    selections = _phrases(scores, _SELECTION_SCORES)
    if is_menu(scores):
        return [("Selections", [f"{len(scores['selections']):,} made", *selections]), *own]
    targets = _phrases(scores, _TARGET_SCORES)
    if targets:
        targets.insert(0, f"{scores['hits']} hit of {scores['trials']}")
    return [("Targets", targets), ("Selections", selections), *own]


def is_menu(summary: Mapping[str, Any]) -> bool:
    """Tell whether a summary has selections, and no measure of a cursor's reaches."""
    return summary.get("selections") is not None and summary.get("mean_first_touch_s") is None


def selection_scores(summary: Mapping[str, Any]) -> str:
    """Describe the selections in a line, which is empty if none could be wrong."""
    return ", ".join(_phrases(summary, _SELECTION_SCORES))


def task_score_lines(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Return the title and text of each score that the task declared itself."""
    lines = []
    for score in (summary.get("task_scores") or {}).values():
        if score["value"] is None:
            continue
        text = f"{_rounded(score['value'])} {score['unit']}".strip()
        if score.get("control") is not None:
            median, low, high = map(_rounded, [score["control"], *score["control_range"]])
            text += f" (shuffled in time: {median}, from {low} to {high})"
        lines.append((score["title"], text))
    return lines


def culprit_name(blamed: str) -> str:
    """Name a cause of late ticks for use in a sentence."""
    return "the timer's wake-up" if blamed == TIMER else blamed


def _phrases(values: Mapping[str, Any], patterns: Mapping[str, str]) -> list[str]:
    """Fill each pattern with the value of its key, where that is known."""
    return [
        text.format(values[key]) for key, text in patterns.items() if values.get(key) is not None
    ]


def _rounded(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def describe_analysis(analysis: dict[str, Any], names: Mapping[str, str] | None = None) -> Page:
    """Describe the summary, and then the details that `analyze_session` adds to it.

    `names` gives the words that the participant saw for each cue.
    """
    page = describe_summary(analysis)
    labels = [_label_table(port, ticks, names or {}) for port, ticks in analysis["labels"].items()]
    details = [
        Section(FLICKER_TITLE, _flicker_blocks(analysis["flicker_response"])),
        Section("Selections", selection_blocks(analysis, _TRIALS_LISTED)),
        Section("Trials", _trial_blocks(analysis)),
        Section("Marks", mark_blocks(analysis, _TRIALS_LISTED)),
        Section("Streams", _stream_blocks(analysis)),
        Section("Labels", labels),
        Section("Gaps", _gap_blocks(analysis)),
        Section("Tick timing", timing_tables(analysis)),
    ]
    return replace(page, sections=[*page.sections, *details])


def _flicker_blocks(found: Mapping[str, Any] | None) -> list[Block]:
    if found is None:
        return []
    return [f"{found['finding']} {found['advice']}".strip(), flicker_table(found)]


def flicker_table(found: Mapping[str, Any]) -> Table:
    """Tabulate a `FlickerResponse.summary`, and flag the responses that are not clear."""
    rows = [
        (
            f"{each['direction']}, {each['hz']:g} Hz",
            each["strength"],
            f"{each['trials']:,}",
            f"{each['rise_db']:+.1f} dB",
            shown(each["double_rise_db"], "{:+.1f} dB"),
            f"{each['separation']:.0%}",
            "< 0.001" if each["p"] < 0.001 else f"{each['p']:.2g}",
        )
        for each in found["responses"]
    ]
    flagged = [row for row, each in enumerate(found["responses"]) if each["strength"] != "clear"]
    titles = ("Flicker", "response", "trials", "rise", "at double", "separation", "p")
    return Table(titles, rows, flagged, text_columns=2)


def selection_blocks(analysis: Mapping[str, Any], most: int) -> list[Block]:
    """Tabulate up to `most` selections, and flag the wrong ones."""
    if not (selections := analysis["selections"]):
        return []
    listed = selections[:most]
    names = ["option", "wanted"] if any(s["wanted"] is not None for s in listed) else ["option"]
    rows = [
        (str(number), *(each[name] or "" for name in names), shown(each["time_s"], "{:,.1f}"))
        for number, each in enumerate(listed, 1)
    ]
    wrong = [row for row, each in enumerate(listed) if each["wanted"] not in (None, each["option"])]
    blocks: list[Block] = [Table(("Selection", *names, "at (s)"), rows, wrong, 1 + len(names))]
    if len(selections) > most:
        blocks.append(f"synaptick analyze --json lists all {len(selections):,} selections.")
    return blocks


def _trial_blocks(analysis: Mapping[str, Any]) -> list[Block]:
    if is_menu(analysis) or not (trials := analysis["per_trial"]):
        return []
    keys = ("duration_s", "first_touch_s", "dial_in_s", "path_efficiency", "fitts_bits_per_s")
    rows = []
    for number, trial in enumerate(trials[:_TRIALS_LISTED], 1):
        number = trial.get("number") or number
        figures = [shown(trial[key], "{:,.2f}") for key in keys]
        rows.append([str(number), trial["outcome"].replace("_", " "), *figures])
    titles = ("Trial", "outcome", "seconds", "touch s", "dial-in s", "path", "bits/s")
    blocks: list[Block] = [Table(titles, rows)]
    if len(trials) > _TRIALS_LISTED:
        blocks.append(f"--json lists all {len(trials):,} trials.")
    return blocks


def _stream_blocks(analysis: Mapping[str, Any]) -> list[Block]:
    if not analysis["streams"]:
        return []
    keys = ("nominal_hz", "session_hz", "wall_hz")
    rows = [
        (name, f"{stream['records']:,}", *(shown(stream[key], "{:,.2f}") for key in keys))
        for name, stream in analysis["streams"].items()
    ]
    titles = ("Stream", "records", "nominal Hz", "by session time", "by wall clock")
    blocks: list[Block] = [Table(titles, rows)]
    if analysis["fast"]:
        blocks.append("With --fast, the wall clock shows only how fast the computer is.")
    return blocks


def _label_table(field: str, counts: Mapping[str, int], names: Mapping[str, str]) -> Table:
    total = sum(counts.values())
    rows = [(names.get(key, key), f"{n:,}", f"{n / total:.1%}") for key, n in counts.items()]
    return Table((_LABEL_TITLES[field], "ticks", "share"), rows)


def _gap_blocks(analysis: Mapping[str, Any]) -> list[Block]:
    if not (text := gap_text(analysis)):
        return []
    first_gaps = analysis["continuity"]["first_gaps"][:_FAULTS_LISTED]
    rows = [(f"row {gap['row']:,}", f"{gap['samples']:,}") for gap in first_gaps]
    return [text, Table(("First gaps, before", "samples lost"), rows)]


def gap_text(analysis: Mapping[str, Any]) -> str:
    """Say what the sample counter shows. The text is empty if there is no counter."""
    counter, lost = analysis["continuity"], analysis["samples_lost"]
    if not (counter and analysis["samples"]):
        return ""
    total = analysis["samples"] + lost
    text = f"No gap in {total:,} samples."
    if counter["gaps"]:
        text = (
            f"Lost {lost:,} of {total:,} samples ({lost / total:.2%}). "
            f"Gaps: {counter['gaps']:,}, the longest of {counter['longest_gap']:,} samples."
        )
    if counter["stale_rows"] is not None:
        text += f" Stale rows: {counter['stale_rows']:,}."
    return f"{text} Rows out of order: {counter['out_of_order']:,}."


def timing_parts(analysis: Mapping[str, Any]) -> list[tuple[str, dict[str, float], int]]:
    """List the name, times and late ticks of the timer's wake-up, each module and the tick."""
    timing, late = analysis["timing"], analysis["late"]
    if not timing or timing["tick_us"]["max"] is None:
        return []
    blame = late["blame"]
    parts = [
        ("timer wake-up", timing["wake_us"], blame.get(TIMER, 0)),
        *((name, times, blame.get(name, 0)) for name, times in timing["modules"].items()),
        ("whole tick", timing["tick_us"], late["count"]),
    ]
    return [(name, times, count) for name, times, count in parts if times["max"] is not None]


def timing_tables(analysis: Mapping[str, Any]) -> list[Block]:
    """Tabulate the time that each module took, and the worst late ticks."""
    if not (parts := timing_parts(analysis)):
        return []
    rows = [
        (name, *(shown(value, "{:,.0f}") for value in times.values()), f"{late:,}")
        for name, times, late in parts
    ]
    titles = (f"Time in us, of {analysis['timing']['dt_us']:,}", "median", "p99", "most")
    flagged = [row for row, (_, _, late) in enumerate(parts) if late]
    tables: list[Block] = [Table((*titles, "late ticks"), rows, flagged)]
    if worst := analysis["late"]["worst"][:_FAULTS_LISTED]:
        rows = [(f"tick {t['tick']:,}", f"{t['over_us']:,}", t["blame"]) for t in worst]
        tables.append(Table(("Worst late ticks", "us over", "caused by"), rows))
    return tables
