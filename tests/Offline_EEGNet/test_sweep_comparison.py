import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from Offline_EEGNet.config import TrainingOptions
from Offline_EEGNet.sweep.comparison import compare
from Offline_EEGNet.sweep.grid import parse_grid
from Offline_EEGNet.sweep.run import SweepResult
from Offline_EEGNet.sweep.settings import name_settings
from Offline_EEGNet.sweep.subjects import Source, find_subjects
from Offline_EEGNet.sweep.table import Row
from scripts.report.sweep_report import describe_sweep
from tests.Offline_EEGNet.test_sweep import subject  # noqa: F401 (It is a fixture.)
from tests.support import synaptick_json, write

LAB = """
    from sklearn.dummy import DummyClassifier

    def make(answer):
        return DummyClassifier(strategy="constant", constant=answer)
"""
SCRIPT = """
    import json, mne, synaptick

    print("started")
    raw = mne.io.read_raw("c_raw.fif", verbose="error")
    grid = {"method": ["csp_lda", "lab.py:make"], "arguments.answer": [0, 9]}
    result = synaptick.sweep(["a.yaml", "b.yaml", raw], grid, "out", folds=2, workers=1)
    assert "<img" in result._repr_html_()
    print(json.dumps([result.status, result.table.to_json(orient="records")]))
"""


def row(subject, setting, accuracy, **others):  # noqa: F811
    plain = Row(f"{subject}.yaml", {}, accuracy, [accuracy], {}, 0.25, "", subject, setting, False)
    return replace(plain, **others)


def rows_of(table, **others):
    return [row(f"s{s}", f"m{m}", value, **others) for (s, m), value in np.ndenumerate(table)]


def compared(rows):
    return compare([SimpleNamespace(source=source(r.config)) for r in rows], rows)


def source(*files, named=()):
    return Source(files[0], named, tuple(Path("/", file) for file in files), frozenset())


def verdict(rows):
    return describe_sweep(SweepResult(Path(), 0, 0, 0, [], rows, compared(rows), [])).verdict


def test_the_unit_is_the_subject_and_unlike_rows_stay_apart():
    table = np.array([[0.4, 0.5], [0.6, 0.72], [0.3, 0.41], [0.5, 0.58]])
    seeds = [*rows_of(table - 0.01), *rows_of(table + 0.01)]
    unlike = [{"chance": 0.5}, {"stand_in": "simulated"}, {"shuffled": True}]
    rows = [*(r for others in unlike for r in rows_of(table / 2, **others)), *seeds]
    people, *others = compared(rows)
    assert len(others) == 3 and people.settings == ["m1", "m0"]
    np.testing.assert_allclose(people.accuracies, table[:, ::-1])
    interval = stats.t.interval(0.95, 3, table[:, 1].mean(), stats.sem(table[:, 1]))
    assert people.means[0].interval == pytest.approx(interval)
    assert people.differences[0].p == pytest.approx(stats.ttest_rel(*table.T).pvalue)
    assert "People (chance 25%): m1 has the highest accuracy across 4 subjects" in verdict(rows)


def test_the_best_of_many_is_corrected_for_every_pair():
    table = np.random.default_rng(0).normal(0.5, 0.02, (6, 6)) + np.eye(6)[2] * 0.04
    (found,) = compared(rows_of(table))
    assert (found.settings[0], len(found.differences)) == ("m2", 5)
    for each in found.differences:
        plain = stats.ttest_rel(table[:, 2], table[:, int(found.settings[each.first][1])]).pvalue
        assert each.p == pytest.approx(min(1, 15 * plain))
    assert "correcting for 15 comparisons. Its score is flattered" in verdict(rows_of(table))


