from importlib import import_module

import pytest

from main.support.errors import SynaptickError
from modules.decoding.eegnet import EEGNet
from modules.decoding.fused import Fused
from modules.decoding.kalman import KalmanFilter
from modules.filtering.affine import SpatialFilter
from modules.filtering.iir import SosFilter
from Offline_EEGNet.methods.eegnet import NetworkLearner
from scripts.benchmarks.cases import COMPARISONS
from scripts.benchmarks.peers.numpy_spatial import NumpySpatial

BASELINES = {
    "eegnet": "ONNX Runtime",
    "decoder": "pyRiemann, ONNX Runtime",
    "flicker": "filter-bank CCA in NumPy",
    "iir": "scipy.signal.sosfilt",
    "kalman": "NumPy",
    "csp": "float64 NumPy",
    "ica": "float64 NumPy",
    "csp_tick": "float64 NumPy",
    "ica_tick": "float64 NumPy",
    "train_step": "layer-by-layer torch",
}


def compare(name):
    return getattr(import_module(f"scripts.benchmarks.{COMPARISONS[name].file}"), name)(0.0)


@pytest.mark.parametrize(("name", "baseline"), BASELINES.items())
def test_a_case_agrees_with_its_peer_and_times_both(name, baseline):
    comparison = compare(name)
    assert comparison.baseline == baseline
    assert min(comparison.ours_us, comparison.baseline_us, *comparison.others_us.values()) > 0


def louder(method):
    return lambda self, values, *rest: method(self, 1.01 * values, *rest)


def forgetful(adapt):
    return lambda self, intended, z, forgetting, weights: adapt(self, intended, z, 0.999, weights)


def not_learning(step):
    def spoiled(self, *batch):
        self._update = lambda: None
        return step(self, *batch)

    return spoiled


@pytest.mark.parametrize(
    ("name", "owner", "method", "spoil"),
    [
        ("eegnet", EEGNet, "infer", louder),
        ("decoder", Fused, "infer", louder),
        ("iir", SosFilter, "process", louder),
        ("kalman", KalmanFilter, "decode", louder),
        ("kalman", KalmanFilter, "adapt", forgetful),
        ("csp", SpatialFilter, "process", louder),
        ("ica", SpatialFilter, "process", louder),
        ("ica", NumpySpatial, "process", louder),
        ("train_step", NetworkLearner, "step", not_learning),
    ],
)
def test_a_case_refuses_to_time_code_that_is_wrong(monkeypatch, name, owner, method, spoil):
    monkeypatch.setattr(owner, method, spoil(getattr(owner, method)))
    with pytest.raises(SynaptickError, match=f"{name}.* differs"):
        compare(name)
