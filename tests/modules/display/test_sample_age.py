"""How old samples are when they are shown."""

from types import SimpleNamespace

import numpy as np

from main.batch import Batch
from modules.display import display_module
from modules.display.display_module import SampleAges
from tests.support import synaptick, synaptick_json, write

EEG = SimpleNamespace(connected=True, signal="eeg", spec=SimpleNamespace(rate_hz=125))
MODEL = """
    modules:
      timer: {params: {dt: 8000}}
      UpdateEEG: {name: simulated_subject}
      prompts:
      display: {params: {width_px: 400, height_px: 300}}
      logger:
"""


def batch(*ticks):
    """Each tick is its newest sample's arrival in nanoseconds, and the rows so far."""
    fields = [("arrival_ns", "int64"), ("counts", [("eeg", "int64")])]
    return Batch(np.array([(ns, (rows,)) for ns, rows in ticks], fields), 0, {}, {}, False)


def test_a_sample_ages_until_its_glide_has_been_drawn(monkeypatch):
    clock = SimpleNamespace(perf_counter=iter([1.005, 1.040]).__next__)
    monkeypatch.setattr(display_module, "time", clock)
    ages = SampleAges(EEG)
    ages.expect(batch((10**9, 3), (10**9, 3)), whole_at=1.03)
    ages.drawn(1.004)
    ages.settle()
    assert ages.spread_ms() is None
    ages.drawn(1.037)
    ages.settle()
    assert ages.spread_ms() == {"p50": 48.0, "p99": 56.0}


def test_a_session_reports_it_and_replays_without_it(tmp_path, monkeypatch):
    monkeypatch.setenv("SDL_VIDEODRIVER", "dummy")
    model, out = write(tmp_path / "model.yaml", MODEL), tmp_path / "session"
    ages = synaptick_json("run", model, "--seconds", 0.5, "--out", out)["sample_age_ms"]
    assert 0 < ages["p50"] <= ages["p99"]
    assert f"{ages['p50']:,.1f} ms median" in synaptick("analyze", out).stdout
    replayed = synaptick_json("replay", out, cwd=tmp_path)
    assert replayed["identical"] and replayed["sample_age_ms"] is None
