"""What `analyze` and the report say of sessions with flicker."""

import re
import shutil
import statistics

import pytest

from main.session import open_session
from modules.analysis.session import analyze_session
from scripts.report.session_report import session_page
from scripts.report.session_verdict import ReportedSession, session_verdict
from tests.support import synaptick_json

QUICK = ("--fast", "--inline", "--headless")


@pytest.fixture(scope="module")
def menu(tmp_path_factory):
    folder = tmp_path_factory.mktemp("menu")
    settings = ("--set=decoder=flicker", "--set=copy=random", "--seconds=90")
    synaptick_json("run", "sim/choose", *QUICK, *settings, "--out", folder)
    return folder


def assert_every_frequency_is_found(analysis):
    responses = analysis["flicker_response"]["responses"]
    assert {each["direction"]: each["hz"] for each in responses} == analysis["flicker_hz"]
    assert all(each["rise_db"] > 0 for each in responses)
    assert statistics.mean(each["separation"] for each in responses) > 0.6


def test_without_wishes_the_selections_name_the_rounds(menu, tmp_path):
    manifest = shutil.copytree(menu, tmp_path / "free") / "session.json"
    manifest.write_text(re.sub(r'"state_task": "\w+",?', "", manifest.read_text()))
    analysis = analyze_session(open_session(manifest.parent))
    assert "decoder selected" in analysis["flicker_response"]["finding"]
    assert_every_frequency_is_found(analysis)


def test_the_response_to_the_wished_keys_replaces_the_rhythms(menu):
    session = open_session(menu)
    analysis = analyze_session(session)
    assert not analysis["flicker_response"]["by_selection"]
    assert_every_frequency_is_found(analysis)
    page = session_page([session], analyses=[analysis])
    titles = [section.title for section in page.sections]
    assert "Response to the flicker" in titles and "Physiology" not in titles
    assert analysis["flicker_response"]["finding"] in page.verdict
    poor = {"hits": 2, "wrong": 18, "frames": {"dropped_share": 0.3}}
    assert "dropped 30%" in session_verdict(ReportedSession(session, analysis | poor)).text
