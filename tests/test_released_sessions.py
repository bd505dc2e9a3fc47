"""Sessions that the first release recorded must replay bit for bit, and score as they did.

All come from the simulated subject, with a Kalman filter that adapts. The two with a copilot ran on
the clock, were frozen for 0.25 s and 1.5 s, and were paused once. They are never made again.
"""

import json
import platform
from importlib.metadata import version

import llvmlite.binding as llvm
import numpy as np
import pytest
from numpy.testing import assert_allclose

from main.session import open_session
from tests.support import CLOCK_FIELDS, ROOT, synaptick, synaptick_json

REPLAYS = ROOT / "tests/stored/v1/replays"
SESSIONS = ["trained_copilot", "bayes_copilot", "csp_lda_behind_ica"]
V2 = ROOT / "tests/stored/v2/aligned_with_guide"
"""A decoder and a policy of format version 2: alignment, rest, and a copilot that waits."""
STEERED = ROOT / "tests/stored/v2/steered"
"""A session of format version 2, with every live parameter changed, and every kind of mark."""


def arithmetic():
    """What decides how this machine rounds. None of it depends on our own source."""
    features = llvm.get_host_cpu_features()
    vector = ("avx", "fma", "sse", "neon", "sve")
    return {
        "system": f"{platform.system()} {platform.machine()} {' '.join(platform.libc_ver())}",
        "processor": llvm.get_host_cpu_name(),
        "features": sorted(
            name for name, has in features.items() if has and name.startswith(vector)
        ),
        **{name: version(name) for name in ("numpy", "scipy", "numba", "llvmlite")},
    }


def stored(name):
    return json.loads((REPLAYS / name).read_text(encoding="utf-8"))


@pytest.mark.parametrize(
    "folder", [*(REPLAYS / n for n in SESSIONS), V2, STEERED], ids=lambda f: f.name
)
def test_a_released_session_replays(tmp_path, folder):
    finished = synaptick("replay", folder, "--inline", "--out=again", "--json", cwd=tmp_path)
    assert json.loads(finished.stdout).get("status") == "completed", finished.stderr
    exact = arithmetic() == stored("arithmetic.json")
    # Compared here as well, so that a replay which stopped comparing would not pass.
    then, now = arrays_of(folder), arrays_of(tmp_path / "again")
    for key, recorded in then.items():
        assert (now[key].dtype, now[key].shape) == (recorded.dtype, recorded.shape), key
        if exact or recorded.dtype.kind != "f":
            assert now[key].tobytes() == recorded.tobytes(), key
        else:
            scale = np.abs(recorded[np.isfinite(recorded)]).max(initial=1)
            assert_allclose(now[key], recorded, rtol=0, atol=1e-4 * scale, err_msg=key)
    if exact:
        assert json.loads(finished.stdout)["identical"], finished.stderr


def arrays_of(folder):
    session = open_session(folder)
    arrays = {
        f"{file}.{field}": session[file][field]
        for file in ("eeg", "task")
        for field in set(session[file].dtype.names) - CLOCK_FIELDS
    }
    with np.load(folder / "final_kf.npz") as state:
        return arrays | {f"final_kf.{key}": state[key] for key in state if key != "format_version"}


@pytest.mark.parametrize("name", SESSIONS)
def test_a_released_session_scores_as_it_did(name):
    assert_holds(synaptick_json("analyze", name, cwd=REPLAYS), stored(f"{name}.json"), name)


def assert_holds(now, then, where):
    """Every value of `then` is in `now`, which may have more keys."""
    if isinstance(then, dict):
        for key, value in then.items():
            assert key in now, f"{where}.{key}"
            assert_holds(now[key], value, f"{where}.{key}")
    elif isinstance(then, list):
        assert len(now) == len(then), where
        for index, value in enumerate(then):
            assert_holds(now[index], value, f"{where}[{index}]")
    else:
        assert now == (pytest.approx(then, rel=1e-6) if isinstance(then, float) else then), where
