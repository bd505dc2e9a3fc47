import numpy as np
import pytest

from main.support.errors import SynaptickError
from scripts.benchmarks import closed_loop
from scripts.benchmarks.peers.numpy_copilot import NumpyCopilot
from scripts.benchmarks.peers.numpy_kalman import NumpyKalman
from scripts.benchmarks.peers.onnx_networks import OnnxPolicy
from scripts.benchmarks.peers.plain_loop import run_plain_loop

SECONDS = closed_loop.CHECKED_S


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    setting = closed_loop.write_setting(tmp_path_factory.mktemp("loop"))
    return setting, closed_loop.run_ours(setting, SECONDS, fast=True)


def compare_paths(setting, ours):
    closed_loop.require_same_path(
        ours, run_plain_loop(setting, closed_loop.cued_targets(ours), SECONDS, True)
    )


def test_the_loop_moves_the_cursor_as_scipy_pyriemann_and_onnx_runtime_do(recorded):
    compare_paths(*recorded)
    assert recorded[1]["kf_adapted"].mean() > 0.5


@pytest.mark.parametrize(
    ("peer", "method", "idle"),
    [
        (NumpyKalman, "adapt", lambda *_: None),
        (OnnxPolicy, "act", lambda *_: np.zeros(6)),
        (NumpyCopilot, "_weigh", lambda *_: None),
    ],
)
def test_a_peer_that_leaves_out_work_is_refused(recorded, monkeypatch, peer, method, idle):
    monkeypatch.setattr(peer, method, idle)
    with pytest.raises(SynaptickError, match="differs from the peer's"):
        compare_paths(*recorded)