def test_what_is_unfinished_or_unlike_is_left_out_by_name():
    rows = rows_of(np.array([[0.4, 0.5, None]] * 4 + [[0.9, None, None]]))
    rows += [row("s3", "m0", None), row("", "m0", 0.9, config="all.yaml")]
    rows += [row("s5", "m0", 0.9), row("s5", "m1", 0.9, config="other.yaml")]
    (found,) = compared(rows)
    assert (found.subjects, found.settings) == (["s0", "s1", "s2"], ["m1", "m0"])
    assert [text.split()[0] for text in found.left_out] == ["all.yaml", "m2", "s3", "s4", "s5"]
    assert verdict([row("a", "m0", None)]) == "No setting has results that can be compared."


@pytest.mark.parametrize(
    ("sources", "subjects"),
    [
        ([source("S01/a.edf"), source("S01/b.edf")], ["S01", "S01"]),
        ([source("P1/mon/a"), source("P1/tue/a"), source("P2/mon/a")], ["P1", "P1", "P2"]),
        ([source("ann/s1"), source("ann/s2"), source("bob/s1")], ["ann", "ann", "bob"]),
        ([source("S1R3.edf"), source("S1R4.edf"), source("S2R3.edf")], ["S1", "S1", "S2"]),
        ([source("a"), source("b"), source("c", "a")], ["a", "b", "a"]),
        ([source("a"), source("b", "a", named=("ann",))], ["ann", "ann"]),
        ([source("S1/a", "S2/a"), source("b", named=("ann", "bob"))], ["", ""]),
    ],
)
def test_who_the_subject_is(sources, subjects):
    assert list(find_subjects(sources).values()) == subjects


def test_options_that_differ_between_configurations_make_settings():
    def names(*options):
        return name_settings([({"seed": "0"}, TrainingOptions(**each)) for each in options])

    assert names({"method": "tangent", "mains_hz": 50}, {"method": "tangent"}) == (
        ["method=tangent"] * 2
    )
    lda = {"method": "csp_lda"}
    assert names({"method": "tangent"}, lda, lda | {"csp_filters": 2}) == [
        "method=tangent",
        "method=csp_lda csp_filters=4",
        "method=csp_lda csp_filters=2",
    ]


def test_an_argument_spans_at_commas_but_a_list_stays_a_list():
    grid = parse_grid(["arguments.C=1,2", "arguments.band=[8,30]"], [])
    assert [list(map(str, settings)) for _, settings in grid.combinations()] == [
        ["arguments.band=[8,30]", f"arguments.C={value}"] for value in (1, 2)
    ]


def test_a_script_sweeps_a_labs_arguments_and_the_command_resumes_it(subject, tmp_path):  # noqa: F811
    configs = [subject(name, seed) for seed, name in enumerate("abc")]
    write(tmp_path / "lab.py", LAB)
    write(tmp_path / "main.py", "raise SystemExit('This is not Synaptick.')")
    ran = subprocess.run(
        [sys.executable, write(tmp_path / "script.py", SCRIPT)], capture_output=True, text=True
    )
    assert ran.returncode == 0, ran.stderr
    started, printed = ran.stdout.splitlines()
    assert started == "started" and "started" not in ran.stderr
    status, records = json.loads(printed)
    accuracies = [record["accuracy"] for record in json.loads(records)]
    # Always giving one of four equal classes scores a quarter, and there is no class 9.
    assert (status, accuracies[1::3], accuracies[2::3]) == ("failed", [0.25] * 3, [None] * 3)

    grid = ("--grid", "method=csp_lda,lab.py:make", "--grid", "arguments.answer=0")
    result = synaptick_json("sweep", *configs[:2], *grid, "--out", "out")
    assert (result["ran"], result["reused"]) == (0, 8)
    (comparison,) = result["comparisons"]
    assert comparison["settings"] == ["method=csp_lda", "method=lab.py:make arguments.answer=0"]
    assert comparison["means"][0]["mean"] == pytest.approx(np.mean(accuracies[:6:3]))
    assert "need at least 3 subjects" in result["verdict"]
    assert "<img" in Path(result["report"]).read_text(encoding="utf-8")
