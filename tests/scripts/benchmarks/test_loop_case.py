import pytest

from main.errors import SynaptickError
from scripts.benchmarks.cases import loop
from scripts.benchmarks.peers.numpy_kalman import NumpyKalman
from scripts.benchmarks.peers.plain_loop import run_plain_loop
from scripts.benchmarks.peers.torch_networks import TorchCopilot

SECONDS = 0.45


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    setting = loop.write_setting(tmp_path_factory.mktemp("loop"))
    return setting, loop.run_ours(setting, SECONDS, fast=True)


def compare_paths(setting, ours):
    loop.require_same_path(ours, run_plain_loop(setting, loop.cued_targets(ours), SECONDS, True))


def test_the_loop_moves_the_cursor_as_scipy_torch_and_numpy_do(recorded):
    compare_paths(*recorded)
    assert recorded[1]["kf_adapted"].mean() > 0.5


@pytest.mark.parametrize(
    ("peer", "method", "idle"),
    [(NumpyKalman, "adapt", lambda *_: None), (TorchCopilot, "push", lambda _, at, *__: 0 * at)],
)
def test_a_peer_that_leaves_out_work_is_refused(recorded, monkeypatch, peer, method, idle):
    monkeypatch.setattr(peer, method, idle)
    with pytest.raises(SynaptickError, match="differs from the peer's"):
        compare_paths(*recorded)
