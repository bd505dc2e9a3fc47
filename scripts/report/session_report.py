"""The HTML report of one session, or of several with their learning curve."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from main.session import Session, open_session
from main.support.errors import InputError
from modules.analysis.frames import dropped_text
from modules.analysis.quality import Quality, channel_problems
from modules.analysis.session import (
    Curves,
    analyze_session,
    in_time_order,
    learning_curves,
    started,
)
from modules.analysis.streams import tick_seconds
from scripts.report import charts
from scripts.report.loop_sections import kalman_section, timing_section
from scripts.report.menu_section import selections_section
from scripts.report.page import (
    Block,
    Chart,
    Page,
    Section,
    Table,
    require_replaceable,
    shown,
    write_page,
)
from scripts.report.session_verdict import ReportedSession, session_verdict, several_verdict
from scripts.report.signal_sections import channels_section, gaps_section
from scripts.report.summary import culprit_name, summary_facts, summary_notices
from scripts.report.task_sections import (
    marks_section,
    paths_section,
    prompts_section,
    scores_section,
    tracking_section,
)

MAX_DETAILED = 4
"""How many of the newest sessions are shown in full."""

_MAX_WARNINGS = 8
_CURVES = {
    "net_per_min": ("net selections a minute", 1, "Right less wrong selections."),
    "selection_accuracy": ("selections right (%)", 100, "Right selections over right and wrong."),
    "bits_per_min": ("bits a minute", 1, "Wolpaw's information transfer rate."),
    "letters_per_min": ("letters a minute", 1, "Right letters of the final text."),
    "hits_per_min": ("hits a minute", 1, "Hits over the time of all outward trials."),
    "success": ("success (%)", 100, "Hits as a share of finished trials."),
    "mean_time_to_hit_s": ("time to hit (s)", 1, "From cue to selection, over hits."),
    "fitts_bits_per_s": ("bits a second", 1, "Fitts throughput."),
}
_COLUMNS = {
    "trials": ("trials", "{:,}"),
    "hits": ("hits", "{:,}"),
    "wrong": ("wrong", "{:,}"),
    "hits_per_min": ("hits a minute", "{:.1f}"),
    "net_per_min": ("net a minute", "{:.1f}"),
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
) -> Page:
    """Describe the report. `analyses` spares working those out again."""
    ordered = in_time_order(s if isinstance(s, Session) else open_session(s) for s in sessions)
    if not ordered:
        raise InputError("A report needs at least one session.")
    known = {analysis["session"]: analysis for analysis in analyses}
    reported = [ReportedSession(s, known.get(str(s.folder)) or analyze_session(s)) for s in ordered]
    verdict = several_verdict(reported) if len(reported) > 1 else session_verdict(reported[0])
    page = sessions_body(reported, {})
    return replace(
        page, title=title or page.title, verdict=verdict.text, next_step=verdict.next_step
    )


def sessions_body(
    reported: Sequence[ReportedSession],
    series: Mapping[str, str],
    physiology_shown: Collection[Path] = (),
) -> Page:
    """Describe sessions, given in time order, for a caller that adds the verdict.

    `series` names the line of the learning curve that each session is on, by its folder's name.
    By default, each subject has a line. `physiology_shown` holds the folders of the sessions whose
    physiology the caller shows itself.
    """
    ordered, found = [each.session for each in reported], [each.analysis for each in reported]
    several = len(ordered) > 1
    problems, sections = [], [_learning_section(ordered, found, series)] if several else []
    notices: dict[str, list[str]] = {}
    for number, each in enumerate(reported, 1):
        session, analysis = each.session, each.analysis
        prefix = f"Session {number}: " if several else ""
        problems += [prefix + problem for problem in _problems(session, analysis, each.quality)]
        for notice in _notices(session, analysis):
            notices.setdefault(notice, []).append(str(number))
        if number > len(ordered) - MAX_DETAILED:
            heading = f"{prefix}{session.folder.name}" if several else "Summary"
            sections.append(Section(heading, _headline(session, analysis), major=several))
            sections += _details(each, session.folder not in physiology_shown)
    said = [
        f"Session{'s' * (len(numbers) > 1)} {', '.join(numbers)}: {text}" if several else text
        for text, numbers in notices.items()
    ]
    if len(ordered) > MAX_DETAILED:
        said.append(f"Only the newest {MAX_DETAILED} sessions are shown in full.")
    name = f"{len(ordered)} sessions" if several else f"Session {ordered[0].folder.resolve().name}"
    return Page(name, _subtitle(ordered, found), problems, said, sections)


def _subtitle(sessions: Sequence[Session], analyses: Sequence[dict[str, Any]]) -> str:
    subjects = dict.fromkeys(found["subject"] for found in analyses)
    dates = " to ".join(dict.fromkeys([_date_of(sessions[0]), _date_of(sessions[-1])]))
    names = ", ".join(subject or "unnamed" for subject in subjects)
    return f"Subject{'s' * (len(subjects) > 1)}: {names} · {dates}" if any(subjects) else dates


def _problems(session: Session, analysis: dict[str, Any], quality: Quality | None) -> list[str]:
    warnings = analysis["warnings"]
    found = [problem for problem in analysis["problems"] if problem not in warnings]
    if not analysis["ticks"]:
        found.append("No tick was recorded.")
    found += channel_problems(quality)
    if analysis["overruns"]:
        blamed = next(iter(analysis["late"]["blame"]), None) if analysis["late"] else None
        cause = blamed and culprit_name(blamed)
        late = f"Late ticks: {analysis['overruns']:,} of {analysis['ticks']:,}"
        found.append(f"{late}, most often because of {cause}." if cause else f"{late}.")
    # With flicker, the display has given a warning of its own.
    if (dropped := dropped_text(analysis["frames"])) and not analysis["frames"]["flickering"]:
        found.append(f"{dropped.capitalize()}.")
    # Damage to the files is always listed, however many warnings the run itself gave.
    logged = [warning for warning in dict.fromkeys(warnings) if warning not in session.warnings]
    found += [*session.warnings, *logged[:_MAX_WARNINGS]]
    if len(logged) > _MAX_WARNINGS:
        found.append(f"More warnings are in session.json: {len(logged) - _MAX_WARNINGS:,}.")
    return found


def _notices(session: Session, analysis: dict[str, Any]) -> list[str]:
    found = summary_notices(analysis)
    if not analysis["stand_in"] and any(session.facts("trained_on_stand_in")):
        found.append("The decoder was trained on a stand-in subject, not on this EEG.")
    if not session.manifest:
        found.append(
            "There is no session.json, as in RASPy's sessions: the sample rate is estimated from "
            "arrival times, and channels are numbered."
        )
    return found


def _headline(session: Session, analysis: dict[str, Any]) -> list[Block]:
    blocks: list[Block] = [summary_facts(analysis)]
    if session.manifest:
        blocks.append(
            f"Model: {session.manifest.get('model')} · Seed: {session.manifest.get('seed')}"
        )
    return blocks


def _details(reported: ReportedSession, with_physiology: bool) -> list[Section]:
    session, analysis = reported.session, reported.analysis
    timeline = charts.Timeline(tick_seconds(session))
    return [
        selections_section(session, analysis, timeline),
        paths_section(session, analysis),
        tracking_section(session, timeline),
        scores_section(analysis, timeline),
        marks_section(session, analysis, timeline),
        prompts_section(session),
        *([reported.physiology[1]] if with_physiology else []),
        channels_section(reported.quality),
        gaps_section(session, analysis, timeline),
        timing_section(session, analysis, timeline),
        kalman_section(session, timeline),
    ]


def _date_of(session: Session) -> str:
    return f"{when:%Y-%m-%d %H:%M}" if (when := started(session)) else "date unknown"


def _learning_section(
    sessions: Sequence[Session], analyses: Sequence[dict[str, Any]], series: Mapping[str, str]
) -> Section:
    """Plot and list sessions, given in time order. A session with no score is only listed."""
    curves = _curves_for(analyses)
    lines = {key: learning_curves(analyses, key, series) for key in curves}
    # A line keeps its colour in every chart, although a chart may lack some lines.
    every_line = list(dict.fromkeys(line for found in lines.values() for line in found))
    blocks: list[Block] = [
        _curve(lines[key], every_line, len(analyses), *curves[key]) for key in curves if lines[key]
    ]
    rows = [
        (
            f"{number}. {session.folder.name}",
            _date_of(session),
            found["subject"] or "",
            found["status"],
            *(
                shown(found[key] if found["trials"] or "per_min" not in key else None, pattern)
                for key, (_, pattern) in _COLUMNS.items()
            ),
        )
        for number, (session, found) in enumerate(zip(sessions, analyses, strict=True), 1)
    ]
    titles = ("Session", "started", "subject", "status", *(t for t, _ in _COLUMNS.values()))
    cut = [
        row for row, found in enumerate(analyses) if found["status"] in ("failed", "interrupted")
    ]
    return Section(
        "Learning curve" if blocks else "Sessions", [*blocks, Table(titles, rows, cut, 4)]
    )


def _curves_for(analyses: Sequence[dict[str, Any]]) -> dict[str, tuple[str, int, str]]:
    """Return the axis, scale and caption of each key. Net selections replace hits."""
    curves = dict(_CURVES)
    if all(found["wrong_targets"] for found in analyses if found["trials"]):
        del curves["hits_per_min"], curves["success"]
    for found in analyses:
        for key, score in (found["task_scores"] or {}).items():
            unit = f" ({charts.label(score['unit'])})" if score["unit"] else ""
            name = charts.label(score["title"]) + unit
            curves[f"task_scores.{key}"] = (name, 1, f"{score['title']}.")
    return curves


def _curve(
    lines: Curves,
    every_line: Sequence[tuple[str | None, str]],
    count: int,
    name: str,
    scale: int,
    caption: str,
) -> Chart:
    def draw(axes: Axes) -> None:
        for (series, origin), points in lines.items():
            style = every_line.index((series, origin)) % len(charts.COLORS)
            numbers, scores = np.transpose(points)
            (line,) = axes.plot(numbers, scale * scores, color=charts.COLORS[style], clip_on=False)
            # The space keeps a name that starts with "_" in the legend.
            text = f" {charts.label(series or 'unnamed')}{f' ({origin})' if origin else ''}"
            line.set(marker=charts.MARKERS[style], label=text)
        charts.span_from_zero(axes, [scale * y for points in lines.values() for _, y in points])
        axes.set(xlabel="session", ylabel=name, xlim=(0.5, count + 0.5))
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))

    return charts.chart(draw, caption)
