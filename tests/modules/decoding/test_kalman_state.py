import numpy as np
import pytest

from main.support.errors import InputError
from main.support.npz import MAX_UNPACKED_BYTES
from modules.decoding.kalman_fit import fit_kalman
from modules.decoding.kalman_state import load_kalman, save_kalman


@pytest.fixture(scope="module")
def arrays():
    return fit_kalman(np.random.default_rng(0).normal(size=(80, 3)), np.arange(80) % 4, 0.1)


def test_a_saved_filter_loads_exactly(arrays, tmp_path):
    path = tmp_path / "final_kf.npz"
    save_kalman(path, arrays)
    np.testing.assert_equal(load_kalman(path), arrays)
    assert list(tmp_path.iterdir()) == [path]
    with np.load(path) as file:
        assert file["format_version"] == 1


def test_raspys_adapted_filter_opens(shared_data):
    assert load_kalman(shared_data / "raspy/final_kf.npz")["EBS"] == pytest.approx(11978.71485)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 2}, "version 2"),
        ({"S": np.zeros((4, 7))}, "has S as"),
        ({"W": np.full((7, 7), "a")}, "has W as"),
        ({"W": np.array([None])}, "cut short, damaged"),
        ({"W": -np.eye(7)}, "W cannot be a covariance"),
        ({"T": np.zeros((3, 3))}, "cannot be a covariance"),
        ({"R": np.eye(7)}, "position"),
        ({"EBS": 0}, "EBS"),
        ({"EBS": np.nan}, "not finite"),
        ({"extra": np.zeros(MAX_UNPACKED_BYTES, "i1")}, "over 64 MB"),
    ],
)
def test_a_wrong_file_is_refused(arrays, tmp_path, change, message):
    np.savez_compressed(tmp_path / "kf.npz", **{**arrays, **change})
    with pytest.raises(InputError, match=message):
        load_kalman(tmp_path / "kf.npz")


def test_a_missing_foreign_or_cut_file_is_refused(arrays, tmp_path):
    path = tmp_path / "kf.npz"
    with pytest.raises(InputError, match="No such file"):
        load_kalman(path)
    np.savez(path, other=1)
    with pytest.raises(InputError, match="lacks the arrays R, S"):
        load_kalman(path)
    save_kalman(path, arrays)
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(InputError, match="cut short, damaged"):
        load_kalman(path)
