"""MNE's objects and scikit-learn's estimators, given to the package's functions as they are."""

import importlib
import sys
from dataclasses import replace
from datetime import datetime, timezone

import mne
import numpy as np
import pytest
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.pipeline import make_pipeline

import synaptick
from main.support.errors import InputError
from synaptick import Event
from tests.support import write

QUICKLY = {"fast": True, "inline": True, "headless": True}
BRIEFLY = {"folds": 2, "report": False}
DIRECTIONS = ["left", "right", "up", "down"]


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with mne.use_log_level("error"):
        yield


@pytest.fixture(scope="module")
def raws(tmp_path_factory):
    """A calibration of the simulated subject, and a later recording."""
    folder, prompts = tmp_path_factory.mktemp("raws"), {"prompt_s": 4, "rest_s": 1, **QUICKLY}
    return [
        synaptick.run("sim/open_loop", seed=n, blocks=n, out=folder / str(n), **prompts).to_raw()
        for n in (6, 3)
    ]


def test_a_recording_comes_back_whole_from_its_raw():
    samples = np.random.default_rng(0).normal(0, 20, (500, 3)).astype(np.float32)
    facts = {
        "events": (Event("left", 0.5, 2.0), Event("BAD_gap", 1.0, 0.25), Event("T1", 3.0, 0.0)),
        "stand_in": "simulated subject",
        "started": datetime(2024, 5, 6, 7, 8, 9, tzinfo=timezone.utc),
        "mains_hz": 50.0,
        "subject": "P01",
        "bad_channels": ("Ch3",),
        "rail_uv": 187500.0,
        "late_channels": ("C4",),
        "muted": (Event("C3", 2.0, 1.0),),
        "flicker_hz": {"left": 13.0},
        "highpass_hz": 1.0,
        "lowpass_hz": 45.0,
        "rereferenced": True,
    }
    raw = synaptick.Recording(samples, ["C3", "C4", "Ch3"], 125, **facts).to_raw()
    assert np.allclose(raw.get_data(units="uV").T, samples)
    assert raw.info["chs"][0]["loc"][0] < 0 < raw.info["chs"][1]["loc"][0]
    back = synaptick.read(raw)
    assert np.array_equal(back.samples, samples) and back.channels == ("C3", "C4", "Ch3")
    assert {name: getattr(back, name) for name in facts} == facts
    again = synaptick.read(raw.filter(0.9, 30))
    assert (again.highpass_hz, again.lowpass_hz) == (1, 30)


def test_epochs_keep_their_cues_and_bad_spans_and_no_sample_twice():
    volts = np.random.default_rng(0).normal(0, 2e-5, (3, 1200))
    raw = mne.io.RawArray(volts, mne.create_info(["C3", "C4", "eye"], 100, ["eeg", "eeg", "eog"]))
    raw.info["bads"] = ["C4"]
    raw.set_annotations(mne.Annotations([6.5], [1.0], ["BAD_blink"]))
    cues, names = [[200, 0, 1], [400, 0, 2], [800, 0, 1], [1150, 0, 2]], {"hand": 1, "foot": 2}
    epochs = mne.Epochs(raw, cues, names, -1, 1.99, baseline=None, reject_by_annotation=False)
    read = synaptick.read(epochs)
    assert np.allclose(read.samples, 1e6 * volts[:2, np.r_[100:600, 700:1000]].T)
    marks = [event for event in read.events if event.name != "BAD_break"]
    assert marks == [("hand", 1, 2), ("foot", 3, 2), ("BAD_blink", 5, 0.5), ("hand", 6, 2)]
    assert read.bad_channels == ("C4",) and len(epochs.events) == 4
    exported = synaptick.export(epochs, to="fif")
    assert np.array_equal(synaptick.read(exported.file).samples, read.samples)
    with pytest.raises(InputError, match=r"foot \(1\), hand \(2\).*events=\{"):
        synaptick.train(epochs)


def test_a_decoder_of_filtered_and_rereferenced_epochs_works_on_unprocessed_eeg(raws):
    raw, later = raws
    processed = raw.copy().filter(7, 30).set_eeg_reference()
    epochs = mne.Epochs(processed, event_id=DIRECTIONS, tmin=-0.5, tmax=3.9)
    trained = synaptick.train([epochs[:12], epochs[12:]], method="csp_lda", **BRIEFLY)
    decoder = synaptick.open_decoder(trained.decoder)
    assert (decoder.bundle.filter.low_hz, decoder.bundle.filter.high_hz) == (7, 30)
    assert "reads only 7-30 Hz" in str(trained.warnings)
    assert trained.stand_in and synaptick.evaluate(decoder, later).accuracy > 0.55
    plain = synaptick.read(later.copy().crop(tmax=10))
    averaged = replace(plain, samples=plain.samples - plain.samples.mean(axis=1, keepdims=True))
    assert np.allclose(decoder.decode(plain).outputs, decoder.decode(averaged).outputs, atol=0.02)
    with pytest.raises(InputError, match="filtered beforehand"):
        synaptick.train(raw.copy().filter(None, 3), method="csp_lda")


