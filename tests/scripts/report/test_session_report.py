import base64
import json
import re
import shutil
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy.signal import welch

from main.session import open_session
from main.support.errors import InputError
from modules.analysis.quality import measure_quality
from scripts.report.session_report import session_page, write_report
from tests.support import synaptick_json

NAME = "[<b>$x^$ ${a}"


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo") / "session"
    words = ("--fast", "--inline", "--set", f"subject={NAME}", "--out", folder)
    assert synaptick_json("demo", *words)["report"] == str(folder / "report.html")
    return folder


def altered(demo, folder, **changes):
    shutil.copytree(demo, folder)
    manifest = open_session(demo).manifest | changes
    (folder / "session.json").write_text(json.dumps(manifest))
    return folder


def test_the_demo_has_every_section_and_names_its_stand_in(demo):
    html = (demo / "report.html").read_text("utf-8")
    for text in ("Cursor paths", "Channels", "Gaps", "Tick timing", "Kalman", "not a person"):
        assert text in html
    assert "Needs attention" not in html


def test_an_unnamed_session_is_not_put_down_to_the_named_subject(demo, tmp_path):
    unnamed = altered(demo, tmp_path / "unnamed", subject=None, started="2001-01-01T00:00:00+00:00")
    assert session_page([demo, unnamed]).subtitle.startswith(f"Subjects: unnamed, {NAME} · ")


def test_several_sessions_are_in_time_order_and_markup_stays_text(demo, tmp_path):
    channels = [NAME, *open_session(demo).manifest["channels"][1:]]
    changes = {"started": "2001-01-01T00:00:00+00:00", "status": "failed", "channels": channels}
    early = altered(demo, tmp_path / "early", **changes)
    html = write_report([demo, early], tmp_path / "r.html").read_text("utf-8")
    assert html.index("Session 1: The session failed") < html.index("Learning curve")
    assert "1. early" in html and "<b>" not in html and "Subject: [&lt;b&gt;$x^$ ${a}" in html
    figures = map(base64.b64decode, re.findall(r'base64,([^"]+)', html))
    assert NAME in {text for svg in figures for text in ElementTree.fromstring(svg).itertext()}


def test_a_session_with_no_ticks(demo, tmp_path):
    folder = altered(demo, tmp_path / "empty", status="interrupted", records={})
    for path in folder.glob("*.bin"):
        path.write_bytes(b"\n".join(path.read_bytes().split(b"\n")[:3]) + b"\n")
    html = write_report([folder], tmp_path / "r.html").read_text("utf-8")
    assert "No tick was recorded" in html and "<img" not in html


def test_raspy_session(shared_data, tmp_path):
    html = write_report([shared_data / "raspy/session"], tmp_path / "r.html").read_text("utf-8")
    assert "ch16" in html and "Tick timing" not in html


def test_only_a_report_is_overwritten(demo, tmp_path):
    notes = tmp_path / "notes.html"
    notes.write_text("mine")
    with pytest.raises(InputError, match="not a Synaptick report"):
        write_report([demo], notes)
    assert notes.read_text() == "mine"
    earlier = shutil.copy(demo / "report.html", tmp_path)
    assert "<h1>Again" in write_report([demo], earlier, title="Again").read_text("utf-8")


def test_spectra_are_welch(demo):
    session = open_session(demo)
    raw = session["eeg"]["eegbuffersignal"][:, :-1].astype(float)
    _, expected = welch(raw.T, 125, nperseg=250, noverlap=0, detrend="linear")
    np.testing.assert_allclose(measure_quality(session, 125).density, expected, rtol=1e-6)
