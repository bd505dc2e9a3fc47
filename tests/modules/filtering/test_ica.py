import numpy as np
import pytest
from scipy import signal
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from main.support.errors import InputError
from modules.channels import match_channels
from modules.filtering.ica import ICA
from modules.recordings.reader import read_recording


def mixed(windows=100):
    rng = np.random.default_rng(0)
    return rng.normal(size=(6, 6)) @ rng.laplace(size=(windows, 6, 80))


def test_the_known_mixing_is_recovered(shared_data):
    folder = shared_data / "cortex"
    epochs = np.fromfile(folder / "calib_20x160x8.float32", "<f4").reshape(20, 160, 8)
    mixing = np.fromfile(folder / "true_mixing_8x8.float32", "<f4").reshape(8, 8)
    with pytest.warns(UserWarning, match="only 20 windows"):
        product = abs(ICA().fit(epochs.swapaxes(1, 2)).unmixing_ @ mixing)
    amari = sum((product.sum(axis) / product.max(axis) - 1).sum() for axis in (0, 1)) / (2 * 8 * 7)
    assert amari < 0.03


def test_an_average_reference_a_flat_channel_and_nans():
    epochs = mixed()[:, :5] + 300
    epochs = np.concatenate([epochs, -epochs.sum(1, keepdims=True), 0 * epochs[:, :2] + 7.1], 1)
    epochs[:, 7] = epochs[5, :, 3] = np.nan
    ica = clone(ICA()).fit(epochs.astype(np.float32))
    sources = np.hstack(ica.transform(epochs))
    np.testing.assert_allclose(np.cov(sources, bias=True), np.eye(5), atol=1e-3)
    known = np.isfinite(epochs)
    np.testing.assert_array_equal(ica.clean(epochs, [])[known], epochs[known])
    assert abs(ica.clean(epochs, range(5)) - ica.mean_[:, None]).max() < 1e-3


def test_poor_input_is_refused_or_warned_of():
    with pytest.raises(InputError, match="at least 10 windows, but has 9"):
        ICA().fit(mixed(9))
    with pytest.raises(InputError, match="flat"):
        ICA().fit(np.full((100, 3, 10), 0.1))
    with pytest.warns(ConvergenceWarning):
        ica = ICA(max_iter=1).fit(mixed())
    with pytest.raises(InputError, match="5 channels, but ICA was fitted on 6"):
        ica.transform(mixed()[:, :5])
    with pytest.raises(InputError, match="by number"):
        ica.find_blinks(mixed(), list("abcdef"), 160)


def test_data_without_blinks_has_none_marked():
    rng = np.random.default_rng(0)
    epochs = rng.uniform(size=(100, 4, 160))
    assert ICA().fit(epochs).find_blinks(epochs, ["Fp1", "C3", "C4", "Oz"], 160) == []


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_real_blinks_go_and_motor_rhythms_stay(shared_data):
    recording = read_recording(shared_data / "physionet/S007/S007R04.edf", None)
    sos = signal.butter(4, 1, "highpass", fs=160, output="sos")
    before = signal.sosfiltfilt(sos, recording.samples.T)
    epochs = before.reshape(64, -1, 160).swapaxes(0, 1)
    ica = ICA().fit(epochs)
    after = np.hstack(ica.clean(epochs, ica.find_blinks(epochs, recording.channels, 160)))
    fpz, *motor = match_channels(["Fpz", "C3", "C4"], recording.channels, "S007")
    peaks, _ = signal.find_peaks(abs(before[fpz]), height=120, distance=40)
    assert abs(after[fpz, peaks]).mean() < 0.25 * abs(before[fpz, peaks]).mean()
    hz, power = signal.welch(np.stack([before[motor], after[motor]]), 160)
    power = power[..., (hz >= 8) & (hz <= 30)].sum(axis=-1)
    np.testing.assert_allclose(power[1], power[0], rtol=0.1)
