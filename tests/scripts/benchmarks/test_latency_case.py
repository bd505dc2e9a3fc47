"""`synaptick bench latency`."""

import json

import numpy as np
import pytest

from scripts.benchmarks import screen_latency
from scripts.cli import bench as run_benchmarks
from tests.support import synaptick


def test_each_sample_is_followed_to_the_frame_that_ends_its_glide():
    trace = {
        "nodes": np.array(["board", "task"]),
        "rows": np.array([2, 2, 3]),
        "arrived_at": np.array([9, 9, 62]),
        "released_at": np.array([10, 40, 70]),
        "stepped_at": np.array([[11, 13], [41, 42], [72, 73]]),
        "first_frame": np.array([0, 2, 4]),
        "made_at": np.array([14, 29, 43, 58, 75, 90]),
        "drawn_at": np.array([15, 31, 44, 59, 76, 93]),
        "ticks_shown": np.array([0.5, 1, 1.5, 2, 2.5, 3]),
    }
    stages = screen_latency.stages_s(np.array([0, 8, 60]), trace)
    assert {name: times.tolist() for name, times in stages.items()} == {
        "serial and BrainFlow": [1, 1, 2],
        "waiting for the tick": [9, 1, 8],
        "board": [1, 1, 2],
        "task": [2, 2, 1],
        "waiting for a frame": [1, 1, 2],
        "glide": [15, 15, 15],
        "drawing": [2, 2, 3],
    }


def test_without_xvfb_it_is_refused_by_name_and_otherwise_left_out(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("PATH", str(tmp_path))
    refused = synaptick("bench", "latency")
    assert refused.returncode == 2 and "Xvfb" in refused.stderr
    monkeypatch.setattr(run_benchmarks, "COMPARISONS", ("latency",))
    monkeypatch.setattr(run_benchmarks, "limit_native_threads", lambda insist: None)
    run_benchmarks.bench(seconds=1.0, as_json=True)
    printed = capsys.readouterr()
    assert json.loads(printed.out) == {} and "left out" in " ".join(printed.err.split())


@pytest.mark.skipif(bool(screen_latency.obstacle()), reason="needs Xvfb")
def test_the_real_loop_is_traced_from_the_port_to_the_screen(monkeypatch):
    monkeypatch.setattr(screen_latency, "SHORT_DT_US", 16_000)
    found = screen_latency.latency(1.0)
    assert list(found.by_tick) == ["16000"]
    short = found.by_tick["16000"]
    assert found.baseline_us > 0 and short["sample_age_ms"]["p50"] > 0 and short["samples"] > 0
    assert {"decoder_hidden", "kf_clda", "copilot"} < short["stages_us"].keys()
    assert short["stages_us"]["glide"] == 0
    assert any(line.startswith("copilot") for line in found.details())
