import json
import os
from dataclasses import replace

import numpy as np
import pytest

from main.support.errors import InputError
from modules.decoding.bundle import FILES, DecoderBundle
from modules.decoding.locate import TRAINED_MODELS, decoder_param


def test_a_decoder_loads_as_it_was_saved(random_bundle, random_decoder):
    loaded = DecoderBundle.load(random_decoder)
    assert {path.name for path in random_decoder.iterdir()} == set(FILES)
    for name in ("method", "channels", "rate_hz", "window_samples", "classes", "filter"):
        assert getattr(loaded, name) == getattr(random_bundle, name)
    assert loaded.training == random_bundle.training
    np.testing.assert_equal(vars(loaded.statistics), vars(random_bundle.statistics))
    np.testing.assert_equal(loaded.weights.arrays(), random_bundle.weights.arrays())
    np.testing.assert_equal(loaded.kalman, random_bundle.kalman)


def test_a_decoder_is_never_overwritten(random_bundle, random_decoder):
    with pytest.raises(InputError, match="already holds a decoder"):
        random_bundle.save(random_decoder)


def test_untrained_classes_must_have_zero_logits(random_bundle):
    weights, keep = random_bundle.weights, np.array([1, 1, 0, 0])
    with pytest.raises(InputError, match="'up' is not a trained class"):
        replace(random_bundle, classes=("right", "left"))
    two = replace(weights, dense=weights.dense * keep[:, None], dense_bias=keep)
    assert replace(random_bundle, classes=("right", "left"), weights=two).weights is two


@pytest.mark.parametrize("name", FILES)
def test_a_cut_or_missing_file_is_named(random_decoder, name):
    path = random_decoder / name
    whole = path.read_bytes()
    for length in (0, 10, len(whole) // 2, len(whole) - 3):
        path.write_bytes(whole[:length])
        with pytest.raises(InputError, match=f"{name} is cut short"):
            DecoderBundle.load(random_decoder)
    path.unlink()
    with pytest.raises(InputError, match=name):
        DecoderBundle.load(random_decoder)


def test_a_changed_byte_is_refused_or_changes_no_weight(random_bundle, random_decoder):
    path = random_decoder / "weights.npz"
    whole = path.read_bytes()
    for position in range(0, len(whole), 23):
        path.write_bytes(whole[:position] + bytes([whole[position] ^ 4]) + whole[position + 1 :])
        try:
            loaded = DecoderBundle.load(random_decoder)
        except InputError:
            continue
        np.testing.assert_equal(loaded.weights.arrays(), random_bundle.weights.arrays())


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"format": "other"}, "does not describe a Synaptick decoder"),
        ({"format_version": 5}, "Update Synaptick"),
        ({"format_version": "1"}, "no valid format version"),
        ({"method": "magic"}, "method is 'magic'"),
        ({"channels": ["C3", "C4"]}, "2 channels are named"),
        ({"channels": ["C3", "c3.", "C4"]}, "named twice"),
        ({"channels": [1, 2, 3]}, "item 1 in 'channels' should be text, not 1"),
        ({"rate_hz": float("nan")}, "'rate_hz' should be a finite number"),
        ({"rate_hz": 0}, "rate_hz must be"),
        ({"window_samples": 10**12}, "hidden values"),
        ({"classes": ["left", "forward"]}, "one or more of"),
        ({"filter": {}}, "filter settings"),
        ({"normalizer": {"count": 9, "mean": [0] * 3, "variance": [1, -1, 1]}}, "normaliser"),
        ({"normalizer": {"count": 10**400, "mean": [], "variance": []}}, "too large"),
        ({"training": None}, "'training' should be a JSON object, not null"),
    ],
)
def test_a_wrong_description_is_refused(random_decoder, change, reason):
    path = random_decoder / "decoder.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(InputError, match=reason):
        DecoderBundle.load(random_decoder)


@pytest.mark.parametrize(
    ("name", "change", "reason"),
    [
        ("weights.npz", {"bias1": np.full(16, np.nan)}, "'bias1' hold NaN"),
        ("weights.npz", {"bias1": np.zeros((16, 1))}, "cannot have the shape"),
        ("weights.npz", {"bias1": np.array([{}])}, "not a .npz file of plain arrays"),
        ("weights.npz", {"extra": np.zeros(1)}, "must hold exactly"),
        ("kf.npz", {"S": np.zeros((8, 7))}, "hidden state of 16"),
        ("kf.npz", {"EBS": np.inf}, "'EBS' holds NaN or infinity"),
        ("kf.npz", {"EBS": "many"}, "real numbers"),
    ],
)
def test_wrong_arrays_are_refused(random_decoder, name, change, reason):
    with np.load(random_decoder / name) as stored:
        arrays = dict(stored)
    np.savez(random_decoder / name, **arrays | change)
    with pytest.raises(InputError, match=reason):
        DecoderBundle.load(random_decoder)


def test_latest_is_the_newest_complete_decoder(random_bundle, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    latest = decoder_param().named_paths["latest"]
    with pytest.raises(InputError, match="synaptick train"):
        latest()
    for saved_at, name in enumerate(["old", "new", "unfinished"]):
        random_bundle.save(TRAINED_MODELS / name)
        os.utime(TRAINED_MODELS / name / "decoder.json", (saved_at, saved_at))
    (TRAINED_MODELS / "unfinished" / "kf.npz").unlink()
    assert latest() == (TRAINED_MODELS / "new").resolve()


def test_auto_falls_back_to_the_starter_loudly(random_bundle, tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    named = decoder_param().named_paths
    assert named["auto"]() == named["starter"]()
    assert "fitted to other people" in caplog.text
    random_bundle.save(TRAINED_MODELS / "mine")
    assert named["auto"]() == (TRAINED_MODELS / "mine").resolve()
