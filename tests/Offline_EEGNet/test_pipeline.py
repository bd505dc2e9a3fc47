import errno
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from main.harness import Harness
from main.signals import StreamSpec
from main.support.errors import InputError, SynaptickError
from modules.decoding.bundle import FILES, DecoderBundle
from modules.decoding.decoder_module import Decoder
from modules.decoding.filter_module import IirFilter
from modules.decoding.locate import latest_decoder
from modules.labels import CLASSES
from modules.recordings.labeled import load_labeled
from modules.recordings.recording_list import RecordingList
from Offline_EEGNet import pipeline
from Offline_EEGNet.config import TrainingConfig, TrainingOptions
from Offline_EEGNet.data.dataset import build_dataset
from Offline_EEGNet.methods.fitting import decode
from Offline_EEGNet.output import save_decoder


@pytest.fixture(scope="module")
def real(shared_data, tmp_path_factory):
    """A short training on real EEG."""
    path = shared_data / "physionet" / "S007" / "calibration.yaml"
    settings = ["method=eegnet", "folds=2", "steps=150", "learning_rate=0.005"]
    config = pipeline.load_config(path, settings)
    return config, pipeline.train(config, tmp_path_factory.mktemp("decoder"))


@pytest.fixture
def train_on(make_labeled, monkeypatch, tmp_path):
    """Trains on synthetic trials, from an empty working directory."""
    monkeypatch.chdir(tmp_path)

    def train_on(labels, out=None, progress=None, **options):
        monkeypatch.setattr(pipeline, "load_labeled", lambda _: [make_labeled(labels)])
        options = TrainingOptions(**{"folds": 2, "steps": 3, **options})
        return pipeline.train(TrainingConfig(RecordingList(()), options), out, progress)

    return train_on


def test_real_eeg_is_decoded_well_above_chance(real):
    summary = real[1].summary()
    assert summary["chance"] == 0.25
    assert summary["accuracy"] == pytest.approx(np.mean(summary["folds"]))
    assert summary["accuracy"] > 0.45
    assert summary["baselines"]["csp_lda"] > 0.6
    assert summary["baselines"]["tangent_space"] > 0.6
    assert DecoderBundle.load(summary["decoder"]).training["accuracy"] == summary["accuracy"]


def test_a_decoder_without_a_report_is_the_same_decoder(train_on):
    options = {"method": "tangent", "folds": 2}
    full = DecoderBundle.load(train_on(("left", "right", "rest") * 4, **options).decoder)
    config = TrainingConfig(RecordingList(()), TrainingOptions(**options))
    plain = pipeline.fit_decoder(config, lambda *_: None)
    assert (plain.weights.digest(), plain.gain) == (full.weights.digest(), full.gain)
    np.testing.assert_equal(plain.kalman, full.kalman)


