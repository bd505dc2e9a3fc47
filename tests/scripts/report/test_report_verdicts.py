"""What the reports of one session, of several and of a subject open with."""

import base64
import re
import shutil
from dataclasses import replace
from datetime import date
from unittest.mock import patch

import pytest

from main.session import open_session
from modules.analysis.session import analyze_session
from scripts.protocol.definition import load_protocol
from scripts.protocol.outcome import subject_page
from scripts.protocol.progress import Run, StepRecord, SubjectProgress
from scripts.report import session_report
from scripts.report.page import Chart, write_page
from scripts.report.session_report import session_page, write_report
from scripts.report.session_verdict import ReportedSession, session_verdict, several_verdict
from tests.support import synaptick_json

QUICK = ("--fast", "--inline", "--headless")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("subject")
    prompts = load_protocol("first_day").steps[1].settings
    settings = [f"--set={name}={entry.value}" for name, entry in prompts.items()]
    synaptick_json("run", "sim/open_loop", *QUICK, *settings, "--out", folder / "1_prompts")
    synaptick_json("run", "demo/closed_loop", *QUICK, "--seconds", 60, "--out", folder / "2_steer")
    return folder


def steered(folder, **changes):
    session = open_session(folder / "2_steer")
    scores = {"trials": 20, "hits": 3, "wrong": 17}
    return ReportedSession(session, analyze_session(session) | scores | changes)


def test_a_stand_in_with_control_says_both(folder):
    verdict = session_page([folder / "2_steer"]).verdict
    assert verdict.startswith("For a stand-in, not a person: there is control beyond chance")
    assert "binomial test" in verdict


@pytest.mark.parametrize(
    ("changes", "verdict", "next_step"),
    [
        ({}, "no control beyond chance was shown: 3 of 20", "train the decoder again"),
        ({"hits": 19, "wrong": 1}, "there is control beyond chance", "Go on"),
        ({"hits": 10, "wrong": 10}, "not yet reliable", "Practise"),
        ({"hits": 19, "wrong": 1, "assisted": True}, "with a copilot's help", "no copilot"),
        ({"hits": 1, "wrong": 1, "trials": 2}, "too few selections", "longer session"),
        ({"playback": "a.edf"}, "does not measure control", "evaluate"),
        ({"wrong_targets": False, "hits": 20}, "does not test control", "wrong targets"),
        ({"outage_s": {"silent": 30}}, "nothing about the participant", "synaptick check"),
        ({"samples_lost": 2000}, "nothing about the participant", "receiver"),
        ({"overruns": 600}, "the computer was late", "Close other programs"),
        ({"status": "failed"}, "nothing about the participant", "fault"),
    ],
)
def test_the_verdict_follows_from_the_data(folder, changes, verdict, next_step):
    found = session_verdict(steered(folder, **changes))
    assert verdict in found.text and next_step in found.next_step


@pytest.mark.parametrize(("slots", "is_blamed"), [(3, False), (4, True)])
def test_only_delays_that_cost_the_cursor_movement_spoil_a_result(folder, slots, is_blamed):
    reported = steered(folder, overruns=1199)
    session = replace(reported.session, manifest=reported.session.manifest | {"dt_us": 16_000})
    column = session.column
    late_slots = slots * column("task", "tick_slot")
    with patch.object(type(session), "column", autospec=True) as read:
        read.side_effect = lambda _, *name: late_slots if name[1] == "tick_slot" else column(*name)
        found = session_verdict(ReportedSession(session, reported.analysis))
    assert ("the computer was late" in found.text) == is_blamed


@pytest.mark.parametrize(("skipped", "is_blamed"), [(2, False), (60, True)])
def test_a_few_long_stalls_spoil_a_result(folder, skipped, is_blamed):
    reported = steered(folder)
    session = replace(reported.session, manifest=reported.session.manifest | {"dt_us": 16_000})
    column = session.column
    ticks = column("task", "tick_slot")
    slots = ticks + ticks // 50 * skipped
    times = {"overruns": len(ticks) // 50, "seconds": 0.016 * slots.max()}
    with patch.object(type(session), "column", autospec=True) as read:
        read.side_effect = lambda _, *name: slots if name[1] == "tick_slot" else column(*name)
        found = session_verdict(ReportedSession(session, reported.analysis | times))
    assert ("the computer stalled" in found.text) == is_blamed


def test_a_copilot_does_not_speak_for_several_sessions(folder):
    sessions = [steered(folder), steered(folder, hits=20, wrong=0, assisted=True)]
    assert re.match("Session 1 .* no control", several_verdict(sessions).text)


def test_the_subjects_report_keeps_its_rhythms_and_its_links(folder, tmp_path, monkeypatch):
    monkeypatch.setattr(session_report, "MAX_DETAILED", 1)
    write_report([folder / "2_steer"], folder / "2_steer/report.html")
    steps = {
        name: StepRecord(kind="run", status="completed", attempts=[name])
        for name in ("1_prompts", "2_steer")
    }
    run = Run(number=1, protocol="p", digest="", settings=[], day=date.today(), steps=steps)
    page = subject_page(SubjectProgress(subject="S", runs=[run]), folder)
    assert "control beyond chance" in page.verdict and "Mu and beta respond" in page.verdict
    assert re.search(r"Right Hand \(mu by \d\d% at C3.*Left Hand \(mu by \d\d% at C4", page.verdict)
    assert next(s for s in page.sections if s.title == "Physiology").blocks
    write_page(page, folder / "report.html")
    moved = shutil.copytree(folder, tmp_path / "moved")
    (link,) = re.findall('<a href="([^"]+)"', (moved / "report.html").read_text("utf-8"))
    assert (moved / link).samefile(moved / "2_steer/report.html")


def svg_of(chart):
    return base64.b64decode(chart.svg_base64).decode()


def test_a_step_keeps_its_colour_where_another_has_no_score(folder):
    first = steered(folder, session="a", mean_time_to_hit_s=None)
    reported = [first, steered(folder, session="b")]
    sessions, analyses = [r.session for r in reported], [r.analysis for r in reported]
    blocks = session_report._learning_section(sessions, analyses, {"a": "a", "b": "b"}).blocks
    charts = {block.caption: svg_of(block) for block in blocks if isinstance(block, Chart)}
    only_second = charts["From cue to selection, over hits."]
    assert "#d55e00" in only_second and "#0072b2" not in only_second


def test_targets_that_were_not_cued_are_drawn(tmp_path):
    synaptick_json("run", "demo/closed_loop", *QUICK, "--seconds", 2, "--out", tmp_path / "s")
    sections = {s.title: s.blocks for s in session_page([tmp_path / "s"]).sections}
    assert svg_of(sections["Cursor paths"][0]).count("stroke: #8c8c8c; stroke-width: 0.6") == 8


def test_a_summary_names_a_channel_that_was_muted_from_the_start(tmp_path):
    words = ("--seconds", 2, "--set", "signal_check.mute=[P3]", "--out", tmp_path / "s")
    summary = synaptick_json("run", "demo/closed_loop", *QUICK, *words)
    assert "The operator muted P3 for 100% of the session." in summary["warnings"]
