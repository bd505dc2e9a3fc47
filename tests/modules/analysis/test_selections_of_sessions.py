import json
import shutil

import numpy as np
import pytest

from main.run import RunOptions, run_session
from main.session import open_session
from main.support.errors import InputError
from modules.analysis.headline import summarize
from modules.analysis.session import learning_curves
from modules.task.scores import wolpaw_bits
from scripts.protocol.definition import load_protocol
from scripts.protocol.outcome import summary_of
from scripts.protocol.progress import StepRecord, SubjectProgress
from scripts.protocol.resume import Choices, choose_run
from scripts.protocol.runner import run_protocol
from scripts.report.session_report import session_page
from scripts.report.summary import FREE_HITS, print_summary
from tests.support import ROOT, write

KEYS = ("wrong", "selection_accuracy", "net_per_min", "bits_per_min")
OLD_WITH_FREE_HITS = ROOT / "tests/stored/v1/replays/bayes_copilot"


@pytest.fixture(scope="module")
def session(tmp_path_factory):
    """The ring has no gaps, so that some selections are wrong."""
    out = tmp_path_factory.mktemp("selections") / "session"
    options = RunOptions(90, fast=True, inline=True, headless=True, out=out)
    settings = ["wrong_targets=true", "target_diameter=0.53", "kf_4_directions.hold_s=0"]
    return open_session(run_session("sim/simulated_subject", settings, options).folder)


def test_selections_are_counted_and_shown(session, capsys):
    summary = summarize(session)
    right, wrong = (np.count_nonzero(session["task"]["game_state"] == ord(c)) for c in "HW")
    assert right > 0 and wrong > 0
    accuracy = right / (right + wrong)
    bits = (right + wrong) * wolpaw_bits(accuracy, 8)
    expected = [wrong, accuracy, (right - wrong) / 1.5, bits / 1.5]
    assert [summary[key] for key in KEYS] == pytest.approx(expected)
    print_summary(summary)
    words = f"{wrong} wrong, {accuracy:.0%} right"
    assert words in capsys.readouterr().out
    assert words in summary_of(StepRecord(kind="run", result=summary))
    assert FREE_HITS not in session_page([session]).notices


def test_a_session_from_before_declarations_scores_the_same(session, tmp_path):
    old = shutil.copytree(session.folder, tmp_path / "old")
    manifest = json.loads((old / "session.json").read_text())
    manifest["nodes"]["kf_4_directions"]["facts"] = {}
    (old / "session.json").write_text(json.dumps(manifest))
    before, now = summarize(open_session(old)), summarize(session)
    assert [before[key] for key in KEYS] == [now[key] for key in KEYS]


def test_where_nothing_could_be_wrong_there_is_no_accuracy(session, capsys):
    free = summarize(open_session(OLD_WITH_FREE_HITS))
    assert free["wrong_targets"] is False and [free[key] for key in KEYS] == [None] * 4
    print_summary(free)
    assert "Hits do not measure control" in capsys.readouterr().out
    assert FREE_HITS in session_page([OLD_WITH_FREE_HITS]).notices
    scored = summarize(session)
    both = [scored, scored | {"wrong_targets": False}]
    assert len(learning_curves(both, "hits_per_min", {})) == 2


@pytest.mark.parametrize("name", ["first_day", "later_day"])
def test_the_shipped_protocols_score_every_closed_loop_honestly(name):
    loops = [step for step in load_protocol(name).steps if "exp/kf-4-directions" in step.uses]
    assert ["wrong_targets" in step.settings for step in loops] == [False] * 3


@pytest.mark.parametrize(
    ("model", "condition", "message"),
    [
        ("sim/simulated_subject", "net_per_min < 1", "wrong_targets: true"),
        ("sim/pursuit", "task_scores.eror > 1", "no score 'eror'.*error"),
    ],
)
def test_a_condition_that_cannot_be_measured_is_refused(
    tmp_path, monkeypatch, model, condition, message
):
    monkeypatch.chdir(tmp_path)
    settings = {"decoder": "bundled"} | ({} if "pursuit" in model else {"wrong_targets": False})
    step = {"run": model, "set": settings, "seconds": 1, "stop_if": condition}
    protocol = load_protocol(write(tmp_path / "p.yaml", json.dumps([step])))
    with pytest.raises(InputError, match=message):
        run_protocol(protocol, "S", RunOptions(fast=True, inline=True, headless=True))


def test_a_step_that_an_earlier_release_stored_gains_the_scores(session, tmp_path):
    now = summarize(session)
    old = {key: now[key] for key in ("hits", "trials", "hits_per_min")}
    protocol = load_protocol(write(tmp_path / "p.yaml", "[run: sim/simulated_subject]"))
    progress = SubjectProgress(subject="S")
    record = choose_run(protocol, progress, tmp_path, Choices()).steps["run"]
    record.status, record.result, record.attempts = "completed", old, [session.folder.name]
    progress.release = "0.1.0"
    choose_run(protocol, progress, session.folder.parent, Choices())
    assert [record.result[key] for key in KEYS] == [now[key] for key in KEYS]
