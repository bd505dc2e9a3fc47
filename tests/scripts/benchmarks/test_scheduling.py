"""The scheduling benchmarks run and check their results. Nothing here asserts on a time."""

import os

import pytest

from main.support.errors import SynaptickError
from scripts.benchmarks import chain_length, timer_error
from scripts.benchmarks.cases import scheduler
from scripts.benchmarks.chains import Trace, ours
from tests.support import synaptick, synaptick_json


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
    monkeypatch.setattr(ours, "run_chain", lambda *_, **__: Trace([1.0, 1.0], [4, 5]))
    with pytest.raises(SynaptickError, match="differs"):
        scheduler.compare(0.05)


@pytest.mark.parametrize(
    ("words", "message"), [(["eegent"], "Did you mean 'eegnet'"), (["--seconds", "0"], "--seconds")]
)
def test_bad_input_is_refused_before_anything_is_timed(words, message):
    finished = synaptick("bench", "iir", *words)
    assert finished.returncode == 2
    assert message in finished.stderr
    assert "Timing" not in finished.stderr


def test_a_longer_chain_passes_every_tick_along():
    assert chain_length.measure(12, ticks=10, dt_us=5000)["% slots run"] > 0


def test_the_timer_survey_sees_no_tick_start_early():
    for times_us in timer_error.measure(0.2, loaded=False).values():
        assert len(times_us)
        assert (times_us >= 0).all()
