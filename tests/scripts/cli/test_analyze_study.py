"""A study's table and report. Its subjects are built from a few real sessions."""

import csv
import json
import shutil

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import synaptick as api
from main.session import open_session
from main.support.errors import InputError
from modules.analysis.headline import summarize
from scripts.report.page import write_page
from scripts.study.comparison import compare_conditions
from scripts.study.page import study_page
from scripts.study.reading import read_study
from scripts.study.table import csv_bytes, study_frame
from tests.support import ROOT, synaptick, synaptick_json


@pytest.fixture(scope="module")
def sessions(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sessions")
    for seed in range(4):
        settings = {"seed": seed}
        out = folder / str(seed)
        api.run("demo/closed_loop", seconds=30, fast=True, inline=True, out=out, settings=settings)
    return sorted(folder.iterdir())


@pytest.fixture
def subject(tmp_path, sessions):
    """Make a subject. A visit maps each condition, in order, to a session or to None."""

    def make(name, *visits, protocol="study", folder=None, person=False, **fields):
        folder, runs = tmp_path / (folder or name), []
        for number, visit in enumerate(visits, 1):
            steps = {}
            for place, (condition, source) in enumerate(visit.items(), 1):
                attempt = f"run{number}_block_{place}"
                shutil.copytree(sessions[source or 0], folder / attempt)
                if person:
                    manifest = folder / attempt / "session.json"
                    manifest.write_text(manifest.read_text().replace('"stand_in"', '"unused"'))
                steps[f"block_{place}"] = {
                    "kind": "run",
                    "status": "started" if source is None else "completed",
                    "attempts": [attempt],
                    "result": {"net_per_min": 999},
                    "condition": condition,
                    "answers": {"effort": (source or 0) ** 2 - 1, "by": "=me"},
                } | fields
            run = {"number": number, "protocol": protocol, "digest": "", "settings": []}
            runs.append(run | {"day": "2026-01-02", "steps": steps})
        progress = {"format": "synaptick-progress", "format_version": 1, "subject": name}
        text = json.dumps(progress | {"stand_in": not person, "runs": runs})
        (folder / "progress.json").write_text(text)
        return folder

    return make


def analysed(*folders, measure=None):
    study = read_study(folders, [])
    comparisons = compare_conditions(study, measure)
    return study, comparisons, study_page(study, comparisons, full=False)


def test_the_command_gives_the_table_and_scipys_test(subject, sessions, tmp_path):
    plans = {
        "A": [{"alone": 0, "helped": 1}, {"helped": 2, "alone": 0}],
        "B": [{"helped": 3, "alone": 1}],
        "C": [{"alone": 2, "helped": 0}, {"helped": 3, "alone": None}],
        "D": [{"alone": 1, "helped": None}],
    }
    for name, visits in plans.items():
        subject(name, *visits, folder=f"data/raspy/subject_{name}")
    words = ("analyze", *plans, "--csv", "t.csv", "--report", "r.html")
    found = synaptick_json(*words, cwd=tmp_path)

    net = [summarize(open_session(folder))["net_per_min"] for folder in sessions]
    table = pd.read_csv(tmp_path / "t.csv")
    assert list(table.columns[:4]) == ["subject", "visit", "order", "condition"]
    assert table.net_per_min.tolist() == pytest.approx(
        [net[i] for i in [0, 1, 2, 0, 3, 1, 2, 0, 3, 1]]
    )
    assert (table.order.tolist()[:4], table.visit.tolist()[:4]) == ([1, 2, 1, 2], [1, 1, 2, 2])
    (comparison,) = found["comparisons"]
    assert (comparison["main"]["measure"], comparison["left_out"]) == ("net_per_min", ["D"])
    for measure in (comparison["main"], comparison["secondary"][-1]):
        means = table.pivot_table(measure["measure"], "subject", "condition").dropna()
        expected = stats.ttest_1samp(means.helped - means.alone, 0)
        (difference,) = measure["differences"]
        assert (difference["t"], difference["p"]) == pytest.approx(tuple(expected))
        assert difference["interval"] == pytest.approx(expected.confidence_interval())
    assert measure["measure"] == "effort"
    assert "C's run2_block_2, D's run1_block_2" in found["notices"][0]
    assert "stand-ins" in found["verdict"]
    assert found["next_step"] == "Complete or restore the blocks of D."
    assert "Balance of the orders" in (tmp_path / "r.html").read_text("utf-8")

    before = sorted(tmp_path.iterdir())
    for files in (["t.csv", "new.html"], ["new.csv", "r.html"], ["new.csv", "t.csv/r.html"]):
        refused = synaptick("analyze", "B", "--csv", files[0], "--report", files[1], cwd=tmp_path)
        assert (refused.returncode, sorted(tmp_path.iterdir())) == (2, before), refused.stderr


def test_plain_sessions_give_a_row_a_trial(sessions, tmp_path):
    found = synaptick_json("analyze", *sessions[:2], "--csv", tmp_path / "t.csv", "--trials")
    trials = [trial for each in found["sessions"] for trial in each["per_trial"]]
    table = pd.read_csv(tmp_path / "t.csv")
    assert table.outcome.tolist() == [trial["outcome"] for trial in trials]
    assert table.duration_s.tolist() == pytest.approx([trial["duration_s"] for trial in trials])


def test_a_blinded_study_is_unblinded_only_by_a_file(subject):
    folder = subject("A", {"alone": 0, "helped": 1}, code="K7")
    found = synaptick_json("analyze", folder)
    assert "helped" not in json.dumps(found)
    assert [(row["condition"], row["hits"]) for row in found["rows"]] == [("K7", None)] * 2
    assert api.study_table(folder).condition.tolist() == ["alone", "helped"]


def test_users_text_stays_text(subject, tmp_path):
    names = ["=1+1", "a;@SUM(1)", "<b>被験者"]
    visit = {"<i>": 0, "-x": 1}
    folders = [subject(name, visit, folder=f"s{i}") for i, name in enumerate(names)]
    study, comparisons, _ = analysed(*folders)
    content = csv_bytes(study_frame(study.blocks))
    assert content.startswith(b"\xef\xbb\xbf")
    rows = list(csv.DictReader(content.decode("utf-8-sig").splitlines()))
    assert [row["subject"] for row in rows[::2]] == ["'=1+1", "a;'@SUM(1)", "<b>被験者"]
    assert (rows[1]["condition"], rows[0]["by"], rows[0]["effort"]) == ("'-x", "'=me", "-1")
    page = study_page(study, comparisons, full=True)
    html = write_page(page, tmp_path / "r.html").read_text("utf-8")
    assert "&lt;b&gt;被験者" in html
    assert "<i>" not in html
    assert "no variance" in page.verdict


def test_people_stand_ins_and_protocols_are_kept_apart(subject):
    visit = {"a": 0, "b": 1}
    folders = [subject("S", visit), subject("T", visit, protocol="other")]
    _, comparisons, page = analysed(*folders, subject("P", visit, person=True))
    pools = [(each.pool.protocol, each.pool.origin, each.main.subjects) for each in comparisons]
    assert pools == [
        ("study", "people", ["P"]),
        ("study", "stand-ins", ["S"]),
        ("other", "stand-ins", ["T"]),
    ]
    assert "too few subjects" in page.verdict


def test_three_conditions_are_corrected_and_unbalanced_orders_are_named(subject):
    folders = [subject(f"S{i}", {"a": 0, "b": i + 1, "c": i}) for i in range(3)]
    _, (comparison,), page = analysed(*folders, measure="effort")
    assert comparison.main.differences[0].p == pytest.approx(
        3 * stats.ttest_1samp([1, 4, 9], 0).pvalue
    )
    assert "correcting for 3 comparisons" in page.verdict
    assert any("not balanced" in problem for problem in page.problems)
    with pytest.raises(InputError, match="effort"):
        analysed(*folders, measure="efort")
    with pytest.raises(InputError, match="'by' is a choice"):
        analysed(*folders, measure="by")


def test_visits_with_other_settings_show_in_their_rows_and_the_verdict(subject):
    def with_settings(name, *settings):
        folder = subject(name, {"a": 0, "b": 1})
        progress = json.loads((folder / "progress.json").read_text())
        progress["runs"][0]["settings"] = settings
        (folder / "progress.json").write_text(json.dumps(progress))
        return folder

    alike = [with_settings("A", "decoder=mine", "monitor=2"), with_settings("B", "block.seed=3")]
    assert "different settings" not in analysed(*alike)[2].verdict
    study, _, page = analysed(*alike, with_settings("C", "targets=4", "target_diameter=0.4"))
    settings = study_frame(study.blocks).settings.fillna("").tolist()
    assert settings[::2] == ["", "", "target_diameter=0.4 targets=4"]
    assert "different settings" in page.verdict
    assert page.problems[-1].endswith(
        ": C's visit 1 (target_diameter is 0.4 instead of unset, targets is 4 instead of unset)."
    )


def test_missing_and_damaged_sessions_are_named_and_have_no_scores(subject):
    folder = subject("A", {"a": 0, "b": 1, "c": 2})
    shutil.rmtree(folder / "run1_block_1")
    task = folder / "run1_block_2" / "task.bin"
    task.write_bytes(task.read_bytes()[:-5000])
    study, _, page = analysed(folder)
    table = study_frame(study.blocks)
    assert table.status.tolist() == ["missing", "damaged", "completed"]
    assert table.net_per_min.isna().tolist() == [True, True, False]
    assert "block_1" in page.problems[0]
    assert "task.bin" in page.problems[1]


def test_nobody_is_counted_twice(subject):
    first, twin = subject("A", {"a": 0}), subject("A", {"a": 1}, folder="twin")
    for other, reason in [
        (first, "given twice"),
        (twin, "both belong"),
        (first / "run1_block_1", "also given"),
    ]:
        with pytest.raises(InputError, match=reason):
            api.study_table([first, other])


def test_kept_attempts_are_one_block(subject, sessions):
    folder = subject("A", {"a": 0}, kept=["earlier"], attempts=["earlier", "run1_block_1"])
    shutil.copytree(sessions[1], folder / "earlier")
    (block,), trials = api.study_table(folder).itertuples(), api.study_table(folder, trials=True)
    assert trials.session.nunique() == 2
    hits = (trials.outcome == "hit").sum()
    assert block.hits_per_min == pytest.approx(60 * hits / np.sum(trials.duration_s))


def test_a_subject_of_the_first_release_opens():
    study, comparisons, page = analysed(ROOT / "tests/stored/v1/subject")
    assert (comparisons, {block.status for block in study.blocks}) == ([], {"missing"})
    assert "nothing to compare" in page.verdict


def test_a_folder_of_subjects_is_those_subjects(subject, tmp_path):
    for name in "BA":
        subject(name, {"a": 0}, folder=f"study/{name}")
    assert api.study_table(tmp_path / "study").subject.tolist() == ["A", "B"]
    api.export(tmp_path / "study", to="bids", out=tmp_path / "bids")
    assert sorted(path.name for path in (tmp_path / "bids").glob("sub-*")) == ["sub-A", "sub-B"]


@pytest.mark.parametrize(("flag", "name"), [("--csv", "t.xlsx"), ("--report", "r.PDF")])
def test_the_name_of_another_format_is_refused(sessions, tmp_path, flag, name):
    refused = synaptick("analyze", sessions[0], flag, tmp_path / name)
    assert (refused.returncode, list(tmp_path.iterdir())) == (2, [])
    assert f"{flag} writes" in refused.stderr
