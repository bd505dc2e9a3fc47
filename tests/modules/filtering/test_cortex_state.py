import struct

import numpy as np
import pytest

from main.support.errors import InputError
from modules.filtering.affine import SpatialFilter
from modules.filtering.cortex_state import read_state, sidecar_of, write_state
from modules.filtering.iir import FilterSettings
from modules.filtering.spatial import SpatialState

NAMED = SpatialState("ica", np.eye(2), np.ones(2), ("Fp1", "C3"), (1,), FilterSettings(low_hz=1))


@pytest.mark.parametrize(
    ("name", "channels", "outputs"),
    [("csp", 8, 4), ("ica", 8, 8), ("upstream_csp", 64, 4), ("upstream_ica", 64, 64)],
)
def test_cortex_files_give_its_outputs_and_bytes(shared_data, tmp_path, name, channels, outputs):
    folder = shared_data / "cortex"
    original = folder / f"{name}_{channels}ch.cortex_state"
    state = read_state(original)
    samples = np.fromfile(folder / f"input_160x{channels}.float32", "<f4").reshape(160, -1)
    expected = np.fromfile(folder / f"{name}_output_160x{outputs}.float32", "<f4")
    assert abs(SpatialFilter(state.affine()).process(samples).ravel() - expected).max() < 1e-5
    write_state(tmp_path / "copy", state)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [original.read_bytes()]


@pytest.fixture
def path(tmp_path):
    write_state(tmp_path / "a.cortex_state", NAMED)
    return tmp_path / "a.cortex_state"


def test_the_sidecar_keeps_the_rest_and_nothing_is_overwritten(path):
    state = read_state(path)
    assert (state.channels, state.blinks, state.band) == (NAMED.channels, (1,), NAMED.band)
    with pytest.raises(InputError, match="already exists"):
        write_state(path, NAMED)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda b: b[:-1], "cut short: it has 43 bytes of 44"),
        (lambda b: b[:2], "less than a header"),
        (lambda b: b"PK" + b, "not a .cortex_state file"),
        (lambda b: b + b"\0", "goes on past"),
        (lambda b: b[:8] + b"\2" + b[9:], "state version 2"),
        (lambda b: b[:16] + b"\7" + b[17:], "neither a CSP nor an ICA"),
        (lambda b: b[:-4] + struct.pack("<f", np.nan), "NaN"),
        (lambda b: b[:-4] + struct.pack("<f", 2), "another state file"),
    ],
)
def test_each_fault_has_its_own_message(path, damage, message):
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(InputError, match=message):
        read_state(path)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format_version": 1', '"format_version": 2', "newer"),
        ("{", "[", "damaged"),
        ('"C3"', "3", "in 'channels' should be text, not 3"),
    ],
)
def test_a_bad_sidecar_is_refused(path, old, new, message):
    sidecar_of(path).write_text(sidecar_of(path).read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        read_state(path)


def test_a_missing_wrong_or_unclear_kind(path, tmp_path):
    with pytest.raises(InputError, match=r"synaptick calibrate --kernel ica .* --output .*gone"):
        read_state(tmp_path / "gone", "ica")
    with pytest.raises(InputError, match="fitted by ICA, but CSP"):
        read_state(path, "csp")
    write_state(tmp_path / "one", SpatialState("csp", np.ones((1, 1))))
    with pytest.raises(InputError, match="--kernel"):
        read_state(tmp_path / "one")
    assert read_state(tmp_path / "one", "csp").kernel == "csp"
