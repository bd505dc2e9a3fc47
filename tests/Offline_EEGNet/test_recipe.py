from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from scipy.signal import csd

from main.support.errors import InputError
from modules.decoding.bundle import DecoderBundle
from modules.decoding.methods import classifier
from modules.labels import CLASSES
from Offline_EEGNet.config import TrainingOptions, find_device, load_config
from Offline_EEGNet.data.dataset import build_dataset
from Offline_EEGNet.methods.eegnet import _augment, fit_network, whitening_matrix
from Offline_EEGNet.methods.fitting import fit_weights

SHORT = TrainingOptions(method="eegnet", steps=20)


@pytest.fixture(scope="module")
def dataset(make_labeled):
    return build_dataset([make_labeled(CLASSES * 2)], SHORT)


@pytest.fixture(scope="module")
def network(dataset):
    return fit_network(dataset.training, SHORT)


@pytest.fixture
def earlier(dataset, network, tmp_path):
    DecoderBundle(
        channels=dataset.channels,
        rate_hz=125,
        window_samples=125,
        classes=CLASSES,
        filter=dataset.filter,
        statistics=dataset.statistics,
        weights=network.fold(),
        kalman={},
    ).save(tmp_path / "earlier")
    return str(tmp_path / "earlier")


def live_logits(weights, windows):
    live = classifier(weights, 125)
    return np.array([live.infer(window)[0].copy() for window in windows])


def test_whitened_windows_are_white_in_the_motor_band():
    random = np.random.default_rng(0)
    windows = (np.eye(4) + 1) @ random.normal(size=(400, 4, 125))
    windows[:, 0] += 50 * np.sin(2 * np.pi * 4 * np.arange(125) / 125)
    white = whitening_matrix(windows) @ windows
    hertz, spectra = csd(white[:, :, None], white[:, None], fs=125, nperseg=125)
    power = spectra.real.mean(axis=0)[..., (hertz >= 8) & (hertz <= 30)].sum(axis=-1)
    np.testing.assert_allclose(power, np.eye(4), atol=0.05)


def test_flat_and_copied_channels_still_train(dataset):
    signal = dataset.training.signal.copy()
    signal[:, 4], signal[:, 3] = 0, signal[:, 2]
    weights = fit_network(replace(dataset.training, signal=signal), SHORT).fold()
    assert np.abs(live_logits(weights, replace(dataset.scored, signal=signal).take([0]))).max() < 5
    assert np.abs(weights.spatial[:, 4]).max() < 1e-3


def test_the_live_kernel_needs_no_whitening_of_its_own(dataset, network):
    windows = dataset.scored.take(slice(None))
    trained = network(network.whitening @ torch.from_numpy(windows))[0].detach()
    np.testing.assert_allclose(live_logits(network.fold(), windows), trained, atol=1e-4)


def test_a_seeded_fit_repeats_whether_or_not_it_is_watched(dataset, network):
    steps = []
    again = fit_weights(dataset.training, SHORT, lambda _: None, lambda at, *_: steps.append(at))
    assert steps == list(range(2, 21, 2))
    np.testing.assert_equal(again.arrays(), network.fold().arrays())


def test_the_plain_recipe_has_its_own_defaults():
    options = TrainingOptions(recipe="plain", steps=7)
    assert (options.steps, options.learning_rate, options.dropout) == (7, 0.001, 0.5)


@pytest.mark.parametrize("recipe", ["whitened", "plain"])
def test_training_starts_where_the_earlier_decoder_was(
    dataset, network, earlier, recipe, monkeypatch
):
    monkeypatch.setattr("Offline_EEGNet.methods.eegnet._batches", lambda *_: [])
    options = TrainingOptions(method="eegnet", start_from=earlier, recipe=recipe, seed=1)
    started, windows = fit_network(dataset.training, options), dataset.scored.take(slice(None))
    np.testing.assert_allclose(
        live_logits(started.fold(), windows), live_logits(network.fold(), windows), atol=1e-4
    )


def test_an_earlier_decoder_on_other_channels_is_refused(make_labeled, earlier):
    item, options = make_labeled(CLASSES), TrainingOptions(start_from=earlier)
    assert "optimistic" in build_dataset([item], options).warnings[-1]
    renamed = replace(item.recording, channels=("C4", "C3", "Cz", "Pz", "Fz"))
    with pytest.raises(InputError, match="was trained on C3, C4, Cz, Pz, Fz, not on C4, C3"):
        build_dataset([replace(item, recording=renamed)], options)


def test_an_earlier_decoder_is_looked_for_beside_the_configuration(earlier, tmp_path):
    (tmp_path / "a.edf").touch()
    (path := tmp_path / "config.yaml").write_text("recordings: [a.edf]\nstart_from: earlier\n")
    assert load_config(path).options.start_from == earlier
    with pytest.raises(InputError, match="'later' is no folder"):
        load_config(path, ["start_from=later"])


def test_labels_are_shuffled_by_trial_within_each_fold(make_labeled):
    items = [make_labeled(CLASSES * 3, fold=fold) for fold in (0, 1)]
    shuffled = build_dataset(items, TrainingOptions(shuffle_labels=True))
    labels = shuffled.trial_labels
    assert np.mean(labels == np.tile(range(4), 6)) < 0.6
    assert np.bincount(labels[:12]).tolist() == [3, 3, 3, 3]
    for windows in (shuffled.training, shuffled.scored, shuffled.baseline):
        np.testing.assert_array_equal(windows.labels, labels[windows.trials])


def test_a_gpu_is_chosen_or_its_absence_explained(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    monkeypatch.setattr(torch.backends, "mps", SimpleNamespace(is_available=lambda: True))
    assert find_device("gpu") == "mps"
    with pytest.raises(InputError, match=r"no CUDA GPU.*--set device=cpu"):
        find_device("cuda")


@pytest.mark.parametrize("channels", [16, 64])
def test_augmentation_keeps_the_power_of_a_window(channels):
    torch.manual_seed(0)
    white = torch.randn(400, channels, 125)
    assert _augment(white).var().item() == pytest.approx(white.var().item(), rel=0.02)