def test_training_features_equal_those_of_the_live_modules(real):
    config, result = real
    labeled = load_labeled(config.recording_list)
    dataset = build_dataset(labeled, config.options)
    recording = labeled[1].recording
    offset = len(labeled[0].recording.samples) * 125 // 160
    spec = StreamSpec(recording.channels, recording.rate_hz)
    band_pass = Harness(IirFilter(decoder=result.decoder), eeg=spec)
    decoder = Harness(Decoder(decoder=result.decoder), filtered=band_pass.module.filtered.spec)
    live = {}
    stops = np.cumsum(np.random.default_rng(0).integers(0, 30, 600))
    for stop, chunk in zip(stops, np.split(recording.samples, stops), strict=False):
        outputs = decoder.step(filtered=band_pass.step(eeg=chunk)["filtered"])
        if outputs["decoder_ready"]:
            live[offset + -(-stop * 125 // 160) - 125] = outputs
    windows = dataset.training.where(np.isin(dataset.training.starts, list(live)))
    assert len(windows) > 100
    logits, hidden, _ = decode(DecoderBundle.load(result.decoder).weights, windows)
    np.testing.assert_array_equal([live[at]["decoder_h"] for at in windows.starts], hidden)
    np.testing.assert_array_equal([live[at]["decoder_output"] for at in windows.starts], logits)


@pytest.mark.parametrize("train_rest", [False, True])
def test_two_classes_move_the_cursor_along_one_axis(train_on, train_rest):
    labels = ["up", "down", "rest"] * 6
    result = train_on(labels, steps=60, learning_rate=0.01, stand_in="tones", train_rest=train_rest)
    bundle = DecoderBundle.load(latest_decoder())
    assert (result.chance, bundle.classes) == (0.5, ("up", "down"))
    assert result.accuracy > 0.9
    assert bundle.training["stand_in"] == "tones"
    assert "cannot move the cursor right or left" in result.warnings[0]
    gain = np.abs(bundle.kalman["K_k"][2:6]).max(axis=1)
    assert gain[:2].max() < 1e-9 < gain[2:].min()


def test_a_seed_gives_the_same_decoder_and_progress_ends_at_one(train_on):
    shares = []
    results = [
        train_on(CLASSES * 2, progress=lambda _, share: shares.append(share)),
        train_on(CLASSES * 2),
        train_on(CLASSES * 2, seed=1),
    ]
    first, again, other = (
        [(result.decoder / name).read_bytes() for name in FILES] for result in results
    )
    assert first == again
    assert first[1] != other[1]
    assert shares == sorted(shares) and shares[-1] == 1


def test_an_unusable_folder_is_refused_before_any_work(train_on):
    Path("notes.txt").write_text("mine")
    for out, message in {".": "not empty", "notes.txt/decoder": "Cannot write"}.items():
        with pytest.raises(InputError, match=message):
            train_on(CLASSES * 2, Path(out), lambda *_: pytest.fail("work began"))
    assert Path("notes.txt").read_text() == "mine"


def test_an_interrupted_training_leaves_nothing(train_on, tmp_path):
    def interrupt(stage, share):
        if share > 0.9:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        train_on(CLASSES * 2, progress=interrupt)
    assert not list(tmp_path.iterdir())


def test_a_full_disk_leaves_no_part_of_a_decoder(real, tmp_path, monkeypatch):
    def fail(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("modules.decoding.bundle.replacing", fail)
    with pytest.raises(SynaptickError, match="No space"):
        save_decoder(DecoderBundle.load(real[1].decoder), tmp_path / "decoder")
    assert not list(tmp_path.iterdir())


def test_without_torch_the_message_says_how_to_install_it(train_on, monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    with pytest.raises(InputError, match=r"'torch'.*pip install -e .*\[train\]"):
        train_on(CLASSES * 2, method="eegnet")


def test_learning_curves_end_at_each_folds_score(real):
    curves = real[1].evaluation.curves
    assert [curve.held_out_accuracy[-1] for curve in curves] == pytest.approx(real[1].folds)
    assert all(curve.training_loss[-1] < curve.training_loss[0] for curve in curves)


def test_each_class_has_its_pattern_on_the_channel_with_its_rhythm(train_on):
    evaluation = train_on(CLASSES * 4, method="csp_lda").evaluation
    assert evaluation.patterns["motor"].argmax(axis=1).tolist() == [0, 1, 2, 3]
    assert evaluation.beats_chance


def test_mismatched_recordings_are_named(make_labeled, monkeypatch, tmp_path):
    first = make_labeled(CLASSES * 2)
    other = replace(first.recording, channels=("C3", "C4", "Cz", "Pz", "O1"), path=Path("b.edf"))
    labeled = [first, replace(first, recording=other)]
    monkeypatch.setattr(pipeline, "load_labeled", lambda _: labeled)
    with pytest.raises(InputError, match=r"b\.edf has no channel Fz"):
        pipeline.train(TrainingConfig(RecordingList(())), tmp_path / "decoder")
