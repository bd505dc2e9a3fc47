"""The HTML report of one session, or of several with their learning curve."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from main.session import Session, open_session
from main.support.errors import InputError
from main.support.session_format import EEG
from modules.analysis.quality import Quality, channel_problems, measure_quality
from modules.analysis.session import analyze_session, in_time_order
from modules.analysis.streams import tick_seconds
from modules.recordings.session.marks import muting_warnings
from scripts.report.learning import date_of, learning_section
from scripts.report.loop_sections import kalman_section, timing_section
from scripts.report.marks_text import intervention_lines
from scripts.report.page import (
    Block,
    Page,
    Section,
    Table,
    Tiles,
    require_replaceable,
    shown,
    write_page,
)
from scripts.report.physiology_section import session_physiology_section
from scripts.report.signal_sections import (
    channels_section,
    gaps_section,
)
from scripts.report.summary import (
    FREE_HITS,
    STAND_INS,
    copilot_note,
    culprit_name,
    hits_are_free,
    task_scores,
)
from scripts.report.task_sections import (
    marks_section,
    paths_section,
    prompts_section,
    scores_section,
    tracking_section,
)
from scripts.report.timeline import Timeline

MAX_DETAILED = 4
"""Of several sessions, so many of the newest are shown in full."""

_MAX_WARNINGS = 8
_SCORES = {
    "wrong": ("Wrong selections", "{:,}"),
    "selection_accuracy": ("Selections right", "{:.0%}"),
    "net_per_min": ("Net selections a minute", "{:.1f}"),
    "bits_per_min": ("Bits a minute", "{:.1f}"),
    "hits_per_min": ("Hits a minute", "{:.1f}"),
    "success": ("Success", "{:.0%}"),
    "mean_time_to_hit_s": ("Time to hit", "{:.1f} s"),
    "mean_path_efficiency": ("Path efficiency", "{:.0%}"),
    "fitts_bits_per_s": ("Fitts throughput", "{:.2f} bits/s"),
    "copilot_share": ("Copilot's share", "{:.0%}"),
}
_ABOUT_THE_PATH = ("mean_path_efficiency", "fitts_bits_per_s")
_COUNTS = {
    "resting_share": ("Time taken as rest", "{:.0%}"),
    "seconds": ("Length", "{:,.0f} s"),
    "samples": ("Samples", "{:,}"),
    "samples_lost": ("Samples lost", "{:,}"),
    "ticks": ("Ticks", "{:,}"),
    "overruns": ("Late ticks", "{:,}"),
}


def write_report(
    sessions: Iterable[Session | str | Path],
    path: str | Path,
    title: str | None = None,
    analyses: Sequence[dict[str, Any]] = (),
) -> Path:
    """Write the page, and return its absolute path. `analyses` spares working those out again."""
    require_replaceable(Path(path))
    return write_page(session_page(sessions, title, analyses), path)


def session_page(
    sessions: Iterable[Session | str | Path],
    title: str | None = None,
    analyses: Sequence[dict[str, Any]] = (),
    series: Mapping[str, str] | None = None,
) -> Page:
    """The report as blocks, for a caller that has sections of its own to add.

    `series` is as for `learning_section`.
    """
    ordered = in_time_order(s if isinstance(s, Session) else open_session(s) for s in sessions)
    if not ordered:
        raise InputError("A report needs at least one session.")
    known = {analysis["session"]: analysis for analysis in analyses}
    found = [known.get(str(session.folder)) or analyze_session(session) for session in ordered]
    several = len(ordered) > 1
    problems, sections = [], [learning_section(ordered, found, series or {})] if several else []
    notices: dict[str, list[str]] = {}
    for number, (session, analysis) in enumerate(zip(ordered, found, strict=True), 1):
        eeg = analysis["streams"].get(EEG, {})
        quality = measure_quality(session, eeg.get("nominal_hz") or eeg.get("wall_hz"))
        prefix = f"Session {number}: " if several else ""
        problems += [prefix + problem for problem in _problems(session, analysis, quality)]
        for notice in _notices(session, analysis):
            notices.setdefault(notice, []).append(str(number))
        if number > len(ordered) - MAX_DETAILED:
            heading = f"{prefix}{session.folder.name}" if several else "Summary"
            sections.append(Section(heading, _headline(session, analysis), major=several))
            sections += _details(session, analysis, quality)
    said = [
        f"Session{'s' * (len(numbers) > 1)} {', '.join(numbers)}: {text}" if several else text
        for text, numbers in notices.items()
    ]
    if len(ordered) > MAX_DETAILED:
        said.append(f"Only the newest {MAX_DETAILED} sessions are shown in full.")
    name = f"{len(ordered)} sessions" if several else f"Session {ordered[0].folder.resolve().name}"
    return Page(title or name, _subtitle(ordered, found), problems, said, sections)


def _subtitle(sessions: Sequence[Session], analyses: Sequence[dict[str, Any]]) -> str:
    subjects = dict.fromkeys(found["subject"] for found in analyses)
    dates = " to ".join(dict.fromkeys([date_of(sessions[0]), date_of(sessions[-1])]))
    names = ", ".join(subject or "unnamed" for subject in subjects)
    return f"Subject{'s' * (len(subjects) > 1)}: {names} · {dates}" if any(subjects) else dates


def _problems(session: Session, analysis: dict[str, Any], quality: Quality | None) -> list[str]:
    warnings = analysis["warnings"]
    found = [problem for problem in analysis["problems"] if problem not in warnings]
    if not analysis["ticks"]:
        found.append("No tick was recorded.")
    found += channel_problems(quality) + muting_warnings(session)
    if analysis["overruns"]:
        blamed = next(iter(analysis["late"]["blame"]), None) if analysis["late"] else None
        cause = blamed and culprit_name(blamed)
        late = f"Late ticks: {analysis['overruns']:,} of {analysis['ticks']:,}"
        found.append(f"{late}, most often because of {cause}." if cause else f"{late}.")
    # Damage to the files is always listed, however many warnings the run itself gave.
    logged = [warning for warning in dict.fromkeys(warnings) if warning not in session.warnings]
    found += [*session.warnings, *logged[:_MAX_WARNINGS]]
    if len(logged) > _MAX_WARNINGS:
        found.append(f"More warnings are in session.json: {len(logged) - _MAX_WARNINGS:,}.")
    return found


def _notices(session: Session, analysis: dict[str, Any]) -> list[str]:
    found = []
    if stand_in := analysis["stand_in"]:
        found.append(f"The EEG came from {STAND_INS.get(stand_in, stand_in)}.")
    if analysis["playback"]:
        found.append(
            f"The EEG was played back from {analysis['playback']}: it cannot aim a cursor."
        )
    if hits_are_free(analysis):
        found.append(FREE_HITS)
    if analysis["assisted"]:
        found.append(copilot_note(analysis))
    found += [f"{title}: {text}." for title, text in intervention_lines(analysis)]
    if not stand_in and any(session.facts("trained_on_stand_in")):
        found.append("The decoder was trained on a stand-in subject, not on this EEG.")
    if not session.manifest:
        found.append(
            "There is no session.json, as in RASPy's sessions: the sample rate is estimated from "
            "arrival times, and channels are numbered."
        )
    return found


def _headline(session: Session, analysis: dict[str, Any]) -> list[Block]:
    tiles = (
        {"Hits": f"{analysis['hits']:,} of {analysis['trials']:,}"} if analysis["trials"] else {}
    )
    shown_keys = _SCORES | _COUNTS if tiles else _COUNTS
    own = task_scores(analysis)
    tiles |= {title: value for title, value, _ in own}
    for key, (name, pattern) in shown_keys.items():
        if analysis[key] is not None:
            assisted = analysis["assisted"] and key in _ABOUT_THE_PATH
            tiles[f"{name} (assisted)" if assisted else name] = shown(analysis[key], pattern)
    if analysis["tick_us"]["p50"] is not None:
        tiles["Median latency"] = shown(analysis["tick_us"]["p50"], "{:,.0f} µs")
    if age := analysis["sample_age_ms"]:
        tiles["Sample to screen"] = shown(age["p50"], "{:,.1f} ms")
    facts = {"Status": analysis["status"]}
    facts |= {key.capitalize(): session.manifest.get(key) for key in ("model", "seed")}
    about = " · ".join(f"{name}: {value}" for name, value in facts.items() if value is not None)
    blocks: list[Block] = [Tiles(tiles), about]
    if controlled := [row for row in own if row[2]]:
        blocks.append(Table(("Score", "measured", "shuffled in time"), controlled))
    return blocks


def _details(session: Session, analysis: dict[str, Any], quality: Quality | None) -> list[Section]:
    timeline = Timeline(tick_seconds(session))
    return [
        paths_section(session, analysis),
        tracking_section(session, timeline),
        scores_section(analysis, timeline),
        marks_section(session, analysis, timeline),
        prompts_section(session),
        session_physiology_section(session),
        channels_section(quality),
        gaps_section(session, analysis, timeline),
        timing_section(session, analysis, timeline),
        kalman_section(session, timeline),
    ]
