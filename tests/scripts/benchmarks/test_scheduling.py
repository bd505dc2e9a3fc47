"""The scheduling benchmarks run and check their results. Nothing here asserts on a time."""

import os
from importlib import import_module

import pytest
from typer.testing import CliRunner

from main.support.errors import SynaptickError
from scripts.benchmarks import scheduling
from scripts.benchmarks.cases import COMPARISONS, SURVEYS
from scripts.cli._app import app
from tests.support import synaptick_json


def test_bench_gives_the_promised_keys():
    answer = synaptick_json("bench", "scheduler", "iir", "--seconds", 0.05)
    assert list(answer) == ["scheduler", "iir"]
    assert answer["scheduler"]["baseline"] == "ezmsg"
    assert {"script modules", "bare pipes"} <= answer["scheduler"]["others_us"].keys()
    for case in answer.values():
        assert case["speedup"] == pytest.approx(case["baseline_us"] / case["ours_us"])
        assert case["blas"]
        assert bool(case["warnings"]) == bool(os.environ.get("OPENBLAS_CORETYPE"))


def test_a_chain_that_loses_a_stage_is_not_timed(monkeypatch):
    monkeypatch.setattr(scheduling, "run_our_chain", lambda *_, **__: ([1.0, 1.0], [4, 5]))
    with pytest.raises(SynaptickError, match="differs"):
        scheduling.scheduler(0.05)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("iir eegent", "Did you mean 'eegnet'"),
        ("iir --seconds 0", "--seconds"),
        ("iir cost --set runs=1", "one survey at a time"),
        ("cost --set run=1", "Did you mean 'runs'"),
        ("cost --set runs=0", "'runs' should be greater than 0"),
        ("iir endurance --seconds 1", "takes no --seconds"),
        ("control", "--set people="),
        ("robust_csp", "--set configs="),
    ],
)
def test_bad_input_is_refused_before_anything_is_timed(words, message):
    finished = CliRunner().invoke(app, ["bench", *words.split()])
    assert finished.exit_code == 2
    assert message in finished.stderr
    assert "Timing" not in finished.stderr


def test_a_longer_chain_passes_every_tick_along():
    options = ["--seconds", 0.05, "--set", "modules=12", "--set", "dt_us=5000"]
    [row] = synaptick_json("bench", "chain_length", *options)["chain_length"]["rows"]
    assert row["modules"] == 12 and row["slots_run_share"] > 0


def test_the_timer_survey_sees_no_tick_start_early():
    for times_us in scheduling.start_errors_us(0.2).values():
        assert len(times_us)
        assert (times_us >= 0).all()


def test_every_case_names_a_function():
    for name, case in (COMPARISONS | SURVEYS).items():
        assert callable(getattr(import_module(f"scripts.benchmarks.{case.file}"), name))
