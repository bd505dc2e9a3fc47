import json
import sys

import numpy as np
import pytest

from main.support.locations import DEMO_DATA
from modules.labels import CLASSES
from modules.recordings.labeled import find_trials
from modules.recordings.reader import read_recording
from Offline_EEGNet.config import TrainingOptions
from scripts import make_demo_data as script


def test_bundled_recording_is_what_the_simulator_gives_today(tmp_path):
    script.write_prompted_session(
        tmp_path / "a.edf", script.RECORDING_TRIALS, script.RECORDING_SEED
    )
    fresh, bundled = read_recording(tmp_path / "a.edf"), read_recording(DEMO_DATA / "recording.edf")
    np.testing.assert_allclose(bundled.samples, fresh.samples, atol=0.1)
    assert (bundled.events, bundled.duration_s, bundled.warnings) == (fresh.events, 30, ())
    assert {trial.label for trial in find_trials(bundled, {})} == {*CLASSES, "rest"}
    assert bundled.path.stat().st_size < 200_000


def test_bundled_decoder_is_labeled_and_imperfect():
    training = json.loads((DEMO_DATA / "decoder/decoder.json").read_text())["training"]
    assert training["stand_in"] == "simulated"
    assert 0.75 <= training["accuracy"] <= 0.85
    assert TrainingOptions(**training["options"]) == TrainingOptions(stand_in="simulated")
    assert training["trials"]["rest"] > 0
    assert training["recordings"] == ["simulated_calibration.edf"]


def test_a_named_folder_is_never_overwritten(tmp_path, monkeypatch, capsys):
    (tmp_path / "recording.edf").write_text("precious")
    monkeypatch.setattr(sys, "argv", ["make_demo_data.py", "--out", str(tmp_path)])
    with pytest.raises(SystemExit, match="2"):
        script.main()
    assert "not empty" in capsys.readouterr().err
    assert (tmp_path / "recording.edf").read_text() == "precious"