def test_a_decoder_of_rereferenced_eeg_can_be_started_from_and_hands_on_its_average(raws):
    briefly = {"method": "tangent", **BRIEFLY}
    first = synaptick.train(raws[1].copy().set_eeg_reference(["T7", "T8"]), **briefly)
    second = synaptick.train(raws[0], start_from=first.decoder, **briefly)
    matrix = synaptick.open_decoder(second.decoder).bundle.prefilter.spatial.matrix
    assert np.allclose(matrix, np.eye(len(matrix)) - 1 / len(matrix))
    assert second.accuracy > 0.3


def test_trials_that_were_learnt_from_are_refused_however_they_are_cut(raws):
    raw = raws[0]
    first, second = (mne.Epochs(raw, tmin=tmin, tmax=3.9) for tmin in (-0.2, -0.9))
    trained = synaptick.train(first, method="csp_lda", **BRIEFLY)
    for same in (raw, second, second[::2]):
        with pytest.raises(InputError, match="was trained on"):
            synaptick.evaluate(trained.decoder, same)


def test_an_estimator_with_a_labs_class_plays_a_raw_and_replays_alone(raws, tmp_path, monkeypatch):
    source = """
        import numpy as np
        from sklearn.base import BaseEstimator, TransformerMixin
        class Power(TransformerMixin, BaseEstimator):
            def fit(self, windows, labels):
                return self
            def transform(self, windows):
                return np.log(windows.var(axis=2))
    """
    file = write(tmp_path / "lab_power.py", source)
    monkeypatch.syspath_prepend(tmp_path)
    pipeline = make_pipeline(
        importlib.import_module("lab_power").Power(), LinearDiscriminantAnalysis()
    )
    trained = synaptick.train({"recordings": raws[0], "method": pipeline}, **BRIEFLY)
    assert not hasattr(pipeline[-1], "coef_") and trained.accuracy > 0.4
    assert trained.trust == {"trust": [str(file)]}
    played = raws[1].copy().crop(tmax=2)
    with pytest.raises(InputError, match=r"trust=lab_power\.py"):
        synaptick.run("demo/playback", input=played, decoder=trained.decoder, **QUICKLY)
    session = synaptick.run(
        "demo/playback", input=played, decoder=trained.decoder, **QUICKLY, **trained.trust
    )
    assert np.allclose(session.to_raw().get_data(), played.get_data(), rtol=1e-6, atol=0)
    file.unlink()
    del sys.modules["lab_power"]
    assert synaptick.replay(session, inline=True).identical


def test_a_raw_can_be_the_trials_of_a_recorded_stand_in(raws):
    session = synaptick.run(
        "sim/recorded_subject", input=raws[1], decoder="bundled", seconds=20, **QUICKLY
    )
    assert session.summary()["hits"] > 0


class OfTheNotebook(TransformerMixin, BaseEstimator):
    __module__ = "__main__"

    def fit(self, windows, labels):
        return self

    def transform(self, windows):
        return windows.var(axis=2)


@pytest.mark.parametrize(
    ("method", "words"),
    [
        (LinearDiscriminantAnalysis(), "takes a row of features"),
        (make_pipeline(OfTheNotebook(), LinearDiscriminantAnalysis()), "OfTheNotebook.*writefile"),
    ],
)
def test_an_estimator_that_cannot_be_used_is_told_why(raws, method, words, tmp_path):
    with pytest.raises(InputError, match=words):
        synaptick.train(raws[1], method=method, **BRIEFLY)
    assert not any(tmp_path.iterdir())


def test_a_raw_says_how_it_was_filtered_and_referenced(raws):
    raw = raws[0].copy().load_data().filter(10, 20).set_eeg_reference("average")
    info = synaptick.read(raw).to_raw().info
    assert (info["highpass"], info["lowpass"], info["custom_ref_applied"]) == (10, 20, True)


def test_slips_with_mnes_arrays_and_epochs_are_named(raws):
    raw = raws[0]
    with pytest.raises(InputError, match="Transpose"):
        synaptick.Recording(raw.get_data() * 1e6, raw.ch_names, raw.info["sfreq"])
    epochs = mne.Epochs(
        raw, event_id=["left", "right"], tmin=0, tmax=1, baseline=None, preload=True
    )
    assert not any("interrupted" in text for text in synaptick.read(epochs).warnings)
    with pytest.raises(InputError, match="Pass the MNE Epochs"):
        synaptick.train(epochs.get_data(), method="tangent")
    with pytest.raises(InputError, match="Cut longer epochs"):
        synaptick.train(epochs, method="tangent")
