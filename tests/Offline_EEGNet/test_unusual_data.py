"""Every method, trained on odd montages and classes, and then run as it would be live."""

import sys
from dataclasses import replace

import numpy as np
import pytest

from main.harness import Harness
from main.signals import StreamSpec
from main.support.errors import InputError
from modules.decoding.bundle import DecoderBundle
from modules.decoding.decoder_module import Decoder
from modules.decoding.filter_module import IirFilter
from modules.decoding.methods import METHODS
from modules.labels import CLASSES, REST
from modules.recordings.labeled import CuedTrial, LabeledRecording
from modules.recordings.recording import Recording
from modules.recordings.recording_list import RecordingList
from Offline_EEGNet import pipeline
from Offline_EEGNet.config import TrainingConfig, TrainingOptions
from scripts.report.page import write_page
from scripts.report.training_page import training_page

RATE, LENGTH = 125, 250
NAMES = ("C3", "C4", "Fp1", "Cz", *(f"E{number}" for number in range(60)))
TWO, ONE = ("left", "up"), ("down", REST)
IMAGERY_METHODS = [name for name in METHODS if name != "flicker"]
QUICK_METHODS = [name for name in IMAGERY_METHODS if name != "robust_csp_lda"]
"""That one takes seconds, and differs from csp_lda only in how it finds its filters."""


def tones(classes, channels=4, repeats=6, seed=0):
    """Noise. The first class adds a rhythm to every fourth channel, and the second to the next."""
    labels, rng = classes * repeats, np.random.default_rng(seed)
    samples = rng.normal(0, 10, (len(labels), LENGTH, channels))
    rhythm = 15 * np.sin(2 * np.pi * 12 * np.arange(LENGTH) / RATE)
    for place in range(2):
        samples[place :: len(classes), :, place::4] += rhythm[:, None]
    recording = Recording(np.vstack(samples).astype(np.float32), NAMES[:channels], RATE)
    trials = (CuedTrial(name, at * LENGTH, (at + 1) * LENGTH) for at, name in enumerate(labels))
    return LabeledRecording(recording, tuple(trials), None)


@pytest.fixture
def train_on(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(pipeline.CrossValidation, "score_baselines", lambda *_: {})

    def train_on(labeled, **options):
        monkeypatch.setattr(pipeline, "load_labeled", lambda _: [labeled])
        options = TrainingOptions(**{"folds": 2, "steps": 20, "batch_size": 16, **options})
        return pipeline.train(TrainingConfig(RecordingList(()), options))

    return train_on


def assert_decodes(result, later):
    """Live, at the end of each trial of `later`."""
    recording, classes = later.recording, result.evaluation.classes
    band_pass = Harness(IirFilter(decoder=result.decoder), eeg=StreamSpec(recording.channels, RATE))
    decoder = Harness(Decoder(decoder=result.decoder), filtered=band_pass.module.filtered.spec)
    right = []
    for label, start, stop in later.trials:
        output = decoder.step(**band_pass.step(eeg=recording.samples[start:stop]))["decoder_output"]
        shares = dict(zip(CLASSES, output, strict=True)) | {REST: 1 - output.sum()}
        assert not any(shares[name] for name in CLASSES if name not in classes)
        if label in classes:
            right.append(max(classes, key=shares.get) == label)
    assert result.accuracy > 0.8 and np.mean(right) > 0.8


@pytest.mark.parametrize("method", IMAGERY_METHODS)
def test_one_direction_against_rest(train_on, method):
    result = train_on(tones(ONE), method=method)
    assert (result.chance, result.evaluation.classes) == (0.5, ONE)
    assert DecoderBundle.load(result.decoder).classes == ("down",)
    assert_decodes(result, tones(ONE, seed=1))


@pytest.mark.parametrize("method", QUICK_METHODS)
@pytest.mark.parametrize("channels", [1, 2, 3, 64])
def test_few_and_many_channels(train_on, method, channels):
    # A network alone learns nothing of 64 channels from three trials of a class.
    repeats, steps = (16, 60) if (method, channels) == ("eegnet", 64) else (6, 20)
    result = train_on(tones(TWO, channels, repeats), method=method, steps=steps)
    assert_decodes(result, tones(TWO, channels, seed=1))


@pytest.mark.parametrize("method", QUICK_METHODS)
@pytest.mark.parametrize("spatial", ["ica", "csp"])
@pytest.mark.parametrize("classes", [ONE, TWO], ids="-".join)
def test_behind_a_spatial_filter(train_on, method, spatial, classes):
    result = train_on(tones(classes), method=method, spatial=spatial)
    assert_decodes(result, tones(classes, seed=1))


@pytest.mark.parametrize("method", QUICK_METHODS)
def test_a_dead_channel_is_left_out(train_on, method):
    labeled = tones(TWO)
    labeled.recording.samples[:, 2] = 0
    result = train_on(labeled, method=method)
    assert result.screening["dropped_channels"] == ["Fp1"]
    assert DecoderBundle.load(result.decoder).channels == ("C3", "C4", "Cz")
    assert_decodes(result, tones(TWO, seed=1))


@pytest.mark.parametrize("method", QUICK_METHODS)
@pytest.mark.parametrize("align", [False, True])
def test_a_common_average_reference_with_and_without_alignment(train_on, method, align):
    first, later = tones(TWO), tones(TWO, seed=1)
    for samples in (first.recording.samples, later.recording.samples):
        samples -= samples.mean(axis=1, keepdims=True)
    result = train_on(first, method=method, align=align)
    assert (DecoderBundle.load(result.decoder).prefilter.alignment is not None) == align
    assert_decodes(result, later)


@pytest.mark.parametrize("classes", [ONE, (*TWO, REST)], ids="-".join)
def test_shuffled_labels_score_at_chance(train_on, classes):
    result = train_on(tones(classes, repeats=40), method="tangent", shuffle_labels=True)
    assert abs(result.accuracy - 0.5) < 0.15 and not result.evaluation.beats_chance


def test_the_forward_score_sees_a_change_that_comes_late(train_on):
    steady = tones((*TWO, REST), repeats=9)
    result = train_on(steady, method="tangent")
    assert result.evaluation.forward.accuracy > 0.9 and result.evaluation.rest_auc > 0.9
    samples = steady.recording.samples.copy()
    samples[18 * LENGTH :, :2] = samples[18 * LENGTH :, 1::-1]
    swapped = replace(steady, recording=replace(steady.recording, samples=samples))
    assert train_on(swapped, method="tangent").evaluation.forward.accuracy < 0.1


def test_without_torch_only_the_default_falls_back(train_on, monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    result = train_on(tones(TWO))
    assert result.method == DecoderBundle.load(result.decoder).method == "tangent"
    assert "The default method needs torch" in result.warnings[-1]
    with pytest.raises(InputError, match="'torch'"):
        train_on(tones(TWO), method="eegnet_tangent")


def test_the_report_of_one_direction_names_rest(train_on, tmp_path):
    result = train_on(tones(ONE))
    page = training_page(result, TrainingConfig(RecordingList(())))
    text = write_page(page, tmp_path / "page.html").read_text("utf-8")
    assert "6 down, 6 rest" in text and "Forward in time" in text
